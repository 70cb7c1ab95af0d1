"""The one way to line up the results of several subjects."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._utils.checks import Array, listing
from .._utils.log import logger, warn
from ._layouts import Layout, layout_of
from ._methods import merge_methods
from ._read import read_result
from ._record import Record, record_of, stored_record

Group: TypeAlias = Iterable[Any] | Mapping[Any, Any]  # one result for each subject

_R = TypeVar("_R")

# The fields of a record in which the subjects of one group should agree.
_ANALYSIS = {
    "label": "the measure",
    "conditions": "the conditions",
    "estimator": "the estimator",
    "metric": "the dissimilarity measure",
    "comparison": "the comparison metric",
    "controls": "the control models",
    "model": "the model",
    "over": "importance over",
    "chance": "the chance level",
}


@dataclass(frozen=True)
class Stack:
    """Subjects' results, with the axes and the record that they share.

    Iterating gives one subject's aligned values at a time, since all of them at once
    may not fit in memory.
    """

    subjects: dict[str, Any]  # named as the user would index them
    layout: Layout
    record: Record  # of their mean
    chances: Array  # (n_subjects,), NaN where there is none

    def __len__(self) -> int:
        return len(self.subjects)

    def __iter__(self) -> Iterator[Array]:
        return map(self.layout.read, self.subjects.values())

    def mean(self) -> Any:
        """Average the subjects, into an object like one subject's result."""
        first = next(iter(self.subjects.values()))
        if len(self) == 1 and not hasattr(first, "_describe_values"):
            return first
        return self.layout.wrap(self._mean(), self.record, len(self))

    def _mean(self) -> Array:
        return np.asarray(sum(self) / len(self))

    def band(self) -> tuple[Array, Array] | None:
        """Get the mean minus and plus its standard error."""
        if len(self) < 2:
            return None
        mean = self._mean()
        squares = sum((values - mean) ** 2 for values in self)
        error = np.sqrt(squares / (len(self) - 1) / len(self))
        return mean - error, mean + error


class SubjectList(list[_R]):
    """A list of results that remembers whose each is, however it is reordered."""

    def __init__(self, results: Mapping[str, _R]) -> None:
        super().__init__(results.values())
        self.made_from = dict(results)

    def __reduce__(self) -> tuple[object, ...]:
        return list, (list(self),)  # a user's pickle needs no class of ours


def subject_ids(results: object) -> list[object]:
    """Get the ids of the subjects in order, or nothing if they have only positions."""
    if isinstance(results, SubjectList):
        owners = {id(result): key for key, result in results.made_from.items()}
        ids: list[object] = [owners.get(id(result)) for result in results]
        return ids if None not in ids and len(set(ids)) == len(ids) else []
    # A pandas Series of files names its subjects, unless its index only numbers rows.
    if hasattr(results, "iloc") and hasattr(results, "keys"):
        return [] if results.keys().dtype.kind in "iu" else list(results.keys())
    return list(results) if isinstance(results, Mapping) else []


def is_group(results: object) -> bool:
    """Tell a list or dict of results from one result, which may be a tuple."""
    if isinstance(results, np.ndarray) or hasattr(results, "iloc"):  # of paths, perhaps
        items = np.asarray(results)
        return items.ndim == 1 and items.dtype.kind in "OU"
    return isinstance(results, Mapping | list | tuple) and not stored_record(results)


def name_subjects(results: Any, name: str = "results") -> dict[str, Any]:
    """Name each subject's result by its id or position, and read those on disk."""
    single = isinstance(results, str | os.PathLike) or hasattr(results, "info")
    if (single and not is_group(results)) or not isinstance(results, Iterable):
        raise TypeError(
            f"{name} must be a list or dict with one item per subject; got "
            f"{type(results).__name__}. For a single subject use permutation_test."
        )
    members = list(results.values() if isinstance(results, Mapping) else results)
    keys = subject_ids(results) or range(len(members))
    return {
        f"{name}[{key!r}]": read_result(x) if isinstance(x, str | os.PathLike) else x
        for key, x in zip(keys, members, strict=True)
    }


def flatten(results: object, name: str = "result") -> dict[str, Any]:
    """Name every result in nested lists and dicts."""
    if not is_group(results):
        return {name: results}
    named = name_subjects(results, name).items()
    return {k: x for key, member in named for k, x in flatten(member, key).items()}


def part_name(result: object) -> str | None:
    """Name a pattern's condition or a map's model, of which a subject has several."""
    record = stored_record(result) or Record()
    return getattr(result, "comment", "") if record.kind == "patterns" else record.model


