"""Opening each kind of MNE object as a (trials, features, times) array.

In a spectrum, frequency takes the place of time. In time-frequency data, each frequency
of each channel is a feature.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._utils.checks import Array, listing
from .._utils.log import warn
from .._utils.names import as_name, find_names
from .._utils.types import Average, Epoched, Inst, Picks, SourceEstimate
from .labels import Annotated
from .slips import refuse
from .sources import pick_sources, same_axis, stack_sources

_EXPECTED = (
    "The data must be Epochs, EpochsTFR, EpochsSpectrum, a list of Evoked or "
    "AverageTFR (one per condition), or source estimates (one per trial)"
)


@dataclass(frozen=True)
class Opened:
    """The data of an MNE object, before labels and times are chosen."""

    kind: str  # "epochs", "tfr", "spectrum", "source", or "evoked" for any averages
    inst: "Epoched | Average | SourceEstimate"
    source: Array  # (n_loaded, n_all_features, n_times)
    cols: Array  # (n_features,), the picked ones
    names: Array  # (n_features,)
    types: Array  # (n_features,), equal for features that share a unit
    annotated: Annotated
    nave: Array | None = None  # (n_loaded,), for averages


def open_instance(inst: object, picks: Picks, info: mne.Info | None = None) -> Opened:
    """Open any ``inst``. ``info`` describes an array, or label time courses."""
    tf = mne.time_frequency
    if isinstance(inst, mne.BaseEpochs | tf.EpochsTFR | tf.EpochsSpectrum):
        _refuse_info(info, inst)
        return _open_epochs(inst, picks)
    if isinstance(inst, np.ndarray) and inst.dtype != object:
        if info is None:
            raise refuse(inst, _EXPECTED)
        return _open_array(inst, picks, info)
    if not isinstance(inst, Iterable) or isinstance(inst, str | dict):
        raise refuse(inst, _EXPECTED)
    # A generator can be read only once, so its first item decides what it holds.
    others = iter(inst)
    first = next(others, None)
    if first is None:
        raise ValueError(
            "The data hold no trials. A generator can be used only once: make it "
            "anew, or turn it into a list."
        )
    if isinstance(first, np.ndarray):
        return _open_time_courses([first, *others], picks, info)
    if is_average(first):
        _refuse_info(info, first)
        return _open_averages([first, *others], picks)
    if hasattr(first, "vertices"):
        _refuse_info(info, first)
        return _open_estimates(first, others, picks)
    if isinstance(inst, Sequence | Iterator):
        raise refuse([first], _EXPECTED)
    raise refuse(inst, _EXPECTED)


def is_average(inst: object) -> bool:
    """Tell whether this is an Evoked, an AverageTFR or a Spectrum."""
    tf = mne.time_frequency
    return isinstance(inst, mne.Evoked | tf.AverageTFR | tf.Spectrum)


def is_spectrum(inst: object) -> bool:
    """Tell whether frequency takes the place of time."""
    return hasattr(inst, "freqs") and not hasattr(inst, "times")


def last_axis(inst: "Epoched | Average | SourceEstimate") -> Array:
    """Get the times in seconds, or the frequencies of a spectrum in Hz."""
    return np.asarray(inst.freqs, float) if is_spectrum(inst) else inst.times


def event_rate(inst: object) -> float | None:
    """Get the rate at which events count samples: that from before any decimation."""
    # MNE takes this as a public argument, but keeps it only privately.
    rate = getattr(inst, "_raw_sfreq", None)
    return None if rate is None else float(np.squeeze(rate))


def features_per_channel(inst: "Epoched | Average") -> int:
    """Count the frequencies of time-frequency data; other data have one feature."""
    return len(inst.freqs) if hasattr(inst, "freqs") and hasattr(inst, "times") else 1


def pick_channels(info: mne.Info, picks: Picks) -> Array:
    """Resolve ``picks`` as MNE does; by default to the good data channels."""
    types = np.array(info.get_channel_types())
    if picks is None:
        try:
            wanted = set(info.get_channel_types(only_data_chs=True)) - {"ref_meg"}
        except ValueError:
            wanted = set()
        good = np.isin(types, list(wanted)) & ~np.isin(info["ch_names"], info["bads"])
        if not good.any():
            raise ValueError(
                f"There is no good data channel among the types "
                f"{listing(np.unique(types))}. Name the channels to use with picks=."
            )
        return np.flatnonzero(good)
    # MNE resolves picks in public only through an object that holds data.
    blank = mne.EvokedArray(np.zeros((len(types), 1)), info)
    names = blank.pick(picks, exclude="bads").ch_names
    cols = find_names(names, info["ch_names"], "the data", "Check picks.")
    # Reference sensors measure the room, so they count only if named.
    asked = np.atleast_1d(np.asarray(picks)).tolist()
    if ("meg" in asked or "data" in asked) and "ref_meg" not in asked:
        cols = cols[types[cols] != "ref_meg"]
    return cols


def _refuse_info(info: mne.Info | None, inst: object) -> None:
    if info is not None:
        raise TypeError(
            f"info describes an array, but the data are {type(inst).__name__}, which "
            "describe themselves. Leave info out."
        )


def _features(inst: "Epoched | Average", channels: Array) -> tuple[Array, Array, Array]:
    """Get the positions, names and types of the features of some channels."""
    names = np.array(inst.ch_names, dtype=object)[channels]
    types = np.unique(inst.info.get_channel_types(), return_inverse=True)[1][channels]
    if is_spectrum(inst) or not hasattr(inst, "freqs"):
        return channels, names, types
    # Frequency runs fastest. Power falls with it, so each counts as a unit of its own.
    n_freqs = len(inst.freqs)
    freqs = np.arange(n_freqs)
    pairs = [f"{name} at {freq:g} Hz" for name in names for freq in inst.freqs]
    return (
        (channels[:, None] * n_freqs + freqs).ravel(),
        np.array(pairs, dtype=object),
        (types[:, None] * n_freqs + freqs).ravel(),
    )


def _data(inst: "Epoched | Average") -> Array:
    """View the data of all channels, and check that no axis is left to average."""
    if isinstance(inst, mne.BaseEpochs):
        return inst.get_data(copy=False)
    n_axes = 3 - is_average(inst)
    if is_spectrum(inst) and inst.data.ndim > n_axes:
        raise ValueError(
            "The spectrum has an axis of tapers or segments. Compute it with "
            "output='power', or with average='mean'."
        )
    if inst.data.ndim > n_axes + 1:
        raise ValueError("The TFR has a taper axis. Compute it with output='power'.")
    return inst.data


def _annotate(inst: Epoched, index: Array, n_passed: int) -> Annotated:
    if inst.events is None:  # an EpochsSpectrumArray need not have any
        return Annotated(index, n_passed, metadata=inst.metadata)
    if not len(inst.events):
        raise ValueError(
            "There are no trials: all were dropped. See epochs.plot_drop_log(), and "
            "relax the rejection limits."
        )
    # Of several names for one event code, the first is kept.
    name_of: dict[int, str] = {}
    for name, code in (inst.event_id or {}).items():
        name_of.setdefault(code, name)
    codes = inst.events[:, 2].tolist()
    names = [name_of.get(code, str(code)) for code in codes]
    order = [name_of.get(code, str(code)) for code in sorted(set(codes))]
    return Annotated(index, n_passed, names, order, inst.metadata)


def _open_epochs(epochs: Epoched, picks: Picks) -> Opened:
    """Open Epochs, EpochsTFR or EpochsSpectrum."""
    features = _features(epochs, pick_channels(epochs.info, picks))
    passed = np.array(epochs.selection)
    index = np.arange(len(passed))
    if not epochs.preload:  # loading drops bad trials in place
        epochs = epochs.copy().load_data()
        if len(epochs.selection) < len(passed):
            index = index[np.isin(passed, epochs.selection)]
    annotated = _annotate(epochs, index, len(passed))
    data = _data(epochs)
    kind = "spectrum" if is_spectrum(epochs) else "epochs"
    if data.ndim == 4:
        kind = "tfr"
        # (n_trials, n_channels * n_freqs, n_times)
        data = data.reshape(len(data), -1, data.shape[-1])
    return Opened(kind, epochs, data, *features, annotated)


def as_epochs(inst: Inst, info: mne.Info | None, tmin: float | None = None) -> Inst:
    """Make epochs of an array with ``info``, for callers that look at them first."""
    if info is None:
        return inst
    check_array_start(tmin)
    return open_instance(inst, "all", info).inst


def check_array_start(tmin: float | None) -> None:
    """Refuse a ``tmin`` that can only be meant as the time of an array's start."""
    if tmin is not None and tmin < 0:
        raise ValueError(
            f"tmin={tmin} chooses times, but those of an array start at 0 s. To say "
            f"when its first sample was, pass mne.EpochsArray(data, info, tmin={tmin})."
        )


