"""Many-condition epochs with a chosen representational geometry."""

from collections.abc import Sequence
from numbers import Integral

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._kernels.covariance import type_scales
from .._kernels.svd import svd
from .._utils.checks import Array, Rng, check_count, check_memory, check_rng
from .._utils.docs import fill_doc
from ..results._rdms import RDMs
from ._head import fix_orientations, make_forward, make_info, read_sensors
from ._noise import NOISE_SD, RecordedNoise, pink_noise

_SENSOR_NOISE = 0.3  # relative to the brain's background
_PATCH_RADIUS = 0.03  # metres


@fill_doc
def simulate_epochs(
    geometry: int | RDMs = 8,
    *,
    n_trials: int = 20,
    sensors: str = "eeg",
    forward: mne.Forward | None = None,
    info: mne.Info | None = None,
    sfreq: float = 100.0,
    tmin: float = -0.1,
    tmax: float = 0.5,
    latency: float | Sequence[float] | None = None,
    duration: float = 0.2,
    positions: ArrayLike | None = None,
    snr: float = 2.0,
    common: float = 0.0,
    subject: int | None = None,
    realistic: bool = False,
    rng: Rng = None,
) -> mne.EpochsArray:
    """Simulate epochs whose conditions differ by a chosen geometry.

    Each RDM is a stage of processing, with its own patch of sources and its own
    latency. The noise is 1/f activity of all sources seen through the forward model,
    plus sensor noise whose level differs between sensors. At a stage's peak, the
    squared Mahalanobis distances between conditions are proportional to its RDM, as
    far as that is Euclidean and the patch has enough dimensions.

    Parameters
    ----------
    geometry : int | RDMs
        The RDM of each stage, or a number of conditions for one random geometry.
    n_trials : int
        The number of trials of each condition.
    sensors : str
        ``"eeg"``, ``"meg"`` or ``"meg+eeg"``, if no ``forward`` is given.
    forward : Forward | None
        The forward model. The default is that of :func:`make_forward`.
    info : Info | None
        The sensors of ``forward``, with the sampling rate. The default is made from
        the forward model and ``sfreq``.
    sfreq : float
        The sampling rate in Hz, if no ``info`` is given.
    tmin, tmax : float
        The first and last time, in seconds.
    latency : float | sequence of float | None
        The peak of each stage, in seconds. The default is 0.15, 0.25 and so on.
    duration : float
        The length of each stage's Hann-shaped response, in seconds. There is no
        signal outside it.
    positions : array-like, shape (n_stages, 3) | None
        The centre of each stage's patch of 3 cm radius, in head coordinates and
        metres. The default is random.
    snr : float
        The root-mean-square Mahalanobis distance of the conditions from their mean at
        a peak, in standard deviations of single-trial noise. 0 gives pure noise.
    common : float
        The size, in the same unit, of a response that all conditions share.
    subject : int | None
        A seed for the patterns and the sensors' noise levels. Calls with the same
        ``subject`` and different ``rng`` are sessions of one person.
    realistic : bool
        Whether to use noise that was fitted to real recordings, with their spatial
        spectrum, 1/f and alpha, drift, and trials of unequal noise. The default head
        is then fsaverage, which needs nilearn, and sources point along the normals of
        its cortex. The RDMs hold among the sources, and the sensors see them
        distorted. See :ref:`realistic-noise`.
    %(rng)s

    Returns
    -------
    epochs : EpochsArray
        The trials in random order, in volts and teslas, with the metadata columns
        ``condition`` and ``repetition``.

    See Also
    --------
    simulate_sources, simulate_fmri, make_forward, mne_rsa_decode.make_model_rdms

    Examples
    --------
    Two models give two stages of processing, at 0.1 and at 0.3 s.

    >>> import mne_rsa_decode as mrd
    >>> models = mrd.make_model_rdms({"size": [1, 2, 3, 5], "kind": list("abab")})
    >>> epochs = mrd.simulation.simulate_epochs(models, latency=[0.1, 0.3], rng=0)
    >>> epochs.get_data().shape
    (80, 64, 61)
    """
    import pandas as pd

    rng = check_rng(rng)
    own = rng if subject is None else check_rng(subject)
    n_trials = check_count("n_trials", n_trials)
    conditions, stages = embed_geometry(geometry, own)
    if forward is None:
        head = "fsaverage" if realistic else "sphere"
        forward = make_forward(sensors, head=head)
        info = make_info(sensors, sfreq=sfreq, head=head) if info is None else info
    if realistic:
        forward = fix_orientations(forward)
    info, gain = read_sensors(forward, info, sfreq)
    first = round(tmin * info["sfreq"])
    last = round(tmax * info["sfreq"])
    times = np.arange(first, last + 1) / info["sfreq"]
    if not len(times) or duration <= 0:
        raise ValueError("tmin must not exceed tmax, and duration must be positive.")
    shape = (len(conditions) * n_trials, len(gain), len(times))
    n_bytes = (24.0 if realistic else 8.0) * np.prod(shape, dtype=float)
    check_memory(n_bytes, "The epochs", "Lower n_trials.")
    if latency is None:
        latency = [0.15 + 0.1 * i for i in range(len(stages))]
    latencies = np.atleast_1d(latency)
    sources = forward["source_rr"]
    if positions is None:
        positions = sources[own.choice(len(sources), len(stages))]
    centres = np.atleast_2d(positions)
    if latencies.shape != (len(stages),) or centres.shape != (len(stages), 3):
        raise ValueError(
            f"Give one latency and one (x, y, z) for each of the {len(stages)} RDMs."
        )

    types = np.array(info.get_channel_types())
    gain = gain * type_scales((gain**2).sum(axis=1), types)[:, None]
    if realistic:
        noise = RecordedNoise.of(gain, sources, types, info["sfreq"], own)
        cov = noise.cov
    else:
        sensor_sd = _SENSOR_NOISE * own.lognormal(0.0, 0.3, len(gain))
        cov = gain @ gain.T + np.diag(sensor_sd**2)

    # The signal is built in whitened channels, where snr is a plain length.
    root = np.linalg.cholesky(cov)
    make_patterns = _source_patterns if realistic else _sensor_patterns
    whitened = np.linalg.solve(root, gain).reshape(len(gain), len(sources), -1)
    signal = np.zeros((len(conditions), *shape[1:]))
    for features, peak, centre in zip(stages, latencies, centres, strict=True):
        distance = np.linalg.norm(sources - centre, axis=1)
        near = distance <= distance.min() + _PATCH_RADIUS
        patterns = make_patterns(features, whitened[:, near], snr, common, own)
        phase = np.clip((times - peak) / duration, -0.5, 0.5)
        signal += patterns[..., None] * (1 + np.cos(2 * np.pi * phase)) / 2

    codes = np.concatenate([rng.permutation(len(conditions)) for _ in range(n_trials)])
    unit = np.array([NOISE_SD[kind] for kind in types])[:, None]
    if realistic:
        data = noise.draw(len(codes), len(times), rng)
        data += (root @ signal)[codes]
        data *= unit
    else:
        data = np.empty(shape)
        for start in range(0, len(codes), 32):
            part = signal[codes[start : start + 32]]
            data[start : start + 32] = (
                unit * root @ (part + pink_noise(part.shape, rng))
            )
    metadata = {
        "condition": [conditions[code] for code in codes],
        "repetition": np.arange(len(codes)) // len(conditions),
    }
    info["description"] = "Simulated data"
    return mne.EpochsArray(
        data,
        info,
        make_events(codes, first, len(times), gaps=not realistic),
        times[0],
        {name: code + 1 for code, name in enumerate(conditions)},
        metadata=pd.DataFrame(metadata),
        verbose=False,
    )


