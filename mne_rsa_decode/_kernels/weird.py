"""The weighted robust distance (WeiRD) for all pairs of classes."""

import numpy as np

from .._utils.checks import Array
from .jit import kernel


@kernel
def _weights(
    means: Array, squares: Array, a: int, b: int, pooled: bool, out: Array
) -> None:
    """Write each feature's |t| between two classes, scaled to a sum of 1.

    The scaling cancels the counts, and with ``pooled`` the one variance too.
    """
    mean_a = means[a]
    mean_b = means[b]
    squares_a = squares[a]
    squares_b = squares[b]
    total = 0.0
    for j in range(len(out)):
        spread = 1.0 if pooled else squares_a[j] + squares_b[j]
        # A feature without variance that still tells the classes apart outweighs all.
        out[j] = abs(mean_a[j] - mean_b[j]) / np.sqrt(spread + 1e-200)
        total += out[j]
    scale = 1 / total if total > 0 else 0.0
    for j in range(len(out)):
        out[j] *= scale


@kernel
def _value(weights: Array, x: Array, mean_a: Array, mean_b: Array) -> float:
    value = 0.0
    for j in range(len(x)):
        # A feature votes for a by how much nearer it lies to a's mean than to b's.
        value += weights[j] * (abs(x[j] - mean_b[j]) - abs(x[j] - mean_a[j]))
    return value


@kernel
def pair_values(means: Array, squares: Array, pooled: bool, test: Array) -> Array:
    """Get decision values (n_pairs, n_test), positive for a pair's first class.

    ``means`` and ``squares`` (of deviations, summed) are (n_classes, n_features).
    """
    n_classes = len(means)
    out = np.empty((n_classes * (n_classes - 1) // 2, len(test)))
    weights = np.empty(means.shape[1])
    pair = 0
    for a in range(n_classes):
        for b in range(a + 1, n_classes):
            _weights(means, squares, a, b, pooled, weights)
            for row in range(len(test)):
                out[pair, row] = _value(weights, test[row], means[a], means[b])
            pair += 1
    return out


@kernel
def own_margins(
    means: Array, squares: Array, pooled: bool, test: Array, bounds: Array, out: Array
) -> None:
    """Write each test sample's value for its own class against each other class.

    Class ``k`` is ``test[bounds[k]:bounds[k + 1]]``; ``out`` is (n_test, n_classes).
    """
    weights = np.empty(means.shape[1])
    for a in range(len(means)):
        for b in range(a + 1, len(means)):
            _weights(means, squares, a, b, pooled, weights)
            # Only the samples of these two classes need the pair's weights.
            for row in range(bounds[a], bounds[a + 1]):
                out[row, b] = _value(weights, test[row], means[a], means[b])
            for row in range(bounds[b], bounds[b + 1]):
                out[row, a] = _value(weights, test[row], means[b], means[a])
