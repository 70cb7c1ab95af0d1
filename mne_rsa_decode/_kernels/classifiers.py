"""Classifiers that fit many windows at once.

Training data are (n_windows, n_train, n_features), sorted by class, with every class
from 0 up present. Test data are (n_windows, n_test, n_features), or (1, n_test,
n_features) to test every window's model on the same samples. A new classifier is a
subclass with one or two methods, and a row in ``CLASSIFIERS``.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._utils.checks import Array
from . import logistic
from .covariance import reciprocal

# Classes whose counts differ by no more than this factor count as equally large.
MAX_IMBALANCE = 1.25
_SINGLE_FROM = 128  # channels


def class_bounds(y: Array, n_classes: int = 0) -> Array:
    """Get where each class starts in sorted labels, and where the last one ends."""
    return np.r_[0, np.cumsum(np.bincount(y, minlength=n_classes))]


def class_sums(x: Array, y: Array) -> Array:
    """Sum (n_windows, n_samples, n) within each class that occurs in sorted ``y``."""
    bounds = np.unique(class_bounds(y))
    sizes = np.diff(bounds)
    if len(sizes) == len(y):
        return x
    if (sizes == sizes[0]).all():
        return x.reshape(len(x), len(sizes), sizes[0], -1).sum(axis=2)
    parts = zip(bounds[:-1], bounds[1:], strict=True)
    return np.stack([x[:, start:stop].sum(axis=1) for start, stop in parts], axis=1)


def class_means(x: Array, y: Array) -> Array:
    """Average (n_windows, n_samples, n) within each class of sorted ``y``."""
    counts = np.bincount(y)
    return x if counts.max() == 1 else class_sums(x, y) / counts[counts > 0, None]


def class_moments(x: Array, y: Array) -> tuple[Array, Array]:
    """Get each class's mean and sum of squared deviations from it."""
    means = class_means(x, y)
    deviations = x - means[:, y]
    return means, class_sums(np.square(deviations, out=deviations), y)


