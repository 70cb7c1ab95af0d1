"""Repeating an LDA or crossnobis analysis for many shuffles of its labels.

Each shuffle gets its own folds, as in a call of the analysis. Where they hold the same
numbers of trials, a shuffle only decides which trial sits in which seat of one design,
and many are computed together.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._utils.checks import Array, check_rng
from .._utils.parallel import run_tasks
from .._utils.types import Cv
from .engine import Analysis, Evaluator
from .folds import cut_splits, roles_in
from .read import read_trials
from .shuffled_design import Design, Region, rounds_of
from .shuffled_fit import run_shuffles
from .trials import Trials
from .whitening import GivenCovariance, NoiseModel, Scaling

_MAX_FEATURES = 1000  # of a patch; more are faster without a full covariance
_MAX_CONDITIONS = 50
_MAX_VALUES = 2**26  # of a patch's data, or of its class means in all splits
_CHUNK_VALUES = 2**22  # of the results that are held at once
_MAX_CHUNK = 256
_TASK_VALUES = 2**25  # of the data that a task passes over: about 0.1 s
_FOR_READING = ("info", "conditions", "groups", "picks", "tmin", "tmax", "n_jobs")
_FOR_PLANNING = ("window", "step", "whiten", "cv", "n_repeats", "rng", "verbose")

Options: TypeAlias = Mapping[str, Any]  # all arguments of the analysis, by name
Plan: TypeAlias = Callable[[Trials, np.random.Generator], Analysis]
Planner: TypeAlias = Callable[[Options], "Job | None"]
_F = TypeVar("_F", bound=Callable[..., object])
# For each public analysis that has this route, what makes a job of its arguments.
PLANNERS: dict[Callable[..., object], Planner] = {}


def shuffles_by(planner: Planner) -> Callable[[_F], _F]:
    """Register the planner of an analysis; it gives None for what it cannot do."""

    def register(function: _F) -> _F:
        PLANNERS[function] = planner
        return function

    return register


def read_for_job(options: Options, also: set[str]) -> Trials | None:
    """Read the trials, unless an argument is set that this route knows nothing of."""
    known = {"inst", "y", *_FOR_READING, *_FOR_PLANNING, *also}
    if any(value is not None for name, value in options.items() if name not in known):
        return None
    if not isinstance(options["rng"], Integral):  # each call would draw other folds
        return None
    reading = {name: options[name] for name in _FOR_READING}
    trials = read_trials(options["inst"], options["y"], **reading)
    return trials if trials.kind in ("epochs", "source") else None


@dataclass(frozen=True)
class Job:
    """An analysis that is linear in the condition means, ready to be relabelled."""

    trials: Trials
    plan: Plan  # for relabelled trials
    cv: Cv
    n_repeats: int
    seed: int  # the analysis's rng
    kind: str  # "decode", "generalize" or "crossnobis"
    patches: Sequence[Array] | None = None  # each searchlight's features

    @classmethod
    def of(cls, trials: Trials, plan: Plan, options: Options, kind: str) -> "Job":
        """Take the folds' settings from the arguments of the analysis."""
        return cls(
            trials, plan, options["cv"], options["n_repeats"], options["rng"], kind
        )

    def is_possible(self) -> bool:
        """Tell whether the whitening suits this route, and the data fit in memory."""
        trials = self.trials
        analysis = self.plan(trials, check_rng(self.seed))
        whitening = analysis.whitening
        if type(whitening) is NoiseModel:
            # Without shrinkage, the inverse would magnify rounding error.
            if not whitening.is_well_conditioned:
                return False
        elif not isinstance(whitening, Scaling | GivenCovariance):
            return False
        if len(trials.conditions) > _MAX_CONDITIONS:
            return False
        n_features = max(map(len, self._patches))
        n_rows = max(len(trials.rows), 20 * len(trials.conditions))
        n_values = n_rows * n_features * len(trials.times)
        return n_features <= _MAX_FEATURES and n_values <= _MAX_VALUES

    @property
    def _patches(self) -> Sequence[Array]:
        return self.patches or [np.arange(len(self.trials.cols))]

    def run(
        self,
        orders: Array,
        n_jobs: int | None,
        advance: Callable[[], None] = lambda: None,
    ) -> Iterator[Array]:
        """Yield each shuffle's result, shape (n_patches, n_windows, n_outputs).

        In a row of ``orders``, each trial that was passed names the one whose label it
        takes. ``advance`` is called once for each shuffle's worth of work.
        """
        analysis = self.plan(self.trials, check_rng(self.seed))
        n_windows = len(analysis.windows)
        across = self.kind == "generalize"
        n_outputs = n_windows if across else analysis.evaluate.n_outputs
        shape = (len(self._patches), n_windows, n_outputs)
        size = int(np.clip(_CHUNK_VALUES // np.prod(shape), 1, _MAX_CHUNK))
        for start in range(0, len(orders), size):
            chunk = orders[start : start + size]
            results = np.empty((len(chunk), *shape))
            seated = self._seat(chunk)
            places: list[tuple[Array, int]] = []
            tasks = self._tasks(analysis, seated, places)
            n_done = 0
            for number, part in enumerate(
                run_tasks(run_shuffles, tasks, n_jobs=n_jobs)
            ):
                results[places[number]] = part
                for _ in part:
                    n_done += 1
                    if n_done % len(self._patches) == 0:
                        advance()
            yield from results

    def _seat(self, orders: Array) -> list[tuple[Design, Array, Array]]:
        """Sort shuffles by design; gives each with its shuffles and their trials."""
        codes = np.full(self.trials.n_passed, -1)
        codes[self.trials.index] = self.trials.codes
        found: dict[bytes, tuple[Design, list[int], list[Array]]] = {}
        evaluators: dict[bytes, Evaluator] = {}
        for number, order in enumerate(orders):
            trials = replace(self.trials, codes=codes[order[self.trials.index]])
            splits, _ = cut_splits(
                trials, self.cv, self.n_repeats, check_rng(self.seed)
            )
            # A trial's seat is its condition, and its role in each split.
            roles = roles_in(splits, len(trials.rows))
            table = np.vstack([roles, trials.codes], dtype=np.int32)
            # Sorted, the table forgets which trial sits where, and so names the design.
            rows = np.lexsort(table)
            table = table[:, rows]
            key = table.tobytes()
            if key not in found:
                rounds = rounds_of(table)
                # The checks and weights of an analysis follow from which conditions
                # each split lacks, so it is planned anew only when those change.
                counts = np.hstack([(x.counts, x.test_counts) for x in rounds])
                lacking = (counts == 0).tobytes()
                if lacking not in evaluators:
                    analysis = self.plan(trials, check_rng(self.seed))
                    evaluators[lacking] = analysis.evaluate
                found[key] = Design(rounds, evaluators[lacking]), [], []
            found[key][1].append(number)
            found[key][2].append(rows)
        return [
            (d, np.array(which), np.array(rows)) for d, which, rows in found.values()
        ]

    def _tasks(
        self,
        analysis: Analysis,
        seated: list[tuple[Design, Array, Array]],
        places: list[tuple[Array, int]],
    ) -> Iterator[tuple[object, ...]]:
        """Yield the arguments of ``run_shuffles``, and note where each result goes."""
        for number, patch in enumerate(self._patches):
            trials = self.trials.pick_features(patch)
            x, noise, scatters, region = Region.read(trials, analysis, self.kind)
            # A rough count of the values that one shuffle passes over.
            work = x.size * len(analysis.splits) / 5
            if self.kind == "generalize":
                work *= len(analysis.windows) / 8
            size = int(np.clip(_TASK_VALUES // work, 1, 64))
            for design, which, rows in seated:
                for start in range(0, len(rows), size):
                    part = slice(start, start + size)
                    places.append((which[part], number))
                    yield x, noise, scatters, region, design, rows[part]
