"""
Fusing EEG with fMRI
====================

In which order do the areas of the visual system come to represent an image? EEG tells
when conditions differ, and fMRI where. If the pattern of differences at one time
resembles that at one place, the two are probably the same representation (Cichy and
Pantazis, 2017). Here both modalities are **simulated**, from a cascade that starts in
early visual cortex and ends in late visual cortex. :doc:`/reference/fusion` has the
details.
"""

# %%
# Two stages of vision
# --------------------
# There are 24 images. The early stage tells them apart by low-level features, the late
# stage by category.

import mne
import numpy as np
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_epochs, simulate_fmri

mne.set_log_level("warning")
rng = np.random.default_rng(0)
images = [f"{kind}/{i}" for kind in ("face", "body", "house", "tool") for i in range(6)]
features = rng.standard_normal((24, 4))
categories = np.repeat(np.eye(4), 6, axis=0) + 0.15 * rng.standard_normal((24, 4))
stages = mrd.RDMs(
    [pdist(features, "sqeuclidean"), pdist(categories, "sqeuclidean")],
    images,
    names=["Early visual", "Late visual"],
)

# %%
# The EEG passes through the stages at 0.1 and 0.22 s. As in the paper, the RDMs of
# several subjects are averaged.

eeg_group = [
    mrd.compute_rdms(
        simulate_epochs(stages, latency=[0.1, 0.22], tmax=0.4, rng=rng), step=0.02
    )
    for _ in range(8)
]
eeg_rdms = mrd.average_rdms(eeg_group)

# %%
# The fMRI has a volume for each image and run, like the beta or t maps of a general
# linear model. Your own data go in the same way, as a 4-D image or a list of files.
# These are in MNI space, with coarse voxels to keep the tutorial quick.

places = [[0.0, -0.085, 0.0], [0.04, -0.05, -0.015]]
brain = dict(template=True, voxel_size=0.008, positions=places, radius=0.02)
subjects = [simulate_fmri(stages, snr=0.4, rng=rng, **brain) for _ in range(8)]
fmri = subjects[0]
print(fmri)

# %%
# Fusion in regions
# -----------------
# Each region gives one :term:`RDM`, which serves as a model for the EEG. All subjects
# saw the same images, so even an unrelated RDM can fit them all a little.
# :func:`~mne_rsa_decode.evaluate_models` therefore tests over images and subjects.

regions = mrd.average_rdms(
    [
        mrd.compute_fmri_rdms(fmri.img, fmri.y, rois=fmri.rois, groups=fmri.groups)
        for fmri in subjects
    ]
)
figure = mrd.evaluate_models(eeg_group, regions, rng=0).plot()

# %%
# The EEG resembles the early region first and the late region afterwards. Each row
# under the curves is a test, whose bars mark the significant times. The last row
# compares the two regions, and has the colour of the one that fits better.
#
# Fusion everywhere
# -----------------
# A :term:`searchlight` needs no regions, because it takes a small sphere around every
# voxel. Its result is a NIfTI image with a volume per time. Where its header names the
# MNI space, it is drawn on that template.

maps = [
    mrd.fuse_searchlight(
        eeg_rdms, fmri.img, fmri.y, mask=fmri.mask, groups=fmri.groups, radius=0.012
    )
    for fmri in subjects
]
mrd.plot_fusion(maps[0], [-0.06, 0.1, 0.22])

# %%
# Each column is one time, cut through its own peak, in one subject. The match moves
# from the back of the brain to the right temporal lobe, and the faint spot before the
# stimulus is noise. The time courses of the maps within the regions show the cascade
# again.

mrd.plot_fusion_regions(maps, fmri.rois)

# %%
# The group test
# --------------
# All subjects share one EEG RDM, and so its noise: its small bumps repeat in each
# of them. The threshold that forms clusters therefore comes from the values before the
# stimulus. Clusters join voxels in space and time. Each is significant as a whole, so
# its edges do not date or delimit the effect.

inference = mrd.group_test(maps, threshold="baseline", tail=1, rng=0)
# sphinx_gallery_thumbnail_number = 4
print(inference.clusters[["p_value", "time_min", "time_max"]].head(3))
mrd.plot_fusion(inference.mean, [0.1, 0.22], inference=inference, glass=True)

# %%
# Two clusters are significant, one for each stage. The transparent brain shows only
# those.
#
# Models in place of EEG
# ----------------------
# With RDMs that have no times, the same call is an ordinary fMRI searchlight.

fit = mrd.fuse_searchlight(
    stages, fmri.img, fmri.y, mask=fmri.mask, groups=fmri.groups, radius=0.012
)
mrd.plot_fusion(fit)
