"""MUSIC scans of spatial patterns."""

from dataclasses import replace

import mne
import numpy as np

from .._kernels.music import column_span, recursive_peaks, subspace_correlation
from .._utils.checks import Array, check_count
from .._utils.log import Verbose, verbose
from .._utils.types import SourceEstimate
from ..results._record import Record, attach, record_of
from ._components import Chosen, choose
from ._lead_field import Whitened, whiten_alike
from ._redisca import ReDisCA

_LABEL = "Subspace correlation"


@verbose
def music_scan(
    patterns: ReDisCA | mne.Evoked,
    forward: mne.Forward,
    *,
    components: Chosen = None,
    noise_cov: mne.Covariance | None = None,
    reduce_rank: bool = False,
    verbose: Verbose = None,
) -> SourceEstimate:
    """Find how well each source's field lies within the span of some patterns.

    The score is the cosine of the first principal angle between the source's lead
    field and the patterns. Bad channels, projectors, the EEG reference and whitening
    are applied alike to both.

    Parameters
    ----------
    patterns : ReDisCA | Evoked
        A fitted ReDisCA, or an Evoked whose columns span the subspace.
    forward : Forward
        The forward model, of fixed or free orientation, on any source space. Channels
        are matched by name.
    components : None | int | sequence of int
        The components or columns to use, counted from 0. The default is the first
        component of a ReDisCA, and all columns of an Evoked.
    noise_cov : Covariance | None
        Whitens patterns and lead field. The default is the one with which ReDisCA was
        fitted. Without one, channel types are brought to one scale. Regularise a
        nearly singular one, or it amplifies the errors of the lead field.
    reduce_rank : bool
        Whether to drop the weakest of each source's three orientations, which for MEG
        is nearly radial. An orientation that is wholly silent is always dropped.
    %(verbose)s

    Returns
    -------
    scan : SourceEstimate | VolSourceEstimate | MixedSourceEstimate
        One column of values from 0 to 1. See :func:`plot_music_scan`.

    See Also
    --------
    plot_music_scan, music_dipoles, ReDisCA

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
    >>> redisca = mrd.ReDisCA(1).fit(simulated.epochs, simulated.models)
    >>> scan = mrd.music_scan(redisca, forward)
    >>> print(scan.data.max() > 0.9)
    True
    """
    space, basis, methods = _prepare(
        patterns, forward, components, noise_cov, reduce_rank
    )
    values, _ = subspace_correlation(space.gain, basis, n_keep=2 if reduce_rank else 3)
    record = Record("music", _LABEL, None, methods)
    return source_map(values[:, None], forward, record)


@verbose
def music_dipoles(
    patterns: ReDisCA | mne.Evoked,
    forward: mne.Forward,
    *,
    n_dipoles: int | None = None,
    components: Chosen = None,
    noise_cov: mne.Covariance | None = None,
    reduce_rank: bool = False,
    verbose: Verbose = None,
) -> mne.Dipole:
    """Get the peaks of a MUSIC scan as dipoles.

    The first is the peak of :func:`music_scan`. Each further one is the peak after
    the fields found so far are projected out (RAP-MUSIC; Mosher and Leahy, 1999).

    Parameters
    ----------
    patterns : ReDisCA | Evoked
        A fitted ReDisCA, or an Evoked whose columns span the subspace.
    forward : Forward
        The forward model.
    n_dipoles : int | None
        The number of dipoles. The default is one for each dimension of the subspace.
        There are fewer if nothing is left to explain.
    components : None | int | sequence of int
        The components or columns to use, as in :func:`music_scan`.
    noise_cov : Covariance | None
        The noise covariance, as in :func:`music_scan`.
    reduce_rank : bool
        Whether to drop each source's weakest orientation, as in :func:`music_scan`.
    %(verbose)s

    Returns
    -------
    dipoles : Dipole
        The dipoles in the order found, in head coordinates and all at time 0. ``gof``
        is the squared subspace correlation in percent. ``amplitude`` (A m) is from a
        joint fit to the patterns, for the pattern in which the dipole is strongest.

    See Also
    --------
    music_scan, ReDisCA

    References
    ----------
    %(Mosher_1999)s

    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward()
    >>> simulated = mrd.simulation.simulate_sources(
    ...     forward=forward, n_trials=20, snr=1, rng=0
    ... )
    >>> redisca = mrd.ReDisCA(1).fit(simulated.epochs, simulated.models)
    >>> dipoles = mrd.music_dipoles(redisca, forward)
    >>> dipoles.pos.shape
    (1, 3)
    """
    if n_dipoles is not None:
        check_count("n_dipoles", n_dipoles)
    space, basis, methods = _prepare(
        patterns, forward, components, noise_cov, reduce_rank
    )
    sources, orientations, values = recursive_peaks(
        space.gain, basis, n_dipoles or basis.shape[1], 2 if reduce_rank else 3
    )
    fields = (orientations[:, None] @ space.gain[sources])[:, 0]
    moments = np.linalg.lstsq(fields.T, space.patterns)[0]
    moments = moments[np.arange(len(sources)), abs(moments).argmax(axis=1)]
    axes = forward["source_nn"].reshape(forward["nsource"], -1, 3)[sources]
    orientations = (orientations[:, None] @ axes)[:, 0]
    dipoles = mne.Dipole(
        np.zeros(len(sources)),
        forward["source_rr"][sources],
        abs(moments),
        np.where(moments < 0, -1, 1)[:, None] * orientations,
        100 * values**2,
        name="MUSIC",
    )
    methods += " Dipoles were taken at its peaks by RAP-MUSIC (Mosher and Leahy, 1999)."
    return attach(dipoles, Record("music dipoles", _LABEL, None, methods))


