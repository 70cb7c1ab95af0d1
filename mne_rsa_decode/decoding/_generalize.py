"""Temporal generalisation and cross-decoding."""

from dataclasses import replace
from functools import partial

import mne
import numpy as np

from .._engine.design import warn_of_blocks
from .._engine.estimators import sample_for, seeded
from .._engine.folds import Folds, Split, make_folds
from .._engine.inputs import pick_channels
from .._engine.labels import Conditions, Labels, names_column
from .._engine.read import read_trials
from .._engine.samples import SampledSplit, averages, pseudo_parts, single_trials
from .._engine.shared import take_turns
from .._engine.shuffled import shuffles_by
from .._engine.subsets import draw_subsets
from .._engine.trials import Trials
from .._engine.windows import make_windows
from .._utils.checks import Array, Rng, check_count, check_rng
from .._utils.log import Verbose, logger, verbose
from .._utils.types import Cv, Estimator, Inst, Picks, Scoring, Whiten
from ..results._generalization import Generalization
from ..results._record import attach
from ._decoder import Decoder
from ._shuffled import plan_lda
from ._test_set import align, find_twins, split_conditions


@shuffles_by(partial(plan_lda, kind="generalize"))
@verbose
def generalize(
    inst: Inst,
    y: Labels = None,
    *,
    test: "Inst | None" = None,
    y_test: Labels = None,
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
) -> Generalization:
    """Train at each time and test at every time.

    Parameters
    ----------
    %(inst)s
    %(y)s
    test : Epochs | EpochsTFR | EpochsSpectrum | iterable | ndarray | None
        A second data set to test on. Channels and conditions are matched by name; the
        times may differ. If it shares no trials with ``inst``, one model per time is
        trained on all of ``inst``, unless slow noise would then bias it. Shared trials
        are tested only by the folds that held them out. With ``groups`` as a metadata
        column, that also holds for trials from a group of ``inst``. Where the sets name
        their events differently, a dict of ``conditions`` lists the names of both. See
        :ref:`shared-trials`.
    y_test : None | str | array-like, shape (n_test_trials,)
        The labels of ``test``. The default is to find them as ``y`` says.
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
    generalization : Generalization
        The held-out scores, shape (n_train_times, n_test_times). Without ``test``, its
        diagonal is the result of :func:`decode` with the same ``rng``.

    See Also
    --------
    decode, Generalization, generalize_rdms

    Notes
    -----
    For ``EpochsTFR`` the features are all channels at all frequencies. With
    ``whiten="timepoint"``, test data are whitened as at the training time.

    Examples
    --------
    Train on one simulated session, and test on another of the same person.

    >>> import mne_rsa_decode as mrd
    >>> first = mrd.simulation.simulate_epochs(2, subject=1, rng=0)
    >>> second = mrd.simulation.simulate_epochs(2, subject=1, rng=1)
    >>> matrix = mrd.generalize(first, test=second, step=0.05)
    >>> matrix.data.shape
    (13, 13)
    """
    rng = check_rng(rng)
    decoder = Decoder.of(seeded(estimator, rng))
    read = partial(
        read_trials,
        tmin=tmin,
        tmax=tmax,
        regression=decoder.regression,
        period=period,
        n_jobs=n_jobs,
    )
    if test is None:
        if y_test is not None:
            raise ValueError("y_test labels a second data set. Pass that set as test.")
        trials = read(
            inst, y, info=info, conditions=conditions, groups=groups, picks=picks
        )
        second = trials
        folds = make_folds(trials, cv, n_repeats, rng, n_pseudo)
        splits = sample_for(decoder.model, trials, folds, n_pseudo, rng)
        validation = folds.description
        overlap = False
    else:
        if y_test is None and not (y is None or names_column(y)):
            raise ValueError("y lists the labels of inst only. Pass y_test for test.")
        y_test = y if y_test is None else y_test
        events = (None, None) if decoder.regression else (y, y_test)
        own, other = split_conditions(conditions, (inst, events[0]), (test, events[1]))
        # Either set may be an array, and the other one describe itself.
        test_info = None if hasattr(test, "info") else info
        if test_info is not None and hasattr(inst, "info"):
            info = None
        trials = read(inst, y, info=info, conditions=own, groups=groups, picks=picks)
        if picks is not None and trials.kind != "source":  # by name, as in inst
            chosen = pick_channels(trials.inst.info, picks)
            picks = _named_in(test, [trials.inst.ch_names[i] for i in chosen])
        second = read(test, y_test, info=test_info, conditions=other, picks=picks)
        trials, second = align(trials, second)
        splits, validation, overlap = _cross_splits(
            decoder, trials, second, groups, cv, n_repeats, n_pseudo, rng
        )
    windows = make_windows(trials, window, step)
    test_windows = make_windows(second, window, step)
    if windows.width > 1 and not np.isclose(trials.sfreq, second.sfreq):
        raise ValueError(
            f"Windows need one sampling rate, but inst has {trials.sfreq:g} Hz and "
            f"test {second.sfreq:g} Hz. Resample one of them."
        )
    analysis, record = decoder.plan(
        trials,
        splits,
        decoder.whitening(whiten, trials),
        windows,
        scoring,
        subsets=draw_subsets(trials, n_channels, n_repeats, rng),
        validation=validation,
        n_pseudo=n_pseudo,
        rng=rng,
    )
    scores = analysis.run_across(
        trials, second, test_windows, n_jobs=n_jobs, desc="Generalising"
    )
    result = Generalization(scores, windows.times, test_windows.times)
    methods = f"{record.methods} Each time's model was tested at all times."
    record = replace(record, kind="generalization", methods=methods, overlap=overlap)
    return attach(result, record)


