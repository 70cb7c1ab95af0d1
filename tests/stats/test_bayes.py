"""Bayes factors on an interval and between groups, and their figure."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.bayes import BayesTest


def by_definition(t, size, dof, low, high):
    prior = stats.cauchy(scale=0.5**0.5)
    effects = np.linspace(max(low, -5), min(high, 5), 1001)
    density = stats.nct.pdf(t, dof, effects * np.sqrt(size)) * prior.pdf(effects)
    mass = prior.cdf(high) - prior.cdf(low)
    return integrate.simpson(density, x=effects) / mass / stats.t.pdf(t, dof)


@pytest.mark.parametrize("interval", [(0.5, np.inf), (-0.3, 0.8), (-np.inf, -0.2)])
def test_interval_equals_the_definition(noise, interval):
    data = noise(12, 4, smooth=0) + [-0.5, 0, 0.5, 1.2]
    t = stats.ttest_1samp(data, 0).statistic
    expected = [by_definition(x, 12, 11, *interval) for x in t]
    assert_allclose(
        mrd.bayes_factors(data, chance=0, interval=interval), expected, 1e-4
    )


@pytest.mark.parametrize(
    "options, limits",
    [
        ({}, (-np.inf, np.inf)),
        (dict(tail=-1), (-np.inf, 0)),
        (dict(interval=(0.5, None)), (0.5, np.inf)),
    ],
)
def test_independent_groups(noise, options, limits):
    first = noise(10, 3, smooth=0) + [-1, 0, 1]
    second = noise(24, 3, seed=1, smooth=0)
    t = stats.ttest_ind(first, second).statistic
    expected = [by_definition(x, 10 * 24 / 34, 32, *limits) for x in t]
    assert_allclose(
        mrd.bayes_factors(first, second, paired=False, **options), expected, 1e-4
    )


@pytest.mark.parametrize("n", [2, 5, 30, 2000])
def test_both_integrals_agree_for_any_t(n):
    t = np.array([-1e5, -40, -3, 0, 0.5, 3, 40, 1e5])
    z = np.arcsinh(t / np.sqrt(n - 1))
    test = BayesTest(n, n - 1, 0.707)
    assert_allclose(test._over_effects(z), test._over_variances(z, False), atol=5e-3)
    assert np.isfinite(BayesTest(n, n - 1, 0.707, 0.5)._over_effects(z)).all()


def test_many_points_equal_few(noise):
    data = noise(8, 4100, smooth=0) + np.linspace(-3, 3, 4100)
    options = dict(chance=0, interval=(0.5, np.inf), log10=True)
    few = mrd.bayes_factors(data[:, ::100], **options)
    assert_allclose(mrd.bayes_factors(data, **options)[::100], few, atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [dict(interval=x) for x in (0.5, "big", (1, 0.5), (1, 1), (1, 2, 3))]
    + [dict(interval=(0.5, 1), tail=-1)],
)
def test_bad_interval(noise, options):
    with pytest.raises(ValueError, match="interval"):
        mrd.bayes_factors(noise(5, 3), chance=0, **options)


def test_figure_of_saved_and_cropped_factors(noise, curves, tmp_path):
    data = 0.5 + 0.02 * (noise(12, 2, 30) + np.linspace(0, 3, 30))
    factors = mrd.bayes_factors(curves(data, 0.5, label="AUC"), interval=(0.5, None))
    factors.save(tmp_path / "bf-ave.fif")
    read = mrd.read_result(tmp_path / "bf-ave.fif").crop(0, 0.2)
    top, below = mrd.plot_bayes_factors(read, picks="m1").axes
    assert top.get_ylabel() == "AUC"
    assert_allclose(top.lines[0].get_ydata(), data[:, 1].mean(axis=0), 1e-4)
    strong = read.data[1][read.data[1] > 3]
    assert_allclose(below.lines[1].get_ydata(), np.log10(strong))
    report = mne.Report()
    mrd.add_to_report(report, read, "Evidence")
    assert "under it the evidence" in report.html[0]
    with pytest.raises(ValueError, match="must hold 3 axes"):
        mrd.plot_bayes_factors(read, axes=plt.subplots()[1])
    with pytest.raises(TypeError, match="what bayes_factors gives"):
        mrd.plot_bayes_factors(curves(data)[0])


@pytest.mark.parametrize("feature", ["ori", "sf", "color", "contrast"])
@pytest.mark.parametrize("soa", ["soa150", "soa50"])
def test_published_factors(published_curves, soa, feature):
    published = published_curves[soa][feature]
    factors = mrd.bayes_factors(
        published["mu_all"], chance=0.25, interval=(0.5, np.inf), log10=True
    )
    assert_allclose(factors, np.log10(published["bf"]), atol=0.02)


def test_no_factor_where_every_subject_is_at_chance():
    assert np.isnan(mrd.bayes_factors([0.5] * 4, chance=0.5))
    assert np.isnan(mrd.bayes_factors([1.0] * 4, [1.0] * 3, paired=False))
