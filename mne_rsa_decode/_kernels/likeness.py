"""Telling a processed copy of some data from a new recording of the same responses.

What a copy shares with its original, and a new recording does not, is the noise. So the
responses are removed, and all directions of what is left are given equal weight.
"""

from typing import NamedTuple

import numpy as np

from .._utils.checks import Array
from .covariance import reciprocal
from .svd import svd

# Directions with less than this share of the mean power are not amplified: they hold
# what a filter or a projector has left behind.
_FLOOR = 0.01
_BLOCK_VALUES = 2**23
_N_CONTRASTS = 16  # more only take time
_BAND = 8  # neighbouring frequencies, over which a filter's gain changes little


class Nearest(NamedTuple):
    """Each row's most similar row of another set."""

    row: Array
    best: Array  # the cosine with it
    second: Array  # the cosine with the runner-up


def unit_length(values: Array) -> Array:
    """Scale the last axis to length 1."""
    return values * reciprocal(np.linalg.norm(values, axis=-1, keepdims=True))


def shapes_of(values: Array) -> Array:
    """Free (n_trials, n_features, n_times) of each trial's baselines and scales."""
    values = values.astype(float)
    if values.shape[2] <= 2:  # without its baseline, only a sign would be left
        return values * reciprocal(values.std(axis=(0, 2)))[:, None]
    return unit_length(values - values.mean(axis=2, keepdims=True))


def noise_of(values: Array, labels: Array) -> Array:
    """Subtract each label's response. A lone trial loses the mean of all instead."""
    noise = shapes_of(values)
    noise -= noise.mean(axis=0)
    for label in np.flatnonzero(np.bincount(labels) > 1):
        noise[labels == label] -= noise[labels == label].mean(axis=0)
    return noise


def signatures(noise: Array) -> Array:
    """Whiten over times and features, and flatten each trial to a unit vector.

    Symmetric whitening undoes most of a filter or a noise normalisation, and keeps
    slow waves and artefacts from making unrelated trials look alike.
    """
    if noise.shape[2] > 2:
        noise = noise - noise.mean(axis=2, keepdims=True)
    for _ in range(2):
        rows = noise.reshape(-1, noise.shape[2])
        power, axes = np.linalg.eigh(rows.T @ rows)
        gain = np.sqrt(reciprocal(abs(power) + _FLOOR * power.mean()))
        noise = (rows @ (axes * gain @ axes.T)).reshape(noise.shape).mT
    return unit_length(noise.reshape(len(noise), -1)).astype(np.float32)


def nearest(rows: Array, others: Array) -> Nearest:
    """Compare unit vectors (n_rows, n_values) with (n_others, n_values), in blocks."""
    parts = []
    for block in np.array_split(rows, 1 + len(rows) * len(others) // _BLOCK_VALUES):
        cosines = block @ others.T
        index = cosines.argmax(axis=1)
        best = cosines[np.arange(len(block)), index]
        cosines[np.arange(len(block)), index] = 0
        parts.append((index, best, cosines.max(axis=1)))
    return Nearest(*map(np.concatenate, zip(*parts, strict=True)))


def chance_spread(rows: Array, others: Array) -> float:
    """Get the standard deviation of the cosines of unrelated trials."""
    cosines = rows[:: 1 + len(rows) // 64] @ others[:: 1 + len(others) // 64].T
    # The median ignores the copies. The floor holds for independent values.
    return max(1.48 * float(np.median(abs(cosines))), rows.shape[1] ** -0.5)


def is_average(rows: Array, members: Array) -> bool:
    """Tell whether any of (n_rows, n_values) averages some of (n_members, n_values)."""
    if not 1 < len(members) < members.shape[1] - 4:  # or they could mix into anything
        return False
    centre = members.mean(axis=0)
    noise = members - centre
    weights = np.linalg.lstsq(noise.T, (rows - centre).T, rcond=1e-5)[0].T
    misfit = (rows - centre - weights @ noise).std(axis=1)
    # The weights of an average sum to 1, and none is negative.
    weights += (1 - weights.sum(axis=1, keepdims=True)) / len(members)
    averaged = (weights.min(axis=1) > -1e-3) & (weights.max(axis=1) < 0.9)
    return bool((averaged & (misfit < 1e-3 * noise.std())).any())


def is_transform(first: Array, second: Array) -> bool:
    """Tell whether averages (n_conditions, n_channels, n_times) are the same data.

    Averages have no noise that can be set apart from the response. But filtering,
    baselining and mixing channels are linear, so some combinations of a copy's samples
    equal combinations of the original's, more exactly than in any replication.
    """
    from scipy.fft import dct
    from scipy.linalg import helmert

    # Differences between conditions, (2, n_contrasts, n_channels, n_times).
    contrasts = helmert(len(first))[:_N_CONTRASTS]
    pair = np.array([np.tensordot(contrasts, x, 1) for x in (first, second)])
    for axis in (2, 3):  # the reference and the baseline
        if pair.shape[axis] > 2:
            pair -= pair.mean(axis=axis, keepdims=True)
    if pair[0].size > 6 and abs(np.vdot(*unit_length(pair.reshape(2, -1)))) > 1 - 1e-8:
        return True
    # A filter keeps frequencies apart. Whitening the channels keeps a few strong
    # sources, which a replication has too, from standing for all of them.
    spectra = dct(_whiten(pair.mT).mT, axis=3).reshape(2, -1, pair.shape[3])
    width = min(_BAND, spectra.shape[1] // 3)
    starts = np.unique(np.geomspace(1, spectra.shape[2], 32).astype(int)) - 1
    if any(_agree(spectra[..., start : start + width]) for start in starts):
        return True
    # Mixing channels keeps times apart.
    return _agree(_whiten(pair).mT.reshape(2, -1, pair.shape[2]))


def _whiten(pair: Array) -> Array:
    """Whiten the last axis of two arrays alike, within the rank of the first."""
    _, strength, axes = svd(pair[0].reshape(-1, pair.shape[-1]))
    kept = strength > 1e-4 * strength[0]
    return pair @ (axes[kept].T / strength[kept])


def _agree(pair: Array) -> bool:
    """Tell whether (2, n_observations, n_variables) has two perfect correlations."""
    bases = []
    for values in pair:
        basis, strength, _ = svd(values)
        bases.append(basis[:, strength > 1e-4 * strength.max(initial=0)])
    ranks = [basis.shape[1] for basis in bases]
    # With few observations, some canonical correlations are perfect in any data.
    if min(ranks) < 2 or sum(ranks) > 0.75 * pair.shape[1] - 2:
        return False
    canonical = svd(bases[0].T @ bases[1])[1]
    return bool(1 - canonical[1] ** 2 < 1e-3)
