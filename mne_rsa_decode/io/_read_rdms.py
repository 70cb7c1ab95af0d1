"""Reading RDMs from the package's files, and from those that labs have."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform

from .._utils.checks import Array, PathLike, listing
from .._utils.files import existing_file, is_own_file, read_state
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.names import as_names
from ..results._convert import unpack_rsatoolbox
from ..results._pairs import as_condensed, placeholders
from ..results._rdms import RDMs, describe_metric
from ._find_rdms import Found, NoRDMError, counts_rows, in_table
from ._in_variables import as_conditions, as_times, find_variable, flatten, in_variables
from ._spreadsheets import Table, read_tables
from ._variables import load_hdf5, load_matlab, load_numpy

_SUFFIXES = {
    ".mat": "mat",
    ".npy": "numpy",
    ".npz": "numpy",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
}
_RSATOOLBOX = {"dissimilarities", "pattern_descriptors", "rdm_descriptors"}


@verbose
def read_rdms(
    fname: PathLike,
    *,
    conditions: Sequence[object] | str | None = None,
    key: str | None = None,
    times: ArrayLike | str | None = None,
    metric: str | None = None,
    transform: Callable[[Array], Array] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    verbose: Verbose = None,
) -> RDMs:
    """Read RDMs from a file.

    Parameters
    ----------
    fname : path-like
        A file from :meth:`RDMs.save`, MATLAB (up to v7.3), NumPy or rsatoolbox (HDF5),
        or a CSV, TSV or Excel table. See :ref:`rdm-files` for the layouts.
    conditions : None | sequence of str | str
        For a file without labels, or with mere row numbers, the names of its
        conditions. For one with labels, the conditions to pick. Or the variable that
        holds the names, such as ``"info.conds"``, or rsatoolbox's pattern descriptor.
    key : str | None
        The variable, sheet or named RDM to read. The default is every RDM in the file.
    times : array-like, shape (n_rdms,) | str | None
        The time of each RDM in seconds, in place of any that the file has. Or the
        variable that holds them.
    metric : str | None
        The measure, as in :class:`RDMs`, in place of any that the file names.
    transform : callable | None
        A function applied to each matrix or condensed vector as it is in the file,
        before it is checked: ``lambda r: 1 - r`` for correlations, or
        ``lambda d: (d + d.T) / 2`` for an asymmetric matrix.
    encoding : str | None
        The encoding of a text file that is neither UTF-8 nor UTF-16, such as
        ``"cp1251"``. Without it such a file is read as cp1252, with a warning.
    decimal : None | str
        The decimal mark of a table, ``"."`` or ``","``. The default is to tell it from
        the numbers.
    %(verbose)s

    Returns
    -------
    rdms : RDMs
        The RDMs, named after their variables, sheets or file. Conditions without labels
        are called "#1", "#2" and so on; used as a model, such an RDM is taken to be in
        the data's order of conditions.

    See Also
    --------
    make_model_rdms, RDMs, compare_rdms

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import mne_rsa_decode as mrd
    >>> names = ["cat", "dog", "car"]
    >>> table = pd.DataFrame([[0, 0, 1], [0, 0, 1], [1, 1, 0]], names, names)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fname = f"{folder}/animacy.csv"
    ...     table.to_csv(fname)
    ...     model = mrd.read_rdms(fname)
    >>> model.conditions
    ['cat', 'dog', 'car']
    """
    path = existing_file(fname)
    with naming_file(path):
        kind = file_kind(path)
        variables = _load_variables(path, kind)
        from_rsatoolbox = kind == "hdf5" and _RSATOOLBOX <= variables.keys()
        arrays = {} if from_rsatoolbox else flatten(variables)
        if isinstance(times, str):
            times = as_times(
                find_variable(arrays, times, "times", path.name), path.name
            )
        if from_rsatoolbox:
            descriptor = conditions if isinstance(conditions, str) else None
            rdms = RDMs(**unpack_rsatoolbox(variables, descriptor))
            chosen = None if descriptor else conditions
            return _adjust(rdms, chosen, key, times, metric, transform)
        if kind == "own":
            rdms = RDMs._from_state(read_state(path, "RDMs"))
            return _adjust(rdms, conditions, key, times, metric, transform)
        variable = conditions if isinstance(conditions, str) else None
        if variable is not None:
            if kind == "table":
                raise TypeError(
                    f"conditions must be a list of names; got {variable!r}."
                )
            labels = find_variable(arrays, variable, "conditions", path.name)
            conditions = as_conditions(labels)
        names = None if conditions is None else as_names(conditions, "conditions")
        if kind == "table":
            tables = read_tables(path, encoding=encoding, decimal=decimal)
            found = in_tables(tables, key, None if names is None else len(names))
        else:
            found = in_variables(
                arrays,
                path.name,
                key=key,
                conditions=names,
                by_rows=not kind.startswith("mat"),
                want_times=times is None,
            )
        if variable is not None:  # it replaces any labels that were found
            for item in found.values():
                item.conditions = None
        return assemble(found, path, names, times, metric, transform)


@contextmanager
def naming_file(path: Path) -> Iterator[None]:
    """Have every complaint about a file's content say which file is meant."""
    try:
        yield
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The labels in {path.name} are damaged. Copy it again."
        ) from error
    except ValueError as error:
        if path.name not in str(error):
            error.args = (f"In {path.name}: {error}",)
        raise


def _load_variables(path: Path, kind: str) -> dict[str, object]:
    if kind in ("mat", "mat73"):
        return load_matlab(path, hdf5=kind == "mat73")
    if kind == "numpy":
        return load_numpy(path)
    return load_hdf5(path) if kind == "hdf5" else {}