def as_parts(results: object) -> dict[str | None, object]:
    """Name the members of a list if they are one subject's conditions or models."""
    members = results if isinstance(results, list | tuple) else ()
    parts = {part_name(result): result for result in members}
    return parts if len(parts) == len(members) > 1 and None not in parts else {}


def stack(subjects: Mapping[str, object], *, one_measure: bool = False) -> Stack:
    """Line up named results. Whoever does not fit is named in an error or warning.

    A mixture of analyses gets a warning. ``one_measure`` refuses one of measures.
    """
    if not subjects:
        raise ValueError("There are no results. Pass one for each subject.")
    layout = common_layout({name: layout_of(x) for name, x in subjects.items()})
    if one_measure:
        _check_one_measure(subjects)
    return Stack(dict(subjects), layout, *group_record(subjects))


def stack_any(results: object, name: str = "results") -> Stack:
    """Line up a list or dict of results, or take one result as a group of one."""
    return stack(name_subjects(results, name) if is_group(results) else {name: results})


def common_layout(layouts: Mapping[str, Layout]) -> Layout:
    """Get what all layouts share; if they do not fit, name the odd one out."""
    names = list(layouts)
    first, *others = layouts.values()
    odd = [name for name in names[1:] if first.difference(layouts[name])]
    if odd:
        culprit = odd[0]
        usual = names[0]
        # If most differ from the first and agree with each other, the first is odd.
        if 2 * len(odd) > len(names) and layouts[culprit].difference(first):
            if not any(layouts[culprit].difference(layouts[name]) for name in odd):
                culprit = names[0]
                usual = odd[0]
        how = layouts[usual].difference(layouts[culprit])
        raise ValueError(f"{culprit} differs from {usual}: {how}.")
    shared = first.shared_with(others)
    for key, (_, values) in (shared.labels() | shared.axes()).items():
        most = max(len((x.labels() | x.axes())[key][1]) for x in layouts.values())
        if len(values) < most:
            logger.info(
                f"Using the {len(values)} of up to {most} {key}s that all share"
            )
    return shared


def group_record(subjects: Mapping[str, object]) -> tuple[Record, Array]:
    """Describe the mean of some subjects, and get each one's chance level."""
    stored = {name: r for name, x in subjects.items() if (r := stored_record(x))}
    _check_one_analysis(stored)
    records = [record_of(result) or Record() for result in subjects.values()]
    chances = np.array([record.chance for record in records], float)
    if len(records) == 1:
        return records[0], chances
    # If one subject's scores were altered, so is their mean.
    record = records[np.isnan(chances).argmax()]
    if record.chance is not None and np.ptp(chances):
        record = replace(record, chance=float(chances.mean()))
    methods = merge_methods(list(stored.values()))
    return replace(record, methods=methods, counts=None, seed=None, span=None), chances


def _check_one_measure(subjects: Mapping[str, object]) -> None:
    records = {name: r for name, x in subjects.items() if (r := stored_record(x))}
    if odd := _odd_one_out({name: x.label for name, x in records.items()}):
        name = odd[0][0]
        usual = odd[1]
        raise ValueError(
            f"{usual} holds {records[usual].label!r} but {name} holds "
            f"{records[name].label!r}. Compute one measure for all subjects."
        )


def _check_one_analysis(records: Mapping[str, Record]) -> None:
    for key, words in _ANALYSIS.items():
        values = {name: _setting(record, key) for name, record in records.items()}
        if odd := _odd_one_out({k: x for k, x in values.items() if x is not None}):
            names, usual = odd
            others = f" (so do {', '.join(names[1:])})" if names[1:] else ""
            warn(
                f"The results mix analyses. {names[0]} differs from {usual}{others}: "
                f"it has {words} {values[names[0]]}, not {values[usual]}. Analyse all "
                "subjects alike, or leave out those that differ."
            )
            return


def _setting(record: Record, key: str) -> str | None:
    """Write a field so that what may differ between subjects does not show."""
    value = getattr(record, key)
    if value is None or (key == "label" and not record.methods):  # made by hand
        return None
    if key == "conditions" and record.kind == "rdms":  # they are matched by name
        return None
    if key == "chance":  # that of plain accuracy follows each subject's trial counts
        return None if record.label == "Accuracy" else f"{value:.3g}"
    if isinstance(value, list):
        return listing(sorted(value), len(value))
    return repr(re.sub(r"(, )?\b(random_state|rng)=\d+", "", value))


def _odd_one_out(values: Mapping[str, str]) -> tuple[list[str], str] | None:
    """Get the names whose value is not the commonest, and one whose value is."""
    counts = Counter(values.values())
    if len(counts) < 2:
        return None
    common = counts.most_common(1)[0][0]
    usual = next(name for name, value in values.items() if value == common)
    return [name for name, value in values.items() if value != common], usual
