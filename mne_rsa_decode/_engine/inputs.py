"""Opening each kind of MNE object as a (trials, features, times) array."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import mne
import numpy as np

from .._utils.checks import Array, listing
from .._utils.names import as_names, find_names
from .labels import Annotated


@dataclass(frozen=True)
class Opened:
    """The data of an MNE object, before labels and times are chosen."""

    kind: str
    inst: Any
    source: Array  # (n_loaded, n_all_features, n_times)
    cols: Array
    names: Array
    types: Array
    annotated: Annotated


def open_instance(inst: Any, picks: Any) -> Opened:
    """Open Epochs, EpochsTFR, a list of Evoked, or source estimates."""
    if isinstance(inst, mne.BaseEpochs):
        return _open_epochs(inst, picks)
    if isinstance(inst, mne.time_frequency.EpochsTFR):
        return _open_tfr(inst, picks)
    found = type(inst).__name__
    if isinstance(inst, Iterable) and not isinstance(inst, str | np.ndarray):
        items = iter(inst)
        first = next(items, None)
        if first is None:
            raise ValueError(
                "The data hold no trials. A generator can be used only once: make it "
                "anew, or turn it into a list."
            )
        if isinstance(first, mne.Evoked):
            return _open_evokeds([first, *items], picks)
        if hasattr(first, "vertices"):
            return _open_estimates(first, items, picks)
        found += f" of {type(first).__name__}"
    raise TypeError(
        "The data must be Epochs, EpochsTFR, a list of Evoked (one per condition) or "
        f"source estimates (one per trial); got {found}. Wrap an array in "
        "mne.EpochsArray."
    )


def pick_channels(info: Any, picks: Any) -> Array:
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
    blank = mne.EvokedArray(np.zeros((len(types), 1)), info)
    names = blank.pick(picks, exclude="bads").ch_names
    cols = find_names(names, info["ch_names"], "the data", "Check picks.")
    asked = np.atleast_1d(picks).tolist()
    if ("meg" in asked or "data" in asked) and "ref_meg" not in asked:
        cols = cols[types[cols] != "ref_meg"]
    return cols


def _channels(info: Any, picks: Any) -> tuple[Array, Array, Array]:
    cols = pick_channels(info, picks)
    types = np.unique(info.get_channel_types(), return_inverse=True)[1]
    return cols, np.array(info["ch_names"], dtype=object)[cols], types[cols]


def _annotate(inst: Any, index: Array, n_passed: int) -> Annotated:
    if not len(inst.events):
        raise ValueError(
            "There are no trials: all were dropped. See epochs.plot_drop_log(), and "
            "relax the rejection limits."
        )
    name_of: dict[int, str] = {}
    for name, code in inst.event_id.items():
        name_of.setdefault(code, name)
    codes = inst.events[:, 2].tolist()
    names = [name_of.get(code, str(code)) for code in codes]
    order = [name_of.get(code, str(code)) for code in sorted(set(codes))]
    return Annotated(index, n_passed, names, order, inst.metadata)


def _open_epochs(epochs: Any, picks: Any) -> Opened:
    channels = _channels(epochs.info, picks)
    passed = np.array(epochs.selection)
    index = np.arange(len(passed))
    if not epochs.preload:  # loading drops bad trials in place
        epochs = epochs.copy().load_data()
        if len(epochs.selection) < len(passed):
            index = index[np.isin(passed, epochs.selection)]
    annotated = _annotate(epochs, index, len(passed))
    return Opened("epochs", epochs, epochs.get_data(copy=False), *channels, annotated)


def _open_tfr(tfr: Any, picks: Any) -> Opened:
    """Make each frequency of each channel a feature, with frequency running fastest."""
    if tfr.data.ndim != 4:
        raise ValueError("The TFR has a taper axis. Compute it with output='power'.")
    cols, names, types = _channels(tfr.info, picks)
    n_trials, _, n_freqs, n_times = tfr.data.shape
    freqs = np.arange(n_freqs)
    return Opened(
        "tfr",
        tfr,
        tfr.data.reshape(n_trials, -1, n_times),
        (cols[:, None] * n_freqs + freqs).ravel(),
        np.array([f"{n} at {f:g} Hz" for n in names for f in tfr.freqs], dtype=object),
        (types[:, None] * n_freqs + freqs).ravel(),
        _annotate(tfr, np.arange(n_trials), n_trials),
    )


def _same_times(a: Any, b: Any) -> bool:
    return a.times.shape == b.times.shape and np.allclose(a.times, b.times, atol=1e-6)


def _open_evokeds(evokeds: list[Any], picks: Any) -> Opened:
    if not all(isinstance(evoked, mne.Evoked) for evoked in evokeds):
        raise TypeError("The list mixes Evoked with other things. Pass only Evoked.")
    comments = as_names([e.comment for e in evokeds], "The comments of the Evoked")
    first = evokeds[0].copy()
    bads = {name for evoked in evokeds for name in evoked.info["bads"]}
    first.info["bads"] = [name for name in first.ch_names if name in bads]
    cols, names, types = _channels(first.info, picks)
    dtype = np.result_type(*{evoked.data.dtype for evoked in evokeds})
    source = np.zeros((len(evokeds), *first.data.shape), dtype)
    for data, evoked in zip(source, evokeds, strict=True):
        where = f"the Evoked {evoked.comment!r}"
        if not (
            np.array_equal(evoked.times, first.times) or _same_times(evoked, first)
        ):
            raise ValueError(
                f"The times of {where} differ from those of {first.comment!r}. Crop "
                "or resample them to the same times."
            )
        if evoked.ch_names == first.ch_names:
            data[:] = evoked.data
            continue
        remedy = "Use mne.equalize_channels, or picks."
        data[cols] = evoked.data[
            find_names(list(names), evoked.ch_names, where, remedy)
        ]
    annotated = Annotated(np.arange(len(evokeds)), len(evokeds), comments, comments)
    return Opened("evoked", first, source, cols, names, types, annotated)


def _pick_sources(stc: Any, picks: Any) -> Array:
    """Find the rows of ``stc`` that lie in the labels of ``picks``."""
    rows = np.arange(len(stc.data))
    if picks is None:
        return rows
    labels = picks if isinstance(picks, list | tuple) else [picks]
    if all(isinstance(label, mne.Label | mne.BiHemiLabel) for label in labels):
        if not hasattr(stc, "lh_vertno") and not hasattr(stc, "surface"):
            raise ValueError("Labels need a surface. Pick volume sources by index.")
        inside = [np.zeros(len(vertices), bool) for vertices in stc.vertices]
        for label in labels:
            for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
                hemi = ("lh", "rh").index(part.hemi)
                inside[hemi] |= np.isin(stc.vertices[hemi], part.vertices)
        rows = rows[np.concatenate(inside)]
    else:
        try:
            rows = np.atleast_1d(rows[picks])
        except IndexError:
            raise ValueError(
                f"For source estimates, picks must be labels or indices below "
                f"{len(rows)}; got {picks!r}."
            ) from None
    if not len(rows):
        raise ValueError("No source lies in picks. Check the labels and their subject.")
    return rows


def _open_estimates(first: Any, others: Iterable[Any], picks: Any) -> Opened:
    """Stack the picked sources; each direction of a vector estimate is a feature.

    ``names`` holds each feature's row in the estimates.
    """
    rows = _pick_sources(first, picks)
    n_times = len(first.times)

    def blocks() -> Iterable[Array]:
        for trial, stc in enumerate(chain([first], others)):
            if not (
                type(stc) is type(first)
                and _same_times(stc, first)
                and len(stc.vertices) == len(first.vertices)
                and all(map(np.array_equal, stc.vertices, first.vertices))
            ):
                raise ValueError(
                    f"The source estimate of trial {trial} differs from the first in "
                    "type, vertices or times. Make all with one inverse operator."
                )
            yield stc.data[rows].reshape(-1, n_times)

    n_directions = first.data[0].size // n_times
    shape = (len(rows) * n_directions, n_times)
    # fromiter grows one array in place, so a generator's trials are never held twice.
    source = np.fromiter(blocks(), np.dtype((first.data.dtype, shape)))
    cols = np.arange(shape[0])
    annotated = Annotated(np.arange(len(source)), len(source))
    names = np.repeat(rows, n_directions)
    return Opened("source", first, source, cols, names, 0 * cols, annotated)
