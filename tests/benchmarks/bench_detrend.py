"""Trial-masked detrending beside meegkit, and its memory on lazy recordings."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from _harness import measure, measure_once, record, timed
from meegkit.detrend import detrend
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_working_memory

SFREQ, TMAX, PAD = 128, 6, 25


def simulate(n_trials):
    return simulate_working_memory(
        n_trials=n_trials // 2, interval=(7.5, 10.0), noise=0.3, rng=0
    )


@threadpool_limits.wrap(1)  # its matrices are too small to gain from threads
def by_meegkit(raw, onset, together):
    """Detrend one trial, with all channels in one call or each in its own."""
    pad, n = PAD * SFREQ, TMAX * SFREQ + 1
    data = raw.get_data(start=onset - pad, stop=onset + n + pad).T
    parts = []
    for x in [data] if together else np.hsplit(data, data.shape[1]):
        weights = np.ones_like(x)
        weights[pad : pad + n] = 0
        x, weights, _ = detrend(x.copy(), 1, weights)
        parts.append(detrend(x, 30, weights)[0][pad : pad + n])
    return np.hstack(parts).T


raw, events = simulate(200)
ours, epochs = measure(lambda: mrd.detrend_epochs(raw, events, None, 0, TMAX), 2)
sample = (50, 150)
times = []
errors = []
for trial in sample:
    seconds, theirs = timed(lambda t=trial: by_meegkit(raw, events[t, 0], False))
    together = timed(lambda t=trial: by_meegkit(raw, events[t, 0], True))[0]
    times.append(min(seconds, together))
    difference = epochs.get_data(item=trial)[0] - theirs
    errors.append(np.linalg.norm(difference) / np.linalg.norm(theirs))
assert max(errors) < 0.1, errors
record(
    "detrend_epochs, 200 trials x 64 channels, 128 Hz, 56 s padded, order 30",
    **ours,
    peer="meegkit detrend (order 1, then 30)",
    peer_seconds=np.mean(times) * len(events),
    note=f"meegkit ran {len(sample)} trials on one core, channels together or apart, "
    f"whichever was faster. Results differ by at most {max(errors):.1e} of the RMS.",
)

with tempfile.TemporaryDirectory() as folder:
    for n_trials in (100, 400):
        raw, events = simulate(n_trials)
        raw.save(path := Path(folder) / f"{n_trials}_raw.fif")
        lazy = mne.io.read_raw(path)

        def run(lazy=lazy, events=events):
            return mrd.detrend_epochs(lazy, events, None, 0, TMAX, decim=4)

        row = measure_once(run)
        row["memory"] -= 8 * len(events) * 64 * (TMAX * SFREQ // 4 + 1)  # the output
        record(
            f"detrend_epochs from a file of {lazy.duration / 60:.0f} minutes",
            **row,
            note="Memory is that beyond the output; the loaded recording would take "
            f"{8e-6 * 64 * lazy.n_times:.0f} MB.",
        )
