"""
.. _tut-drift-removal:

Removing drifts without moving information in time
==================================================

Does the brain hold an item in memory during a silent delay, or did the preprocessing
put it there? A high-pass filter subtracts a blurred copy of the data. The copy holds
the response too, so an inverted response appears seconds before and after the real one,
and a classifier will find it. This tutorial reruns the simulation behind Figures 8 and
9 of van Driel et al. (2021), and shows their remedy, trial-masked robust detrending.
That fits a smooth curve to the drift around each trial, ignoring both outliers and the
trial itself, and subtracts it.

As in the paper there are 23 simulated subjects, each with 64 channels and 224 trials
in 70 minutes. Two things are scaled down for speed: the sampling rate is 8 Hz instead
of 128 Hz, and the group analysis has one cut-off (0.1 Hz) and one order of the
polynomial (10).
"""

# %%
# One simulated subject
# ---------------------
# The response has an encoding peak (0.25 to 1 s), weak retention (until 2.5 s) and a
# search peak (3.5 to 5 s). Before the cue and from 2.5 to 3.5 s there is no signal.

from collections import defaultdict

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.stats import zscore

import mne_rsa_decode as mrd

mne.set_log_level("warning")
times = dict(tmin=-1.5, tmax=6.0)
raw, events = mrd.simulation.simulate_working_memory(sfreq=8.0, rng=0)

# %%
# :func:`~mne_rsa_decode.detrend_epochs` fits a trend to 25 s on each side of a trial,
# but not to the trial itself. In the figure, the black trend should follow the slow
# waves, and pass through the grey mask without bending towards the response. Look at a
# few trials like this before trusting it.

figure = mrd.plot_detrending(raw, events, picks=["CP5", "FC6", "CPz"], **times)

# %%
# What each method does to the response (Figure 8A)
# -------------------------------------------------
# The same seed with ``signal=0`` gives the same drifts alone. Subtracting that trial
# leaves what became of the response. The upper row shows one trial, and the lower row
# the response alone. Wherever a coloured curve there leaves the black one, the method
# has changed the response. The filters add dips around it, whereas masking keeps its
# shape and its level.


def filtered(raw, events, l_freq=None):
    """Cut epochs after a high-pass filter, or after none."""
    if l_freq is not None:
        raw = mrd.highpass_kaiser(raw, l_freq)
    return mne.Epochs(raw, events, baseline=None, preload=True, **times)


def plain(raw, events, order):
    """Cut epochs with plain robust detrending."""
    return mrd.detrend_epochs(raw, events, order=order, mask=False, **times)


def masked(raw, events, order):
    """Cut epochs with trial-masked robust detrending."""
    return mrd.detrend_epochs(raw, events, order=order, **times)


drifts, _ = mrd.simulation.simulate_working_memory(sfreq=8.0, signal=0, rng=0)
alone = raw.copy().pick("CP5"), drifts.pick("CP5")
methods = {
    "High-pass": (filtered, [0.05, 0.1, 0.5], "{} Hz"),
    "Plain detrending": (plain, [1, 10, 30], "order {}"),
    "Trial-masked detrending": (masked, [1, 10, 30], "order {}"),
}
figure, grid = plt.subplots(
    2, 3, figsize=(9, 5), sharex=True, sharey="row", layout="constrained"
)
for (top, bottom), (title, (method, settings, label)) in zip(
    grid.T, methods.items(), strict=True
):
    curves = [(filtered, None, dict(label="none", color="k"))]
    curves += [(method, x, dict(label=label.format(x))) for x in settings]
    for function, setting, style in curves:
        both, drift = (function(x, events, setting) for x in alone)
        top.plot(both.times, 1e6 * both.get_data()[112, 0], **style)
        response = both.average().data - drift.average().data
        bottom.plot(both.times, 1e6 * response[0], **style)
    top.set_title(title)
    bottom.legend(frameon=False, fontsize="small")
    bottom.set_xlabel("Time (s)")
grid[0, 0].set_ylabel("One trial at CP5 (µV)")
grid[1, 0].set_ylabel("Mean response alone (µV)")

# %%
# Decoding in the group (Figure 8B)
# ---------------------------------
# We compare four ways, or recipes, of treating the drift. For each subject and recipe
# we keep the generalisation matrix and the difference between the classes, and for two
# recipes also the matrix after baseline correction.

