"""compute_rdms at the size of Guggenmos et al. (2018), beside rsatoolbox and SVC."""

from itertools import combinations

import numpy as np
import rsatoolbox
from _harness import measure, measure_once, record, timed
from joblib import Parallel, delayed
from sklearn.svm import SVC

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.measures import MEASURES

C, N, P, T, SPLITS = 92, 2760, 306, 111, 20
SIZE = "92 conditions x 30 trials x 306 channels x 111 times"
epochs = mrd.simulation.simulate_epochs(C, n_trials=30, sensors="meg", tmax=1.0, rng=0)
data, y = epochs.get_data(copy=False), epochs.events[:, 2] - 1
fold = epochs.metadata["repetition"].to_numpy() % 5
input_note = f"The input takes {data.nbytes / 1e6:.0f} MB."


def crossnobis():
    ours, _ = measure(lambda: mrd.compute_rdms(epochs, groups=fold), repeat=4)
    cov = mrd.compute_noise_covariance(epochs)
    precision, order = np.linalg.inv(cov.data), np.argsort(y, kind="stable")
    dataset = rsatoolbox.data.TemporalDataset(
        data[order],
        obs_descriptors=dict(y=y[order], fold=fold[order]),
        time_descriptors=dict(time=epochs.times),
    )
    seconds, theirs = timed(
        lambda: rsatoolbox.rdm.calc_rdm_movie(
            dataset, "crossnobis", "y", noise=precision, cv_descriptor="fold"
        )
    )
    given, same = timed(lambda: mrd.compute_rdms(epochs, groups=fold, whiten=cov), 2)
    np.testing.assert_allclose(same.data, theirs.dissimilarities * P, atol=1e-6)
    record(
        f"compute_rdms, crossnobis with noise estimation, {SIZE}",
        peer="rsatoolbox calc_rdm_movie, given its precision",
        peer_seconds=seconds,
        flops={"float32": (N + 5 * C) * T * P**2, "float64": 10 * C * T * P * (P + C)},
        note=f"{input_note} Given the covariance too, ours takes {given:.2f} s "
        f"({seconds / given:.0f}x).",
        **ours,
    )


def svc_loop(x, pairs):
    for a, b in pairs:
        train, test = x[:4, [a, b]].reshape(8, -1), x[4, [a, b]]
        SVC(kernel="linear").fit(train, [0, 1] * 4).predict(test)


def svc_precomputed(xs):
    for x in xs:
        train = x[:4].reshape(4 * C, -1)
        model = SVC(kernel="precomputed", decision_function_shape="ovo")
        model.fit(train @ train.T, np.tile(np.arange(C), 4))
        model.decision_function(x[4] @ train.T)


def on_two_cores(function, *args):
    """Time two copies of a job at once, and return the time for one."""
    with Parallel(2) as pool:
        return timed(lambda: pool(delayed(function)(*args) for _ in "ab"), 2)[0] / 2


def run(metric, **options):
    options = dict(cv=5, n_pseudo=1, n_repeats=4, rng=0) | options
    return mrd.compute_rdms(epochs, metric=metric, **options)


def measures():
    white = mrd.normalize_noise(epochs).get_data(copy=False)[..., ::14]
    xs = np.array(
        [[white[(y == c) & (fold == f)].mean(0) for c in range(C)] for f in range(5)]
    )
    xs = np.ascontiguousarray(xs.transpose(3, 0, 1, 2))
    pairs = list(combinations(range(C), 2))
    sample = pairs[::8]
    loop = on_two_cores(svc_loop, xs[2], sample) * len(pairs) / len(sample) * T * SPLITS
    precomputed = on_two_cores(svc_precomputed, xs) / len(xs) * T * SPLITS
    run("svm", tmax=-0.09, n_repeats=1)  # compiles
    ours = measure_once(lambda: run("svm"))
    name = f"compute_rdms, SVM, {SIZE}, 20 splits of pseudo-trials"
    products = SPLITS * T * C * P * (10 * P + 16 * C + 8 * C)
    flops = {"float32": (N + SPLITS * C) * T * P**2, "float64": products}
    record(
        name,
        peer="a loop over SVC",
        peer_seconds=loop,
        flops=flops,
        note=f"The peer ran {len(sample):,} pairs per core, already whitened, and was "
        f"scaled up. {input_note}",
        **ours,
    )
    record(
        name,
        peer='SVC(kernel="precomputed"), one against one',
        peer_seconds=precomputed,
        flops=flops,
        note=f"The peer ran {len(xs)} whitened times per core, and was scaled up.",
        **ours,
    )
    times = {}
    for metric in MEASURES:
        run(metric, tmax=-0.09, n_repeats=1, picks=np.arange(20))  # compiles
        times[metric] = timed(lambda m=metric: run(m, tmax=0.1, n_repeats=1))[0]
    record(
        "compute_rdms, the slowest of all measures, at 21 times and with 5 splits",
        seconds=max(times.values()),
        note=", ".join(f"{name} {value:.2f} s" for name, value in times.items()) + ".",
    )


if __name__ == "__main__":
    crossnobis()
    measures()
