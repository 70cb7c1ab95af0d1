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
_TASK_VALUES = 2**27  # that a task of generalising goes through, if it fits as it tests
_TILE_VALUES = 2**21  # held while fitted models are tested, to stay in the cache
_GROUP_ROWS = 512  # of weights that are tested together, to make one efficient product
_MIN_RUN = 8  # times read together; memory is read several times faster in such runs


class Evaluator(Protocol):
    """What is done with one split.

    It must not write to its input. It may have a method ``absorb(whitener)``, which
    gives None or an evaluator that gets the same result from unwhitened data sooner.
    If it has a true ``keeps_fit``, then ``fit(train, split)`` gives an evaluator that
    needs no training samples.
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
        windows = self.windows
        evaluate = self.evaluate
        n_features = len(trials.cols) * windows.width
        n_train, n_test = self._sizes()
        # Values held for each window: the evaluator's, and the samples twice over.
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
                # Whiteners need all times, so they are fitted before time is cut.
                cells = self._cells[0] if self._cells else _cells(trials, splits)
                if len(batches) == 1:
                    self._cells[:] = [cells]
                blocks = _cut(len(windows), self._block_size(trials, len(cells)))
                ready = self._prepare(trials, splits, n_jobs)
                # A generator, so that only a few blocks are on their way at a time.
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
                # Results come in order, so the sum is the same on any workers.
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
        windows = self.windows
        evaluate = self.evaluate
        n_features = len(trials.cols) * windows.width
        n_train, n_test = self._sizes()
        # To a model, each test window of each sample is one more sample.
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
        keeps_fit = (
            getattr(evaluate, "keeps_fit", False) and not self.whitening.per_time
        )
        n_blocks = len(windows) * cost // (_TASK_VALUES * (4 if keeps_fit else 1))
        n_blocks = max(n_blocks, -(-_MIN_TASKS // len(self.splits)))
        if not evaluate.threads or self.whitening.per_time:
            n_blocks = max(n_blocks, len(windows) // 8)
        blocks = _cut(len(windows), -(-len(windows) // n_blocks))
        # The number of windows that are fitted at a time.
        if keeps_fit:
            step = max(_STEP_VALUES // (2 * n_train * n_features), _MIN_RUN)
            step = max(min(step, _GROUP_ROWS // len(trials.conditions)), 1)
        else:
            step = 1 if self.whitening.per_time else max(_STEP_VALUES // cost, 1)
        # Every task needs the whole arrays, which a cluster then gets only once.
        shared = (*_detach(trials), *_detach(test), test_windows, step)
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
                    _fit_then_test if keeps_fit else _run_across,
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
        """Count the most training samples, and the most test samples, of any split."""
        n_train = max(len(split.train) for split in self.splits)
        n_test = max(len(split.test) for split in self.splits)
        return n_train, n_test

    def _batches(self, trials: Trials) -> list[Sequence[SampledSplit]]:
        """Group the splits, so that memory does not grow with their number."""
        # Whole rounds of five folds, whose training sets share their cells.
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
        # A task's result must stay small too.
        size = min(size, 2 * _BLOCK_VALUES // self.evaluate.n_outputs)
        if in_task():
            return size
        if not self.evaluate.threads:  # slow, so that Ctrl-C should not wait for many
            size = min(size, 4)
        # An even number of equal tasks leaves no worker waiting for long.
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
            # Whitening a model's weights is cheaper than whitening the samples.
            absorbed = absorb and absorb(w)
            ready.append((absorbed, None) if absorbed else (self.evaluate, w))
        return ready


_Ready: TypeAlias = tuple[Evaluator, Array | None]


def whiten(x: Array, whitener: Array | None) -> Array:
    """Apply one whitener, if any, to the last axis of ``x``."""
    return x if whitener is None else transform(x, whitener)


def _cells(trials: Trials, splits: Sequence[SampledSplit]) -> Cells:
    """Find the cells of all test sets, followed by those of all training sets."""
    sets = [split.test for split in splits] + [split.train for split in splits]
    return Cells.of(sets, len(trials.rows))


def _cut(n: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, n, size)]


def _detach(trials: Trials) -> tuple[Array, Trials]:
    """Part the array from the rest, so that joblib can share it or send it once."""
    # The moments serve only for fitting whiteners, which is done by now.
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
    # The times of a window are adjacent in memory, so joining them copies nothing.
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
    trials = replace(trials, source=source)
    splits = analysis.splits
    samples = analysis.windows.samples
    everything = cells.read(trials, samples)  # (n_cells, n_times, n_features)
    total = np.zeros((len(analysis.windows), analysis.evaluate.n_outputs))
    for block in _cut(len(total), step):
        windows = analysis.windows[block]
        # The step's times, counted among those that were read.
        start = block.start * analysis.windows.hop
        times = slice(start, start + (len(windows) - 1) * windows.hop + windows.width)
        means = np.ascontiguousarray(everything[:, times])
        per_time = analysis.whitening.per_time
        each = _at_times(analysis, trials, samples[times]) if per_time else None
        for number, (evaluate, whitener) in enumerate(ready):
            # The split's training and test samples, (n_samples, n_times, n_features).
            sides = [cells.average(i, means) for i in (len(splits) + number, number)]
            train, test = (
                whiten(x, whitener) if each is None else _whiten_each(x, each[number])
                for x in sides
            )
            total[block] += evaluate(
                windowed(train, windows), windowed(test, windows), splits[number]
            )
    return total


def _read_for_all_models(
    trials: Trials, cells: Cells, windows: Windows, whitener: Array | None
) -> Array:
    """Read test samples, as (n_samples, n_windows, n_joined)."""
    test = whiten(cells.read(trials, windows.samples), whitener)
    return windowed(test, windows).swapaxes(0, 1)


def _run_across(
    source: Array,
    trials: Trials,
    test_source: Array,
    test_trials: Trials,
    test_windows: Windows,
    step: int,
    analysis: Analysis,
    ready: _Ready,
) -> Array:
    """Train one split at ``step`` windows at a time, and test each at all times."""
    (split,) = analysis.splits
    evaluate, whitener = ready
    trials = replace(trials, source=source)
    test_trials = replace(test_trials, source=test_source)
    cells = Cells.of([split.test], len(test_trials.rows))
    test = _read_for_all_models(test_trials, cells, test_windows, whitener)
    # One set of samples, (1, n_samples * n_test_windows, n_joined), for all models.
    test = test.reshape(1, -1, test.shape[2])
    cells = Cells.of([split.train], len(trials.rows))
    results = []
    for block in _cut(len(analysis.windows), step):
        windows = analysis.windows[block]
        train = whiten(cells.read(trials, windows.samples), whitener)
        tested = test
        if analysis.whitening.per_time:  # the training window's whiteners serve both
            (each,) = _at_times(analysis, trials, windows.samples)
            train = _whiten_each(train, each)
            tested = _whiten_each(test.reshape(test.shape[1], windows.width, -1), each)
            tested = tested.reshape(1, len(tested), -1)
        results.append(evaluate(windowed(train, windows), tested, split))
    return np.concatenate(results)


def _fit_then_test(
    source: Array,
    trials: Trials,
    test_source: Array,
    test_trials: Trials,
    test_windows: Windows,
    step: int,
    analysis: Analysis,
    ready: _Ready,
) -> Array:
    """Do as ``_run_across``, but fit all windows first and test them tile by tile.

    A tile of test samples and its scores stay in the cache, however many trials there
    are, and the test samples are never held whole.
    """
    (split,) = analysis.splits
    evaluate, whitener = ready
    trials = replace(trials, source=source)
    cells = Cells.of([split.train], len(trials.rows))
    # One fitted evaluator for each group of training windows.
    groups = _cut(len(analysis.windows), step)
    models = []
    for group in groups:
        windows = analysis.windows[group]
        train = whiten(cells.read(trials, windows.samples), whitener)
        models.append(evaluate.fit(windowed(train, windows), split))  # type: ignore[attr-defined]

    # The number of test windows in a tile, and of those that are read at a time.
    n_features = len(trials.cols) * test_windows.width
    cost = step * evaluate.cost(0, len(split.test), n_features)
    tile = max(_TILE_VALUES // (cost + len(split.test) * n_features), 1)
    run = tile * -(-2 * _MIN_RUN // tile)
    test_trials = replace(test_trials, source=test_source)
    cells = Cells.of([split.test], len(test_trials.rows))
    scores = np.empty((len(analysis.windows), len(test_windows)))
    for times in _cut(len(test_windows), run):
        test = _read_for_all_models(test_trials, cells, test_windows[times], whitener)
        for part in _cut(test.shape[1], tile):
            # (1, n_samples * n_tile_windows, n_features), which serves all groups.
            tested = test[:, part].reshape(1, -1, n_features)
            for group, model in zip(groups, models, strict=True):
                nothing = np.empty((len(scores[group]), 0, n_features))
                scores[group, times][:, part] = model(nothing, tested, split)
    return scores
