"""What ``whiten`` means: a spatial transform for each set of training trials.

A whitener ``w`` is applied as ``x @ w``, or as ``x * w`` if it is a vector.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Protocol

import mne
import numpy as np

from .._kernels import covariance as cv
from .._kernels.svd import svd
from .._utils.checks import Array, check_count, check_memory, check_option
from .._utils.log import logger
from .._utils.names import find_names
from .._utils.parallel import in_task, run_tasks
from .._utils.types import Whiten
from .read import check_finite, moments
from .scatter import noise_covariances
from .trials import Trials

METHODS = ("epoch", "baseline", "timepoint")
# Past this many features (whole-brain sources), the plain options are univariate.
MAX_FULL_FEATURES = 2000
# Multiplications from which a shrunk covariance is summed in single precision.
_SINGLE_FROM = 5e9
# A covariance saved or projected in single precision is not exactly singular.
_GIVEN_TOLERANCE = 1e-8


class Whitening(Protocol):
    """A rule for fitting whiteners."""

    @property
    def per_time(self) -> bool:
        """Whether ``fit`` is to be called for each sample on its own."""

    def fit(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> Array:
        """Fit on each set of trials; returns (n_sets, n_features[, n_outputs])."""

    def describe(self) -> str:
        """Give a sentence for a methods section."""


@dataclass(frozen=True)
class Scaling:
    """No whitening: each channel type gets unit spread, or a lone type its units."""

    keep_units: bool
    per_time = False

    def fit(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> Array:
        if self.keep_units:
            return np.ones((len(sets), len(trials.cols)))
        return cv.type_scales(np.array([trials.spread(s) for s in sets]), trials.types)

    def describe(self) -> str:
        scaled = "; each channel type was scaled to unit standard deviation"
        return f"No noise normalisation was applied{'' if self.keep_units else scaled}."


@dataclass(frozen=True)
class GivenCovariance:
    """Whitening by a covariance that does not come from the trials."""

    cov: Array  # (n_all_features, n_all_features), indexed by Trials.cols
    per_time = False

    def fit(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> Array:
        cov = self.cov[np.ix_(trials.cols, trials.cols)]
        scale = cv.type_scales(np.diag(cov), trials.types)
        root = cv.inverse_sqrt(cov * np.outer(scale, scale), None, _GIVEN_TOLERANCE)
        return np.broadcast_to(scale[:, None] * root, (len(sets), *root.shape))

    def describe(self) -> str:
        return "The data were whitened with a given noise covariance."


@dataclass(frozen=True)
class NoiseModel:
    """Whitening by the trials' own residuals; the settings of NoiseNormalizer."""

    method: str = "epoch"
    covariance: str = "full"
    shrinkage: str | float | None = "auto"
    rank: int | str | None = None

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        check_option("covariance", self.covariance, ("full", "diagonal"))
        fixed = isinstance(self.shrinkage, Real) and 0 <= float(self.shrinkage) <= 1
        if not fixed and self.shrinkage not in ("auto", None):
            raise ValueError(
                f"shrinkage must be 'auto' or from 0 to 1; got {self.shrinkage!r}."
            )
        if self.rank not in (None, "full"):
            check_count("rank (unless None or 'full')", self.rank)
            if self.covariance == "diagonal":
                raise ValueError("A diagonal covariance has no rank. Pass rank=None.")

    @property
    def per_time(self) -> bool:
        return self.method == "timepoint"

    @property
    def is_well_conditioned(self) -> bool:
        """Whether it is one full covariance, shrunk so that rounding does no harm."""
        auto = self.shrinkage == "auto"
        shrunk = auto or float(self.shrinkage or 0) >= cv.MIN_SHRINKAGE
        return shrunk and self.covariance == "full" and not self.per_time

    def noise_times(self, trials: Trials) -> slice:
        """Get the samples that the noise is estimated from."""
        span = trials.baseline if self.method == "baseline" else trials.span
        assert span is not None
        return span

    def sums_in_single(self, trials: Trials) -> bool:
        """Tell whether the covariance is large and shrunk enough for float32."""
        span = self.noise_times(trials)
        work = len(trials.rows) * (span.stop - span.start) * len(trials.cols) ** 2
        return self.is_well_conditioned and work > _SINGLE_FROM

    def estimate(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> tuple[Array, Array]:
        """Get each set's covariance before shrinkage, and the shrinkage for it."""
        span = self.noise_times(trials)
        diagonal = self.covariance == "diagonal"
        auto = self.shrinkage == "auto"
        single = self.sums_in_single(trials)
        cov, dof = noise_covariances(
            trials, sets, span, diagonal=diagonal, single=single, n_jobs=n_jobs
        )
        if not dof.all():
            raise ValueError(
                "Too few trials to estimate the noise: a training set has one trial "
                "per condition. Pass whiten=None or an mne.Covariance, or more trials."
            )
        variance = cov if diagonal else np.diagonal(cov, axis1=1, axis2=2)
        first = trials.source[trials.rows[0], trials.cols, span].astype(float)
        silent = variance <= 1e-26 * (first**2).mean(axis=1)
        if silent.all(axis=1).any() and not self.per_time:
            raise ValueError(
                f"The trials of each condition are identical over the {self.method}, "
                "so there is no noise to normalise. Use other times, or whiten=None."
            )
        if silent.any():  # what is left there is rounding error, not to be amplified
            cov *= ~silent if diagonal else ~silent[:, None] & ~silent[..., None]
        if diagonal or not auto:
            return cov, np.full(len(sets), 1.0 if diagonal else self.shrinkage or 0.0)
        return cov, cv.auto_shrinkage(cov, dof)

    def data_span(self, trials: Trials) -> Array | None:
        """Get a basis of the data's subspace, or None if they have full rank.

        Every trial gives a few samples. No label is used, and the directions left out
        hold no data, so the test trials teach it nothing.
        """
        if self.rank is not None or self.covariance == "diagonal":
            return None
        n_trials = len(trials.rows)
        n_times = len(trials.times)
        # About eight samples for each feature, at times that change with the trial.
        each = min(-(-8 * len(trials.cols) // n_trials), n_times)
        offsets = np.arange(n_trials)[:, None] + np.arange(each) * (n_times // each)
        times = trials.span.start + offsets % n_times
        samples = trials.source[
            trials.rows[:, None, None], trials.cols, times[..., None]
        ]
        return cv.span(samples.reshape(-1, len(trials.cols)).astype(float, copy=False))

    def regularize(
        self, trials: Trials, cov: Array, shrinkage: Array, span: Array | None
    ) -> tuple[Array, Array, Array | None]:
        """Get the type scales, and in them the shrunk covariance and its subspace."""
        scale = cv.type_scales(np.diagonal(cov, axis1=-2, axis2=-1), trials.types)
        # Bring teslas and volts to one size, so that no type passes for a lack of rank.
        cov = cov * scale[..., None] * scale[..., None, :]
        basis = None
        if span is not None:
            basis = np.linalg.qr(scale[..., None] * span).Q
        elif self.rank not in (None, "full"):
            basis = np.linalg.eigh(cov).eigenvectors[..., -int(self.rank or 0) :]
        return scale, cv.shrink(cov, shrinkage), basis

    def fit(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> Array:
        covs, shrinkages = self.estimate(trials, sets, n_jobs)
        if self.covariance == "diagonal":
            return np.sqrt(cv.reciprocal(covs))
        # A shrunk covariance has full rank, so none of its directions is dropped.
        tolerance = 1e-15 if shrinkages.min() >= 1e-6 else cv.RANK_TOLERANCE

        def invert(cov: Array, shrinkage: Array) -> Array:
            scale, shrunk, basis = self.regularize(trials, cov, shrinkage, span)
            return scale[..., None] * cv.inverse_sqrt(shrunk, basis, tolerance)

        (span,) = run_tasks(self.data_span, [(trials,)], n_jobs=1)
        step = 1 if len(trials.cols) > 128 else len(sets)
        tasks = [
            (covs[i : i + step], shrinkages[i : i + step])
            for i in range(0, len(sets), step)
        ]
        return np.concatenate(list(run_tasks(invert, tasks, n_jobs=n_jobs, local=True)))

    def describe(self) -> str:
        where = {
            "epoch": "over the epoch",
            "baseline": "over the baseline",
            "timepoint": "at each time point",
        }[self.method]
        source = f"of the training trials around their condition means {where}"
        if self.covariance == "diagonal":
            return f"Each feature was divided by the standard deviation {source}."
        amount = "an automatic amount" if self.shrinkage == "auto" else self.shrinkage
        shrunk = f", shrunk towards its diagonal by {amount}" if amount else ""
        rank = "" if self.rank in (None, "full") else f", at rank {self.rank}"
        return (
            "Multivariate noise normalisation (Guggenmos et al., 2018) used the "
            f"covariance {source}{shrunk}{rank}."
        )


def make_whitening(
    whiten: Whiten, trials: Trials, *, keep_units: bool = False, patches: bool = False
) -> Whitening:
    """Check ``whiten`` against the data.

    ``keep_units`` is for distances: with ``whiten=None`` a lone channel type is left
    as it is. ``patches`` says that only small patches of the features will be fitted.
    """
    if isinstance(whiten, mne.Covariance):
        return _given(whiten, trials)
    n_features = len(trials.cols)
    if whiten is not None and hasattr(whiten, "_noise_model"):
        model = whiten._noise_model()
    elif isinstance(whiten, str) and whiten in METHODS:
        model = (
            None if (trials.kind, whiten) == ("evoked", "epoch") else NoiseModel(whiten)
        )
        if model is not None and n_features > MAX_FULL_FEATURES and not patches:
            logger.info(
                f"With {n_features} features, noise normalisation is univariate"
            )
            model = replace(model, covariance="diagonal")
    elif whiten is None:
        model = None
    else:
        raise ValueError(
            "whiten must be 'epoch', 'baseline', 'timepoint', a NoiseNormalizer, an "
            f"mne.Covariance or None; got {whiten!r}."
        )
    if model is None:
        return Scaling(keep_units and len(np.unique(trials.types)) == 1)
    if trials.kind == "evoked":
        raise ValueError(
            "Averages have no trial noise to estimate. Pass whiten=None or an "
            "mne.Covariance, or pass Epochs."
        )
    if model.method == "baseline":
        if trials.spectral:
            raise ValueError("A spectrum has no baseline. Use whiten='timepoint'.")
        # A lone sample at time 0 is what is left where no baseline was recorded.
        if trials.baseline is None or len(trials.all_times[trials.baseline]) < 2:
            raise ValueError(
                "whiten='baseline' needs samples up to time 0, and more than one, "
                f"but the data start at {trials.all_times[0]:g} s. Select times with "
                "tmin instead of cropping, or use whiten='epoch'."
            )
        mean, variance = moments(
            trials.source, trials.rows, trials.cols, trials.baseline
        )
        check_finite(trials, mean + variance)
    if model.covariance == "full" and not patches:
        check_memory(
            8 * 24 * n_features**2,
            f"The noise covariances of {n_features} features",
            "Use picks, or whiten=NoiseNormalizer(covariance='diagonal').",
        )
        rank = model.rank
        if rank not in (None, "full") and rank > n_features:
            raise ValueError(
                f"rank={rank} exceeds the {n_features} channels. Lower it."
            )
        if logger.isEnabledFor(logging.INFO) and not in_task():
            span = model.data_span(trials)
            found = n_features if span is None else span.shape[1]
            rank = found if rank in (None, "full") else rank
            logger.info(
                f"Normalising the noise of {n_features} features at rank {rank}"
            )
    return model


def projector(info: mne.Info, names: Sequence[str]) -> Array:
    """Get the matrix (n_names, n_names) of the projectors already applied to data."""
    vectors = [np.zeros(len(names))]
    for proj in info["projs"]:
        for values in proj["data"]["data"] if proj["active"] else ():
            weight = dict(zip(proj["data"]["col_names"], values, strict=True))
            vector = np.array([weight.get(name, 0.0) for name in names], dtype=float)
            # A projector that reaches channels left out here removes nothing exactly.
            inside = np.linalg.norm(vector)
            good = [name not in info["bads"] for name in proj["data"]["col_names"]]
            if inside > (1 - 1e-6) * np.linalg.norm(values[good]) > 0:
                vectors.append(vector / inside)
    # Projectors may overlap: keep an orthonormal basis of what they remove.
    basis, strengths, _ = svd(np.array(vectors).T)
    basis = basis[:, strengths > 1e-2]
    return np.eye(len(names)) - basis @ basis.T


def _given(cov: mne.Covariance, trials: Trials) -> GivenCovariance:
    if trials.kind not in ("epochs", "evoked") or hasattr(trials.inst, "freqs"):
        raise ValueError(
            "An mne.Covariance describes sensor time series, not sources, spectra "
            "or time-frequency data. Use whiten='epoch' or None."
        )
    names = list(trials.names)
    index = find_names(
        names,
        [name for name in cov.ch_names if name not in cov["bads"]],
        "the good channels of the covariance",
        "Mark those channels as bad in the data, or leave them out with picks.",
    )
    good = np.array([name not in cov["bads"] for name in cov.ch_names])
    matrix = np.diag(cov.data) if cov["diag"] else cov.data
    matrix = matrix[np.ix_(good, good)][np.ix_(index, index)]
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        raise ValueError(
            "The covariance has entries that are not finite, or a channel without "
            "variance. Compute it again, or mark that channel as bad."
        )
    project = projector(trials.inst.info, names)
    # Laid out over all features, it also serves any subset of them.
    full = np.zeros((trials.source.shape[1],) * 2)
    full[np.ix_(trials.cols, trials.cols)] = _project(matrix, project, trials.types)
    return GivenCovariance(full)


def _project(cov: Array, project: Array, types: Array) -> Array:
    # Rounding error in the projector must not carry volts over into teslas.
    related = (types[:, None] == types) | (np.abs(project) > 1e-10)
    project = project * related
    return project @ cov @ project.T


def fit_all(
    whitening: Whitening, trials: Trials, n_jobs: int | None
) -> Iterator[Array]:
    """Yield the whitener of all trials for each of their times."""
    sets = [np.arange(len(trials.rows))]
    fixed = None if whitening.per_time else whitening.fit(trials, sets, n_jobs)[0]
    for t in range(trials.span.start, trials.span.stop):
        at = replace(trials, span=slice(t, t + 1))
        yield whitening.fit(at, sets, n_jobs)[0] if fixed is None else fixed
