"""Finding the report section of a result, or of a list of subjects' results."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from ..results._base import Result
from ..results._record import stored_record
from ..results._section import Section
from ..results._stack import Stack, flatten, is_group, part_name, stack

_Maker: TypeAlias = Callable[[object], Section]
_BY_KIND: dict[str, _Maker] = {}


def for_kind(*kinds: str) -> Callable[[_Maker], _Maker]:
    """Register the section of MNE objects or images by their ``Record.kind``.

    The maker also gets lists and dicts of them. The package's own classes need none.
    """

    def register(maker: _Maker) -> _Maker:
        _BY_KIND.update(dict.fromkeys(kinds, maker))
        return maker

    return register


def make_section(result: object) -> Section:
    """Make the section of one result, or of several."""
    if isinstance(result, Result):
        return result._section()
    first = next(iter(flatten(result).values()), None)
    if isinstance(first, Result):
        if isinstance(result, Mapping) and any(map(is_group, result.values())):
            return Section.join({str(k): make_section(x) for k, x in result.items()})
        subjects = flatten(result)
        for name, other in subjects.items():
            if not isinstance(other, Result) or other._kind() != first._kind():
                raise TypeError(
                    f"{name} is {type(other).__name__}, but the first result is "
                    f"{first._kind()}. Add results of different kinds one by one."
                )
        return first._group_section(subjects)
    record = stored_record(first)
    if record is None:
        raise TypeError(
            f"Cannot add this {type(first).__name__} to a report: it is not from "
            "mne-rsa-decode. Use the methods of mne.Report for other objects."
        )
    # The group mean of one of the package's classes is plain curves or maps.
    return _BY_KIND.get(record.kind, _BY_KIND["scores"])(result)


def stacks(results: object) -> dict[str, Stack]:
    """Stack the subjects of each entry of a dict, and of each condition or model."""
    members: dict[str, dict[str, object]] = {}
    for entry, group in (
        results if isinstance(results, Mapping) else {"": results}
    ).items():
        for name, result in flatten(group).items():
            title = ", ".join(filter(None, [str(entry), part_name(result)]))
            members.setdefault(title, {})[name] = result
    return {title: stack(subjects) for title, subjects in members.items()}
