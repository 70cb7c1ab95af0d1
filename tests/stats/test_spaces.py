"""Group tests over sensors, frequencies, sources, voxels and pairs of conditions."""

from itertools import product

import mne
import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import mne_rsa_decode as mrd
from mne_rsa_decode.results._record import record_of


def check_against_mne(ours, data, adjacency):
    """``data`` is shaped like ours; ``adjacency`` is that of all axes but time."""
    _, clusters, p_values, null = mne.stats.permutation_cluster_1samp_test(
        data, adjacency=mne.stats.combine_adjacency(adjacency, data.shape[-1])
    )
    expected = np.ones(data.shape[1:])
    for cluster, p_value in zip(clusters, p_values, strict=True):
        expected[cluster] = p_value
    assert_allclose(np.sort(ours.null), np.sort(abs(null)))
    assert_allclose(ours.p_values, expected)


def test_sensors_and_curves(noise, curves, eeg_info):
    data = noise(7, 16, 10) + 0.4
    adjacency = mne.channels.find_ch_adjacency(eeg_info, "eeg")[0]
    ours = mrd.group_test(curves(data, info=eeg_info))
    check_against_mne(ours, data, adjacency)
    assert ours.mean.get_montage() is not None and ours.mean.nave == 7
    check_against_mne(
        mrd.group_test(curves(data), adjacency=adjacency), data, adjacency
    )
    alone = adjacency * 0
    alone.eliminate_zeros()
    check_against_mne(mrd.group_test(curves(data)), data, alone)

    unplaced = curves(data, info=mne.create_info(16, 100, "eeg"))
    with pytest.raises(ValueError, match="Set a montage"):
        mrd.group_test(unplaced)
    check_against_mne(mrd.group_test(unplaced, adjacency=False), data, alone)
    assert mrd.group_test(unplaced, correction="max").p_values.shape == (16, 10)

    results = curves(data, info=eeg_info)
    results[2].info["bads"] = ["Cz"]
    with pytest.warns(RuntimeWarning, match="10 of 160 points are left out"):
        ours = mrd.group_test(results)
    assert np.isnan(ours.p_values[eeg_info.ch_names.index("Cz")]).all()


def test_meg_subset_in_any_order(noise, curves):
    full = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(full, np.random.default_rng(0).permutation(306)[:250])
    position = {name.replace(" ", ""): i for i, name in enumerate(info.ch_names)}
    adjacency = np.zeros((250, 250))
    for template in ("neuromag306mag", "neuromag306planar"):
        matrix, names = mne.channels.read_ch_adjacency(template)
        for a, b in zip(*matrix.nonzero(), strict=True):
            if names[a] in position and names[b] in position:
                adjacency[position[names[a]], position[names[b]]] = 1
    assert adjacency.sum() > 1000
    data = noise(6, 250, 4) + 0.5
    ours = mrd.group_test(curves(data, info=info))
    check_against_mne(ours, data, np.maximum(adjacency, adjacency.T))


def test_time_frequency(noise, eeg_info):
    data, freqs = noise(7, 16, 4, 6) + 0.4, np.array([4.0, 8, 16, 32])
    results = [
        mne.time_frequency.AverageTFRArray(eeg_info, x, np.arange(6) / 100, freqs)
        for x in data
    ]
    ours = mrd.group_test(results, chance=0)
    adjacency = mne.channels.find_ch_adjacency(eeg_info, "eeg")[0]
    check_against_mne(ours, data, mne.stats.combine_adjacency(adjacency, 4))
    assert_allclose(ours.mean.data, data.mean(axis=0))
    assert (
        ours.clusters["freq_max"][0]
        == freqs[(ours.cluster_labels == 0).any((0, 2))][-1]
    )


@pytest.mark.parametrize("name", ["templatecortex-ico3", "vol10mm"])
def test_sources(data_dir, noise, name):
    forward = mne.read_forward_solution(data_dir / "sample" / f"sample-{name}-fwd.fif")
    src = forward["src"]
    adjacency = mne.spatial_src_adjacency(src, verbose="error").tocsr()
    kept = np.arange(forward["nsource"]) % 11 > 0  # as if restricted to labels
    parts = np.split(kept, np.cumsum([space["nuse"] for space in src])[:-1])
    vertices = [space["vertno"][part] for space, part in zip(src, parts, strict=True)]
    data = noise(6, kept.sum(), 3) + 0.5
    kind = mne.SourceEstimate if src.kind == "surface" else mne.VolSourceEstimate
    results = [kind(x, vertices, 0.1, 0.01) for x in data]
    ours = mrd.group_test(results, chance=0, src=forward)
    check_against_mne(ours, data, adjacency[kept][:, kept])
    assert type(ours.mean) is kind and mrd.get_chance(ours.mean) == 0
    assert_allclose(ours.mean.times, [0.1, 0.11, 0.12])

    with pytest.raises(ValueError, match="chance="):
        mrd.group_test(results, src=src)
    with pytest.raises(ValueError, match="Pass src="):
        mrd.group_test(results, chance=0)
    results[4] = kind(np.ones((len(kept), 3)), [x["vertno"] for x in src], 0.1, 0.01)
    with pytest.raises(ValueError, match=r"results\[4\].*compute_source_morph"):
        mrd.group_test(results, chance=0, src=src)


