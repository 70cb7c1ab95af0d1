"""The head of FreeSurfer's fsaverage, from files that come with MNE and nilearn."""

import functools
import tempfile
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from .._utils.checks import Array
from .._utils.templates import fsaverage5

_FOLDER = Path(mne.__file__).parent / "data" / "fsaverage"
_N_BEM_VERTICES = 642  # the first vertices of the inner skull cover it evenly
# From the outside in: the name, the metres from the inner skull, and S/m.
_LAYERS = (
    (FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.012, 0.3),
    (FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006, 0.006),
    (FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.0, 0.3),
)
# The usual distance between neighbouring sources of each subdivision, in metres.
_SPACINGS = {"ico3": 0.012, "ico4": 0.006, "ico5": 0.003}


def template_forward(info: mne.Info, spacing: float) -> mne.Forward:
    """Compute the fields of cortical sources about ``spacing`` metres apart."""
    subdivision = min(_SPACINGS, key=lambda name: abs(_SPACINGS[name] - spacing))
    n_layers = (
        3 if "eeg" in info.get_channel_types() else 1
    )  # the skull hardly bends magnetic fields
    return mne.make_forward_solution(
        info,
        mne.read_trans(_FOLDER / "fsaverage-trans.fif"),
        _source_space(subdivision),
        _conductor(n_layers),
        mindist=3.0,
    )


def _source_space(subdivision: str) -> mne.SourceSpaces:
    # MNE makes source spaces only from a FreeSurfer folder.
    with tempfile.TemporaryDirectory() as subjects_dir:
        folder = Path(subjects_dir, "fsaverage", "surf")
        folder.mkdir(parents=True)
        for side, half in zip(("lh", "rh"), fsaverage5(), strict=True):
            for name, points in (("white", half.white), ("sphere", half.sphere)):
                fname = folder / f"{side}.{name}"
                mne.write_surface(fname, 1000 * points, half.triangles)
        return mne.setup_source_space(
            "fsaverage", subdivision, subjects_dir=subjects_dir, add_dist=False
        )


@functools.cache
def _conductor(n_layers: int) -> mne.bem.ConductorModel:
    """Solve a boundary-element model whose outer layers follow the inner skull."""
    (skull,) = mne.read_bem_surfaces(_FOLDER / "fsaverage-inner_skull-bem.fif")
    points = skull["rr"][:_N_BEM_VERTICES]
    outwards = points - points.mean(axis=0)
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    triangles = _triangulate(outwards)
    surfaces = [
        dict(
            id=name,
            sigma=conductivity,
            coord_frame=FIFF.FIFFV_COORD_MRI,
            rr=points + offset * outwards,
            tris=triangles,
            np=len(points),
            ntri=len(triangles),
        )
        for name, offset, conductivity in _LAYERS[-n_layers:]
    ]
    return mne.make_bem_solution(
        [mne.surface.complete_surface_info(surface) for surface in surfaces]
    )


def _triangulate(directions: Array) -> Array:
    """Join unit vectors (n, 3) by triangles that run anticlockwise from outside."""
    from scipy.spatial import ConvexHull

    triangles = ConvexHull(directions).simplices
    clockwise = np.linalg.det(directions[triangles]) < 0
    triangles[clockwise] = triangles[clockwise, ::-1]
    return triangles
