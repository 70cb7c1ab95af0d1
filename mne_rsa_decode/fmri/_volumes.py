"""From labelled fMRI volumes to trials with a single time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.labels import Annotated, Conditions
from .._engine.trials import Trials
from .._utils.checks import Array, check_memory, listing
from .._utils.images import Grid, load_image, voxel_data
from .._utils.log import warn
from .._utils.names import as_name, is_missing


@dataclass(frozen=True)
class Volumes:
    """Images on one grid, whose voxels have not been read yet."""

    images: list[Any]
    grid: Grid

    @classmethod
    def of(cls, img: Any) -> "Volumes":
        """Open a 4-D image, or a list of 3-D or 4-D images."""
        if isinstance(img, list | tuple) and img:
            images = [load_image(x, f"img[{i}]") for i, x in enumerate(img)]
        else:
            images = [load_image(img, "img")]
        grid = Grid.of(images[0])
        for number, image in enumerate(images[1:], 1):
            grid.check(image, f"img[{number}]")
        return cls(images, grid)

    def __len__(self) -> int:
        return sum(x.shape[3] if x.ndim == 4 else 1 for x in self.images)

    def labels(self, values: Any, what: str) -> Array:
        """Check that there is one value for each volume."""
        array = np.asarray(values, dtype=object)
        if array.shape != (len(self),):
            found = repr(values) if array.ndim == 0 else f"shape {array.shape}"
            raise ValueError(
                f"{what} must hold one label for each of the {len(self)} volumes; got "
                f"{found}."
            )
        return array

    def read(
        self, y: Any, conditions: Conditions, groups: Any, voxels: Array | None
    ) -> Trials:
        """Read sorted flat ``voxels``, or all, leaving out those without data.

        The features' ``names`` are their flat indices in the grid.
        """
        annotated = Annotated(np.arange(len(self)), len(self))
        rows, codes, names = annotated.classes(self.labels(y, "y"), conditions)
        if groups is not None:
            values, seen = self.labels(groups, "groups")[rows], dict[str, int]()
            if missing := [
                row for row, x in zip(rows, values, strict=True) if is_missing(x)
            ]:
                raise ValueError(
                    f"groups is missing for volume {listing(missing)}. Fill it in."
                )
            groups = np.array([seen.setdefault(as_name(x), len(seen)) for x in values])
        wanted = np.arange(np.prod(self.grid.shape)) if voxels is None else voxels
        data = self._gather(rows, wanted)
        low, high = data.min(axis=0), data.max(axis=0)
        full = np.isfinite(low) & np.isfinite(high) & (low < high)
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
            data, wanted = data.compress(full, axis=1), wanted[full]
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
            groups=groups,
        )

    def _gather(self, rows: Array, voxels: Array) -> Array:
        """Copy out (n_rows, n_voxels), in single precision if that loses nothing."""
        check_memory(
            8.0 * len(rows) * len(voxels),
            f"{len(rows):,} volumes of {len(voxels):,} voxels",
            "Use a mask, or fewer volumes.",
        )
        out: Array = np.zeros((len(rows), len(voxels)), np.float32)
        places, start = np.unravel_index(voxels, self.grid.shape), 0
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
            start += data.shape[3]
        return out
