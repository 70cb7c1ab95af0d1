"""Evoked objects and spectra that hold results."""

from collections.abc import Sequence
from copy import deepcopy
from typing import TypeVar

import mne
import numpy as np

from .._utils.checks import Array
from ._record import Record, attach

_Timed = TypeVar("_Timed", mne.Evoked, mne.BaseEpochs)
# What is as true of values derived from a recording as of the recording.
_FACTS = ("highpass", "lowpass", "line_freq", "meas_date", "subject_info")


def time_rate(times: Array) -> float:
    """Get the sampling rate of evenly spaced times, in Hz."""
    if len(times) == 1:
        return 1000.0
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not np.allclose(np.diff(times), step, rtol=1e-2):
        raise ValueError(
            "The times are not evenly spaced, so they do not fit an mne.Evoked. Crop "
            "or interpolate them to an even grid."
        )
    return float(f"{1 / step:.10g}")


def make_evoked(
    data: Array,
    channels: Sequence[str] | mne.Info,
    times: Array,
    record: Record,
    *,
    sfreq: float | None = None,
    comment: str | None = None,
    nave: int = 1,
    source: object = None,
) -> mne.Evoked:
    """Wrap (n_channels, n_times) values in an Evoked with exactly these times.

    ``channels`` names ``misc`` channels, or is the Info of sensors to show them on.
    ``source`` is the data that the values came from. If the record says that ``times``
    are frequencies, this gives a Spectrum.
    """
    if record.spectral:
        info = derived_info(channels, None, source)
        spectrum = mne.time_frequency.SpectrumArray(
            data, as_data_channels(info), np.array(times)
        )
        spectrum.info = info
        return attach(spectrum, record)
    info = derived_info(channels, sfreq or time_rate(times), source)
    evoked = mne.EvokedArray(data, info, times[0], comment or record.label, nave)
    return attach(start_at(evoked, times[0]), record)


def derived_info(
    channels: Sequence[str] | mne.Info, sfreq: float | None, source: object = None
) -> mne.Info:
    """Describe derived values, with the filters, date and subject of their source.

    It has no projectors, which describe fields and would be applied to the values.
    Without ``sfreq``, the source's rate is kept.
    """
    origin = getattr(source, "info", channels)
    if sfreq is None:
        sfreq = origin["sfreq"] if isinstance(origin, mne.Info) else 1000.0
    if isinstance(channels, mne.Info):
        info = sensor_info(channels, sfreq)
    else:
        info = mne.create_info(list(channels), sfreq, "misc")
    if not isinstance(origin, mne.Info):
        return info
    facts = {key: deepcopy(origin[key]) for key in _FACTS if origin[key] is not None}
    # Windows that are a step apart hold nothing above their own Nyquist frequency.
    facts["lowpass"] = min(facts.get("lowpass", np.inf), sfreq / 2)
    facts["highpass"] = min(facts.get("highpass", 0.0), facts["lowpass"])
    return mne.Info(info, **facts)


def sensor_info(info: mne.Info, sfreq: float) -> mne.Info:
    """Copy the sensors and their positions, and nothing else about the recording."""
    new = mne.create_info(info["ch_names"], sfreq, info.get_channel_types())
    for target, source in zip(new["chs"], info["chs"], strict=True):
        target["loc"][:] = source["loc"]
        target.update(coil_type=source["coil_type"], coord_frame=source["coord_frame"])
    new["dev_head_t"] = info["dev_head_t"]
    if info["dig"] is not None:
        new = mne.Info(new, dig=list(info["dig"])).copy()
    return new


def as_data_channels(info: mne.Info) -> mne.Info:
    """Stand in, as a spectrum can hold misc channels but not be built of them."""
    return mne.create_info(info["ch_names"], info["sfreq"], "eeg")


def start_at(inst: _Timed, tmin: float) -> _Timed:
    """Undo MNE's rounding of the first time of a new object to a whole sample."""
    if abs(inst.times[0] - tmin) > 1e-9:
        inst.shift_time(tmin, relative=False)
    return inst
