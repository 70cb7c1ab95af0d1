"""Values on the sensors, of any system that has positions."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._engine.inputs import is_spectrum, last_axis
from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.types import Tested, Times
from ..results._positions import IMPLANTED, find_places, sensor_positions
from ..results._record import Record, record_of
from ._maps import choose_columns, color_bar, color_limits
from ._scores import _mask as read_mask
from ._style import finish, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_NAMES = {"eeg": "EEG", "mag": "Magnetometers", "grad": "Gradiometers"}
_NAMES |= {"csd": "CSD", "seeg": "sEEG", "ecog": "ECoG", "dbs": "DBS"}
_NAMES |= {"hbo": "HbO", "hbr": "HbR", "fnirs_od": "Optical density"}
_OPTICAL = ("hbo", "hbr", "fnirs_")  # how the names of channel types begin
_ON_HEAD = ("eeg", "csd", "mag", "grad", *_OPTICAL)
_NARROWEST_CAP = 0.1  # metres


@fill_doc
def plot_sensor_scores(
    scores: mne.Evoked | mne.time_frequency.Spectrum,
    times: Times = None,
    *,
    inference: Tested | None = None,
    show: bool = True,
) -> "Figure":
    """Plot topographies of scores, such as a searchlight's, in their own unit.

    ``Evoked.plot_topomap`` would scale them as volts or teslas, and combine
    gradiometers by their root mean square.

    Parameters
    ----------
    scores : Evoked | Spectrum
        A value for each sensor and time. Of a spectrum, ``times`` are in Hz.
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
        Implanted sensors, and those too few to span a surface, are drawn as dots.

    See Also
    --------
    searchlight_decode, searchlight_rsa, plot_source_scores

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> scores = mrd.searchlight_decode(epochs, radius=0.04, step=0.05)
    >>> figure = mrd.plot_sensor_scores(scores, [0.0, 0.15], show=False)
    """
    import matplotlib.pyplot as plt

    if not isinstance(scores, mne.Evoked | mne.time_frequency.Spectrum):
        raise TypeError(
            f"scores must be one Evoked; got {type(scores).__name__}. Take one model's "
            "map from a list, or average subjects with mne.grand_average."
        )
    record = record_of(scores) or Record()
    data = scores.data
    chance = record.chance
    axis = last_axis(scores)
    unit = "Hz" if is_spectrum(scores) else "s"
    mask = read_mask(inference, scores)
    mask = np.zeros(data.shape, bool) if mask is None else mask
    columns = choose_columns(data, axis, times, chance)
    low, high = color_limits(data[:, columns], chance)
    types = np.array(scores.get_channel_types())
    shown = np.isfinite(data[:, columns]).all(axis=1)
    shown &= np.isfinite(sensor_positions(scores.info, np.arange(len(data)))[:, 0])
    if not shown.any():
        raise ValueError(
            "Topographies need the positions of sensors with values. Set a montage, or "
            "use plot_scores."
        )
    kinds = list(dict.fromkeys(types[shown]))
    figure, axes = plt.subplots(
        len(kinds),
        len(columns),
        figsize=(1.5 * len(columns) + 1.4, 1.6 * len(kinds) + 0.7),
        squeeze=False,
        layout="constrained",
    )
    for kind, row in zip(kinds, axes, strict=True):
        picks = np.flatnonzero((types == kind) & shown)
        info = mne.pick_info(scores.info, picks)
        for column, ax in zip(columns, row, strict=True):
            image = draw_topography(
                ax,
                data[picks, column],
                info,
                mask=mask[picks, column],
                vlim=(low, high),
                cmap="viridis" if chance is None else "RdBu_r",
            )
            if kind == kinds[0] and data.shape[1] > 1:
                ax.set_title(f"{axis[column]:.3g} {unit}", fontsize="medium")
        row[0].set_ylabel(f"{_NAMES.get(kind, kind)}\n{row[0].get_ylabel()}".strip())
    if record.model:
        figure.suptitle(plain(record.model), fontsize="medium")
    color_bar(figure, image, axes, record)
    return finish(figure, show)


def has_positions(info: mne.Info, picks: Array | None = None) -> bool:
    """Tell whether all channels have a place, so that they can at least be dots."""
    picks = np.arange(info["nchan"]) if picks is None else picks
    return len(picks) > 1 and bool(np.isfinite(sensor_positions(info, picks)).all())


def has_topography(info: mne.Info, picks: Array | None = None) -> bool:
    """Tell whether the channels of each type span a surface on or around the head."""
    picks = np.arange(info["nchan"]) if picks is None else picks
    if not has_positions(info, picks):
        return False
    positions = sensor_positions(info, picks)
    types = np.array(info.get_channel_types(picks))
    for kind in set(types):
        own = positions[types == kind]
        places = own[find_places(own, kind)[0]]
        if not kind.startswith(_ON_HEAD) or len(places) < 4:
            return False
        # Seen from the head's centre, a single row of sensors lies in one plane.
        extents = np.linalg.svd(places, compute_uv=False)
        if extents[2] < 1e-3 * extents[0]:
            return False
    return True


def shares_places(info: mne.Info) -> bool:
    """Tell whether some of these placed channels, all of one type, lie at one place."""
    positions = sensor_positions(info, np.arange(info["nchan"]))
    first, _ = find_places(positions, info.get_channel_types()[0])
    return len(first) < len(positions)


def draw_topography(
    ax: "Axes",
    values: Array,
    info: mne.Info,
    *,
    rms: bool = False,
    mask: Array | None = None,
    vlim: tuple[float, float] | None = None,
    cmap: str | None = None,
    contours: int = 0,
) -> "ScalarMappable":
    """Draw a value for each channel of ``info``, all placed and of one type.

    Channels at one place are averaged, which suits scores. For signed fields, which
    would cancel, ``rms=True`` takes their root mean square. Where ``has_topography``
    is false the places are dots, with nothing interpolated between them.
    """
    kind = info.get_channel_types()[0]
    positions = sensor_positions(info, np.arange(info["nchan"]))
    first, place = find_places(positions, kind)
    counts = np.bincount(place)
    if rms:
        values = np.sqrt(np.bincount(place, values**2) / counts)
    else:
        values = np.bincount(place, values) / counts
    marked = np.zeros(len(first), bool)
    if mask is not None:
        marked[place[mask]] = True
    largest = float(abs(values).max()) or 1.0
    vlim = vlim or (0.0 if rms else -largest, largest)
    cmap = cmap or ("Reds" if rms else "RdBu_r")
    if not has_topography(info):
        return _draw_dots(ax, values, positions[first], marked, kind, vlim, cmap)
    info = mne.pick_info(info, first)
    for channel in info["chs"]:  # so that MNE does not look for gradiometer pairs
        if channel["kind"] == mne.io.constants.FIFF.FIFFV_MEG_CH:
            channel["unit"] = mne.io.constants.FIFF.FIFF_UNIT_T
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_POINT_MAGNETOMETER
    # A patch of sensors says nothing of the rest of the head.
    patch = np.ptp(positions[:, :2], axis=0).min() < _NARROWEST_CAP
    # MNE takes the width of contours from that of the markers' edges.
    edge_width = 1 if contours else 0
    image, _ = mne.viz.plot_topomap(
        values,
        info,
        mask=marked,
        mask_params=dict(markersize=3, markerfacecolor="k", markeredgewidth=edge_width),
        vlim=vlim,
        cmap=cmap,
        contours=contours,
        extrapolate="local" if patch or kind.startswith(_OPTICAL) else "auto",
        sensors=False,
        axes=ax,
        show=False,
    )
    return image


def _draw_dots(
    ax: "Axes",
    values: Array,
    positions: Array,
    marked: Array,
    kind: str,
    vlim: tuple[float, float],
    cmap: str,
) -> "ScalarMappable":
    """Draw sensors from above, or implanted ones from where they spread the most."""
    hidden = np.ptp(positions, axis=0).argmin() if kind in IMPLANTED else 2
    across, up = np.delete(np.arange(3), hidden)
    x = 1000 * positions[:, across]
    y = 1000 * positions[:, up]
    dots = ax.scatter(
        x,
        y,
        s=30,
        c=values,
        cmap=cmap,
        clim=vlim,
        edgecolors="0.4",
        linewidths=0.4,
        clip_on=False,
    )
    ax.plot(x[marked], y[marked], "k.", markersize=3)
    ax.set_xlabel(f"{'xyz'[across]} (mm)", fontsize="small")
    cell = ax.get_subplotspec()
    if cell is None or cell.is_first_col():
        ax.set_ylabel(f"{'xyz'[up]} (mm)", fontsize="small")
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.1)
    ax.tick_params(labelsize="x-small")
    ax.spines[["top", "right"]].set_visible(False)
    return dots
