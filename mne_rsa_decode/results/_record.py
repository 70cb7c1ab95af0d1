"""What a result says about itself: its measure, its chance level and its analysis.

MNE objects carry this as JSON in ``info["description"]``, which survives files and
``mne.grand_average``; NIfTI images in a header extension; everything else in the
attribute ``_record``. Source estimates also carry it in their timing; see ``_Seconds``.
"""

import json
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self, TypeVar

import mne

from .. import __version__
from ._chance import find_span, still_scores

_KEY = "mne-rsa-decode"
_VERSION = 1
_T = TypeVar("_T")


@dataclass(frozen=True)
class Record:
    """The facts that plots, statistics and reports need about a result.

    The names of the fields are those in saved files. None means unknown, or that the
    field does not apply.
    """

    kind: str = "scores"  # chooses the figure and the report section
    label: str = "Score"  # the measure, for an axis
    chance: float | None = None  # the value without signal, if there is one
    methods: str = ""  # whole sentences, fit for a methods section
    _: KW_ONLY

    # The analysis. Subjects of one group must agree in these.
    conditions: list[str] | None = None
    estimator: str | None = None
    metric: str | None = None  # the dissimilarity between conditions
    comparison: str | None = None  # the similarity between RDMs
    controls: list[str] | None = None  # the models that were regressed out
    model: str | None = None  # the one model of a searchlight map
    over: str | None = None  # the kind of block that importance shuffled

    # The run.
    counts: list[int] | None = None  # the trials of each of ``conditions``
    seed: int | None = None
    version: str | None = __version__
    span: list[float] | None = None  # of the values when new; see ``_chance.py``
    overlap: bool | None = None  # whether a test set shared trials with the training

    # The axes, where the container cannot name them.
    channel: str | None = None  # a lone channel that is named after the measure
    models: list[str] | None = None  # the columns are these models, and not times
    titles: list[str] | None = None  # the columns are these components, and not times
    spectral: bool | None = None  # the times are frequencies, in Hz
    xlabel: str | None = None
    ylabel: str | None = None
    positions: list[list[float]] | None = None  # (n_sources, 3), in metres
    log10: bool | None = None  # whether Bayes factors are logarithms
    # The scores behind Bayes factors: each channel's times, mean and standard error.
    curves: dict[str, list[list[float]]] | None = None
    curve_label: str | None = None
    curve_chance: float | None = None
    y: list[float] | None = None  # the label or target of each trial
    period: float | None = None  # of circular targets
    onsets: list[int] | None = None  # the event sample of each trial

    @property
    def axis_unit(self) -> str:
        """The unit of the result's times."""
        return "Hz" if self.spectral else "s"

    @property
    def axis_name(self) -> str:
        """What the result's times are, with their unit, for a figure or a table."""
        return "Frequency (Hz)" if self.spectral else "Time (s)"

    def to_json(self) -> str:
        """Write the record as text. Unknown fields are left out."""
        values = vars(self)
        main = {x.name: values[x.name] for x in fields(self) if not x.kw_only}
        extra = {k: x for k, x in values.items() if k not in main and x is not None}
        return json.dumps({_KEY: _VERSION, **main, "extra": extra})

    @classmethod
    def from_json(cls, text: str | bytes | None) -> "Record | None":
        """Parse ``to_json``'s text; anything else gives None."""
        try:
            saved = json.loads(text or "")
            version = saved.pop(_KEY)
        except (AttributeError, KeyError, TypeError, ValueError):
            return None
        if version > _VERSION:
            raise ValueError(
                f"The result has format version {version}, but this release reads up "
                f"to version {_VERSION}. Upgrade mne-rsa-decode."
            )
        # The first release recorded no version. A later one may add fields.
        saved |= {"version": "0.1.0"} | saved.pop("extra")
        return cls(**{x.name: saved[x.name] for x in fields(cls) if x.name in saved})


