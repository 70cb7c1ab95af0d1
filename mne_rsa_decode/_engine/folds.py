"""Cutting trials into training and test sets."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, cast

import numpy as np

from .._utils.checks import Array, check_count, listing
from .._utils.types import Cv
from .design import warn_of_blocks, warn_of_lone_conditions, warn_of_ragged_folds
from .shared import find_copies
from .trials import Trials

if TYPE_CHECKING:
    from sklearn.model_selection import BaseCrossValidator

DEFAULT_FOLDS = 5
TRAIN = 1  # a trial's roles in a split; 0 is neither
TEST = 2
_FEWEST_STRETCHES = 3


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

    def are_balanced(self, trials: Trials) -> bool:
        """Tell whether every split trains on equally many trials of each condition."""
        counts = (np.bincount(trials.codes[split.train]) for split in self.splits)
        return not any(map(np.ptp, counts))


def make_folds(
    trials: Trials,
    cv: Cv,
    n_repeats: int,
    rng: np.random.Generator,
    n_pseudo: int | None = None,
) -> Folds:
    """Apply ``cv``, ``groups`` and ``n_repeats``, and check that nothing leaks.

    Pass ``n_pseudo`` if pseudo-trials will be made, since they need stratified folds.
    """
    n_repeats = check_count("n_repeats", n_repeats)
    trials.require_trials("Cross-validation")
    trials.require_conditions(2, "cross-validation")
    # Whether the user said which trials belong together.
    chosen = trials.groups is not None or not (cv is None or isinstance(cv, Integral))
    splits, how = cut_splits(trials, cv, n_repeats, rng, n_pseudo)
    if not splits:
        raise ValueError("cv holds no splits. A generator can be used only once.")
    # Exact copies of a trial share one number.
    original = find_copies(trials)
    for number, split in enumerate(splits):
        _check(trials, split, number)
        copies = split.test[np.isin(original[split.test], original[split.train])]
        if not chosen:  # it would be luck that kept copies in one fold
            copies = np.flatnonzero(np.bincount(original)[original] > 1)
        if len(copies):
            raise ValueError(
                f"Trial {listing(trials.index[copies])} would be tested on a model "
                "trained on an exact copy. Drop repeated trials (unequal counts need "
                "no oversampling), or keep the copies together with groups."
            )
    tests = [split.test for split in splits]
    if not warn_of_blocks(trials, tests) and not chosen:
        warn_of_ragged_folds(trials, tests[: len(tests) // n_repeats])
    warn_of_lone_conditions(trials, tests)
    if n_repeats > 1:
        how += f", repeated {n_repeats} times"
    return Folds(_in_rounds(splits, len(trials.rows)), how)


def cut_splits(
    trials: Trials,
    cv: Cv,
    n_repeats: int,
    rng: np.random.Generator,
    n_pseudo: int | None = None,
) -> tuple[list[Split], str]:
    """Get the splits of ``make_folds`` without its checks, and describe them."""
    if cv is None or isinstance(cv, Integral):
        splits, how = _consecutive_splits(trials, cv, n_repeats, rng, n_pseudo)
    elif hasattr(cv, "split") and not isinstance(cv, str):
        splits = [s for i in range(n_repeats) for s in _ask(cv, trials, i, rng)]
        n_splits = len(splits) // n_repeats
        how = f"cross-validation by {type(cv).__name__} ({n_splits} splits)"
    else:
        splits = _given(cv, trials)
        how = f"cross-validation over {len(splits)} given splits"
        splits = splits * n_repeats
    return splits, how


def roles_in(splits: Sequence[Split], n_trials: int) -> Array:
    """Get each trial's role in each split, shape (n_splits, n_trials)."""
    roles = np.zeros((len(splits), n_trials), np.int8)
    for row, split in zip(roles, splits, strict=True):
        row[split.train] = TRAIN
        row[split.test] = TEST
    return roles


def rank_within(strata: Array, times: Array) -> Array:
    """Rank the items of each stratum 0, 1, ... in the order of their ``times``."""
    # Sorted by stratum and time, a rank is the distance from the stratum's start.
    order = np.lexsort((times, strata))
    counts = np.bincount(strata)
    starts = np.cumsum(counts) - counts
    ranks = np.empty(len(strata), np.intp)
    ranks[order] = np.arange(len(strata)) - starts[strata[order]]
    return ranks


