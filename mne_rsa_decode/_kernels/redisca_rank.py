"""Choosing the number of principal components in which ReDisCA seeks its filters."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import squareform

from .._utils.checks import Array
from .._utils.parallel import one_blas_thread
from .redisca import Problem, correlate, distances

_LOWEST_RANK = 4  # fewer dimensions cannot set a source apart from its neighbours
_AMPLE = 50  # samples per dimension, at which a filter no longer fits noise
_MARGIN = 0.05  # of correlation
_MAX_SPLITS = 12


def supported_rank(n_samples: float) -> int:
    """Get the highest rank worth trying for this many independent samples.

    A filter's chance fit grows with the ratio of the rank to the samples. The square
    root lets the subspace grow with the data while that ratio falls to zero. Very
    short windows are held to a third.
    """
    return max(int(min(2 * np.sqrt(n_samples), n_samples / 3) + 1e-9), 1)


def candidate_ranks(highest: int, lowest: int, n_samples: float) -> tuple[int, ...]:
    """Halve ``highest`` again and again. The data's values play no part in this."""
    ranks = [highest]
    while n_samples < _AMPLE * highest and ranks[-1] // 2 >= max(lowest, _LOWEST_RANK):
        ranks.append(ranks[-1] // 2)
    return tuple(ranks)


@one_blas_thread()
def best_rank(
    problem: Problem, ranks: tuple[int, ...], parts: Array, whitener: Array
) -> int:
    """Find the rank whose first component fits the model best in held-out data.

    ``parts`` has shape (n_parts, n_conditions, n_channels, n_times), and holds the
    means of disjoint trials. With a single part, conditions are held out instead.
    """
    if len(ranks) == 1:
        return ranks[0]
    if len(parts) > 1:
        rdms = _without_trials(problem, ranks, parts, whitener)
        return ranks[correlate(rdms, problem.model).argmax()]
    rdms = _without_conditions(problem, ranks, parts, whitener)
    scores = correlate(rdms, problem.model)
    # One end of each held-out distance was fitted, which flatters high ranks. So a
    # higher rank must be clearly better, unless no condition could be held out.
    good = np.flatnonzero(scores >= scores.max() - _MARGIN)
    return ranks[good[-1] if rdms.any() else 0]


def _first_filters(problem: Problem, ranks: tuple[int, ...], scores: Array) -> Array:
    """Fit the leading ones of (n_conditions, n_dimensions, n_times) at each rank."""
    filters = np.zeros((len(ranks), scores.shape[1]))
    for row, rank in zip(filters, ranks, strict=True) if scores.size else ():
        found = replace(problem, rank=rank).solve(scores[:, :rank]).filters
        row[:rank] = found[0] if len(found) else 0
    return filters


def _without_trials(
    problem: Problem, ranks: tuple[int, ...], parts: Array, whitener: Array
) -> Array:
    """Sum each part's RDMs, (n_ranks, n_pairs), under the filters of the others."""
    rdms = np.zeros((len(ranks), len(problem.model)))
    total = parts.sum(axis=0)
    for test in parts:
        train = total - test
        axes = problem.solve(train, whitener=whitener).axes
        filters = _first_filters(problem, ranks, axes.T @ train)
        rdms += distances(filters @ axes.T @ test)
    return rdms


def _without_conditions(
    problem: Problem, ranks: tuple[int, ...], parts: Array, whitener: Array
) -> Array:
    """Get each condition's distances under filters that were fitted without it."""
    # The principal components know nothing of the model, so all conditions shape them.
    scores = problem.solve(parts[0], whitener=whitener).axes.T @ parts[0]
    model = squareform(problem.model)
    split_of = np.arange(len(model)) % _MAX_SPLITS
    sums = np.zeros((len(ranks), len(problem.model)))
    counts = np.zeros(len(problem.model))
    first, second = np.triu_indices(len(model), 1)
    for split in np.unique(split_of):
        kept = split_of != split
        part = squareform(model[np.ix_(kept, kept)], checks=False)
        known = part[np.isfinite(part)]
        if len(known) < 2 or np.ptp(known) < 1e-9:  # nothing is left to fit
            continue
        reduced = Problem.of(part, problem.rank, problem.reg)
        filters = _first_filters(reduced, ranks, scores[kept])
        held_out = ~kept[first] | ~kept[second]
        sums += held_out * distances(filters @ scores)
        counts += held_out
    return sums / np.maximum(counts, 1)
