"""One view of every kind of result, for statistics.

A layout reads results of one kind into aligned arrays, wraps an array as such a result,
and sees that array as nodes (channels, sources, voxels, ...) by times.
"""

import json
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._engine.inputs import pick_channels
from .._utils.checks import Array, listing
from ._evoked import make_evoked, sensor_info
from ._generalization import Generalization
from ._rdms import RDMs
from ._record import Record, attach, record_of


class Layout:
    """The layout of plain arrays, and the base of the others.

    ``fields`` holds all that is known apart from the values, fit for ``write_state``.
    """

    noun = "values"  # what a point is, for a methods section
    ordered = False  # whether the last axis of ``grid`` is time or frequency

    def __init__(self, **fields: Any) -> None:
        self.fields = fields
        self.shape: tuple[int, ...] = tuple(int(n) for n in fields["shape"])
        self.times: Array | None = fields.get("times")

    @classmethod
    def of(cls, result: Any) -> "Layout":
        return cls(shape=np.shape(result))

    def difference(self, other: "Layout") -> str | None:
        """Say how ``other`` differs from this layout, and what to do about it."""
        if type(other) is not type(self):
            return "it is another kind of object. Pass results of one analysis"
        for key, what in _AXES.items():
            mine, theirs = self.fields.get(key), other.fields.get(key)
            if not _same_axis(mine, theirs):
                return (
                    f"it has {_span(theirs, what)}, not {_span(mine, what)}. Crop or "
                    "resample all to the same ones"
                )
        return self._difference(other)

    def _difference(self, other: "Layout") -> str | None:
        if other.shape != self.shape:
            return f"its shape is {other.shape}, not {self.shape}. Make them agree"
        return None

    def read(self, result: Any) -> Array:
        """Get the values of a fitting result in this order, perhaps as a view."""
        return np.asarray(result, dtype=float)

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        """Make a result of this kind."""
        return data

    def grid(self, data: Array) -> Array:
        """View ``data`` with the nodes on all axes but the last."""
        return data if self.ordered else data[..., None]

    def axes(self) -> dict[str, tuple[int, Array]]:
        """Give the ordered axes: their names, positions in the data, and values."""
        return {} if self.times is None else {"time": (len(self.shape) - 1, self.times)}

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        """Name points of the data along the other axes."""
        return {f"index_{axis}": values for axis, values in enumerate(index)}

    def get_state(self) -> dict[str, Any]:
        return dict(self.fields, layout=type(self).__name__)


class Channels(Layout):
    """Evoked, AverageTFR or Spectrum, whose channels are sensors or named curves."""

    ordered = True

    @classmethod
    def of(cls, result: Any) -> Layout:
        freqs = getattr(result, "freqs", None)
        return cls(
            shape=result.data.shape,
            names=list(result.ch_names),
            times=np.array(result.times) if hasattr(result, "times") else None,
            freqs=None if freqs is None else np.array(freqs),
            info=result.info,
        )

    @property
    def on_sensors(self) -> bool:
        return set(self.fields["info"].get_channel_types()) != {"misc"}

    @cached_property
    def auxiliary(self) -> Array:
        """Mark the stimulus, EOG and similar channels that accompany data channels."""
        info = self.fields["info"]
        types = np.array(info.get_channel_types())
        try:
            return ~np.isin(types, ["misc", *types[pick_channels(info, None)]])
        except ValueError:  # there is nothing else to test
            return np.zeros(len(types), bool)

    @property
    def noun(self) -> str:  # type: ignore[override]
        words = ["sensors" if self.on_sensors else "curves"] * (self.shape[0] > 1)
        words += ["frequencies"] * (self.fields["freqs"] is not None)
        return " and ".join(words + ["times"] * (self.times is not None))

    def _difference(self, other: Layout) -> str | None:
        return _name_difference(
            self, other, "names", "channel", "Use mne.equalize_channels"
        )

    def read(self, result: Any) -> Array:
        names = self.fields["names"]
        if len(names) == 1:  # in a paired test, the one curve may have another name
            names = result.ch_names
        data = result.data[_positions(names, result.ch_names)]
        if result.info["bads"]:
            data[np.isin(names, result.info["bads"])] = np.nan
        if self.auxiliary.any():
            data[self.auxiliary] = np.nan
        return data

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        info, freqs = self.fields["info"], self.fields["freqs"]
        if freqs is None and self.times is not None:
            return make_evoked(
                data, info, self.times, record, sfreq=info["sfreq"], nave=nave
            )
        info = sensor_info(info, info["sfreq"])
        if self.times is None:
            # SpectrumArray refuses misc channels, but can hold them.
            stand_in = mne.create_info(info["ch_names"], info["sfreq"], "eeg")
            result = mne.time_frequency.SpectrumArray(data, stand_in, freqs)
            result.info = info
        else:
            result = mne.time_frequency.AverageTFRArray(
                info, data, self.times, freqs, nave=nave, comment=record.label
            )
        return attach(result, record)

    def axes(self) -> dict[str, tuple[int, Array]]:
        freqs = self.fields["freqs"]
        return super().axes() | ({} if freqs is None else {"freq": (1, freqs)})

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        return {"channel": np.array(self.fields["names"], dtype=object)[index[0]]}

    def get_state(self) -> dict[str, Any]:
        info = self.fields["info"]
        plain = sensor_info(info, info["sfreq"]).to_json_dict()
        return super().get_state() | dict(info=json.dumps(plain))


