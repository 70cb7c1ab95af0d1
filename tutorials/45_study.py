"""
From a folder of files to a group result
========================================

Do patients represent pictures less distinctly than controls? To answer this we decode
the picture from each person's EEG, and then compare the two groups. The study here is
simulated, and the patients' signal is half as strong as that of the controls.
"""

# %%
# The files
# ---------
# Your own study starts here, with one file of clean epochs for each subject and a table
# of the participants. We write such a folder first.

import tempfile
from pathlib import Path

import pandas as pd

import mne_rsa_decode as mrd

scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)
participants = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:02}" for number in range(1, 15)],
        "group": ["control"] * 8 + ["patient"] * 6,
        "age": [23, 31, 45, 52, 38, 27, 61, 44, 35, 58, 49, 26, 41, 55],
    }
)
participants.to_csv(folder / "participants.tsv", sep="\t", index=False)
forward = mrd.simulation.make_forward("eeg")
for seed, person in participants.iterrows():
    snr = 1.0 if person["group"] == "control" else 0.5
    epochs = mrd.simulation.simulate_epochs(
        4, forward=forward, sfreq=50, snr=snr, rng=seed
    )
    epochs.save(folder / f"{person['participant_id']}_task-pictures_epo.fif")

# %%
# Reading the study
# -----------------
# :func:`~mne_rsa_decode.read_study` finds the files and joins the table to them by id.
# Check this table before you go on: it is what the groups will be made from.

study = mrd.read_study(folder)
study

# %%
# Analysing each subject
# ----------------------
# ``map`` reads one subject at a time and calls the analysis. The cache keeps each
# finished subject, so a script that is interrupted or run again loses no time.

scores = study.map(mrd.decode, cache=folder / "cache", verbose="warning")
groups = study.groupby(scores, "group")
figure = mrd.plot_scores(groups)

# %%
# Each line is the mean of one group, and its band is the standard error. Before the
# picture appears at 0 s, both should lie on the dashed line, which is chance.
#
# Comparing the groups
# --------------------
# The groups hold different people, so the test is not paired. We adjust for age, which
# is joined to the results by the subjects' ids.

test = mrd.group_test(
    groups["control"],
    groups["patient"],
    paired=False,
    adjust=study.participants["age"],
    rng=0,
)
figure = test.plot()

# %%
# The curve is now the controls minus the patients, so no difference means 0. A bar
# under it would mark a significant cluster. There is none, although the controls lead
# around 0.15 s and we know that the groups differ. Eight and six people are too few to
# show it, so a test that is not significant is no evidence that two groups are alike.
# The table lists the clusters that were found, with their p-values and effect sizes.

test.clusters[["p_value", "time_min", "time_max", "peak_value", "peak_effect_size"]]

# %%
# The methods of all subjects and of the test are ready for your paper.

print(mrd.get_methods(test))
scratch.cleanup()

# %%
# The same from a shell
# ---------------------
# One command does these steps, without the adjustment for age, and writes a report.
# :ref:`studies` lists its options.
#
# .. code-block:: console
#
#    $ mne-rsa-decode run my-study --between group -o results
