"""What a user's estimator or scorer needs: which labels, which shape, and the groups.

All of it is read from its parameters, which scikit-learn lists through any nesting.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import Array, listing
from .._utils.log import logger, warn
from .labels import labels_of
from .trials import Trials

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

# Steps from these packages want (n_trials, n_channels, n_times), whatever their tags.
_EPOCH_PACKAGES = ("mne.decoding.", "mne.preprocessing.", "pyriemann.")
_ALSO_FLAT = {"Vectorizer", "Scaler"}
_NO_TIME_NEEDED = {"UnsupervisedSpatialFilter", "EMS"}
_OF_POWER = {"CSP", "SSD", "PSDEstimator", "TimeFrequency", "Covariances"}
_LEAST_SQUARES = {"LinearRegression", "Ridge", "RidgeCV", "Lasso", "PLSRegression"}


def choose_labels(
    trials: Trials, estimator: "BaseEstimator | None", scoring: object
) -> list[Array | None]:
    """Find the labels to show for the conditions, as candidates to try in turn.

    These are the user's own, unless ``class_weight`` or ``pos_label`` name the classes
    otherwise. None stands for the conditions numbered from 0.
    """
    names = trials.conditions
    own = labels_of(names) if trials.labels is None else trials.labels
    settings = list(_label_settings(estimator, scoring))
    named = {label for _, labels in settings for label in labels}
    if not named:
        # A scorer such as "f1" takes 1 for the positive class, and fails without it.
        if settings and len(names) == 2 and 1 not in own.tolist():
            return [None]
        return [own, None]  # some, such as XGBoost, take nothing but 0, 1, ...

    def fits(labels: Array) -> bool:
        present = set(labels.tolist())
        return named <= present or present <= named  # conditions= may leave some out

    for labels in (own, np.array(names), labels_of(names)):
        if fits(labels):
            return [labels]
    where = " and ".join(sorted({key for key, labels in settings if labels}))
    asked = f"{where} names the class {listing(sorted(named, key=str))}"
    codes = _event_codes(trials)
    numbers = np.arange(len(names))
    if codes is not None and fits(codes):
        if fits(numbers) and not np.array_equal(codes, numbers):
            raise ValueError(
                f"{asked}, which could be an event code or a condition numbered from "
                f"0. Name it as one of {listing(own)}, or pass y=epochs.events[:, 2]."
            )
        return [codes]
    if fits(numbers):
        logger.info(f"{asked}: taking {listing(names)} as numbered from 0")
        return [None]
    raise ValueError(
        f"{asked}, but the conditions have the labels {listing(own)}. Use those."
    )


def _event_codes(trials: Trials) -> Array | None:
    """Get the conditions' event codes, if each condition is one kind of event."""
    event_id = getattr(trials.inst, "event_id", None) or {}
    if not set(trials.conditions) <= set(event_id):
        return None
    return np.array([event_id[name] for name in trials.conditions])


def _label_settings(
    estimator: "BaseEstimator | None", scoring: object
) -> Iterator[tuple[str, list[object]]]:
    """Yield each setting that refers to classes, with the labels that it spells out."""
    pending: list[tuple[str, object]] = [("scoring", scoring)]
    if estimator is not None:
        pending += estimator.get_params().items()
    while pending:
        path, value = pending.pop()
        key = path.split("__")[-1]
        if value is None:
            continue
        if key == "class_weight" and isinstance(value, Mapping):
            yield key, list(value)
        elif key in ("pos_label", "labels", "constant"):
            yield key, np.ravel(np.array(value, dtype=object)).tolist()
        elif key == "scoring":
            yield from _scorer_settings(value)
        elif key in ("param_grid", "param_distributions"):
            grids: Sequence = value if isinstance(value, list | tuple) else [value]
            for grid in grids:
                for name, options in grid.items():
                    if isinstance(options, list | tuple):
                        pending += [(name, option) for option in options]


def _scorer_settings(scorer: object) -> Iterator[tuple[str, list[object]]]:
    from sklearn.metrics import get_scorer, get_scorer_names

    if isinstance(scorer, Mapping | list | tuple):  # a search may have several
        for each in scorer.values() if isinstance(scorer, Mapping) else scorer:
            yield from _scorer_settings(each)
        return
    if isinstance(scorer, str) and scorer in get_scorer_names():
        scorer = get_scorer(scorer)
    # scikit-learn has no public view of what make_scorer was given.
    given = getattr(scorer, "_kwargs", {})
    metric = getattr(scorer, "_score_func", None)
    for key in ("pos_label", "labels"):
        if given.get(key) is not None:
            yield key, np.ravel(np.array(given[key], dtype=object)).tolist()
    binary = given.get("average", "binary") == "binary"
    if metric and binary and "pos_label" in inspect.signature(metric).parameters:
        yield "pos_label", []


