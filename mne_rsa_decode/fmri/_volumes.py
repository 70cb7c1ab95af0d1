"""From labelled fMRI volumes to trials with a single time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._engine.labels import Annotated, Conditions
from .._engine.trials import Trials
from .._utils.checks import Array, check_memory, listing
from .._utils.images import (
    Grid,
    Image,
    load_images,
    residue_level,
    stored_zero,
    voxel_data,
)
from .._utils.log import warn
from .._utils.names import is_missing

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage

# Interpolating a constant in double precision leaves it this uneven.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Volumes:
    """Images on one grid, whose voxels have not been read yet."""

    images: "list[SpatialImage]"
    grid: Grid

    @classmethod
    def of(cls, img: "Image | Iterable[Image]") -> "Volumes":
        """Open a 4-D image, or a sequence of 3-D or 4-D images."""
        images = load_images(img, "img")
        grid = Grid.of(images[0])
        for number, image in enumerate(images[1:], 1):
            grid.check(image, f"img[{number}]")
        return cls(images, grid)

    def __len__(self) -> int:
        return sum(x.shape[3] if x.ndim == 4 else 1 for x in self.images)

    def labels(self, values: ArrayLike, what: str) -> Array:
        """Check that there is one value for each volume."""
        array = np.asarray(values, dtype=object)
        if array.ndim == 2 and 1 in array.shape:  # a row or column, as MATLAB has them
            array = array.ravel()
        if array.shape != (len(self),):
            found = repr(values) if array.ndim == 0 else f"shape {array.shape}"
            raise ValueError(
                f"{what} must hold one label for each of the {len(self)} volumes; got "
                f"{found}."
            )
        return array

    def read(
        self,
        y: ArrayLike,
        conditions: Conditions,
        groups: ArrayLike | None,
        voxels: Array | None,
    ) -> Trials:
        """Read sorted flat ``voxels``, or all, leaving out those without data.

        The features' ``names`` are their flat indices in the grid.
        """
        annotated = Annotated(np.arange(len(self)), len(self))
        labels = self.labels(y, "y")
        rows, codes, names = annotated.classes(labels, conditions)
        runs = None
        run_labels = None
        if groups is not None:
            runs, written = annotated.groups(self._complete_groups(groups, rows), rows)
            run_labels = written[rows]
        wanted = np.arange(np.prod(self.grid.shape)) if voxels is None else voxels
        data, zero = self._gather(rows, wanted)
        # A voxel has data if it is finite, varies, and is more than rounding residue.
        low = data.min(axis=0)
        high = data.max(axis=0)
        size = np.maximum(abs(low), abs(high))
        full = np.isfinite(size) & (size > zero)
        full[full] = high[full] - low[full] > _ROUNDING * size[full]
        if not full.any():
            blank = rows[[not np.isfinite(volume).any() for volume in data]]
            raise ValueError(
                f"Volume {listing(blank)} holds only NaN. Leave it out."
                if len(blank)
                else "Every voxel is empty: NaN in some volume, or the same in all. "
                "Check the images and the masks."
            )
        if not full.all():
            if voxels is not None:
                warn(
                    f"Dropping {(~full).sum()} empty voxels of {len(full)} in the "
                    "mask: they are NaN or infinite in some volume, or the same in all."
                )
            data = data.compress(full, axis=1)
            wanted = wanted[full]
        return Trials(
            source=data[..., None],
            rows=np.arange(len(rows)),
            cols=np.arange(len(wanted)),
            span=slice(0, 1),
            all_times=np.zeros(1),
            sfreq=1.0,
            types=np.zeros(len(wanted), np.intp),
            names=wanted,
            codes=codes,
            conditions=names,
            index=rows,
            n_passed=len(self),
            mean=data,
            variance=np.broadcast_to(0.0, data.shape),
            groups=runs,
            labels=annotated.own_labels(labels, names),
            group_labels=run_labels,
        )

    def _complete_groups(self, groups: ArrayLike, rows: Array) -> Array:
        """Check that each of the volumes in ``rows`` has a group."""
        values = self.labels(groups, "groups")
        if missing := [row for row in rows if is_missing(values[row])]:
            raise ValueError(
                f"groups is missing for volume {listing(missing)}. Fill it in."
            )
        return values

    def _gather(self, rows: Array, voxels: Array) -> tuple[Array, float]:
        """Copy out (n_rows, n_voxels), in single precision if that loses nothing.

        Also gives the size up to which a value stands for zero.
        """
        check_memory(
            8.0 * len(rows) * len(voxels),
            f"{len(rows):,} volumes of {len(voxels):,} voxels",
            "Use a mask, or fewer volumes.",
        )
        out: Array = np.zeros((len(rows), len(voxels)), np.float32)
        places = np.unravel_index(voxels, self.grid.shape)
        zero = max(map(stored_zero, self.images))
        start = 0
        for number, image in enumerate(self.images):
            data = voxel_data(
                image, f"img[{number}]" if len(self.images) > 1 else "img"
            )
            if np.iscomplexobj(data):
                raise ValueError("The images are complex. Pass their magnitude.")
            if not np.can_cast(data.dtype, out.dtype):
                out = out.astype(float) if start else np.zeros(out.shape)
            for row in np.flatnonzero((rows >= start) & (rows < start + data.shape[3])):
                out[row] = data[..., rows[row] - start][places]
                if row == 0:
                    zero = max(zero, residue_level(data[..., rows[row] - start]))
            start += data.shape[3]
        return out, zero
