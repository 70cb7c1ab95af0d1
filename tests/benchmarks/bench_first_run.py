"""A first small script with an empty Numba cache, beside its second run."""

import os
import subprocess
import sys
import tempfile

from _harness import record, timed

SCRIPT = """
import mne
import numpy as np
import mne_rsa_decode as mrd

mne.set_log_level("error")
model = np.random.default_rng(0).random(28)
scores, matrices, fits = [], [], []
for subject in range(12):
    epochs = mrd.simulation.simulate_epochs(8, n_trials=20, tmax=0.49, rng=subject)
    scores.append(mrd.decode(epochs))
    matrices.append(mrd.generalize(epochs))
    fits.append(mrd.compare_rdms(mrd.compute_rdms(epochs), model))
assert epochs.get_data().shape == (160, 64, 60)
for results in (scores, matrices, fits):
    mrd.group_test(results, rng=0)
"""


def run(cache):
    env = os.environ | dict(NUMBA_CACHE_DIR=cache)
    subprocess.run([sys.executable, "-c", SCRIPT], env=env, check=True)


pairs = []
for _ in range(2):
    with tempfile.TemporaryDirectory() as cache:
        pairs.append([timed(lambda: run(cache))[0] for _ in range(2)])
first, second = map(min, zip(*pairs, strict=True))
record(
    "A script that runs decode, generalize, compute_rdms, compare_rdms and group_test",
    seconds=second,
    first_call=first,
    note="12 subjects of 160 trials x 64 channels x 60 times, in a new process, "
    f"imports and simulation included. The first run takes {first / second:.2f} times "
    "as long as the second.",
)
