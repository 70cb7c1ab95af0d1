"""What a fit remembers of its data, and how later data relate to them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.shared import Fingerprint, find_shared, holds_averages, same_averages
from .._engine.trials import Trials
from .._utils.checks import Array, listing, time_slice
from .._utils.names import as_name, find_names, is_missing
from ._eigenproblem import SensorData, check_sensor_data

NEW = "Keeping the fitted filters, which is valid if no trial here was in the fit"
_SAME = 1e-4  # relative; single-precision files stay well below it


@dataclass(frozen=True)
class Training:
    """The condition means, the labelling, and enough to recognise the trials."""

    ch_names: list[str]
    conditions: list[str]
    times: Array  # (n_times,), of the whole epoch
    window: Array  # the first fitted sample, and the one after the last
    means: Array  # (n_conditions, n_channels, n_times)
    fingerprint: Fingerprint
    averaged: bool  # whether the fit was given averages
    labelling: dict[str, Any]  # y, conditions and groups as they were given

    @classmethod
    def of(
        cls, trials: Trials, y: Labels, conditions: Conditions, groups: Labels
    ) -> "Training":
        means = trials.source  # of averages, a copy already
        in_order = (
            np.array_equal(x, np.arange(n))
            for x, n in ((trials.codes, len(means)), (trials.cols, means.shape[1]))
        )
        if trials.kind != "evoked" or means.dtype != float or not all(in_order):
            whole = replace(trials, span=slice(0, len(trials.all_times)))
            means = whole.average(trials.codes)
        tags: object = None
        if isinstance(conditions, Mapping):
            tags = {as_name(key): _as_text(x) for key, x in conditions.items()}
        elif conditions is not None:
            tags = trials.conditions
        return cls(
            list(trials.names),
            trials.conditions,
            np.array(trials.all_times),
            np.array([trials.span.start, trials.span.stop]),
            means,
            Fingerprint.of(trials, whole=False),
            trials.kind == "evoked",
            dict(y=_as_text(y), conditions=tags, groups=_as_text(groups)),
        )

    @property
    def span(self) -> slice:
        """The fitted samples."""
        return slice(*map(int, self.window))

    def find_channels(self, info: mne.Info) -> Array:
        """Find the fitted channels, which must all be good."""
        remedy = "Fit on the channels that both data sets have."
        rows = find_names(self.ch_names, info["ch_names"], "the data", remedy)
        if bad := [name for name in info["bads"] if name in self.ch_names]:
            raise ValueError(
                f"The filters use {listing(bad)}, marked bad in these data. "
                "Interpolate them, or mark them bad before fitting."
            )
        return rows

    def read(
        self,
        inst: SensorData,
        y: Labels,
        groups: Labels,
        *,
        grouped: bool = True,
        n_jobs: int | None = None,
    ) -> tuple[Trials, str]:
        """Read data as the fit did, and tell if they are "same", "shared" or "new".

        Without ``grouped``, the fit's groups are not looked for.
        """
        check_sensor_data(inst)
        averages = not isinstance(inst, mne.BaseEpochs)
        members: list[mne.Evoked] = list(inst) if averages else [inst]
        for member in members:
            self.find_channels(member.info)
        given = dict(y=y, groups=groups, conditions=self.labelling["conditions"])
        if averages and y is None and set(self.conditions) <= {x.comment for x in inst}:
            given["conditions"] = None
        recalled = [
            key
            for key in (("y", "groups") if grouped else ("y",))
            if given[key] is None
            and self.labelling[key] is not None
            and (not averages or (key == "y" and self.averaged))
        ]
        given |= {key: self.labelling[key] for key in recalled}
        # One value per trial says nothing about other trials.
        listed = [key for key in recalled if isinstance(given[key], list)]
        n_passed = len(inst) if averages else len(members[0].events)
        if all(len(given[key]) == n_passed for key in listed):
            trials = self._read(inst, given | dict(n_jobs=n_jobs))
            relation = self._relate(trials)
            if not listed or relation == "same":
                return trials, relation
        raise ValueError(
            f"The fit was given {' and '.join(listed)} with one value per trial, and "
            f"these are not the same trials. Pass their {' and '.join(listed)}."
        )

    def _read(self, inst: SensorData, options: dict[str, Any]) -> Trials:
        times = self.times[self.span]
        own = (inst if isinstance(inst, mne.BaseEpochs) else inst[0]).times
        found = own[time_slice(own, times[0], times[-1])]
        if found.shape != times.shape or not np.allclose(found, times, atol=1e-5):
            raise ValueError(
                f"The fit used {len(times)} samples from {times[0]:g} to {times[-1]:g} "
                f"s, but these data have {len(found)} from {found[0]:g} to "
                f"{found[-1]:g} s. Give them the same times and sampling rate."
            )
        trials = read_trials(
            inst, picks=self.ch_names, tmin=times[0], tmax=times[-1], **options
        )
        remedy = "The filters need them: interpolate them, or fit without them."
        trials = trials.pick_features(
            find_names(self.ch_names, list(trials.names), "the live channels", remedy)
        )
        remedy = "Name the conditions as in the fit, or pass y."
        wanted = find_names(self.conditions, trials.conditions, "the data", remedy)
        number = np.full(len(trials.conditions), -1)
        number[wanted] = np.arange(len(wanted))
        assert trials.labels is not None
        trials = replace(
            trials,
            codes=number[trials.codes],
            conditions=self.conditions,
            labels=trials.labels[wanted],
        )
        return trials.pick_trials(np.flatnonzero(trials.codes >= 0))

    def _relate(self, trials: Trials) -> str:
        means = self.means[..., self.span]
        spread = means.std(axis=0).mean(axis=1)[:, None]
        theirs = trials.average(trials.codes)
        if (abs(theirs - means) <= _SAME * spread + 1e-6 * abs(means)).all():
            return "same"
        new = Fingerprint.of(trials, self.fingerprint.probes)
        if not self.averaged and trials.kind != "evoked":
            if (find_shared(self.fingerprint, new) >= 0).any():
                return "shared"
        # A filter shows best over all the times that both sets have.
        offset = self.span.start - trials.span.start
        start = max(-offset, 0)
        stop = min(len(trials.all_times), len(self.times) - offset)
        theirs = replace(trials, span=slice(start, stop)).average(trials.codes)
        pair = np.nan_to_num([self.means[..., start + offset : stop + offset], theirs])
        if same_averages(pair[0], pair[1], trials.types):
            return "shared"
        return "shared" if holds_averages(self.fingerprint, new) else "new"

    def get_state(self) -> dict[str, Any]:
        keys = ("ch_names", "conditions", "labelling")
        known = self.fingerprint
        return dict(
            text=json.dumps({key: getattr(self, key) for key in keys}),
            times=self.times,
            window=self.window,
            means=self.means,
            codes=known.labels,
            onsets=known.events[:0] if self.averaged else known.events,
            probes=known.values.reshape(len(known.values), -1),
            probe_channels=known.probes,
            probe_times=known.times,
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Training":
        # Files that do not name their probes hold up to 16 evenly spaced ones.
        channels = np.arange(state["means"].shape[1])
        channels = state.get("probe_channels", channels[:: -(-len(channels) // 16)])
        times = state["times"][slice(*state["window"])]
        times = state.get("probe_times", times[:: -(-len(times) // 16)])
        values = state["probes"].reshape(-1, len(channels), len(times))
        averaged = not len(state["onsets"])
        events = np.arange(len(values)) if averaged else state["onsets"]
        return cls(
            **json.loads(state["text"]),
            **{key: state[key] for key in ("times", "window", "means")},
            fingerprint=Fingerprint(values, channels, times, state["codes"], events),
            averaged=averaged,
        )


def _as_text(labels: object) -> str | list[str | None] | None:
    """Write a column name, a tag or a sequence of labels in a form fit for JSON."""
    if labels is None or isinstance(labels, str):
        return labels
    if not isinstance(labels, Iterable):
        return as_name(labels)
    values = np.ravel(
        np.array(labels if hasattr(labels, "shape") else [*labels], object)
    )
    return [None if is_missing(x) else as_name(x) for x in values]
