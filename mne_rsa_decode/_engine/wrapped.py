"""A user's scikit-learn estimator, behind the interface of the built-in classifiers.

The engine holds samples sorted by class, with class numbers and flat windows. The
estimator sees them as the user would have passed them: in their recorded order, with
their own labels and groups, and as channels by samples if it needs that.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import TYPE_CHECKING, Self

import numpy as np

from .._kernels.classifiers import Classifier, vote
from .._utils.checks import Array
from .needs import choose_labels, choose_shapes, final_estimator, fit_with_groups
from .samples import SampledSplit, Samples
from .trials import Trials

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


@dataclass(frozen=True)
class Fitted:
    """A fitted estimator, with the form in which it takes samples and labels."""

    model: "BaseEstimator"
    labels: Array | None  # (n_classes,), by class number; None for regression
    width: int | None  # the samples of a window, if it takes channels by samples

    def shape(self, x: Array) -> Array:
        """Copy (n_samples, n_features) for the estimator, which may write to it."""
        if self.width is None:
            return np.array(x)
        # The engine joins a window time by time; MNE's steps want channels first.
        return np.array(x.reshape(len(x), self.width, -1).mT, order="C")

    def label(self, y: Array) -> Array:
        """Turn class numbers into the estimator's labels."""
        return y if self.labels is None else self.labels[y]

    def predict(self, x: Array) -> Array:
        """Get (n_classes, n_samples) with 1 for the predicted class, or predictions."""
        if not hasattr(self.model, "predict"):
            raise TypeError(
                f"{type(final_estimator(self.model)).__name__} makes no predictions. "
                "Put a classifier after it, as in make_pipeline(..., SVC())."
            )
        predicted = np.reshape(self.model.predict(self.shape(x)), (1, -1))
        if self.labels is None:
            return predicted
        # (n_classes, n_samples), true where a sample got that class's label.
        chosen = predicted == self.labels[:, None]
        if predicted.size != len(x) or not chosen.any(axis=0).all():
            raise ValueError(
                f"{type(self.model).__name__} does not predict one of its labels for "
                "each trial. Use a classifier or, for numbers, an estimator that "
                "inherits from sklearn.base.RegressorMixin."
            )
        return chosen.astype(float)

    def graded(self, x: Array, method: str | None = None) -> Array:
        """Get (n_classes, n_samples), by default as scikit-learn's AUC scorers do."""
        assert self.labels is not None
        n_classes = len(self.labels)
        methods = ["decision_function", "predict_proba"]
        if n_classes > 2:
            methods.reverse()
        method = method or next((m for m in methods if hasattr(self.model, m)), None)
        if method is None:
            raise ValueError(
                f"{type(self.model).__name__} has neither decision_function nor "
                "predict_proba. Use an estimator with graded outputs, or score it by "
                "accuracy."
            )
        values = getattr(self.model, method)(self.shape(x))
        values = np.asarray(values, dtype=float).reshape(len(x), -1).T
        layout = getattr(final_estimator(self.model), "decision_function_shape", None)
        if len(values) == 1:  # the evidence for the second of classes_
            values = np.concatenate([-values, values])
        elif method == "decision_function" and layout == "ovo":
            values = vote(values, n_classes)  # it has a row for each pair of classes
        # The rows follow classes_, which need not be the order of the conditions.
        classes = list(getattr(self.model, "classes_", np.sort(self.labels)))
        return values[[classes.index(label) for label in self.labels]]


