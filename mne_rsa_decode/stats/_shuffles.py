"""Shuffling one subject's labels, in the form in which they were given."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import mne
import numpy as np

from .._engine.design import warn_of_shuffled_blocks
from .._engine.estimators import make_estimator
from .._engine.inputs import is_average, open_instance
from .._engine.labels import Annotated, Labels, names_column
from .._engine.slips import refuse
from .._utils.checks import Array
from .._utils.names import as_name
from .._utils.types import Cv, Inst

_T = TypeVar("_T")


class Exchange:
    """Which trials may swap their labels: those of one stratum, unless that is -1.

    ``leaders`` gives each trial the one whose label it follows, so that whole groups
    swap. Only leaders then belong to a stratum.
    """

    def __init__(
        self,
        labels: Array,
        strata: Array,
        where: str = "",
        leaders: Array | None = None,
    ) -> None:
        self._leaders = np.arange(len(labels)) if leaders is None else leaders
        self.labels = labels  # (n_trials,), equal numbers for equal labels
        self.where = where  # for a methods section, as in " within groups"
        self.blocks = [np.flatnonzero(strata == x) for x in np.setdiff1d(strata, -1)]
        self.n_distinct = math.prod(_arrangements(labels[x]) for x in self.blocks)
        if self.n_distinct == 1:
            raise ValueError(
                f"Shuffling cannot change the labels: they do not vary{where}. If each "
                "condition has one group, condition and group cannot be told apart; "
                "give coarser groups that each hold several conditions."
            )

    def draw(self, rng: np.random.Generator) -> Array:
        """Choose the trial from which each trial takes its label."""
        order = np.arange(len(self.labels))
        for block in self.blocks:
            order[block] = rng.permutation(block)
        return order[self._leaders]

    def draw_many(self, n_permutations: int, rng: np.random.Generator) -> Array:
        """Draw shuffles; if that many allow it, each other arrangement just once."""
        if self.n_distinct > n_permutations + 1:
            return np.array([self.draw(rng) for _ in range(n_permutations)])
        found = {self.labels.tobytes(): np.arange(len(self.labels))}
        while len(found) < self.n_distinct:
            order = self.draw(rng)
            found.setdefault(self.labels[order].tobytes(), order)
        return np.array(list(found.values())[1:])


@dataclass(frozen=True)
class Shuffler:
    """The data, loaded once, and the trials whose labels may be exchanged."""

    inst: Inst
    y: Array | None  # None: the labels are the events, or the comments of Evoked
    options: dict[str, Any]  # the analysis's arguments that had to follow the loading
    exchange: Exchange


def relabel(
    inst: "mne.BaseEpochs | list[mne.Evoked]", y: Array | None, order: Array
) -> tuple[Inst, Array | None]:
    """Get the arguments of an analysis of shuffled labels. No data are copied."""
    if y is not None:
        return inst, y[order]
    if isinstance(inst, list):
        averages = [_shallow(inst[i]) for i in order]
        for average, named in zip(averages, inst, strict=True):
            average.comment = named.comment
        return averages, None
    shuffled: mne.BaseEpochs = _shallow(inst)
    shuffled.events = np.c_[inst.events[:, :2], inst.events[order, 2]]
    return shuffled, None


def _shallow(inst: _T) -> _T:
    # copy.copy would go through __getstate__, which rebuilds time-frequency objects.
    twin = object.__new__(type(inst))
    twin.__dict__.update(inst.__dict__)
    return twin


def make_shuffler(inst: Inst, y: Labels, options: dict[str, Any]) -> Shuffler:
    """Load the data, and find what ``conditions``, ``groups`` and ``cv`` let move."""
    inst, annotated = _load(inst, y)
    n_trials = len(annotated.index)
    conditions = options.get("conditions")
    changed: dict[str, Any] = {}
    estimator = options.get("estimator", "lda")
    named = isinstance(estimator, str)
    regression = estimator == "ridge" if named else make_estimator(estimator)[1]
    if conditions is not None and regression:
        rows, labels = annotated.targets(y, conditions)  # chosen by event name
    else:
        rows, labels, _ = annotated.classes(y, conditions)

    strata = np.zeros((n_trials, 2), int)  # each trial's group and fold
    within = []
    if (groups := options.get("groups")) is not None:
        values = annotated.values("groups", groups)
        names = [as_name(x) for x in annotated.complete("groups", values, rows)]
        strata[rows, 0] = np.unique(names, return_inverse=True)[1]
        within.append("groups")
        if not names_column(groups):
            changed["groups"] = _typed(values)
    if (splits := _fixed_splits(options.get("cv"), annotated)) is not None:
        changed["cv"] = splits
        tested = np.concatenate([test for _, test in splits])
        # Given folds were often balanced for the true labels, and must stay balanced.
        if len(np.unique(tested)) == len(tested):
            for number, (_, test) in enumerate(splits):
                strata[test, 1] = number + 1
            within.append("the given folds")
    if options.get("test") is not None:
        changed["test"] = _reusable(options["test"])
        if names_column(y) and options.get("y_test") is None:
            changed["y_test"] = y

    codes, stratum = np.full((2, n_trials), -1)
    codes[rows] = np.unique(labels, return_inverse=True)[1]
    stratum[rows] = np.unique(strata[rows], axis=0, return_inverse=True)[1].ravel()
    where = f" within {' and '.join(within)}" if within else ""
    y = None if y is None else _typed(annotated.values("y", y))
    _, first, group = np.unique(strata[rows, 0], return_index=True, return_inverse=True)
    pure = np.array_equal(codes[rows][first][group], codes[rows])
    if pure and within == ["groups"] and len(first) > codes.max() + 1:
        # Blocks or exemplars hold one label each, so they can only swap as wholes.
        leaders = np.arange(n_trials)
        leaders[rows] = rows[first][group]
        stratum = np.where(np.isin(np.arange(n_trials), rows[first]), 0, -1)
        exchange = Exchange(codes, stratum, " between whole groups", leaders)
        rows = np.sort(rows[first])
    else:
        exchange = Exchange(codes, stratum, where)
    events = getattr(inst, "events", None)
    in_time = rows if events is None else rows[np.argsort(events[rows, 0])]
    warn_of_shuffled_blocks(codes[in_time])
    return Shuffler(inst, y, changed, exchange)


def _reusable(inst: object) -> Any:
    """Read a generator once. Epochs are iterators too, and stay as they are."""
    return (
        inst if hasattr(inst, "info") or not isinstance(inst, Iterator) else list(inst)
    )


def _load(inst: Any, y: Labels) -> tuple[Inst, Annotated]:
    inst = _reusable(inst)
    listed = isinstance(inst, list | tuple) and len(inst) > 0
    if listed and is_average(inst[0]):
        return list(inst), open_instance(inst, "all").annotated
    tf = mne.time_frequency
    if isinstance(inst, mne.BaseEpochs | tf.EpochsTFR | tf.EpochsSpectrum):
        opened = open_instance(inst, "all")
        return opened.inst, opened.annotated
    if isinstance(inst, list | tuple) and not listed:
        raise ValueError(
            "The data hold no trials. A generator can be used only once: make it anew."
        )
    if y is None or names_column(y):
        first = inst[0] if listed else inst
        if not hasattr(first, "shape"):  # as arrays, estimates and images have
            raise refuse(inst, "Without a label for each trial, inst must be Epochs")
        raise ValueError(
            "These data carry no labels. Pass y, with one label per trial or volume."
        )
    n_trials = (
        len(inst) if listed and hasattr(inst[0], "vertices") else len(np.array(y))
    )
    return inst, Annotated(np.arange(n_trials), n_trials)


def _typed(values: Array) -> Array:
    """Undo ``dtype=object`` where all values are of one type."""
    return np.array(values.tolist()) if len(set(map(type, values))) == 1 else values


def _fixed_splits(cv: Cv, annotated: Annotated) -> list[tuple[Array, Array]] | None:
    """Get splits that ignore the labels, as indices of the loaded trials."""
    from sklearn.model_selection import PredefinedSplit

    if isinstance(cv, PredefinedSplit) and len(cv.test_fold) == annotated.n_passed:
        cv = cv.split()
    if hasattr(cv, "split") or not isinstance(cv, Iterable):
        return None
    passed = np.arange(annotated.n_passed)

    def loaded(indices: Any) -> Array:
        return np.flatnonzero(np.isin(annotated.index, passed[np.asarray(indices)]))

    try:
        splits = [(loaded(train), loaded(test)) for train, test in cv]
    except (IndexError, TypeError, ValueError):
        splits = []
    if not splits:
        raise ValueError(
            "cv must be None, a number of folds, a scikit-learn splitter, or a list of "
            f"(train, test) indices below {annotated.n_passed}."
        )
    return splits


def _arrangements(labels: Array) -> int:
    counts = np.unique(labels, return_counts=True)[1]
    return math.factorial(len(labels)) // math.prod(map(math.factorial, counts))
