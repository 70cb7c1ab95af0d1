"""Spectra, arrays, label time courses and averages as data; labels; and slips."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_rsa_decode as mrd

tf = mne.time_frequency
MODEL = mrd.RDMs([1.0, 2, 3], ["c0", "c1", "c2"])
ANALYSES = {
    "decode": mrd.decode,
    "decode_trials": mrd.decode_trials,
    "generalize": mrd.generalize,
    "compute_rdms": mrd.compute_rdms,
    "searchlight_decode": lambda *a, **k: mrd.searchlight_decode(*a, radius=0.09, **k),
    "searchlight_rsa": lambda inst, y, **k: mrd.searchlight_rsa(
        inst, MODEL, y, radius=0.09, **k
    ),
    "permutation_test": lambda *a, **k: (
        mrd.permutation_test(mrd.decode, *a, n_permutations=19, rng=0, **k).mean
    ),
}
ON_EPOCHS = {
    "compute_patterns": lambda *a, **k: mrd.compute_patterns(*a, **k)[0],
    "normalize_noise": mrd.normalize_noise,
    "compute_noise_covariance": mrd.compute_noise_covariance,
    "make_pseudo_trials": lambda *a, **k: mrd.make_pseudo_trials(*a, rng=0, **k),
}


def values(result):
    return result.get_data() if isinstance(result, mne.BaseEpochs) else result.data


@pytest.fixture(scope="module")
def epochs(make_epochs):
    epochs = make_epochs(n_channels=16, signal=0.5)
    montage = mne.channels.make_standard_montage("biosemi16")
    epochs.rename_channels(dict(zip(epochs.ch_names, montage.ch_names, strict=True)))
    return epochs.set_montage(montage).shift_time(0, relative=False)


@pytest.fixture(scope="module")
def y(epochs):
    return np.array(["c0", "c1", "c2"])[epochs.events[:, 2] - 1]


@pytest.fixture(scope="module")
def spectra(epochs, tmp_path_factory):
    fname = tmp_path_factory.mktemp("spectra") / "spectra.h5"
    epochs.compute_psd("welch", n_fft=20, n_per_seg=6, fmin=5, fmax=30).save(fname)
    return tf.read_spectrum(fname)


@pytest.mark.parametrize("name", ANALYSES | ON_EPOCHS)
def test_array_with_info_equals_its_epochs(epochs, y, name):
    analyse = (ANALYSES | ON_EPOCHS)[name]
    data = epochs.get_data()
    data.flags.writeable = False
    found = analyse(data, y, info=epochs.info)
    assert_allclose(values(found), values(analyse(epochs, y)))
    if name == "decode_trials":
        assert_array_equal(found["c1"].selection, np.flatnonzero(y == "c1"))


def test_cross_decoding_from_epochs_to_an_array(epochs, y):
    options = dict(y=y[:15], y_test=y[15:])
    expected = mrd.generalize(epochs[:15], test=epochs[15:], **options)
    array = epochs.get_data()[15:]
    found = mrd.generalize(epochs[:15], test=array, info=epochs.info, **options)
    assert_allclose(found.data, expected.data)


def test_label_time_courses(epochs, y):
    expected = mrd.decode(epochs, y)
    info = mne.create_info([f"region {i}" for i in range(16)], 100.0)
    found = mrd.decode((trial for trial in epochs.get_data()), y, info=info)
    assert_allclose(found.data, expected.data)
    assert_allclose(found.times, expected.times)
    with pytest.warns(RuntimeWarning, match="times count samples"):
        found = mrd.decode(list(epochs.get_data()), y)
    assert_allclose(found.times, np.arange(6))


@pytest.mark.parametrize("name", ANALYSES)
def test_frequency_takes_the_place_of_time(epochs, spectra, y, name, tmp_path):
    as_epochs = mne.EpochsArray(spectra.data, epochs.info, epochs.events)
    found = ANALYSES[name](spectra, y, tmin=10, window=10)
    expected = ANALYSES[name](as_epochs, y, tmin=0.01, window=0.02)
    assert_allclose(found.data, values(expected))
    assert "Hz" in mrd.get_methods(found)
    if name in ("generalize", "compute_rdms"):
        axis = found.times if name == "compute_rdms" else found.test_times
    else:
        if name == "decode_trials":  # MNE needs PyTables to save a spectrum's metadata
            assert found.metadata["fold"].nunique() == 5
            found.metadata = None
        found.save(tmp_path / "scores.h5")
        found = tf.read_spectrum(tmp_path / "scores.h5")
        axis = found.freqs
    assert_allclose(axis, [15, 20, 25])


def test_results_of_spectra_stay_spectra(spectra):
    scores = mrd.decode(spectra)
    assert mrd.get_chance(scores) == pytest.approx(1 / 3)
    assert "Hz" in mrd.plot_scores(scores).axes[0].get_xlabel()
    assert_allclose(mrd.to_data_frame(scores)["frequency"], spectra.freqs)
    rdms = mrd.compute_rdms(spectra)
    for result in (scores, mrd.compare_rdms(rdms, MODEL), rdms.mean()):
        assert isinstance(result, tf.Spectrum)
        assert_allclose(result.freqs, spectra.freqs)
    assert isinstance(mrd.generalize(spectra).diagonal(), tf.Spectrum)


def test_spectrum_without_events_or_even_frequencies(epochs, y):
    freqs = np.geomspace(2, 64, 6)
    spectra = tf.EpochsSpectrumArray(epochs.get_data() ** 2, epochs.info, freqs)
    assert_allclose(mrd.decode(spectra, y, tmin=4, tmax=16).freqs, [4, 8, 16])
    assert mrd.decode_trials(spectra, y)["c1"].data.shape == (10, 3, 6)
    with pytest.raises(ValueError, match="evenly spaced frequencies"):
        mrd.decode(spectra, y, window=10)
    with pytest.raises(ValueError, match="spectrum has no baseline"):
        mrd.decode(spectra, y, whiten="baseline")


@pytest.mark.parametrize("name", ["compute_rdms", "searchlight_rsa"])
def test_list_of_average_tfrs_equals_the_means_of_trials(epochs, y, name):
    power = np.random.default_rng(0).random((30, 16, 2, 6))
    axes = epochs.times, np.array([10.0, 20.0])
    trials = tf.EpochsTFRArray(epochs.info, power, *axes)
    averages = [
        tf.AverageTFRArray(epochs.info, power[y == x].mean(axis=0), *axes, comment=x)
        for x in ("c0", "c1", "c2")
    ]
    averages[1].reorder_channels(epochs.ch_names[::-1])
    # Each frequency is scaled by its spread, which differs between the two.
    found = ANALYSES[name](averages, None, metric="correlation", tmin=0.01)
    means = tf.EpochsTFRArray(
        epochs.info, np.stack([power[y == x].mean(axis=0) for x in np.unique(y)]), *axes
    )
    expected = ANALYSES[name](
        means, np.unique(y), metric="correlation", whiten=None, tmin=0.01
    )
    assert_allclose(found.data, expected.data)
    with pytest.raises(ValueError, match="time-frequency"):
        ANALYSES[name](averages, None, whiten=mne.make_ad_hoc_cov(trials.info))
    averages[2].crop(fmax=15)
    with pytest.raises(ValueError, match="frequencies of the AverageTFR 'c2' differ"):
        ANALYSES[name](averages, None)


def test_averages_are_named_by_y(epochs, spectra):
    for trials in (epochs, spectra):
        averages = [trials[name].average() for name in ("c0", "c1", "c2")]
        for average in averages:
            average.comment = ""
        assert mrd.compute_rdms(averages, ["x", "y", "z"]).conditions == list("xyz")
        with pytest.raises(ValueError, match="pass a name for each average as y"):
            mrd.compute_rdms(averages)


@pytest.mark.parametrize(
    "labels",
    [
        np.float32([0.1, 0.3, 1]),
        np.float32([0.1, 0.3, 1]).astype(float).round(10),  # as a FIF file keeps them
        np.array([0.1, 0.1 + 0.2, 1.0]),
        np.array([b"0.1", b"0.3", b"1"]),
        pd.Categorical([0.1, 0.3, 1], categories=[5, 1, 0.3, 0.1]),
        pd.array([0.1, 0.3, 1], dtype="Float32"),
        np.array([np.array([x]) for x in ("0.1", "0.3", "1")] + [None], object)[:3],
    ],
    ids=["float32", "file", "summed", "bytes", "categorical", "nullable", "cells"],
)
def test_spellings_of_labels(epochs, labels):
    y = labels[epochs.events[:, 2] - 1]
    assert mrd.compute_rdms(epochs, y).conditions == ["0.1", "0.3", "1"]
    found = mrd.compute_rdms(epochs, y, conditions=[1.0, "0.3"])
    assert_allclose(found.data, mrd.compute_rdms(epochs, conditions=["c2", "c1"]).data)


def test_close_labels_stay_apart(epochs):
    y = np.array([1e-12, 1.000001e-12, 0.1000001])[epochs.events[:, 2] - 1]
    names = mrd.compute_rdms(epochs, y).conditions
    assert names == ["1e-12", "1.000001e-12", "0.1000001"]


def test_numbered_metadata_columns(epochs):
    epochs = epochs.copy()
    runs = np.arange(30) % 2
    epochs.metadata = pd.DataFrame(np.c_[epochs.events[:, 2], runs])
    expected = mrd.decode(epochs, groups=runs)
    for y, groups in ((0, "1"), ("0", 1)):
        assert_allclose(mrd.decode(epochs, y, groups=groups).data, expected.data)
    assert len(mrd.make_pseudo_trials(epochs, 0, groups=1, n_pseudo=1)) == 6


def test_label_of_another_subject_is_refused(epochs, y):
    vertices = [np.arange(8), np.arange(8)]
    stcs = [mne.SourceEstimate(x, vertices, 0, 0.01, "anna") for x in epochs.get_data()]
    lh, rh = (mne.Label([0, 1], hemi=x, subject="fsaverage") for x in ("lh", "rh"))
    with pytest.raises(ValueError, match="'fsaverage'.*label.morph"):
        mrd.decode(stcs, y, picks=lh + rh)


@pytest.mark.parametrize("analyse", [mrd.decode, mrd.compute_patterns])
def test_wrong_data_get_what_to_type(epochs, y, analyse, tmp_path):
    raw = mne.io.RawArray(np.zeros((16, 10)), epochs.info)
    for inst, remedy in [
        ("sub-01-epo.fif", r"mne.read_epochs\('sub-01-epo.fif'\)"),
        (tmp_path, "mne.read_epochs"),
        (raw, r"mne.Epochs\(raw"),
        (epochs.average(), "Pass the Epochs"),
        ([epochs, epochs], "mne.concatenate_epochs"),
        ({"a": epochs}, "mne.concatenate_epochs"),
        (epochs.get_data(), "info=mne.create_info"),
    ]:
        with pytest.raises(TypeError, match=remedy):
            analyse(inst, y)
    with pytest.raises(TypeError, match="Leave info out"):
        analyse(epochs, info=epochs.info)
    with pytest.raises(ValueError, match="transpose"):
        analyse(epochs.get_data().mT, y, info=epochs.info)
    with pytest.raises(ValueError, match=r"EpochsArray\(data, info, tmin=-0.1\)"):
        analyse(epochs.get_data(), y, info=epochs.info, tmin=-0.1)
    with pytest.raises(ValueError, match="Pass y"):
        analyse(epochs.get_data(), info=epochs.info)


def test_wrong_labels_get_what_to_type(epochs):
    epochs = epochs.copy()
    epochs.metadata = pd.DataFrame(dict(hand=["left", "right"] * 15, run=1))
    for y, remedy in [
        (["c0", "c1"], r"conditions=\['c0', 'c1'\]"),
        ("c0", r"conditions=\['c0', ...\]"),
        (["left", "right"], r"y='hand', conditions=\['left', 'right'\]"),
        (["hand", "run"], "one metadata column"),
        (epochs.event_id, "the dict as conditions="),
        (epochs.events, r"y=events\[:, 2\]"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            mrd.decode(epochs, y)
    with pytest.raises(ValueError, match="pass y='hand'"):
        mrd.decode(epochs, conditions="hand")


def test_redisca_and_whole_epochs_take_arrays(epochs, y):
    data = epochs.get_data()
    found = mrd.ReDisCA(rank=3).fit(data, MODEL, y, info=epochs.info)
    assert_allclose(found.patterns_, mrd.ReDisCA(rank=3).fit(epochs, MODEL).patterns_)
    options = dict(model="lda-pca", n_components=4, rng=0)
    found = mrd.decode_full_epoch(data, y, info=epochs.info, **options)
    assert found.score == mrd.decode_full_epoch(epochs, **options).score


def test_results_of_spectra_in_tables_and_reports(spectra):
    values = mrd.decode_trials(spectra)
    table = mrd.to_data_frame(values).set_index(["epoch", "frequency"])
    assert table.loc[(7, 15.0), "c1"] == values.data[7, 1, 2]
    for result in (mrd.compute_rdms(spectra), mrd.generalize(spectra)):
        assert "frequency" in mrd.to_data_frame(result).columns[0]
    report = mne.Report()
    mrd.add_to_report(report, mrd.searchlight_decode(spectra, radius=0.09), "Map")
    assert "Frequency (Hz)" in "".join(report.html)


def test_redisca_on_label_time_courses(epochs, y):
    courses = list(epochs.get_data())
    info = mne.create_info(16, epochs.info["sfreq"])
    fit = mrd.ReDisCA(2).fit(courses, MODEL, y, info=info)
    expected = mrd.ReDisCA(2).fit(epochs, MODEL)
    assert_allclose(fit.filters_, expected.filters_)
    assert_allclose(fit.score(courses), expected.score(epochs))


def test_slips_beyond_decoding(epochs):
    with pytest.raises(TypeError, match=r"mne.read_epochs\('a-epo.fif'\)"):
        mrd.ReDisCA().fit("a-epo.fif", MODEL)
    with pytest.raises(TypeError, match="concatenate_epochs"):
        mrd.sliding_redisca([epochs, epochs], MODEL, window=0.02, step=0.02)
    with pytest.raises(TypeError, match=r"mne.io.read_raw\('raw.fif'\)"):
        mrd.detrend_epochs("raw.fif", epochs.events)
    with pytest.raises(ValueError, match="pass tmin and tmax"):
        mrd.decode(epochs, window=(0, 0.02))
