"""Sections for ReDisCA and MUSIC scans."""

from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import Array
from ..redisca._components import component_names
from ..redisca._redisca import ReDisCA
from ..redisca._sliding import SlidingReDisCA
from ..results._methods import get_methods as methods_of
from ..results._record import Record, record_of
from ..results._section import Section
from ..viz._components import draw_patterns
from ..viz._music import plot_music_scan
from ..viz._sources import source_positions
from ._kinds import for_kind

_MAX_FIGURES = 6
_ALPHA = 0.05


@for_kind("redisca")
def _redisca(result: ReDisCA) -> Section:
    methods, p_values = methods_of(result), result.p_values_
    names = component_names(range(result.n_components_))
    table = pd.DataFrame(
        {
            "Component": names,
            "Eigenvalue": result.eigenvalues_,
            "r in the fitted data": result.correlations_,
        }
    )
    note = "In the fitted data, even noise correlates with the model."
    shown = np.arange(min(result.n_components_, 3))
    if p_values is None:
        note += " These components have not been tested."
    else:
        table["Corrected p"] = p_values
        shown = np.union1d([0], np.flatnonzero(p_values <= _ALPHA))[:_MAX_FIGURES]
    figures = [(result.plot_eigenvalues(show=False), "The eigenvalues.")]
    for number, figure in zip(
        shown, result.plot_properties(shown, show=False), strict=True
    ):
        caption = "its pattern, its RDM beside the model, and its time courses"
        figures.append((figure, f"{names[number]}: {caption}."))
    tables = [(table.head(10), f"The first {min(len(table), 10)} components. {note}")]
    if result.intervals_ is not None and result.intervals_.mask.any():
        columns = dict(
            peak_channel="Component",
            time_min="From (s)",
            time_max="To (s)",
            p_value="Smallest corrected p",
        )
        found = result.intervals_.clusters[list(columns)].rename(columns=columns)
        tables.append((found, "Intervals in which the conditions differ."))
    return Section(methods, figures, tables)


@for_kind("sliding redisca")
def _sliding(result: SlidingReDisCA) -> Section:
    caption = "Eigenvalues over time, which are positive even for noise"
    best = np.argsort(-result.eigenvalues[0])[
        : np.isfinite(result.eigenvalues[0]).sum()
    ]
    tables = []
    if result.p_values is not None:
        caption += f", and their p-values, outlined at {_ALPHA:g}"
        rows, cols = np.nonzero(result.p_values <= _ALPHA)
        table = {
            "Component": component_names(rows),
            "Time (s)": result.times[cols],
            "Eigenvalue": result.eigenvalues[rows, cols],
            "Corrected p": result.p_values[rows, cols],
        }
        tables = [(pd.DataFrame(table), "The significant windows.")] * bool(len(rows))
    best = np.sort(best[:4])
    titles = [f"{time:.3g} s" for time in result.times[best]]
    patterns = draw_patterns(result.patterns[0][:, best].T, result.info, titles)
    figures = [
        (result.plot(alpha=_ALPHA, show=False), f"{caption}."),
        (patterns, "The first component's pattern where its eigenvalue is largest."),
    ]
    return Section(methods_of(result), figures, tables)


def _one(result: Any) -> tuple[Any, Record]:
    record = record_of(result)
    if record is None:
        raise TypeError("Add these results to the report one at a time.")
    return result, record


@for_kind("redisca patterns")
def _patterns(result: Any) -> Section:
    patterns, record = _one(result)
    columns = np.flatnonzero(np.isfinite(patterns.data).all(axis=0))
    if names := record.titles:
        columns = columns[:_MAX_FIGURES]
        titles = [names[round(time)] for time in patterns.times[columns]]
    else:
        columns = columns[:: -(-len(columns) // _MAX_FIGURES)]
        titles = [f"{time:.3g} s" for time in patterns.times[columns]]
    figure = draw_patterns(patterns.data[:, columns].T, patterns.info, titles)
    caption = f"{len(columns)} of {len(patterns.times)} patterns."
    return Section(record.methods, [(figure, caption)])


def _places(positions: Array) -> dict[str, Array]:
    return {f"{x} (mm)": (1000 * positions[:, i]).round(1) for i, x in enumerate("xyz")}


@for_kind("music")
def _scan(result: Any) -> Section:
    scan, record = _one(result)
    peak = [np.nanargmax(scan.data[:, 0])]
    table = _places(source_positions(scan)[peak]) | {record.label: scan.data[peak, 0]}
    caption = f"{record.label} of each source. The ring marks the peak."
    return Section(
        record.methods,
        [(plot_music_scan(scan, show=False), caption)],
        [(pd.DataFrame(table), "The peak, in head coordinates.")],
    )


@for_kind("music dipoles")
def _dipoles(result: Any) -> Section:
    dipoles, record = _one(result)
    table = _places(dipoles.pos) | {
        "Amplitude (nA m)": 1e9 * dipoles.amplitude,
        record.label: np.sqrt(dipoles.gof / 100),
    }
    caption = "The dipoles in the order found, in head coordinates."
    return Section(record.methods, tables=[(pd.DataFrame(table), caption)])
