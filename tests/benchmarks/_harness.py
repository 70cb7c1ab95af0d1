"""Timing and memory measurement shared by the benchmarks.

Each ``bench_*.py`` is a script that prints one row per measurement. Run it on an idle
machine; ``run_all.py`` runs them all and rewrites the tables of the manual.
"""

import functools
import json
import os
import time
import tracemalloc

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from mne_rsa_decode._kernels.jit import Twins

mne.set_log_level("error")


def use_compiled_loops():
    """Skip the NumPy forms that serve small jobs until a loop has been compiled."""
    Twins.__call__ = lambda self, *args, **kwargs: self.compiled(*args, **kwargs)


def timed(function, repeat=1):
    """Return the shortest of ``repeat`` wall times in seconds, and the last result."""
    best = np.inf
    for _ in range(repeat):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def peak_memory(function):
    """Return the most bytes held at once during a call, its result included."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@functools.cache
def matmul_rate(dtype="float64", n_threads=None):
    """Measure this machine's matrix-multiply rate, in operations per second."""
    a, b = np.random.default_rng(0).random((2, 1500, 1500)).astype(dtype)
    with threadpool_limits(n_threads):
        return 2 * 1500**3 / timed(lambda: a @ b, 5)[0]


def product_time(*, float64=0, float32=0, n_threads=None):
    """Give the seconds that matrix products of so many operations would take alone.

    A product of (n, k) and (k, m) is ``2 * n * k * m`` operations, and half as many if
    the result is symmetric. The rate is that of large matrices on ``n_threads`` (by
    default on all cores), so the time is a lower bound for the job.
    """
    counts = dict(float64=float64, float32=float32)
    return sum(n / matmul_rate(dtype, n_threads) for dtype, n in counts.items() if n)


def measure_once(function):
    """Take the memory of one call, and the time of the next: tracing slows a call."""
    memory = peak_memory(function)
    return dict(seconds=timed(function)[0], memory=memory)


def measure(function, repeat=3):
    """Time a first call (which may compile), then the best of ``repeat`` later ones.

    The first call's result is returned too. One more call gives the memory.
    """
    first, result = timed(function)
    row = measure_once(function)
    if repeat > 1:
        row["seconds"] = min(row["seconds"], timed(function, repeat - 1)[0])
    return dict(row, first_call=first), result


def record(name, *, seconds, peer=None, peer_seconds=None, flops=None, **more):
    """Print a measurement, and append it to the file named by ``BENCHMARK_OUT``.

    ``flops`` holds the arguments of `product_time` for the job's matrix products.
    ``more`` may hold ``first_call`` (s), ``memory`` (bytes) and ``note``.
    """
    row = dict(name=name, seconds=seconds, peer=peer, peer_seconds=peer_seconds, **more)
    if peer_seconds:
        row["ratio"] = peer_seconds / seconds
    if flops:
        row["products"] = product_time(**flops)
    line = json.dumps({k: v for k, v in row.items() if v is not None}, default=float)
    print(line, flush=True)
    if path := os.environ.get("BENCHMARK_OUT"):
        with open(path, "a") as file:
            file.write(line + "\n")
