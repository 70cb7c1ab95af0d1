"""The arithmetic of group tests, against MNE, SciPy and enumeration."""

from itertools import product

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

import mne_rsa_decode as mrd
from mne_rsa_decode.results._record import record_of

CORRECTIONS = ["cluster", "tfce", "max", "fdr", "bonferroni", None]


def matrices(data):
    times = [np.arange(n) / 100 for n in data.shape[1:]]
    return [mrd.Generalization(0.5 + x, *times, chance=0.5) for x in data]


@pytest.fixture(scope="module")
def data(noise):
    data = noise(8, 12, 15)
    data[:, 2:6, 3:8] += 1.5
    data[:, 6:9, 3:8] -= 1.2  # touches the first effect, and must not join it
    return data


def test_clusters_equal_mne(data):
    t, clusters, p_values, null = mne.stats.permutation_cluster_1samp_test(data)
    ours = mrd.group_test(matrices(data))
    assert_allclose(ours.statistic, t)
    assert_allclose(np.sort(ours.null), np.sort(abs(null)))
    assert len(ours.clusters) == len(clusters) and ours.mask.any()
    for cluster, p_value in zip(clusters, p_values, strict=True):
        (label,) = np.unique(ours.cluster_labels[cluster])
        row = ours.clusters.iloc[label]
        assert_allclose(ours.p_values[cluster], p_value)
        assert_allclose([row["p_value"], row["mass"]], [p_value, t[cluster].sum()])
        assert row["size"] == len(cluster[0])
        assert row["train_time_min"] == cluster[0].min() / 100
        assert row["test_time_max"] == cluster[1].max() / 100
        peak = abs(data.mean(axis=0)[cluster]).argmax()
        assert row["peak_test_time"] == cluster[1][peak] / 100
    assert (ours.p_values[ours.cluster_labels < 0] == 1).all()
    assert ours.clusters["p_value"].is_monotonic_increasing


@pytest.mark.parametrize(
    "settings",
    [dict(start=0, step=0.4), dict(start=1, step=0.5, h_power=1.5, e_power=1)],
)
def test_tfce_equals_mne(data, settings):
    data = data[:7]
    _, _, p_values, null = mne.stats.permutation_cluster_1samp_test(
        data, settings, adjacency=mne.stats.combine_adjacency(12, 15)
    )
    ours = mrd.group_test(matrices(data), correction="tfce", threshold=settings)
    assert_allclose(np.sort(ours.null), np.sort(abs(null)))
    assert_allclose(ours.p_values.ravel(), p_values)


def test_maximum_equals_mne(data):
    _, p_values, _ = mne.stats.permutation_t_test(data.reshape(8, -1), "all")
    ours = mrd.group_test(matrices(data), correction="max")
    # MNE's null distribution has 127 of the 128 flips.
    assert_allclose(ours.p_values.ravel(), p_values, atol=1 / 127)


@pytest.mark.parametrize(
    ("tail", "alternative"), [(0, "two-sided"), (1, "greater"), (-1, "less")]
)
def test_pointwise_equals_scipy_with_ties(curves, tail, alternative):
    steps = np.random.default_rng(0).integers(-3, 4, (11, 8)) + np.arange(-4, 4)
    expected = stats.permutation_test(
        (steps.astype(float),),
        lambda x, axis: x.sum(axis),
        permutation_type="samples",
        alternative=alternative,
    ).pvalue
    results = curves(1 / 3 + steps / 30, 1 / 3)
    for correction, p_values in [
        (None, expected),
        ("bonferroni", np.minimum(8 * expected, 1)),
        ("fdr", stats.false_discovery_control(expected, method="by")),
    ]:
        ours = mrd.group_test(results, correction=correction, tail=tail)
        assert_allclose(ours.p_values[0], p_values)
    assert_allclose(
        ours.statistic[0], stats.ttest_1samp(steps, 0).statistic, atol=1e-12
    )


