"""The bootstrap of model fits over subjects and conditions (Schütt et al., 2023).

Only conditions are drawn. The variance that drawing subjects would add to a mean is
known exactly: it is their variance, over their number.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array
from .compare import METRICS, Metric, count_conditions, group_by_gaps, row_blocks

_NOTHING_LEFT = 1e-10  # the share of a sum of squares that counts as rounding


def draw_conditions(n_conditions: int, n: int, rng: np.random.Generator) -> Array:
    """Count how often each condition is drawn, shape (1 + n, n_conditions).

    The first row is the study as it is. Every row has three conditions or more.
    """
    counts = np.ones((1 + n, n_conditions), int)
    chances = np.full(n_conditions, 1 / n_conditions)
    again = np.arange(1, 1 + n)
    while len(again):
        counts[again] = rng.multinomial(n_conditions, chances, len(again))
        again = np.flatnonzero(np.count_nonzero(counts, axis=1) < 3)
    return counts


def resample_fits(
    data: Array, models: Array, controls: Array, counts: Array, metric: str
) -> tuple[Array, Array]:
    """Get each subject's fit and share of the lower noise ceiling, in each resample.

    ``data``, ``models`` and ``controls`` are rows of pairs. Both results have shape
    (n_resamples, n_subjects, n_models): a model's ceiling leaves out its NaN cells.
    """
    n_subjects = len(data)
    fits = np.full((len(counts), n_subjects, len(models)), np.nan)
    ceilings = fits.copy()
    alike = group_by_gaps(data)
    gaps = models + controls.sum(axis=0)
    for columns, known in group_by_gaps(gaps):
        chosen = models[columns]
        # A subject's fit uses all of their pairs, and the ceiling those that all have.
        for rows, own in alike:
            keep = known & own
            if keep.sum() > 1:
                fit, among = _compare(
                    data[rows], chosen, controls, keep, counts, metric
                )
                fits[:, rows[:, None], columns] = fit
        keep = known & ~np.isnan(data).any(axis=0)
        if n_subjects > 1 and keep.sum() > 1:
            if len(alike) > 1:
                among = _compare(data, chosen[:1], controls, keep, counts, metric)[1]
            ceilings[:, :, columns] = _ceiling_shares(among, metric)[..., None]
    return fits, ceilings


def _compare(
    data: Array, models: Array, controls: Array, keep: Array, counts: Array, name: str
) -> tuple[Array, Array]:
    """Compare subjects with models and with each other, on the pairs in ``keep``."""
    from .weighted_pairs import weighted_products, weighted_tau_a

    metric = METRICS[name]
    first, second = np.triu_indices(count_conditions(len(keep)) or 0, 1)
    ends = (first[keep], second[keep])
    # The constant gives the means. Like the controls, it is regressed out first.
    rows = np.concatenate([np.ones((1, len(keep))), controls, data, models])[:, keep]
    if not metric.ranked:
        if metric.centred:
            rows[1:] -= rows[1:, :1].copy()  # a constant RDM becomes exactly 0
        rows /= np.maximum(abs(rows).max(axis=1, keepdims=True), 1e-300)
    # Single precision holds ranks exactly. It cannot tell what controls leave of them
    # from rounding, and it only pays for large RDMs.
    single = metric.ranked and not len(controls) and 500 < rows.shape[1] < 2**16
    products = weighted_products(rows, ends, counts, metric.ranked, single)
    cosines = _cosines(products, rows, ends, counts, metric, len(controls))
    n = len(data)
    if name == "kendall-tau-a":
        tau = weighted_tau_a(data[:, keep], models[:, keep], ends, counts)
        return tau, cosines[:, :n, :n]
    return cosines[:, :n, n:], cosines[:, :n, :n]


def _cosines(
    products: Array,
    rows: Array,
    ends: tuple[Array, Array],
    counts: Array,
    metric: Metric,
    n_controls: int,
) -> Array:
    """Turn the products of [constant, controls, others] into the others' cosines."""
    floor = _NOTHING_LEFT * products.diagonal(axis1=1, axis2=2)
    # Each row's mean, in units of the constant: (n_resamples, n_rows).
    means = products[:, 0] / np.maximum(products[:, 0, :1], 1e-300)
    if metric.whitened:
        products -= _explained_by_conditions(rows, ends, counts)
    if metric.centred:
        products -= means[:, :, None] * products[:, None, 0]
        products -= products[:, :, 0, None] * means[:, None]
    for row in range(1, 1 + n_controls):
        square = products[:, row, row]
        slopes = (
            products[:, row] / np.where(square > floor[:, row], square, np.inf)[:, None]
        )
        products -= slopes[:, :, None] * products[:, None, row]
    others = slice(1 + n_controls, None)
    squares = products.diagonal(axis1=1, axis2=2)[:, others]
    # An RDM that is constant in a resample resembles nothing.
    scale = np.where(squares > floor[:, others], squares, np.inf) ** -0.5
    return products[:, others, others] * scale[:, :, None] * scale[:, None]


