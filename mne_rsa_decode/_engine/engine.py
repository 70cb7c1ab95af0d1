"""The cross-validation loop, which exists once.

For each split it averages trials into samples, whitens them, cuts windows, and hands
training and test arrays of shape (n_windows, n_samples, n_features) to an evaluator.
The work is cut into blocks of time, so that memory stays small and each block of data
travels to a worker once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._kernels.classifiers import transform
from .._utils.checks import Array, check_memory
from .._utils.parallel import in_task, one_blas_thread, progress, run_tasks
from .cells import Cells
from .samples import SampledSplit
from .trials import Trials
from .whitening import Whitening
from .windows import Windows

_BLOCK_VALUES = 2**22  # of data that a task reads, where a few windows allow it
_STEP_VALUES = 2**21  # that it works on at a time, where one window allows it
_BATCH_VALUES = 2**22  # whiteners held at once
_BATCH_SPLITS = 50
_MIN_TASKS = 6
_MIN_MODELS = 8  # that share one pass over the test samples, where refitting is cheap


class Evaluator(Protocol):
    """What is done with one split.

    It must not write to its input. It may have a method ``absorb(whitener)``, which
    gives None or an evaluator that gets the same result from unwhitened data sooner.
    """

    @property
    def threads(self) -> bool:
        """Whether it releases the GIL."""

    @property
    def n_outputs(self) -> int:
        """The number of values that it gives for each window."""

    def cost(self, n_train: int, n_test: int, n_features: int) -> int:
        """Estimate the values that it holds for each window."""

    def __call__(self, train: Array, test: Array, split: SampledSplit) -> Array:
        """Give (n_windows, n_outputs), whose mean over splits is the result.

        When generalising, ``test`` is (1, n_samples * n_test_windows, n_features) and
        the result is (n_windows, n_test_windows).
        """


@dataclass(frozen=True)
class Analysis:
    """A cross-validated analysis, which can run on any features of the same trials."""

    splits: Sequence[SampledSplit]
    whitening: Whitening
    windows: Windows
    evaluate: Evaluator
    # Kept when all splits fit in one batch: a searchlight needs them for each patch.
    _cells: list[Cells] = field(default_factory=list, init=False, repr=False)

    def run(self, trials: Trials, *, n_jobs: int | None, desc: str | None) -> Array:
        """Get the mean over splits, shape (n_windows, n_outputs)."""
        windows, evaluate = self.windows, self.evaluate
        n_features = len(trials.cols) * windows.width
        n_train, n_test = self._sizes()
        cost = evaluate.cost(n_train, n_test, n_features) + evaluate.n_outputs
        cost += 2 * (n_train + n_test) * n_features
        check_memory(
            8.0 * (len(windows) * evaluate.n_outputs + 2 * cost),
            f"A result of {len(windows):,} times × {evaluate.n_outputs:,} values",
            "Use a larger step, a shorter window, or fewer conditions, picks or times.",
        )
        total = np.zeros((len(windows), evaluate.n_outputs))
        batches = self._batches(trials)
        with one_blas_thread(), progress(len(batches), desc) as advance:
            for splits in batches:
                cells = self._cells[0] if self._cells else _cells(trials, splits)
                if len(batches) == 1:
                    self._cells[:] = [cells]
                blocks = _cut(len(windows), self._block_size(trials, len(cells)))
                ready = self._prepare(trials, splits, n_jobs)
                tasks = (
                    (
                        *_cut_out(trials, windows[block]),
                        replace(
                            self, splits=splits, windows=windows[block].from_zero()
                        ),
                        cells,
                        ready,
                        max(_STEP_VALUES // cost, 1),
                    )
                    for block in blocks
                )
                results = run_tasks(
                    _run_block,
                    tasks,
                    n_tasks=len(blocks),
                    n_jobs=n_jobs,
                    desc=desc,
                    threads=evaluate.threads,
                )
                for block, result in zip(blocks, results, strict=True):
                    total[block] += result
                advance()
        total /= len(self.splits)
        return total

    def run_across(
        self,
        trials: Trials,
        test: Trials,
        test_windows: Windows,
        *,
        n_jobs: int | None,
        desc: str | None,
    ) -> Array:
        """Test each window's model at all times; gives (n_windows, n_test_windows).

        The splits' test samples refer to ``test``. A model includes its whitener, so
        test data are whitened as at the training time.
        """
        windows, evaluate = self.windows, self.evaluate
        n_features = len(trials.cols) * windows.width
        n_train, n_test = self._sizes()
        n_test *= len(test_windows)
        cost = evaluate.cost(n_train, n_test, n_features) + 2 * n_train * n_features
        check_memory(
            8.0
            * (2 * len(windows) * len(test_windows) + 4 * n_test * n_features + cost),
            f"Generalising from {len(windows):,} to {len(test_windows):,} times",
            "Use a larger step, a shorter window, or tmin and tmax.",
        )
        # Each task prepares all its test samples, so there are no more than keep the
        # workers busy and each task short.
        n_blocks = max(-(-_MIN_TASKS // len(self.splits)), len(windows) * cost // 2**27)
        if not evaluate.threads or self.whitening.per_time:
            n_blocks = max(n_blocks, len(windows) // 8)
        blocks = _cut(len(windows), -(-len(windows) // n_blocks))
        step = 1 if self.whitening.per_time else max(_STEP_VALUES // cost, 1)
        tile = len(test_windows)
        # A model of condition means is cheaper to fit again for each tile of test
        # times than reading all test samples for it alone.
        of_means = n_train <= len(trials.conditions) and evaluate.threads
        if of_means and step < _MIN_MODELS and not self.whitening.per_time:
            step, tile = _MIN_MODELS, tile * _STEP_VALUES // (cost * _MIN_MODELS)
        shared = (*_detach(trials), *_detach(test), test_windows, step, tile)
        total = np.zeros((len(windows), len(test_windows)))
        batches = self._batches(trials)
        with one_blas_thread(), progress(len(batches), desc) as advance:
            for splits in batches:
                ready = self._prepare(trials, splits, n_jobs)
                tasks = [
                    (
                        *shared,
                        replace(self, splits=[split], windows=windows[block]),
                        ready[number],
                    )
                    for number, split in enumerate(splits)
                    for block in blocks
                ]
                results = run_tasks(
                    _run_across,
                    tasks,
                    n_jobs=n_jobs,
                    desc=desc,
                    threads=evaluate.threads,
                )
                for block, result in zip(blocks * len(splits), results, strict=True):
                    total[block] += result
                advance()
        total /= len(self.splits)
        return total

    def _sizes(self) -> tuple[int, int]:
        n_train = max(len(split.train) for split in self.splits)
        return n_train, max(len(split.test) for split in self.splits)

    def _batches(self, trials: Trials) -> list[Sequence[SampledSplit]]:
        """Group the splits, so that memory does not grow with their number."""
        size = _BATCH_VALUES // len(trials.cols) ** 2 // 5 * 5
        size = min(max(size, 5), _BATCH_SPLITS)
        return [self.splits[block] for block in _cut(len(self.splits), size)]

    def _block_size(self, trials: Trials, n_cells: int) -> int:
        """Count the windows of a task."""
        windows = self.windows
        n_values = n_cells * len(trials.cols) * windows.hop
        # Memory is read several times faster in runs of 16 samples than of 4.
        size = max(
            _BLOCK_VALUES // n_values, min(16 // windows.hop, len(windows) // 12)
        )
        size = min(size, 2 * _BLOCK_VALUES // self.evaluate.n_outputs)
        if in_task():
            return size
        if not self.evaluate.threads:  # slow, so that Ctrl-C should not wait for many
            size = min(size, 4)
        n_tasks = max(-(-len(windows) // max(size, 1)), _MIN_TASKS)
        return -(-len(windows) // (n_tasks + n_tasks % 2))

    def _prepare(
        self, trials: Trials, splits: Sequence[SampledSplit], n_jobs: int | None
    ) -> list["_Ready"]:
        """Get each split's evaluator, and the whitener still to be applied for it."""
        if self.whitening.per_time:  # too many to keep: each task fits its own
            return [(self.evaluate, None)] * len(splits)
        ready: list[_Ready] = []
        absorb = getattr(self.evaluate, "absorb", None)
        for w in self.whitening.fit(trials, [split.noise for split in splits], n_jobs):
            absorbed = absorb and absorb(w)
            ready.append((absorbed, None) if absorbed else (self.evaluate, w))
        return ready


