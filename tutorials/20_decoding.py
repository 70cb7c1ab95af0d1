"""
Decoding and temporal generalisation
====================================

Noise normalisation, generalisation over time and across sessions, and patterns.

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
# Neighbouring sensors share much of their noise. Whitening, the default, lets the
# classifier cancel it. Leave that to the analysis: a whitener fitted beforehand on all
# trials has seen the test trials' labels.

scores = {
    "whitened": mrd.decode(epochs, scoring="roc_auc", rng=0),
    "not whitened": mrd.decode(epochs, scoring="roc_auc", whiten=None, rng=0),
}
figure = mrd.plot_scores(scores)

# %%
# Temporal generalisation
# -----------------------
# Two blocks on the diagonal show two codes, each stable for a while.

figure = mrd.generalize(epochs, scoring="roc_auc", rng=0).plot()

# %%
# ``test`` trains on one data set and tests on another, here a second session.

session = simulate_epochs(stages, rng=1, **settings)
across = mrd.generalize(epochs, test=session, scoring="roc_auc")
figure = mrd.plot_scores(
    {"within": scores["whitened"], "across sessions": across.diagonal()}
)

# %%
# Where is the signal?
# --------------------
# Patterns, unlike weights, can be read as fields.

left, right = mrd.compute_patterns(epochs)
figure = left.plot_topomap([0.15, 0.35], size=1.5)

# %%
# Single trials
# -------------
# Held-out decision values keep their events and metadata, ready to be related to
# behaviour.

values = mrd.decode_trials(epochs, rng=0)
figure = mrd.plot_scores(
    {f"{name} trials": values[name].average(picks="left") for name in ("left", "right")}
)

# %%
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
