"""The layout of NIfTI images."""

from typing import Any

import numpy as np

from .._utils.checks import Array
from ._layouts import Layout
from ._record import Record, attach, stored_record


class Voxels(Layout):
    """NIfTI images: one volume, a volume per time, or a volume per model."""

    sparse = True

    def __init__(self, **fields: Any) -> None:
        super().__init__(**fields)
        self.ordered = self.times is not None
        self.noun = "voxels and times" if self.ordered else "voxels"

    @classmethod
    def of(cls, result: Any) -> Layout:
        shape, header = result.shape, result.header
        if len(shape) not in (3, 4):
            raise ValueError(f"An image must have 3 or 4 dimensions; got {shape}.")
        models = (stored_record(result) or Record()).models
        times, step = None, None
        if len(shape) == 4 and models is None:
            unit = {"msec": 1e-3, "usec": 1e-6}.get(header.get_xyzt_units()[1], 1.0)
            # The header is in single precision; its shortest decimal is what was meant.
            start, step = (
                unit * float(str(x)) for x in (header["toffset"], header["pixdim"][4])
            )
            times = start + step * np.arange(shape[3])
        return cls(
            shape=shape,
            affine=np.array(result.affine),
            space=int(header["sform_code"]),
            times=times,
            tstep=step,
            names=models if len(shape) == 4 else None,
        )

    def _difference(self, other: Layout) -> str | None:
        remedy = "Bring all subjects to one template, and resample them to one grid"
        if other.shape[:3] != self.shape[:3] or len(other.shape) != len(self.shape):
            return f"its shape is {other.shape}, not {self.shape}. {remedy}"
        gap = abs(other.fields["affine"] - self.fields["affine"]).max()
        if gap > 1e-3:
            return f"its affine differs by up to {gap:.3g} mm. {remedy}"
        return None

    def labels(self) -> dict[str, tuple[int, list[str]]]:
        names = self.fields["names"]
        return {} if names is None else {"model": (3, names)}

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        from nibabel import Nifti1Image

        image = Nifti1Image(data, self.fields["affine"])
        image.header.set_xyzt_units("mm", "sec")
        if self.fields["space"]:
            image.header["sform_code"] = self.fields["space"]
        if self.times is not None:
            image.header["pixdim"][4] = self._step(self.fields["tstep"])
            image.header["toffset"] = self.times[0]
        return attach(image, record)

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        affine = self.fields["affine"]
        positions = affine[:3, :3] @ np.array(index[:3]) + affine[:3, 3:]
        where = dict(zip(("x_mm", "y_mm", "z_mm"), positions, strict=True))
        return where | super().locate(index)
