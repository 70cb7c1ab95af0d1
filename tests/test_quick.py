"""Each analysis once, from data to a report, with the required dependencies alone."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.linear_model import LogisticRegression

import mne_rsa_decode as mrd

MODEL = pdist(np.arange(4.0)[:, None])


def simulate(seed):
    """Make four conditions on a line, which differ from the third sample on."""
    rng = np.random.default_rng(seed)
    montage = mne.channels.make_standard_montage("biosemi16")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    codes = np.concatenate([rng.permutation(4) for _ in range(10)])
    data = rng.standard_normal((40, 16, 6))
    data[..., 2:] += 3 * codes[:, None, None] * np.linspace(-1, 1, 16)[:, None]
    events = np.c_[100 * np.arange(1, 41), 0 * codes, codes]
    return mne.EpochsArray(1e-5 * data, info, events, -0.02)


@pytest.fixture(scope="module")
def epochs():
    return simulate(0)


def show(result):
    report = mne.Report(image_format="png")
    mrd.add_to_report(report, result, "Result")
    assert len(report)
    assert len(mrd.to_data_frame(result))


@pytest.mark.parametrize(
    "estimator", ["lda", "logistic", "svm", LogisticRegression(C=0.1, max_iter=1000)]
)
def test_decoding(epochs, estimator):
    scores = mrd.decode(epochs, estimator=estimator, n_jobs=1).data[0]
    assert scores[:2].mean() < 0.45 < 0.6 < scores[2:].mean()


def test_generalization_and_its_file(epochs, tmp_path):
    matrix = mrd.generalize(epochs, n_jobs=2)
    assert matrix.data[2:, 2:].mean() > 0.6
    matrix.save(tmp_path / "matrix.h5")
    assert_array_equal(mrd.read_result(tmp_path / "matrix.h5").data, matrix.data)
    show(matrix)


def test_rsa(epochs):
    rdms = mrd.compute_rdms(mrd.normalize_noise(epochs))
    assert mrd.compare_rdms(rdms, MODEL).data[0, 2:].min() > 0.8
    show(rdms)


def test_searchlight(epochs):
    fit = mrd.searchlight_rsa(epochs, MODEL, radius=0.08)
    assert fit.data[:, 2:].mean() > 0.7
    show(fit)


def test_redisca(epochs):
    assert mrd.ReDisCA(1).fit(epochs, MODEL, tmin=0).score(simulate(1))[0] > 0.8


def test_music():
    info = mne.channels.read_meg_canonical_info("neuromag")
    info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
    points = np.c_[0.02 * np.arange(-2, 3), np.full(5, 0.01), np.full(5, 0.05)]
    src = mne.setup_volume_source_space(pos=dict(rr=points, nn=points))
    sphere = mne.make_sphere_model((0, 0, 0), None)
    forward = mne.make_forward_solution(info, None, src, sphere)
    field = mne.EvokedArray(1e-8 * forward["sol"]["data"][:, [9]], info)
    assert mrd.music_scan(field, forward).data.argmax() == 3


def test_full_epoch(epochs):
    found = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=3, rng=0)
    assert found.score > 0.6


def test_statistics(epochs):
    group = mrd.group_test([mrd.decode(simulate(seed)) for seed in range(7)])
    assert group.mask[0, 2:].all()
    alone = mrd.permutation_test(mrd.decode, epochs, n_permutations=39, rng=0)
    assert alone.mask[0, 2:].all()
    show(group)


def test_detrending():
    drift = 1e-4 * np.linspace(-1, 1, 2000) ** 2
    noise = 1e-7 * np.random.default_rng(0).standard_normal((2, 2000))
    raw = mne.io.RawArray(drift + noise, mne.create_info(2, 100.0, "eeg"))
    events = [[500, 0, 1], [1500, 0, 1]]
    detrended = mrd.detrend_epochs(raw, np.array(events), order=3, pad=2.0)
    assert abs(detrended.get_data()).max() < 1e-6


def test_quick_tests_exist(pytestconfig):
    path = str(pytestconfig.rootpath / "conftest.py")
    for name, beginnings in pytestconfig.pluginmanager.get_plugin(path).QUICK.items():
        text = (pytestconfig.rootpath / name).read_text("utf-8")
        assert all(
            f"def {beginning.partition('[')[0]}" in text for beginning in beginnings
        ), name
