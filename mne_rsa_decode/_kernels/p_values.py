"""P-values from the statistics of permuted data."""

import numpy as np

from .._utils.checks import Array

# Permutations that tie with the data must count against it, whatever their rounding.
TIE = 1e-9


def p_values_from(null: Array, observed: Array) -> Array:
    """Get the share of ``null`` that is at least as large as each observed value.

    ``null`` has shape (n_permutations,), and must include the statistic of the data as
    they are, so that p = (b + 1) / (n + 1). ``observed`` has any shape; NaN stays NaN.
    """
    # A statistic may be in the data's unit, so the allowance for ties is relative: to
    # the value itself, and for values near zero to a typical one.
    sizes = abs(null[np.isfinite(null)])
    typical = np.median(sizes) if len(sizes) else 0.0
    lowered = observed * (1 - TIE * np.sign(observed)) - TIE * typical
    n_reaching = len(null) - np.searchsorted(np.sort(null), lowered)
    return np.where(np.isnan(observed), np.nan, n_reaching / len(null))
