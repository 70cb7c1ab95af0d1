"""The blocks that permutation importance shuffles, and their place in the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._engine.trials import Trials
from .._engine.windows import make_windows
from .._kernels.svd import svd
from .._utils.checks import Array, check_count, check_option
from .._utils.types import Average
from ..results._evoked import derived_info, make_evoked
from ..results._positions import find_places, sensor_positions
from ..results._record import Record, attach

if TYPE_CHECKING:
    from .._kernels.importance import Block

OVER = (
    "time",
    "sensor",
    "sensor-time",
    "frequency",
    "sensor-frequency",
    "time-frequency",
)
CHANNEL = "importance"


@dataclass(frozen=True)
class Layout:
    """Every group of channels crossed with every column of times or frequencies."""

    over: str
    groups: list[Array]  # of channels
    group_of: Array  # (n_channels,), the group that is centred on each channel
    columns: list[tuple[slice, Array | None]]  # a stretch of time and a basis for it
    mixes: str  # as for a Block
    times: Array
    sfreq: float  # of times
    freqs: Array
    text: str  # what one block is, for a methods section

    def __len__(self) -> int:
        return len(self.groups) * len(self.columns)

    def blocks(self, start: int, stop: int) -> list["Block"]:
        """Make some of the blocks; the columns run fastest."""
        from .._kernels.importance import Block

        pairs = (divmod(i, len(self.columns)) for i in range(len(self))[start:stop])
        return [Block(self.groups[g], *self.columns[c], self.mixes) for g, c in pairs]

    def arrange(self, values: Array) -> Array:
        """Shape one value for each block like the data of the result."""
        if self.over == "time-frequency":
            return values.reshape(1, len(self.freqs), -1)
        data = values.reshape(len(self.groups), -1)
        return data[self.group_of] if "sensor" in self.over else data

    def wrap(self, values: Array, trials: Trials, record: Record, nave: int) -> Average:
        """Put one value for each block into the MNE object that suits them."""
        data = self.arrange(values)
        channels = trials.get_info() if "sensor" in self.over else [CHANNEL]
        info = derived_info(channels, self.sfreq, trials.inst)
        if "frequency" not in self.over:
            return make_evoked(
                data, info, self.times, record, sfreq=self.sfreq, nave=nave
            )
        if "time" not in self.over:
            spectrum = mne.time_frequency.SpectrumArray(
                data, _as_data(info), self.freqs
            )
            return attach(spectrum, record)
        tfr = mne.time_frequency.AverageTFRArray(
            info, data, self.times, self.freqs, nave=nave, comment=record.label
        )
        return attach(tfr, record)


def _as_data(info: mne.Info) -> mne.Info:
    """Type all but data channels as EEG, since a spectrum holds no others."""
    try:
        allowed = info.get_channel_types(only_data_chs=True)
    except ValueError:  # there are none
        allowed = []
    types = zip(info["ch_names"], info.get_channel_types(), strict=True)
    others = {name: "eeg" for name, kind in types if kind not in allowed}
    return info.set_channel_types(others, on_unit_change="ignore")


def make_layout(
    trials: Trials,
    over: str,
    *,
    window: float | None,
    step: float | None,
    fmin: float,
    fmax: float,
    bandwidth: float,
    n_neighbors: int,
) -> Layout:
    """Check the arguments, and lay the blocks out over the chosen times."""
    check_option("over", over, OVER)
    n_neighbors = check_count("n_neighbors", n_neighbors)
    n_channels = len(trials.cols)
    if not isinstance(bandwidth, Real) or not 0 <= float(bandwidth) < np.inf:
        raise ValueError(f"bandwidth must be 0 or more, in Hz; got {bandwidth!r}.")
    for name, value in (("fmin", fmin), ("fmax", fmax)):
        if not isinstance(value, Real):
            raise TypeError(
                f"{name} must be a frequency in Hz; got {value!r}. Leave it out for no "
                "limit."
            )
    groups = [np.arange(n_channels)]
    group_of = np.zeros(n_channels, np.intp)
    mixes = "channels"
    parts = []
    if "sensor" in over:
        groups, group_of = _places(trials.get_info(), n_neighbors)
        near = f" and its {n_neighbors - 1} nearest" if n_neighbors > 1 else ""
        parts.append(f"the channels of one sensor location{near}")
        if over == "sensor":
            mixes = "times"
        elif n_neighbors > 1:
            mixes = "values" if over == "sensor-time" else "rows"
    width = len(trials.times)
    starts = np.zeros(1, np.intp)
    times = trials.times[[(width - 1) // 2]]
    sfreq = trials.sfreq
    if "time" in over:
        windows = make_windows(trials, window, step)
        width = windows.width
        starts = windows.starts - trials.span.start
        times = windows.times
        sfreq = windows.sfreq
    freqs = np.empty(0)
    bases: Sequence[Array | None] = [None]
    if "frequency" in over:
        freqs, bases = _waves(
            width, trials.sfreq, "time" in over, fmin, fmax, bandwidth
        )
        band = f"a band of {bandwidth:g} Hz" if bandwidth else "one frequency"
        how = "Hamming-windowed " if "time" in over else ""
        parts.append(
            f"the {how}Fourier coefficients of {band} (from {freqs[0]:.3g} to "
            f"{freqs[-1]:.3g} Hz)"
        )
    if "time" in over:
        parts.append(windows.describe(trials.sfreq))
    text = ", ".join(["all channels"] * ("sensor" not in over) + parts)
    columns = [(slice(t, t + width), basis) for basis in bases for t in starts.tolist()]
    return Layout(over, groups, group_of, columns, mixes, times, sfreq, freqs, text)


def _places(info: mne.Info, n_neighbors: int) -> tuple[list[Array], Array]:
    """Get the channels around each sensor location, and each channel's location."""
    positions = sensor_positions(info, range(info["nchan"]))
    known = ~np.isnan(positions[:, 0])
    if n_neighbors > 1 and not known.all():
        raise ValueError(
            "n_neighbors needs the position of every sensor. Set a montage, or pass "
            "n_neighbors=1."
        )
    # MEG and EEG sensors are given in different frames, and are never neighbours.
    kinds = np.array([channel["kind"] for channel in info["chs"]])
    related = (kinds[:, None] == kinds) & known[:, None] & known
    distance = np.linalg.norm(positions[:, None] - positions, axis=2)
    distance[~related] = np.inf
    np.fill_diagonal(distance, 0)
    first = np.arange(len(positions))  # of the channels at each one's location
    for kind in np.unique(kinds[known]):
        same = np.flatnonzero(known & (kinds == kind))
        leaders, place = find_places(positions[same], info.get_channel_types(same)[0])
        first[same] = same[leaders[place]]
    places, place_of = np.unique(first, return_inverse=True)
    # Template montages have equally near sensors. Names decide, not the channel order.
    names = np.array(info["ch_names"])
    first_names = [min(names[place_of == place]) for place in range(len(places))]
    groups = []
    for row in distance[np.ix_(places, places)]:
        nearest = np.lexsort((first_names, row.round(6)))[:n_neighbors]
        nearest = nearest[np.isfinite(row[nearest])]
        groups.append(np.flatnonzero(np.isin(place_of, nearest)))
    return groups, place_of


