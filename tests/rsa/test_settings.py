"""Distances within and between conditions, and reliability under each setting."""

from itertools import combinations

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import mne_rsa_decode as mrd


@pytest.mark.parametrize("metric", ["sqeuclidean", "correlation"])
@pytest.mark.parametrize("n_pseudo", [1, 2])
@pytest.mark.parametrize("consecutive", [True, False])
def test_within_between_equal_eq_8(make_epochs, metric, n_pseudo, consecutive):
    epochs = make_epochs((6, 6, 6))
    codes = epochs.events[:, 2]
    # Each condition's trials, as (n_conditions, n_folds, 2).
    trials = np.argsort(codes, kind="stable").reshape(3, 3, 2)
    cv = 3
    if not consecutive:
        trials = trials.reshape(3, 2, 3).swapaxes(1, 2)
        tests = [trials[:, fold].ravel() for fold in range(3)]
        cv = [(np.setdiff1d(trials, test), test) for test in tests]
    result = mrd.compare_within_between(
        epochs, metric=metric, whiten=None, cv=cv, n_pseudo=n_pseudo
    )
    pseudo = epochs.get_data()[trials].reshape(3, 3 * n_pseudo, -1, 8, 6).mean(axis=2)
    fold = np.repeat(range(3), n_pseudo)
    others = ~np.eye(len(fold), dtype=bool)
    compared = np.ones_like(others)
    if "different folds" in mrd.get_methods(result):
        compared = fold[:, None] != fold
    for time in range(6):
        patterns = pseudo[..., time]
        between = [cdist(a, b, metric)[compared] for a, b in combinations(patterns, 2)]
        within = [cdist(x, x, metric)[compared & others] for x in patterns]
        expected = [np.mean(between), np.mean(within)]
        np.testing.assert_allclose(result.data[:, time], expected, rtol=1e-4)


def test_the_gap_is_the_corrected_distance(make_epochs):
    epochs = make_epochs((20, 31, 26), signal=2)
    between, within = mrd.compare_within_between(epochs, rng=0).data
    corrected = mrd.compute_rdms(epochs, metric="wcc-sqeuclidean", rng=0)
    np.testing.assert_allclose(between - within, corrected.mean().data[0], atol=1e-9)
    assert (between[2:] > 5 * within[2:]).all()
    np.testing.assert_allclose(between[:2], within[:2], rtol=0.25)


def test_a_shared_response_moves_both_correlation_distances():
    epochs = mrd.simulation.simulate_epochs(6, snr=0, common=8, rng=0)
    result = mrd.compare_within_between(epochs, metric="correlation", step=0.05)
    assert mrd.get_chance(result) == 1
    assert (result.data[:, 5] < 0.4).all()
    np.testing.assert_allclose(result.data[:, 0], 1, atol=0.1)
    np.testing.assert_allclose(*result.data, atol=0.06)


@pytest.mark.parametrize(
    "over, settings",
    [
        ("whiten", {"none": None, "full": "epoch"}),
        ("cv", {"2": 2, "3": 3}),
        ("metric", {"a": "lda", "b": "crossnobis"}),
    ],
)
def test_reliability_equals_a_loop(make_epochs, over, settings):
    epochs = make_epochs((12,) * 5)
    result = mrd.compare_reliability(epochs, over=over, settings=settings)
    assert result.ch_names == list(settings)
    codes = epochs.events[:, 2]
    rank = np.array([(codes[:i] == code).sum() for i, code in enumerate(codes)])
    for curve, value in zip(result.data, settings.values(), strict=True):
        a, b = (
            mrd.compute_rdms(epochs[half], **{over: value}).data
            for half in (rank < 6, rank >= 6)
        )
        expected = [np.corrcoef(x, y)[0, 1] for x, y in zip(a, b, strict=True)]
        np.testing.assert_allclose(curve, expected, atol=1e-4)


def test_pseudo_trials_equal_a_loop(make_epochs):
    epochs = make_epochs((16,) * 4)
    options = dict(metric="wcc-correlation", cv=2, whiten=None)
    result = mrd.compare_reliability(epochs, over="n_pseudo", **options)
    assert result.ch_names == ["1", "2", "4"]
    codes = epochs.events[:, 2]
    rank = np.array([(codes[:i] == code).sum() for i, code in enumerate(codes)])
    for row, n_pseudo in [(0, 1), (2, 4)]:  # these leave nothing to chance
        a, b = (
            mrd.compute_rdms(epochs[half], n_pseudo=n_pseudo, **options)
            for half in (rank < 8, rank >= 8)
        )
        np.testing.assert_allclose(
            result.data[row], mrd.rdm_reliability(a, b).data[0], atol=1e-4
        )
    axes = mrd.plot_reliability(result, tmin=0).axes[0]
    np.testing.assert_allclose(
        axes.lines[0].get_xydata().T, [[1, 2, 4], result.data[:, 2:].mean(axis=1)]
    )


