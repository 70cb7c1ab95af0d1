"""The template brains that come with nilearn, which is optional."""

import functools
import importlib
from typing import NamedTuple

import numpy as np

from .checks import Array


class Hemisphere(NamedTuple):
    """One half of fsaverage5, whose vertices are the first 10,242 of fsaverage."""

    white: Array  # (n_vertices, 3), in metres
    inflated: Array  # (n_vertices, 3), in metres
    sphere: Array  # (n_vertices, 3), in metres
    triangles: Array  # (n_triangles, 3)
    depth: Array  # (n_vertices,), positive in the sulci


def has_nilearn() -> bool:
    """Tell whether nilearn can be imported."""
    try:
        importlib.import_module("nilearn")
    except ImportError:
        return False
    return True


def require_nilearn(what: str) -> None:
    """Raise unless nilearn, which ``what`` needs, is installed."""
    if not has_nilearn():
        raise ImportError(f"{what} needs nilearn. Install it: pip install nilearn")


@functools.cache
def fsaverage5() -> tuple[Hemisphere, ...]:
    """Read the left and the right hemisphere. The arrays are shared: do not write."""
    from nilearn.datasets import load_fsaverage, load_fsaverage_data

    meshes = load_fsaverage("fsaverage5")
    depth = load_fsaverage_data("fsaverage5", data_type="sulcal").data
    hemispheres = []
    for side in ("left", "right"):
        white, inflated, sphere = (
            np.asarray(meshes[name].parts[side].coordinates, float) / 1000
            for name in ("white_matter", "inflated", "sphere")
        )
        triangles = np.asarray(meshes["white_matter"].parts[side].faces, int)
        hemispheres.append(
            Hemisphere(white, inflated, sphere, triangles, depth.parts[side])
        )
    return tuple(hemispheres)
