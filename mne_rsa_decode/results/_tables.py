"""Long tables of results, and numbers as a paper prints them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array, check_memory
from ._layouts import Layout

if TYPE_CHECKING:
    import pandas as pd


def long_table(layout: Layout, arrays: Mapping[str, Array]) -> "pd.DataFrame":
    """Make a table with a row for each point, and a column for each array."""
    import pandas as pd

    first = np.ravel(next(iter(arrays.values())))
    n_rows = np.count_nonzero(~np.isnan(first)) if layout.sparse else len(first)
    n_columns = 2 * len(layout.shape) + len(arrays)
    check_memory(8.0 * n_rows * n_columns, "The table", "Crop the result first.")
    points = np.flatnonzero(~np.isnan(first)) if layout.sparse else np.arange(n_rows)
    index = np.unravel_index(points, layout.shape) if layout.shape else ()
    columns = layout.locate(index)
    for key, (axis, values) in sorted(layout.axes().items(), key=lambda x: x[1][0]):
        columns["frequency" if key == "freq" else key] = values[index[axis]]
    return pd.DataFrame(columns | {k: np.ravel(x)[points] for k, x in arrays.items()})


def format_number(value: float) -> str:
    """Round to three digits, with an exponent only for teslas and their like."""
    if value and not 1e-7 < abs(value) < 1e7:
        return f"{value:.3g}"
    digits = max(3, len(f"{abs(value):.0f}"))
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")