def file_kind(path: Path) -> str:
    """Tell a file's format from its first bytes, or else from its name."""
    with open(path, "rb") as file:
        start = file.read(520)
    if start.startswith(b"\x89HDF"):
        return "own" if is_own_file(path) else "hdf5"
    if start.startswith(b"MATLAB") and b"MAT-file" in start[:40]:
        return "mat73" if start.startswith(b"MATLAB 7.3") else "mat"
    if start.startswith(b"\x93NUMPY"):
        return "numpy"
    if start.startswith(b"PK") and b".npy" in start:  # the name of its first member
        return "numpy"
    return _SUFFIXES.get(path.suffix.lower(), "table")


def in_tables(
    tables: dict[str, Table], key: str | None, n: int | None
) -> dict[str, Found]:
    """Find the RDMs on one sheet, or on all that have some."""
    if key is not None:
        if key not in tables:
            raise ValueError(f"There is no sheet key={key!r}, only {listing(tables)}.")
        tables = {key: tables[key]}
    found = {}
    errors = []
    for name, table in tables.items():
        try:
            found[name] = in_table(table, n)
        except NoRDMError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    if errors:
        skipped = listing(name for name in tables if name not in found)
        warn(f"No RDM was found on the sheets {skipped}. Choose a sheet with key=.")
    return found


def assemble(
    found: dict[str, Found],
    path: Path,
    conditions: list[str] | None,
    times: ArrayLike | None = None,
    metric: str | None = None,
    transform: Callable[[Array], Array] | None = None,
) -> RDMs:
    """Check what was found in a file, and join it into one set of RDMs."""
    first = next(iter(found.values()))
    several = " Choose one RDM with key=." if len(found) > 1 else ""
    if conditions is None and len({x.n_conditions for x in found.values()}) > 1:
        sizes = ", ".join(f"{key!r}: {x.n_conditions}" for key, x in found.items())
        raise ValueError(f"The RDMs in {path.name} differ in size ({sizes}).{several}")
    wanted = conditions or first.conditions or placeholders(first.n_conditions)
    blocks = []
    for key, item in found.items():
        own = as_names(item.conditions or wanted, f"The conditions of {item.where}")
        numbered = len(own) == len(conditions or ()) and counts_rows(own)
        if numbered and not set(own) & set(wanted):  # as pandas writes a bare matrix
            own = wanted
        if len(own) != item.n_conditions:
            raise ValueError(
                f"There are {item.n_conditions} conditions without labels in "
                f"{item.where}, but conditions names {len(own)}. Name each.{several}"
            )
        data = _checked(item, key, own, transform, several)
        if own != wanted:
            part = RDMs._of(data, own, describe_metric(None))
            data = np.take(data, part._pairs(wanted, item.where), axis=1)
        blocks.append(data)
    if several:
        logger.info(f"Reading {listing(found)} from {path.name}; key= chooses one.")
    times = first.times if times is None else times
    return RDMs(
        np.concatenate(blocks) if several else blocks[0],
        wanted,
        times=times,
        names=_names(found) if times is None else None,
        metric=metric,
    )


def _checked(
    item: Found,
    key: str,
    conditions: list[str],
    transform: Callable[[Array], Array] | None,
    hint: str,
) -> Array:
    values = item.values
    if transform is not None:
        values = np.array([transform(x.astype(float)) for x in values])
    elif re.search("(?<!dis)similarit", f"{key} {item.names}".lower()):
        has_diagonal = values.ndim == 3 and not np.isnan(values[:, 0, 0]).all()
        if not has_diagonal:  # which would tell
            warn(
                f"Going by its name, {item.where} may hold similarities. It is read as "
                "dissimilarities; if that is wrong, convert it with transform=."
            )
    try:
        return as_condensed(values, conditions, len(values), item.where)
    except ValueError as error:
        raise ValueError(
            f"{error} In read_rdms, transform= converts the values.{hint}"
        ) from None


def _names(found: dict[str, Found]) -> list[str]:
    """Name each RDM by as much of its path in the file as tells it from the others."""
    nested = all("/" in key for key in found)
    strip = nested and len({key.partition("/")[0] for key in found}) == 1
    names = []
    for key, item in found.items():
        key = key.partition("/")[2] if strip else key
        n = len(item.values)
        inner = item.names or [str(i + 1) for i in range(n)]
        if len(found) == 1 and (item.names or n > 1):
            return inner
        names += [key] if n == 1 else [f"{key}/{name}" for name in inner]
    return names


def _adjust(
    rdms: RDMs,
    conditions: Sequence[object] | None,
    key: str | None,
    times: ArrayLike | None,
    metric: str | None,
    transform: Callable[[Array], Array] | None,
) -> RDMs:
    """Apply the reader's options to RDMs from a file that describes them itself."""
    if key is not None:
        rdms = rdms[key]
    names = rdms.conditions
    if conditions is not None and names == placeholders(len(names)):
        names = as_names(conditions, "conditions")
    elif conditions is not None:
        rdms = rdms.pick(conditions)
        names = rdms.conditions
    if names is rdms.conditions and times is None and metric is None and not transform:
        return rdms
    data = rdms.data if transform is None else np.array(list(map(transform, rdms.data)))
    if data.shape == (3, 3):  # three RDMs, not one square
        data = np.array([squareform(row) for row in data])
    result = RDMs(
        data,
        names,
        times=rdms.times if times is None else times,
        names=rdms.names,
        metric=metric or (None if transform else rdms.metric),
    )
    if metric is None and transform is None:
        result._record = rdms._record
    return result
