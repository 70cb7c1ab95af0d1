"""Trial-masked robust detrending (van Driel et al., 2021)."""

import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from .._engine.inputs import pick_channels
from .._utils.checks import Array, check_count, check_memory, listing
from .._utils.log import Verbose, logger, verbose
from .._utils.parallel import run_tasks
from .._utils.types import Picks
from ..viz._detrending import draw_detrending
from ..viz._style import finish
from ._padding import Mask, Padding
from ._recording import check_raw, drifting_channels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EventId: TypeAlias = int | str | list[int] | list[str] | dict[str, int] | None

_BLOCK_WINDOWS = 2  # the length of the recording that is read at once, in windows
_BLOCK_TRIALS = 16
_TASK_VALUES = 2**19  # in one window of a task's channels


@verbose
def detrend_epochs(
    raw: mne.io.BaseRaw,
    events: Array | None,
    event_id: EventId = None,
    tmin: float = -0.2,
    tmax: float = 0.5,
    *,
    mask: Mask = True,
    order: int = 30,
    pad: float = 25.0,
    mask_neighbors: bool = False,
    threshold: float = 3.0,
    n_iter: int = 4,
    baseline: tuple[float | None, float | None] | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **kwargs: object,
) -> mne.Epochs:
    """Cut epochs and remove their drifts, without moving information in time.

    Each channel's trend is a robust polynomial fit to the recording around the trial.
    The trial's own response is masked: data inside the mask have no influence on the
    trend at all. Use this in place of a high-pass filter and :class:`mne.Epochs`.

    Parameters
    ----------
    raw : Raw
        The recording, not high-pass filtered. If it is not preloaded, only a few
        padded trials are read at a time.
    events : ndarray, shape (n_events, 3) | None
        The events, as for :class:`mne.Epochs`. ``None`` takes the annotations.
    event_id : int | list | dict | str | None
        The events to use, as for :class:`mne.Epochs`.
    tmin, tmax : float
        The start and end of the epochs, in seconds.
    mask : bool | tuple of float
        The times, both included, that stay out of the fit. They should cover the whole
        response, even where it outlasts the epoch. ``True`` is ``(0, tmax)``, and
        ``None`` in a pair is that end of the epoch. ``False`` gives plain robust
        detrending, which does displace information.
    order : int
        The polynomial order as NoiseTools means it: the weakest directions of the
        monomials are dropped, so order 30 has about 13 free terms besides the mean.
        A line is removed first.
    pad : float
        The seconds on each side of the epoch to which the trend is fitted. At the ends
        of the recording and at joins, the data are mirrored together with their masks.
    mask_neighbors : bool
        Whether to also mask the other trials of ``event_id``, dropped ones included.
    threshold : float
        Samples further from the trend than this many standard deviations of their
        channel's residual stay out of the next fit.
    n_iter : int
        The largest number of fits of each order.
    baseline : tuple of float | None
        Baseline correction, as for :class:`mne.Epochs`, after detrending. The default
        is none.
    %(n_jobs)s
    %(verbose)s
    **kwargs
        Other arguments of :class:`mne.Epochs`, such as ``picks``, ``metadata`` and
        ``decim``. ``reject`` and ``flat`` judge the detrended data.

    Returns
    -------
    epochs : Epochs
        Preloaded epochs. Data and MEG reference channels are detrended, bad ones too.
        Stimulus, EOG and other channels are not.

    See Also
    --------
    plot_detrending, check_displacement, highpass_kaiser

    Notes
    -----
    Spans whose annotation starts with "BAD" never enter a fit. A trial that crosses a
    join between recordings is dropped, even with ``reject_by_annotation=False``.

    References
    ----------
    %(Driel_2021)s

    %(Cheveigné_2018)s

    Examples
    --------
    The simulated response lasts for 5 s, so the mask is longer than the epoch.

    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> epochs = mrd.detrend_epochs(raw, events, tmin=-1, tmax=2, mask=(0, 5), pad=10)
    >>> len(epochs)
    20
    """
    check_raw(raw, "detrend_epochs")
    options = dict(kwargs, baseline=baseline)
    epochs, limits = open_epochs(raw, events, event_id, tmin, tmax, options)
    padding = Padding.of(
        raw,
        epochs.events,
        tmin,
        tmax,
        mask=mask,
        order=order,
        pad=pad,
        mask_neighbors=mask_neighbors,
        threshold=threshold,
        n_iter=n_iter,
    )
    return subtract_trends(raw, epochs, padding, n_jobs).drop_bad(**limits)


