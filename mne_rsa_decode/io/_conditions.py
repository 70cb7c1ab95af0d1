"""Tables that describe conditions, one in each row."""

import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from .._utils.checks import Array, listing
from .._utils.log import warn
from .._utils.names import as_name, as_names
from ._find_rdms import NAME_COLUMN, is_labelled_square
from ._spreadsheets import Cell, Table, is_blank, is_text

if TYPE_CHECKING:
    import pandas as pd


def choose_sheet(tables: dict[str, Table], sheet: str | None, path: Path) -> Table:
    """Get the sheet that was asked for, or the only one that could list conditions."""
    if sheet is not None:
        if sheet not in tables:
            raise ValueError(
                f"{path.name} has no sheet {sheet!r}, only {listing(tables)}."
            )
        return tables[sheet]
    large = {
        k: x for k, x in tables.items() if len(x.cells) > 2 and x.cells.shape[1] > 1
    }
    if len(large) > 1:
        raise ValueError(
            f"{path.name} has tables on the sheets {listing(large)}. Choose one with "
            "sheet=, or save it in a file of its own."
        )
    return next(iter((large or tables).values()))


def condition_frame(table: Table, name_column: str | None = None) -> "pd.DataFrame":
    """Make a data frame of number and text columns. Names stay as written."""
    import pandas as pd

    cells = table.cells
    where = table.where
    header = [as_name(x) for x in cells[0]]
    if is_labelled_square(cells):
        raise ValueError(
            f"The rows and columns of {where} have the same labels, so it is an RDM "
            "and no table of conditions. Use read_rdms."
        )
    short = header[0] and not header[-1] and (cells[1:, -1] != "").all()
    if short and not any(map(NAME_COLUMN.fullmatch, header[:-1])):
        header = ["", *header[:-1]]  # R leaves out the corner
    if len(cells) < 3 or not any(map(is_text, cells[0])) or "" in header[1:]:
        raise ValueError(
            f"{where} needs a first row that names every column, then a row for each "
            f"condition; its first row is {listing(header, 6)}. Add the headings, or "
            "use read_rdms if it is an RDM."
        )
    if str(cells[-1, 0]).casefold() == "total":
        warn(f"The last row of {where}, {cells[-1, 0]!r}, is taken as a condition.")
    columns: dict[str, Array | list[str | None]] = {}
    for number, name in enumerate(as_names(header, f"The headings of {where}")):
        column = cells[1:, number]
        filled = [x for x in column if not is_blank(x)]
        if name == name_column or NAME_COLUMN.fullmatch(name):
            columns[name] = [None if x == "" else as_name(x) for x in column]
        elif 2 * sum(map(is_text, filled)) >= max(len(filled), 1):
            _check_spelling(filled, name, where)
            columns[name] = [None if is_blank(x) else as_name(x) for x in column]
        else:
            columns[name] = table.numbers(slice(1, None), [number])[:, 0]
    return pd.DataFrame(
        {k: pd.Series(x, dtype=getattr(x, "dtype", object)) for k, x in columns.items()}
    )


def _check_spelling(cells: list[Cell], column: str, where: str) -> None:
    """Refuse text that would silently make wrong categories."""
    texts = list(dict.fromkeys(map(as_name, cells)))
    if all(re.fullmatch(r"[$€£¥] ?[\d.,]+|[\d.,]+ ?[$€£¥°]", x) for x in texts):
        raise ValueError(
            f"The column {column!r} of {where} has numbers with a unit, such as "
            f"{texts[0]!r}. Put the unit in the heading."
        )
    spelled: dict[str, str] = {}
    for text in texts:
        word = unicodedata.normalize("NFKC", text).casefold().strip(".,;:")
        if len(word) > 1 and spelled.setdefault(word, text) != text:
            warn(
                f"The column {column!r} of {where} has both {spelled[word]!r} "
                f"and {text!r}, which count as different categories."
            )
            return
