"""RDMs from M/EEG data."""

import mne

from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.shuffled import shuffles_by
from .._engine.subsets import draw_subsets
from .._utils.checks import Rng, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import Cv, Estimator, Inst, Picks, Whiten
from ..results._rdms import RDMs
from ._dissimilarities import plan_rdms
from ._shuffled import plan_crossnobis


@shuffles_by(plan_crossnobis)
@verbose
def compute_rdms(
    inst: Inst,
    y: Labels = None,
    *,
    metric: "Estimator | None" = None,
    remove_mean: bool = False,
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
) -> RDMs:
    """Compute a representational dissimilarity matrix at each time.

    Parameters
    ----------
    inst : Epochs | EpochsTFR | EpochsSpectrum | iterable | ndarray
        The trials as for :func:`decode`, or a list with one ``Evoked``, ``AverageTFR``
        or ``Spectrum`` per condition, named by its ``comment`` or by ``y``. For
        time-frequency data the features are all channels at all frequencies.
    %(y)s
    %(metric)s
    %(remove_mean)s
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
    rdms : RDMs
        Shape (n_times, n_pairs). Squared distances are sums over the features, in
        noise variances after whitening and otherwise in the data's unit squared.

    See Also
    --------
    RDMs, compare_rdms, compare_reliability, searchlight_rsa

    Notes
    -----
    ``"sqeuclidean"`` and ``"correlation"`` use the means of all trials, so folds and
    pseudo-trials do not apply to them. The within-class-corrected measures take one
    pseudo-trial from each fold unless ``n_pseudo`` says otherwise.

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    Four conditions make six pairs, at each of 61 times.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(4, rng=0)
    >>> rdms = mrd.compute_rdms(epochs)
    >>> rdms.metric
    'crossnobis'
    >>> rdms.data.shape
    (61, 6)
    """
    trials = read_trials(
        inst,
        y,
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    rng = check_rng(rng)
    analysis, description = plan_rdms(
        trials,
        metric,
        remove_mean=remove_mean,
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_pseudo=n_pseudo,
        subsets=draw_subsets(trials, n_channels, n_repeats, rng),
        rng=rng,
    )
    data = analysis.run(trials, n_jobs=n_jobs, desc="Computing RDMs")
    return RDMs._of(data, trials.conditions, description, times=analysis.windows.times)
