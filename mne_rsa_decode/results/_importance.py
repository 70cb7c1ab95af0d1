"""Importance with its single permutations, and confidence intervals on importance."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._utils.checks import Array, check_option, listing
from .._utils.docs import fill_doc
from .._utils.types import Average
from ._base import Result
from ._layouts import Layout, layout_from_state, layout_of
from ._record import Record, record_of
from ._section import Section
from ._stack import Group, Stack, stack_any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

INTERVALS = ("permutations", "subjects")


@fill_doc
class Importance(Result):
    """Permutation importance, with the result of each single permutation.

    It is made by :meth:`FullEpochDecoding.importance` or
    :func:`permutation_importance` with ``average=False``. Tables, reports and
    :func:`group_test` use its mean, so permutations are never taken for subjects.

    Attributes
    ----------
    data : ndarray, shape (n_permutations, ...)
        The change in accuracy, as a fraction. Each permutation has the shape of the
        data of ``mean``.

    See Also
    --------
    importance_interval, plot_importance, permutation_importance

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20)
    >>> importance = result.importance("time", n_permutations=5, average=False, rng=0)
    >>> len(importance.data)
    5
    """

    data: Array
    _layout: Layout
    _nave: int
    _saved = ("data", "_nave")

    @classmethod
    def _of(cls, data: Array, mean: Average, nave: int) -> Self:
        result = cls()
        result.data = data
        result._layout = layout_of(mean)
        result._nave = nave
        result._record = record_of(mean) or Record()
        return result

    @property
    def mean(self) -> Average:
        """The mean over permutations: an Evoked, a spectrum or an AverageTFR."""
        return self._layout.wrap(self.data.mean(axis=0), self._record, self._nave)

    def __repr__(self) -> str:
        return (
            f"<Importance | over {self._record.over}, {len(self.data)} permutations, "
            f"peak {self.data.mean(axis=0).max():.3f}>"
        )

    @property
    def _is_curve(self) -> bool:
        return self._record.over in ("time", "frequency")

    @fill_doc
    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the mean, and around a curve its 95%% interval over permutations.

        :func:`plot_importance` has more options.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..viz._importance import plot_importance

        interval = "permutations" if self._is_curve else None
        return plot_importance(self, interval=interval, axes=axes, show=show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        mean, lower, upper = _t_interval(self.data, 0.95)
        return self._layout, {"importance": mean, "lower": lower, "upper": upper}

    def _section(self) -> Section:
        over = str(self._record.over).replace("-", " and ")
        caption = f"{self._record.label} for each {over}"
        if self._is_curve:
            caption += ", with the 95% confidence interval over permutations"
        return Section(self.methods, [(self.plot(show=False), f"{caption}.")])

    def _get_state(self) -> dict[str, object]:
        return super()._get_state() | {"layout": self._layout.get_state()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        result = super()._from_state(state)
        result._layout = layout_from_state(state["layout"])
        return result


@fill_doc
def importance_interval(
    importance: "Importance | Group", over: str, *, confidence: float = 0.95
) -> tuple[Average, Average]:
    """Compute a confidence interval on the mean importance at each point.

    It is Student's t interval, and is not corrected for the number of points.

    Parameters
    ----------
    importance : Importance | list
        One subject's importance, or a list with one result for each subject.
    over : "permutations" | "subjects"
        What varies. The interval over ``"subjects"`` speaks of the population. The one
        over ``"permutations"`` only tells whether there were enough of them: it shrinks
        to nothing as they grow in number, also on noise. It needs results from
        ``average=False``; several subjects are averaged within each permutation.
    confidence : float
        The level of the interval, between 0 and 1.

    Returns
    -------
    lower : Evoked | SpectrumArray | AverageTFR
        The lower limit, in the form of the mean importance.
    upper : Evoked | SpectrumArray | AverageTFR
        The upper limit.

    See Also
    --------
    plot_importance : Draws the interval as a band.
    group_test : Tests importance over subjects, corrected for all points.

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20)
    >>> importance = result.importance("time", average=False, rng=0)
    >>> lower, upper = mrd.importance_interval(importance, "permutations")
    >>> print((lower.data <= upper.data).all())
    True
    """
    subjects = stack_any(importance, "importance")
    if subjects.record.kind != "importance":
        raise TypeError(
            "importance_interval takes results of permutation_importance or of "
            "FullEpochDecoding.importance."
        )
    limits = interval_of(subjects, over, confidence)
    results = []
    for name, values in zip(("lower", "upper"), limits, strict=True):
        methods = (
            f"{subjects.record.methods} Values are the {name} limit of the "
            f"{100 * confidence:g}% confidence interval over {over} (Student's t)."
        )
        record = replace(subjects.record, methods=methods)
        results.append(subjects.layout.wrap(values, record, len(subjects)))
    return results[0], results[1]


def interval_of(subjects: Stack, over: str, confidence: float) -> tuple[Array, Array]:
    """Get the lower and upper limit, in the layout that the subjects share."""
    check_option("The kind of interval", over, INTERVALS)
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise ValueError(
            f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}."
        )
    if over == "permutations":
        return _t_interval(_permutations(subjects), confidence)[1:]
    if len(subjects) < 2:
        raise ValueError(
            "An interval over subjects needs a list of two results or more. For one "
            "subject, take it over 'permutations'."
        )
    return _t_interval(subjects, confidence)[1:]


def _permutations(subjects: Stack) -> list[Array]:
    """Get the subjects' mean in each permutation."""
    results = subjects.subjects
    if averaged := [k for k, x in results.items() if not isinstance(x, Importance)]:
        raise ValueError(
            f"{listing(averaged)} holds only the mean over permutations. Compute the "
            "importance with average=False."
        )
    counts = sorted({len(x.data) for x in results.values()})
    if len(counts) > 1:
        raise ValueError(
            f"The subjects have {listing(counts)} permutations. Compute all with the "
            "same n_permutations."
        )
    align = subjects.layout.align
    return [
        np.mean([align(x._layout, x.data[number]) for x in results.values()], axis=0)
        for number in range(counts[0])
    ]


def _t_interval(
    samples: Iterable[Array], confidence: float
) -> tuple[Array, Array, Array]:
    """Get the mean of some samples, and its lower and upper confidence limit."""
    from scipy.special import stdtrit

    values = np.array(list(samples))
    mean = values.mean(axis=0)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    half = stdtrit(len(values) - 1, (1 + confidence) / 2) * error
    return mean, mean - half, mean + half
