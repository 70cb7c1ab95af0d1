"""Independent groups, covariates, nuisance variables and the choice of statistic."""

import runpy
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_rsa_decode as mrd

CALIBRATION = runpy.run_path(
    str(Path(__file__).parents[1] / "benchmarks" / "calibrate_statistics.py")
)
CORRECTIONS = ["cluster", "tfce", "max", "fdr", "bonferroni", None]


def welch(a, b, axis=0):
    return stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic


def test_welch_equals_scipy(noise, curves):
    a, b = 3 * noise(5, 6) + 2, noise(7, 6, seed=1)
    ours = mrd.group_test(curves(a), curves(b), paired=False, correction=None, tail=1)
    theirs = stats.permutation_test((a, b), welch, alternative="greater")
    assert ours.n_permutations == 792
    assert_allclose(ours.statistic[0], theirs.statistic)
    assert_allclose(ours.p_values[0], theirs.pvalue)
    table = ours.to_data_frame()
    interval = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    assert_allclose(table[["lower", "upper"]].T, interval)
    spread = np.sqrt((a.var(axis=0, ddof=1) + b.var(axis=0, ddof=1)) / 2)
    assert_allclose(table["effect_size"], (a.mean(axis=0) - b.mean(axis=0)) / spread)
    clustered = mrd.group_test(curves(a), curves(b), paired=False)
    assert_allclose(clustered.statistic, ours.statistic)


def test_wilcoxon_equals_scipy(noise, curves):
    a, b = noise(9, 6) + 0.5, noise(6, 6, seed=1)
    options = dict(statistic="wilcoxon", correction=None)
    ours = mrd.group_test(curves(a), **options)
    assert_allclose(ours.p_values[0], stats.wilcoxon(a, method="exact").pvalue)
    ours = mrd.group_test(curves(a), curves(b), paired=False, **options)
    assert_allclose(ours.statistic[0], stats.ranksums(a, b).statistic)
    assert_allclose(ours.p_values[0], stats.mannwhitneyu(a, b, method="exact").pvalue)

    # Accuracies tie, and some are exactly at chance.
    correct = np.random.default_rng(0).integers(8, 15, (12, 6))
    ours = mrd.group_test(curves(correct / 30, 1 / 3), tail=1, **options)
    theirs = stats.wilcoxon(correct - 10, method="approx", alternative="greater")
    assert_allclose(ours.statistic[0], theirs.zstatistic)

    x = np.arange(9.0) ** 3
    rho = stats.spearmanr(x, a).statistic[0, 1:]
    ours = mrd.group_test(curves(a), covariate=x, rng=0, **options)
    assert_allclose(ours.statistic[0], rho * np.sqrt(7 / (1 - rho**2)))


@pytest.mark.parametrize("adjusted", [False, True])
def test_slope_equals_statsmodels(noise, curves, adjusted):
    rng, data = np.random.default_rng(0), noise(14, 4)
    age = rng.exponential(size=14)
    nuisance = pd.DataFrame({"iq": age + rng.random(14), "site": list("abc" * 5)[:14]})
    ours = mrd.group_test(
        curves(data, None), covariate=age, adjust=nuisance if adjusted else None, rng=0
    )
    columns = [np.ones(14), age]
    if adjusted:
        columns.append(pd.get_dummies(nuisance, drop_first=True).astype(float))
    for y, (_, row) in zip(data.T, ours.to_data_frame().iterrows(), strict=True):
        fit = sm.OLS(y, np.column_stack(columns)).fit()
        t = fit.tvalues[1]
        expected = [
            fit.params[1],
            t,
            *fit.conf_int()[1],
            t / np.hypot(t, fit.df_resid**0.5),
        ]
        columns_of = ["value", "statistic", "lower", "upper", "effect_size"]
        assert_allclose(row[columns_of].astype(float), expected)
    if not adjusted:
        interval = stats.pearsonr(age, data[:, -1]).confidence_interval()
        found = row[["effect_size_lower", "effect_size_upper"]].astype(float)
        assert_allclose(found, interval, atol=1e-6)


def test_freedman_lane_literally(noise, curves):
    from itertools import permutations

    data = noise(6, 3)
    x, z = np.random.default_rng(1).standard_normal((2, 6))
    reduced, full = np.c_[np.ones(6), z], np.c_[np.ones(6), z, x]
    fitted = reduced @ np.linalg.lstsq(reduced, data)[0]

    def t(y):
        beta, squares = np.linalg.lstsq(full, y)[:2]
        return beta[2] / np.sqrt(squares / 3 * np.linalg.inv(full.T @ full)[2, 2])

    null = [
        abs(t(fitted + (data - fitted)[list(p)])).max() for p in permutations(range(6))
    ]
    expected = (np.array(null)[:, None] >= abs(t(data)) - 1e-9).mean(axis=0)
    ours = mrd.group_test(curves(data), covariate=x, adjust=z, correction="max")
    assert_allclose(ours.p_values[0], expected)


