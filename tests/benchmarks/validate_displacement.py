"""How often check_displacement says "displaced", with and without a displacement.

This gives the rates in the manual's page on drift removal, in about five minutes.
Name the studies to run as arguments; the default is all.
"""

import sys

import mne
import numpy as np
import pandas as pd
from _tables import DATA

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


def paper(seed, noise):
    """The paper's simulation, at 8 Hz."""
    raw, events = simulate_working_memory(sfreq=8.0, noise=noise, rng=seed)
    options = dict(tmin=-1.5, tmax=6.0, highpass=(0.05, 0.1), step=0.25, cv=2)
    return mrd.check_displacement(raw, events, rng=seed, **options)


STUDIES = {
    "response": (lambda seed: close_trials(seed, 1.0), 200),
    "huge-response": (lambda seed: close_trials(seed, 30.0), 200),
    "real-noise": (real_noise, 200),
    "paper": (lambda seed: paper(seed, 0.0), 23),
    "paper-with-noise": (lambda seed: paper(seed, 0.2), 23),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        study, n = STUDIES[name]
        counts = pd.DataFrame([study(seed).displaced for seed in range(n)]).sum()
        print(f"{name}, displaced of {n}: {counts.to_dict()}", flush=True)
