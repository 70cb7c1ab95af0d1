"""Unequal noise, ordered trials, the choice of the rank, and contrasts."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.spatial.distance import pdist
from scipy.stats import binom, ttest_ind
from sklearn.base import clone

import mne_rsa_decode as mrd

FIRST = pdist(np.eye(4)[:, :1])
LINE = pdist(np.arange(4.0)[:, None])


def add(epochs, name, size, tmin=0.0, tmax=1.0):
    inside = (epochs.times > tmin - 1e-9) & (epochs.times < tmax + 1e-9)
    rows = epochs.events[:, 2] == epochs.event_id[name]
    epochs.get_data(copy=False)[np.ix_(rows, [0, 1], inside)] += size
    return epochs


def noisy_first(epochs):
    epochs.get_data(copy=False)[epochs.events[:, 2] == 1] *= 2
    return epochs


def labelled(data, codes):
    events = np.c_[100 * np.arange(len(codes)), 0 * codes, codes]
    return mne.EpochsArray(data, mne.create_info(data.shape[1], 100.0, "eeg"), events)


def test_unequal_noise_gives_no_finding(make_epochs):
    n_runs = 30
    scores, p_values = [], []
    for seed in range(n_runs):
        epochs, new = (
            noisy_first(make_epochs((10,) * 4, 10, 9, signal=0, seed=x))
            for x in (seed, seed + 100)
        )
        fit = mrd.ReDisCA(1).fit(epochs, FIRST)
        options = dict(n_permutations=19, rng=seed)
        sliding = mrd.sliding_redisca(epochs, FIRST, window=0.04, step=0.04, **options)
        scores.append([fit.score(epochs)[0], fit.score(new)[0]])
        p_values.append(
            [
                fit.permutation_test(epochs, **options)[0],
                fit.permutation_test(new, **options)[0],
                fit.find_intervals(epochs, **options).p_values.min(),
                sliding.p_values.min(),
            ]
        )
    assert "sign flips" in fit.methods
    assert (abs(np.mean(scores, 0)) < 3 * np.std(scores, 0) / np.sqrt(n_runs)).all()
    assert (np.array(p_values) <= 0.05).sum(0).max() <= binom.ppf(0.999, n_runs, 0.05)


def test_unequal_noise_keeps_a_real_effect(make_epochs):
    epochs = add(noisy_first(make_epochs((12,) * 4, 8, 30, signal=0)), "c0", 4e-5)
    fit = mrd.ReDisCA(1).fit(epochs, FIRST)
    assert fit.score(epochs)[0] > 0.95
    assert fit.permutation_test(epochs, n_permutations=99, rng=0)[0] == 0.01
    with pytest.warns(RuntimeWarning, match="unequal noise, and with only"):
        few = epochs[:26]
        mrd.ReDisCA(1).fit(few, FIRST).permutation_test(few, n_permutations=19)


@pytest.mark.parametrize(
    ("codes", "words"),
    [(np.arange(80) // 20, "blocks"), (np.arange(80) % 4, "same order")],
)
def test_orders_that_drift_can_explain(codes, words):
    noise = np.random.default_rng(0).standard_normal((80, 8, 6))
    epochs = labelled(lfilter([1], [1, -0.9], noise, axis=0), codes)
    with pytest.warns(RuntimeWarning, match=words):
        mrd.ReDisCA().fit(epochs, LINE)
    with pytest.warns(RuntimeWarning, match=words):
        mrd.sliding_redisca(epochs, LINE, window=0.02, n_permutations=0)
    mrd.ReDisCA().fit(labelled(noise, np.arange(80) % 4), LINE)


@pytest.mark.parametrize("averaged", [False, True])
def test_rank_follows_the_signal(averaged):
    """Smooth noise asks for a low rank, and a source beneath others for a high one."""
    rng = np.random.default_rng(0)
    codes = np.tile(np.arange(8), 10)
    model = pdist(np.arange(8.0)[:, None], "sqeuclidean")

    def fit(data, **settings):
        epochs = labelled(data, codes)
        inst = epochs.average(by_event_type=True) if averaged else epochs
        return mrd.ReDisCA(**settings).fit(inst, model)

    def slow():
        data = 3 * rng.standard_normal((80, 40, 3)).repeat(15, axis=2)
        data[:, 0] += 0.8 * codes[:, None]
        return data

    gains = []
    for _ in range(6):
        data, new = slow(), labelled(slow(), codes)
        gains.append(fit(data).score(new)[0] - fit(data, rank=35).score(new)[0])
    assert np.mean(gains) > 0

    data = 0.1 * rng.standard_normal((80, 40, 45))
    data[:, 0] += 0.2 * codes[:, None]
    data[:, 1:11] += 3 * rng.standard_normal((8, 10, 45))[codes]
    found = fit(data)
    assert found.rank_ > 10
    assert abs(found.filters_[0]).argmax() == 0


def test_contrasts_equal_a_literal_loop(make_epochs):
    epochs = add(make_epochs((7, 9, 8, 6), 6, 9, signal=0), "c0", 1e-5)
    settings = mrd.ReDisCA(2, rank=4)
    fit = clone(settings).fit(epochs, LINE, tmin=0)
    found = fit.find_intervals(
        epochs, components=[0, 1], contrasts=("c0", "c2"), n_permutations=29, rng=3
    )

    def welch(fitted, inst):
        sources = fitted.get_sources(inst)
        pair = [sources[name].get_data() for name in ("c0", "c2")]
        return ttest_ind(*pair, equal_var=False).statistic

    observed = welch(fit, epochs)
    null = [abs(observed).max()]
    rng = np.random.default_rng(3)
    own = np.flatnonzero(np.isin(epochs.events[:, 2], [1, 3]))
    for _ in range(29):
        shuffled = epochs.copy()
        shuffled.get_data(copy=False)[own] = epochs.get_data()[rng.permutation(own)]
        again = clone(settings).fit(shuffled, LINE, tmin=0)
        null.append(abs(welch(again, shuffled)).max())
    assert_allclose(found.statistic, observed)
    assert_allclose(found.p_values, (null >= abs(observed)[..., None]).mean(axis=-1))
    assert found.mean.ch_names == ["ReDisCA000: c0 - c2", "ReDisCA001: c0 - c2"]


def test_planted_contrasts_are_found_when_they_occur(make_epochs, tmp_path):
    def record(seed):
        epochs = make_epochs((12,) * 4, 8, 30, signal=0, seed=seed)
        return add(add(epochs, "c0", 5e-5, 0, 0.05), "c1", -5e-5, 0.1, 0.15)

    epochs = record(0)
    fit = mrd.ReDisCA(1).fit(epochs, pdist(np.eye(4)[:, :2], "sqeuclidean"))
    contrasts = {
        "<early>": ("c0", ["c2", "c3"]),
        "late": dict(c1=2, c2=-1, c3=-1),
        "none": ("c2", "c3"),
    }
    for inst in (record(1), epochs):
        found = fit.find_intervals(inst, contrasts=contrasts, n_permutations=199, rng=0)
        table = found.clusters.sort_values("time_min")
        assert_allclose(
            table[["time_min", "time_max"]], [[0, 0.05], [0.1, 0.15]], atol=1e-9
        )
        assert_array_equal(np.sign(table["mass"]), [1, -1])
        assert not found.mask[2].any()
    assert found.min_p == 3 / 200
    fit.save(tmp_path / "a.h5")
    legend = mrd.read_result(tmp_path / "a.h5").plot_sources().axes[0].get_legend()
    assert [text.get_text() for text in legend.texts][-2:] == ["<early>", "late"]
    report = mne.Report()
    mrd.add_to_report(report, fit, "Title")
    assert "&lt;early&gt;" in report.html[0]


def test_a_contrast_is_not_moved_by_other_conditions(motor):
    """Real EEG with made-up labels, in which only the first condition differs."""
    data = motor.get_data("eeg", tmin=0, tmax=0.4)[:, ::4, ::8]
    n_runs = 40
    n_false = 0
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        codes = rng.permutation(np.repeat(np.arange(4), [12, 8, 20, 12]))
        epochs = labelled(data[rng.permutation(len(data))[:52]], codes)
        fit = mrd.ReDisCA(1).fit(add(epochs, "0", 1e-4), LINE)
        found = fit.find_intervals(
            epochs, contrasts=[(1, 3)], n_permutations=19, rng=seed
        )
        n_false += found.mask.any()
    assert n_false <= binom.ppf(0.995, n_runs, 0.05)


@given(st.permutations(["c0", "c1", "c2", "c3"]), st.integers(-6, 6))
def test_contrasts_ignore_units_and_order(make_epochs, conditions, power):
    def statistic(epochs, conditions):
        model = mrd.RDMs(LINE, list(epochs.event_id))
        fit = mrd.ReDisCA(1).fit(epochs, model, conditions=conditions)
        return fit.find_intervals(
            epochs, contrasts=("c1", "c3"), n_permutations=19, rng=0
        )

    epochs = make_epochs((5,) * 4, 10, 12)
    expected = statistic(epochs, None)
    found = statistic(epochs.apply_function(lambda x: x * 10.0**power), conditions)
    assert_allclose(found.statistic, expected.statistic, rtol=1e-6)
    assert_allclose(found.p_values, expected.p_values)


@pytest.mark.parametrize(
    ("contrasts", "words"),
    [
        ("c0", "must be a pair"),
        ([], "must be a pair"),
        ([("c0", "x")], "'x'"),
        ([("c0", ["c0", "c1"])], "overlap"),
        (dict(c0=1, c1=1), "sum to 0"),
    ],
)
def test_bad_contrasts(make_epochs, contrasts, words):
    epochs = make_epochs((4,) * 4)
    with pytest.raises(ValueError, match=words):
        mrd.ReDisCA().fit(epochs, LINE).find_intervals(epochs, contrasts=contrasts)


def test_clone_and_arrays(make_epochs):
    epochs = make_epochs((5,) * 4)
    fit = mrd.ReDisCA(2, reg=0.1).fit(epochs, LINE)
    fresh = clone(fit)
    assert "not fitted" in fresh._repr_html_()
    assert fresh.get_params() == fit.get_params()
    data, y = epochs.get_data(), epochs.events[:, 2]
    assert_allclose(fresh.fit(data, LINE, y, info=epochs.info).filters_, fit.filters_)
    assert_allclose(fresh.score(data), fit.score(epochs))
    assert fresh.set_params(rank=3).fit(epochs, LINE).rank_ == 3


def test_channel_that_is_bad_only_in_the_covariance():
    forward = mrd.simulation.make_forward("eeg", spacing=0.03)
    run = mrd.simulation.simulate_sources(n_trials=4, forward=forward, rng=0)
    run.noise_cov["bads"] = run.epochs.ch_names[3:4]
    marked = run.epochs.copy()
    marked.info["bads"] = run.noise_cov["bads"]
    fits = [
        mrd.ReDisCA(1).fit(x, run.models, noise_cov=run.noise_cov)
        for x in (run.epochs, marked)
    ]
    assert_array_equal(fits[0].patterns_, fits[1].patterns_)
    scans = [mrd.music_scan(fit, forward) for fit in fits]
    for results in (scans, fits, [fit.get_patterns() for fit in fits]):
        report = mne.Report()
        mrd.add_to_report(report, results, "Title")
        assert "result[1]: " in report.html[0]


def test_chosen_rank_generalises_between_real_subjects(data_dir):
    files = sorted((data_dir / "numbers").glob("sub-*-ave.fif"))
    subjects = [mne.read_evokeds(file) for file in files]
    names = [average.comment for average in subjects[0]]
    model = pdist([[float(name[1:])] for name in names])
    data = np.array([[average.data for average in x] for x in subjects])
    first = subjects[0][0]
    scores = []
    for seed in range(100, 112):
        halves = np.random.default_rng(seed).permutation(24).reshape(2, 12)
        train, test = (
            [
                mne.EvokedArray(x, first.info, first.times[0], name)
                for x, name in zip(data[half].mean(axis=0), names, strict=True)
            ]
            for half in halves
        )
        fits = [
            mrd.ReDisCA(rank=rank).fit(train, model, tmin=0.2, tmax=0.7)
            for rank in ("auto", 53)
        ]
        scores.append([fit.score(test)[0] for fit in fits])
    chosen, highest = np.mean(scores, axis=0)
    assert chosen > highest + 0.15


def test_a_splitter_sees_the_labels_of_new_data(make_epochs):
    class Splitter:
        def split(self, X, y, groups=None):
            assert_array_equal(y, names)
            yield np.arange(12), np.arange(12, 24)

    fit = mrd.ReDisCA(1).fit(make_epochs((6,) * 4), FIRST)
    names = np.tile(["c0", "c1", "c2", "c3"], 6)
    events = np.c_[100 * np.arange(24), [0] * 24, [4, 3, 2, 1] * 6]
    new = make_epochs((6,) * 4, seed=1)
    event_id = dict(c0=4, c1=3, c2=2, c3=1)  # in another order than in the fit
    new = mne.EpochsArray(new.get_data(), new.info, events, new.tmin, event_id)
    fit.score(new, cv=Splitter())
