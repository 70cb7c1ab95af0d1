"""Robust polynomial trends, fitted to some of a window's samples.

The fit is that of NoiseTools (de Cheveigné and Arzounian, 2018): least squares on the
principal directions of the monomials, centred over the samples in use. Dropping the
weak directions is what keeps a high order from swinging in a gap.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array
from .jit import kernel

# Eigenvalues, relative to the largest.
_FITTED = 1e-7
_CARRIED = 1e-9  # directions that can mix into the fitted ones as outliers leave
_RIDGE = 1e-12  # keeps a fit solvable when outliers take a whole end of the window


@dataclass(frozen=True)
class Basis:
    """A constant and the principal directions, with unit norm on the samples in use."""

    values: Array  # (n_terms, n_samples)
    gram: Array  # (n_terms, n_terms), the identity but for rounding
    norms: Array  # (n_terms - 1,), of the directions before they were scaled

    @classmethod
    def of(cls, use: Array, order: int) -> "Basis":
        n_used = np.count_nonzero(use)
        values = np.full((1, len(use)), n_used**-0.5)
        norms = np.empty(0)
        if order:
            # (order, n_samples), centred over the samples in use.
            powers = _monomials(len(use), order)
            powers = powers - (powers @ use / n_used)[:, None]
            used = powers.compress(use, axis=1)
            # The directions come from the samples in use, but extend over the gaps.
            power, vectors = np.linalg.eigh(used @ used.T)
            keep = power > _CARRIED * power[-1]
            norms = np.sqrt(power[keep])
            values = np.concatenate([values, (vectors[:, keep] / norms).T @ powers])
        used = values.compress(use, axis=1)
        return cls(values, used @ used.T, norms)

    def spread(self, where: slice) -> float:
        """Get the trend's largest standard error in ``where``, for unit white noise."""
        fitted = np.r_[True, self.norms**2 > _FITTED * self.norms.max(initial=0) ** 2]
        return float(np.linalg.norm(self.values[fitted, where], axis=0).max())


@functools.lru_cache(maxsize=2)
def _monomials(n_samples: int, order: int) -> Array:
    line = np.linspace(-1, 1, n_samples)
    return np.cumprod(np.broadcast_to(line, (order, n_samples)), axis=0)


def make_bases(use: Array, order: int) -> list[Basis]:
    """Make the bases of the successive fits: a line first, if the order is higher."""
    return [Basis.of(use, n) for n in sorted({min(order, 1), order})]


def fit_trends(
    data: Array,
    use: Array,
    bases: list[Basis],
    threshold: float,
    n_iter: int,
    where: slice,
) -> tuple[Array, Array]:
    """Fit each row of ``data`` (n_channels, n_samples) where ``use`` is true.

    Returns the trends at ``where``, and which samples each channel's last fit used.
    The trend is NaN for a channel with a value in use that is not finite.
    """
    # The only read of the data: no later step can see what lies outside ``use``.
    rest = np.ascontiguousarray(np.where(use, data, 0.0), dtype=float)
    kept = np.tile(use, (len(data), 1))
    trends: Array = np.zeros(())
    for basis in bases:
        settings = (float(threshold), n_iter, basis is not bases[-1])
        weights = _robust_fit(
            rest, kept, use, basis.values, basis.gram, basis.norms, *settings
        )
        trends = trends + weights @ basis.values[:, where]
    return trends, kept


@kernel
def _robust_fit(
    data: Array,
    kept: Array,
    use: Array,
    basis: Array,
    full_gram: Array,
    norms: Array,
    threshold: float,
    n_iter: int,
    hand_on: bool,
) -> Array:
    """Get each channel's weights, and clear its outliers in ``data`` and ``kept``.

    ``data`` is zero where ``kept`` is false. Outliers are few, so they are taken out of
    the normal equations instead of building those again. With ``hand_on``, ``data``
    becomes the residual, and the outliers of the last fit are cleared too.
    """
    n_terms, n_samples = basis.shape
    weights = np.full((len(data), n_terms), np.nan)
    residual = np.empty(n_samples)
    found = np.empty(n_samples, np.intp)
    n_usable = use.sum()
    # NoiseTools counts masked samples as residuals of zero. Beyond a quarter of the
    # window, that would shrink the standard deviation until ordinary data are outliers.
    n_counted = min(n_samples, n_usable / 0.75)
    for channel in range(len(data)):
        x = data[channel]
        keep = kept[channel]
        # The normal equations are gram @ weights = moments.
        gram = full_gram.copy()
        moments = basis @ x
        if not np.isfinite(moments).all():
            continue
        n_kept = keep.sum()
        if n_kept < n_usable:  # an earlier fit has found outliers
            _remove(gram, moments, basis, x, np.flatnonzero(keep != use))
        for iteration in range(n_iter):
            _solve(gram, moments, norms, weights[channel])
            if iteration == n_iter - 1 and not hand_on:
                break
            np.dot(weights[channel], basis, residual)
            squares = 0.0
            for t in range(n_samples):
                residual[t] = (x[t] - residual[t]) * keep[t]
                squares += residual[t] * residual[t]
            limit = threshold * np.sqrt(squares / n_counted)
            n_found = _exceeding(residual, limit, found)
            if n_found == 0 or 2 * (n_kept - n_found) < n_usable:
                break  # outliers are a minority
            _remove(gram, moments, basis, x, found[:n_found])
            for t in found[:n_found]:
                keep[t] = False
                x[t] = residual[t] = 0.0
            n_kept -= n_found
        if hand_on:
            for t in range(n_samples):
                x[t] = residual[t]
    return weights