@pytest.mark.parametrize("tail", [1, -1])
def test_one_sided_equals_enumeration(data, tail):
    """MNE is no reference here: it counts the observed signs twice."""
    data, results = data[:6], matrices(data[:6])
    level, masses, maxima, enhanced = stats.t.isf(0.05, 5), [], [], []
    for signs in product([1, -1], repeat=6):
        x = tail * np.array(signs)[:, None, None] * data
        t = x.mean(axis=0) / x.std(axis=0, ddof=1) * 6**0.5
        labels = ndimage.label(t > level)[0]
        masses.append(np.bincount(labels.ravel(), t.ravel())[1:].max(initial=0))
        maxima.append(t.max())
        scores = np.zeros(t.shape)
        for height in np.arange(1, t.max()):
            labels = ndimage.label(t > height)[0]
            scores += (
                (labels > 0) * height**2 * np.bincount(labels.ravel())[labels] ** 0.5
            )
        enhanced.append(scores.max())
    for options, null in [
        (dict(), masses),
        (dict(threshold=tail * level), masses),
        (dict(correction="max"), maxima),
        (dict(correction="tfce", threshold=dict(step=tail)), enhanced),
    ]:
        ours = mrd.group_test(results, tail=tail, **options)
        assert_allclose(np.sort(ours.null), np.sort(null))
        best = np.mean(np.array(null) >= null[0])
        assert ours.p_values.min() == best
        assert (ours.p_values[tail * ours.statistic < 0] == 1).all()


@pytest.mark.parametrize("correction", ["cluster", "tfce", "max", None])
def test_smallest_p(noise, curves, correction):
    data = noise(70, 10) + 10
    for n, tail, floor in [(5, 1, 2**-5), (9, 1, 2**-9), (9, 0, 2**-8)]:
        ours = mrd.group_test(curves(data[:n]), correction=correction, tail=tail)
        assert ours.p_values.min() == ours.min_p == floor
    for n in (10, 70):  # drawn flips
        ours = mrd.group_test(
            curves(data[:n]), correction=correction, n_permutations=99, rng=0
        )
        assert ours.p_values.min() == 0.01


def test_warns_when_alpha_is_out_of_reach(noise, curves):
    results = curves(noise(12, 30) + 10)
    for n, options, text in [
        (4, dict(tail=1), "is 0.0625, .*4 subjects"),
        (5, dict(), "is 0.0625, .*5 subjects"),
        (12, dict(n_permutations=9), "is 0.1, .*Raise n_permutations"),
        (9, dict(correction="bonferroni"), "is 0.1172,"),
        (7, dict(correction="fdr"), "is 0.06242,"),
    ]:
        with pytest.warns(RuntimeWarning, match=f"smallest attainable p {text}"):
            ours = mrd.group_test(results[:n], **options)
        assert_allclose(ours.p_values.min(), ours.min_p)
        assert not ours.mask.any()
    assert mrd.group_test(results, n_permutations=19).mask.all()  # p = alpha counts


@pytest.mark.parametrize(
    "options",
    [dict(correction=c) for c in CORRECTIONS]
    + [dict(tail=1), dict(threshold="baseline", baseline_percentile=95, tail=1)],
    ids=str,
)
def test_error_rate(noise, curves, options):
    """At alpha = 0.2, 300 studies allow 83 errors; a doubled rate gives 120 ± 8.5.

    FDR and Bonferroni are conservative on smooth data, so only their bound is tested.
    """
    n_studies, alpha = 300, 0.2
    results, errors = curves(np.zeros((9, 24)), tmin=-0.1), []
    for seed in range(n_studies):
        scales = np.linspace(0.5, 2, 9)[:, None]  # subjects differ in their noise
        for result, x in zip(results, scales * noise(9, 24, seed=seed), strict=True):
            result.data[0] = x
        try:
            mask = mrd.group_test(results, alpha=alpha, **options).mask
        except ValueError as error:  # a short baseline may stay below chance
            assert "gives no threshold" in str(error)
            mask = np.zeros(1, bool)
        errors.append(mask[0, 12] if options == dict(correction=None) else mask.any())
    low, high = stats.binom.interval(0.999, n_studies, alpha)
    exact = options.get("correction") not in ("fdr", "bonferroni")
    assert (low if exact and "threshold" not in options else 1) <= sum(errors) <= high


