"""What a result contributes to a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any, TypeAlias

from ..results._record import record_of


@dataclass
class Section:
    """Figures, tables and a methods paragraph. All text is plain, never HTML."""

    methods: str
    figures: list[tuple[Any, str]] = field(default_factory=list)  # with captions
    tables: list[tuple[Any, str]] = field(default_factory=list)  # data frames, likewise


_Maker: TypeAlias = Callable[[Any], Section]
_BY_KIND: dict[str, _Maker] = {}


def for_kind(*kinds: str) -> Callable[[_Maker], _Maker]:
    """Register the section of MNE objects or images by their ``Record.kind``.

    The maker also gets lists whose first item is of that kind.
    """

    def register(maker: _Maker) -> _Maker:
        _BY_KIND.update(dict.fromkeys(kinds, maker))
        return maker

    return register


@singledispatch
def make_section(result: Any) -> Section:
    """Make a result's section; the package's own classes register themselves here."""
    several = isinstance(result, Sequence) and len(result) > 0
    first = result[0] if several else result
    if isinstance(result, dict) and result:
        first = next(iter(result.values()))
    record = record_of(first)
    if record is None or record.kind not in _BY_KIND:
        raise TypeError(
            f"Cannot add this {type(first).__name__} to a report: it is not from "
            "mne-rsa-decode. Use the methods of mne.Report for other objects."
        )
    return _BY_KIND[record.kind](result)


def methods_of(result: Any) -> str:
    """Get the methods paragraph that a result carries."""
    record = record_of(result)
    return "" if record is None else record.methods