def choose_shapes(estimator: "BaseEstimator", width: int) -> list[int]:
    """Find the numbers of axes that the samples may have, as candidates to try in turn.

    Three axes are (n_samples, n_channels, n_times), and two are these flattened.
    """
    parts = _parts(estimator)
    strict = [part for part in parts if _needs_epochs(part)]
    if strict:
        timed = [part for part in strict if not _class_names(part) & _NO_TIME_NEEDED]
        if timed and width == 1:
            warn(
                f"{type(timed[0]).__name__} is made for channels by samples, but gets "
                "one sample at a time. Pass window=, in seconds."
            )
        # CSP takes flat windows without complaint, and then decodes at chance.
        return [3]
    if width > 1 and any(_takes_epochs(part) for part in parts):
        return [3, 2]
    return [2, 3]


def reads_power(estimator: "BaseEstimator") -> bool:
    """Tell whether a step is made to tell conditions apart by their variance."""
    return any(_class_names(part) & _OF_POWER for part in _parts(estimator))


def fits_least_squares(estimator: "BaseEstimator") -> bool:
    """Tell whether a step is a linear regression whose outputs keep the mean of y."""
    return any(_class_names(part) & _LEAST_SQUARES for part in _parts(estimator))


def _parts(estimator: "BaseEstimator") -> list["BaseEstimator"]:
    """List an estimator and all that are nested in it."""
    parts = [estimator, *estimator.get_params().values()]
    return [part for part in parts if hasattr(part, "fit")]


def _class_names(part: object) -> set[str]:
    return {cls.__name__ for cls in type(part).__mro__}


def _needs_epochs(part: object) -> bool:
    if _class_names(part) & _ALSO_FLAT or isinstance(part, mne.decoding.LinearModel):
        return False
    # MNE's mixins are also for users' own steps, and say nothing about the shape.
    bases = [cls for cls in type(part).__mro__ if "Mixin" not in cls.__name__]
    if any(cls.__module__.startswith(_EPOCH_PACKAGES) for cls in bases):
        return True
    return _takes_epochs(part) and not _input_tag(part, "two_d_array")


def _takes_epochs(part: object) -> bool:
    return bool(_class_names(part) & _ALSO_FLAT) or _input_tag(part, "three_d_array")


def _input_tag(part: object, name: str) -> bool:
    try:
        return bool(getattr(part.__sklearn_tags__().input_tags, name))  # type: ignore[attr-defined]
    except AttributeError:  # written before scikit-learn had tags
        return False


def fit_with_groups(model: "BaseEstimator", x: Array, y: Array, groups: Array) -> None:
    """Fit a copy that may be changed, handing the groups to whatever asks for them."""
    from sklearn import config_context
    from sklearn.utils.metadata_routing import get_routing_for_object

    params = _hand_groups(model, x, y, groups)
    # Routing reaches what lies deeper, such as a search inside an ensemble. It is
    # switched here, since the user's setting does not follow us into a worker.
    routed = False
    if any(_wants_groups(part) for part in model.get_params().values()):
        routed = bool(get_routing_for_object(model).consumes("fit", ["groups"]))
    with config_context(enable_metadata_routing=routed):
        model.fit(x, y, **({"groups": groups} if routed else params))


def _hand_groups(
    model: "BaseEstimator", x: Array, y: Array, groups: Array
) -> dict[str, Array]:
    """Cut the folds of inner searches, and name the steps whose ``fit`` takes groups.

    Ready folds also serve those that cannot be given groups, such as ``RidgeCV``.
    """
    if hasattr(model, "steps"):
        return {
            f"{name}__{key}": groups
            for name, step in model.steps
            for key in _hand_groups(step, x, y, groups)
        }
    if isinstance(model, mne.decoding.LinearModel):
        return _hand_groups(model.model, x, y, groups)
    if _splits_groups(getattr(model, "cv", None)):
        model.cv = list(model.cv.split(x, y, groups))
    return {"groups": groups} if _wants_groups(model) else {}


def _wants_groups(part: object) -> bool:
    if hasattr(part, "fit"):
        return "groups" in inspect.signature(part.fit).parameters
    return _splits_groups(part)


def _splits_groups(cv: object) -> bool:
    """Tell a splitter that may use groups; scikit-learn's others warn of them."""
    if not (hasattr(cv, "split") and hasattr(cv, "get_n_splits")):
        return False
    foreign = not cv.split.__module__.startswith("sklearn.")
    return foreign or any("Group" in name for name in _class_names(cv))


def final_estimator(model: "BaseEstimator") -> "BaseEstimator":
    """Find what gives the outputs of a fitted pipeline, search or LinearModel."""
    if hasattr(model, "steps"):
        return final_estimator(model.steps[-1][1])
    # LinearModel also shows its model's attributes, so look at its own only.
    for name in ("model_", "best_estimator_", "estimator_"):
        inner = vars(model).get(name)
        # An ensemble's estimator_ is a template, and its members give the outputs.
        if hasattr(inner, "predict") and "estimators_" not in vars(model):
            return final_estimator(inner)
    return model


def has_linear_outputs(model: "BaseEstimator") -> bool:
    """Tell whether a fitted model has one linear output per class, or per target."""
    from sklearn.multiclass import OneVsRestClassifier

    last = final_estimator(model)
    if isinstance(last, OneVsRestClassifier):
        return all(map(has_linear_outputs, last.estimators_))
    # An SVC has weights for each pair of classes, and none for one class.
    in_pairs = hasattr(last, "support_") and len(getattr(last, "classes_", ())) > 2
    return hasattr(last, "coef_") and not in_pairs
