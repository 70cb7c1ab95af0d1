"""Model RDMs from features, labels and tables of conditions."""

import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from .._engine.circular import check_period
from .._utils.checks import Array, PathLike, check_memory, listing
from .._utils.files import existing_file
from .._utils.log import Verbose, logger, verbose
from .._utils.names import as_name, as_names, find_names, is_missing
from ..io._conditions import choose_sheet, condition_frame
from ..io._find_rdms import NAME_COLUMN, NoRDMError, counts_rows
from ..io._read_rdms import assemble, file_kind, in_tables, naming_file, read_rdms
from ..io._spreadsheets import is_text, read_tables
from ..results._pairs import placeholders
from ..results._rdms import RDMs
from ..results._record import Record
from ._align import as_models

if TYPE_CHECKING:
    import pandas as pd

Metric: TypeAlias = str | Callable[[Array, Array], float]
Column: TypeAlias = "pd.Series | Array | Sequence[object]"  # a row for each condition
Names: TypeAlias = Sequence[object] | str | None


@verbose
def make_model_rdms(
    features: "ArrayLike | Mapping[str, ArrayLike] | pd.DataFrame | PathLike",
    conditions: Names = None,
    *,
    metric: Metric | Mapping[str, Metric] = "euclidean",
    period: float | Mapping[str, float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbose: Verbose = None,
) -> RDMs:
    """Make model RDMs from what is known about the conditions.

    Numbers give distances. Text, booleans and categoricals give 0 for the same category
    and 1 for different ones. A missing value makes its condition's pairs NaN.

    Parameters
    ----------
    features : array-like | dict | pandas.DataFrame | path-like
        One model, as an array (n_conditions, n_features), a label or number for each
        condition, or a dict or Series from conditions to those. Or several: a dict from
        their names to arrays, or a table (also a CSV, TSV or Excel file) with a row for
        each condition and a column for each model.
    conditions : None | sequence of str | str
        The names of the conditions. If ``features`` names them too, these are picked.
        For a table, also the column that holds the names; the default is its index, a
        column called "condition", "name" or the like, or a first column of distinct
        text. Without any names, the models are taken to be in the data's order.
    metric : str | callable | dict
        The distance between numbers: any of :func:`scipy.spatial.distance.pdist`, or
        ``"category"`` for numbers that are mere codes. A dict gives it for each model.
    period : float | dict | None
        Makes the numbers angles that repeat after this much, such as 180 for
        orientations in degrees. Their distance is the shorter way round, in the same
        unit. Where several models are numbers, a dict names the circular ones.
    sheet : str | None
        The sheet of a workbook that has several tables.
    encoding, decimal : str | None
        For files, as in :func:`read_rdms`.
    %(verbose)s

    Returns
    -------
    models : RDMs
        The models, named after their keys or columns. Columns of a table in which no
        pair differs from another, such as file names, are left out.

    See Also
    --------
    read_rdms, compare_rdms, RDMs

    Examples
    --------
    The pairs are cat and dog, cat and car, and dog and car.

    >>> import mne_rsa_decode as mrd
    >>> features = {"kind": ["animal", "animal", "vehicle"], "length": [0.5, 1, 4]}
    >>> models = mrd.make_model_rdms(features, ["cat", "dog", "car"])
    >>> models.names
    ['kind', 'length']
    >>> models.data.tolist()
    [[0.0, 1.0, 1.0], [0.5, 3.5, 3.0]]
    """
    if isinstance(features, str | os.PathLike):
        path = existing_file(features)
        column = conditions if isinstance(conditions, str) else None
        with naming_file(path):
            tables = read_tables(path, encoding=encoding, decimal=decimal)
            frame = condition_frame(choose_sheet(tables, sheet, path), column)
            return make_model_rdms(frame, conditions, metric=metric, period=period)
    is_table = hasattr(features, "columns")
    if is_table:
        names, columns = _from_table(features, conditions)
    elif isinstance(conditions, str):
        raise TypeError(
            f"conditions={conditions!r} names a column, but features is no table. Give "
            "a list with the name of each condition."
        )
    else:
        names, columns = _from_arrays(features, conditions)
    if len(names) < 2:
        raise ValueError(f"An RDM needs at least two conditions; got {len(names)}.")
    n_pairs = len(names) * (len(names) - 1) // 2
    check_memory(
        16.0 * n_pairs * (len(columns) + 1),
        f"{len(columns):,} models of {len(names):,} conditions",
        "Select fewer columns, or pass them as an array to make one model of them.",
    )
    if not isinstance(metric, Mapping):
        metric = dict.fromkeys(columns, metric)
    find_names(list(metric), list(columns), "the models", "Correct the keys of metric.")
    periods = _periods(period, columns, metric)
    models = {}
    used = {}
    for key, values in columns.items():
        rdm, measure = _distances(
            values, names, metric.get(key, "euclidean"), periods.get(key), key
        )
        if is_table and n_pairs > 1 and not np.fmin.reduce(rdm) < np.fmax.reduce(rdm):
            logger.info(f"Leaving out the column {key!r}: all its pairs are alike.")
        else:
            models[key] = rdm
            used[key] = measure
    if not models:
        raise ValueError(
            f"None of the columns ({listing(columns)}) makes some pairs of conditions "
            "more alike than others. Add one with categories or numbers."
        )
    kinds = set(used.values())
    methods = "; ".join(f"{key}, {measure}" for key, measure in used.items())
    record = Record(
        "rdms",
        "Model dissimilarity",
        None,
        f"Model RDMs were made with these distances: {methods}.",
        metric=kinds.pop() if len(kinds) == 1 else None,
    )
    data = np.array(list(models.values()))
    return RDMs._of(data, names, record, names=list(models))


def _periods(
    period: float | Mapping[str, float] | None,
    columns: dict[str, Column],
    metric: Mapping[str, Metric],
) -> Mapping[str, float]:
    """Find the circular models. One period is for the one model that is numbers."""
    if period is None:
        return {}
    numeric = [
        key
        for key, values in columns.items()
        if _as_numbers(values) is not None and metric.get(key) != "category"
    ]
    if isinstance(period, Mapping):
        remedy = "Correct the keys of period."
        find_names(list(period), numeric, "the models that are numbers", remedy)
        return period
    if not numeric:
        raise ValueError("period is for angles, but no model is numbers. Leave it out.")
    if len(numeric) > 1:
        raise ValueError(
            f"The models {listing(numeric)} are all numbers. Name the circular ones, "
            f"as in period={ {numeric[0]: period} }."
        )
    return {numeric[0]: period}


def _from_arrays(
    features: "ArrayLike | Mapping[str, ArrayLike] | pd.Series", conditions: Names
) -> tuple[list[str], dict[str, Column]]:
    """Get the conditions, and each model's features, from anything but a table."""
    if isinstance(features, Mapping) and features:
        keys = as_names(features, "The keys of features")
        values = list(features.values())
        # The keys name conditions if conditions says so, or if each has one value.
        wanted = None if conditions is None else as_names(conditions, "conditions")
        known = wanted is not None and set(wanted) <= set(keys)
        if known or all(np.ndim(x) == 0 for x in values):
            return _picked(keys, {"model": values}, conditions)
        if all(hasattr(x, "iloc") and np.ndim(x) == 1 for x in values):
            import pandas as pd

            return _from_table(pd.DataFrame(features), conditions)
        columns = dict(zip(keys, values, strict=True))
    elif hasattr(features, "to_frame") and hasattr(features, "name"):  # a Series
        return _from_table(features.to_frame(features.name or "model"), conditions)
    else:
        columns = {"model": features}
    if any(isinstance(x, RDMs | Mapping) or np.ndim(x) == 0 for x in columns.values()):
        raise TypeError(
            "features must be an array with a row for each condition, a dict of those, "
            "a data frame or a file name."
        )
    return _picked(None, columns, conditions)


def _picked(
    own: list[str] | None, columns: dict[str, Column], conditions: Names
) -> tuple[list[str], dict[str, Column]]:
    """Name the rows, or choose among them if they have names of their own."""
    wanted = own if conditions is None else as_names(conditions, "conditions")
    if own is not None and wanted is not None:
        remedy = "Add the rows, or correct the names."
        rows = find_names(wanted, own, "the features", remedy)
        return wanted, {
            key: x.iloc[rows] if hasattr(x, "iloc") else [x[i] for i in rows]
            for key, x in columns.items()
        }
    if wanted is None:
        wanted = placeholders(len(next(iter(columns.values()))))
    for key, values in columns.items():
        if len(values) != len(wanted):
            raise ValueError(
                f"{key!r} has {len(values)} rows, but there are {len(wanted)} "
                "conditions. Give one row for each, in their order."
            )
    return wanted, columns


def _from_table(
    frame: "pd.DataFrame", conditions: Names
) -> tuple[list[str], dict[str, Column]]:
    """Get the conditions, and each model's column."""
    frame = frame.set_axis(as_names(frame.columns, "The columns"), axis=1)
    column: str | None
    if isinstance(conditions, str):
        find_names([conditions], list(frame), "the table", "Name one of its columns.")
        column = conditions
        wanted = None
    else:
        wanted = None if conditions is None else as_names(conditions, "conditions")
        column = _name_column(frame, wanted)
    # Further identifiers that count the rows would make a model of the table's order.
    counters = [x for x in frame if NAME_COLUMN.fullmatch(x) and counts_rows(frame[x])]
    labels = frame.index if column is None else frame[column]
    unnamed = column is None and labels.name is None and labels.dtype.kind in "iu"
    if (
        wanted is not None
        and column in counters
        and str(column).lower() in ("", "index")
    ):
        unnamed = not set(wanted) & set(map(as_name, labels))
    frame = frame.drop(columns=[x for x in frame if x == column or x in counters])
    if not len(frame.columns):
        raise ValueError(
            "The table has nothing but names. Add a column for each model."
        )
    if unnamed:
        logger.info("The table names no conditions: taking its rows in order.")
        return _picked(None, dict(frame.items()), wanted)
    if missing := [i + 1 for i, x in enumerate(labels) if is_missing(x)]:
        raise ValueError(
            f"Row {listing(missing)} of the table has no name. Fill it in."
        )
    frame = frame.set_axis([as_name(x) for x in labels])
    if frame.index.has_duplicates:  # as in metadata, with a row for each trial
        varying = frame.groupby(level=0).nunique(dropna=False) > 1
        if varying.any(axis=None):
            raise ValueError(
                f"The conditions {listing(varying.index[varying.any(axis=1)], 4)} have "
                "several rows, which differ in "
                f"{listing(frame.columns[varying.any()])}. Drop those columns, or keep "
                "one row for each condition."
            )
        frame = frame[~frame.index.duplicated()]
    return _picked(list(frame.index), dict(frame.items()), wanted)


def _name_column(frame: "pd.DataFrame", wanted: list[str] | None) -> str | None:
    """Find the column that names the conditions. None stands for the index."""
    labelled = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    if labelled or frame.shape[1] == 1:
        return None
    called = [x for x in frame if NAME_COLUMN.fullmatch(x)]
    text = [x for x in frame if all(isinstance(value, str) for value in frame[x])]
    if wanted is not None:
        for key in called + text + [x for x in frame.columns[:1] if frame[x].is_unique]:
            if set(wanted) <= set(map(as_name, frame[key])):
                return key
    candidates = called + [x for x in text if x == frame.columns[0]]
    unique = [x for x in candidates if frame[x].is_unique]
    unique.sort(key=lambda key: counts_rows(frame[key]))
    return next(
        iter(unique + [x for x in called if x.lower().startswith("cond")]), None
    )


def _as_numbers(features: Column) -> Array | None:
    """Get (n_conditions, n_features) with NaN where missing, or None for categories."""
    if getattr(getattr(features, "dtype", None), "name", "") == "category":
        return None
    if isinstance(features, np.ndarray) and features.dtype.kind in "biuf":
        values = features.reshape(len(features), -1)
        flags = values.dtype.kind == "b" and values.shape[1] == 1
        return None if flags else values.astype(float)
    values = np.array(features, dtype=object).reshape(len(features), -1)
    missing = np.vectorize(is_missing, otypes=[bool])(values)
    known = values[~missing]
    flags = values.shape[1] == 1 and all(isinstance(x, bool | np.bool_) for x in known)
    if flags or not all(isinstance(x, Real | np.bool_) for x in known):
        return None
    return np.where(missing, np.nan, values).astype(float)


def _arcs(angles: Array, period: float) -> Array:
    """Get the shorter way round between angles; columns add as on a flat torus."""
    squares = np.zeros(len(angles) * (len(angles) - 1) // 2)
    for column in angles.T:
        turn = pdist(column[:, None], "cityblock") % period
        squares += np.minimum(turn, period - turn) ** 2
    # Rounding error must not break the ties of evenly spaced angles, for ranks.
    return np.sqrt(squares).round(11 - int(np.log10(period)))


def _distances(
    features: Column,
    conditions: list[str],
    metric: Metric,
    period: float | None,
    name: str,
) -> tuple[Array, str]:
    """Compute one condensed model, and name its distance."""
    values = None if metric == "category" else _as_numbers(features)
    if values is None:
        values = np.array(features, dtype=object).reshape(len(features), -1)
        if values.shape[1] != 1:
            raise ValueError(
                f"{name!r} has {values.shape[1]} columns that are not all numbers. "
                "Give one label for each condition, or a table with a column for each "
                "model."
            )
        code_of: dict[str, int] = {}
        codes = [
            np.nan if is_missing(x) else code_of.setdefault(as_name(x), len(code_of))
            for x in values[:, 0]
        ]
        return np.sign(pdist(np.array(codes, float)[:, None], "cityblock")), "category"
    if (infinite := np.isinf(values).any(axis=1)).any():
        raise ValueError(
            f"{name!r} is infinite for {listing(np.array(conditions)[infinite])}. Use "
            "NaN to leave a condition out."
        )
    complete = np.isnan(values).sum(axis=1) == 0
    rdm = np.full(len(values) * (len(values) - 1) // 2, np.nan)
    measure = (
        metric if isinstance(metric, str) else getattr(metric, "__name__", "custom")
    )
    if period is not None:
        period = check_period(period, values, repr(name))
        if metric != "euclidean":
            raise ValueError(
                f"{name!r} has a period, so its distance is the shorter way round, and "
                f"cannot be {measure!r}. Leave metric out."
            )
        measure = f"circular (period {period:g})"
    try:
        found = (
            pdist(values[complete], metric)
            if period is None
            else _arcs(values[complete], period)
        )
    except ValueError as error:
        raise ValueError(
            f"Cannot use metric={metric!r} for {name!r} ({error}). Use 'category' or a "
            "metric of scipy.spatial.distance.pdist."
        ) from None
    if not np.isfinite(found).all():
        raise ValueError(
            f"metric={metric!r} is undefined for some conditions of {name!r}, which "
            f"has {values.shape[1]} features: they are constant or zero. Use "
            "'euclidean'."
        )
    first, second = np.triu_indices(len(values), 1)
    rdm[complete[first] & complete[second]] = found
    return rdm, measure


def read_models(fname: PathLike, conditions: Sequence[str]) -> RDMs:
    """Read an RDM file or a table of conditions, as models for these conditions."""
    path = existing_file(fname)
    with naming_file(path):
        return _read_models(path, list(conditions))


def _read_models(path: Path, conditions: list[str]) -> RDMs:
    if file_kind(path) != "table":
        return as_models(read_rdms(path), conditions, path.name)
    tables = read_tables(path)
    try:
        found = in_tables(tables, None, len(conditions))
        # A row for each condition under named columns is no set of condensed RDMs.
        if not any(
            x.values.ndim == 2 and x.names and x.values.shape[1] == len(conditions)
            for x in found.values()
        ):
            return as_models(assemble(found, path, None), conditions, path.name)
        if len(conditions) == 3:
            raise ValueError(
                f"The three rows of {path.name} could be conditions or their pairs. "
                "Add a column of condition names, or save square RDMs."
            )
    except NoRDMError as error:
        if not any(is_text(x) for table in tables.values() for x in table.cells[0]):
            raise error
    return make_model_rdms(
        condition_frame(choose_sheet(tables, None, path)), conditions
    )
