"""
Representational similarity analysis
====================================

Does the brain sort objects by their size or by whether they are alive, and in which
order? Representational similarity analysis (RSA) answers such questions by asking which
conditions evoke similar responses. This tutorial goes from epochs to matrices of
distances (:term:`RDMs <RDM>`), compares them with models, and tests the fit in a group.

The data are simulated, so the answer is known: the response is organised by the
objects' size at 120 ms, and by their animacy at 300 ms.
"""

# %%
# Models from a table of conditions
# ---------------------------------
# Each column becomes a model RDM. Text gives 0 within a category and 1 between
# categories, and numbers give their distance. The table could also be a CSV or Excel
# file, and :func:`~mne_rsa_decode.read_rdms` reads models that are RDMs already.

import mne
import pandas as pd

import mne_rsa_decode as mrd

mne.set_log_level("warning")

table = pd.DataFrame(
    {
        "condition": "ant bee frog rat cat dog lamp chair bed car bus ship".split(),
        "animacy": 6 * ["animal"] + 6 * ["object"],
        "size": [1, 1, 2, 3, 4, 5, 4, 5, 6, 7, 8, 9],  # on a rating scale
    }
)
models = mrd.make_model_rdms(table)
models.plot()

# %%
# Dark cells are pairs that a model takes to be alike. Animacy makes two blocks, and
# size a gradient away from the diagonal.
#
# RDMs over time
# --------------
# The responses of eight simulated subjects follow these two models, each with their own
# sensor patterns. The default measure, :term:`crossnobis`, is 0 on average where
# conditions do not differ.

forward = mrd.simulation.make_forward("eeg")
group = []
for subject in range(8):
    epochs = mrd.simulation.simulate_epochs(
        models[["size", "animacy"]], forward=forward, latency=[0.12, 0.3], rng=subject
    )
    group.append(mrd.compute_rdms(epochs, rng=subject))
average = mrd.average_rdms(group)
print(average)

average.plot([-0.05, 0.12, 0.3])

# %%
# Before the stimulus the RDM is empty. It then shows the gradient of size, and later
# the blocks of animacy.
#
# Multidimensional scaling draws the same RDMs as maps, in which similar objects lie
# close together. Its two axes leave something out, so read their shares of the
# variance.

animacy = table.set_index("condition")["animacy"]
average.plot_mds([0.12, 0.3], categories=animacy)

# %%
# Comparing with the models
# -------------------------
# :func:`~mne_rsa_decode.compare_rdms` matches conditions by name and returns an
# ``Evoked`` with a channel for each model.

fits = [mrd.compare_rdms(rdms, models) for rdms in group]
mrd.plot_scores(fits)

# %%
# The lines are means over subjects, and the bands their standard errors. Each model
# peaks at its own stage, and has a lower peak at the other's. We return to that below.
#
# Testing the models
# ------------------
# All subjects saw the same objects, so any chance likeness between those objects and a
# model repeats in each of them. :func:`~mne_rsa_decode.evaluate_models` therefore tests
# over conditions as well as subjects. The rows under the curves mark when a model fits
# better than chance, falls short of the noise ceiling, or beats the other model. Here
# both models beat chance in both stages, because they are correlated. With only twelve
# conditions the confidence bands are wide, and neither model can be shown to beat the
# other.
#
# The grey band is the :term:`noise ceiling`. It is where the true model would lie,
# given how much the subjects differ. Its upper bound is well above 0 before the
# stimulus, because it includes each subject's own noise.
#
# These models have many tied pairs. The default, Spearman's correlation, rewards that,
# and can lift such a model above the ceiling. Kendall's tau-a does not.

evaluation = mrd.evaluate_models(group, models, comparison="kendall-tau-a", rng=0)
print(evaluation)
evaluation.plot()

# %%
# Models that overlap
# -------------------
# These animals are smaller than these objects, so the two models are correlated, and
# each gets some credit for the other's stage. A :term:`partial correlation` removes
# that.

print(f"Animacy and size: r = {mrd.compare_rdms(models, models)[0, 1]:.2f}")
curves = {
    name: [mrd.compare_rdms(rdms, models["size"], partial=control) for rdms in group]
    for name, control in [("alone", None), ("given animacy", models["animacy"])]
}
figure = mrd.plot_scores(curves, show=False)
figure.axes[0].set_ylabel("Spearman correlation with size")

# %%
# Once animacy is accounted for, size keeps its early peak and loses the late one.
#
# Regression fits all models at once, and splits the variance that they explain. For a
# group test, use each subject's ``weights``: explained variance is above 0 in noise
# too.

regression = mrd.regress_rdms(average, models)
regression.plot()

# %%
# In the upper panel, each model has a weight near 1 in its own stage and near 0 in the
# other. The lower panel shows the variance that only this model explains. The gap up to
# the grey line is what either model could explain.
#
# Does the geometry last?
# -----------------------
# :func:`~mne_rsa_decode.generalize_rdms` compares the RDMs at all pairs of times. The
# two sets must not share noise, so here they come from different subjects. Each stage
# makes its own square, and resembles the other as far as the two models do.

halves = mrd.average_rdms(group[:4]), mrd.average_rdms(group[4:])
mrd.generalize_rdms(*halves).plot()

# %%
# Taking results elsewhere
# ------------------------
# Long-format tables suit mixed models and plotting libraries.
# ``RDMs.to_rsatoolbox`` leads to rsatoolbox's models with fitted weights; see
# :ref:`rsatoolbox-conversion`.

print(mrd.to_data_frame(fits).head())
