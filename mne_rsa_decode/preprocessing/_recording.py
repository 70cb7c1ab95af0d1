"""What drift removal needs to know about a recording: channels, joins and bad spans."""

import os
from dataclasses import dataclass

import mne
import numpy as np

from .._utils.checks import Array

# MNE's marks of a discontinuity, then those that EEGLAB and BrainVision files bring.
_JOIN_PREFIXES = ("edge", "bad boundary", "bad_acq_skip", "new segment")
_EEGLAB_JOIN = "boundary"


def check_raw(raw: object, caller: str) -> None:
    """Insist on a continuous recording."""
    if isinstance(raw, mne.io.BaseRaw):
        return
    advice = "Drifts are longer than an epoch."
    if isinstance(raw, str | os.PathLike):
        advice = f"Read the file first: raw = mne.io.read_raw({os.fspath(raw)!r})."
    raise TypeError(
        f"{caller} needs the continuous recording as mne.io.Raw; got "
        f"{type(raw).__name__}. {advice}"
    )


def drifting_channels(info: mne.Info) -> Array:
    """Find the channels that MNE filters: data and reference channels, bad ones too."""
    try:
        kinds = info.get_channel_types(only_data_chs=True)
    except ValueError:
        raise ValueError(
            "There is no data channel to remove drifts from. Check picks, or set the "
            "channels' types with raw.set_channel_types."
        ) from None
    return np.flatnonzero(np.isin(info.get_channel_types(), [*kinds, "ref_meg"]))


@dataclass(frozen=True)
class Timeline:
    """A recording's annotations, in samples counted from its first."""

    cuts: Array  # (n_pieces + 1,), where each continuous piece starts, and the end
    bad: Array  # (n_spans, 2), start and stop

    @classmethod
    def of(cls, raw: mne.io.BaseRaw) -> "Timeline":
        notes = raw.annotations
        starts = notes.onset - raw.first_time
        spans = np.round(np.c_[starts, starts + notes.duration] * raw.info["sfreq"])
        spans = spans.astype(np.int64).clip(0, raw.n_times)
        names = [name.lower() for name in notes.description]
        join = np.array([x.startswith(_JOIN_PREFIXES) for x in names], bool)
        bad = np.array([x.startswith("bad") for x in names], bool)
        # The duration of EEGLAB's mark is that of the data which were cut out.
        cut_out = spans[np.array([x == _EEGLAB_JOIN for x in names], bool), 0]
        cuts = np.unique(np.r_[0, spans[join].ravel(), cut_out, raw.n_times])
        return cls(cuts, spans[bad])

    def piece(self, sample: int) -> tuple[int, int]:
        """Get the start and stop of the continuous piece that holds a sample."""
        after = np.searchsorted(self.cuts, sample, "right")
        return int(self.cuts[after - 1]), int(self.cuts[after])