def test_paired_and_own_chance_levels(noise, curves):
    a, b = noise(8, 20), noise(8, 20, seed=1) + 1
    expected = mrd.group_test(curves(a - b))
    assert_allclose(expected.statistic[0], stats.ttest_rel(a, b).statistic)
    second = dict(reversed(list(enumerate(curves(b + 0.25, 0.25)))))
    for result in second.values():
        result.rename_channels({"m0": "another model"})
    paired = mrd.group_test(dict(enumerate(curves(a + 0.5, 0.5))), second)
    assert_array_equal(paired.p_values, expected.p_values)
    assert_allclose(paired.mean.data[0], (a - b).mean(axis=0) + 0.25)
    assert record_of(paired.mean).label == "Δ Score"
    shared = mrd.group_test(curves(a, None), curves(b, None), chance=0.5)
    assert_array_equal(shared.p_values, expected.p_values)

    levels = 1 / np.arange(2, 10)
    results = [curves(x[None] + c, c)[0] for x, c in zip(a - b, levels, strict=True)]
    for chance in ("auto", levels):
        with pytest.warns(RuntimeWarning, match=r"results\[1\] differs.*chance level"):
            ours = mrd.group_test(results, chance=chance)
        assert_array_equal(ours.p_values, expected.p_values)
        assert_allclose(ours.mean.data, mne.grand_average(results).data)
        assert_allclose(mrd.get_chance(ours.mean), levels.mean())


@pytest.mark.parametrize("correction", ["cluster", "tfce", "max", None])
def test_scores_without_variance(noise, curves, correction):
    """Perfect scores are significant; chance after a trip through a file is not."""
    data = 1 / 3 + 0.05 * noise(8, 20)
    data[:, :5], data[:, 10:14] = np.float32(1 / 3), 1.0
    ours = mrd.group_test(curves(data, 1 / 3), correction=correction)
    assert ours.mask[0, 10:14].all() and (ours.p_values[0, :5] == 1).all()


def test_time_window_equals_cropping(data):
    ours = mrd.group_test(matrices(data), tmin=0.02, tmax=0.08)
    cropped = mrd.group_test(matrices(data[:, 2:9, 2:9]))
    assert_array_equal(ours.p_values[2:9, 2:9], cropped.p_values)
    assert np.isfinite(ours.p_values).sum() == 49
    assert_allclose(ours.mean.data, 0.5 + data.mean(axis=0))


@given(
    st.permutations(range(3)),
    st.permutations(range(7)),
    st.sampled_from([1e-26, 1e9]),
    st.sampled_from(["cluster", "tfce", "max", None]),
)
def test_invariances(noise, curves, channels, subjects, unit, correction):
    data = noise(7, 3, 12) + 0.7
    expected = mrd.group_test(curves(data), correction=correction)
    results = curves(unit * data[subjects])
    for result in results[1::2]:
        result.reorder_channels([f"m{i}" for i in channels])
    before = [x.data.copy() for x in results]
    ours = mrd.group_test(results, correction=correction)
    assert_array_equal(ours.p_values, expected.p_values)
    assert_array_equal([x.data for x in results], before)


@pytest.mark.parametrize("correction", ["cluster", "tfce", "max", None])
def test_any_number_of_jobs(noise, correction):
    shape = (20, 30) if correction in ("cluster", "tfce") else (130, 130)
    results = matrices(noise(20, *shape))
    one, two = (
        mrd.group_test(
            results, correction=correction, n_permutations=4200, rng=3, n_jobs=n
        )
        for n in (1, 2)
    )
    assert_array_equal(one.p_values, two.p_values)
    assert_array_equal(one.null, two.null)


@pytest.mark.parametrize("odd", [0, 3])
def test_mismatch_names_the_subject(noise, curves, odd):
    for change, text in [
        (lambda x: x.crop(0), "5 times from 0 to 0.04 s, not 10"),
        (lambda x: x.shift_time(0.01), "from -0.04"),
        (lambda x: x.pick("m0"), "lacks the channel 'm1'"),
        (lambda x: mrd.Generalization([[1]], [0]), "another kind"),
    ]:
        results = curves(noise(6, 2, 10))
        results[odd] = change(results[odd])
        with pytest.raises(ValueError, match=rf"^results\[{odd}\] differs .*{text}"):
            mrd.group_test(results)
        named = {f"sub-{i}": x for i, x in enumerate(results)}
        with pytest.raises(ValueError, match=rf"^other\['sub-{odd}'\] differs"):
            mrd.group_test(curves(noise(6, 2, 10)), named)


