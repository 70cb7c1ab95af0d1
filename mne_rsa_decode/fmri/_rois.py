"""RDMs of fMRI regions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._engine.labels import Conditions
from .._utils.checks import Array, check_count, check_memory, listing
from .._utils.images import Image, Mask, Rois, is_atlas
from .._utils.log import Verbose, verbose, warn
from .._utils.parallel import progress
from .._utils.types import Estimator
from ..results._rdms import RDMs
from ..searchlight._noise import is_multivariate
from ._dissimilarities import check_arguments, fewest_voxels, plan_fmri
from ._volumes import Volumes


@verbose
def compute_fmri_rdms(
    img: "Image | Iterable[Image]",
    y: ArrayLike,
    *,
    rois: Rois,
    roi_names: Mapping[int, str] | None = None,
    metric: Estimator = "correlation",
    groups: ArrayLike | None = None,
    localizer: "Mask | None" = None,
    n_voxels: int | None = None,
    conditions: Conditions = None,
    whiten: str | None = "auto",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> RDMs:
    """Compute the RDM of each region from fMRI activation patterns.

    Parameters
    ----------
    img : nibabel image | path-like | list
        Activation maps, such as beta or t values: a 4-D image, or a sequence of 3-D or
        4-D images on one grid. GIFTI data of one hemisphere's surface are read too.
    y : array-like, shape (n_volumes,)
        The condition of each volume.
    rois : dict | nibabel image | path-like | ndarray
        A mask for each region's name: an image on the grid of ``img``, its path, or
        an array. Voxels that are not 0 belong to the region. Or one atlas, in which
        each whole number above 0 marks a region.
    roi_names : dict | None
        The regions of an atlas to use, and their names, such as ``{17: "V1"}``. By
        default all are used, named by their numbers or by a GIFTI file's label table.
    metric : str | scikit-learn classifier
        ``"correlation"`` (1 - Pearson r), ``"crossnobis"``, or any other ``metric`` of
        :func:`compute_rdms`. See :ref:`measures`.
    groups : None | array-like, shape (n_volumes,)
        The session or run of each volume. ``"correlation"`` and ``"sqeuclidean"`` are
        computed within each group and then averaged; without groups, between the
        conditions' mean patterns. All other metrics leave one group out, and need them.
    localizer : nibabel image | path-like | ndarray | None
        A map, such as the t values of all conditions against baseline, whose largest
        values choose the voxels. It must not favour a difference between conditions.
    n_voxels : int | None
        How many voxels of each region ``localizer`` chooses.
    %(conditions)s
    whiten : str | None
        Noise normalisation within each region, from the residuals of the training
        volumes: ``"full"`` (multivariate), ``"diagonal"`` or ``None``. ``"auto"`` is
        ``None`` for ``"correlation"`` and ``"sqeuclidean"``, and otherwise ``"full"``,
        or ``"diagonal"`` if a region has more than 2,000 voxels.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    rdms : RDMs
        Shape (n_regions, n_pairs), named by region. Pass them as the models of
        :func:`compare_rdms` to fuse them with M/EEG.

    See Also
    --------
    fuse_searchlight, compare_rdms

    Notes
    -----
    Voxels that are NaN in some volume, or the same in all, are dropped with a warning.

    References
    ----------
    %(Cichy_2017)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> fmri = mrd.simulation.simulate_fmri(model, rng=0)
    >>> regions = {"ventral": fmri.rois["size"], "brain": fmri.mask}
    >>> rdms = mrd.compute_fmri_rdms(fmri.img, fmri.y, rois=regions)
    >>> rdms.names
    ['ventral', 'brain']
    """
    check_arguments(metric, "metric", groups, whiten)
    if (localizer is None) != (n_voxels is None):
        raise ValueError(
            "localizer and n_voxels go together: the map, and how many of its most "
            "active voxels to keep in each region. Pass both or neither."
        )
    if n_voxels is not None:
        check_count("n_voxels", n_voxels)
    volumes = Volumes.of(img)
    regions = volumes.grid.read_regions(rois, roi_names)
    activity = None if localizer is None else volumes.grid.read(localizer, "localizer")
    voxels = np.unique(np.concatenate(list(regions.values())))
    trials = volumes.read(y, conditions, groups, voxels)
    patches = {
        name: np.flatnonzero(np.isin(trials.names, inside, kind="table"))
        for name, inside in regions.items()
    }
    chosen = ""
    if activity is not None and n_voxels is not None:
        patches = _most_active(patches, activity.ravel()[trials.names], n_voxels)
        chosen = " The voxels of a region were those most active in a localiser."
    largest = max(map(len, patches.values()))
    analysis, description = plan_fmri(trials, metric, whiten, largest)
    fewest = fewest_voxels(analysis)
    if small := [name for name, patch in patches.items() if len(patch) < fewest]:
        problem = (
            f"Region {listing(small)} has too few voxels with data: the metric needs "
            f"{fewest}."
        )
        # An atlas usually covers more than was scanned.
        if not is_atlas(rois) or roi_names or len(small) == len(patches):
            raise ValueError(f"{problem} Check its mask, or leave it out.")
        warn(f"{problem} It is left out.")
        patches = {name: x for name, x in patches.items() if name not in small}
    if is_multivariate(analysis.whitening):
        check_memory(
            8.0 * 24 * largest**2,
            f"The noise covariances of {largest:,} voxels",
            "Use whiten='diagonal', or a localizer.",
        )
    rows = []
    with progress(len(patches), "Computing RDMs") as advance:
        for patch in patches.values():
            rows.append(
                analysis.run(trials.pick_features(patch), n_jobs=n_jobs, desc=None)
            )
            advance()
    noun = "vertices" if volumes.grid.is_surface else "voxels"
    sizes = ", ".join(f"{name} ({len(x)} {noun})" for name, x in patches.items())
    methods = f"{description.methods} Regions: {sizes}.{chosen}"
    return RDMs._of(
        np.concatenate(rows),
        trials.conditions,
        replace(description, methods=methods),
        names=list(patches),
    )


def _most_active(
    patches: dict[str, Array], activity: Array, n_voxels: int
) -> dict[str, Array]:
    """Keep each patch's ``n_voxels`` of largest activity; NaN is never chosen."""
    activity = activity.astype(float)
    chosen = {}
    for name, patch in patches.items():
        patch = patch[~np.isnan(activity[patch])]
        best = np.argsort(-activity[patch], kind="stable")[:n_voxels]
        chosen[name] = patch[np.sort(best)]
    if short := {name: len(x) for name, x in chosen.items() if len(x) < n_voxels}:
        warn(
            f"n_voxels={n_voxels}, but region {listing(short)} has only "
            f"{listing(short.values())} voxels with data. All of those are used."
        )
    return chosen
