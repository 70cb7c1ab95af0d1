"""Versions of the data in which the conditions do not differ."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from .._engine.folds import TEST, TRAIN
from .._engine.trials import Trials
from .._kernels.covariance import reciprocal
from .._kernels.redisca import Components, Problem
from .._utils.checks import Array, check_count, check_memory
from .._utils.log import logger, warn
from ..stats._shuffles import Exchange
from ._eigenproblem import warn_of_count_bias

_UNEQUAL = 0.005  # the p-value below which the conditions' noise is taken to differ
_FEWEST_TO_TRUST = 8


@dataclass(frozen=True)
class Averager:
    """Averages reordered rows: all of them, then each split's training and test set."""

    design: csr_array  # (n_sets * n_conditions, n_rows)
    n_conditions: int

    def __call__(self, data: Array, order: Array) -> Array:
        weights = self.design
        parts = weights.data, order[weights.indices], weights.indptr
        moved = csr_array(parts, shape=(weights.shape[0], len(data)))
        means = moved @ data.reshape(len(data), -1)
        return means.reshape(-1, self.n_conditions, *data.shape[1:])

    def solve(self, problem: Problem, data: Array, order: Array) -> Components:
        means = self(data, order)
        return problem.solve(means[0], zip(means[1::2], means[2::2], strict=True))


@dataclass(frozen=True)
class Shuffles:
    """The rows of ``read`` that take the labels in turn; first those that own them.

    The rows are trials, or for averages the conditions. Labels and folds stay in
    place and the data move, so every order is analysed in exactly the same way.
    """

    orders: Array  # (n_orders, n_labels)
    average: Averager
    methods: str
    flipped: Array | None  # the trials whose residuals change sign instead of moving

    def read(self, trials: Trials, matrix: Array) -> Array:
        """Get (n_rows, n_outputs, n_times) through ``matrix`` (n_outputs, n_channels).

        For sign flips the trials are followed by themselves without their conditions'
        differences, and by those with their noise reversed.
        """
        means = matrix @ trials.average(trials.codes)
        if trials.kind == "evoked":
            return means
        n_sets = 1 if self.flipped is None else 3
        shape = (n_sets, len(trials.rows), len(matrix), len(trials.times))
        check_memory(
            16.0 * np.prod(shape, dtype=float),
            "A whitened copy of the trials",
            "Decimate them, or use fewer channels or times.",
        )
        rows = np.empty(shape)
        for start in range(0, len(trials.rows), 64):
            part = slice(start, start + 64)
            np.matmul(matrix, trials.get_data(part), out=rows[0, part])
        if self.flipped is not None:
            # Residuals lack the share of the noise that went into their mean.
            counts = trials.counts[trials.codes, None, None]
            noise = (rows[0] - means[trials.codes]) * np.sqrt(counts / (counts - 1))
            centre = rows[0, self.flipped].mean(axis=0)
            np.add(centre, noise, out=rows[1])
            np.subtract(centre, noise, out=rows[2])
        return rows.reshape(-1, *shape[2:])


