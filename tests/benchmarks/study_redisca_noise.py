"""False alarms and held-out scores of ReDisCA on noise, and power on a weak source.

This rewrites a table of the manual's validation page, in about two minutes of one core.
"""

import mne
import numpy as np
import pandas as pd
from _tables import write_table
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd

mne.set_log_level("error")
FORWARD = mrd.simulation.make_forward("eeg", head="fsaverage")
FORWARD = mne.convert_forward_solution(FORWARD, surf_ori=True, force_fixed=True)
OPTIONS = dict(n_trials=20, forward=FORWARD, tmax=0.1, realistic=True)
STUDIES = [
    ("Noise", 200, dict(snr=0)),
    ("Noise, one condition of 5 trials", 200, dict(snr=0, rare=True)),
    ("Weak source", 40, dict(snr=0.15)),
    ("Weak source, ``cross_validate``", 40, dict(snr=0.15, cross_validate=True)),
]


def run(seed, snr, rare=False, cross_validate=False):
    simulated = mrd.simulation.simulate_sources(1, 4, snr=snr, **OPTIONS, rng=seed)
    epochs = simulated.epochs
    model = simulated.models
    rng = np.random.default_rng([seed, 1])
    if rare:  # the model sets apart a condition with a quarter of the trials
        epochs.drop(rng.permutation(np.flatnonzero(epochs.events[:, 2] == 1))[5:])
        model = pdist(np.eye(4)[:, :1])
    fit = mrd.ReDisCA(1, cross_validate=cross_validate).fit(epochs, model, rng=rng)
    test = dict(n_permutations=19, rng=rng)
    return dict(
        fitted=fit.correlations_[0],
        score=fit.score(epochs, rng=rng)[0],
        significant=fit.permutation_test(epochs, **test)[0] <= 0.05,
        interval=fit.find_intervals(epochs, **test).mask.any(),
    )


if __name__ == "__main__":
    rows = [["Data", "Runs", "Fitted r", "Score (SD)", "p ≤ 0.05", "Any interval"]]
    for name, n_runs, settings in STUDIES:
        runs = pd.DataFrame([run(seed, **settings) for seed in range(n_runs)])
        mean = runs.mean()
        score = f"{mean.score:.2f} ({runs.score.std():.2f})"
        rates = [f"{mean.significant:.1%}", f"{mean.interval:.1%}"]
        rows.append([name, str(n_runs), f"{mean.fitted:.2f}", score, *rates])
    note = (
        "The data are simulated EEG with realistic noise: 64 channels, 4 conditions of "
        "20 trials, 11 samples (``tests/benchmarks/study_redisca_noise.py``). The "
        "standard error of a rate of 5% over 200 runs is 1.5%."
    )
    write_table("redisca_noise", rows, note=note)
