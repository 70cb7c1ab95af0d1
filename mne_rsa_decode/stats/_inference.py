"""The outcome of a statistical test."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.types import Times
from ..results._base import Result, make_reader, saved_record
from ..results._layout_plots import has_band, plot_result
from ..results._layouts import Channels, Layout, layout_from_state
from ..results._record import Record
from ..results._section import Section, describe_mean
from ..results._tables import format_number
from ._subjects import Points

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MAX_OTHERS = 3  # clusters that a report lists although they are not significant
_SAVED = (
    "statistic",
    "statistic_name",
    "p_values",
    "null",
    "correction",
    "tail",
    "alpha",
    "threshold",
    "n_subjects",
    "n_permutations",
    "min_p",
)


@dataclass(frozen=True)
class Effects:
    """How large and how certain a group's effect is, as maps (n_nodes, n_times)."""

    kind: str  # of the design: "mean", "groups" or "slope"
    name: str  # of the effect size: "d" or "r"
    nodes: Array  # which nodes of the layout the maps hold
    error: Array  # the standard error of the mean, difference or slope
    margin: Array  # half the width of its 95% interval
    size: Array
    size_error: Array  # for r, that of Fisher's z

    def size_interval(self) -> tuple[Array, Array]:
        """Get the approximate 95% interval of the effect size."""
        reach = 1.959964 * self.size_error
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.name == "d":
                return self.size - reach, self.size + reach
            z = np.arctanh(self.size)
            return np.tanh(z - reach), np.tanh(z + reach)


