"""Regression of angles, by regression of their cosines and sines."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from .._kernels.classifiers import Classifier
from .._kernels.ridge import Ridge, ridge_predictions
from .._utils.checks import Array
from .._utils.log import warn


def check_period(period: object, values: Array | None = None, what: str = "y") -> float:
    """Insist on a positive period, in the unit of ``values``."""
    number = isinstance(period, Real) and not isinstance(period, bool)
    if not number or not 0 < float(period) < np.inf:  # type: ignore[arg-type]
        raise ValueError(
            f"period must be the positive number after which {what} repeats, such as "
            f"180 for orientations in degrees; got {period!r}."
        )
    period = float(period)  # type: ignore[arg-type]
    if values is not None and period >= 90 and np.nanmax(abs(values)) <= 2 * np.pi:
        warn(
            f"period={period:g}, but {what} stays within ±2π, as if in radians or "
            "numbered. Give both in one unit, such as period=np.pi."
        )
    in_radians = np.isclose(period, [np.pi, 2 * np.pi], rtol=1e-2).any()
    if values is not None and in_radians and np.nanmax(values) - np.nanmin(values) > 60:
        warn(
            f"period={period:g} is in radians, but {what} goes round many times, as if "
            "in degrees. Give both in one unit, such as period=180."
        )
    return period


def as_radians(values: Array, period: float) -> Array:
    """Map one period onto the whole circle."""
    return values * (2 * np.pi / period)


def as_angles(cosines: Array, sines: Array, period: float) -> Array:
    """Get the direction of vectors, from 0 up to ``period``."""
    turns = np.arctan2(sines, cosines) / (2 * np.pi) % 1
    return period * (turns % 1)  # the first remainder can round up to 1


@dataclass(frozen=True)
class Circular(Classifier):
    """A regressor of angles. Its score is the angle, and its decisions the vector."""

    regressor: Classifier
    period: float

    @property
    def description(self) -> str:  # type: ignore[override]
        return (
            f"{self.regressor.description} of the centred cosine and sine of the "
            f"angle (period {self.period:g})"
        )

    @property
    def threads(self) -> bool:  # type: ignore[override]
        return self.regressor.threads

    def decisions(self, train: Array, y: Array, test: Array) -> Array:
        """Get the unit vectors (n_windows, 2, n_test) of the predicted angles."""
        # Counting from one of the angles makes any regressor blind to a turn of all.
        radians = as_radians(y, self.period)
        origin = radians[0]
        targets = np.stack([np.cos(radians - origin), np.sin(radians - origin)])
        # The mean direction is left out of the prediction. Without signal it would be
        # all there is, and score above 0 if some angles are commoner, or below 0 in a
        # balanced design, where the test set has what the training set lacks.
        targets -= targets.mean(axis=1, keepdims=True)
        if isinstance(self.regressor, Ridge):  # one penalty, and one pass, for both
            vectors = ridge_predictions(train, targets, test)
        else:
            parts = [self.regressor.scores(train, target, test) for target in targets]
            vectors = np.concatenate(parts, axis=1)
        # A model that predicts a constant, such as a Lasso without weights, has no
        # direction but that of rounding error. It gets none, and scores 0.
        length = np.hypot(vectors[:, 0], vectors[:, 1])[:, None]
        vectors = vectors / np.where(length > 1e-14, length, np.inf)
        cos = np.cos(origin)
        sin = np.sin(origin)
        return np.array([[cos, -sin], [sin, cos]]) @ vectors

    def scores(self, train: Array, y: Array, test: Array) -> Array:
        vectors = self.decisions(train, y, test)
        return as_angles(vectors[:, :1], vectors[:, 1:], self.period)

    def cost(self, n_train: int, n_test: int, n_features: int, n_classes: int) -> int:
        return self.regressor.cost(n_train, n_test, n_features, 1) + 8 * n_test
