"""Opening images as fMRI software writes them, and the grid of their voxels."""

import os
import zlib
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, TypeAlias
from xml.parsers.expat import ExpatError

import numpy as np

from .checks import Array, PathLike, listing
from .files import existing_file
from .image_times import image_times, set_times
from .log import warn
from .names import as_names

if TYPE_CHECKING:
    from nibabel import GiftiImage, Nifti1Image
    from nibabel.spatialimages import SpatialImage

__all__ = ["Grid", "image_times", "load_image", "load_images", "voxel_data"]

Image: TypeAlias = "SpatialImage | GiftiImage | PathLike"
Mask: TypeAlias = "Image | Array"
Rois: TypeAlias = "Mapping[str, Mask] | Mask"

_MILLIMETRES = {"meter": 1000.0, "micron": 0.001}
_LONGEST_NIFTI1 = 32767
# Resampling in single precision leaves about this share of the largest values.
_RESIDUE = 1e-6
_N_OUTLIERS = 4


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Turn nibabel's many complaints about a file into one that says what to do."""
    from nibabel.filebasedimages import ImageFileError
    from nibabel.spatialimages import HeaderDataError

    try:
        yield
    except ImageFileError as error:
        raise ValueError(f"{what} is not a readable image: {error}") from None
    except (EOFError, ExpatError, HeaderDataError, OSError, zlib.error) as error:
        raise ValueError(
            f"The file of {what} is truncated or damaged ({error}). Copy it again."
        ) from None


def load_image(img: Image, what: str) -> "SpatialImage":
    """Get a 3-D or 4-D nibabel image from one or from its path; no voxel is read yet.

    Surface data become an image of shape (n_vertices, 1, 1, n_maps).
    """
    import nibabel as nib

    if isinstance(img, str | os.PathLike):
        path = existing_file(img)
        with _reading(f"{what} ({path.name})"):
            img = nib.load(path)
    if isinstance(img, nib.GiftiImage):
        return _from_gifti(img, what)
    if not isinstance(img, nib.spatialimages.SpatialImage):
        raise TypeError(
            f"{what} must be a nibabel image (NIfTI, MGZ, GIFTI or the like) or its "
            f"path; got {type(img).__name__}. Wrap an array in "
            "nibabel.Nifti1Image(data, affine)."
        )
    if img.ndim > 4 and sum(n > 1 for n in img.shape[3:]) < 2:
        # AFNI keeps the fourth axis for time, and puts statistics on the fifth.
        shape = (*img.shape[:3], max(img.shape[3:]))
        img = type(img)(img.dataobj.reshape(shape), img.affine, img.header)
    if img.ndim not in (3, 4):
        raise ValueError(f"{what} must have 3 or 4 dimensions; it has {img.shape}.")
    return img


def load_images(imgs: "Image | Iterable[Image]", what: str) -> "list[SpatialImage]":
    """Open one image, or those in a list, an array, a table's column or the like."""
    if isinstance(imgs, Set):
        raise TypeError(f"{what} is a set, which has no order. Pass a list.")
    numbers = isinstance(imgs, np.ndarray) and imgs.dtype.kind not in "OUT"
    if numbers or isinstance(imgs, str | Mapping) or not isinstance(imgs, Iterable):
        return [load_image(imgs, what)]
    images = [load_image(img, f"{what}[{i}]") for i, img in enumerate(imgs)]
    if not images:
        raise ValueError(f"{what} holds no images. Check the paths or their pattern.")
    return images


def _from_gifti(img: "GiftiImage", what: str) -> "Nifti1Image":
    import nibabel as nib

    geometry = [nib.nifti1.intent_codes.code[x] for x in ("pointset", "triangle")]
    maps = [array for array in img.darrays if array.intent not in geometry]
    if not maps:
        raise ValueError(
            f"{what} holds no values, at most a surface's shape. Pass the GIFTI file "
            "with the data (.func.gii, .shape.gii or .label.gii)."
        )
    if len({len(array.data) for array in maps}) > 1:
        raise ValueError(f"The maps of {what} differ in their number of vertices.")
    values = np.column_stack([array.data for array in maps])  # (n_vertices, n_maps)
    key = "AnatomicalStructurePrimary"
    extra = dict(
        structure=img.meta.get(key) or maps[0].meta.get(key),
        labels={x.key: getattr(x, "label", None) for x in img.labeltable.labels},
    )
    return nib.Nifti2Image(
        values[:, None, None], np.eye(4), extra=extra, dtype=values.dtype
    )


def voxel_data(img: "SpatialImage", what: str) -> Array:
    """Get the values as (x, y, z, n_volumes), leaving no copy in the image's cache."""
    with _reading(what):
        data = np.asanyarray(img.dataobj)
    if data.dtype.names:
        raise ValueError(f"{what} is a picture in colour. Pass the map of its values.")
    return data if data.ndim == 4 else data[..., None]


