"""Where the curves of resampled groups peak and begin."""

import numpy as np

from .._utils.checks import Array
from .compare import row_blocks

_SHORTEST = 2  # samples on each side of a change point, to have a variance
_LARGEST_T = 50.0  # that counts in the search for a change point
_N_LENGTHS = 16  # of a rise, at most
_NOTHING_LEFT = 1e-12  # the share of a sum of squares that counts as rounding


def first_peak(curves: Array) -> Array:
    """Find the first of the maxima, which tie in discrete scores up to rounding."""
    top = curves.max(axis=-1, keepdims=True)
    return (curves >= top - 1e-12 * abs(top)).argmax(axis=-1)


def t_values(effects: Array, counts: Array) -> Array:
    """Get the t of (n_subjects, n_times) in resamples (n_resamples, n_subjects)."""
    n = len(effects)
    mean = counts @ effects / n
    square = counts @ effects**2 / n
    # Subjects who agree exactly, as at an accuracy of 1, get a large but finite t.
    variance = np.maximum(square - mean**2, _NOTHING_LEFT * square)
    return mean / np.sqrt(np.where(variance > 0, variance, np.inf) / (n - 1))


def change_points(t: Array) -> Array:
    """Find in each row of t the first sample after its square changes.

    The samples up to the peak are cut into the two parts that are likeliest if each
    part is normal, with a mean and a variance of its own.
    """
    n_times = t.shape[1]
    # Where all subjects reach an accuracy of 1, their spread vanishes and t explodes.
    # Left as it is, that would pass for the change.
    t = t.clip(-_LARGEST_T, _LARGEST_T)
    # The sample after the peak counts too, or an onset could never be the peak itself.
    n = np.clip(first_peak(t) + _SHORTEST, 2 * _SHORTEST, n_times)[:, None]
    values = t**2
    sums = values.cumsum(axis=1)
    squares = (values**2).cumsum(axis=1)
    # Column k describes the cut after sample k.
    n_before = np.arange(1, n_times + 1)
    n_after = n - n_before
    sums_after = np.take_along_axis(sums, n - 1, axis=1) - sums
    squares_after = np.take_along_axis(squares, n - 1, axis=1) - squares
    cost = _cost(n_before, sums, squares) + _cost(n_after, sums_after, squares_after)
    cost[(n_before < _SHORTEST) | (n_after < _SHORTEST)] = np.inf
    return cost.argmin(axis=1) + 1


def _cost(n: Array, sums: Array, squares: Array) -> Array:
    """Get minus twice the log likelihood of a part, but for a constant."""
    n = np.maximum(n, 1)
    variance = squares / n - (sums / n) ** 2
    # Squared t has a variance of 2 or more by chance alone. A part with far less holds
    # a few samples of smooth noise, and would otherwise look infinitely likely.
    return n * np.log(np.maximum(variance, 0.5))


def ramp_starts(effects: Array, counts: Array) -> Array:
    """Find in each resample the last sample before the group mean leaves zero.

    Up to the peak of the whole group's mean, the curve is fitted by least squares with
    zero, a straight or S-shaped rise, and a plateau. A step is the steepest such ramp.
    """
    peak = int(first_peak(effects.sum(axis=0)))
    n_times = min(max(peak + 2, 3), effects.shape[1])
    effects = effects[:, :n_times]
    # Rises are tried from one sample to the whole span, in even steps of their ratio.
    lengths = np.unique(np.geomspace(1, n_times, _N_LENGTHS).round())
    starts = np.arange(n_times - 1)
    elapsed = np.arange(n_times) - starts[:, None]
    # The product with a template of length 1 is largest where the error is least. It
    # is linear in the subjects: (n_subjects, n_starts * n_shapes).
    shapes = []
    for length in lengths:
        straight = (elapsed / length).clip(0, 1)
        for ramps in (straight, straight**2 * (3 - 2 * straight)):
            shapes.append(effects @ ramps.T / np.linalg.norm(ramps, axis=1))
    fits = np.stack(shapes, axis=2).reshape(len(effects), -1)
    blocks = row_blocks(len(counts), fits.shape[1])
    best = np.concatenate([(counts[block] @ fits).argmax(axis=1) for block in blocks])
    return best // len(shapes)
