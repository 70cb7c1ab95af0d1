"""Agreement between sessions and between subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import mne
import numpy as np

from .._kernels.compare import Comparison, Embedding, check_metric, normalize_rows
from .._kernels.measures import MEASURES
from .._utils.checks import Array, check_option
from .._utils.docs import fill_doc
from .._utils.log import Verbose, verbose
from .._utils.names import find_names
from .._utils.parallel import run_tasks
from .._utils.synonyms import synonym_argument
from ..results._base import Result, saved_record
from ..results._evoked import make_evoked, time_rate
from ..results._layout_plots import plot_result
from ..results._layouts import Layout, layout_of, values_of
from ..results._rdms import RDMs
from ..results._record import Record, attach, record_of
from ..results._section import Section
from ..results._stack import group_record, name_subjects
from ..viz._scores import plot_scores
from ._align import Aligned, check_rdms, check_same_times
from ._compare import check_size, describe_comparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The RDMs of each subject or session, or one set with a matrix for each.
_Sets: TypeAlias = Sequence[RDMs] | Mapping[Any, RDMs] | RDMs


class _Bounds(NamedTuple):
    lower: mne.Evoked | Array | float
    upper: mne.Evoked | Array | float


class NoiseCeiling(_Bounds, Result):
    """The bounds on the fit that the true model would reach, as a pair.

    It is made by :func:`noise_ceiling`, and unpacks as ``lower, upper``.

    Attributes
    ----------
    lower, upper : Evoked | float | ndarray, shape (n_rdms,)
        The mean similarity of each subject with the others, and with all subjects.

    See Also
    --------
    noise_ceiling, plot_scores

    Examples
    --------
    >>> import numpy as np
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": np.arange(10.0)})
    >>> noise = np.random.default_rng(0).standard_normal((8, 45))
    >>> subjects = [mrd.RDMs(model.data + own, model.conditions) for own in noise]
    >>> ceiling = mrd.noise_ceiling(subjects)
    >>> ceiling.lower < ceiling.upper
    True
    """

    _of_one_subject = False

    @fill_doc
    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot both bounds.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        layout, arrays = self._describe_values()
        both = layout.wrap(arrays["value"], self._record)
        if layout.times is None:
            return plot_result(layout, both, self._record, axes=axes, show=show)
        return plot_scores(both, ceiling=self, axes=axes, show=show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        if not isinstance(self.lower, mne.Evoked):
            values = np.array([self.lower, self.upper]).reshape(2, -1)
            numbers: Any = range(values.shape[1])
            return Layout.labelled(channel=self._fields, rdm=numbers), {"value": values}
        values = np.concatenate([values_of(bound) for bound in self])
        both = make_evoked(values, self._fields, self.lower.times, self._record)
        return layout_of(both), {"value": values}

    def _section(self) -> Section:
        caption = (
            "The noise ceiling: the mean similarity of each subject's RDM with that of "
            "the others (lower bound) and of all subjects (upper bound)."
        )
        if isinstance(self.lower, mne.Evoked):
            return Section(self.methods, [(self.plot(show=False), caption)])
        import pandas as pd

        bounds = {"Lower bound": np.ravel(self[0]), "Upper bound": np.ravel(self[1])}
        return Section(self.methods, tables=[(pd.DataFrame(bounds), caption)])

    def _get_state(self) -> dict[str, Any]:
        layout, arrays = self._describe_values()
        return super()._get_state() | dict(arrays, times=layout.times)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls._of(state["value"], state["times"], saved_record(state))

    @classmethod
    def _of(cls, values: Array, times: Array | None, record: Record) -> Self:
        """Wrap the lower and upper bound, shape (2, n_rdms)."""
        if times is None:
            return attach(cls(*map(_plain, values)), record)
        lower = replace(record, channel="lower")
        # The upper bound includes each subject's own noise, so it has no chance level.
        upper = replace(record, channel="upper", chance=None)
        bounds = [
            make_evoked(row[None], [name], times, own)
            for row, name, own in zip(values, cls._fields, (lower, upper), strict=True)
        ]
        return attach(cls(*bounds), record)


def average_rdms(rdms: _Sets) -> RDMs:
    """Average RDMs over subjects, sessions or time.

    Parameters
    ----------
    rdms : list of RDMs | dict | RDMs
        Several sets of RDMs with the same times or names, which are aligned to the
        conditions of the first. A single set is averaged over its own matrices, so
        ``average_rdms(rdms.crop(0.1, 0.2))`` gives the mean RDM of a time window.

    Returns
    -------
    average : RDMs
        The mean, with equal weights. Each pair is averaged over the RDMs in which it
        is not NaN.

    See Also
    --------
    RDMs, noise_ceiling

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> first = mrd.RDMs([1, 2, 3], ["cat", "dog", "car"])
    >>> second = mrd.RDMs([3, 4, 5], ["cat", "dog", "car"])
    >>> mrd.average_rdms([first, second]).data.tolist()
    [[2.0, 3.0, 4.0]]
    """
    first, members = _members(rdms)
    _check_same_measure(rdms)
    data = np.zeros(first.data.shape)
    for row, total in enumerate(data):
        count = np.zeros(len(total), np.int32)
        for member in members:
            values = member[row]
            known = ~np.isnan(values)
            np.add(total, values, out=total, where=known)
            count += known
        total /= np.where(count, count, np.nan)
    how = f"RDMs were averaged over {len(members)} data sets."
    if isinstance(rdms, RDMs):
        how = f"The {len(rdms)} RDMs were averaged."
        if rdms.times is not None:
            span = f"{rdms.times[0]:g} to {rdms.times[-1]:g} {rdms._record.axis_unit}"
            how = f"RDMs were averaged from {span}."
    record = _record_of_all(rdms)
    methods = f"{record.methods} {how}".strip()
    return RDMs._of(
        data,
        first.conditions,
        replace(record, methods=methods, span=None),
        times=None if first.times is None else first.times.copy(),
        names=first.names if len(first) > 1 or _one_name(rdms) else None,
    )


def _record_of_all(rdms: _Sets) -> Record:
    if isinstance(rdms, RDMs):
        return record_of(rdms) or rdms._record
    return group_record(name_subjects(rdms, "rdms"))[0]


def _one_name(rdms: _Sets) -> bool:
    """Tell whether all sets name their RDM alike, as for a region but not subjects."""
    members = rdms.values() if isinstance(rdms, Mapping) else rdms
    first, *others = (x.names or [""] for x in members)
    return all(first[0] in names for names in others)


@synonym_argument("comparison", synonym="metric")
@fill_doc
def rdm_reliability(
    a: RDMs, b: RDMs, *, comparison: str = "pattern", null: float | None = None
) -> mne.Evoked | Array | float:
    """Measure how well two independent estimates of the same RDMs agree.

    Parameters
    ----------
    a, b : RDMs
        RDMs with the same times or names, from separate sessions or trials. ``b`` is
        aligned to the conditions of ``a``. Pairs that are NaN in either are left out.
    comparison : str
        ``"pattern"`` is the Pearson correlation, which ignores mean and scale.
        ``"ssq"`` respects both: it is 1 − √(Σ(a − b)² / Σ(a² + b²)), of the values
        minus ``null``. These are eqs. 9 and 10 of Guggenmos et al. (2018).
    metric : str
        Another name for ``comparison``.
    null : float | None
        The dissimilarity without signal, for ``"ssq"``. The default is that of the
        RDMs' measure. ``"sqeuclidean"`` has none, and is refused.

    Returns
    -------
    reliability : Evoked | float | ndarray, shape (n_rdms,)
        One ``misc`` channel. Without times, a number for each RDM. It is 1 for equal
        RDMs, and near 0 without signal.

    See Also
    --------
    compare_reliability, noise_ceiling

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    Doubling an RDM keeps its pattern, but not its values.

    >>> import mne_rsa_decode as mrd
    >>> first = mrd.RDMs([1, 2, 3], ["cat", "dog", "car"], metric="crossnobis")
    >>> second = mrd.RDMs([2, 4, 6], ["cat", "dog", "car"], metric="crossnobis")
    >>> round(mrd.rdm_reliability(first, second), 2)
    1.0
    >>> round(mrd.rdm_reliability(first, second, comparison="ssq"), 2)
    0.55
    """
    check_option("comparison", comparison, ("pattern", "ssq"))
    _, (first, second) = _members({"a": a, "b": b})
    label = "Pattern reliability"
    how = "their Pearson correlation"
    chance = None
    if comparison == "pattern":
        check_size(a)
        chance = 0.0
    else:
        _check_same_measure([a, b])
        null = _null(a, b) if null is None else float(null)
        chance = 0.0 if a._record.chance == null or a.metric is None else None
        label = "SSQ reliability"
        how = f"one minus their normalised distance, after subtracting {null:g}"
    values = np.full(len(a), np.nan)
    for row in range(len(a)):
        pair = np.array([first[row], second[row]])
        keep = ~np.isnan(pair).any(axis=0)
        if comparison == "pattern" and keep.sum() > 1:
            values[row] = np.vecdot(*Embedding("pearson", keep).unit(pair)).clip(-1, 1)
        elif comparison == "ssq" and keep.any():
            x, y = pair[:, keep] - null
            total = x @ x + y @ y
            values[row] = 1 - np.sqrt((x - y) @ (x - y) / total) if total else 0.0
    methods = f"The reliability of two independent estimates of the RDMs was {how}."
    record = replace(a._record, label=label, chance=chance)
    return _plain(a._curve(values, "reliability", record, methods))


def _null(a: RDMs, b: RDMs) -> float:
    metric = a.metric or b.metric
    measure = MEASURES.get(metric or "")
    null = a._record.chance if measure is None else measure.null
    if null is None:
        cause = (
            f"for {metric!r} that depends on the noise. Use comparison='pattern', or "
            "a cross-validated measure such as 'crossnobis'."
            if measure is not None
            else "these RDMs do not record it. Give null=, or comparison='pattern'."
        )
        raise ValueError(
            f"The SSQ reliability needs the dissimilarity without signal, but {cause}"
        )
    return null


@synonym_argument("comparison", synonym="metric")
@verbose
def noise_ceiling(
    rdms: _Sets,
    *,
    comparison: str = "spearman",
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> NoiseCeiling:
    """Estimate how well the true model could fit a group's RDMs.

    Parameters
    ----------
    rdms : list of RDMs | dict | RDMs
        Each subject's RDMs, with the same times or names, which are aligned to the
        conditions of the first. Or one set without times, with a matrix per subject.
    comparison : str
        How the models are compared with the RDMs, as in :func:`compare_rdms`.
    metric : str
        Another name for ``comparison``.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    lower : Evoked | float | ndarray, shape (n_rdms,)
        The mean similarity of each subject with the pooled RDM of the others. Without
        times it is a number for each RDM of a subject.
    upper : Evoked | float | ndarray, shape (n_rdms,)
        The same with the pooled RDM of all subjects. This includes each subject's own
        noise, so it is about 1 / √n_subjects without any signal.

    See Also
    --------
    NoiseCeiling, evaluate_models, plot_scores

    Notes
    -----
    RDMs are pooled as mean ranks for the rank metrics, and otherwise as the mean of
    RDMs of equal length under the metric. Pairs that are NaN in any subject are left
    out. A model with many ties can exceed the ceiling of ``"spearman"``; use
    ``"kendall-tau-a"`` for such models.

    Examples
    --------
    Eight simulated subjects have one RDM, each with noise of its own.

    >>> import numpy as np
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": np.arange(10.0)})
    >>> noise = np.random.default_rng(0).standard_normal((8, 45))
    >>> subjects = [mrd.RDMs(model.data + own, model.conditions) for own in noise]
    >>> lower, upper = mrd.noise_ceiling(subjects)
    >>> 0.8 < lower < upper < 1
    True
    """
    check_metric(comparison)
    if isinstance(rdms, RDMs) and rdms.times is not None:
        raise ValueError(
            "These RDMs are one subject's, over time. Pass a list with the RDMs of "
            "each subject."
        )
    first, members = _members(rdms)
    check_size(first)
    if len(members) < 2:
        raise ValueError("A noise ceiling needs the RDMs of two subjects or more.")
    if first.times is not None:
        time_rate(first.times)
    tasks = (
        (np.array([x[row] for x in members]), comparison) for row in range(len(first))
    )
    bounds = run_tasks(
        _bounds, tasks, n_jobs=n_jobs, desc="Ceiling", n_tasks=len(first), local=True
    )
    values = np.transpose(list(bounds))
    record = describe_comparison(first, comparison, None, "")
    methods = (
        f"{_record_of_all(rdms).methods} "
        f"The noise ceiling of {len(members)} subjects was the mean similarity "
        f"({record.label}) of each subject's RDM with the pooled RDM of the "
        "others (lower bound) and of all subjects (upper bound)."
    )
    record = replace(record, methods=methods.strip(), counts=None, seed=None)
    return NoiseCeiling._of(values, first.times, record)


def _bounds(subjects: Array, metric: str) -> tuple[float, float]:
    """Get the ceiling of RDMs (n_subjects, n_pairs)."""
    keep = ~np.isnan(subjects.sum(axis=0))
    if keep.sum() < 2:
        return np.nan, np.nan
    embed = Embedding(metric, keep)
    ranked = embed.metric.ranked
    vectors = embed(subjects) if ranked else embed.unit(subjects)
    total = vectors.sum(axis=0)
    if not ranked:
        others = np.vecdot(vectors, normalize_rows(total - vectors, 1e-24))
        return others.mean(), np.linalg.norm(total) / len(vectors)
    scores = [Comparison(x, metric)(np.array([total - x, total])) for x in vectors]
    lower, upper = np.mean(scores, axis=0)[:, 0]
    return lower, upper


def _plain(values: mne.Evoked | Array) -> mne.Evoked | Array | float:
    return (
        values.item() if isinstance(values, np.ndarray) and len(values) == 1 else values
    )


def _members(rdms: _Sets) -> tuple[RDMs, Sequence[Aligned | Array]]:
    """Get the first member, and for each something whose rows match the first's."""
    if isinstance(rdms, RDMs):
        first = RDMs._of(rdms.data[:1], rdms.conditions, rdms._record)
        return first, list(rdms.data[:, None])
    if not isinstance(rdms, Mapping | Sequence) or not len(rdms):
        raise TypeError("rdms must be a list with the RDMs of each subject or session.")
    items = rdms.items() if isinstance(rdms, Mapping) else enumerate(rdms)
    named = {
        f"data set {key!r}": check_rdms(x, f"Data set {key!r}") for key, x in items
    }
    name, first = next(iter(named.items()))
    members = []
    for what, other in named.items():
        check_same_times(first, other, f"{name} and {what}")
        rows = np.arange(len(other))
        if first.times is None and first.names and other.names and len(other) > 1:
            remedy = "RDMs are matched by name. Rename them, or select one from each."
            rows = find_names(first.names, other.names, what, remedy)
        elif len(other) != len(first):
            raise ValueError(
                f"There are {len(first)} RDMs in {name} but {len(other)} in {what}. "
                "Select the same ones from each."
            )
        members.append(Aligned(other, first.conditions, what, rows))
    return first, members


def _check_same_measure(rdms: _Sets) -> None:
    if not isinstance(rdms, RDMs):
        members = rdms.values() if isinstance(rdms, Mapping) else rdms
        metrics = sorted({x.metric for x in members if x.metric is not None})
        if len(metrics) > 1:
            raise ValueError(
                f"The RDMs have different measures ({', '.join(metrics)}), so their "
                "values are not on one scale. Compute them with the same metric."
            )
