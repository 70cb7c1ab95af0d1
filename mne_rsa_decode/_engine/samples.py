"""The samples that a split's model sees: trials, pseudo-trials or condition means."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._utils.checks import Array, check_count, listing
from .folds import Folds, Split, deal, is_partition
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
    """Average the chosen trials that share a condition and a part."""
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
) -> list[SampledSplit]:
    """Choose each split's samples. No average ever crosses from training to test.

    ``train_means`` and ``test_means`` say that the model needs only the condition means
    of that side, which saves whitening its single trials.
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
        shared = (
            fold_parts(trials, splits, n_pseudo, rng) if is_partition(splits) else None
        )
        for split in splits:
            parts = (
                _own_parts(trials, split, n_pseudo, rng) if shared is None else shared
            )
            sides = [averages(trials, s, parts[s]) for s in (split.train, split.test)]
            sampled.append(SampledSplit(sides[0], sides[1], split.train))
    return sampled


def fold_pairs(
    trials: Trials, folds: Folds, n_pseudo: int, rng: np.random.Generator
) -> list[SampledSplit]:
    """Pair the folds' pseudo-trials, leaving the other folds to estimate the noise."""
    sampled = []
    for splits in folds.rounds:
        if not is_partition(splits) or len(splits) != len(folds.rounds[0]):
            raise ValueError(
                "Within-class correction needs folds that partition the trials. "
                "Use cv=None, a number of folds, or a k-fold splitter."
            )
        parts = fold_parts(trials, splits, n_pseudo, rng)
        sides = [averages(trials, s.test, parts[s.test]) for s in splits]
        for i, j in combinations(range(len(splits)), 2):
            noise = np.setdiff1d(splits[i].train, splits[j].test)
            sampled.append(SampledSplit(sides[i], sides[j], noise))
    return sampled


def pseudo_parts(
    trials: Trials, chosen: Array, n_pseudo: int, rng: np.random.Generator, where: str
) -> Array:
    """Deal the chosen trials of each condition into ``n_pseudo`` parts."""
    check_count("n_pseudo", n_pseudo)
    if trials.targets is not None:
        raise ValueError("Regression has no conditions to average. Pass n_pseudo=None.")
    counts = np.bincount(trials.codes[chosen])
    few = np.flatnonzero((counts > 0) & (counts < n_pseudo))
    if len(few):
        raise ValueError(
            f"n_pseudo={n_pseudo} needs that many trials of each condition{where}, but "
            f"{listing(trials.conditions[i] for i in few)} can give only "
            f"{counts[few].min()}. Lower n_pseudo."
        )
    return deal(trials.codes[chosen], n_pseudo, rng)


def fold_parts(
    trials: Trials, splits: list[Split], n_pseudo: int, rng: np.random.Generator
) -> Array:
    """Give each trial of a partition its pseudo-trial, numbered across the folds."""
    parts = np.zeros(len(trials.rows), np.intp)
    for fold, split in enumerate(splits):
        own = pseudo_parts(trials, split.test, n_pseudo, rng, " in each fold")
        parts[split.test] = fold * n_pseudo + own
    return parts


def _own_parts(
    trials: Trials, split: Split, n_pseudo: int, rng: np.random.Generator
) -> Array:
    """Deal a lone split into pseudo-trials of about one size on both sides."""
    parts = fold_parts(trials, [split], n_pseudo, rng)
    n_parts = n_pseudo * max(round(len(split.train) / len(split.test)), 1)
    parts[split.train] = deal(trials.codes[split.train], n_parts, rng)
    return parts


def describe_pseudo(n_pseudo: int | None) -> str:
    """Give a sentence for a methods section, with its leading space, or nothing."""
    if n_pseudo is None:
        return ""
    return (
        f" Within each fold, the trials of a condition were averaged into {n_pseudo} "
        f"pseudo-trial{'s' if n_pseudo > 1 else ''}."
    )