def test_only_multivariate_normalisation_removes_shared_noise(make_epochs, tmp_path):
    epochs = make_epochs((40,) * 8, n_times=9)
    shared = np.random.default_rng(1).standard_normal((len(epochs), 1, 9))
    epochs.apply_function(lambda x: x + 1e-4 * shared, channel_wise=False)
    mrd.compare_reliability(epochs).save(tmp_path / "a-ave.fif")
    (result,) = mne.read_evokeds(tmp_path / "a-ave.fif")
    assert len(result.ch_names) == 7
    after = dict(zip(result.ch_names, result.data[:, 3:].mean(axis=1), strict=True))
    assert after["multivariate, epoch"] > 0.7
    assert (
        max(after["none"], after["univariate, epoch"])
        < after["multivariate, epoch"] - 0.3
    )
    axes = mrd.plot_reliability([result, result], tmin=0).axes[0]
    assert axes.get_ylabel() == "Noise normalisation"
    widths = [bar.get_width() for bar in axes.patches]
    np.testing.assert_allclose(widths, list(after.values()))


def test_real_noise_is_not_reliable(motor):
    """Drift and unequal counts do not make the halves agree."""
    rng = np.random.default_rng(0)
    labels = np.tile(np.r_[np.arange(10), 0, 1], 15)
    values = [
        mrd.compare_reliability(
            motor, rng.permutation(labels), settings=[None, "epoch"], step=0.1
        ).data.mean(axis=1)
        for _ in range(8)
    ]
    assert (abs(np.mean(values, axis=0)) < 0.08).all()


@given(st.permutations(range(8)), st.permutations(range(4)), st.sampled_from([1, 1e6]))
def test_invariances(make_epochs, channels, conditions, scale):
    epochs = make_epochs((10, 11, 12, 13))
    other = epochs.copy().pick(channels).apply_function(lambda x: scale * x)
    order = [f"c{i}" for i in conditions]
    for call, options in [
        (mrd.compare_within_between, {}),
        (mrd.compare_reliability, dict(settings=["epoch"])),
    ]:
        np.testing.assert_allclose(
            call(other, conditions=order, **options).data,
            call(epochs, **options).data,
            atol=1e-3,
        )


def test_dv_lda_is_a_quarter_of_crossnobis(make_epochs):
    epochs = make_epochs()
    weighted = mrd.compute_rdms(epochs, metric="dv-lda")
    np.testing.assert_allclose(4 * weighted.data, mrd.compute_rdms(epochs).data, 1e-4)


def test_spectra(make_epochs):
    spectra = make_epochs((12,) * 4, n_times=20).compute_psd("welch")
    for call in (mrd.compare_within_between, mrd.compare_reliability):
        np.testing.assert_allclose(call(spectra).freqs, spectra.freqs)


def test_two_sessions():
    first, second = (
        mrd.simulation.simulate_epochs(6, n_trials=8, tmax=0.2, subject=0, rng=seed)
        for seed in (1, 2)
    )
    second.drop_channels("Cz")
    result = mrd.compare_reliability(
        first, "condition", retest=second, settings=["epoch"], comparison="ssq"
    )
    expected = mrd.rdm_reliability(
        mrd.compute_rdms(first), mrd.compute_rdms(second), metric="ssq"
    )
    np.testing.assert_allclose(result.data, expected.data, atol=1e-5)
    with pytest.raises(ValueError, match="shares 48 trials"):
        mrd.compare_reliability(first, retest=first.copy().apply_baseline())
    with pytest.raises(ValueError, match="y_retest"):
        mrd.compare_reliability(first, first.events[:, 2], retest=second)


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(over="window"), "over must be"),
        (dict(settings=[]), "distinct names"),
        (dict(over="n_pseudo", settings=[1, 50]), "Lower n_pseudo"),
        (dict(cv=[([0], [1])]), "list of splits"),
    ],
)
def test_bad_settings(make_epochs, options, message):
    with pytest.raises(ValueError, match=message):
        mrd.compare_reliability(make_epochs(), **options)
