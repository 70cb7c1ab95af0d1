"""
.. _tutorial-full-epoch:

Full-epoch decoding and permutation importance
==============================================

How well can a single trial be classified if we use all of it, and which parts of it
matter? Csaky et al. (2023) propose to fit one multiclass model to the whole epoch, and
to ask it afterwards when, where and at which frequency it finds information. This
tutorial puts their four conclusions to the test on simulated EEG. The method and its
defaults are described in :ref:`full-epoch`.
"""

# %%
# Simulated data
# --------------
# Eight conditions are processed in two stages: at the back of the head around 0.12 s,
# and on the left around 0.32 s. Each stage has its own geometry.

from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd

mne.set_log_level("warning")
names = list("ABCDEFGH")
points = np.random.default_rng(0).standard_normal((2, 8, 4))
truth = mrd.RDMs(
    [pdist(x, "sqeuclidean") for x in points], names, names=["early", "late"]
)
epochs = mrd.simulation.simulate_epochs(
    truth,
    n_trials=60,
    tmin=-0.05,
    tmax=0.5,
    latency=[0.12, 0.32],
    duration=0.16,
    positions=[[0, -0.06, 0.02], [-0.06, 0, 0.03]],
    snr=1.5,
    rng=0,
)

# %%
# One model for the whole epoch
# -----------------------------
# The 64 channels are reduced to 16 components, either by principal component analysis
# (``"lda-pca"``) or by the first layer of a linear network (``"lda-nn"``). An
# :term:`LDA` then classifies their time courses. Both models are tested on the same
# folds.

options = dict(cv=3, rng=0)
models = {
    name: mrd.FullEpochClassifier(name, n_components=16)
    for name in ("lda-pca", "lda-nn")
}
full = {
    name: mrd.decode_full_epoch(epochs, model=model, **options)
    for name, model in models.items()
}
for result in full.values():
    print(result)
result = full["lda-pca"]
result.plot()

# %%
# The confusion matrix shows how often each true condition was taken for each other one.
# Correct predictions lie on its diagonal.
#
# Against sliding windows
# -----------------------
# Given the same models, :func:`~mne_rsa_decode.decode` fits the reduction once in each
# split and an LDA in each window. The dotted lines are the full-epoch scores.

sliding = {
    name: mrd.decode(epochs, estimator=model, window=0.1, **options)
    for name, model in models.items()
}
figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for color, name in zip(["C0", "C1"], models, strict=True):
    print(f"{name}: {full[name].score:.3f}, best window {sliding[name].data.max():.3f}")
    axes.axhline(full[name].score, color=color, linestyle=":")
mrd.plot_scores(sliding, axes=axes)

# %%
# When
# ----
# Importance is the held-out accuracy lost when 100 ms of each trial are swapped with
# those of another. Its inverse swaps everything else, and measures what the window
# gains on its own. Neither fits a model again. The bands show how much the curves
# depend on the ten random shuffles. They are no test; for that, and for
# ``interval="subjects"``, you need a group.

curves = {
    "Standard": result.importance("time", average=False, rng=0),
    "Inverse": result.importance("time", inverse=True, average=False, rng=0),
}
figure, axes = plt.subplots(2, figsize=(6.4, 5.4), sharex=True, layout="constrained")
mrd.plot_importance(curves, interval="permutations", axes=axes[0], show=False)
axes[0].set_xlabel("")
mrd.plot_scores({"Sliding windows": sliding["lda-pca"]}, axes=axes[1])
for name, curve in curves.items():
    r = np.corrcoef(curve.mean.data[0], sliding["lda-pca"].data[0])[0, 1]
    print(f"{name} importance and sliding accuracy: r = {r:.2f}")

# %%
# Both kinds of importance peak at the two stages, as the sliding windows below them do.
#
# Where
# -----
# Neighbouring electrodes carry much the same signal, so we shuffle them four at a time.
# Importance shows what the *model* uses. That includes sensors which it needs only to
# cancel noise; for the signal's own field see :func:`~mne_rsa_decode.compute_patterns`.

where = result.importance("sensor-time", n_neighbors=4, step=0.02, rng=0)
mrd.plot_importance(where, [0.02, 0.12, 0.22, 0.32, 0.42])

# %%
# Red marks the sensors whose loss hurts most, which lie over the two simulated places.
#
# At which frequency
# ------------------
# The simulated responses are slow waves, and that is where the information is found.

mrd.plot_importance(result.importance("frequency", rng=0))
mrd.plot_importance(result.importance("time-frequency", window=0.2, fmax=30, rng=0))

# %%
# Pairwise accuracy from the multiclass model
# -------------------------------------------
# ``result.rdms`` compares the model's scores for two conditions on their own trials. We
# set it against 28 models that were each trained on one pair.

direct = [
    mrd.decode_full_epoch(
        epochs, model=models["lda-pca"], conditions=pair, **options
    ).score
    for pair in combinations(names, 2)
]
derived = result.rdms.data[0]
print(f"Mean pairwise accuracy: {derived.mean():.3f}, directly {np.mean(direct):.3f}")
print(f"Correlation over pairs: {np.corrcoef(derived, direct)[0, 1]:.2f}")
figure, axes = plt.subplots(figsize=(4.2, 4), layout="constrained")
axes.axline((0.5, 0.5), slope=1, color="k", linestyle="--", linewidth=0.8)
axes.scatter(direct, derived)
axes.set_xlabel("Accuracy, trained on the pair")
axes.set_ylabel("Accuracy, multiclass model")

# %%
# Each dot is a pair of conditions, and the dots lie close to the line on which both
# ways agree. The pairwise accuracies form an ordinary RDM. Taken from the whole epoch,
# it mixes both stages.

print(
    dict(
        zip(
            truth.names,
            mrd.compare_rdms(result.rdms, truth)[0].round(2).tolist(),
            strict=True,
        )
    )
)

# %%
# Keeping the results
# -------------------
# ``result.save("decoding.h5")`` stores the models with their trials, so that importance
# can be computed later, after :func:`~mne_rsa_decode.read_full_epoch_decoding`.

report = mne.Report(title="Simulated data")
mrd.add_to_report(report, result, "Full-epoch decoding")
mrd.add_to_report(report, where, "Importance")

# %%
# Which conclusions reproduce
# ---------------------------
# **The full epoch beats the best window:** yes, for both reductions. Here the two
# stages carry different information, which only the full epoch combines. On real EEG
# they were about level.
#
# **Supervised reduction beats PCA:** yes here, where 16 principal components miss part
# of the signal and there are 320 training trials. It did not on real EEG with 144.
#
# **Importance follows the sliding time course:** yes, standard and inverse. It also
# finds the two places.
#
# **One multiclass model gives pairwise accuracies as good as pairwise models do:** yes.
# It is even about one percentage point higher here, which one simulated participant
# cannot tell from noise.
#
# This is one simulated participant, and no test of the paper's data. The figures for
# real EEG are in :ref:`validation-full-epoch`.