_Ready: TypeAlias = tuple[Evaluator, Array | None]


def whiten(x: Array, whitener: Array | None) -> Array:
    """Apply one whitener, if any, to the last axis of ``x``."""
    return x if whitener is None else transform(x, whitener)


def _cells(trials: Trials, splits: Sequence[SampledSplit]) -> Cells:
    sets = [split.test for split in splits] + [split.train for split in splits]
    return Cells.of(sets, len(trials.rows))


def _cut(n: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, n, size)]


def _detach(trials: Trials) -> tuple[Array, Trials]:
    """Part the array from the rest, so that joblib can share it or send it once."""
    nothing = np.empty((0, 0, 0))
    light = replace(trials, source=nothing, inst=None, mean=nothing, variance=nothing)
    return trials.source, light


def _cut_out(trials: Trials, windows: Windows) -> tuple[Array, Trials]:
    """Detach a view of just the times that ``windows`` cover."""
    source, light = _detach(trials)
    return source[:, :, windows.starts[0] : windows.starts[-1] + windows.width], light


def _at_times(analysis: Analysis, trials: Trials, samples: Array) -> Array:
    """Fit whiteners at each sample; gives (n_splits, n_samples, n_features, ...)."""
    sets = [split.noise for split in analysis.splits]
    fitted = [
        analysis.whitening.fit(replace(trials, span=slice(t, t + 1)), sets)
        for t in samples.tolist()
    ]
    return np.stack(fitted, axis=1)


