"""Products with the matrix that marks the two conditions of each pair."""

import numpy as np

from .._utils.checks import Array
from .jit import kernel


@kernel
def sum_by_condition(x: Array, first: Array, second: Array, n: int) -> Array:
    """Sum (n_rows, n_pairs) over the pairs of each of ``n`` conditions."""
    # Each end of a pair has its own sums, so that neither waits for the other.
    sums = np.zeros((2, len(x), n))
    for row in range(len(x)):
        values = x[row]
        left = sums[0, row]
        right = sums[1, row]
        for k in range(len(values)):
            left[first[k]] += values[k]
            right[second[k]] += values[k]
    return sums[0] + sums[1]


@kernel
def subtract_by_condition(x: Array, first: Array, second: Array, terms: Array) -> None:
    """Subtract from each pair, in place, the terms (n_rows, n) of its conditions."""
    for row in range(len(x)):
        values = x[row]
        own = terms[row]
        for k in range(len(values)):
            values[k] -= own[first[k]] + own[second[k]]
