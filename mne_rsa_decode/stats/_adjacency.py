"""Which nodes of a result are neighbours."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import mne
import numpy as np
from scipy import sparse

from .._utils.checks import Array
from .._utils.log import warn
from .._utils.types import Src
from ..results._layouts import Channels, Layout, Matrix, Pairs, Sources
from ..results._voxels import Voxels
from ._sensor_graph import ALTERNATIVES, NoNeighboursError, sensor_edges
from ._subjects import Points

Adjacency: TypeAlias = sparse.sparray | sparse.spmatrix | Array | bool | None


def find_graph(
    points: Points, src: "Src | None", adjacency: Adjacency, *, needed: bool
) -> tuple[Array, Array]:
    """Get the symmetric graph of the nodes that hold data, as CSR arrays.

    Where clusters merely summarise a test, unknown neighbours are no error.
    """
    try:
        a, b = _edges(points, src, adjacency, needed)
    except NoNeighboursError:
        if needed:
            raise
        a, b = _no_edges()
    kept = points.nodes.ravel()
    number = np.cumsum(kept) - 1  # of each node among those kept
    n = int(kept.sum())
    chosen = kept[a] & kept[b] & (a != b)
    a = number[a[chosen]]
    b = number[b[chosen]]
    edges = np.ones(2 * len(a), bool), (np.r_[a, b], np.r_[b, a])
    graph = sparse.csr_array(edges, shape=(n, n))
    return graph.indptr.astype(np.int32), graph.indices.astype(np.int32)


def _no_edges() -> Array:
    return np.zeros((2, 0), np.intp)


def _edges(
    points: Points, src: "Src | None", adjacency: Adjacency, needed: bool
) -> Array:
    """List the pairs of neighbours among all nodes, shape (2, n_edges)."""
    layout = points.layout
    shape = points.nodes.shape
    if src is not None and not isinstance(layout, Sources):
        raise ValueError("src applies to source estimates only. Leave it out.")
    listed = isinstance(layout, Voxels) and layout.voxel_grid.is_surface
    if listed and adjacency is None and needed:
        warn(
            f"Images of shape {shape[:3]} look like the vertices of a surface, but "
            "clusters join successive voxels. Pass the mesh's adjacency=."
        )
    if isinstance(layout, Matrix | Voxels) and not (listed and adjacency is not None):
        if adjacency is not None:
            raise ValueError(
                "Matrices and images are joined along their own axes. Leave adjacency "
                "out."
            )
        return _lattice(points.nodes, range(min(len(shape), 3)))
    n = shape[0] if isinstance(layout, Channels) else points.nodes.size
    if adjacency is not None and adjacency is not False:
        if np.shape(adjacency) != (n, n):
            raise ValueError(
                f"adjacency must be a matrix of shape {(n, n)}, in the order of the "
                f"first result and without time; got shape {np.shape(adjacency)}."
            )
        edges = np.array(sparse.coo_array(adjacency).nonzero(), np.intp)
        if listed:  # FreeSurfer numbers its vertices along the first axis first
            edges = np.arange(n).reshape(shape).ravel("F")[edges]
    elif (
        adjacency is False
        or n == 1
        or isinstance(layout, Pairs)
        or "labels" in layout.fields
    ):
        edges = _no_edges()
    elif isinstance(layout, Channels):
        tested = np.asarray(points.nodes.reshape(n, -1).any(axis=1))
        edges = sensor_edges(layout.fields["info"], tested)
    elif isinstance(layout, Sources):
        edges = _source_edges(layout, src)
    else:
        raise NoNeighboursError(
            "A plain array does not say which of its values are neighbours. Wrap time "
            f"courses in mne.EvokedArray, {ALTERNATIVES}"
        )
    if isinstance(layout, Channels) and len(shape) == 2:  # channels by frequencies
        edges = (edges[..., None] * shape[1] + np.arange(shape[1])).reshape(2, -1)
        edges = np.hstack([edges, _lattice(points.nodes, [1])])
    return edges


def _lattice(nodes: Array, axes: Iterable[int]) -> Array:
    """Join each node to the next along each of ``axes``."""
    index = np.arange(nodes.size).reshape(nodes.shape)
    edges = []
    for axis in axes:
        along = np.moveaxis(index, axis, 0)
        kept = np.moveaxis(nodes, axis, 0)
        both = kept[:-1] & kept[1:]
        edges.append([along[:-1][both], along[1:][both]])
    return np.hstack(edges)


def _source_edges(layout: Layout, src: "Src | None") -> Array:
    """Join sources along the mesh or the grid; some of ``src`` may be missing."""
    if src is None:
        raise NoNeighboursError(
            f"Clusters of sources need their source space. Pass src=, {ALTERNATIVES}"
        )
    src = src["src"] if isinstance(src, dict) and "src" in src else src
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            f"src must be SourceSpaces or a Forward; got {type(src).__name__}. Read a "
            "file with mne.read_source_spaces."
        )
    vertices = layout.fields["vertices"]
    if len(src) != len(vertices) or not all(
        np.isin(used, space["vertno"]).all()
        for used, space in zip(vertices, src, strict=True)
    ):
        raise ValueError(
            "The source estimates have vertices that src lacks. Pass the source space "
            "that they were computed on, or morphed to."
        )
    edges = [_no_edges()]
    offset = 0
    for used, space in zip(vertices, src, strict=True):
        number = np.full(space["np"], -1)
        number[used] = offset + np.arange(len(used))
        pairs = number[_mesh(space) if space["type"] == "surf" else _grid(space)]
        edges.append(pairs[:, (pairs >= 0).all(axis=0)])
        offset += len(used)
    return np.hstack(edges)


def _mesh(space: dict[str, Any]) -> Array:
    triangles = space["use_tris"]
    if triangles is None and 2 * space["nuse"] > space["np"]:  # spacing="all"
        triangles = space["tris"]
    if triangles is None:
        raise NoNeighboursError(
            "The source space has no triangles between its sources. Use an 'ico' or "
            f"'oct' spacing, {ALTERNATIVES}"
        )
    return np.array([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])


def _grid(space: dict[str, Any]) -> Array:
    """Join sources whose voxels share a face: diagonals are 1.41 spacings long."""
    from scipy.spatial import KDTree

    used = space["vertno"]
    if len(used) < 2:
        return _no_edges()
    tree = KDTree(space["rr"][used])
    spacing = np.median(tree.query(tree.data, 2)[0][:, 1])
    return used[tree.query_pairs(1.2 * spacing, output_type="ndarray").T]
