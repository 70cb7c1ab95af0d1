"""Bringing models and subjects to the same conditions and times."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array, listing
from .._utils.log import logger
from .._utils.names import as_name, as_names, find_names
from ..io._find_rdms import counts_rows
from ..results._pairs import as_condensed, in_label_order, placeholders
from ..results._rdms import RDMs, describe_metric

Model: TypeAlias = RDMs | ArrayLike
Models: TypeAlias = Model | Sequence[Model] | Mapping[str, Model]
Controls: TypeAlias = Models | str | Sequence[Model | str] | None  # a str names a model


def check_rdms(rdms: object, what: str) -> RDMs:
    """Return ``rdms`` if it is an RDMs object."""
    if not isinstance(rdms, RDMs):
        raise TypeError(
            f"{what} must be RDMs; got {type(rdms).__name__}. Make them with "
            "compute_rdms, read_rdms or RDMs(data, conditions)."
        )
    return rdms


def _columns(rdms: RDMs, conditions: Sequence[str], what: str) -> Array | None:
    """Find the pairs of these conditions; None stands for all, in their own order."""
    if rdms.conditions == list(conditions):
        return None
    unlabelled = rdms.conditions == placeholders(len(rdms.conditions))
    if list(conditions) == placeholders(len(conditions)):
        if len(rdms.conditions) == len(conditions) and counts_rows(rdms.conditions):
            logger.info(f"No labels in the data: taking the order of {what}.")
            return None
        if unlabelled or not set(conditions) <= set(rdms.conditions):
            raise ValueError(
                f"The data's {len(conditions)} conditions have no labels, so they "
                f"cannot be matched to the {len(rdms.conditions)} in {what} "
                f"({listing(rdms.conditions, 4)}). Name them, for example with "
                "read_rdms(fname, conditions=...), or pick the same ones from both."
            )
    elif unlabelled and not set(conditions) <= set(rdms.conditions):
        if len(rdms.conditions) != len(conditions):
            raise ValueError(
                f"There are {len(rdms.conditions)} conditions without labels in "
                f"{what}, but the data have {len(conditions)}. Name them, for example "
                "with read_rdms(fname, conditions=...)."
            )
        logger.info(f"No labels in {what}: taking the data's order of conditions.")
        return None
    return rdms._pairs(conditions, what)


def aligned(rdms: RDMs, conditions: Sequence[str], what: str) -> Array:
    """Get the data for these conditions. It is no copy if they are the RDMs' own."""
    columns = _columns(rdms, conditions, what)
    return rdms.data if columns is None else np.take(rdms.data, columns, axis=1)


class Aligned:
    """Like :func:`aligned`, but rows are reordered only when they are asked for."""

    def __init__(
        self,
        rdms: RDMs,
        conditions: Sequence[str],
        what: str,
        rows: Array | None = None,
    ) -> None:
        self.data = rdms.data
        self.columns = _columns(rdms, conditions, what)
        self.rows = rows

    def __getitem__(self, key: int | slice) -> Array:
        values = self.data[key if self.rows is None else self.rows[key]]
        return (
            values if self.columns is None else np.take(values, self.columns, axis=-1)
        )


def check_same_times(a: RDMs, b: RDMs, what: str) -> None:
    """Raise unless two sets of RDMs have the same times, or both have none."""
    if a.times is None or b.times is None:
        same = a.times is None and b.times is None
    else:
        same = len(a) == len(b) and np.allclose(a.times, b.times, rtol=0, atol=1e-6)
    if not same:
        raise ValueError(
            f"The times of {what} differ: {a!r} against {b!r}. Crop them, or compute "
            "them with the same sampling rate, tmin, tmax, window and step."
        )


def varies(model: object) -> bool:
    """Tell whether something is RDMs at more than one time."""
    return isinstance(model, RDMs) and model.times is not None and len(model) > 1


def entries(models: Controls) -> list[tuple[str | None, Any]]:
    """Split a list or dict of models into (name, RDMs or array)."""
    if isinstance(models, Mapping):
        return [(as_name(key), value) for key, value in models.items()]
    if isinstance(models, list | tuple) and not all(map(_is_numbers, models)):
        return [(None, model) for model in models]
    return [(None, models)]


