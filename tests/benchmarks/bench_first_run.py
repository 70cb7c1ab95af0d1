"""A first small script with an empty Numba cache, beside its second run."""

import os
import subprocess
import sys
import tempfile

from _harness import record, timed

import mne_rsa_decode as mrd

SCRIPT = """
import sys
from pathlib import Path
import mne
import numpy as np
import mne_rsa_decode as mrd

mne.set_log_level("error")
model = np.random.default_rng(0).random(28)
scores, matrices, fits = [], [], []
for path in sorted(Path(sys.argv[1]).glob("*-epo.fif")):
    epochs = mne.read_epochs(path)
    scores.append(mrd.decode(epochs))
    matrices.append(mrd.generalize(epochs))
    fits.append(mrd.compare_rdms(mrd.compute_rdms(epochs), model))
assert epochs.get_data().shape == (160, 64, 60)
for results in (scores, matrices, fits):
    mrd.group_test(results, rng=0)
"""


def first_and_second(folder):
    command = [sys.executable, "-c", SCRIPT, folder]
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | dict(NUMBA_CACHE_DIR=cache)
        return [
            timed(lambda: subprocess.run(command, env=env, check=True))[0] for _ in "12"
        ]


with tempfile.TemporaryDirectory() as folder:
    for subject in range(12):
        epochs = mrd.simulation.simulate_epochs(8, n_trials=20, tmax=0.49, rng=subject)
        epochs.save(f"{folder}/{subject}-epo.fif")
    first, second = first_and_second(folder)
record(
    "A script that runs decode, generalize, compute_rdms, compare_rdms and group_test",
    seconds=second,
    first_call=first,
    note="12 subjects of 160 trials x 64 channels x 60 times, in a new process, "
    f"imports and reading included. The first run takes {first / second:.2f} times "
    "as long as the second.",
)
