"""Cutting trials into training and test sets."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.checks import Array, check_count, listing
from .scatter import distinct_columns
from .trials import Trials

DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class Split:
    """Training and test trials, as positions in ``Trials.rows``."""

    train: Array
    test: Array


@dataclass(frozen=True)
class Folds:
    """Splits, in rounds within which no trial is tested twice."""

    rounds: list[list[Split]]
    description: str  # for a methods section

    @property
    def splits(self) -> list[Split]:
        """All splits, in order."""
        return [split for splits in self.rounds for split in splits]


def make_folds(
    trials: Trials, cv: Any, n_repeats: int, rng: np.random.Generator
) -> Folds:
    """Apply ``cv``, ``groups`` and ``n_repeats``, and check that nothing leaks."""
    n_repeats = check_count("n_repeats", n_repeats)
    trials.require_trials("Cross-validation")
    trials.require_conditions(2, "cross-validation")
    if cv is None or isinstance(cv, Integral):
        n_folds = _count_folds(trials, cv)
        labels = [_draw(trials, n_folds, rng) for _ in range(n_repeats)]
        splits = [
            Split(np.flatnonzero(fold != k), np.flatnonzero(fold == k))
            for fold in labels
            for k in np.unique(fold)
        ]
        how = f"{n_folds}-fold cross-validation (shuffled"
        if trials.groups is None:
            how += " and stratified)" if trials.targets is None else ")"
        elif n_folds > trials.groups.max():
            how = f"leave-one-group-out cross-validation ({n_folds} groups)"
        else:
            how += ", keeping groups whole)"
    elif hasattr(cv, "split") and not isinstance(cv, str):
        splits = [s for i in range(n_repeats) for s in _ask(cv, trials, i, rng)]
        n_splits = len(splits) // n_repeats
        how = f"cross-validation by {type(cv).__name__} ({n_splits} splits)"
    else:
        splits = _given(cv, trials)
        how = f"cross-validation over {len(splits)} given splits"
        splits = splits * n_repeats
    if not splits:
        raise ValueError("cv holds no splits. A generator can be used only once.")
    original = _originals(trials)
    for number, split in enumerate(splits):
        _check(trials, split, number)
        copies = split.test[np.isin(original[split.test], original[split.train])]
        if len(copies):
            raise ValueError(
                f"Trial {listing(trials.index[copies])} would be tested on a model "
                "trained on an exact copy. Drop repeated trials (unequal counts need "
                "no oversampling), or keep the copies together with groups."
            )
    if n_repeats > 1:
        how += f", repeated {n_repeats} times"
    return Folds(_in_rounds(splits, len(trials.rows)), how)


def deal(strata: Array, n_parts: int, rng: np.random.Generator) -> Array:
    """Deal items at random into parts, evenly within each stratum and overall.

    The result does not depend on how the strata are numbered.
    """
    _, first, inverse = np.unique(strata, return_index=True, return_inverse=True)
    order = np.lexsort((rng.random(len(strata)), first[inverse]))
    parts = np.empty(len(strata), np.intp)
    parts[order] = np.arange(len(strata)) % n_parts
    return parts


def is_partition(splits: Sequence[Split]) -> bool:
    """Tell whether each split of a round trains on exactly the others' test trials."""
    tested = np.sort(np.concatenate([split.test for split in splits]))
    return all(np.array_equal(np.union1d(s.train, s.test), tested) for s in splits)


def _count_folds(trials: Trials, cv: Any) -> int:
    n_folds = None if cv is None else check_count("cv", cv, 2)
    if trials.groups is not None:
        n_groups = int(trials.groups.max()) + 1
        if n_groups < (n_folds or 2):
            raise ValueError(
                f"{n_folds or 2} folds need as many groups, but groups has {n_groups}. "
                "Lower cv, or give finer groups."
            )
        return n_folds or n_groups
    if n_folds is None:
        return min(DEFAULT_FOLDS, int(trials.counts.min()))
    trials.require_conditions(n_folds, f"cv={n_folds} (lower it, or pass None)")
    return n_folds


