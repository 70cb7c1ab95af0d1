"""
Comparing measures, settings and sensors
========================================

Which settings give RDMs that would come out the same in a second session, and how many
sensors does decoding need? We compare dissimilarity measures and kinds of noise
normalisation by their :term:`reliability`. These are the analyses of Guggenmos et al.
(2018), and one of Cichy and Pantazis (2017).

The data are **simulated** MEG with :ref:`realistic noise <realistic-noise>`: 5 people
see 20 conditions 30 times in each of two sessions. A response that all conditions share
is twice as large as their differences. :doc:`/validation` tests the papers' claims.
"""

# %%
import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import make_forward, simulate_epochs

mne.set_log_level("warning")
forward = mne.pick_types_forward(make_forward("meg", head="fsaverage"), meg="mag")
design = dict(n_trials=30, sfreq=50, tmax=0.3, common=4, realistic=True)
people = [
    [
        simulate_epochs(20, forward=forward, subject=person, rng=seed, **design)
        for seed in (100 + person, 200 + person)
    ]
    for person in range(5)
]

# %%
# Within and between conditions
# -----------------------------
# A :term:`pseudo-trial` is the average of a few trials. Two of the same condition
# differ too, by their noise. Only the gap between the curves tells the conditions
# apart, and the within-class-corrected (``"wcc-"``) measures keep just that. The shared
# response makes *all* patterns correlate, so the correlation distance falls where the
# conditions differ most.

figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for axes, metric in zip(panels, ["sqeuclidean", "correlation"], strict=True):
    curves = [mrd.compare_within_between(first, metric=metric) for first, _ in people]
    mrd.plot_scores(curves, axes=axes, show=False)

# %%
# Noise normalisation
# -------------------
# A good setting gives RDMs that reproduce in the other session. Without ``retest``,
# :func:`~mne_rsa_decode.compare_reliability` compares two halves of one session.


def compare(**options):
    """Get each person's reliability under each setting."""
    return [
        mrd.compare_reliability(first, retest=second, rng=0, **options)
        for first, second in people
    ]


peak = dict(tmin=0.1, tmax=0.2)
figure = mrd.plot_reliability(compare(over="whiten", **peak))

# %%
# A longer bar means that the two sessions' RDMs correlate better. Scaling each sensor
# by its own noise (univariate) gains little. Also removing the noise that sensors share
# (multivariate, the default) gains much, wherever that noise is estimated.
#
# The measure
# -----------
# With one pseudo-trial in each fold, as in the paper, an accuracy can take few values.
# Weighting it by decision values (``"dv-"``) brings back what was rounded away.

metrics = ["lda", "svm", "weird", "gnb", "dv-lda", "dv-weird", "sqeuclidean"]
metrics += ["crossnobis", "correlation", "cv-correlation", "wcc-correlation"]
results = compare(over="metric", settings=metrics, n_pseudo=1)
figure = mrd.plot_reliability(results, **peak)

# %%
# The four plain accuracies at the top are clearly the least reliable. The weighted
# accuracies and the distances lie close together.
#
# Each result is an :class:`mne.Evoked` with a channel for each setting, so it also has
# a time course, and :func:`~mne_rsa_decode.group_test` can test it.

figure = mrd.plot_scores([x.copy().pick(["lda", "crossnobis"]) for x in results])

# %%
# The number of pseudo-trials
# ---------------------------
# Averaging trials raises a classifier's accuracy, but leaves it fewer test samples.
# Each fold has 6 trials of a condition here, so 6 pseudo-trials are the single trials.

results = compare(over="n_pseudo", settings=[1, 2, 3, 6], metric="lda", **peak)
figure = mrd.plot_reliability(results)

# %%
# Reliability rises with the number of pseudo-trials, so averaging does not help this
# RDM.
#
# The number of sensors
# ---------------------
# ``n_channels`` draws a new random set of sensors in each repeat. That also makes the
# comparison of MEG with EEG fair, when one has more sensors than the other.

counts = [4, 8, 16, 32, 64, 102]
accuracy = np.array(
    [
        [
            mrd.decode(first, n_channels=n, n_repeats=4, rng=0, **peak).data.mean()
            for n in counts
        ]
        for first, _ in people
    ]
)
error = accuracy.std(axis=0, ddof=1) / np.sqrt(len(people))
figure, axes = plt.subplots(figsize=(5, 3.4), layout="constrained")
axes.errorbar(counts, accuracy.mean(axis=0), error, marker="o")
axes.axhline(1 / 20, color="k", linestyle="--", linewidth=0.8, label="Chance")
axes.set(xlabel="Magnetometers", ylabel="Balanced accuracy, 0.1 to 0.2 s")
legend = axes.legend(frameon=False)

# %%
# Accuracy rises steeply up to about 30 sensors, and more slowly after that.
