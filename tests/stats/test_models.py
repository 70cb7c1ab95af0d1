"""Inference on model RDMs."""

from itertools import permutations

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.compare import METRICS, Comparison
from mne_rsa_decode._kernels.two_factor import draw_conditions, resample_fits

QUICK = dict(n_permutations=99, n_bootstraps=40, rng=0)


def study(seed=0, n_subjects=8, n=10, gains=(0, 0, 1, 2, 1)):
    """Give subjects whose RDMs follow the first of three models, by these gains."""
    rng = np.random.default_rng(seed)
    names = [f"c{i}" for i in range(n)]
    features = rng.standard_normal((2, n, 3))
    models = [pdist(features[0]), pdist(features[1]), pdist(np.arange(n)[:, None] % 2)]
    subjects = []
    for _ in range(n_subjects):
        noise = rng.standard_normal((len(gains), n, 3))
        data = [
            pdist(x + gain * features[0]) for x, gain in zip(noise, gains, strict=True)
        ]
        times = np.arange(len(gains)) / 100 - 0.01 if len(gains) > 1 else None
        subjects.append(mrd.RDMs(np.array(data), names, times=times))
    return subjects, mrd.RDMs(np.array(models), names, names=["true", "other", "odd"])


def drawn(rows, counts):
    """Rebuild RDMs on resampled conditions; a condition and its copy give NaN."""
    chosen = np.repeat(np.arange(len(counts)), counts)
    squares = np.array([squareform(x, checks=False) for x in rows])
    squares[:, np.arange(len(counts)), np.arange(len(counts))] = np.nan
    a, b = np.triu_indices(len(chosen), 1)
    return squares[:, chosen[a], chosen[b]]


@pytest.mark.parametrize("n_controls", [0, 2])
@pytest.mark.parametrize("metric", METRICS)
def test_weighted_pairs_equal_rebuilt_rdms(metric, n_controls):
    if n_controls and metric == "kendall-tau-a":
        n_controls = 0
    rng = np.random.default_rng(0)
    data, models, controls = np.split(
        rng.integers(1, 9, (7 + n_controls, 66)) / 7, [4, 7]
    )
    data[1, 5] = models[2, :9] = controls[:1, 40] = np.nan
    counts = draw_conditions(12, 10, rng)
    fits = resample_fits(data, models, controls, counts, metric)[0]
    for fit, own in zip(fits, counts, strict=True):
        partial = drawn(controls, own) if n_controls else None
        for values, subject in zip(fit, drawn(data, own), strict=True):
            known = drawn(models, own) + 0 * subject
            expected = Comparison(known, metric, partial)(subject[None])[0]
            assert_allclose(values, expected, atol=1e-9)


def test_large_rdms_in_single_precision():
    rng = np.random.default_rng(0)
    data = rng.random((3, 780))
    data[2] = 0.5
    models = np.array([data[0] + data[1], data[0].round()])
    counts = draw_conditions(40, 20, rng)
    fits = resample_fits(data, models, data[:0], counts, "spearman")[0]
    for fit, own in zip(fits, counts, strict=True):
        expected = Comparison(drawn(models, own), "spearman")(drawn(data, own))
        assert_allclose(fit, expected, atol=1e-5)


def test_ceiling_shares_are_jackknife_values():
    subjects, models = study(gains=[1])
    data = np.concatenate([x.data for x in subjects])
    shares = resample_fits(data, models.data, data[:0], np.ones((1, 10)), "pearson")[1]
    lower = mrd.noise_ceiling(subjects, metric="pearson").lower
    without = [
        mrd.noise_ceiling(subjects[:k] + subjects[k + 1 :], metric="pearson").lower
        for k in range(8)
    ]
    assert_allclose(shares[0, :, 0], lower + 7 * (np.mean(without) - without))


