"""Activation patterns of the linear decoders."""

import mne
import numpy as np

from .._engine.engine import whiten as apply_whitener
from .._engine.estimators import for_split, for_trials, seeded
from .._engine.labels import Conditions, Labels
from .._engine.needs import has_linear_outputs
from .._engine.read import read_epochs
from .._engine.samples import SampledSplit, single_trials
from .._engine.whitening import fit_all
from .._engine.wrapped import Wrapped
from .._kernels.classifiers import CLASSIFIERS, LDA, Classifier, Logistic, class_means
from .._kernels.ridge import Ridge
from .._utils.checks import Array, Rng, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import Estimator, Picks, Whiten
from ..results._evoked import start_at
from ..results._record import Record, attach
from ._decoder import Decoder


@verbose
def compute_patterns(
    epochs: mne.BaseEpochs | Array,
    y: Labels = None,
    *,
    estimator: Estimator = "lda",
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    whiten: Whiten = "epoch",
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> list[mne.Evoked]:
    """Compute the activation patterns of a linear decoder (Haufe et al., 2014).

    A decoder's weights also serve to cancel noise, so they do not show where the signal
    is. Its pattern does: the covariance of each channel with the decoder's output.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    estimator : str | scikit-learn estimator
        ``"lda"``, ``"logistic"``, ``"ridge"``, ``"svm"`` for two conditions, or a
        linear estimator with ``coef_``, also at the end of a pipeline, in a search or
        in ``OneVsRestClassifier``. It is fitted at each time, on all trials.
    %(info)s
    %(conditions)s
    groups : None | str | array-like, shape (n_trials,)
        A metadata column or one value per trial, for an estimator's inner search.
    %(picks)s
    %(tmin_tmax)s
    %(whiten)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    patterns : list of Evoked
        One for each condition, named by ``comment``, or one for regression. Each is
        (n_channels, n_times), in the sensors' units: the field that goes with one
        standard deviation of the output for that condition, scaled by how well that
        output follows the labels, so that patterns fade where there is no signal. With
        two conditions they are mirror images.

    See Also
    --------
    decode, permutation_importance

    References
    ----------
    %(Haufe_2014)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> patterns = mrd.compute_patterns(epochs)
    >>> len(patterns)
    2
    >>> figure = patterns[0].plot_topomap(0.15, show=False)
    """
    decoder = Decoder.of(seeded(estimator, check_rng(rng)))
    trials = read_epochs(
        epochs,
        y,
        "compute_patterns",
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        regression=decoder.regression,
        n_jobs=n_jobs,
    )
    trials.require_conditions(2, "a pattern")
    whitening = decoder.whitening(whiten, trials)
    everything = np.arange(len(trials.rows))
    samples = single_trials(trials, everything)
    model = for_trials(decoder.model, trials, 1)
    model = for_split(model, SampledSplit(samples, samples, everything))
    names = ["prediction"] if decoder.regression else trials.conditions

    # What each output should follow, shape (n_outputs, n_trials).
    targets = samples.y[None]
    if not decoder.regression:
        targets = np.eye(len(names))[:, samples.y]
    targets = _standardize(targets)
    patterns = np.empty((len(names), len(trials.cols), len(trials.times)))
    rows = trials.rows[samples.trials, None]
    for t, whitener in enumerate(fit_all(whitening, trials, n_jobs)):
        x = trials.source[rows, trials.cols, trials.span.start + t].astype(float)
        x -= x.mean(axis=0)
        outputs = _standardize(_outputs(model, apply_whitener(x, whitener), samples.y))
        # Each channel's covariance with the output, times that of output and target.
        fit = (outputs * targets).mean(axis=1, keepdims=True)
        patterns[..., t] = fit * outputs @ x / len(x)
    methods = (
        f"Activation patterns (Haufe et al., 2014) of {decoder.model.description} were "
        f"computed at each time from all {trials.describe()}. {whitening.describe()}"
    )
    record = Record("patterns", "Pattern", 0.0, methods)
    info = trials.get_info()
    evokeds = []
    for data, name, count in zip(patterns, names, trials.counts, strict=True):
        evoked = mne.EvokedArray(data, info, trials.times[0], name, int(count))
        evokeds.append(attach(start_at(evoked, trials.times[0]), record))
    return evokeds


def _standardize(x: Array) -> Array:
    spread = x.std(axis=1, keepdims=True)
    return (x - x.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _outputs(model: Classifier, x: Array, y: Array) -> Array:
    """Get the fitted decoder's linear outputs, shape (n_classes, n_trials)."""
    if isinstance(model, LDA):
        means = class_means(x[None], y)[0]
        return (means - means.mean(axis=0)) @ x.T
    if isinstance(model, Ridge | Logistic) or (
        model == CLASSIFIERS["svm"] and y[-1] == 1
    ):
        return model.scores(x[None], y, x[None])[0]
    if isinstance(model, Wrapped):
        fitted = model.fit(x, y)
        if has_linear_outputs(fitted.model):
            if model.regression:
                return fitted.predict(x)
            values = fitted.graded(x, "decision_function")
            return values - values.mean(axis=0)
    raise ValueError(
        f"Patterns need one linear output per condition, which {model.description} "
        "does not have here. Use 'lda', 'logistic', 'ridge', 'svm' with two "
        "conditions, or an estimator such as LogisticRegression."
    )
