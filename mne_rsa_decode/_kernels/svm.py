"""Linear support vector machines for all pairs of classes.

The problem is LIBSVM's (C = 1, hinge loss, a free bias), in the variables
``beta = y * alpha``: minimise ``beta' K beta / 2 - y' beta`` with ``sum(beta) = 0``
and ``0 <= y * beta <= 1``. One Gram matrix ``K`` serves all pairs, which is fastest
while the classes separate. Where they overlap, ``svm_interior`` takes over.
"""

import numpy as np

from .._utils.checks import Array
from .jit import kernel
from .svm_interior import fit_pair

_TOLERANCE = 1e-5  # on the optimality conditions
_MAX_DIRECT = 64  # samples up to which guessing the support vectors beats SMO
_MAX_GUESSES = 8
# After this many steps, SMO has taken about as long as the interior-point method would.
_MIN_STEPS = 2000
_STEPS_PER_SAMPLE = 20
# A pair with this many samples to a feature, and values in all, skips the Gram matrix.
_TALL = 1.5
_MIN_TALL_VALUES = 2500


def fit_pairs(x: Array, bounds: Array) -> tuple[Array, Array]:
    """Solve every pair; class ``k`` is the centred ``x[bounds[k]:bounds[k + 1]]``.

    Returns ``alpha`` (n_samples, n_classes), each sample's weight in the pair of its
    class with another, and ``bias`` (n_classes, n_classes) in favour of the row.
    """
    n_classes = len(bounds) - 1
    alpha = np.zeros((len(x), n_classes))
    bias = np.full((n_classes, n_classes), np.nan)  # until a pair is solved
    np.fill_diagonal(bias, 0)
    pair_size = 2 * len(x) / n_classes
    if pair_size < max(_TALL * x.shape[1], _MIN_TALL_VALUES / x.shape[1]):
        if _fit_gram(x @ x.T, bounds, alpha, bias):
            return alpha, bias
    for a, b in np.argwhere(np.triu(np.isnan(bias))):
        rows = np.r_[bounds[a] : bounds[a + 1], bounds[b] : bounds[b + 1]]
        first = rows < bounds[a + 1]
        weights, bias[a, b] = fit_pair(x[rows], np.where(first, 1.0, -1.0))
        alpha[rows, np.where(first, b, a)] = weights
        bias[b, a] = -bias[a, b]
    return alpha, bias


@kernel
def _fit_gram(gram: Array, bounds: Array, alpha: Array, bias: Array) -> bool:
    """Write the pairs that are quick to solve, and tell whether all were."""
    n_classes = len(bounds) - 1
    most = 2 * np.max(bounds[1:] - bounds[:-1])
    # Room for one pair's Gram matrix, labels and solution, and for the solvers' work.
    k = np.empty((most, most))
    y = np.empty(most)
    beta = np.empty(most)
    index = np.empty(most, np.intp)
    factor = np.empty((_MAX_DIRECT, _MAX_DIRECT))
    u = np.empty(most)
    free = np.empty(most, np.intp)
    solved = True
    for a in range(n_classes):
        n_a = bounds[a + 1] - bounds[a]
        for b in range(a + 1, n_classes):
            n = n_a + bounds[b + 1] - bounds[b]
            for i in range(n):
                index[i] = bounds[a] + i if i < n_a else bounds[b] + i - n_a
                y[i] = 1.0 if i < n_a else -1.0
            for i in range(n):
                for j in range(n):
                    k[i, j] = gram[index[i], index[j]]
            offset = np.nan
            if n <= _MAX_DIRECT:
                offset = _direct(k, y, n, beta, u, free, factor)
            if np.isnan(offset):
                offset = _smo(k, y, n, beta, u, free)
            solved &= not np.isnan(offset)
            bias[a, b] = offset
            bias[b, a] = -offset
            for i in range(n):
                alpha[index[i], b if i < n_a else a] = y[i] * beta[i]
    return solved


