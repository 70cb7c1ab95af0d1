"""Reading subjects' results into one aligned array."""

import os
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._utils.checks import Array, check_memory, listing, time_slice
from .._utils.files import existing_file
from .._utils.log import warn
from ..results._layouts import Channels, Layout, layout_of
from ..results._record import Record, record_of

# Files hold single precision. A score that equals chance but for rounding would
# otherwise be an effect without any variance.
_ROUNDING = float(np.finfo(np.float32).eps)


@dataclass(frozen=True)
class Points:
    """The nodes of a layout that hold data; its maps have shape (n_nodes, n_times)."""

    layout: Layout
    nodes: Array  # boolean, shaped like the layout's grid without its last axis

    @classmethod
    def of(cls, layout: Layout, data: Array) -> "Points":
        return cls(layout, np.asarray(~np.isnan(layout.grid(data)).all(axis=-1)))

    def take(self, data: Array) -> Array:
        """Turn an array shaped like a result into a map."""
        return self.layout.grid(data)[self.nodes]

    def put(self, values: Array, fill: Any = np.nan) -> Array:
        """Turn a map into an array shaped like a result."""
        data = np.full(self.layout.shape, fill, values.dtype)
        self.layout.grid(data)[self.nodes] = values
        return data

    def between(self, tmin: float | None, tmax: float | None) -> Array:
        """Map which points lie between two times, on every time axis."""
        shape, inside = self.layout.shape, np.array(True)
        axes = [axis for name, axis in self.layout.axes().items() if "time" in name]
        if not axes and (tmin, tmax) != (None, None):
            raise ValueError(
                "These results have no times, so tmin, tmax and a baseline do not "
                "apply. Leave them out."
            )
        for axis, times in axes:
            chosen = np.zeros(len(times), bool)
            chosen[time_slice(times, tmin, tmax)] = True
            inside = inside & chosen.reshape(-1, *[1] * (len(shape) - axis - 1))
        return self.take(np.broadcast_to(inside, shape))


@dataclass(frozen=True)
class Subjects:
    """Subjects' effects: scores minus chance, or the differences of a paired test."""

    points: Points
    effects: Array  # (n_subjects, n_nodes, n_times), NaN where any subject has none
    record: Record  # of their mean, whose ``chance`` was subtracted
    paired: bool
    measured: bool  # whether they are in the data's own units, unlike scores

    def contrast(self) -> str:
        """Say for a methods section what the effects are."""
        n, chance = len(self.effects), self.record.chance
        if self.paired:
            return (
                f"Paired differences of {n} subjects were tested against {chance:.3g}"
            )
        return f"The results of {n} subjects were tested against chance ({chance:.3g})"


def as_subjects(results: Any, name: str) -> dict[str, Any]:
    """Name each subject's result as it would be indexed, and open paths as images."""
    single = isinstance(results, str | os.PathLike) or hasattr(results, "info")
    if single or not isinstance(results, Iterable):
        raise TypeError(
            f"{name} must be a list or dict with one item per subject; got "
            f"{type(results).__name__}. For a single subject use permutation_test."
        )
    items = results.items() if isinstance(results, Mapping) else enumerate(results)
    subjects = {f"{name}[{key!r}]": _opened(result) for key, result in items}
    if len(subjects) < 2:
        raise ValueError(
            f"{name} must hold 2 subjects or more; got {len(subjects)}. For a single "
            "subject use permutation_test."
        )
    return subjects


def _opened(result: Any) -> Any:
    if not isinstance(result, str | os.PathLike):
        return result
    if not str(result).endswith((".nii", ".nii.gz")):
        raise ValueError(
            f"Only NIfTI images can be given as paths; got {str(result)!r}. Read the "
            "file first, for example with mne.read_evokeds."
        )
    import nibabel

    return nibabel.load(existing_file(result))


