"""Checks of arguments, with errors that name the cause and the way out."""

import os
from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .machine import memory_limit as _memory_limit

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = int | np.random.Generator | np.random.RandomState | None
PathLike: TypeAlias = str | os.PathLike[str]


def check_option(name: str, value: object, allowed: Collection[object]) -> None:
    """Raise unless ``value`` is one of ``allowed``."""
    if isinstance(value, np.ndarray) or value not in list(allowed):
        options = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")


def check_count(name: str, value: object, minimum: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value}.")
    return int(value)


class _Seeded(np.random.Generator):
    """A generator that remembers the user's seed, for a methods section."""

    user_seed: int


def seed_of(rng: Rng) -> int | None:
    """Get the number that the user gave as ``rng``, before or after ``check_rng``."""
    return int(rng) if isinstance(rng, Integral) else getattr(rng, "user_seed", None)


def check_rng(rng: Rng) -> np.random.Generator:
    """Turn anything MNE accepts as ``rng`` into a generator."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31 - 1, size=4))
    if isinstance(rng, Integral):
        generator = _Seeded(np.random.PCG64(int(rng)))
        generator.user_seed = int(rng)
        return generator
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    raise TypeError(
        f"rng must be None, an int, a Generator or a RandomState; got {rng!r}."
    )


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a job of ``n_bytes`` that the machine cannot hold."""
    limit = _memory_limit()
    if n_bytes > limit:
        raise MemoryLimitError(
            f"{what} would need {_gigabytes(n_bytes)} of memory, but this machine or "
            f"job has {_gigabytes(limit)}. {remedy}"
        )


class MemoryLimitError(MemoryError, ValueError):
    """A job that was refused for its size, before any of it was allocated."""


def _gigabytes(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e9:.2g} GB"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few of ``items`` for a message."""
    quoted = [repr(x.item() if isinstance(x, np.generic) else x) for x in items]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def time_slice(times: Array, tmin: float | None, tmax: float | None) -> slice:
    """Select ``tmin`` to ``tmax``, each rounded to a sample as in MNE's ``crop``."""
    half = (times[1] - times[0]) / 2 if len(times) > 1 else 1e-6
    low = -np.inf if tmin is None else tmin
    high = np.inf if tmax is None else tmax
    inside = np.flatnonzero((times >= low - half) & (times < high + half))
    if low > high or not len(inside):
        raise ValueError(
            f"No samples lie between tmin={tmin} and tmax={tmax}: the data run from "
            f"{times[0]:g} to {times[-1]:g} s. Give times in seconds, tmin first."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)
