"""Centred sliding windows."""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.checks import Array
from .trials import Trials


@dataclass(frozen=True)
class Windows:
    """Evenly spaced windows of an odd number of samples."""

    starts: Array  # (n_windows,), into the time axis of Trials.source
    width: int  # samples
    times: Array  # (n_windows,), the centres in seconds
    sfreq: float  # windows per second
    spectral: bool = False  # whether these are frequencies in Hz, and not times

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, block: slice) -> "Windows":
        return replace(self, starts=self.starts[block], times=self.times[block])

    def from_zero(self) -> "Windows":
        """Count the samples from the start of the first window."""
        return replace(self, starts=self.starts - self.starts[0])

    @property
    def samples(self) -> Array:
        """The samples that the windows cover, each once."""
        return np.unique(self.starts[:, None] + np.arange(self.width))

    @property
    def hop(self) -> int:
        """The distance between windows, counted in ``samples``."""
        # Gaps between windows are never read, so there the hop is one whole window.
        stride = self.starts[1] - self.starts[0] if len(self) > 1 else 1
        return int(min(stride, self.width))

    def describe(self, sfreq: float) -> str:
        """Say where the analysis was done, for a methods section."""
        ends = f"from {self.times[0]:.3g} to {self.times[-1]:.3g}"
        span = (self.width - 1) / sfreq
        if self.spectral:
            if self.width == 1:
                return f"at {len(self)} single frequencies {ends} Hz"
            length = f"{self.width} frequencies ({span:.3g} Hz)"
            return f"in {len(self)} centred windows of {length} {ends} Hz"
        step = f"every {1000 / self.sfreq:.3g} ms"
        if self.width == 1:
            return f"at single samples {step} {ends} s"
        length = f"{self.width} samples ({1000 * span:.3g} ms)"
        return f"in centred windows of {length} {step} {ends} s"


def make_windows(trials: Trials, window: float | None, step: float | None) -> Windows:
    """Lay out the whole windows that fit, centred on multiples of ``step``."""
    for name, value in (("window", window), ("step", step)):
        if value is not None and (np.ndim(value) or not 0 < value < np.inf):
            raise ValueError(
                f"{name} must be a positive time in seconds; got {value}. To choose a "
                "span of time, pass tmin and tmax."
            )
    if trials.spectral and (window or step):
        if not np.allclose(np.diff(trials.all_times) * trials.sfreq, 1, rtol=1e-3):
            raise ValueError(
                "window and step need evenly spaced frequencies. Leave them out."
            )
    # Samples on each side of the centre. The 1e-6 keeps a whole number from rounding
    # down.
    half = 0 if window is None else int(window * trials.sfreq / 2 + 1e-6)
    stride = 1 if step is None else max(round(step * trials.sfreq), 1)
    centres = np.arange(trials.span.start + half, trials.span.stop - half)
    # Counted from time 0, the centres fall on one grid whatever tmin is.
    samples = centres + round(trials.all_times[0] * trials.sfreq)
    duration = trials.times[-1] - trials.times[0]
    if not len(centres) or (stride > len(trials.times) > 1):
        raise ValueError(
            f"window={window} and step={step} do not fit in {duration:g} s of data. "
            "Give them in seconds, and shorter than that."
        )
    on_grid = samples % stride == 0
    centres = centres[on_grid] if on_grid.any() else centres[:1]
    return Windows(
        centres - half,
        2 * half + 1,
        trials.all_times[centres],
        trials.sfreq / stride,
        trials.spectral,
    )
