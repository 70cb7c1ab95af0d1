"""Fitting and scoring one split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from inspect import isfunction
from typing import Any

import numpy as np

from .._engine.estimators import Wrapped
from .._engine.samples import SampledSplit
from .._kernels.classifiers import Classifier
from .._kernels.covariance import reciprocal
from .._kernels.scoring import SCORINGS
from .._utils.checks import Array, listing
from .._utils.log import logger

# Chance levels of scikit-learn's scorers that do not depend on the predictions.
_FOREIGN_CHANCE = {"matthews_corrcoef": 0.0} | {
    f"roc_auc_{kind}{weighted}": 0.5
    for kind in ("ovo", "ovr")
    for weighted in ("", "_weighted")
}


@dataclass(frozen=True)
class Scorer:
    """The evaluator of ``decode`` and ``generalize``."""

    model: Classifier
    scoring: Any  # a name in SCORINGS, or a scikit-learn scorer
    weights: Array  # (n_classes, n_classes), for classes and their pairs
    regression: bool
    name: str  # of the result's channel
    label: str
    chance: float | None
    n_outputs = 1

    @property
    def threads(self) -> bool:
        return self.model.threads and isinstance(self.scoring, str)

    def cost(self, n_train: int, n_test: int, n_features: int) -> int:
        return self.model.cost(n_train, n_test, n_features, len(self.weights))

    def absorb(self, whitener: Array) -> "Scorer | None":
        model = self.model.absorb(whitener)
        return None if model is None else replace(self, model=model)

    def __call__(self, train: Array, test: Array, split: SampledSplit) -> Array:
        y, y_test = split.train.y, split.test.y
        if not isinstance(self.scoring, str):
            return self._by_sklearn(train, y, test, y_test)
        scoring = SCORINGS[self.scoring]
        if len(self.weights) == 2 and not isinstance(self.model, Wrapped):
            values = self.model.contrast(train, y, test)[:, None]
        elif scoring.graded:
            values = self.model.decisions(train, y, test)
            values = values[:, 1:] if len(self.weights) == 2 else values
        else:
            values = self.model.scores(train, y, test)
        values = values.reshape(*values.shape[:2], len(y_test), -1).transpose(
            0, 3, 1, 2
        )
        return scoring.function(values, y_test, self.weights)

    def _by_sklearn(self, train: Array, y: Array, test: Array, y_test: Array) -> Array:
        from ._scorer_adapters import ReplayedClassifier, ReplayedRegressor

        if not isinstance(self.model, Wrapped):
            test = self.model.decisions(train, y, test).mT
        scores = []
        for window, x in enumerate(train):
            if isinstance(self.model, Wrapped):
                model = self.model.fit(x, y)
            elif self.regression:
                model = ReplayedRegressor()
            else:
                model = ReplayedClassifier().fit(x, y)
            parts = (
                test[window % len(test)]
                .reshape(len(y_test), -1, test.shape[2])
                .swapaxes(0, 1)
            )
            scores.append([self.scoring(model, np.array(x), y_test) for x in parts])
        return np.array(scores, dtype=float)


def make_scorer(
    model: Classifier,
    regression: bool,
    scoring: Any,
    splits: Sequence[SampledSplit],
    n_classes: int,
) -> Scorer:
    """Check that ``scoring`` suits the model and test folds, and find its chance."""
    if scoring is None:
        scoring = "r" if regression else "balanced_accuracy"
    if not isinstance(scoring, str) or scoring not in SCORINGS:
        name = scoring if isinstance(scoring, str) else "score"
        label = name.replace("_", " ").capitalize()
        weights, chance = np.ones((n_classes, n_classes)), _FOREIGN_CHANCE.get(name)
        return Scorer(
            model, _foreign(scoring), weights, regression, name, label, chance
        )
    if SCORINGS[scoring].regression != regression:
        names = [k for k, v in SCORINGS.items() if v.regression == regression]
        raise ValueError(
            f"scoring={scoring!r} does not suit a "
            f"{'regressor' if regression else 'classifier'}. Use {listing(names)}, or "
            "another estimator."
        )
    if regression:
        if any(len(s.test) < 3 or np.ptp(s.test.y) == 0 for s in splits):
            raise ValueError(
                f"scoring={scoring!r} needs three trials or more, whose y varies, in "
                "each test fold. Use fewer folds, or coarser groups."
            )
        weights, chance = np.ones((1, 1)), 0.0
    else:
        counts = np.array([np.bincount(s.test.y, minlength=n_classes) for s in splits])
        weights = _weights(counts > 0, scoring == "roc_auc")
        chance = 0.5 if scoring == "roc_auc" else _chance(scoring, counts)
        if scoring == "accuracy" and np.ptp(counts.sum(axis=0)):
            logger.info(
                "The conditions have unequal counts, so the chance level of accuracy "
                "is only an upper bound. Balanced accuracy has an exact one."
            )
    return Scorer(
        model, scoring, weights, regression, scoring, SCORINGS[scoring].label, chance
    )


def _foreign(scoring: Any) -> Any:
    from sklearn.metrics import get_scorer, get_scorer_names

    if getattr(scoring, "__module__", "").startswith("sklearn.") and isfunction(
        scoring
    ):
        raise ValueError(
            f"{scoring.__name__} is a metric, not a scorer. Pass "
            f"sklearn.metrics.make_scorer({scoring.__name__})."
        )
    if callable(scoring) or (
        isinstance(scoring, str) and scoring in get_scorer_names()
    ):
        return get_scorer(scoring)
    raise ValueError(
        f"scoring must be one of {listing(SCORINGS)}, or a scikit-learn scorer or its "
        f"name; got {scoring!r}."
    )


def _weights(tested: Array, pairs: bool) -> Array:
    """Weight classes, or pairs, so that each counts the same over all splits."""
    together = tested.T.astype(float) @ tested
    together *= np.eye(len(together), dtype=bool) != pairs
    if not together.any():
        raise ValueError(
            "ROC AUC needs two conditions in a test fold. Use fewer folds, coarser "
            "groups, or scoring='balanced_accuracy'."
        )
    n_parts = len(together) * (len(together) - 1 if pairs else 1)
    return reciprocal(together / len(tested)) * (n_parts / np.count_nonzero(together))


def _chance(scoring: str, counts: Array) -> float | None:
    """Get the expected accuracy of predictions that ignore the labels.

    It is 1 / n_classes if every class counts equally. Otherwise it depends on how often
    the classifier guesses each class, and the most that guessing can reach is given.
    """
    totals = counts.sum(axis=0)
    if scoring == "balanced_accuracy":
        return 1 / len(totals) if totals.all() else None
    return float(totals.max() / totals.sum())
