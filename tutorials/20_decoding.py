"""
Decoding and temporal generalisation
====================================

Does the brain keep one pattern for as long as it tells two conditions apart, or does it
pass through several? A decoding curve cannot say, but testing each classifier at other
times can. We also ask whether the pattern returns in a second session, and where on the
head it is.

The data are simulated EEG in which two conditions differ in two successive stages,
each with its own sources.
"""

# %%
import numpy as np

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_epochs

stages = mrd.RDMs([[1.0], [1.0]], ["left", "right"])
settings = dict(n_trials=100, latency=[0.15, 0.35], duration=0.25, snr=1.2, subject=0)
epochs = simulate_epochs(stages, rng=0, **settings)

# %%
# Noise normalisation
# -------------------
# Neighbouring sensors share much of their noise. :term:`Noise normalisation <noise
# normalisation>`, also called whitening, lets the classifier cancel it, and is on by
# default. Leave that to the analysis: a whitener fitted beforehand on all trials has
# seen the test trials' labels.

scores = {
    "whitened": mrd.decode(epochs, scoring="roc_auc", rng=0),
    "not whitened": mrd.decode(epochs, scoring="roc_auc", whiten=None, rng=0),
}
figure = mrd.plot_scores(scores)

# %%
# The score here is the :term:`AUC`, which is 0.5 for guessing and 1 for perfect
# decoding. Each stage gives a peak, and whitening raises both.
#
# Temporal generalisation
# -----------------------
# We train a classifier at each time and test it at every time.

# sphinx_gallery_thumbnail_number = 2
figure = mrd.generalize(epochs, scoring="roc_auc", rng=0).plot()

# %%
# Each row is one classifier, and red marks the times at which it works. The diagonal is
# the curve above. One lasting pattern would give one large square. Here there are two
# small ones, so each stage has a pattern of its own.
#
# Does the pattern return in another session?
# -------------------------------------------
# With ``test``, the classifiers are trained on one data set and tested on another.

session = simulate_epochs(stages, rng=1, **settings)
across = mrd.generalize(epochs, test=session, scoring="roc_auc")
figure = mrd.plot_scores(
    {"within": scores["whitened"], "across sessions": across.diagonal()}
)

# %%
# The two curves are alike, so the second session has the same patterns as the first.
#
# Where is the signal?
# --------------------
# A classifier also gives weight to sensors that only help it to cancel noise.
# :func:`~mne_rsa_decode.compute_patterns` turns its weights into the field of the
# signal, which you can read like any topography.

left, right = mrd.compute_patterns(epochs)
figure = left.plot_topomap([0.15, 0.35], size=1.5)

# %%
# The two maps differ, as the two squares led us to expect.
#
# Single trials
# -------------
# A :term:`decision value` says how strongly the classifier favours a condition in one
# trial. :func:`~mne_rsa_decode.decode_trials` gives them as epochs, with their events
# and metadata, so that you can relate them to reaction times.

values = mrd.decode_trials(epochs, rng=0)
figure = mrd.plot_scores(
    {f"{name} trials": values[name].average(picks="left") for name in ("left", "right")}
)

# %%
# The curves are the mean evidence for "left" in the two kinds of trial. They move apart
# during each stage.
#
# Angles
# ------
# Orientations repeat after 180°, so 170° is close to 10°. Here eight of them are
# simulated, whose patterns lie on a circle. With ``period``, a regressor predicts the
# angle, and the score is the mean cosine of its error: 1 is perfect and 0 is chance.

angles = np.arange(8) * 22.5
circle = mrd.make_model_rdms(angles, angles, period=180)
gratings = simulate_epochs(circle, n_trials=25, rng=0)
orientation = angles[gratings.events[:, 2] - 1]
figure = mrd.plot_scores(
    mrd.decode(gratings, orientation, estimator="ridge", period=180)
)

# %%
# The score peaks with the simulated response at 0.15 s, and scatters around 0 before
# and after it.
