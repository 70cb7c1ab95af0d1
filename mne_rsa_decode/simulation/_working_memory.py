"""A continuous working-memory recording with slow drifts."""

import math

import mne
import numpy as np

from .._utils.checks import Array, Rng, check_count, check_memory, check_rng
from .._utils.docs import fill_doc
from ._head import make_info

_UNIT = 10e-6  # volts: the peak of the encoding response
_RESPONSE = 5.0  # seconds from the cue to the end of the search response
_MARGIN = 30.0  # seconds before the first cue and after the last
_ROLL_OFF = 100 * 128 / 539648  # Hz: 100 Fourier bins of the paper's recording
_BLEND = 31 / 79  # steps 32 and 49 of the 80 between two patterns
_CENTRES = (("CP5", "Oz"), ("FC6", "Oz"))  # of each class's electrodes
_PATCH_RADIUS = 0.055  # metres


@fill_doc
def simulate_working_memory(
    *,
    n_trials: int = 112,
    sfreq: float = 128.0,
    interval: tuple[float, float] = (7.5, 30.0),
    signal: float = 1.0,
    drift: float = 2.5,
    noise: float = 0.0,
    rng: Rng = None,
) -> tuple[mne.io.RawArray, Array]:
    """Simulate one subject of the working-memory task of van Driel et al. (2021).

    Two classes of cue evoke one time course on two similar patterns of 64 electrodes:
    encoding from 0.25 to 1 s, weak retention from 0.5 to 2.5 s, and search from 3.5
    to 5 s. At all other times there is exactly no signal. Each electrode has its own
    drift, whose amplitude falls exponentially with frequency and is all but gone at
    0.1 Hz. The defaults give about 70 minutes, which take 280 MB.

    Parameters
    ----------
    n_trials : int
        The number of trials of each class. Their order is random.
    sfreq : float
        The sampling rate, in Hz.
    interval : tuple of float
        The shortest and longest time between two cues, in seconds.
    signal : float
        The peak of the encoding response, in units of 10 µV. Retention reaches 5% of
        it and search 25%.
    drift : float
        The largest absolute value of each electrode's drift, in the same unit.
    noise : float
        The standard deviation of white sensor noise, in the same unit. The paper has
        none, which makes even tiny displaced patterns decodable.
    %(rng)s

    Returns
    -------
    raw : RawArray
        The recording in volts, with an annotation ``"A"`` or ``"B"`` at each cue.
    events : ndarray, shape (2 * n_trials, 3)
        The cues, with code 1 for class A and 2 for class B.

    See Also
    --------
    mne_rsa_decode.check_displacement, mne_rsa_decode.detrend_epochs

    References
    ----------
    %(Driel_2021)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> events.shape
    (20, 3)
    """
    from scipy import fft

    rng = check_rng(rng)
    n_trials = check_count("n_trials", n_trials)
    if np.shape(interval) != (2,) or not _RESPONSE <= interval[0] <= interval[1] < 1e6:
        raise ValueError(
            f"interval must be (shortest, longest) in seconds, and at least "
            f"{_RESPONSE:g} so that responses do not overlap; got {interval!r}."
        )
    if not 4 <= sfreq < np.inf:
        raise ValueError(f"sfreq must be at least 4 Hz; got {sfreq}.")
    for name, value in dict(signal=signal, drift=drift, noise=noise).items():
        if not 0 <= value < np.inf:
            raise ValueError(f"{name} must be zero or positive; got {value}.")
    info = make_info("eeg", sfreq=sfreq)
    info["description"] = "Simulated data"
    check_memory(
        8.0 * info["nchan"] * sfreq * n_trials * sum(interval),
        "The recording",
        "Lower n_trials, sfreq or interval.",
    )
    gaps = np.r_[_MARGIN, rng.uniform(*interval, 2 * n_trials - 1)]
    onsets = np.round(np.cumsum(gaps) * sfreq).astype(int)
    codes = rng.permutation(np.repeat([1, 2], n_trials))
    n_times = onsets[-1] + round(_MARGIN * sfreq)

    n_fft = fft.next_fast_len(n_times, real=True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    # The drift has random sizes and phases under an envelope, cut where it is 1e-17.
    decay = np.exp(-freqs[freqs < 40 * _ROLL_OFF] / _ROLL_OFF)
    sizes, phases = rng.random((2, info["nchan"], len(decay)))
    data = np.empty((info["nchan"], n_times))
    for row, spectrum in zip(
        data, decay * sizes * np.exp(2j * np.pi * phases), strict=True
    ):
        row[:] = fft.irfft(spectrum, n_fft)[:n_times]
        row *= drift / abs(row).max()
        if noise:
            row += noise * rng.standard_normal(n_times)
    course = signal * _time_course(np.arange(int(_RESPONSE * sfreq)) / sfreq)
    responses = _patterns(info)[..., None] * course
    for onset, code in zip(onsets, codes, strict=True):
        data[:, onset : onset + len(course)] += responses[code - 1]
    data *= _UNIT
    raw = mne.io.RawArray(data, info, verbose=False)
    raw.set_annotations(
        mne.Annotations(onsets / sfreq, 0.0, np.array([*"AB"])[codes - 1])
    )
    return raw, np.c_[onsets, 0 * codes, codes]


def _patterns(info: mne.Info) -> Array:
    """Blend two overlapping sets of electrodes; gives (2, n_channels)."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    near = np.linalg.norm(positions[:, None] - positions, axis=2) <= _PATCH_RADIUS
    sets = np.array(
        [
            near[[info.ch_names.index(x) for x in names]].any(axis=0)
            for names in _CENTRES
        ]
    )
    return (1 - _BLEND) * sets + _BLEND * sets[::-1]


def _time_course(times: Array) -> Array:
    def weibull(start: float, stop: float) -> Array:
        # Of shape 2 and height 1. It is cut where it has fallen below a thousandth.
        x = 3 * (times - start) / (stop - start)
        return np.where((x > 0) & (x < 3), np.sqrt(2 * math.e) * x * np.exp(-(x**2)), 0)

    rise = 1 / (1 + np.exp(-20 * (times - 0.75)))
    fall = 1 / (1 + np.exp(-20 * (2.25 - times)))
    retention = np.where((times > 0.5) & (times < 2.5), rise * fall, 0)
    return weibull(0.25, 1.0) + 0.05 * retention + 0.25 * weibull(3.5, _RESPONSE)
