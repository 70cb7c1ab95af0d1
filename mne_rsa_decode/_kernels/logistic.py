"""Logistic regression for a batch of problems at once.

Each problem is scikit-learn's ``LogisticRegression(C=1, class_weight="balanced")``: two
classes have one output, the log odds of the second, and more have one output each. All
problems take their L-BFGS steps together, so that a step is two matrix products.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array
from .inverse import invert_definite

_TOLERANCE = 3e-4  # in log odds, for the last step times the number of steps
_MAX_STEPS = 1000
_MAX_HALVINGS = 30
_MEMORY = 6  # steps that L-BFGS remembers
_TYPICAL_CURVATURE = 0.1  # of a sample's loss; it is 0.25 on the boundary
_BATCH_VALUES = 2**19  # of the pairs of classes that are fitted together
_TINY = 1e-100


def fit_logistic(x: Array, y: Array) -> tuple[Array, Array]:
    """Fit on samples (n_problems, n_samples, n_features), which share the labels ``y``.

    Returns weights (n_problems, n_outputs, n_features) and intercepts (n_problems,
    n_outputs, 1).
    """
    loss = _CrossEntropy.of(y)
    centre = (loss.weights / len(y) @ x)[:, None]
    # With more features than samples, the rows of the Gram matrix's Cholesky factor are
    # shorter samples with the same inner products, and so with the same fitted outputs.
    n_problems, n_samples, n_features = x.shape
    wide = n_features > n_samples
    # (n_problems, n_coefficients, n_samples), whose last row is the intercept's ones.
    # In memory it lies like the samples, which are then copied without a transpose.
    design = np.empty((n_problems, n_samples, min(n_features, n_samples) + 1)).mT
    design[:, -1] = 1
    if wide:
        x = x - centre
        design[:, :-1] = np.linalg.cholesky(_definite(x @ x.mT)).mT
    else:
        np.subtract(x, centre, out=design[:, :-1].mT)
    solution = _minimise(design, loss)
    weights = solution[..., :-1]
    intercepts = solution[..., -1:]
    if np.ptp(np.bincount(y)):
        intercepts = intercepts + _intercept_shift(design, y, solution, loss)
    if wide:
        weights = np.linalg.solve(design[:, :-1], weights.mT).mT @ x
    return weights, intercepts - weights @ centre.mT


def class_scores(outputs: Array) -> Array:
    """Turn outputs (..., n_outputs, n) into log posteriors, up to a constant."""
    if outputs.shape[-2] > 1:
        return outputs
    return np.concatenate([-outputs / 2, outputs / 2], axis=-2)


def own_margins(train: Array, y: Array, test: Array, y_test: Array) -> Array:
    """Fit every pair of classes on its own; shapes are those of the classifiers.

    Returns (n_windows, n_test, n_classes), the log odds of each test sample's class
    against each other.
    """
    n_windows, _, n_features = train.shape
    margins = np.zeros((n_windows, len(y_test), y[-1] + 1))
    for first, second, rows in _pairs(y, n_windows * max(n_features, len(y_test))):
        labels = (y[rows[0]] == second[0]).astype(np.intp)
        x = train[:, rows].reshape(-1, len(labels), n_features)
        weights, intercepts = fit_logistic(x, labels)
        # (n_windows, n_pairs, n_test), in favour of the second class
        odds = weights.reshape(n_windows, -1, n_features) @ test.mT
        odds += intercepts.reshape(n_windows, -1, 1)
        for own, other, sign in ((first, second, -1), (second, first, 1)):
            pair, sample = np.nonzero(own[:, None] == y_test)
            margins[:, sample, other[pair]] = sign * odds[:, pair, sample]
    return margins


def _pairs(y: Array, per_sample: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yield batches of pairs of one size: their two classes, and their samples."""
    counts = np.bincount(y)
    starts = np.cumsum(counts) - counts
    pairs = np.array(np.triu_indices(len(counts), 1))
    sizes, kinds = np.unique(counts[pairs], axis=1, return_inverse=True)
    for kind, (n_first, n_second) in enumerate(sizes.T):
        alike = pairs[:, kinds.ravel() == kind]
        step = max(_BATCH_VALUES // ((n_first + n_second) * per_sample), 1)
        for start in range(0, alike.shape[1], step):
            first, second = alike[:, start : start + step]
            of_first = starts[first, None] + np.arange(n_first)
            of_second = starts[second, None] + np.arange(n_second)
            yield first, second, np.hstack([of_first, of_second])


@dataclass(frozen=True)
class _CrossEntropy:
    """The loss of outputs (n_problems, n_outputs, n_samples), with equal priors."""

    targets: Array  # (n_outputs, n_samples), 1 where the output is the sample's class
    weights: Array  # (n_samples,), 1 on average and with the same sum in every class

    @classmethod
    def of(cls, y: Array) -> "_CrossEntropy":
        counts = np.bincount(y)
        targets = np.eye(len(counts))[:, y]
        weights = len(y) / len(counts) / counts[y]
        return cls(targets[1:] if len(counts) == 2 else targets, weights)

    def __call__(self, outputs: Array) -> tuple[Array, Array]:
        """Get the loss (n_problems, 1, 1), and its slope along each output."""
        # Subtracting each sample's largest score keeps the exponentials finite.
        if len(self.targets) == 1:  # the first class has a score of zero
            top = np.maximum(outputs, 0)
            odds = np.exp(outputs - top)
            total = odds + np.exp(-top)
        else:
            top = outputs.max(axis=1, keepdims=True)
            odds = np.exp(outputs - top)
            total = odds.sum(axis=1, keepdims=True)
        value = np.vecdot(np.log(total) + top, self.weights)[:, None]
        value -= _dot(outputs, (self.targets * self.weights)[None])
        # The slope is the error of the predicted probability.
        odds /= total
        odds -= self.targets
        odds *= self.weights
        return value, odds


def _dot(a: Array, b: Array) -> Array:
    """Get each problem's inner product, shape (n_problems, 1, 1)."""
    return np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1))[:, None, None]


