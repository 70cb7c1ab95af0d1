"""The times of an image's volumes, also after some of them were cut out.

``img.slicer[..., 10:]`` copies the header, whose first time and step are then wrong.
So a map carries one voxel's whole time course in a header extension, by which the
volumes that are left can be recognised.
"""

import json
from typing import TYPE_CHECKING

import numpy as np

from .checks import Array
from .log import warn

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from nibabel.spatialimages import SpatialImage

_KEY = "mne-rsa-decode times"
_SECONDS = {"msec": 1e-3, "usec": 1e-6}
_N_CANDIDATES = 32


def set_times(image: "Nifti1Image", first: float, step: float) -> None:
    """Write the first time and the step, in seconds, into a new 4-D image."""
    from nibabel.nifti1 import Nifti1Extension

    image.header["toffset"] = first
    image.header["pixdim"][4] = step
    data = np.asanyarray(image.dataobj)
    # The voxel with the most different values tells the volumes apart best.
    voxels = np.argwhere(np.isfinite(data[..., 0]))
    voxels = voxels[:: len(voxels) // _N_CANDIDATES + 1]
    voxel = max(voxels, key=lambda x: len(np.unique(data[*x])), default=(0, 0, 0))
    note = dict(
        timing=_header_timing(image),
        position=(image.affine @ [*voxel, 1]).tolist(),
        course=[float(f"{value:.7g}") for value in data[*voxel]],
    )
    content = json.dumps({_KEY: note}).encode()
    image.header.extensions.append(Nifti1Extension("comment", content))


def image_times(img: "SpatialImage") -> Array:
    """Get the time of each volume of a 4-D image, in seconds."""
    first, step = image_timing(img)
    return (first + step * np.arange(img.shape[3])).round(7) + 0.0


def image_timing(img: "SpatialImage") -> tuple[float, float]:
    """Get the time of a 4-D image's first volume and the step, in seconds."""
    first, step = _header_timing(img)
    note = _read_note(img)
    if note is None or len(note["course"]) == img.shape[3]:
        return first, step
    if not np.allclose(note["timing"], (first, step), rtol=1e-5, atol=0):
        return first, step  # the user has put the header right
    cut = _find_cut(img, note)
    if cut is None:
        warn(
            f"The image had {len(note['course'])} times and now has {img.shape[3]}, "
            f"but its header still counts from {first:g} s in steps of {step:g} s. If "
            "that is wrong, set header['toffset'] and header['pixdim'][4]."
        )
        return first, step
    n_skipped, stride = cut
    return round(first + n_skipped * step, 9), stride * step


def _header_timing(img: "SpatialImage") -> tuple[float, float]:
    header = img.header
    if hasattr(header, "get_xyzt_units"):  # NIfTI
        unit = _SECONDS.get(header.get_xyzt_units()[1], 1.0)
        first = header["toffset"]
    else:  # FreeSurfer counts milliseconds
        unit = 1e-3 if hasattr(header, "get_vox2ras") else 1.0
        first = 0.0
    # The header is in single precision; its shortest decimal is what was meant.
    step = unit * float(str(header.get_zooms()[3]))
    return unit * float(str(first)), step if step > 0 else 1.0


def _read_note(img: "SpatialImage") -> dict[str, list[float]] | None:
    for extension in getattr(img.header, "extensions", ()):
        is_comment = extension.get_code() == 6
        if is_comment and extension.get_content().startswith(f'{{"{_KEY}"'.encode()):
            return json.loads(extension.get_content())[_KEY]
    return None


def _find_cut(
    img: "SpatialImage", note: dict[str, list[float]]
) -> tuple[int, int] | None:
    """Find the start and stride of the only slice that gives the volumes left."""
    voxel = np.linalg.solve(img.affine, note["position"])[:3].round().astype(int)
    if (voxel < 0).any() or (voxel >= img.shape[:3]).any():
        return None
    left = np.asarray(img.dataobj[*voxel.tolist()], float)
    whole = np.array(note["course"])

    def same(a: Array, b: Array) -> Array:
        return np.isclose(a, b, rtol=1e-6, atol=0, equal_nan=True)

    cuts = []
    for start in np.flatnonzero(same(whole, left[0])).tolist():
        longest = (len(whole) - 1 - start) // (len(left) - 1) if len(left) > 1 else 1
        for stride in range(1, longest + 1):
            if same(whole[start::stride][: len(left)], left).all():
                cuts.append((start, stride))
            if len(cuts) > 1:
                return None
    return cuts[0] if cuts else None