@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("statistic", ["t", "mean", "wilcoxon"])
def test_planted_effects_in_every_design(noise, curves, correction, statistic):
    rng = np.random.default_rng(0)
    age, iq = rng.standard_normal((2, 24))
    late = np.arange(12) >= 6
    options = dict(
        correction=correction, statistic=statistic, n_permutations=999, rng=0
    )
    for adjust in (None, iq):
        base = noise(24, 12, smooth=0.1)
        if adjust is not None:
            base = base + 2 * (iq - iq.mean())[:, None]
        tests = [
            mrd.group_test(curves(base + 4 * late), adjust=adjust, **options),
            mrd.group_test(
                curves(base + 4 * np.outer(age, late)),
                covariate=age,
                adjust=adjust,
                **options,
            ),
            mrd.group_test(
                curves(base[:10] + 5 * late),
                curves(base[10:]),
                paired=False,
                adjust=adjust,
                **options,
            ),
        ]
        for test in tests:
            assert test.mask[0, late].all()
            assert test.mask[0, ~late].sum() <= 2
            assert (test.statistic[0, late] > 0).all()


@given(scale=st.sampled_from([1e-13, 1.0, 1e6]), seed=st.integers(0, 99))
@pytest.mark.parametrize("correction", ["cluster", "tfce", None])
def test_units_and_order_do_not_matter(noise, curves, correction, scale, seed):
    a, b = noise(4, 8, seed=seed) + 1, noise(5, 8, seed=seed + 1)
    for statistic in ("t", "mean", "wilcoxon"):
        options = dict(paired=False, correction=correction, statistic=statistic)
        one = mrd.group_test(curves(a), curves(b), **options)
        two = mrd.group_test(curves(scale * b[::-1]), curves(scale * a), **options)
        assert_allclose(one.p_values, two.p_values)


def test_variables_are_joined_by_name(noise, curves, tmp_path):
    names = [f"sub-{i}" for i in range(8)]
    results = dict(zip(names, curves(noise(8, 5)), strict=True))
    table = pd.DataFrame({"age": np.arange(8.0) ** 2, "sex": list("fmmffmfm")}, names)
    expected = mrd.group_test(
        list(results.values()), covariate=list(table.age), adjust=list(table.sex), rng=0
    )
    shuffled = table.sample(frac=1, random_state=0)
    for age in (shuffled.age, shuffled.age.to_dict()):
        found = mrd.group_test(results, covariate=age, adjust=shuffled[["sex"]], rng=0)
        assert_array_equal(found.p_values, expected.p_values)
    assert "adjusting for sex (Freedman and Lane, 1983)" in found.methods
    found.save(tmp_path / "test.h5")
    read = mrd.read_result(tmp_path / "test.h5")
    pd.testing.assert_frame_equal(read.to_data_frame(), found.to_data_frame())

    for options, text in [
        (dict(covariate=table.age[1:]), "lacks 'sub-0'"),
        (dict(covariate=[1, 2]), "2 values for 8 subjects"),
        (dict(covariate=table.sex), "paired=False"),
        (dict(covariate=table.age.where(table.age > 0)), "missing for subject 'sub-0'"),
        (dict(covariate=[1] * 8), "same for all"),
        (dict(covariate=table.age, adjust=2 * table.age), "told apart"),
        (dict(adjust=np.eye(8)), "too few"),
        (dict(paired=False), "second as other"),
        (dict(statistic="t", threshold="baseline"), "statistic='mean'"),
    ]:
        with pytest.raises(ValueError, match=text):
            mrd.group_test(results, **options)


def test_groups_too_small_for_any_finding(noise, curves):
    with pytest.warns(RuntimeWarning, match="smallest attainable p is 0.1,"):
        mrd.group_test(curves(noise(3, 4)), curves(noise(3, 4) + 9), paired=False)


def test_skewed_measures_take_the_mean(make_epochs):
    rdms = [mrd.compute_rdms(make_epochs(seed=seed)) for seed in range(7)]
    means = [x.mean() for x in rdms]
    assert mrd.group_test(rdms).statistic_name == "mean"
    test = mrd.group_test(means)
    assert_allclose(test.statistic, mne.grand_average(means).data)
    assert test.mask[0, 2:].all() and not test.mask[0, :2].any()
    assert mrd.group_test(means, tail=1).statistic_name == "t"
    assert mrd.group_test(means, means[::-1]).statistic_name == "t"


def test_alcohol_groups_do_not_differ(data_dir):
    folder = data_dir / "alcohol"
    groups = pd.read_csv(folder / "participants.tsv", sep="\t", index_col=0)["group"]
    scores = {}
    for name in groups.index:
        epochs = mne.read_epochs(next(folder.glob(f"{name}/**/*epo.fif")))
        scores[name] = mrd.decode(epochs, conditions=["match", "nomatch"])
    assert mrd.group_test(scores, n_permutations=999, rng=0).mask.any()
    sides = [[scores[name] for name in x.index] for _, x in groups.groupby(groups)]
    test = mrd.group_test(*sides, paired=False, n_permutations=999, rng=0)
    assert not test.mask.any()


