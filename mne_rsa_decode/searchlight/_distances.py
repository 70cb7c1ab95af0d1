"""The fast path for distances made of inner products of condition means.

It gives what the shared engine gives patch by patch, but averages the trials once for
all patches and multiplies what neighbouring patches and windows share only once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._engine.cells import Cells
from .._engine.engine import Analysis, _cut_out
from .._engine.samples import Samples
from .._engine.trials import Trials
from .._engine.whitening import GivenCovariance, NoiseModel, Scaling
from .._engine.windows import Windows
from .._kernels.classifiers import class_means
from .._kernels.measures import MEASURES
from .._utils.checks import Array
from .._utils.parallel import in_task, run_tasks
from ..rsa._dissimilarities import Dissimilarities
from ._noise import SharedNoise, fit_precisions, is_multivariate

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_METRICS = ("sqeuclidean", "correlation", "crossnobis")
_BLOCK_VALUES = 2**24  # of means held by a task, where a few windows allow it
_MAX_VALUES = 2**26  # of means for one window, and of whiteners
_TASK_VALUES = 2**26  # of RDMs that a task computes, where one window allows it
_BATCH_VALUES = 2**20  # of RDMs at a time, so that they stay in the cache
_MIN_TASKS = 8


@dataclass(frozen=True)
class _Job:
    """What all blocks of time share."""

    metric: str
    centre: bool  # whether the mean across conditions is removed
    sides: list[Samples]  # the splits' training samples, then any test samples
    cells: Cells
    scales: Array | None  # (n_splits, n_features), if they serve all patches
    reduce: Callable[[Array], Array]

    @property
    def crossed(self) -> bool:
        return self.metric == "crossnobis"


def fast_metric(analysis: Analysis, sizes: Array, n_features: int) -> str | None:
    """Name the metric, if the fast path can serve patches of these ``sizes``."""
    from .._kernels.jit import COMPILING

    evaluate = analysis.evaluate
    whitening = analysis.whitening
    if (
        not COMPILING
        or not isinstance(evaluate, Dissimilarities)
        or evaluate.weights is not None
        or whitening.per_time
    ):
        return None
    # It holds the means of one window, and the whiteners of all patches.
    n_samples = sum(len(s.train) + len(s.test) for s in analysis.splits)
    n_values = n_samples * n_features * analysis.windows.width
    if is_multivariate(whitening) or isinstance(whitening, GivenCovariance):
        n_values += len(analysis.splits) * int((sizes.astype(float) ** 2).sum())
    names = [name for name in _METRICS if MEASURES[name] == evaluate.measure]
    return names[0] if names and n_values <= _MAX_VALUES else None


def run_distances(
    trials: Trials,
    analysis: Analysis,
    patches: "csr_array",
    reduce: Callable[[Array], Array],
    metric: str,
    *,
    n_jobs: int | None,
    desc: str | None,
) -> Array:
    """Reduce the RDMs of all patches; gives (n_patches, n_windows, n_outputs)."""
    from .._kernels.patches import GROUP

    splits = analysis.splits
    windows = analysis.windows
    evaluate = analysis.evaluate
    assert isinstance(evaluate, Dissimilarities)
    sides = [split.train for split in splits]
    if metric == "crossnobis":
        sides += [split.test for split in splits]
    scales, each = _fit(trials, analysis, patches, metric == "crossnobis", n_jobs)
    # A common pattern does not change differences, but would cost them precision.
    centre = metric != "correlation" or evaluate.remove_mean
    job = _Job(metric, centre, sides, Cells.of(sides, len(trials.rows)), scales, reduce)

    # Cut time into blocks. A window takes this many means, and gives this many values.
    per_window = (
        (len(job.cells) + sum(map(len, sides))) * len(trials.cols) * windows.hop
    )
    n_values = patches.shape[0] * evaluate.n_outputs
    # Overlapping windows share work only within a block.
    overlap = -(-windows.width // windows.hop)
    size = max(-(-len(windows) // _MIN_TASKS), 2 * overlap)
    # Correlations share it only within a group, so if reading the trials again costs
    # little, the blocks may be that short.
    n_read = len(trials.rows) * len(trials.cols) * windows.width
    if metric == "correlation" and overlap > 1 and n_read < n_values:
        size = GROUP * max(len(windows) // (GROUP * _MIN_TASKS), 1)
    if in_task():  # already one task of many
        size = len(windows)
    # Bound a task's memory, and then its time.
    size = min(size, max(_BLOCK_VALUES // per_window, overlap))
    size = max(min(size, _TASK_VALUES // n_values), 1)
    tasks = []
    for start in range(0, len(windows), size):
        block = windows[start : start + size]
        source, light = _cut_out(trials, block)
        tasks.append((source, each, light, block.from_zero(), patches, job))
    blocks = run_tasks(_run_block, tasks, n_jobs=n_jobs, desc=desc)
    return np.concatenate(list(blocks), axis=1)


def _fit(
    trials: Trials,
    analysis: Analysis,
    patches: "csr_array",
    crossed: bool,
    n_jobs: int | None,
) -> tuple[Array | None, list[Array] | None]:
    """Get factors for all features, or else each patch's transform, or neither."""
    whitening = analysis.whitening
    sets = [split.noise for split in analysis.splits]
    if isinstance(whitening, Scaling) and whitening.keep_units:
        return None, None
    if isinstance(whitening, NoiseModel) and not is_multivariate(whitening):
        return whitening.fit(trials, sets, n_jobs), None

    def fit(patch: Array) -> Array:
        inside = trials.pick_features(patch)
        if crossed:  # a' W W' b needs only one side transformed, by the precision
            return fit_precisions(whitening, inside, sets, n_jobs)
        return whitening.fit(inside, sets, n_jobs)

    if isinstance(whitening, SharedNoise):  # now, while all cores can help
        whitening.of_region(sets, n_jobs)
    tasks = [(patch,) for patch in np.split(patches.indices, patches.indptr[1:-1])]
    return None, list(run_tasks(fit, tasks, n_jobs=n_jobs, local=True))


