"""How time and memory grow when one size at a time is ten times the usual."""

import mne
import nibabel as nib
import numpy as np
from _harness import measure, measure_once, record, use_compiled_loops

import mne_rsa_decode as mrd

use_compiled_loops()  # or only the larger job would
rng = np.random.default_rng(0)


def noise(n_conditions=20, n_trials=30, n_times=100):
    y = np.tile(np.arange(n_conditions), n_trials)
    data = rng.standard_normal((len(y), 64, n_times))
    return mne.EpochsArray(data, mne.create_info(64, 100.0, "eeg")), y


def on_epochs(function):
    def make(**sizes):
        epochs, y = noise(**sizes)
        return lambda: function(epochs, y, rng=0)

    return make


def sources(n_sources=1000):
    side = int(np.ceil(n_sources ** (1 / 3)))
    rr = 0.005 * np.indices((side,) * 3).reshape(3, -1).T[:n_sources]
    src = mne.setup_volume_source_space(pos=dict(rr=rr, nn=0 * rr + [0, 0, 1]))
    y, model = np.tile(np.arange(12), 10), rng.random(66)
    vertices = [np.arange(n_sources)]
    stcs = [
        mne.VolSourceEstimate(rng.standard_normal((n_sources, 20)), vertices, 0, 0.01)
        for _ in y
    ]
    return lambda: mrd.searchlight_rsa(stcs, model, y, radius=0.008, src=src, rng=0)


def voxels(n_slices=10):
    data = rng.standard_normal((50, 50, n_slices, 20), np.float32)
    img = nib.Nifti1Image(data, np.diag([2.0, 2, 2, 1]))
    rdms = mrd.RDMs(rng.random((100, 190)), range(20), times=np.arange(100) / 100)
    return lambda: mrd.fuse_searchlight(rdms, img, np.arange(20))


def grow(name, make, usual, large, work, flops=None):
    """Record the ``large`` sizes; ``flops`` counts their double-precision products."""
    small_job = make(**usual)
    small_job()  # compiles
    after = measure_once(make(**large))
    before, _ = measure(small_job)
    times, memory = (after[key] / before[key] for key in ("seconds", "memory"))
    record(
        name,
        flops=flops and {"float64": flops},
        note=f"The work grows {work}; time grew {times:.1f}x "
        f"(from {before['seconds']:.3f} s) and memory "
        f"{memory:.1f}x (from {before['memory'] / 1e6:.0f} MB).",
        **after,
    )


def products(function, n_conditions=20, n_trials=30, n_times=100):
    """Count the operations of the noise covariance, and of the analysis itself."""
    n_samples = n_conditions * n_trials * n_times
    if function is mrd.compute_rdms:
        own = 10 * n_conditions * n_times * 64 * (64 + n_conditions)
    else:
        n_models = n_times if function is mrd.generalize else 1
        own = 2 * n_samples * 64 * n_conditions * n_models
    return n_samples * 64**2 + own


def grow_epochs(function, change, usual, large, work):
    name = f"{function.__name__}, {change}"
    grow(name, on_epochs(function), usual, large, work, products(function, **large))


for function in (mrd.decode, mrd.compute_rdms, mrd.generalize):
    grow_epochs(function, "600 to 6,000 trials", {}, dict(n_trials=300), "10x")
    work = "100x" if function is mrd.generalize else "10x"
    grow_epochs(function, "40 to 400 times", dict(n_times=40), dict(n_times=400), work)
grow(
    "searchlight_rsa, 1,000 to 10,000 sources",
    sources,
    {},
    dict(n_sources=10_000),
    "10x",
)
grow(
    "fuse_searchlight, 25,000 to 250,000 voxels", voxels, {}, dict(n_slices=100), "10x"
)
for function in (mrd.compute_rdms, mrd.decode):
    usual, large = (dict(n_conditions=n, n_trials=12, n_times=20) for n in (185, 1854))
    change = "185 to 1,854 conditions x 12 trials x 20 times"
    grow_epochs(function, change, usual, large, "100x")
