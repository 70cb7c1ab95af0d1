"""Cluster masses and threshold-free cluster enhancement, for many maps in turn.

A map has shape (n_nodes, n_times). Each point is joined to the times next to it, and
to the same time of its node's neighbours in a symmetric graph given as CSR arrays.
Positive and negative points never join, and points of value 0 belong to no cluster.

With ``dof > 0`` a map holds r = sum(x) / sqrt(n sum(x^2)) and stands for the one-sample
t value. Flipping signs leaves sum(x^2) alone, so r takes one matrix product, and t is
needed only beyond the threshold.

A run is a stretch of times in one node that lies beyond the threshold. Both twins sum
a mass in the same order: within each run, and then over the cluster's runs.
"""

import numpy as np

from .._utils.checks import Array
from .jit import Twins, Whole, exact_kernel, kernel

# Subjects with equal values have an infinite t. This holds it to 1e4 * sqrt(dof).
MIN_RESIDUAL = 1e-8
_BLOCK = 1024  # points whose flipped sums stay in the cache together
_WHOLE_MAPS = 2**16  # points, up to which flipped maps are made whole


def t_from_r(r: Array, dof: int) -> Array:
    """Turn r into t; with ``dof=0`` the values stand for themselves."""
    return r * np.sqrt(dof / np.maximum(1 - r * r, MIN_RESIDUAL)) if dof else r


