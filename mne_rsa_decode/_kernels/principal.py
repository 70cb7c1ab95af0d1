"""Principal components of the channels of (n_trials, n_channels, n_times) data."""

import numpy as np

from .._utils.checks import Array
from .covariance import RANK_TOLERANCE, type_scales

_VALUES_PER_BUFFER = 2**20


def principal_whitener(data: Array, rows: Array, types: Array) -> tuple[Array, Array]:
    """Get the channel means of ``rows``, and filters (n_channels, rank).

    The filters give components of unit variance, in the order of the variance that they
    explain once every channel type has the same.
    """
    parts = [rows[part] for part in _parts(data, len(rows))]
    n_samples = len(rows) * data.shape[2]
    mean = np.sum([data[part].sum(axis=(0, 2)) for part in parts], axis=0) / n_samples
    # The covariance of the channels over trials and times, a few trials at a time.
    cov = np.zeros((len(mean), len(mean)))
    for part in parts:
        centred = np.subtract(data[part].swapaxes(0, 1), mean[:, None, None], order="C")
        centred = centred.reshape(len(mean), -1)
        cov += centred @ centred.T / n_samples
    varies = np.diag(cov) > (1e-13 * mean) ** 2  # by more than rounding error
    if not varies.any():
        raise ValueError(
            "Every channel is flat in the training trials. Check the data."
        )
    scale = type_scales(np.diag(cov) * varies, types) * varies
    values, vectors = np.linalg.eigh(cov * np.outer(scale, scale))
    keep = np.flatnonzero(values > RANK_TOLERANCE * values[-1])[::-1]
    values = values[keep]
    vectors = vectors[:, keep]
    # An eigenvector's sign is arbitrary, so its largest entry is made positive.
    vectors *= np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(keep))])
    return mean, scale[:, None] * vectors / np.sqrt(values)


def components(
    data: Array, rows: Array, mean: Array, filters: Array, dtype: type = float
) -> Array:
    """Centre and filter ``rows``; gives (n_rows, n_times, n_components)."""
    out: Array = np.empty((len(rows), data.shape[2], filters.shape[1]), dtype)
    for part in _parts(data, len(rows)):
        out[part] = (data[rows[part]] - mean[:, None]).mT @ filters
    return out


def _parts(data: Array, n_rows: int) -> list[slice]:
    step = max(_VALUES_PER_BUFFER // data[0].size, 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]
