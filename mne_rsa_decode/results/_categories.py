"""Grouping the conditions of RDMs by name, tag or label."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from .._utils.checks import Array, listing
from .._utils.names import as_name, is_missing

if TYPE_CHECKING:
    import pandas as pd


def expand_tags(tags: Iterable[str], conditions: Sequence[str]) -> list[str]:
    """List the conditions that each name, or else each /-separated tag, stands for."""
    parts = {name: set(name.split("/")) for name in conditions}
    found = []
    missing = []
    for tag in tags:
        wanted = set(tag.split("/"))
        matches = [tag] if tag in parts else [x for x in parts if wanted <= parts[x]]
        found += matches
        missing += [] if matches else [tag]
    if missing:
        raise ValueError(
            f"Missing from the RDMs: {listing(missing)}. The conditions are "
            f"{listing(conditions)}; use those or their /-separated tags."
        )
    return found


# A label for each condition, a list of tags, or a dict of either.
Categories: TypeAlias = Mapping[str, object] | Iterable[object]


def sort_into(
    categories: Categories, conditions: Sequence[str]
) -> tuple[Array, list[str]]:
    """Get each condition's category number, -1 for none, and the categories' names."""
    if hasattr(categories, "iloc"):
        column = cast("pd.Series", categories)
        index = column.index
        if column.ndim == 1 and (
            index.name is not None or index.dtype.kind not in "iu"
        ):
            categories = column.to_dict()
    if isinstance(categories, Mapping):
        named = {as_name(key): value for key, value in categories.items()}
        if any(map(_is_list, named.values())) or not named.keys() & set(conditions):
            return _from_members(named, conditions)
        unused = [name for name in named if name not in conditions]
        if unused and (missing := [x for x in conditions if x not in named]):
            raise ValueError(
                f"categories lacks {listing(missing)}, but has {listing(unused)}, "
                "which the RDMs lack. Check the spelling, or label the former None."
            )
        labels = [named.get(name) for name in conditions]
    elif not _is_list(categories) or getattr(categories, "ndim", 1) != 1:
        raise TypeError(
            "categories must be a dict, one label for each condition, or a list of "
            f"tags; got {type(categories).__name__}."
        )
    else:
        labels = list(categories)
        if labels and all(map(_is_list, labels)):
            groups = {str(i + 1): members for i, members in enumerate(labels)}
            return _from_members(groups, conditions)
        if len(labels) != len(conditions):
            if len(set(labels)) < len(labels):
                raise ValueError(
                    f"There are {len(labels)} category labels for {len(conditions)} "
                    "conditions. Give one for each, in the order of rdms.conditions."
                )
            return _from_members({as_name(x): x for x in labels}, conditions)
    code_of: dict[str, int] = {}
    codes = [
        -1 if is_missing(x) else code_of.setdefault(as_name(x), len(code_of))
        for x in labels
    ]
    return np.array(codes), list(code_of)


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _from_members(
    members: Mapping[str, Any], conditions: Sequence[str]
) -> tuple[Array, list[str]]:
    names = list(members)
    code_of = dict[str, int]()
    for code, tags in enumerate(members.values()):
        tags = map(as_name, tags if _is_list(tags) else [tags])
        for name in expand_tags(tags, conditions):
            if code_of.setdefault(name, code) != code:
                raise ValueError(
                    f"The categories {names[code_of[name]]!r} and {names[code]!r} "
                    f"overlap: both hold {name!r}. Put each condition in one at most."
                )
    return np.array([code_of.get(name, -1) for name in conditions]), names