@dataclass(frozen=True)
class Wrapped(Classifier):
    """A scikit-learn estimator, cloned and fitted for each window."""

    estimator: "BaseEstimator"
    regression: bool
    # What it is shown, from ``for_trials``. Labels and shapes are tried in turn.
    labels: tuple[Array | None, ...] = (None,)  # None: the classes numbered from 0
    n_axes: tuple[int, ...] = (2,)
    width: int = 1
    # Of each trial after ``for_trials``, and of each sample after ``for_split``.
    train_ranks: Array | None = None  # in time
    test_ranks: Array | None = None
    groups: Array | None = None
    threads = False

    @property
    def description(self) -> str:  # type: ignore[override]
        return " ".join(repr(self.estimator).split())

    def for_trials(self, trials: Trials, width: int, scoring: object = None) -> Self:
        """Take in the labels, order and groups of the trials, and a window's width."""
        labels: list[Array | None] = [None]
        if not self.regression:
            labels = choose_labels(trials, self.estimator, scoring)
        return replace(
            self,
            labels=tuple(labels),
            n_axes=tuple(choose_shapes(self.estimator, width)),
            width=width,
            train_ranks=trials.order,
            groups=trials.own_groups,
        )

    def for_split(self, split: SampledSplit) -> Self:
        """Go from the order and groups of the trials to those of a split's samples."""
        assert self.train_ranks is not None
        groups = self.groups
        return replace(
            self,
            train_ranks=_first(split.train, self.train_ranks[split.train.trials]),
            test_ranks=test_ranks(split),
            groups=None if groups is None else _sample_groups(split.train, groups),
        )

    def for_classes(self, classes: Array, y: Array, y_test: Array) -> Self:
        """Keep the samples of some classes, which are then numbered from 0."""
        from sklearn.base import clone

        assert self.train_ranks is not None and self.test_ranks is not None
        labels = tuple(None if x is None else x[classes] for x in self.labels)
        estimator = self.estimator
        if labels[0] is not None:  # scikit-learn refuses weights of absent classes
            present = labels[0].tolist()
            weights = {
                name: {label: value.get(label, 1.0) for label in present}
                for name, value in estimator.get_params().items()
                if name.endswith("class_weight") and isinstance(value, dict)
            }
            if weights:
                estimator = clone(estimator).set_params(**weights)
        kept = np.isin(y, classes)
        return replace(
            self,
            estimator=estimator,
            labels=labels,
            train_ranks=self.train_ranks[kept],
            test_ranks=self.test_ranks[np.isin(y_test, classes)],
            groups=None if self.groups is None else self.groups[kept],
        )

    def fit(self, x: Array, y: Array) -> Fitted:
        """Fit a fresh copy on (n_samples, n_features), in the first form it accepts."""
        from sklearn.base import clone

        assert self.train_ranks is not None
        # An inner search cuts its folds by position, so restore the recorded order.
        order = np.argsort(self.train_ranks)
        errors: list[Exception] = []
        for labels, n_axes in product(self.labels, self.n_axes):
            if labels is None and not self.regression:
                labels = np.arange(y.max() + 1)
            width = self.width if n_axes == 3 else None
            fitted = Fitted(clone(self.estimator), labels, width)
            samples = fitted.shape(x[order])
            targets = fitted.label(y[order])
            try:
                if self.groups is None:
                    fitted.model.fit(samples, targets)
                else:
                    fit_with_groups(fitted.model, samples, targets, self.groups[order])
            except (AssertionError, IndexError, TypeError, ValueError) as error:
                errors.append(error)
            else:
                return fitted
        raise _explained(errors, self.groups is None)

    def _each(
        self,
        train: Array,
        y: Array,
        test: Array,
        respond: Callable[[Fitted, Array], Array],
    ) -> Array:
        """Fit and respond in each window; gives (n_windows, n_outputs, n_test)."""
        assert self.test_ranks is not None
        # When generalising, each test sample has a row for each test time.
        rows = np.arange(test.shape[1]).reshape(len(self.test_ranks), -1)
        order = rows[np.argsort(self.test_ranks)].T.ravel()
        responses = [
            respond(self.fit(x, y), test[window % len(test)][order])
            for window, x in enumerate(train)
        ]
        return np.stack(responses)[..., np.argsort(order)]

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        return self._each(train, y, test, Fitted.predict)

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        respond = Fitted.predict if self.regression else Fitted.graded
        return self._each(train, y, test, respond)

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        n_classes = y[-1] + 1
        out = np.zeros((*test.shape[:2], n_classes))
        for a, b in combinations(range(n_classes), 2):
            pair = self.for_classes(np.array([a, b]), y, y_test)
            trained = np.isin(y, (a, b))
            tested = np.flatnonzero(np.isin(y_test, (a, b)))
            labels = (y[trained] == b).astype(int)
            chose_b = pair.scores(train[:, trained], labels, test[:, tested])[:, 1]
            # A sample's margin against the pair's other class is 1 if right, else -1.
            is_b = y_test[tested] == b
            out[:, tested, np.where(is_b, a, b)] = 2.0 * (chose_b == is_b) - 1
        return out


def test_ranks(split: SampledSplit) -> Array:
    """Rank the test samples as they were passed, for they may be of a second set."""
    return _first(split.test, split.test.trials)


def _first(samples: Samples, ranks: Array) -> Array:
    """Give each sample the lowest of its trials' ``ranks``."""
    first = np.full(len(samples), np.iinfo(np.intp).max)
    np.minimum.at(first, samples.into, ranks)
    return first


def _sample_groups(samples: Samples, groups: Array) -> Array:
    """Give each sample its trials' group. Groups that share a pseudo-trial are one."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    values, numbers = np.unique(groups[samples.trials], return_inverse=True)
    # holds is (n_samples, n_groups). Groups that meet in a sample are linked, and each
    # linked set takes the name of its first group.
    holds = csr_array((np.ones(len(numbers)), (samples.into, numbers)))
    joined = connected_components(holds.T @ holds, directed=False)[1]
    leader = np.unique(joined, return_index=True)[1][joined]
    return values[_first(samples, leader[numbers])]


def _explained(errors: list[Exception], without_groups: bool) -> Exception:
    """Give the error of the first attempt to fit, with notes on what else was tried."""
    first = errors[0]
    for text in dict.fromkeys(map(str, errors)):
        if text != str(first):
            first.add_note(f"With another shape or numbered labels: {text}")
    if without_groups and "groups" in str(first):
        first.add_note("Pass groups= to the analysis; inner searches get them too.")
    return first
