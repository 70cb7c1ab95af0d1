"""Finding RDMs in arrays and in tables of cells."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._kernels.compare import count_conditions
from .._utils.checks import Array, listing
from .._utils.names import as_name, as_names
from ..results._pairs import is_mirrored
from ._spreadsheets import Cell, Table, check_filled, is_blank, is_text, mostly_text

# Headings of the column that names the conditions in a table of them.
NAME_COLUMN = re.compile(
    r"(?i)|unnamed: 0|id|index|name|label|(cond|condition|stim|stimulus|item|event)s?"
    r"([ _.]?(id|name|label|code))?"
)


class NoRDMError(ValueError):
    """Something that does not have the shape of an RDM, as opposed to a faulty RDM."""


@dataclass
class Found:
    """RDMs as a file has them, not yet checked."""

    values: Array  # (n_rdms, n, n) or (n_rdms, n_pairs)
    where: str
    conditions: list[str] | None = None
    names: list[str] | None = None
    times: Array | None = None

    @property
    def n_conditions(self) -> int:
        n = self.values.shape[-1]
        return n if self.values.ndim == 3 else count_conditions(n) or 0


def in_array(values: Array, where: str, n: int | None, by_rows: bool = False) -> Found:
    """Find square or condensed RDMs; ``n`` conditions are expected, if that is known.

    ``by_rows`` says that the format's users put condensed RDMs in rows.
    """
    values = np.squeeze(values) if values.size > 1 else values.reshape(-1)
    shape = values.shape
    if values.ndim > 2:
        stacks = [values, np.moveaxis(values, (0, 1), (-2, -1))]
        stacks = [x for x in stacks if x.shape[-1] == x.shape[-2]]
        if len(stacks) == 2:
            stacks = [x for x in stacks if is_mirrored(x)] or stacks[:1]
        if len(stacks) == 2 and not np.array_equal(stacks[0], stacks[1], True):
            raise ValueError(
                f"In {where}, of shape {shape}, both the first and the last two axes "
                "could be the conditions. Load it yourself and pass it to RDMs."
            )
        if stacks:
            stack = stacks[0]
            names = [
                "/".join(str(i + 1) for i in x) for x in np.ndindex(stack.shape[:-2])
            ]
            return Found(stack.reshape(-1, *stack.shape[-2:]), where, names=names)
    elif values.ndim == 2 and shape[0] == shape[1]:
        return Found(values[None] if _is_square(values, n) else values, where)
    elif values.size:
        values = np.atleast_2d(values)
        stacks = [x for x in (values, values.T) if count_conditions(x.shape[1])]
        stacks = [x for x in stacks if x.shape[1] > 1 or x.size == 1]
        expected = [x for x in stacks if count_conditions(x.shape[1]) == n]
        if expected:
            return Found(expected[0], where)
        _check_whole(values, where)
        if len(stacks) == 2 and shape[0] > shape[-1] and not by_rows:
            raise ValueError(
                f"In {where}, of shape {shape}, both the rows and the columns could be "
                "condensed RDMs. Give conditions= to settle it."
            )
        if stacks:
            return Found(stacks[0], where)
    raise NoRDMError(
        f"The numbers in {where} have the shape {shape}, which is neither square nor "
        "that of condensed RDMs, with n (n - 1) / 2 values each. Check that the file "
        "is whole. For a table of conditions or features, use make_model_rdms."
    )


def _is_square(values: Array, n: int | None) -> bool:
    """Tell whether a 2-D array is one matrix, and not condensed RDMs of ``n``."""
    if values.shape[0] != values.shape[1]:
        return False
    return n in (None, 3) or count_conditions(len(values)) != n or is_mirrored(values)


def _check_whole(values: Array, where: str) -> None:
    """Refuse part of a square RDM, whose size may happen to fit condensed ones."""
    k = min(values.shape)
    corner = values[:k, :k]
    if k > 1 and not np.nan_to_num(np.diagonal(corner)).any() and is_mirrored(corner):
        raise ValueError(
            f"The numbers in {where} begin like a square RDM, but have {len(values)} "
            f"rows and {values.shape[1]} columns. Check that the file is whole. If "
            "they are condensed RDMs, give conditions=."
        )


def in_table(table: Table, n: int | None) -> Found:
    """Find an RDM with or without labels, condensed RDMs, or a list of pairs."""
    cells = table.cells
    where = table.where
    if _is_pair_list(cells):
        return _from_pairs(table)
    top, left = _find_labels(table, n)
    header = [as_name(x) for x in cells[0]] if top else None
    rows = [as_name(x) for x in cells[int(top) :, 0]] if left else None
    if header and rows:
        # R leaves out the corner, so that its heading is one short.
        short = header[-1] == "" and set(header[:-1]) == set(rows)
        header = header[:-1] if short else header[1:]
        if not _overlap(rows, header) and cells[0, 0] == "" and counts_rows(rows):
            rows = None
        elif not _overlap(rows, header):
            if _overlap(*([x.casefold() for x in side] for side in (rows, header))):
                raise ValueError(
                    f"The rows ({listing(rows, 3)}) and columns ({listing(header, 3)}) "
                    f"of {where} differ in upper and lower case. Spell them alike."
                )
            raise NoRDMError(
                f"The rows ({listing(rows, 3)}) and columns ({listing(header, 3)}) of "
                f"{where} name different things, so it is no RDM. For a table of "
                "conditions, use make_model_rdms."
            )
    body = cells[int(top) :, int(left) :]
    text = [x[0] for x in body[:20].T if len(x) > 1 and mostly_text(x)]
    if text:
        raise NoRDMError(
            f"{where} has columns of text ({listing(text, 3)}) among its numbers. "
            "Remove them, or use make_model_rdms for a table of conditions."
        )
    values = table.numbers(slice(int(top), None), slice(int(left), None))
    if header and rows:
        return _from_both_labels(values, rows, header, where)
    labels = header or rows
    if len(values) > 1 and _is_square(values, n):
        return _from_square(values, labels, where, n)
    if labels is None:
        return in_array(values, where, n)
    if header and any(map(NAME_COLUMN.fullmatch, header)):
        raise NoRDMError(f"{where} is a table of conditions. Use make_model_rdms.")
    values = values.T if header else values
    size = count_conditions(values.shape[1])
    if size is None or size != n:
        _check_whole(values, where)
    if size is None:
        raise NoRDMError(
            f"{where} has {len(body)} rows and {body.shape[1]} columns of numbers, "
            "which fits neither a square RDM nor condensed ones. Check that the file "
            "is whole. For a table of conditions, use make_model_rdms."
        )
    return Found(values, where, names=as_names(labels, f"The names in {where}"))


def _overlap(a: Sequence[str], b: Sequence[str]) -> bool:
    return 2 * len(set(a) & set(b)) >= min(len(a), len(b))


def counts_rows(column: Iterable[object]) -> bool:
    """Tell whether a column merely numbers its rows, from 0 or from 1."""
    names = [as_name(x) for x in column]
    return any(names == [str(i + k) for i in range(len(names))] for k in (0, 1))


def is_labelled_square(cells: Array) -> bool:
    """Tell whether a table's first row and column name the same things."""
    rows, header = ([as_name(x) for x in line] for line in (cells[1:, 0], cells[0, 1:]))
    return len(header) > 1 and len(rows) > 0 and _overlap(rows, header)