def _definite(matrices: Array) -> Array:
    """Raise the diagonals, in place, by just more than rounding error."""
    diagonals = np.einsum("...ii->...i", matrices)
    diagonals += 1e-13 * diagonals.sum(axis=-1, keepdims=True) + 1e-30
    return matrices


def _penalty(design: Array) -> Array:
    """Get each coefficient's penalty; the last is the intercept, which has none."""
    return np.r_[np.ones(design.shape[1] - 1), 0.0]


def _minimise(design: Array, loss: _CrossEntropy) -> Array:
    """Get the (n_problems, n_outputs, n_coefficients) of least penalised loss.

    A problem's result is taken when it converges, so the others have no effect on it.
    """
    n_problems, n_coefficients, n_samples = design.shape
    n_outputs = len(loss.targets)
    penalty = _penalty(design)
    # The inverse Hessian at a typical curvature undoes the correlations between
    # channels, which would otherwise take hundreds of steps.
    curvature = _TYPICAL_CURVATURE * min(2 / n_outputs, 1)
    hessian = curvature * (design @ design.mT) + np.diag(penalty)
    inverse = invert_definite(_definite(hessian))
    scale = np.full((n_problems, 1, 1), _TYPICAL_CURVATURE / 0.25)

    coefficients = np.zeros((n_problems, n_outputs, n_coefficients))
    outputs = np.zeros((n_problems, n_outputs, n_samples))
    value, slopes = loss(outputs)
    gradient = slopes @ design.mT
    history: deque[tuple[Array, Array, Array]] = deque(maxlen=_MEMORY)
    solution = np.empty_like(coefficients)
    running = np.ones(n_problems, bool)
    for count in range(1, _MAX_STEPS):
        step = _direction(gradient, history, scale, inverse)
        change = step @ design
        solution[running] = (coefficients + step)[running]
        # The slower the descent has been, the further a small step is from the end.
        size = np.sqrt(_dot(change, change).ravel() / change[0].size)
        running &= count * size > _TOLERANCE
        if not running.any():
            break
        step[~running] = 0
        change[~running] = 0
        # Halve the steps that do not lower the loss, rounding error apart (Armijo).
        for _ in range(_MAX_HALVINGS):
            moved = coefficients + step
            new_value, slopes = loss(outputs + change)
            new_value += _dot(moved, moved * penalty) / 2
            enough = value + 1e-4 * _dot(gradient, step) + 1e-13 * n_samples
            too_long = (new_value > enough).ravel()
            if not too_long.any():
                break
            step[too_long] /= 2
            change[too_long] /= 2
        coefficients += step
        outputs += change
        value = new_value
        # How the gradient changed tells the curvature along the step.
        difference = slopes @ design.mT + coefficients * penalty - gradient
        gradient += difference
        along = _dot(step, difference)
        curved = along > _TINY  # a step without curvature teaches nothing
        length = _dot(difference, difference @ inverse)
        np.divide(along, length, out=scale, where=curved & (length > _TINY))
        history.append((step, difference, curved / np.maximum(along, _TINY)))
    return solution