class Matrix(Layout):
    """Temporal generalisation."""

    noun = "pairs of training and test times"
    ordered = True

    @classmethod
    def of(cls, result: Any) -> Layout:
        return cls(
            shape=result.data.shape,
            train_times=result.train_times,
            test_times=result.test_times,
        )

    def read(self, result: Any) -> Array:
        return result.data

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        times = self.fields["train_times"], self.fields["test_times"]
        return attach(Generalization(data, *times), record)

    def axes(self) -> dict[str, tuple[int, Array]]:
        return {
            "train_time": (0, self.fields["train_times"]),
            "test_time": (1, self.fields["test_times"]),
        }

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        return {}


class Pairs(Layout):
    """RDMs, in which each pair of conditions is a node."""

    noun = "dissimilarities"

    @classmethod
    def of(cls, result: Any) -> Layout:
        return cls(
            shape=result.data.shape,
            conditions=list(result.conditions),
            times=result.times,
            names=result.names,
        )

    def _difference(self, other: Layout) -> str | None:
        if other.shape[0] != self.shape[0]:
            return f"it holds {other.shape[0]} RDMs, not {self.shape[0]}. Pick the same"
        return _name_difference(
            self, other, "conditions", "condition", "Use RDMs.pick", superset=True
        ) or _name_difference(self, other, "names", "RDM", "Pass the same RDMs")

    def read(self, result: Any) -> Array:
        data, names = result.data, self.fields["names"]
        if result.conditions != self.fields["conditions"]:
            data = result.pick(self.fields["conditions"]).data
        return data if names is None else data[_positions(names, result.names)]

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        conditions, names = self.fields["conditions"], self.fields["names"]
        return RDMs._of(data, conditions, record, times=self.times, names=names)

    def grid(self, data: Array) -> Array:
        return data[..., None] if self.times is None else data.T

    def axes(self) -> dict[str, tuple[int, Array]]:
        return {} if self.times is None else {"time": (0, self.times)}

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        conditions = np.array(self.fields["conditions"], dtype=object)
        a, b = (conditions[x[index[1]]] for x in np.triu_indices(len(conditions), 1))
        names = self.fields["names"]
        rdm = {} if names is None else {"rdm": np.array(names, dtype=object)[index[0]]}
        return rdm | {"condition_a": a, "condition_b": b}


class Sources(Layout):
    """Surface, volume and mixed source estimates."""

    noun = "sources and times"
    ordered = True
    kinds = ("SourceEstimate", "VolSourceEstimate", "MixedSourceEstimate")

    @classmethod
    def of(cls, result: Any) -> Layout:
        return cls(
            shape=result.data.shape,
            kind=next(k for k in cls.kinds if isinstance(result, getattr(mne, k))),
            vertices=[np.array(x) for x in result.vertices],
            times=np.array(result.times),
            tstep=float(result.tstep),
            subject=result.subject,
        )

    def _difference(self, other: Layout) -> str | None:
        mine, theirs = self.fields["vertices"], other.fields["vertices"]
        if len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs)):
            return None
        return (
            f"it has other vertices ({other.shape[0]} against {self.shape[0]}). Bring "
            "all subjects to one source space with mne.compute_source_morph"
        )

    def read(self, result: Any) -> Array:
        return result.data

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        fields = self.fields
        make = {kind: getattr(mne, kind) for kind in self.kinds}[fields["kind"]]
        vertices = [x.copy() for x in fields["vertices"]]
        tmin = fields["times"][0]
        return attach(
            make(data, vertices, tmin, fields["tstep"], fields["subject"]), record
        )

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        vertices = self.fields["vertices"]
        parts = ["lh", "rh"] * (self.fields["kind"] != "VolSourceEstimate")
        parts += [f"volume {i}" for i in range(len(vertices) - len(parts))]
        space = np.repeat(np.array(parts, dtype=object), [len(x) for x in vertices])
        return {"space": space[index[0]], "vertex": np.concatenate(vertices)[index[0]]}


