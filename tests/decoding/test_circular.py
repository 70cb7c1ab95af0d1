"""Decoding of angles, and model RDMs of them."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso, RidgeCV
from sklearn.metrics import make_scorer
from sklearn.model_selection import KFold
from sklearn.svm import SVR

import mne_rsa_decode as mrd

RIDGE = dict(estimator="ridge", period=180)


def tuned(n_trials=60, n_channels=6, signal=2.0, seed=0):
    """Give noise, with channels tuned to an orientation at the second of two times."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 180, n_trials)
    preferred = np.arange(n_channels) * 180 / n_channels
    data = rng.standard_normal((n_trials, n_channels, 2))
    data[..., 1] += signal * np.cos(np.radians(2 * (angles[:, None] - preferred)))
    montage = mne.channels.make_standard_montage("biosemi128")
    info = mne.create_info(montage.ch_names[:n_channels], 100.0, "eeg")
    return mne.EpochsArray(data, info.set_montage(montage)), angles


def cosine(true, predicted):
    return np.cos(np.radians(2 * (predicted - true))).mean()


@pytest.mark.parametrize("n_channels", [6, 70], ids=["few", "more than trials"])
def test_equals_ridge_on_cosine_and_sine(n_channels):
    epochs, angles = tuned(n_channels=n_channels, signal=0.7)
    unit = mne.Covariance(np.ones(n_channels), epochs.ch_names, [], [], 1)
    options = dict(cv=KFold(4), whiten=unit, **RIDGE)
    vectors = np.c_[np.cos(np.radians(2 * angles)), np.sin(np.radians(2 * angles))]
    data = epochs.get_data()
    predicted = np.zeros((60, 2, 2))  # trials, training times, test times
    for train, test in KFold(4).split(data):
        for t, u in np.ndindex(2, 2):
            model = RidgeCV(10.0 ** np.arange(-1, 7))
            model.fit(data[train, :, t], vectors[train] - vectors[train].mean(axis=0))
            x, y = model.predict(data[test, :, u]).T
            predicted[test, t, u] = np.degrees(np.arctan2(y, x)) / 2 % 180
    expected = np.apply_along_axis(cosine, 0, predicted, angles)
    assert_allclose(mrd.generalize(epochs, angles, **options).data, expected, atol=1e-7)
    for scoring in (None, make_scorer(cosine)):
        found = mrd.decode(epochs, angles, scoring=scoring, **options)
        assert_allclose(found.data[0], expected.diagonal(), atol=1e-7)
    found = mrd.decode_trials(epochs, angles, **options).get_data()[:, 0]
    assert_allclose(found, predicted.diagonal(axis1=1, axis2=2), atol=1e-5)


@given(turn=st.floats(-720, 720), estimator=st.sampled_from(["ridge", SVR()]))
def test_turning_all_angles_or_changing_their_unit_changes_nothing(turn, estimator):
    epochs, angles = tuned(30)
    options = dict(estimator=estimator, cv=2, n_jobs=1)
    expected = mrd.decode(epochs, angles, period=180, **options)
    found = mrd.decode(epochs, np.radians(angles + turn), period=np.pi, **options)
    assert_allclose(
        found.data, expected.data, atol=1e-8 if estimator == "ridge" else 1e-3
    )


def test_recovers_planted_orientations():
    epochs, angles = tuned()
    scores = mrd.decode(epochs, angles, **RIDGE)
    assert mrd.get_chance(scores) == 0
    assert "period 180" in mrd.get_methods(scores)
    assert scores.data[0, 1] > 0.9
    # Repeats that fall on either side of 0° must not average to 90°.
    values = mrd.decode_trials(epochs, angles, n_repeats=4, **RIDGE).get_data()[:, 0, 1]
    assert 0 <= values.min() and values.max() < 180
    assert abs((values - angles + 90) % 180 - 90).max() < 30
    other, turned = tuned(seed=1)
    across = mrd.generalize(epochs, angles, test=other, y_test=turned + 90, **RIDGE)
    assert across.data[1, 1] < -0.9


