"""The figures of a fitted ReDisCA."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import squareform

from .._kernels.redisca import correlate
from .._utils.checks import Array
from ..viz._components import channel_types, draw_courses, draw_pattern
from ..viz._rdms import draw_rdms
from ..viz._style import get_axes
from ._components import component_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._redisca import ReDisCA


def draw_sources(fit: "ReDisCA", chosen: Array) -> "Figure":
    """Draw the time courses of some components, one above the other."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        len(chosen),
        figsize=(7.5, 0.8 + 1.9 * len(chosen)),
        sharex=True,
        squeeze=False,
        layout="constrained",
    )
    for number, ax in zip(chosen, axes[:, 0], strict=True):
        _draw_courses(fit, ax, number, legend=number == chosen[0])
        ax.set_title(_title(fit, number), fontsize="medium")
        ax.label_outer()
    return figure


def draw_eigenvalues(fit: "ReDisCA", axes: "Axes | None") -> "Figure":
    """Draw the eigenvalues, and mark the significant ones."""
    numbers = fit._choose(None)
    figure, axes = get_axes(axes, (5.4, 3.0))
    axes.plot(numbers, fit.eigenvalues_, "o-", color="0.4", markersize=4)
    if fit.p_values_ is not None and (found := fit.p_values_ <= 0.05).any():
        values = fit.eigenvalues_[found]
        axes.plot(numbers[found], values, "o", color="C3", label="p ≤ 0.05")
        axes.legend(frameon=False)
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Component", ylabel="Eigenvalue")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def draw_properties(fit: "ReDisCA", number: int) -> "Figure":
    """Draw one component's pattern, RDM and time courses."""
    import matplotlib.pyplot as plt

    kinds = channel_types(fit.info)
    size = (6.8 + 1.7 * len(kinds), 6.0)
    figure = plt.figure(figsize=size, layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(1.15, 1), squeeze=False)[:, 0]
    left, right = top.subfigures(1, 2, width_ratios=(len(kinds), 2.7))
    maps = left.subplots(1, len(kinds), squeeze=False)[0]
    own, model = right.subplots(1, 2)
    for ax, kind in zip(maps, kinds, strict=True):
        draw_pattern(ax, fit.patterns_[number], fit.info, kind)
    rdm = fit.get_rdms(components=number).data
    r = correlate(rdm, fit._plan.problem.model)[0]
    draw_rdms(
        [squareform(rdm[0]), squareform(fit.model_.data[0])],
        fit.model_.conditions,
        [f"Fitted RDM (r = {r:.2f})", "Model"],
        groups=None,
        label="Dissimilarity",
        shared=False,
        vlim=(None, None),
        cmap=None,
        colorbar=False,
        axes=[own, model],
    )
    model.tick_params(labelleft=False)
    for ax in (own, model):
        bar = right.colorbar(ax.images[0], cax=ax.inset_axes((1.04, 0, 0.05, 1)))
        bar.ax.tick_params(labelsize="small")
    _draw_courses(fit, bottom.subplots(), number)
    figure.suptitle(_title(fit, number))
    return figure


def _title(fit: "ReDisCA", number: int) -> str:
    test = "" if fit.p_values_ is None else f", p = {fit.p_values_[number]:.3g}"
    name = component_names([number])[0]
    return f"{name}: eigenvalue {fit.eigenvalues_[number]:.2f}{test}"


def _draw_courses(fit: "ReDisCA", ax: "Axes", number: int, legend: bool = True) -> None:
    known = fit._training
    significant = {}
    if (tested := fit.intervals_) is not None:
        for name, mask in zip(tested.mean.ch_names, tested.mask, strict=True):
            component, _, contrast = name.partition(": ")
            if component == component_names([number])[0]:
                significant[contrast or "Conditions differ"] = tested.mean.times, mask
    first, last = known.times[known.span][np.r_[0, -1]]
    courses = fit.filters_[number] @ known.means
    draw_courses(
        ax,
        known.times,
        courses,
        known.conditions,
        (first, last),
        significant,
        legend,
    )