@pytest.mark.parametrize("metric", METRICS)
def test_planted_model_under_every_metric(metric):
    subjects, models = study(n=16)
    result = mrd.evaluate_models(subjects, models, metric=metric, **QUICK)
    fits = [mrd.compare_rdms(x, models, metric=metric).data for x in subjects]
    assert_allclose(result.mean, np.mean(fits, axis=0))
    assert_array_equal(result.mask, [[0, 0, 1, 1, 1], [0] * 5, [0] * 5])
    assert (result.ci[0] < result.mean).all() and (result.mean < result.ci[1]).all()
    ceiling = mrd.noise_ceiling(subjects, metric=metric)
    for ours, theirs in zip(result.ceiling, ceiling, strict=True):
        assert_allclose(ours.data, theirs.data)
    assert result.differences.names[0] == "true − other"
    assert_array_equal(result.differences.mask[:, 3], [True, True, False])
    if "cosine" not in metric:  # under which even noise resembles even models best
        assert not result.differences.mask[:, :2].any()
    assert result.ceiling_differences.mask[1:, 3].all()


@pytest.mark.parametrize("tail", [1, 0, -1])
def test_relabelling_equals_a_literal_loop(tail):
    subjects, models = study(n=5, n_subjects=3)
    square = models.to_square()[0]
    ranks = stats.zscore(stats.rankdata([x.data for x in subjects], axis=2), axis=2)
    relabelled = [squareform(square[np.ix_(x, x)]) for x in permutations(range(5))]
    null = stats.zscore(stats.rankdata(relabelled, axis=1), axis=1) @ ranks.mean(0).T
    null = stats.zscore(null)
    null = tail * null if tail else abs(null)
    options = dict(over="conditions", tail=tail, n_bootstraps=10)
    result = mrd.evaluate_models(subjects, models["true"], correction=None, **options)
    assert_allclose(result.p_values[0], (null >= null[0] - 1e-9).mean(axis=0))
    result = mrd.evaluate_models(subjects, models["true"], **options)
    expected = (null.max(axis=1)[:, None] >= null[0] - 1e-9).mean(axis=0)
    assert_allclose(result.p_values[0], np.where(null[0] > 0, expected, 1))


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce", "fdr", "bonferroni"])
def test_both_takes_the_larger_p(correction):
    subjects, models = study(n_subjects=10)
    options = QUICK | dict(correction=correction, n_permutations=1024)
    by = {
        over: mrd.evaluate_models(subjects, models, over=over, **options)
        for over in ("subjects", "conditions", "both")
    }
    fits = [mrd.compare_rdms(x, models) for x in subjects]
    flips = mrd.group_test(fits, tail=1, correction=correction)
    assert_allclose(by["subjects"].p_values, flips.p_values)
    larger = np.maximum(by["subjects"].p_values, by["conditions"].p_values)
    assert_allclose(by["both"].p_values, larger)
    assert by["both"].mask[0, 2:].all()
    scores = by["subjects"].scores
    assert_allclose(
        by["subjects"].ci, stats.t.interval(0.95, 9, scores.mean(0), stats.sem(scores))
    )


def test_a_shared_unrelated_rdm_fools_only_sign_flips():
    found = {"subjects": 0, "both": 0}
    for seed in range(40):
        subjects, models = study(seed, gains=[2])
        for over in found:
            result = mrd.evaluate_models(subjects, models["other"], over=over, **QUICK)
            found[over] += result.mask.any()
    assert found["subjects"] >= 10
    assert found["both"] <= 5  # the 98.6th percentile of 40 tests at 5%