def _find_labels(table: Table, n: int | None) -> tuple[bool, bool]:
    """Tell whether the first row and the first column are labels."""
    cells = table.cells
    height, width = cells.shape
    corner = cells[0, 0]

    def counting(line: Array) -> bool:  # such as event codes
        names = [as_name(x) for x in line]
        return all(map(str.isdigit, names)) and len(set(names)) == len(names)

    if min(height, width) == 1:
        return is_text(corner) and width == 1, is_text(corner) and width > 1
    top = mostly_text(cells[0, 1:])
    left = mostly_text(cells[1:, 0])
    if top and not left and corner == "":  # pandas' row numbers
        return True, True
    if top or left:
        both = is_labelled_square(cells) and (corner == "" or is_text(corner))
        return top or both, left or both
    if (corner == "" or is_text(corner)) and is_labelled_square(cells):
        # Numbers as labels look like the first row and column of a symmetric matrix.
        if n in (height, height - 1):
            return n != height, n != height
        codes = counting(cells[0, 1:]) and counting(cells[1:, 0])
        hollow = all(map(is_blank, np.diagonal(cells)))
        if codes and (not hollow or is_blank(cells[1, -1]) or is_blank(cells[-1, 1])):
            return True, True
        if (codes or not hollow) and len(set(cells[0])) == width:
            raise ValueError(
                f"The first row and column of {table.where}, which begin with "
                f"{corner!r}, could be numbers that name the conditions, or "
                "dissimilarities. Give conditions= to settle it."
            )
    if height == width + 1 and counting(cells[0]):
        return not any(_nonzero(x) for x in np.diagonal(cells[1:])), False
    if width == height + 1 and counting(cells[:, 0]):
        return False, not any(_nonzero(x) for x in np.diagonal(cells[:, 1:]))
    return False, False


def _nonzero(cell: Cell) -> bool:
    return not is_blank(cell) and bool(str(cell).strip("0.,-"))


