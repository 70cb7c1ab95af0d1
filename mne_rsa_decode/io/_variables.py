"""The variables of MATLAB, NumPy and rsatoolbox files. Nothing is ever unpickled."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import MemoryLimitError, check_memory, listing
from .._utils.files import open_hdf5
from .._utils.log import warn
from ._matlab import check_matlab

if TYPE_CHECKING:
    import h5py
    from scipy import sparse

CONDITIONS = ("conditions", "condition_names", "conds", "labels")
_BEST_COMPRESSION = 1100  # deflate cannot pack bytes tighter than 1,032 to 1


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Turn the many ways in which parsers fail into one error."""
    try:
        yield
    except MemoryLimitError:
        raise
    except BlockingIOError as error:
        raise ValueError(
            f"{path.name} is locked by another program. Close it there, or copy it."
        ) from error
    except Exception as error:  # a damaged file can raise any kind
        raise ValueError(
            f"{path.name} is not a whole {kind} file: it is truncated, damaged or from "
            f"another program ({error}). Copy it again, or save it anew."
        ) from error


def load_numpy(path: Path) -> dict[str, object]:
    """Load .npy or .npz, but for arrays of Python objects."""
    variables = {}
    pickled = []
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
        if not variables or set(pickled) & set(CONDITIONS):
            raise ValueError(message)
        warn(message)
    return variables


def load_matlab(path: Path, hdf5: bool) -> dict[str, object]:
    """Load a .mat file, with structs as dicts and cells as lists."""
    from pymatreader import read_mat
    from scipy.io import loadmat

    with _reading(path, "MATLAB"), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        if hdf5:
            with open_hdf5(path) as file:
                _check_sizes(file, path)
            variables = dict(sorted(read_mat(path).items()))
        else:
            # pymatreader drops elements of two-dimensional struct arrays in these.
            content = path.read_bytes()
            check_matlab(content)
            loaded = loadmat(io.BytesIO(content), squeeze_me=True)
            variables = {k: _plain(x) for k, x in loaded.items() if k[:2] != "__"}
    kinds = (DeprecationWarning, FutureWarning)  # these are not about the file
    for text in {str(x.message) for x in doubts if not issubclass(x.category, kinds)}:
        warn(f"In {path.name}: {text}")
    return variables


def _plain(value: object) -> object:
    from scipy.io.matlab import MatlabOpaque
    from scipy.sparse import issparse

    if isinstance(value, MatlabOpaque):
        warnings.warn(
            "MATLAB's strings, tables and other objects cannot be read. Save names "
            "with cellstr(names), and a table with table2array.",
            stacklevel=1,
        )
        return None
    if issparse(value):
        return _dense(value)
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return {key: _plain(value[key]) for key in value.dtype.names}
    if value.dtype.kind == "O":
        items = [_plain(x) for x in value.ravel(order="F")]
        return items if value.ndim else items[0]
    return value


def _dense(matrix: "sparse.csc_array") -> np.ndarray | None:
    """Fill in a sparse matrix, unless it is far too empty to be an RDM."""
    if hasattr(matrix, "check_format"):  # toarray trusts the indices
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("a sparse matrix has columns of negative length")
    size = np.prod(matrix.shape, dtype=float)
    return matrix.toarray() if size <= max(1e7, 1e3 * matrix.nnz) else None


def load_hdf5(path: Path) -> dict[str, object]:
    """Load the groups, datasets and attributes of an HDF5 file."""
    import h5py

    def load(node: h5py.Group | h5py.Dataset) -> object:
        if isinstance(node, h5py.Dataset):
            return None if node.shape is None else node[()]
        items = {key: load(child) for key, child in node.items()}
        if items and set(items) == set(map(str, range(len(items)))):
            return [items[str(i)] for i in range(len(items))]  # rsatoolbox's lists
        return {**node.attrs, **items}

    with _reading(path, "HDF5"), open_hdf5(path) as file:
        _check_sizes(file, path)
        content = load(file)
    return content if isinstance(content, dict) else {path.stem: content}


def _check_sizes(file: "h5py.File", path: Path) -> None:
    """Refuse arrays that are larger than the file, or than the memory, can hold."""
    sizes: list[int] = []
    file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    if sum(sizes) > _BEST_COMPRESSION * path.stat().st_size + 1e8:
        raise ValueError(f"it claims to hold {sum(sizes):,} bytes")
    check_memory(sum(sizes), path.name, "Save the RDMs in a file of their own.")
