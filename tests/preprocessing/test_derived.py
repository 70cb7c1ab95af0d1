"""Derived epochs and evokeds keep the facts of the recording."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_rsa_decode as mrd

FACTS = ("highpass", "lowpass", "line_freq", "meas_date", "subject_info")
DERIVED = {
    "normalize_noise": mrd.normalize_noise,
    "decode_trials": mrd.decode_trials,
    "make_pseudo_trials": mrd.make_pseudo_trials,
    "decode": mrd.decode,
    "compute_patterns": lambda x: mrd.compute_patterns(x)[0],
    "searchlight_decode": lambda x: mrd.searchlight_decode(x, radius=0.09),
    "compare_modalities": lambda x: mrd.compare_modalities(
        x, np.arange(20) % 3, picks=([0, 1, 2], [3, 4, 5])
    ),
    "importance": lambda x: mrd.decode_full_epoch(x, model="lda-pca").importance(
        "time", window=None, n_permutations=1
    ),
}


@pytest.fixture(scope="module")
def raw():
    montage = mne.channels.make_standard_montage("biosemi16")
    info = mne.create_info(montage.ch_names, 500.0, "eeg").set_montage(montage)
    data = 1e-5 * np.random.default_rng(0).standard_normal((16, 11000))
    raw = mne.io.RawArray(data, info, first_samp=700).set_meas_date(1e9).filter(1, 30)
    raw.info["line_freq"] = 50
    raw.info["subject_info"] = dict(his_id="anna")
    blink = mne.Annotations([4.1], [0], ["blink"], ch_names=[["Fp1"]])
    return raw.set_annotations(blink).set_eeg_reference(projection=True)


def cut(raw, **options):
    events = np.c_[700 + 500 * np.arange(1, 21), np.zeros(20, int), [1, 2] * 10]
    epochs = mne.Epochs(raw, events, None, -0.1, 0.2, preload=True, **options)
    return epochs.decimate(5, offset=2)


def through_file(result, folder):
    if isinstance(result, mne.Evoked):
        result.save(folder / "x-ave.fif")
        return mne.read_evokeds(folder / "x-ave.fif", 0)
    result.save(folder / "x-epo.fif", fmt="double")
    return mne.read_epochs(folder / "x-epo.fif")


@pytest.mark.parametrize("name", DERIVED)
def test_facts_times_and_values_survive(raw, name, tmp_path):
    epochs = cut(raw)
    result = DERIVED[name](epochs)
    assert_allclose(result.times, epochs.times, atol=1e-9)
    if name in ("normalize_noise", "make_pseudo_trials", "compute_patterns"):
        assert [proj["active"] for proj in result.info["projs"]] == [True]
    if name in ("normalize_noise", "make_pseudo_trials"):
        assert result.baseline == epochs.baseline
    read = through_file(result, tmp_path)
    for key in FACTS:
        assert read.info[key] == epochs.info[key]
    data = result.get_data()
    assert_allclose(read.get_data(), data, atol=1e-5 * abs(data).max())


@pytest.mark.parametrize("name", ["normalize_noise", "decode_trials"])
def test_annotations_stay_in_their_trials(raw, name, tmp_path):
    result = through_file(DERIVED[name](cut(raw)[1:]), tmp_path)
    assert [i for i, x in enumerate(result.get_annotations_per_epoch()) if x] == [2]


def test_redisca_sources_keep_them_too(raw):
    epochs = cut(raw)
    y = np.arange(20) % 4
    sources = mrd.ReDisCA(rank=3).fit(epochs, np.arange(6), y).get_sources(epochs)
    assert [i for i, x in enumerate(sources.get_annotations_per_epoch()) if x] == [3]
    assert sources.info["lowpass"] == 30


@pytest.mark.parametrize(
    "applied, whiten",
    [(False, "epoch"), (True, mrd.NoiseNormalizer(covariance="diagonal"))],
)
def test_no_projector_changes_whitened_data_later(raw, applied, whiten, tmp_path):
    result = mrd.normalize_noise(cut(raw, proj=applied), whiten=whiten)
    assert_allclose(through_file(result, tmp_path).get_data(), result.get_data())


def test_projector_that_was_not_applied_stays_so(raw):
    epochs = cut(raw, proj=False)
    for name in ("make_pseudo_trials", "compute_patterns"):
        projs = DERIVED[name](epochs).info["projs"]
        assert [proj["active"] for proj in projs] == [False]