def test_bad_input(noise, curves):
    data = noise(6, 10)
    results = curves(data)
    infinite = curves(np.where(np.arange(6)[:, None] == 2, np.inf, data))
    for args, options, text in [
        ([results[:1]], {}, "2 subjects or more"),
        ([results, results[:5]], {}, "6 subjects and other 5"),
        ([dict(a=1, b=2), dict(a=1, c=2)], {}, "subject 'b', 'c'"),
        ([curves(data, None)], {}, "chance="),
        ([results + curves(data, label="AUC")], {}, "one measure"),
        ([infinite], {}, r"infinite values in results\[2\]"),
        ([curves(data * np.nan)], {}, "has no value"),
        ([data], dict(chance=0), "plain array"),
        ([results], dict(chance=[0, 1]), "each of the 6"),
        ([results], dict(correction="holm"), "correction must be"),
        ([results], dict(tail=2), "tail must be"),
        ([results], dict(alpha=5), "alpha must"),
        ([results], dict(threshold=-2), "must not be negative"),
        ([results], dict(threshold=dict(step=1)), "For clusters"),
        ([results], dict(correction="tfce", threshold=2), "For TFCE"),
        ([results], dict(correction="tfce", threshold=dict(step=0)), "at least"),
        ([results], dict(correction="max", threshold=2), "takes no threshold"),
        ([curves(data, tmin=0.1)], dict(threshold="baseline"), "before the stimulus"),
        ([results], dict(adjacency=np.eye(10)), r"shape \(1, 1\)"),
        ([results], dict(tmin=100), "in seconds"),
    ]:
        with pytest.raises(ValueError, match=text):
            mrd.group_test(*args, **options)
    with pytest.raises(TypeError, match="use permutation_test"):
        mrd.group_test(results[0])


def test_baseline_threshold_in_any_unit(noise):
    data = noise(8, 2, 30) + 3 * (np.arange(30) > 20)

    def run(unit, types="mag"):
        info = mne.create_info(2, 100, types)
        results = [mne.EvokedArray(unit * x, info, -0.15) for x in data]
        return mrd.group_test(results, chance=0, threshold="baseline")

    assert run(1).mask.any()
    assert_array_equal(run(1e-16).p_values, run(1).p_values)
    with pytest.raises(ValueError, match="differs between .*'eeg', 'mag'"):
        run(1, ["mag", "eeg"])


def test_only_good_data_channels_are_tested(noise, eeg_info):
    data = noise(8, 21, 10) + 1
    types = ["eeg"] * 16 + ["stim"] + ["eog"] * 4
    info = mne.create_info([*eeg_info.ch_names, *"sabcd"], 100, types)
    info.set_montage(eeg_info.get_montage())["bads"] = ["Cz"]
    results = [mne.EvokedArray(x, info) for x in data]
    test = mrd.group_test(results, chance=0)
    alone = mrd.group_test([x.copy().pick("eeg") for x in results], chance=0)
    assert_array_equal(test.p_values[:16], alone.p_values)
    assert np.isnan(test.p_values[16:]).all()
    assert alone.mean.info["bads"] == ["Cz"]  # so MNE's plots get no NaN
    assert len(test.plot(show=False).axes) == len(alone.plot(show=False).axes) > 2
    eyes = mrd.group_test([x.pick(["a"]) for x in results], chance=0)
    assert np.isfinite(eyes.p_values).all()


def test_inference_outlives_changes_to_its_mean_and_inputs(noise, curves, tmp_path):
    results = curves(noise(8, 2, 20) + 1)
    test = mrd.group_test(results)
    table, mean = test.clusters, test.mean.data.copy()
    results[0].pick(["m1"]).rename_channels({"m1": "new"})
    test.mean.data *= 100
    test.mean.crop(0, 0.05).pick(["m0"])
    assert test.clusters.equals(table)
    assert test.masked().ch_names == ["m0", "m1"]
    test.plot(show=False)
    test.save(tmp_path / "test.h5")
    assert_array_equal(mrd.read_inference(tmp_path / "test.h5").mean.data, mean)
