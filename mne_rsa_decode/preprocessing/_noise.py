"""Noise normalisation as a step of its own."""

from dataclasses import replace
from typing import Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._engine.engine import whiten as apply_whitener
from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._engine.trials import Trials
from .._engine.whitening import NoiseModel, fit_all, make_whitening
from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.names import find_names
from .._utils.types import Picks, Whiten
from ..results._epochs import make_epochs


@fill_doc
class NoiseNormalizer(TransformerMixin, BaseEstimator):
    """Whiten trials by their noise covariance (Guggenmos et al., 2018, eq. 1).

    Passed as ``whiten``, it only supplies its settings: it is fitted anew on the
    training trials of each split. It is also a transformer for scikit-learn pipelines.

    Parameters
    ----------
    method : str
        Where the residuals around the condition means are taken: over the whole
        ``"epoch"``, over the ``"baseline"`` (that of the epochs, or else times up to
        0), or at each ``"timepoint"`` on its own.
    covariance : str
        ``"full"`` for multivariate or ``"diagonal"`` for univariate normalisation.
    shrinkage : "auto" | float
        How far to shrink the covariance towards its diagonal, from 0 to 1.
        See :ref:`noise-normalisation`.
    rank : None | "full" | int
        ``None`` works in the subspace that the data span and ``"full"`` in that of all
        channels. A number keeps that many principal components of the noise.

    Attributes
    ----------
    whitener_ : ndarray, shape ([n_times, ]n_channels, n_channels)
        Whitened data are ``whitener_ @ data``. There is one for each time if
        ``method="timepoint"``.
    rank_ : int
        The rank of the whitened data.
    ch_names_ : list of str | None
        The channels, if it was fitted on Epochs.

    See Also
    --------
    normalize_noise, compute_noise_covariance, decode

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    Scale each channel by its noise in the baseline, anew in each training set.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> univariate = mrd.NoiseNormalizer("baseline", covariance="diagonal")
    >>> scores = mrd.decode(epochs, estimator="weird", whiten=univariate)
    """

    def __init__(
        self,
        method: str = "epoch",
        *,
        covariance: str = "full",
        shrinkage: str | float = "auto",
        rank: int | str | None = None,
    ) -> None:
        self.method = method
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.rank = rank

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _noise_model(self) -> NoiseModel:
        """Give the settings to an analysis that has this as ``whiten``."""
        cls = type(self)
        if (cls.fit, cls.transform) != (NoiseNormalizer.fit, NoiseNormalizer.transform):
            warn(
                f"As whiten, the subclass {cls.__name__} gives only its settings. To "
                "run its own methods, put it in a pipeline as estimator, with "
                "whiten=None."
            )
        return NoiseModel(self.method, self.covariance, self.shrinkage, self.rank)

    def fit(self, X: "mne.BaseEpochs | ArrayLike", y: Labels = None) -> Self:
        """Estimate the noise.

        Parameters
        ----------
        X : Epochs | array-like, shape (n_trials, n_channels[, n_times])
            The training trials. Of Epochs, the good data channels are used.
        y : None | str | array-like, shape (n_trials,)
            The conditions. The default is the event names of Epochs, and one condition
            for an array.

        Returns
        -------
        self : NoiseNormalizer
            The fitted transformer.
        """
        model = NoiseModel(self.method, self.covariance, self.shrinkage, self.rank)
        X = _joined(X)
        if isinstance(X, mne.BaseEpochs):
            trials = read_epochs(X, y, "NoiseNormalizer")
            self.ch_names_: list[str] | None = list(trials.names)
            self.n_features_in_ = len(trials.cols)
            cols = np.arange(len(trials.cols))
        elif self.method == "baseline":
            raise ValueError(
                "An array has no times, and so no baseline. Fit on Epochs, or on "
                "the baseline's samples with method='epoch'."
            )
        else:
            data = validate_data(
                self, X, allow_nd=True, dtype=float, ensure_min_samples=2
            )
            trials = _array_trials(data, y)
            self.ch_names_ = None
            cols = trials.cols
        settings = NoiseNormalizer(**vars(model))
        fitted = fit_all(make_whitening(settings, trials), trials, None)
        each = list(fitted) if model.per_time else [next(fitted)]
        # A flat channel was left out of the fit, and gets a row and column of zeros.
        whiteners = np.zeros((len(each), self.n_features_in_, self.n_features_in_))
        whiteners[:, cols[:, None], cols] = [
            np.diag(w) if w.ndim == 1 else w.T for w in each
        ]
        self.whitener_ = whiteners if model.per_time else whiteners[0]
        # Teslas beside volts would pass for a lack of rank.
        balanced = whiteners[-1] * reciprocal(abs(whiteners[-1]).max(axis=0))
        self.rank_ = int(np.linalg.matrix_rank(balanced, rtol=1e-10))
        return self

    def transform(self, X: "mne.BaseEpochs | ArrayLike") -> Array:
        """Whiten trials.

        Parameters
        ----------
        X : Epochs | array-like, shape (n_trials, n_channels[, n_times])
            The trials. The channels of Epochs are matched by name.

        Returns
        -------
        whitened : ndarray, shape (n_trials, n_channels[, n_times])
            The data, in standard deviations of the noise.
        """
        check_is_fitted(self)
        X = _joined(X)
        if isinstance(X, mne.BaseEpochs):
            names = X.ch_names if self.ch_names_ is None else self.ch_names_
            picks = find_names(
                names, X.ch_names, "the epochs", "Fit on these channels."
            )
            X = (X if X.preload else X.copy()).get_data(picks=picks)
        data = validate_data(self, X, allow_nd=True, dtype=float, reset=False)
        trials = np.atleast_3d(data)
        if self.whitener_.ndim == 2:
            return data @ self.whitener_.T if data.ndim == 2 else self.whitener_ @ data
        if trials.shape[2] != len(self.whitener_):
            raise ValueError(
                f"It was fitted at {len(self.whitener_)} time points, but X has "
                f"{trials.shape[2]}. Crop both alike, or use method='epoch'."
            )
        return (self.whitener_ @ trials.T).T.reshape(data.shape)


