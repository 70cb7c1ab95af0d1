"""Atomic saves, and the package's versioned HDF5 files."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .checks import PathLike

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1
_TITLE = "mne_rsa_decode"
# h5io can also rebuild arbitrary objects by importing what a file names. Only these
# plain types are ever written, so a file that holds others is not read.
_PLAIN = {
    "dict",
    "list",
    "tuple",
    "ndarray",
    "None",
    "int",
    "float",
    "bool",
    "np_bool_",
}
_PLAIN |= {"unicode", "ascii", "json", "datetime", "date", "void"}
_SIGNS_OF_DAMAGE = (
    OSError,
    AttributeError,
    KeyError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


@contextmanager
def atomic_path(fname: PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a scratch path that becomes ``fname`` only once it is written whole."""
    path = Path(fname).expanduser().resolve()
    _check_writable(path, overwrite)
    # The ending tells writers the format; the whole name might become too long.
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name[-40:]}")
    try:
        yield scratch
        _flush(scratch)
        if path.exists():
            _copy_access(path, scratch)
        try:
            os.replace(scratch, path)
        except PermissionError as error:
            raise PermissionError(
                f"{fname} cannot be replaced: it is open in another program, or "
                "belongs to another user. Close it, or save under another name."
            ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _check_writable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file in it.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(
            f"You have no permission to write in {path.parent}. Save elsewhere."
        )
    # Renaming would get round the protection of the file itself.
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(
            f"{path} is read-only. Change its permissions, or save under another name."
        )


def _flush(path: Path) -> None:
    """Wait until a file is on the disk, where the file system can tell."""
    with open(path, "rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
                raise


def _copy_access(old: Path, new: Path) -> None:
    """Give a new file the group, owner and permissions of the one that it replaces.

    Each step is tried alone: network drives, and users other than root, lack some.
    """
    status = old.stat()
    with suppress(OSError, AttributeError):
        os.chown(new, -1, status.st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)
    with suppress(OSError, AttributeError):
        rights = "system.posix_acl_access"
        os.setxattr(new, rights, os.getxattr(old, rights))
    with suppress(OSError, AttributeError):
        os.chown(new, status.st_uid, -1)


def existing_file(fname: PathLike) -> Path:
    """Return the path of a file that must exist and be readable."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise FileNotFoundError(f"{fname} is a folder. Give the name of a file in it.")
    if path.is_symlink() and not path.exists():
        raise FileNotFoundError(
            f"{fname} is a link to {path.readlink()}, where there is no file. In a "
            "DataLad data set, fetch it with 'datalad get'."
        )
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {fname}. Check the path.")
    # Otherwise a reader would take the refusal for damage.
    try:
        path.open("rb").close()
    except PermissionError as error:
        raise PermissionError(
            f"{fname} cannot be opened: you have no permission to read it, or it is in "
            "use by another program. Change its permissions, or close it there."
        ) from error
    return path


@contextmanager
def open_hdf5(path: PathLike) -> Iterator["h5py.File"]:
    """Open HDF5 for reading, also where it is locked or cannot be locked.

    HDF5 asks for no lock on a file that Python has opened.
    """
    import h5py

    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file


def write_state(
    fname: PathLike, kind: str, state: Mapping[str, object], overwrite: bool
) -> None:
    """Save arrays, numbers, text, None, and lists and dicts of them.

    Keys become HDF5 names, so users' text belongs in the values.
    """
    import h5io
    import h5py

    # Nobody else knows the scratch file, and many cluster file systems have no locks.
    with atomic_path(fname, overwrite) as path:
        with h5py.File(path, "w", locking=False) as file:
            h5io.write_hdf5(file, state, title=_TITLE)
            file.attrs.update(kind=kind, format_version=FORMAT_VERSION)


def saved_kind(fname: PathLike) -> str | None:
    """Get the class of result in a readable HDF5 file that this package wrote."""
    try:
        with open_hdf5(fname) as file:
            ours = _TITLE in file and "format_version" in file.attrs
            return str(file.attrs["kind"]) if ours else None
    except _SIGNS_OF_DAMAGE:
        return None


def is_own_file(fname: PathLike) -> bool:
    """Tell whether a file is readable HDF5 that this package wrote."""
    return saved_kind(fname) is not None


def read_state(fname: PathLike, kind: str) -> dict[str, Any]:
    """Read what :func:`write_state` saved for a container of this ``kind``."""
    import h5io

    path = existing_file(fname)
    damaged = (
        f"{fname} is not a whole {kind} file from mne-rsa-decode: it is truncated, "
        "damaged or from another program. Copy it again, or save it anew."
    )
    if not is_own_file(path):
        raise ValueError(damaged)
    try:
        with open_hdf5(path) as file:
            version = int(file.attrs["format_version"])
            found = file.attrs["kind"]
            if version <= FORMAT_VERSION and found == kind and _is_plain(file[_TITLE]):
                return h5io.read_hdf5(file, title=_TITLE)
    except _SIGNS_OF_DAMAGE as error:
        raise ValueError(damaged) from error
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{fname} has format version {version}, but this release reads up to "
            f"version {FORMAT_VERSION}. Upgrade mne-rsa-decode."
        )
    if found != kind:
        raise ValueError(
            f"{fname} holds {found}, not {kind}. Open it with read_result."
        )
    raise ValueError(damaged)


def _is_plain(node: "h5py.Group | h5py.Dataset") -> bool:
    title = node.attrs["TITLE"]
    children = node.values() if hasattr(node, "values") else ()
    title = title.decode() if isinstance(title, bytes) else title
    return title in _PLAIN and all(map(_is_plain, children))
