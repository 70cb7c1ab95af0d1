"""Decoding of real EEG by each way to normalise noise; writes a table of the manual.

This takes under a minute.
"""

import mne
import numpy as np
from _tables import DATA, write_table
from sklearn.covariance import ledoit_wolf
from sklearn.model_selection import StratifiedKFold

import mne_rsa_decode as mrd

mne.set_log_level("error")
epochs = mne.read_epochs(DATA / "motor" / "motor8-epo.fif")
data = epochs.get_data()
y = epochs.metadata["movement"].to_numpy(str)
draws = [
    list(StratifiedKFold(5, shuffle=True, random_state=i).split(y, y)) for i in range(3)
]


def each_condition_and_time(diagonal):
    """Shrink for each condition and time, then average, as Guggenmos et al. do."""

    def shrunk(x):
        scale = x.std(axis=0) if diagonal else np.ones(x.shape[1])
        return ledoit_wolf(x / scale)[0] * np.outer(scale, scale)

    def score(train, test):
        covs = [shrunk(x.T) for c in set(y) for x in data[train][y[train] == c].T]
        cov = mne.Covariance(np.mean(covs, axis=0), epochs.ch_names, [], [], len(train))
        return by(cov)([(train, test)])

    return lambda folds: np.mean([score(*split) for split in folds], axis=0)


def row(name, score):
    curves = np.array([score(folds) for folds in draws])
    after = curves[:, (epochs.times > 0.1999) & (epochs.times < 0.6001)].mean(axis=1)
    cells = [name, f"{after.mean():.3f}", f"{after.min():.3f}-{after.max():.3f}"]
    return [*cells, f"{curves[:, epochs.times < 0].mean():.3f}"]


def by(whiten):
    return lambda folds: mrd.decode(epochs, y, whiten=whiten, cv=folds).data[0]


rows = [
    ["Noise normalisation", "Mean", "Range", "Before the cue"],
    row("The default", by("epoch")),
    row("``whiten=None``", by(None)),
    row('``whiten="baseline"``', by("baseline")),
    row("No shrinkage", by(mrd.NoiseNormalizer(shrinkage=0))),
    row(
        "Ledoit-Wolf for each condition and time, towards the diagonal",
        each_condition_and_time(True),
    ),
    row("The same, towards the identity", each_condition_and_time(False)),
]
note = (
    f"Mean and range are over {len(draws)} draws of 5 shuffled folds "
    "(``tests/benchmarks/study_shrinkage.py``)."
)
write_table("shrinkage", rows, note=note)