def _open_array(data: Array, picks: Picks, info: mne.Info) -> Opened:
    """Open (n_trials, n_channels, n_times) as epochs that start at 0 s."""
    if not isinstance(info, mne.Info):
        raise TypeError(
            f"info must be an mne.Info; got {type(info).__name__}. Pass epochs.info, "
            "or make one with mne.create_info(ch_names, sfreq, ch_types)."
        )
    if data.ndim != 3 or data.shape[1] != info["nchan"] or not data.size:
        raise ValueError(
            f"The data have shape {data.shape}, but with this info they must be "
            f"(n_trials, {info['nchan']} channels, n_times). Reorder the axes with "
            "transpose, add one for a single time with data[..., None], or pick the "
            "same channels in both with mne.pick_info."
        )
    if picks is None and set(info.get_channel_types()) == {"misc"}:
        picks = "misc"  # the default type of mne.create_info, and that of regions
    epochs = mne.EpochsArray(data, info, proj=False, verbose="error")
    # The events that EpochsArray makes up are no labels.
    unlabelled = Annotated(np.arange(len(data)), len(data))
    return replace(_open_epochs(epochs, picks), annotated=unlabelled)


def _open_time_courses(
    trials: Sequence[Array], picks: Picks, info: mne.Info | None
) -> Opened:
    """Open what ``mne.extract_label_time_course`` gives: an array for each trial."""
    shapes = list(dict.fromkeys(np.shape(trial) for trial in trials))
    if len(shapes) > 1 or len(shapes[0]) != 2:
        raise ValueError(
            "Each trial must be an array of one shape, (n_labels, n_times), but they "
            f"have shape {listing(shapes, 4)}. Extract the same labels and times from "
            "scalar source estimates, and analyse one subject at a time."
        )
    if info is None:
        warn(
            "The time courses have no sampling rate, so times count samples. For "
            "seconds, pass info=mne.create_info(label_names, sfreq)."
        )
        info = mne.create_info(shapes[0][0], 1.0)
    return _open_array(np.stack(trials), picks, info)


