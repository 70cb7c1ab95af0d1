"""Bayes factors of t tests, with a Cauchy prior on the standardised effect.

The data enter as z = artanh(r), where r = t / sqrt(dof + t²) stays finite when the
subjects agree exactly.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array

_STEP = 0.25  # in log g; the trapezoid rule converges exponentially here
_N_KNOTS = 4000
_BLOCK = 64  # values at a time, in the double integral


@dataclass(frozen=True)
class BayesTest:
    """A t test with its prior, which is cut to the effects from ``low`` to ``high``."""

    size: float  # t is about the effect times the root of this
    dof: int
    scale: float
    low: float = -np.inf
    high: float = np.inf

    def log_factors(self, r: Array) -> Array:
        """Get the natural logarithm of BF10; for many r, by a spline."""
        from scipy.interpolate import CubicSpline

        z = np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
        if len(z) <= _N_KNOTS:
            return self._integrate(z)
        # Knots are densest near 0, where the curve bends most.
        width = 1 / np.sqrt(self.dof + 1)
        reach = np.arcsinh(abs(z).max() / width) + 0.1
        knots = width * np.sinh(np.linspace(-reach, reach, _N_KNOTS))
        return CubicSpline(knots, self._integrate(knots))(z)

    def _integrate(self, z: Array) -> Array:
        tails = {(-np.inf, np.inf): 0, (0, np.inf): 1, (-np.inf, 0): -1}
        tail = tails.get((self.low, self.high))
        if tail is not None:
            return self._over_variances(z * (tail or 1), bool(tail))
        blocks = np.split(z, range(_BLOCK, len(z), _BLOCK))
        return np.concatenate([self._over_effects(block) for block in blocks])

    def _over_variances(self, z: Array, positive: bool) -> Array:
        """Integrate over g: the Cauchy prior is N(0, g) with g inverse-gamma.

        Given g, the factor has a closed form, and the posterior of the effect is
        Student's t. A one-sided factor is the two-sided one times twice the posterior
        mass above 0.
        """
        from scipy import special

        k = self.dof + 1
        centre = 2 * np.log(self.scale)
        top = max(centre, 2 * abs(z).max(initial=0)) + 30
        log_g = np.arange(centre - 8, top, _STEP)
        prior = 0.5 * (centre - log_g - np.log(2 * np.pi) - np.exp(centre - log_g))
        growth = 1 + self.size * np.exp(log_g)
        r = np.tanh(z)[:, None]
        residual = np.cosh(z)[:, None] ** -2.0 + r**2 / growth
        terms = prior - 0.5 * np.log(growth) - k / 2 * np.log(residual)
        if positive:
            mass = special.stdtr(k, r * np.sqrt(k * (1 - 1 / growth) / residual))
            with np.errstate(divide="ignore"):
                terms += np.log(2 * mass)
        return special.logsumexp(terms, axis=1) + np.log(_STEP)

    def _over_effects(self, z: Array) -> Array:
        """Average the likelihood ratio over the effects that the prior allows."""
        from scipy import special

        # The integrand is steep only near 0, near the likeliest effect and at the ends.
        # Cut it there, and far out where nothing is left: (n_values, 4).
        likeliest = np.sinh(z) * np.sqrt(self.dof / self.size)
        middle = np.sort(np.column_stack([0 * z, likeliest]), axis=1)
        middle = middle.clip(self.low, self.high)
        reach = 12 * np.sqrt(1 / self.size + likeliest**2 / self.dof)
        cuts = np.column_stack([middle[:, 0] - reach, middle, middle[:, 1] + reach])
        cuts = np.arcsinh(cuts.clip(self.low, self.high) / self.scale)

        # The tanh-sinh rule crowds its nodes at the ends of each piece. With the effect
        # as scale * sinh(u), the prior is 1 / (pi cosh(u)): (n_values, 3, n_nodes).
        steps, step = np.linspace(-2.8, 2.8, 57, retstep=True)
        angles = np.pi / 2 * np.sinh(steps)
        halves = np.diff(cuts, axis=1)[..., None] / 2
        u = cuts[:, :-1, None] + halves * (1 + np.tanh(angles))
        weights = halves * step * np.cosh(steps) / np.cosh(angles) ** 2 / 2 / np.cosh(u)
        shifts = self.scale * np.sinh(u) * np.sqrt(self.size)
        ratios = _log_likelihood_ratio(z[:, None, None], shifts, self.dof)
        with np.errstate(divide="ignore"):  # a piece may be empty
            total = special.logsumexp(ratios + np.log(weights), axis=(1, 2))
        mass = np.arctan2(self.high, self.scale) - np.arctan2(self.low, self.scale)
        return total - np.log(mass / np.pi)


def _log_likelihood_ratio(z: Array, shift: Array, dof: int) -> Array:
    """Get the log density of a noncentral t, over that of the central one.

    The ratio is exp(-shift² / 2) times the mean of exp(shift r R), where R has the chi
    distribution with dof + 1 degrees. Unlike the densities, this never underflows.
    """
    from scipy import special

    k = dof + 1
    pull = shift * np.tanh(z)
    # The integral runs over log R, around the mode of its integrand.
    mode = np.sqrt(k) * np.exp(np.arcsinh(pull / (2 * np.sqrt(k))))
    width = 1 / np.sqrt(mode**2 + k)
    steps, step = np.linspace(-3.4, 2.6, 31, retstep=True)
    u = width[..., None] * np.sinh(steps)
    moved = mode[..., None] * np.expm1(u)
    excess = k / mode  # of the mode over ``pull``
    heights = np.exp(k * u - moved * (excess[..., None] + moved / 2))
    area = heights @ np.cosh(steps) * step * width
    log_mean = k * np.log(mode) - excess**2 / 2 + np.log(area)
    log_mean -= (k / 2 - 1) * np.log(2) + special.gammaln(k / 2)
    return log_mean - (shift / np.cosh(z)) ** 2 / 2
