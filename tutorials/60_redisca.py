"""
.. _tut-redisca:

ReDisCA: finding the source that follows a model
================================================

Is there one source in the brain whose responses differ between conditions as my model
predicts, and where is it? Representational dissimilarity component analysis (ReDisCA)
finds the weighted sum of the channels, or *component*, that best follows a :term:`model
RDM`. That needs no head model, but the component's field can be localised like any
topography. Here we fit it, test it, localise it, and compare it with RSA in source
space.
"""

# %%
# Simulated data
# --------------
# One source responds to five conditions from time 0 on, at a fifth of the
# amplitude of the background in a single trial. The model is a noisy copy of its RDM.

from itertools import combinations

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.metrics import roc_curve

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_sources, source_rsa

mne.set_log_level("warning")
simulated = simulate_sources(n_trials=40, snr=0.2, tmin=-0.15, tmax=0.25, rng=0)
epochs, model, forward = simulated.epochs, simulated.models, simulated.forward

# %%
# Fit, then check
# ---------------
# The fit looks for the best match to the model, and finds a good one even in the
# baseline, which is pure noise. Only the score on held-out trials, which the fit has
# not seen, tells the two apart.

redisca = mrd.ReDisCA().fit(epochs, model, tmin=0, tmax=0.2)
baseline = mrd.ReDisCA().fit(epochs, model, tmax=-0.01)
for name, fit in (("response", redisca), ("baseline", baseline)):
    score = fit.score(epochs, n_repeats=3, rng=0)[0]
    print(f"{name}: r = {fit.correlations_[0]:.2f} fitted, {score:.2f} held out")

# %%
# The permutation test says which components are more than noise, and
# ``find_intervals`` when the conditions differ. Both refit the filters in every
# permutation, and the figure shows their results. Use the default of 1000
# permutations for a real analysis.

p_values = redisca.permutation_test(epochs, n_permutations=199, rng=0)
print(p_values[:3])
redisca.find_intervals(epochs, n_permutations=199, rng=0)
figures = redisca.plot_properties(0)

# %%
# Only the first component is significant. The figure shows its field, its RDM beside
# the model, and its time course in each condition. The grey area is the window of the
# fit, and the black bar marks when the conditions differ.
#
# Which conditions differ?
# ------------------------
# A contrast names two conditions, or gives weights. Choose contrasts before looking at
# the time courses. Here the model suggests two: the pair that it puts furthest apart,
# and the closest pair. Each contrast that is significant gets a row of bars.

pairs = list(combinations(model.conditions, 2))
far, near = pairs[model.data.argmax()], pairs[model.data.argmin()]
found = redisca.find_intervals(epochs, contrasts=[far, near], n_permutations=199, rng=0)
print(found.clusters[["peak_channel", "time_min", "time_max", "p_value"]])
figure = redisca.plot_sources(0)

# %%
# Only the distant pair gets a bar, as the model predicts.
#
# Without a window of interest
# ----------------------------
# :func:`~mne_rsa_decode.sliding_redisca` fits every window, and corrects over them.

sliding = mrd.sliding_redisca(
    epochs, model, window=0.1, step=0.04, n_permutations=199, rng=0
)
figure = sliding.plot()

# %%
# The eigenvalues in the upper panel measure the fit, and are high even before the
# response. Read the p-values in the lower panel instead. They are small (dark) only for
# the first component, once the window lies mostly in the response.
#
# Localise
# --------
# A :term:`MUSIC` scan compares the pattern with the field of every source. Bright
# sources match it well, and the ring marks the true one.

scan = mrd.music_scan(redisca, forward)
figure = mrd.plot_music_scan(scan, marks=simulated.positions)
dipole = mrd.music_dipoles(redisca, forward)
print(f"Error: {1000 * np.linalg.norm(dipole.pos - simulated.positions):.0f} mm")

# %%
# Against RSA in source space
# ---------------------------
# The usual route estimates every source's time course first and correlates its RDM with
# the model. It uses a minimum-norm estimate or an LCMV beamformer. We repeat both
# simulations of Ossadtchi et al. (2024) a few times; :ref:`validation-redisca` has the
# figures for 100 runs.

baselines = {
    "Minimum norm, averages": dict(method="mne", average=True),
    "Minimum norm, trials": dict(method="mne", average=False),
    "LCMV, averages": dict(method="lcmv", average=True),
    "LCMV, trials": dict(method="lcmv", average=False),
}
scenarios = {
    "One source": (8, dict()),
    "Four sources": (6, dict(n_sources=4, n_conditions=6, snr=0.2)),
}
figure, axes = plt.subplots(2, 2, figsize=(8.5, 6.5), layout="constrained")
for (title, (n_runs, settings)), (roc, error) in zip(
    scenarios.items(), axes.T, strict=True
):
    maps, distances = {name: [] for name in ["ReDisCA", *baselines]}, []
    for seed in range(n_runs):
        run = simulate_sources(**settings, rng=seed)
        for rdm, position in zip(run.models, run.positions, strict=True):
            fit = mrd.ReDisCA().fit(run.epochs, rdm)
            maps["ReDisCA"].append(mrd.music_scan(fit, run.forward).data[:, 0])
            offsets = run.forward["source_rr"] - position
            distances.append(1000 * np.linalg.norm(offsets, axis=1))
        for name, options in baselines.items():
            scores = source_rsa(run.epochs, run.models, run.forward, **options)
            maps[name].extend(scores.data.T)
    distances = np.array(distances)
    for name, values in maps.items():
        style = dict(label=name, linewidth=2.5 if name == "ReDisCA" else 1.2)
        false, true, _ = roc_curve(distances.ravel() <= 10, np.ravel(values))
        roc.plot(false, true, **style)
        error.ecdf(distances[np.arange(len(values)), np.argmax(values, 1)], **style)
    chance = np.geomspace(1e-4, 1)
    roc.plot(chance, chance, "k--", linewidth=0.8, label="Chance")
    roc.set(title=f"{title}, {n_runs} runs", xscale="log", xlim=(1e-4, 1))
    roc.set(xlabel="False positive rate", ylabel="True positive rate (within 1 cm)")
    error.set(
        xlabel="Localisation error (mm)", ylabel="Share of sources", ylim=(0, 1.03)
    )
axes[0, 0].legend(frameon=False, fontsize="small")
plt.show()

# %%
# The upper panels are ROC curves. They show how many sources near the true one are
# found as the threshold admits more false ones. The lower panels show the share of
# peaks that lie within each distance of the truth. In both, higher is better.
#
# ReDisCA's peak is usually the very source that was simulated. Its scan is sharp,
# though: neighbours of another orientation score low, which the ROC curve counts as
# misses, so it leads only at the lowest false positive rates. With several sources, one
# pattern can mix those whose time courses happen to correlate, and some peaks then land
# far off.
