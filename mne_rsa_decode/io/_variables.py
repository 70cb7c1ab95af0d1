"""The variables of MATLAB, NumPy and rsatoolbox files. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._utils.checks import listing
from .._utils.log import logger, warn
from .._utils.names import as_name
from ._find_rdms import Found, NoRDMError, in_array

_CONDITIONS = ("conditions", "condition_names", "conds", "labels")
_TIMES = ("times", "time")
_LATEST = 30.0  # seconds; later times are more likely milliseconds


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Turn the many ways in which parsers fail into one error."""
    from scipy.io.matlab import MatReadError

    try:
        yield
    except (
        *(EOFError, IndexError, KeyError, OSError, RuntimeError, TypeError, ValueError),
        *(MatReadError, zipfile.BadZipFile, zlib.error),
    ) as error:
        raise ValueError(
            f"{path.name} is not a whole {kind} file: it is truncated, damaged or from "
            f"another program ({error}). Copy it again, or save it anew."
        ) from error


def load_numpy(path: Path) -> dict[str, Any]:
    """Load .npy or .npz, but for arrays of Python objects."""
    variables, pickled = {}, []
    with _reading(path, "NumPy"), open(path, "rb") as file:
        zipped = file.read(2) == b"PK"
        file.seek(0)
        archive = np.load(file) if zipped else None
        for key in [path.stem] if archive is None else archive:
            try:
                variables[key] = np.load(file) if archive is None else archive[key]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(key)
    if pickled:
        message = (
            f"{listing(pickled)} in {path.name} is pickled, and is not read since that "
            "can run code. Save numbers as float arrays, and names with dtype=str."
        )
        if not variables or set(pickled) & set(_CONDITIONS):
            raise ValueError(message)
        warn(message)
    return variables


def load_matlab(path: Path, hdf5: bool) -> dict[str, Any]:
    """Load a .mat file, with structs as dicts and cells as lists."""
    with _reading(path, "MATLAB"):
        if hdf5:
            from pymatreader import read_mat

            return dict(sorted(read_mat(path).items()))
        # pymatreader drops elements of two-dimensional struct arrays in these files.
        from scipy.io import loadmat

        with open(path, "rb") as file:
            content = loadmat(file, squeeze_me=True)
        return {
            key: _plain(x) for key, x in content.items() if not key.startswith("__")
        }


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return {key: _plain(value[key]) for key in value.dtype.names}
    if value.dtype.kind == "O":
        items = [_plain(x) for x in value.ravel(order="F")]
        return items if value.ndim else items[0]
    return value


