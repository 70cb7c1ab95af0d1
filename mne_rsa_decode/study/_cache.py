"""Knowing whether a subject's finished result still stands."""

import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType
from typing import TypeVar

import joblib
import mne

from .. import __version__
from .._utils.files import atomic_path
from ._files import split_parts

_R = TypeVar("_R")
_UNPICKLABLE = (pickle.PicklingError, TypeError, AttributeError)


def hash_files(paths: Sequence[Path]) -> str:
    """Sum up the content of files, and of those in which a large FIF file continues."""
    digest = hashlib.sha256()
    for path in paths:
        for part in split_parts(path):
            with open(part, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@dataclass(frozen=True)
class Cache:
    """A folder with one file for each subject and call."""

    folder: Path
    call: list[object]  # the function and its arguments
    key: str  # sums up these and the versions

    @classmethod
    def of(
        cls,
        folder: Path,
        func: Callable[..., object],
        args: Sequence[object],
        kwargs: Mapping[str, object],
    ) -> "Cache":
        call = [func, args, kwargs]
        try:
            key = joblib.hash(_plain([call, __version__, mne.__version__], set()))
            return cls(folder, call, key)
        except _UNPICKLABLE as error:
            raise TypeError(
                f"cache= must be able to compare the arguments with those of later "
                f"calls, but one cannot be pickled ({error}). Pass plain values."
            ) from error

    def fetch(
        self,
        subject: str,
        paths: Sequence[Path],
        compute: Callable[[], _R],
    ) -> _R:
        """Get the stored result if what it rests on is unchanged, else a new one."""
        path = self.folder / f"{subject}-{self.key}.pkl"
        basis = set(_surroundings(self.call, set()))
        data = {("", hash_files(paths))}
        try:
            with open(path, "rb") as file:
                if pickle.load(file) <= basis | data:
                    return pickle.load(file)
        except Exception:  # absent or damaged, which unpickling reports in any form
            pass
        result = compute()
        # What the function itself changes, such as a log, is none of its settings.
        basis &= set(_surroundings(self.call, set()))
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, True) as scratch, open(scratch, "wb") as file:
            pickle.dump(basis | data, file)
            pickle.dump(result, file)
        return result


def _plain(value: object, seen: set[int]) -> object:
    """Replace functions by their code, for hashing."""
    if isinstance(value, functools.partial):
        return _plain([value.func, value.args, value.keywords], seen)
    if inspect.isfunction(value):
        if not _is_users(value) or id(value) in seen:
            return value.__module__, value.__qualname__
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
        return _plain(parts, seen | {id(value)})
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts, seen)
    if type(value) is dict:
        return {key: _plain(x, seen) for key, x in value.items()}
    if isinstance(value, frozenset):  # its order differs between processes
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return [_plain(x, seen) for x in value]
    return value


def _is_users(value: object) -> bool:
    """Tell a function, class or module that the user may edit from an installed one."""
    if inspect.ismodule(value):
        name = value.__name__
        file = getattr(value, "__file__", None) or "site-packages"
    elif inspect.isfunction(value):
        name = str(value.__module__)
        file = getattr(inspect.unwrap(value), "__code__", value.__code__).co_filename
    elif inspect.isclass(value):
        name = str(value.__module__)
        # In a worker, the script's classes belong to the worker's own __main__.
        module = None if name == "__main__" else sys.modules.get(name)
        file = getattr(module, "__file__", None) or ""
    else:
        return False
    installed = name.partition(".")[0] in ("mne_rsa_decode", *sys.stdlib_module_names)
    return not installed and "site-packages" not in file


def _surroundings(value: object, seen: set[int]) -> Iterator[tuple[str, str]]:
    """Sum up the files that a call names, and what its functions and classes read."""
    parts: Iterable[object] = ()
    named: Mapping[str, object] = {}
    if isinstance(value, str | os.PathLike):
        if os.path.isfile(value) and os.access(value, os.R_OK):
            yield f"file {value}", hash_files([Path(value)])
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, CodeType):
        parts = value.co_consts
    elif isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
    elif inspect.ismethod(value):
        parts = [value.__self__]
    elif id(value) not in seen:
        seen.add(id(value))
        named = _members(value)
        if inspect.isfunction(value) and _is_users(value):
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
    # One by one, so that each counts even if another changes or cannot be pickled.
    for name, member in named.items():
        owner = getattr(value, "__qualname__", type(value).__qualname__)
        with suppress(*_UNPICKLABLE):  # modules, open files and the like
            yield f"{owner}.{name}", joblib.hash(_plain(member, set()))
    for part in (*parts, *named.values()):
        yield from _surroundings(part, seen)


def _members(value: object) -> dict[str, object]:
    """Name what a function, class or object depends on, which a pickle may not hold."""
    if inspect.isfunction(value):
        return _variables(value) if _is_users(value) else {}
    if inspect.isclass(value):
        members: dict[str, object] = {}
        for cls in filter(_is_users, reversed(value.__mro__)):
            for name, member in vars(cls).items():
                # The function in a static method, a class method or a property.
                member = getattr(member, "__func__", getattr(member, "fget", member))
                if inspect.isfunction(member) or not name.startswith("__"):
                    members[name] = member
        return members | {"": sorted(members)} if members else {}
    own = {"__class__": type(value)} if _is_users(type(value)) else {}
    if hasattr(type(value), "get_params"):
        return own | value.get_params(deep=False)  # type: ignore[attr-defined]
    return own | getattr(value, "__dict__", {}) if own else {}


def _variables(func: FunctionType) -> dict[str, object]:
    """Get the outer variables of a function, also those such as ``config.TMAX``."""
    names = _names(func.__code__)
    used = {x: func.__globals__[x] for x in names if x in func.__globals__}
    used |= inspect.getclosurevars(func).nonlocals
    for key, module in list(used.items()):
        if inspect.ismodule(module) and _is_users(module):
            own = vars(module)
            used |= {f"{key}.{x}": own[x] for x in names if x in own}
    return used


def _names(code: CodeType) -> list[str]:
    inner = [x for x in code.co_consts if isinstance(x, CodeType)]
    return [*code.co_names, *(name for x in inner for name in _names(x))]