def _whiten_each(x: Array, whiteners: Array) -> Array:
    """Whiten each time of ``x`` (n_samples, n_times, n_features) with its own."""
    return np.stack([whiten(x[:, t], w) for t, w in enumerate(whiteners)], axis=1)


def windowed(x: Array, windows: Windows) -> Array:
    """View (n_samples, n_times, n_features) as (n_windows, n_samples, n_joined)."""
    if windows.width == 1:
        return x.swapaxes(0, 1)
    n_features = x.shape[2]
    flat = x.reshape(len(x), x.shape[1] * n_features)
    views = sliding_window_view(flat, windows.width * n_features, axis=1)
    return views[:, :: windows.hop * n_features].swapaxes(0, 1)


def _run_block(
    source: Array,
    trials: Trials,
    analysis: Analysis,
    cells: Cells,
    ready: list[_Ready],
    step: int,
) -> Array:
    """Sum all splits' results for one block of windows, ``step`` at a time."""
    trials, splits = replace(trials, source=source), analysis.splits
    samples = analysis.windows.samples
    everything = cells.read(trials, samples)
    total = np.zeros((len(analysis.windows), analysis.evaluate.n_outputs))
    for block in _cut(len(total), step):
        windows = analysis.windows[block]
        start = block.start * analysis.windows.hop
        times = slice(start, start + (len(windows) - 1) * windows.hop + windows.width)
        means = np.ascontiguousarray(everything[:, times])
        per_time = analysis.whitening.per_time
        each = _at_times(analysis, trials, samples[times]) if per_time else None
        for number, (evaluate, whitener) in enumerate(ready):
            sides = [cells.average(i, means) for i in (len(splits) + number, number)]
            train, test = (
                whiten(x, whitener) if each is None else _whiten_each(x, each[number])
                for x in sides
            )
            total[block] += evaluate(
                windowed(train, windows), windowed(test, windows), splits[number]
            )
    return total


def _run_across(
    source: Array,
    trials: Trials,
    test_source: Array,
    test_trials: Trials,
    test_windows: Windows,
    step: int,
    tile: int,
    analysis: Analysis,
    ready: _Ready,
) -> Array:
    """Train one split at ``step`` windows at a time, and test at ``tile`` at a time."""
    (split,), (evaluate, whitener) = analysis.splits, ready
    trials = replace(trials, source=source)
    test_trials = replace(test_trials, source=test_source)
    cells = Cells.of([split.test], len(test_trials.rows))
    test = whiten(cells.read(test_trials, test_windows.samples), whitener)
    test = windowed(test, test_windows).swapaxes(0, 1)
    tiles = [
        test[:, times].reshape(1, -1, test.shape[2])
        for times in _cut(len(test_windows), tile)
    ]
    del test
    cells, results = Cells.of([split.train], len(trials.rows)), []
    for block in _cut(len(analysis.windows), step):
        windows = analysis.windows[block]
        train, tested = whiten(cells.read(trials, windows.samples), whitener), tiles
        if analysis.whitening.per_time:
            (each,) = _at_times(analysis, trials, windows.samples)
            train, (test,) = _whiten_each(train, each), tiles
            test = _whiten_each(test.reshape(test.shape[1], windows.width, -1), each)
            tested = [test.reshape(1, len(test), -1)]
        train = windowed(train, windows)
        results.append(np.hstack([evaluate(train, x, split) for x in tested]))
    return np.concatenate(results)
