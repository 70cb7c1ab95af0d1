"""Epochs of derived values that keep the events and metadata of their trials."""

from typing import Any

import mne
import numpy as np

from .._engine.trials import Trials
from .._utils.checks import Array
from ._evoked import start_at


def make_epochs(data: Array, info: Any, tmin: float, trials: Trials) -> mne.EpochsArray:
    """Wrap (n_trials, n_channels, n_times), with one row for each of ``trials``."""
    inst, rows = trials.inst, trials.rows
    options: dict[str, Any] = {}
    if trials.kind == "source":
        events = np.c_[trials.index, 0 * rows, trials.codes + 1]
        event_id = {name: code + 1 for code, name in enumerate(trials.conditions)}
    else:
        events = inst.events[rows]
        event_id = {k: v for k, v in inst.event_id.items() if v in events[:, 2]}
        log = list(inst.drop_log)
        for number in np.setdiff1d(inst.selection, trials.selection):
            log[number] = ("IGNORED",)
        options = dict(selection=trials.selection, drop_log=tuple(log))
        if inst.metadata is not None:
            options["metadata"] = inst.metadata.iloc[rows].copy()
    epochs = mne.EpochsArray(
        np.ascontiguousarray(data), info, events, tmin, event_id, proj=False, **options
    )
    return start_at(epochs, tmin)
