"""Values on the cortex, drawn in ordinary axes with no 3-D backend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.checks import Array
from .._utils.templates import fsaverage5, has_nilearn
from .._utils.types import SourceEstimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from scipy.sparse import csr_array

# The title of each view, its hemisphere, and the side of it that faces the viewer.
VIEWS = (
    ("Left, lateral", 0, -1),
    ("Left, medial", 0, 1),
    ("Right, medial", 1, -1),
    ("Right, lateral", 1, 1),
)
# These subjects number the same places alike, as far as each has vertices.
_TEMPLATES = ("fsaverage", "fsaverage3", "fsaverage4", "fsaverage5", "fsaverage6")
_ICO_SIZES = (42, 162, 642, 2562, 10242)
_MAX_VERTICES = 50_000  # of a mesh that is drawn whole
_INFLATION = 0.006  # smoothing steps for each vertex of a mesh


@dataclass(frozen=True)
class Surface:
    """An inflated hemisphere, and the source that colours each of its vertices."""

    points: Array  # (n_vertices, 3)
    triangles: Array  # (n_triangles, 3)
    in_sulcus: Array  # (n_vertices,)
    rows: Array  # (n_vertices,), rows of the source estimate, or -1

    def draw(
        self,
        axes: "Axes",
        side: int,
        values: Array,
        colors: "ScalarMappable",
        marked: Array,
    ) -> None:
        """Draw (n_sources,) values as seen from the left (-1) or the right (1).

        NaN leaves the cortex gray. ``marked`` are rows of sources to ring.
        """
        from matplotlib.collections import PolyCollection
        from matplotlib.patheffects import withStroke

        corners = self.points[self.triangles]  # (n_triangles, 3 corners, 3)
        edges = corners[:, 1:] - corners[:, :1]
        normals = np.cross(edges[:, 0], edges[:, 1])
        lengths = np.linalg.norm(normals, axis=1)
        facing = side * normals[:, 0] / np.where(lengths, lengths, 1)
        # Only triangles that face the viewer are drawn, the furthest first.
        order = np.argsort(side * corners[..., 0].mean(axis=1))
        order = order[facing[order] > 0]

        at_vertices = np.where(self.rows >= 0, values[self.rows], np.nan)
        rgb = colors.to_rgba(at_vertices)[:, :3]
        blank = np.isnan(at_vertices)
        rgb[blank] = np.where(self.in_sulcus[blank], 0.6, 0.8)[:, None]
        # A little shade shows the folds and the shape, and keeps colours readable.
        rgb[~blank & self.in_sulcus] *= 0.9
        rgb = rgb[self.triangles[order]].mean(axis=1)
        rgb *= 0.75 + 0.25 * facing[order, None]
        to_screen = np.array([[0, 0], [side, 0], [0, 1]])
        axes.add_collection(
            PolyCollection(
                list(corners[order] @ to_screen),
                facecolors=rgb,
                linewidths=0,
                antialiased=False,
                rasterized=True,
            )
        )
        # A source is ringed in the view that shows more of its triangles.
        for row in marked:
            own = (self.rows[self.triangles] == row).any(axis=1)
            if own.any() and facing[own].mean() >= 0:
                centre = corners[own].mean(axis=(0, 1)) @ to_screen
                # Black with a white edge shows on any colour.
                edge = [withStroke(linewidth=3, foreground="w")]
                axes.plot(*centre, "ko", ms=11, mfc="none", path_effects=edge)
        axes.margins(0.02)
        axes.autoscale_view()
        axes.set(aspect="equal", xticks=[], yticks=[], frame_on=False)


def find_cortex(
    stc: SourceEstimate, src: mne.SourceSpaces | None
) -> list[Surface] | None:
    """Get the two hemispheres that an estimate lies on, or None if they are unknown.

    The template serves only estimates of its own subject.
    """
    if not isinstance(stc, mne.SourceEstimate) or not has_nilearn():
        return None
    first_rows = (0, len(stc.vertices[0]))
    n_needed = np.concatenate(stc.vertices).max() + 1
    subject = stc.subject if src is None else src[0].get("subject_his_id")
    surfaces = []
    if subject in _TEMPLATES and n_needed <= _ICO_SIZES[-1]:
        grid = np.arange(min(size for size in _ICO_SIZES if size >= n_needed))
        for number, half in enumerate(fsaverage5()):
            rows = _nearest_rows(
                _edges(half.white, half.triangles),
                grid if src is None else src[number]["vertno"],
                stc.vertices[number],
                first_rows[number],
            )
            surfaces.append(
                Surface(half.inflated, half.triangles, half.depth > 0, rows)
            )
        return surfaces
    if src is None:
        return None
    return list(map(_own_surface, src, stc.vertices, first_rows))


def _own_surface(space: dict[str, Any], vertices: Array, first_row: int) -> Surface:
    """Inflate one hemisphere of a source space."""
    triangles = space["tris"]
    if len(space["rr"]) > _MAX_VERTICES and space.get("use_tris") is not None:
        triangles = space["use_tris"]
    used = np.union1d(triangles, space["vertno"])
    triangles = np.searchsorted(used, triangles)
    folded = np.asarray(space["rr"][used], float)
    edges = _edges(folded, triangles)
    rows = _nearest_rows(
        edges,
        np.searchsorted(used, space["vertno"]),
        np.searchsorted(used, vertices),
        first_row,
    )
    # Moving each vertex to the mean of its neighbours, many times, opens the folds.
    neighbours = (edges > 0).astype(float)
    counts = neighbours.sum(axis=1)[:, None] + 1
    points = folded
    for _ in range(round(_INFLATION * len(used))):
        points = (points + neighbours @ points) / counts
    outwards = np.vecdot(points - folded, space["nn"][used])
    return Surface(points, triangles, outwards > np.median(outwards), rows)


def _edges(points: Array, triangles: Array) -> "csr_array":
    """Get the length of each edge, as a symmetric sparse matrix."""
    from scipy.sparse import csr_array

    starts = triangles.ravel()
    ends = np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(points[starts] - points[ends], axis=1)
    one_way = csr_array((lengths, (starts, ends)), shape=(len(points),) * 2)
    return one_way.maximum(one_way.T)


def _nearest_rows(
    edges: "csr_array", grid: Array, vertices: Array, first_row: int
) -> Array:
    """Give each vertex the row of the nearest source of ``grid`` along the mesh.

    It is -1 where that source is not among ``vertices``, so that a map of a label does
    not spread over the rest of the cortex.
    """
    from scipy.sparse.csgraph import dijkstra

    rows = np.full(edges.shape[0], -1)
    if not len(vertices):
        return rows
    rows[vertices] = first_row + np.arange(len(vertices))
    grid = grid[grid < len(rows)]
    _, _, nearest = dijkstra(
        edges, indices=grid, min_only=True, return_predecessors=True
    )
    return np.where(nearest >= 0, rows[np.maximum(nearest, 0)], -1)
