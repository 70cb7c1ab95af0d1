"""The plotting methods of RDMs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform

from .._kernels.mds import classical_mds
from .._utils.checks import Array, time_slice
from .._utils.docs import fill_doc
from .._utils.log import warn
from ..viz._rdms import draw_mds, draw_rdms
from ..viz._style import finish, list_axes
from ._categories import Categories, sort_into
from ._record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_PANELS = 16
_SQUARED = (
    "crossnobis",
    "sqeuclidean",
    "squared euclidean",
    "correlation",
    "mahalanobis",
)


class RDMPlots:
    """The plots of :class:`RDMs`."""

    data: Array
    conditions: list[str]
    times: Array | None
    names: list[str] | None
    metric: str | None
    _record: Record

    @fill_doc
    def plot(
        self,
        times: ArrayLike | None = None,
        *,
        categories: Categories | None = None,
        percentile: bool = False,
        vlim: tuple[float | None, float | None] = (None, None),
        cmap: str | None = None,
        colorbar: bool = True,
        axes: "Axes | Sequence[Axes] | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot RDMs as matrices.

        Parameters
        ----------
        times : None | float | array-like
            The times to show, in seconds. The default is four, spread evenly, one of
            them moved to where the RDM varies most. RDMs without times are all shown,
            up to 16; select others by indexing.
        categories : None | dict | sequence
            Groups of conditions, as in :meth:`contrast`. The conditions are sorted by
            them, and the axes name the categories.
        percentile : bool
            Whether to show each value as its percentile within its RDM.
        vlim : tuple of float | None
            The limits of the colours. By default, times share one scale.
        cmap : str | None
            The colour map.
        colorbar : bool
            Whether to draw colour bars.
        axes : matplotlib.axes.Axes | sequence of Axes | None
            Where to draw, one for each RDM. The default is a new figure.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. The diagonal and NaN cells are grey.
        """
        rows, titles = self._panels(times, axes)
        data = self.data[rows]
        label = self._record.label
        if percentile:
            from scipy.stats import rankdata

            ranks = rankdata(data, axis=1, nan_policy="omit")
            counts = np.maximum(np.isfinite(data).sum(axis=1, keepdims=True), 1)
            data = 100 * (ranks - 0.5) / counts
            label = "Percentile of dissimilarity"
        figure = draw_rdms(
            [squareform(row) for row in data],
            self.conditions,
            titles,
            groups=None
            if categories is None
            else sort_into(categories, self.conditions),
            label=label,
            shared=percentile or self.times is not None or None not in vlim,
            vlim=vlim,
            cmap=cmap,
            colorbar=colorbar,
            axes=axes,
        )
        return finish(figure, show)

    @fill_doc
    def plot_mds(
        self,
        times: ArrayLike | None = None,
        *,
        categories: Categories | None = None,
        labels: bool | None = None,
        axes: "Axes | Sequence[Axes] | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the conditions in a plane, by classical multidimensional scaling.

        Parameters
        ----------
        times : None | float | array-like
            The times to show, in seconds. The default is the one at which the RDM
            varies most. RDMs without times are all shown, up to 16.
        categories : None | dict | sequence
            Groups of conditions, as in :meth:`contrast`, which colour the points.
        labels : bool | None
            Whether to name each point. The default is to name up to 20.
        axes : matplotlib.axes.Axes | sequence of Axes | None
            Where to draw, one for each RDM. The default is a new figure.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. Each axis states its share of the variance.

        Notes
        -----
        Crossnobis, squared Euclidean and correlation distances are squared distances
        already. Other measures are squared, after subtracting their chance level.
        """
        rows, titles = self._panels(times, axes, 1)
        data = self.data[rows]
        if np.isnan(data).any():
            raise ValueError(
                "Scaling needs the dissimilarity of every pair, but some are NaN. Pick "
                "conditions whose pairs are all known."
            )
        if not (self.metric or "").endswith(_SQUARED):
            data = np.maximum(data - (self._record.chance or 0), 0) ** 2
        figure = draw_mds(
            [classical_mds(squareform(row)) for row in data],
            self.conditions,
            titles,
            groups=None
            if categories is None
            else sort_into(categories, self.conditions),
            labels=len(self.conditions) <= 20 if labels is None else labels,
            axes=axes,
        )
        return finish(figure, show)

    def _panels(
        self,
        times: ArrayLike | None,
        axes: "Axes | Sequence[Axes] | None",
        n_times: int = 4,
    ) -> tuple[list[int], list[str]]:
        """Choose the RDMs to show, and their titles."""
        n = len(self.data)
        if self.times is None:
            if times is not None:
                raise ValueError("These RDMs have no times. Select some by indexing.")
            if n > MAX_PANELS:
                warn(f"Showing {MAX_PANELS} of {n} RDMs. Select others by indexing.")
            rows = list(range(min(n, MAX_PANELS)))
            numbers = [f"RDM {i}" if n > 1 else "" for i in rows]
            return rows, (self.names or numbers)[:MAX_PANELS]
        if times is None:
            count = min(n, n_times if axes is None else len(list_axes(axes)))
            spread = np.linspace(0, n - 1, count).round().astype(int)
            peak = np.argmax([_spread(row) for row in self.data])
            spread[abs(spread - peak).argmin()] = peak
            rows = spread.tolist()
        else:
            rows = [time_slice(self.times, t, t).start for t in np.ravel(times)]
        if not rows:
            raise ValueError("times is empty. Give some, or None.")
        unit = self._record.axis_unit
        return rows, [f"{round(self.times[i], 4) + 0:g} {unit}" for i in rows]


def _spread(row: Array) -> float:
    known = row[~np.isnan(row)]
    return float(known.std() if len(known) > 1 else known.sum())
