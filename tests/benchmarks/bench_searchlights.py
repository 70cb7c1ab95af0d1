"""Fusion, and RSA searchlights on sensors and sources, beside mne-rsa.

mne-rsa is timed on a sample of the searchlights, on one core and on all, and the faster
is scaled to the whole job. Its set-up, timed with one searchlight, is not counted.
"""

import os

import mne
import mne_rsa
import nibabel as nib
import numpy as np
from _harness import measure, record, timed
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist, pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import make_forward, make_info

N_CONDITIONS, N_TIMES, SFREQ = 92, 121, 200.0
CONDITIONS = range(N_CONDITIONS)
rng = np.random.default_rng(0)
MODEL = pdist(rng.standard_normal((N_CONDITIONS, 10)))


def time_peer(run, n_sample):
    """Give the peer's best seconds per searchlight, and its result on the sample."""
    best = np.inf
    for n_jobs in {1, os.cpu_count()}:
        run(2, n_jobs)  # starts the workers
        set_up = timed(lambda: run(1, n_jobs))[0]  # noqa: B023
        seconds, result = timed(lambda: run(n_sample, n_jobs))  # noqa: B023
        best = min(best, (seconds - set_up) / (n_sample - 1))
    return best, result


def shared_rows(group):
    """Count the rows that each of eight patches multiplies, given as sets of rows.

    What all eight, each four and each two have in common is multiplied once for them.
    """

    def count(patches, done):
        common = set.intersection(*patches)
        half = len(patches) // 2
        parts = [patches[:half], patches[half:]] if half else []
        return len(common - done) + sum(count(part, common) for part in parts)

    return count(group, set()) / len(group)


def window_flops(n_features, n_windows, width):
    """Count the operations of patches that hold ``n_features`` between them."""
    rows = shared_rows([set(range(start, start + width)) for start in range(8)])
    return {"float64": n_features * n_windows * rows * N_CONDITIONS**2}


def fusion():
    """A brain of 200,000 voxels of 2 mm on the MNI grid; spheres of 257 voxels."""
    shape, affine = (91, 109, 91), np.diag([2.0, 2, 2, 1])
    offsets = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2
    distance = np.linalg.norm(offsets / [35, 44, 31], axis=-1)
    brain = np.zeros(shape, np.uint8)
    brain.flat[np.argsort(distance, axis=None)[:200_000]] = 1
    data = np.zeros((*shape, N_CONDITIONS), np.float32)
    data[brain > 0] = rng.standard_normal((200_000, N_CONDITIONS))
    img, mask = nib.Nifti1Image(data, affine), nib.Nifti1Image(brain, affine)
    meg = mrd.RDMs(
        rng.random((N_TIMES, len(MODEL))), CONDITIONS, times=np.arange(N_TIMES) / SFREQ
    )
    ours, fused = measure(
        lambda: mrd.fuse_searchlight(meg, img, CONDITIONS, mask=mask, n_jobs=-1), 2
    )
    ours["memory"] += data.nbytes

    # The peer gets only the box that the sample's spheres reach.
    box, sample = (slice(39, 52), slice(48, 61), slice(39, 52)), np.s_[4:9, 4:9, 4:9]
    numbers = np.arange(13**3).reshape(13, 13, 13)[sample].ravel()

    def peer(n, n_jobs):
        roi = np.zeros((13, 13, 13))
        roi.flat[numbers[:n]] = 1
        return mne_rsa.rsa_nifti(
            nib.Nifti1Image(data[box], affine),
            list(meg.data),
            spatial_radius=0.00801,
            roi_mask=nib.Nifti1Image(roi, affine),
            n_jobs=n_jobs,
        )

    each, theirs = time_peer(peer, len(numbers))
    theirs = np.stack([x.get_fdata()[sample] for x in theirs], axis=-1)
    assert_allclose(np.asarray(fused.dataobj)[box][sample], theirs, atol=1e-6)
    steps = np.indices((9, 9, 9)).reshape(3, -1).T - 4
    steps = steps[np.linalg.norm(steps, axis=1) <= 4]
    cube = [set(map(tuple, steps + corner)) for corner in np.ndindex(2, 2, 2)]
    record(
        "Fusion: 200,000 voxels, 92 conditions, 121 times, radius of 4 voxels",
        **ours,
        peer="mne_rsa.rsa_nifti",
        peer_seconds=each * 200_000,
        flops={
            "float64": 200_000 * shared_rows(cube) * N_CONDITIONS**2,
            "float32": 200_000 * 2 * meg.data.size,
        },
        note=f"Peer scaled from {len(numbers)} voxels. Memory includes the images.",
    )


