"""Bayes factors for and against an effect."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.checks import Array, check_option
from .._utils.log import Verbose, verbose
from ._subjects import read_subjects

_STEP = 0.25  # in log g; the trapezoid rule converges exponentially here
_N_KNOTS = 4000


@verbose
def bayes_factors(
    results: Any,
    other: Any = None,
    *,
    chance: Any = "auto",
    tail: int = 0,
    scale: float = 0.5**0.5,
    log10: bool = False,
    verbose: Verbose = None,
) -> Any:
    """Weigh the evidence for and against an effect at each point, over subjects.

    This is the JZS Bayes factor of Rouder et al. (2009) for a one-sample t test.

    Parameters
    ----------
    results : list | dict
        One result per subject, of any kind that :func:`group_test` takes.
    other : list | dict | None
        The same subjects' second results, for a paired comparison.
    chance : "auto" | float | array-like, shape (n_subjects,)
        The value without signal. ``"auto"`` takes the level that each result records.
    tail : 0 | 1 | -1
        Whether the alternative allows effects on both sides, above chance only, or
        below only.
    scale : float
        The scale of the Cauchy prior on the effect, in standard deviations between
        subjects. The default, 0.707, is the customary "medium" one.
    log10 : bool
        Whether to return the base-10 logarithm, which suits plots and FIF files.
    %(verbose)s

    Returns
    -------
    factors : Evoked | Generalization | SourceEstimate | Nifti1Image | object
        BF10, as an object like one subject's result: above 1 the data favour an
        effect, and below 1 its absence. NaN where all subjects are exactly at chance.
        Nothing is corrected for the number of points.
    """
    check_option("tail", tail, (-1, 0, 1))
    if not 0 < scale < np.inf:
        raise ValueError(f"scale must be positive; got {scale!r}.")
    subjects = read_subjects(results, other, chance)
    data, n = subjects.effects, len(subjects.effects)
    norm = np.sqrt(n * np.einsum("ijk,ijk->jk", data, data))
    known = norm > 0
    r = data.sum(axis=0)[known] / norm[known]
    values = np.full(norm.shape, np.nan)
    values[known] = _log_factors(r * (tail or 1), n, scale, bool(tail))
    with np.errstate(over="ignore"):
        values = values / np.log(10) if log10 else np.exp(values)
    side = {0: "two-sided", 1: "positive effects only", -1: "negative effects only"}
    methods = (
        f"{subjects.record.methods} {subjects.contrast()} by JZS Bayes factors "
        f"(Rouder et al., 2009), with a Cauchy prior of scale {scale:.3g} on the "
        f"standardised effect ({side[tail]})."
    )
    description = replace(
        subjects.record,
        kind="bayes factors",
        label="log₁₀ Bayes factor" if log10 else "Bayes factor",
        chance=None,
        methods=methods.strip(),
        log10=bool(log10),
    )
    return subjects.points.layout.wrap(subjects.points.put(values), description, n)


def _log_factors(r: Array, n: int, scale: float, positive: bool) -> Array:
    """Get log BF10 from r = sum(x) / sqrt(n sum(x^2)); for many r, by a spline."""
    from scipy.interpolate import CubicSpline

    z = np.arctanh(np.clip(r, -1 + 1e-12, 1 - 1e-12))
    if len(z) <= _N_KNOTS:
        return _integrate(z, n, scale, positive)
    # Knots are densest near 0, where the curve bends most.
    width = 1 / np.sqrt(n)
    reach = np.arcsinh(abs(z).max() / width) + 0.1
    knots = width * np.sinh(np.linspace(-reach, reach, _N_KNOTS))
    return CubicSpline(knots, _integrate(knots, n, scale, positive))(z)


def _integrate(z: Array, n: int, scale: float, positive: bool) -> Array:
    """Integrate over g: the Cauchy prior is N(0, g) with g inverse-gamma.

    Given g, the factor has a closed form, and the posterior of the effect is Student's
    t. A one-sided factor is the two-sided one times twice the posterior mass above 0.
    """
    from scipy import special

    centre = 2 * np.log(scale)
    top = max(centre, 2 * abs(z).max(initial=0)) + 30
    log_g = np.arange(centre - 8, top, _STEP)
    prior = 0.5 * (centre - log_g - np.log(2 * np.pi) - np.exp(centre - log_g))
    growth = 1 + n * np.exp(log_g)
    r = np.tanh(z)[:, None]
    residual = np.cosh(z)[:, None] ** -2.0 + r**2 / growth
    terms = prior - 0.5 * np.log(growth) - n / 2 * np.log(residual)
    if positive:
        mass = special.stdtr(n, r * np.sqrt(n * (1 - 1 / growth) / residual))
        with np.errstate(divide="ignore"):
            terms += np.log(2 * mass)
    return special.logsumexp(terms, axis=1) + np.log(_STEP)
