"""Labelled trials, as indices into the caller's own array."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._utils.checks import Array, listing
from .inputs import features_per_channel, is_spectrum


@dataclass(frozen=True)
class Trials:
    """The chosen trials, features and times of an array that is never written to."""

    source: Array  # (n_loaded, n_all_features, n_all_times), in the caller's units
    rows: Array  # (n_trials,), into source
    cols: Array  # (n_features,), into source
    span: slice  # the chosen times, into source
    all_times: Array  # (n_all_times,), seconds
    sfreq: float
    types: Array  # (n_features,), equal for features that share a unit
    names: Array  # (n_features,), channel names or descriptions of sources
    codes: Array  # (n_trials,), into conditions; all 0 for regression
    conditions: list[str]
    index: Array  # (n_trials,), positions among the trials that were passed
    n_passed: int
    mean: Array  # (n_trials, n_features), over the chosen times
    variance: Array  # (n_trials, n_features), over the chosen times
    kind: str = "epochs"  # or "evoked", "tfr", "spectrum", "source"
    targets: Array | None = None  # (n_trials,), for regression
    groups: Array | None = None  # (n_trials,), numbered by first appearance
    labels: Array | None = None  # (n_conditions,), as the user wrote them
    group_labels: Array | None = None  # (n_loaded,), as the user wrote them
    period: float | None = None  # of circular targets
    nave: Array | None = None  # (n_loaded,), for averages
    drifts: bool = False  # whether neighbouring trials share slow noise
    baseline: slice | None = None  # into source
    inst: Any = None  # the loaded Epochs or EpochsTFR, or the first Evoked or estimate

    @property
    def times(self) -> Array:
        """The chosen times, in seconds."""
        return self.all_times[self.span]

    @property
    def counts(self) -> Array:
        """The number of trials in each condition."""
        return np.bincount(self.codes, minlength=len(self.conditions))

    @property
    def y(self) -> Array:
        """What is to be predicted: the targets, or else the condition numbers."""
        return self.codes if self.targets is None else self.targets

    @property
    def own_groups(self) -> Array | None:
        """Each trial's group as the user wrote it, for their estimator or splitter."""
        if self.groups is None or self.group_labels is None:
            return self.groups
        return self.group_labels[self.rows]

    @property
    def by_group(self) -> list[Array]:
        """The trials of each group. Without groups, all trials form one."""
        groups = 0 * self.codes if self.groups is None else self.groups
        return [np.flatnonzero(groups == group) for group in np.unique(groups)]

    @property
    def presence(self) -> Array:
        """A 1 for each condition of each group, shape (n_groups, n_conditions)."""
        assert self.groups is not None
        present = np.zeros((self.groups.max() + 1, len(self.conditions)))
        present[self.groups, self.codes] = 1
        return present

    @property
    def order(self) -> Array:
        """Each trial's rank in time: by its event, or else by its position."""
        events = getattr(self.inst, "events", None)
        onsets = self.rows if events is None else events[self.rows, 0]
        # Sorting the sorting order turns onsets into ranks.
        return np.argsort(np.argsort(onsets, kind="stable"))

    @property
    def sizes(self) -> Array | None:
        """The number of trials behind each average or pseudo-trial, if they are any."""
        sizes = self.nave
        metadata = getattr(self.inst, "metadata", None)
        if metadata is not None and "n_averaged" in metadata:
            sizes = np.asarray(metadata["n_averaged"])
        if sizes is None or sizes.dtype.kind not in "iuf":
            return None
        # A missing size, or one of 0, counts as a single trial.
        return np.fmax(sizes[self.rows], 1)

    @property
    def selection(self) -> Array:
        """The trials' numbers as MNE counts them, which outlast dropping others."""
        return np.asarray(getattr(self.inst, "selection", np.arange(self.n_passed)))[
            self.rows
        ]

    @property
    def spectral(self) -> bool:
        """Whether frequency takes the place of time."""
        return is_spectrum(self.inst)

    def describe(self) -> str:
        """Say what the data are, for a methods section."""
        features = {"tfr": "channel-frequency pairs", "source": "source signals"}
        rows = "averages" if self.kind == "evoked" else "trials"
        noun = features.get(self.kind, "channels")
        if features_per_channel(self.inst) > 1:  # also of averages
            noun = features["tfr"]
        return f"{len(self.rows)} {rows} of {len(self.cols)} {noun}"

    def get_info(self) -> mne.Info:
        """Make the Info of the chosen channels."""
        return mne.pick_info(self.inst.info, self.cols)

    def get_data(self, trials: Array | slice = slice(None)) -> Array:
        """Copy out the data, shape (n_trials, n_features, n_times)."""
        chosen = np.ix_(self.rows[trials], self.cols)
        return self.source[:, :, self.span][chosen].astype(float, copy=False)

    def average(self, labels: Array) -> Array:
        """Average the trials of each label 0, 1, ...; trials labelled -1 are left out.

        Returns (n_labels, n_features, n_times). Pass ``codes`` for condition means.
        """
        from .._kernels.streaming import add_trials

        used = labels >= 0
        counts = np.bincount(labels[used])
        out = np.zeros((len(counts), len(self.cols), len(self.times)))
        rows = self.rows[used]
        add_trials(self.source, rows, self.cols, self.span.start, labels[used], out)
        out /= np.maximum(counts, 1)[:, None, None]
        return out

    def spread(self, trials: Array | slice = slice(None)) -> Array:
        """Get each feature's variance over ``trials`` and the chosen times."""
        # The variance within trials, plus that between their means.
        return self.variance[trials].mean(axis=0) + self.mean[trials].var(axis=0)

    def pick_features(self, picks: Array) -> "Trials":
        """Keep some of the features, given by their positions in ``cols``."""
        return replace(
            self,
            cols=self.cols[picks],
            types=self.types[picks],
            names=self.names[picks],
            mean=self.mean[:, picks],
            variance=self.variance[:, picks],
        )

    def pick_trials(self, picks: Array) -> "Trials":
        """Keep some of the trials, given by their positions in ``rows``."""
        return replace(
            self,
            rows=self.rows[picks],
            codes=self.codes[picks],
            index=self.index[picks],
            mean=self.mean[picks],
            variance=self.variance[picks],
            targets=None if self.targets is None else self.targets[picks],
            groups=None
            if self.groups is None
            else np.unique(self.groups[picks], return_inverse=True)[1],
        )

    def require_trials(self, purpose: str) -> None:
        """Refuse averages."""
        if self.kind == "evoked":
            raise ValueError(
                f"{purpose} needs single trials, but a list of Evoked holds one "
                "average per condition. Pass Epochs."
            )

    def require_conditions(self, n_trials: int = 1, purpose: str = "this") -> None:
        """Insist on two conditions or more, with ``n_trials`` in each."""
        if self.targets is None and len(self.conditions) < 2:
            raise ValueError(
                f"At least two conditions are needed, but there is only "
                f"{listing(self.conditions)}. Pass other labels as y, or more "
                "conditions."
            )
        few = np.flatnonzero(self.counts < n_trials)
        if len(few):
            hint = ""
            # Nearly a condition for each trial suggests a continuous y.
            if len(self.conditions) > len(self.rows) / 2:
                hint = (
                    " For a continuous y, decode with estimator='ridge'. For RDMs of "
                    "single patterns, use metric='correlation' and whiten=None."
                )
            names = listing(self.conditions[i] for i in few)
            raise ValueError(
                f"Too few trials in condition {names}"
                f" ({listing(self.counts[few])}): {purpose} needs at least {n_trials} "
                f"in each. Leave them out or merge them with conditions=.{hint}"
            )