def _from_square(
    values: Array, labels: list[str] | None, where: str, expected: int | None
) -> Found:
    """Take a square; a triangle that came without its diagonal gets one."""
    n = len(values)
    diagonal = np.diagonal(values)
    upper, lower = (
        np.isnan(x[np.triu_indices(n, 1)]).all() for x in (values, values.T)
    )
    largest = (diagonal >= np.fmax.reduce(np.fmax(values, values.T))).all()
    headless = (upper or lower) and np.nan_to_num(diagonal).any()
    if labels is not None or expected != n + 1:
        headless = headless and not largest
    if headless and labels is None and np.ptp(diagonal) == 0:  # such as chance accuracy
        if expected is None:
            raise ValueError(
                f"The triangle in {where} has {diagonal[0]:g} along its edge, which "
                f"could be the diagonal of {n} conditions or pairs of {n + 1}. Give "
                "conditions= to settle it."
            )
        headless = expected != n
    if headless:
        if labels is not None:
            raise ValueError(
                f"The triangle in {where} does not begin with a diagonal of zeros, so "
                "its labels are ambiguous. Add the diagonal, or label both the rows "
                "and the columns."
            )
        padding = ((1, 0), (0, 1)) if upper else ((0, 1), (1, 0))
        values = np.pad(values, padding, constant_values=np.nan)
    return Found(values[None], where, labels)


def _from_both_labels(
    values: Array, rows: list[str], columns: list[str], where: str
) -> Found:
    for labels, side in ((rows, "row"), (columns, "column")):
        as_names(labels, f"The {side} labels of {where}")
    conditions = list(dict.fromkeys(columns + rows))
    if columns[:-1] == rows[1:]:
        conditions = rows[:1] + columns
    # A triangle without its diagonal has no use for one of the rows and columns.
    shifted = rows[:-1] == columns[1:] or columns[:-1] == rows[1:]
    if set(rows) != set(columns) and not shifted:
        raise ValueError(
            f"The rows and columns of {where} differ: only one of them has "
            f"{listing(sorted(set(rows) ^ set(columns)))}. Correct the labels, and "
            "check that the file is whole."
        )
    index = {name: i for i, name in enumerate(conditions)}
    square = np.full((len(index), len(index)), np.nan)
    square[np.ix_([index[x] for x in rows], [index[x] for x in columns])] = values
    return Found(square[None], where, conditions)


def _is_pair_list(cells: Array) -> bool:
    if {"condition_1", "condition_2", "value"} <= set(cells[0]):
        return True
    if cells.shape[1] < 3 or len(cells) < 4 or not all(map(mostly_text, cells.T[:2])):
        return False
    first = set(cells[1:, 0])
    second = set(cells[1:, 1])
    return len(first) < len(cells) - 1 and _overlap(list(first), list(second))


def _from_pairs(table: Table) -> Found:
    """Take a row for each pair: two conditions, then a value for each RDM."""
    import pandas as pd

    header = [as_name(x) for x in table.cells[0]]
    where = table.where
    own = {"condition_1", "condition_2", "value"} <= set(header)
    sides = [header.index(f"condition_{i}") for i in (1, 2)] if own else [0, 1]
    titled = own or is_text(table.cells[0, 2])
    rows = slice(int(titled), None)
    codes, labels = pd.factorize(table.cells[rows][:, sides].ravel())
    conditions = [as_name(x) for x in labels]
    a, b = codes.reshape(-1, 2).T
    if not len(a):
        raise ValueError(f"{where} has a heading but no pairs. Check that it is whole.")
    found = Found(np.empty(0), where, conditions)
    if own:
        values = table.numbers(rows, [header.index("value")])
        keys = [key for key in ("time", "name", "rdm") if key in header]
        which = np.zeros(len(a), int)
        if keys:
            column = header.index(keys[0])
            timed = keys[0] == "time"
            cells = (
                table.numbers(rows, [column])[:, 0]
                if timed
                else table.cells[1:, column]
            )
            which, levels = pd.factorize(cells, sort=timed, use_na_sentinel=False)
            found.times = levels if timed else None
            found.names = None if timed else [as_name(x) for x in levels]
        which = which[:, None]
    else:
        values = table.numbers(rows, slice(2, None))
        which = np.arange(values.shape[1])
        found.names = header[2:] if titled else None
    n = len(conditions)
    places = (which * n + a[:, None]) * n + b[:, None]
    if len(np.unique(places)) < places.size:
        raise ValueError(
            f"Some pairs of conditions occur more than once in {where}. Keep one row "
            "for each pair of each RDM, and one subject in each file."
        )
    check_filled(places.size, (int(which.max()) + 1) * n * n, where)
    square = np.full((which.max() + 1, n, n), np.nan)
    square.flat[places] = values
    found.values = np.where(np.isnan(square), square.mT, square)
    return found
