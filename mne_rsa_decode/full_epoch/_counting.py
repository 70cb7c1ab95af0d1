"""Counting the held-out hits that rest on each block, and describing the result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np

from .._engine.trials import Trials
from .._kernels.covariance import reciprocal, type_scales
from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_memory,
    check_option,
    check_rng,
    seed_of,
)
from .._utils.names import as_name
from .._utils.parallel import progress, run_tasks
from .._utils.types import Average
from ..results._importance import Importance
from ..results._record import Record
from ._blocks import CHANNEL, Layout
from ._reduction import LinearModel, draw_seed

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from .._kernels.importance import Shuffles

Importances: TypeAlias = "Average | Importance | dict[str, Average | Importance]"
_T = TypeVar("_T")
_VALUES_PER_TASK = 2**28
_HITS_PER_TASK = 2**19
_MIXED = {
    "channels": "replaced by that of other channels of the same trial",
    "times": "shuffled over time within each trial",
    "values": "shuffled over its channels and times within each trial",
    "rows": "shuffled over its channels within each trial",
}


@dataclass(frozen=True)
class AnyClassifier:
    """Any fitted classifier, applied to trials without their flat channels."""

    estimator: "BaseEstimator"
    template: Array  # (n_fitted_channels, n_times), a trial with the flat channels
    live: Array
    flatten: bool
    numbers: dict[str, int]  # of the conditions, by the estimator's labels
    mean: Array | float = 0.0  # with unit, undoes the standardisation
    unit: Array | float = 1.0

    def __call__(self, x: Array) -> Array:
        data = x * self.unit
        data += self.mean
        if len(self.live) < len(self.template):
            part = data
            data = np.tile(self.template, (len(x), 1, 1))
            data[:, self.live] = part
        labels = self.estimator.predict(
            data.reshape(len(x), -1) if self.flatten else data
        )
        if np.size(labels) != len(x):
            raise ValueError(
                f"The estimator predicts shape {np.shape(labels)} for {len(x)} trials. "
                "Importance needs a classifier that gives one label for a whole epoch."
            )
        return np.array([self.numbers.get(as_name(a), -1) for a in np.ravel(labels)])


def compute_importance(
    trials: Trials,
    tests: Sequence[tuple[Array, LinearModel | AnyClassifier, Array]],
    layout: Layout,
    methods: str,
    *,
    inverse: bool,
    shuffle: str,
    n_permutations: int,
    average: bool,
    per_condition: bool,
    rng: Rng,
    n_jobs: int | None,
) -> Importances:
    """Pool over ``tests``: held-out trials, their model, and their classes in it."""
    from .._kernels.importance import Shuffles

    check_option("shuffle", shuffle, ("trials", "within"))
    n_permutations = check_count("n_permutations", n_permutations)
    if not average and n_permutations < 2:
        raise ValueError(
            "average=False needs two permutations or more. Raise n_permutations."
        )
    rng = check_rng(rng)
    _check_shuffle(trials, [rows for rows, _, _ in tests], layout, shuffle)
    n_conditions = len(trials.conditions)
    n_test = max(len(rows) for rows, _, _ in tests)
    n_kept = 1 if average else n_permutations
    check_memory(
        8.0 * n_conditions * n_kept * len(layout) * (2 + per_condition * 3)
        + 8.0 * n_test * n_permutations * (2 * n_conditions + len(trials.cols)),
        f"Importance of {len(layout):,} blocks with {n_permutations:,} permutations",
        "Use a larger step, fmin and fmax, or fewer permutations.",
    )
    change = np.zeros((n_conditions, n_kept, len(layout)))
    counts = np.zeros(n_conditions)
    with progress(len(tests), "Importance") as advance:
        for rows, model, y in tests:
            shuffles = Shuffles(
                shuffle == "within", bool(inverse), n_permutations, draw_seed(rng), y
            )
            # The model may number its classes otherwise than the trials do.
            present, first = np.unique(trials.codes[rows], return_index=True)
            hits = _count(trials, rows, model, y, layout, shuffles, average, n_jobs)
            change[present] += hits[y[first]]
            counts += np.bincount(trials.codes[rows], minlength=n_conditions)
            advance()
    change /= n_permutations // n_kept * counts[:, None, None]

    moved = "swapped between held-out trials (drawn equally from all conditions)"
    if shuffle == "within":
        mixes = "channels" if inverse and layout.mixes != "times" else layout.mixes
        moved = f"{_MIXED[mixes]}, with channels centred and types scaled alike"
    what = (
        f"gained by keeping one block intact while all other data were {moved}"
        if inverse
        else f"lost when the data of one block were {moved}"
    )
    methods += (
        f" Permutation importance (Csaky et al., 2023) was the held-out "
        f"{'accuracy of one condition' if per_condition else 'balanced accuracy'} "
        f"{what}, averaged over {n_permutations} permutations. Blocks: {layout.text}."
    )
    label = "Accuracy gained" if inverse else "Accuracy lost"
    record = Record(
        "importance",
        label,
        0.0,
        methods,
        channel=CHANNEL,
        over=layout.over,
        conditions=trials.conditions,
        counts=trials.counts.tolist(),
        seed=seed_of(rng),
    )

    def wrap(values: Array, nave: int) -> "Average | Importance":
        mean = layout.wrap(values.mean(axis=0), trials, record, nave)
        if average:
            return mean
        each = np.array([layout.arrange(row) for row in values])
        return Importance._of(each, mean, nave)

    if not per_condition:
        return wrap(change.mean(axis=0), len(trials.rows))
    parts = zip(trials.conditions, change, trials.counts.tolist(), strict=True)
    return {name: wrap(values, nave) for name, values, nave in parts}


def _check_shuffle(
    trials: Trials, tested: list[Array], layout: Layout, shuffle: str
) -> None:
    """Refuse shuffles that could destroy nothing."""
    if shuffle == "trials":
        if any(np.ptp(trials.codes[rows]) == 0 for rows in tested):
            raise ValueError(
                "Swapping between trials needs two conditions or more in each held-out "
                "set. Use larger folds, or shuffle='within'."
            )
    elif len(trials.times if layout.mixes == "times" else trials.cols) < 2:
        raise ValueError(
            "A single channel or time cannot be shuffled within a trial. Use "
            "shuffle='trials'."
        )


def _count(
    trials: Trials,
    rows: Array,
    model: LinearModel | AnyClassifier,
    y: Array,
    layout: Layout,
    shuffles: "Shuffles",
    summed: bool,
    n_jobs: int | None,
) -> Array:
    """Get one model's hits that rest on each block.

    The shape is (n_classes, n_permutations, n_blocks), with one permutation if
    ``summed``.
    """
    from .._kernels import importance as kernels

    def once(function: Callable[..., _T], *args: object) -> _T:
        return list(run_tasks(function, [args], n_jobs=1))[0]

    # In standard units, values can move between channels and channel types.
    mean = trials.mean.mean(axis=0)[:, None]
    unit = reciprocal(type_scales(trials.spread(), trials.types))[:, None]
    x = np.ascontiguousarray((trials.get_data(rows) - mean) / unit)
    y = y.astype(np.intp)
    last = shuffles, layout.mixes
    shared: tuple[object, ...]
    function: Callable[..., Array]
    if isinstance(model, LinearModel):
        coef = once(model.coef)
        bias = model.bias + (coef * mean[..., None]).sum(axis=(0, 1))
        coef *= unit[..., None]
        before, scores = once(kernels.linear_reference, x, coef, bias, y, *last)
        function = kernels.linear_hits
        shared = (x, coef, scores, y)
        span = layout.columns[0][0]
        size = max(map(len, layout.groups)) * (span.stop - span.start)
        cost = shuffles.count * len(x) * len(bias) // 4
        cost += len(x) * size * (4 if not shuffles.within else 4 * shuffles.count)
    else:
        predict = replace(model, mean=mean, unit=unit)
        before = once(kernels.predicted_reference, x, predict, y, *last)
        function = kernels.predicted_hits
        shared = (x, predict, y)
        cost = shuffles.count * max(4 * x.size, 2**21)
    step = min(_VALUES_PER_TASK // cost, _HITS_PER_TASK // before.size, 1024)
    starts = range(0, len(layout), max(step, 1))
    results = run_tasks(
        function,
        ((*shared, shuffles, layout.blocks(i, i + starts.step)) for i in starts),
        n_tasks=len(starts),
        n_jobs=n_jobs,
        desc="Importance",
        threads=isinstance(model, LinearModel),
    )
    changes = (hits - before if shuffles.inverse else before - hits for hits in results)
    parts = [part.sum(axis=1, keepdims=True) if summed else part for part in changes]
    return np.concatenate(parts).T