def source_map(values: Array, forward: mne.Forward, record: Record) -> SourceEstimate:
    """Wrap (n_sources, n_columns) as the source estimate that fits a forward model."""
    src = forward["src"]
    kind = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}.get(
        src.kind, mne.VolSourceEstimate
    )
    vertices = [space["vertno"].copy() for space in src]
    stc = kind(values, vertices, 0.0, 1.0, subject=src[0].get("subject_his_id"))
    # The positions let a figure or a report do without the forward model.
    record = replace(record, positions=forward["source_rr"].round(6).tolist())
    return attach(stc, record)


def _prepare(
    patterns: ReDisCA | mne.Evoked,
    forward: mne.Forward,
    components: Chosen,
    noise_cov: mne.Covariance | None,
    reduce_rank: bool,
) -> tuple[Whitened, Array, str]:
    """Whiten both sides; get a basis of the patterns, and the methods."""
    if isinstance(patterns, ReDisCA):
        chosen = patterns._choose(components, 1)
        columns = patterns.patterns_[chosen].T
        noise_cov = patterns.noise_cov if noise_cov is None else noise_cov
        what = f"component{'s' * (len(chosen) > 1)} {', '.join(map(str, chosen))}"
        what = f"the pattern{'s' * (len(chosen) > 1)} of {what}"
    elif isinstance(patterns, mne.Evoked):
        columns = patterns.data
        if components is not None:
            columns = columns[:, choose(components, columns.shape[1])]
        what = f"{columns.shape[1]} pattern{'s' * (columns.shape[1] > 1)}"
    else:
        raise TypeError(
            "patterns must be a fitted ReDisCA or an Evoked; got "
            f"{type(patterns).__name__}. Wrap an array in mne.EvokedArray, or crop "
            "the get_patterns() of a sliding result to one time."
        )
    if np.iscomplexobj(columns):
        columns = np.c_[columns.real, columns.imag]
    space = whiten_alike(columns, patterns.info, forward, noise_cov)
    fixed = space.gain.shape[1] == 1
    if reduce_rank and fixed:
        raise ValueError("reduce_rank needs free orientations, but these are fixed.")
    lengths = np.linalg.norm(space.patterns, axis=0)
    if not lengths.any():
        raise ValueError("The patterns are zero on the channels of the forward model.")
    used = lengths > 1e-10 * lengths.max()
    basis = column_span(space.patterns[:, used] / lengths[used], 1e-5)
    if basis.shape[1] + (0 if fixed else 2) >= space.rank:
        raise ValueError(
            f"The patterns span {basis.shape[1]} of the {space.rank} dimensions of the "
            "sensors, so every source fits them. Choose a few with components=, or "
            "crop the Evoked."
        )
    before = record_of(patterns)
    methods = (
        f"{'' if before is None else before.methods} A MUSIC scan gave the subspace "
        f"correlation of {what} with the lead field of each of {forward['nsource']} "
        f"sources of {'fixed' if fixed else 'free'} orientation"
        f"{', without its weakest direction' if reduce_rank else ''}. {space.methods}"
    )
    return space, basis, methods.strip()
