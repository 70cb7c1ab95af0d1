"""What shuffles of the labels share: the seats of a design, and the data."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._kernels.covariance import reciprocal
from .._utils.checks import Array
from .engine import Analysis, Evaluator
from .folds import TEST, TRAIN
from .samples import SampledSplit, Samples
from .scatter import distinct_columns
from .trials import Trials
from .whitening import NoiseModel, Whitening
from .windows import Windows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_SPLITS = 10  # that share a pass over the data
# Small data are summed in double precision: few trials give shuffles that must tie.
_SINGLE_FROM_VALUES = 2**17
_SINGLE_FROM_TRIALS = 40
_MIN_PADDED = 4  # times, from which whole registers of them are faster


@dataclass(frozen=True)
class Round:
    """Splits that test different seats, and the cells of seats they treat alike."""

    seats: Array  # (n_seats,), sorted by cell, and so by condition
    bounds: Array  # (n_cells + 1,), into seats
    testing: Array  # (n_cells,), the split that tests a cell, or -1
    training: Array  # (n_splits, n_cells), whether a split trains on a cell
    counts: Array  # (n_splits, n_conditions), of training trials
    test_counts: Array
    # (n_splits, n_conditions, n_cells), which turn the cells' sums into means
    to_train: Array
    to_test: Array

    @classmethod
    def of(cls, roles: Array, codes: Array) -> "Round":
        """Find the cells from the seats' roles (n_splits, n_seats) and conditions."""
        # Big-endian, the bytes sort like the numbers.
        first, cells = distinct_columns(np.vstack([codes, roles]).astype(">u4"))
        sizes = np.bincount(cells)
        training = np.ascontiguousarray(roles[:, first] == TRAIN)
        tested = roles[:, first] == TEST
        # member is (n_conditions, n_cells), and the counts (n_splits, n_conditions).
        member = np.arange(codes.max() + 1)[:, None] == codes[first]
        counts = (training * sizes) @ member.T
        test_counts = (tested * sizes) @ member.T
        return cls(
            np.argsort(cells, kind="stable"),
            np.append(0, np.cumsum(sizes)),
            np.where(tested.any(axis=0), tested.argmax(axis=0), -1),
            training,
            counts,
            test_counts,
            (member & training[:, None]) * reciprocal(counts)[..., None],
            (member & tested[:, None]) * reciprocal(test_counts)[..., None],
        )

    def __len__(self) -> int:
        return len(self.counts)

    def labels(self, number: int, test_means: bool = False) -> SampledSplit:
        """Give a split with just its labels, which are all that scoring needs."""
        conditions = np.arange(self.counts.shape[1])
        counts = self.test_counts[number]
        tested = np.repeat(conditions, counts > 0 if test_means else counts)
        none = conditions[:0]
        train = Samples(none, none, conditions)
        return SampledSplit(train, Samples(none, none, tested), none)

    def per_seat(self, per_cell: Array) -> Array:
        """Repeat the values (..., n_cells) of cells for each of their seats."""
        return np.repeat(per_cell, np.diff(self.bounds), axis=-1)

    def adding(self, rows: Array, dtype: np.dtype) -> "csr_array":
        """Make the matrix (n_shuffles * n_cells, n_trials) that sums each cell."""
        from scipy.sparse import csr_array

        # Each row of the matrix has a 1 at the trials that sit in one cell.
        starts = self.bounds[:-1] + rows.shape[1] * np.arange(len(rows))[:, None]
        entries = np.ones(rows.size, dtype), rows.ravel()
        edges = np.append(starts, rows.size)
        return csr_array((*entries, edges), (starts.size, rows.shape[1]))


@dataclass(frozen=True)
class Design:
    """Seats, each with a condition and a role in every split."""

    rounds: list[Round]
    evaluate: Evaluator


def rounds_of(table: Array) -> list[Round]:
    """Read (n_splits + 1, n_seats): the seats' roles, and last their conditions."""
    starts = [0]
    for number, roles in enumerate(table[:-1]):
        # The roles that this split's test seats have had in the present round.
        earlier = table[starts[-1] : number, roles == TEST]
        if len(earlier) == _MAX_SPLITS or (earlier == TEST).any():
            starts.append(number)
    parts = map(slice, starts, [*starts[1:], len(table) - 1])
    return [Round.of(table[part], table[-1]) for part in parts]


@dataclass(frozen=True)
class Region:
    """What is known of some features of the trials, whatever their labels."""

    trials: Trials  # without their data
    whitening: Whitening
    windows: Windows
    kind: str
    unit: Array  # (n_features,), the data were divided by this
    offsets: Array  # (n_features, n_times), the mean trial that was then subtracted
    n_noise_times: int
    span: Array | None  # a basis of the data's subspace

    @classmethod
    def read(
        cls, trials: Trials, analysis: Analysis, kind: str
    ) -> tuple[Array, Array | None, Array | None, "Region"]:
        """Get the data, the noise if it has other times, its scatters, and the rest.

        Data are (n_trials, n_features, n_times), perhaps with zeros after the times.
        """
        from .._kernels.cell_products import TIMES
        from .._kernels.lanes import aligned_zeros

        samples = analysis.windows.samples
        n_trials = len(trials.rows)
        n_features = len(trials.cols)
        n_times = len(samples)
        dtype: type = float
        if n_trials * n_features * n_times >= _SINGLE_FROM_VALUES:
            if n_trials >= _SINGLE_FROM_TRIALS:
                dtype = np.float32
                n_times += -n_times % TIMES if n_times >= _MIN_PADDED else 0
        # Unit spread keeps squared teslas within the range of single precision.
        unit = np.sqrt(trials.spread())
        unit[unit == 0] = 1
        x = aligned_zeros((n_trials, n_features, n_times), dtype)
        offsets = _read_centred(trials, samples, unit, x)
        offsets -= offsets.mean(axis=1, keepdims=True)

        model = analysis.whitening
        noise: Array | None = None
        scatters = span = None
        times = samples
        if isinstance(model, NoiseModel):
            span = model.data_span(trials)
            times = np.arange(len(trials.all_times))[model.noise_times(trials)]
            if not np.array_equal(times, samples):
                noise = np.empty((n_trials, n_features, len(times)), dtype)
                _read_centred(trials, times, unit, noise)
            if n_features <= len(times):  # so that they take less memory than the data
                source = x if noise is None else noise
                # Each trial's own scatter, (n_trials, n_features, n_features).
                scatters = source @ source.mT
        light = replace(trials, source=np.empty((0, 0, 0)), inst=None)
        offsets = offsets.astype(dtype)
        windows = analysis.windows
        region = cls(light, model, windows, kind, unit, offsets, len(times), span)
        return x, noise, scatters, region


def _read_centred(trials: Trials, times: Array, unit: Array, out: Array) -> Array:
    """Write the trials less their mean, so that differences of scatters stay exact."""
    n_parts = min(-(-out.size // 2**17), len(out))
    parts = np.array_split(np.arange(len(out)), n_parts)

    def read(part: Array) -> Array:
        return trials.source[trials.rows[part, None], trials.cols].take(times, axis=2)

    mean = sum(read(part).sum(axis=0, dtype=float) for part in parts) / len(out)
    for part in parts:
        out[part, :, : len(times)] = (read(part) - mean) / unit[:, None]
    return np.asarray(mean / unit[:, None])
