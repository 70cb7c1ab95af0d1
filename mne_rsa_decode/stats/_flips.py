"""The null distribution of a group: flipping signs, or permuting subjects."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._utils.checks import Array
from .._utils.parallel import run_tasks
from ._corrections import Rule, directed, lowered

_Function: TypeAlias = Callable[[Array, Array], Array]


def count_flips(n_subjects: int, tail: int) -> int:
    """Count the distinct flips. To a two-sided test, a flip and its mirror are one."""
    return 2 ** (n_subjects - (tail == 0))


def draw_flips(
    n_subjects: int, tail: int, n_permutations: int, rng: np.random.Generator
) -> Array:
    """Get the signs of all flips but the observed, or of ``n_permutations``."""
    n_others = count_flips(n_subjects, tail) - 1
    if n_subjects > 62:  # beyond integers, and beyond any chance of a repeat
        return rng.choice([-1.0, 1.0], (n_permutations, n_subjects))
    if n_others <= n_permutations:
        numbers = np.arange(n_others)
    else:
        numbers = rng.choice(n_others, n_permutations, replace=False)
    # The bits of each number are one flip.
    return 1.0 - 2 * ((numbers[:, None] + 1 >> np.arange(n_subjects)) & 1)


def rearranged_null(
    rule: Rule,
    rows: Array,
    data: Array,
    graph: tuple[Array, Array],
    n_jobs: int | None,
    function: _Function = np.matmul,
) -> Array:
    """Get the null for ``conclude`` from the maps ``function(rows[i], data)``.

    ``data`` is (n_subjects, n_nodes, n_times), and ``rows[0]`` gives the observed map.
    """
    from .._kernels.clusters import largest_flipped_masses, t_from_r

    n_points = data[0].size
    desc = "Permuting subjects"
    if rule.correction == "cluster" and function is np.matmul:
        batches = _batches(rows[1:], np.clip(2**28 // n_points, 8, 64))
        masses = [(x, data, *rule.limits(), rule.dof, *graph) for x in batches]
        parts = run_tasks(largest_flipped_masses, masses, n_jobs=n_jobs, desc=desc)
        return np.concatenate(list(parts))
    if rule.joins:
        n_values = n_points * rows[0].size // len(data)
        batches = _batches(rows[1:], np.clip(2**21 // n_values, 1, 1024))
        maps = [(rule, function, x, data, *graph) for x in batches]
        parts = run_tasks(_largest_scores, maps, n_jobs=n_jobs, desc=desc)
        return np.concatenate(list(parts))

    # Without neighbours, the points can be worked on in blocks.
    flat = data.reshape(len(data), -1)
    step = max(2**26 // len(rows), 256)
    blocks = [
        (rule, function, rows, flat[:, start : start + step])
        for start in range(0, n_points, step)
    ]
    parts = run_tasks(_compare, blocks, n_jobs=n_jobs, desc=desc)
    if rule.pointwise:
        return np.concatenate(list(parts)).reshape(data.shape[1:])
    return t_from_r(np.max(list(parts), axis=0), rule.dof)


def _batches(rows: Array, size: int) -> list[Array]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _largest_scores(
    rule: Rule,
    function: _Function,
    rows: Array,
    data: Array,
    indptr: Array,
    indices: Array,
) -> Array:
    maps = function(rows, data.reshape(len(data), -1)).reshape(-1, *data.shape[1:])
    return np.array([rule.score(values, (indptr, indices)).max() for values in maps])


def _compare(rule: Rule, function: _Function, rows: Array, data: Array) -> Array:
    """Count the rearrangements that reach each point, or find each one's maximum."""
    counts = np.zeros(data.shape[1], int)
    largest = np.zeros(len(rows) - 1)
    for start in range(0, data.shape[1], 512):
        block = data[:, start : start + 512]
        observed = lowered(directed(function(rows[:1], block)[0], rule.tail))
        for first in range(0, len(largest), 128):
            batch = slice(first, first + 128)
            values = directed(function(rows[1:][batch], block), rule.tail)
            if rule.pointwise:
                counts[start : start + 512] += (values >= observed).sum(0, np.uint8)
            else:
                np.maximum(largest[batch], values.max(axis=1), out=largest[batch])
    return counts if rule.pointwise else largest