def _named_in(test: object, names: list[str]) -> list[str]:
    """Keep the channels that ``test`` has and trusts; ``align`` reports absent ones."""
    info = getattr(test, "info", None)
    if info is None:
        return names
    return [
        x for x in names if x in info["ch_names"] and x not in info["bads"]
    ] or names


def _cross_splits(
    decoder: Decoder,
    trials: Trials,
    second: Trials,
    groups: Labels,
    cv: Cv,
    n_repeats: int,
    n_pseudo: int | None,
    rng: np.random.Generator,
) -> tuple[list[SampledSplit], str, bool]:
    """Test each trial of ``second`` only where its twin, or its group, is held out.

    Returns the splits, their record, and whether any trial has such a tie.
    """
    twins = find_twins(trials, second, groups)
    shared = twins >= 0
    validation = f"tests on {len(second.rows)} trials of a second data set"
    if shared.any():
        logger.info(
            f"{shared.sum()} test trials are tied to training trials: using folds"
        )
        folds = make_folds(trials, cv, n_repeats, rng, n_pseudo)
        validation += f" and, as the sets overlap, {folds.description}"
    else:
        trials.require_trials("Cross-decoding")
        trials.require_conditions()
        if take_turns(trials, second):  # then both sets share the drift of each block
            warn_of_blocks(trials)
        everything = np.arange(len(trials.rows))
        n_draws = 1 if n_pseudo is None else check_count("n_repeats", n_repeats)
        folds = Folds([[Split(everything, everything)]] * n_draws, "")
    splits = []
    sampled = sample_for(decoder.model, trials, folds, n_pseudo, rng)
    for split, own in zip(folds.splits, sampled, strict=True):
        chosen: Array = np.flatnonzero(~shared | np.isin(twins, split.test))
        if not len(chosen):
            continue
        samples = single_trials(second, chosen)
        if n_pseudo is not None:
            parts = pseudo_parts(
                second, chosen, n_pseudo, rng, " among the test trials"
            )
            samples = averages(second, chosen, parts)
        splits.append(replace(own, test=samples))
    if not splits:
        raise ValueError("cv holds out none of the shared trials. Use cv=None.")
    return splits, validation, bool(shared.any())
