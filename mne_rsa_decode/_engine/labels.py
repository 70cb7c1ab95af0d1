"""Labels, groups and the choice of conditions."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._utils.checks import Array, listing
from .._utils.names import as_name, as_names, as_scalar, is_missing, natural_sort

if TYPE_CHECKING:
    import pandas as pd

Labels: TypeAlias = str | int | Sequence[Any] | Array | None
Conditions: TypeAlias = Sequence[object] | Mapping[Any, object] | None


def names_column(values: object) -> bool:
    """Tell whether ``y`` or ``groups`` names a metadata column, by text or number."""
    return isinstance(values, str | Integral)


def find_column(metadata: "pd.DataFrame | None", name: object) -> "pd.Series | None":
    """Get a column; 0 and "0" name the same, as FIF files make text of numbers."""
    if metadata is None or not names_column(name):
        return None
    names = [as_name(column) for column in metadata.columns]
    if names.count(as_name(name)) > 1:
        raise ValueError(f"The metadata have several columns {name!r}. Rename them.")
    if as_name(name) not in names:
        return None
    return metadata.iloc[:, names.index(as_name(name))]


def as_typed_array(values: Iterable[object]) -> Array:
    """Make an array of the values' own type, or of objects where their types differ."""
    values = list(values)
    mixed = len(set(map(type, values))) > 1
    return np.array(values, dtype=object if mixed else None)


@dataclass(frozen=True)
class Annotated:
    """What is known about the trials that were loaded, apart from their data."""

    index: Array  # (n_loaded,), positions among the trials that were passed
    n_passed: int
    names: list[str] | None = None  # of each trial's event
    order: list[str] | None = None  # of the event names
    metadata: "pd.DataFrame | None" = None

    def values(self, what: str, values: Labels) -> Array:
        """Get one value per loaded trial from a metadata column or a sequence."""
        column = find_column(self.metadata, values)
        if column is None and names_column(values):
            columns = [] if self.metadata is None else list(self.metadata.columns)
            found = f"has only {listing(columns, 30)}" if columns else "is absent"
            remedy = "Name one that exists, or give one value per trial."
            raise ValueError(
                f"{what}={values!r} names a metadata column, but the metadata {found}. "
                f"{self._meant(what, [values]) or remedy}"
            )
        array = np.asarray(values if column is None else column, dtype=object)
        if array.ndim == 2 and 1 in array.shape:  # a row or column, as MATLAB has them
            array = array.ravel()
        # Lazy epochs may drop trials on loading. Values may count before or after that.
        if array.shape == (len(self.index),):
            return array
        if array.shape == (self.n_passed,):
            return array[self.index]
        remedy = "Give one value per trial, or the name of a metadata column."
        if isinstance(values, Mapping) and what == "y":
            remedy = "To choose or merge conditions, pass the dict as conditions=."
        elif array.shape == (self.n_passed, 3):
            remedy = f"For the codes of events, pass {what}=events[:, 2]."
        elif array.ndim == 1:
            remedy = self._meant(what, array.tolist()) or remedy
        raise ValueError(
            f"{what} has shape {array.shape}, but there are {self.n_passed} trials. "
            f"{remedy}"
        )

    def _meant(self, what: str, given: list[object]) -> str | None:
        """Say what to type, if ``y`` holds the names of conditions or of columns."""
        names = [as_name(x) for x in given]
        if what != "y" or not names or len(set(names)) < len(names):
            return None
        # Try in turn: event names, column names, and the values of one column.
        tags = {tag for name in self.order or () for tag in name.split("/")}
        if all(set(name.split("/")) <= tags for name in names):
            shown = names if len(names) > 1 else [*names, ...]
            typed = repr(shown).replace("Ellipsis", "...")
            return (
                f"To choose conditions by their event names, pass conditions={typed}."
            )
        if self.metadata is None:
            return None
        if all(find_column(self.metadata, name) is not None for name in names):
            return f"Name one metadata column at a time, such as y={names[0]!r}."
        for key, column in self.metadata.items():
            if set(names) <= set(map(as_name, column)):
                return f"To choose among labels, pass y={key!r}, conditions={names}."
        return None

    def complete(self, what: str, values: Array, rows: Array) -> Array:
        """Select ``rows`` of ``values``, none of which may be missing."""
        missing = [self.index[row] for row in rows if is_missing(values[row])]
        if missing:
            raise ValueError(
                f"{what} is missing (NaN or None) for trial {listing(missing)}. Fill "
                "it in, drop those trials, or choose the others with conditions=."
            )
        return values[rows]

    def classes(
        self, y: Labels, conditions: Conditions
    ) -> tuple[Array, Array, list[str]]:
        """Get the chosen trials, each one's condition number, and the names."""
        if y is not None:
            values = self.values("y", y)
            if conditions is None:
                self.complete("y", values, np.arange(len(values)))
            labels = [None if is_missing(x) else as_name(x) for x in values]
            order = natural_sort({x for x in labels if x is not None})
        elif self.names is None or self.order is None:
            raise ValueError(
                "Arrays and source estimates carry no labels. Pass y, with one label "
                "per trial."
            )
        elif len(set(self.order)) < len(self.order):  # only averages can repeat a name
            repeated = [x for x in set(self.order) if self.order.count(x) > 1]
            raise ValueError(
                "The comments of the averages name the conditions and must be unique, "
                f"but these occur more than once: {listing(sorted(repeated))}. Set "
                "each comment, or pass a name for each average as y."
            )
        else:
            labels = list(self.names)
            order = self.order
        if y is None and find_column(self.metadata, conditions) is not None:
            raise ValueError(
                f"conditions={conditions!r} names a metadata column. To take the "
                f"labels from it, pass y={conditions!r}."
            )
        names, code_of = match_conditions(order, conditions, exact_first=y is not None)
        # -1 marks the trials that no chosen condition covers.
        codes = np.array([-1 if x is None else code_of.get(x, -1) for x in labels])
        rows = np.flatnonzero(codes >= 0)
        return rows, codes[rows], names

    def own_labels(self, y: Labels, names: list[str]) -> Array:
        """Get each condition's label as the user wrote it, or else its name."""
        if y is None:
            return labels_of(names)
        # Reversed, so that the first spelling of a label wins, as in 2 before 2.0.
        written = {as_name(x): as_scalar(x) for x in self.values("y", y)[::-1]}
        labels = as_typed_array(written.get(name, name) for name in names)
        # scikit-learn takes text and whole numbers as classes, and nothing else.
        whole = labels.dtype.kind == "f" and (labels % 1 == 0).all()
        return labels if whole or labels.dtype.kind in "biuU" else labels_of(names)

    def groups(self, groups: Labels, rows: Array) -> tuple[Array, Array]:
        """Give the chosen trials' groups numbers, by first appearance.

        Also gives each loaded trial's group as the user wrote it, for estimators.
        """
        values = self.complete("groups", self.values("groups", groups), rows)
        seen: dict[str, int] = {}
        numbers = np.array([seen.setdefault(as_name(x), len(seen)) for x in values])
        labels = as_typed_array(values[np.unique(numbers, return_index=True)[1]])
        if labels.dtype == object or labels.ndim > 1:  # these cannot be sorted
            labels = np.array(list(seen))
        written = np.zeros(len(self.index), labels.dtype)
        written[rows] = labels[numbers]
        return numbers, written

    def targets(self, y: Labels, conditions: Conditions) -> tuple[Array, Array]:
        """Get the trials, chosen by event name, and their numeric targets."""
        if y is None:
            raise ValueError(
                "Regression needs a number per trial. Pass y, as an array or the name "
                "of a metadata column."
            )
        rows = np.arange(len(self.index))
        if conditions is not None:
            rows = self.classes(None, conditions)[0]
        values = self.complete("y", self.values("y", y), rows)
        try:
            targets = values.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Regression needs numbers in y ({error}). For categories use a "
                "classifier, such as estimator='lda'."
            ) from None
        if not np.isfinite(targets).all() or np.ptp(targets) == 0:
            raise ValueError("y must be finite and vary between trials. Check y.")
        return rows, targets


