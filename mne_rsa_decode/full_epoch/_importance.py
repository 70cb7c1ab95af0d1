"""Permutation importance: the held-out accuracy that rests on each part of a trial."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import mne
import numpy as np

from .._engine.inputs import pick_channels
from .._engine.labels import Labels
from .._engine.needs import final_estimator
from .._engine.read import read_epochs
from .._engine.shared import Fingerprint, find_shared
from .._engine.trials import Trials
from .._utils.checks import (
    Array,
    Rng,
    listing,
)
from .._utils.log import Verbose, verbose
from .._utils.names import as_name
from .._utils.types import Picks
from ._blocks import make_layout
from ._classifier import FullEpochClassifier
from ._counting import AnyClassifier, Importances, compute_importance
from ._reduction import LinearModel

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

_T = TypeVar("_T")
_OPTIONS = """\
over : str
    What one block is: ``"time"``, ``"sensor"``, ``"sensor-time"``,
    ``"frequency"``, ``"sensor-frequency"`` or ``"time-frequency"``. Channels at
    one location, such as a magnetometer and two gradiometers, move together.
window : float | None
    The length of a centred block in seconds, or None for single samples. For
    ``"time-frequency"`` it is a Hamming window, and sets the frequency step.
step : float | None
    The seconds between blocks. The default is one sample.
inverse : bool
    Whether to shuffle all but the block. The result is then the accuracy gained
    over trials that are shuffled entirely.
shuffle : str
    ``"trials"`` swaps the block between held-out trials, taking it equally
    often from each condition. ``"within"`` shuffles inside each trial: over
    time for ``"sensor"``, and else over channels.
n_permutations : int
    The number of shuffles.
average : bool
    Whether to average the shuffles. ``False`` keeps each in an
    :class:`Importance`, for :func:`importance_interval`.
per_condition : bool
    Whether to give a result for each condition's trials.
n_neighbors : int
    The number of nearest sensor locations in a block, its own included.
fmin, fmax : float
    The lowest and highest frequency, in Hz.
