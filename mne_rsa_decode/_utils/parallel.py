"""Parallel work through joblib, under one progress bar.

Every task runs with BLAS on one thread, and callers cut their tasks without looking
at ``n_jobs``. Rounding is then the same on any number of workers and any backend.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from .blas import blas
from .checks import check_count
from .log import close_on_error, logger
from .machine import count_cores

if TYPE_CHECKING:
    from joblib.parallel import ParallelBackendBase
    from tqdm import tqdm

_R = TypeVar("_R")
_Task: TypeAlias = tuple[object, ...]
_MAX_LOSSES = 3  # in a row, with no result between them
_TASKS_PER_ROUND = 4  # for each worker, on a backend that cannot stream its results
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class _ThreadState(threading.local):
    in_task = False
    bar: "tqdm | None" = None
    step = 1.0  # the share of the bar that the current piece of work stands for


_state = _ThreadState()
# For work between tasks: BLAS's own threads, once woken, spin on the workers' cores.
one_blas_thread = blas.one_thread


@contextmanager
def progress(n_steps: int, desc: str | None) -> Iterator[Callable[[], None]]:
    """Show a bar once work has taken a while; call the result after each step.

    Inside another ``progress`` this fills one step of the outer bar, so a call shows
    one bar however it is nested. With ``desc=None`` nothing is shown.
    """
    if desc is None or _state.in_task or not logger.isEnabledFor(logging.INFO):
        yield lambda: None
        return
    from tqdm import tqdm

    outer = _state.bar
    share = _state.step
    bar = outer
    if bar is None:
        bar = tqdm(total=1.0, desc=desc, delay=1.0, bar_format=_BAR)
    done = bar.n
    step = share / max(n_steps, 1)
    _state.bar = bar
    _state.step = step

    def advance() -> None:
        nonlocal done
        done += step
        bar.update(max(min(done, 1 - 1e-9) - bar.n, 0))

    try:
        yield advance
    finally:
        _state.bar = outer
        _state.step = share
        if outer is None:
            bar.close()


def run_tasks(
    function: Callable[..., _R],
    tasks: Iterable[_Task],
    *,
    n_jobs: int | None,
    desc: str | None = None,
    n_tasks: int | None = None,
    threads: bool = True,
    local: bool = False,
) -> Iterator[_R]:
    """Yield ``function(*task)`` for each task, in order.

    Pass each block of data as an array argument of its own task, so that a cluster
    gets it once; an array shared by all tasks is sent once too. ``n_tasks`` gives the
    bar its length when ``tasks`` is a generator. ``threads=False`` is for work that
    holds the GIL. ``local=True`` keeps work that costs less than sending its data on
    this process's threads. Inside a task, further tasks run in turn.
    """
    if _state.in_task:
        return (function(*task) for task in tasks)
    if isinstance(tasks, Sized):
        n_tasks = len(tasks)
    if n_jobs is not None and check_count("n_jobs", n_jobs, -(2**16)) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1 for one core, or -1 for all.")
    elsewhere = backend_chosen() and not local
    n_workers = 1
    if n_tasks != 1 or elsewhere:
        n_workers = _count_workers(n_jobs, threads, local)
    results: Generator[_R, None, None]
    if n_workers == 1:
        results = (_run(function, *task) for task in tasks)
    elif elsewhere or not (threads or local or _wants_threads()):
        results = _on_backend(function, tasks, n_workers)
    else:
        results = _on_threads(function, tasks, n_workers)
    return close_on_error(_watch(results, n_tasks or 1, desc))


def _watch(
    results: Generator[_R, None, None], n_tasks: int, desc: str | None
) -> Generator[_R, None, None]:
    """Hold BLAS and show the bar from the first result to the last."""
    with one_blas_thread(), progress(n_tasks, desc) as advance, closing(results):
        for result in results:
            advance()
            yield result


def _on_threads(
    function: Callable[..., _R], tasks: Iterable[_Task], n_threads: int
) -> Generator[_R, None, None]:
    """Stand in for joblib's threads, whose polling takes longer than many a task."""
    pool = ThreadPoolExecutor(n_threads, initializer=blas.limit_worker)
    pending = deque[Future[_R]]()
    try:
        for task in tasks:
            pending.append(pool.submit(_run, function, *task))
            if len(pending) > 2 * n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_backend(
    function: Callable[..., _R], tasks: Iterable[_Task], n_jobs: int
) -> Generator[_R, None, None]:
    """Run on joblib's backend, and send unfinished tasks again if their data are lost.

    Dask reruns the tasks of a worker that dies, but cancels those whose data only that
    worker held.
    """
    from joblib import Parallel, delayed, effective_n_jobs

    waiting = iter(tasks)
    unfinished = deque[_Task]()
    call = delayed(_run_elsewhere)
    if not _active_backend().supports_return_generator:  # such as "multiprocessing"
        size = _TASKS_PER_ROUND * effective_n_jobs(n_jobs)
        with Parallel(n_jobs) as parallel:
            while some := list(islice(waiting, size)):
                yield from parallel(call(function, *task) for task in some)
        return

    def calls(again: list[_Task]) -> Iterator[object]:
        yield from (call(function, *task) for task in again)
        for task in waiting:
            unfinished.append(task)
            yield call(function, *task)

    n_losses = 0
    while True:
        try:
            parallel = Parallel(n_jobs, return_as="generator")
            for result in parallel(calls(list(unfinished))):
                unfinished.popleft()
                n_losses = 0
                yield result
            return
        except CancelledError:
            n_losses += 1
            if n_losses > _MAX_LOSSES:
                raise
            logger.info("A worker was lost; sending its data again")


