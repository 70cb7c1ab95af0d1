"""Activation patterns of the linear decoders."""

from typing import Any

import mne
import numpy as np

from .._engine.engine import whiten as apply_whitener
from .._engine.estimators import Ridge, Wrapped
from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._engine.samples import single_trials
from .._engine.whitening import fit_all
from .._kernels.classifiers import LDA, SVM, Logistic, class_means
from .._utils.checks import Array
from .._utils.log import Verbose, verbose
from ..results._evoked import start_at
from ..results._record import Record, attach
from ._decoder import Decoder


@verbose
def compute_patterns(
    epochs: mne.BaseEpochs,
    y: Labels = None,
    *,
    estimator: Any = "lda",
    conditions: Conditions = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    whiten: Any = "epoch",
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
        linear estimator with ``coef_``. It is fitted at each time, on all trials.
    %(conditions)s
    %(picks)s
    %(tmin_tmax)s
    %(whiten)s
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
    """
    decoder = Decoder.of(estimator)
    trials = read_epochs(
        epochs,
        y,
        "compute_patterns",
        conditions=conditions,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        regression=decoder.regression,
        n_jobs=n_jobs,
    )
    trials.require_conditions(2, "a pattern")
    whitening = decoder.whitening(whiten, trials)
    samples = single_trials(trials, np.arange(len(trials.rows)))
    names = ["prediction"] if decoder.regression else trials.conditions
    targets = (
        samples.y[None] if decoder.regression else np.eye(len(names))[:, samples.y]
    )
    targets = _standardize(targets)
    patterns = np.empty((len(names), len(trials.cols), len(trials.times)))
    rows = trials.rows[samples.trials, None]
    for t, whitener in enumerate(fit_all(whitening, trials, n_jobs)):
        x = trials.source[rows, trials.cols, trials.span.start + t].astype(float)
        x -= x.mean(axis=0)
        outputs = _standardize(
            _outputs(decoder, apply_whitener(x, whitener), samples.y)
        )
        fit = (outputs * targets).mean(axis=1, keepdims=True)
        patterns[..., t] = fit * outputs @ x / len(x)
    methods = (
        f"Activation patterns (Haufe et al., 2014) of {decoder.model.description} were "
        f"computed at each time from all {trials.describe()}. {whitening.describe()}"
    )
    record, info = (
        Record("patterns", "Pattern", 0.0, methods),
        trials.get_info(),
    )
    return [
        attach(
            start_at(
                mne.EvokedArray(data, info, trials.times[0], name, int(count)),
                trials.times[0],
            ),
            record,
        )
        for data, name, count in zip(patterns, names, trials.counts, strict=True)
    ]


def _standardize(x: Array) -> Array:
    spread = x.std(axis=1, keepdims=True)
    return (x - x.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)


def _outputs(decoder: Decoder, x: Array, y: Array) -> Array:
    """Get the fitted decoder's linear outputs, shape (n_classes, n_trials)."""
    model = decoder.model
    if isinstance(model, LDA):
        means = class_means(x[None], y)[0]
        return (means - means.mean(axis=0)) @ x.T
    if isinstance(model, Ridge | Logistic) or (isinstance(model, SVM) and y[-1] == 1):
        return model.scores(x[None], y, x[None])[0]
    if isinstance(model, Wrapped):
        fitted = model.fit(x, y)
        fitted = getattr(fitted, "model_", fitted)  # MNE's LinearModel
        last = fitted[-1] if hasattr(fitted, "steps") else fitted
        last = getattr(last, "model_", last)
        one_against_one = (
            hasattr(last, "dual_coef_") and not decoder.regression and y[-1] > 1
        )
        if hasattr(last, "coef_") and not one_against_one:
            if decoder.regression:
                return fitted.predict(x).reshape(1, -1)
            values = fitted.decision_function(x).T
            return (
                np.stack([-values, values])
                if values.ndim == 1
                else values - values.mean(axis=0)
            )
    raise ValueError(
        f"Patterns need one linear output per condition, which {model.description} "
        "does not have here. Use 'lda', 'logistic', 'ridge', 'svm' with two "
        "conditions, or an estimator such as LogisticRegression."
    )
