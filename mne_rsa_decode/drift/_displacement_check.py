"""The outcome of checking ways of drift removal for displaced information."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.names import find_names
from ..results._base import Result, make_reader, saved_record
from ..results._generalization import Generalization
from ..results._layouts import Layout
from ..results._record import Record
from ..results._section import Section
from ..viz._detrending import draw_side_by_side
from ..viz._style import finish

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class DisplacementCheck(Result):
    """A generalisation matrix and a verdict for each way of removing drifts.

    It is made by :func:`check_displacement` and :func:`read_displacement_check`, not
    directly. The recipes are named ``"none"``, ``"highpass 0.1 Hz"``, ``"detrend 30"``,
    ``"masked detrend 30"`` and so on.

    Attributes
    ----------
    matrices : dict of Generalization
        Each recipe's cross-validated ROC AUC, without baseline correction.
    p_values : dict of float
        Each recipe's two-sided p-value, corrected over cells but not over recipes.
    masks : dict of ndarray, shape (n_times, n_times)
        The significant cells, among those that train from 0 s on and test before it.
        Where only the mean of such a row is significant, the whole row is marked.
    alpha : float
        The level of the tests.

    See Also
    --------
    check_displacement, read_displacement_check

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> result = mrd.check_displacement(
    ...     raw, events, tmin=-1, tmax=2, highpass=0.5, orders=(), step=0.25, rng=0
    ... )
    >>> result.matrices["highpass 0.5 Hz"].data.shape
    (13, 13)
    """

    def __init__(
        self,
        matrices: Mapping[str, Generalization],
        *,
        p_values: Sequence[float],
        masks: Sequence[Array],
        inverted: Sequence[bool],
        n_trials: Sequence[int],
        alpha: float,
        record: Record,
    ) -> None:
        self.matrices = dict(matrices)
        self.p_values = dict(zip(matrices, map(float, p_values), strict=True))
        self.masks = dict(zip(matrices, masks, strict=True))
        self.alpha = float(alpha)
        self._inverted = dict(zip(matrices, map(bool, inverted), strict=True))
        self._n_trials = [int(n) for n in n_trials]
        self._record = record

    @property
    def recipes(self) -> list[str]:
        """The names of the recipes."""
        return list(self.matrices)

    @property
    def displaced(self) -> dict[str, bool]:
        """For each recipe, whether information was found before the event."""
        return {name: p < self.alpha for name, p in self.p_values.items()}

    @property
    def verdicts(self) -> dict[str, str]:
        """For each recipe, ``"displaced"`` or ``"not detected"``."""
        return {
            name: "displaced" if found else "not detected"
            for name, found in self.displaced.items()
        }

    def __repr__(self) -> str:
        width = max(map(len, self.recipes))
        lines = [f"\n  {name:{width}}  {self._summary(name)}" for name in self.recipes]
        return f"<DisplacementCheck | alpha = {self.alpha:g}{''.join(lines)}>"

    def _summary(self, name: str) -> str:
        return f"{self.verdicts[name]} (p = {self.p_values[name]:.2g})"

    def to_data_frame(self) -> "pd.DataFrame":
        """Tabulate the verdicts.

        Returns
        -------
        table : pandas.DataFrame
            A row for each recipe, with the columns ``recipe``, ``verdict``,
            ``p_value``, ``pattern`` (where displaced, whether that of the response's
            peak is ``"inverted"`` or has the ``"same sign"`` before 0 s), ``auc`` (the
            mean of the cells that pair a time before 0 s with a later one) and
            ``n_trials``.
        """
        import pandas as pd

        rows = []
        for (name, matrix), n in zip(
            self.matrices.items(), self._n_trials, strict=True
        ):
            pattern = "inverted" if self._inverted[name] else "same sign"
            rows.append(
                dict(
                    recipe=name,
                    verdict=self.verdicts[name],
                    p_value=self.p_values[name],
                    pattern=pattern if self.displaced[name] else "",
                    auc=_mean_across_zero(matrix),
                    n_trials=n,
                )
            )
        return pd.DataFrame(rows)

    @fill_doc
    def plot(
        self, *, recipes: str | Sequence[str] | None = None, show: bool = True
    ) -> "Figure":
        """Plot the matrices side by side, with their verdicts and significant cells.

        Parameters
        ----------
        recipes : str | sequence of str | None
            The recipes to show. The default is all.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        names = [recipes] if isinstance(recipes, str) else list(recipes or self.recipes)
        find_names(names, self.recipes, "the check", "Choose among those.")
        figure = draw_side_by_side(
            {f"{x}\n{self._summary(x)}": self.matrices[x].data for x in names},
            [self.masks[name] for name in dict.fromkeys(names)],
            self.matrices[names[0]].train_times,
            label=self._record.label,
            chance=0.5,
        )
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        values = np.array([_mean_across_zero(x) for x in self.matrices.values()])
        return Layout.labelled(recipe=self.recipes), {"auc": values}

    def _section(self) -> Section:
        caption = (
            "Temporal generalisation without baseline correction. Left of and below "
            "the dotted lines, scores should be at chance. Outlines mark where a model "
            "trained after the event is significantly above or below chance before it."
        )
        note = (
            "'Not detected' is no proof of absence: a displacement too weak to show in "
            "one subject can still be significant in a group."
        )
        if self.displaced.get("none"):
            note += (
                " Information precedes the event even without drift removal. Look for "
                "an earlier filter, an earlier cue or a predictable order of "
                "conditions."
            )
        headings = {"auc": "Mean AUC across 0 s", "n_trials": "Trials"}
        table = self.to_data_frame().rename(columns=headings)
        return Section(
            self.methods, [(self.plot(show=False), caption)], [(table, note)]
        )

    def _get_state(self) -> dict[str, Any]:
        return super()._get_state() | dict(
            recipes=self.recipes,
            matrices=[matrix._get_state() for matrix in self.matrices.values()],
            p_values=list(self.p_values.values()),
            masks=np.array(list(self.masks.values())),
            inverted=list(self._inverted.values()),
            n_trials=self._n_trials,
            alpha=self.alpha,
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        matrices = map(Generalization._from_state, state.pop("matrices"))
        named = dict(zip(state.pop("recipes"), matrices, strict=True))
        record = saved_record(state)
        return cls(named, record=record, **state)


read_displacement_check = make_reader(DisplacementCheck, "read_displacement_check")


def _mean_across_zero(matrix: Generalization) -> float:
    """Average the cells that pair a time before 0 s with a later one."""
    before = matrix.train_times < -1e-9
    return float(matrix.data[before[:, None] != before].mean())