def test_report_of_single_trials_shows_their_error():
    epochs, angles = tuned()
    report = mne.Report()
    mrd.add_to_report(report, mrd.decode_trials(epochs, angles, **RIDGE), "Angles")
    assert "Mean cosine of the error" in "".join(report.html)


def test_searchlight_and_permutation_test():
    epochs, angles = tuned(n_channels=8)
    found = mrd.searchlight_decode(epochs, angles, radius=0.03, **RIDGE)
    places = np.array([channel["loc"][:3] for channel in epochs.info["chs"]])
    near = np.flatnonzero(np.linalg.norm(places - places[3], axis=1) <= 0.03)
    expected = mrd.decode(epochs, angles, picks=near, **RIDGE)
    assert_allclose(found.data[3], expected.data[0], atol=1e-8)
    test = mrd.permutation_test(
        mrd.decode, epochs, angles, n_permutations=39, rng=0, **RIDGE
    )
    assert test.mask[0].tolist() == [False, True]


@pytest.mark.parametrize("design", ["balanced", "clustered"])
def test_real_eeg_with_made_up_angles_scores_zero(motor, design):
    """Predicting the training set's mean angle would score -0.1 and 0.6."""
    epochs = motor.copy().pick(range(0, 64, 4))
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(20):
        angles = rng.permutation(np.arange(len(epochs)) % 6 * 30)
        if design == "clustered":
            angles = rng.normal(45, 28, len(epochs))
        scores.append(mrd.decode(epochs, angles, step=0.1, **RIDGE).data.mean())
    assert abs(np.mean(scores)) < 0.015


def test_model_without_weights_scores_zero():
    epochs, angles = tuned()
    scores = mrd.decode(epochs, angles / 3, estimator=Lasso(1e3), period=180, n_jobs=1)
    assert not scores.data.any()


def test_slips():
    epochs, angles = tuned(20)
    for options, message in [
        (dict(period=180), "estimator='ridge'"),
        (dict(estimator="ridge", period=0), "positive number"),
        (dict(estimator="ridge", scoring="cosine"), "without period"),
        (dict(scoring="r", **RIDGE), "circular"),
        (dict(scoring="neg_mean_squared_error", **RIDGE), "circular"),
    ]:
        with pytest.raises(ValueError, match=message):
            mrd.decode(epochs, angles, **options)
    with pytest.raises(ValueError, match="the same angle"):
        mrd.decode(epochs, np.arange(20) * 180, **RIDGE)
    with pytest.warns(RuntimeWarning, match="radians"):
        mrd.decode(epochs, np.radians(angles), **RIDGE)
    with pytest.warns(RuntimeWarning, match="as if in degrees"):
        mrd.decode(epochs, angles, estimator="ridge", period=np.pi)


def test_a_regressor_that_leans_to_the_common_angle():
    epochs, angles = tuned(signal=0)
    angles = np.where(angles < 125, 30.0, angles)
    options = dict(period=180, cv=2)
    with pytest.warns(RuntimeWarning, match="commoner than others"):
        scores = mrd.decode(epochs, angles, estimator=SVR(C=0.01), **options)
    assert scores.data.mean() > 0.3  # on noise
    scores = mrd.decode(epochs, angles, estimator=RidgeCV(), **options)
    assert abs(scores.data.mean()) < 0.2


def test_model_rdms_go_the_short_way_round():
    angles = np.array([10, 170, 90, np.nan])
    expected = [20, 80, np.nan, 80, np.nan, np.nan]
    for turn in (0, 55.5, -400):
        assert_allclose(
            mrd.make_model_rdms(angles + turn, period=180).data[0], expected
        )
    table = pd.DataFrame(dict(tilt=angles, size=[1, 200, 3, 4]), index=list("abcd"))
    models = mrd.make_model_rdms(table, period={"tilt": 180})
    assert_allclose(models.data[0], expected)
    assert models.data[1, 0] == 199
    with pytest.raises(ValueError, match="keys of period"):
        mrd.make_model_rdms(table, period={"angle": 180})
    with pytest.raises(ValueError, match="Name the circular ones"):
        mrd.make_model_rdms(table, period=180)
    with pytest.raises(ValueError, match="numbers"):
        mrd.make_model_rdms(["a", "b", "c"], period=180)
