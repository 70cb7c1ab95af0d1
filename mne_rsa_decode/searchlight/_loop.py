"""The searchlight loop, for sensors, sources and voxels alike.

Neighbouring patches form a chunk. A task carries the trials of just the features that
its chunk touches, and runs the shared cross-validation engine on each patch.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import DTypeLike

from .._engine.engine import Analysis
from .._engine.trials import Trials
from .._engine.whitening import Scaling
from .._kernels.compare import METRICS, Comparison
from .._utils.checks import Array, check_memory
from .._utils.log import warn
from .._utils.parallel import run_tasks
from ._distances import fast_metric, run_distances
from ._noise import for_columns, is_multivariate, share_noise

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DESC = "Searchlight"
_ONE_REGION = 512  # features, up to which the fast path treats all patches together
_TASK_COST = 1e9  # roughly nanoseconds
_TASK_VALUES = 2**24  # of data at a chunk's centres
_MAX_CHUNK = 2048
_MIN_TASKS = 16


class Patches(Protocol):
    """A sparse (n_centres, n_features) matrix, which need never exist whole."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of centres, and of the trials' features."""

    def __getitem__(self, centres: Array) -> "csr_array":
        """Get some of the rows."""


def run_searchlight(
    trials: Trials,
    analysis: Analysis,
    patches: Patches,
    order: Array,
    *,
    reduce: Callable[[Array], Array] = np.asarray,
    n_outputs: int = 1,
    dtype: DTypeLike = np.float64,
    n_jobs: int | None,
) -> Array:
    """Run an analysis in each patch; gives (n_centres, n_windows, n_outputs).

    ``order`` lists all centres so that neighbours are close together. ``reduce`` maps
    rows of the analysis's results to ``n_outputs`` values each. A patch with too few
    features for the measure gives NaN.
    """
    shape = (patches.shape[0], len(analysis.windows), n_outputs)
    check_memory(
        2.0 * np.dtype(dtype).itemsize * np.prod(shape, dtype=float),
        "A result of {:,} places × {:,} times × {:,} maps".format(*shape),
        "Use a larger step, tmin and tmax, picks, or fewer models.",
    )
    measure = getattr(analysis.evaluate, "measure", None)
    # The fewest features that a patch needs; a window multiplies them.
    fewest = -(-getattr(measure, "min_features", 1) // analysis.windows.width)
    # A sample of the patches tells their sizes well enough for planning.
    sizes = np.diff(patches[order[:: max(len(order) // _ONE_REGION, 1)]].indptr)
    if sizes.max() < fewest:
        raise ValueError(
            "Each searchlight holds a single value, but the metric correlates "
            "patterns. Use a larger radius (in metres), or another metric."
        )
    if is_multivariate(analysis.whitening):
        check_memory(
            8.0 * 24 * float(sizes.max()) ** 2,
            f"The noise covariances of a searchlight of {sizes.max():,} features",
            "Use a smaller radius, or whiten=NoiseNormalizer(covariance='diagonal').",
        )
    out = np.full(shape, np.nan, dtype)
    n_small = 0
    n_pairs = 0  # of patches that hold just two values

    def usable(centres: Array) -> tuple[Array, "csr_array"]:
        nonlocal n_small, n_pairs
        rows = patches[centres]
        enough = np.diff(rows.indptr) >= fewest
        n_pairs += (np.diff(rows.indptr) * analysis.windows.width == 2).sum()
        n_small += len(centres) - enough.sum()
        return (centres, rows) if enough.all() else (centres[enough], rows[enough])

    n_features = len(trials.cols)
    few = max(n_features, len(order)) <= _ONE_REGION
    if few and fast_metric(analysis, sizes, n_features):  # its tasks are blocks of time
        centres, rows = usable(order)
        out[centres] = _run_region(trials, analysis, rows, reduce, n_jobs, _DESC)
    else:
        size = _chunk_size(trials, analysis, sizes, len(order))
        chunks = []  # the centres of each task, noted as it is handed out

        def tasks() -> Iterator[tuple[object, ...]]:
            for start in range(0, len(order), size):
                centres, rows = usable(order[start : start + size])
                if len(centres):
                    chunks.append(centres)
                    yield *_cut_region(trials, analysis, rows), reduce

        results = run_tasks(
            _run_chunk,
            tasks(),
            n_tasks=-(-len(order) // size),
            n_jobs=n_jobs,
            desc=_DESC,
            threads=analysis.evaluate.threads,
        )
        for number, result in enumerate(results):
            out[chunks[number]] = result
    faults = [f"{n_small} give NaN"] * bool(n_small)
    ranked = isinstance(reduce, Comparison) and METRICS[reduce.metric].ranked
    if n_pairs and ranked and getattr(measure, "min_features", 1) > 1:
        faults.append(
            f"in {n_pairs}, two values always correlate at 1 or -1, so that the ranks "
            "of the distances reflect rounding error"
        )
    if faults:
        warn(
            f"Some of the {len(order)} searchlights hold too few values for the "
            f"metric: {'; '.join(faults)}. A larger radius avoids that."
        )
    return out


def _chunk_size(
    trials: Trials, analysis: Analysis, sizes: Array, n_centres: int
) -> int:
    """Count the patches of a task, from a rough guess of the time that one takes."""
    windows = analysis.windows
    evaluate = analysis.evaluate
    size = float(sizes.mean())
    n_train = len(analysis.splits[0].train)
    n_test = len(analysis.splits[0].test)
    # Nanoseconds for one patch and split. The constants are what Python itself takes.
    n_features = int(size * windows.width)
    cost = len(windows) * 2.0 * evaluate.cost(n_train, n_test, n_features)
    if not fast_metric(analysis, sizes.max(keepdims=True), 4 * int(sizes.max())):
        cost = 2e5 + 4 * cost
    if not evaluate.threads:
        cost += 2e6 * len(windows) * evaluate.n_outputs
    if not isinstance(analysis.whitening, Scaling):
        n_fits = len(windows.samples) if analysis.whitening.per_time else 1
        # Inverting a covariance grows with the cube of the patch.
        cost += n_fits * (2e5 + is_multivariate(analysis.whitening) * size**3 / 4)
    # Tasks should be short, light to send, and enough to keep all workers busy.
    count = min(
        _TASK_COST / (cost * len(analysis.splits)),
        _TASK_VALUES / (len(trials.rows) * len(trials.times)),
        n_centres / _MIN_TASKS,
        _MAX_CHUNK,
    )
    return 2 ** int(np.log2(max(count, 1)))  # keeps blocks of neighbours whole


def _cut_region(
    trials: Trials, analysis: Analysis, rows: "csr_array"
) -> tuple[Array, Trials, Analysis, "csr_array"]:
    """Copy out the data that some patches need, and renumber what refers to them."""
    from scipy.sparse import csr_array

    # Number the features that any of the patches holds from 0.
    position = np.zeros(len(trials.cols), np.int32)
    position[rows.indices] = 1
    features = np.flatnonzero(position)
    position[features] = np.arange(len(features))
    rows = csr_array(
        (rows.data, position[rows.indices], rows.indptr), (rows.shape[0], len(features))
    )
    # Keep the chosen times, and the baseline only if the whitening needs it.
    spans = [trials.span]
    if getattr(analysis.whitening, "method", None) == "baseline" and trials.baseline:
        spans.append(trials.baseline)
    start = min(span.start for span in spans)
    times = slice(start, max(span.stop for span in spans))
    moved = [slice(span.start - start, span.stop - start) for span in spans]
    if analysis.whitening != Scaling(keep_units=False):  # which alone uses the moments
        trials = replace(trials, mean=trials.mean[:0], variance=trials.variance[:0])
    trials = trials.pick_features(features)
    light = replace(
        trials,
        source=np.empty((0, 0, 0)),
        rows=np.arange(len(trials.rows)),
        cols=np.arange(len(features)),
        all_times=trials.all_times[times],
        inst=None,
        span=moved[0],
        baseline=moved[1] if len(moved) > 1 else None,
    )
    analysis = replace(
        analysis,
        whitening=for_columns(analysis.whitening, trials.cols),
        windows=replace(analysis.windows, starts=analysis.windows.starts - start),
    )
    source = trials.source[trials.rows[:, None], trials.cols, times]
    return np.ascontiguousarray(source), light, analysis, rows


def _run_chunk(
    source: Array,
    trials: Trials,
    analysis: Analysis,
    rows: "csr_array",
    reduce: Callable[[Array], Array],
) -> Array:
    # The array travels on its own, so that joblib can share it between processes.
    return _run_region(replace(trials, source=source), analysis, rows, reduce, 1, None)


def _run_region(
    trials: Trials,
    analysis: Analysis,
    rows: "csr_array",
    reduce: Callable[[Array], Array],
    n_jobs: int | None,
    desc: str | None,
) -> Array:
    """Run patches that between them cover about all features of ``trials``."""
    sizes = np.diff(rows.indptr)
    # Overlapping patches take their noise from one estimate, where that is cheaper.
    whitening = share_noise(analysis.whitening, trials, sizes, len(analysis.splits))
    analysis = replace(analysis, whitening=whitening)
    if metric := fast_metric(analysis, sizes, len(trials.cols)):
        return run_distances(
            trials, analysis, rows, reduce, metric, n_jobs=n_jobs, desc=desc
        )
    return np.stack(
        [
            reduce(analysis.run(trials.pick_features(patch), n_jobs=n_jobs, desc=None))
            for patch in np.split(rows.indices, rows.indptr[1:-1])
        ]
    )
