"""Sections for RDMs, regressions and noise ceilings."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from ..results._evoked import make_evoked
from ..results._rdm_plots import MAX_PANELS
from ..results._rdms import RDMs
from ..results._record import Record, record_of
from ..rsa._regress import RDMRegression
from ..rsa._reliability import NoiseCeiling, average_rdms
from ..viz._scores import plot_scores
from ._section import Section, for_kind, make_section, methods_of


@for_kind("rdms")
def _rdms(result: Any) -> Section:
    rdms = result if isinstance(result, RDMs) else average_rdms(result)
    caption = f"{rdms._record.label} between {len(rdms.conditions)} conditions."
    shown = rdms if rdms.times is not None else rdms[:MAX_PANELS]
    if len(shown) < len(rdms):
        caption += f" The first {len(shown)} of {len(rdms)} RDMs are shown."
    figures = [(shown.plot(show=False), caption)]
    if rdms.times is not None and len(rdms) > 1:
        note = "The mean over all pairs of conditions."
        figures.append((plot_scores(rdms.mean(), show=False), note))
    if len(rdms.conditions) > 2 and not any(np.isnan(x).any() for x in shown.data):
        note = "Classical multidimensional scaling"
        note += "." if rdms.times is None else ", at the time when the RDM varies most."
        figures.append((shown.plot_mds(show=False), note))
    return Section(methods_of(rdms), figures)


@make_section.register
def _regression(result: RDMRegression) -> Section:
    caption = (
        "The weight of each model, and the variance that it alone explains. Explained "
        "variance is above 0 in pure noise too."
    )
    table, note = result.to_data_frame(), "The fit of each RDM."
    if result.times is not None:
        table = table.sort_values("unique", ascending=False).drop_duplicates("model")
        note = "Each model at the time of its largest unique variance."
    headings = {"time": "Time (s)", "rdm": "RDM", "r2": "R² of all models"}
    table = table.rename(columns=lambda key: headings.get(key, key.capitalize()))
    figure = result.plot(show=False)
    return Section(methods_of(result), [(figure, caption)], [(table, note)])


@make_section.register
def _ceiling(result: NoiseCeiling) -> Section:
    lower, upper = result
    caption = (
        "The noise ceiling: the mean similarity of each subject's RDM with that of the "
        "others (lower bound) and of all subjects (upper bound)."
    )
    if not isinstance(lower, mne.Evoked):
        bounds = {"Lower bound": np.ravel(lower), "Upper bound": np.ravel(upper)}
        return Section("", tables=[(pd.DataFrame(bounds), caption)])
    both = make_evoked(
        np.concatenate([lower.data, upper.data]),
        ["Lower bound", "Upper bound"],
        lower.times,
        record_of(lower) or Record(),
    )
    figure = plot_scores(both, ceiling=result, show=False)
    return Section(methods_of(lower), [(figure, caption)])
