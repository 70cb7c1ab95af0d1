import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import fractional_matrix_power
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import mne_rsa_decode as mrd
from mne_rsa_decode._engine import whitening
from mne_rsa_decode._engine.read import read_trials
from mne_rsa_decode._engine.scatter import noise_covariances


def literal_cov(data, y):
    residuals = np.concatenate([data[y == c] - data[y == c].mean(0) for c in set(y)])
    dof = (len(y) - len(set(y))) * data.shape[2]
    return np.einsum("nit,njt->ij", residuals, residuals) / dof


@pytest.mark.parametrize("n_sets", [1, 5, 12])
@pytest.mark.parametrize("diagonal", [False, True])
def test_one_pass_equals_each_set_alone(make_epochs, n_sets, diagonal):
    epochs = make_epochs((30, 9, 14), n_times=150, signal=5)
    epochs.apply_function(lambda x: x + 1e-2)
    trials, rng = read_trials(epochs), np.random.default_rng(0)
    sets = [np.sort(rng.choice(53, 40, replace=False)) for _ in range(n_sets)]
    expected = [literal_cov(epochs.get_data()[s], trials.codes[s]) for s in sets]
    expected = np.array([np.diag(c) if diagonal else c for c in expected])
    for single, tolerance in [(False, 1e-10), (True, 1e-5)]:
        found, _ = noise_covariances(
            trials, sets, trials.span, diagonal=diagonal, single=single
        )
        assert_allclose(found, expected, atol=tolerance * expected.max(), rtol=0)


@pytest.mark.parametrize("method", ["epoch", "baseline", "timepoint"])
@pytest.mark.parametrize("covariance", ["full", "diagonal"])
def test_equation_1(make_epochs, method, covariance):
    epochs = make_epochs((12, 15))
    data, y = epochs.get_data(), epochs.events[:, 2]
    normalizer = mrd.NoiseNormalizer(method, covariance=covariance, shrinkage=0.2)
    expected = np.empty_like(data)
    for t in range(data.shape[2]):
        used = dict(epoch=slice(None), baseline=epochs.times <= 0, timepoint=[t])[
            method
        ]
        cov = literal_cov(data[:, :, used], y)
        amount = 0.2 if covariance == "full" else 1
        cov = (1 - amount) * cov + amount * np.diag(np.diag(cov))
        expected[..., t] = data[..., t] @ fractional_matrix_power(cov, -0.5)
    assert_allclose(
        mrd.normalize_noise(epochs, whiten=normalizer).get_data(), expected, atol=1e-9
    )
    assert_allclose(normalizer.fit_transform(epochs), expected, atol=1e-9)
    if method != "baseline":
        assert_allclose(normalizer.fit(data, y).transform(data), expected, atol=1e-9)
    assert_array_equal(epochs.get_data(), data)


def test_single_precision_path_equals_double(make_epochs, monkeypatch):
    epochs = make_epochs(n_channels=12, ch_types=["mag"] * 6 + ["eeg"] * 6)
    double = mrd.compute_rdms(epochs, rng=0).data
    monkeypatch.setattr(whitening, "_SINGLE_FROM", 0)
    single = mrd.compute_rdms(epochs, rng=0).data
    assert not np.array_equal(single, double)
    assert_allclose(single, double, atol=1e-5 * double.max())


@pytest.mark.parametrize("shrinkage", [0, "auto"])
def test_rank_after_single_precision_file(make_epochs, tmp_path, shrinkage):
    epochs = make_epochs(n_channels=10).set_eeg_reference()
    epochs.save(tmp_path / "a-epo.fif")
    saved = mne.read_epochs(tmp_path / "a-epo.fif")
    normalizer = mrd.NoiseNormalizer(shrinkage=shrinkage)
    assert normalizer.fit(saved).rank_ == 9
    exact, rounded = (
        mrd.compute_rdms(x, whiten=normalizer, rng=0) for x in (epochs, saved)
    )
    assert_allclose(rounded.data, exact.data, atol=1e-4)
    if shrinkage == 0:  # then the redundant channel adds nothing
        fewer = mrd.compute_rdms(epochs, whiten=normalizer, picks=range(9), rng=0)
        assert_allclose(fewer.data, exact.data, atol=1e-8)
    cov = mrd.compute_noise_covariance(saved, whiten=normalizer)
    assert np.linalg.matrix_rank(cov.data, rtol=1e-9) == 9
    with mne.utils.catch_logging() as log:
        mrd.decode(saved, verbose=True)
    assert "at rank 9" in log.getvalue()


def test_given_rank(make_epochs):
    epochs = make_epochs()
    normalizer = mrd.NoiseNormalizer(rank=3, shrinkage=0).fit(epochs)
    cov = literal_cov(normalizer.transform(epochs), epochs.events[:, 2])
    assert_allclose(np.linalg.eigvalsh(cov), [0] * 5 + [1] * 3, atol=1e-9)
    with pytest.raises(ValueError, match="exceeds the 8 channels"):
        mrd.decode(epochs, whiten=mrd.NoiseNormalizer(rank=9))


