"""The state of a fitted ReDisCA, which its groups of methods share."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import mne
import numpy as np

from .._utils.checks import Array
from ..results._rdms import RDMs
from ..results._record import Record
from ..stats._inference import Inference
from ._eigenproblem import Plan
from ._training import Training

Chosen: TypeAlias = int | Sequence[int] | Array | None


class Fitted:
    """The attributes that :meth:`ReDisCA.fit` sets."""

    filters_: Array
    patterns_: Array
    eigenvalues_: Array
    n_components_: int
    model_: RDMs
    p_values_: Array | None
    intervals_: Inference | None
    info: Any
    noise_cov: Any
    _plan: Plan
    _training: Training
    _methods: dict[str, str]  # of the fit, and of each test that was run

    @property
    def ch_names(self) -> list[str]:
        """The channels of the filters and patterns."""
        self._require_fit()
        return list(self._training.ch_names)

    @property
    def _record(self) -> Record:
        self._require_fit()
        methods = " ".join(self._methods.values())
        return Record("redisca", "Eigenvalue", None, methods)

    def _require_fit(self) -> None:
        if not hasattr(self, "filters_"):
            raise RuntimeError(
                "This ReDisCA is not fitted. Call fit(inst, model) first."
            )

    def _choose(self, components: Chosen, most: int | None = None) -> Array:
        """Get component numbers; by default the first ``most``, or all."""
        self._require_fit()
        if components is None:
            return np.arange(self.n_components_)[:most]
        return choose(components, self.n_components_)


def choose(components: Any, n: int, what: str = "components") -> Array:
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


def component_names(numbers: Any) -> list[str]:
    """Name components as ICA does."""
    return [f"ReDisCA{number:03d}" for number in numbers]


def with_rate(info: Any, sfreq: float) -> Any:
    """Copy an Info with its projectors, for columns that are not its samples."""
    changed = dict(sfreq=float(sfreq), highpass=0.0, lowpass=sfreq / 2)
    return mne.Info(**{key: info[key] for key in info} | changed).copy()


def info_to_text(info: Any) -> str:
    """Write an Info for a file."""
    return json.dumps(info.to_json_dict())


def info_from_text(text: str) -> Any:
    """Undo ``info_to_text``."""
    return mne.Info.from_json_dict(json.loads(text))


def pick_covariance(cov: Any, names: list[str]) -> Any:
    """Copy these channels' part of a covariance, if there is one."""
    if cov is None:
        return None
    rows = [cov.ch_names.index(name) for name in names]
    data = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    return mne.Covariance(data, list(names), [], [], cov["nfree"])


def covariance_state(cov: Any) -> dict[str, Any] | None:
    """Write the result of ``pick_covariance`` for a file."""
    return None if cov is None else dict(data=cov.data, nfree=int(cov["nfree"]))


def covariance_from_state(state: dict[str, Any] | None, names: list[str]) -> Any:
    """Undo ``covariance_state``."""
    if state is None:
        return None
    return mne.Covariance(state["data"], list(names), [], [], state["nfree"])
