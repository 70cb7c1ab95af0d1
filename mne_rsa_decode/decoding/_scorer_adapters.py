"""Stand-ins that let scikit-learn's scorers judge the built-in estimators.

Their input is the decision values, shape (n_samples, n_outputs), not the features.
"""

from typing import Self

import numpy as np
from scipy.special import log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .._utils.checks import Array


class ReplayedClassifier(ClassifierMixin, BaseEstimator):
    """Reads predictions off decision values."""

    def fit(self, X: Array, y: Array) -> Self:
        self.classes_ = np.unique(y)
        return self

    def predict(self, X: Array) -> Array:
        return X.argmax(axis=1)

    def decision_function(self, X: Array) -> Array:
        return X[:, 1] if X.shape[1] == 2 else X

    def predict_proba(self, X: Array) -> Array:
        """Take the values as log odds, which those of LDA and GNB are."""
        return softmax(log_expit(X), axis=1)


class ReplayedRegressor(RegressorMixin, BaseEstimator):
    """Hands back predictions."""

    def predict(self, X: Array) -> Array:
        return X[:, 0]
