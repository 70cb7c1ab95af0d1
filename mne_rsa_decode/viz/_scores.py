"""Score time courses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from .._engine.inputs import is_spectrum, last_axis
from .._engine.sources import same_axis
from .._utils.checks import Array, listing
from .._utils.docs import fill_doc
from .._utils.types import Average, Tested
from ..results._record import Record, record_of
from ..results._stack import Stack, stack_any
from ._style import finish, get_axes, legend_above, plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType


_Curves: TypeAlias = "Average | Sequence[Average]"  # one result, or one per subject
_MAX_LEGEND = 12
_CURVES = (mne.Evoked, mne.time_frequency.Spectrum)


@fill_doc
def plot_scores(
    results: "_Curves | Mapping[str, _Curves]",
    *,
    inference: Tested | Mapping[str, Tested] | None = None,
    ceiling: "Sequence[Average | float] | None" = None,
    axes: "Axes | None" = None,
    show: bool = True,
) -> "Figure":
    """Plot score time courses with their chance level.

    Parameters
    ----------
    results : Evoked | Spectrum | list | dict
        One result, with a curve for each channel; a list of subjects' results, drawn
        as their mean and its standard error; or a dict from names to either.
    inference : Inference | dict | None
        A test of the results, or a dict of tests with the keys of ``results``.
        Significant times are marked by bars under the curves.
    ceiling : tuple | None
        The lower and upper noise ceiling from :func:`noise_ceiling`, drawn as a band.
    %(axes)s
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    decode, compare_rdms, group_test, plot_sensor_scores

    Examples
    --------
    Draw the mean of eight simulated subjects, and mark the significant clusters.

    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> figure = mrd.plot_scores(scores, inference=mrd.group_test(scores), show=False)
    """
    named = dict(results) if isinstance(results, Mapping) else {None: results}
    if inference is not None and not isinstance(inference, Mapping) and len(named) > 1:
        raise ValueError(
            "With several results, inference must be a dict with their keys."
        )
    tests: dict[str | None, Tested | None] = dict.fromkeys(named)
    if isinstance(inference, Mapping):
        tests.update(inference.items())
    else:
        tests = dict.fromkeys(named, inference)
    if not named or set(tests) - set(named):
        raise ValueError(f"inference may only name the results: {listing(named)}.")
    stacks = {key: _stack(result) for key, result in named.items()}
    means = {key: subjects.mean() for key, subjects in stacks.items()}
    spectral = set(map(is_spectrum, means.values()))
    if len(spectral) > 1:
        raise ValueError("Spectra and time courses share no axis. Plot them apart.")
    figure, axes = get_axes(axes)
    handles: list[tuple[Artist, str]] = []
    bars = []
    for key, first in means.items():
        band = stacks[key].band()
        mask = _mask(tests.get(key), first)
        times = last_axis(first)
        for row, channel in enumerate(first.ch_names):
            marker = "o" if len(times) == 1 else ""
            (line,) = axes.plot(times, first.data[row], marker=marker)
            if band is not None:
                axes.fill_between(
                    times,
                    band[0][row],
                    band[1][row],
                    color=line.get_color(),
                    alpha=0.2,
                    linewidth=0,
                )
            parts = [] if key is None else [str(key)]
            if len(first.ch_names) > 1 or not (parts or _is_own_name(first)):
                parts.append(channel)
            if parts:
                handles.append((line, plain(": ".join(parts))))
            if mask is not None:
                bars.append((times, mask[row], line.get_color()))
    if len(handles) > _MAX_LEGEND:
        handles = []
    if ceiling is not None:
        handles.append((_draw_ceiling(axes, ceiling), "Noise ceiling"))
    records = [subjects.record for subjects in stacks.values()]
    for chance in sorted({d.chance for d in records if d.chance is not None}):
        line = axes.axhline(chance, color="k", linestyle="--", linewidth=0.8)
        handles.append((line, f"Chance ({chance:.3g})"))
    _draw_bars(axes, bars)
    start = min(last_axis(first)[0] for first in means.values())
    stop = max(last_axis(first)[-1] for first in means.values())
    if start < 0 < stop:
        axes.axvline(0, color="0.5", linewidth=0.6, zorder=0)
    if stop > start:
        axes.set_xlim(start, stop)
    labels = {d.label for d in records}
    axes.set(
        xlabel="Frequency (Hz)" if spectral.pop() else "Time (s)",
        ylabel=plain(labels.pop() if len(labels) == 1 else "Score"),
    )
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes, [line for line, _ in handles], [text for _, text in handles])
    return finish(figure, show)


def _is_own_name(evoked: Average) -> bool:
    """Tell whether the one channel is merely named after the measure."""
    record = record_of(evoked)
    return record is not None and record.channel in evoked.ch_names


def _alike(a: Average, b: Average) -> bool:
    """Tell whether two Evoked have the same times, and channels in any order."""
    return set(a.ch_names) == set(b.ch_names) and same_axis(last_axis(a), last_axis(b))


def _stack(result: _Curves) -> Stack:
    subjects = list(result) if isinstance(result, list | tuple) else [result]
    if not subjects or not all(isinstance(x, _CURVES) for x in subjects):
        raise TypeError(
            "plot_scores draws an Evoked or a Spectrum, a list of them, or a dict of "
            "those. Other results have their own plot method."
        )
    levels = np.array([(record_of(x) or Record()).chance for x in subjects], float)
    if np.ptp(levels) > 0.05:
        raise ValueError(
            "The results have different chance levels, so their mean has no meaning. "
            "Pass a dict to draw them side by side."
        )
    return stack_any(subjects)


def _mask(inference: Tested | None, evoked: Average) -> Array | None:
    if inference is None:
        return None
    mask = np.asarray(inference.mask)
    tested = inference.mean
    if mask.shape != evoked.data.shape or not _alike(tested, evoked):
        raise ValueError(
            "The inference has other channels or times than the scores. Pass the test "
            "of these results."
        )
    return mask[[tested.ch_names.index(name) for name in evoked.ch_names]]


def _draw_ceiling(axes: "Axes", ceiling: "Sequence[Average | float]") -> "Artist":
    lower, upper = ceiling
    band: Artist
    if isinstance(lower, _CURVES) and isinstance(upper, _CURVES):
        band = axes.fill_between(
            last_axis(lower), lower.data[0], upper.data[0], color="0.6"
        )
    else:
        band = axes.axhspan(float(lower), float(upper), color="0.6")
    band.set(alpha=0.35, linewidth=0, zorder=0)
    return band


def _draw_bars(axes: "Axes", bars: "list[tuple[Array, Array, ColorType]]") -> None:
    """Mark significant times below the curves, one row for each curve."""
    low, high = axes.get_ylim()
    gap = 0.03 * (high - low)
    for row, (times, mask, color) in enumerate(bars):
        half = (times[1] - times[0]) / 2 if len(times) > 1 else 0.005
        edges = np.flatnonzero(np.diff(np.r_[0, mask.astype(int), 0]))
        starts = times[edges[::2]] - half
        stops = times[edges[1::2] - 1] + half
        axes.hlines(
            np.full(len(starts), low - row * gap),
            starts,
            stops,
            color=color,
            linewidth=3,
        )
    if bars:
        axes.set_ylim(low - len(bars) * gap, high)
