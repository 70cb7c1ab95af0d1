"""Knowing whether a subject's finished result still stands."""

import functools
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import CodeType

import joblib
import mne

from .. import __version__
from .._utils.files import atomic_path

_UNPICKLABLE = (pickle.PicklingError, TypeError, AttributeError)


def hash_files(paths: Sequence[Path]) -> str:
    """Sum up the content of files, and of those in which a large FIF file continues."""
    digest = hashlib.sha256()
    for path in paths:
        further = re.sub(r"split-0*1", "split-*", path.name)
        parts = {
            path,
            *path.parent.glob(further),
            *path.parent.glob(f"{path.stem}-*.fif"),
        }
        for part in sorted(parts):
            with open(part, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@dataclass(frozen=True)
class Cache:
    """A folder with one file for each subject and call."""

    folder: Path
    call: str  # sums up the function, its arguments and the versions

    @classmethod
    def of(
        cls,
        folder: Path,
        func: Callable[..., object],
        args: Sequence[object],
        kwargs: Mapping[str, object],
    ) -> "Cache":
        try:
            call = _plain([func, args, kwargs, __version__, mne.__version__], set())
            return cls(folder, joblib.hash(call))
        except _UNPICKLABLE as error:
            raise TypeError(
                f"cache= must be able to compare the arguments with those of later "
                f"calls, but one cannot be pickled ({error}). Pass plain values."
            ) from error

    def fetch(
        self,
        subject: str,
        paths: Sequence[Path],
        func: Callable[..., object],
        compute: Callable[[], object],
    ) -> object:
        """Get the stored result if what it rests on is unchanged, else a new one."""
        path = self.folder / f"{subject}-{self.call}.pkl"
        basis = _variables(func) | {"": hash_files(paths)}
        try:
            with open(path, "rb") as file:
                if pickle.load(file).items() <= basis.items():
                    return pickle.load(file)
        except Exception:  # absent or damaged, which unpickling reports in any form
            pass
        result = compute()
        # What the function itself changes, such as a log, is none of its settings.
        after = basis | _variables(func)
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, True) as scratch, open(scratch, "wb") as file:
            pickle.dump(dict(basis.items() & after.items()), file)
            pickle.dump(result, file)
        return result


def _plain(value: object, seen: set[int]) -> object:
    """Replace functions by their code, and files by their content, for hashing."""
    if isinstance(value, functools.partial):
        return _plain([value.func, value.args, value.keywords], seen)
    if inspect.isfunction(value):
        if not _is_users(value) or id(value) in seen:
            return value.__module__, value.__qualname__
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        return _plain(parts, seen | {id(value)})
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts, seen)
    if isinstance(value, Path) and value.is_file():
        return hash_files([value])
    if type(value) is dict:
        return {key: _plain(x, seen) for key, x in value.items()}
    if isinstance(value, frozenset):  # its order differs between processes
        return sorted(map(repr, value))
    if type(value) in (list, tuple):
        return [_plain(x, seen) for x in value]  # type: ignore[attr-defined]
    return value


def _is_users(func: Callable[..., object]) -> bool:
    file = inspect.unwrap(func).__code__.co_filename
    ours = str(func.__module__).startswith("mne_rsa_decode.")
    return not ours and "site-packages" not in file


def _variables(func: object, seen: set[int] | None = None) -> dict[str, str]:
    """Sum up the outer variables of a user's function, and of those that it calls."""
    seen = set() if seen is None else seen
    func = func.func if isinstance(func, functools.partial) else func
    if not inspect.isfunction(func) or not _is_users(func) or id(func) in seen:
        return {}
    seen.add(id(func))
    used = {
        x: func.__globals__[x] for x in _names(func.__code__) if x in func.__globals__
    }
    sums = {}
    for name, value in (used | dict(inspect.getclosurevars(func).nonlocals)).items():
        sums |= _variables(value, seen)
        try:
            sums[f"{func.__qualname__}.{name}"] = joblib.hash(_plain(value, set()))
        except _UNPICKLABLE:  # modules, open files and the like
            continue
    return sums


def _names(code: CodeType) -> list[str]:
    inner = [x for x in code.co_consts if isinstance(x, CodeType)]
    return [*code.co_names, *(name for x in inner for name in _names(x))]
