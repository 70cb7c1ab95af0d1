"""ReDisCA beside a loop over explicit pair matrices."""

from itertools import combinations

import mne
import numpy as np
from _harness import measure, record, timed
from scipy.linalg import eigh
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd

N_CONDITIONS, N_CHANNELS, N_TIMES = 92, 306, 200
rng = np.random.default_rng(0)
info = mrd.simulation.make_info("meg", sfreq=200.0)
features = rng.standard_normal((N_CONDITIONS, 3))
data = rng.standard_normal((N_CONDITIONS, N_CHANNELS, N_TIMES))
data += (
    0.1
    * np.outer(rng.standard_normal(N_CHANNELS), np.ones(N_TIMES))
    * (features @ rng.standard_normal((3, N_TIMES)))[:, None]
)
data *= 1e-13
evokeds = [mne.EvokedArray(x, info, comment=str(i)) for i, x in enumerate(data)]
model = pdist(features, "sqeuclidean")


z = (model - model.mean()) / model.std()


def pair_loop():
    """Follow the paper: form every pair matrix (3 GB), then take the two means."""
    pairs = np.empty((len(z), N_CHANNELS, N_CHANNELS))
    for pair, (a, b) in zip(pairs, combinations(data, 2), strict=True):
        difference = a - b
        pair[:] = difference @ difference.T
    return eigh(np.tensordot(z, pairs, 1) / len(z), pairs.mean(axis=0))[0][::-1]


def running_sums():
    """Form each pair matrix in one buffer, and add it up at once."""
    total, target, pair = np.zeros((3, N_CHANNELS, N_CHANNELS))
    for weight, (a, b) in zip(z, combinations(data, 2), strict=True):
        difference = a - b
        total += np.matmul(difference, difference.T, out=pair)
        target += np.multiply(pair, weight, out=pair)
    return eigh(target, total)[0][::-1]


ours, fit = measure(lambda: mrd.ReDisCA().fit(evokeds, model), 10)
full = mrd.ReDisCA(rank="full").fit(evokeds, model)
for peer, name in [
    (pair_loop, "explicit pair matrices, all kept"),
    (running_sums, "explicit pair matrices, summed in place"),
]:
    runs = [timed(peer)]
    with threadpool_limits(1):
        runs.append(timed(peer))
    seconds, theirs = min(runs, key=lambda run: run[0])
    np.testing.assert_allclose(full.eigenvalues_, theirs, atol=1e-9)
    np.testing.assert_allclose(fit.eigenvalues_[0], theirs[0], rtol=0.01)
    record(
        "ReDisCA.fit, 92 conditions x 306 channels x 200 samples",
        peer=name,
        peer_seconds=seconds,
        flops={"float64": data.size * (2 * N_CONDITIONS + N_CHANNELS)},
        note="The peer needs 28 times the multiplications. It starts from an array; "
        "ours reads and checks a list of Evoked.",
        **ours,
    )

simulated = mrd.simulation.simulate_sources(rng=0)
epochs = simulated.epochs
fit = mrd.ReDisCA().fit(epochs, simulated.models)
ours, _ = measure(lambda: fit.permutation_test(epochs, rng=0), 2)
record(
    "ReDisCA.permutation_test, 400 trials x 204 channels x 21 samples, 1000 refits",
    **ours,
)
forward = mrd.simulation.make_forward("meg", spacing=0.005)
ours, _ = measure(lambda: mrd.music_scan(fit, forward, noise_cov=simulated.noise_cov))
record(f"music_scan, {forward['nsource']} free sources x 204 channels", **ours)
