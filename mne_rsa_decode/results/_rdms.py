"""Representational dissimilarity matrices."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._kernels.measures import MEASURES
from .._utils.checks import Array, check_memory, listing, time_slice
from .._utils.docs import fill_doc
from .._utils.names import as_names, find_names
from ..viz._scores import plot_scores
from ._base import Result, saved_record
from ._categories import Categories, expand_tags, sort_into
from ._convert import long_frame, pack_rsatoolbox, unpack_rsatoolbox
from ._evoked import make_evoked
from ._layouts import Layout, Pairs
from ._pairs import as_condensed, pair_indices
from ._rdm_plots import MAX_PANELS, RDMPlots
from ._record import Record, attach, record_of
from ._section import Section
from ._stack import stack

if TYPE_CHECKING:
    import pandas as pd
    import rsatoolbox


_Key: TypeAlias = int | str | slice | Sequence[int | str] | Array  # picks some RDMs


class RDMs(RDMPlots, Result):
    """Representational dissimilarity matrices over named conditions.

    Parameters
    ----------
    data : array-like
        One RDM or several along the first axis, each square, (n_conditions,
        n_conditions), or condensed, (n_pairs,). A square one must be symmetric, or have
        one triangle all NaN or all zero. NaN marks a pair to leave out. A 3 × 3 array
        is one square RDM unless there are three ``times`` or ``names``. A data frame
        whose columns are the ``conditions`` is aligned to them by name.
    conditions : sequence of str
        The names of the conditions.
    times : array-like, shape (n_rdms,) | None
        The time of each RDM in seconds, increasing.
    names : sequence of str | None
        The name of each RDM, such as its model, region or subject.
    metric : str | None
        The measure. A name known to :func:`compute_rdms` also sets the chance level.

    Attributes
    ----------
    data : ndarray, shape (n_rdms, n_pairs)
        The dissimilarities, in the order of :func:`scipy.spatial.distance.pdist`.
    conditions : list of str
        The names of the conditions.
    times : ndarray, shape (n_rdms,) | None
        The times, in seconds.
    names : list of str | None
        The names of the RDMs.
    metric : str | None
        The measure.

    See Also
    --------
    compute_rdms, make_model_rdms, read_rdms, compare_rdms

    Notes
    -----
    ``len(rdms)`` counts the matrices, and ``rdms["animacy"]``, ``rdms[0]``, a slice or
    a list selects some. Indexing, :meth:`pick` and :meth:`crop` return new objects;
    unlike the methods of MNE's classes, they never work in place.

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> square = [[0, 1, 4], [1, 0, 3], [4, 3, 0]]
    >>> rdms = mrd.RDMs(square, ["cat", "dog", "car"])
    >>> rdms.data.tolist()
    [[1.0, 4.0, 3.0]]
    >>> rdms.pick(["car", "cat"]).to_square().tolist()
    [[[0.0, 4.0], [4.0, 0.0]]]
    """

    def __init__(
        self,
        data: ArrayLike,
        conditions: Sequence[object],
        *,
        times: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        metric: str | None = None,
    ) -> None:
        if metric is not None and not isinstance(metric, str):
            raise TypeError(f"metric must be a name or None; got {metric!r}.")
        self.conditions = as_names(conditions, "conditions")
        self.times = None if times is None else _as_times(times)
        self.names = None if names is None else as_names(names, "names")
        labels: dict[str, Any] = {"times": self.times, "names": self.names}
        counts = {key: len(x) for key, x in labels.items() if x is not None}
        self.data = as_condensed(data, self.conditions, max(counts.values(), default=0))
        for key, count in counts.items():
            if count != len(self):
                raise ValueError(
                    f"There are {count} {key} for {len(self)} RDMs. Give one for each."
                )
        self.metric = metric
        attach(self, describe_metric(metric))
        # Given values may already be differences, which alone can be negative.
        if span := self._record.span:
            self._record = replace(self._record, span=[max(span[0], 0.0), *span[1:]])

    @classmethod
    def _of(
        cls,
        data: Array,
        conditions: Sequence[str],
        record: Record,
        *,
        times: Array | None = None,
        names: Sequence[str] | None = None,
    ) -> "RDMs":
        """Adopt condensed data without a copy; the record names the measure."""
        rdms = cls.__new__(cls)
        rdms.data = data
        rdms.conditions = list(conditions)
        rdms.times = times
        rdms.names = None if names is None else list(names)
        rdms.metric = record.metric
        return attach(rdms, record)

    def __repr__(self) -> str:
        count = f"{len(self)} RDM{'s' * (len(self) > 1)}"
        parts = [
            self._record.label,
            f"{count} of {len(self.conditions)} conditions",
        ]
        if self.times is not None:
            last = f" – {self.times[-1]:g}" if len(self) > 1 else ""
            parts.append(f"{self.times[0]:g}{last} {self._record.axis_unit}")
        if self.names is not None:
            parts.append(listing(self.names, 4))
        return f"<RDMs | {', '.join(parts)}>"

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self) -> Iterator["RDMs"]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: _Key) -> "RDMs":
        rows = self._rows(key)
        return self._of(
            self.data[rows],
            self.conditions,
            self._record,
            times=None if self.times is None else _as_times(self.times[rows]),
            names=self.names and as_names([self.names[i] for i in rows], "names"),
        )

    def _rows(self, key: _Key) -> Array:
        """Turn names, positions, a slice or a mask into positions."""
        if not isinstance(key, slice):
            key = np.atleast_1d(key)
            if key.dtype.kind in "UOT":
                if missing := [x for x in key if x not in (self.names or ())]:
                    raise KeyError(
                        f"No RDM is named {listing(missing)}; the names are "
                        f"{listing(self.names or [None])}. Use pick for conditions."
                    )
                key = np.array([(self.names or []).index(x) for x in key], int)
            if key.dtype.kind not in "iub" or key.ndim > 1:
                raise TypeError(
                    "Select RDMs by name or position. Use crop for times in seconds, "
                    "and .data for the values."
                )
        rows = np.arange(len(self))[key]
        if not len(rows):
            raise IndexError(f"This selects none of the {len(self)} RDMs.")
        return rows

    def copy(self) -> "RDMs":
        """Copy the RDMs.

        Returns
        -------
        rdms : RDMs
            The copy.
        """
        return self[:]

    def to_square(self) -> Array:
        """Get the RDMs as symmetric matrices with a zero diagonal.

        Returns
        -------
        matrices : ndarray, shape (n_rdms, n_conditions, n_conditions)
            The matrices.
        """
        n = len(self.conditions)
        check_memory(8.0 * len(self) * n * n, "The matrices", "Crop or index first.")
        square = np.zeros((len(self), n, n))
        rows, cols = np.triu_indices(n, 1)
        square[:, rows, cols] = square[:, cols, rows] = self.data
        return square

    def pick(self, conditions: Sequence[object]) -> "RDMs":
        """Keep some conditions, or put them in another order.

        Parameters
        ----------
        conditions : sequence of str
            Names, or tags as in ``epochs["auditory"]``, in the order wanted.

        Returns
        -------
        rdms : RDMs
            A new object.
        """
        wanted = as_names(conditions, "conditions")
        names = as_names(expand_tags(wanted, self.conditions), "The picked conditions")
        if len(names) < 2:
            raise ValueError(f"An RDM needs two conditions; got {listing(names)}.")
        pairs = self._pairs(names, "the RDMs")
        record = self._record
        if record.counts and record.conditions:
            counts = dict(zip(record.conditions, record.counts, strict=True))
            record = replace(record, counts=[counts.get(name, 0) for name in names])
        if record.methods and len(names) < len(self.conditions):
            kept = f"Of the conditions, {len(names)} were kept."
            record = replace(record, methods=f"{record.methods} {kept}")
        return self._of(
            self.data[:, pairs],
            names,
            replace(record, conditions=record.conditions and names),
            times=None if self.times is None else self.times.copy(),
            names=self.names,
        )

    def _pairs(self, conditions: Sequence[str], where: str) -> Array:
        """Find the columns of ``data`` that make an RDM of these conditions."""
        remedy = "Conditions are matched by name: rename them, or pick those in common."
        chosen = find_names(conditions, self.conditions, where, remedy)
        return pair_indices(chosen, len(self.conditions))

    @fill_doc
    def crop(self, tmin: float | None = None, tmax: float | None = None) -> "RDMs":
        """Keep a span of time, including both ends.

        Parameters
        ----------
        %(tmin_tmax)s

        Returns
        -------
        rdms : RDMs
            A new object.
        """
        if self.times is None:
            raise ValueError("These RDMs have no times. Select by name or position.")
        return self[time_slice(self.times, tmin, tmax)]

    def mean(self) -> mne.Evoked | Array:
        """Average each RDM over its pairs, leaving out NaN.

        Returns
        -------
        mean : Evoked | ndarray, shape (n_rdms,)
            One ``misc`` channel, or an array for RDMs without times.
        """
        return self._curve(
            self._mean_of(np.ones(self.data.shape[1], bool)),
            "mean",
            record_of(self) or self._record,
            "Dissimilarities were averaged over all pairs of conditions.",
        )

    def contrast(self, categories: Categories) -> mne.Evoked | Array:
        """Subtract the mean dissimilarity within categories from that between them.

        Parameters
        ----------
        categories : dict | sequence
            A dict from each category to a list of its conditions or tags; a dict or
            Series from each condition to its category; one label per condition; or a
            list of tags. Conditions in no category, or labelled None, are ignored.

        Returns
        -------
        contrast : Evoked | ndarray, shape (n_rdms,)
            One ``misc`` channel, or an array for RDMs without times. It is positive
            where conditions cluster by category. Every pair has the same weight.
        """
        codes, names = sort_into(categories, self.conditions)
        a, b = (codes[i] for i in np.triu_indices(len(codes), 1))
        within = (a >= 0) & (a == b)
        between = (a >= 0) & (b >= 0) & (a != b)
        if not within.any() or not between.any():
            raise ValueError(
                "A contrast needs two categories or more, and two conditions in at "
                f"least one of them; got {listing(names)}. Regroup the conditions."
            )
        return self._curve(
            self._mean_of(between) - self._mean_of(within),
            "contrast",
            replace(
                self._record,
                label=f"{self._record.label}, between minus within",
                chance=0.0,
            ),
            f"The mean dissimilarity within the categories {listing(names)} was "
            "subtracted from the mean between them.",
        )

    def _mean_of(self, pairs: Array) -> Array:
        values = (row[pairs & ~np.isnan(row)] for row in self.data)
        return np.array([x.mean() if len(x) else np.nan for x in values])

    def _curve(
        self, values: Array, channel: str, record: Record, methods: str
    ) -> mne.Evoked | Array:
        """Wrap one value for each RDM in an Evoked, if there are times."""
        if self.times is None:
            return values
        record = replace(
            record,
            kind="scores",
            methods=f"{self._record.methods} {methods}".strip(),
            channel=channel,
        )
        return make_evoked(values[None], [channel], self.times, record)

    def to_data_frame(self) -> "pd.DataFrame":
        """Get a table with a row for each pair of each RDM.

        Returns
        -------
        frame : pandas.DataFrame
            The columns are ``time`` (seconds) and ``name`` where the RDMs have them,
            or else ``rdm`` (a number), then ``condition_1``, ``condition_2``,
            ``value``.
        """
        return long_frame(self)

    def to_rsatoolbox(self) -> "rsatoolbox.rdm.RDMs":
        """Convert to rsatoolbox, which must be installed.

        Returns
        -------
        rdms : rsatoolbox.rdm.RDMs
            A copy, with the pattern descriptor ``"conditions"`` and the RDM descriptors
            ``"name"`` and ``"time"``. rsatoolbox matches conditions by position, so
            :meth:`pick` the same ones from data and models first.
        """
        return pack_rsatoolbox(self)

    @classmethod
    def from_rsatoolbox(
        cls, rdms: "rsatoolbox.rdm.RDMs", *, conditions: Iterable[object] | None = None
    ) -> "RDMs":
        """Convert from rsatoolbox.

        Parameters
        ----------
        rdms : rsatoolbox.rdm.RDMs
            The RDMs. Their descriptor ``"time"`` gives the times, in seconds.
        conditions : None | str | sequence of str
            The pattern descriptor that names the conditions, or the names themselves.
            The default is the descriptor that differs for every condition.

        Returns
        -------
        rdms : RDMs
            A copy.
        """
        if not hasattr(rdms, "pattern_descriptors"):
            raise TypeError(
                f"rdms must be rsatoolbox's RDMs; got {type(rdms).__name__}."
            )
        return cls(**unpack_rsatoolbox(rdms.to_dict(), conditions))

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        axes = dict(conditions=self.conditions, times=self.times, names=self.names)
        return Pairs(shape=self.data.shape, **axes), {"value": self.data}

    def _section(self, categories: Mapping[str, str] | None = None) -> Section:
        # Names such as "face/1" and "face/2" say themselves what their category is.
        tags = {name: name.split("/")[0] for name in self.conditions}
        if categories is None and 1 < len(set(tags.values())) <= min(8, len(tags) / 2):
            categories = tags
        caption = f"{self._record.label} between {len(self.conditions)} conditions."
        shown = self if self.times is not None else self[:MAX_PANELS]
        if len(shown) < len(self):
            caption += f" The first {len(shown)} of {len(self)} RDMs are shown."
        figures = [(shown.plot(show=False), caption)]
        if self.times is not None and len(self) > 1:
            note = "The mean over all pairs of conditions."
            figures.append((plot_scores(self.mean(), show=False), note))
        if len(self.conditions) > 2 and not any(np.isnan(x).any() for x in shown.data):
            when = (
                "" if self.times is None else ", at the time when the RDM varies most"
            )
            note = f"Classical multidimensional scaling{when}."
            figures.append((shown.plot_mds(categories=categories, show=False), note))
        return Section(self.methods, figures)

    @classmethod
    def _group_section(cls, subjects: "dict[str, RDMs]") -> Section:
        mean = stack(subjects).mean()
        methods = (
            f"{mean._record.methods} RDMs were averaged over {len(subjects)} subjects."
        )
        return attach(mean, replace(mean._record, methods=methods))._section()

    def _get_state(self) -> dict[str, Any]:
        return dict(
            data=self.data,
            # One text, since a list would take an HDF5 node for each name.
            labels=json.dumps({"conditions": self.conditions, "names": self.names}),
            times=self.times,
            description=self._record.to_json(),
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "RDMs":
        labels = json.loads(state["labels"])
        return cls._of(
            state["data"],
            labels["conditions"],
            saved_record(state),
            times=state["times"],
            names=labels["names"],
        )


def describe_metric(metric: str | None) -> Record:
    """Describe RDMs of which only the name of the measure is known."""
    measure = MEASURES.get(metric or "")
    if measure is None:
        label = f"Dissimilarity ({metric})" if metric else "Dissimilarity"
        return Record("rdms", label, metric=metric)
    return Record("rdms", measure.label, measure.null, metric=metric)


def _as_times(times: ArrayLike) -> Array:
    values = np.array(times, dtype=float, ndmin=1)
    if values.ndim > 1 or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError("times must be finite and increasing, one for each RDM.")
    return values
