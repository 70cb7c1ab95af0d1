"""Decoding at each time."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._engine.circular import as_angles
from .._engine.engine import Analysis
from .._engine.estimators import for_split, sample_for, seeded
from .._engine.folds import Folds, make_folds
from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.samples import SampledSplit
from .._engine.shuffled import shuffles_by
from .._engine.windows import make_windows
from .._kernels.classifiers import Classifier
from .._utils.checks import Array, Rng, check_rng, listing, seed_of
from .._utils.log import Verbose, logger, quiet, verbose, warn
from .._utils.parallel import progress
from .._utils.types import Cv, Estimator, Inst, Picks, Scoring, Whiten
from ..results._epochs import make_epochs
from ..results._evoked import derived_info, make_evoked
from ..results._record import Record, attach
from ._decoder import Decoder
from ._shuffled import plan_lda


@shuffles_by(plan_lda)
@verbose
def decode(
    inst: Inst,
    y: Labels = None,
    *,
    estimator: Estimator = "lda",
    scoring: Scoring = None,
    period: float | None = None,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
    n_repeats: int = 1,
    n_channels: int | None = None,
    n_pseudo: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Evoked | mne.time_frequency.AverageTFR:
    """Decode conditions, or a continuous variable, at each time.

    Parameters
    ----------
    %(inst)s
    %(y)s
    %(estimator)s
    %(scoring)s
    %(period)s
    %(info)s
    %(conditions)s
    %(groups)s
    %(picks)s
    %(tmin_tmax)s
    %(window_step)s
    %(whiten)s
    %(cv)s
    %(n_repeats)s
    %(n_channels)s
    %(n_pseudo)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    scores : Evoked | AverageTFR | Spectrum
        The held-out score, averaged over splits, as one ``misc`` channel of shape
        (1, n_times). For ``EpochsTFR`` each frequency is decoded on its own, which
        gives (1, n_freqs, n_times). ``EpochsSpectrum`` gives a ``Spectrum``.
        See :func:`get_chance` for its chance level.

    See Also
    --------
    decode_trials, generalize, compute_patterns, group_test

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    The two simulated conditions differ most at 0.15 s.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> scores = mrd.decode(epochs, "condition")
    >>> scores.data.shape
    (1, 61)
    >>> print(scores.get_data(tmin=0.13, tmax=0.17).mean() > 0.9)
    True
    """
    rng = check_rng(rng)
    decoder = Decoder.of(seeded(estimator, rng))
    trials = read_trials(
        inst,
        y,
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        regression=decoder.regression,
        period=period,
        n_jobs=n_jobs,
    )
    tfr = trials.kind == "tfr"
    analysis, record = decoder.plan_folds(
        trials,
        scoring=scoring,
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_channels=n_channels,
        n_pseudo=n_pseudo,
        rng=rng,
        patches=tfr,
    )
    windows = analysis.windows
    name = str(record.channel)
    nave = len(trials.rows)
    if not tfr:
        scores = analysis.run(trials, n_jobs=n_jobs, desc="Decoding").T
        return make_evoked(
            scores,
            [name],
            windows.times,
            record,
            sfreq=windows.sfreq,
            nave=nave,
            source=trials.inst,
        )
    freqs = trials.inst.freqs
    scores = np.full((1, len(freqs), len(windows)), np.nan)
    with progress(len(freqs), "Decoding") as advance:
        for freq in np.unique(trials.cols % len(freqs)):
            part = trials.pick_features(
                np.flatnonzero(trials.cols % len(freqs) == freq)
            )
            scores[0, freq] = analysis.run(part, n_jobs=n_jobs, desc="Decoding")[:, 0]
            advance()
    info = derived_info([name], windows.sfreq, trials.inst)
    result = mne.time_frequency.AverageTFRArray(
        info, scores, windows.times, freqs, nave=nave, comment=record.label
    )
    methods = f"{record.methods} Each frequency was decoded on its own."
    return attach(result, replace(record, methods=methods))


@dataclass(frozen=True)
class _HeldOut:
    """Puts each test trial's decision values in that trial's place."""

    model: Classifier
    n_classes: int
    weights: Array  # (n_trials,), the splits there are for each that tests the trial

    @property
    def threads(self) -> bool:
        return self.model.threads

    @property
    def n_outputs(self) -> int:
        return self.n_classes * len(self.weights)

    def cost(self, n_train: int, n_test: int, n_features: int) -> int:
        return self.model.cost(n_train, n_test, n_features, self.n_classes)

    def __call__(self, train: Array, test: Array, split: SampledSplit) -> Array:
        out = np.zeros((len(train), self.n_classes, len(self.weights)))
        values = for_split(self.model, split).decisions(train, split.train.y, test)
        out[..., split.test.trials] = values * self.weights[split.test.trials]
        return out.reshape(len(train), -1)


@verbose
def decode_trials(
    inst: Inst,
    y: Labels = None,
    *,
    estimator: Estimator = "lda",
    period: float | None = None,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
    n_repeats: int = 1,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Get each trial's decision values from the models that did not train on it.

    Parameters
    ----------
    %(inst)s
    %(y)s
    %(estimator)s
    %(period)s
    %(info)s
    %(conditions)s
    %(groups)s
    %(picks)s
    %(tmin_tmax)s
    %(window_step)s
    %(whiten)s
    %(cv)s
    %(n_repeats)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    values : EpochsArray | EpochsSpectrumArray
        Shape (n_trials, n_conditions, n_times), with a ``misc`` channel for each
        condition and the trials' events and metadata. The largest value is the
        prediction. LDA, logistic regression and GNB give the log odds of a condition
        against the rest. SVM and WeiRD give their decision value for two conditions,
        and votes for more.
        Regression has one channel, ``"prediction"``, in the unit of ``y``, and with
        ``period`` from 0 up to that. The metadata gain a column ``fold``, the split
        that held the trial out (in the first repeat).

    See Also
    --------
    decode, generalize

    Notes
    -----
    Score the values within each fold, with ``n_repeats=1``, and average those scores.
    Each model leans towards its own training trials, and so away from its test trials.
    Pooled over folds, the predictions of noise correlate negatively with the target.

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> values = mrd.decode_trials(epochs)
    >>> values.get_data().shape
    (40, 2, 61)
    >>> sorted(set(values.metadata["fold"]))
    [0, 1, 2, 3, 4]
    """
    rng = check_rng(rng)
    decoder = Decoder.of(seeded(estimator, rng))
    trials = read_trials(
        inst,
        y,
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        regression=decoder.regression,
        period=period,
        n_jobs=n_jobs,
    )
    windows = make_windows(trials, window, step)
    folds = make_folds(trials, cv, n_repeats, rng)
    splits = sample_for(decoder.model, trials, folds, None, rng)
    tested = np.concatenate([split.test for split in folds.splits])
    n_tests = np.bincount(tested, minlength=len(trials.rows))
    if not n_tests.all():
        raise ValueError(
            f"cv never tests trial {listing(trials.index[n_tests == 0])}, so it has "
            "no held-out value. Use folds that cover all trials, or drop those trials."
        )
    names = ["prediction"] if decoder.regression else trials.conditions
    whitening = decoder.whitening(whiten, trials)
    decoder = decoder.for_trials(trials, windows)
    # Angles are averaged over repeats as vectors: the mean of 1° and 179° is not 90°.
    n_values = len(names) if trials.period is None else 2
    evaluate = _HeldOut(decoder.model, n_values, len(splits) / n_tests)
    values = Analysis(splits, whitening, windows, evaluate).run(
        trials, n_jobs=n_jobs, desc="Decoding"
    )
    info = derived_info(names, None if trials.spectral else windows.sfreq, trials.inst)
    data = values.reshape(len(windows), n_values, -1).T
    if trials.period is not None:
        data = as_angles(data[:, :1], data[:, 1:], trials.period)
    result = make_epochs(data, info, windows.times, trials)
    _add_folds(result, tested, folds)
    linear = decoder.regression and trials.period is None
    if linear and not any(np.ptp(split.test.y) for split in splits):
        warn(
            "y does not vary within any test fold, so the predictions can only be "
            "scored across folds, where noise correlates negatively with y. Use fewer "
            "folds, such as cv=5."
        )
    record = Record(
        "decision values",
        "Prediction" if decoder.regression else "Decision value",
        None,
        decoder.methods(trials, whitening, windows, folds.description)
        + " Each trial's values come from the splits that held it out.",
        y=trials.y.tolist(),
        spectral=trials.spectral or None,
        period=trials.period,
        onsets=result.events[:, 0].tolist(),
        conditions=names,
        counts=trials.counts.tolist(),
        estimator=decoder.model.description,
        seed=seed_of(rng),
    )
    return attach(result, record)


def _add_folds(epochs: mne.EpochsArray, tested: Array, folds: Folds) -> None:
    """Add the first split that tests each trial; ``tested`` joins all test sets."""
    import pandas as pd

    sizes = [len(split.test) for split in folds.splits]
    numbers = np.repeat(np.arange(len(sizes)), sizes)
    first = np.unique(tested, return_index=True)[1]
    metadata = epochs.metadata
    if metadata is None:
        metadata = pd.DataFrame(index=range(len(epochs)))
    if "fold" in metadata:
        logger.info("The metadata's own column 'fold' is kept as 'original_fold'")
        metadata = metadata.rename(columns={"fold": "original_fold"})
    with quiet():  # MNE would announce the change
        epochs.metadata = metadata.assign(fold=numbers[first])