def _direction(
    gradient: Array,
    history: deque[tuple[Array, Array, Array]],
    scale: Array,
    inverse: Array,
) -> Array:
    """Get the L-BFGS step, by the two-loop recursion around ``scale * inverse``."""
    direction = -gradient
    shares = []
    for step, difference, weight in reversed(history):
        shares.append(weight * _dot(step, direction))
        direction -= shares[-1] * difference
    direction = scale * (direction @ inverse)
    for step, difference, weight in history:
        direction += (shares.pop() - weight * _dot(difference, direction)) * step
    return direction


def _intercept_shift(
    design: Array, y: Array, coefficients: Array, loss: _CrossEntropy
) -> Array:
    """Move the boundaries to where new samples of rare and common classes need them.

    A rare class's few samples are fitted more closely than new ones will be, which
    class weights do not mend. So the boundary moves towards the middle between the
    classes' mean leave-one-out scores, the further the more unequal the counts are.
    """
    counts = np.bincount(y)
    outputs = coefficients @ design
    slopes = loss(outputs)[1]
    # Each sample's curvature, averaged over the directions between the classes.
    probabilities = slopes / loss.weights + loss.targets
    spread = np.sum(probabilities * (1 - probabilities), axis=1)
    curvature = loss.weights * spread / (len(counts) - 1)
    scaled = design * np.sqrt(np.maximum(curvature, 0))[:, None]
    hessian = scaled @ scaled.mT + np.diag(_penalty(design))
    solved = invert_definite(_definite(hessian)) @ design
    lengths = np.einsum("pci,pci->pi", solved, design)
    leverage = curvature * lengths
    # One Newton step takes a sample out of the fit. The rest of its class takes over
    # its weight, so only its difference from them counts.
    averaging = np.eye(len(counts))[y] / counts  # (n_samples, n_classes)
    along_means = (design @ averaging).mT @ solved
    reach = lengths - along_means[:, y, np.arange(len(y))]
    reach *= (counts / np.maximum(counts - 1, 1))[y]
    reach /= np.maximum(1 - leverage, 1e-6)
    left_out = class_scores(outputs + slopes * reach[:, None])
    # [j, k] is by how much the samples of class k prefer their own class to class j.
    means = left_out @ averaging
    margins = np.diagonal(means, axis1=1, axis2=2)[:, None] - means
    shift = np.mean(margins.mT - margins, axis=1)[..., None] / 2
    shift *= 1 - counts.min() / counts.max()
    return np.diff(shift, axis=1) if len(counts) == 2 else shift