@kernel
def _direct(
    k: Array, y: Array, n: int, beta: Array, u: Array, free: Array, factor: Array
) -> float:
    """Guess the support vectors and put them exactly on the margin.

    With more features than samples, one or two guesses give the exact optimum. Returns
    the bias, or NaN if the optimality conditions were not met.
    """
    m = n
    for i in range(n):
        free[i] = i
    for _ in range(_MAX_GUESSES):
        # Taking the last free sample as the origin removes sum(beta) = 0 and the bias.
        m -= 1
        last = free[m]
        for i in range(m):  # LDL', with D on the diagonal inverted and L * D above it
            p = free[i]
            shift = k[last, last] - k[p, last]
            right = y[p] - y[last]
            pivot = length = k[p, p] - k[p, last] + shift
            for j in range(i):
                value = k[p, free[j]] - k[last, free[j]] + shift
                for q in range(j):
                    value -= factor[q, i] * factor[j, q]
                factor[j, i] = value
                factor[i, j] = value * factor[j, j]
                pivot -= value * factor[i, j]
                right -= factor[i, j] * u[j]
            if not pivot > 1e-9 * length:
                return np.nan
            factor[i, i] = 1 / pivot
            u[i] = right
        for i in range(n):
            beta[i] = 0.0
        for i in range(m - 1, -1, -1):
            value = u[i] * factor[i, i]
            for j in range(i + 1, m):
                value -= factor[j, i] * beta[free[j]]
            beta[free[i]] = value
            beta[last] -= value
        bias = y[last]
        for j in range(n):
            bias -= k[last, j] * beta[j]
        # The next guess keeps positive weights, and adds samples inside the margin.
        m = 0
        optimal = True
        bounded = True
        for i in range(n):
            keep = y[i] * beta[i] > 0
            if beta[i] == 0:
                value = bias
                for j in range(n):
                    value += k[i, j] * beta[j]
                keep = y[i] * value < 1 - 1e-9
                optimal &= not keep
            else:
                optimal &= keep
            bounded &= y[i] * beta[i] <= 1
            if keep:
                free[m] = i
                m += 1
        if optimal:
            return bias if bounded else np.nan
        if m < 2:
            break
    return np.nan


@kernel
def _smo(k: Array, y: Array, n: int, beta: Array, slope: Array, active: Array) -> float:
    """Move two variables at a time, chosen by their second-order gain.

    Variables that rest at a bound are set aside, and checked again at the end. Returns
    the bias, or NaN if the descent is too slow.
    """
    for i in range(n):
        beta[i] = 0.0
        slope[i] = y[i]  # minus the gradient
        active[i] = i
    m = n  # the number of active variables
    next_check = 1.0
    for count in range(1, _MIN_STEPS + _STEPS_PER_SAMPLE * n):
        # The steepest variable that can rise, and its best partner that can fall.
        high = -np.inf
        up = 0
        for i in active[:m]:
            if slope[i] > high and beta[i] < max(y[i], 0.0):
                high = slope[i]
                up = i
        row = k[up]
        low = np.inf
        down = 0
        best = 0.0
        for j in active[:m]:
            if slope[j] < high and beta[j] > min(y[j], 0.0):
                low = min(low, slope[j])
                gain = (high - slope[j]) ** 2
                curvature = max(row[up] + k[j, j] - 2 * row[j], 1e-12)
                if gain > best * curvature:
                    best = gain / curvature
                    down = j
        if m < n and high - low < max(next_check, _TOLERANCE):
            for i in range(n):  # bring back the variables that were set aside
                value = y[i]
                for j in range(n):
                    value -= k[i, j] * beta[j]
                slope[i] = value
                active[i] = i
            m = n
            next_check /= 10
            continue
        if high - low < _TOLERANCE:
            low = np.inf  # without free variables, the bias lies midway between the two
            for j in range(n):
                if beta[j] > min(y[j], 0.0):
                    low = min(low, slope[j])
            return (high + low) / 2
        # The exact step along this pair, cut short at the first bound that it meets.
        other = k[down]
        curvature = max(row[up] + other[down] - 2 * row[down], 1e-12)
        ceiling = max(y[up], 0.0)
        floor = min(y[down], 0.0)
        room_up = ceiling - beta[up]
        room_down = beta[down] - floor
        step = min((high - slope[down]) / curvature, room_up, room_down)
        beta[up] = ceiling if step == room_up else beta[up] + step
        beta[down] = floor if step == room_down else beta[down] - step
        if count % 100 == 0:
            kept = 0
            for i in active[:m]:
                if low <= slope[i] <= high or 0 < y[i] * beta[i] < 1:
                    active[kept] = i
                    kept += 1
            m = kept
        for i in active[:m]:
            slope[i] -= step * (row[i] - other[i])
    return np.nan


@kernel
def own_margins(
    cross: Array, alpha: Array, bias: Array, bounds: Array, y: Array, out: Array
) -> None:
    """Write each test sample's decision value for its class ``y`` against each other.

    ``cross`` is (n_test, n_train) and ``out`` is (n_test, n_classes).
    """
    for row, a in enumerate(y):
        for b in range(len(bias)):
            value = bias[a, b]
            for i in range(bounds[a], bounds[a + 1]):
                value += alpha[i, b] * cross[row, i]
            for i in range(bounds[b], bounds[b + 1]):
                value -= alpha[i, a] * cross[row, i]
            out[row, b] = value