def open_epochs(
    raw: mne.io.BaseRaw,
    events: Array | None,
    event_id: EventId,
    tmin: float,
    tmax: float,
    options: dict[str, object],
) -> tuple[mne.Epochs, dict[str, object]]:
    """Make lazy epochs, and hold back the rejection limits for when drifts are gone."""
    if unknown := sorted(set(options) - set(inspect.signature(mne.Epochs).parameters)):
        raise TypeError(
            f"Unexpected argument {listing(unknown)}. Besides the documented "
            "arguments, only those of mne.Epochs are accepted."
        )
    options = {"baseline": None, **options, "preload": False}
    limits = {name: options.pop(name, None) for name in ("reject", "flat")}
    epochs = mne.Epochs(raw, events, event_id, tmin, tmax, **options)
    if any(limits.values()):  # have MNE check them now
        options.update(limits, metadata=None, verbose="error")
        mne.Epochs(raw, epochs.events[:1], None, tmin, tmax, **options)
    check_memory(
        8.0 * len(epochs.events) * len(epochs.ch_names) * len(epochs.times),
        "The epochs",
        "Use decim or picks, or fewer events.",
    )
    return epochs, limits


def subtract_trends(
    raw: mne.io.BaseRaw, epochs: mne.Epochs, padding: Padding, n_jobs: int | None
) -> mne.Epochs:
    """Load lazy epochs of ``raw``, and detrend them in place."""
    rows = drifting_channels(epochs.info)
    onsets = _load(raw, epochs, padding)
    if not len(onsets):
        return epochs
    padding.check(onsets, epochs.selection)
    data = epochs.get_data(copy=False)
    names = np.array(epochs.ch_names)
    if np.iscomplexobj(data):
        raise ValueError("The data are complex. Detrend before the Hilbert transform.")
    good = ~np.isin(names[rows], epochs.info["bads"])
    for trial, number in zip(data, epochs.selection, strict=True):
        _check_finite(trial[rows[good]], names[rows[good]], f"trial {number}")
    logger.info(
        f"Removing trends of order {padding.order} from {len(onsets)} trials, fitted "
        f"over {len(padding.times) / padding.sfreq:.3g} s of which "
        f"{(padding.mask[1] - padding.mask[0]) / padding.sfreq:.3g} s are masked"
    )

    picks = [raw.ch_names.index(name) for name in names[rows]]
    blocks = list(_blocks(onsets, padding))
    size = max(_TASK_VALUES // len(padding.times), 32)
    slabs = [slice(start, start + size) for start in range(0, len(rows), size)]
    # What MNE did to the data on loading is linear, so it is done to the trend too.
    steps = (epochs.detrend, epochs.baseline, epochs.times)
    projector = _projector(epochs)

    def tasks() -> Iterator[tuple[object, ...]]:
        for trials, start, stop in blocks:
            block = raw.get_data(picks, start, stop, verbose="warning")
            for slab in slabs:
                yield block[slab], start, onsets[trials], padding, *steps

    results = run_tasks(
        _fit_block,
        tasks(),
        n_tasks=len(blocks) * len(slabs),
        n_jobs=n_jobs,
        desc="Detrending",
    )
    for number, result in enumerate(results):
        trials = blocks[number // len(slabs)][0]
        slab = slabs[number % len(slabs)]
        for trial, trend in zip(trials, result, strict=True):
            where = f"the padding of trial {epochs.selection[trial]}"
            _check_finite(trend[good[slab]], names[rows[slab]][good[slab]], where)
            trend = np.where(np.isnan(trend), 0.0, trend)  # of a bad channel
            if projector is None:
                data[trial, rows[slab]] -= trend
            else:
                data[trial] -= projector[:, rows[slab]] @ trend
    return epochs


def _load(raw: mne.io.BaseRaw, epochs: mne.Epochs, padding: Padding) -> Array:
    """Load the trials that can be detrended, and give their events' samples."""

    def onsets() -> Array:
        return epochs.events[:, 0].astype(np.int64) - raw.first_samp

    epochs.load_data()
    if broken := [i for i, onset in enumerate(onsets()) if not padding.is_whole(onset)]:
        epochs.drop(broken, "EDGE boundary")
    return onsets()


def _check_finite(data: Array, names: Array, where: str) -> None:
    broken = ~np.isfinite(data).all(axis=1)
    if broken.any():
        raise ValueError(
            f"The data hold NaN or infinite values in channel "
            f"{listing(names[broken])}, {where}. Mark the channel as bad, or the span "
            "with a 'BAD_' annotation (see mne.preprocessing.annotate_nan)."
        )


def _projector(epochs: mne.Epochs) -> Array | None:
    """Get the projection that the epochs have undergone, if any."""
    if not epochs.proj:
        return None
    identity = np.eye(len(epochs.ch_names))[None]
    return mne.EpochsArray(identity, epochs.info, verbose="error").get_data()[0]


def _blocks(onsets: Array, padding: Padding) -> Iterator[tuple[list[int], int, int]]:
    """Group trials whose windows overlap, with the start and stop of what to read."""
    longest = _BLOCK_WINDOWS * len(padding.times)
    trials: list[int] = []
    start = stop = 0
    for trial in np.argsort(onsets).tolist():
        low, high = padding.extent(int(onsets[trial]))
        full = high - start > longest or len(trials) == _BLOCK_TRIALS
        if trials and (low > stop or full):
            yield trials, start, stop
            trials = []
        if not trials:
            start = low
        stop = high
        trials.append(trial)
    yield trials, start, stop


def _fit_block(
    block: Array,
    start: int,
    onsets: Array,
    padding: Padding,
    detrend: int | None,
    baseline: tuple[float, float] | None,
    times: Array,
) -> Array:
    """Get the trends, shape (n_trials, n_channels, n_times), of a block's trials."""
    from .._kernels.detrend import fit_trends, make_bases

    all_times = padding.times[padding.inner]
    samples = np.round(times * padding.sfreq).astype(int) - padding.epoch[0]
    trends = np.empty((len(onsets), len(block), len(times)))
    # Most trials have the same usable samples as the one before, and so its bases.
    last = np.empty(0, bool)
    bases = []
    for out, onset in zip(trends, onsets.tolist(), strict=True):
        use = padding.window(padding.usable(onset), onset)
        if not np.array_equal(use, last):
            last = use
            bases = make_bases(use, padding.order)
        low, high = padding.extent(onset)
        data = padding.window(block[:, low - start : high - start], onset)
        trend, _ = fit_trends(
            data, use, bases, padding.threshold, padding.n_iter, padding.inner
        )
        if detrend is not None:
            finite = np.isfinite(trend[:, 0])
            trend[finite] = mne.filter.detrend(trend[finite], detrend)
        if baseline is not None:
            inside = (all_times >= baseline[0]) & (all_times <= baseline[1])
            trend -= trend[:, inside].mean(axis=1, keepdims=True)
        out[:] = trend[:, samples]
    return trends


@verbose
def plot_detrending(
    raw: mne.io.BaseRaw,
    events: Array | None,
    event_id: EventId = None,
    tmin: float = -0.2,
    tmax: float = 0.5,
    *,
    trial: int | None = None,
    picks: Picks = None,
    mask: Mask = True,
    order: int = 30,
    pad: float = 25.0,
    mask_neighbors: bool = False,
    threshold: float = 3.0,
    n_iter: int = 4,
    show: bool = True,
    verbose: Verbose = None,
) -> "Figure":
    """Plot one padded trial with its mask, outliers and fitted trend.

    Parameters
    ----------
    raw : Raw
        The recording, preloaded or not.
    events : ndarray, shape (n_events, 3) | None
        The events, as for :class:`mne.Epochs`. ``None`` takes the annotations.
    event_id : int | list | dict | str | None
        The events to use, as for :class:`mne.Epochs`.
    tmin, tmax : float
        The start and end of the epochs, in seconds.
    trial : int | None
        The trial's row in ``events``, as in ``epochs.selection``. The default is the
        middle trial.
    picks : None | str | array-like | slice
        At most 12 channels. The default is the three good data channels with the
        largest trends for their type.
    mask : bool | tuple of float
        The times that stay out of the fit, as in :func:`detrend_epochs`.
    order : int
        The polynomial order, as in :func:`detrend_epochs`.
    pad : float
        The seconds on each side of the epoch.
    mask_neighbors : bool
        Whether to also mask the other trials.
    threshold : float
        The limit for outliers, in standard deviations.
    n_iter : int
        The largest number of fits of each order.
    %(show)s
    %(verbose)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row for each channel: the padded trial, and beside it the detrended epoch.

    See Also
    --------
    detrend_epochs, check_displacement

    References
    ----------
    %(Driel_2021)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> figure = mrd.plot_detrending(raw, events, tmin=-1, tmax=5, show=False)
    """
    from .._kernels.covariance import type_scales
    from .._kernels.detrend import fit_trends, make_bases

    check_raw(raw, "plot_detrending")
    epochs, _ = open_epochs(raw, events, event_id, tmin, tmax, dict(proj=False))
    padding = Padding.of(
        raw,
        epochs.events,
        tmin,
        tmax,
        mask=mask,
        order=order,
        pad=pad,
        mask_neighbors=mask_neighbors,
        threshold=threshold,
        n_iter=n_iter,
    )
    rows = pick_channels(raw.info, picks)
    if picks is not None and len(rows) > 12:
        raise ValueError(f"picks gives {len(rows)} channels. Choose 12 at most.")
    trial, onset = _choose(raw, epochs, padding, trial)
    padding.check(np.array([onset]), np.array([trial]))
    low, high = padding.extent(onset)
    data = padding.window(raw.get_data(rows, low, high), onset)
    use = padding.window(padding.usable(onset), onset)
    bases = make_bases(use, padding.order)
    trends, kept = fit_trends(data, use, bases, threshold, padding.n_iter, slice(None))
    names = np.array(raw.ch_names)[rows]
    types = np.array(raw.get_channel_types(rows))
    _check_finite(trends, names, f"the padding of trial {trial}")
    shown = np.arange(len(rows))
    if picks is None:
        variance = trends[:, use].var(axis=1)
        shown = np.argsort(-variance * type_scales(variance, types) ** 2)[:3]
    samples = onset + np.round(padding.times * padding.sfreq)
    figure = draw_detrending(
        padding.times,
        data[shown],
        trends[shown],
        (use & ~kept)[shown],
        masked=padding.window(padding.masked(onset), onset),
        bad=padding.window(padding.bad(onset), onset),
        mirrored=(samples < low) | (samples >= high),
        epoch=padding.inner,
        names=names[shown],
        types=types[shown],
        title=f"Trial {trial}, order {order}",
    )
    return finish(figure, show)


def _choose(
    raw: mne.io.BaseRaw, epochs: mne.Epochs, padding: Padding, trial: int | None
) -> tuple[int, int]:
    """Get a trial's number and its event's sample."""
    onsets = (epochs.events[:, 0] - raw.first_samp).tolist()
    whole = {
        number: onset
        for number, onset in zip(epochs.selection.tolist(), onsets, strict=True)
        if 0 <= onset + padding.epoch[0] < raw.n_times and padding.is_whole(onset)
    }
    if trial is None and whole:
        trial = list(whole)[len(whole) // 2]
    if trial is None or check_count("trial", trial, 0) not in whole:
        raise ValueError(
            f"trial={trial} is not an event of event_id whose epoch lies within a "
            f"continuous piece of the recording. Those are: {listing(whole) or 'none'}."
        )
    return trial, whole[trial]
