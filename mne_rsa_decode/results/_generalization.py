"""Scores for every pair of training and test times."""

from dataclasses import replace
from typing import TYPE_CHECKING

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.types import Tested
from ..viz._matrix import draw_matrix
from ..viz._style import finish
from ._base import Result, make_reader
from ._evoked import make_evoked
from ._layouts import Layout, Matrix
from ._record import Record, attach, record_of
from ._section import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Generalization(Result):
    """A temporal generalisation matrix.

    Parameters
    ----------
    data : array-like, shape (n_train_times, n_test_times)
        The scores.
    train_times : array-like, shape (n_train_times,)
        The training times, in seconds.
    test_times : array-like, shape (n_test_times,) | None
        The test times, in seconds. The default is the training times.
    chance : float | None
        The score expected without signal.
    label : str
        What the scores are, for plots.

    Attributes
    ----------
    data : ndarray, shape (n_train_times, n_test_times)
        The scores.
    train_times, test_times : ndarray
        The times of the rows and of the columns, in seconds.

    See Also
    --------
    generalize, generalize_rdms, read_generalization

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> scores = [[0.5, 0.6], [0.6, 0.9]]
    >>> result = mrd.Generalization(scores, [0.0, 0.1], chance=0.5)
    >>> result.diagonal().data.tolist()
    [[0.5, 0.9]]
    """

    _saved = ("data", "train_times", "test_times")

    def __init__(
        self,
        data: ArrayLike,
        train_times: ArrayLike,
        test_times: ArrayLike | None = None,
        *,
        chance: float | None = None,
        label: str = "Score",
    ) -> None:
        self.data = np.asarray(data, dtype=float)
        self.train_times = np.array(train_times, dtype=float)
        self.test_times = np.array(
            train_times if test_times is None else test_times, dtype=float
        )
        shape = self.train_times.shape + self.test_times.shape
        if self.data.ndim != 2 or self.data.shape != shape:
            raise ValueError(
                f"data has shape {self.data.shape}, but the times call for {shape}. "
                "Put training times in rows and test times in columns."
            )
        level = None if chance is None else float(chance)
        attach(self, Record("generalization", label, level))

    def __repr__(self) -> str:
        train = self.train_times
        test = self.test_times
        noun = "frequencies" if self._record.spectral else "times"
        unit = self._record.axis_unit
        return (
            f"<Generalization | {self._record.label}, {len(train)} training {noun} "
            f"({train[0]:g} – {train[-1]:g} {unit}) × {len(test)} test {noun} "
            f"({test[0]:g} – {test[-1]:g} {unit})>"
        )

    def diagonal(self) -> mne.Evoked:
        """Get the scores for training and testing at the same time.

        Returns
        -------
        scores : Evoked
            One ``misc`` channel, at the times that both axes have.
        """
        rows, cols = np.nonzero(abs(self.train_times[:, None] - self.test_times) < 1e-6)
        if not len(rows):
            raise ValueError(
                "The training and test times have none in common, so there is no "
                "diagonal. Use the rows or columns of .data."
            )
        record = replace(record_of(self) or self._record, kind="scores")
        return make_evoked(
            self.data[rows, cols][None],
            [record.channel or "score"],
            self.train_times[rows],
            record,
        )

    @fill_doc
    def plot(
        self,
        *,
        inference: Tested | None = None,
        vlim: tuple[float | None, float | None] = (None, None),
        cmap: str | None = None,
        colorbar: bool = True,
        axes: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the matrix, with training time upwards.

        Parameters
        ----------
        inference : Inference | None
            A test of this matrix, whose significant cells are outlined.
        vlim : tuple of float | None
            The limits of the colours. The default is symmetric around chance.
        cmap : str | None
            The colour map.
        colorbar : bool
            Whether to draw the colour bar.
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        mask = None if inference is None else np.asarray(inference.mask)
        if mask is not None and mask.shape != self.data.shape:
            raise ValueError(
                f"The inference has shape {mask.shape}, but the matrix "
                f"{self.data.shape}. Pass the test of this result."
            )
        axis = "frequency (Hz)" if self._record.spectral else "time (s)"
        figure = draw_matrix(
            self.data,
            self.test_times,
            self.train_times,
            label=self._record.label,
            chance=self._record.chance,
            xlabel=self._record.xlabel or f"Test {axis}",
            ylabel=self._record.ylabel or f"Training {axis}",
            mask=mask,
            vlim=vlim,
            cmap=cmap,
            colorbar=colorbar,
            axes=axes,
        )
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        times = dict(train_times=self.train_times, test_times=self.test_times)
        return Matrix(shape=self.data.shape, **times), {"value": self.data}

    def _section(self) -> Section:
        caption = "Each row is one model, trained at that time and tested at all times."
        if self._record.xlabel:  # of RDMs, where nothing is trained
            caption = "The similarity of the RDMs at each pair of times."
        return Section(self.methods, [(self.plot(show=False), caption)])


read_generalization = make_reader(Generalization, "read_generalization")