def _waves(
    width: int, sfreq: float, taper: bool, fmin: float, fmax: float, bandwidth: float
) -> tuple[Array, list[Array]]:
    """Get the frequencies, and for each an orthonormal basis of its band."""
    if width < 3:
        raise ValueError(
            f"Frequencies need three samples or more; got {width}. Use a longer window "
            "or epoch."
        )
    period = width - taper  # a taper's two ends lie one period apart
    freqs = np.arange(period // 2 + 1) * sfreq / period
    chosen = freqs[(freqs >= fmin - 1e-9) & (freqs <= fmax + 1e-9)]
    if not len(chosen):
        raise ValueError(
            f"No frequency lies between fmin={fmin} and fmax={fmax}: they run from 0 "
            f"to {freqs[-1]:g} Hz in steps of {freqs[1]:g} Hz. Widen the range."
        )
    bases = []
    for freq in chosen:
        band = freqs[abs(freqs - freq) <= bandwidth / 2 + 1e-9]
        phase = 2 * np.pi * np.outer(np.arange(width), band) / sfreq
        waves = np.c_[np.cos(phase), np.sin(phase)]
        if taper:
            waves *= np.hamming(width)[:, None]
        basis, sizes, _ = svd(waves)
        bases.append(basis[:, sizes > 1e-8 * sizes[0]])  # no sine at 0 Hz and Nyquist
    return chosen, bases