def make_shuffles(
    trials: Trials,
    model: Array,
    folds: Array,
    n_permutations: int,
    rng: np.random.Generator,
    among: Array | None = None,
) -> Shuffles:
    """Shuffle trials within their groups, or for averages the conditions.

    ``among`` is a mask of the conditions whose trials take part; the default is all.
    """
    n_permutations = check_count("n_permutations", n_permutations)
    n_conditions = len(trials.conditions)
    codes = np.arange(n_conditions) if trials.kind == "evoked" else trials.codes
    check_memory(
        8.0 * n_permutations * len(codes), "The permutations", "Lower n_permutations."
    )
    moving = np.ones(len(codes), bool) if among is None else among[codes]
    own = np.arange(len(codes))
    flipped = None
    if trials.kind == "evoked":
        warn_of_count_bias(trials, model)
        orders = _relabellings(model, n_permutations + 1)
        complete = orders is not None
        if orders is None:
            orders = np.r_[[own], Exchange(own, 0 * own).draw_many(n_permutations, rng)]
        how = "assignments of the model's conditions to the averages"
        null = "the conditions are exchangeable"
        remedy = "Pass Epochs to permute trials."
    else:
        groups = 0 * codes if trials.groups is None else trials.groups
        where = " within groups" * bool(groups.any())
        exchange = Exchange(codes, np.where(moving, groups, -1), where)
        if _must_flip(trials, moving):
            flipped = moving
            signs = rng.integers(1, 3, (n_permutations, len(codes)))
            orders = np.r_[[own], own + len(codes) * signs * moving]
            how = (
                "sign flips of the trials' residuals (a wild bootstrap, as the "
                "conditions differed in noise)"
            )
        else:
            orders = np.r_[[own], exchange.draw_many(n_permutations, rng)]
            how = f"permutations of the trials' labels{exchange.where}"
        complete = flipped is None and len(orders) == exchange.n_distinct
        null = "no conditions differ" if among is None else "its conditions are alike"
        remedy = "More trials are needed."
    if len(orders) < 20:
        warn(
            f"With only {len(orders)} distinct relabellings, the smallest attainable p "
            f"is {1 / len(orders):.3g}. "
            + (remedy if complete else "Raise n_permutations.")
        )
    count = f"all {len(orders)} distinct" if complete else f"{n_permutations} random"
    sets = [np.ones(len(codes), bool)]
    sets += [roles == role for roles in folds for role in (TRAIN, TEST)]
    member = np.concatenate([(codes == np.c_[:n_conditions]) & x for x in sets])
    design = csr_array(member / member.sum(axis=1, keepdims=True))
    methods = f"{count} {how}, under the null hypothesis that {null}"
    return Shuffles(orders, Averager(design, n_conditions), methods, flipped)


def _must_flip(trials: Trials, moving: Array) -> bool:
    """Tell whether the conditions' noise differs, so that trials cannot be exchanged.

    Permutations would take the wider scatter of a noisy condition for an effect.
    """
    counts = np.bincount(trials.codes[moving])
    fewest = counts[counts > 0].min()
    if fewest < 3:
        return False
    # Each trial's noise power in each channel, (n_trials, n_channels) per condition.
    powers = []
    for code in np.flatnonzero(counts):
        data = trials.get_data(np.flatnonzero(trials.codes == code))
        data -= data.mean(axis=0)
        powers.append((data**2).mean(axis=2) * len(data) / (len(data) - 1))
    typical = np.concatenate(powers).mean(axis=0)
    varies = typical > 1e-20 * trials.spread()
    if not varies.any():
        return False
    # Levene's test on all channels together, and on each. Cube roots are near normal.
    powers = [x[:, varies] * reciprocal(typical[varies]) for x in powers]
    p_values = stats.f_oneway(
        *(np.cbrt(np.c_[x.mean(axis=1), x]) for x in powers)
    ).pvalue
    p_values[1:] *= varies.sum()
    if not (p_values < _UNEQUAL).any():
        return False
    # Very few trials share much of their residuals, which inflates Levene's test.
    if fewest < _FEWEST_TO_TRUST:
        if np.nanmin(p_values) > _UNEQUAL**3:
            return False
        warn(
            f"The conditions have unequal noise, and with only {fewest} trials in one "
            "of them this test cannot fully allow for that: its p-values may be too "
            "small. Look for artifacts, or use score, which is not biased by it."
        )
    logger.info("The conditions differ in noise: flipping the signs of residuals")
    return True


def _relabellings(model: Array, most: int) -> Array | None:
    """List one order for each distinct relabelled model, or None if they exceed most.

    A swap and a rotation generate all permutations, so following them from the model
    reaches its whole orbit without trying all n! orders.
    """
    levels = np.unique(model.round(9), return_inverse=True)[1].astype(np.int32)
    square = squareform(levels)
    start = np.arange(len(square))
    moves = [np.r_[1, 0, start[2:]], np.roll(start, 1)]
    labels = [start]
    seen = {square.tobytes()}
    for current in labels:
        for label in (current[move] for move in moves):
            if (key := square[np.ix_(label, label)].tobytes()) not in seen:
                seen.add(key)
                labels.append(label)
        if len(labels) > most:
            return None
    return np.argsort(labels, axis=1)  # relabelling the model moves the data back