def sensors(window):
    info = make_info("meg", sfreq=SFREQ)
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    data = 1e-13 * rng.standard_normal((N_CONDITIONS, 102, N_TIMES))
    evokeds = [mne.EvokedArray(x, info, comment=str(i)) for i, x in enumerate(data)]
    options = dict(radius=0.05, metric="correlation", window=window, n_jobs=-1)
    ours, fit = measure(lambda: mrd.searchlight_rsa(evokeds, MODEL, **options), 8)
    positions = [channel["loc"][:3] for channel in info["chs"]]
    n_features = (cdist(positions, positions) <= 0.05).sum()
    half = round(window * SFREQ / 2)

    def peer(n, n_jobs):
        return mne_rsa.rsa_evokeds(
            evokeds,
            MODEL,
            spatial_radius=0.05,
            temporal_radius=(half + 0.01) / SFREQ,
            tmin=fit.times[0],
            tmax=fit.times[n],
            n_jobs=n_jobs,
        )

    each, theirs = time_peer(peer, 16)
    assert_allclose(fit.data[:, :16], theirs.data, atol=1e-6)
    record(
        f"Sensor RSA searchlight: 102 sensors, 92 conditions, {len(fit.times)} times, "
        f"{2 * half + 1} samples each",
        **ours,
        peer="mne_rsa.rsa_evokeds",
        peer_seconds=each * len(fit.times),
        flops=window_flops(n_features, len(fit.times), 2 * half + 1),
        note="Peer scaled from 16 times.",
    )


def sources():
    """Two spheres of 1,000 sources stand in for the hemispheres."""
    index = np.arange(1000) + 0.5
    z, angle = 1 - index / 500, np.pi * (1 + 5**0.5) * index
    unit = np.c_[
        np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z
    ]
    template = make_forward()["src"][0]
    src = mne.SourceSpaces(
        [
            dict(template)
            | dict(type="surf", id=101 + hemi, rr=0.07 * unit + [0.15 * hemi, 0, 0])
            | dict(nn=unit, np=1000, nuse=1000, inuse=np.ones(1000, int))
            | dict(vertno=np.arange(1000), tris=ConvexHull(unit).simplices, ntri=1996)
            for hemi in range(2)
        ]
    )
    vertices = [hemi["vertno"] for hemi in src]
    stcs = [
        mne.SourceEstimate(x, vertices, 0, 1 / SFREQ)
        for x in rng.standard_normal((N_CONDITIONS, 2000, 41))
    ]
    options = dict(radius=0.02, src=src, metric="correlation", whiten=None, window=0.05)
    ours, fit = measure(
        lambda: mrd.searchlight_rsa(stcs, MODEL, CONDITIONS, n_jobs=-1, **options), 2
    )
    measured = mne.add_source_space_distances(src.copy())
    n_features = sum((hemi["dist"].toarray() <= 0.02).sum() for hemi in measured)

    def peer(n, n_jobs):
        return mne_rsa.rsa_stcs(
            stcs,
            MODEL,
            measured,
            spatial_radius=0.02,
            temporal_radius=5.01 / SFREQ,
            sel_vertices_by_index=np.arange(400, 400 + n),
            n_jobs=n_jobs,
        )

    each, theirs = time_peer(peer, 60)
    assert_allclose(fit.data[400:460], theirs.data, atol=1e-6)
    record(
        "Source RSA searchlight: 2,000 sources, 92 conditions, 31 times, "
        "11 samples each",
        **ours,
        peer="mne_rsa.rsa_stcs",
        peer_seconds=each * 2000,
        flops=window_flops(n_features, len(fit.times), 11),
        note="Peer scaled from 60 sources, and given its distances beforehand.",
    )


if __name__ == "__main__":
    fusion()
    sensors(0.05)
    sensors(0.01)
    sources()
