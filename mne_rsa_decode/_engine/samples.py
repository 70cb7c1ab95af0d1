"""The samples that a split's model sees: trials, pseudo-trials or condition means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._utils.checks import Array, check_count, listing
from .folds import Folds, Split, cut, is_partition, rank_within
from .trials import Trials


@dataclass(frozen=True)
class Samples:
    """Averages of trials, sorted by condition."""

    trials: Array  # (n_used,), positions in Trials.rows
    into: Array  # (n_used,), the sample that each is averaged into
    y: Array  # (n_samples,), condition numbers or targets

    def __len__(self) -> int:
        return len(self.y)


@dataclass(frozen=True)
class SampledSplit:
    """One split, ready for the engine."""

    train: Samples
    test: Samples
    noise: Array  # the trials that the whitener is fitted on


def single_trials(trials: Trials, chosen: Array) -> Samples:
    """Keep each of the chosen trials as a sample."""
    chosen = chosen[np.argsort(trials.codes[chosen], kind="stable")]
    return Samples(chosen, np.arange(len(chosen)), trials.y[chosen])


def averages(trials: Trials, chosen: Array, parts: Array | int = 0) -> Samples:
    """Average the chosen trials that share a condition and a part; -1 is no part."""
    parts = np.broadcast_to(parts, chosen.shape)
    chosen = chosen[parts >= 0]
    parts = parts[parts >= 0]
    # Number each pair of condition and part, so that samples sort by condition.
    n_parts = int(np.max(parts, initial=0)) + 1
    keys, into = np.unique(trials.codes[chosen] * n_parts + parts, return_inverse=True)
    return Samples(chosen, into, keys // n_parts)


def sample_splits(
    trials: Trials,
    folds: Folds,
    n_pseudo: int | None,
    rng: np.random.Generator,
    *,
    train_means: bool = False,
    test_means: bool = False,
    equal_sizes: bool = True,
) -> list[SampledSplit]:
    """Choose each split's samples. No average ever crosses from training to test.

    ``train_means`` and ``test_means`` say that the model needs only the condition means
    of that side, which saves whitening its single trials. Without ``equal_sizes``,
    pseudo-trials use every trial, which suits distances of condition means.
    """
    if n_pseudo is None:
        train = averages if train_means else single_trials
        test = averages if test_means else single_trials
        return [
            SampledSplit(train(trials, s.train), test(trials, s.test), s.train)
            for s in folds.splits
        ]
    sampled = []
    for splits in folds.rounds:
        # Folds that partition the trials are averaged once, and every split shares
        # those pseudo-trials. Other splits each need their own.
        partition = is_partition(splits)
        if partition:
            parts = _fold_parts(trials, splits, n_pseudo, rng, equal_sizes)
        for split in splits:
            if not partition:
                parts = _own_parts(trials, split, n_pseudo, rng, equal_sizes)
            sides = [averages(trials, s, parts[s]) for s in (split.train, split.test)]
            sampled.append(SampledSplit(sides[0], sides[1], split.train))
    return sampled


def fold_pairs(
    trials: Trials,
    folds: Folds,
    n_pseudo: int,
    rng: np.random.Generator,
    *,
    equal_sizes: bool = True,
) -> list[SampledSplit]:
    """Pair the folds' pseudo-trials, leaving the other folds to estimate the noise."""
    sampled = []
    for splits in folds.rounds:
        if not is_partition(splits) or len(splits) != len(folds.rounds[0]):
            raise ValueError(
                "Within-class correction needs folds that partition the trials. "
                "Use cv=None, a number of folds, or a k-fold splitter."
            )
        parts = _fold_parts(trials, splits, n_pseudo, rng, equal_sizes)
        sides = [averages(trials, s.test, parts[s.test]) for s in splits]
        for i, j in combinations(range(len(splits)), 2):
            # Both folds are compared, so the whitener may see neither.
            noise = np.setdiff1d(splits[i].train, splits[j].test)
            sampled.append(SampledSplit(sides[i], sides[j], noise))
    return sampled


