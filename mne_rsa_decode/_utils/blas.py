"""Holding BLAS to one thread, and handing the user's limits back.

Some BLAS libraries have one limit for the process, which is restored when the last
analysis in any thread ends. Others, such as those built on OpenMP, have a limit for
each thread, which every thread sets and restores for itself.
"""

import functools
import os
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .machine import read_count

if TYPE_CHECKING:
    from threadpoolctl import LibController, ThreadpoolController


class _Blas:
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._n_holders = 0
        self._is_shared: dict[LibController, bool] = {}
        self._shared_limits: dict[LibController, int] = {}  # the user's, while held
        self._thread = threading.local()

    @functools.cached_property
    def _controller(self) -> "ThreadpoolController":
        import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    @functools.cached_property
    def _no_libraries(self) -> "ThreadpoolController":
        return self._controller.select(user_api=[])

    def count_threads(self) -> int | None:
        """Count the threads that the user allows BLAS; None if that is not known."""
        with self._lock:
            held = self._shared_limits | getattr(self._thread, "limits", {})
            counts = [
                held.get(library, library.num_threads)
                for library in self._controller.lib_controllers
            ]
        if not any(counts):  # such as Apple's Accelerate
            counts = [read_count(f"{x}_THREADS") for x in ("OMP_NUM", "VECLIB_MAXIMUM")]
        return min(filter(None, counts), default=None)

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        """Hold BLAS to one thread, for this thread at least."""
        with self._lock:
            own_limits = self._hold()
            self._n_holders += 1
        if own_limits:
            self._thread.limits = own_limits
        try:
            yield
        finally:
            if own_limits:
                self._thread.limits = {}
            with self._lock:
                self._n_holders -= 1
                if not self._n_holders:
                    own_limits |= self._shared_limits
                    self._shared_limits = {}
                for library, limit in own_limits.items():
                    self._set(library, limit)

    def _hold(self) -> "dict[LibController, int]":
        """Set every limit to one, and give those that were this thread's own."""
        own_limits = {}
        for library in self._controller.lib_controllers:
            limit = library.num_threads or 1
            if limit == 1:
                continue
            if self._set_to_one(library):
                self._shared_limits[library] = limit
            else:
                own_limits[library] = limit
        return own_limits

    def limit_worker(self) -> None:
        """Set the limits that belong to a worker thread alone, and end with it."""
        for library in self._controller.lib_controllers:
            if not self._is_shared.get(library) and (library.num_threads or 1) > 1:
                self._set(library, 1)

    def _set_to_one(self, library: "LibController") -> bool:
        """Set a limit to one, and tell whether all threads share it."""
        if library in self._is_shared:
            self._set(library, 1)
            return self._is_shared[library]
        # A limit is shared if another thread sees it change.
        with ThreadPoolExecutor(1) as other:
            before = other.submit(library.get_num_threads).result()
            self._set(library, 1)
            after = other.submit(library.get_num_threads).result()
        if library.num_threads == 1:  # else a user's thread has the say over it
            self._is_shared[library] = after != before
        return after != before

    def _set(self, library: "LibController", limit: int) -> None:
        # Once a thread has set OpenBLAS's limit, threadpoolctl ignores all others until
        # that thread leaves a `with` block. This one restores nothing.
        with self._no_libraries.limit():
            library.set_num_threads(limit)

    def renew_lock(self) -> None:
        """Drop a lock that a thread may have held when the process was forked."""
        self._lock = threading.RLock()


blas = _Blas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=blas.renew_lock)
