"""Point sources with their own RDMs, after Ossadtchi et al. (2024)."""

import functools
from typing import NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import pdist

from .._kernels.covariance import type_scales
from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_memory,
    check_option,
    check_rng,
)
from .._utils.docs import fill_doc
from ..results._rdms import RDMs
from ._epochs import make_events
from ._head import fix_orientations, make_forward, read_sensors
from ._noise import NOISE_SD, RecordedNoise, pink_noise

_SPACING = 0.008  # metres, of the default grid
_SEPARATION = 0.02  # metres, the least between two sources
_N_NOISE_SOURCES = 1000
_CUTOFF = 2.0  # Hz, of the sources' time courses


class SimulatedSources(NamedTuple):
    """The data of :func:`simulate_sources`, and the truth behind them."""

    epochs: mne.EpochsArray
    models: RDMs
    forward: mne.Forward
    noise_cov: mne.Covariance
    positions: Array
    topographies: Array
    time_courses: Array


@fill_doc
def simulate_sources(
    n_sources: int = 1,
    n_conditions: int = 5,
    *,
    n_trials: int = 80,
    snr: float = 0.1,
    sensors: str = "grad",
    forward: mne.Forward | None = None,
    sfreq: float = 100.0,
    tmin: float = 0.0,
    tmax: float = 0.2,
    forward_error: float = 0.15,
    model_error: float = 0.1,
    sensor_noise: float = 0.0,
    realistic: bool = False,
    rng: Rng = None,
) -> SimulatedSources:
    """Simulate point sources that each have their own RDM.

    These are the simulations of Ossadtchi et al. (2024). The defaults give the one
    with a single source, and ``simulate_sources(4, 6, snr=0.2)`` the one with four.
    The sources lie at least 2 cm apart, in the stronger half of the lead field. Their
    time courses are random mixtures of noise below 2 Hz, and start at time 0. The
    background is 1/f activity of 1,000 random sources.

    Parameters
    ----------
    n_sources : int
        The number of sources that respond to the conditions.
    n_conditions : int
        The number of conditions.
    n_trials : int
        The number of trials of each condition.
    snr : float
        The root mean square of all sources together at the sensors, from time 0 on,
        over that of the background in a single trial. 0 gives pure noise.
    sensors : str
        ``"grad"``, ``"mag"``, ``"meg"``, ``"eeg"`` or ``"meg+eeg"``, if no ``forward``
        is given.
    forward : Forward | None
        The forward model. Free orientations are fixed, along the normals of a surface
        and at random elsewhere. The default is an 8 mm grid in a sphere.
    sfreq : float
        The sampling rate, in Hz.
    tmin, tmax : float
        The first and last time, in seconds.
    forward_error : float
        The expected norm of the white error added to each source's topography, as a
        share of that topography's norm.
    model_error : float
        The standard deviation of the error added to each RDM, as a share of its own.
    sensor_noise : float
        White noise at the sensors, as a share of the background's root mean square.
        The paper has none.
    realistic : bool
        Whether the background is the noise of :ref:`real recordings <realistic-noise>`.
        The default head is then the cortex of fsaverage, with sources 6 mm apart,
        which needs nilearn.
    %(rng)s

    Returns
    -------
    simulated : named tuple
        ``epochs``; ``models``, the inexact :class:`~mne_rsa_decode.RDMs` of the
        sources; ``forward``, with fixed orientations and without the error;
        ``noise_cov``, the covariance of the noise, regularised as if ``sensor_noise``
        were at least ``forward_error``; and the sources' ``positions`` (n_sources, 3)
        in metres, ``topographies`` (n_sources, n_channels) with their error, and
        ``time_courses`` (n_sources, n_conditions, n_times).

    See Also
    --------
    simulate_epochs, source_rsa, mne_rsa_decode.ReDisCA

    References
    ----------
    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> forward = mrd.simulation.make_forward()
    >>> simulated = mrd.simulation.simulate_sources(2, 5, forward=forward, rng=0)
    >>> len(simulated.models)
    2
    >>> simulated.positions.shape
    (2, 3)
    """
    rng = check_rng(rng)
    n_sources = check_count("n_sources", n_sources)
    n_conditions = check_count("n_conditions", n_conditions, 3)
    n_trials = check_count("n_trials", n_trials)
    if not np.min([snr, forward_error, model_error, sensor_noise]) >= 0:
        raise ValueError("snr, the errors and sensor_noise must not be negative.")
    if not (sfreq > 2 * _CUTOFF and tmin <= tmax and tmax >= 0):
        raise ValueError(
            f"sfreq must exceed {2 * _CUTOFF:g} Hz, and tmax be at least tmin and 0."
        )
    if forward is None:
        check_option("sensors", sensors, ("grad", "mag", "meg", "eeg", "meg+eeg"))
        forward = _default_forward(
            sensors, "fsaverage" if realistic else "sphere"
        ).copy()
    else:
        forward = fix_orientations(forward)
    info, gain = read_sensors(forward, None, sfreq)
    first = round(tmin * sfreq)
    times = np.arange(first, round(tmax * sfreq) + 1) / sfreq
    shape = (n_conditions * n_trials, len(gain), len(times))
    check_memory(24.0 * np.prod(shape, dtype=float), "The epochs", "Lower n_trials.")

    types = np.array(info.get_channel_types())
    gain = gain * type_scales((gain**2).sum(axis=1), types)[:, None]
    chosen = _place(forward["source_rr"], np.linalg.norm(gain, axis=0), n_sources, rng)
    fields = gain[:, chosen].T
    size = forward_error * np.sqrt((fields**2).mean(axis=1, keepdims=True))
    fields = fields + size * rng.standard_normal(fields.shape)

    # Time courses (n_sources, n_conditions, n_times), and their inexact RDMs.
    mixing = rng.standard_normal((n_sources, n_conditions, n_conditions))
    courses = mixing @ _slow_noise((n_sources, n_conditions, len(times)), sfreq, rng)
    courses[..., times < 0] = 0
    rdms = np.array([pdist(x, "sqeuclidean") for x in courses])
    rdms /= rdms.mean(axis=1, keepdims=True)
    rdms += model_error * rdms.std(axis=1)[:, None] * rng.standard_normal(rdms.shape)
    signal = np.einsum("sn,sct->cnt", fields, courses)
    amplitude = snr / np.sqrt((signal[..., times >= 0] ** 2).mean())

    if realistic:
        noise = RecordedNoise.of(gain, forward["source_rr"], types, sfreq, rng)
        cov = noise.cov
    else:
        active = gain[:, rng.permutation(gain.shape[1])[:_N_NOISE_SOURCES]]
        cov = active @ active.T
        cov /= np.diag(cov).mean()
    codes = np.concatenate([rng.permutation(n_conditions) for _ in range(n_trials)])
    if realistic:
        data = noise.draw(len(codes), len(times), rng)
    else:
        # Noise drawn at the sensors with this covariance is that of the sources.
        values, vectors = np.linalg.eigh(cov)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        data = root @ pink_noise(shape, rng)
    if sensor_noise:
        data += sensor_noise * rng.standard_normal(shape)
    # The background has next to no power in some directions. Whitening those would
    # blow up the topographies' error until it hides the source.
    cov += max(sensor_noise, forward_error) ** 2 * np.eye(len(cov))
    data += (amplitude * signal)[codes]
    unit = np.array([NOISE_SD[kind] for kind in types])
    data *= unit[:, None]

    conditions = [str(i + 1) for i in range(n_conditions)]
    info["description"] = "Simulated data"
    epochs = mne.EpochsArray(
        data,
        info,
        make_events(codes, first, len(times), gaps=not realistic),
        times[0],
        {name: code + 1 for code, name in enumerate(conditions)},
        verbose=False,
    )
    return SimulatedSources(
        epochs,
        RDMs(rdms, conditions, names=[f"source {i + 1}" for i in range(n_sources)]),
        forward,
        mne.Covariance(
            cov * np.outer(unit, unit), info["ch_names"], [], [], data[:, 0].size
        ),
        forward["source_rr"][chosen],
        fields * unit,
        amplitude * courses,
    )


