"""Decoding in searchlights over sensors or sources."""

from dataclasses import replace

import mne
import numpy as np

from .._engine.estimators import seeded
from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.shuffled import Job, Options, shuffles_by
from .._utils.checks import Rng, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import (
    Cv,
    Estimator,
    Inst,
    Picks,
    Scoring,
    SourceEstimate,
    Src,
    Whiten,
)
from ..decoding._decoder import Decoder
from ..decoding._shuffled import plan_lda
from ._neighbours import check_radius
from ._spaces import make_space


def _plan_shuffles(options: Options) -> Job | None:
    job = plan_lda(options, patches=True)
    if job is None:
        return None
    patches = make_space(job.trials, options["radius"], options["src"]).patches
    return replace(job, patches=np.split(patches.indices, patches.indptr[1:-1]))


@shuffles_by(_plan_shuffles)
@verbose
def searchlight_decode(
    inst: Inst,
    y: Labels = None,
    *,
    radius: float,
    src: "Src | None" = None,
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
    n_pseudo: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> "mne.Evoked | SourceEstimate":
    """Decode from the data around each sensor or source, at each time.

    The value at a place is what :func:`decode` gives for the sensors or sources within
    ``radius`` of it. All places share the same folds.

    Parameters
    ----------
    inst : Epochs | EpochsTFR | EpochsSpectrum | iterable of SourceEstimate | ndarray
        The trials, as for :func:`decode`. A searchlight holds all frequencies of an
        ``EpochsTFR``, and all three directions of vector source estimates.
    %(y)s
    %(radius)s
    src : SourceSpaces | Forward | InverseOperator | None
        For source estimates, where their sources lie. On a surface, distance is
        measured along the cortex.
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
    %(n_pseudo)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    scores : Evoked | SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        The held-out score, shape (n_places, n_times), on the picked sensors or
        sources. Draw a map on the sensors with :func:`plot_sensor_scores`.

    See Also
    --------
    searchlight_rsa, decode, plot_sensor_scores, plot_source_scores

    Examples
    --------
    Decode from the electrodes within 4 cm of each electrode.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> scores = mrd.searchlight_decode(epochs, radius=0.04, step=0.05)
    >>> scores.data.shape
    (64, 13)
    """
    radius = check_radius(radius)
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
    analysis, description = decoder.plan_folds(
        trials,
        scoring=scoring,
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_pseudo=n_pseudo,
        rng=rng,
        patches=True,
    )
    space = make_space(trials, radius, src)
    return space.wrap(space.run(analysis, n_jobs)[0], analysis.windows, description)