def cut(
    strata: Array, times: Array, n_parts: int, repeat: int = 0, n_repeats: int = 1
) -> Array:
    """Cut the items of each stratum, in the order of ``times``, into equal parts.

    Strata of equal size are cut at the same places, so that a sequence which shows
    each condition once stays whole. Each repeat moves the boundaries by a further
    ``1 / n_repeats`` of a part; what passes the end joins the first part.
    """
    counts = np.bincount(strata)[strata]
    # An item lies at (rank + 1/2) / count of its stratum. Integers keep this exact.
    place = (2 * rank_within(strata, times) + 1) * n_parts * n_repeats
    shift = 2 * counts * repeat
    return (place + shift) // (2 * counts * n_repeats) % n_parts


def is_partition(splits: Sequence[Split]) -> bool:
    """Tell whether each split of a round trains on exactly the others' test trials."""
    tested = np.sort(np.concatenate([split.test for split in splits]))
    return all(np.array_equal(np.union1d(s.train, s.test), tested) for s in splits)


def _consecutive_splits(
    trials: Trials,
    cv: object,
    n_repeats: int,
    rng: np.random.Generator,
    n_pseudo: int | None,
) -> tuple[list[Split], str]:
    """Make folds that are consecutive in time, and describe them.

    Neighbouring trials share slow noise. Shuffled folds train on a test trial's
    neighbours, which biases the result wherever the order has any structure.
    """
    n_folds = None if cv is None else check_count("cv", cv, 2)
    if trials.groups is not None:
        rounds, how = _group_folds(trials, trials.groups, n_folds, n_repeats, rng)
    else:
        rounds, how = _trial_folds(trials, n_folds, n_repeats, n_pseudo)
    splits = [
        Split(np.flatnonzero(fold != k), np.flatnonzero(fold == k))
        for fold in rounds
        for k in np.unique(fold)
    ]
    return splits, how


def _trial_folds(
    trials: Trials, asked: int | None, n_repeats: int, n_pseudo: int | None
) -> tuple[list[Array], str]:
    """Give each trial its fold in each repeat, and describe the folds."""
    most = asked or min(DEFAULT_FOLDS, int(trials.counts.min()))
    trials.require_conditions(most, f"cv={most} (lower it, or pass None)")
    order = trials.order
    strata = _strata(trials, most)

    def stratify(n_folds: int) -> list[Array]:
        return [cut(strata, order, n_folds, i, n_repeats) for i in range(n_repeats)]

    rounds = stratify(most)
    if trials.drifts and n_pseudo is None:
        # Fewer folds are likelier to each hold a rare condition.
        fewest = asked or min(most, _FEWEST_STRETCHES)
        for n_folds in range(most, fewest - 1, -1):
            stretches = _as_stretches(trials, stratify(n_folds))
            if stretches is None:
                continue
            if np.array_equal(stretches, rounds):
                break
            return stretches, f"{n_folds}-fold cross-validation (consecutive in time)"
    stratified = "stratified and " if trials.targets is None else ""
    return rounds, f"{most}-fold cross-validation ({stratified}consecutive in time)"


def _strata(trials: Trials, n_folds: int) -> Array:
    """Get the conditions, or targets that come in sequences and in slow noise.

    A sequence that shows each value once must stay whole, as one of conditions does.
    """
    if trials.targets is None or not trials.drifts:
        return trials.codes
    levels = np.unique(trials.targets, return_inverse=True)[1]
    counts = np.bincount(levels)
    # In time order, the number of the sequence that each trial belongs to.
    numbers = rank_within(levels, trials.order)[np.argsort(trials.order)]
    in_sequences = counts.min() >= n_folds and (np.diff(numbers) >= 0).all()
    return levels if in_sequences else trials.codes


def _as_stretches(trials: Trials, rounds: list[Array]) -> list[Array] | None:
    """Cut all conditions at the same times, unless a fold would then lack one.

    In a random order each condition's own boundaries fall at other times, and slow
    noise turns that into a bias. Boundaries that ignore the labels have none. The folds
    keep their sizes, so those that are stretches already stay as they are.
    """
    order = trials.order
    late = 2 * rank_within(trials.codes, order) >= trials.counts[trials.codes]
    n_conditions = len(trials.conditions)
    stretches = []
    for fold in rounds:
        n_folds = fold.max() + 1
        # After a shift, the first fold also holds the end of the recording.
        parts = np.where((fold == 0) & late, n_folds, fold)
        # Sorted fold numbers, dealt out in time order, make each fold one stretch.
        stretch = np.sort(parts)[order] % n_folds
        # Each fold must still hold each condition.
        held = np.unique(stretch * n_conditions + trials.codes)
        if len(held) < n_folds * n_conditions:
            return None
        stretches.append(stretch)
    return stretches


