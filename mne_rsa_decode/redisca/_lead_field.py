"""Bringing patterns and a lead field into one whitened space."""

from dataclasses import dataclass

import mne
import numpy as np

from .._kernels.covariance import inverse_sqrt, type_scales
from .._kernels.svd import svd
from .._utils.checks import Array, listing
from .._utils.log import logger, warn
from .._utils.names import find_names
from ._eigenproblem import check_covariance

_TOLERANCE = 1e-8  # a covariance that was saved is not exactly singular


@dataclass(frozen=True)
class Whitened:
    """Patterns and lead field after the same projection and whitening."""

    patterns: Array  # (n_dimensions, n_patterns)
    gain: Array  # (n_sources, n_orientations, n_dimensions)
    rank: int  # of that space
    methods: str


def whiten_alike(
    patterns: Array,
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
) -> Whitened:
    """Match the rows of ``patterns`` by name, then project and whiten."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}. Read a "
            "file with mne.read_forward_solution."
        )
    check_covariance(noise_cov)
    rows = _usable(info, forward, [] if noise_cov is None else noise_cov["bads"])
    names = [info["ch_names"][row] for row in rows]
    types = np.array(info.get_channel_types())[rows]
    patterns = patterns[rows]
    if not np.isfinite(patterns).all():
        raise ValueError(
            "The patterns hold NaN or infinite values in channel "
            f"{listing(np.array(names)[~np.isfinite(patterns).all(axis=1)])}. Mark "
            "those as bad, or choose other columns."
        )
    modelled = find_names(names, forward["sol"]["row_names"], "the forward model", "")
    gain = np.asarray(forward["sol"]["data"][modelled], dtype=float)
    cov = None if noise_cov is None else _covariance(noise_cov, names)
    removed = _removed(info, names, types)

    # One scale for each channel type, from the noise or else from the lead field.
    power = (gain**2).sum(axis=1) if cov is None else np.diag(cov).copy()
    if cov is None and (eeg := types == "eeg").any():  # whatever the reference
        power[eeg] = ((gain[eeg] - gain[eeg].mean(axis=0)) ** 2).sum(axis=1)
    scale = type_scales(power, types)
    # A basis of what is left after the projectors, (n_dimensions, n_channels).
    vectors = removed * scale
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    _, strength, basis = svd(vectors, full_matrices=True)
    matrix = basis[(strength > 1e-6).sum() :] * scale
    if not len(matrix):
        raise ValueError("The projectors leave nothing of these channels. Use more.")
    rank = len(matrix)
    how = "brought to one scale for all channel types"
    if cov is not None:
        cov = matrix @ cov @ matrix.T
        root = inverse_sqrt(cov, None, _TOLERANCE)
        matrix = root @ matrix
        rank = round(np.trace(root @ cov @ root))
        how = "whitened with a noise covariance"
    steps = ["projected as the data were"] * bool(info["projs"])
    steps += ["referenced to the EEG average"] * ("eeg" in types)
    steps += [how] * (cov is not None or len(set(types)) > 1)
    methods = f"{len(names)} channels were used."
    if steps:
        methods += f" Patterns and lead field were both {' and '.join(steps)}."
    gain = (gain.T @ matrix.T).reshape(forward["nsource"], -1, len(matrix))
    return Whitened(matrix @ patterns, gain, rank, methods)


def _usable(info: mne.Info, forward: mne.Forward, more_bads: list[str]) -> Array:
    """Find the good channels that the forward model has."""
    names = np.array(info["ch_names"])
    types = np.array(info.get_channel_types())
    good = ~np.isin(names, [*info["bads"], *more_bads])
    modelled = np.isin(names, forward["sol"]["row_names"])
    covered = np.isin(types, forward["info"].get_channel_types())
    missing = good & covered & ~modelled
    usable = good & covered & modelled
    if usable.sum() <= missing.sum():
        raise ValueError(
            f"The forward model has only {usable.sum()} of the patterns' {good.sum()} "
            f"good channels. It lacks {listing(names[good & ~usable], 6)}, and has "
            f"{listing(forward['sol']['row_names'], 6)}. Compute it for this recording."
        )
    if missing.any():
        warn(f"Leaving out {listing(names[missing])}, which the forward model lacks.")
    if (good & ~covered).any():
        kinds = listing(np.unique(types[good & ~covered]))
        logger.info(f"Leaving out the channel types without a lead field: {kinds}")
    grades = [_grade(x) for x in (info, forward["info"])]
    if None not in grades and grades[0] != grades[1]:
        raise ValueError(
            f"The patterns have compensation grade {grades[0]}, but the forward model "
            f"has {grades[1]}. Compute it from data of the same grade."
        )
    return np.flatnonzero(usable)


def _grade(info: mne.Info) -> int | None:
    """Get the CTF compensation grade, which is kept in the coil type's upper bits."""
    meg = mne.io.constants.FIFF.FIFFV_MEG_CH
    grades = (int(ch["coil_type"]) >> 16 for ch in info["chs"] if ch["kind"] == meg)
    return next(grades, None)


def _covariance(cov: mne.Covariance, names: list[str]) -> Array:
    remedy = "Mark those channels as bad, or compute it for this recording."
    rows = find_names(names, cov.ch_names, "the covariance", remedy)
    matrix = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        raise ValueError(
            "The covariance has entries that are not finite, or a channel without "
            "variance. Compute it again, or mark that channel as bad."
        )
    return matrix


def _removed(info: mne.Info, names: list[str], types: Array) -> Array:
    """List the directions that projectors or a reference may have changed.

    Removing them from both sides is exact even if a projector reaches channels that
    are left out here, and the EEG average makes any reference irrelevant.
    """
    vectors = [(types == "eeg").astype(float)]
    for proj in info["projs"]:
        for values in proj["data"]["data"]:
            weight = dict(zip(proj["data"]["col_names"], values, strict=True))
            vectors.append(np.array([weight.get(name, 0.0) for name in names], float))
    return np.array(vectors)
