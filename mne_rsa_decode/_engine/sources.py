"""Stacking source estimates, which may come one by one, into one array."""

from collections.abc import Iterable, Iterator
from itertools import chain

import mne
import numpy as np

from .._utils.checks import Array
from .._utils.types import Picks, SourceEstimate


def pick_sources(stc: SourceEstimate, picks: Picks) -> Array:
    """Find the rows of ``stc`` that ``picks`` gives as labels or as indices."""
    rows = np.arange(len(stc.data))
    if picks is None:
        return rows
    labels = picks if isinstance(picks, list | tuple) else [picks]
    if all(isinstance(label, mne.Label | mne.BiHemiLabel) for label in labels):
        rows = rows[_in_labels(stc, labels)]
    else:
        try:
            index = picks if isinstance(picks, slice) else np.asarray(picks)
            rows = np.atleast_1d(rows[index])
        except IndexError:
            raise ValueError(
                f"For source estimates, picks must be labels or indices below "
                f"{len(rows)}; got {picks!r}."
            ) from None
    if not len(rows):
        raise ValueError("No source lies in picks. Check the labels and their subject.")
    return rows


def _in_labels(stc: SourceEstimate, labels: Iterable[mne.Label]) -> Array:
    """Mark the sources that lie in any of the labels."""
    if not hasattr(stc, "lh_vertno") and not hasattr(stc, "surface"):
        raise ValueError("Labels need a surface. Pick volume sources by index.")
    inside = [np.zeros(len(vertices), bool) for vertices in stc.vertices]
    for label in labels:
        for part in [label.lh, label.rh] if label.hemi == "both" else [label]:
            # A vertex number means another place in each brain.
            if part.subject and stc.subject and part.subject != stc.subject:
                raise ValueError(
                    f"The label {part.name!r} is of subject {part.subject!r}, but the "
                    f"source estimates are of {stc.subject!r}. Morph it with "
                    f"label.morph(subject_to={stc.subject!r}), or read that subject's "
                    "own label."
                )
            hemi = ("lh", "rh").index(part.hemi)
            inside[hemi] |= np.isin(stc.vertices[hemi], part.vertices)
    return np.concatenate(inside)


def same_axis(a: Array, b: Array) -> bool:
    """Tell whether two sets of times or frequencies agree, but for rounding."""
    return a.shape == b.shape and (np.array_equal(a, b) or np.allclose(a, b, atol=1e-6))


def stack_sources(
    first: SourceEstimate, others: Iterable[SourceEstimate], rows: Array
) -> Array:
    """Get (n_trials, n_rows * n_directions, n_times), direction running fastest."""
    n_times = len(first.times)

    def trials() -> Iterator[Array]:
        for trial, stc in enumerate(chain([first], others)):
            if not (
                type(stc) is type(first)
                and same_axis(stc.times, first.times)
                and len(stc.vertices) == len(first.vertices)
                and all(map(np.array_equal, stc.vertices, first.vertices))
            ):
                raise ValueError(
                    f"The source estimate of trial {trial} differs from the first in "
                    "type, vertices or times. Make all with one inverse operator."
                )
            yield stc.data[rows].reshape(-1, n_times)

    n_directions = first.data[0].size // n_times
    shape = (len(rows) * n_directions, n_times)
    # fromiter grows one array in place, so a generator's trials are never held twice.
    return np.fromiter(trials(), np.dtype((first.data.dtype, shape)))
