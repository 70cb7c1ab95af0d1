"""Sections for ReDisCA's patterns and for MUSIC scans."""

from collections.abc import Callable
from typing import TypeVar

import mne
import numpy as np
import pandas as pd

from .._utils.checks import Array
from .._utils.types import SourceEstimate
from ..results._methods import full_methods
from ..results._record import Record, record_of
from ..results._section import Section
from ..results._stack import flatten
from ..viz._components import draw_patterns
from ..viz._music import plot_music_scan
from ..viz._sources import source_positions
from ._kinds import for_kind

_MAX_FIGURES = 6
_T = TypeVar("_T")


def _for_each(kind: str) -> Callable[[Callable[[_T, Record], Section]], object]:
    """Register a section that shows several subjects one after another.

    Their components differ in sign, order and place, so a mean would mislead.
    """

    def register(make: Callable[[_T, Record], Section]) -> object:
        def join(results: object) -> Section:
            parts = {}
            for name, result in flatten(results).items():
                record = record_of(result)
                if record is None or record.kind != kind:
                    raise TypeError(
                        f"{name} is of another kind than the first result. Add results "
                        "of different kinds one by one."
                    )
                parts[name if result is not results else ""] = make(result, record)
            return Section.join(parts)

        return for_kind(kind)(join)

    return register


@_for_each("redisca patterns")
def _patterns(patterns: mne.Evoked, record: Record) -> Section:
    columns = np.flatnonzero(np.isfinite(patterns.data).all(axis=0))
    if names := record.titles:
        columns = columns[:_MAX_FIGURES]
        titles = [names[round(time)] for time in patterns.times[columns]]
    else:
        columns = columns[:: -(-len(columns) // _MAX_FIGURES)]
        titles = [f"{time:.3g} s" for time in patterns.times[columns]]
    figure = draw_patterns(patterns.data[:, columns].T, patterns.info, titles)
    caption = f"{len(columns)} of {len(patterns.times)} patterns."
    return Section(full_methods(record), [(figure, caption)])


def _places(positions: Array) -> dict[str, Array]:
    return {f"{x} (mm)": (1000 * positions[:, i]).round(1) for i, x in enumerate("xyz")}


@_for_each("music")
def _scan(scan: SourceEstimate, record: Record) -> Section:
    peak = [np.nanargmax(scan.data[:, 0])]
    table = _places(source_positions(scan)[peak]) | {record.label: scan.data[peak, 0]}
    caption = f"{record.label} of each source. The ring marks the peak."
    return Section(
        full_methods(record),
        [(plot_music_scan(scan, show=False), caption)],
        [(pd.DataFrame(table), "The peak, in head coordinates.")],
    )


@_for_each("music dipoles")
def _dipoles(dipoles: mne.Dipole, record: Record) -> Section:
    table = _places(dipoles.pos) | {
        "Amplitude (nA m)": 1e9 * dipoles.amplitude,
        record.label: np.sqrt(dipoles.gof / 100),
    }
    caption = "The dipoles in the order found, in head coordinates."
    return Section(full_methods(record), tables=[(pd.DataFrame(table), caption)])
