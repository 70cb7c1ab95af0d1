"""The fit of a group to a model whose conditions are relabelled.

One relabelling serves all subjects, so they are averaged first, and all relabellings
meet all times in one matrix product.
"""

from itertools import permutations
from math import factorial

import numpy as np

from .._utils.checks import Array
from .compare import (
    METRICS,
    Embedding,
    group_by_gaps,
    normalize_rows,
    orthonormal_rows,
    row_blocks,
)

_NOTHING_LEFT = 1e-12  # the share of a sum of squares that counts as rounding


def draw_orders(n_conditions: int, n: int, rng: np.random.Generator) -> Array:
    """Get the true order of the conditions, and then ``n`` others or all others."""
    if factorial(n_conditions) <= n + 1:
        return np.array(list(permutations(range(n_conditions))))
    orders = np.tile(np.arange(n_conditions), (1 + n, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    return orders


def residual_units(rows: Array, controls: Array, embed: Embedding) -> Array:
    """Embed rows, regress the controls out of them, and scale them to length 1."""
    units = embed.unit(rows)
    if len(controls):
        basis = orthonormal_rows(embed.unit(controls))
        units -= units @ basis.T @ basis
        normalize_rows(units, _NOTHING_LEFT)
    return units


class Relabelled:
    """A model (n_pairs,) under each of some orders of its conditions.

    It is ranked once, so that Kendall's tau-a is tested through Spearman's rho. What is
    relabelled is the part that the controls leave, and they are then regressed out
    again (the double semi-partialling of Dekker et al., 2007).
    """

    def __init__(self, model: Array, controls: Array, orders: Array, metric: str):
        self.metric = metric
        self.controls = controls
        self.known = ~np.isnan(model + controls.sum(axis=0))
        self.ends = np.triu_indices(orders.shape[1], 1)
        self.ranked = METRICS[metric].ranked
        values = np.full(len(model), np.nan)
        if self.known.sum() > 1:
            embed = Embedding(metric, self.known)
            values[self.known] = (
                embed(model[None])[0] if self.ranked else model[self.known]
            )
        if self.known.sum() > 1 and len(controls):
            design = embed(controls).T if self.ranked else controls[:, self.known].T
            design = design / np.maximum(abs(design).max(axis=0), 1e-300)
            design = np.column_stack([design, np.ones(len(design))])
            slopes = np.linalg.lstsq(design, values[self.known])[0]
            values[self.known] -= design[:, :-1] @ slopes[:-1]
        self.square = np.full((orders.shape[1],) * 2, np.nan)
        self.square[self.ends] = values
        self.square.T[self.ends] = values

        # A condition of which the model says nothing keeps its place.
        used = ~np.isnan(self.square).all(axis=1)
        self.orders = np.tile(np.arange(len(used)), (len(orders), 1))
        self.orders[:, used] = orders[used[orders]].reshape(len(orders), -1)

    def _rows(self, block: slice) -> Array:
        orders = self.orders[block]
        starts = orders * len(self.square)
        return self.square.take(starts[:, self.ends[0]] + orders[:, self.ends[1]])

    def share_unchanged(self) -> float:
        """Get the share of orders that give the model itself: the smallest p."""
        # Few conditions of one row are compared first, since most orders fail there.
        orders = self.orders
        margin = 1e-9 * np.nanmax(abs(self.square), initial=0)
        for row, values in enumerate(self.square):
            moved = self.square[orders[:, [row]], orders]
            orders = orders[np.isclose(moved, values, 0, margin, True).all(axis=1)]
        return len(orders) / len(self.orders)

    def fit(self, data: Array) -> tuple[Array, Array]:
        """Fit (n_subjects, n_times, n_pairs) under every order.

        Gives the group's fit less its mean over the orders, (n_orders, n_times), and
        that mean for each subject, (n_subjects, n_times).
        """
        n_subjects, n_times, n_pairs = data.shape
        rows = data.reshape(-1, n_pairs)
        fits = np.zeros((len(self.orders), n_times))
        levels = np.zeros(len(rows))
        for members, own in group_by_gaps(rows):
            keep = own & self.known
            if keep.sum() < 2:
                continue
            embed = Embedding(self.metric, keep)
            units = np.empty((len(members), embed.size))
            for block in row_blocks(len(members), n_pairs):
                units[block] = residual_units(
                    rows[members[block]], self.controls, embed
                )
            mean = np.zeros((n_times, embed.size))
            for unit, time in zip(units, members % n_times, strict=True):
                mean[time] += unit / n_subjects
            group, typical = self._fit_mean(mean, keep, embed)
            fits += group
            levels[members] = units @ typical
        return fits, levels.reshape(n_subjects, n_times)

    def _fit_mean(
        self, mean: Array, keep: Array, embed: Embedding
    ) -> tuple[Array, Array]:
        """Get the centred fits of (n_times, n_kept), and the mean relabelled model."""
        controls = self.controls.copy()
        if self.ranked:  # the model holds ranks already, and must not be ranked again
            controls[:, keep] = embed(controls)
            embed = Embedding("pearson", keep)
        fits = np.empty((len(self.orders), len(mean)))
        shares = np.ones(len(self.orders))
        total = np.zeros(embed.size)
        for block in row_blocks(len(self.orders), len(keep)):
            models = self._rows(block)
            if not self.known.all():
                # Where a NaN cell lands on a pair in use, the model's mean stands in.
                present = keep & ~np.isnan(models)
                n_present = np.maximum(present.sum(axis=1), 1)
                level = models.sum(axis=1, where=present) / n_present
                models = np.where(present, models, level[:, None])
                shares[block] = n_present / embed.size
            units = residual_units(models, controls, embed)
            fits[block] = units @ mean.T
            total += units.sum(axis=0)
        # Those cells add nothing to the fit, which is scaled to the cells that remain.
        centred = (fits - fits.mean(axis=0)) / np.sqrt(shares)[:, None]
        return centred, total / len(self.orders)