def _read_means(trials: Trials, windows: Windows, job: _Job) -> Array:
    """Get the condition means, shape (n_sides, n_times, n_features, n_conditions)."""
    cells = job.cells.read(trials, windows.samples)
    out = np.empty((len(job.sides), *cells.shape[1:], len(trials.conditions)))
    for number, (side, means) in enumerate(zip(job.sides, out, strict=True)):
        # (n_conditions, n_times * n_features); the kernel wants the conditions last.
        samples = job.cells.average(number, cells).reshape(1, len(side), -1)
        samples = class_means(samples, side.y)[0]
        means.reshape(samples.T.shape)[:] = samples.T
        if job.centre:
            means -= samples.mean(axis=0).reshape(*means.shape[:2], 1)
        if job.scales is not None:
            means *= job.scales[number % len(job.scales), :, None]
    return out


def _run_block(
    source: Array,
    each: Sequence[Array] | None,
    trials: Trials,
    windows: Windows,
    patches: "csr_array",
    job: _Job,
) -> Array:
    from .._kernels.patches import GROUP

    means = _read_means(replace(trials, source=source), windows, job)
    # Training and test means, each (n_splits, n_times, n_features, n_conditions).
    a, b = np.split(means, 2) if job.crossed else (means, means)
    indptr = patches.indptr.astype(np.intp)
    features = patches.indices.astype(np.intp)
    n = len(trials.conditions)
    n_pairs = n * (n - 1) // 2
    # Many models are worth reading only for as many RDMs.
    n_rdms = max(
        _BATCH_VALUES // n_pairs, min(2 * getattr(job.reduce, "n_models", 1), 256)
    )
    size = max(n_rdms // len(windows), 1)
    if len(windows) % GROUP:  # so that a batch is whole groups
        size = size // GROUP * GROUP or size
    results = []
    buffer = np.empty((min(size, len(indptr) - 1), len(windows), n_pairs))
    for start in range(0, patches.shape[0], size):
        bounds = indptr[start : start + size + 1]
        rdms = buffer[: len(bounds) - 1]
        if each is None:
            _put_rdms(a, b, bounds, features, windows, job, rdms)
        # Patches with whiteners of their own share no products.
        for number, transform in enumerate(each[start : start + size] if each else ()):
            patch = features[bounds[number] : bounds[number + 1]]
            x = y = _apply(transform, a.take(patch, axis=2))
            if job.crossed:
                y = b.take(patch, axis=2)
            whole = (np.array([0, x.shape[2]]), np.arange(x.shape[2]))
            _put_rdms(x, y, *whole, windows, job, rdms[number : number + 1])
        values = job.reduce(rdms.reshape(-1, n_pairs))
        results.append(values.reshape(*rdms.shape[:2], -1).copy())
    return np.concatenate(results)


def _apply(transform: Array, x: Array) -> Array:
    """Transform the features of (n_splits, n_times, n_features, n_conditions)."""
    if transform.ndim == 2:
        return x * transform[:, None, :, None]
    return np.ascontiguousarray(transform.mT[:, None] @ x)


def _put_rdms(
    a: Array,
    b: Array,
    indptr: Array,
    features: Array,
    windows: Windows,
    job: _Job,
    out: Array,
) -> None:
    """Write the mean over splits to ``out``, shape (n_patches, n_windows, n_pairs)."""
    from .._kernels.patches import put_distances

    starts = np.arange(len(windows)) * windows.hop
    width = windows.width
    share = 1 / len(a)
    patches = (indptr, features)
    if job.metric == "correlation":  # not linear in the products, so split by split
        for number, x in enumerate(np.split(a, len(a))):
            rdms = np.empty_like(out) if number else out
            put_distances(x, x, False, True, *patches, starts, width, share, rdms)
            if number:
                out += rdms
    elif width == 1:
        put_distances(a, b, job.crossed, False, *patches, starts, 1, share, out)
    else:  # a window's distance is the sum of those at its times
        times = np.arange(a.shape[1])
        single = np.empty((len(out), len(times), out.shape[2]))
        put_distances(a, b, job.crossed, False, *patches, times, 1, share, single)
        # (n_windows, n_times), marking the times of each window.
        lag = times - starts[:, None]
        np.matmul(((lag >= 0) & (lag < width)).astype(float), single, out=out)
