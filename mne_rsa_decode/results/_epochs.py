"""Epochs of derived values that keep the events and metadata of their trials."""

import mne
import numpy as np

from .._engine.inputs import event_rate
from .._engine.trials import Trials
from .._utils.checks import Array
from .._utils.types import Epoched
from ._evoked import as_data_channels, start_at


def make_epochs(data: Array, info: mne.Info, times: Array, trials: Trials) -> Epoched:
    """Wrap (n_trials, n_channels, n_times), with one row for each of ``trials``.

    The trials of a spectrum give an EpochsSpectrum, whose frequencies are ``times``.
    """
    inst = trials.inst
    data = np.ascontiguousarray(data)
    events, event_id = _events(trials)
    metadata = getattr(inst, "metadata", None)
    if metadata is not None:
        metadata = metadata.iloc[trials.rows].copy()
    # Every trial that was ever cut has an entry, which is empty if it is still here.
    drop_log = list(getattr(inst, "drop_log", [()] * trials.n_passed))
    for number in np.setdiff1d(np.arange(len(drop_log)), trials.selection):
        drop_log[number] = drop_log[number] or ("IGNORED",)

    if trials.spectral:
        spectra = mne.time_frequency.EpochsSpectrumArray(
            data, as_data_channels(info), times, events, event_id
        )
        spectra.info = info
        spectra.selection = trials.selection
        spectra.drop_log = tuple(drop_log)
        with mne.use_log_level("warning"):
            spectra.metadata = metadata
        return spectra
    epochs = mne.EpochsArray(
        data,
        info,
        events,
        times[0],
        event_id,
        proj=False,
        metadata=metadata,
        selection=trials.selection,
        drop_log=tuple(drop_log),
        raw_sfreq=event_rate(inst) or trials.sfreq,
        verbose="error",  # what there was to say of these events has been said
    )
    copy_annotations(inst, epochs)
    return start_at(epochs, times[0])


def _events(trials: Trials) -> tuple[Array, dict[str, int]]:
    """Get the trials' own events, or make some of their conditions."""
    events = getattr(trials.inst, "events", None)
    if events is None:
        events = np.c_[trials.index, 0 * trials.index, trials.codes + 1]
        return events, {name: code + 1 for code, name in enumerate(trials.conditions)}
    events = events[trials.rows]
    named = trials.inst.event_id or {str(x): int(x) for x in np.unique(events[:, 2])}
    return events, {name: code for name, code in named.items() if code in events[:, 2]}


def copy_annotations(source: object, derived: mne.BaseEpochs) -> None:
    """Give derived epochs the annotations of their source, if that has any."""
    annotations = getattr(source, "annotations", None)
    if annotations is None:
        return
    annotations = annotations.copy()
    # A blink in one sensor is in every channel that mixes the sensors.
    if not set(derived.ch_names) & set(getattr(source, "ch_names", ())):
        annotations.ch_names = [()] * len(annotations)
    derived.set_annotations(annotations, on_missing="ignore")
