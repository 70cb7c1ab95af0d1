"""The figure that suits each kind of result, with its significant points."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import Array
from .._utils.types import Tested, Times
from ..viz._cortex import find_cortex
from ..viz._matrix import draw_matrix
from ..viz._sensors import has_topography, plot_sensor_scores
from ..viz._sources import can_draw, plot_source_scores
from ..viz._statistics import draw_curves, draw_points, draw_rows, draw_sources
from ..viz._style import finish, plain
from ._layouts import Channels, Layout, Matrix, Pairs, Sources, values_of
from ._record import Record
from ._voxels import Voxels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_CURVES = 12
_MAX_PANELS = 3


def plot_result(
    layout: Layout,
    result: Any,
    record: Record,
    *,
    inference: Tested | None = None,
    band: tuple[Array, Array] | None = None,
    times: Times = None,
    axes: "Axes | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot a result of this layout. ``band`` is drawn around curves."""
    if isinstance(layout, Voxels) or _has_topography(layout):
        if axes is not None:
            raise ValueError("Maps take several panels of their own. Leave axes out.")
        if times is None and inference is not None and layout.times is not None:
            times = _significant_times(layout.times, inference)
        if isinstance(layout, Channels):
            rows = np.flatnonzero(~layout.auxiliary)
            result = result.copy().pick(rows)
            if inference is not None:
                inference = SimpleNamespace(mask=inference.mask[rows], mean=result)
            return plot_sensor_scores(result, times, inference=inference, show=show)
        from ..viz._fusion import plot_fusion

        return plot_fusion(result, times, inference=inference, show=show)
    if isinstance(layout, Sources) and axes is None:
        if find_cortex(result, None) or (times is not None and can_draw(result)):
            if times is None and inference is not None and layout.times is not None:
                times = _significant_times(layout.times, inference)
            return plot_source_scores(result, times, inference=inference, show=show)
    if times is not None:
        raise ValueError("times applies to topographies and images. Leave it out.")
    if isinstance(layout, Matrix):
        return result.plot(inference=inference, axes=axes, show=show)

    data = values_of(result)
    mask = None if inference is None else inference.mask
    strength = data - (record.chance or 0)
    if inference is not None:
        strength = inference.statistic * (inference.mask if inference.mask.any() else 1)
    strength = np.nan_to_num(abs(strength))
    names = layout.fields.get("names")
    freqs = layout.fields.get("freqs")
    options: dict[str, Any] = dict(mask=mask, axes=axes)
    if isinstance(layout, Sources) and layout.times is not None:
        peak = strength.max(axis=1).argmax()
        place = layout.locate((np.array([peak]),))
        name = f"{place['space'][0]}, vertex {place['vertex'][0]}"
        figure = draw_sources(data[peak], layout.times, name, record, **options)
    elif isinstance(layout, Channels) and data.ndim == 3:
        figure = _time_frequency(layout, data, strength, record, **options)
    elif has_band(layout):
        figure = draw_curves(result, inference, band, axes)
    elif isinstance(layout, Channels) and len(data) > 1:
        x: Any = layout.times if freqs is None else freqs
        options["xlabel"] = "Time (s)" if freqs is None else "Frequency (Hz)"
        figure = draw_rows(data, x, names or [], record, ylabel="Channel", **options)
    elif isinstance(layout, Pairs) and layout.times is not None:
        options.update(mask=None if mask is None else mask.T, xlabel=record.axis_name)
        pairs = _point_names(layout, data.shape[1])
        figure = draw_rows(
            data.T, layout.times, pairs, record, ylabel="Pair", **options
        )
    else:
        x = _point_names(layout, data.size) if freqs is None else freqs
        options["mask"] = None if mask is None else mask.ravel()
        options["xlabel"] = "Frequency (Hz)" if freqs is not None else ""
        figure = draw_points(data.ravel(), x, record, **options)
    return finish(figure, show)


def has_band(layout: Layout) -> bool:
    """Tell whether results of this layout are drawn as curves, which can have bands."""
    if not isinstance(layout, Channels) or _has_topography(layout):
        return False
    return layout.fields["freqs"] is None and layout.shape[0] <= _MAX_CURVES


def _significant_times(times: Array, inference: Tested) -> Array | None:
    """Choose up to five times that have significant points, one of them the peak."""
    found = np.flatnonzero(inference.mask.reshape(-1, len(times)).any(axis=0))
    if not len(found):
        return None
    chosen = times[np.unique(found[np.linspace(0, len(found) - 1, 5).astype(int)])]
    peak = inference.clusters["peak_time"][0]
    chosen[abs(chosen - peak).argmin()] = peak
    return chosen


def _has_topography(layout: Layout) -> bool:
    if not isinstance(layout, Channels) or layout.fields["freqs"] is not None:
        return False
    rows = np.flatnonzero(~layout.auxiliary)
    return has_topography(layout.fields["info"], rows)


def _point_names(layout: Layout, n: int) -> list[str]:
    """Name the first ``n`` points."""
    place = layout.locate(np.unravel_index(np.arange(n), layout.shape or (1,)))
    joint = " – " if isinstance(layout, Pairs) else ", "
    return [joint.join(map(str, parts)) for parts in zip(*place.values(), strict=True)]


def _time_frequency(
    layout: Layout,
    data: Array,
    strength: Array,
    record: Record,
    *,
    mask: Array | None,
    axes: "Axes | None",
) -> "Figure":
    """Draw a panel for each of the channels with the strongest effects."""
    import matplotlib.pyplot as plt

    ranked = np.argsort(-strength.max(axis=(1, 2)))
    rows = np.sort(ranked[: _MAX_PANELS if axes is None else 1])
    if axes is not None:
        panels = [axes]
    else:
        size = (1 + 4.4 * len(rows), 3.8)
        figure = plt.figure(figsize=size, layout="constrained")
        panels = list(figure.subplots(1, len(rows), squeeze=False)[0])
    for row, panel in zip(rows, panels, strict=True):
        figure = draw_matrix(
            data[row],
            layout.fields["times"],
            layout.fields["freqs"],
            label=record.label,
            chance=record.chance,
            xlabel="Time (s)",
            ylabel="Frequency (Hz)",
            mask=None if mask is None else mask[row],
            axes=panel,
        )
        if len(data) > 1:
            panel.set_title(plain(layout.fields["names"][row]))
    return figure
