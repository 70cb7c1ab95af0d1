"""
Searchlights on sensors and sources
===================================

Where in the brain are the shape and the meaning of a picture represented? A searchlight
repeats an analysis on the neighbourhood of each sensor or source, and so maps where the
information is. The data here are **simulated** MEG from a template cortex, with one
representation at the back of the brain and a later one on its right.
:doc:`/reference/searchlights` has the details.
"""

# %%
# The data
# --------

import mne
import numpy as np
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import make_forward, simulate_epochs

mne.set_log_level("warning")
rng = np.random.default_rng(0)
models = mrd.RDMs(
    [pdist(rng.standard_normal((12, 3)), "sqeuclidean") for _ in range(2)],
    range(1, 13),
    names=["Shape", "Meaning"],
)
forward = make_forward("meg", head="fsaverage")
places = np.array([[-0.015, -0.09, 0.0], [0.055, -0.03, 0.0]])  # in the template's MRI
places = mne.transforms.apply_trans(forward["mri_head_t"], places)
epochs = simulate_epochs(
    models,
    forward=forward,
    n_trials=15,
    latency=[0.1, 0.24],
    positions=places,
    sfreq=50,
    tmax=0.4,
    snr=3,
    realistic=True,
    rng=rng,
)

# %%
# On the sensors
# --------------
# The radius is in metres. Each searchlight is :term:`whitened <whitening>` on its own,
# so it knows nothing of the sensors outside it. Several models give a list of
# :class:`mne.Evoked`.

shape, meaning = mrd.searchlight_rsa(epochs, models, radius=0.04, picks="grad", rng=0)
mrd.plot_sensor_scores(shape, [-0.06, 0.1, 0.24])
mrd.plot_sensor_scores(meaning, [-0.06, 0.1, 0.24])

# %%
# Red marks sensors whose neighbourhood follows the model. Shape fits at the back of the
# head at 0.1 s, and meaning on the right at 0.24 s. The maps before the stimulus show
# what noise looks like.
#
# A decoding searchlight finds both places too, but cannot say what they represent. It
# takes the options of :func:`~mne_rsa_decode.decode`.

scores = mrd.searchlight_decode(epochs, radius=0.04, picks="grad", window=0.04, rng=0)
mrd.plot_sensor_scores(scores, [-0.06, 0.1, 0.24])

# %%
# On the sources
# --------------
# Keep the sign of the source signals: ``pick_ori="normal"`` on the cortex, or
# ``"vector"`` in a volume. Source estimates have no events, so the labels are passed as
# ``y``. Distance is measured along the cortex.

cov = mrd.compute_noise_covariance(epochs, whiten="baseline")
inverse = mne.minimum_norm.make_inverse_operator(epochs.info, forward, cov)
stcs = mne.minimum_norm.apply_inverse_epochs(
    epochs, inverse, 1 / 9, "MNE", pick_ori="normal", return_generator=True
)
maps = mrd.searchlight_rsa(
    stcs,
    models,
    epochs.metadata["condition"],
    radius=0.02,
    src=inverse["src"],
    window=0.04,
    rng=0,
)

# %%
# The maps are ordinary source estimates. :func:`~mne_rsa_decode.plot_source_scores`
# draws them at their peaks, with no 3-D window. The rings mark the centres of the true
# patches. For a subject's own cortex, also pass ``src``.

# sphinx_gallery_thumbnail_number = 4
for stc, place in zip(maps, places, strict=True):
    mrd.plot_source_scores(stc, threshold=0.4, marks=place)

# %%
# The maps are much wider than the active patches. An inverse solution spreads each
# source over its neighbours, and a correlation does not fade with the strength of the
# signal until noise takes over.
