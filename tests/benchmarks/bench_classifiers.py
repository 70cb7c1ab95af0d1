"""Logistic regression and the SVM beside scikit-learn's, all on one core."""

import numpy as np
from _harness import measure, record, timed, use_compiled_loops
from mne.decoding import SlidingEstimator, cross_val_multiscore
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd

CV = StratifiedKFold(5)


def compare(title, estimator, model, epochs, n_peer_times, products):
    """Time both on whitened data, on which the peer converges soonest."""
    data, y = mrd.normalize_noise(epochs).get_data(), epochs.events[:, 2]
    ours, scores = measure(
        lambda: mrd.decode(epochs, estimator=estimator, cv=CV, n_jobs=1), repeat=5
    )
    times = np.linspace(0, data.shape[2] - 1, n_peer_times).astype(int)
    sliding = SlidingEstimator(model, scoring="accuracy", verbose="error")
    seconds, theirs = timed(
        lambda: cross_val_multiscore(sliding, data[..., times], y, cv=CV).mean(0), 5
    )
    sampled = "" if len(times) == data.shape[2] else f", at {len(times)} of the times"
    record(
        f"decode with '{estimator}', {title}, 5 folds, one core",
        peer=f"MNE SlidingEstimator, {model!r}",
        peer_seconds=seconds * data.shape[2] / len(times),
        flops=dict(float64=products * 5 * data.shape[2], n_threads=1),
        note=f"The peer gets the data already whitened{sampled}. Mean accuracy "
        f"{scores.data[0, times].mean():.3f}; peer {theirs.mean():.3f}.",
        **ours,
    )


def logistic(n_classes):
    options = dict(n_trials=600 // n_classes, tmax=0.89, snr=0.7, rng=0)
    epochs = mrd.simulation.simulate_epochs(n_classes, **options)
    # Covariance and whitening, the Gram matrix, and about 12 steps of two products.
    n_outputs = 1 if n_classes == 2 else n_classes
    products = (120 + 2 * 600 + 480) * 64**2 + 12 * 4 * 480 * 64 * n_outputs
    title = f"{n_classes} conditions, 600 trials x 64 channels x 100 times"
    compare(title, "logistic", LogisticRegression(), epochs, 33, products)
    part = epochs.crop(0.2, 0.22)
    found, expected = (
        mrd.decode(part, estimator=x, scoring="roc_auc", cv=CV).data
        for x in ("logistic", LogisticRegression(tol=1e-8, max_iter=1000))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


def svm():
    options = dict(n_trials=500, tmin=0.1, tmax=0.19, snr=0.7, rng=0)
    epochs = mrd.simulation.simulate_epochs(2, **options)
    # Covariance and whitening, and about 15 weighted Gram matrices.
    products = (200 + 2 * 1000 + 15 * 800) * 64**2
    title = "1,000 trials x 64 channels x 10 times"
    compare(title, "svm", LinearSVC(), epochs, 10, products)
    part = epochs.crop(0.19, 0.19)
    found, expected = (
        mrd.decode(part, estimator=x, scoring="roc_auc", cv=2).data
        for x in ("svm", SVC(kernel="linear"))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


if __name__ == "__main__":
    use_compiled_loops()
    with threadpool_limits(1):
        logistic(2)
        logistic(4)
        svm()
