"""The result of decoding whole epochs."""

import json
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .._engine.read import read_epochs
from .._kernels.measures import condense
from .._utils.checks import Array, PathLike, Rng
from .._utils.docs import fill_doc
from .._utils.files import write_state
from .._utils.log import Verbose, verbose
from ..results._base import Result, make_reader
from ..results._evoked import start_at
from ..results._layouts import Layout
from ..results._rdms import RDMs
from ..results._section import Section
from ..results._tables import long_table
from ..viz._confusion import draw_confusion
from ..viz._style import finish
from ._blocks import make_layout
from ._counting import Importances, compute_importance
from ._importance import importance_doc
from ._reduction import LinearModel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_doc
class FullEpochDecoding(Result):
    """The held-out performance of a full-epoch model, with its models and trials.

    It is made by :func:`decode_full_epoch` or :func:`read_full_epoch_decoding`.

    Attributes
    ----------
    score : float
        The balanced accuracy, which is the mean of the diagonal of ``confusion``.
        Chance is 1 / n_conditions.
    scores : ndarray, shape (n_splits,)
        The balanced accuracy of each split, over the conditions that it tests.
    confusion : ndarray, shape (n_conditions, n_conditions)
        The share of each condition's held-out trials (rows) that was assigned to each
        condition (columns).
    rdms : RDMs
        One RDM of pairwise accuracy: how often a trial scores higher for its own
        condition than for the other, averaged over both conditions. Chance is 0.5.
    conditions : list of str
        The names of the conditions.
    model : str
        The name of the model.
    info : Info
        The sensors.
    times : ndarray, shape (n_times,)
        The times that were used, in seconds.

    See Also
    --------
    decode_full_epoch, read_full_epoch_decoding, plot_importance

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20)
    >>> result.confusion.shape
    (3, 3)
    >>> importance = result.importance("time", rng=0)
    """

    score: float
    scores: Array
    confusion: Array
    rdms: RDMs
    conditions: list[str]
    model: str
    info: mne.Info
    times: Array
    _data: Array | None  # (n_trials, n_channels, n_times)
    _codes: Array  # (n_trials,)
    _tests: list[Array]  # for each split, its held-out trials
    _values: list[Array]  # their class scores, (n_test, n_conditions)
    _models: list[LinearModel]
    _saved = ("conditions", "model", "times")

    @classmethod
    def _of(cls, **fields: object) -> "FullEpochDecoding":
        result = cls()
        vars(result).update(fields)
        result._summarize()
        return result

    def _summarize(self) -> None:
        """Pool the held-out class scores of all splits."""
        n = len(self.conditions)
        chosen, wins = np.zeros((2, n, n))
        scores = []
        for rows, values in zip(self._tests, self._values, strict=True):
            y = self._codes[rows]
            best = values == values.max(axis=1, keepdims=True)
            credit = best / best.sum(axis=1, keepdims=True)  # tied classes share it
            own = np.arange(len(y)), y
            np.add.at(chosen, y, credit)
            np.add.at(wins, y, (np.sign(values[own][:, None] - values) + 1) / 2)
            scores.append(np.average(credit[own], weights=1 / np.bincount(y)[y]))
        counts = chosen.sum(axis=1, keepdims=True)
        self.confusion = chosen / counts
        wins = wins / counts
        self.score = float(self.confusion.diagonal().mean())
        self.scores = np.array(scores)
        methods = (
            f"{self._record.methods} Pairwise accuracy compared the multiclass "
            "model's scores for two conditions on their own held-out trials."
        )
        label = f"Pairwise accuracy ({self.model})"
        self.rdms = RDMs._of(
            condense((wins + wins.T) / 2)[None],
            self.conditions,
            replace(
                self._record,
                kind="rdms",
                label=label,
                chance=0.5,
                methods=methods,
                metric=self.model,
            ),
        )

    def __repr__(self) -> str:
        return (
            f"<FullEpochDecoding | {self.model}, balanced accuracy {self.score:.3f} "
            f"(chance {1 / len(self.conditions):.3g}), "
            f"{len(self.conditions)} conditions, {len(self._codes)} trials, "
            f"{self.info['nchan']} channels, "
            f"{self.times[0]:g} – {self.times[-1]:g} s>"
        )

    @importance_doc
    @verbose
    def importance(
        self,
        over: str,
        *,
        window: float | None = 0.1,
        step: float | None = None,
        inverse: bool = False,
        shuffle: str = "trials",
        n_permutations: int = 10,
        average: bool = True,
        per_condition: bool = False,
        n_neighbors: int = 1,
        fmin: float = 0.0,
        fmax: float = np.inf,
        bandwidth: float = 0.0,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Importances:
        """Find when, where or at which frequency the model finds information.

        Each split's model is tested on its held-out trials, with one block at a time
        shuffled. Nothing is fitted again.

        Parameters
        ----------
        {options}
        %(rng)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        {returns}
        """
        if self._data is None:
            raise ValueError(
                "Importance needs the trials, but this result was saved without them. "
                "Run decode_full_epoch again, and save it with trials=True."
            )
        epochs = mne.EpochsArray(
            self._data, self.info, tmin=self.times[0], verbose=False
        )
        trials = read_epochs(
            start_at(epochs, self.times[0]),
            self._codes,
            "importance",
            picks=np.arange(self.info["nchan"]),
            n_jobs=n_jobs,
        )
        trials = replace(trials, conditions=self.conditions)
        layout = make_layout(
            trials,
            over,
            window=window,
            step=step,
            fmin=fmin,
            fmax=fmax,
            bandwidth=bandwidth,
            n_neighbors=n_neighbors,
        )
        splits = zip(self._tests, self._models, strict=True)
        return compute_importance(
            trials,
            [(rows, model, self._codes[rows]) for rows, model in splits],
            layout,
            self._record.methods,
            inverse=inverse,
            shuffle=shuffle,
            n_permutations=n_permutations,
            average=average,
            per_condition=per_condition,
            rng=rng,
            n_jobs=n_jobs,
        )

    @fill_doc
    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the confusion matrix.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        title = f"{self.model}: balanced accuracy {self.score:.3f}"
        return finish(
            draw_confusion(self.confusion, self.conditions, title, axes), show
        )

    @fill_doc
    def save(
        self, fname: PathLike, *, trials: bool = True, overwrite: bool = False
    ) -> None:
        """Save the result, for :func:`read_full_epoch_decoding`.

        Parameters
        ----------
        %(fname_h5)s
        trials : bool
            Whether to include the data of the trials, which :meth:`importance` needs.
        %(overwrite)s
        """
        state = self._get_state()
        write_state(
            fname, self._kind(), state | ({} if trials else {"data": None}), overwrite
        )

    def to_data_frame(self) -> "pd.DataFrame":
        """Get the confusion matrix as a table.

        Returns
        -------
        frame : pandas.DataFrame
            The share (``value``) of the held-out trials of each ``condition`` that was
            ``predicted`` to be each condition.
        """
        layout = Layout.labelled(condition=self.conditions, predicted=self.conditions)
        return long_table(layout, {"value": self.confusion})

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        return Layout(shape=()), {"score": np.array(self.score)}

    def _section(self) -> Section:
        import pandas as pd

        summary = {
            "Model": self.model,
            "Balanced accuracy": self.score,
            "Chance": 1 / len(self.conditions),
            "Lowest split": self.scores.min(),
            "Highest split": self.scores.max(),
            "Mean pairwise accuracy": self.rdms.data.mean(),
        }
        errors = self.confusion - np.diag(self.confusion.diagonal())
        conditions = {
            "Condition": self.conditions,
            "Accuracy": self.confusion.diagonal(),
            "Most often taken for": [
                self.conditions[row.argmax()] if row.any() else "" for row in errors
            ],
        }
        pairwise = "Pairwise accuracy from the one multiclass model (chance 0.5)."
        figures = [
            (self.plot(show=False), "How each condition's trials were classified."),
            (self.rdms.plot(show=False), pairwise),
        ]
        tables = [
            (pd.DataFrame([summary]), "Performance on held-out trials."),
            (pd.DataFrame(conditions), "Performance for each condition."),
        ]
        return Section(self.rdms.methods, figures, tables)

    def _get_state(self) -> dict[str, object]:
        return super()._get_state() | dict(
            info=json.dumps(self.info.to_json_dict()),
            data=self._data,
            codes=self._codes,
            tests=self._tests,
            values=self._values,
            models=[asdict(model) for model in self._models],
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        result = super()._from_state(state)
        result.info = mne.Info.from_json_dict(json.loads(state["info"]))
        for name in ("data", "codes", "tests", "values"):
            setattr(result, f"_{name}", state[name])
        result._models = [LinearModel(**model) for model in state["models"]]
        result._summarize()
        return result


read_full_epoch_decoding = make_reader(FullEpochDecoding, "read_full_epoch_decoding")
