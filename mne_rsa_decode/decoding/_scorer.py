"""Fitting and scoring one split."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from inspect import isfunction

import numpy as np

from .._engine.circular import Circular, as_radians
from .._engine.estimators import for_split
from .._engine.needs import choose_labels
from .._engine.samples import SampledSplit
from .._engine.trials import Trials
from .._engine.wrapped import Fitted, Wrapped, test_ranks
from .._kernels.classifiers import LDA, Classifier
from .._kernels.covariance import reciprocal
from .._kernels.scoring import SCORINGS
from .._utils.checks import Array, listing
from .._utils.log import logger
from .._utils.types import Scoring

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
    scoring: str | Callable[..., float]  # a name in SCORINGS, or a scikit-learn scorer
    weights: Array  # (n_classes, n_classes), for classes and their pairs
    name: str  # of the result's channel
    label: str
    chance: float | None
    # What a scikit-learn scorer may call the classes, as ``choose_labels`` gives it.
    labels: tuple[Array | None, ...] = (None,)
    n_outputs = 1

    @property
    def threads(self) -> bool:
        return self.model.threads and isinstance(self.scoring, str)

    def cost(self, n_train: int, n_test: int, n_features: int) -> int:
        return self.model.cost(n_train, n_test, n_features, len(self.weights))

    def absorb(self, whitener: Array) -> "Scorer | None":
        model = self.model.absorb(whitener)
        return None if model is None else replace(self, model=model)

    @property
    def keeps_fit(self) -> bool:
        return isinstance(self.model, LDA) and self.threads

    def fit(self, train: Array, split: SampledSplit) -> "Scorer":
        assert isinstance(self.model, LDA)
        return replace(self, model=self.model.fit(train, split.train.y))

    def __call__(self, train: Array, test: Array, split: SampledSplit) -> Array:
        model = for_split(self.model, split)
        if not isinstance(self.scoring, str):
            return self._by_sklearn(model, train, test, split)
        y = split.train.y
        y_test = split.test.y
        scoring = SCORINGS[self.scoring]
        if len(self.weights) == 2 and not isinstance(model, Wrapped):
            values = model.contrast(train, y, test)[:, None]
        elif scoring.graded:
            values = model.decisions(train, y, test)
            values = values[:, 1:] if len(self.weights) == 2 else values
        else:
            values = model.scores(train, y, test)
        if isinstance(model, Circular):
            y_test = as_radians(y_test, model.period)
        # To (n_windows, n_test_windows, n_outputs, n_test).
        values = values.reshape(*values.shape[:2], len(y_test), -1)
        return scoring.function(values.transpose(0, 3, 1, 2), y_test, self.weights)

    def _by_sklearn(
        self, model: Classifier, train: Array, test: Array, split: SampledSplit
    ) -> Array:
        """Score with the user's labels, or with numbers if the scorer needs those."""
        try:
            return self._call_scorer(model, self.labels[0], train, test, split)
        except (IndexError, TypeError, ValueError) as error:
            if len(self.labels) == 1:
                raise
            if isinstance(model, Wrapped):
                model = replace(model, labels=(None,))
            try:
                return self._call_scorer(model, None, train, test, split)
            except (IndexError, TypeError, ValueError):
                raise error from None

    def _call_scorer(
        self,
        model: Classifier,
        labels: Array | None,
        train: Array,
        test: Array,
        split: SampledSplit,
    ) -> Array:
        """Call the scorer at each pair of training and test windows."""
        from ._scorer_adapters import ReplayedClassifier, ReplayedRegressor

        assert callable(self.scoring)
        y = split.train.y
        # A built-in model has answered already: a stand-in replays its outputs.
        if isinstance(model, Wrapped):
            fits = (model.fit(x, y) for x in train)
        elif len(self.weights) == 1:  # regression
            test = model.scores(train, y, test).mT
            fits = (Fitted(ReplayedRegressor(), None, None) for _ in train)
        else:
            test = model.decisions(train, y, test).mT
            labels = np.arange(len(self.weights)) if labels is None else labels
            fits = (Fitted(ReplayedClassifier(labels), labels, None) for _ in train)
        order = np.argsort(test_ranks(split))
        scores = []
        for window, fitted in enumerate(fits):
            # (n_test, n_test_windows, n_features)
            samples = test[window % len(test)].reshape(len(order), -1, test.shape[2])
            y_test = fitted.label(split.test.y[order])
            scores.append(
                [
                    self.scoring(fitted.model, fitted.shape(x), y_test)
                    for x in samples[order].swapaxes(0, 1)
                ]
            )
        return np.array(scores, dtype=float)


def make_scorer(
    model: Classifier, scoring: Scoring, splits: Sequence[SampledSplit], trials: Trials
) -> Scorer:
    """Check that ``scoring`` suits the model and test folds, and find its chance."""
    n_classes = len(trials.conditions)
    regression = trials.targets is not None
    suitable = [k for k, v in SCORINGS.items() if not v.regression]
    task = "classifier"
    if trials.period is not None:
        suitable = ["cosine"]
        task = "circular y"
    elif regression:
        suitable = ["r", "r2"]
        task = "regressor without period"
    if scoring is None:
        scoring = suitable[0]
    if not isinstance(scoring, str) or scoring not in SCORINGS:
        return _foreign_scorer(model, scoring, trials)
    if scoring not in suitable:
        raise ValueError(
            f"scoring={scoring!r} does not suit a {task}. Use {listing(suitable)}, or "
            "another estimator."
        )
    if regression:
        poor = any(len(s.test) < 3 or np.ptp(s.test.y) == 0 for s in splits)
        if poor and trials.period is None:
            raise ValueError(
                f"scoring={scoring!r} needs three trials or more, whose y varies, in "
                "each test fold. Use fewer folds, or coarser groups."
            )
        weights = np.ones((1, 1))
        chance: float | None = 0.0
    else:
        counts = np.array([np.bincount(s.test.y, minlength=n_classes) for s in splits])
        weights = _weights(counts > 0, scoring == "roc_auc")
        chance = 0.5 if scoring == "roc_auc" else _chance(scoring, counts)
        if scoring == "accuracy" and np.ptp(counts.sum(axis=0)):
            logger.info(
                "The conditions have unequal counts, so the chance level of accuracy "
                "is only an upper bound. Balanced accuracy has an exact one."
            )
    return Scorer(model, scoring, weights, scoring, SCORINGS[scoring].label, chance)


def _foreign_scorer(model: Classifier, scoring: Scoring, trials: Trials) -> Scorer:
    """Set up a scikit-learn scorer, or a function that is called like one."""
    scorer = _foreign(scoring)
    name = scoring if isinstance(scoring, str) else "score"
    if trials.period is not None and isinstance(scoring, str):
        raise ValueError(
            f"scoring={scoring!r} does not know that y is circular. Use 'cosine', or "
            "make_scorer with a function of the true and the predicted angles."
        )
    n_classes = len(trials.conditions)
    labels: tuple[Array | None, ...] = (None,)
    if isinstance(model, Wrapped):
        labels = model.labels
    elif trials.targets is None:
        labels = tuple(choose_labels(trials, None, scorer))
    return Scorer(
        model,
        scorer,
        np.ones((n_classes, n_classes)),
        name,
        name.replace("_", " ").capitalize(),
        _FOREIGN_CHANCE.get(name),
        labels,
    )


def _foreign(scoring: Scoring) -> Callable[..., float]:
    from sklearn.metrics import get_scorer, get_scorer_names

    if isfunction(scoring) and scoring.__module__.startswith("sklearn."):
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
