"""Searchlight fusion of fMRI with M/EEG (Cichy and Pantazis, 2017)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._engine.labels import Conditions
from .._kernels.compare import Comparison, check_metric
from .._utils.checks import Array, check_memory, listing
from .._utils.images import Grid, Image, Mask
from .._utils.log import Verbose, logger, verbose
from .._utils.names import as_name, find_names, is_missing, natural_sort
from .._utils.synonyms import synonym_argument
from .._utils.types import Estimator, Src
from ..results._evoked import time_rate
from ..results._pairs import placeholders
from ..results._rdms import RDMs
from ..results._record import attach
from ..rsa._align import Models, aligned, choose_controls
from ..rsa._compare import describe_comparison, split_partial
from ..searchlight._loop import run_searchlight
from ..searchlight._neighbours import Spheres, check_radius, warn_of_radius
from ..searchlight._rsa import check_conditions, prepare_models
from ..searchlight._spaces import describe_sources, source_spaces
from ._dissimilarities import check_arguments, fewest_voxels, plan_fmri
from ._volumes import Volumes

if TYPE_CHECKING:
    from nibabel import Nifti1Image


@synonym_argument("comparison", synonym="metric")
@verbose
def fuse_searchlight(
    rdms: Models,
    img: "Image | Iterable[Image]",
    y: ArrayLike,
    *,
    mask: "Mask | None" = None,
    radius: float = 0.008,
    comparison: str = "spearman",
    fmri_metric: Estimator = "correlation",
    groups: ArrayLike | None = None,
    partial: "Models | None" = None,
    src: "Src | None" = None,
    conditions: Conditions = None,
    whiten: str | None = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> "Nifti1Image | mne.VolSourceEstimate":
    """Compare the fMRI RDM around each voxel with the M/EEG RDM at each time.

    With model RDMs in place of M/EEG, this is an ordinary fMRI searchlight.

    Parameters
    ----------
    rdms : RDMs | array-like | list | dict
        M/EEG RDMs at evenly spaced times, or models as in :func:`compare_rdms`.
        Conditions are matched to ``y`` by name. M/EEG RDMs decide which are used, and
        volumes of others are left out; models may have more conditions than ``y``.
        Arrays are taken in the order of ``conditions``, by default of sorted ``y``.
    img : nibabel image | path-like | list
        Activation maps, such as beta or t values: a 4-D image, or a sequence of 3-D or
        4-D images on one grid.
    y : array-like, shape (n_volumes,)
        The condition of each volume.
    mask : nibabel image | path-like | ndarray | None
        The voxels to use, on the grid of ``img``; spheres are clipped to it. The
        default is all voxels with data.
    %(radius)s
    comparison : str
        How RDMs are compared, as in :func:`compare_rdms`.
    metric : str
        Another name for ``comparison``.
    fmri_metric : str | scikit-learn classifier
        The dissimilarity within a sphere: a ``metric`` of :func:`compute_fmri_rdms`.
    groups : None | array-like, shape (n_volumes,)
        The session or run of each volume, as in :func:`compute_fmri_rdms`.
    partial : None | RDMs | array-like | list | dict
        RDMs to regress out of both sides. Those with the times of ``rdms``, such as
        another modality's, are regressed out time by time. With M/EEG RDMs, arrays are
        taken in the order of ``conditions``, by default that of ``rdms.conditions``.
    src : SourceSpaces | Forward | InverseOperator | None
        A volume source space whose MRI is aligned with ``img``. Spheres are then
        centred only on the voxel nearest to each source.
    %(conditions)s
    whiten : str | None
        Noise normalisation within each sphere, as in :func:`compute_fmri_rdms`.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    fusion : nibabel.nifti1.Nifti1Image | VolSourceEstimate
        An image of shape (x, y, z, n_times) in single precision, NaN outside the mask.
        Its header holds the first time in ``toffset`` and the step in ``pixdim[4]``,
        in seconds. It is NIfTI-2 if it has more than 32,767 times. Models give a volume
        each, in their order. With ``src``, an estimate of shape (n_sources, n_times),
        NaN for sources outside the mask.

    See Also
    --------
    compute_fmri_rdms, plot_fusion, plot_fusion_regions, group_test

    Notes
    -----
    Voxels of ``mask`` that are NaN in some volume, or the same in all, are dropped with
    a warning.

    References
    ----------
    %(Cichy_2017)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> rdms = mrd.compute_rdms(epochs, step=0.05)
    >>> fmri = mrd.simulation.simulate_fmri(model, shape=(10, 12, 10), rng=0)
    >>> fusion = mrd.fuse_searchlight(rdms, fmri.img, fmri.y, mask=fmri.mask)
    >>> fusion.shape
    (10, 12, 10, 13)
    """
    radius = check_radius(radius)
    check_metric(comparison, partial is not None)
    check_arguments(fmri_metric, "fmri_metric", groups, whiten)
    meeg = rdms if isinstance(rdms, RDMs) and rdms.times is not None else None
    times = None if meeg is None else meeg.times
    timing = (0.0, 1.0) if times is None else (float(times[0]), 1 / time_rate(times))
    volumes = Volumes.of(img)
    grid = volumes.grid
    if grid.is_surface:
        raise ValueError(
            f"img has shape {grid.shape}: it lists the vertices of a surface, between "
            "which spheres cannot be drawn. Use a volume, or compute_fmri_rdms."
        )
    positions = None if src is None else _source_positions(src)
    if meeg is not None and conditions is None:
        conditions = _shared_conditions(meeg, volumes.labels(y, "y"))
    inside = None if mask is None else np.flatnonzero(grid.read_mask(mask, "mask"))
    trials = volumes.read(y, conditions, groups, inside)
    if meeg is None or times is None:
        rdms, partial = choose_controls(rdms, partial, trials.conditions)
        compare, names = prepare_models(rdms, partial, trials.conditions, comparison)
        against = f"with the model RDMs {listing(names)}"
    else:
        compare = _prepare_times(meeg, partial, trials.conditions, comparison)
        against = (
            f"with the M/EEG RDM at each of {len(times)} times from {times[0]:.3g} to "
            f"{times[-1]:.3g} s (Cichy and Pantazis, 2017)"
        )
    n_maps = len(names if times is None else times)

    centres = voxels = np.column_stack(np.unravel_index(trials.names, grid.shape))
    if positions is None:
        check_memory(
            4.0 * n_maps * (np.prod(grid.shape, dtype=float) + len(voxels)),
            f"{n_maps:,} volumes of shape {grid.shape}",
            "Crop the RDMs, compute them with a larger step, or pass src.",
        )
    else:
        found, nearest = _nearest_voxels(positions, grid, trials.names)
        centres = voxels[nearest]
    spheres = Spheres(voxels, centres, grid.affine[:3, :3] / 1000, radius)
    size = min(spheres.size, len(voxels))
    logger.info(f"{len(centres)} searchlights of up to {size} voxels")
    analysis, described = plan_fmri(trials, fmri_metric, whiten, size)
    # A metric that needs several voxels refuses lone ones instead.
    alone = size == 1 and fewest_voxels(analysis) == 1
    everything = size > 1 and spheres.hold_everything()
    warn_of_radius(radius, "voxel", alone=alone, everything=everything)
    values = run_searchlight(
        trials,
        analysis,
        spheres,
        spheres.order(),
        reduce=compare,
        n_outputs=n_maps,
        dtype=np.float32 if positions is None else float,
        n_jobs=n_jobs,
    )[:, 0]

    methods = (
        f"{described.methods} This was done in {len(centres):,} spheres of "
        f"{1000 * radius:g} mm radius (up to {size} voxels), clipped to a mask of "
        f"{len(voxels):,} voxels."
    )
    about = RDMs._of(values[:0], trials.conditions, replace(described, methods=methods))
    record = describe_comparison(about, comparison, partial, against, "fusion")
    record = replace(record, models=names if times is None else None)
    if meeg is not None and meeg._record.methods:
        methods = f"{record.methods} M/EEG: {meeg._record.methods}"
        record = replace(record, methods=methods)
    if positions is None:
        maps = np.full((*grid.shape, n_maps), np.nan, np.float32)
        maps[tuple(centres.T)] = values
        return attach(grid.make_image(maps, None if times is None else timing), record)
    src = source_spaces(src)
    data = np.full((len(positions), n_maps), np.nan)
    data[found] = values
    vertices = [space["vertno"].copy() for space in src]
    stc = mne.VolSourceEstimate(data, vertices, *timing, src[0].get("subject_his_id"))
    return describe_sources(stc, record, positions)


def _shared_conditions(rdms: RDMs, y: Array) -> list[str] | None:
    """Get the conditions of ``rdms``, each of which needs a volume."""
    present = natural_sort({as_name(x) for x in y if not is_missing(x)})
    if rdms.conditions == placeholders(len(rdms.conditions)):
        return None
    remedy = "Label the volumes with the RDMs' conditions, or choose with conditions=."
    find_names(rdms.conditions, present, "the volumes' labels y", remedy)
    if others := [name for name in present if name not in rdms.conditions]:
        logger.info(f"Leaving out the volumes of {listing(others)}, which rdms lacks")
    return rdms.conditions


def _prepare_times(
    rdms: RDMs, partial: "Models | None", conditions: list[str], metric: str
) -> Comparison:
    """Get the comparison with the RDM of each time."""
    check_conditions(conditions)
    data = aligned(rdms, conditions, "rdms")
    controls, varying = split_partial(partial, rdms, conditions)
    if varying:
        each = [x[:] for x in varying] + ([] if controls is None else list(controls))
        controls = np.stack(np.broadcast_arrays(*each), axis=1)
    return Comparison(data, metric, controls, single=True)


def _source_positions(given: Src) -> Array:
    """Get the sources' positions in the scanner coordinates of their MRI, in metres."""
    src = source_spaces(given)
    apply = mne.transforms.apply_trans
    if src.kind not in ("volume", "discrete"):
        raise ValueError(
            f"src must be a volume source space, but it is of kind {src.kind!r}. Make "
            "one with mne.setup_volume_source_space."
        )
    positions = []
    for space in src:
        points = space["rr"][space["vertno"]]
        if space["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_MRI:
            if given is not src:
                points = apply(np.linalg.inv(given["mri_head_t"]["trans"]), points)
            elif space["type"] == "vol":  # its grid is still in MRI coordinates
                steps = np.unravel_index(space["vertno"], space["shape"], order="F")
                points = apply(space["src_mri_t"], np.column_stack(steps))
            else:
                raise ValueError(
                    "src is in head coordinates, which images do not know. Pass the "
                    "Forward itself as src, or the source space in MRI coordinates."
                )
        to_scanner = space.get("mri_ras_t")
        positions.append(points if to_scanner is None else apply(to_scanner, points))
    return np.concatenate(positions)


def _nearest_voxels(positions: Array, grid: Grid, voxels: Array) -> tuple[Array, Array]:
    """Find the sources that lie in one of ``voxels``, and in which."""
    steps = mne.transforms.apply_trans(np.linalg.inv(grid.affine), 1000 * positions)
    steps = np.floor(steps + 0.5 + 1e-3).astype(int)  # rounding must not decide a draw
    flat = np.ravel_multi_index(tuple(steps.T), grid.shape, mode="clip")
    found = ((steps >= 0) & (steps < grid.shape)).all(axis=1) & np.isin(flat, voxels)
    if not found.any():
        raise ValueError(
            "No source of src lies within the mask. The images must be aligned with "
            "the MRI that src was made from."
        )
    logger.info(f"{found.sum()} of {len(found)} sources lie within the mask")
    return found, np.searchsorted(voxels, flat[found])
