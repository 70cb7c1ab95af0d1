"""The methods of ReDisCA that return patterns, time courses, RDMs and data."""

from typing import Any

import mne
import numpy as np

from .._engine.labels import Labels
from .._kernels.redisca import distances
from .._utils.checks import Array
from .._utils.docs import fill_doc
from ..results._evoked import start_at
from ..results._rdms import RDMs
from ..results._record import Record, attach
from ._base import Chosen, Fitted, choose, component_names, with_rate


class Outputs(Fitted):
    """The outputs of :class:`ReDisCA`."""

    def get_patterns(self, components: Chosen = None) -> mne.EvokedArray:
        """Get the patterns on their sensors.

        Parameters
        ----------
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        patterns : Evoked
            Shape (n_channels, n_components), in the units of the data. Its "times"
            0, 1, 2, ... count the chosen components.
        """
        chosen = self._choose(components)
        patterns = mne.EvokedArray(
            self.patterns_[chosen].T, with_rate(self.info, 1.0), 0.0, "ReDisCA patterns"
        )
        titles = component_names(chosen)
        methods = self._methods["fit"]
        return attach(
            patterns,
            Record("redisca patterns", "Pattern", None, methods, titles=titles),
        )

    def get_sources(self, inst: Any = None, *, components: Chosen = None) -> Any:
        """Get the components' time courses.

        Parameters
        ----------
        inst : None | Raw | Epochs | Evoked | list of Evoked
            Data with the fitted channels, at any times. The default is the condition
            means of the fitted data, as a list of Evoked.
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        sources : Raw | Epochs | Evoked | list of Evoked
            A new object like ``inst``, with a ``misc`` channel for each component.
        """
        chosen = self._choose(components)
        filters, names = self.filters_[chosen], component_names(chosen)
        if isinstance(inst, list | tuple):
            return [self.get_sources(_check(x), components=chosen) for x in inst]
        if inst is None:
            known = self._training
            info = mne.create_info(names, self.info["sfreq"], "misc")
            counts = np.bincount(known.fingerprint.labels).tolist()
            return [
                _evoked(filters @ mean, info, known.times, name, nave)
                for mean, name, nave in zip(
                    known.means, known.conditions, counts, strict=True
                )
            ]
        rows = self._training.find_channels(_check(inst).info)
        info = mne.create_info(names, inst.info["sfreq"], "misc")
        info.set_meas_date(inst.info["meas_date"])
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
            verbose=False,
        )
        return start_at(sources, inst.times[0])

    @fill_doc
    def get_rdms(
        self, inst: Any = None, y: Labels = None, *, components: Chosen = None
    ) -> RDMs:
        """Get each component's RDM over the fitted window.

        Parameters
        ----------
        inst : None | Epochs | list of Evoked
            Data with the fitted conditions. The default is the fitted data, whose RDMs
            resemble the model even if they are pure noise.
        y : None | str | array-like, shape (n_trials,)
            The labels. By default they are found as in the fit.
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        rdms : RDMs
            The squared Euclidean distances between the conditions' time courses.
        """
        chosen, known = self._choose(components), self._training
        means = known.means[..., known.span]
        if inst is not None:
            trials = known.read(inst, y, None, grouped=False)[0]
            means = trials.average(trials.codes)
        methods = (
            f"{self._methods['fit']} Each component's RDM holds the squared Euclidean "
            "distances between its time courses in that window."
        )
        label = "Squared distance (a.u.)"
        return RDMs._of(
            distances(self.filters_[chosen] @ means),
            known.conditions,
            Record("rdms", label, None, methods, metric="sqeuclidean"),
            names=component_names(chosen),
        )

    def apply(
        self, inst: Any, include: Chosen = None, *, exclude: Chosen = None
    ) -> Any:
        """Keep or remove components in sensor data.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list of Evoked
            Data with the fitted channels. Unlike in ``ICA.apply``,
            they are not changed.
        include : None | int | sequence of int
            The components from which the data are rebuilt. The default is all.
        exclude : None | int | sequence of int
            Components to subtract instead. All else in the data is kept.

        Returns
        -------
        inst : Raw | Epochs | Evoked | list of Evoked
            A new object. Channels that were not fitted are left as they are.
        """
        self._require_fit()
        if include is not None and exclude is not None:
            raise ValueError("Pass either include or exclude, not both.")
        if isinstance(inst, list | tuple):
            return [self.apply(_check(x), include, exclude=exclude) for x in inst]
        rows = self._training.find_channels(_check(inst).info)
        what, given = ("include", include) if exclude is None else ("exclude", exclude)
        chosen = np.arange(self.n_components_ if given is None else 0)
        if given is not None and np.size(given):
            chosen = choose(given, self.n_components_, what)
        filters, patterns = self.filters_[chosen], self.patterns_[chosen].T

        def project(data: Array) -> Array:
            part = patterns @ (filters @ data)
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


def _check(inst: Any) -> Any:
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            "inst must be Raw, Epochs, Evoked or a list of them; got "
            f"{type(inst).__name__}. For an array, use filters_ and patterns_."
        )
    return inst


def _evoked(data: Array, info: Any, times: Array, comment: str, nave: int) -> Any:
    return start_at(mne.EvokedArray(data, info, times[0], comment, nave), times[0])
