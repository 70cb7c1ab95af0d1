"""Source-space RSA, the baselines of Ossadtchi et al. (2024)."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._engine.trials import Trials
from .._kernels.redisca import correlate
from .._utils.checks import Array, check_option, listing
from .._utils.log import Verbose, verbose
from .._utils.types import Picks, SourceEstimate
from ..redisca._eigenproblem import check_covariance, read_model
from ..redisca._music import source_map
from ..results._rdms import RDMs
from ..results._record import Record
from ..rsa._align import as_models

_NAMES = {"mne": "a minimum-norm estimate", "lcmv": "an LCMV beamformer"}
_VALUES_PER_BLOCK = 2**22


@verbose
def source_rsa(
    epochs: mne.BaseEpochs,
    models: RDMs | ArrayLike,
    forward: mne.Forward,
    y: Labels = None,
    *,
    method: str = "mne",
    average: bool = True,
    noise_cov: mne.Covariance | None = None,
    reg: float | None = None,
    conditions: Conditions = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    verbose: Verbose = None,
) -> SourceEstimate:
    """Correlate the RDM of each source's time courses with models.

    ``method`` and ``average`` give the four baselines with which Ossadtchi et al.
    (2024) compare ReDisCA. For an analysis of your own, see
    :func:`~mne_rsa_decode.searchlight_rsa`.

    Parameters
    ----------
    epochs : Epochs
        The trials, preloaded or not.
    models : RDMs | array-like
        One or several model RDMs.
    forward : Forward
        The forward model. With free orientations, the squared distances of a source's
        three directions are added.
    %(y)s
    method : str
        The inverse solver of MNE: ``"mne"`` (minimum norm), or ``"lcmv"`` (a
        beamformer for the covariance of the single trials).
    average : bool
        Whether to take distances between the conditions' averages. Otherwise they are
        taken between the n-th trials of two conditions and then averaged, over as many
        trials as the smallest condition has.
    noise_cov : Covariance | None
        The noise covariance. The default is :func:`mne.make_ad_hoc_cov`.
    reg : float | None
        The regularisation. The defaults are MNE's: ``lambda2`` of 1/9 for the minimum
        norm, and 0.05 for the beamformer.
    %(conditions)s
    picks : None | str | array-like | slice
        The channels, as in MNE. The default is all good data channels.
    %(tmin_tmax)s
    %(verbose)s

    Returns
    -------
    scores : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        Pearson correlations, with a column for each model.

    See Also
    --------
    simulate_sources, mne_rsa_decode.searchlight_rsa, mne_rsa_decode.ReDisCA

    References
    ----------
    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward()
    >>> simulated = mrd.simulation.simulate_sources(
    ...     forward=forward, n_trials=20, snr=1, rng=0
    ... )
    >>> fit = mrd.simulation.source_rsa(simulated.epochs, simulated.models, forward)
    >>> fit.data.shape == (forward["nsource"], 1)
    True
    """
    check_option("method", method, _NAMES)
    check_covariance(noise_cov)
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )
    if reg is None:
        reg = 1 / 9 if method == "mne" else 0.05
    if not reg >= 0:
        raise ValueError(f"reg must not be negative; got {reg}.")
    trials = read_epochs(
        epochs,
        y,
        "source_rsa",
        conditions=conditions,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
    )
    models = as_models(models, trials.conditions)
    targets = [read_model(model, trials).data[0] for model in models]
    if missing := sorted(set(trials.names) - set(forward["sol"]["row_names"])):
        raise ValueError(
            f"The forward model lacks {listing(missing)}. Leave them out with picks."
        )
    with mne.use_log_level("warning"):
        kernel = _inverse(trials, forward, method, noise_cov, reg)
    if average:
        data = trials.average(trials.codes)[:, None]
    else:
        n = trials.counts.min()
        order = np.argsort(trials.codes, kind="stable")
        starts = np.cumsum(trials.counts) - trials.counts
        data = trials.get_data(order[(starts[:, None] + np.arange(n)).ravel()])
        data = data.reshape(len(starts), n, *data.shape[1:])
    rdms = _source_rdms(kernel, data)
    values = [correlate(rdms, (x - np.nanmean(x)) / np.nanstd(x)) for x in targets]
    methods = (
        f"Source time courses were estimated from {trials.describe()} with "
        f"{_NAMES[method]} (regularisation {reg:.3g}). At each source, the squared "
        f"Euclidean distances between the conditions' "
        f"{'averages' if average else 'single trials, averaged over trials,'} from "
        f"{trials.times[0]:.3g} to {trials.times[-1]:.3g} s were correlated with the "
        "model (Pearson)."
    )
    record = Record("source scores", "Pearson r", 0.0, methods, models=models.names)
    return source_map(np.transpose(values), forward, record)


def _inverse(
    trials: Trials,
    forward: mne.Forward,
    method: str,
    cov: mne.Covariance | None,
    reg: float,
) -> Array:
    """Get MNE's inverse as a matrix (n_sources, n_orientations, n_channels)."""
    info = trials.get_info()
    # Both solvers are linear, so their answer to the identity is their matrix.
    identity = mne.EvokedArray(np.eye(len(trials.cols)), info)
    if "eeg" in identity and not any("EEG ref" in x["desc"] for x in info["projs"]):
        identity.set_eeg_reference(projection=True)
    info = identity.info
    cov = mne.make_ad_hoc_cov(info) if cov is None else cov
    fixed = forward["sol"]["data"].shape[1] == forward["nsource"]
    vector = None if fixed else "vector"
    if method == "mne":
        from mne.minimum_norm import apply_inverse, make_inverse_operator

        inverse = make_inverse_operator(
            info, forward, cov, loose=0.0 if fixed else 1.0, depth=None, fixed=fixed
        )
        stc = apply_inverse(identity, inverse, reg, "MNE", pick_ori=vector)
    else:
        from mne.beamformer import apply_lcmv, make_lcmv

        samples = np.concatenate(trials.get_data(), axis=1)
        data_cov = mne.Covariance(
            np.cov(samples), info["ch_names"], [], info["projs"], samples.shape[1] - 1
        )
        # Three directions cannot be told apart where one is silent, as in MEG.
        silent = not fixed and "eeg" not in identity
        filters = make_lcmv(
            info,
            forward,
            data_cov,
            reg,
            cov,
            pick_ori=vector,
            weight_norm=None,
            reduce_rank=silent,
        )
        stc = apply_lcmv(identity, filters)
    return stc.data.reshape(forward["nsource"], -1, len(trials.cols))


def _source_rdms(kernel: Array, data: Array) -> Array:
    """Get (n_sources, n_pairs) from (n_conditions, n_trials, n_channels, n_times)."""
    n_conditions, _, n_channels, _ = data.shape
    data = (data - data.mean(axis=0)).transpose(2, 0, 1, 3).reshape(n_channels, -1)
    first, second = np.triu_indices(n_conditions, 1)
    step = max(_VALUES_PER_BLOCK // (kernel.shape[1] * data.shape[1]), 1)
    rdms = []
    for block in (kernel[i : i + step] for i in range(0, len(kernel), step)):
        courses = block.reshape(-1, n_channels) @ data
        courses = courses.reshape(*block.shape[:2], n_conditions, -1)
        # Inner products between conditions, summed over orientations and samples.
        gram = (courses @ courses.mT).sum(axis=1)
        squares = np.diagonal(gram, axis1=1, axis2=2)
        rdms.append(squares[:, first] + squares[:, second] - 2 * gram[:, first, second])
    return np.concatenate(rdms)
