"""Who lies within a radius of whom: in space, along a surface, or on a voxel grid."""

from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from .._utils.log import warn
from ..results._positions import link

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Positions are stored in single precision; a point on the rim must still count.
_SLACK = 1e-6  # metres
_SOURCES_AT_ONCE = 64


def check_radius(radius: object) -> float:
    """Return a radius that can be meant in metres."""
    if isinstance(radius, bool) or not isinstance(radius, Real):
        raise TypeError(f"radius must be a distance in metres; got {radius!r}.")
    value = float(radius)
    if not value >= 0:
        raise ValueError(f"radius must be 0 or more, in metres; got {radius}.")
    if value >= 1:
        raise ValueError(
            f"radius={radius} is in metres, and larger than any head. For {value:g} "
            f"millimetres (mm) pass radius={value / 1000:g}."
        )
    return value


def warn_of_radius(radius: float, noun: str, *, alone: bool, everything: bool) -> None:
    """Warn if each searchlight holds its centre ``alone``, or ``everything``.

    Both at once mean that there is only one place. A radius of 0 is no slip.
    """
    given = f"With radius={radius:g} ({1000 * radius:g} mm), every searchlight holds"
    if alone and not everything and radius > 0:
        warn(
            f"{given} only the {noun} at its centre. Use a larger radius, in metres, "
            f"or radius=0 if you mean each {noun} on its own."
        )
    elif everything and not alone:
        warn(
            f"{given} all {noun}s that it can reach, so the map cannot tell places "
            "apart. Use a smaller radius, in metres."
        )


def spatial_order(positions: Array) -> Array:
    """Order points so that any run of them lies close together."""
    from scipy.spatial import KDTree

    return KDTree(positions, leafsize=1).indices


def in_space(positions: Array, radius: float) -> "csr_array":
    """Join points (n, 3) by straight distance; gives a sparse (n, n) of booleans."""
    from scipy.spatial import KDTree

    first, second = (
        KDTree(positions).query_pairs(radius + _SLACK, output_type="ndarray").T
    )
    own = np.arange(len(positions))
    return link(np.r_[first, second, own], np.r_[second, first, own], len(own))


def along_surface(
    points: Array, triangles: Array, used: Array, radius: float
) -> "csr_array":
    """Join the vertices ``used`` by the shortest path along the edges of a mesh."""
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial import KDTree

    edges = link(triangles.ravel(), triangles[:, [1, 2, 0]].ravel(), len(points))
    edges = (edges + edges.T).tocoo()
    edges.data = np.linalg.norm(points[edges.row] - points[edges.col], axis=1)
    edges = edges.tocsr()
    tree = KDTree(points)
    limit = radius + _SLACK
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    order = spatial_order(points[used])
    found = []
    for start in range(0, len(used), _SOURCES_AT_ONCE):
        centres = order[start : start + _SOURCES_AT_ONCE]
        # No path is shorter than a straight line, so a ball holds all that matter.
        places = points[used[centres]]
        middle = places.mean(axis=0)
        reach = np.linalg.norm(places - middle, axis=1).max() + 2 * _SLACK + radius
        near = np.array(tree.query_ball_point(middle, reach, return_sorted=True))
        origins = np.searchsorted(near, used[centres])
        wanted = number[near] >= 0
        lengths = dijkstra(edges[near][:, near], indices=origins, limit=limit)
        row, column = np.nonzero(lengths[:, wanted] <= limit)
        found.append((centres[row], number[near[wanted]][column]))
    rows, columns = np.concatenate(found, axis=1)
    return link(rows, columns, len(used))


class Spheres:
    """Spheres on a voxel grid, clipped to a mask, and made only when asked for.

    ``voxels`` (n_features, 3) are the mask's indices, ``centres`` (n_centres, 3) some
    of them, and ``axes`` (3, 3) takes a step in indices to metres.
    """

    def __init__(
        self, voxels: Array, centres: Array, axes: Array, radius: float
    ) -> None:
        self.shape = (len(centres), len(voxels))
        self._centres = centres
        low = voxels.min(axis=0)
        extent = np.ptp(voxels, axis=0)
        limit = radius + _SLACK
        # The steps (n_steps, 3) from a centre to the voxels of its sphere
        reach = (limit * np.linalg.norm(np.linalg.inv(axes), axis=1)).astype(int)
        reach = np.minimum(reach, extent)
        steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        steps = steps[np.linalg.norm(steps @ axes.T, axis=1) <= limit]
        # A box of the mask's feature numbers, padded so that no step leaves it
        numbers = np.full(extent + 1 + 2 * reach, -1, np.int32)
        numbers[tuple((voxels - low + reach).T)] = np.arange(len(voxels))
        strides = np.array(numbers.strides) // numbers.itemsize
        self._numbers = numbers.ravel()
        self._steps = steps @ strides
        self._origins = (centres - low + reach) @ strides

    @property
    def size(self) -> int:
        """The number of voxels in a sphere that the mask does not clip."""
        return len(self._steps)

    def hold_everything(self) -> bool:
        """Tell whether every sphere holds all voxels of the mask."""
        n_centres, n_voxels = self.shape
        return self.size >= n_voxels and all(
            self[np.array([centre])].nnz == n_voxels for centre in range(n_centres)
        )

    def order(self) -> Array:
        """Order the centres in cubes of eight, whose spheres overlap the most."""
        cubes = self._centres // 2
        _, first, cube, counts = np.unique(
            np.ravel_multi_index(tuple(cubes.T), cubes.max(axis=0) + 1),
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        rank = np.argsort(spatial_order(cubes[first]))
        return np.lexsort((rank[cube], counts[cube] != 8))

    def __getitem__(self, centres: Array) -> "csr_array":
        from scipy.sparse import csr_array

        found = self._numbers[self._origins[centres, None] + self._steps]
        inside = found >= 0
        indptr = np.r_[0, np.cumsum(np.count_nonzero(inside, axis=1))].astype(np.int32)
        shape = (len(centres), self.shape[1])
        return csr_array((np.ones(indptr[-1], bool), found[inside], indptr), shape)