def _joined(X: "mne.BaseEpochs | ArrayLike") -> "mne.BaseEpochs | ArrayLike":
    """Join the list of single epochs that scikit-learn's splitting makes of Epochs."""
    if not (isinstance(X, list) and X and isinstance(X[0], mne.BaseEpochs)):
        return X
    first = X[0]
    if any(part.ch_names != first.ch_names for part in X):
        raise ValueError(
            "The Epochs in X have different channels. Use mne.equalize_channels."
        )
    data = [part.copy().get_data(verbose="error") for part in X]
    if not all(map(len, data)):
        raise ValueError(
            "Some Epochs were dropped on loading, so the labels no longer fit. Call "
            "epochs.drop_bad() first, and take the labels from what is left."
        )
    codes = np.concatenate([part.events[:, 2] for part in X])
    events = np.c_[np.arange(len(codes)), 0 * codes, codes]
    joined = mne.EpochsArray(
        np.concatenate(data),
        first.info,
        events,
        first.tmin,
        proj=False,
        verbose="error",
    )
    joined.baseline = first.baseline
    return joined


def _array_trials(data: Array, y: Labels) -> Trials:
    """Read an array; channels share a unit unless their sizes say that they cannot."""
    info = mne.create_info(data.shape[1], 1.0, "eeg")
    epochs = mne.EpochsArray(np.atleast_3d(data), info, verbose=False)
    trials = read_epochs(epochs, y, "NoiseNormalizer")
    spread = trials.spread()
    if spread.max() > 1e8 * spread.min():
        trials = replace(trials, types=np.arange(len(spread)))
    return trials


