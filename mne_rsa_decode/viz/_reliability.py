"""The reliability of each setting, over a span of time."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import time_slice
from .._utils.docs import fill_doc
from ..results._record import Record, record_of
from ._style import finish, get_axes, legend_above, plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.container import Container
    from matplotlib.figure import Figure


@fill_doc
def plot_reliability(
    results: mne.Evoked | Sequence[mne.Evoked],
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    axes: "Axes | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot the mean and the largest reliability of each setting.

    Parameters
    ----------
    results : Evoked | list of Evoked
        A result of :func:`compare_reliability`, or a list of subjects' results, drawn
        as their mean and its standard error.
    %(tmin_tmax)s
    %(axes)s
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        Bars for named settings, and a curve for numbers. The maximum over time exceeds
        chance even in pure noise.

    See Also
    --------
    compare_reliability, plot_scores

    References
    ----------
    %(Guggenmos_2018)s
    See Fig. 6.

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(6, rng=0)
    >>> result = mrd.compare_reliability(epochs, over="cv", step=0.05)
    >>> figure = mrd.plot_reliability(result, tmin=0.1, tmax=0.2, show=False)
    """
    subjects: list[mne.Evoked] = (
        list(results) if isinstance(results, list | tuple) else [results]
    )
    if not subjects or not all(isinstance(x, mne.Evoked) for x in subjects):
        raise TypeError("results must come from compare_reliability, or list those.")
    first = subjects[0]
    names = first.ch_names
    summaries = []
    for number, subject in enumerate(subjects):
        if set(subject.ch_names) != set(names):
            raise ValueError(
                f"Result {number} has other settings than the first. Pass the same "
                "settings to compare_reliability for all subjects."
            )
        rows = [subject.ch_names.index(name) for name in names]
        values = subject.data[rows, time_slice(subject.times, tmin, tmax)]
        summaries.append([values.mean(axis=1), values.max(axis=1)])
    mean, peak = np.mean(summaries, axis=0)
    error = None
    if len(subjects) > 1:
        error = np.std(summaries, axis=0, ddof=1)[0] / np.sqrt(len(subjects))

    record = record_of(first) or Record()
    setting = plain(record.over or "Setting")
    means: Container
    draw_chance: Callable[..., Artist]
    if all(name.isdecimal() for name in names):
        figure, axes = get_axes(axes)
        counts = np.array(names, int)
        order = np.argsort(counts)
        error = None if error is None else error[order]
        means = axes.errorbar(counts[order], mean[order], error, marker="o")
        (peaks,) = axes.plot(counts, peak, "k_", markersize=14)
        axes.set(xticks=counts, xlabel=setting, ylabel=plain(record.label))
        draw_chance = axes.axhline
    else:
        figure, axes = get_axes(axes, (6.4, 1.4 + 0.3 * len(names)))
        places = np.arange(len(names))
        means = axes.barh(places, mean, xerr=error)
        (peaks,) = axes.plot(peak, places, "k|", markersize=14)
        axes.set_yticks(places, map(plain, names))
        axes.set(ylim=(len(names) - 0.4, -0.6), xlabel=plain(record.label))
        axes.set_ylabel(setting)
        draw_chance = axes.axvline
    times = first.times[time_slice(first.times, tmin, tmax)].round(6)
    legend: dict[str, Artist | Container] = {
        f"Mean, {times[0]:.3g} to {times[-1]:.3g} s": means,
        "Maximum": peaks,
    }
    if record.chance is not None:
        legend[f"Chance ({record.chance:.3g})"] = draw_chance(
            record.chance, color="k", linestyle="--", linewidth=0.8
        )
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes, list(legend.values()), list(legend))
    return finish(figure, show)
