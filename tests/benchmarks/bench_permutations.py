"""Permutation tests of one subject, beside a loop over the analysis."""

import numpy as np
from _harness import peak_memory, record, timed, use_compiled_loops
from _recordings import motor

import mne_rsa_decode as mrd

use_compiled_loops()  # as a long loop over the analysis soon would
epochs, y, source = motor()


def products(n_channels, n_times, lda=True):
    """Count one shuffle's operations, for 180 trials of 4 conditions in 5 folds."""
    # The scatter of the 20 means, and their weights.
    total = 20 * 3 * n_channels**2 * n_times
    if lda:  # the scores, and each cell's scatter with its product in four splits
        total += (2 * 180 * 4 + (180 + 4 * 20) * n_channels) * n_channels * n_times
    return total


def compare(title, func, data, y, n_permutations, n_looped, flops, **options):
    def test(n):
        return mrd.permutation_test(func, data, y, n_permutations=n, rng=0, **options)

    rng = np.random.default_rng(0)
    test(20)  # compiles
    seconds = timed(lambda: test(n_permutations), 2)[0]
    loop = timed(
        lambda: [func(data, rng.permutation(y), **options) for _ in range(n_looped)], 2
    )[0]
    record(
        f"permutation_test of {title}, {n_permutations} permutations",
        seconds=seconds,
        peer=f"a loop over {func.__name__}",
        peer_seconds=loop * n_permutations / n_looped,
        flops=dict(float32=flops * n_permutations),
        note=f"{source}, with {np.unique(y, return_counts=True)[1].tolist()} trials. "
        f"The loop is scaled up from {n_looped} calls.",
        memory=peak_memory(lambda: test(20)) if func is mrd.decode else None,
    )


if __name__ == "__main__":
    size = "64 channels x 241 times"
    compare(f"decode, {size}", mrd.decode, epochs, y, 500, 20, products(64, 241))
    flops = products(64, 241, lda=False)
    compare(f"crossnobis, {size}", mrd.compute_rdms, epochs, y, 300, 20, flops)
    short = epochs.copy().decimate(4, verbose="error")
    n_times = len(short.times)
    size = f"64 channels x {n_times} times"
    flops = products(64, n_times) + 2 * 180 * 4 * 64 * n_times**2
    compare(f"generalize, {size}", mrd.generalize, short, y, 200, 10, flops)
    flops = 64 * products(7, n_times)  # a searchlight holds about 7 sensors
    title = f"searchlight_decode, {size}"
    compare(title, mrd.searchlight_decode, short, y, 100, 3, flops, radius=0.04)