def transform(x: Array, matrix: Array) -> Array:
    """Multiply each sample joined in the last axis by a matrix or a diagonal."""
    flat = x.reshape(-1, len(matrix))
    out = flat * matrix if matrix.ndim == 1 else flat @ matrix
    return out.reshape(*x.shape[:-1], x.shape[-1] // len(matrix) * matrix.shape[-1])


def centroid_errors(x: Array, y: Array, means: Array, whitener: Array | None) -> Array:
    """Estimate each centroid's squared error, shape (n_windows, n_classes).

    It is ``SS / (n * (n - 1))``, from the class's summed squared whitened residuals.
    """
    counts = np.bincount(y)
    bounds = class_bounds(y)
    squares = np.empty(means.shape[:2])
    # Whitening every trial is most of LDA's work, and a sum of squares loses nothing
    # that matters in single precision.
    dtype: type = np.float64
    if whitener is not None and whitener.ndim == 2 and len(whitener) >= _SINGLE_FROM:
        dtype = np.float32
        whitener = whitener.astype(dtype)
    for k in range(len(counts)):  # one class at a time stays in the cache
        samples = x[:, bounds[k] : bounds[k + 1]]
        residuals: Array = np.empty(samples.shape, dtype)
        np.subtract(samples, means[:, k, None], out=residuals)
        if whitener is not None:
            residuals = transform(residuals, whitener)
        squares[:, k] = np.vecdot(residuals, residuals).sum(axis=1)
    return errors_of_means(squares, counts)


def errors_of_means(squares: Array, counts: Array) -> Array:
    """Turn summed squared residuals (..., n_classes) into the centroids' errors."""
    # A class of one sample has no residuals, and borrows the variance of the others.
    pooled = squares.sum(axis=-1, keepdims=True) / (counts.sum() - len(counts))
    variance = np.where(counts > 1, squares / np.maximum(counts - 1, 1), pooled)
    return variance / counts


def project(weights: Array, test: Array) -> Array:
    """Turn weights (n_windows, n, n_features) into outputs (n_windows, n, n_test)."""
    if len(test) > 1:
        return weights @ test.mT
    flat = weights.reshape(-1, weights.shape[-1]) @ test[0].T
    return flat.reshape(*weights.shape[:2], -1)


def log_odds(scores: Array) -> Array:
    """Turn log posteriors (..., n_classes, n) into each class's log odds.

    These rank samples as the posteriors do, without saturating at 0 or 1.
    """
    if scores.shape[-2] == 2:
        return scores - scores[..., ::-1, :]
    winner = scores.argmax(axis=-2)[..., None, :]
    best = np.take_along_axis(scores, winner, -2)
    rest = scores.copy()
    np.put_along_axis(rest, winner, -np.inf, -2)
    second = rest.max(axis=-2, keepdims=True)
    rest = np.exp(rest - second)
    total = rest.sum(axis=-2, keepdims=True)
    odds = scores - best - np.log1p((total - rest) * np.exp(second - best))
    np.put_along_axis(odds, winner, best - second - np.log(total), -2)
    return odds


def vote(values: Array, n_classes: int) -> Array:
    """Turn (n_pairs, n) decision values into (n_classes, n) votes.

    The summed values break ties, as in scikit-learn. Two classes keep their value.
    """
    if n_classes == 2:
        return np.stack([values[0], -values[0]])
    votes, total = np.zeros((2, n_classes, values.shape[1]))
    stops = np.cumsum(np.arange(n_classes - 1, 0, -1))
    for first, part in enumerate(np.split(values, stops[:-1])):
        wins = (np.sign(part) + 1) / 2
        votes[first] += wins.sum(axis=0)
        votes[first + 1 :] += 1 - wins
        total[first] += part.sum(axis=0)
        total[first + 1 :] -= part
    return votes + total / (3 * (abs(total) + 1))


class Classifier:
    """A classifier defined by a score for each class."""

    description = ""
    # Whether, with equal counts, training on the class means gives the same model.
    means_suffice = False
    min_samples = 1  # of each class, for training
    threads = True

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        """Get (n_windows, n_classes, n_test); the largest is the prediction."""
        raise NotImplementedError

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        """Get values like ``scores`` that can also be compared between samples."""
        return log_odds(self.scores(train, y, test))

    def absorb(self, whitener: Array) -> "Classifier | None":
        """Give the classifier of unwhitened data, if it can spare the test samples."""
        return None

    def contrast(self, train: Array, y: Array, test: Array) -> Array:
        """Get the decision values (n_windows, n_test) for the second of two classes."""
        return self.decisions(train, y, test)[:, 1]

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        """Get (n_windows, n_test, n_classes): a sample's class against each other."""
        scores = self.scores(train, y, test).mT
        return scores[:, np.arange(len(y_test)), y_test][..., None] - scores

    def confidence(self, margins: Array) -> Array:
        """Turn margins into the signed decision values that weight accuracy."""
        return margins

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        """Estimate the values held for each window."""
        return 3 * n_test * n_classes + n_train * n_features


class PairwiseClassifier(Classifier):
    """A classifier of two classes at a time; more are decided by votes."""

    def pair_values(self, train: Array, y: Array, test: Array) -> Array:
        """Get (n_pairs, n_test) for one window, positive for a pair's first class."""
        raise NotImplementedError

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        values = (
            self.pair_values(x, y, test[window % len(test)])
            for window, x in enumerate(train)
        )
        return np.stack([vote(part, y[-1] + 1) for part in values])

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        return self.scores(train, y, test)


@dataclass(frozen=True)
class LDA(Classifier):
    """The nearest centroid, which after whitening is LDA with equal priors."""

    whitener: Array | None = None  # if the data arrive unwhitened
    fitted: tuple[Array, Array] | None = None  # weights and bias, if known already

    description = (
        "linear discriminant analysis (nearest centroid, equal priors, intercepts "
        "corrected for any difference in trial counts)"
    )
    means_suffice = True

    def absorb(self, whitener: Array) -> "LDA":
        return LDA(whitener)

    def fit(self, train: Array, y: Array) -> "LDA":
        """Give the model of these windows, which ignores later training data."""
        return LDA(fitted=self._weights(train, y))

    def _weights(self, train: Array, y: Array) -> tuple[Array, Array]:
        if self.fitted is not None:
            return self.fitted
        means = class_means(train, y)
        centre = means.mean(axis=1, keepdims=True)
        weights = offsets = means - centre
        if self.whitener is not None:
            weights = transform(transform(offsets, self.whitener), self.whitener.T)
        bias = -np.vecdot(weights, centre + offsets / 2)
        if np.ptp(np.bincount(y)):
            # A centroid's own error adds to every new sample's squared distance from
            # it, so without this the rare class would seldom be predicted.
            bias += centroid_errors(train, y, means, self.whitener) / 2
        return weights, bias[..., None]

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        weights, bias = self._weights(train, y)
        scores = project(weights, test)
        scores += bias
        return scores

    def contrast(self, train: Array, y: Array, test: Array) -> Array:
        weights, bias = (np.diff(x, axis=1) for x in self._weights(train, y))
        values = project(weights, test)
        values += bias
        return values[:, 0]


class GNB(Classifier):
    """Gaussian naive Bayes, with scikit-learn's priors and variance floor."""

    description = "Gaussian naive Bayes"
    min_samples = 2

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        counts = np.bincount(y)[:, None]
        means, squares = class_moments(train, y)
        centre = (means * counts).sum(axis=1, keepdims=True) / len(y)
        spread = (squares + counts * (means - centre) ** 2).sum(axis=1) / len(y)
        floor = 1e-9 * spread.max(axis=1)[:, None, None]
        precision = 1 / (squares / counts + np.where(floor > 0, floor, 1.0))
        # Expanding the squares makes two matrix products; centring keeps them accurate.
        origin = centre if len(test) > 1 else centre.mean(axis=0, keepdims=True)
        means = means - origin
        test = test - origin
        constant = (np.log(precision) - precision * means**2).sum(axis=2, keepdims=True)
        scores = project(precision * means, test) - project(precision, test**2) / 2
        return scores + (constant / 2 + np.log(counts))

    def confidence(self, margins: Array) -> Array:
        """Give the posterior probability less 0.5."""
        return np.tanh(margins / 2) / 2


class Logistic(Classifier):
    """Logistic regression with C = 1, multinomial for more than two classes."""

    description = (
        "logistic regression (L2 penalty, C = 1, equal priors, intercepts corrected "
        "for any difference in trial counts)"
    )

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        return logistic.class_scores(self._outputs(train, y, test))

    def contrast(self, train: Array, y: Array, test: Array) -> Array:
        return self._outputs(train, y, test)[:, 0]

    def _outputs(self, train: Array, y: Array, test: Array) -> Array:
        weights, intercepts = logistic.fit_logistic(train, y)
        outputs = project(weights, test)
        outputs += intercepts
        return outputs

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        return logistic.own_margins(train, y, test, y_test)

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        # Copies of the samples, their outputs, and the steps that L-BFGS remembers.
        n_columns = min(n_train, n_features)
        fit = n_train * (n_features + 2 * n_columns + 6 * n_classes)
        return fit + (16 * n_columns + 3 * n_test) * n_classes


class SVM(PairwiseClassifier):
    """A linear support vector machine with C = 1."""

    description = "a linear support vector machine (C = 1)"

    def pair_values(self, train: Array, y: Array, test: Array) -> Array:
        from .svm import fit_pairs

        bounds = class_bounds(y)
        centre = train.mean(axis=0)
        train = train - centre
        alpha, bias = fit_pairs(train, bounds)
        parts = zip(
            np.split(alpha, bounds[1:-1]), np.split(train, bounds[1:-1]), strict=True
        )
        shares = np.stack([a.T @ x for a, x in parts])
        first, second = np.triu_indices(len(bias), 1)
        weights = shares[first, second] - shares[second, first]
        return weights @ test.T + (bias[first, second] - weights @ centre)[:, None]

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        from .svm import fit_pairs, own_margins

        bounds = class_bounds(y)
        out = np.empty((*test.shape[:2], len(bounds) - 1))
        for x, x_test, margins in zip(train, test, out, strict=True):
            centre = x.mean(axis=0)
            x = x - centre
            alpha, bias = fit_pairs(x, bounds)
            own_margins((x_test - centre) @ x.T, alpha, bias, bounds, y_test, margins)
        return out


@dataclass(frozen=True)
class WeightedDistance(PairwiseClassifier):
    """WeiRD: Manhattan distances to the centroids, weighted by t values."""

    pooled: bool = False

    description = "the weighted robust distance classifier (WeiRD)"
    min_samples = 2

    def pair_values(self, train: Array, y: Array, test: Array) -> Array:
        from .weird import pair_values

        means, squares, test = _packed(*class_moments(train[None], y), test)
        return pair_values(means[0], squares[0], self.pooled, test)

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        from .weird import own_margins

        bounds = class_bounds(y_test, y[-1] + 1)
        out = np.zeros((*test.shape[:2], len(bounds) - 1))
        for x, x_test, margins in zip(train, test, out, strict=True):
            means, squares, x_test = _packed(*class_moments(x[None], y), x_test)
            own_margins(means[0], squares[0], self.pooled, x_test, bounds, margins)
        return out


def _packed(*arrays: Array) -> list[Array]:
    """Give arrays the one memory layout that the kernels are compiled for."""
    return [np.require(x, float, ["C", "W"]) for x in arrays]


@dataclass(frozen=True)
class Balanced(Classifier):
    """A classifier that is averaged over subsets with equal counts, where they differ.

    Trained on unequal counts, these classifiers seldom predict the rare class, and do
    worse than if the surplus were thrown away. The subsets use every sample instead.
    """

    model: Classifier

    @property
    def description(self) -> str:  # type: ignore[override]
        return (
            f"{self.model.description}, averaged over balanced subsets of the training "
            f"set wherever counts differed by over {MAX_IMBALANCE - 1:.0%}"
        )

    @property
    def min_samples(self) -> int:  # type: ignore[override]
        return self.model.min_samples

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        counts = np.bincount(y)
        if counts.max() <= MAX_IMBALANCE * counts.min():
            return self.model.scores(train, y, test)
        subsets = list(_subsets(y, np.full_like(counts, counts.min())))
        scores = (self.model.scores(train[:, rows], y[rows], test) for rows in subsets)
        return np.asarray(sum(scores)) / len(subsets)

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        scores = self.scores(train, y, test)
        return (
            scores if isinstance(self.model, PairwiseClassifier) else log_odds(scores)
        )

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        counts = np.bincount(y)
        if counts.max() <= MAX_IMBALANCE * counts.min():
            return self.model.margins(train, y, test, y_test)
        # A rare class must not cost the other pairs their trials. So each step settles
        # the pairs of the rarest classes that are left, and then sets those aside.
        out = np.zeros((*test.shape[:2], len(counts)))
        left = np.arange(len(counts))
        while len(left) > 1:
            fewest = counts[left].min()
            rare = counts[left] <= MAX_IMBALANCE * fewest
            sizes = np.zeros_like(counts)
            sizes[left] = np.where(rare, counts[left], fewest)
            tested = np.flatnonzero(np.isin(y_test, left))
            x_test = test[:, tested]
            own = np.searchsorted(left, y_test[tested])
            subsets = list(_subsets(y, sizes))
            settled = (rare[own, None] | rare) / len(subsets)  # (n_tested, n_left)
            for rows in subsets:
                labels = np.searchsorted(left, y[rows])
                margins = self.model.margins(train[:, rows], labels, x_test, own)
                out[:, tested[:, None], left] += margins * settled
            left = left[~rare]
        return out

    def confidence(self, margins: Array) -> Array:
        return self.model.confidence(margins)

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        return self.model.cost(n_train, n_test, n_features, n_classes)


def _subsets(y: Array, sizes: Array) -> Iterator[Array]:
    """Yield rows of sorted ``y``, ``sizes[k]`` of class k, until all have been used."""
    counts = np.bincount(y)
    n_subsets = int(np.ceil(np.max(counts * reciprocal(sizes)) - 1e-9))
    classes = np.repeat(np.arange(len(sizes)), sizes)
    ranks = np.arange(len(classes)) - class_bounds(classes)[classes]
    starts = class_bounds(y)[classes]
    for subset in range(n_subsets):
        # Even steps through each class keep a subset spread over the recording.
        places = (ranks * n_subsets + subset) * counts[classes]
        yield starts + places // (sizes[classes] * n_subsets)


CLASSIFIERS: dict[str, Classifier] = {
    "lda": LDA(),
    "logistic": Logistic(),
    "svm": Balanced(SVM()),
    "weird": Balanced(WeightedDistance()),
    "gnb": Balanced(GNB()),
}
