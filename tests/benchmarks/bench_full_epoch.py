"""Full-epoch decoding at 92 classes x 30 trials x 306 channels x 50 samples.

The paper's 2,000 passes take tens of minutes, and scikit-learn's LDA a few. By default
both are timed in part and extrapolated; ``--paper`` runs them whole.
"""

import sys

import numpy as np
from _harness import measure, peak_memory, record, timed
from _recordings import codes
from scipy.linalg import lstsq
from scipy.spatial.distance import pdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.shrinkage_lda import fit_lda

WHOLE = "--paper" in sys.argv


def simulate():
    features = np.random.default_rng(0).standard_normal((4, 92, 10))
    geometry = mrd.RDMs([pdist(x, "sqeuclidean") for x in features], range(92))
    return mrd.simulation.simulate_epochs(
        geometry,
        n_trials=30,
        sensors="meg",
        tmin=0.0,
        tmax=0.49,
        latency=[0.1, 0.17, 0.26, 0.36],
        snr=1.6,
        common=3.0,
        rng=0,
    )


class Again:
    """Hides that a model is linear, but predicts by one matrix product."""

    def __init__(self, model):
        self.classes_, self.bias = model.classes_, model.intercept_
        self.weights = model.coef_.reshape(len(self.bias), -1).T

    def predict(self, x):
        scores = x.reshape(len(x), -1) @ self.weights + self.bias
        return self.classes_[scores.argmax(axis=1)]


def lda_step(filters, x, y, x_test, y_test):
    order = np.argsort(y, kind="stable")
    z, z_test = ((filters @ a).reshape(len(a), -1) for a in (x, x_test))
    z, y = z[order], y[order]
    ours, (weights, bias) = measure(lambda: fit_lda(z, y))
    accuracy = np.mean((z_test @ weights + bias).argmax(axis=1) == y_test)

    def peer(n_classes):
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        return lda.fit(z[y < n_classes], y[y < n_classes])

    n = 92 if WHOLE else 8
    seconds, lda = timed(lambda: peer(n))
    weights, bias = fit_lda(z[y < n], y[y < n])
    assert ((z_test @ weights + bias).argmax(axis=1) == lda.predict(z_test)).all()
    note = f"Accuracy {accuracy:.3f}, the same predictions"
    if not WHOLE:
        solving = timed(lambda: lstsq(lda.covariance_, lda.means_.T))[0]
        seconds = solving + (seconds - solving) * 92 / n
        note += f" on {n} classes; the peer's time per class is extrapolated from those"
    record(
        "Full epoch: LDA on 2,208 trials of 4,000 features",
        **ours,
        peer="scikit-learn, shrinkage='auto'",
        peer_seconds=seconds,
        flops={"float64": 2208**2 * (4000 + 2208 / 3) + 4 * 2208 * 4000 * 92},
        note=note,
    )


def network(info, x, y, x_test, y_test):
    def fit(**options):
        return mrd.FullEpochClassifier(info=info, rng=0, **options).fit(x, y)

    memory = peak_memory(lambda: fit(n_passes=1))  # which also compiles
    seconds, model = timed(fit)
    note = f"Accuracy {model.score(x_test, y_test):.3f}"
    if WHOLE:
        peer_seconds, paper = timed(lambda: fit(training="paper"))
        note += f" against {paper.score(x_test, y_test):.3f}"
    else:
        one, three = (
            timed(lambda n=n: fit(training="paper", n_passes=n))[0] for n in (1, 3)
        )
        peer_seconds = one + (three - one) * 1999 / 2
        note += "; the 2,000 passes are extrapolated from 2 (--paper runs them all)"
    per_trial = 4 * 50 * 306 * 80 + 6 * (4000 * 300 + 300 * 100 + 100 * 92)
    record(
        "Full epoch: 'lda-nn' with defaults, one split on one thread",
        seconds=seconds,
        memory=memory,
        flops=dict(float32=60 * 2208 * per_trial, n_threads=1),
        peer="training='paper'",
        peer_seconds=peer_seconds,
        note=note,
    )
    return model


def importance(model, held_out, y):
    def run(estimator, **options):
        return mrd.permutation_importance(
            estimator, held_out, y, over="sensor-time", rng=0, **options
        )

    # The peer is charged for predicting alone, not for shuffling or copying.
    again, x = Again(model), held_out.get_data()
    predicting = timed(lambda: again.predict(x), 10)[0]
    for shuffle, n in (("trials", 10), ("within", 3)):
        options = dict(shuffle=shuffle, n_permutations=n)
        ours, _ = measure(lambda o=options: run(model, **o), repeat=1)
        sample = dict(shuffle=shuffle, step=0.25, n_permutations=1)
        expected = run(again, **sample)
        assert expected.data.shape == (306, 1)
        assert np.array_equal(run(model, **sample).data, expected.data)
        record(
            f"Full epoch: sensor x time importance, shuffle={shuffle!r}",
            **ours,
            peer="predicting again",
            peer_seconds=4080 * n * predicting,
            note=f"4,080 blocks x {n} permutations on 552 trials; equal results on 102 "
            f"blocks; the peer's time is {4080 * n:,} times its fastest prediction",
        )


def few_channels():
    epochs, source = codes()
    seconds, pca = timed(lambda: mrd.decode_full_epoch(epochs, model="lda-pca"), 3)
    ours, result = measure(lambda: mrd.decode_full_epoch(epochs, rng=0), repeat=2)
    record(
        "Full epoch: the default model, 500 trials x 8 channels x 504 times",
        **ours,
        peer="model='lda-pca'",
        peer_seconds=seconds,
        # In each of 5 folds, 20 passes over 400 trials and the LDA's Gram matrix.
        flops=dict(
            float32=5 * 20 * 400 * 4032 * (4 * 8 + 6 * 20), float64=5 * 400**2 * 4032
        ),
        note=f"{source}. Accuracy {result.score:.3f}; peer {pca.score:.3f}",
    )


def main():
    few_channels()
    epochs = simulate()
    y, train = epochs.events[:, 2] - 1, epochs.metadata["repetition"].to_numpy() < 24
    options = dict(model="lda-pca", rng=0)
    results = []
    seconds, memory = timed(
        lambda: peak_memory(
            lambda: results.append(mrd.decode_full_epoch(epochs, **options))
        )
    )
    record(
        "Full epoch: decode_full_epoch with 'lda-pca', 5 folds",
        seconds=seconds,
        memory=memory,
        note=f"Accuracy {results.pop().score:.3f}",
    )
    data = epochs.get_data(copy=False)
    split = data[train], y[train], data[~train], y[~train]
    pca = mrd.FullEpochClassifier("lda-pca", info=epochs.info).fit(*split[:2])
    lda_step(pca.filters_, *split)
    importance(network(epochs.info, *split), epochs[~train], y[~train])


if __name__ == "__main__":
    main()
