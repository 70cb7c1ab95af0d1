"""A linear support vector machine for classes that overlap.

The problem is LIBSVM's (C = 1, hinge loss, a free bias). An interior-point method
(Mehrotra's predictor and corrector) takes 10 to 20 steps however much the classes
overlap, and each step solves one system with the size of the features.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._utils.checks import Array

_TOLERANCE = 1e-9  # of the duality gap, as a share of the objective
_MAX_STEPS = 100
_TO_BOUNDARY = 0.995  # the share of the longest feasible step that is taken
_SIGNS = np.array([[1.0], [-1.0]])


def fit_pair(x: Array, y: Array) -> tuple[Array, float]:
    """Fit on samples (n_samples, n_features) with labels ``y`` of 1 and -1.

    Returns each sample's weight ``alpha`` and the bias: the decision value of a new
    sample ``z`` is ``(alpha * y) @ x @ z + bias``.
    """
    short = _shorten(x) if x.shape[1] > len(x) else x
    # The margins are coefficients @ design; the last coefficient is the bias.
    design = np.ones((short.shape[1] + 1, len(y)))
    design[:-1] = short.T
    design *= y
    alpha = _solve(design)
    # The hinge loss is least with as many of these below the bias as there are samples
    # of the first class. Like LIBSVM, take the middle of that range.
    biases = np.sort(y - x @ ((alpha * y) @ x))
    n_first = np.count_nonzero(y > 0)
    return alpha, float(biases[n_first - 1 : n_first + 1].mean())


def _shorten(x: Array) -> Array:
    """Get samples (n_samples, rank) with the same inner products as ``x``."""
    root, order, rank, _ = lapack.dpstrf(x @ x.T, lower=True)
    return np.tril(root)[np.argsort(order), :rank]


@dataclass(frozen=True)
class _Newton:
    """The optimality conditions, made linear at one point.

    Each sample has two pairs of positive numbers, whose products are zero at the
    optimum: ``alpha`` with the distance beyond the margin, and ``1 - alpha`` with the
    hinge loss.
    """

    design: Array  # (n_coefficients, n_samples)
    duals: Array  # (2, n_samples): alpha, and 1 - alpha
    slacks: Array  # (2, n_samples): the distance, and the loss
    ratios: Array  # slacks / duals
    weights: Array  # (n_samples,), large for samples on the margin
    root: Array  # the Cholesky factor of the system for the coefficients
    imbalance: Array  # (n_coefficients,), the samples' pull less the penalty's
    shortfall: Array  # (n_samples,), 1 less the margin

    def step(self, products: Array | float) -> tuple[Array, Array, Array, float]:
        """Aim the pairs at ``products``.

        Returns the steps of the coefficients, duals and slacks, and the multiple of
        them that keeps all pairs positive.
        """
        wanted = products / self.duals
        pull = self.weights * (self.shortfall + wanted[0] - wanted[1])
        coefficients = lapack.dpotrs(self.root, self.imbalance + self.design @ pull)[0]
        duals = _SIGNS * (pull - self.weights * (coefficients @ self.design))
        slacks = wanted - self.slacks - self.ratios * duals
        fall = -min((duals / self.duals).min(), (slacks / self.slacks).min())
        return coefficients, duals, slacks, _TO_BOUNDARY / max(fall, _TO_BOUNDARY)


def _solve(design: Array) -> Array:
    """Get ``alpha`` (n_samples,) for a design (n_coefficients, n_samples)."""
    n_coefficients, n_samples = design.shape
    penalty = np.r_[np.ones(n_coefficients - 1), 0.0]
    coefficients = np.zeros(n_coefficients)
    duals = np.full((2, n_samples), 0.5)
    slacks = np.repeat([[1.0], [2.0]], n_samples, axis=1)
    scaled = np.empty_like(design)
    for _ in range(_MAX_STEPS):
        gap = np.vdot(duals, slacks)
        objective = slacks[1].sum() + penalty @ coefficients**2 / 2
        if gap < _TOLERANCE * objective:
            break
        # With the samples' own variables eliminated, a step is a ridge regression.
        ratios = slacks / duals
        weights = 1 / (ratios[0] + ratios[1])
        np.multiply(design, np.sqrt(weights), out=scaled)
        system = scaled @ scaled.T
        system.flat[:: n_coefficients + 1] += penalty
        root, singular = lapack.dpotrf(system.T, overwrite_a=True)
        if singular:  # the gap is down to rounding error
            break
        imbalance = design @ duals[0] - penalty * coefficients
        shortfall = 1 - coefficients @ design
        newton = _Newton(
            design, duals, slacks, ratios, weights, root, imbalance, shortfall
        )
        # The predictor aims at the optimum. The less of the gap it can close, the more
        # the corrector keeps to the middle of the feasible region.
        _, dual_step, slack_step, length = newton.step(0.0)
        left = np.vdot(duals + length * dual_step, slacks + length * slack_step) / gap
        products = left**3 * gap / duals.size - dual_step * slack_step
        step, dual_step, slack_step, length = newton.step(products)
        coefficients += length * step
        duals += length * dual_step
        slacks += length * slack_step
    return duals[0]