@kernel
def _solve(gram: Array, moments: Array, norms: Array, weights: Array) -> None:
    """Solve the normal equations in the principal directions of the samples left."""
    n = len(norms)
    scatter = np.empty((n, n))
    solution = weights[1:]
    largest = 0.0
    # Centre over the samples left, and go back to the monomials' own scale, in which
    # NoiseTools judges a direction weak.
    for i in range(n):
        mean = gram[0, i + 1] / gram[0, 0]
        for j in range(n):
            centred = gram[i + 1, j + 1] - mean * gram[0, j + 1]
            scatter[i, j] = centred * norms[i] * norms[j]
        scatter[i, i] += _RIDGE * norms[i] ** 2
        solution[i] = (moments[i + 1] - mean * moments[0]) * norms[i]
        largest = max(largest, scatter[i, i])
    for weak in _weak_directions(scatter, _FITTED * largest):
        for i in range(n):  # a penalty this large leaves nothing of the direction
            for j in range(n):
                scatter[i, j] += largest * weak[i] * weak[j]
    _substitute(_factor(scatter, 0.0), solution)
    # Undo the scaling, and give the constant what the centring took.
    weights[0] = moments[0] / gram[0, 0]
    for i in range(n):
        solution[i] *= norms[i]
        weights[0] -= gram[0, i + 1] / gram[0, 0] * solution[i]


@kernel
def _weak_directions(scatter: Array, limit: float) -> Array:
    """Find the eigenvectors, as rows, whose eigenvalues are below ``limit``.

    The matrix is nearly diagonal, weakest first, so inverse iteration from the first
    axes is several times faster than a full decomposition.
    """
    n = len(scatter)
    shifted = _factor(scatter, limit)
    n_weak = 0
    for i in range(n):
        n_weak += shifted[i, i] < 0  # Sylvester's law of inertia
    weak = np.eye(n_weak, n)
    if not n_weak:
        return weak
    factors = _factor(scatter, 0.0)
    before = np.zeros(n)
    for _ in range(30):
        change = 0.0
        for k in range(n_weak):
            for i in range(n):
                before[i] = weak[k, i]
            _substitute(factors, weak[k])
            # Keep it orthogonal to the weaker directions (Gram-Schmidt).
            for other in range(k + 1):
                overlap = 0.0
                for i in range(n):
                    overlap += weak[k, i] * weak[other, i]
                if other < k:
                    for i in range(n):
                        weak[k, i] -= overlap * weak[other, i]
            scale = 1 / np.sqrt(overlap)  # the last overlap was with itself
            for i in range(n):
                weak[k, i] *= scale
                change += (weak[k, i] - before[i]) ** 2
        if change < 1e-7:
            break
    return weak


@kernel
def _factor(matrix: Array, shift: float) -> Array:
    """Factor ``matrix - shift * I`` as L D L', with L below D in one array."""
    out = matrix.copy()
    for i in range(len(out)):
        for j in range(i + 1):
            value = out[i, j] - (shift if i == j else 0.0)
            for k in range(j):
                value -= out[i, k] * out[j, k] * out[k, k]
            out[i, j] = value if i == j else value / out[j, j]
    return out


@kernel
def _substitute(factors: Array, x: Array) -> None:
    """Solve in place with the result of ``_factor``."""
    # Forwards through L, then through D, and backwards through L'.
    for i in range(len(x)):
        value = x[i]
        for j in range(i):
            value -= factors[i, j] * x[j]
        x[i] = value
    for i in range(len(x)):
        x[i] /= factors[i, i]
    for i in range(len(x) - 1, 0, -1):
        value = x[i]
        for j in range(i):
            x[j] -= factors[i, j] * value


@kernel
def _exceeding(x: Array, limit: float, found: Array) -> int:
    """List where ``abs(x)`` exceeds ``limit`` in ``found``, and give the count."""
    n_found = 0
    for start in range(0, len(x), 32):
        part = x[start : start + 32]
        count = 0
        for t in range(len(part)):  # vectorises, and most parts have none
            count += abs(part[t]) > limit
        if count:
            for t in range(len(part)):
                found[n_found] = start + t
                n_found += abs(part[t]) > limit
    return n_found


@kernel
def _remove(
    gram: Array, moments: Array, basis: Array, x: Array, samples: Array
) -> None:
    """Take samples out of the normal equations."""
    terms = np.empty(len(basis))
    for t in samples:
        for i in range(len(terms)):
            terms[i] = basis[i, t]
        for i in range(len(terms)):
            moments[i] -= terms[i] * x[t]
            for j in range(len(terms)):
                gram[i, j] -= terms[i] * terms[j]
