"""What a result says about itself: its measure, its chance level and its analysis.

MNE objects carry this as JSON in ``info["description"]``, which survives files and
``mne.grand_average``; NIfTI images in a header extension; everything else, source
estimates included, in the attribute ``_record``.
"""

import json
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, TypeVar

import mne

from .. import __version__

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
    overlap: bool | None = None  # whether a test set shared trials with the training

    # The axes, where the container cannot name them.
    channel: str | None = None  # a lone channel that is named after the measure
    models: list[str] | None = None  # the columns are these models, and not times
    titles: list[str] | None = None  # the columns are these components, and not times
    xlabel: str | None = None
    ylabel: str | None = None
    positions: list[list[float]] | None = None  # (n_sources, 3), in metres
    log10: bool | None = None  # whether Bayes factors are logarithms
    y: list[float] | None = None  # the label or target of each trial
    onsets: list[int] | None = None  # the event sample of each trial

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
        # A later release may add fields without a new format.
        saved |= {"version": None} | saved.pop("extra")
        return cls(**{x.name: saved[x.name] for x in fields(cls) if x.name in saved})


def attach(result: _T, record: Record) -> _T:
    """Store a record in a new result, and return the result."""
    target: Any = result
    if hasattr(target, "header"):
        from nibabel.nifti1 import Nifti1Extension

        content = record.to_json().encode()
        target.header.extensions.insert(0, Nifti1Extension("comment", content))
    elif isinstance(getattr(target, "info", None), mne.Info):
        target.info["description"] = record.to_json()
    else:
        target._record = record
    return result


def record_of(result: Any) -> Record | None:
    """Get the record of a result, or None if it has none."""
    if hasattr(result, "_record"):
        return result._record
    if hasattr(result, "header"):
        for extension in getattr(result.header, "extensions", ()):
            if extension.get_code() == 6:  # a comment
                if found := Record.from_json(extension.get_content()):
                    return found
    elif isinstance(getattr(result, "info", None), mne.Info):
        found = Record.from_json(result.info["description"])
        # MNE's arithmetic keeps the record, but a difference has another chance level.
        comment = str(getattr(result, "comment", ""))
        subtracted = " - " in comment or comment.startswith("-")
        if found and found.chance and (subtracted or getattr(result, "baseline", None)):
            return replace(found, chance=None, label=f"{found.label}, difference")
        return found
    return None
