"""Reading subjects' results into one aligned array."""

import statistics
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array, check_memory, listing, time_slice
from .._utils.log import warn
from ..results._layouts import Channels, Layout
from ..results._record import Record, stored_record, why_no_chance
from ..results._stack import (
    Group,
    Stack,
    common_layout,
    name_subjects,
    stack,
    subject_ids,
)

# Files hold single precision. A score that equals chance but for rounding would
# otherwise be an effect without any variance.
_ROUNDING = float(np.finfo(np.float32).eps)

Chance: TypeAlias = str | ArrayLike  # "auto", one level, or one for each subject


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

    def put(self, values: Array, fill: float = np.nan) -> Array:
        """Turn a map into an array shaped like a result."""
        data = np.full(self.layout.shape, fill, values.dtype)
        self.layout.grid(data)[self.nodes] = values
        return data

    def between(self, tmin: float | None, tmax: float | None) -> Array:
        """Map which points lie between two times, on every time axis."""
        shape = self.layout.shape
        inside = np.array(True)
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
    n_first: int | None = None  # of two independent groups, the size of the first

    def contrast(self) -> str:
        """Say for a methods section what the effects are."""
        n = len(self.effects)
        if self.n_first is not None:
            return (
                f"Two independent groups of {self.n_first} and {n - self.n_first} "
                "subjects were compared"
            )
        level = f"{self.record.chance:.3g}"
        if self.paired:
            return f"Paired differences of {n} subjects were tested against {level}"
        return f"The results of {n} subjects were tested against chance ({level})"


def as_subjects(results: Group, name: str) -> dict[str, Any]:
    """Name the results of two subjects or more."""
    subjects = name_subjects(results, name)
    for key, result in subjects.items():
        if not getattr(result, "_of_one_subject", True):
            raise TypeError(
                f"{key} is the {type(result).__name__} of a whole group. Pass each "
                "subject's own result."
            )
    if len(subjects) < 2:
        raise ValueError(
            f"{name} must hold 2 subjects or more; got {len(subjects)}. For a single "
            "subject use permutation_test."
        )
    return subjects


def pair_up(results: Group, other: Group) -> tuple[dict[str, Any], dict[str, Any]]:
    """Name the subjects of both sides of a paired test, in matching order."""
    first = as_subjects(results, "results")
    second = as_subjects(other, "other")
    ids = subject_ids(results)
    other_ids = subject_ids(other)
    if ids and other_ids:
        if unmatched := set(ids) ^ set(other_ids):
            raise ValueError(
                f"Only one of results and other has subject "
                f"{listing(sorted(unmatched, key=str))}. Give both the same subjects, "
                "pass paired=False for independent groups, or pass plain lists to pair "
                "them in order."
            )
        members = dict(zip(other_ids, second.items(), strict=True))
        second = dict(members[key] for key in ids)
    if len(first) != len(second):
        raise ValueError(
            f"The test is paired, but results has {len(first)} subjects and other "
            f"{len(second)}. Give both the same subjects in the same order, or pass "
            "paired=False for independent groups."
        )
    return first, second


def read_subjects(
    results: Group, other: Group | None, chance: Chance, *, needs_chance: bool = True
) -> Subjects:
    """Align the subjects, and subtract each one's chance level or paired result."""
    named = (
        [as_subjects(results, "results")] if other is None else pair_up(results, other)
    )
    sides = [stack(side, one_measure=True) for side in named]
    levels = _levels(sides, chance, needs_chance)
    points, effects = _subtract(sides, levels)
    record = _describe_mean(sides, statistics.mean(levels.tolist()))
    return Subjects(points, effects, record, other is not None, _is_measured(sides[0]))


def read_groups(results: Group, other: Group | None, chance: Chance) -> Subjects:
    """Align two independent groups, and subtract each subject's chance level."""
    if other is None:
        raise ValueError("paired=False compares two groups. Pass the second as other.")
    first = as_subjects(results, "results")
    both = stack(first | as_subjects(other, "other"), one_measure=True)
    points, effects = _subtract([both], _levels([both], chance, False))
    record = replace(both.record, label=f"Δ {both.record.label}", chance=0.0)
    return Subjects(points, effects, record, False, _is_measured(both), len(first))


def _is_measured(subjects: Stack) -> bool:
    return stored_record(next(iter(subjects.subjects.values()))) is None


def _subtract(sides: list[Stack], levels: Array) -> tuple[Points, Array]:
    """Get each subject's effect, reading one subject at a time."""
    layout = _layout_of_both(sides)
    others = [x for side in sides[1:] for x in side.subjects.values()]
    for number, (name, result) in enumerate(sides[0].subjects.items()):
        data = layout.read(result)
        if np.iscomplexobj(data):
            raise ValueError(f"{name} is complex. Pass its power or its magnitude.")
        if not number:
            points = Points.of(layout, data)
            somewhere = np.zeros_like(data, bool)
            shape = (len(levels), *points.take(somewhere).shape)
            size = 8.0 * (np.prod(shape, dtype=float) + 5 * data.size)
            check_memory(size, "The test", "Crop the results, or use a longer step.")
            effects = np.empty(shape)
            missing = np.zeros(shape[1:], bool)
            # Other programs write 0 outside the brain, which is no score below chance.
            outside = np.full(shape[1], layout.sparse and levels.any() and not others)
        somewhere |= ~np.isnan(data)
        effect = effects[number]
        effect[:] = points.take(data)
        if outside.any():
            outside &= ~effect.any(axis=1)
        reference = levels[number]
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
    missing[outside] = True
    effects[:, missing] = np.nan
    return points, effects


def _layout_of_both(sides: list[Stack]) -> Layout:
    """Get the layout that the subjects of both sides share."""
    layouts = {next(iter(side.subjects)): side.layout for side in sides}
    first = sides[0].layout
    if len(sides) == 1:
        return first
    for name, layout in layouts.items():
        if type(layout) is type(first) is Channels:
            if (
                layout.shape[0] == first.shape[0] == 1
            ):  # two models' curves may be compared
                layouts[name] = Channels(
                    **layout.fields | {"names": first.fields["names"]}
                )
    return common_layout(layouts)


def _levels(sides: list[Stack], chance: Chance, needed: bool) -> Array:
    """Get what each subject's score, or paired difference, would be without signal."""
    first = sides[0]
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
        return 0 * levels if len(sides) == 2 else levels
    if len(sides) == 2:
        return np.nan_to_num(first.chances - sides[1].chances)
    if np.isnan(first.chances).any():
        if not needed:  # a level that all share cancels
            return np.zeros(len(first))
        name = list(first.subjects)[np.isnan(first.chances).argmax()]
        raise ValueError(
            f"{name} {why_no_chance(first.subjects[name])} Two results can also be "
            "compared with other=."
        )
    if (
        needed
        and first.record.chance == 1
        and "correlation" in str(first.record.metric)
    ):
        warn(
            "A correlation distance is at its chance level of 1 only if the conditions "
            "share no response, so any evoked response makes it significant. Test a "
            "model's fit or a contrast, or use 'crossnobis'."
        )
    return first.chances


def _describe_mean(sides: list[Stack], chance: float) -> Record:
    own = replace(sides[0].record, chance=chance)
    if len(sides) == 1:
        return own
    other = sides[1].record
    methods = own.methods
    if other.methods and other.methods != methods:
        methods += f" The results that were subtracted: {other.methods}"
    same = other.label == own.label
    label = f"Δ {own.label}" if same else f"{own.label} − {other.label}"
    return replace(own, label=label, methods=methods)
