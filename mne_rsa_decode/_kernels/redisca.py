"""The eigenproblem of ReDisCA, without a matrix for each pair of conditions.

A weighted sum of pair matrices is X' L X, with L the graph Laplacian of the weights.
The two Laplacians (equal weights, and the z-scored model) are diagonalised together.
That turns the conditions into contrasts Y_k, and the two sides of the eigenproblem into
sum(Y_k Y_k') and sum(weight_k Y_k Y_k').
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._utils.checks import Array
from .._utils.parallel import one_blas_thread, run_tasks
from .covariance import RANK_TOLERANCE


class Components(NamedTuple):
    """A solution, from the largest eigenvalue down, in the units of the data."""

    eigenvalues: Array  # (rank,)
    filters: Array  # (rank, n_channels)
    patterns: Array  # (rank, n_channels)
    axes: Array  # (n_channels, rank), from the data to their principal components


@dataclass(frozen=True)
class Problem:
    """A model and the settings with which it is fitted."""

    model: Array  # (n_pairs,), z-scored; NaN for pairs that are left out
    contrasts: Array  # (n_contrasts, n_conditions)
    weights: Array  # (n_contrasts,)
    rank: int  # at most: the data may span less
    reg: float

    @classmethod
    @one_blas_thread()
    def of(cls, model: Array, rank: int, reg: float) -> "Problem":
        """Prepare a condensed model that is not constant."""
        model = (model - np.nanmean(model)) / np.nanstd(model)
        known = np.isfinite(model)
        # The directions in which the known pairs can differ, (n_conditions, n_kept).
        values, vectors = np.linalg.eigh(_laplacian(known / known.sum()))
        keep = values > 1e-10 * values[-1]
        root = np.sqrt(values[keep])
        vectors = vectors[:, keep]
        # Within them, the model's Laplacian gives the contrasts and their weights.
        target = _laplacian(np.where(known, model, 0) / known.sum())
        weights, turn = np.linalg.eigh((vectors / root).T @ target @ (vectors / root))
        return cls(model, (vectors * root @ turn).T, weights, rank, reg)

    @one_blas_thread()
    def solve(
        self,
        means: Array,
        splits: Iterable[tuple[Array, Array]] = (),
        whitener: Array | None = None,
        n_jobs: int | None = None,
    ) -> Components:
        """Decompose condition means, shape (n_conditions, n_channels, n_times).

        ``splits`` holds pairs of means from disjoint trials, for cross-validated pair
        matrices. ``whitener`` is applied as ``x @ whitener``.
        """
        power, axes, loadings, target = self._reduce(means, whitener, n_jobs)
        loadings = loadings / power
        crossed = np.zeros_like(target)
        squared = np.zeros_like(target)
        n_splits = 0
        for pair in splits:
            a, b = (_rows(self._contrast(axes.T @ x)) for x in pair)
            crossed += self._weigh(a, b)
            squared += a.T @ a + b.T @ b
            n_splits += 1
        if n_splits:
            # The power of the two sets bounds their product. That of all trials does
            # not, and would let noise reach larger eigenvalues than any signal.
            power, turn = np.linalg.eigh(squared / (2 * n_splits))
            power = np.maximum(power, RANK_TOLERANCE * power.max(initial=0))
            target = turn.T @ (crossed + crossed.T) @ turn / (2 * n_splits)
            axes = axes @ turn
            loadings = loadings @ turn
        # Dividing by the root of the mean pair matrix leaves an ordinary eigenproblem.
        mean_power = power.sum() / max(len(power), 1)
        root = np.sqrt((1 - self.reg) * power + self.reg * mean_power)
        values, turn = np.linalg.eigh(target / np.outer(root, root))
        turn = turn[:, ::-1].T
        filters = turn / root @ axes.T
        patterns = turn * root @ loadings.T
        return Components(values[::-1], filters, patterns, axes)

    def _contrast(self, means: Array) -> Array:
        flat = self.contrasts @ means.reshape(len(means), -1)
        return flat.reshape(len(flat), *means.shape[1:])

    def _weigh(self, a: Array, b: Array) -> Array:
        return a.T @ (np.repeat(self.weights, len(b) // len(self.weights))[:, None] * b)

    def _reduce(
        self, means: Array, whitener: Array | None, n_jobs: int | None
    ) -> tuple[Array, Array, Array, Array]:
        """Find the principal components of the differences between conditions.

        Returns their power, their axes, the mean pair matrix times the axes, and the
        model-weighted pair matrix between the components.
        """
        # The contrasts of equal conditions are rounding error, not to be amplified.
        if all((abs(x - means[0]) <= 1e-12 * abs(x)).all() for x in means[1:]):
            means = np.zeros_like(means)
        _, n_channels, n_times = means.shape
        if n_times >= 32 and len(self.weights) * n_times > 4 * n_channels:
            # With many samples, sum both pair matrices over the channels first.
            flat = np.ascontiguousarray(means).reshape(len(means), -1)
            n_tasks = 1 if flat.size < 2**20 else max(len(self.weights) // 48 * 2, 2)
            parts = np.array_split(np.arange(len(self.weights)), n_tasks)
            tasks = [(flat, self.contrasts[i], self.weights[i], n_times) for i in parts]
            sums = list(run_tasks(_pair_sums, tasks, n_jobs=n_jobs, local=True))
            total, target = sum(sums[1:], sums[0])
            white = _times(_times(total, whitener).T, whitener)
            power, axes = _leading(white, self.rank)
            axes = axes if whitener is None else _times(axes.T, whitener.T).T
            return power, axes, total @ axes, axes.T @ target @ axes
        # With few, decompose (n_samples, n_channels) through its smaller side.
        rows = _rows(self._contrast(means))
        white = _times(rows, whitener)
        if len(white) < white.shape[1]:
            power, left = _leading(white @ white.T, self.rank)
            axes = white.T @ left / np.sqrt(power)
        else:
            power, axes = _leading(white.T @ white, self.rank)
        scores = white @ axes
        axes = axes if whitener is None else whitener @ axes
        return power, axes, rows.T @ scores, self._weigh(scores, scores)


def distances(sources: Array) -> Array:
    """Get the RDMs (n_components, n_pairs) of (n_conditions, n_components, n_times)."""
    return np.array([pdist(x, "sqeuclidean") for x in sources.transpose(1, 0, 2)])


def crossed_distances(first: Array, second: Array) -> Array:
    """Do as ``distances``, but multiply the differences in two independent sets.

    Noise adds nothing to these on average, however it differs between conditions.
    """
    # Products of all conditions, (n_components, n_conditions, n_conditions).
    products = (first - first.mean(axis=0)).swapaxes(0, 1) @ second.transpose(1, 2, 0)
    i, j = np.triu_indices(len(first), 1)
    return products[:, i, i] + products[:, j, j] - products[:, i, j] - products[:, j, i]


def correlate(rdms: Array, model: Array) -> Array:
    """Correlate each RDM with a z-scored model, over the pairs that it knows."""
    known = np.isfinite(model)
    rdms = rdms[:, known]
    spread = rdms.std(axis=1)
    varies = spread > 1e-12 * abs(rdms).max(axis=1)
    return varies * (rdms @ model[known]) / known.sum() / np.where(varies, spread, 1)


def _pair_sums(flat: Array, contrasts: Array, weights: Array, n_times: int) -> Array:
    """Get these contrasts' share of the mean and of the model-weighted pair matrix."""
    from .triangles import add_lower

    n_channels = flat.shape[1] // n_times
    sums = np.zeros((2, n_channels, n_channels))
    square = np.empty((n_channels, n_channels))
    contrasted = (contrasts @ flat).reshape(-1, n_channels, n_times)
    for y, weight in zip(contrasted, weights, strict=True):
        add_lower(np.matmul(y, y.T, out=square), weight, sums[0], sums[1])
    return sums + np.tril(sums, -1).mT


def _times(x: Array, whitener: Array | None) -> Array:
    """Get ``x @ whitener``, without a matrix product if it only scales channels."""
    if whitener is None:
        return x
    scale = np.diagonal(whitener)
    if np.count_nonzero(whitener) == np.count_nonzero(scale):
        return x * scale
    return x @ whitener


def _laplacian(weights: Array) -> Array:
    square = squareform(weights)
    return np.diag(square.sum(axis=1)) - square


def _rows(y: Array) -> Array:
    return y.transpose(0, 2, 1).reshape(len(y) * y.shape[2], y.shape[1])


def _leading(square: Array, most: int) -> tuple[Array, Array]:
    """Get up to ``most`` eigenpairs that are not rounding error, largest first."""
    values, vectors = np.linalg.eigh(square)
    count = min(most, int((values > RANK_TOLERANCE * max(values[-1], 0)).sum()))
    return values[::-1][:count], np.ascontiguousarray(vectors[:, ::-1][:, :count])
