"""Logging and warnings through MNE, so that its settings govern both."""

import functools
import logging
import threading
import weakref
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, nullcontext
from typing import ParamSpec, TypeAlias, TypeVar

import mne
from mne.utils import logger

from .docs import fill_doc

__all__ = ["Verbose", "close_on_error", "logger", "quiet", "verbose", "warn"]

Verbose: TypeAlias = bool | str | int | None
_P = ParamSpec("_P")
_R = TypeVar("_R")


class _Call(threading.local):
    """The generators that the innermost public call of this thread has started."""

    generators: list[weakref.ref[Generator[object, None, None]]] | None = None


_call = _Call()


def close_on_error(generator: Generator[_R, None, None]) -> Generator[_R, None, None]:
    """Have a generator closed if the public call that is running fails.

    A console keeps the last traceback, and with it a half-read generator, whose
    workers, progress bar and BLAS limit would otherwise stay.
    """
    if _call.generators is not None:
        _call.generators.append(weakref.ref(generator))
    return generator


def verbose(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Apply a public function's keyword ``verbose``, and fill in its docstring."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        level = kwargs.get("verbose")
        outer = _call.generators
        _call.generators = []
        try:
            with nullcontext() if level is None else mne.use_log_level(level):
                return function(*args, **kwargs)
        except BaseException:
            for reference in reversed(_call.generators):
                if (generator := reference()) is not None:
                    generator.close()
            raise
        finally:
            _call.generators = outer

    return fill_doc(wrapper)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Raise a warning that points at the user's line."""
    mne.utils.warn(
        message,
        category,
        module="mne_rsa_decode",
        ignore_namespaces=("mne", "mne_rsa_decode"),
    )


def quiet() -> AbstractContextManager[object]:
    """Silence the repeats of an analysis that has given its messages and warnings."""
    if logger.isEnabledFor(logging.WARNING):
        return mne.use_log_level("error")
    return nullcontext()  # so threads under a quiet caller leave the level alone