def find_clusters(
    values: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> tuple[Array, Array]:
    """Get each point's cluster number (-1 for none), and the signed masses."""
    return _find(values, low, high, dof, indptr, indices)


def largest_masses(
    maps: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> Array:
    """Get the largest absolute cluster mass in each of (n_maps, n_nodes, n_times)."""
    maps = np.require(maps, float, ["C", "W"])
    step = max(2 * _WHOLE_MAPS // maps[0].size, 1)
    blocks = (maps[start : start + step] for start in range(0, len(maps), step))
    return np.concatenate(
        [_largest(x, low, high, dof, indptr, indices) for x in blocks]
    )


def largest_flipped_masses(
    signs: Array,
    data: Array,
    low: float,
    high: float,
    dof: int,
    indptr: Array,
    indices: Array,
) -> Array:
    """Get the largest absolute cluster mass of each map ``signs[i] @ data``.

    ``data`` has shape (n_subjects, n_nodes, n_times).
    """
    settings = (low, high, dof, indptr, indices)
    # The two ways round differently, so only the size may choose between them.
    if data[0].size > _WHOLE_MAPS:
        return _largest_in_one_pass(signs, data, *settings)
    step = 16 * _WHOLE_MAPS // data[0].size
    blocks = (signs[start : start + step] for start in range(0, len(signs), step))
    largest = [largest_masses(np.tensordot(x, data, 1), *settings) for x in blocks]
    return np.concatenate(largest)


def _cluster_plainly(
    maps: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> tuple[Array, Array, Array]:
    """Cluster (n_maps, n_nodes, n_times) as one graph whose vertices are the runs.

    Gives the flat positions of the points in clusters, the cluster of each, and the
    clusters' masses.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n_nodes, n_times = maps.shape[1:]
    # 1 above the upper threshold, -1 below the lower, and otherwise 0.
    sides = ((maps > high).view(np.int8) - (maps < low).view(np.int8)).ravel()
    points = np.flatnonzero(sides != 0)
    rows, times = np.divmod(points, n_times)
    # A run starts with its node, or where the side changes.
    is_start = (times == 0) | (sides[points - 1] != sides[points])
    runs = np.cumsum(is_start) - 1
    masses = np.bincount(runs, t_from_r(maps.ravel()[points], dof))

    # Two runs that overlap do so at the start of one of them. So look from each start
    # to the same time in each neighbouring node.
    starts = points[is_start]
    nodes = rows[is_start] % n_nodes
    degrees = np.diff(indptr)[nodes]
    # One entry for each run and each edge of its node.
    first = np.repeat(np.arange(len(starts)), degrees)
    edges = np.arange(len(first)) + (indptr[nodes + 1] - np.cumsum(degrees))[first]
    beside = starts[first] + (indices[edges] - nodes[first]) * n_times
    joined = sides[beside] == sides[starts[first]]
    run_of = np.empty(maps.size, np.intp)
    run_of[points] = runs
    pairs = (first[joined], run_of[beside[joined]])
    graph = coo_array((np.ones(len(pairs[0])), pairs), shape=(len(starts),) * 2)
    # Clusters are numbered by their first run, as in the compiled twin.
    clusters = connected_components(graph, directed=False)[1]
    return points, clusters[runs], np.bincount(clusters, masses).astype(float)


def _find_plainly(
    values: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> tuple[Array, Array]:
    points, clusters, masses = _cluster_plainly(
        values[None], low, high, dof, indptr, indices
    )
    labels = np.full(values.shape, -1, np.int32)
    labels.flat[points] = clusters
    return labels, masses


def _largest_plainly(
    maps: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> Array:
    points, clusters, masses = _cluster_plainly(maps, low, high, dof, indptr, indices)
    largest = np.zeros(len(maps))
    np.maximum.at(largest, points // maps[0].size, abs(masses)[clusters])
    return largest


@exact_kernel
def _height(value: float, dof: int) -> float:
    if dof == 0:
        return value
    return value * np.sqrt(dof / max(1 - value * value, MIN_RESIDUAL))


@kernel
def _root(link: Array, i: Whole) -> Whole:
    # Halving the path on the way keeps later searches short.
    while link[i] != i:
        link[i] = link[link[i]]
        i = link[i]
    return i


@exact_kernel
def _add_runs(
    row: Array, low: float, high: float, dof: int, spans: Array, masses: Array, n: Whole
) -> Whole:
    """Append the stretches of ``row`` below ``low`` or above ``high``."""
    left = 0
    for i in range(len(row)):  # vectorises, and spares most rows the slow loop
        left += (row[i] > high) | (row[i] < low)
    i = 0
    while left:
        while not (row[i] > high or row[i] < low):
            i += 1
        start = i
        mass = 0.0
        sign = 1.0 if row[i] > high else -1.0
        limit = high if row[i] > high else -low
        while i < len(row) and sign * row[i] > limit:
            mass += _height(row[i], dof)
            i += 1
        spans[n, 0] = start
        spans[n, 1] = i
        masses[n] = mass
        left -= i - start
        n += 1
    return n


@exact_kernel
def _join_runs(
    first: Array, spans: Array, masses: Array, indptr: Array, indices: Array
) -> Array:
    """Join the runs that overlap in neighbouring nodes, and find each run's root.

    A root's entry in ``masses`` becomes the mass of its cluster.
    """
    link = np.arange(first[-1])
    for node in range(len(first) - 1):
        if first[node] == first[node + 1]:
            continue
        for edge in range(indptr[node], indptr[node + 1]):
            other = indices[edge]
            # Each edge is listed twice, and once is enough.
            if other >= node:
                continue
            # Walk along both nodes' runs, always leaving the one that ends sooner.
            i = np.int64(first[node])
            j = np.int64(first[other])
            while i < first[node + 1] and j < first[other + 1]:
                overlap = spans[i, 0] < spans[j, 1] and spans[j, 0] < spans[i, 1]
                if overlap and (masses[i] > 0) == (masses[j] > 0):
                    a = _root(link, i)
                    b = _root(link, j)
                    link[max(a, b)] = min(a, b)
                if spans[i, 1] < spans[j, 1]:
                    i += 1
                else:
                    j += 1
    for run in range(len(link)):
        link[run] = link[link[run]]  # links point backwards, so that one is final
        if link[run] != run:
            masses[link[run]] += masses[run]
    return link


@kernel
def _find_runs(
    values: Array, low: float, high: float, dof: int, spans: Array, masses: Array
) -> Array:
    """Fill in a map's runs; gives where each node's runs begin, and the last ends."""
    first = np.zeros(len(values) + 1, np.int32)
    for node in range(len(values)):
        n = np.int64(first[node])
        first[node + 1] = _add_runs(values[node], low, high, dof, spans, masses, n)
    return first


@kernel
def _find_compiled(
    values: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> tuple[Array, Array]:
    spans = np.empty((values.size, 2), np.int32)
    masses = np.empty(values.size)
    first = _find_runs(values, low, high, dof, spans, masses)
    link = _join_runs(first, spans, masses, indptr, indices)
    labels = np.full(values.shape, -1, np.int32)
    n = 0
    for node in range(len(values)):
        for run in range(first[node], first[node + 1]):
            if link[run] == run:  # a root comes first; its link now holds its number
                link[run] = n
                masses[n] = masses[run]
                n += 1
            else:
                link[run] = link[link[run]]
            for time in range(spans[run, 0], spans[run, 1]):
                labels[node, time] = link[run]
    return labels, masses[:n].copy()


@kernel
def _largest_of_runs(
    first: Array, spans: Array, masses: Array, indptr: Array, indices: Array
) -> float:
    _join_runs(first, spans, masses, indptr, indices)
    largest = 0.0
    for run in range(first[-1]):  # no run outweighs its cluster
        largest = max(largest, abs(masses[run]))
    return largest


@kernel
def _largest_compiled(
    maps: Array, low: float, high: float, dof: int, indptr: Array, indices: Array
) -> Array:
    spans = np.empty((maps[0].size, 2), np.int32)
    masses = np.empty(maps[0].size)
    largest = np.empty(len(maps))
    for number in range(len(maps)):
        first = _find_runs(maps[number], low, high, dof, spans, masses)
        largest[number] = _largest_of_runs(first, spans, masses, indptr, indices)
    return largest


_find = Twins(_find_plainly, _find_compiled, large=_WHOLE_MAPS)
_largest = Twins(_largest_plainly, _largest_compiled)


@kernel
def _widen(array: Array) -> Array:
    wider = np.empty((len(array), 2 * array.shape[1]), array.dtype)
    for row in range(len(array)):
        for i in range(array.shape[1]):
            wider[row, i] = array[row, i]
    return wider


@kernel
def _largest_in_one_pass(
    signs: Array,
    data: Array,
    low: float,
    high: float,
    dof: int,
    indptr: Array,
    indices: Array,
) -> Array:
    """Read ``data`` once for all flips, and keep only the runs of their maps."""
    n_subjects, n_nodes, n_times = data.shape
    flat = data.reshape(n_subjects, -1)
    step = max(_BLOCK // n_times, 1)
    # For each flip: where each node's runs begin, their masses, and their times.
    first = np.zeros((len(signs), n_nodes + 1), np.int32)
    masses = np.empty((len(signs), step * n_times))
    spans = np.empty((len(signs), 2 * step * n_times), np.int32)
    for start in range(0, n_nodes, step):
        stop = min(start + step, n_nodes)
        # The matrix product needs these nodes' data in one piece.
        block = np.empty((n_subjects, (stop - start) * n_times))
        for subject in range(n_subjects):
            source = flat[subject, start * n_times : stop * n_times]
            for i in range(len(source)):
                block[subject, i] = source[i]
        maps = np.dot(signs, block).reshape(len(signs), stop - start, n_times)
        if first[:, start].max() + block.shape[1] > masses.shape[1]:
            masses = _widen(masses)  # each point of the block could be a run
            spans = _widen(spans)
        for flip in range(len(signs)):
            own_spans = spans[flip].reshape(-1, 2)
            own_masses = masses[flip]
            n: Whole = np.int64(first[flip, start])
            for node in range(start, stop):
                row = maps[flip, node - start]
                n = _add_runs(row, low, high, dof, own_spans, own_masses, n)
                first[flip, node + 1] = n
    largest = np.zeros(len(signs))
    for flip in range(len(signs)):
        own_spans = spans[flip].reshape(-1, 2)
        largest[flip] = _largest_of_runs(
            first[flip], own_spans, masses[flip], indptr, indices
        )
    return largest


@kernel
def enhance(
    values: Array,
    tail: int,
    dof: int,
    settings: tuple[float, float, float, float],
    indptr: Array,
    indices: Array,
) -> Array:
    """Get the unsigned TFCE scores; ``settings`` is (start, step, h_power, e_power).

    Points are added from the highest level down, and each becomes the parent of the
    clusters it touches. One pass back up that tree sums over all thresholds.
    """
    start, step, h_power, e_power = settings
    flat = values.ravel()
    n_times = values.shape[1]
    level = np.zeros(len(flat), np.int32)  # how many thresholds a point exceeds
    for i in range(len(flat)):
        height = _height(flat[i], dof)
        height = abs(height) if tail == 0 else tail * height
        level[i] = max(np.ceil((height - start) / step), 0)
    # area[k] sums height ** h_power over the first k thresholds.
    area = np.zeros(level.max() + 1)
    for k in range(len(area) - 1):
        area[k + 1] = area[k] + (start + k * step) ** h_power * (step if k else start)
    # Order the points by level, by counting.
    slot = np.zeros(len(area) + 1, np.int64)
    for i in range(len(flat)):
        slot[level[i] + 1] += 1
    n_outside = slot[1]
    slot = np.cumsum(slot)
    order = np.empty(len(flat), np.int32)
    for i in range(len(flat)):
        order[slot[level[i]]] = i
        slot[level[i]] += 1

    side = np.zeros(len(flat), np.int8)  # the sign of the points added so far
    parent = np.empty_like(order)
    link = np.empty_like(order)  # like parent, but with short cuts to the root
    size = np.ones(len(flat), np.int32)
    for position in range(len(flat) - 1, n_outside - 1, -1):
        i = int(order[position])
        node, time = divmod(i, n_times)
        link[i] = parent[i] = i
        side[i] = 1 if flat[i] > 0 else -1
        # The times before and after count as two more edges.
        for edge in range(indptr[node] - 2, indptr[node + 1]):
            if edge >= indptr[node]:
                j = indices[edge] * n_times + time
            elif edge == indptr[node] - 2:
                j = i - (time > 0)
            else:
                j = i + (time < n_times - 1)
            # A cluster of the same sign, added earlier, hangs itself below this point.
            if side[j] == side[i]:
                j = _root(link, j)
                if j != i:
                    link[j] = parent[j] = i
                    size[i] += size[j]
    # A point's cluster keeps its size for the thresholds down to its parent's level.
    scores = np.zeros(len(flat))
    for position in range(n_outside, len(flat)):
        i = order[position]
        j = parent[i]
        gain = area[level[i]] - (0.0 if i == j else area[level[j]])
        scores[i] = scores[j]
        if gain:
            scores[i] += gain * float(size[i]) ** e_power
    return scores.reshape(values.shape)
