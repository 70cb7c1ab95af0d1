"""How often check_displacement says "displaced", with and without a displacement.

This rewrites a table of the manual's page on drift removal, in about two minutes.
"""

from functools import partial

import mne
import numpy as np
import pandas as pd
from _tables import DATA, write_table

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_working_memory

mne.set_log_level("error")


def close_trials(seed, signal):
    """Trials 6 to 8 s apart, which share drifts and leak into each other's trends."""
    raw, events = simulate_working_memory(
        n_trials=60, sfreq=8.0, interval=(6.6, 8.0), signal=signal, rng=seed
    )
    return mrd.check_displacement(
        raw.pick(raw.ch_names[::4]),
        events,
        tmin=-1.5,
        tmax=5.0,
        highpass=(),
        step=0.25,
        cv=2,
        rng=seed,
    )


def real_noise(seed):
    """Real EEG, with 60 trials of three conditions that are assigned at random."""
    raw = mne.io.read_raw(DATA / "motor" / f"run-0{3 + 2 * (seed % 2)}_raw.fif")
    rng = np.random.default_rng(seed)
    onsets = 200 + 320 * np.arange(60) + rng.integers(100)
    events = np.c_[onsets, 0 * onsets, rng.permutation(np.repeat([1, 2, 3], 20))]
    return mrd.check_displacement(
        raw.pick(raw.ch_names[::8]).load_data(),
        events,
        tmin=-0.5,
        tmax=1.0,
        highpass=0.1,
        orders=(),
        step=0.05,
        cv=2,
        rng=seed,
    )


def paper(seed):
    """The paper's simulation, at 8 Hz."""
    raw, events = simulate_working_memory(sfreq=8.0, rng=seed)
    options = dict(tmin=-1.5, tmax=6.0, highpass=(0.05, 0.1), step=0.25, cv=2)
    return mrd.check_displacement(raw, events, rng=seed, **options)


STUDIES = {
    "Simulated, trials only 6.6 to 8 s apart": (partial(close_trials, signal=1.0), 80),
    "The same, with a response 30 times larger": (
        partial(close_trials, signal=30.0),
        80,
    ),
    "Real EEG with three random labels": (real_noise, 80),
    "The paper's simulation, at 8 Hz": (paper, 23),
}

if __name__ == "__main__":
    rows = [["Data", "Recordings", 'Called "displaced"']]
    for name, (study, n) in STUDIES.items():
        counts = pd.DataFrame([study(seed).displaced for seed in range(n)]).sum()
        text = "; ".join(f"{recipe}: {count}" for recipe, count in counts.items())
        rows.append([name, str(n), text])
    note = (
        "``tests/benchmarks/validate_displacement.py`` counts these, at ``alpha=0.05``."
    )
    write_table("displacement", rows, [40, 12, 48], note)
