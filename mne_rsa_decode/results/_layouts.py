"""One view of every kind of result: an array, and what its axes are.

From the axes follow the long table, the alignment of subjects, and the view as nodes
(channels, sources, voxels, ...) by times that the statistics work on.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._engine.inputs import pick_channels
from .._utils.checks import Array, listing
from ._axes import describe_axis, nearest, shared_values
from ._evoked import make_evoked, sensor_info
from ._pairs import pair_indices
from ._record import Record, attach


class Layout:
    """The layout of plain or labelled arrays, and the base of the others.

    ``fields`` holds the axes, under the names that saved files give them.
    """

    noun = "values"  # what a point is, for a methods section
    ordered = False  # whether the last axis of ``grid`` is time or frequency
    sparse = False  # whether NaN marks places that are no part of the result
    on_sensors = False

    def __init__(self, **fields: Any) -> None:
        self.fields = fields
        self.shape: tuple[int, ...] = tuple(int(n) for n in fields["shape"])
        self.times: Array | None = fields.get("times")

    @staticmethod
    def labelled(**axes: Sequence[str]) -> "Layout":
        """Lay out an array each of whose axes runs over names."""
        labels = [[key, list(names)] for key, names in axes.items()]
        return Layout(shape=[len(names) for names in axes.values()], labels=labels)

    def axes(self) -> dict[str, tuple[int, Array]]:
        """Give the ordered axes: their names, positions in the data, and values."""
        return {} if self.times is None else {"time": (len(self.shape) - 1, self.times)}

    def labels(self) -> dict[str, tuple[int, list[str]]]:
        """Give the axes that run over names, likewise."""
        axes = enumerate(self.fields.get("labels", ()))
        return {key: (axis, names) for axis, (key, names) in axes}

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        """Name points of the data along the axes that are not ordered."""
        if type(self) is Layout and not self.labels():
            return {f"index_{axis}": values for axis, values in enumerate(index)}
        return {
            key: np.array(names, dtype=object)[index[axis]]
            for key, (axis, names) in self.labels().items()
        }

    def grid(self, data: Array) -> Array:
        """View ``data`` with the nodes on all axes but the last."""
        return data if self.ordered else data[..., None]

    def difference(self, other: "Layout") -> str | None:
        """Say why ``other`` cannot be aligned with this layout, and what to do."""
        if type(other) is not type(self):
            return "it is another kind of object. Pass results of one analysis"
        for key in self.axes() | other.axes():
            mine, theirs = (x.axes().get(key, (0, None))[1] for x in (self, other))
            if mine is None or theirs is None or shared_values([mine, theirs]) is None:
                return (
                    f"it has {describe_axis(key, theirs)}, not "
                    f"{describe_axis(key, mine)}. Crop or resample all to the same ones"
                )
        for key in self.labels() | other.labels():
            wanted, present = (x.labels().get(key, (0, []))[1] for x in (self, other))
            if how := self._name_difference(key, wanted, present):
                return how
        return self._difference(other)

    def _name_difference(
        self, key: str, wanted: list[str], present: list[str]
    ) -> str | None:
        common = set(wanted) & set(present)
        # Each subject has lost a few sensors of its own.
        if self.on_sensors and 2 * len(common) > min(len(wanted), len(present)):
            return None
        remedy = "Use mne.equalize_channels" if key == "channel" else "Pass the same"
        if missing := [name for name in wanted if name not in common]:
            return f"it lacks the {key} {listing(missing)}. {remedy}"
        if more := [name for name in present if name not in common]:
            return f"it also has the {key} {listing(more)}. {remedy}"
        return None

    def _difference(self, other: "Layout") -> str | None:
        if type(self) is Layout and other.shape != self.shape:
            return f"its shape is {other.shape}, not {self.shape}. Make them agree"
        return None

    def shared_with(self, others: Sequence["Layout"]) -> "Layout":
        """Keep the times and sensors that all of some fitting layouts have."""
        fields = dict(self.fields)
        shape = list(self.shape)
        for key, (axis, values) in self.axes().items():
            kept = shared_values([values, *(x.axes()[key][1] for x in others)])
            if kept is None:
                raise ValueError(
                    f"The results share too few of the {describe_axis(key, values)}. "
                    "Crop or resample all to the same ones."
                )
            fields[f"{key}s"] = values[kept]
            shape[axis] = len(kept)
        if self.on_sensors:
            names = fields["names"]
            common = set(names).intersection(*(x.fields["names"] for x in others))
            if not common:
                raise ValueError("No sensor is in all results. Interpolate bad ones.")
            rows = [row for row, name in enumerate(names) if name in common]
            fields["names"] = [names[row] for row in rows]
            fields["info"] = mne.pick_info(fields["info"], rows, verbose=False)
            shape[0] = len(rows)
        return type(self)(**fields | {"shape": shape})

    def align(self, other: "Layout", data: Array) -> Array:
        """Bring the data of a fitting layout into this order, perhaps as a view."""
        for key, (axis, names) in self.labels().items():
            present = other.labels()[key][1]
            # In a paired test, the one curve may have another name.
            if present != names and len(present) > 1:
                position = {name: i for i, name in enumerate(present)}
                data = data.take([position[name] for name in names], axis)
        for key, (axis, values) in self.axes().items():
            theirs = other.axes()[key][1]
            if len(theirs) != len(values):
                data = data.take(nearest(theirs, values), axis)
        return data

    def read(self, result: object) -> Array:
        """Get the values of a fitting result in this order, perhaps as a view."""
        return self.align(layout_of(result), values_of(result))

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        """Make a result of this kind."""
        return self._wrap(data, replace(record, span=None), nave)

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        return data

    def _step(self, nominal: float) -> float:
        """Get the seconds between samples, of which only every nth may be shared."""
        if self.times is None or len(self.times) < 2:
            return nominal
        return nominal * round((self.times[1] - self.times[0]) / nominal)

    def get_state(self) -> dict[str, Any]:
        return dict(self.fields, layout=type(self).__name__)


class Channels(Layout):
    """Evoked, AverageTFR or Spectrum, whose channels are sensors or named curves."""

    ordered = True

    def __init__(self, **fields: Any) -> None:
        super().__init__(**fields)
        self.on_sensors = any(
            x["kind"] != FIFF.FIFFV_MISC_CH for x in fields["info"]["chs"]
        )
        words = ["sensors" if self.on_sensors else "curves"] * (self.shape[0] > 1)
        words += ["frequencies"] * (fields["freqs"] is not None)
        words += ["times"] * (self.times is not None)
        self.noun = " and ".join(words)

    @cached_property
    def auxiliary(self) -> Array:
        """Mark the stimulus, EOG and similar channels that accompany data channels."""
        if not self.on_sensors:
            return np.zeros(self.shape[0], bool)
        info = self.fields["info"]
        types = np.array(info.get_channel_types())
        try:
            return ~np.isin(types, ["misc", *types[pick_channels(info, None)]])
        except ValueError:  # there is nothing else to test
            return np.zeros(len(types), bool)

    def axes(self) -> dict[str, tuple[int, Array]]:
        freqs = self.fields["freqs"]
        return super().axes() | ({} if freqs is None else {"freq": (1, freqs)})

    def labels(self) -> dict[str, tuple[int, list[str]]]:
        return {"channel": (0, self.fields["names"])}

    def align(self, other: Layout, data: Array) -> Array:
        data = super().align(other, data)
        unused = self.auxiliary | np.isin(
            self.fields["names"], other.fields["info"]["bads"]
        )
        if unused.any():
            data = data.copy()
            data[unused] = np.nan
        return data

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        info = self.fields["info"]
        freqs = self.fields["freqs"]
        sfreq = info["sfreq"] / max(
            round(self._step(1 / info["sfreq"]) * info["sfreq"]), 1
        )
        if freqs is None and self.times is not None:
            return make_evoked(data, info, self.times, record, sfreq=sfreq, nave=nave)
        info = sensor_info(info, sfreq)
        if self.times is None:
            # SpectrumArray refuses misc channels, but can hold them.
            stand_in = mne.create_info(info["ch_names"], sfreq, "eeg")
            result = mne.time_frequency.SpectrumArray(data, stand_in, freqs)
            result.info = info
        else:
            result = mne.time_frequency.AverageTFRArray(
                info, data, self.times, freqs, nave=nave, comment=record.label
            )
        return attach(result, record)

    def get_state(self) -> dict[str, Any]:
        info = self.fields["info"]
        plain = sensor_info(info, info["sfreq"]).to_json_dict()
        return super().get_state() | dict(info=json.dumps(plain))


class Matrix(Layout):
    """Temporal generalisation."""

    noun = "pairs of training and test times"
    ordered = True

    def axes(self) -> dict[str, tuple[int, Array]]:
        return {
            "train_time": (0, self.fields["train_times"]),
            "test_time": (1, self.fields["test_times"]),
        }

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        from ._generalization import Generalization

        times = [values for _, values in self.axes().values()]
        return attach(Generalization(data, *times), record)


class Pairs(Layout):
    """RDMs, in which each pair of conditions is a node."""

    noun = "dissimilarities"

    def axes(self) -> dict[str, tuple[int, Array]]:
        return {} if self.times is None else {"time": (0, self.times)}

    def labels(self) -> dict[str, tuple[int, list[str]]]:
        names = self.fields["names"]
        return {} if names is None else {"rdm": (0, names)}

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        conditions = np.array(self.fields["conditions"], dtype=object)
        a, b = (conditions[x[index[1]]] for x in np.triu_indices(len(conditions), 1))
        return super().locate(index) | {"condition_a": a, "condition_b": b}

    def grid(self, data: Array) -> Array:
        return data[..., None] if self.times is None else data.T

    def _name_difference(
        self, key: str, wanted: list[str], present: list[str]
    ) -> str | None:
        if len(wanted) == len(present) == 1:  # a lone RDM may be named by its subject
            return None
        return super()._name_difference(key, wanted, present)

    def _difference(self, other: Layout) -> str | None:
        if self.times is None and other.shape[0] != self.shape[0]:
            return f"it holds {other.shape[0]} RDMs, not {self.shape[0]}. Pick the same"
        present = set(other.fields["conditions"])
        if missing := [x for x in self.fields["conditions"] if x not in present]:
            return f"it lacks the condition {listing(missing)}. Use RDMs.pick"
        return None

    def align(self, other: Layout, data: Array) -> Array:
        wanted, present = (x.fields["conditions"] for x in (self, other))
        if wanted != present:
            position = {name: i for i, name in enumerate(present)}
            chosen = np.array([position[name] for name in wanted])
            data = data[:, pair_indices(chosen, len(present))]
        return super().align(other, data)

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        from ._rdms import RDMs

        names = self.fields["names"]
        conditions = self.fields["conditions"]
        return RDMs._of(data, conditions, record, times=self.times, names=names)


class Sources(Layout):
    """Surface, volume and mixed source estimates."""

    noun = "sources and times"
    ordered = True
    kinds = ("SourceEstimate", "VolSourceEstimate", "MixedSourceEstimate")

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        vertices = self.fields["vertices"]
        parts = ["lh", "rh"] * (self.fields["kind"] != "VolSourceEstimate")
        parts += [f"volume {i}" for i in range(len(vertices) - len(parts))]
        space = np.repeat(np.array(parts, dtype=object), [len(x) for x in vertices])
        return {"space": space[index[0]], "vertex": np.concatenate(vertices)[index[0]]}

    def _difference(self, other: Layout) -> str | None:
        mine, theirs = (x.fields["vertices"] for x in (self, other))
        if len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs)):
            return None
        return (
            f"it has other vertices ({other.shape[0]} against {self.shape[0]}). Bring "
            "all subjects to one source space with mne.compute_source_morph"
        )

    def _wrap(self, data: Array, record: Record, nave: int) -> Any:
        fields = self.fields
        make = {kind: getattr(mne, kind) for kind in self.kinds}[fields["kind"]]
        timing = fields["times"][0], self._step(fields["tstep"])
        return attach(
            make(data, fields["vertices"], *timing, fields["subject"]), record
        )


def layout_of(result: object) -> Layout:
    """Find the layout of a result."""
    from ._voxels import Voxels

    if hasattr(result, "_describe_values"):
        return result._describe_values()[0]
    tf = mne.time_frequency
    if isinstance(result, mne.Evoked | tf.AverageTFR | tf.Spectrum):
        return Channels(
            shape=result.data.shape,
            names=list(result.ch_names),
            times=np.array(result.times) if hasattr(result, "times") else None,
            freqs=np.array(result.freqs) if hasattr(result, "freqs") else None,
            info=result.info,
        )
    for kind in Sources.kinds:
        if isinstance(result, getattr(mne, kind)):
            return Sources(
                shape=result.data.shape,
                kind=kind,
                vertices=[np.array(x) for x in result.vertices],
                times=np.array(result.times),
                tstep=float(result.tstep),
                subject=result.subject,
            )
    if hasattr(result, "dataobj"):
        return Voxels.of(result)
    if isinstance(result, np.ndarray | np.number | float | int):
        return Layout(shape=np.shape(result))
    raise TypeError(
        "A result must be one of this package, an Evoked, AverageTFR, Spectrum, scalar "
        f"source estimate, NIfTI image, array or number; got {type(result).__name__}. "
        "Pass the item or attribute that is meant."
    )


def values_of(result: Any) -> Array:
    """Get the values that ``layout_of`` describes, without a copy."""
    if hasattr(result, "_describe_values"):
        return next(iter(result._describe_values()[1].values()))
    if hasattr(result, "dataobj"):
        from ._voxels import Voxels

        return Voxels.values_of(result)
    if isinstance(result, np.ndarray | np.number | float | int):
        return np.asarray(result) * 1.0
    return result.data


def layout_from_state(state: dict[str, Any]) -> Layout:
    """Rebuild a layout from its ``get_state``."""
    from ._voxels import Voxels

    fields = dict(state)
    if "info" in fields:
        fields["info"] = mne.Info.from_json_dict(json.loads(fields["info"]))
    classes: list[type[Layout]] = [Layout, Channels, Matrix, Pairs, Sources, Voxels]
    return {cls.__name__: cls for cls in classes}[fields.pop("layout")](**fields)
