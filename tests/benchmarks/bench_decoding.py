"""decode and generalize beside MNE's sliding and generalising estimators."""

from functools import partial

import mne
from _harness import measure, record, timed, use_compiled_loops
from mne.decoding import GeneralizingEstimator, SlidingEstimator, cross_val_multiscore
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd

N_TRIALS, N_CHANNELS, N_TIMES, N_FOLDS = 600, 64, 100, 5
epochs = mrd.simulation.simulate_epochs(2, n_trials=300, tmax=0.89, snr=0.7, rng=0)
cv = StratifiedKFold(N_FOLDS, shuffle=True, random_state=0)


def peer(kind, outer_jobs, inner_jobs):
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    model = kind(lda, scoring="roc_auc", n_jobs=inner_jobs, verbose="error")
    with threadpool_limits(1), mne.use_log_level("error"):  # faster at this size
        data, y = epochs.get_data(), epochs.events[:, 2]
        return cross_val_multiscore(model, data, y, cv=cv, n_jobs=outer_jobs).mean(0)


def run(function, data=epochs):
    return function(data, scoring="roc_auc", cv=cv)


plain = {f: timed(partial(run, f), 2)[0] for f in (mrd.decode, mrd.generalize)}
use_compiled_loops()
peer(SlidingEstimator, 2, 1)  # starts the workers
for function, kind, n_test_times in [
    (mrd.decode, SlidingEstimator, 1),
    (mrd.generalize, GeneralizingEstimator, N_TIMES),
]:
    ours, scores = measure(partial(run, function), repeat=20)
    unequal = timed(partial(run, function, epochs[1:]), 10)[0]
    runs = [timed(lambda k=kind, j=j: peer(k, *j)) for j in [(1, 1), (2, 1), (1, 2)]]
    seconds, theirs = min(runs, key=lambda run: run[0])
    assert scores.data.max() > theirs.max() - 0.02
    # The noise covariance, and one weight vector for each sample and test time.
    flops = N_TRIALS * N_TIMES * N_CHANNELS * (N_CHANNELS + 2 * n_test_times)
    record(
        f"{function.__name__}, 600 trials x 64 channels x 100 times, 5 folds, AUC",
        peer=f"MNE {kind.__name__}, shrinkage LDA",
        peer_seconds=seconds,
        flops={"float64": flops},
        note=f"Best of three parallel settings of the peer ({runs[0][0]:.1f} s on one "
        f"core). Peak AUC {scores.data.max():.3f}; peer {theirs.max():.3f}. Before "
        f"any loop is compiled, ours takes {1000 * plain[function]:.0f} ms. With "
        f"unequal trial counts it takes {1000 * unequal:.0f} ms.",
        **ours,
    )
