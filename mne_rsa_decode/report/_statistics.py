"""Sections for statistical results."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..results._layout_plots import plot_result
from ..results._layouts import layout_of
from ..results._record import Record, record_of
from ..stats._bootstrap import PeakLatency
from ..stats._inference import Inference
from ..stats._prevalence import Prevalence
from ._section import Section, for_kind, make_section

_MAX_OTHERS = 3  # clusters listed although they are not significant
_UNITS = {"time": " (s)", "freq": " (Hz)"}


@make_section.register
def _inference(result: Inference) -> Section:
    n_tested = np.isfinite(result.p_values).sum()
    who = f"The mean of {result.n_subjects} subjects"
    caption = (
        f"{who if result.n_subjects > 1 else 'The result of one subject'}. "
        f"{result.mask.sum()} of {n_tested} points are significant at p ≤ "
        f"{result.alpha:g}; the smallest p is {np.nanmin(result.p_values):.3g}."
    )
    if result.min_p > result.alpha:
        caption += f" This test cannot give a p below {result.min_p:.3g}."
    if result.n_subjects > 1:
        caption += " A group effect does not show that most people have it."
    table = result.clusters
    table = table.head(table["significant"].sum() + _MAX_OTHERS)
    note = "Connected regions of significant points, each with its smallest p-value."
    if result.correction == "cluster":
        note = (
            "The significant clusters, and the next largest. A p-value holds for a "
            "cluster as a whole: its edges are not onsets, offsets or borders."
        )
    tables = [(table.rename(columns=_heading), note)] if len(table) else []
    return Section(result.methods, [(result.plot(show=False), caption)], tables)


def _heading(column: str) -> str:
    if column == "p_value":
        return "p"
    words = column.replace("_mm", " (mm)").split("_")
    return " ".join(words).capitalize() + "".join(_UNITS.get(x, "") for x in words)


@make_section.register
def _peak(result: PeakLatency) -> Section:
    row = {
        "Latency (s)" if result.p_value is None else "Difference (s)": result.latency,
        "Lower (s)": result.ci[0],
        "Upper (s)": result.ci[1],
    }
    if result.p_value is not None:
        first, second = result.peaks
        row |= {"p": result.p_value, "First peak (s)": first, "Second peak (s)": second}
    return Section(
        result.methods,
        [(result.plot(show=False), "The latency in each resample of the subjects.")],
        [(pd.DataFrame([row]), f"With its {100 * result.confidence:g}% interval.")],
    )


@make_section.register
def _prevalence(result: Prevalence) -> Section:
    caption = (
        "The most probable share of the population in whom the test would find the "
        f"effect. A band is the {100 * result.probability:g}% highest-density interval."
    )
    tables = []
    if result.overall is not None:
        table = pd.DataFrame([result.overall], columns=["Prevalence", "Lower", "Upper"])
        tables.append((table, "The prevalence of an effect at any point."))
    return Section(result.methods, [(result.plot(show=False), caption)], tables)


@for_kind("bayes factors")
def _bayes_factors(result: Any) -> Section:
    layout, record = layout_of(result), record_of(result) or Record()
    values = layout.read(result)
    if not record.log10:
        values = np.log10(np.clip(values, 1e-300, 1e300))
    record = replace(record, label="log₁₀ Bayes factor")
    shown = layout.wrap(values, record)
    figure = plot_result(layout, shown, record, show=False)
    caption = "Values above 0 favour an effect, and values below 0 its absence."
    if figure.axes[0].get_ylabel() == record.label:
        third = np.log10(3)
        figure.axes[0].axhspan(-third, third, color="0.9", zorder=-1)
        caption += " In the grey band neither is favoured by a factor of 3."
    edges = np.r_[-np.inf, np.log10([1 / 10, 1 / 3, 3, 10]), np.inf]
    table = pd.DataFrame(
        {
            "Bayes factor": [
                "below 1/10",
                "1/10 to 1/3",
                "1/3 to 3",
                "3 to 10",
                "above 10",
            ],
            "Points": np.histogram(values[~np.isnan(values)], edges)[0],
        }
    )
    note = "The factors are not corrected for the number of points."
    return Section(record.methods, [(figure, caption)], [(table, note)])