@verbose
def normalize_noise(
    epochs: mne.BaseEpochs | Array,
    y: Labels = None,
    *,
    whiten: Whiten = "epoch",
    info: mne.Info | None = None,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Whiten epochs by the noise of all their trials.

    .. warning:: Do not decode or cross-validate the result. The whitener has then seen
       the test trials and their labels, which lifts pure noise above chance. Pass
       ``whiten`` to the analysis instead; it is then fitted within each split.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    whiten : str | NoiseNormalizer | Covariance | None
        The noise estimate, as in :func:`decode`.
    %(info)s
    %(conditions)s
    %(picks)s
    %(tmin_tmax)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    epochs : EpochsArray
        The chosen trials, channels and times, in standard deviations of the noise.
        They keep the events, annotations and Info of ``epochs``, apart from projectors
        that do not hold for the whitened data.

    See Also
    --------
    NoiseNormalizer, compute_noise_covariance

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> whitened = mrd.normalize_noise(epochs)
    >>> print(0.5 < whitened.get_data().std() < 1.5)
    True
    """
    trials = read_epochs(
        epochs,
        y,
        "normalize_noise",
        info=info,
        conditions=conditions,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    whitening = make_whitening(whiten, trials, keep_units=True)
    data = trials.get_data()
    for t, w in enumerate(fit_all(whitening, trials, n_jobs)):
        if whitening.per_time:
            data[..., t] = apply_whitener(data[..., t], w)
        else:
            for trial in data:
                trial[:] = apply_whitener(trial.T, w).T
            break
    result = make_epochs(data, _whitened_info(trials, data), trials.times, trials)
    if not whitening.per_time:  # one matrix for all times keeps a mean of zero
        result.baseline = trials.inst.baseline
    return result


def _whitened_info(trials: Trials, data: Array) -> mne.Info:
    """Keep the applied projectors that would leave the whitened data as they are.

    MNE applies every projector anew when it reads epochs from a file. One that has not
    been applied points at an artefact in the sensors' units, and so misses it now.
    """
    info = trials.get_info().copy()
    sample = data[:: -(-len(data) // 16)]  # (n_some_trials, n_channels, n_times)
    kept = []
    for proj in info["projs"]:
        weights = np.zeros((proj["data"]["nrow"], info["nchan"]))
        for name, column in zip(
            proj["data"]["col_names"], proj["data"]["data"].T, strict=True
        ):
            if name in info["ch_names"] and name not in info["bads"]:
                weights[:, info["ch_names"].index(name)] = column
        left = np.std(weights @ sample)
        if proj["active"] and left <= 1e-5 * np.linalg.norm(weights) * sample.std():
            kept.append(proj)
        else:
            logger.info(f"The projector {proj['desc']!r} does not suit whitened data")
    return mne.Info(info, projs=kept)


@verbose
def compute_noise_covariance(
    epochs: mne.BaseEpochs | Array,
    y: Labels = None,
    *,
    whiten: Whiten = "epoch",
    info: mne.Info | None = None,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Covariance:
    """Estimate the covariance of single trials around their condition means.

    .. warning:: As ``whiten`` for a cross-validated analysis of the *same* trials, this
       lifts pure noise above chance. Use it for other trials, for averages, or for
       source localisation.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    whiten : str | NoiseNormalizer
        ``"epoch"``, ``"baseline"``, or a :class:`NoiseNormalizer` with one of those
        methods.
    %(info)s
    %(conditions)s
    %(picks)s
    %(tmin_tmax)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    cov : Covariance
        Shape (n_channels, n_channels), in the sensors' units squared: shrunk, and with
        the rank of the data.

    See Also
    --------
    NoiseNormalizer, normalize_noise

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    Averages have no trial noise of their own, so whiten them by that of the trials.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(4, rng=0)
    >>> cov = mrd.compute_noise_covariance(epochs)
    >>> cov.data.shape
    (64, 64)
    >>> rdms = mrd.compute_rdms(epochs.average(by_event_type=True), whiten=cov)
    """
    trials = read_epochs(
        epochs,
        y,
        "compute_noise_covariance",
        info=info,
        conditions=conditions,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    model = make_whitening(whiten, trials)
    if not isinstance(model, NoiseModel) or model.per_time:
        raise ValueError(
            "whiten must estimate one covariance here: use 'epoch' or 'baseline', with "
            "tmin and tmax for a single time."
        )
    cov, shrinkage = model.estimate(trials, [np.arange(len(trials.rows))], n_jobs)
    if model.covariance == "diagonal":
        matrix = cov[0]
    else:
        # Shrinkage fills in the directions that hold no data: take them out again.
        span = model.data_span(trials)
        scale, matrix, basis = model.regularize(trials, cov[0], shrinkage[0], span)
        if basis is not None:
            matrix = basis @ (basis.T @ matrix @ basis) @ basis.T
        matrix = (matrix + matrix.T) / 2 * reciprocal(np.outer(scale, scale))
    times = model.noise_times(trials)
    n_free = (len(trials.rows) - len(trials.conditions)) * len(trials.all_times[times])
    projs = [proj for proj in trials.get_info()["projs"] if proj["active"]]
    return mne.Covariance(matrix, list(trials.names), [], projs, n_free)