def _draw(trials: Trials, n_folds: int, rng: np.random.Generator) -> Array:
    """Give each trial a fold."""
    if trials.groups is None:
        return deal(trials.codes, n_folds, rng)
    if n_folds > trials.groups.max():
        return trials.groups
    # Groups that hold the same conditions are spread evenly over the folds.
    holds = np.zeros((trials.groups.max() + 1, len(trials.conditions)), bool)
    holds[trials.groups, trials.codes] = True
    strata = np.unique(holds, axis=0, return_inverse=True)[1].ravel()
    return deal(strata, n_folds, rng)[trials.groups]


def _ask(cv: Any, trials: Trials, repeat: int, rng: np.random.Generator) -> list[Split]:
    """Run a scikit-learn splitter, seeded by ``rng`` unless it has its own seed."""
    from sklearn.model_selection import PredefinedSplit

    if isinstance(cv, PredefinedSplit) and len(cv.test_fold) == trials.n_passed:
        return _given(cv.split(), trials)
    if hasattr(cv, "random_state") and (repeat or cv.random_state is None):
        cv = copy.copy(cv)
        cv.random_state = int(rng.integers(2**31 - 1))
    blank = np.zeros((len(trials.rows), 1))
    # scikit-learn's splitters warn about groups they ignore; _check gives the reason.
    ignores = type(cv).__module__.startswith("sklearn") and (
        "Group" not in type(cv).__name__
    )
    groups = None if ignores else trials.groups
    return [Split(np.sort(a), np.sort(b)) for a, b in cv.split(blank, trials.y, groups)]


def _given(cv: Any, trials: Trials) -> list[Split]:
    """Turn indices of the trials that were passed into positions of those in use."""
    position = np.full(trials.n_passed, -1)
    position[trials.index] = np.arange(len(trials.index))

    def find(indices: Any) -> Array:
        found = position[np.asarray(indices)] if np.size(indices) else position[:0]
        return np.sort(found[found >= 0])

    try:
        return [Split(find(train), find(test)) for train, test in cv]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            "cv must be None, a number of folds, a scikit-learn splitter, or a list of "
            f"(train, test) indices below {trials.n_passed} ({error})."
        ) from None


def _originals(trials: Trials) -> Array:
    """Give exact copies of a noisy trial one number, and every other trial its own."""
    own = np.arange(len(trials.rows))
    if len(trials.cols) * len(trials.times) < 16:  # so few values may agree by chance
        return own
    some = slice(None, None, -(-len(trials.cols) // 512))
    summary = np.c_[trials.mean[:, some], trials.variance[:, some]]
    first, kind = distinct_columns(summary.T)
    noisy = len(first) > len(np.unique(trials.y)) or trials.targets is not None
    return kind if noisy else own


def _check(trials: Trials, split: Split, number: int) -> None:
    if not len(split.train) or not len(split.test):
        raise ValueError(
            f"Split {number} has no training or no test trials among the chosen "
            "conditions. Leave it out of cv."
        )
    used = np.bincount(np.r_[split.train, split.test])
    if used.max() > 1:
        twice = trials.index[np.flatnonzero(used > 1)]
        raise ValueError(
            f"Split {number} uses trial {listing(twice)} twice. Training and test "
            "trials must not overlap or repeat; correct cv."
        )
    groups = trials.groups
    if groups is not None and np.isin(groups[split.test], groups[split.train]).any():
        raise ValueError(
            f"Split {number} has trials of one group in both its training and test "
            "set. Use cv=None, a number of folds, or a splitter such as GroupKFold."
        )
    trained = np.bincount(trials.codes[split.train], minlength=len(trials.conditions))
    if not trained.all():
        names = [trials.conditions[i] for i in np.flatnonzero(trained == 0)]
        raise ValueError(
            f"Split {number} has no training trial of condition {listing(names)}. "
            "Each condition must occur in two folds or groups at least; change cv or "
            "groups, or leave the condition out."
        )


def _in_rounds(splits: list[Split], n_trials: int) -> list[list[Split]]:
    rounds: list[list[Split]] = []
    tested = np.ones(n_trials, bool)
    for split in splits:
        if tested[split.test].any():
            rounds.append([])
            tested[:] = False
        rounds[-1].append(split)
        tested[split.test] = True
    return rounds
