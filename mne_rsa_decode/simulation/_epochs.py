"""Many-condition epochs with a chosen representational geometry."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import mne
import numpy as np

from .._kernels.covariance import type_scales
from .._kernels.svd import svd
from .._utils.checks import Array, Rng, check_count, check_memory, check_rng
from .._utils.docs import fill_doc
from .._utils.names import find_names
from ..results._rdms import RDMs
from ._head import make_forward, make_info, pink_noise

_NOISE_SD = {"eeg": 10e-6, "mag": 200e-15, "grad": 50e-13}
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
    positions: Any = None,
    snr: float = 2.0,
    common: float = 0.0,
    subject: int | None = None,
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
    %(rng)s

    Returns
    -------
    epochs : EpochsArray
        The trials in random order, in volts and teslas, with the metadata columns
        ``condition`` and ``repetition``.
    """
    import pandas as pd

    rng = check_rng(rng)
    own = rng if subject is None else check_rng(subject)
    n_trials = check_count("n_trials", n_trials)
    conditions, stages = _stages(geometry, own)
    if forward is None:
        forward = make_forward(sensors)
        info = make_info(sensors, sfreq=sfreq) if info is None else info
    info, gain = _sensors(forward, info, sfreq)
    first, last = (round(t * info["sfreq"]) for t in (tmin, tmax))
    times = np.arange(first, last + 1) / info["sfreq"]
    if not len(times) or duration <= 0:
        raise ValueError("tmin must not exceed tmax, and duration must be positive.")
    shape = (len(conditions) * n_trials, len(gain), len(times))
    check_memory(8.0 * np.prod(shape, dtype=float), "The epochs", "Lower n_trials.")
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
    sensor_sd = _SENSOR_NOISE * own.lognormal(0.0, 0.3, len(gain))
    root = np.linalg.cholesky(gain @ gain.T + np.diag(sensor_sd**2))
    whitened = np.linalg.solve(root, gain).reshape(len(gain), len(sources), -1)
    signal = np.zeros((len(conditions), *shape[1:]))
    for features, peak, centre in zip(stages, latencies, centres, strict=True):
        distance = np.linalg.norm(sources - centre, axis=1)
        near = distance <= distance.min() + _PATCH_RADIUS
        patterns = _patterns(features, whitened[:, near], snr, common, own)
        phase = np.clip((times - peak) / duration, -0.5, 0.5)
        signal += patterns[..., None] * (1 + np.cos(2 * np.pi * phase)) / 2

    codes = np.concatenate([rng.permutation(len(conditions)) for _ in range(n_trials)])
    mixing = np.array([_NOISE_SD[kind] for kind in types])[:, None] * root
    data = np.empty(shape)
    for start in range(0, len(codes), 32):
        part = signal[codes[start : start + 32]]
        data[start : start + 32] = mixing @ (part + pink_noise(part.shape, rng))
    onsets = (np.arange(len(codes)) + 1) * 2 * len(times) - min(first, 0)
    metadata = {
        "condition": [conditions[code] for code in codes],
        "repetition": np.arange(len(codes)) // len(conditions),
    }
    info["description"] = "Simulated data"
    return mne.EpochsArray(
        data,
        info,
        np.c_[onsets, 0 * codes, codes + 1],
        times[0],
        {name: code + 1 for code, name in enumerate(conditions)},
        metadata=pd.DataFrame(metadata),
        verbose=False,
    )


def _stages(geometry: Any, rng: np.random.Generator) -> tuple[list[str], list[Array]]:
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


def _sensors(forward: Any, info: Any, sfreq: float) -> tuple[Any, Array]:
    """Get a new Info of the sensors that ``forward`` models, and their lead field."""
    from ..results._evoked import sensor_info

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


def _patterns(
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
