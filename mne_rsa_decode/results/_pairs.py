"""Condensed RDMs: making them from what users have, and finding pairs in them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.measures import condense
from .._utils.checks import Array
from .._utils.log import warn
from .._utils.names import as_name, as_names

if TYPE_CHECKING:
    import pandas as pd


_TOLERANCE = 1e-5  # relative to the largest value; allows for single precision


def placeholders(n: int) -> list[str]:
    """Name the conditions of an RDM that came without labels."""
    return [f"#{i + 1}" for i in range(n)]


def pair_indices(chosen: Array, n: int) -> Array:
    """Find the pairs of the ``chosen`` among ``n`` conditions, in their new order."""
    a, b = (chosen[i] for i in np.triu_indices(len(chosen), 1))
    low = np.minimum(a, b)
    high = np.maximum(a, b)
    return low * (2 * n - low - 3) // 2 + high - 1


def is_mirrored(x: Array) -> bool:
    """Tell whether square matrices are symmetric, or have one triangle empty."""
    x = np.nan_to_num(x.astype(float))
    if not np.tril(x, -1).any() or not np.triu(x, 1).any():
        return True
    return np.allclose(x, x.mT, rtol=0, atol=1e-4 * abs(x).max())


def in_label_order(
    frame: "pd.DataFrame", what: str
) -> "tuple[pd.DataFrame, list[str]]":
    """Put the rows of a labelled data frame in the order of its columns; name both."""
    columns = as_names(frame.columns, f"The columns of {what}")
    rows = [as_name(x) for x in frame.index]
    if sorted(rows) == sorted(columns):
        return frame.iloc[[rows.index(name) for name in columns]], columns
    if type(frame.index).__name__ != "RangeIndex" or len(rows) != len(columns):
        raise ValueError(
            f"The rows and columns of the data frame in {what} differ, so it is no "
            "RDM. Use make_model_rdms for a table of conditions."
        )
    return frame, columns


def as_condensed(
    data: ArrayLike,
    conditions: Sequence[str],
    n_rdms: int | None = None,
    what: str = "data",
) -> Array:
    """Check square or condensed RDMs, and copy them to (n_rdms, n_pairs).

    A 3 x 3 array is one square matrix, unless ``n_rdms`` says that there are three.
    """
    n = len(conditions)
    n_pairs = n * (n - 1) // 2
    if n < 2:
        raise ValueError(f"An RDM needs at least two conditions; got {n}.")
    if hasattr(data, "columns") and set(map(as_name, data.columns)) == set(conditions):
        frame, own = in_label_order(data, what)
        order = [own.index(name) for name in conditions]
        data = frame.iloc[order, order]
    values = _as_numbers(data, what)
    three = n == 3 and values.shape == (3, 3)
    square = values.ndim in (2, 3) and values.shape[-2:] == (n, n)
    if square and not (three and n_rdms == 3):
        stack = values.reshape(-1, n, n)
        out = np.empty((len(stack), n_pairs))
        hint = " For three condensed RDMs, give three names or times." if three else ""
        uneven = False
        for number, matrix in enumerate(stack):
            label = what if len(stack) == 1 else f"matrix {number} of {what}"
            out[number], odd = _from_square(matrix, conditions, label, hint)
            uneven |= odd
        if uneven:
            warn(f"The diagonal of {what} is not zero. It is ignored.")
    elif values.ndim in (1, 2) and values.shape[-1] == n_pairs:
        if n > 3 and n_rdms != n_pairs and _is_hollow_square(values):
            raise ValueError(
                f"The matrix in {what} has {n_pairs} conditions, but there are {n}. "
                "Name all of its conditions with RDMs(matrix, conditions), so that "
                "they can be matched."
            )
        out = np.array(values, dtype=float, ndmin=2, order="C")
        for number, row in enumerate(out):
            _check_finite(row, conditions, f"RDM {number} of {what}")
    else:
        raise ValueError(
            f"The shape of {what} is {values.shape}, but {n} conditions call for "
            f"({n}, {n}) or ({n_pairs},), with an optional first axis for several "
            "RDMs. Give one condition for each row of the matrix."
        )
    if not len(out):
        raise ValueError(f"There is no RDM in {what}: its shape is {values.shape}.")
    return out


def _is_hollow_square(values: Array) -> bool:
    """Tell a square RDM from as many condensed ones as they have pairs."""
    if values.shape != values.shape[-1:] * 2:
        return False
    known = np.nan_to_num(values.astype(float))
    largest = abs(known).max()
    return abs(np.diagonal(known)).max() < _TOLERANCE * largest and is_mirrored(known)


def _as_numbers(data: ArrayLike, what: str) -> Array:
    try:
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.filled(data.astype(float), np.nan)
        values = np.asarray(data)
        if values.dtype.kind in "biuf":
            return values
        if values.dtype.kind == "O" and values.ndim:
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise TypeError(
        f"Expected real numbers in matrices of one size for {what}; got "
        f"{type(data).__name__}. Use read_rdms for a file, and make_model_rdms for "
        "labels or features."
    )


def _pair(index: int, conditions: Sequence[str]) -> str:
    rows, cols = np.triu_indices(len(conditions), 1)
    return f"{conditions[rows[index]]!r} and {conditions[cols[index]]!r}"


def _check_finite(row: Array, conditions: Sequence[str], label: str) -> None:
    if (infinite := np.isinf(row)).any():
        raise ValueError(
            f"The dissimilarity of {_pair(int(infinite.argmax()), conditions)} in "
            f"{label} is infinite. Use NaN to leave a pair out."
        )


def _from_square(
    matrix: Array, conditions: Sequence[str], label: str, hint: str
) -> tuple[Array, bool]:
    """Condense a symmetric matrix or a triangle; tell if its diagonal is not zero."""
    matrix = matrix.astype(float, copy=False)
    upper = condense(matrix)
    lower = condense(matrix.T)
    for half in (upper, lower):
        _check_finite(half, conditions, label)
    if np.isnan(lower).all() or (not lower.any() and not np.isnan(upper).all()):
        lower = upper
    elif np.isnan(upper).all() or not upper.any():
        upper = lower
    known = upper[~np.isnan(upper)]
    tolerance = _TOLERANCE * abs(known).max(initial=0)
    differs = (abs(upper - lower) > tolerance) | (np.isnan(upper) != np.isnan(lower))
    if differs.any():
        at = int(differs.argmax())
        raise ValueError(
            f"An RDM is symmetric, but {label} is not: {_pair(at, conditions)} have "
            f"{upper[at]:g} above the diagonal and {lower[at]:g} below. Correct it, "
            f"average it with its transpose, or keep one triangle.{hint}"
        )
    diagonal = np.diagonal(matrix)
    diagonal = diagonal[np.isfinite(diagonal)]
    odd = bool((abs(diagonal) > tolerance).any())
    if odd and len(known) and diagonal.mean() > known.mean():
        raise ValueError(
            f"The values of {label} look like similarities: the diagonal (mean "
            f"{diagonal.mean():.3g}) is above the rest (mean {known.mean():.3g}). "
            "Convert them to dissimilarities, such as 1 - r, or set the diagonal to 0 "
            f"if that is what they are.{hint}"
        )
    return (upper + lower) / 2, odd
