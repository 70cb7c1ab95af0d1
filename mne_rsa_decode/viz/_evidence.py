"""Bayes factors over time, under the curve that they are about."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.names import find_names
from ..results._record import Record, record_of
from ._style import finish, get_axes, legend_above, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_doc
def plot_bayes_factors(
    factors: mne.Evoked,
    *,
    picks: str | Sequence[str] | None = None,
    threshold: float = 3.0,
    axes: "Sequence[Axes] | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot the evidence at each time, under the group's mean curve.

    Parameters
    ----------
    factors : Evoked
        What :func:`bayes_factors` gave for time courses of scores. It remembers their
        mean and standard error.
    picks : str | list of str | None
        The channels to show, each of which gets a panel of evidence.
    threshold : float
        The factor that counts as evidence, for an effect or for its absence.
    axes : list of matplotlib.axes.Axes | None
        Where to draw: one for the curves, and then one for each channel.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    bayes_factors, plot_scores

    References
    ----------
    %(Teichmann_2022)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> factors = mrd.bayes_factors(scores, interval=(0.5, None))
    >>> figure = mrd.plot_bayes_factors(factors, show=False)
    """
    import matplotlib.pyplot as plt

    record = record_of(factors)
    if record is None or record.kind != "bayes factors" or not record.curves:
        raise TypeError(
            "factors must be what bayes_factors gives for up to 12 time courses of "
            "scores. For maps and matrices, use log10=True and their own plots."
        )
    if not 1 <= threshold < np.inf:
        raise ValueError(f"threshold must be a factor of 1 or more; got {threshold!r}.")
    names = factors.ch_names if picks is None else np.ravel(picks).tolist()
    rows = find_names(names, factors.ch_names, "the factors", "Check picks.")
    if axes is None:
        _, axes = plt.subplots(
            1 + len(names),
            figsize=(6.4, 3.2 + 1.4 * len(names)),
            sharex=True,
            height_ratios=[2] + [1.2] * len(names),
            layout="constrained",
        )
    panels = np.ravel(np.array(axes, dtype=object)).tolist()
    if len(panels) != 1 + len(names):
        raise ValueError(
            f"axes must hold {1 + len(names)} axes, one for the curves and one for "
            f"each channel; got {len(panels)}."
        )
    _draw_curves(panels[0], record, names)
    evidence = as_log10(factors.data[rows], record)
    for number, values in enumerate(evidence):
        panel = panels[1 + number]
        _draw_evidence(panel, factors.times, values, f"C{number}", threshold)
        if len(names) > 1:
            panel.set_ylabel(f"BF₁₀\n{plain(names[number])}")
    legend_above(panels[1], *panels[1].get_legend_handles_labels())
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        if len(factors.times) > 1:
            panel.set_xlim(factors.times[0], factors.times[-1])
        if factors.times[0] < 0 < factors.times[-1]:
            panel.axvline(0, color="0.5", linewidth=0.6, zorder=0)
    panels[-1].set_xlabel("Time (s)")
    return finish(get_axes(panels[0])[0], show)


def as_log10(values: Array, record: Record) -> Array:
    """Get the logarithms of Bayes factors, which may have overflowed in a file."""
    if record.log10:
        return values
    logs = np.log10(np.clip(values, 1e-300, 1e300))
    finite = logs[abs(logs) < 300]
    return logs.clip(finite.min(initial=-38), finite.max(initial=38))


def _draw_curves(axes: "Axes", record: Record, names: list[str]) -> None:
    curves = record.curves or {}
    handles = []
    labels = []
    for number, name in enumerate(names):
        # A lone channel may have been renamed since.
        if name not in curves and len(curves) > 1:
            continue
        times, mean, error = np.array(curves.get(name, next(iter(curves.values()))))
        color = f"C{number}"
        handles += axes.plot(times, mean, "-" if len(times) > 1 else "o", color=color)
        labels.append(plain(name) if len(curves) > 1 else "Mean ± standard error")
        axes.fill_between(
            times, mean - error, mean + error, color=color, alpha=0.2, lw=0
        )
    if record.curve_chance is not None:
        handles.append(axes.axhline(record.curve_chance, color="k", ls="--", lw=0.8))
        labels.append(f"Chance ({record.curve_chance:.3g})")
    axes.set_ylabel(plain(record.curve_label))
    legend_above(axes, handles, labels)


def _draw_evidence(
    axes: "Axes", times: Array, values: Array, color: str, threshold: float
) -> None:
    """Draw base-10 logarithms as stems, and label the axis with the factors."""
    from matplotlib.ticker import MaxNLocator

    level = np.log10(threshold)
    axes.axhline(0, color="k", linewidth=0.6)
    axes.vlines(times, 0, values, color="0.85", linewidth=0.6, zorder=1)
    for chosen, face, edge, label in [
        (values > level, color, color, f"Effect (> {threshold:g})"),
        (abs(values) <= level, "w", "0.6", "Undecided"),
        (values < -level, "0.3", "0.3", f"None (< 1/{threshold:g})"),
    ]:
        (dots,) = axes.plot(times[chosen], values[chosen], "o", label=label)
        dots.set(markersize=3, mfc=face, mec=edge, mew=0.6)
    axes.update_datalim([(times[0], -1), (times[0], 1)])
    axes.autoscale_view()
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(lambda y, _: f"$10^{{{y:g}}}$" if y else "1")
    axes.set_ylabel("Bayes factor")
