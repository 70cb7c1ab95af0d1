"""
.. _tut-real-eeg:

Real EEG: which movement was cued?
==================================

A person sees a cue and then moves the left fist, the right fist, both fists or both
feet. In half of the runs they only imagine the movement. Can we tell from the EEG which
movement was cued, and is the pattern the same when it is only imagined? Real data also
raise a question that simulations spare us: what is it that we are decoding?

The recording is subject 1 of the EEG Motor Movement/Imagery Dataset, which was made
with BCI2000 (Schalk et al., 2004) and is shared by PhysioNet (Goldberger et al., 2000).
"""

# %%
# Getting the data
# ----------------
# MNE downloads the twelve runs once. The files call the two cues of every run ``T1``
# and ``T2``, so we name them after the run's task. We apply no high-pass filter,
# because that can move information in time (:ref:`drift`).

import os
from pathlib import Path

import mne
import pandas as pd
from mne.datasets import eegbci

import mne_rsa_decode as mrd

mne.set_log_level("warning")
movements = ["left", "right", "fists", "feet"]
names = [f"{task}/{movement}" for task in ("exec", "imag") for movement in movements]
event_id = {name: code for code, name in enumerate(names, start=1)}


def download_run(run):
    """Download one run and cut it into epochs."""
    task = "exec" if run % 2 else "imag"
    cues = ["left", "right"] if run % 4 in (3, 0) else ["fists", "feet"]
    block = (run + 1) // 4  # each block of four runs holds all eight conditions
    (path,) = eegbci.load_data(1, [run], update_path=True)
    raw = mne.io.read_raw_edf(path)
    eegbci.standardize(raw)
    raw.set_montage("colin27_1005")
    codes = {f"T{i}": event_id[f"{task}/{cue}"] for i, cue in enumerate(cues, start=1)}
    events, _ = mne.events_from_annotations(raw, codes)
    table = pd.DataFrame({"run": run, "block": block}, index=range(len(events)))
    raw.set_annotations(None)
    return mne.Epochs(
        raw, events, event_id, -0.3, 1.2, metadata=table, on_missing="ignore"
    )


# The project's tests keep a copy of these epochs, which saves the download.
copy = Path(os.environ.get("MNE_RSA_DECODE_DATA", "."), "motor", "motor8-epo.fif")
if copy.is_file():
    epochs = mne.read_epochs(copy)
else:
    epochs = mne.concatenate_epochs([download_run(run) for run in range(3, 15)])
print(epochs)

# %%
# When can the movement be decoded?
# ---------------------------------
# We pool executed and imagined trials. ``groups="block"`` trains on two blocks of runs
# and tests on the third, so that trials of one run never help to predict each other.

options = dict(conditions=movements, groups="block", step=0.025)
scores = {
    "with noise normalisation": mrd.decode(epochs, **options),
    "without": mrd.decode(epochs, whiten=None, **options),
}
figure = mrd.plot_scores(scores)

# %%
# Both curves wander around chance before the cue, and rise about 0.2 s after it. The
# default :term:`noise normalisation` gives the higher one. The size of the wiggles
# before the cue tells you how little a single bump means with 180 trials.
#
# Is that more than chance?
# -------------------------
# From here on we compare the left fist with the right. For one person, a
# :term:`permutation test` repeats the whole analysis with the labels shuffled, here
# within each run.

sides = dict(conditions=["left", "right"], step=0.025)
test = mrd.permutation_test(mrd.decode, epochs, groups="run", rng=0, **sides)
figure = test.plot()

# %%
# The bar marks the times that are significant after correction for all the times
# tested. It runs from about 0.2 to 0.6 s, and nothing is significant before the cue.
#
# Does the pattern carry over to imagined movements?
# --------------------------------------------------
# We train on the executed movements and test on the imagined ones.

across = mrd.generalize(epochs["exec"], test=epochs["imag"], **sides)
figure = across.plot()

# %%
# Each row is a classifier trained at one time, and each column a time at which it is
# tested. Red is above chance. The red square from 0.2 to 0.6 s shows a pattern that
# lasts, and that the two tasks share. It is tempting to conclude that imagining a
# movement engages the motor cortex as moving does. Look at the pattern first.
#
# What are we decoding?
# ---------------------

# sphinx_gallery_thumbnail_number = 3
left, right = mrd.compute_patterns(epochs, conditions=["left", "right"])
figure = left.plot_topomap([0.1, 0.25, 0.4, 0.6, 1.0], size=1.3)

# %%
# The maps show how trials with a left cue differ from the others. The motor cortex
# would show near the middle of each side of the head. Instead the field is strongest
# beside the eyes, with opposite signs on the two sides, and reaches tens of microvolts.
# That is the field of a sideways eye movement. In this experiment the cue appears on
# the left or the right of the screen, and the person seems to look at it.
#
# The :term:`RDM` of all eight conditions agrees with that.

rdms = mrd.compute_rdms(epochs, groups="block")
figure = mrd.average_rdms(rdms.crop(0.2, 0.6)).plot()

# %%
# Dark cells are pairs with similar patterns. Left and right lie furthest apart, while
# each of them is almost the same whether it was executed or imagined. The place of the
# cue matters, and actually moving hardly does.
#
# So the decoding is real, but it is no evidence about the motor cortex. No test of
# significance could have told us that. To study movement in these data, remove the eye
# movements first, and decode the power of the 8 to 30 Hz rhythms
# (:ref:`own-estimators`). :doc:`/pitfalls` lists other traps of this kind.
#
# References
# ----------
# Schalk G, McFarland DJ, Hinterberger T, Birbaumer N, Wolpaw JR (2004). BCI2000: a
# general-purpose brain-computer interface (BCI) system. *IEEE Transactions on
# Biomedical Engineering*, 51, 1034-1043.
#
# Goldberger AL, Amaral LAN, Glass L, et al. (2000). PhysioBank, PhysioToolkit, and
# PhysioNet. *Circulation*, 101, e215-e220.
