"""What to type instead, when the data are not what an analysis takes."""

import os
from collections.abc import Mapping

import mne
import numpy as np


def refuse(found: object, expected: str) -> TypeError:
    """Make the error for the data ``found``; a list is judged by its first item."""
    if isinstance(found, list | tuple) and found:
        name = type(found[0]).__name__
        return TypeError(f"{expected}; got a list of {name}. {advise(found)}")
    return TypeError(f"{expected}; got {type(found).__name__}. {advise(found)}")


def advise(found: object) -> str:
    """Say what to type instead of the data ``found``."""
    tf = mne.time_frequency
    if isinstance(found, list | tuple) and found:
        return _for_list(found[0])
    if isinstance(found, str | os.PathLike):
        return f"Read the file first: epochs = mne.read_epochs({os.fspath(found)!r})."
    if isinstance(found, mne.io.BaseRaw):
        return "Cut the recording into trials first: mne.Epochs(raw, events, event_id)."
    if isinstance(found, mne.Evoked | tf.AverageTFR | tf.Spectrum):
        return (
            "One average holds no trials and no conditions to tell apart. Pass the "
            "Epochs that it came from or, for RDMs, a list with an average for each "
            "condition: epochs.average(by_event_type=True)."
        )
    if isinstance(found, tf.EpochsTFR | tf.EpochsSpectrum):
        return "Pass the Epochs that it was computed from."
    if isinstance(found, Mapping):
        return (
            "Pass list(data.values()) for averages, or join the Epochs of the "
            "conditions with mne.concatenate_epochs(list(data.values()))."
        )
    if hasattr(found, "vertices"):
        return (
            "Make one source estimate for each trial: "
            "mne.minimum_norm.apply_inverse_epochs(epochs, inverse, lambda2)."
        )
    if hasattr(found, "affine"):
        return "For fMRI images, use compute_fmri_rdms or fuse_searchlight."
    if hasattr(found, "to_square"):
        return "These are RDMs already. Compare them with models by compare_rdms."
    return _FOR_ARRAYS


def _for_list(first: object) -> str:
    tf = mne.time_frequency
    if isinstance(first, str | os.PathLike):
        return "Read each file with mne.read_epochs, and analyse one subject at a time."
    if isinstance(first, mne.BaseEpochs | tf.EpochsTFR | tf.EpochsSpectrum):
        return (
            "Join the runs or conditions of one subject with mne.concatenate_epochs("
            "list_of_epochs). Analyse subjects one at a time, as in "
            "[decode(epochs) for epochs in subjects], and pass that to group_test."
        )
    if isinstance(first, mne.io.BaseRaw):
        return "Join them with mne.concatenate_raws, and cut trials with mne.Epochs."
    if isinstance(first, list | tuple) and first and hasattr(first[0], "data"):
        return "Analyse one subject at a time, and pass the results to group_test."
    if isinstance(first, np.ndarray | list | tuple | float | int):
        return _FOR_ARRAYS
    return "Pass the Epochs that they came from."


_FOR_ARRAYS = (
    "For an array of shape (n_trials, n_channels, n_times), name its channels and "
    "sampling rate with info=mne.create_info(ch_names, sfreq, 'eeg'), or wrap it in "
    "mne.EpochsArray."
)