def make_events(codes: Array, first: int, n_times: int, *, gaps: bool) -> Array:
    """Make the events of trials whose first sample is ``first`` after the event."""
    interval = 2 * n_times if gaps else n_times
    onsets = (np.arange(len(codes)) + 1) * interval + abs(min(first, 0))
    return np.c_[onsets, 0 * codes, codes + 1]


def embed_geometry(
    geometry: int | RDMs, rng: np.random.Generator
) -> tuple[list[str], list[Array]]:
    """Place the conditions in space, shape (n_conditions, n_dims), for each stage."""
    if isinstance(geometry, Integral):
        n = check_count("geometry", geometry, 2)
        return [str(i + 1) for i in range(n)], [rng.standard_normal((n, min(n, 10)))]
    if not isinstance(geometry, RDMs) or not np.isfinite(geometry.data).all():
        raise ValueError(
            "geometry must be a number of conditions, or RDMs without NaN."
        )
    stages = []
    for square in geometry.to_square().reshape(-1, *[len(geometry.conditions)] * 2):
        # Classical scaling: double centring turns distances into inner products.
        square = square - square.mean(axis=0)
        values, vectors = np.linalg.eigh(square.mean(axis=1, keepdims=True) - square)
        if values[-1] <= 0:
            raise ValueError("An RDM of geometry has no positive distance. Use snr=0.")
        keep = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
        stages.append(_settle(vectors[:, keep], values[keep]) * np.sqrt(values[keep]))
    return list(geometry.conditions), stages


def _settle(vectors: Array, values: Array) -> Array:
    """Fix the signs of eigenvectors (columns), and their turn where values tie.

    LAPACK's choice differs between processors, and a seed's data must not.
    """
    probe = np.random.default_rng(0).standard_normal(vectors.shape[::-1]).T
    tied = np.isclose(values[:, None], values, rtol=1e-8, atol=0)
    turn, upper = np.linalg.qr((vectors.T @ probe) * tied)
    return vectors @ (turn * np.sign(np.diag(upper)))


def _source_patterns(
    features: Array, patch: Array, snr: float, common: float, rng: np.random.Generator
) -> Array:
    """Turn features into activity of the patch's sources, and give its whitened field.

    Unlike in ``_sensor_patterns``, the noise sets only the size of the patterns.
    """
    fields = patch.reshape(len(patch), -1).T  # (n_sources, n_channels)
    features = (features - features.mean(axis=0))[:, : len(fields)]
    # Each feature has a random map over the sources. Orthonormal maps keep distances.
    maps = np.linalg.qr(rng.standard_normal((len(fields), features.shape[1]))).Q
    patterns = features @ maps.T @ fields
    patterns *= snr / np.sqrt((patterns**2).sum(axis=1).mean())
    shared = rng.standard_normal(len(fields)) @ fields
    return patterns + common * shared / np.linalg.norm(shared)


def _sensor_patterns(
    features: Array, patch: Array, snr: float, common: float, rng: np.random.Generator
) -> Array:
    """Turn features into whitened sensor patterns of the patch, keeping distances."""
    fields, strength, _ = svd(patch.reshape(len(patch), -1))
    visible = int((strength > 1e-6 * strength[0]).sum())
    fields = _settle(fields[:, :visible], strength[:visible])
    features = (features - features.mean(axis=0))[:, :visible]
    # Random mixtures of the patch's strongest fields, made orthonormal.
    n_fields = min(features.shape[1] + 3, visible)
    mixture = np.linalg.qr(rng.standard_normal((n_fields, features.shape[1]))).Q
    features = features * snr / np.sqrt((features**2).sum(axis=1).mean())
    shared = rng.standard_normal(n_fields)
    shared *= common / np.linalg.norm(shared)
    return (features @ mixture.T + shared) @ fields[:, :n_fields].T