def _explained_by_conditions(
    rows: Array, ends: tuple[Array, Array], counts: Array
) -> Array:
    """Get what whitening takes from the products of rows.

    With B marking the two conditions of each pair, distances covary as 2 I + B B'. The
    inverse is proportional to I - B (2 I + B'B)^-1 B'. All copies of a condition are
    alike, so one equation for each is enough.
    """
    n = counts.shape[1]
    squares = np.zeros((len(rows), n, n))
    squares[:, ends[0], ends[1]] = rows
    squares += squares.mT
    known = squares[0]  # the first row is the constant
    out = np.empty((len(counts), len(rows), len(rows)))
    for block in row_blocks(len(counts), n * max(n, len(rows))):
        copies = counts[block].astype(float)
        # B'x sums each condition's pairs: (n_resamples, n, n_rows).
        sums = (squares @ copies.T).T
        system = known * copies[:, None]
        system[:, np.arange(n), np.arange(n)] = 2 + copies @ known
        out[block] = (sums * copies[:, :, None]).mT @ np.linalg.solve(system, sums)
    return out


def _ceiling_shares(cosines: Array, metric: str) -> Array:
    """Split the lower ceiling among subjects, from (n_resamples, n, n) cosines.

    A subject is compared with the others, and is also one of the others. Jackknife
    pseudo-values count both roles: their mean is the ceiling, and varies as it does.
    """
    n = cosines.shape[1]
    own = cosines.diagonal(axis1=1, axis2=2)
    sums = cosines.sum(axis=2)
    # Each subject's product with the sum of the others, and that sum's square.
    shared = sums - own
    square = sums.sum(axis=1, keepdims=True) - sums - shared
    lower = _similarity(shared, square, metric).mean(axis=1, keepdims=True)
    if n == 2:
        return lower.repeat(2, axis=1)
    # The same without the subject of the last axis.
    without = _similarity(
        shared[:, :, None] - cosines,
        square[:, :, None] - (sums + shared)[:, None] + 2 * cosines,
        metric,
    )
    without[:, np.arange(n), np.arange(n)] = 0
    total = without.sum(axis=1)
    return lower + total.mean(axis=1, keepdims=True) - total


def _similarity(product: Array, square: Array, metric: str) -> Array:
    cosine = product / np.sqrt(np.where(square > _NOTHING_LEFT, square, np.inf))
    if metric == "kendall-tau-a":  # from Spearman's rho, as for normal values
        return 2 / np.pi * np.arcsin((2 * np.sin(np.pi / 6 * cosine)).clip(-1, 1))
    return cosine


@dataclass(frozen=True)
class Spread:
    """How the means of some quantities vary; the last axis runs over the quantities."""

    # The sum of the squares of each is the variance under that bootstrap.
    subjects: Array  # (n_subjects, n)
    conditions: Array  # (n_resamples, n)
    within: Array  # (n, n), the covariance over subjects within a draw of conditions

    @classmethod
    def of(cls, values: Array) -> "Spread":
        """Summarise (1 + n_resamples, n_subjects, n), which starts with the study."""
        n_resamples = len(values) - 1
        means = values.mean(axis=1)
        deviations = (values - means[:, None]) / values.shape[1]
        drawn = deviations[1:].reshape(-1, values.shape[2])
        shifts = means[1:] - means[1:].sum(axis=0) / max(n_resamples, 1)
        return cls(
            deviations[0].copy(),
            shifts / np.sqrt(max(n_resamples - 1, 1)),
            drawn.T @ drawn / max(n_resamples, 1),
        )

    def variance(self, contrasts: Array, over: str, n_conditions: int) -> Array:
        """Get the variance of contrasts (n_contrasts, n) of the means."""
        by_subjects = np.sum((self.subjects @ contrasts.T) ** 2, axis=0)
        by_conditions = np.sum((self.conditions @ contrasts.T) ** 2, axis=0)
        # A bootstrap of n things is too narrow by (n - 1) / n.
        for_subjects = len(self.subjects) / max(len(self.subjects) - 1, 1)
        for_conditions = n_conditions / (n_conditions - 1)
        subjects = for_subjects * by_subjects
        conditions = for_conditions * by_conditions
        if over != "both":
            return subjects if over == "subjects" else conditions
        # Drawing both counts the noise three times, and drawing either counts it once.
        # The difference tells how much of it there is.
        by_both = by_conditions + np.vecdot(contrasts @ self.within, contrasts)
        noise = for_subjects * for_conditions * (by_both - by_subjects - by_conditions)
        least = np.maximum(subjects, conditions)
        return np.minimum(np.maximum(subjects + conditions - noise, least), by_both)

    def directions(self, contrasts: Array, over: str) -> Array:
        """Get unit vectors whose products are the correlations of the contrasts."""
        parts = [self.subjects] * (over != "conditions")
        parts += [self.conditions] * (over != "subjects")
        vectors = contrasts @ np.concatenate(parts).T
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)[:, None]
