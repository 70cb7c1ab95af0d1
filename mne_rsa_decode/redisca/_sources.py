"""Passing recordings through the filters of a ReDisCA."""

from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from .._engine.inputs import event_rate
from .._utils.checks import Array
from ..results._epochs import copy_annotations
from ..results._evoked import derived_info, start_at
from ._components import Chosen, choose, component_names

if TYPE_CHECKING:
    from ._redisca import ReDisCA

Signals: TypeAlias = "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | list[mne.Evoked]"


def get_sources(fit: "ReDisCA", inst: "Signals | None", chosen: Array) -> Signals:
    """Do the work of ``ReDisCA.get_sources``."""
    filters = fit.filters_[chosen]
    names = component_names(chosen)
    if isinstance(inst, list | tuple):
        return [get_sources(fit, _check(x), chosen) for x in inst]
    if inst is None:
        known = fit._training
        info = derived_info(names, None, fit)
        counts = np.bincount(known.fingerprint.labels).tolist()
        return [
            _evoked(filters @ mean, info, known.times, name, nave)
            for mean, name, nave in zip(
                known.means, known.conditions, counts, strict=True
            )
        ]
    rows = fit._training.find_channels(_check(inst).info)
    info = derived_info(names, None, inst)
    if isinstance(inst, mne.Evoked):
        data = filters @ inst.data[rows]
        return _evoked(data, info, inst.times, inst.comment, inst.nave)
    if isinstance(inst, mne.io.BaseRaw):
        data = filters @ inst.get_data(rows)
        raw = mne.io.RawArray(data, info, inst.first_samp, verbose=False)
        old = inst.annotations  # set_annotations adds first_time to undated ones
        onset = old.onset - (inst.first_time if old.orig_time is None else 0)
        return raw.set_annotations(
            mne.Annotations(onset, old.duration, old.description, old.orig_time)
        )
    return _epochs(inst, filters, rows, info)


def _epochs(
    inst: mne.BaseEpochs, filters: Array, rows: Array, info: mne.Info
) -> mne.BaseEpochs:
    inst = inst if inst.preload else inst.copy().load_data()
    sources = mne.EpochsArray(
        filters @ inst.get_data(rows),
        info,
        inst.events.copy(),
        inst.times[0],
        dict(inst.event_id),
        on_missing="ignore",
        metadata=None if inst.metadata is None else inst.metadata.copy(),
        selection=inst.selection.copy(),
        drop_log=inst.drop_log,
        raw_sfreq=event_rate(inst),
        verbose=False,
    )
    copy_annotations(inst, sources)
    return start_at(sources, inst.times[0])


def apply_components(
    fit: "ReDisCA", inst: Signals, include: Chosen, exclude: Chosen
) -> Signals:
    """Do the work of ``ReDisCA.apply``."""
    if include is not None and exclude is not None:
        raise ValueError("Pass either include or exclude, not both.")
    if isinstance(inst, list | tuple):
        return [apply_components(fit, _check(x), include, exclude) for x in inst]
    rows = fit._training.find_channels(_check(inst).info)
    what, given = ("include", include) if exclude is None else ("exclude", exclude)
    chosen = np.arange(fit.n_components_ if given is None else 0)
    if given is not None and np.size(given):
        chosen = choose(given, fit.n_components_, what)

    def project(data: Array) -> Array:
        part = fit.patterns_[chosen].T @ (fit.filters_[chosen] @ data)
        return part if exclude is None else data - part

    new = inst.copy()
    if isinstance(new, mne.Evoked):
        new.data[rows] = project(new.data[rows])
    elif isinstance(new, mne.io.BaseRaw):
        new.load_data()[rows, :] = project(new.get_data(rows))
    else:
        for trial in new.load_data().get_data(copy=False):
            trial[rows] = project(trial[rows])
    return new


def _check(inst: object) -> "mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked":
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            "inst must be Raw, Epochs, Evoked or a list of them; got "
            f"{type(inst).__name__}. For an array, use filters_ and patterns_."
        )
    return inst


def _evoked(
    data: Array, info: mne.Info, times: Array, comment: str, nave: int
) -> mne.Evoked:
    return start_at(mne.EvokedArray(data, info, times[0], comment, nave), times[0])
