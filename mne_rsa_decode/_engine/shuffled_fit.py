"""LDA and crossnobis for a batch of shuffled labels, from sums of trials.

A trial's own scatter does not depend on its label. The noise covariance of a training
set is the sum of those, less the scatter of its condition means. So a shuffle needs new
sums of trials, but no new pass of products over them.

Arrays start with (n_shuffles, n_splits), and data end with (n_features, n_times).
"""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.classifiers import Classifier, errors_of_means
from .._kernels.covariance import auto_shrinkage, reciprocal
from .._kernels.inverse import invert_definite
from .._utils.checks import Array
from .engine import Evaluator, windowed
from .shuffled_design import Design, Region, Round
from .whitening import NoiseModel

_BATCH_VALUES = 2**19  # of means or scores that are worked on at a time


def run_shuffles(
    x: Array,
    noise: Array | None,
    scatters: Array | None,
    region: Region,
    design: Design,
    rows: Array,
) -> Array:
    """Analyse shuffles that put the trials ``rows`` (n_shuffles, n_seats) in the seats.

    Returns the mean over splits, shape (n_shuffles, n_windows, n_outputs).
    """
    n_trials, n_features, n_times = x.shape
    n_means = design.rounds[0].counts.size
    n_values = n_means * (n_features + n_trials // 5) * n_times + 10 * n_features**2
    size = max(_BATCH_VALUES // n_values, 1)
    results = []
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        fits = (_Fit(x, region, part, batch[:, part.seats]) for part in design.rounds)
        results.append(sum(fit.run(noise, scatters, design.evaluate) for fit in fits))
    return np.concatenate(results) / sum(map(len, design.rounds))


@dataclass(frozen=True)
class _Known(Classifier):
    """Hands scores that are already computed to the analysis's own scorer."""

    values: Array  # (n_windows, n_classes, n_test)

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        return self.values

    def contrast(self, train: Array, y: Array, test: Array) -> Array:
        return self.values[:, 1] - self.values[:, 0]


class _Fit:
    """One round of splits, for shuffles whose trials ``rows`` are sorted by cell."""

    def __init__(self, x: Array, region: Region, part: Round, rows: Array) -> None:
        self.x = x
        self.region = region
        self.part = part
        self.rows = np.ascontiguousarray(rows)
        self.adding = part.adding(rows, x.dtype)

    def run(
        self, noise: Array | None, scatters: Array | None, evaluator: Evaluator
    ) -> Array:
        """Sum the splits' results; gives (n_shuffles, n_windows, n_outputs)."""
        sums = self._sums(self.x)
        means = self._means(sums, self.part.to_train)
        model = self.region.whitening
        if not isinstance(model, NoiseModel):
            precisions = self._label_free_precisions()
        elif noise is None:
            precisions = self._precisions(model, self.x, means, scatters)
        else:
            of_noise = self._means(self._sums(noise), self.part.to_train)
            precisions = self._precisions(model, noise, of_noise, scatters)
        precisions = precisions.astype(means.dtype)
        # LDA's weights: the inverse covariance times each condition's mean.
        weights = precisions[:, :, None] @ means
        if self.region.kind == "crossnobis":
            test_means = self._means(sums, self.part.to_test)
            return self._distances(evaluator, weights, test_means)
        scores, intercepts = self._discriminate(means, weights, precisions)
        if self.region.kind == "generalize":
            return self._rate_across(evaluator, weights, intercepts)
        return self._rate_each_time(evaluator, scores, intercepts)

    def _sums(self, per_trial: Array) -> Array:
        """Sum (n_trials, ...) over each cell; gives (n_shuffles, n_cells, ...)."""
        sums = self.adding @ per_trial.reshape(len(per_trial), -1)
        return sums.reshape(len(self.rows), -1, *per_trial.shape[1:])

    def _means(self, sums: Array, averaging: Array) -> Array:
        """Get (n_shuffles, n_splits, n_conditions, n_features, n_times)."""
        from scipy.sparse import csr_array

        flat = sums.reshape(*sums.shape[:2], -1)
        matrix = averaging.reshape(-1, flat.shape[1]).astype(sums.dtype)
        if flat.shape[1] <= 64:  # a small matrix is faster with its zeros
            means = matrix @ flat
        else:
            means = np.stack([csr_array(matrix) @ cells for cells in flat])
        return means.reshape(len(sums), *self.part.counts.shape, *sums.shape[2:])

    def _label_free_precisions(self) -> Array:
        """Get each whitener times its transpose, for data in the region's unit."""
        unit = self.region.unit
        trained = self.part.per_seat(self.part.training)
        sets = [rows[seats] for rows in self.rows for seats in trained]
        w = self.region.whitening.fit(self.region.trials, sets, 1)
        w = w[..., None] * np.eye(len(unit)) if w.ndim == 2 else w
        w = w * unit[:, None]
        return (w @ w.mT).reshape(len(self.rows), -1, len(unit), len(unit))

    def _precisions(
        self, model: NoiseModel, noise: Array, means: Array, scatters: Array | None
    ) -> Array:
        """Invert each training set's shrunk covariance, in the region's unit."""
        region = self.region
        counts = self.part.counts
        total = self._total_scatters(noise, scatters)
        # The scatter within conditions is the total less that of their means.
        between = (means @ means.mT).reshape(*means.shape[:3], -1)
        between = (counts[:, None].astype(means.dtype) @ between).reshape(total.shape)
        cov = (total - between).astype(float)
        # A channel without noise in the training trials gets no weight.
        floor = 100 * np.finfo(means.dtype).eps * _diagonal(total)
        varies = _diagonal(cov) > floor
        if not varies.all():
            cov *= varies[..., None] & varies[..., None, :]
        # Each condition's mean takes one degree of freedom at each time.
        dof = (counts - 1).sum(axis=1)
        cov *= reciprocal(dof * region.n_noise_times)[:, None, None]
        cov *= np.outer(region.unit, region.unit)
        if model.shrinkage == "auto":
            shrinkage = auto_shrinkage(cov, dof)
        else:
            shrinkage = np.full(cov.shape[:2], model.shrinkage)
        scale, cov, basis = model.regularize(region.trials, cov, shrinkage, region.span)
        _diagonal(cov)[~varies] = 1
        # Rank-deficient data are inverted within their own subspace.
        if basis is None:
            inverse = invert_definite(cov)
        else:
            inverse = basis @ invert_definite(basis.mT @ cov @ basis) @ basis.mT
        scale = scale * region.unit * varies
        return inverse * scale[..., None] * scale[..., None, :]

    def _total_scatters(self, noise: Array, scatters: Array | None) -> Array:
        """Sum the scatter of each training set around the mean of all trials."""
        training = self.part.training
        n_features = noise.shape[1]
        shape = (len(self.rows), len(training), n_features, n_features)
        if scatters is not None:
            sums = self._sums(scatters.reshape(len(scatters), -1))
            return (training.astype(noise.dtype) @ sums).reshape(shape)
        total = np.zeros(shape, noise.dtype)
        # Cells that the same splits train on are multiplied together, once.
        kinds, kind_of = np.unique(training, axis=1, return_inverse=True)
        kind_of = self.part.per_seat(kind_of.ravel())
        for kind, splits in enumerate(kinds.T):
            x = noise[self.rows[:, kind_of == kind]].swapaxes(1, 2)
            x = x.reshape(len(total), n_features, -1)
            total[:, splits] += (x @ x.mT)[:, None]
        return total

    def _discriminate(
        self, means: Array, weights: Array, precisions: Array
    ) -> tuple[Array, Array]:
        """Get the test trials' scores before the intercepts, and the intercepts.

        They are (n_conditions, n_seats, n_times) for each shuffle, and (n_shuffles,
        n_splits, n_conditions, n_times).
        """
        from .._kernels.cell_products import cell_products

        part = self.part
        unequal = np.ptp(part.counts, axis=1) > 0
        training = part.training & unequal[:, None]
        testing = part.testing
        if self.region.kind == "generalize":  # which scores all pairs of times itself
            testing = np.full_like(testing, -1)
        products = [
            cell_products(self.x, rows, part.bounds, testing, training, w, p)
            for rows, w, p in zip(self.rows, weights, precisions, strict=True)
        ]
        scores, lengths = map(np.array, zip(*products, strict=True))
        # LDA's intercept is minus half the squared whitened length of the class mean.
        of_means = np.einsum("...ft,...ft->...t", weights, means)
        intercepts = -of_means / 2
        # A class's squared residuals are its trials' squared lengths less its mean's.
        squares = (part.to_train @ lengths - of_means) * part.counts[..., None]
        for split in np.flatnonzero(unequal):
            errors = errors_of_means(squares[:, split].mT, part.counts[split])
            intercepts[:, split] += errors.mT / 2
        return scores, intercepts

    def _summed(self, x: Array) -> Array:
        """Sum (..., n_times) over each window, which is what a linear model does."""
        windows = self.region.windows
        stop = (len(windows) - 1) * windows.hop + 1
        total = x[..., : stop : windows.hop]
        for start in range(1, windows.width):
            total = total + x[..., start : start + stop : windows.hop]
        return total

    def _joined(self, x: Array) -> Array:
        """Turn (n, n_features, n_times) into (n_windows, n, n_joined)."""
        x = np.ascontiguousarray(x[..., : self.region.offsets.shape[1]].mT)
        return windowed(x, self.region.windows)

    def _rate(self, scorer: Evaluator, number: int, scores: Array) -> Array:
        """Score (n_windows, n_classes, n_test) as the analysis does."""
        known = replace(scorer, model=_Known(scores))  # type: ignore[type-var]
        return known(scores, scores, self.part.labels(number))

    def _rate_each_time(
        self, scorer: Evaluator, scores: Array, intercepts: Array
    ) -> Array:
        scores = self._summed(scores)
        intercepts = self._summed(intercepts)
        testing = self.part.per_seat(self.part.testing)
        n_shuffles, n_classes, _, n_windows = scores.shape
        total = np.zeros((n_shuffles * n_windows, 1))
        for number in range(len(self.part)):
            # Shuffles and windows stay last in memory, where NumPy's loops are longest.
            own = scores[:, :, testing == number].transpose(1, 2, 0, 3)
            own = np.add(own, intercepts[:, number].swapaxes(0, 1)[:, None], order="C")
            own = own.reshape(n_classes, -1, len(total)).transpose(2, 0, 1)
            total += self._rate(scorer, number, own)
        return total.reshape(n_shuffles, n_windows, 1)

    def _rate_across(
        self, scorer: Evaluator, weights: Array, intercepts: Array
    ) -> Array:
        # Trials at other times than the model's need the mean trial back.
        offsets = self.region.offsets
        n_times = offsets.shape[1]
        weights = weights[..., :n_times]
        shifts = np.einsum("...ft,ft->...t", weights, offsets)
        intercepts = self._summed(intercepts[..., :n_times] - shifts)
        testing = self.part.per_seat(self.part.testing)
        n_classes, n_windows = intercepts.shape[2:]
        total = np.zeros((len(self.rows), n_windows, n_windows))
        for shuffle, number in np.ndindex(weights.shape[:2]):
            test = self.x[self.rows[shuffle, testing == number], :, :n_times] + offsets
            test = self._joined(test).swapaxes(0, 1)
            # A feature of ones lets the one product add the intercepts.
            test = _append(test, 1).reshape(-1, test.shape[2] + 1)
            models = self._joined(weights[shuffle, number])
            models = _append(models, intercepts[shuffle, number].T)
            step = max(_BATCH_VALUES // (n_classes * len(test)), 1)
            for start in range(0, n_windows, step):
                block = slice(start, start + step)
                scores = models[block].reshape(-1, test.shape[1]) @ test.T
                scores = scores.reshape(-1, n_classes, len(test))
                total[shuffle, block] += self._rate(scorer, number, scores)
        return total

    def _distances(self, evaluator: Evaluator, weights: Array, means: Array) -> Array:
        # The measure is linear in both sides, so one of them can take all whitening.
        shape = (len(self.rows), len(self.region.windows), evaluator.n_outputs)
        total = np.zeros(shape)
        for shuffle, number in np.ndindex(weights.shape[:2]):
            split = self.part.labels(number, test_means=True)
            train = self._joined(weights[shuffle, number])
            test = self._joined(means[shuffle, number, split.test.y])
            total[shuffle] += evaluator(train, test, split)
        return total


def _diagonal(matrices: Array) -> Array:
    """View the diagonals, so that they can be written to."""
    return np.einsum("...ii->...i", matrices)


def _append(x: Array, last: Array | int) -> Array:
    """Add one entry to the last axis."""
    out = np.empty((*x.shape[:-1], x.shape[-1] + 1), x.dtype)
    out[..., :-1] = x
    out[..., -1] = last
    return out
