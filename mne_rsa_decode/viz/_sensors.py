"""Scores on the sensors."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from ..results._record import Record, record_of
from ._maps import choose_columns, color_bar, color_limits
from ._scores import _mask as read_mask
from ._style import finish, plain

_NAMES = {"eeg": "EEG", "mag": "Magnetometers", "grad": "Gradiometers"}


@fill_doc
def plot_sensor_scores(
    scores: mne.Evoked,
    times: float | Sequence[float] | None = None,
    *,
    inference: Any = None,
    show: bool = True,
) -> Any:
    """Plot topographies of scores, such as a searchlight's, in their own unit.

    ``Evoked.plot_topomap`` would scale them as volts or teslas, and combine
    gradiometers by their root mean square.

    Parameters
    ----------
    scores : Evoked
        A value for each sensor and time.
    times : float | sequence of float | None
        The times to show, in seconds. The default is five spread over the epoch, the
        nearest of them moved to the peak.
    inference : Inference | None
        A test of the scores, whose significant sensors are marked.
    %(show)s

    Returns
    -------
    figure : matplotlib.figure.Figure
        A row of maps for each channel type. Sensors at one place are averaged.
    """
    import matplotlib.pyplot as plt

    if not isinstance(scores, mne.Evoked):
        raise TypeError(
            f"scores must be one Evoked; got {type(scores).__name__}. Take one model's "
            "map from a list, or average subjects with mne.grand_average."
        )
    record = record_of(scores) or Record()
    data, chance = scores.data, record.chance
    mask = read_mask(inference, scores)
    mask = np.zeros(data.shape, bool) if mask is None else mask
    columns = choose_columns(data, scores.times, times, chance)
    low, high = color_limits(data[:, columns], chance)
    types = np.array(scores.get_channel_types())
    kinds = list(dict.fromkeys(types))
    figure, axes = plt.subplots(
        len(kinds),
        len(columns),
        figsize=(1.5 * len(columns) + 1.4, 1.6 * len(kinds) + 0.7),
        squeeze=False,
        layout="constrained",
    )
    for kind, row in zip(kinds, axes, strict=True):
        picks = np.flatnonzero(
            (types == kind) & np.isfinite(data[:, columns]).all(axis=1)
        )
        info, member = _places(scores.info, picks)
        for column, ax in zip(columns, row, strict=True):
            image, _ = mne.viz.plot_topomap(
                member @ data[picks, column] / member.sum(axis=1),
                info,
                mask=member @ mask[picks, column] > 0,
                mask_params=dict(markersize=3, markerfacecolor="k", markeredgewidth=0),
                vlim=(low, high),
                cmap="viridis" if chance is None else "RdBu_r",
                contours=0,
                sensors=False,
                axes=ax,
                show=False,
            )
            if kind == kinds[0] and data.shape[1] > 1:
                ax.set_title(f"{scores.times[column]:.3g} s", fontsize="medium")
        row[0].set_ylabel(_NAMES.get(kind, kind))
    if record.model:
        figure.suptitle(plain(record.model), fontsize="medium")
    color_bar(figure, image, axes, record)
    return finish(figure, show)


def _places(info: Any, picks: Array) -> tuple[Any, Array]:
    """Get an Info with one sensor for each place, and which of ``picks`` lie there."""
    positions = np.array([info["chs"][i]["loc"][:3] for i in picks]).reshape(-1, 3)
    if len(picks) < 2 or not np.isfinite(positions).all() or not positions.any():
        raise ValueError(
            "Topographies need the positions of two sensors or more. Set a montage, or "
            "use plot_scores."
        )
    first = (np.linalg.norm(positions[:, None] - positions, axis=2) < 1e-4).argmax(
        axis=1
    )
    places = np.unique(first)
    info = mne.pick_info(info, picks[places])
    for channel in info["chs"]:  # so that MNE does not look for gradiometer pairs
        if channel["kind"] == mne.io.constants.FIFF.FIFFV_MEG_CH:
            channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    return info, (places[:, None] == first).astype(float)