def _group_folds(
    trials: Trials,
    groups: Array,
    n_folds: int | None,
    n_repeats: int,
    rng: np.random.Generator,
) -> tuple[list[Array], str]:
    """Give each trial its group's fold in each repeat, and describe the folds."""
    n_groups = int(groups.max()) + 1
    if n_groups < (n_folds or 2):
        raise ValueError(
            f"{n_folds or 2} folds need as many groups, but groups has {n_groups}. "
            "Lower cv, or give finer groups."
        )
    # Groups are of one kind if they hold the same conditions.
    contents, kinds = np.unique(trials.presence, axis=0, return_inverse=True)
    kinds = kinds.ravel()
    fewest = int(np.bincount(kinds).min())
    # Where kinds share no condition, as exemplars of categories do, a group held out
    # alone would leave its own conditions short of training trials.
    separate = len(contents) > 1 and contents.sum(axis=0).max() == 1
    n_folds = n_folds or (fewest if separate and fewest > 1 else n_groups)
    if n_folds == n_groups:
        how = f"leave-one-group-out cross-validation ({n_groups} groups)"
        return [groups] * n_repeats, how
    # A group's place in time is that of its first trial.
    starts = np.full(n_groups, len(groups))
    np.minimum.at(starts, groups, trials.order)
    rounds = []
    for repeat in range(n_repeats):
        if repeat and fewest <= n_folds:  # no boundary can move: combine them anew
            starts = rng.permutation(n_groups)
        if fewest >= n_folds:
            fold = cut(kinds, starts, n_folds, repeat, n_repeats)
        else:  # some kinds cannot reach every fold, so all are dealt out in turn
            first = np.unique(kinds, return_index=True)[1]
            fold = np.argsort(np.lexsort((starts, first[kinds]))) % n_folds
        rounds.append(fold[groups])
    how = "keeping groups whole"
    if separate and fewest >= n_folds:
        how = "holding out whole groups of each condition together"
    return rounds, f"{n_folds}-fold cross-validation ({how})"


def _ask(
    cv: "BaseCrossValidator", trials: Trials, repeat: int, rng: np.random.Generator
) -> list[Split]:
    """Run a scikit-learn splitter, seeded by ``rng`` unless it has its own seed."""
    from sklearn.model_selection import PredefinedSplit

    if isinstance(cv, PredefinedSplit) and len(cv.test_fold) == trials.n_passed:
        return _given(cv.split(), trials)
    if hasattr(cv, "random_state") and (repeat or cv.random_state is None):
        cv = copy.copy(cv)
        cv.random_state = int(rng.integers(2**31 - 1))
    blank = np.zeros((len(trials.rows), 1))

    def split(y: Array, groups: Array | None) -> list[Split]:
        return [Split(np.sort(a), np.sort(b)) for a, b in cv.split(blank, y, groups)]

    # To scikit-learn's splitters labels are mere names, and numbers keep the folds free
    # of their spelling. They warn about groups they ignore; _check gives the reason.
    if type(cv).__module__.startswith("sklearn."):
        return split(trials.y, trials.groups if "Group" in type(cv).__name__ else None)
    # The user's own splitter may look for a label or a group by name.
    y = trials.y if trials.labels is None else trials.labels[trials.codes]
    try:
        return split(y, trials.own_groups)
    except (IndexError, TypeError, ValueError) as error:
        try:  # it may need numbers from 0, as to count them with np.bincount
            return split(trials.y, trials.groups)
        except (IndexError, TypeError, ValueError):
            raise error from None


def _given(cv: Cv, trials: Trials) -> list[Split]:
    """Turn indices of the trials that were passed into positions of those in use."""
    # -1 marks the trials that conditions or loading left out.
    position = np.full(trials.n_passed, -1)
    position[trials.index] = np.arange(len(trials.index))

    def find(indices: Array) -> Array:
        found = position[np.asarray(indices)] if np.size(indices) else position[:0]
        return np.sort(found[found >= 0])

    try:
        pairs = cast(Iterable[tuple[Array, Array]], cv)
        return [Split(find(train), find(test)) for train, test in pairs]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            "cv must be None, a number of folds, a scikit-learn splitter, or a list of "
            f"(train, test) indices below {trials.n_passed} ({error})."
        ) from None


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
    # A split that tests a trial again opens a new round, as the first split does.
    tested = np.ones(n_trials, bool)
    for split in splits:
        if tested[split.test].any():
            rounds.append([])
            tested[:] = False
        rounds[-1].append(split)
        tested[split.test] = True
    return rounds
