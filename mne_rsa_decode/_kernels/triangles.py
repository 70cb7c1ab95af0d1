"""Running sums of symmetric matrices."""

from .._utils.checks import Array
from .jit import kernel


@kernel
def add_lower(square: Array, weight: float, plain: Array, weighted: Array) -> None:
    """Add a lower triangle to ``plain``, and ``weight`` times it to ``weighted``."""
    for i in range(len(square)):
        # Loops over rows vectorise, and each row is read once for both sums.
        row = square[i]
        first = plain[i]
        second = weighted[i]
        for j in range(i + 1):
            first[j] += row[j]
            second[j] += weight * row[j]
