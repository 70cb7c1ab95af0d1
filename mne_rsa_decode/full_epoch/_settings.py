"""The settings of a full-epoch model."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from .._utils.checks import check_count, check_option

MODELS = ("lda-pca", "nn", "lda-nn")


@dataclass(frozen=True)
class Training:
    """The network's size and how it is trained."""

    hidden: tuple[int, ...]
    dropout: float
    learning_rate: float
    n_passes: int
    batch_size: int
    warm: bool  # start from the principal components, and let the rate fall to zero
    min_steps: int = 0  # few trials give few steps a pass, and need more passes

    def for_trials(self, n_trials: int) -> "Training":
        """Settle the number of passes for a training set of this size."""
        n_batches = -(-n_trials // self.batch_size)
        n_passes = max(self.n_passes, -(-self.min_steps // n_batches))
        return replace(self, n_passes=n_passes, min_steps=0)

    def rate(self, done: int) -> float:
        """Get the learning rate after ``done`` passes."""
        return self.learning_rate * (1 - self.warm * done / self.n_passes)

    def describe(self) -> str:
        hidden = " and ".join(map(str, self.hidden)) or "no"
        start = "the leading principal components" if self.warm else "random weights"
        length = f"{self.n_passes} passes"
        if self.min_steps:
            length = f"at least {length} and {self.min_steps} steps"
        return (
            f"{hidden} hidden units, dropout {self.dropout:g}, started from {start} "
            f"and trained on the cross-entropy by Adam for {length} in "
            f"batches of up to {self.batch_size} trials, at a learning rate of "
            f"{self.learning_rate:g}{' falling linearly to zero' if self.warm else ''}"
        )


TRAININGS = {
    "fast": Training((300, 100), 0.7, 1e-3, 60, 64, True, min_steps=1000),
    "paper": Training((1000, 300), 0.7, 5e-5, 2000, 59, False),
}
# A first layer that keeps every channel can only weight them for the LDA. A network
# without hidden layers learns that as well as the fast preset, in a tenth of the time.
_LIGHT = Training((), 0.7, 1e-2, 20, 64, True, min_steps=140)


@dataclass(frozen=True)
class Recipe:
    """A model with all its settings, checked."""

    model: str
    n_components: int = 80
    training: Training = TRAININGS["fast"]
    custom: bool = False  # whether the caller chose any of the training's settings

    @classmethod
    def of(
        cls, model: str, n_components: int, training: str, **changes: object
    ) -> "Recipe":
        """Check the settings; ``changes`` other than None override the training's."""
        check_option("model", model, MODELS)
        check_option("training", training, TRAININGS)
        given = {name: value for name, value in changes.items() if value is not None}
        plan = replace(TRAININGS[training], **given)  # type: ignore[arg-type]
        if "n_passes" in given:
            plan = replace(plan, min_steps=0)
        if np.ndim(plan.hidden) != 1:
            raise TypeError(
                "hidden must list the size of each hidden layer, such as (300, 100); "
                f"got {plan.hidden!r}."
            )
        for name, valid, text in (
            ("dropout", lambda x: 0 <= x < 1, "at least 0 and below 1"),
            ("learning_rate", lambda x: 0 < x < np.inf, "a positive number"),
        ):
            value = getattr(plan, name)
            if not isinstance(value, Real) or not valid(value):
                raise ValueError(f"{name} must be {text}; got {value!r}.")
        plan = replace(
            plan,
            hidden=tuple(check_count("Each of hidden", n) for n in plan.hidden),
            n_passes=check_count("n_passes", plan.n_passes),
            batch_size=check_count("batch_size", plan.batch_size),
        )
        n_components = check_count("n_components", n_components)
        return cls(model, n_components, plan, custom=bool(given) or training != "fast")

    def for_channels(self, n_channels: int) -> "Recipe":
        """Settle the training for data with this many channels."""
        light = self._may_be_light and n_channels <= self.n_components
        return replace(self, training=_LIGHT if light else self.training, custom=True)

    @property
    def _may_be_light(self) -> bool:
        return self.model == "lda-nn" and not self.custom

    def describe_reduction(self) -> str:
        """Give a sentence for a methods section."""
        start = "On the training trials of each split, the channels were"
        count = f"at most {self.n_components}"
        if self.model == "lda-pca":
            return f"{start} reduced to {count} whitened principal components."
        training = self.training.describe()
        if self._may_be_light:
            training += f"; for {count} channels, {_LIGHT.describe()}"
        return (
            f"{start} whitened by PCA and reduced to {count} components by the first "
            "layer of a linear network that classified whole epochs (Csaky et al., "
            f"2023; {training})."
        )