class _Seconds(float):
    """A time that carries a record.

    MNE builds a new source estimate when it morphs one, cuts out a label or averages
    over time. All that it takes over from the old one, bar the data, is the timing.
    """

    _record: Record

    @classmethod
    def of(cls, seconds: float, record: Record) -> Self:
        time = cls(seconds)
        time._record = record
        return time

    def _derive(self, value: float) -> float:
        return value if value is NotImplemented else self.of(value, self._record)

    def __mul__(self, other: float) -> float:
        return self._derive(super().__mul__(other))

    def __add__(self, other: float) -> float:
        return self._derive(super().__radd__(other))

    def __sub__(self, other: float) -> float:
        return self._derive(super().__sub__(other))


def attach(result: _T, record: Record) -> _T:
    """Give a new result its record. Use the object that is returned."""
    target: Any = result
    if record.chance and record.span is None:
        record = replace(record, span=find_span(result))
    if hasattr(target, "header"):
        from nibabel.nifti1 import Nifti1Extension

        content = record.to_json().encode()
        target.header.extensions.insert(0, Nifti1Extension("comment", content))
    elif isinstance(getattr(target, "info", None), mne.Info):
        target.info["description"] = record.to_json()
    else:
        if hasattr(target, "tstep"):
            timing = [_Seconds.of(x, record) for x in (target.tmin, target.tstep)]
            target = type(target)(target.data, target.vertices, *timing, target.subject)
        target._record = record
    return target


def stored_record(result: object) -> Record | None:
    """Get the record that a result was given, whatever was done to it since."""
    for holder in (result, *(getattr(result, x, None) for x in ("tstep", "tmin"))):
        if record := getattr(holder, "_record", None):
            return record
    for extension in getattr(getattr(result, "header", None), "extensions", ()):
        is_comment = extension.get_code() == 6
        if is_comment and (record := Record.from_json(extension.get_content())):
            return record
    info = getattr(result, "info", None)
    if isinstance(info, mne.Info):
        return Record.from_json(info["description"])
    return None


def record_of(result: object) -> Record | None:
    """Get the record of a result, without a chance level that no longer holds."""
    record = stored_record(result)
    if record is None or not record.chance:  # differences of zeros are zeros
        return record
    if still_scores(result, record.label, record.chance, record.span):
        return record
    return replace(record, chance=None, label=f"{record.label}, difference")


def get_chance(result: object) -> float:
    """Get the value that a result is expected to have without signal.

    The level survives saving, cropping, resampling, morphing, averaging and renaming.
    It is never applied to a difference of scores, or to rescaled ones. Source
    estimates have no place for it in their files, and keep it in memory only.

    Parameters
    ----------
    result : Evoked | AverageTFR | SourceEstimate | Nifti1Image | Generalization | RDMs
        Any result of this package.

    Returns
    -------
    chance : float
        In the unit of the result: 1 / n_conditions for balanced accuracy, 0.5 for
        AUC and pairwise accuracy, 0 for correlations and crossnobis distances.

    See Also
    --------
    group_test, get_methods

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(4, rng=0)
    >>> mrd.get_chance(mrd.decode(epochs))
    0.25
    >>> mrd.get_chance(mrd.compute_rdms(epochs))
    0.0
    """
    record = record_of(result)
    if record is None or record.chance is None:
        raise ValueError(f"This {type(result).__name__} {why_no_chance(result)}")
    return float(record.chance)


def why_no_chance(result: object) -> str:
    """Finish a sentence about a result that has no chance level."""
    record = stored_record(result)
    if record is None:
        return (
            "does not record a chance level: it is not a result of mne-rsa-decode, or "
            "it lost the record in a file. Give the level yourself, as chance=."
        )
    if record.chance is None:
        return (
            f"holds {record.label!r}, which has no fixed chance level. Use a measure "
            "that has one, estimate it with permutation_test, or give it as chance=."
        )
    return (
        f"has no fixed chance level any more: its values no longer look like "
        f"{record.label!r}. Perhaps it is a difference. Pass chance=0 for a "
        f"difference, or chance={record.chance:.4g} if they still are those scores."
    )
