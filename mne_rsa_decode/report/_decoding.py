"""Sections for scores, decision values and patterns."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from .._engine.circular import as_radians
from .._engine.inputs import is_spectrum, last_axis
from ..results._evoked import make_evoked
from ..results._methods import full_methods
from ..results._record import Record, record_of
from ..results._section import PEAKS, Section, describe_mean, mean_section
from ..results._stack import flatten, is_group
from ..viz._components import draw_pattern_over_time
from ..viz._scores import plot_scores
from ._kinds import for_kind, stacks

_MAX_PATTERNS = 8


@for_kind("scores")
def _scores(result: object) -> Section:
    groups = stacks(result)
    means = {name: group.mean() for name, group in groups.items()}
    if not all(isinstance(mean, mne.Evoked) for mean in means.values()):
        return Section.join({name: mean_section(x) for name, x in groups.items()})
    rows = []
    for name, mean in means.items():
        for channel, curve in zip(mean.ch_names, mean.data, strict=True):
            if np.isfinite(curve).any():
                peak = np.nanargmax(curve)
                rows.append(
                    (f"{name} {channel}".strip(), curve[peak], mean.times[peak])
                )
    table = pd.DataFrame(rows, columns=["Curve", "Maximum", "Time (s)"])
    largest = max(groups.values(), key=len)
    caption = f"{largest.record.label} over time{describe_mean(len(largest), True)}"
    if len({len(group) for group in groups.values()}) > 1:
        sizes = ", ".join(f"{len(group)} in {name}" for name, group in groups.items())
        caption = caption.replace(f"{len(largest)} subjects", f"the subjects ({sizes})")
    methods = dict.fromkeys(full_methods(group.record) for group in groups.values())
    figures = [(plot_scores(result, show=False), caption)]
    return Section("\n\n".join(methods), figures, [(table, PEAKS)])


@for_kind("decision values")
def _decision_values(result: object) -> Section:
    subjects = list(flatten(result).values())
    if not hasattr(subjects[0], "events"):  # already averaged
        return _scores(result)
    curves = list(map(_mean_values, subjects))
    section = _scores(curves if is_group(result) else curves[0])
    figure, caption = section.figures[0]
    what = "Each curve is the mean held-out value of a condition on its own trials."
    if (record_of(subjects[0]) or Record()).period is not None:
        what = "It compares each trial's held-out prediction with its angle."
    elif subjects[0].ch_names == ["prediction"]:
        what = "The curves are the mean held-out predictions for low and high targets."
    return Section(section.methods, [(figure, f"{caption} {what}")])


def _mean_values(trials: mne.BaseEpochs) -> mne.Evoked:
    record = record_of(trials) or Record()
    y_of = dict(zip(record.onsets or [], record.y or [], strict=True))
    if not set(trials.events[:, 0]) <= set(y_of):
        raise ValueError(
            "These decision values were joined from several calls, so the labels of "
            "some are unknown. Add each call's result to the report."
        )
    y = np.array([y_of[onset] for onset in trials.events[:, 0]])
    data = trials.data if is_spectrum(trials) else trials.get_data()
    if record.period is not None:  # angles have no mean, but their errors a cosine
        errors = as_radians(data[:, 0] - y[:, None], record.period)
        curves = {"cosine": np.cos(errors)}
        label = "Mean cosine of the error"
        record = replace(record, label=label, chance=0.0, channel="cosine")
    elif record.label == "Prediction":
        low = y <= np.median(y)
        curves = {"y up to its median": data[low, 0], "y above it": data[~low, 0]}
    else:
        names = record.conditions or []
        curves = {
            name: data[y == names.index(name), row]
            for row, name in enumerate(trials.ch_names)
        }
    curves = {name: x.mean(axis=0) for name, x in curves.items() if len(x)}
    means = np.array(list(curves.values()))
    return make_evoked(means, list(curves), last_axis(trials), record)


@for_kind("patterns")
def _patterns(result: object) -> Section:
    groups = stacks(result)
    section = Section(full_methods(next(iter(groups.values())).record))
    for name, group in list(groups.items())[:_MAX_PATTERNS]:
        mean = group.mean()
        pattern = mean.copy().pick(np.flatnonzero(np.isfinite(mean.data).all(axis=1)))
        pattern.comment = name
        drawn = draw_pattern_over_time(pattern)
        caption = f"The pattern of {name}{describe_mean(len(group), False)}"
        if len(groups) > _MAX_PATTERNS:
            caption += f" The first {_MAX_PATTERNS} of {len(groups)} are shown."
        section.figures += [(figure, caption) for figure in drawn]
    return section