class Voxels(Layout):
    """NIfTI images: one volume, a volume per time, or a volume per model."""

    def __init__(self, **fields: Any) -> None:
        super().__init__(**fields)
        self.ordered = self.times is not None
        self.noun = "voxels and times" if self.ordered else "voxels"

    @classmethod
    def of(cls, result: Any) -> Layout:
        shape, header = result.shape, result.header
        if len(shape) not in (3, 4):
            raise ValueError(f"An image must have 3 or 4 dimensions; got {shape}.")
        models = (record_of(result) or Record()).models
        times, step = None, None
        if len(shape) == 4 and models is None:
            unit = {"msec": 1e-3, "usec": 1e-6}.get(header.get_xyzt_units()[1], 1.0)
            # The header is in single precision; its shortest decimal is what was meant.
            start, step = (
                unit * float(str(x)) for x in (header["toffset"], header["pixdim"][4])
            )
            times = start + step * np.arange(shape[3])
        return cls(
            shape=shape,
            affine=np.array(result.affine),
            space=int(header["sform_code"]),
            times=times,
            tstep=step,
            names=models if len(shape) == 4 else None,
        )

    def _difference(self, other: Layout) -> str | None:
        remedy = "Bring all subjects to one template, and resample them to one grid"
        if other.shape[:3] != self.shape[:3] or len(other.shape) != len(self.shape):
            return f"its shape is {other.shape}, not {self.shape}. {remedy}"
        gap = abs(other.fields["affine"] - self.fields["affine"]).max()
        if gap > 1e-3:
            return f"its affine differs by up to {gap:.3g} mm. {remedy}"
        return _name_difference(self, other, "names", "model", "Use the same models")

    def read(self, result: Any) -> Array:
        data = np.asanyarray(result.dataobj)  # get_fdata would keep a copy in the image
        if self.fields["names"] is None:
            return data
        return data[
            ..., _positions(self.fields["names"], self.of(result).fields["names"])
        ]

    def wrap(self, data: Array, record: Record, nave: int = 1) -> Any:
        from nibabel import Nifti1Image

        image = Nifti1Image(data, self.fields["affine"])
        image.header.set_xyzt_units("mm", "sec")
        if self.fields["space"]:
            image.header["sform_code"] = self.fields["space"]
        if self.times is not None:
            image.header["pixdim"][4] = self.fields["tstep"]
            image.header["toffset"] = self.times[0]
        return attach(image, record)

    def locate(self, index: tuple[Array, ...]) -> dict[str, Array]:
        affine, names = self.fields["affine"], self.fields["names"]
        positions = affine[:3, :3] @ np.array(index[:3]) + affine[:3, 3:]
        where = dict(zip(("x_mm", "y_mm", "z_mm"), positions, strict=True))
        if names is not None:
            where["model"] = np.array(names, dtype=object)[index[3]]
        return where


def layout_of(result: Any) -> Layout:
    """Find the layout of a result."""
    tf = mne.time_frequency
    if isinstance(result, mne.Evoked | tf.AverageTFR | tf.Spectrum):
        return Channels.of(result)
    if isinstance(result, Generalization):
        return Matrix.of(result)
    if isinstance(result, RDMs):
        return Pairs.of(result)
    if isinstance(result, tuple(getattr(mne, kind) for kind in Sources.kinds)):
        return Sources.of(result)
    if hasattr(result, "dataobj") and "toffset" in result.header:
        return Voxels.of(result)
    if isinstance(result, np.ndarray | np.number | float | int):
        return Layout.of(result)
    raise TypeError(
        "A result must be one Evoked, Generalization, AverageTFR, Spectrum, RDMs, "
        f"scalar source estimate, NIfTI image, array or number; got "
        f"{type(result).__name__}. Pass the item or attribute that is to be tested."
    )


def layout_from_state(state: dict[str, Any]) -> Layout:
    """Rebuild a layout from its ``get_state``."""
    fields = dict(state)
    if "info" in fields:
        fields["info"] = mne.Info.from_json_dict(json.loads(fields["info"]))
    classes: list[type[Layout]] = [Layout, Channels, Matrix, Pairs, Sources, Voxels]
    return {cls.__name__: cls for cls in classes}[fields.pop("layout")](**fields)


_AXES = {
    "times": ("times", "s"),
    "train_times": ("training times", "s"),
    "test_times": ("test times", "s"),
    "freqs": ("frequencies", "Hz"),
}


def _same_axis(a: Array | None, b: Array | None) -> bool:
    if a is None or b is None:
        return a is b
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-6)


def _span(values: Array | None, what: tuple[str, str]) -> str:
    if values is None:
        return f"no {what[0]}"
    return f"{len(values)} {what[0]} from {values[0]:g} to {values[-1]:g} {what[1]}"


def _name_difference(
    mine: Layout, theirs: Layout, key: str, noun: str, fix: str, superset: bool = False
) -> str | None:
    wanted, present = (dict.fromkeys(x.fields[key] or ()) for x in (mine, theirs))
    if missing := [name for name in wanted if name not in present]:
        return f"it lacks the {noun} {listing(missing)}. {fix}"
    if not superset and (more := [name for name in present if name not in wanted]):
        return f"it also has the {noun} {listing(more)}. {fix}"
    return None


def _positions(wanted: list[str], present: list[str]) -> list[int]:
    index = {name: i for i, name in enumerate(present)}
    return [index[name] for name in wanted]
