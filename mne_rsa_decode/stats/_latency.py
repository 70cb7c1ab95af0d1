"""The latencies of peaks and onsets, with their intervals."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from ..results._base import Result, make_reader
from ..results._layouts import Layout
from ..results._record import Record
from ..results._section import Section
from ..viz._statistics import draw_bootstrap
from ..viz._style import finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RECORD = Record("latency", "Latency (s)")


class _Latency(Result):
    """A bootstrapped latency, or the difference of two."""

    latency: float
    ci: tuple[float, float]
    p_value: float | None
    samples: Array
    confidence: float
    _event: ClassVar[str]  # its plural is the attribute with each side's latency
    _of_one_subject = False

    def __repr__(self) -> str:
        what = f"{self._event} at" if self.p_value is None else "difference of"
        test = "" if self.p_value is None else f", p = {self.p_value:.3g}"
        return (
            f"<{self._kind()} | {what} {self.latency:g} s, {100 * self.confidence:g}% "
            f"interval {self.ci[0]:g} to {self.ci[1]:g} s{test}>"
        )

    @fill_doc
    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the resampled latencies, with the estimate and its interval.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        label = f"{self._event.capitalize()} latency (s)"
        if self.p_value is not None:
            label = f"Difference of {self._event} latencies (s)"
        figure = draw_bootstrap(self.samples, self.latency, self.ci, label, axes)
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        values = dict(latency=self.latency, lower=self.ci[0], upper=self.ci[1])
        if self.p_value is not None:
            first, second = getattr(self, f"{self._event}s")
            values |= dict(
                p_value=self.p_value, first_latency=first, second_latency=second
            )
        return Layout(shape=()), {key: np.array(x) for key, x in values.items()}

    def _section(self) -> Section:
        caption = f"The {self._event} latency in each resample of the subjects."
        note = f"In seconds, with the {100 * self.confidence:g}% interval."
        figures = [(self.plot(show=False), caption)]
        return Section(self.methods, figures, [(self.to_data_frame(), note)])

    def _get_state(self) -> dict[str, object]:
        state = {key: x for key, x in vars(self).items() if key != "_record"}
        return super()._get_state() | state

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        # The first release saved only the text.
        old = replace(RECORD, methods=state["methods"], version="0.1.0")
        state["_record"] = Record.from_json(state.pop("description", None)) or old
        return cls(**state)


@dataclass(frozen=True, repr=False, eq=False)
class PeakLatency(_Latency):
    """A peak latency, or the difference of two, from :func:`bootstrap_peak`.

    Attributes
    ----------
    latency : float
        The time of the group mean's peak in seconds; with ``other``, that of
        ``results`` minus that of ``other``.
    ci : tuple of float
        The confidence interval of ``latency``, in seconds, ends included.
    p_value : float | None
        The two-sided p-value of a difference from 0. ``None`` for a single latency.
    peaks : tuple of float
        The peak of ``results``, and that of ``other`` if given, in seconds.
    samples : ndarray, shape (n_bootstraps,)
        The latency in each resample, in seconds.
    confidence : float
        The level of the interval.
    methods : str
        The analysis, in words for a methods section.

    See Also
    --------
    bootstrap_peak, read_peak_latency

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> result = mrd.bootstrap_peak(scores, rng=0)
    >>> earliest, latest = result.ci
    >>> earliest <= result.latency <= latest
    True
    """

    latency: float
    ci: tuple[float, float]
    p_value: float | None
    peaks: tuple[float, ...]
    samples: Array = field(compare=False)
    confidence: float
    methods: str = ""
    _record: Record = RECORD
    _event: ClassVar[str] = "peak"


@dataclass(frozen=True, repr=False, eq=False)
class OnsetLatency(_Latency):
    """An onset latency, or the difference of two, from :func:`bootstrap_onset`.

    Attributes
    ----------
    latency : float
        The first time after the change point in seconds; with ``other``, that of
        ``results`` minus that of ``other``.
    ci : tuple of float
        The confidence interval of the onset, in seconds, ends included. It always holds
        ``latency``, which after a gradual rise lies near its upper end.
    p_value : float | None
        The two-sided p-value of a difference from 0. ``None`` for a single latency.
    onsets : tuple of float
        The onset of ``results``, and that of ``other`` if given, in seconds.
    samples : ndarray, shape (n_bootstraps,)
        The start of the ramp that was fitted to each resample, or the difference of
        two, in seconds.
    confidence : float
        The level of the interval.
    methods : str
        The analysis, in words for a methods section.

    See Also
    --------
    bootstrap_onset, read_onset_latency

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> result = mrd.bootstrap_onset(scores, n_bootstraps=500, rng=0)
    >>> earliest, latest = result.ci
    >>> earliest <= result.latency <= latest
    True
    """

    latency: float
    ci: tuple[float, float]
    p_value: float | None
    onsets: tuple[float, ...]
    samples: Array = field(compare=False)
    confidence: float
    methods: str = ""
    _record: Record = RECORD
    _event: ClassVar[str] = "onset"


read_peak_latency = make_reader(PeakLatency, "read_peak_latency")
read_onset_latency = make_reader(OnsetLatency, "read_onset_latency")
