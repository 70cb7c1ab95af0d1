"""Real recordings for the benchmarks, or simulated ones of their size."""

import os
from pathlib import Path

import mne
import numpy as np

import mne_rsa_decode as mrd

DEFAULT = Path(__file__).parents[3] / "shared" / "data"
DATA = Path(os.environ.get("MNE_RSA_DECODE_DATA", DEFAULT))


def _simulated(n_conditions, n_trials, n_channels, n_times):
    epochs = mrd.simulation.simulate_epochs(
        n_conditions, n_trials=n_trials, tmin=0, tmax=(n_times - 1) / 100, rng=0
    )
    return epochs.pick(np.arange(0, 64, 64 // n_channels))


def motor():
    """Get 180 trials x 64 channels x 241 times, four labels, and what they are."""
    if (path := DATA / "motor" / "motor8-epo.fif").exists():
        epochs = mne.read_epochs(path)
        y = epochs.metadata["movement"].to_numpy(str)
        return epochs, y, "Real EEG of four movements (Schalk et al., 2004)"
    epochs = _simulated(4, 46, 64, 241)[:180]
    return epochs, epochs.events[:, 2], "Simulated EEG"


def codes():
    """Get 500 trials x 8 channels x 504 times of 20 conditions, and what they are."""
    if (path := DATA / "codes" / "sub-01-epo.fif").exists():
        return mne.read_epochs(path), "Real EEG of flicker codes (Thielen et al., 2021)"
    return _simulated(20, 25, 8, 504), "Simulated EEG"
