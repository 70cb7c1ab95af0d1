"""Multiple regression of RDMs on models."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .._kernels.compare import Embedding, group_by_gaps, row_blocks
from .._utils.checks import Array, check_option, listing
from .._utils.docs import fill_doc
from .._utils.log import Verbose, verbose
from .._utils.parallel import run_tasks
from .._utils.synonyms import synonym_argument
from ..results._base import Result, make_reader, saved_record
from ..results._evoked import make_evoked, time_rate
from ..results._layouts import Layout, layout_of, values_of
from ..results._rdms import RDMs
from ..results._section import Section
from ..viz._regression import draw_regression
from ..viz._style import finish
from ._align import Models, as_models, check_rdms
from ._compare import check_size

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_LABELS = {
    "weights": "Standardised weight",
    "unique": "Unique variance",
    "shared": "Shared variance",
    "r2": "Explained variance (R²)",
}


class RDMRegression(Result):
    """The result of :func:`regress_rdms`.

    With times, each result is an Evoked with a ``misc`` channel for each model.
    Without, it is an array. Variances are shares of each data RDM's, from 0 to 1.

    Attributes
    ----------
    weights : Evoked | ndarray, shape (n_rdms, n_models)
        The regression weights. They are 0 on average without signal, so these are
        what to test across subjects.
    unique : Evoked | ndarray, shape (n_rdms, n_models)
        The variance that is lost when a model is left out. It is never negative, and
        so above 0 in pure noise too.
    shared : Evoked | ndarray, shape (n_rdms, n_models)
        The variance that a model explains alone, minus its unique variance. It is
        negative where models suppress one another.
    r2 : Evoked | ndarray, shape (n_rdms,)
        The variance that all models explain together, in one channel.
    models : list of str
        The names of the models.
    times : ndarray, shape (n_rdms,) | None
        The times, in seconds.
    names : list of str | None
        The names of the data RDMs.

    See Also
    --------
    regress_rdms, read_rdm_regression

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> result = mrd.regress_rdms(mrd.compute_rdms(epochs), model)
    >>> result.weights.ch_names
    ['size']
    >>> print(result.r2.data.max() > 0.8)
    True
    """

    weights: mne.Evoked | Array
    unique: mne.Evoked | Array
    shared: mne.Evoked | Array
    r2: mne.Evoked | Array

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        self.times = state["times"]
        self.models, self.names = json.loads(state["labels"])
        self._record = saved_record(dict(state))
        for key, label in _LABELS.items():
            values = state[key]
            if self.times is not None:
                record = replace(self._record, kind="scores")
                if key != "weights":
                    record = replace(record, label=label, chance=None, channel="r2")
                channels = ["r2"] if key == "r2" else self.models
                values = make_evoked(
                    np.atleast_2d(values.T).copy(), channels, self.times, record
                )
            setattr(self, key, values)

    def __repr__(self) -> str:
        r2 = self._state["r2"]
        unit = self._record.axis_unit
        span = (
            ""
            if self.times is None
            else f" ({self.times[0]:g} – {self.times[-1]:g} {unit})"
        )
        return (
            f"<RDMRegression | {len(r2)} RDM{'s' * (len(r2) > 1)}{span} on "
            f"{listing(self.models, 4)}, largest R² {np.fmax.reduce(r2):.3g}>"
        )

    def to_data_frame(self) -> "pd.DataFrame":
        """Get a table with a row for each model and data RDM.

        Returns
        -------
        frame : pandas.DataFrame
            The columns are ``time``, ``name`` or ``rdm``, then ``model``, ``weight``,
            ``unique``, ``shared`` and ``r2``.
        """
        import pandas as pd

        state = self._state
        n = len(self.models)
        key = "rdm"
        rows = np.arange(len(state["r2"]))
        if self.times is not None:
            key = "frequency" if self._record.spectral else "time"
            rows = self.times
        elif self.names is not None:
            key = "name"
            rows = np.array(self.names)
        return pd.DataFrame(
            {
                key: np.repeat(rows, n),
                "model": self.models * len(rows),
                "weight": state["weights"].ravel(),
                "unique": state["unique"].ravel(),
                "shared": state["shared"].ravel(),
                "r2": np.repeat(state["r2"], n),
            }
        )

    @fill_doc
    def plot(
        self, *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Plot the weights, and the unique and total variance explained.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes | None
            Two axes to draw in. The default is a new figure.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        figure = draw_regression(
            self._state["weights"],
            self._state["unique"],
            self._state["r2"],
            models=self.models,
            times=self.times,
            names=self.names,
            label=self._record.label,
            axes=axes,
        )
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        if self.times is not None:
            return layout_of(self.weights), {"weight": values_of(self.weights)}
        names = self.names or [str(i) for i in range(len(self.weights))]
        return Layout.labelled(rdm=names, model=self.models), {"weight": self.weights}

    def _section(self) -> Section:
        caption = (
            "The weight of each model, and the variance that it alone explains. "
            "Explained variance is above 0 in pure noise too."
        )
        table = self.to_data_frame().rename(columns={"r2": "R² of all models"})
        note = "The fit of each RDM."
        if self.times is not None:
            table = table.sort_values("unique", ascending=False).drop_duplicates(
                "model"
            )
            note = "Each model at the time of its largest unique variance."
        return Section(
            self.methods, [(self.plot(show=False), caption)], [(table, note)]
        )

    def _get_state(self) -> dict[str, Any]:
        return self._state

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(state)


read_rdm_regression = make_reader(RDMRegression, "read_rdm_regression")


@synonym_argument("comparison", synonym="metric")
@verbose
def regress_rdms(
    rdms: RDMs,
    models: Models,
    *,
    comparison: str = "pearson",
    standardize: bool = True,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> RDMRegression:
    """Explain each RDM as a weighted sum of models, by least squares.

    Parameters
    ----------
    rdms : RDMs
        The RDMs of the data.
    models : RDMs | array-like | list | dict
        The models, as in :func:`compare_rdms`. An intercept is added. Pairs that are
        NaN in the data or in any model are left out.
    comparison : str
        ``"pearson"`` regresses the values, and ``"spearman"`` their ranks.
    metric : str
        Another name for ``comparison``.
    standardize : bool
        Whether to give the weights of z-scored RDMs. Otherwise they are in units of
        the data per unit of the model.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    regression : RDMRegression
        The weights, and the unique, shared and total variance explained.

    See Also
    --------
    RDMRegression, compare_rdms

    Examples
    --------
    An RDM that is made of two models gives their weights back.

    >>> import mne_rsa_decode as mrd
    >>> models = mrd.make_model_rdms({"size": [1, 2, 3, 5], "kind": list("abab")})
    >>> rdms = mrd.RDMs([2, 3] @ models.data, models.conditions)
    >>> mrd.regress_rdms(rdms, models, standardize=False).weights.round(3).tolist()
    [[2.0, 3.0]]
    """
    check_option("comparison", comparison, ("pearson", "spearman"))
    check_size(check_rdms(rdms, "rdms"))
    if rdms.times is not None:
        time_rate(rdms.times)
    models = as_models(models, rdms.conditions)
    names = list(models.names or ())
    known = ~np.isnan(models.data).any(axis=0)
    weights, unique, shared = np.full((3, len(rdms), len(names)), np.nan)
    r2 = np.full(len(rdms), np.nan)
    for rows, keep in group_by_gaps(rdms.data):
        if not keep.any():
            continue
        design = _Design(
            models.data, names, Embedding(comparison, keep & known), standardize
        )
        blocks = [rows[block] for block in row_blocks(len(rows), len(keep))]
        fits = run_tasks(
            design.fit,
            ((rdms.data[block],) for block in blocks),
            n_jobs=n_jobs,
            desc="Regressing",
            n_tasks=len(blocks),
            local=True,
        )
        for block, fit in zip(blocks, fits, strict=True):
            weights[block], unique[block], shared[block], r2[block] = fit
    ranking = ", after ranking all of them" if comparison == "spearman" else ""
    methods = (
        f"{rdms._record.methods} Each RDM was regressed on the model RDMs "
        f"{listing(names)} and an intercept by least squares"
        f"{ranking}. A model's unique "
        "variance was the drop in R² when it was left out."
    )
    label = _LABELS["weights"] if standardize else "Weight"
    record = replace(
        rdms._record,
        kind="regression",
        label=label,
        chance=0.0,
        methods=methods.strip(),
        comparison=comparison,
    )
    state = dict(weights=weights, unique=unique, shared=shared, r2=r2, times=rdms.times)
    labels = json.dumps([names, rdms.names])
    return RDMRegression({**state, "labels": labels, "description": record.to_json()})


class _Design:
    """Models on a set of pairs, ready for regression."""

    def __init__(
        self, models: Array, names: list[str], embed: Embedding, standardize: bool
    ) -> None:
        if embed.size < len(names) + 2:
            raise ValueError(
                f"{len(names)} models and an intercept would fit the {embed.size} "
                "usable pairs of any RDM exactly. Use fewer models or more conditions."
            )
        self.embed = embed
        self.vectors = embed.unit(models)
        values, axes = np.linalg.eigh(self.vectors @ self.vectors.T)
        redundant = (abs(axes[:, values < 1e-10]) > 1e-4).any(axis=1)
        if redundant.any():
            raise ValueError(
                f"The weights of {listing(np.array(names)[redundant])} are undefined: "
                "over these conditions a model is constant, or a weighted sum of "
                "others. Leave one out."
            )
        self.inverse = (axes / values) @ axes.T
        self.lengths = None if standardize else np.linalg.norm(embed(models), axis=1)

    def fit(self, data: Array) -> tuple[Array, Array, Array, Array]:
        x = self.embed(data)
        length = np.linalg.norm(x, axis=1, keepdims=True)
        r = x @ self.vectors.T / np.where(length, length, 1)
        beta = r @ self.inverse
        unique = beta**2 / np.diagonal(self.inverse)
        weights = beta if self.lengths is None else beta * length / self.lengths
        return weights, unique, r**2 - unique, np.vecdot(beta, r).clip(0, 1)