def in_task() -> bool:
    """Tell whether this thread is running a task, so that more would run in turn."""
    return _state.in_task


def backend_chosen() -> bool:
    """Tell whether ``joblib.parallel_config`` names workers other than our threads."""
    return _is_named() and not _wants_threads()


def _active_backend() -> "ParallelBackendBase":
    from joblib.parallel import get_active_backend

    return get_active_backend()[0]


def _is_named() -> bool:
    """Tell whether ``joblib.parallel_config`` names a backend."""
    from joblib.parallel import get_active_backend

    # Only a named backend stays the same whatever is preferred.
    for_threads, _ = get_active_backend(prefer="threads", require=None)
    for_processes, _ = get_active_backend(prefer="processes", require=None)
    return for_threads is for_processes


def _wants_threads() -> bool:
    """Tell whether joblib would stay in this process, by name, wish or requirement."""
    from joblib.parallel import SequentialBackend, ThreadingBackend

    return type(_active_backend()) in (SequentialBackend, ThreadingBackend)


def wants_workers(n_jobs: int | None) -> bool:
    """Tell whether ``n_jobs`` or ``joblib.parallel_config`` asks for some number."""
    return n_jobs is not None or _count_workers(None, False, False) != 1


def _count_workers(n_jobs: int | None, threads: bool, local: bool) -> int:
    """Resolve ``n_jobs``. It stays negative only where a backend has to count."""
    from joblib.parallel import SequentialBackend, get_active_backend

    # Given a wish or a requirement, joblib would forget the configured n_jobs.
    backend, configured = get_active_backend(prefer=None, require=None)
    if isinstance(backend, SequentialBackend):
        return 1
    if n_jobs is None:
        n_jobs = configured
    if n_jobs is None and _is_named():
        n_jobs = backend.default_n_jobs
    if n_jobs is None:
        return _count_threads() if threads else 1
    if backend_chosen():
        if not local:
            return n_jobs
        # A cluster's size says nothing of this machine's.
        return _count_threads() if n_jobs < 0 else min(n_jobs, _count_threads())
    return n_jobs if n_jobs > 0 else max(count_cores() + 1 + n_jobs, 1)


def _count_threads() -> int:
    """Count the threads that NumPy would use, within the limits of the job."""
    allowed = blas.count_threads()
    if allowed == 1:
        return 1
    n_cores = count_cores()
    return min(allowed or n_cores, n_cores)


def _run(function: Callable[..., _R], *args: object) -> _R:
    before = _state.in_task
    _state.in_task = True
    try:
        return function(*args)
    finally:
        _state.in_task = before


def _run_elsewhere(function: Callable[..., _R], *args: object) -> _R:
    with one_blas_thread():
        return _run(function, *args)