@pytest.mark.parametrize(
    "metric, method", [("spearman", "spearman"), ("pearson", "corr")]
)
def test_errors_agree_with_rsatoolbox(metric, method, monkeypatch):
    """Given the same resamples, rsatoolbox's formula gives the same variances."""
    rsatoolbox = pytest.importorskip("rsatoolbox")
    subjects, models = study(n=14, gains=[1])
    data = np.concatenate([x.data for x in subjects])
    rng = np.random.default_rng(1)
    counts = draw_conditions(14, 60, rng)
    monkeypatch.setattr(
        "mne_rsa_decode.stats._evaluate.draw_conditions", lambda *_: counts
    )
    fits = np.array(
        [
            rsatoolbox.rdm.compare(drawn(data, x), drawn(models.data, x), method)
            for x in counts
        ]
    )
    # Subjects are drawn many times for each draw of conditions.
    weights = rng.multinomial(8, [1 / 8] * 8, (60, 2000)) / 8
    both = (weights @ fits[1:]).reshape(-1, 3)
    draws = [both, weights.reshape(-1, 8) @ fits[0], fits[1:].mean(axis=1)]
    covariances = np.array([np.cov(x.T) for x in draws])
    expected = rsatoolbox.util.inference_util.extract_variances(
        covariances, False, 8, 14
    )
    result = mrd.evaluate_models(subjects, models, metric=metric, rng=0)
    assert_allclose(result.error[:, 0], np.sqrt(expected[0]), rtol=0.03)
    assert_allclose(result.differences.error[:, 0], np.sqrt(expected[1]), rtol=0.03)


def test_partial_by_name_and_over_time():
    subjects, models = study(n=16)
    true, other = models.data[:2]
    models = {"true": true, "proxy": true + other / 2}
    assert mrd.evaluate_models(subjects, models, **QUICK).mask[:, 3].all()
    result = mrd.evaluate_models(subjects, models, partial="true", **QUICK)
    assert result.names == ["proxy"] and not result.mask.any()
    assert abs(result.ceiling.lower.data[0, 3]) < 0.4  # little is left to explain
    result = mrd.evaluate_models(subjects, models, partial="proxy", **QUICK)
    fits = [mrd.compare_rdms(x, models, partial="proxy").data for x in subjects]
    assert_allclose(result.scores, fits)
    assert result.mask[0, 3]
    first = subjects[0]
    control = mrd.RDMs(
        np.tile(models["proxy"], (5, 1)), first.conditions, times=first.times
    )
    varying = mrd.evaluate_models(subjects, true, partial=control, **QUICK)
    assert_allclose(varying.p_values, result.p_values)
    assert_allclose(varying.ci, result.ci)


def test_nan_cells_are_left_out():
    subjects, models = study(n=14)
    model = models.data[0].copy()
    model[:13] = model[::5] = np.nan  # a whole condition, and scattered pairs
    subjects[2].data[:, 21] = np.nan
    result = mrd.evaluate_models(subjects, model, metric="pearson", **QUICK)
    fits = [mrd.compare_rdms(x, model, metric="pearson").data for x in subjects]
    assert_allclose(result.scores, fits)
    assert_array_equal(result.mask[0], [0, 0, 1, 1, 1])
    for subject in subjects:
        subject.data[:, np.isnan(model)] = 1e6
    again = mrd.evaluate_models(subjects, model, metric="pearson", **QUICK)
    pd.testing.assert_frame_equal(again.to_data_frame(), result.to_data_frame())
    subjects[0].data[1] = np.nan
    with pytest.warns(RuntimeWarning, match="1 of 5 fits are left out"):
        result = mrd.evaluate_models(subjects, model, **QUICK)
    assert_array_equal(np.isnan(result.p_values[0]), [0, 1, 0, 0, 0])
    assert result.differences_to_data_frame()["p_value"].isna().sum() == 1
    mrd.add_to_report(mne.Report(), result, "Models")


@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    st.permutations(range(10)),
    st.sampled_from([1e-26, 1e9]),
    st.sampled_from(["spearman", "whitened-pearson"]),
)
def test_units_order_and_jobs_do_not_matter(order, unit, metric):
    subjects, models = study()
    expected = mrd.evaluate_models(subjects, models, metric=metric, **QUICK)
    names = [models.conditions[i] for i in order]
    changed = [mrd.RDMs(unit * x.data, x.conditions, times=x.times) for x in subjects]
    changed[1:] = [x.pick(names) for x in changed[1:]]
    result = mrd.evaluate_models(
        changed, models.pick(names), metric=metric, n_jobs=2, **QUICK
    )
    pd.testing.assert_frame_equal(result.to_data_frame(), expected.to_data_frame())