def labels_of(names: Sequence[str]) -> Array:
    """Make labels of names: whole numbers if all spell one, as unnamed events do."""
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", name) for name in names):
        return np.array([int(name) for name in names])
    return np.array(names)


def match_conditions(
    present: Sequence[str], conditions: Conditions, *, exact_first: bool = False
) -> tuple[list[str], dict[str, int]]:
    """Name the conditions, and map each label that they cover to a condition number.

    Tags match as in ``epochs["left/auditory"]``. With ``exact_first``, a tag that is
    itself a label matches that label alone.
    """
    if conditions is None:
        return list(present), {name: code for code, name in enumerate(present)}
    names = as_names(conditions, "conditions")
    if not names:
        raise ValueError("conditions is empty. Name some, or pass None for all.")
    wanted = conditions.values() if isinstance(conditions, Mapping) else names
    tags_of = {label: set(label.split("/")) for label in present}
    code_of: dict[str, int] = {}
    for code, tags in enumerate(wanted):
        if isinstance(tags, str | bytes) or not isinstance(tags, Iterable):
            tags = [tags]
        for tag in [as_name(tag) for tag in tags] or [""]:
            # A tag matches the labels that have all its parts, in any order.
            parts = set(tag.split("/"))
            if exact_first and tag in tags_of:
                matches = [tag]
            else:
                matches = [label for label in present if parts <= tags_of[label]]
            if not matches:
                raise ValueError(
                    f"No trial matches the condition {tag!r}. The labels are "
                    f"{listing(present)}; use those or their /-separated tags."
                )
            for label in matches:
                if code_of.setdefault(label, code) != code:
                    raise ValueError(
                        f"The conditions {names[code_of[label]]!r} and {names[code]!r} "
                        f"overlap: both match {label!r}. Choose conditions that share "
                        "no trials."
                    )
    return names, code_of
