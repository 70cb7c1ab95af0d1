"""The layout of images."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from .._utils.image_times import image_timing
from .._utils.images import Grid, load_image, residue_level, voxel_data
from ._layouts import Layout
from ._record import Record, attach, stored_record

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from nibabel.spatialimages import SpatialImage

# A share of tiny values that only a background explains
_BACKGROUND = 0.01


class Voxels(Layout):
    """Images: one volume, a volume per time, or a volume per model."""

    sparse = True

    def __init__(self, **fields: object) -> None:
        super().__init__(**fields)
        self.ordered = self.times is not None
        self.noun = "voxels and times" if self.ordered else "voxels"

    @classmethod
    def of(cls, result: "SpatialImage") -> Layout:
        img = load_image(result, "An image")
        grid = Grid.of(img)
        models = (stored_record(img) or Record()).models if img.ndim == 4 else None
        if models is not None and len(models) != img.shape[3]:
            raise ValueError(
                f"The image has {img.shape[3]} volumes, but was made for {len(models)} "
                "models. Pass the whole image, or one volume as img.slicer[..., 0]."
            )
        times = step = None
        if img.ndim == 4 and models is None:
            first, step = image_timing(img)
            times = first + step * np.arange(img.shape[3])
        return cls(
            shape=img.shape,
            affine=grid.affine,
            space=grid.space,
            qform=grid.qform,
            qform_space=grid.qform_space,
            times=times,
            tstep=step,
            names=models,
        )

    @staticmethod
    def values_of(result: "SpatialImage") -> Array:
        """Get an image's values, with zeros in place of a background's residue."""
        img = load_image(result, "An image")
        data = voxel_data(img, "an image")
        if data.dtype.kind in "biu":
            return data.reshape(img.shape).astype(float)
        # Tests are blind to scale, and would find effects in the residue.
        level = residue_level(data[..., 0], img)
        empty = abs(data[..., 0]) <= level
        if empty.mean() > _BACKGROUND:
            empty[empty] = (abs(data[empty]) <= level).all(axis=1)
            if data[empty].any():
                data = np.where(empty[..., None], 0, data)
        return data.reshape(img.shape)

    @cached_property
    def voxel_grid(self) -> Grid:
        """Where the voxels lie."""
        fields = self.fields
        # Files of format 1 have no qform.
        qform = fields.get("qform"), fields.get("qform_space", 0)
        return Grid(self.shape[:3], fields["affine"], fields["space"], *qform)

    def _difference(self, other: Layout) -> str | None:
        assert isinstance(other, Voxels)
        remedy = "Bring all subjects to one template, and resample them to one grid"
        if other.shape[:3] != self.shape[:3] or len(other.shape) != len(self.shape):
            return f"its shape is {other.shape}, not {self.shape}. {remedy}"
        if shift := self.voxel_grid.shift_from(other.voxel_grid):
            return f"its affine differs by up to {shift:.3g} mm. {remedy}"
        return None

    def labels(self) -> dict[str, tuple[int, list[str]]]:
        names = self.fields["names"]
        return {} if names is None else {"model": (3, names)}

    def _wrap(self, data: Array, record: Record, nave: int) -> "Nifti1Image":
        timing = None
        if self.times is not None:
            timing = self.times[0], self._step(self.fields["tstep"])
        return attach(self.voxel_grid.make_image(data, timing), record)

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        affine = self.fields["affine"]
        positions = affine[:3, :3] @ np.array(index[:3]) + affine[:3, 3:]
        where = dict(zip(("x_mm", "y_mm", "z_mm"), positions, strict=True))
        return where | super().locate(index)