def test_rdms_without_times(tmp_path):
    subjects, models = study(n=14)
    areas = ["V1", "V2", "V4", "IT", "$x"]
    regions = [mrd.RDMs(x.data, x.conditions, names=areas) for x in subjects]
    regions[1] = regions[1][areas[::-1]]
    result = mrd.evaluate_models(regions, models, correction="cluster", **QUICK)
    assert result.times is None and result.rdm_names == areas
    assert_array_equal(result.mask[0], [0, 0, 1, 1, 1])
    assert set(result.to_data_frame()["rdm"]) == set(areas)
    result.plot().canvas.draw()
    result.save(tmp_path / "models.h5")
    read = mrd.read_model_evaluation(tmp_path / "models.h5")
    pd.testing.assert_frame_equal(
        read.differences_to_data_frame(), result.differences_to_data_frame()
    )
    stacked = mrd.RDMs(np.array([x.data[3] for x in subjects]), models.conditions)
    single = mrd.evaluate_models(stacked, models, **QUICK)
    assert_allclose(single.mean, result.mean[:, [3]])
    assert single.ceiling.lower == pytest.approx(result.ceiling.lower[3])


def test_one_subject_and_a_window():
    subjects, models = study(n=16)
    result = mrd.evaluate_models(
        subjects[:1], models, over="conditions", tmin=0.01, **QUICK
    )
    assert_allclose(result.times, [0.01, 0.02, 0.03])
    assert result.mask[0, 1] and result.ceiling is None
    mrd.add_to_report(mne.Report(), result, "Models")


def test_figure_marks_the_significant_times():
    subjects, models = study(n=16)
    result = mrd.evaluate_models(subjects, models, **QUICK)
    strip = result.plot(picks=["other", "true"]).axes[1]
    labels = [x.get_text() for x in strip.get_yticklabels()]
    assert labels[1] == "true vs chance" and labels[-1] == "other vs true"
    assert not len(strip.collections[0].get_segments())
    assert_allclose(strip.collections[1].get_segments(), [[[0.005, 1], [0.035, 1]]])
    other_wins, true_wins = (len(x.get_segments()) for x in strip.collections[-2:])
    assert (other_wins, true_wins) == (0, 1)
    figure, axes = plt.subplots()
    assert result.plot(axes=axes) is figure


def test_bad_input():
    subjects, models = study()
    for arguments, options, error, match in [
        ((subjects[0], models), {}, ValueError, "one subject's"),
        ((subjects[:1], models), {}, ValueError, "over='conditions'"),
        (([x.mean() for x in subjects], models), {}, TypeError, "must be RDMs"),
        ((subjects, np.ones(45)), {}, ValueError, "constant"),
        ((subjects, models), dict(over="trials"), ValueError, "over must be"),
        ((subjects, models), dict(partial="size"), ValueError, "'size'"),
        (
            (subjects + [subjects[0].pick(["c0", "c1", "c2"])], models),
            {},
            ValueError,
            "lacks the condition 'c3'",
        ),
    ]:
        with pytest.raises(error, match=match):
            mrd.evaluate_models(*arguments, **options)
    subjects, models = study(n=4)
    with pytest.warns(RuntimeWarning, match="'odd' cannot be significant.*0.333"):
        mrd.evaluate_models(subjects, models, **QUICK)


def test_published_number_model(data_dir):
    """Spitzer et al. (2017) found it from about 0.2 to 0.7 s."""
    folder = data_dir / "numbers"
    subjects = [
        mrd.compute_rdms(mne.read_evokeds(x), metric="correlation", tmax=0.8)
        for x in sorted(folder.glob("sub-*-ave.fif"))
    ]
    models = mrd.make_model_rdms(pd.read_csv(folder / "conditions.csv"))
    result = mrd.evaluate_models(subjects, models, n_bootstraps=20, rng=0)
    assert result.names == ["number", "colour"]
    assert result.mask[0, (result.times >= 0.3) & (result.times <= 0.6)].all()
    assert not result.mask[0, result.times < 0].any()
