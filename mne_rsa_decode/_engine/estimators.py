"""What ``estimator`` means: a built-in classifier, or any scikit-learn estimator."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from .._kernels.classifiers import CLASSIFIERS, Classifier
from .._kernels.ridge import ridge_predictions
from .._utils.checks import Array, check_option, listing
from .samples import SampledSplit


class Ridge(Classifier):
    """Ridge regression, whose one score is the prediction."""

    description = (
        "ridge regression (penalty chosen by leave-one-out in the training set)"
    )

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        return ridge_predictions(train, y, test)[:, None]

    decisions = scores

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        return 4 * n_train * n_features + 3 * n_test


@dataclass(frozen=True)
class Wrapped(Classifier):
    """A scikit-learn estimator, cloned and fitted for each window."""

    estimator: Any
    regression: bool
    threads = False

    @property
    def description(self) -> str:  # type: ignore[override]
        return " ".join(repr(self.estimator).split())

    def fit(self, x: Array, y: Array) -> Any:
        """Fit a fresh copy; the data are copied because it may write to them."""
        from sklearn.base import clone

        return clone(self.estimator).fit(np.array(x), y)

    def _each(self, train: Array, y: Array, test: Array, respond: Any) -> Array:
        return np.stack(
            [
                respond(self.fit(x, y), np.array(test[window % len(test)]))
                for window, x in enumerate(train)
            ]
        )

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        predicted = self._each(train, y, test, lambda model, x: model.predict(x))
        predicted = predicted.reshape(len(train), 1, -1)
        if self.regression:
            return predicted
        return (predicted == np.arange(y[-1] + 1)[:, None]).astype(float)

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        if self.regression:
            return self.scores(train, y, test)
        return self._each(train, y, test, lambda m, x: _graded(m, x, y[-1] + 1))

    def margins(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        out = np.zeros((*test.shape[:2], y[-1] + 1))
        for a, b in combinations(range(y[-1] + 1), 2):
            fit, rows = np.isin(y, (a, b)), np.flatnonzero(np.isin(y_test, (a, b)))
            labels, second = (y[fit] == b).astype(int), y_test[rows] == b
            chosen = self.scores(train[:, fit], labels, test[:, rows])[:, 1]
            out[:, rows, np.where(second, a, b)] = 2.0 * (chosen == second) - 1
        return out


def _graded(model: Any, x: Array, n_classes: int) -> Array:
    """Get values (n_classes, n_samples), from the method scikit-learn would use."""
    methods = ["decision_function", "predict_proba"][:: 1 if n_classes == 2 else -1]
    for method in methods:
        if hasattr(model, method):
            values = np.asarray(getattr(model, method)(x), dtype=float).T
            return np.stack([-values, values]) if values.ndim == 1 else values
    raise ValueError(
        f"{type(model).__name__} has neither decision_function nor predict_proba. Use "
        "an estimator with graded outputs, or score it by accuracy."
    )


def make_estimator(estimator: Any, name: str = "estimator") -> tuple[Classifier, bool]:
    """Resolve an estimator, and tell whether it does regression."""
    if isinstance(estimator, str):
        check_option(name, estimator, [*CLASSIFIERS, "ridge"])
        return CLASSIFIERS.get(estimator) or Ridge(), estimator == "ridge"
    if isinstance(estimator, type) or not (
        hasattr(estimator, "fit") and hasattr(estimator, "get_params")
    ):
        raise TypeError(
            f"{name} must be a name like {listing(CLASSIFIERS)}, or an instance of a "
            f"scikit-learn estimator such as LogisticRegression(); got {estimator!r}."
        )
    if hasattr(estimator, "_as_kernel"):
        return estimator._as_kernel(), False
    from sklearn.base import is_regressor

    regression = bool(is_regressor(estimator))
    return Wrapped(estimator, regression), regression


def seeded(estimator: Any, rng: np.random.Generator) -> Any:
    """Copy an estimator with seeds where it has none, leaving ``rng``'s stream."""
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        return estimator
    from sklearn.base import clone

    unset = [
        name
        for name, value in estimator.get_params().items()
        if value is None and name.split("__")[-1] in ("random_state", "rng")
    ]
    if not unset:
        return estimator
    seeds = rng.spawn(1)[0].integers(2**31 - 1, size=len(unset)).tolist()
    return clone(estimator).set_params(**dict(zip(unset, seeds, strict=True)))


def check_training(
    classifier: Classifier, splits: list[SampledSplit], conditions: list[str]
) -> None:
    """Refuse splits with too few training samples for the classifier."""
    for split in splits if classifier.min_samples > 1 else ():
        few = np.flatnonzero(np.bincount(split.train.y) < classifier.min_samples)
        if len(few):
            raise ValueError(
                f"Fitting {classifier.description} needs {classifier.min_samples} "
                f"training samples of each condition, but a split has fewer of "
                f"{listing(conditions[i] for i in few)}. Use more folds or "
                "pseudo-trials, or 'lda'."
            )
