"""Labels, groups and the choice of conditions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._utils.checks import Array, listing
from .._utils.names import as_name, as_names, is_missing, natural_sort

Labels: TypeAlias = str | Sequence[Any] | Array | None
Conditions: TypeAlias = Sequence[Any] | Mapping[Any, Any] | None


@dataclass(frozen=True)
class Annotated:
    """What is known about the trials that were loaded, apart from their data."""

    index: Array  # (n_loaded,), positions among the trials that were passed
    n_passed: int
    names: list[str] | None = None  # of each trial's event
    order: list[str] | None = None  # of the event names
    metadata: Any = None

    def values(self, what: str, values: Any) -> Array:
        """Get one value per loaded trial from a metadata column or a sequence."""
        if isinstance(values, str):
            columns = [] if self.metadata is None else list(self.metadata.columns)
            if values not in columns:
                found = f"has only {listing(columns, 30)}" if columns else "is absent"
                raise ValueError(
                    f"{what}={values!r} names a metadata column, but the metadata "
                    f"{found}. Name one that exists, or give one value per trial."
                )
            values = self.metadata[values]
        array = np.asarray(values, dtype=object)
        if array.ndim == 2 and array.shape[1] == 1:
            array = array[:, 0]
        if array.shape == (len(self.index),):
            return array
        if array.shape == (self.n_passed,):
            return array[self.index]
        raise ValueError(
            f"{what} has shape {array.shape}, but there are {self.n_passed} trials. "
            "Give one value per trial, or the name of a metadata column."
        )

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
                "Source estimates carry no labels. Pass y, with one label per trial."
            )
        else:
            labels, order = list(self.names), self.order
        names, code_of = match_conditions(order, conditions, exact_first=y is not None)
        codes = np.array([-1 if x is None else code_of.get(x, -1) for x in labels])
        rows = np.flatnonzero(codes >= 0)
        return rows, codes[rows], names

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
        single = isinstance(tags, str) or not isinstance(tags, Iterable)
        tags = [as_name(tag) for tag in ([tags] if single else tags)]
        for tag in tags or [""]:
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
