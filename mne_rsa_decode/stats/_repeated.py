"""Running one subject's analysis on its true labels, and on shuffles of them."""

import inspect
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._engine.labels import Labels
from .._engine.shuffled import PLANNERS, Job
from .._utils.checks import Array
from .._utils.log import quiet
from .._utils.parallel import run_tasks
from .._utils.types import Inst
from ..results._layouts import Layout, layout_of
from ..results._record import Record, record_of
from ._shuffles import Shuffler, make_shuffler, relabel
from ._subjects import Points

_TASK_SECONDS = 1.0
_SLOW_SECONDS = 5.0  # a slower analysis is spread over the workers itself


@dataclass
class Repeated:
    """An analysis with all its arguments but the data and their labels."""

    func: partial[object]
    shuffler: Shuffler
    n_jobs: int | None
    seconds: float = 0.0  # that the true labels took

    @classmethod
    def of(
        cls,
        func: Callable[..., object],
        inst: Inst,
        y: Labels,
        options: dict[str, object],
        shared: dict[str, object],
        seed: int,
        n_jobs: int | None,
    ) -> "Repeated":
        """Bind ``options``, and those of ``shared`` that are set and ``func`` takes."""
        fixed = func.keywords if isinstance(func, partial) else {}
        shared = {key: value for key, value in shared.items() if value is not None}
        shuffler = make_shuffler(inst, y, fixed | options | shared)
        if "rng" not in fixed:
            shared["rng"] = seed
        offered = {
            k: v for k, v in (shared | shuffler.options).items() if _takes(func, k)
        }
        return cls(partial(func, **options | offered), shuffler, n_jobs)

    @property
    def _alone(self) -> partial[object]:
        """The analysis for when it has all workers to itself."""
        if self.n_jobs is not None and "n_jobs" in _parameters(self.func):
            return partial(self.func, n_jobs=self.n_jobs)
        return self.func

    def run(self) -> object:
        """Analyse the true labels."""
        start = time.perf_counter()
        result = _call(self._alone, self.shuffler.inst, self.shuffler.y)
        self.seconds = time.perf_counter() - start
        _check_separate(self._alone, self.shuffler, result)
        return result

    def run_shuffles(
        self, orders: Array, points: Points, maps: Array, advance: Callable[[], None]
    ) -> None:
        """Fill ``maps[1:]`` with the shuffles' results; ``maps[0]`` is the true one."""
        with quiet():
            job = self._quick_route(points, maps[0])
            if job is None:
                for number, values in enumerate(self._one_by_one(orders, points), 1):
                    maps[number] = values
                    advance()
                return
            for number, values in enumerate(job.run(orders, self.n_jobs, advance), 1):
                maps[number] = points.take(values.reshape(points.layout.shape))

    def _quick_route(self, points: Points, observed: Array) -> Job | None:
        """Plan the shuffles together, if the analysis and its arguments allow that."""
        function = self.func.func
        planner = next((p for f, p in PLANNERS.items() if f is function), None)
        if planner is None or self.func.args:
            return None
        arguments = inspect.signature(function).bind(
            self.shuffler.inst, y=self.shuffler.y, **self._alone.keywords
        )
        arguments.apply_defaults()
        job = planner(arguments.arguments)
        if job is None or not job.is_possible():
            return None
        # Data on which rounding matters, such as those without noise, do not give the
        # true labels' result again. Elsewhere it can turn a rare trial on a boundary.
        (values,) = job.run(np.arange(job.trials.n_passed)[None], self.n_jobs)
        values = points.take(values.reshape(points.layout.shape))
        same = abs(values - observed) <= 1e-4 * abs(observed).max()
        return job if same.mean() >= 0.98 else None

    def _one_by_one(self, orders: Array, points: Points) -> Iterator[Array]:
        """Call the analysis for each shuffle.

        Shuffles are drawn beforehand and share one seed, so the tasks' size changes no
        result.
        """
        data = self.shuffler.inst, self.shuffler.y, points
        if self.seconds > _SLOW_SECONDS:
            for order in orders:
                yield from _analyse(self._alone, *data, order[None])
            return
        size = int(np.clip(_TASK_SECONDS / (self.seconds + 1e-9), 1, 20))
        starts = range(0, len(orders), size)
        tasks = [(self.func, *data, orders[i : i + size]) for i in starts]
        for maps in run_tasks(_analyse, tasks, n_jobs=self.n_jobs):
            yield from maps


def _parameters(func: Callable[..., object]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(func).parameters)
    except ValueError:  # compiled, or given an argument that the call will refuse
        return {}


def _takes(func: Callable[..., object], name: str) -> bool:
    parameters = _parameters(func)
    return name in parameters or any(
        x.kind == x.VAR_KEYWORD for x in parameters.values()
    )


def _call(func: Callable[..., object], inst: Inst, y: Array | None) -> object:
    """Pass the labels as ``y``, which comes third in searchlights, or second."""
    parameters = _parameters(func)
    named = (
        "y" in parameters and parameters["y"].kind != inspect.Parameter.POSITIONAL_ONLY
    )
    return func(inst, y=y) if named else func(inst, y)


def _check_separate(func: partial[object], shuffler: Shuffler, result: object) -> None:
    """Refuse a test set whose trials are shuffled for training but not for testing."""

    def overlap(result: object) -> bool:
        return bool((record_of(result) or Record()).overlap)

    if func.keywords.get("test") is None or not overlap(result):
        return
    if func.keywords.get("groups") is not None:  # sharing groups alone does no harm
        with quiet():
            ungrouped = partial(func, groups=None, cv=None)
            if not overlap(_call(ungrouped, shuffler.inst, shuffler.y)):
                return
    raise ValueError(
        "Trials of test are also in inst. They would keep their true labels in test, "
        "which makes the shuffles invalid. Pass a func that makes both sets from its "
        "own inst and y, and calls generalize."
    )


def _analyse(
    func: Callable[..., object],
    inst: Inst,
    y: Array | None,
    points: Points,
    orders: Array,
) -> list[Array]:
    with quiet():
        results = (_call(func, *relabel(inst, y, order)) for order in orders)
        return [points.take(_read(points.layout, result)) for result in results]


def _read(layout: Layout, result: object) -> Array:
    if how := layout.difference(layout_of(result)):
        raise ValueError(f"With shuffled labels func gives another result: {how}.")
    return layout.read(result)
