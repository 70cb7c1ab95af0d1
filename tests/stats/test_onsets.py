"""Onset latencies."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.onsets import change_points, ramp_starts, t_values

TIMES = np.arange(60) / 100 - 0.2
QUICK = dict(n_bootstraps=300, rng=0)


def rise(onset, duration=0.0):
    """Give a step that is up at ``onset``, or a ramp that starts there."""
    if duration:
        return np.clip((TIMES - onset) / duration, 0, 1)
    return 1.0 * (TIMES > onset - 1e-9)


def test_change_point_equals_a_literal_search(noise):
    effects = noise(10, 60) + 2 * rise(0.1, 0.1)
    counts = np.random.default_rng(0).multinomial(10, [0.1] * 10, 20)
    all_t = t_values(effects, counts)
    for own, ours, found in zip(counts, all_t, change_points(all_t), strict=True):
        t = stats.ttest_1samp(effects.repeat(own, axis=0), 0).statistic
        assert_allclose(ours, t)
        x = t[: t.argmax() + 2] ** 2
        costs = [
            sum(len(part) * np.log(max(part.var(), 0.5)) for part in (x[:k], x[k:]))
            for k in range(2, len(x) - 1)
        ]
        assert found == 2 + np.argmin(costs)


@pytest.mark.parametrize("duration", [0.01, 0.04, 0.2])
def test_a_clean_ramp_starts_where_it_was_put(duration):
    effects = np.outer([1, 2, 3], rise(0.1, duration))
    assert TIMES[ramp_starts(effects, np.ones((1, 3)))] == pytest.approx(0.1)


def test_accuracies_that_reach_one(noise, curves):
    data = np.minimum(0.5 + 0.03 * noise(12, 60) + 0.8 * rise(0.1, 0.2), 1)
    onset = mrd.bootstrap_onset(curves(data, 0.5, tmin=-0.2), **QUICK)
    assert onset.latency == pytest.approx(0.1, abs=0.025)


def test_step_with_recorded_chance_and_files(noise, curves, tmp_path):
    data = 0.25 + 0.01 * noise(12, 60) + 0.08 * rise(0.1)
    paths = [tmp_path / f"{i}-ave.fif" for i in range(12)]
    for evoked, path in zip(curves(data, 0.25, tmin=-0.2), paths, strict=True):
        evoked.save(path)
    onset = mrd.bootstrap_onset(paths, **QUICK)
    assert onset.latency == pytest.approx(0.1)
    assert onset.ci[0] <= onset.latency <= onset.ci[1] <= 0.12
    assert onset.p_value is None and "Rousselet GA" in onset.methods
    mirrored = curves(-1e-13 * (data - 0.25), tmin=-0.2)
    again = mrd.bootstrap_onset(mirrored, mode="neg", **QUICK)
    assert_allclose([again.latency, *again.ci], [onset.latency, *onset.ci], atol=1e-6)
    onset.save(tmp_path / "onset.h5")
    assert mrd.read_onset_latency(tmp_path / "onset.h5").ci == onset.ci


@pytest.mark.parametrize("paired", [True, False])
def test_difference(noise, curves, paired):
    late = curves(noise(12, 60) + 6 * rise(0.2), tmin=-0.2)
    early = curves(noise(12 if paired else 20, 60, seed=1) + 6 * rise(0.05), tmin=-0.2)
    shift = mrd.bootstrap_onset(late, early, paired=paired, **QUICK)
    assert_allclose([shift.latency, *shift.onsets], [0.15, 0.2, 0.05], atol=0.011)
    assert 0 < shift.ci[0] <= 0.15 <= shift.ci[1] and shift.p_value < 0.05
    assert mrd.bootstrap_onset(late, late, **QUICK).ci == (0, 0)


def test_a_weaker_rise_is_not_a_later_onset(noise, curves):
    strong = curves(noise(40, 60, smooth=0) + 20 * rise(0, 0.35), tmin=-0.2)
    weak = curves(noise(40, 60, seed=1, smooth=0) + 2 * rise(0, 0.35), tmin=-0.2)
    shift = mrd.bootstrap_onset(weak, strong, **QUICK)
    assert shift.latency > 0.03  # the change points do differ
    assert shift.ci[0] <= 0 and shift.p_value > 0.05


@pytest.mark.parametrize("duration", [0, 0.25])
def test_coverage(noise, curves, duration):
    subjects = curves(np.zeros((16, 60)), tmin=-0.2)
    intervals = []
    for seed in range(30):
        data = noise(16, 60, seed=seed) + 3 * rise(0.1, duration)
        for subject, values in zip(subjects, data, strict=True):
            subject.data[0] = values
        intervals.append(mrd.bootstrap_onset(subjects, **QUICK).ci)
    lower, upper = np.transpose(intervals)
    assert np.sum((lower <= 0.1) & (upper >= 0.1)) >= 26
    assert np.median(upper - lower) < 0.1 + duration / 2


def test_curves_without_an_onset(noise, curves):
    with pytest.warns(RuntimeWarning, match="never clearly above chance"):
        mrd.bootstrap_onset(curves(noise(12, 60) - 3 * rise(0)), **QUICK)
    with pytest.warns(RuntimeWarning, match="never clearly above chance"):
        mrd.bootstrap_onset(curves(np.full((12, 60), 0.5), 0.5), **QUICK)
    with pytest.warns(RuntimeWarning, match="may begin before 0.1 s"):
        mrd.bootstrap_onset(curves(noise(12, 60) + 3, tmin=0.1), **QUICK)
    with pytest.raises(ValueError, match="6 times or more"):
        mrd.bootstrap_onset(curves(noise(12, 60)), tmax=-0.02)
    with pytest.raises(ValueError, match="chance="):
        mrd.bootstrap_onset(curves(noise(12, 60), None))


@pytest.mark.parametrize("feature", ["ori", "sf", "color", "contrast"])
@pytest.mark.parametrize("soa", ["soa150", "soa50"])
def test_published_onsets(published_curves, soa, feature):
    published = published_curves[soa][feature]
    info = mne.create_info(1, 250.0)
    scores = [mne.EvokedArray(x[None], info, -0.1) for x in published["mu_all"]]
    onset = mrd.bootstrap_onset(scores, chance=0.25, **QUICK)
    assert abs(onset.latency - published["onset"] / 1000) <= 0.025