@pytest.mark.parametrize("tail", [1, 0])
def test_baseline_clusters_in_space_and_time(noise, images, tmp_path, tail):
    """Compare with SciPy's labelling of each flip's four-dimensional mean."""
    data = noise(6, 9, 8, 7, 14, smooth=0.8)
    data[:, 2:5, 2:5, 2:5, 7:12] += 2.0
    data[:, np.random.default_rng(0).random((9, 8, 7)) < 0.2] = np.nan
    mean = data.mean(axis=0)
    level = np.nanpercentile(mean[..., :5] if tail else abs(mean[..., :5]), 99)
    null = []
    for signs in product([1, -1], repeat=6):
        flipped, masses = np.tensordot(signs, data, 1) / 6, [0]
        for x in [flipped] if tail else [flipped, -flipped]:
            labels, n = ndimage.label(x > level)
            masses += list(ndimage.sum(x, labels, np.arange(1, n + 1)))
        null.append(max(masses))
    paths = [tmp_path / f"{i}.nii" for i in range(6)]
    for image, path in zip(images(data), paths, strict=True):
        image.to_filename(path)

    ours = mrd.group_test(
        paths, threshold="baseline", baseline_percentile=99, tail=tail
    )
    assert_allclose(ours.threshold, level)
    assert_allclose(np.sort(ours.null), np.sort(null)[:: 1 if tail else 2])
    labels = ndimage.label(mean > level)[0]
    largest = labels == np.bincount(labels.ravel())[1:].argmax() + 1
    assert_array_equal(ours.mask, largest)
    assert_array_equal(np.isnan(ours.p_values), np.isnan(mean))
    assert_allclose(ours.masked().get_fdata(), np.where(largest, mean, np.nan))
    peak = np.unravel_index(np.nanargmax(mean), mean.shape)
    row = ours.clusters.iloc[0]
    assert_allclose(
        [row[f"peak_{x}"] for x in ("x_mm", "y_mm", "z_mm", "time", "value")],
        [2 * peak[0], 3 * peak[1], 4 * peak[2], peak[3] / 100 - 0.04, mean[peak]],
    )
    assert_allclose(ours.mean.header["toffset"], -0.04)
    assert_allclose(ours.mean.header.get_zooms(), [2, 3, 4, 0.01])


def test_volumes_of_models_are_not_times(noise, images):
    data = noise(6, 5, 4, 3, 2) + 10
    results = images(data[:5], models=["a", "b"])
    results += images(data[5:, ..., ::-1], models=["b", "a"])
    ours = mrd.group_test(results)
    assert sorted(ours.clusters["peak_model"]) == ["a", "b"]
    assert_allclose(ours.mean.get_fdata(), data.mean(axis=0))
    assert record_of(ours.mean).models == ["a", "b"]
    assert list(mrd.group_test(images(data[..., 0])).clusters["size"]) == [60]
    with pytest.raises(ValueError, match="needs values in baseline"):
        mrd.group_test(results, threshold="baseline")


def test_images_that_differ(noise, images):
    data = noise(6, 5, 4, 3, 6)
    data[0, 0, 0, 0] = data[3, 1, 1, 1] = np.nan
    results = images(data)
    with pytest.warns(RuntimeWarning, match="12 of 360 points are left out"):
        assert np.isnan(mrd.group_test(results).p_values).sum() == 12
    results[2] = nibabel.Nifti1Image(data[2], np.eye(4), results[2].header)
    results[2].header["pixdim"][4] = 0.01
    with pytest.raises(ValueError, match=r"results\[2\].*affine"):
        mrd.group_test(results)
    results[1].header["toffset"] = 0
    with pytest.raises(ValueError, match=r"results\[1\].*times from 0 to"):
        mrd.group_test(results)


def test_rdms_are_aligned_by_name(noise, curves):
    data = noise(7, 6, 10) + 0.5
    times = np.arange(10) / 100
    results = [
        mrd.RDMs(x.T, list("abcd"), times=times, metric="crossnobis") for x in data
    ]
    results[3] = results[3].pick(list("dbac"))
    ours = mrd.group_test(results)
    assert_array_equal(ours.p_values.T, mrd.group_test(curves(data)).p_values)
    results[3] = results[3].pick(list("dba"))
    with pytest.raises(ValueError, match=r"results\[3\].*lacks the condition 'c'"):
        mrd.group_test(results)
