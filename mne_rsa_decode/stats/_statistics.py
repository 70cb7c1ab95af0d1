"""The statistics of a group test, as matrix products with rearranged weights.

Each takes ``rows``, weights of the subjects for a batch of rearrangements, and ``data``
(n_subjects, n_points), and gives a map (n_rearrangements, n_points) for each.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from ._design import Design

# Subjects with equal values have an infinite t. This share of their squares remains.
_MIN_RESIDUAL = 1e-8
_BLOCK = 2**16  # points that are prepared at a time


@dataclass(frozen=True)
class Statistic:
    """How a design's statistic is computed from prepared data."""

    name: str  # for Inference.statistic_name
    words: str  # for a methods section
    rows: Array  # (n_subjects,) or (n_rows, n_subjects), for the observed data
    function: Callable[[Array, Array], Array] = np.matmul
    dof: int = 0  # if not 0, the maps hold r and stand for t; see _kernels.clusters


def prepare(design: Design, statistic: str, data: Array) -> Statistic:
    """Choose the statistic, and turn ``data`` (n_subjects, n_points) into its input."""
    ranks = statistic == "wilcoxon"
    nuisance = np.linalg.qr(design.nuisance)[0]
    design = design.ranked() if ranks else design
    basis = design.basis
    adjusted = design.nuisance.size > 0
    for start in range(0, data.shape[1], _BLOCK):
        block = data[:, start : start + _BLOCK]
        if ranks:
            # Ranking bends a linear effect of the nuisance, so that is removed first.
            size = abs(block).max(axis=0)
            block -= nuisance @ (nuisance.T @ block)
            _rank(block, size, signed=design.kind == "mean")
        size = np.linalg.norm(block, axis=0)
        # Freedman and Lane: what is rearranged are the residuals of the nuisance.
        block -= basis[:, :-1] @ (basis[:, :-1].T @ block)
        length = np.linalg.norm(block, axis=0)
        block[:, length <= 1e-12 * size] = 0  # rounding error is no effect
        if statistic != "mean":
            block *= reciprocal(length)

    n = len(data)
    of = f" of the ranks{' of the residuals' * adjusted}" if ranks else ""
    if statistic == "mean":
        words = {"mean": "mean effect", "groups": "difference of means"}
        return Statistic("mean", words.get(design.kind, "slope"), design.weights())
    if ranks and not adjusted and design.kind != "slope":
        # With unit length, these sums of ranks have unit variance under the null.
        if design.kind == "mean":
            return Statistic("z", "Wilcoxon signed-rank z", np.ones(n))
        return Statistic("z", "Wilcoxon rank-sum z", np.sqrt(n - 1) * basis[:, -1])
    if design.kind == "groups":
        rows = np.r_[basis.T, basis.T * design.tested, design.tested[None]]
        return Statistic("t", f"Welch's t{of}", rows, partial(_welch_t, design))
    if adjusted:
        return Statistic("t", f"t{of}", basis.T, _adjusted_t)
    return Statistic("t", f"t{of}", basis[:, -1], dof=design.dof)


def on_one_scale(design: Design, statistic: Statistic) -> Statistic:
    """Make Welch's t comparable between points, for corrections that take a maximum.

    Its degrees of freedom are lowest for the true groups if their spreads differ, so
    that their largest t would stand out among the permutations' without any effect.
    """
    if not isinstance(statistic.function, partial):
        return statistic
    function = partial(_welch_t, design, equalize=True)
    return Statistic(statistic.name, statistic.words, statistic.rows, function)