@pytest.mark.parametrize("design", list(CALIBRATION["DESIGNS"])[:-1])
def test_null_rates(design):
    """The quick part of the calibration: of 100 studies, 5 are expected."""
    assert sum(CALIBRATION["rejections"](design, "cluster", 100)) <= 11


def test_names_count_wherever_both_sides_have_them(noise, curves):
    results = curves(noise(8, 5))
    ages = np.arange(8.0) ** 2

    def statistic(*groups, **options):
        return mrd.group_test(*groups, n_permutations=30, rng=0, **options).statistic

    expected = statistic(results, covariate=ages)
    for ids in (range(8), range(1, 9), range(8, 0, -1)):  # pandas makes these ranges
        by_id = pd.Series(ages, pd.RangeIndex.from_range(ids))[::-1]
        for values in (by_id, by_id.to_dict(), ages):
            found = statistic(dict(zip(ids, results, strict=True)), covariate=values)
            assert_array_equal(found, expected)

    expected = statistic(results[:4], results[4:], paired=False, adjust=ages)
    ids = list("abcd")  # each group numbers its own subjects
    groups = [dict(zip(ids, x, strict=True)) for x in (results[:4], results[4:])]
    parts = [pd.Series(x, ids)[::-1] for x in (ages[:4], ages[4:])]
    assert_array_equal(statistic(*groups, paired=False, adjust=parts), expected)
    with pytest.warns(RuntimeWarning, match="taken in order"):
        statistic(results[:4], results[4:], paired=False, adjust=pd.concat(parts))


def test_ranks_tie_in_single_precision():
    hits = np.random.default_rng(0).binomial(60, 0.5, (12, 200))
    options = dict(chance=0.5, statistic="wilcoxon", correction=None)
    found = mrd.group_test(list((hits / 60).astype(np.float32)), **options)
    expected = stats.wilcoxon(hits - 30, method="approx").zstatistic
    assert_allclose(abs(found.statistic), abs(expected), atol=1e-9)


@pytest.mark.filterwarnings("ignore:Nothing can be significant")
@pytest.mark.parametrize("n", [4, 9])
def test_a_point_where_all_subjects_agree(noise, curves, n):
    """As at a ceiling of 100%. With 4 subjects, adjusting leaves a group no spread."""
    data = noise(n, 20)
    data[:, 0] = 1.0
    results = curves(data)
    ages = np.arange(n) ** 2.0
    for test in (
        mrd.group_test(results, covariate=ages, n_permutations=30),
        mrd.group_test(results[:2], results[2:], paired=False),
        mrd.group_test(
            results[:2], results[2:], paired=False, adjust=ages, n_permutations=30
        ),
    ):
        point = test.to_data_frame().iloc[0]
        assert point[["value", "statistic", "p_value"]].tolist() == [0, 0, 1]
        assert np.isnan(point["effect_size"])
        assert np.isfinite(test.null).all()


def test_ranks_are_blind_to_a_linear_nuisance(noise, curves):
    data = noise(12, 5)
    skewed = np.exp(np.arange(12) / 3)
    options = dict(covariate=skewed + data[:, 0], adjust=skewed, statistic="wilcoxon")
    plain, confounded = (
        mrd.group_test(curves(x), n_permutations=30, rng=0, **options)
        for x in (data, data + skewed[:, None])
    )
    assert_allclose(confounded.statistic, plain.statistic)


@pytest.mark.parametrize("design", ["mean", "slope"])
def test_an_adjusted_mean_holds_its_error_rate(design):
    """Each of 4000 points is a null study, with half as many variables as subjects."""
    rng = np.random.default_rng(0)
    test = mrd.group_test(
        list(rng.standard_normal((16, 4000))),
        covariate=rng.standard_normal(16) if design == "slope" else None,
        adjust=rng.standard_normal((16, 8)),
        statistic="mean",
        chance=0,
        correction=None,
        n_permutations=999,
        rng=0,
    )
    assert 0.03 < test.mask.mean() < 0.065


def test_series_of_files_are_paired_by_their_ids(noise, curves, tmp_path):
    ids = [f"sub-{number}" for number in range(6)]
    sides = [curves(noise(6, 10, seed=seed)) for seed in (0, 1)]
    files = [pd.Series({x: tmp_path / f"{x}{k}-ave.fif" for x in ids}) for k in "ab"]
    for side, paths in zip(sides, files, strict=True):
        for evoked, path in zip(side, paths, strict=True):
            evoked.save(path)
    found = mrd.group_test(files[0], files[1][::-1])
    assert_allclose(found.statistic, mrd.group_test(*sides).statistic, rtol=1e-4)
