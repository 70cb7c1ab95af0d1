"""Sections for decoding results."""

from collections import Counter
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..results._evoked import make_evoked
from ..results._generalization import Generalization
from ..results._record import Record, record_of
from ..viz._matrix import draw_matrix
from ..viz._scores import plot_scores
from ..viz._style import plain
from ._section import Section, for_kind, make_section, methods_of


def _members(result: Any) -> list[Any]:
    return list(result) if isinstance(result, list | tuple) else [result]


@for_kind("scores")
def _scores(result: Any) -> Section:
    named = result if isinstance(result, dict) else {"": result}
    first = _members(next(iter(named.values())))[0]
    record = record_of(first) or Record()
    if isinstance(first, mne.time_frequency.AverageTFR):
        parts = {str(k): _time_frequency(_members(x)) for k, x in named.items()}
        figures = [
            (figure, f"{key}{': ' if key else ''}{caption}")
            for key, part in parts.items()
            for figure, caption in part.figures
        ]
        return Section(" ".join(part.methods for part in parts.values()), figures)
    figure = plot_scores(result, show=False)
    rows, methods, n_subjects = [], [], 1
    for key, subjects in named.items():
        subjects = _members(subjects)
        n_subjects = max(n_subjects, len(subjects))
        methods.append(f"{key}{': ' if key else ''}{methods_of(subjects[0])}")
        for name in subjects[0].ch_names:
            curve = np.mean([x.data[x.ch_names.index(name)] for x in subjects], axis=0)
            if np.isfinite(curve).any():
                peak = np.nanargmax(curve)
                rows.append(
                    (f"{key} {name}".strip(), curve[peak], subjects[0].times[peak])
                )
    caption = f"{record.label} over time."
    if n_subjects > 1:
        caption += f" Mean and standard error of {n_subjects} subjects."
        methods.append("The counts given are those of the first subject.")
    table = pd.DataFrame(rows, columns=["Curve", "Maximum", "Time (s)"])
    note = "The maximum of a noisy curve overestimates the effect; it is not a test."
    return Section(" ".join(methods), [(figure, caption)], [(table, note)])


def _time_frequency(subjects: list[Any]) -> Section:
    record = record_of(subjects[0]) or Record()
    mean = mne.grand_average(subjects) if len(subjects) > 1 else subjects[0]
    figure = draw_matrix(
        mean.data[0],
        mean.times,
        mean.freqs,
        label=record.label,
        chance=record.chance,
        xlabel="Time (s)",
        ylabel="Frequency (Hz)",
    )
    caption = f"{record.label} at each time and frequency."
    return Section(record.methods, [(figure, caption)])


@make_section.register
def _generalization(result: Generalization) -> Section:
    caption = "Each row is one model, trained at that time and tested at all times."
    if result._record.xlabel:  # of RDMs, where nothing is trained
        caption = "The similarity of the RDMs at each pair of times."
    return Section(methods_of(result), [(result.plot(show=False), caption)])


@for_kind("decision values")
def _decision_values(result: Any) -> Section:
    record = record_of(result) or Record()
    if not isinstance(result, mne.BaseEpochs):  # already averaged
        return _scores(result)
    y_of = dict(zip(record.onsets or [], record.y or [], strict=True))
    if not set(result.events[:, 0]) <= set(y_of):
        raise ValueError(
            "These decision values were joined from several calls, so the labels of "
            "some are unknown. Add each call's result to the report."
        )
    y, data = np.array([y_of[x] for x in result.events[:, 0]]), result.get_data()
    if record.label == "Prediction":
        halves = {
            "y up to its median": y <= np.median(y),
            "y above it": y > np.median(y),
        }
        curves = {name: data[rows, 0] for name, rows in halves.items()}
        caption = "The mean held-out prediction for low and high targets."
    else:
        names = record.conditions or []
        curves = {
            name: data[y == names.index(name), row]
            for row, name in enumerate(result.ch_names)
        }
        caption = (
            "The mean held-out decision value of each condition on its own trials."
        )
    curves = {name: x.mean(axis=0) for name, x in curves.items() if len(x)}
    means = make_evoked(
        np.array(list(curves.values())),
        list(curves),
        result.times,
        record,
    )
    return Section(record.methods, [(plot_scores(means, show=False), caption)])


def _has_topomaps(evoked: Any) -> bool:
    types = Counter(evoked.get_channel_types())
    places = np.array([channel["loc"][:3] for channel in evoked.info["chs"]])
    placed = bool(np.isfinite(places).all() and places.any(axis=1).all())
    return placed and set(types) <= {"eeg", "mag", "grad"} and min(types.values()) > 7


@for_kind("patterns")
def _patterns(result: Any) -> Section:
    patterns, figures = _members(result), []
    for pattern in patterns[:8]:
        if _has_topomaps(pattern):
            drawn = _members(
                pattern.plot_joint(title=plain(pattern.comment), show=False)
            )
        else:
            drawn = [pattern.plot("all", show=False, spatial_colors=False)]
        figures += [(figure, f"The pattern of {pattern.comment}.") for figure in drawn]
    more = f" The first 8 of {len(patterns)} are shown." if len(patterns) > 8 else ""
    return Section(methods_of(patterns[0]) + more, figures)