class Inference(Result):
    """The outcome of :func:`group_test` or :func:`permutation_test`.

    Its arrays are shaped like the data of one subject, in the first subject's order.

    Attributes
    ----------
    p_values : ndarray
        The corrected p-values; NaN where nothing was tested. In a cluster test each
        point has the p-value of its cluster, or else 1.
    mean : Evoked | Generalization | AverageTFR | SourceEstimate | Nifti1Image | object
        The mean of the subjects, the difference of two means, the slope on a covariate,
        or the result of the one subject, as the kind of object that was tested. Sensors
        that were left out are NaN and marked as bad. Changing it changes nothing else.
    statistic : ndarray
        The statistic of each point, before any clustering or enhancement.
    statistic_name : str
        ``"t"`` over subjects, the ``"mean"`` minus chance, or ``"z"``, of a Wilcoxon
        test or among one subject's permutations.
    cluster_labels : ndarray of int
        Each point's row in ``clusters``, or -1.
    null : ndarray, shape (n_permutations,) | None
        The largest statistic, cluster mass or TFCE score of each permutation, the
        observed one first. ``None`` for corrections that use no maximum.
    correction : str | None
        The correction for multiple comparisons.
    tail : int
        0 for a two-sided test, 1 for above chance, -1 for below.
    alpha : float
        The significance level.
    threshold : float | dict | None
        The absolute cluster-forming threshold, or the settings of TFCE.
    n_subjects : int
        The number of subjects.
    n_permutations : int
        The size of the null distribution, the observed data included.
    min_p : float
        The smallest corrected p-value that the test could have given.

    See Also
    --------
    group_test, permutation_test, read_inference

    Examples
    --------
    Six subjects allow 64 sign flips, so the smallest one-sided p-value is 1/64.

    >>> import mne_rsa_decode as mrd
    >>> accuracies = [0.58, 0.61, 0.55, 0.64, 0.57, 0.60]
    >>> result = mrd.group_test(accuracies, chance=0.5, tail=1, correction=None)
    >>> result.p_values.item()
    0.015625
    """

    def __init__(
        self,
        layout: Layout,
        record: Record,
        *,
        mean: Array,
        statistic: Array,
        statistic_name: str,
        p_values: Array,
        labels: Array,
        null: Array | None,
        correction: str | None,
        tail: int,
        alpha: float,
        threshold: float | dict[str, float] | None,
        n_subjects: int,
        n_permutations: int,
        min_p: float,
        error: Array | None = None,
        effects: Effects | None = None,
    ) -> None:
        # The layout shares the first subject's Info, which MNE changes in place.
        self._layout = copy.deepcopy(layout)
        self._record = record
        self._mean = mean
        self._effects = effects
        # Files of the first release hold the standard error of curves, and no effects.
        self._error = error
        if effects is not None and isinstance(layout, Channels):
            self._error = self._expand(effects.error)
        self.statistic = statistic
        self.statistic_name = statistic_name
        self.p_values = p_values
        self.null = null
        self.correction = correction
        self.tail = tail
        self.alpha = alpha
        self.threshold = threshold
        self.min_p = min_p
        self.n_subjects = n_subjects
        self.n_permutations = n_permutations
        self.cluster_labels = labels
        self._sort_clusters()
        self.mean = self._wrap(mean.copy())

    def __repr__(self) -> str:
        who = "1 subject" if self.n_subjects == 1 else f"{self.n_subjects} subjects"
        n_clusters = len(np.unique(self.cluster_labels[self.mask]))
        return (
            f"<Inference | {self._record.label}, {who}, "
            f"{'one' if self.tail else 'two'}-sided, correction={self.correction!r}: "
            f"{self.mask.sum()} of {np.isfinite(self.p_values).sum()} points in "
            f"{n_clusters} cluster{'s' * (n_clusters != 1)} at p ≤ {self.alpha:g}, "
            f"smallest p = {np.nanmin(self.p_values):.3g}>"
        )

    @property
    def mask(self) -> Array:
        """Which points are significant: those whose p-value is at most ``alpha``."""
        return np.asarray(self.p_values <= self.alpha)

    @property
    def _of_one_subject(self) -> bool:  # type: ignore[override]
        return self.n_subjects == 1

    @property
    def clusters(self) -> "pd.DataFrame":
        """The clusters, as a :class:`pandas.DataFrame` sorted by p-value and mass.

        A cluster test lists all its clusters. For other corrections these are the
        connected regions of significant points, each with its smallest p-value.
        ``mass`` is the signed sum of the statistic, and ``size`` counts points.
        Columns ending in ``_min`` and ``_max`` give the extent in seconds or Hz, and
        those starting with ``peak_`` describe the point where ``mean`` is most extreme.
        For a group they include the 95% interval of that value, and its
        :attr:`effect_size` with an interval. A peak was chosen for being large, so
        these overestimate the effect.
        """
        import pandas as pd

        where, starts, p_values, masses = self._members()
        index = np.unravel_index(where, self._layout.shape or (1,))
        peak = tuple(axis[starts] for axis in index)
        table = dict(
            p_value=p_values,
            significant=p_values <= self.alpha,
            mass=masses,
            size=np.diff(np.r_[starts, len(where)]),
        )
        axes = self._layout.axes()
        for name, (axis, values) in axes.items():
            table[f"{name}_min"] = np.minimum.reduceat(values[index[axis]], starts)
            table[f"{name}_max"] = np.maximum.reduceat(values[index[axis]], starts)
        place = {name: values[peak[axis]] for name, (axis, values) in axes.items()}
        place |= self._layout.locate(peak)
        place["value"] = np.atleast_1d(self._mean)[peak]
        place |= {key: np.atleast_1d(x)[peak] for key, x in self._effect_columns()}
        return pd.DataFrame(table | {f"peak_{key}": x for key, x in place.items()})

    @property
    def effect_size(self) -> Array | None:
        """The standardised effect at each point; ``None`` for a single subject.

        It is Cohen's d: the mean effect in standard deviations between subjects, which
        for independent groups is the root of their mean variance. For a covariate it is
        the correlation r, with any nuisance variables held constant.
        """
        return None if self._effects is None else self._expand(self._effects.size)

    def _expand(self, values: Array) -> Array:
        assert self._effects is not None
        return Points(self._layout, self._effects.nodes).put(values)

    def _effect_columns(self) -> Iterator[tuple[str, Array]]:
        """Give the tables' columns one by one, since each may be a whole image."""
        if self._effects is not None:
            yield "lower", self._mean - self._expand(self._effects.margin)
            yield "upper", self._mean + self._expand(self._effects.margin)
            yield "effect_size", self._expand(self._effects.size)
            lower, upper = self._effects.size_interval()
            yield "effect_size_lower", self._expand(lower)
            yield "effect_size_upper", self._expand(upper)

    def _wrap(self, data: Array) -> Any:
        layout = self._layout
        result = layout.wrap(data, self._record, self.n_subjects)
        if layout.on_sensors:
            empty = np.isnan(data).reshape(len(data), -1).all(axis=1)
            empty &= np.isnan(self._mean).reshape(len(data), -1).all(axis=1)
            result.info["bads"] = np.array(result.ch_names)[empty].tolist()
        return result

    def _members(self) -> tuple[Array, Array, Array, Array]:
        """List the points by cluster, peaks first, with the starts, p and masses."""
        where = np.flatnonzero(self.cluster_labels >= 0)
        labels = self.cluster_labels.flat[where]
        values = self.statistic.flat[where]
        heights = np.sign(values) * self._mean.flat[where]
        order = np.lexsort((-heights, labels))
        where = where[order]
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        p_values = np.minimum.reduceat(self.p_values.flat[where], starts)
        return where, starts, p_values, np.add.reduceat(values[order], starts)

    def _sort_clusters(self) -> None:
        where, _, p_values, masses = self._members()
        rank = np.argsort(np.lexsort((-abs(masses), p_values)))
        self.cluster_labels.flat[where] = rank[self.cluster_labels.flat[where]]

    def masked(self, fill: float = np.nan) -> Any:
        """Get the mean at the significant points only, for a viewer or a file.

        Parameters
        ----------
        fill : float
            The value of all other points.

        Returns
        -------
        result : object
            A new object of the same kind as ``mean``.
        """
        return self._wrap(np.where(self.mask, self._mean, fill))

    @fill_doc
    def plot(
        self,
        *,
        times: Times = None,
        axes: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the mean, and mark what is significant.

        Curves get bars and a band of one standard error, matrices outlines, and
        topographies dots. Images show their significant voxels. Source estimates show
        the peak source and a count; ``masked(0).plot()`` draws them on a brain.

        Parameters
        ----------
        times : float | sequence of float | None
            For topographies and images, the times to show, in seconds. The default
            is up to five of the significant times, the peak among them.
        axes : matplotlib.axes.Axes | None
            Where to draw, for figures of one panel. The default is a new figure.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        band = None
        if self._error is not None:
            band = self._mean - self._error, self._mean + self._error
        intact = copy.copy(self)
        intact.mean = self._layout.wrap(self._mean, self._record, self.n_subjects)
        return plot_result(
            self._layout,
            intact.mean,
            self._record,
            inference=intact,
            band=band,
            times=times,
            axes=axes,
            show=show,
        )

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        return self._layout, dict(
            value=self._mean,
            statistic=self.statistic,
            p_value=self.p_values,
            significant=self.mask,
            cluster=self.cluster_labels,
            **dict(self._effect_columns()),
        )

    def _section(self) -> Section:
        table = self.clusters
        n_found = table["significant"].sum()
        level = f"p ≤ {self.alpha:g}"
        caption = self._record.label
        kind = "mean" if self._effects is None else self._effects.kind
        if kind == "mean":
            caption += describe_mean(self.n_subjects, has_band(self._layout))
        else:
            what = "the first group minus the second" if kind == "groups" else "a slope"
            caption += f", as {what}, in {self.n_subjects} subjects."
            caption += " A band is its standard error." * has_band(self._layout)
        if self.correction == "cluster":
            caption += (
                f" {n_found} cluster{' is' if n_found == 1 else 's are'} significant "
                f"at {level}{', and marked' * bool(n_found)}"
            )
            note = (
                "The significant clusters, and the next largest. A p-value holds for a "
                "cluster as a whole: its edges are not onsets, offsets or borders."
            )
        else:
            n_tested = np.isfinite(self.p_values).sum()
            caption += (
                f" {self.mask.sum()} of {n_tested} points are significant at {level}"
            )
            note = "Connected regions of significant points, each with its smallest p."
        caption += f"; the smallest p is {format_number(np.nanmin(self.p_values))}."
        if self.min_p > self.alpha:
            caption += f" This test cannot give a p below {format_number(self.min_p)}."
        if self._effects is not None:
            name = {"d": "Cohen's d", "r": "Correlation r"}[self._effects.name]
            note += " A peak overestimates the effect. Brackets hold 95% intervals."
            for key, heading in (("value", "Peak value"), ("effect_size", name)):
                ends = "peak_" if key == "value" else "peak_effect_size_"
                columns = (f"peak_{key}", f"{ends}lower", f"{ends}upper")
                texts = [table.pop(column).map(format_number) for column in columns]
                table[heading] = list(map("{} [{}, {}]".format, *texts))
        if self.n_subjects > 1 and kind == "mean":
            caption += " A group effect does not show that most people have it."
        # The channels of scores are no sensors, but the curves of the figure.
        if "peak_channel" in table and not self._layout.on_sensors:
            curves = table.pop("peak_channel")
            if self._layout.shape[0] > 1:
                table.insert(0, "curve", curves)
        tables = [(table.head(n_found + _MAX_OTHERS), note)] if len(table) else []
        return Section(self.methods, [(self.plot(show=False), caption)], tables)

    def _get_state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _SAVED}
        inside = ~np.isnan(self._mean)  # most of an image lies outside the brain
        maps = dict(
            mean=self._mean,
            statistic=self.statistic,
            p_values=self.p_values,
            labels=self.cluster_labels,
        )
        return state | dict(
            {name: values[inside] for name, values in maps.items()},
            inside=np.packbits(inside),
            error=self._error,
            effects=self._effects
            and vars(self._effects) | {"nodes": self._effects.nodes.ravel()},
            layout=self._layout.get_state(),
            description=self._record.to_json(),
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "Inference":
        state = dict(state)
        layout = layout_from_state(state.pop("layout"))
        record = saved_record(state)
        bits = np.unpackbits(state.pop("inside"), count=int(np.prod(layout.shape)))
        inside = bits.astype(bool).reshape(layout.shape)
        for name in ("mean", "statistic", "p_values", "labels"):
            values = state[name]
            fill = -1 if name == "labels" else np.nan
            state[name] = np.full(layout.shape, fill, values.dtype)
            state[name][inside] = values
        if effects := state.pop("effects", None):
            nodes = effects.pop("nodes").reshape(layout.grid(inside).shape[:-1])
            state["effects"] = Effects(nodes=nodes, **effects)
        return cls(layout, record, **state)


read_inference = make_reader(Inference, "read_inference")