def test_covariance_whitens_as_the_estimate_does(make_epochs, tmp_path):
    epochs = make_epochs(ch_types=["grad"] * 4 + ["eeg"] * 4)
    plain = mrd.compute_noise_covariance(
        epochs, whiten=mrd.NoiseNormalizer(shrinkage=0)
    )
    assert_allclose(plain.data, literal_cov(epochs.get_data(), epochs.events[:, 2]))
    mrd.compute_noise_covariance(epochs).save(tmp_path / "a-cov.fif")
    cov = mne.read_cov(tmp_path / "a-cov.fif")
    epochs.reorder_channels(epochs.ch_names[::-1])
    given, estimated = (
        mrd.normalize_noise(epochs, whiten=w).get_data() for w in (cov, "epoch")
    )
    assert_allclose(given, estimated, atol=1e-9)
    with pytest.raises(ValueError, match="covariance: 'ch7'"):
        mrd.decode(epochs, whiten=mne.pick_channels_cov(cov, exclude=["ch7"]))


@pytest.mark.parametrize("picks", [None, "grad", "eeg"])
def test_real_covariance_agrees_with_mne(data_dir, picks):
    evokeds = mne.read_evokeds(data_dir / "sample" / "sample-ave.fif")
    cov = mne.read_cov(data_dir / "sample" / "sample-cov.fif")
    eeg = np.char.startswith(cov.ch_names, "EEG")
    cov["data"] *= eeg[:, None] == eeg  # MNE whitens MEG and EEG apart
    with pytest.warns(RuntimeWarning, match="unequal nave, from 3"):
        rdms = mrd.compute_rdms(evokeds, whiten=cov, picks=picks)
    picked = [e.copy().pick(picks or "data", exclude="bads") for e in evokeds]
    whitener, _ = mne.cov.compute_whitener(cov, picked[0].info, pca=True)
    ours = rdms.data[:, 0]
    theirs = ((whitener @ (picked[0].data - picked[1].data)) ** 2).sum(axis=0)
    assert_allclose(ours, theirs, rtol=1e-3)


def test_scikit_learn_contract(make_epochs):
    check_estimator(mrd.NoiseNormalizer(), on_skip=None)
    epochs = make_epochs(ch_types=["mag"] * 4 + ["eeg"] * 4, signal=2)
    model = make_pipeline(mrd.NoiseNormalizer(), LogisticRegression())
    data, y = epochs.get_data()[..., -1], epochs.events[:, 2]
    assert cross_val_score(model, data, y).mean() > 2 / 3
    assert model.fit(data, y)[0].rank_ == 8


@pytest.mark.parametrize(
    "options, match",
    [
        (dict(method="trial"), "method must be one of"),
        (dict(covariance="diag"), "covariance must be one of"),
        (dict(shrinkage=2), "from 0 to 1"),
        (dict(rank=0), "at least 1"),
    ],
)
def test_bad_settings(make_epochs, options, match):
    with pytest.raises(ValueError, match=match):
        mrd.decode(make_epochs(), whiten=mrd.NoiseNormalizer(**options))


def test_no_noise_to_estimate(make_epochs):
    with pytest.raises(ValueError, match="one trial per condition. Pass whiten=None"):
        mrd.compute_rdms(make_epochs((2, 2)))
    with pytest.raises(ValueError, match="needs samples up to time 0"):
        mrd.decode(make_epochs().crop(0.01), whiten="baseline")
    epochs = make_epochs()
    clean = epochs.get_data()[epochs.events[:, 2]]
    with pytest.raises(ValueError, match="identical"):
        mrd.decode(mne.EpochsArray(clean, epochs.info, epochs.events))


def test_pseudo_trials(make_epochs):
    epochs = make_epochs((7, 12), n_channels=19)
    y = epochs.events[:, 2]
    marked = np.eye(19)[:, :, None] * np.ones(3)  # each trial lights its own channel
    metadata = pd.DataFrame(dict(kind=y * 10, rt=np.arange(19), run=np.arange(19) % 2))
    epochs = mne.EpochsArray(
        marked, epochs.info, epochs.events, 0, epochs.event_id, metadata=metadata
    )
    pseudo = mrd.make_pseudo_trials(epochs, n_pseudo=3, rng=0)
    weights = pseudo.get_data()[..., 0]
    assert_array_equal(np.bincount((weights > 0).sum(axis=0)), [7, 12])
    assert_allclose(weights @ y, pseudo.events[:, 2])
    assert sorted(pseudo.metadata["n_averaged"]) == [2] * 6
    assert list(pseudo.metadata) == ["kind", "n_averaged"]
    by_run = mrd.make_pseudo_trials(epochs, n_pseudo=1, groups="run")
    assert_allclose(by_run.get_data()[..., 0] @ metadata["run"], by_run.metadata["run"])
    with pytest.raises(ValueError, match="'c0' can give only 7"):
        mrd.make_pseudo_trials(epochs, n_pseudo=8)
