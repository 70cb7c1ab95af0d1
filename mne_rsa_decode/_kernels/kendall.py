"""Kendall's tau-a in n log n time."""

import numpy as np

from .._utils.checks import Array
from .jit import kernel


@kernel
def _concordance(
    order: Array, starts: Array, levels: Array, tree: Array, seen: Array
) -> int:
    """Count concordant minus discordant pairs.

    Walking up the data, a Fenwick tree counts the model's levels seen so far. Tied data
    enter it together, after all of them were looked up.
    """
    total = 0
    for group in range(len(starts) - 1):
        start = starts[group]
        stop = starts[group + 1]
        for k in range(start, stop):
            node = levels[order[k]]
            below = 0
            while node > 0:
                below += tree[node]
                node &= node - 1
            # Of the ``start`` values seen, those neither below nor tied are above.
            total += 2 * below + seen[levels[order[k]]] - start
        for k in range(start, stop):
            seen[levels[order[k]]] += 1
            node = levels[order[k]] + 1
            while node < len(tree):
                tree[node] += 1
                node += node & -node
    return total


@kernel
def _all_concordances(ranks: Array, levels: Array, n_levels: Array, out: Array) -> None:
    m = ranks.shape[1]
    order = np.empty(m, np.int64)
    for i in range(len(ranks)):
        if np.isnan(ranks[i, 0]):
            out[i] = np.nan
            continue
        # Doubled ranks are whole numbers, so counting sorts them and finds their ties.
        doubled = (2 * ranks[i] + m).astype(np.int64)
        counts = np.bincount(doubled)
        ends = np.cumsum(counts)
        starts = np.append(0, ends[counts > 0])
        for k in range(m):
            ends[doubled[k]] -= 1
            order[ends[doubled[k]]] = k
        for j, n in enumerate(n_levels):
            tree = np.zeros(n + 1, np.int32)
            seen = np.zeros(n, np.int32)
            out[i, j] = _concordance(order, starts, levels[j], tree, seen)


def tau_a(ranks: Array, levels: Array, n_levels: Array) -> Array:
    """Correlate centred mean ranks (n, m) with dense ranks from 0, (n_models, m)."""
    out = np.empty((len(ranks), len(levels)))
    _all_concordances(ranks, levels, n_levels, out)
    # Tau-a divides by all pairs of values, tied or not.
    m = ranks.shape[1]
    return out / (m * (m - 1) / 2)