def _open_averages(averages: Sequence[Average], picks: Picks) -> Opened:
    """Stack Evoked, AverageTFR or Spectrum objects, matching channels by name."""
    first = averages[0].copy()
    comments = [as_name(getattr(x, "comment", None)) for x in averages]
    # Messages call an average by its comment, if that tells it from the others.
    titles = [
        f"the {type(first).__name__.removesuffix('Array')} {name!r}"
        if comments.count(name) == 1
        else f"average {number}"
        for number, name in enumerate(comments)
    ]
    for average, title in zip(averages, titles, strict=True):
        _check_alike(average, first, title)
    # A channel that is bad in one condition would differ for that reason alone.
    bads = {name for average in averages for name in average.info["bads"]}
    first.info["bads"] = [name for name in first.ch_names if name in bads]
    channels = pick_channels(first.info, picks)
    names = [first.ch_names[channel] for channel in channels]
    dtype = np.result_type(*{average.data.dtype for average in averages})
    source = np.zeros((len(averages), *_data(first).shape), dtype)
    for data, average, title in zip(source, averages, titles, strict=True):
        if average.ch_names == first.ch_names:
            data[:] = average.data
            continue
        remedy = "Use mne.equalize_channels, or picks."
        rows = find_names(names, average.ch_names, title, remedy)
        data[channels] = average.data[rows]
    source = source.reshape(len(source), -1, source.shape[-1])
    index = np.arange(len(averages))
    annotated = Annotated(index, len(index), comments, comments)
    nave = np.array([getattr(average, "nave", None) or 1 for average in averages])
    return Opened("evoked", first, source, *_features(first, channels), annotated, nave)


def _check_alike(average: Average, first: Average, title: str) -> None:
    """Insist that two averages are of one kind, with the same times and frequencies."""
    for axis, noun in (("times", "times"), ("freqs", "frequencies")):
        if not is_average(average) or hasattr(average, axis) != hasattr(first, axis):
            raise TypeError(
                f"The list mixes {type(first).__name__} with {type(average).__name__}. "
                "Pass only Evoked, or only averages of one other kind."
            )
        if hasattr(first, axis):
            if not same_axis(getattr(average, axis), getattr(first, axis)):
                raise ValueError(
                    f"The {noun} of {title} differ from those of the first. Crop or "
                    f"resample all to the same {noun}."
                )


def _open_estimates(
    first: SourceEstimate, others: Iterable[SourceEstimate], picks: Picks
) -> Opened:
    """Stack the picked sources; each direction of a vector estimate is a feature.

    ``names`` holds each feature's row in the estimates.
    """
    rows = pick_sources(first, picks)
    source = stack_sources(first, others, rows)
    cols = np.arange(source.shape[1])
    names = np.repeat(rows, len(cols) // len(rows))
    annotated = Annotated(np.arange(len(source)), len(source))
    return Opened("source", first, source, cols, names, 0 * cols, annotated)
