"""
A first analysis: decoding and RSA
==================================

When does the brain's response to a picture reflect its category, and when only its
shape? This tutorial answers that with the two main methods of the package, decoding and
representational similarity analysis (RSA), and puts the results in a report.

The data are simulated EEG: 12 pictures of faces, animals and tools. Around 150 ms the
response reflects each picture's shape, and around 300 ms its category. With your own
data, start from ``epochs = mne.read_epochs("sub-01-epo.fif")``.
"""

# %%
# The data
# --------
# We state each hypothesis as a :term:`model RDM`, which is a table of how different
# every two pictures should be. The simulator makes epochs that follow these two models.

import mne
import numpy as np

import mne_rsa_decode as mrd

categories = ["face", "animal", "tool"]
pictures = [f"{category}/{i}" for category in categories for i in range(1, 5)]
shapes = np.random.default_rng(0).standard_normal((12, 4))
models = {
    "shape": mrd.make_model_rdms(shapes, pictures),
    "category": mrd.make_model_rdms(np.repeat(categories, 4), pictures),
}
geometry = mrd.RDMs(
    [rdm.data[0] for rdm in models.values()], pictures, names=list(models)
)
epochs = mrd.simulation.simulate_epochs(
    geometry, latency=[0.15, 0.3], n_trials=30, rng=0
)
epochs

# %%
# When can the category be decoded?
# ---------------------------------
# At each time, :func:`~mne_rsa_decode.decode` trains a classifier on four fifths of the
# trials and lets it predict the category of the rest, five times in turn
# (:term:`cross-validation`). ``conditions`` takes tags, as ``epochs["face"]`` does, so
# the four faces count as one class. The result is an :class:`mne.Evoked`.

scores = mrd.decode(epochs, conditions=categories, rng=0)
figure = mrd.plot_scores(scores)

# %%
# The curve is the share of correct predictions, and the dashed line is what guessing
# would give. There are two peaks. The first comes too early for category: the
# classifier has learnt the shapes of these particular pictures. RSA can tell the two
# apart.
#
# What does the response represent?
# ---------------------------------
# A representational dissimilarity matrix (:term:`RDM`) holds the distance between the
# responses to every two pictures. We compute one at each time.

rdms = mrd.compute_rdms(epochs, rng=0)
figure = rdms.plot(times=[0.0, 0.15, 0.3])

# %%
# Dark cells are pairs with similar responses, and bright cells are pairs that differ.
# At 0 s no pair differs. At 0.15 s most pairs do, whatever their categories. At 0.3 s
# there are three dark squares along the diagonal, because pictures of one category now
# evoke the same response.
#
# To put numbers on that, we correlate the RDM at each time with each model.

fit = mrd.compare_rdms(rdms, models)
figure = mrd.plot_scores(fit)

# %%
# Each curve peaks at its own time, so the early response reflects shape and the later
# one category. The bumps before 0 s show how large a correlation noise alone can give.
#
# Keep the results
# ----------------
# Scores are MNE objects, so ``scores.save("sub-01-ave.fif")`` and
# :func:`mne.grand_average` work. In a report, each result comes with its figure and a
# methods text. ``report.save("report.html")`` writes it.

report = mne.Report(title="Simulated subject")
mrd.add_to_report(report, scores, "Category decoding")
mrd.add_to_report(report, fit, "Model comparison")
report
