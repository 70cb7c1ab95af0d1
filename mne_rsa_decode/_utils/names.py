"""Condition names: how labels become names, their order, and matching by name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from .checks import Array, listing


def as_name(label: object) -> str:
    """Write a label as a name, so that 2, 2.0 and "2" are one condition."""
    label = as_scalar(label)
    if isinstance(label, bytes):
        try:
            return label.decode()
        except UnicodeDecodeError:  # from older software
            return label.decode("latin-1")
    if isinstance(label, float | np.floating):
        number = _as_typed(float(label))
        return str(int(number)) if number.is_integer() else str(number)
    return str(label)


def as_scalar(label: object) -> object:
    """Take a label out of the array of one item in which MATLAB's cells hold it."""
    while isinstance(label, np.ndarray) and label.size == 1:
        label = label.item()
    return label


def _as_typed(number: float) -> float:
    """Recover a short decimal, such as 0.1, from what storage has made of it."""
    if number.is_integer() or not abs(number) < 1e6:
        return number
    short = float(f"{number:.6g}")
    # Arithmetic spoils the last digit, as in 0.1 + 0.2.
    summed = abs(number - short) <= 1e-15 * abs(number)
    # Single precision spoils the eighth, and a FIF file then keeps ten decimals.
    single = float(np.float32(short))
    stored = abs(number - single) <= min(5.1e-11, 1e-7 * abs(number))
    return short if summed or stored else number


def as_names(labels: Iterable[object], what: str) -> list[str]:
    """Write labels as names, which must all differ."""
    names = [as_name(x) for x in ([labels] if isinstance(labels, str) else labels)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{what} must be unique, but these occur more than once: "
            f"{listing(repeated)}. Give each its own name."
        )
    return names


def is_missing(label: object) -> bool:
    """Tell whether a label is None, NaN or one of pandas' missing values."""
    label = as_scalar(label)
    if isinstance(label, Real):
        return bool(np.isnan(float(label)))
    return label is None or type(label).__name__ in ("NAType", "NaTType")


def natural_sort(names: Iterable[str]) -> list[str]:
    """Sort numbers by value, and text so that "s2" comes before "s10"."""

    def key(name: str) -> tuple[object, ...]:
        if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", name):
            return (0, float(name), name)
        parts = re.split(r"(\d+)", name)
        return (1, [int(p) if i % 2 else p for i, p in enumerate(parts)], name)

    return sorted(names, key=key)


def find_names(
    wanted: Sequence[str], present: Sequence[str], where: str, remedy: str
) -> Array:
    """Find each of ``wanted`` in ``present``; the error lists what ``where`` lacks."""
    index = {name: i for i, name in enumerate(present)}
    missing = [name for name in wanted if name not in index]
    if missing:
        raise ValueError(
            f"Missing from {where}: {listing(missing)}. It has {listing(present)}. "
            f"{remedy}"
        )
    return np.array([index[name] for name in wanted], dtype=np.intp)