def load_hdf5(path: Path) -> dict[str, Any]:
    """Load the groups, datasets and attributes of an HDF5 file."""
    import h5py

    def load(node: Any) -> Any:
        if isinstance(node, h5py.Dataset):
            return None if node.shape is None else node[()]
        items = {key: load(child) for key, child in node.items()}
        if items and set(items) == set(map(str, range(len(items)))):
            return [items[str(i)] for i in range(len(items))]  # rsatoolbox's lists
        return {**node.attrs, **items}

    with _reading(path, "HDF5"), h5py.File(path, "r") as file:
        content = load(file)
    return content if isinstance(content, dict) else {path.stem: content}


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Walk through structs and cells, and give each array a path."""
    if isinstance(value, dict) and "RDM" in value:  # the RSA toolbox's struct
        several = isinstance(value["RDM"], list)
        matrices = value["RDM"] if several else [value["RDM"]]
        titles = value.get("name") if several else [value.get("name")]
        if not isinstance(titles, list) or len(titles) != len(matrices):
            titles = [None] * len(matrices)
        for number, (title, matrix) in enumerate(zip(titles, matrices, strict=True), 1):
            title = title.strip() if isinstance(title, str) else ""
            if (
                not title
                or sum(isinstance(x, str) and x.strip() == title for x in titles) > 1
            ):
                title = f"{title} {number}".strip()
            yield from _leaves(f"{name}/{title}", matrix)
    elif isinstance(value, dict):
        for key in sorted(value):
            yield from _leaves(f"{name}/{key}" if name else key, value[key])
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, item in enumerate(value, start=1):
            yield from _leaves(f"{name}/{number}", item)
    else:
        yield name, np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def in_variables(
    variables: dict[str, Any],
    file: str,
    *,
    key: str | None,
    n: int | None,
    by_rows: bool,
    want_times: bool,
) -> dict[str, Found]:
    """Find the RDMs among a file's variables, with the labels that belong to them."""
    arrays = dict(_leaves("", variables))
    labels = {
        path: x
        for path, x in arrays.items()
        if x.dtype.kind in "SU" or path.split("/")[-1].lower() in _CONDITIONS + _TIMES
    }
    numeric = {
        path: x
        for path, x in arrays.items()
        if x.dtype.kind in "biuf"
        and x.ndim
        and (path not in labels or len(arrays) == 1)
    }
    if key is not None:
        chosen = {p: x for p, x in numeric.items() if f"/{key}/" in f"/{p}/"}
        if not chosen:
            raise ValueError(
                f"There are no numbers under key={key!r} in {file}, only under "
                f"{listing(numeric)}."
            )
        numeric = chosen
    if len(sizes := {np.unique(x).size for x in _called(labels, _CONDITIONS)}) == 1:
        n = max(n or 0, sizes.pop())  # the conditions asked for may be only some
    # Beside a square matrix, a vector is more likely times or a colour than an RDM.
    square = {p: x for p, x in numeric.items() if _has_square(x)}
    candidates, found = square or numeric, {}
    for path, values in candidates.items():
        try:
            where = file if len(arrays) == 1 else f"{path!r} in {file}"
            found[path] = in_array(values, where, n, by_rows)
        except NoRDMError:
            if len(candidates) == 1:
                raise
    if not found:
        raise ValueError(
            f"There is no RDM in {file}, which holds {listing(arrays) or 'nothing'}. "
            "Check that it is the right file."
        )
    if skipped := [path for path in numeric if path not in found]:
        logger.info(f"Not taken as RDMs in {file}: {listing(skipped)}.")
    for path, item in found.items():
        _add_labels(item, path, labels, len(found) == 1, want_times)
    return found


def _has_square(x: Any) -> bool:
    shape = np.squeeze(x).shape
    return len(shape) > 1 and (shape[0] == shape[1] or shape[-1] == shape[-2])


def _called(labels: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    return [x for path, x in labels.items() if path.split("/")[-1].lower() in names]


def _add_labels(
    item: Found, path: str, labels: dict[str, Any], alone: bool, want_times: bool
) -> None:
    """Take conditions, names and times from the variables beside an RDM or above it."""
    nearest = sorted(labels, key=lambda other: -other.count("/"))
    near = {p: labels[p] for p in nearest if path.startswith(p[: p.rfind("/") + 1])}
    for values in _called(near, _CONDITIONS):
        names = [as_name(x).strip() for x in values.ravel()]
        if len(set(names)) == len(names) == item.n_conditions:
            item.conditions = names
            break
    else:
        if _called(near, _CONDITIONS):
            warn(
                f"The labels beside {item.where} do not give each of its "
                f"{item.n_conditions} conditions its own name, and are not used."
            )
    stem = path.split("/")[-1].lower().removesuffix("s")
    for values in _called(near, (f"{stem}_names", *("names", "name")[: 2 * alone])):
        if values.size == len(item.values):
            item.names = [as_name(x).strip() for x in values.ravel()]
    for values in _called(near, _TIMES) if alone and want_times else ():
        if values.size == len(item.values) and values.dtype.kind in "iuf":
            if abs(values).max() > _LATEST:
                raise ValueError(
                    f"The times of {item.where} run from {values.min():g} to "
                    f"{values.max():g}, which may be milliseconds. Give times= in "
                    "seconds."
                )
            item.times, item.names = values.ravel(), None
