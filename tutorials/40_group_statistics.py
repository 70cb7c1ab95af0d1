"""
.. _tut-group-statistics:

Statistics for a group, and for one subject
===========================================

Is an effect there in the group, when does it begin and peak, where is there evidence of
none, and how many people have it? Each of these questions needs its own method. We
decode two conditions in twelve simulated subjects, of whom only eight are given an
effect, from 0.1 to 0.3 s.
"""

# %%
# One result per subject
# ----------------------
import mne

import mne_rsa_decode as mrd

mne.set_log_level("warning")

subjects = [
    mrd.simulation.simulate_epochs(
        2, n_trials=30, sfreq=50, latency=0.2, snr=2.0 if number < 8 else 0, rng=number
    )
    for number in range(12)
]
matrices = [mrd.generalize(epochs, rng=0) for epochs in subjects]
scores = [matrix.diagonal() for matrix in matrices]

# %%
# Is there an effect?
# -------------------
# If there were none, each subject's curve would be as likely to lie below chance as
# above it. :func:`~mne_rsa_decode.group_test` therefore mirrors the curves of some
# subjects around chance, many times, and asks how often that gives as large a run of
# high values, or *cluster*, as the real data have. With twelve subjects it tries every
# such flip.
test = mrd.group_test(scores)
figure = test.plot()
print(test.clusters[["p_value", "time_min", "time_max", "peak_time", "peak_value"]])

# %%
# The line is the group's mean, and the bar under it marks a significant cluster. The
# p-value belongs to the cluster as a whole. It says that decoding differs from chance,
# not that it does so from ``time_min`` on: the edges move with the noise, the number of
# subjects and the threshold. For claims about single times use the maximum statistic,
# which is stricter.
strict = mrd.group_test(scores, correction="max")
print("Significant times (s):", strict.mean.times[strict.mask[0]])

# %%
# The same call takes generalisation matrices, sensor maps, time-frequency results,
# source estimates and images. A second list makes the test paired.
figure = mrd.group_test(matrices).plot()

# %%
# The outline encloses a significant cluster of training and test times.
#
# When does it peak?
# ------------------
# Resampling the subjects gives an interval for the latency of the peak. The true one is
# 0.2 s. With a second list the function compares two latencies.
peak = mrd.bootstrap_peak(scores, tmin=0, rng=0)
print(peak)

# %%
# When does it begin?
# -------------------
# The edge of a cluster is no onset. :func:`~mne_rsa_decode.bootstrap_onset` finds where
# the curves stop looking like their baseline. A gradual rise is noticed late, so its
# interval reaches further back than forward.
onset = mrd.bootstrap_onset(scores, rng=0)
print(onset)

# %%
# The simulated response starts at 0.1 s, but so gently that even the interval begins a
# sample later. An onset tells you when an effect becomes measurable.
#
# Where is there evidence of no effect?
# -------------------------------------
# A large p-value is no evidence of absence, but a small :term:`Bayes factor` is. Below
# 1/3, the data are three times as likely without an effect as with one. Here an effect
# means at least half a standard deviation above chance.
evidence = mrd.bayes_factors(scores, interval=(0.5, None))
figure = mrd.plot_bayes_factors(evidence)

# %%
# Dots above 1 speak for an effect, and dots below it for none. Bayes factors are not
# corrected for the number of times, so trust runs of dots. The lone one at 0.42 s is a
# false alarm.
#
# How many people have it?
# ------------------------
# The group test was significant although a third of the subjects have no effect at all.
# To say something about people, test each one:
# :func:`~mne_rsa_decode.permutation_test` repeats the whole analysis with shuffled
# labels. We use 99 shuffles to be quick; keep the default of 1,000 for a paper.
tests = [
    mrd.permutation_test(mrd.decode, epochs, n_permutations=99, rng=0)
    for epochs in subjects
]
figure = tests[0].plot()

# %%
# :func:`~mne_rsa_decode.prevalence` turns these tests into the share of the population
# in whom the effect would be found. It allows for the false positives among the
# single tests, and twelve subjects leave a wide interval.
share = mrd.prevalence(tests)
print(share)
figure = share.plot()

# %%
# The estimate is close to the true share of two thirds. The curve gives it for each
# time, and the band is its 95% interval.
#
# Keeping the results
# -------------------
# Each result has a ``save`` method, a section in a report, and a paragraph for a
# methods section.
report = mne.Report(title="Simulated group")
mrd.add_to_report(report, test, "Decoding against chance")
mrd.add_to_report(report, share, "Prevalence")
print(test.methods)
