"""Reading the samples of many splits in one pass over a block of data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.checks import Array
from .samples import Samples
from .scatter import distinct_columns
from .trials import Trials

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Cells:
    """Means of the trials that always end up in the same samples.

    Reading these instead of single trials touches the data once for all splits.
    """

    trials: Array  # (n_used,), positions in Trials.rows, sorted by cell
    bounds: Array  # (n_cells + 1,), into trials
    # For each set of samples: a run of cells, or weights (n_samples, n_cells).
    recipes: list["slice | csr_array"]

    @classmethod
    def of(cls, sets: Sequence[Samples], n_trials: int) -> "Cells":
        """Find the cells; those of the first sets are laid out in their order."""
        from scipy.sparse import csr_array

        # Big-endian and unsigned, the bytes sort like the numbers, with "absent" last.
        absent = 2**32 - 1
        into = np.full((len(sets), n_trials), absent, ">u4")
        for row, samples in zip(into, sets, strict=True):
            row[samples.trials] = samples.into
        # Trials with the same column of ``into`` form a cell.
        used = np.flatnonzero((into != absent).any(axis=0))
        first, cell = distinct_columns(into[:, used])
        sizes = np.bincount(cell)
        recipes: list[slice | csr_array] = []
        for row, samples in zip(into[:, used[first]], sets, strict=True):
            cells = np.flatnonzero(row != absent)
            targets = row[cells].astype(np.intp)
            start = int(cells[0]) if len(cells) else 0
            if np.array_equal(targets, cells - start) and len(cells) == len(samples):
                recipes.append(slice(start, start + len(cells)))
                continue
            # A sample is the mean of its trials, so a cell weighs as its size.
            weights = sizes[cells] / np.bincount(samples.into)[targets]
            shape = (len(samples), len(first))
            recipes.append(csr_array((weights, (targets, cells)), shape=shape))
        order = np.argsort(cell, kind="stable")
        return cls(used[order], np.r_[0, np.cumsum(sizes)], recipes)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def read(self, trials: Trials, samples: Array) -> Array:
        """Get the cells at sorted times, shape (n_cells, len(samples), n_features)."""
        from .._kernels.streaming import average_by_time

        # The starts and stops of the runs of consecutive times, (n_runs, 2).
        breaks = np.flatnonzero(np.diff(samples) > 1)
        runs = np.empty((len(breaks) + 1, 2), np.intp)
        runs[0, 0] = samples[0]
        runs[1:, 0] = samples[breaks + 1]
        runs[:-1, 1] = samples[breaks] + 1
        runs[-1, 1] = samples[-1] + 1
        means = np.empty((len(self), len(samples), len(trials.cols)))
        rows = trials.rows[self.trials]
        average_by_time(trials.source, rows, self.bounds, trials.cols, runs, means)
        return means

    def average(self, which: int, means: Array) -> Array:
        """Get one set of samples, (n_samples, n_times, n_features); may be a view."""
        recipe = self.recipes[which]
        if isinstance(recipe, slice):
            return means[recipe]
        return (recipe @ means.reshape(len(means), -1)).reshape(-1, *means.shape[1:])
