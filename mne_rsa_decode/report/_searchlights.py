"""Sections for searchlights on sensors, sources and voxels."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._engine.inputs import last_axis
from .._utils.checks import Array
from .._utils.images import Grid, image_times, voxel_data
from .._utils.types import SourceEstimate
from ..results._methods import full_methods
from ..results._record import Record
from ..results._section import Section
from ..viz._fusion import as_curves, plot_fusion
from ..viz._maps import find_peak
from ..viz._scores import plot_scores
from ..viz._sensors import has_positions, plot_sensor_scores
from ..viz._sources import can_draw, plot_source_scores
from ._kinds import for_kind, stacks

if TYPE_CHECKING:
    from nibabel.spatialimages import SpatialImage


_Map: TypeAlias = "mne.Evoked | SourceEstimate | SpatialImage"
_PEAKS = "The peak of a noisy map overestimates the effect; it is not a test."


def _maps(result: object) -> Iterator[tuple[str, "_Map", Record]]:
    """Name each map; those of one model, in a list, are subjects and are averaged."""
    for name, group in stacks(result).items():
        count = f"mean of {len(group)} subjects" if len(group) > 1 else ""
        yield ", ".join(filter(None, [name, count])), group.mean(), group.record


def _caption(name: str, record: Record, what: str) -> str:
    return f"{record.label}{f' ({name})' if name else ''} {what}."


def _add(
    section: Section,
    name: str,
    record: Record,
    values: Array,
    times: Array | None,
) -> None:
    """Add the methods, and the course of ``values`` (n_places, n_times)."""
    if full_methods(record) not in section.methods:
        section.methods = f"{section.methods}\n\n{full_methods(record)}".strip()
    if times is not None and len(times) > 1:
        values = values[np.isfinite(values).all(axis=1)]
        curves = np.array([values.max(axis=0), values.mean(axis=0)])
        names = ["Maximum", "Mean"]
        figure = plot_scores(as_curves(curves, names, times, record), show=False)
        what = "over all searchlights; their maximum exceeds chance even in pure noise"
        section.figures.append((figure, _caption(name, record, what)))


def _with_peaks(section: Section, rows: list[dict[str, object]]) -> Section:
    table = pd.DataFrame(rows)
    section.tables.append((table if any(table["Map"]) else table.iloc[:, 1:], _PEAKS))
    return section


@for_kind("sensor scores")
def _sensors(result: object) -> Section:
    section = Section("")
    rows = []
    for name, scores, record in _maps(result):
        if has_positions(scores.info):
            caption = _caption(name, record, "around each sensor")
            section.figures.append((plot_sensor_scores(scores, show=False), caption))
        _add(section, name, record, scores.data, last_axis(scores))
        row, column = find_peak(scores.data, record.chance)
        rows.append(
            {
                "Map": name,
                "Peak": scores.data[row, column],
                record.axis_name: last_axis(scores)[column],
                "Sensor": scores.ch_names[row],
            }
        )
    return _with_peaks(section, rows)


@for_kind("source scores")
def _sources(result: object) -> Section:
    section = Section("")
    rows = []
    for name, stc, record in _maps(result):
        positions = np.array(record.positions or [])
        models = record.models
        parts = {m: [i] for i, m in enumerate(models)} if models else {"": slice(None)}
        for model, columns in parts.items():
            data = stc.data[:, columns]
            title = f"{name} {model}".strip()
            row, column = find_peak(data, record.chance)
            rows.append({"Map": title, "Peak": data[row, column]})
            if not models:
                rows[-1]["Time (s)"] = stc.times[column]
            rows[-1]["Vertex"] = np.concatenate(stc.vertices)[row]
            if len(positions) == len(data):  # unless sources were added or removed
                rows[-1]["Position (mm)"] = _point(1000 * positions[row])
            if not can_draw(stc):
                continue
            shown = models.index(model) if models else stc.times[column]
            figure = plot_source_scores(stc, shown, show=False)
            when = "" if models else f" at the peak, {stc.times[column]:.3g} s"
            caption = _caption(title, record, f"around each source{when}")
            section.figures.append((figure, caption))
        _add(section, name, record, stc.data, None if models else stc.times)
    return _with_peaks(section, rows)


@for_kind("fusion")
def _fusion(result: object) -> Section:
    section = Section("")
    rows = []
    for name, img, record in _maps(result):
        data = voxel_data(img, "the map")
        models = record.models
        times = None if models or img.ndim == 3 else image_times(img)
        caption = _caption(name, record, "in slices through each column's peak")
        section.figures.append((plot_fusion(img, show=False), caption))
        _add(section, name, record, data[np.isfinite(data[..., 0])], times)
        parts = {"": data}
        if models and len(models) == data.shape[3]:
            parts = {model: data[..., [i]] for i, model in enumerate(models)}
        for model, part in parts.items():
            peak = find_peak(part, record.chance)
            rows.append({"Map": f"{name} {model}".strip(), "Peak": part[peak]})
            if times is not None:
                rows[-1]["Time (s)"] = times[peak[3]]
            rows[-1]["Position (mm)"] = _point(Grid.of(img).affine[:3] @ [*peak[:3], 1])
    return _with_peaks(section, rows)


def _point(position: Array) -> str:
    return ", ".join(str(round(x)) for x in position)
