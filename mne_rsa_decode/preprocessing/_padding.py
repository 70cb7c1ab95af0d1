"""Which samples each trial's trend is fitted to."""

from dataclasses import dataclass
from typing import TypeAlias

import mne
import numpy as np

from .._utils.checks import Array, check_count, check_memory, listing
from .._utils.log import warn
from ._recording import Timeline

Mask: TypeAlias = bool | tuple[float | None, float | None]

# How many times less certain the trend in the trial may be than without any mask. On
# 1/f noise, detrending about doubles the noise in the trial at the first limit.
_WARN_GAIN = 10.0
_MAX_GAIN = 100.0


@dataclass(frozen=True)
class Padding:
    """The settings of detrending, in samples. Events count from the first sample."""

    timeline: Timeline
    sfreq: float
    epoch: tuple[int, int]  # start and stop, from the event
    mask: tuple[int, int]  # likewise; empty for plain detrending
    pad: int
    neighbors: Array  # events that are masked wherever they fall in a window
    order: int
    threshold: float
    n_iter: int

    @classmethod
    def of(
        cls,
        raw: mne.io.BaseRaw,
        events: Array,
        tmin: float,
        tmax: float,
        *,
        mask: Mask,
        order: int,
        pad: float,
        mask_neighbors: bool,
        threshold: float,
        n_iter: int,
    ) -> "Padding":
        sfreq = raw.info["sfreq"]
        order = check_count("order", order, 0)
        n_iter = check_count("n_iter", n_iter)
        if not 0 <= pad < np.inf:
            raise ValueError(f"pad must be a time in seconds, 0 or more; got {pad}.")
        if not threshold > 0:
            raise ValueError(
                f"threshold must be a positive number of standard deviations; got "
                f"{threshold}. Use numpy.inf to keep all samples."
            )
        times = _mask_times(mask, tmin, tmax)
        if times is None and mask_neighbors:
            raise ValueError("mask_neighbors=True needs a mask, but mask is False.")
        check_memory(
            8.0 * (tmax - tmin + 2 * pad) * sfreq * (4 * order + 3 * len(raw.ch_names)),
            "One padded trial",
            "Give pad in seconds, and lower it or order.",
        )

        def samples(first: float, last: float) -> tuple[int, int]:
            return round(first * sfreq), round(last * sfreq) + 1

        onsets = events[:, 0].astype(np.int64) - raw.first_samp
        return cls(
            Timeline.of(raw),
            sfreq,
            samples(tmin, tmax),
            (0, 0) if times is None else samples(*times),
            round(pad * sfreq),
            onsets if mask_neighbors else onsets[:0],
            order,
            float(threshold),
            n_iter,
        )

    @property
    def inner(self) -> slice:
        """The trial's place in its padded window."""
        return slice(self.pad, self.pad + self.epoch[1] - self.epoch[0])

    @property
    def times(self) -> Array:
        """The times of a padded window, in seconds from the event."""
        start, stop = self.epoch
        return np.arange(start - self.pad, stop + self.pad) / self.sfreq

    def is_whole(self, onset: int) -> bool:
        """Tell whether a trial lies within one continuous piece."""
        return onset + self.epoch[1] <= self.timeline.piece(onset + self.epoch[0])[1]

    def extent(self, onset: int) -> tuple[int, int]:
        """Get the start and stop of the samples that a trial's window is made of."""
        start = onset + self.epoch[0]
        stop = onset + self.epoch[1]
        low, high = self.timeline.piece(start)
        return max(start - self.pad, low), min(stop + self.pad, high)

    def window(self, x: Array, onset: int) -> Array:
        """Complete ``x`` (..., n_samples), given over ``extent``, by mirroring.

        Data and masks both pass through here, so a masked sample's image is masked.
        """
        low, high = self.extent(onset)
        before = low - (onset + self.epoch[0] - self.pad)
        after = onset + self.epoch[1] + self.pad - high
        if not before and not after:
            return x
        index = np.pad(np.arange(high - low), (before, after), "symmetric")
        return x.take(index, axis=-1)

    def masked(self, onset: int) -> Array:
        """Mark the masks of the trial and of its neighbours, over ``extent``."""
        return self._covered(np.r_[onset, self.neighbors][:, None] + self.mask, onset)

    def bad(self, onset: int) -> Array:
        """Mark the bad spans, over ``extent``."""
        return self._covered(self.timeline.bad, onset)

    def usable(self, onset: int) -> Array:
        """Mark the samples that may be fitted, over ``extent``."""
        return ~(self.masked(onset) | self.bad(onset))

    def _covered(self, spans: Array, onset: int) -> Array:
        low, high = self.extent(onset)
        covered = np.zeros(high - low, bool)
        spans = spans.clip(low, high) - low
        for start, stop in spans[spans[:, 0] < spans[:, 1]]:
            covered[start:stop] = True
        return covered

    def check(self, onsets: Array, numbers: Array) -> None:
        """Refuse trials whose surroundings say too little about their trend."""
        from .._kernels.detrend import Basis

        last = np.ones(len(self.times), bool)
        best = Basis.of(last, self.order).spread(self.inner)
        gain = 1.0
        weak = []
        for onset, number in zip(onsets.tolist(), numbers.tolist(), strict=True):
            usable = self.usable(onset)
            use = self.window(usable, onset)
            count = np.count_nonzero(usable)
            if count < 2 * (self.order + 1):
                gain = np.inf
            elif not np.array_equal(use, last):
                gain = Basis.of(use, self.order).spread(self.inner) / best
            if gain > _MAX_GAIN:
                raise ValueError(
                    f"Too few unmasked samples around trial {number} to fit a trend of "
                    f"order {self.order} across it: {count} of {len(usable)} are left. "
                    f"{self._remedy(onset)}"
                )
            if gain > _WARN_GAIN:
                weak.append((number, onset))
            last = use
        if weak:
            warn(
                f"The gap in the fit is too wide for order {self.order} around trial "
                f"{listing(number for number, _ in weak)}: the trend may swing there "
                f"and add noise. {self._remedy(weak[0][1])}"
            )

    def _remedy(self, onset: int) -> str:
        ways = ["lower order", "increase pad"]
        if self.mask[0] < self.mask[1]:
            ways.append("shorten mask")
        if len(self.neighbors):
            ways.insert(0, "use mask_neighbors=False")
        if self.bad(onset).any():
            ways.append("review the BAD annotations there")
        return f"To mend it, {', '.join(ways)}, or leave the trial out."


def _mask_times(mask: Mask, tmin: float, tmax: float) -> tuple[float, float] | None:
    if isinstance(mask, bool | np.bool_):
        if not mask:
            return None
        start = 0.0
        stop = tmax
    elif np.array(mask, dtype=object).shape == (2,):
        start = tmin if mask[0] is None else mask[0]
        stop = tmax if mask[1] is None else mask[1]
    else:
        raise TypeError(
            f"mask must be True, False or a pair of times in seconds; got {mask!r}."
        )
    if not -np.inf < start < stop < np.inf:
        raise ValueError(
            f"The mask would run from {start:g} to {stop:g} s. Give mask=(start, stop) "
            "in seconds from the event, with start before stop."
        )
    return start, stop