def _is_numbers(item: object) -> bool:
    """Tell a number or a row of a nested list from a whole model."""
    if isinstance(item, list | tuple):
        return all(map(np.isscalar, item))
    return item is None or np.isscalar(item)


def as_models(models: Models, conditions: Sequence[str], what: str = "models") -> RDMs:
    """Gather RDMs, arrays, or a list or dict of them as static, named RDMs.

    RDMs objects and labelled data frames are aligned to ``conditions`` by name, and
    arrays are taken to be in their order. The result may share memory with the input.
    """
    blocks = []
    names = list[str | None]()
    for key, model in entries(models):
        label = what if key is None else f"{what}[{key!r}]"
        model = _as_rdms(model, conditions, label)
        if varies(model):
            raise ValueError(
                f"The RDMs in {label} vary over time, but fixed ones are needed. "
                "Select one time, use average_rdms, or compare all times with "
                "generalize_rdms."
            )
        blocks.append(aligned(model, conditions, label))
        own: list[str | None] = [None] * len(model)
        if model.names:
            own = list(model.names)
        if key is not None and len(own) > 1:
            own = [f"{key}/{name or i + 1}" for i, name in enumerate(own)]
        names += [key] if key is not None and len(own) == 1 else own
    if not blocks:
        raise ValueError(f"There is no RDM in {what}.")
    default = (
        ["model"] if len(names) == 1 else [f"model {i + 1}" for i in range(len(names))]
    )
    names = [x or fallback for x, fallback in zip(names, default, strict=True)]
    record = model._record if len(blocks) == 1 else describe_metric(None)
    return RDMs._of(
        blocks[0] if len(blocks) == 1 else np.concatenate(blocks),
        conditions,
        record,
        names=as_names(names, f"The names of {what}"),
    )


def choose_controls(
    models: Models, partial: Controls, conditions: Sequence[str]
) -> tuple[Models, Controls]:
    """Where ``partial`` names some of the models, move those from one to the other."""
    wanted = list(partial) if isinstance(partial, list | tuple) else [partial]
    named = [x for x in wanted if isinstance(x, str)]
    if not named:
        return models, partial
    models = as_models(models, conditions)
    names = models.names or []
    remedy = "partial takes names of models, or RDMs; read a file with read_rdms."
    find_names(named, names, "the models", remedy)
    tested = [name for name in names if name not in named]
    if not tested:
        raise ValueError(
            f"partial names every model ({listing(names)}), so none is left to compare "
            "with. Add the model of interest to models."
        )
    controls = [models[x] if isinstance(x, str) else x for x in wanted]
    return models[tested], cast(Controls, controls)


def control_names(partial: Controls) -> list[str]:
    """Name the RDMs of ``partial``, for a methods section."""
    names: list[str] = []
    for key, control in entries(partial):
        own = None if varies(control) else getattr(control, "names", None)
        names += [key] if key else own or [f"control {len(names) + 1}"]
    return names


def _as_rdms(model: Any, conditions: Sequence[str], what: str) -> RDMs:
    if isinstance(model, RDMs):
        return model
    if isinstance(model, str) and what.startswith("partial"):
        raise TypeError(
            f"{what}={model!r} is a name, but there are no models to choose from here. "
            "Pass the RDMs themselves; read a file with read_rdms first."
        )
    if isinstance(model, str | os.PathLike):
        raise TypeError(
            f"Got a file name as {what}. Read it with read_rdms first, or make RDMs of "
            "a table's columns with make_model_rdms."
        )
    if hasattr(model, "pattern_descriptors"):
        raise TypeError(f"Convert {what} with RDMs.from_rsatoolbox first.")
    if hasattr(model, "columns") and type(model.columns).__name__ != "RangeIndex":
        model, conditions = in_label_order(model, what)
    data = as_condensed(model, conditions, what=what)
    return RDMs._of(data, conditions, describe_metric(None))
