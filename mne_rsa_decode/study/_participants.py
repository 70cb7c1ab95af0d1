"""The table of participants, joined to the subjects by id."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import listing
from .._utils.log import warn
from .._utils.names import as_name, as_names
from ..io._spreadsheets import is_blank, read_tables

if TYPE_CHECKING:
    import pandas as pd

ID = "participant_id"
_ONLY_IDS = re.compile(rb"\W*participant_id\s*?[\r\n]")


def find_table(folder: Path) -> Path | None:
    """Look in a study's folder and, from a derivative, up to its BIDS data set."""
    folders = [folder.absolute()]
    parents = list(folder.absolute().parents)
    if "derivatives" in folders[0].parts:
        folders += parents[: folders[0].parts[::-1].index("derivatives") + 1]
    tables = (x / f"participants.{end}" for x in folders for end in ("tsv", "csv"))
    return next((path for path in tables if path.is_file()), None)


def read_participants(path: Path | None, subjects: Sequence[str]) -> "pd.DataFrame":
    """Get a row for each subject, in their order. The index is the id, too."""
    import pandas as pd

    frame = pd.DataFrame({ID: subjects}, index=subjects)
    # A column of ids alone tells nothing, and would be taken for lines of text.
    if path is None or _ONLY_IDS.match(path.read_bytes()):
        return frame
    table = next(iter(read_tables(path).values()))
    header = as_names(table.cells[0], f"The headings of {path}")
    if ID not in header:
        raise ValueError(
            f"{path} has no column {ID!r}, only {listing(header)}. Subjects are joined "
            "by id, so give that name to the column of ids."
        )
    ids = [as_name(cell) for cell in table.cells[1:, header.index(ID)]]
    rows = [_find_row(subject, ids, path) for subject in subjects]
    for row in set(rows) - {None}:
        if rows.count(row) > 1:
            same = [x for x, own in zip(subjects, rows, strict=True) if own == row]
            raise ValueError(
                f"{listing(same)} are one participant in {path}, who would count as "
                "several subjects. Choose one file for each with pattern=, or give "
                "each its own row."
            )
    if absent := [x for x, row in zip(subjects, rows, strict=True) if row is None]:
        warn(f"{path} has no row for {listing(absent)}; their values are missing.")

    for number, name in enumerate(header):
        cells = table.cells[1:, number]
        values: list[Any] = [
            np.nan if is_blank(cell) else as_name(cell) for cell in cells
        ]
        with suppress(ValueError):  # what is not clearly numbers stays text
            values = table.numbers(slice(1, None), [number])[:, 0].tolist()
            if all(float(value).is_integer() for value in values):
                values = list(map(int, values))  # groups 1 and 2, not 1.0 and 2.0
        if name != ID:
            frame[name] = [np.nan if row is None else values[row] for row in rows]
    return frame


def same_id(a: str, b: str) -> bool:
    """Tell whether ids agree but for "sub-" and the zeros that spreadsheets drop."""
    first, second = (x.removeprefix("sub-") for x in (a, b))
    if first.isdecimal() and second.isdecimal():
        return int(first) == int(second)
    return first == second


def _find_row(subject: str, ids: Sequence[str], path: Path) -> int | None:
    rows = [row for row, name in enumerate(ids) if name == subject]
    rows = rows or [row for row, name in enumerate(ids) if same_id(name, subject)]
    # A plain file is often named by the id and what was done, as in S01_clean.
    rows = rows or [
        row for row, name in enumerate(ids) if subject.startswith(f"{name}_")
    ]
    if len(rows) > 1:
        raise ValueError(f"{path} has {len(rows)} rows for {subject!r}. Keep one.")
    return rows[0] if rows else None
