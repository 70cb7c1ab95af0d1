"""Choosing and naming components, and keeping the sensors that they lie on."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import mne
import numpy as np

from .._utils.checks import Array

Chosen: TypeAlias = int | Sequence[int] | Array | None


def choose(
    components: int | Sequence[int] | Array, n: int, what: str = "components"
) -> Array:
    """Check numbers of components, counted from 0."""
    chosen = np.atleast_1d(components)
    valid = chosen.ndim == 1 and chosen.dtype.kind in "iu"
    if not chosen.size:
        raise ValueError(f"{what} is empty. Choose at least one component.")
    if not valid or chosen.min() < -n or chosen.max() >= n:
        raise ValueError(
            f"{what} must be whole numbers from 0 to {n - 1}; got {components!r}. For "
            "a mask, pass np.flatnonzero(mask)."
        )
    chosen = chosen.astype(np.intp) % n
    if len(np.unique(chosen)) < len(chosen):
        raise ValueError(f"{what} names a component twice: {components!r}.")
    return chosen


def component_names(numbers: Iterable[int]) -> list[str]:
    """Name components as ICA does."""
    return [f"ReDisCA{number:03d}" for number in numbers]


def with_rate(info: mne.Info, sfreq: float) -> mne.Info:
    """Copy an Info with its projectors, for columns that are not its samples."""
    changed = dict(sfreq=float(sfreq), highpass=0.0, lowpass=sfreq / 2)
    return mne.Info(**{key: info[key] for key in info} | changed).copy()


def info_to_text(info: mne.Info) -> str:
    """Write an Info for a file."""
    return json.dumps(info.to_json_dict())


def info_from_text(text: str) -> mne.Info:
    """Undo ``info_to_text``."""
    return mne.Info.from_json_dict(json.loads(text))


def pick_covariance(
    cov: mne.Covariance | None, names: list[str]
) -> mne.Covariance | None:
    """Copy these channels' part of a covariance, if there is one."""
    if cov is None:
        return None
    rows = [cov.ch_names.index(name) for name in names]
    data = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    return mne.Covariance(data, list(names), [], [], cov["nfree"])


def covariance_state(cov: mne.Covariance | None) -> dict[str, Any] | None:
    """Write the result of ``pick_covariance`` for a file."""
    return None if cov is None else dict(data=cov.data, nfree=int(cov["nfree"]))


def covariance_from_state(
    state: dict[str, Any] | None, names: list[str]
) -> mne.Covariance | None:
    """Undo ``covariance_state``."""
    if state is None:
        return None
    return mne.Covariance(state["data"], list(names), [], [], state["nfree"])
