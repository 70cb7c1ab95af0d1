"""Sensor arrays and forward models that need no download."""

import functools

import mne
import numpy as np

from .._utils.checks import Array, check_option
from .._utils.names import find_names
from .._utils.templates import require_nilearn
from ..results._evoked import sensor_info
from ._template import template_forward

_SENSORS = ("eeg", "meg", "meg+eeg")
_HEADS = ("sphere", "fsaverage")
_HELMET_ORIGIN = (0.0, 0.0, 0.05)  # in fsaverage's head coordinates, metres
_HEAD_RADIUS = 0.09
_BRAIN_RADIUS = 0.07


def make_info(
    sensors: str = "eeg", *, sfreq: float = 100.0, head: str = "sphere"
) -> mne.Info:
    """Make the measurement info of a standard sensor array.

    Parameters
    ----------
    sensors : str
        ``"eeg"`` (64 BioSemi electrodes), ``"meg"`` (306 Neuromag sensors) or
        ``"meg+eeg"``.
    sfreq : float
        The sampling rate, in Hz.
    head : str
        ``"sphere"`` or ``"fsaverage"``, as in :func:`make_forward`.

    Returns
    -------
    info : Info
        The sensors, placed around that head.

    See Also
    --------
    make_forward, simulate_epochs

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> info = mrd.simulation.make_info("meg", sfreq=250)
    >>> info["nchan"]
    306
    """
    check_option("sensors", sensors, _SENSORS)
    check_option("head", head, _HEADS)
    meg = []
    names = []
    types = []
    if "meg" in sensors:
        canonical = mne.channels.read_meg_canonical_info("neuromag", verbose=False)
        meg = canonical["chs"]
        names += canonical["ch_names"]
        types += canonical.get_channel_types()
    montage = mne.channels.make_standard_montage("biosemi64", head_size=_HEAD_RADIUS)
    if "eeg" in sensors:
        names += montage.ch_names
        types += ["eeg"] * len(montage.ch_names)
    info = mne.create_info(names, sfreq, types)
    for channel, template in zip(info["chs"], meg, strict=False):
        channel["loc"][:] = template["loc"]
        channel["coil_type"] = template["coil_type"]
    info["dev_head_t"] = mne.Transform("meg", "head")
    if head == "fsaverage":
        info["dev_head_t"]["trans"][:3, 3] = _HELMET_ORIGIN
        if "eeg" in sensors:
            info.set_montage("fsaverage_1005")
    elif "eeg" in sensors:
        # Given in head coordinates, the electrodes stay centred on the origin.
        positions = montage.get_positions()
        info.set_montage(
            mne.channels.make_dig_montage(**positions | {"coord_frame": "head"})
        )
    return info


def make_forward(
    sensors: str = "eeg", *, spacing: float = 0.015, head: str = "sphere"
) -> mne.Forward:
    """Compute a forward model of a spherical head or of a template brain.

    Parameters
    ----------
    sensors : str
        The sensor array, as in :func:`make_info`.
    spacing : float
        The distance between sources, in metres. A cortex has the nearest of 12, 6 and
        3 mm (``"ico3"`` to ``"ico5"``).
    head : str
        ``"sphere"`` has a grid of sources that fills the upper part of a brain of 7 cm
        radius, without its centre, to which MEG is blind. ``"fsaverage"`` has sources
        on the folded cortex of FreeSurfer's template, in a boundary-element model. It
        needs nilearn, and its results are drawn on the cortex.

    Returns
    -------
    forward : Forward
        The fields of sources of free orientation.

    See Also
    --------
    make_info, simulate_epochs, simulate_sources

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward("eeg", spacing=0.02)
    >>> forward["nchan"]
    64
    """
    check_option("sensors", sensors, _SENSORS)
    if not 0.002 <= spacing <= 0.05:
        raise ValueError(f"spacing is in metres, from 0.002 to 0.05; got {spacing}.")
    check_option("head", head, _HEADS)
    if head == "fsaverage":
        require_nilearn("The cortex of fsaverage")
    return _forward(sensors, float(spacing), head).copy()


@functools.lru_cache(maxsize=4)
def _forward(sensors: str, spacing: float, head: str) -> mne.Forward:
    with mne.use_log_level("warning"):
        info = make_info(sensors, head=head)
        if head == "fsaverage":
            return template_forward(info, spacing)
        n_steps = int(_BRAIN_RADIUS / spacing)
        steps = spacing * np.arange(-n_steps, n_steps + 1)
        grid = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), -1)
        grid = grid.reshape(-1, 3)
        radius = np.linalg.norm(grid, axis=1)
        inside = (radius <= _BRAIN_RADIUS) & (radius >= 0.025) & (grid[:, 2] >= -0.02)
        grid = grid[inside]
        normals = grid / np.linalg.norm(grid, axis=1, keepdims=True)
        sphere = mne.make_sphere_model((0.0, 0.0, 0.0), _HEAD_RADIUS)
        src = mne.setup_volume_source_space(pos=dict(rr=grid, nn=normals))
        return mne.make_forward_solution(info, None, src, sphere)


def fix_orientations(forward: mne.Forward) -> mne.Forward:
    """Copy a forward model, with the sources of a cortex along its normals.

    Grid points get random orientations, which are always the same.
    """
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}."
        )
    forward = forward.copy()
    if forward["sol"]["data"].shape[1] == forward["nsource"]:
        return forward
    rng = np.random.default_rng(0)
    for space in forward["src"]:
        if space["type"] != "surf":
            normals = rng.standard_normal(space["nn"].shape)
            normals /= np.linalg.norm(normals, axis=1, keepdims=True)
            space.update(nn=normals, type="discrete")
    return mne.convert_forward_solution(
        forward, surf_ori=True, force_fixed=True, copy=False, verbose="warning"
    )


def read_sensors(
    forward: mne.Forward, info: mne.Info | None, sfreq: float
) -> tuple[mne.Info, Array]:
    """Get a new Info of the sensors that ``forward`` models, and their lead field."""
    names = forward["sol"]["row_names"]
    if info is None:
        chs = forward["info"]["chs"]
        types = [mne.channel_type(forward["info"], i) for i in range(len(chs))]
        info = mne.create_info([ch["ch_name"] for ch in chs], sfreq, types)
        for channel, template in zip(info["chs"], chs, strict=True):
            channel["loc"][:] = template["loc"]
            channel["coil_type"] = template["coil_type"]
        info["dev_head_t"] = forward["info"]["dev_head_t"]
    keep = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    info = sensor_info(mne.pick_info(info, keep), info["sfreq"])
    rows = find_names(
        info["ch_names"], names, "the forward model", "Pick them from info."
    )
    return info, np.asarray(forward["sol"]["data"][rows], dtype=float)