bandwidth : float
    The width in Hz of a block around each frequency. 0 takes that one alone."""
_RETURNS = """\
importance : Evoked | SpectrumArray | AverageTFR | Importance | dict
    The change in balanced accuracy, as a fraction: 0 where the model finds no
    information, and larger where it finds more. Times and sensors give an
    ``Evoked`` (with one time for ``"sensor"``), frequencies a spectrum, and
    ``"time-frequency"`` an ``AverageTFR``. They have the data's channels, or
    one named ``"importance"``. With ``per_condition``, a dict of these by
    name. :func:`plot_importance` draws them all."""


def importance_doc(function: _T) -> _T:
    """Fill in the options and the result that both ways to importance share."""
    lines = []
    for line in (function.__doc__ or "").split("\n"):
        text = {"{options}": _OPTIONS, "{returns}": _RETURNS}.get(line.strip())
        indent = line[: len(line) - len(line.lstrip())]
        lines += [line] if text is None else [indent + x for x in text.split("\n")]
    function.__doc__ = "\n".join(lines)
    return function


@importance_doc
@verbose
def permutation_importance(
    estimator: "BaseEstimator",
    epochs: "mne.BaseEpochs | Array",
    y: Labels = None,
    *,
    over: str,
    window: float | None = 0.1,
    step: float | None = None,
    inverse: bool = False,
    shuffle: str = "trials",
    n_permutations: int = 10,
    average: bool = True,
    per_condition: bool = False,
    n_neighbors: int = 1,
    fmin: float = 0.0,
    fmax: float = np.inf,
    bandwidth: float = 0.0,
    info: mne.Info | None = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Importances:
    """Find when, where or at which frequency a fitted classifier finds information.

    Each block of the trials is shuffled in turn, and the loss of accuracy is measured
    (Csaky et al., 2023). A :class:`FullEpochClassifier` has its scores updated; any
    other estimator predicts again for each block and permutation.

    Parameters
    ----------
    estimator : scikit-learn classifier
        Fitted on arrays of shape (n_trials, n_channels, n_times), or on these
        flattened, with the channels and times that ``picks``, ``tmin`` and ``tmax``
        choose here. The channels must be in the same order, except for a
        :class:`FullEpochClassifier` with ``info``, which is matched by name.
    epochs : Epochs
        Trials that the estimator was not fitted on. That is checked for a
        :class:`FullEpochClassifier`, also in a pipeline or search, and is up to you
        for other estimators.
    y : None | str | array-like, shape (n_trials,)
        The labels, as the estimator knows them. ``None`` takes the event names or
        codes, and a string names a metadata column.
    {options}
    %(info)s
    %(picks)s
    %(tmin_tmax)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    {returns}

    See Also
    --------
    decode_full_epoch, importance_interval, plot_importance

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    Fit a classifier on the first 45 trials, and examine it on the others.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> classifier = mrd.FullEpochClassifier("lda-pca", n_components=20)
    >>> classifier = classifier.fit(epochs[:45].get_data(), epochs.events[:45, 2])
    >>> loss = mrd.permutation_importance(classifier, epochs[45:], over="time", rng=0)
    >>> figure = mrd.plot_importance(loss, show=False)
    """
    _check_estimator(estimator)
    channels = getattr(epochs, "info", info)
    if isinstance(estimator, FullEpochClassifier) and isinstance(channels, mne.Info):
        picks = _match_channels(estimator._ch_names, channels, picks)
    trials = read_epochs(
        epochs,
        y,
        "permutation_importance",
        info=info,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    layout = make_layout(
        trials,
        over,
        window=window,
        step=step,
        fmin=fmin,
        fmax=fmax,
        bandwidth=bandwidth,
        n_neighbors=n_neighbors,
    )
    name = " ".join(repr(estimator).split())
    return compute_importance(
        trials,
        [(np.arange(len(trials.rows)), *_adapt(estimator, trials, picks, y is None))],
        layout,
        f"{name} was tested on {trials.describe()}.",
        inverse=inverse,
        shuffle=shuffle,
        n_permutations=n_permutations,
        average=average,
        per_condition=per_condition,
        rng=rng,
        n_jobs=n_jobs,
    )


def _check_estimator(estimator: "BaseEstimator") -> None:
    from sklearn.base import BaseEstimator, is_regressor
    from sklearn.utils.validation import check_is_fitted

    if isinstance(estimator, type) or not hasattr(estimator, "predict"):
        raise TypeError(
            f"estimator must be a fitted classifier; got {type(estimator).__name__}. "
            "For the result of decode_full_epoch, call its importance method."
        )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
        if is_regressor(estimator):
            raise ValueError(
                "Importance is a loss of accuracy, which a regressor does not have. "
                "Fit a classifier."
            )


def _match_channels(fitted: list[str] | None, info: mne.Info, picks: Picks) -> Picks:
    """Put the chosen channels in the order of those ``fitted``, if they are known."""
    if fitted is None:
        return picks
    cols = {info["ch_names"][col]: col for col in pick_channels(info, picks)}
    if differ := sorted(set(cols) ^ set(fitted)):
        raise ValueError(
            "The estimator's info and the chosen channels differ in "
            f"{listing(differ)}. Choose the same with picks; by default bad and "
            "stimulus channels are left out."
        )
    return [cols[name] for name in fitted]


def _match_labels(
    classes: Sequence[object], trials: Trials, by_event: bool
) -> list[str]:
    """Name each condition as the estimator does: by event name, code or label."""
    known = [as_name(label) for label in classes]
    readings = [trials.conditions]
    if not known:
        return trials.conditions
    if by_event:
        event_id = trials.inst.event_id
        readings.append([str(event_id.get(name, name)) for name in trials.conditions])
    readings = [labels for labels in readings if set(labels) <= set(known)]
    if not readings:
        raise ValueError(
            f"The estimator knows the classes {listing(known)}, but the trials have "
            f"{listing(trials.conditions)}. Pass y with the labels it was fitted on."
        )
    if readings[0] != readings[-1] and not isinstance(classes[0], str):
        raise ValueError(
            f"The estimator's classes could be the event names {listing(readings[0])} "
            f"or their codes {listing(readings[1])}. Pass y with the labels it was "
            "fitted on, such as epochs.events[:, 2]."
        )
    return readings[0]


def _adapt(
    estimator: "BaseEstimator", trials: Trials, picks: Picks, by_event: bool
) -> tuple[LinearModel | AnyClassifier, Array]:
    """Get a model of the channels in use, and the class it should give each trial."""
    cols = pick_channels(trials.inst.info, picks)
    live = np.flatnonzero(np.isin(cols, trials.cols))
    template = np.array(trials.source[trials.rows[0], cols, trials.span], dtype=float)
    labels = _match_labels(getattr(estimator, "classes_", ()), trials, by_event)
    mismatch = (
        f"but the epochs give {template.shape} channels and times. Choose the same "
        "with picks, tmin and tmax; by default bad and stimulus channels are left out."
    )
    _refuse_training_trials(final_estimator(estimator), replace(trials, cols=cols))
    if type(estimator) is not FullEpochClassifier:  # a subclass may predict otherwise
        n_inputs = getattr(estimator, "n_features_in_", None)
        if n_inputs not in (None, template.size, len(template)):
            raise ValueError(
                f"The estimator was fitted on {n_inputs} features, {mismatch}"
            )
        flatten = n_inputs == template.size
        numbers = {label: number for number, label in enumerate(labels)}
        return AnyClassifier(estimator, template, live, flatten, numbers), trials.codes
    if template.shape != estimator._shape:
        raise ValueError(f"The estimator was fitted on {estimator._shape}, {mismatch}")
    template[live] = 0  # the flat channels add a constant to the scores
    model = estimator._model
    model = replace(
        model, filters=model.filters[live], bias=model.scores(template[None])[0]
    )
    known = [as_name(label) for label in estimator.classes_]
    return model, np.array([known.index(label) for label in labels])[trials.codes]


def _refuse_training_trials(model: "BaseEstimator", trials: Trials) -> None:
    """Refuse trials that a model remembers, which only a FullEpochClassifier does."""
    shape = (len(trials.cols), len(trials.times))
    if not isinstance(model, FullEpochClassifier) or vars(model).get("_shape") != shape:
        return
    given = Fingerprint.of_array(trials.get_data(), trials.codes)
    seen = find_shared(model._seen, given) >= 0
    if seen.any():
        raise ValueError(
            f"The estimator was fitted on trial {listing(trials.index[seen])}, where "
            "importance would show what it memorised. Pass held-out trials, or use "
            "decode_full_epoch(...).importance(...)."
        )