def _rank(block: Array, size: Array, signed: bool) -> None:
    """Rank over subjects, in place. Signed ranks leave out zeros, as Wilcoxon did."""
    from scipy.stats import rankdata

    # Accuracies that tie differ by rounding once chance is subtracted, above all in
    # single precision. So number the runs of nearly equal values; zeros are run 0.
    values = abs(block) if signed else block.copy()
    order = values.argsort(axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    gaps = np.diff(ordered, axis=0, prepend=0 if signed else -np.inf)
    runs = np.cumsum(gaps > 1e-6 * size, axis=0)
    np.put_along_axis(values, order, runs, axis=0)
    if signed:
        n_zeros = (values == 0).sum(axis=0)
        block[:] = np.sign(block * values) * (rankdata(values, axis=0) - n_zeros)
    else:
        block[:] = rankdata(values, axis=0)


def _adjusted_t(rows: Array, data: Array) -> Array:
    """Refit the whole model; ``rows`` is its basis, and the data have unit length."""
    n_columns, n_subjects = rows.shape[1:]
    fit = rows @ data  # (n_rearrangements, n_columns, n_points)
    residual = np.maximum(1 - (fit**2).sum(axis=1), _MIN_RESIDUAL)
    return fit[:, -1] * np.sqrt((n_subjects - n_columns) / residual)


def _welch_t(design: Design, rows: Array, data: Array, equalize: bool = False) -> Array:
    """Refit the whole model, with a variance of its own for each of two groups."""
    basis = design.basis
    n_columns = basis.shape[1]
    first = design.tested == 1
    fit, first_fit = np.split(rows[:, :-1] @ data, [n_columns], axis=1)

    # Each group's residual sum of squares, (n_rearrangements, n_points).
    overlap = basis[first].T @ basis[first]
    explained = (fit * (2 * first_fit - overlap @ fit)).sum(axis=1)
    in_first = rows[:, -1] @ data**2 - explained
    in_second = 1 - (fit**2).sum(axis=1) - in_first
    variances, dofs = _group_variances(design, in_first, in_second)
    variance = variances[0] + variances[1]
    t = fit[:, -1] / np.sqrt(variance)
    if not equalize:
        return t

    # (dof - 1/2) log(1 + t² / dof) is very nearly z² at any degrees of freedom, which
    # gives the t that has the same p at those of the design.
    dof = np.maximum(_satterthwaite(variances, dofs), 1)  # adjusting can leave less
    z_squared = (dof - 0.5) * np.log1p(t**2 / dof)
    return np.sign(t) * np.sqrt(design.dof * np.expm1(z_squared / (design.dof - 0.5)))


def _group_variances(
    design: Design, *squares: Array
) -> tuple[list[Array], list[float]]:
    """Get each group's part of the variance of the last coefficient, and its dof."""
    basis = design.basis
    variances = []
    dofs = []
    for member, own in zip((1, 0), squares, strict=True):
        rows = basis[design.tested == member]
        # The model uses up a part of each subject's degree of freedom.
        dofs.append(max(len(rows) - (rows**2).sum(), 1e-6))
        share = (rows[:, -1] ** 2).sum()
        variances.append(share * np.maximum(own, _MIN_RESIDUAL) / dofs[-1])
    return variances, dofs


def _satterthwaite(variances: list[Array], dofs: list[float]) -> Array:
    parts = variances[0] ** 2 / dofs[0] + variances[1] ** 2 / dofs[1]
    return (variances[0] + variances[1]) ** 2 / parts


def estimate(design: Design, data: Array) -> tuple[str, Array]:
    """Name the effect size, and estimate effects from (n_subjects, n_points).

    The rows are the coefficient, its standard error, the half-width of its 95%
    interval, the standardised effect, and that one's standard error.
    """
    parts = [
        _estimate(design, data[:, start : start + _BLOCK])
        for start in range(0, data.shape[1], _BLOCK)
    ]
    return "r" if design.kind == "slope" else "d", np.hstack(parts)


def _estimate(design: Design, data: Array) -> Array:
    from scipy.special import stdtrit

    basis = design.basis
    weights = design.weights()
    value = weights @ data
    squares = (data - basis @ (basis.T @ data)) ** 2
    total = squares.sum(axis=0)
    norm = weights @ weights
    # Where all subjects have one value, rounding error is neither spread nor effect.
    rounding = 1e-24 * (data**2).sum(axis=0)
    total[total <= rounding] = 0
    value[value**2 <= norm * rounding] = 0
    variance = norm * total / design.dof
    dof: float | Array = design.dof
    with np.errstate(divide="ignore", invalid="ignore"):
        if design.kind == "slope":
            # The partial correlation; its error is that of Fisher's z.
            size = value / np.sqrt(value**2 + norm * total)
            error = np.full(len(value), 1 / np.sqrt(np.float64(design.dof - 1)))
        elif design.kind == "mean":
            size = value / np.sqrt(total / design.dof)
            error = np.sqrt(norm + size**2 / (2 * design.dof))
        else:
            squares *= reciprocal(total)
            shares = [squares[design.tested == x].sum(axis=0) for x in (1, 0)]
            variances, dofs = _group_variances(design, *shares)
            variance = norm * total * (variances[0] + variances[1])
            dof = _satterthwaite(variances, dofs)
            # d is in units of the mean variance of the groups, whatever their sizes.
            spreads = [total * x / n for x, n in zip(shares, dofs, strict=True)]
            spread = (spreads[0] + spreads[1]) / 2
            size = value / np.sqrt(spread)
            spread_dof = _satterthwaite(spreads, dofs)
            error = np.sqrt(variance / spread + size**2 / (2 * spread_dof))
    margin = stdtrit(dof, 0.975) * np.sqrt(variance)
    return np.array([value, np.sqrt(variance), margin, size, error])