def folds_are_stretches(trials: Trials, splits: list[Split], n_pseudo: int) -> bool:
    """Tell whether the pseudo-trials of one fold share more slow noise than others."""
    fold = np.full(len(trials.rows), -1)
    for number, split in enumerate(splits):
        fold[split.test] = number
    order = trials.order
    # In time order, stretches change fold only at their boundaries.
    n_changes = np.count_nonzero(np.diff(fold[np.argsort(order)]))
    if trials.groups is not None or n_changes <= len(splits):
        return True
    # With each trial a pseudo-trial of its own, it does not matter which fold has it.
    n_cells = len(splits) * len(trials.conditions)
    averaged = len(trials.rows) > n_cells * n_pseudo
    # Folds may also be stretches of each condition's own trials.
    n_changes = np.count_nonzero(np.diff(fold[np.lexsort((order, trials.codes))]))
    return bool(averaged and n_changes < n_cells + len(trials.conditions))


def pseudo_size(
    trials: Trials, sets: Sequence[Array], n_pseudo: int, where: str
) -> int:
    """Find how many trials every pseudo-trial can have, with ``n_pseudo`` in each set.

    Averages of more trials are quieter, and a classifier can tell them by that alone.
    """
    check_count("n_pseudo", n_pseudo)
    if trials.targets is not None:
        raise ValueError("Regression has no conditions to average. Pass n_pseudo=None.")
    n_conditions = len(trials.conditions)
    counts = np.array(
        [np.bincount(trials.codes[chosen], minlength=n_conditions) for chosen in sets]
    )
    # counts is (n_sets, n_conditions). A set may lack a condition altogether.
    fewest = int(counts[counts > 0].min())
    if fewest < n_pseudo:
        few = np.flatnonzero(((counts > 0) & (counts < n_pseudo)).any(axis=0))
        raise ValueError(
            f"n_pseudo={n_pseudo} needs that many trials of each condition{where}, but "
            f"{listing(trials.conditions[i] for i in few)} can give only {fewest}. "
            "Lower n_pseudo."
        )
    return fewest // n_pseudo


def deal(
    codes: Array,
    n_parts: int,
    size: int | None,
    rng: np.random.Generator,
    times: Array | None = None,
) -> Array:
    """Deal each condition's trials into parts: at random, or in the order of ``times``.

    Each part keeps ``size`` trials, drawn at random, and the others get -1. With
    ``size=None`` all are kept.
    """
    if times is None:
        times = rng.random(len(codes))
    parts = cut(codes, times, n_parts)
    if size is not None:
        # Rank the trials of each part at random, and drop the surplus.
        draw = rank_within(codes * n_parts + parts, rng.random(len(codes)))
        parts[draw >= size] = -1
    return parts


def pseudo_parts(
    trials: Trials, chosen: Array, n_pseudo: int, rng: np.random.Generator, where: str
) -> Array:
    """Deal the chosen trials of each condition into ``n_pseudo`` parts of one size."""
    size = pseudo_size(trials, [chosen], n_pseudo, where)
    return deal(trials.codes[chosen], n_pseudo, size, rng)


def _fold_parts(
    trials: Trials,
    splits: list[Split],
    n_pseudo: int,
    rng: np.random.Generator,
    equal_sizes: bool,
) -> Array:
    """Give each trial of a partition its pseudo-trial, numbered across the folds."""
    tests = [split.test for split in splits]
    size = pseudo_size(trials, tests, n_pseudo, " in each fold")
    parts = np.full(len(trials.rows), -1)
    for fold, test in enumerate(tests):
        own = deal(trials.codes[test], n_pseudo, size if equal_sizes else None, rng)
        parts[test] = np.where(own < 0, -1, fold * n_pseudo + own)
    return parts


def _own_parts(
    trials: Trials,
    split: Split,
    n_pseudo: int,
    rng: np.random.Generator,
    equal_sizes: bool,
) -> Array:
    """Deal a lone split into pseudo-trials of one size on both sides."""
    fewest = int(np.bincount(trials.codes[split.train]).min())
    size = min(pseudo_size(trials, [split.test], n_pseudo, " in each fold"), fewest)
    kept = size if equal_sizes else None
    parts = np.full(len(trials.rows), -1)
    parts[split.test] = deal(trials.codes[split.test], n_pseudo, kept, rng)
    # The training side is larger, so it gets more averages, not larger ones.
    parts[split.train] = deal(trials.codes[split.train], fewest // size, kept, rng)
    return parts


def describe_pseudo(n_pseudo: int | None, equal_sizes: bool = True) -> str:
    """Give a sentence for a methods section, with its leading space, or nothing."""
    if n_pseudo is None:
        return ""
    sizes = ", all of equally many trials" if equal_sizes else ""
    return (
        f" Within each fold, the trials of a condition were averaged into {n_pseudo} "
        f"pseudo-trial{'s' if n_pseudo > 1 else ''}{sizes}."
    )
