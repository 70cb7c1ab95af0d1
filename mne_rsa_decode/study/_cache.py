"""Knowing whether a subject's finished result still stands."""

import functools
import hashlib
import inspect
import os
import pickle
import re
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

_R = TypeVar("_R")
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
        basis = dict(_surroundings(self.call, set())) | {"": hash_files(paths)}
        try:
            with open(path, "rb") as file:
                if pickle.load(file).items() <= basis.items():
                    return pickle.load(file)
        except Exception:  # absent or damaged, which unpickling reports in any form
            pass
        result = compute()
        # What the function itself changes, such as a log, is none of its settings.
        after = basis | dict(_surroundings(self.call, set()))
        self.folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, True) as scratch, open(scratch, "wb") as file:
            pickle.dump(dict(basis.items() & after.items()), file)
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
    if type(value) in (list, tuple):
        return [_plain(x, seen) for x in value]  # type: ignore[attr-defined]
    return value


def _is_users(value: object) -> bool:
    """Tell a function or module that the user may edit from an installed one."""
    if inspect.ismodule(value):
        name = value.__name__
        file = getattr(value, "__file__", None) or "site-packages"
    elif inspect.isfunction(value):
        name = str(value.__module__)
        file = getattr(inspect.unwrap(value), "__code__", value.__code__).co_filename
    else:
        return False
    installed = name.partition(".")[0] in ("mne_rsa_decode", *sys.stdlib_module_names)
    return not installed and "site-packages" not in file


def _surroundings(value: object, seen: set[int]) -> Iterator[tuple[str, str]]:
    """Sum up the files that a call names, and the variables that its functions read."""
    parts: Iterable[object] = ()
    if isinstance(value, str | os.PathLike):
        if os.path.isfile(value) and os.access(value, os.R_OK):
            yield f"file {value}", hash_files([Path(value)])
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, CodeType):
        parts = value.co_consts
    elif isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
    elif inspect.isfunction(value) and _is_users(value) and id(value) not in seen:
        seen.add(id(value))
        variables = _variables(value)
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, variables]
        for name, variable in variables.items():
            with suppress(*_UNPICKLABLE):  # modules, open files and the like
                yield (
                    f"{value.__qualname__}.{name}",
                    joblib.hash(_plain(variable, set())),
                )
    elif hasattr(value, "get_params") or hasattr(value, "split"):
        # A pickle only names the class of an estimator or splitter, not its code.
        parts = _users_code(value)
        for function in parts:
            yield f"code {function.__qualname__}", joblib.hash(_plain(function, set()))
    for part in parts:
        yield from _surroundings(part, seen)


def _users_code(model: object) -> list[FunctionType]:
    """List the user's functions and methods in an estimator, through any nesting."""
    parts = [model]
    if hasattr(model, "get_params") and not isinstance(model, type):
        parts += model.get_params().values()
    classes = [part if isinstance(part, type) else type(part) for part in parts]
    for cls in classes:
        parts += [method for base in cls.__mro__ for method in vars(base).values()]
    return [part for part in parts if inspect.isfunction(part) and _is_users(part)]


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
