"""The result of evaluating model RDMs."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._utils.checks import Array, listing
from .._utils.docs import fill_doc
from .._utils.names import find_names
from ..results._base import Result, make_reader, saved_record
from ..results._layouts import Layout
from ..results._record import attach
from ..results._section import PEAKS, Section
from ..results._tables import long_table
from ..rsa._reliability import NoiseCeiling
from ..viz._models import draw_evaluation
from ..viz._style import finish

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Estimates:
    """Rows of means over times, with what is known about each."""

    names: list[str]
    mean: Array
    error: Array
    ci: Array
    p_values: Array
    mask: Array

    def __repr__(self) -> str:
        n_significant = self.mask.any(axis=1).sum()
        return f"<Estimates | {listing(self.names)}; {n_significant} significant>"


@fill_doc
class ModelEvaluation(Result):
    """How well models explain a group's RDMs, from :func:`evaluate_models`.

    For RDMs without times, the last axis of each array runs over a subject's RDMs, such
    as regions. It has length 1 if each subject has a single RDM.

    Attributes
    ----------
    names : list of str
        The models.
    times : ndarray, shape (n_times,) | None
        The times in seconds.
    rdm_names : list of str | None
        The names of a subject's RDMs, if there are several and they have no times.
    scores : ndarray, shape (n_subjects, n_models, n_times)
        Each subject's fit, as :func:`compare_rdms` gives it.
    mean : ndarray, shape (n_models, n_times)
        The mean fit.
    error : ndarray, shape (n_models, n_times)
        Its standard error.
    ci : ndarray, shape (2, n_models, n_times)
        The lower and upper end of its confidence interval.
    p_values : ndarray, shape (n_models, n_times)
        The corrected p-values of the fit against chance.
    mask : ndarray of bool, shape (n_models, n_times)
        Where they are at most ``alpha``.
    ceiling : NoiseCeiling | None
        The lower and upper noise ceiling. ``None`` for a single subject.
    differences : object
        Each model minus each later one. It has ``names``, ``mean``, ``error``, ``ci``,
        ``p_values`` and ``mask`` like those above, with a row for each pair of models.
    ceiling_differences : object
        Each model minus the lower noise ceiling, likewise. Where it is significantly
        below 0, the model leaves something unexplained.
    over : str
        What the tests and intervals generalise to.
    correction : str | None
        The correction over times and models.
    alpha : float
        The significance level.
    confidence : float
        The level of the intervals.

    See Also
    --------
    evaluate_models, read_model_evaluation

    References
    ----------
    %(Schütt_2023)s

    Examples
    --------
    >>> import numpy as np
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": np.arange(10.0)})
    >>> noise = np.random.default_rng(0).standard_normal((8, 45))
    >>> subjects = [mrd.RDMs(model.data + own, model.conditions) for own in noise]
    >>> result = mrd.evaluate_models(subjects, model, rng=0)
    >>> result.names
    ['size']
    >>> result.scores.shape
    (8, 1, 1)
    """

    _of_one_subject = False

    def __init__(
        self,
        *,
        names: list[str],
        times: Array | None,
        rdm_names: list[str] | None,
        scores: Array,
        estimates: Array,
        errors: Array,
        p_values: Array,
        bounds: Array,
        reach: float,
        over: str,
        correction: str | None,
        alpha: float,
        confidence: float,
    ) -> None:
        self.names = names
        self.times = times
        self.rdm_names = rdm_names
        self.scores = scores
        self.over = over
        self.correction = correction
        self.alpha = alpha
        self.confidence = confidence
        self._bounds = bounds
        # The rows are the fits, their gaps to the ceiling, and their differences. An
        # interval reaches `reach` errors to each side.
        self._rows = dict(
            estimates=estimates, errors=errors, p_values=p_values, reach=reach
        )
        n = len(names)
        gaps = [f"{name} − noise ceiling" for name in names]
        pairs = [f"{a} − {b}" for a, b in combinations(names, 2)]
        self._fits = self._take(names, slice(n))
        self.ceiling_differences = self._take(gaps, slice(n, 2 * n))
        self.differences = self._take(pairs, slice(2 * n, None))
        self.mean = self._fits.mean
        self.error = self._fits.error
        self.ci = self._fits.ci
        self.p_values = self._fits.p_values
        self.mask = self._fits.mask

    def _take(self, names: list[str], rows: slice) -> Estimates:
        mean = np.asarray(self._rows["estimates"])[rows]
        error = np.asarray(self._rows["errors"])[rows]
        p_values = np.asarray(self._rows["p_values"])[rows]
        half = self._rows["reach"] * error
        ci = np.array([mean - half, mean + half])
        return Estimates(names, mean, error, ci, p_values, p_values <= self.alpha)

    @property
    def ceiling(self) -> NoiseCeiling | None:
        """The lower and upper noise ceiling."""
        if len(self.scores) < 2:
            return None
        return NoiseCeiling._of(self._bounds.copy(), self.times, self._record)

    def __repr__(self) -> str:
        found = np.array(self.names)[self.mask.any(axis=1)]
        return (
            f"<ModelEvaluation | {len(self.scores)} subjects, models "
            f"{listing(self.names)}; significant with over={self.over!r}: "
            f"{listing(found) or 'none'}>"
        )

    @fill_doc
    def plot(
        self,
        *,
        picks: str | Sequence[str] | None = None,
        axes: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the fits with their intervals, the noise ceiling and all tests.

        Parameters
        ----------
        picks : str | list of str | None
            The models to show. The tests stay corrected for all of them.
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        wanted = self.names if picks is None else np.ravel(picks).tolist()
        rows = find_names(wanted, self.names, "the models", "Check picks.")
        # better[a, b] marks where model a fits significantly better than model b.
        better = np.zeros((len(self.names), *self.mask.shape), bool)
        first, second = np.triu_indices(len(self.names), 1)
        better[first, second] = self.differences.mask & (self.differences.mean > 0)
        better[second, first] = self.differences.mask & (self.differences.mean < 0)
        gaps = self.ceiling_differences
        figure = draw_evaluation(
            self.mean[rows],
            self.ci[:, rows],
            self._bounds,
            self._record,
            names=wanted,
            columns=self._columns() if self.times is None else self.times,
            significant=self.mask[rows],
            below_ceiling=(gaps.mask & (gaps.mean < 0))[rows],
            better=better[rows][:, rows],
            axes=axes,
        )
        return finish(figure, show)

    def _columns(self) -> list[str]:
        n = self.mean.shape[1]
        return self.rdm_names or [str(number) for number in range(n)]

    def _lay_out(self, rows: Estimates) -> tuple[Layout, dict[str, Array]]:
        labels = [["model", rows.names]]
        if self.times is None and self.mean.shape[1] > 1:
            labels.append(["rdm", self._columns()])
        layout = Layout(shape=rows.mean.shape, labels=labels, times=self.times)
        return layout, dict(
            mean=rows.mean,
            error=rows.error,
            lower=rows.ci[0],
            upper=rows.ci[1],
            p_value=rows.p_values,
            significant=rows.mask,
        )

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        layout, arrays = self._lay_out(self._fits)
        if len(self.scores) > 1:
            arrays["ceiling_lower"] = np.broadcast_to(self._bounds[0], layout.shape)
            arrays["ceiling_upper"] = np.broadcast_to(self._bounds[1], layout.shape)
            arrays["ceiling_p_value"] = self.ceiling_differences.p_values
        return layout, arrays

    def differences_to_data_frame(self) -> "pd.DataFrame":
        """Get a table of the differences between models, and from the noise ceiling.

        Returns
        -------
        frame : pandas.DataFrame
            A row for each difference and time, with its interval and corrected p-value.
        """
        import pandas as pd

        parts = [self.differences, self.ceiling_differences]
        tables = [long_table(*self._lay_out(part)) for part in parts if part.names]
        table = pd.concat(tables, ignore_index=True)
        return table.rename(columns={"model": "difference"})

    def _section(self) -> Section:
        whom = "subjects and conditions" if self.over == "both" else self.over
        caption = (
            f"The mean fit of {len(self.scores)} subjects, with "
            f"{100 * self.confidence:g}% intervals and tests that generalise over "
            f"{whom} (p ≤ {self.alpha:g})."
        )
        fits = self.to_data_frame()
        differences = self.differences_to_data_frame().dropna()
        notes = ["The fits.", "The differences."]
        if self.times is not None:
            fits = fits.dropna(subset="mean")
            fits = fits.loc[fits.groupby("model", sort=False)["mean"].idxmax()]
            strength = (differences["mean"] / differences["error"]).abs().fillna(0)
            rows = strength.groupby(differences["difference"], sort=False).idxmax()
            differences = differences.loc[rows]
            notes = [
                f"Each model at its best time. {PEAKS}",
                "Each difference at the time when it is clearest.",
            ]
        tables = [x for x in zip([fits, differences], notes, strict=True) if len(x[0])]
        return Section(self.methods, [(self.plot(show=False), caption)], tables)

    _saved = (
        "names",
        "times",
        "rdm_names",
        "scores",
        "over",
        "correction",
        "alpha",
        "confidence",
    )

    def _get_state(self) -> dict[str, object]:
        return super()._get_state() | self._rows | dict(bounds=self._bounds)

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        record = saved_record(state)
        return attach(cls(**state), record)


read_model_evaluation = make_reader(ModelEvaluation, "read_model_evaluation")