recipes = {
    "No drift removal": (filtered, None),
    "High-pass 0.1 Hz": (filtered, 0.1),
    "Plain detrending": (plain, 10),
    "Trial-masked detrending": (masked, 10),
}
matrices, differences, baselined = (defaultdict(list) for _ in range(3))
for subject in range(23):
    data = mrd.simulation.simulate_working_memory(sfreq=8.0, rng=subject)
    for name, (method, setting) in recipes.items():
        epochs = method(*data, setting)
        matrices[name].append(mrd.generalize(epochs, scoring="roc_auc", rng=subject))
        differences[name].append(
            epochs["1"].average().data - epochs["2"].average().data
        )
        if name in ("High-pass 0.1 Hz", "Plain detrending"):
            epochs.apply_baseline((-0.2, 0))
            matrix = mrd.generalize(epochs, scoring="roc_auc", rng=subject)
            baselined[f"{name}, with baseline"].append(matrix)

scores = {name: [x.diagonal() for x in group] for name, group in matrices.items()}
tests = {name: mrd.group_test(x, correction="fdr", rng=0) for name, x in scores.items()}
figure = mrd.plot_scores(scores, inference=tests)

# %%
# The bars mark significant times. After the filter, the class is decoded almost
# perfectly before the cue. The paper also found plain detrending above chance from 2.5
# to 3.5 s; that does not reproduce here, because the fit rejects most of the peaks as
# outliers. Its displacement shows below.
#
# Temporal generalisation (Figure 9)
# ----------------------------------
# Each row of a matrix is a classifier trained at one time and tested at all times.
# Outlines mark the significant cells, at a :term:`false discovery rate` of 5%. The
# filter and plain detrending give blue bands: models trained in silent periods are
# reliably *wrong* during the response.

t = epochs.times
silent = (t < 0) | ((t >= 2.5) & (t <= 3.5))
cells = silent[:, None] | silent


def plot_matrices(groups, n_rows):
    """Test each group of matrices, and draw them in two columns."""
    figure, grid = plt.subplots(
        n_rows, 2, figsize=(8, 3.5 * n_rows), layout="constrained"
    )
    for axes, (name, group) in zip(grid.flat, groups.items(), strict=True):
        test = mrd.group_test(group, correction="fdr", rng=0)
        test.mean.plot(
            inference=test, vlim=(0, 1), colorbar=False, axes=axes, show=False
        )
        axes.set_title(name)
        print(f"{name}: {test.mask[cells].sum()} of {cells.sum()} silent cells differ")
    figure.colorbar(
        axes.collections[0], ax=grid, label="ROC AUC (chance 0.5)", aspect=30
    )


# sphinx_gallery_thumbnail_number = 4
plot_matrices(matrices, 2)

# %%
# The displaced patterns are inverted (Figure 8C)
# -----------------------------------------------
# The difference between the classes, z-scored over channels and averaged over subjects,
# is drawn for three periods. Only the middle column should show anything. After the
# filter, the other two show the same map with its colours reversed.

periods = {
    "Before the cue": t < 0,
    "Encoding": (t > 0.25) & (t < 0.75),
    "Silent period": (t >= 2.5) & (t <= 3.5),
}
side = dict(ha="right", va="center")
figure, grid = plt.subplots(3, 3, figsize=(8, 6), layout="compressed")
for row, name in zip(grid, list(recipes)[1:], strict=True):
    for axes, period in zip(row, periods.values(), strict=True):
        maps = zscore(np.array(differences[name])[..., period].mean(axis=2), axis=1)
        image, _ = mne.viz.plot_topomap(
            maps.mean(axis=0), raw.info, vlim=(-1, 1), contours=0, axes=axes, show=False
        )
    row[0].text(
        -0.1, 0.5, name.replace(" d", "\nd"), transform=row[0].transAxes, **side
    )
for axes, title in zip(grid[0], periods, strict=True):
    axes.set_title(title)
bar = figure.colorbar(image, ax=grid, label="A minus B (z)", shrink=0.5, extend="both")

# %%
# What baseline correction hides
# ------------------------------
# The same two recipes with a baseline from -0.2 to 0 s. Plain detrending now looks
# clean, although its displaced pattern has only been subtracted from the whole trial.
# After the filter, the bands that were blue before the baseline turn red, and the
# artefact can no longer be told from a real response by its sign.

plot_matrices(baselined, 1)

# %%
# Checking one recording
# ----------------------
# With real data there is no truth to compare with, but nothing may be decodable before
# the cue. :func:`~mne_rsa_decode.check_displacement` tests that for each recipe, within
# one subject. The weak displacement by plain detrending took the group to show, so
# "not detected" does not clear a method; masking is safe by construction.

check = mrd.check_displacement(raw, events, rng=0, **times)
print(check)
figure = check.plot()

# %%
# All three filters are flagged. Go by the verdict above each matrix and not by its
# colours, because in one subject whole bands can lie far from chance by accident.
