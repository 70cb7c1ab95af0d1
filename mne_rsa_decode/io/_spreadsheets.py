"""The cells of text tables and workbooks, however a spreadsheet saved them."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._utils.checks import Array, check_option, listing
from .._utils.log import warn
from ._workbooks import read_workbook

Cell: TypeAlias = str | float  # "" is blank; only workbooks have floats

_MISSING = {
    "",
    "NA",
    "N/A",
    "n/a",
    "NaN",
    "nan",
    "NAN",
    "#N/A",
    "NULL",
    "null",
    "-",
    "–",
    "—",
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?( ?%)?|[-+]?[Ii]nf"
    )
    for mark, other in (".,", ",.")
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def is_blank(cell: Cell) -> bool:
    """Tell whether a cell is empty, or says that its value is missing."""
    return cell in _MISSING


def is_text(cell: Cell) -> bool:
    """Tell whether a cell is neither a number nor missing."""
    if isinstance(cell, float) or cell in _MISSING:
        return False
    return not any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def mostly_text(cells: Iterable[Cell]) -> bool:
    """Tell whether more of the cells are text than numbers."""
    return sum(1 if is_text(x) else -1 for x in cells if not is_blank(x)) > 0


def _parse(cell: Cell, mark: str) -> float:
    if isinstance(cell, float):
        return cell
    if cell in _MISSING:
        return np.nan
    if not _NUMBER[mark].fullmatch(cell):
        raise ValueError(cell)
    digits = re.sub(r"[, '’%]" if mark == "." else r"[. '’%]", "", cell)
    value = float(digits.replace(",", ".").replace("−", "-"))
    return value / 100 if cell.endswith("%") else value


@dataclass
class Table:
    """A rectangle of cells, without blank rows or columns, titles or footnotes."""

    cells: Array  # of objects, (n_rows, n_columns)
    lines: list[int]  # where each row is in the file
    where: str  # the file and sheet, for messages
    decimal: str | None = None
    semicolons: bool = False

    def numbers(
        self, rows: slice = slice(None), columns: slice | list[int] = slice(None)
    ) -> Array:
        """Read a block of cells as numbers, with one decimal mark for all."""
        block = self.cells[rows][:, columns]
        if self.decimal != "," and not self.semicolons:
            try:
                return np.where(block == "", np.nan, block).astype(float)
            except ValueError:
                pass
        distinct = dict.fromkeys(block.ravel())
        readings = {}
        unreadable = {}
        for mark in self.decimal or ".,":
            try:
                readings[mark] = {cell: _parse(cell, mark) for cell in distinct}
            except ValueError as error:
                unreadable[mark] = error.args[0]

        def locate(cell: Cell) -> str:
            row = np.argwhere(block == cell)[0, 0]
            return f"{cell!r} in row {np.array(self.lines)[rows][row]} of {self.where}"

        if not readings:
            if text := next(filter(is_text, distinct), None):
                raise ValueError(
                    f"{locate(text)} is not a number. Correct it, or leave the cell "
                    "empty for a missing value."
                )
            cells = " and ".join(map(locate, unreadable.values()))
            raise ValueError(
                f"The decimal mark does not fit {cells}. Use one mark throughout."
            )
        if len(readings) == 2:
            dot, comma = readings.values()
            for cell in distinct:
                unclear = self.semicolons or "," in str(cell)
                if unclear and dot[cell] != comma[cell] and not is_blank(cell):
                    raise ValueError(
                        f"{locate(cell)} could be {dot[cell]:g} or {comma[cell]:g}. "
                        "Say which with decimal='.' or decimal=','."
                    )
        values = next(iter(readings.values()))
        return np.array([values[x] for x in block.ravel()], float).reshape(block.shape)


def read_tables(
    path: Path, *, encoding: str | None = None, decimal: str | None = None
) -> dict[str, Table]:
    """Read the sheets of a workbook that hold something, or a text table, by name."""
    check_option("decimal", decimal, (None, ".", ","))
    content = path.read_bytes()
    semicolons = False
    sheets: dict[str, Sequence[Sequence[object]]] = {}
    if content.startswith(b"PK"):
        sheets |= read_workbook(content, path.name)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path.name} is an old (.xls) or a password-protected workbook. Save it "
            "as a plain .xlsx or as CSV."
        )
    else:
        text = _decode(content, encoding, path.name)
        sheets[path.stem], semicolons = _split(text, decimal, path.name)
    tables = {}
    for name, rows in sheets.items():
        where = path.name if len(sheets) == 1 else f"sheet {name!r} of {path.name}"
        if (found := _trim(rows, where)) is not None:
            tables[name] = Table(*found, where, decimal, semicolons)
    if not tables:
        raise ValueError(f"{path.name} is empty, or holds no table. Check the file.")
    return tables


def _decode(content: bytes, encoding: str | None, name: str) -> str:
    marked = next((x for bom, x in _BOMS.items() if content.startswith(bom)), None)
    if marked is None and encoding is None:
        for start, candidate in enumerate(("utf-16-be", "utf-16-le")):
            if content[start:400:2].count(0) > len(content[:400]) / 4:
                marked = candidate
    guessed = False
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise ValueError(
                f"{name} is not whole {marked or encoding} text ({error.reason}). Copy "
                "it again, or give its encoding=."
            ) from None
        text = content.decode("cp1252", "replace")
        guessed = True
    if _CONTROL.search(text) or content.startswith((b"\x80", b"%PDF")):
        raise ValueError(
            f"{name} is not a text table, a workbook, or a MATLAB, NumPy or HDF5 file. "
            "Save it as one of those. Pickles are never read, since they can run code."
        )
    if guessed:
        odd = re.findall(r"\w{0,30}[^\x00-\x7f]\w{0,30}", text)
        words = listing(dict.fromkeys(odd), 3)
        warn(
            f"{name} is not UTF-8, and was read as Western European (cp1252), which "
            f"gives {words}. If that is wrong, give its encoding=."
        )
    return text.rstrip("\x1a")


def _split(text: str, decimal: str | None, name: str) -> tuple[list[list[str]], bool]:
    """Cut text into cells, by the separator that yields the most numbers."""
    stream = io.StringIO(text, newline=None)
    if declared := re.match(r'"?sep=(.)"?\s*?[\r\n]', text):
        next(stream)
        lines = ["\n", *stream]
    else:
        lines = list(stream)
    filled = [line[:2000] for line in lines if line.strip()]
    sample = filled[:: len(filled) // 40 + 1]

    def merit(separator: str) -> tuple[int, int]:
        rows = [next(_reader([line], separator)) for line in sample]
        rows = [row for row in rows if len(row) > 1]
        if 2 * len(rows) < len(sample):
            return 0, 0
        cells = (_clean(cell) for row in rows for cell in row[:50])
        return sum(not (is_text(x) or is_blank(x)) for x in cells), len(rows)

    separators = "\t;|" if decimal == "," and '"' not in text else "\t;,|"
    separator = declared[1] if declared else max(separators, key=merit)
    if not declared and merit(separator) == (0, 0):
        separator = " " if merit(" ")[0] else "\t"
    if separator == "," and decimal is None and _is_one_column(sample, name):
        separator = "\t"
    if separator == " ":
        lines = [line.strip().removeprefix("# ") for line in lines]
    try:
        return list(_reader(lines, separator)), separator == ";"
    except csv.Error as error:
        raise ValueError(f"{name} is no table ({error}). Check its quotes.") from None


def _is_one_column(lines: list[str], name: str) -> bool:
    """Tell numbers with decimal commas from two columns of whole numbers."""
    lines = [line.strip() for line in lines]
    body = list(itertools.dropwhile(is_text, lines))
    if len(body) < 3 or not all(re.fullmatch(r"-?\d+(,\d+)?", x) for x in body):
        return False
    if len(body) < len(lines):
        return "," not in lines[-len(body) - 1]  # the heading
    if all(re.search(r",(0|[1-9]\d*)$", x) for x in body):
        raise ValueError(
            f"Rows such as {body[0]!r} in {name} could be one number or two. Say which "
            "with decimal=',' or decimal='.'."
        )
    return True


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _clean(cell: object) -> Cell:
    if isinstance(cell, str):
        if not cell.isascii():
            cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", cell))
            cell = re.sub("[\xa0\u202f]", " ", cell)
        cell = cell.strip()
        # An apostrophe keeps a spreadsheet from running text as a formula.
        return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return "" if cell is None else str(cell)


def _trim(
    raw: Iterable[Sequence[object]], where: str
) -> tuple[Array, list[int]] | None:
    """Drop what surrounds a table, and pad its rows to one length."""
    rows = {}
    for number, cells in enumerate(raw, start=1):
        row = [_clean(cell) for cell in cells]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows[number] = row
    for number in _notes(rows):
        del rows[number]
    if not rows:
        return None
    used = sorted({i for row in rows.values() for i, x in enumerate(row) if x != ""})
    n_given = sum(len(row) - row.count("") for row in rows.values())
    check_filled(n_given, len(rows) * len(used), where)
    grid = np.full((len(rows), len(used)), "", object)
    for target, row in zip(grid, rows.values(), strict=True):
        kept = [row[i] for i in used if i < len(row)]
        target[: len(kept)] = kept
    if str(grid[0, 0]).startswith("# ") and grid.shape[1] > 1:  # numpy.savetxt's header
        grid[0, 0] = grid[0, 0][2:]
    return grid, list(rows)


def check_filled(n_given: int, n_cells: int, where: str) -> None:
    """Refuse to lay out a huge table for a few values."""
    if n_cells > max(100 * n_given, 1e7):
        raise ValueError(
            f"{where} has only {n_given:,} values for a table of {n_cells:,} cells. "
            "Remove stray cells, and check that it is the right file."
        )


def _notes(rows: dict[int, list[Cell]]) -> list[int]:
    """Find the rows of titles above a table, and of footnotes below it."""
    if not rows:
        return []
    numbers = list(rows)
    indent = min(next(i for i, x in enumerate(r) if x != "") for r in rows.values())
    width = max(map(len, rows.values()))

    def lone(number: int) -> bool:
        row = rows[number]
        return len(row) == indent + 1 and is_text(row[-1])

    if width == indent + 1:  # in one column, the last title is its heading
        start = next((i for i, n in enumerate(numbers) if not lone(n)), len(numbers))
        return numbers[: max(start - 1, 0)] if start < len(numbers) else numbers
    start = next(i for i, number in enumerate(numbers) if not lone(number))
    # Titles of several cells end at a heading of full width. R's heading is one short.
    full = next(i for i, number in enumerate(numbers) if len(rows[number]) == width)
    if start < full <= start + 10 and mostly_text(rows[numbers[full]][indent + 1 :]):
        gap = numbers[full] > numbers[full - 1] + 1
        if gap or len(rows[numbers[full - 1]]) < width - 1:
            start = full
    stop = len(numbers)
    while lone(numbers[stop - 1]):
        if rows[numbers[stop - 1]][-1] in rows[numbers[start]]:
            break  # the last row of an upper triangle
        stop -= 1
    return numbers[:start] + numbers[stop:]
