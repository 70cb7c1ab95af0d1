"""What ``estimator`` means: a built-in classifier, or any scikit-learn estimator."""

from dataclasses import replace

import numpy as np

from .._kernels.classifiers import CLASSIFIERS, Classifier
from .._kernels.ridge import Ridge
from .._utils.checks import check_option, listing
from .._utils.types import Estimator
from .circular import Circular
from .design import warn_of_common_angles, warn_of_unequal_noise
from .folds import Folds
from .needs import fits_least_squares, reads_power
from .samples import SampledSplit, sample_splits
from .trials import Trials
from .wrapped import Wrapped


def make_estimator(
    estimator: Estimator, name: str = "estimator"
) -> tuple[Classifier, bool]:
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
    kind = type(estimator).__name__
    if kind in ("SlidingEstimator", "GeneralizingEstimator"):
        raise TypeError(
            f"{name} is fitted at each time already. Pass the base_estimator of the "
            f"{kind} itself."
        )
    if "_as_kernel" in vars(type(estimator)):  # a subclass may behave otherwise
        return estimator._as_kernel(), False
    from sklearn.base import is_regressor

    try:
        regression = bool(is_regressor(estimator))
    except AttributeError:  # written before scikit-learn had tags
        regression = getattr(estimator, "_estimator_type", None) == "regressor"
    return Wrapped(estimator, regression), regression


def for_trials(
    model: Classifier, trials: Trials, width: int, scoring: object = None
) -> Classifier:
    """Tell a model what it needs to know about the trials and a window's width."""
    if isinstance(model, Wrapped):
        if not fits_least_squares(model.estimator):
            warn_of_common_angles(trials)
        model = model.for_trials(trials, width, scoring)
    return model if trials.period is None else Circular(model, trials.period)


def for_split(model: Classifier, split: SampledSplit) -> Classifier:
    """Tell a model from ``for_trials`` which samples it is about to get."""
    if isinstance(model, Circular):
        return replace(model, regressor=for_split(model.regressor, split))
    return model.for_split(split) if isinstance(model, Wrapped) else model


def seeded(estimator: Estimator, rng: np.random.Generator) -> Estimator:
    """Copy an estimator with seeds where it has none, leaving ``rng``'s stream."""
    if isinstance(estimator, str | type) or not hasattr(estimator, "get_params"):
        return estimator
    from sklearn.base import clone

    params = estimator.get_params()
    unset = [
        name
        for name, value in params.items()
        if value is None and name.split("__")[-1] in ("random_state", "rng")
    ]
    # The splitter of an inner search is no estimator, so its seed is not listed.
    splitters = [
        name
        for name, value in params.items()
        if hasattr(value, "split") and getattr(value, "random_state", 0) is None
    ]
    if not unset and not splitters:
        return estimator
    # A child generator leaves the folds and pseudo-trials as they would be without it.
    seeds = rng.spawn(1)[0].integers(2**31 - 1, size=len(unset) + 1).tolist()
    estimator = clone(estimator).set_params(**dict(zip(unset, seeds, strict=False)))
    for name in splitters:
        estimator.get_params()[name].random_state = seeds[-1]
    return estimator


def sample_for(
    classifier: Classifier,
    trials: Trials,
    folds: Folds,
    n_pseudo: int | None,
    rng: np.random.Generator,
) -> list[SampledSplit]:
    """Choose each split's samples for a classifier, and refuse too few of them."""
    # With unequal counts even LDA needs single trials, to correct its intercepts.
    means = classifier.means_suffice and folds.are_balanced(trials)
    splits = sample_splits(trials, folds, n_pseudo, rng, train_means=means)
    for split in splits if classifier.min_samples > 1 else ():
        few = np.flatnonzero(np.bincount(split.train.y) < classifier.min_samples)
        if len(few):
            raise ValueError(
                f"Fitting {classifier.description} needs {classifier.min_samples} "
                f"training samples of each condition, but a split has fewer of "
                f"{listing(trials.conditions[i] for i in few)}. Use more folds or "
                "pseudo-trials, or 'lda'."
            )
    intended = isinstance(classifier, Wrapped) and reads_power(classifier.estimator)
    warn_of_unequal_noise(trials, variances=not intended)
    return splits
