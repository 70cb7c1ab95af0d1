"""The cells of Excel workbooks.

Sheets are streamed, since one formatted cell in a far corner would otherwise have
openpyxl make every cell before it.
"""

import io
import re
import warnings
import zipfile
from typing import TYPE_CHECKING, TypeAlias

from .._utils.checks import check_memory

if TYPE_CHECKING:
    from openpyxl import Workbook

Rows: TypeAlias = list[list[object]]

_LAST_ROW = 2**20  # in Excel
_MOST_MERGED = 200_000  # cells, each of which openpyxl makes
_MERGED = re.compile(rb"mergeCell\s[^>]*?ref=[\"']([^\"']*)")


class _Refused(ValueError):
    """A whole workbook that cannot be used as it is."""


def read_workbook(content: bytes, name: str) -> dict[str, Rows]:
    """Get the values in the rows of each visible sheet."""
    import openpyxl

    def load(**options: bool) -> "Workbook":
        return openpyxl.load_workbook(io.BytesIO(content), **options)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            n_merged, has_formulas = _survey(content, name)
            book = load(read_only=True, data_only=True)
            sheets = _values(book)
            if has_formulas:
                _check_formulas(book, load(read_only=True), name)
            if n_merged:
                _fill_merged(sheets, load(data_only=True))
    except (_Refused, MemoryError):
        raise
    except Exception as error:  # a damaged archive can raise any kind
        raise ValueError(
            f"{name} is not a whole Excel workbook: it is truncated, damaged or "
            "another kind of archive. Copy it again, or save it as .xlsx or CSV."
        ) from error
    return sheets


def _survey(content: bytes, name: str) -> tuple[int, bool]:
    """Count the merged cells, and tell whether there may be formulas."""
    from openpyxl.utils import range_boundaries

    n_merged = 0
    has_formulas = False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [x for x in archive.infolist() if x.filename.endswith(".xml")]
        remedy = "Save the table in a workbook of its own."
        check_memory(4.0 * sum(part.file_size for part in parts), name, remedy)
        for text in map(archive.read, parts):
            has_formulas |= re.search(rb"[<:]f[\s>/]", text) is not None
            for cells in _MERGED.findall(text):
                left, top, right, bottom = range_boundaries(cells.decode())
                n_merged += (abs(right - left) + 1) * (abs(bottom - top) + 1)
    if n_merged > _MOST_MERGED:
        raise _Refused(f"{name} has {n_merged:,} merged cells. Unmerge them.")
    return n_merged, has_formulas


def _values(book: "Workbook") -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # programs state them wrongly
        sheets[sheet.title] = []
        for row in sheet.iter_rows(values_only=True):
            if len(sheets[sheet.title]) == _LAST_ROW:
                raise ValueError("A row lies beyond the end of its sheet.")
            is_empty = row.count(None) == len(row)
            sheets[sheet.title].append([] if is_empty else list(row))
    return sheets


def _check_formulas(results: "Workbook", formulas: "Workbook", name: str) -> None:
    for saved, source in zip(results.worksheets, formulas.worksheets, strict=True):
        if saved.sheet_state != "visible":
            continue
        source.reset_dimensions()
        for rows in zip(saved.iter_rows(), source.iter_rows(), strict=True):
            for result, cell in zip(*rows, strict=True):
                absent = result.value is None and result.data_type == "n"
                if cell.data_type == "f" and absent:
                    raise _Refused(
                        f"The formula in cell {cell.coordinate} of {name} has no saved "
                        "result. Open the workbook in a spreadsheet and save it."
                    )


def _fill_merged(sheets: dict[str, Rows], book: "Workbook") -> None:
    """Give a category that spans several rows to each of them."""
    for title, rows in sheets.items():
        for merged in book[title].merged_cells.ranges:
            column = merged.min_col - 1
            value = book[title].cell(merged.min_row, merged.min_col).value
            for row in rows[merged.min_row : merged.max_row]:
                row += [None] * (column + 1 - len(row))
                row[column] = value
