"""Evoked objects that hold results."""

from collections.abc import Sequence
from typing import Any, TypeVar

import mne
import numpy as np

from .._utils.checks import Array
from ._record import Record, attach

_T = TypeVar("_T")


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
    channels: Sequence[str] | Any,
    times: Array,
    record: Record,
    *,
    sfreq: float | None = None,
    comment: str | None = None,
    nave: int = 1,
) -> mne.Evoked:
    """Wrap (n_channels, n_times) values in an Evoked with exactly these times.

    ``channels`` names ``misc`` channels, or is the Info of sensors to show them on.
    """
    sfreq = sfreq or time_rate(times)
    if isinstance(channels, mne.Info):
        info = sensor_info(channels, sfreq)
    else:
        info = mne.create_info(list(channels), sfreq, "misc")
    evoked = mne.EvokedArray(data, info, times[0], comment or record.label, nave)
    return attach(start_at(evoked, times[0]), record)


def sensor_info(info: Any, sfreq: float) -> Any:
    """Copy the sensors and their positions, but no projectors or filter settings."""
    new = mne.create_info(info["ch_names"], sfreq, info.get_channel_types())
    for target, source in zip(new["chs"], info["chs"], strict=True):
        target["loc"][:] = source["loc"]
        target.update(coil_type=source["coil_type"], coord_frame=source["coord_frame"])
    new["dev_head_t"] = info["dev_head_t"]
    if info["dig"] is not None:
        state = {key: new[key] for key in new}
        new = mne.Info(**{**state, "dig": list(info["dig"])}).copy()
    return new


def start_at(inst: _T, tmin: float) -> _T:
    """Undo MNE's rounding of the first time of a new object to a whole sample."""
    target: Any = inst
    if abs(target.times[0] - tmin) > 1e-9:
        target.shift_time(tmin, relative=False)
    return inst
