"""The high-pass filter that van Driel et al. (2021) examined."""

from itertools import pairwise

import mne
import numpy as np

from .._utils.checks import Array, check_memory, listing
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.parallel import run_tasks
from ._recording import Timeline, check_raw, drifting_channels

_CYCLES = 3
_ATTENUATION = 60.0  # dB, which is a ripple of 0.1%
_TASK_VALUES = 2**20


@verbose
def highpass_kaiser(
    raw: mne.io.BaseRaw,
    l_freq: float,
    *,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.io.BaseRaw:
    """High-pass filter a recording as van Driel et al. (2021) did.

    The filter is a zero-phase sinc with a Kaiser window, three cycles of the cut-off
    long. Like any high-pass filter it moves information in time, so it is here for
    comparison with :func:`detrend_epochs`.

    Parameters
    ----------
    raw : Raw
        The recording, preloaded or not. It is not changed.
    l_freq : float
        The cut-off in Hz, at which the amplitude is halved (-6 dB). In
        :meth:`mne.io.Raw.filter`, ``l_freq`` is the edge of the pass band instead.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    filtered : Raw
        A loaded copy whose data channels are filtered.

    See Also
    --------
    check_displacement, detrend_epochs

    Notes
    -----
    The window is designed for a ripple of 0.1%, below 0.4 and above 1.6 times the
    cut-off. The pieces of a concatenated recording are filtered apart, each mirrored at
    its ends. Spans marked as bad are filtered with the rest, unless they hold NaN: then
    they are left as they are, and end a piece.

    References
    ----------
    %(Driel_2021)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> filtered = mrd.highpass_kaiser(raw, 0.5)
    >>> filtered.info["highpass"]
    0.5
    """
    check_raw(raw, "highpass_kaiser")
    sfreq = raw.info["sfreq"]
    picks = drifting_channels(raw.info)
    half = half_length(raw, l_freq)
    pieces = _pieces(raw, picks)
    if 2 * half + 1 > max((stop - start for start, stop in pieces), default=0):
        warn(
            f"The {l_freq:g} Hz filter is {2 * half / sfreq:.3g} s long, longer than "
            "any continuous piece of the recording, so distortion is likely."
        )
    check_memory(
        8.0 * len(raw.ch_names) * raw.n_times,
        "The filtered copy",
        "Pick fewer channels or resample first.",
    )
    logger.info(f"High-pass filtering at {l_freq:g} Hz with {2 * half + 1} taps")
    taps = _design(half, l_freq / sfreq)
    out = raw.copy().load_data()
    blocks = [
        (rows, slice(start, stop))
        for start, stop in pieces
        for rows in np.array_split(
            picks, min(len(picks), 1 + len(picks) * (stop - start) // _TASK_VALUES)
        )
    ]
    results = run_tasks(
        _convolve,
        ((out.get_data(rows, span.start, span.stop), taps) for rows, span in blocks),
        n_tasks=len(blocks),
        n_jobs=n_jobs,
        desc="Filtering",
        local=True,
    )
    for (rows, span), data in zip(blocks, results, strict=True):
        broken = {raw.ch_names[row] for row in rows[~np.isfinite(data).all(axis=1)]}
        if broken := broken - set(raw.info["bads"]):
            raise ValueError(
                f"The data hold NaN or infinite values in channel "
                f"{listing(sorted(broken))}, which a filter would spread. Mark the "
                "channel as bad, or the span with a 'BAD_' annotation (see "
                "mne.preprocessing.annotate_nan)."
            )
        out[rows, span] = data
    highpass = max(float(l_freq), out.info["highpass"] or 0.0)
    out.info = mne.Info(out.info, highpass=highpass)
    return out


def _pieces(raw: mne.io.BaseRaw, picks: Array) -> list[tuple[int, int]]:
    """List the stretches between joins and the bad spans in which data are missing."""
    timeline = Timeline.of(raw)
    good = [row for row in picks if raw.ch_names[row] not in raw.info["bads"]]
    gaps = [
        (start, stop)
        for start, stop in timeline.bad.tolist()
        if good and start < stop
        if not np.isfinite(raw.get_data(good, start, stop, verbose="warning")).all()
    ]
    cuts = sorted(set(timeline.cuts.tolist()).union(*gaps))
    return [
        (start, stop)
        for start, stop in pairwise(cuts)
        if not any(low <= start < high for low, high in gaps)
    ]


def half_length(raw: mne.io.BaseRaw, l_freq: float) -> int:
    """Check a cut-off, and count the filter's taps on each side of its centre."""
    sfreq = raw.info["sfreq"]
    lowest = 0.1 * sfreq / raw.n_times
    if l_freq is None or not lowest <= l_freq < sfreq / 2:
        raise ValueError(
            f"The high-pass cut-off must lie between {lowest:.2g} Hz (a tenth of a "
            f"cycle in the recording) and the Nyquist frequency, {sfreq / 2:g} Hz; "
            f"got {l_freq}."
        )
    return round(_CYCLES * sfreq / l_freq / 2)


def _design(half: int, cutoff: float) -> Array:
    """Take a low-pass of unit gain from an impulse, so that offsets vanish exactly."""
    from scipy.signal import firwin, kaiser_beta

    window = ("kaiser", kaiser_beta(_ATTENUATION))
    taps = -firwin(2 * half + 1, cutoff, window=window, fs=1.0)
    taps[half] += 1
    return taps


def _convolve(data: Array, taps: Array) -> Array:
    from scipy.signal import oaconvolve

    padded = np.pad(data, ((0, 0), (len(taps) // 2,) * 2), "symmetric")
    with np.errstate(invalid="ignore"):  # the caller names the channel
        return oaconvolve(padded, taps[None], "valid", axes=1)
