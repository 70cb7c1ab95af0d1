"""fMRI activation maps whose regions have a chosen representational geometry."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array, Rng, check_count, check_memory, check_rng
from .._utils.docs import fill_doc
from .._utils.templates import require_nilearn
from ..results._rdms import RDMs
from ._epochs import embed_geometry

if TYPE_CHECKING:
    from nibabel import Nifti1Image

_SMOOTHNESS = 0.6  # the noise's Gaussian kernel, standard deviation in voxels
_COMMON = 3.0  # the pattern that all conditions share, relative to their differences
# A box around the brain of the MNI152 template, in metres.
_MNI_MIDDLE = np.array([0.0, -0.017, 0.005])
_MNI_EXTENT = np.array([0.15, 0.186, 0.16])


@dataclass(frozen=True, repr=False)
class SimulatedFMRI:
    """Simulated activation maps, with their labels and masks."""

    img: "Nifti1Image"
    y: Array
    groups: Array
    mask: "Nifti1Image"
    rois: dict[str, "Nifti1Image"]

    def __repr__(self) -> str:
        return f"<SimulatedFMRI | shape {self.img.shape}, regions {list(self.rois)}>"


@fill_doc
def simulate_fmri(
    geometry: int | RDMs = 8,
    *,
    n_runs: int = 2,
    shape: tuple[int, int, int] = (20, 24, 16),
    voxel_size: float = 0.003,
    positions: ArrayLike | None = None,
    radius: float = 0.009,
    snr: float = 1.0,
    template: bool = False,
    rng: Rng = None,
) -> SimulatedFMRI:
    """Simulate fMRI activation maps whose regions follow given RDMs.

    The brain is an ellipsoid that fills the grid, centred on the origin. Each RDM has a
    spherical region, in which the squared Euclidean distances between the conditions'
    patterns are proportional to it, as far as it is Euclidean and the region has enough
    voxels. A strong pattern shared by all conditions makes correlation distances follow
    it too. The noise is Gaussian, slightly smooth, and independent between volumes.

    Parameters
    ----------
    geometry : int | RDMs
        The RDM of each region, or a number of conditions for one random geometry.
    n_runs : int
        The number of runs, each with one volume per condition.
    shape : tuple of int
        The number of voxels along x, y and z.
    voxel_size : float
        The edge of a voxel, in metres.
    positions : array-like, shape (n_regions, 3) | None
        The centre of each region, in metres. The default spreads them from the back of
        the brain to its front.
    radius : float
        The radius of the regions, in metres.
    snr : float
        The root-mean-square deviation of the conditions from their mean in a region's
        voxels, in standard deviations of the noise. 0 gives pure noise.
    template : bool
        Whether the brain is that of the MNI152 template, which needs nilearn.
        ``positions`` are then MNI coordinates, ``shape`` is not used, and maps of these
        data are drawn on the template.
    %(rng)s

    Returns
    -------
    fmri : object
        With the attributes ``img`` (a ``Nifti1Image`` of shape (x, y, z, n_volumes), 0
        outside the brain), ``y`` and ``groups`` (each volume's condition and run),
        ``mask`` (the brain) and ``rois`` (a dict of masks, named like the RDMs).

    See Also
    --------
    simulate_epochs, mne_rsa_decode.compute_fmri_rdms, mne_rsa_decode.fuse_searchlight

    Examples
    --------
    Five conditions in two runs make ten volumes.

    >>> import mne_rsa_decode as mrd
    >>> fmri = mrd.simulation.simulate_fmri(5, n_runs=2, rng=0)
    >>> fmri.img.shape
    (20, 24, 16, 10)
    """
    import nibabel as nib
    from scipy.ndimage import gaussian_filter

    rng = check_rng(rng)
    n_runs = check_count("n_runs", n_runs)
    sizes = np.array([check_count("shape", n) for n in shape])
    if len(sizes) != 3 or not (0 < voxel_size < 0.1 and 0 < radius < 1):
        raise ValueError(
            "shape needs three sizes; voxel_size and radius are in metres."
        )
    if template:
        require_nilearn("The MNI152 template")
        sizes = np.ceil(_MNI_EXTENT / voxel_size).astype(int)
    middle = _MNI_MIDDLE if template else np.zeros(3)
    conditions, stages = embed_geometry(geometry, rng)
    codes = np.tile(np.arange(len(conditions)), n_runs)
    check_memory(
        4.0 * sizes.prod() * len(codes), "The images", "Lower shape or n_runs."
    )
    half = sizes * voxel_size / 2
    if positions is None:
        along = np.linspace(-0.55, 0.55, len(stages)) if len(stages) > 1 else [0.0]
        positions = middle + np.outer(along, [0, half[1], 0])
    centres = np.atleast_2d(positions)
    if centres.shape != (len(stages), 3):
        raise ValueError(f"Give one (x, y, z) for each of the {len(stages)} RDMs.")
    affine = np.diag([1000 * voxel_size] * 3 + [1.0])
    affine[:3, 3] = 1000 * (voxel_size / 2 - half + middle)
    voxels = np.moveaxis(np.indices(sizes.tolist()), 0, -1)
    points = (voxels + 0.5) * voxel_size - half + middle
    if template:
        brain = _in_template(points)
    else:
        brain = np.linalg.norm(points / half, axis=-1) <= 1

    def image(data: Array) -> "Nifti1Image":
        new = nib.Nifti1Image(data, affine)
        if template:
            new.set_sform(affine, "mni")
        new.header.set_xyzt_units("mm")
        new.header["descrip"] = "Simulated data"
        return new

    data = rng.standard_normal((*sizes, len(codes)), np.float32)
    gaussian_filter(data, [_SMOOTHNESS] * 3 + [0], mode="wrap", output=data)
    data *= brain[..., None] / data.std()
    names = getattr(geometry, "names", None)
    names = names or [f"region {i + 1}" for i in range(len(stages))]
    rois = {}
    for name, features, centre in zip(names, stages, centres, strict=True):
        region = brain & (np.linalg.norm(points - centre, axis=-1) <= radius + 1e-9)
        if region.sum() < 3:
            raise ValueError(
                f"Region {name!r} has fewer than three voxels in the brain. Check "
                "positions and radius, which are in metres."
            )
        data[region] += snr * _patterns(features, region.sum(), rng)[:, codes]
        rois[name] = image(region.astype(np.uint8))
    y = np.array(conditions)[codes]
    groups = np.arange(len(codes)) // len(conditions)
    return SimulatedFMRI(image(data), y, groups, image(brain.astype(np.uint8)), rois)


def _in_template(points: Array) -> Array:
    """Tell which MNI coordinates (..., 3), in metres, lie in the template's brain."""
    from nibabel.affines import apply_affine
    from nilearn.datasets import load_mni152_brain_mask
    from scipy.ndimage import map_coordinates

    mask = load_mni152_brain_mask()
    voxels = apply_affine(np.linalg.inv(mask.affine), 1000 * points)
    inside = np.asarray(mask.dataobj, np.uint8)
    return map_coordinates(inside, np.moveaxis(voxels, -1, 0), order=0) > 0


def _patterns(features: Array, n_voxels: int, rng: np.random.Generator) -> Array:
    """Turn features into patterns (n_voxels, n_conditions), keeping their distances."""
    features = (features - features.mean(axis=0))[:, : n_voxels - 2]
    features = features / np.sqrt((features**2).sum(axis=1).mean())
    # Orthonormal directions, after the constant one that correlations ignore.
    random = rng.standard_normal((n_voxels, features.shape[1] + 1))
    directions = np.linalg.qr(np.c_[np.ones(n_voxels), random]).Q[:, 1:]
    weights = np.c_[np.full(len(features), _COMMON), features]
    return np.sqrt(n_voxels) * directions @ weights.T
