"""Group tests of generalisation matrices and of fusion maps, beside MNE's."""

import resource
import sys

import mne
import nibabel
import numpy as np
from _harness import measure, record, timed
from scipy import ndimage

import mne_rsa_decode as mrd

PEER = "mne.stats.permutation_cluster_1samp_test"


def peer(data, n_permutations, **options):
    """Time MNE's test; a sample of permutations is scaled up without its set-up."""

    def run(n):
        return mne.stats.permutation_cluster_1samp_test(
            data, n_permutations=n, rng=0, buffer_size=None, **options
        )

    sample = options.pop("sample", None)
    if sample is None:
        return timed(lambda: run(n_permutations))
    setup = timed(lambda: run(3))[0]
    seconds, result = timed(lambda: run(3 + sample))
    return setup + (seconds - setup) * n_permutations / sample, result


def largest_masses(statistic, clusters):
    return np.sort([abs(statistic[cluster].sum()) for cluster in clusters])[::-1][:5]


def generalization():
    rng, times = np.random.default_rng(0), np.linspace(-0.1, 1.0, 111)
    data = ndimage.gaussian_filter(rng.standard_normal((16, 111, 111)), (0, 2, 2))
    data[:, 20:60, 20:60] += 0.8 * data.std()
    results = [mrd.Generalization(0.5 + x, times, chance=0.5) for x in data]
    name = "Group test, 16 subjects × 111 × 111"

    row, ours = measure(lambda: mrd.group_test(results, rng=0))
    adjacency = mne.stats.combine_adjacency(111, 111)
    peer(data, 10, adjacency=adjacency)  # compiles
    runs = [peer(data, 10000, adjacency=adjacency, n_jobs=n) for n in (1, -1)]
    seconds, (t, clusters, p_values, _) = min(runs, key=lambda run: run[0])
    n_tfce = 2000
    masses = np.sort(abs(ours.clusters["mass"]))[::-1][:5]
    np.testing.assert_allclose(masses, largest_masses(t, clusters))
    np.testing.assert_allclose(ours.clusters["p_value"], np.sort(p_values), atol=0.03)
    record(
        f"{name}, 10,000 permutations: clusters",
        peer=PEER,
        peer_seconds=seconds,
        flops={"float64": 2 * 10000 * data.size},
        note="MNE with a sparse adjacency, at the better of one core and all.",
        **row,
    )

    steps = dict(start=0, step=0.2)
    options = dict(correction="tfce", threshold=steps, n_permutations=n_tfce, rng=0)
    row, ours = measure(lambda: mrd.group_test(results, **options), 1)
    seconds, (scores, *_) = peer(
        data, n_tfce, adjacency=adjacency, threshold=steps, sample=40
    )
    np.testing.assert_allclose(ours.null[0], abs(scores).max())
    record(
        f"{name}, {n_tfce:,} permutations: TFCE",
        peer=PEER,
        peer_seconds=seconds,
        note="MNE on one core, scaled up from 40 permutations.",
        **row,
    )


def fusion_maps(n_subjects=15, n_voxels=50_000, n_times=121):
    """Make smooth noise on a 3 mm grid, with one region that responds."""
    rng, shape = np.random.default_rng(0), np.array([53, 63, 46])
    offsets = (np.indices(shape).T - shape / 2 + 0.3) / shape
    distance = np.linalg.norm(offsets, axis=-1).T
    mask = np.zeros(shape, bool)
    mask.flat[np.argsort(distance, axis=None)[:n_voxels]] = True
    images = []
    for _ in range(n_subjects):
        data = rng.standard_normal((*shape, n_times), dtype=np.float32)
        data = ndimage.uniform_filter(data, 5)
        data[20:32, 12:24, 18:28, 30:70] += 0.04
        data[~mask] = np.nan
        images.append(nibabel.Nifti1Image(data, np.diag([3.0, 3.0, 3.0, 1.0])))
        images[-1].header["pixdim"][4], images[-1].header["toffset"] = 0.005, -0.1
    return images, mask


def fusion():
    from sklearn.feature_extraction import grid_to_graph

    images, mask = fusion_maps()
    name = "Group test, 15 subjects × 50,000 voxels × 121 times, 200 permutations"
    options = dict(chance=0, tail=1, n_permutations=200, rng=0)
    row, ours = measure(
        lambda: mrd.group_test(images, threshold="baseline", **options), 1
    )
    level, masses = ours.threshold, ours.clusters["mass"][:5]
    assert ours.mask[20:32, 12:24, 18:28, 30:70].mean() > 0.5
    del ours
    by_t = timed(lambda: mrd.group_test(images, **options).threshold)[0]
    unit = 1 if sys.platform == "darwin" else 1024
    process = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    data = np.array([np.asarray(image.dataobj)[mask].T for image in images])
    seconds, (mean, clusters, *_) = peer(
        data,
        200,
        sample=10,
        tail=1,
        threshold=level,
        stat_fun=lambda x: x.mean(axis=0),
        adjacency=grid_to_graph(*mask.shape, mask=mask),
    )
    np.testing.assert_allclose(masses, largest_masses(mean, clusters), rtol=1e-4)
    record(
        f"{name}: baseline threshold",
        peer=PEER,
        peer_seconds=seconds,
        note=(
            f"The whole process, images included, peaked at {process / 1e9:.1f} GB. "
            "MNE on one core and masked arrays, scaled up from 10 permutations."
        ),
        **row,
    )
    record(f"{name}: t threshold of p = 0.05", seconds=by_t)


if __name__ == "__main__":
    generalization()
    fusion()