def pair_up(results: Any, other: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Name the subjects of both sides of a paired test, in matching order."""
    if isinstance(results, Mapping) and isinstance(other, Mapping):
        if unmatched := set(results) ^ set(other):
            raise ValueError(
                f"Only one of results and other has subject "
                f"{listing(sorted(unmatched, key=str))}. Give both the same subjects."
            )
        other = {key: other[key] for key in results}
    first, second = as_subjects(results, "results"), as_subjects(other, "other")
    if len(first) != len(second):
        raise ValueError(
            f"The test is paired, but results has {len(first)} subjects and other "
            f"{len(second)}. Give both the same subjects, in the same order."
        )
    return first, second


def common_layout(layouts: Mapping[str, Layout]) -> Layout:
    """Get the first layout; if the others do not all fit it, name the odd one out."""
    names = list(layouts)
    first = layouts[names[0]]
    odd = [name for name in names if first.difference(layouts[name])]
    if not odd:
        return first
    culprit, usual = odd[0], names[0]
    if 2 * len(odd) > len(names) and layouts[culprit].difference(first):
        if not any(layouts[culprit].difference(layouts[name]) for name in odd):
            culprit, usual = usual, culprit
    how = layouts[usual].difference(layouts[culprit])
    raise ValueError(f"{culprit} differs from {usual}: {how}.")


def align(first: dict[str, Any], second: dict[str, Any]) -> Layout:
    """Get the layout that the subjects of both sides share."""
    layout = common_layout({name: layout_of(x) for name, x in first.items()})
    _check_measure(first)
    if second:
        theirs = common_layout({name: layout_of(x) for name, x in second.items()})
        _check_measure(second)
        if type(layout) is type(theirs) is Channels and theirs.shape[0] == 1:
            if layout.shape[0] == 1:  # two models' curves can be compared
                theirs = Channels(**theirs.fields | {"names": layout.fields["names"]})
        common_layout({next(iter(first)): layout, next(iter(second)): theirs})
    return layout


def _check_measure(subjects: dict[str, Any]) -> None:
    labels = {d.label: name for name, x in subjects.items() if (d := record_of(x))}
    if len(labels) > 1:
        (a, name_a), (b, name_b) = list(labels.items())[:2]
        raise ValueError(
            f"{name_a} holds {a!r} but {name_b} holds {b!r}. Compute one measure for "
            "all subjects."
        )


def read_subjects(results: Any, other: Any, chance: Any) -> Subjects:
    """Align the subjects, and subtract each one's chance level or paired result."""
    second: dict[str, Any]
    if other is None:
        first, second = as_subjects(results, "results"), {}
    else:
        first, second = pair_up(results, other)
    layout, levels = align(first, second), _levels(first, second, chance)
    others = list(second.values())
    for number, (name, result) in enumerate(first.items()):
        data = layout.read(result)
        if np.iscomplexobj(data):
            raise ValueError(f"{name} is complex. Pass its power or its magnitude.")
        if not number:
            points, somewhere = Points.of(layout, data), np.zeros_like(data, bool)
            shape = (len(first), *points.take(somewhere).shape)
            size = 8.0 * (np.prod(shape, dtype=float) + 5 * data.size)
            check_memory(size, "The test", "Crop the results, or use a longer step.")
            effects, missing = np.empty(shape), np.zeros(shape[1:], bool)
        somewhere |= ~np.isnan(data)
        effect = effects[number]
        effect[:], reference = points.take(data), levels[number]
        if others:
            reference = reference + points.take(layout.read(others[number]))
        if np.isinf(effect).any() or np.isinf(reference).any():
            raise ValueError(
                f"There are infinite values in {name}{' or its pair' * bool(others)}. "
                "Set them to NaN to leave those points out."
            )
        if np.any(reference):
            effect -= reference
            effect[abs(effect) <= _ROUNDING * abs(reference)] = 0
        missing |= np.isnan(effect)
        if missing.all():
            raise ValueError(
                f"{name} has no value (only NaN or bad channels) wherever the subjects "
                "before it have one. Check its data and its mask."
            )
    if n_lost := int(somewhere.sum() - (~missing).sum()):
        warn(
            f"{n_lost} of {somewhere.sum()} points are left out, because some subjects "
            "have no value there (NaN, a bad channel or a smaller mask)."
        )
    effects[:, missing] = np.nan
    record = _describe_mean(first, second, statistics.mean(levels.tolist()))
    measured = record_of(next(iter(first.values()))) is None
    return Subjects(points, effects, record, bool(second), measured)


def _levels(first: dict[str, Any], second: dict[str, Any], chance: Any) -> Array:
    """Get what each subject's score, or paired difference, would be without signal."""
    if not (isinstance(chance, str) and chance == "auto"):
        try:
            levels = np.broadcast_to(np.asarray(chance, dtype=float), len(first))
        except (TypeError, ValueError):
            levels = np.array(np.nan)
        if not np.isfinite(levels).all():
            raise ValueError(
                f"chance must be 'auto', a number, or one number for each of the "
                f"{len(first)} subjects; got {chance!r}."
            )
        return 0 * levels if second else levels
    own, theirs = (
        np.array([(record_of(x) or Record()).chance for x in side.values()], float)
        for side in (first, second)
    )
    if second:
        return np.nan_to_num(own - theirs)
    if np.isnan(own).any():
        name = list(first)[np.isnan(own).argmax()]
        raise ValueError(
            f"{name} does not record a chance level: it is a difference, its measure "
            "has none, or it lost it in a file or a morph. Give the level as chance=, "
            "or compare two results with other=."
        )
    return own


def _describe_mean(
    first: dict[str, Any], second: dict[str, Any], chance: float
) -> Record:
    own, *others = (
        record_of(next(iter(side.values()))) or Record()
        for side in (first, second)
        if side
    )
    own = replace(own, chance=chance)
    if own.methods:
        own = replace(own, methods=f"In the first subject: {own.methods}")
    if not others:
        return own
    same, methods = others[0].label == own.label, own.methods
    if others[0].methods and not methods.endswith(others[0].methods):
        methods += f" The result that was subtracted: {others[0].methods}"
    label = f"Δ {own.label}" if same else f"{own.label} − {others[0].label}"
    return replace(own, label=label, methods=methods)