@functools.lru_cache(maxsize=2)
def _default_forward(sensors: str, head: str) -> mne.Forward:
    if sensors not in ("grad", "mag"):
        return fix_orientations(make_forward(sensors, spacing=_SPACING, head=head))
    forward = make_forward("meg", spacing=_SPACING, head=head)
    with mne.use_log_level("warning"):
        return fix_orientations(mne.pick_types_forward(forward, meg=sensors))


def _place(points: Array, strength: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw ``n`` sources that lie apart, from the stronger half."""
    free = strength >= np.median(strength)
    chosen = []
    for _ in range(n):
        if not free.any():
            raise ValueError(
                f"{n} sources do not fit 2 cm apart in this forward model. Lower "
                "n_sources."
            )
        chosen.append(rng.choice(np.flatnonzero(free)))
        free &= np.linalg.norm(points - points[chosen[-1]], axis=1) >= _SEPARATION
    return np.array(chosen)


def _slow_noise(
    shape: tuple[int, ...], sfreq: float, rng: np.random.Generator
) -> Array:
    """Low-pass white noise, and discard the time that the filter takes to settle."""
    from scipy.signal import butter, sosfilt

    lead = round(8 * sfreq / _CUTOFF)
    white = rng.standard_normal((*shape[:-1], lead + shape[-1]))
    return sosfilt(butter(6, _CUTOFF, fs=sfreq, output="sos"), white)[..., lead:]