def residue_level(volume: Array, img: "SpatialImage | None" = None) -> float:
    """Get the size up to which a value of this volume of ``img`` stands for zero."""
    if volume.dtype.kind != "f":
        return 0.0
    sizes = abs(volume[np.isfinite(volume)])
    if not len(sizes):
        return 0.0
    # The very largest values are passed over, as a failed fit may have made them huge.
    rank = max(len(sizes) - 1 - _N_OUTLIERS, 0)
    typical = np.partition(sizes, rank)[rank]
    return max(_RESIDUE * float(typical), stored_zero(img))


def stored_zero(img: "SpatialImage | None") -> float:
    """Get how far from zero a file of scaled integers may have moved its zeros."""
    if img is None or not getattr(img.dataobj, "inter", 0):
        return 0.0
    stored = img.dataobj
    if np.dtype(stored.dtype).kind not in "iu":
        return 0.0
    nearest = stored.inter - stored.slope * round(stored.inter / stored.slope)
    return 1.01 * abs(float(nearest))


@dataclass(frozen=True)
class Grid:
    """Where the voxels of an image lie, and in which space."""

    shape: tuple[int, ...]
    affine: Array  # (4, 4), to millimetres
    space: int = 0  # NIfTI's code for the space of ``affine``; 4 is MNI
    qform: Array | None = None  # NIfTI's second affine, likewise
    qform_space: int = 0
    structure: str | None = None  # of a surface, such as "CortexLeft"

    @classmethod
    def of(cls, img: "SpatialImage") -> "Grid":
        header = img.header
        unit = header.get_xyzt_units()[0] if hasattr(header, "get_xyzt_units") else "mm"
        scale = np.diag([_MILLIMETRES.get(unit, 1.0)] * 3 + [1.0])
        affine = header.get_best_affine() if img.affine is None else img.affine
        if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
            raise ValueError(f"The image's affine is singular. Correct it:\n{affine}")
        shape = tuple(map(int, img.shape[:3]))
        if not hasattr(header, "get_qform"):  # not NIfTI
            return cls(shape, scale @ affine)
        qform, qform_space = header.get_qform(coded=True)
        return cls(
            shape,
            scale @ affine,
            int(header["sform_code"] or qform_space),
            None if qform is None else scale @ qform,
            int(qform_space),
            img.extra.get("structure"),
        )

    @property
    def is_surface(self) -> bool:
        """Whether the voxels are in truth a list of vertices, which have no places.

        FreeSurfer folds a long list, such as fsaverage's, into (27307, 1, 6).
        """
        n_rows, n_columns, n_folds = self.shape
        listed = n_rows >= 162 and n_folds == 1  # the smallest mesh in use
        return n_columns == 1 and (listed or (n_rows > 2048 and n_folds <= 16))

    def make_image(
        self, data: Array, timing: tuple[float, float] | None = None
    ) -> "Nifti1Image":
        """Put values on this grid. ``timing`` is the first time and the step."""
        import nibabel as nib

        long = max(data.shape) > _LONGEST_NIFTI1
        image = (nib.Nifti2Image if long else nib.Nifti1Image)(data, self.affine)
        image.header.set_xyzt_units("mm", "sec")
        if self.space:
            image.header["sform_code"] = self.space
        if self.qform is not None:
            image.header.set_qform(self.qform, self.qform_space)
        if timing is not None:
            set_times(image, *timing)
        return image

    def shift_from(self, other: "Grid") -> float:
        """Get how far the voxels lie apart in mm, or 0 below a fiftieth of a voxel."""
        if self.is_surface:  # its affine means nothing
            return 0.0
        corners = np.array(list(product(*[(0, n) for n in self.shape], [1])))
        shift = np.linalg.norm(corners @ (other.affine - self.affine).T, axis=1).max()
        voxel_size = np.linalg.norm(self.affine[:3, :3], axis=0).min()
        return float(shift) if shift > voxel_size / 50 else 0.0

    def check(self, img: "SpatialImage", what: str) -> None:
        """Raise unless ``img`` has this grid."""
        other = Grid.of(img)
        if self.structure and other.structure and self.structure != other.structure:
            raise ValueError(
                f"{what} is of {other.structure}, but the data are of "
                f"{self.structure}. Analyse one hemisphere at a time."
            )
        self._check_shape(other.shape, what)
        if shift := self.shift_from(other):
            raise ValueError(
                f"The affine of {what} differs from the data's: voxels lie up to "
                f"{shift:.3g} mm apart. Resample it, for example with "
                f"nilearn.image.resample_to_img. It is\n{other.affine.round(3)}\n"
                f"against\n{self.affine.round(3)}"
            )

    def _check_shape(self, shape: tuple[int, ...], what: str) -> None:
        if shape == self.shape:
            return
        if self.is_surface:
            raise ValueError(
                f"The shape of {what} is {shape}, but the data are a surface of shape "
                f"{self.shape}. Give a value for each of its vertices."
            )
        raise ValueError(
            f"The shape of {what} is {shape}, but the data's grid is {self.shape}. "
            "Resample it, for example with nilearn.image.resample_to_img."
        )

    def read(self, img: Mask, what: str) -> Array:
        """Get one volume on this grid from an image, a path or an array."""
        if isinstance(img, np.ndarray):
            listed = self.is_surface or self.shape[1:] == (1, 1)
            if listed and img.shape == (np.prod(self.shape),):
                return img.reshape(self.shape, order="F")
            self._check_shape(img.shape, what)
            return img
        img = load_image(img, what)
        self.check(img, what)
        if img.shape[3:] not in ((), (1,)):
            raise ValueError(f"{what} must be one volume, but has {img.shape[3]}.")
        values = voxel_data(img, what)[..., 0]
        if zero := stored_zero(img):
            values = np.where(abs(values) <= zero, 0, values)
        return values

    def read_mask(self, img: Mask, what: str) -> Array:
        """Get the voxels that are not 0, NaN or rounding residue, as booleans."""
        values = self.read(img, what)
        sizes = np.where(np.isnan(values), 0, abs(values * 1.0))
        largest = sizes.max(where=np.isfinite(sizes), initial=0)
        mask = sizes > (_RESIDUE * largest if values.dtype.kind == "f" else 0)
        if not mask.any() or 0 < largest < 1e-12:
            raise ValueError(f"{what} is empty: no voxel differs from 0. Check it.")
        if n_faint := np.count_nonzero(mask & (sizes < 0.01) & (0.5 < largest < 1.5)):
            warn(
                f"{n_faint} of the {mask.sum()} voxels of {what} are below 0.01, as in "
                "a probability map or an interpolated mask. All count as inside. "
                "Threshold it first, or resample it with interpolation='nearest'."
            )
        return mask

    def read_regions(
        self, rois: Rois, atlas_names: Mapping[int, str] | None = None
    ) -> dict[str, Array]:
        """Get the sorted flat voxel indices of each named mask, or part of an atlas."""
        if is_atlas(rois):
            return self._read_atlas(rois, atlas_names)
        if not hasattr(rois, "items") or not (masks := dict(rois.items())):
            raise TypeError(
                "rois must be a dict from names to masks, such as {'V1': 'v1.nii.gz'}, "
                "or an atlas image."
            )
        if atlas_names is not None:
            raise ValueError("roi_names is for an atlas, but rois has its own names.")
        names = as_names(masks, "The names of rois")
        return {
            name: np.flatnonzero(self.read_mask(mask, f"the mask of region {name!r}"))
            for name, mask in zip(names, masks.values(), strict=True)
        }

    def _read_atlas(
        self, atlas: Mask, names: Mapping[int, str] | None
    ) -> dict[str, Array]:
        if not isinstance(atlas, np.ndarray):
            atlas = load_image(atlas, "the atlas")
        values = np.nan_to_num(self.read(atlas, "the atlas").astype(float)).ravel()
        codes = values.round()
        # Scaled integers hold whole numbers only to within half of their step.
        slope = getattr(getattr(atlas, "dataobj", None), "slope", 1.0)
        if abs(values - codes).max() > max(0.01, slope / 2 if slope < 0.5 else 0):
            raise ValueError(
                "rois is taken as an atlas, but not all of its values are whole "
                "numbers. Resample an atlas with interpolation='nearest', and pass a "
                "single mask as {'name': mask}."
            )
        inside = np.flatnonzero(codes > 0)
        if not len(inside):
            raise ValueError("The atlas is empty: no voxel is above 0. Check it.")
        inside = inside[np.argsort(codes[inside], kind="stable")]
        present, starts = np.unique(codes[inside].astype(int), return_index=True)
        regions = dict(zip(present.tolist(), np.split(inside, starts[1:]), strict=True))
        if names is None:
            table = getattr(atlas, "extra", {}).get("labels", {})
            names = {code: table.get(code) or str(code) for code in regions}
        if not hasattr(names, "items") or not (names := dict(names.items())):
            raise TypeError("roi_names must be a dict such as {17: 'V1'}.")
        if missing := [code for code in names if code not in regions]:
            raise ValueError(
                f"The atlas has no region {listing(missing)}. The keys of roi_names "
                f"must be among its numbers: {listing(regions)}."
            )
        chosen = [regions[code] for code in names]
        return dict(
            zip(as_names(names.values(), "Names of regions"), chosen, strict=True)
        )


def is_atlas(rois: object) -> bool:
    """Tell one image of numbered regions from a dict of masks."""
    return isinstance(rois, str | os.PathLike | np.ndarray) or hasattr(rois, "header")
