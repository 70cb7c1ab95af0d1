"""Representational similarity in searchlights over sensors or sources."""

from collections.abc import Sequence

import mne

from .._engine.design import warn_of_skew
from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._kernels.compare import METRICS, Comparison, check_metric
from .._kernels.measures import MEASURES
from .._utils.checks import Rng, check_option, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import Cv, Estimator, Inst, Picks, SourceEstimate, Src, Whiten
from ..results._rdms import RDMs
from ..rsa._align import Controls, Models, as_models, choose_controls
from ..rsa._compare import check_models, describe_comparison
from ..rsa._dissimilarities import plan_rdms
from ._neighbours import check_radius
from ._spaces import make_space


@verbose
def searchlight_rsa(
    inst: Inst,
    models: Models,
    y: Labels = None,
    *,
    radius: float,
    src: "Src | None" = None,
    metric: "Estimator | None" = None,
    comparison: str = "spearman",
    partial: Controls = None,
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
    n_pseudo: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> "mne.Evoked | SourceEstimate | list[mne.Evoked] | list[SourceEstimate]":
    """Compare models with the RDM around each sensor or source, at each time.

    The value at a place is what :func:`compute_rdms` and :func:`compare_rdms` give for
    the sensors or sources within ``radius`` of it. All places share the same folds.

    Parameters
    ----------
    inst : Epochs | EpochsTFR | EpochsSpectrum | iterable | ndarray | list of Evoked
        The trials as for :func:`decode`, or one average per condition, named by its
        ``comment``. A searchlight holds all frequencies of an ``EpochsTFR``, and all
        three directions of vector source estimates.
    models : RDMs | array-like | list | dict
        The model RDMs, as in :func:`compare_rdms`.
    %(y)s
    %(radius)s
    src : SourceSpaces | Forward | InverseOperator | None
        For source estimates, where their sources lie. On a surface, distance is
        measured along the cortex.
    %(metric)s
    comparison : str
        How RDMs are compared with the models, as in :func:`compare_rdms`.
    partial : None | str | RDMs | array-like | list | dict
        RDMs without times to regress out of both sides, given like ``models``, or
        their names among ``models``.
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
    %(n_pseudo)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    fit : Evoked | SourceEstimate | VolSourceEstimate | MixedSourceEstimate | list
        The similarity, shape (n_places, n_times), on the picked sensors or sources;
        for several models, a list in their order. Draw a map on the sensors with
        :func:`plot_sensor_scores`.

    See Also
    --------
    searchlight_decode, fuse_searchlight, plot_sensor_scores, plot_source_scores

    Examples
    --------
    Compare the model with the RDM within 4 cm of each electrode.

    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> fit = mrd.searchlight_rsa(epochs, model, radius=0.04, step=0.05)
    >>> fit.data.shape
    (64, 13)
    """
    radius = check_radius(radius)
    rng = check_rng(rng)
    if isinstance(metric, str) and metric in METRICS:
        raise ValueError(
            f"metric is the dissimilarity between conditions. To compare RDMs by "
            f"{metric!r}, pass comparison={metric!r}."
        )
    check_option("comparison", comparison, METRICS)
    check_metric(comparison, partial is not None)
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
    models, partial = choose_controls(models, partial, trials.conditions)
    compare, names = prepare_models(models, partial, trials.conditions, comparison)
    analysis, described = plan_rdms(
        trials,
        metric,
        remove_mean=remove_mean,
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
    measure = MEASURES.get(described.metric or "")
    if measure and not measure.reads_noise:  # the others have their own warning
        size = space.patches.nnz / space.patches.shape[0] * analysis.windows.width
        warn_of_skew(trials, as_models(models, trials.conditions).data, size)
    maps = space.run(analysis, n_jobs, compare, len(names))
    results = []
    about = RDMs._of(maps[:0], trials.conditions, described)
    for name, values in zip(names, maps, strict=True):
        against = f"with the model RDM {name!r}"
        description = describe_comparison(about, comparison, partial, against)
        results.append(space.wrap(values, analysis.windows, description, name))
    return results if len(results) > 1 else results[0]


def check_conditions(conditions: Sequence[str]) -> None:
    """Refuse RDMs that are a single number."""
    if len(conditions) < 3:
        raise ValueError(
            f"RDMs can be compared from three conditions on, but there are "
            f"{len(conditions)}. Use more conditions, or searchlight_decode."
        )


def prepare_models(
    models: Models, partial: Controls, conditions: Sequence[str], metric: str
) -> tuple[Comparison, list[str]]:
    """Check models without times, and get their comparison and their names."""
    check_conditions(conditions)
    models = as_models(models, conditions)
    fixed = None if partial is None else as_models(partial, conditions, "partial").data
    comparison = Comparison(models.data, metric, fixed)
    check_models(comparison, models.names)
    return comparison, models.names or []
