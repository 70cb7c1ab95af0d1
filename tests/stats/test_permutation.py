"""Tests of one subject by shuffled labels."""

from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import StratifiedKFold

import mne_rsa_decode as mrd
from mne_rsa_decode._utils.parallel import in_task


def difference(epochs, y):
    """A fast analysis: the difference of two means."""
    data = epochs.get_data(copy=False)
    return mne.EvokedArray(data[y == 0].mean(0) - data[y == 1].mean(0), epochs.info)


def recorded(inst, y, **options):
    """Get the labels that an analysis is given, the true ones first."""
    seen = []

    def func(inst, y, **kwargs):
        seen.append(inst.events[:, 2].copy() if y is None else y)
        return float(len(seen))

    mrd.permutation_test(func, inst, y, n_permutations=40, rng=0, n_jobs=1, **options)
    return np.array(seen)


def test_equals_the_definition(make_epochs):
    epochs, maps = make_epochs((12, 12), 1, 20, smooth=1.5, ch_types="misc"), []
    y = epochs.events[:, 2] - 1

    def func(inst, y):
        maps.append(difference(inst, y).data[0])
        return difference(inst, y)

    options = dict(n_permutations=99, rng=0, n_jobs=1, tail=0)
    ours = mrd.permutation_test(func, epochs, y, **options)
    z = stats.zscore(maps)
    assert_allclose(ours.statistic[0], z[0])
    assert_allclose(ours.p_values[0], (abs(z).max(1)[:, None] >= abs(z[0])).mean(0))
    ours = mrd.permutation_test(difference, epochs, y, correction=None, **options)
    assert_allclose(ours.p_values[0], (abs(z) >= abs(z[0])).mean(0))
    ours = mrd.permutation_test(difference, epochs, y, correction="cluster", **options)
    for values, largest in zip(z, ours.null, strict=True):
        side = np.sign(values) * (abs(values) > stats.norm.isf(0.025))
        runs = np.cumsum(np.r_[0, np.diff(side) != 0])
        assert_allclose(largest, np.bincount(runs, side * values).max())


@pytest.mark.parametrize("correction", ["max", "cluster", "tfce"])
def test_error_rate_with_runs_that_differ(noise, correction):
    """Runs differ in level and in their share of each label, but labels do nothing."""
    groups, y = np.repeat([0, 1], 12), np.repeat([0, 1, 0, 1], [9, 3, 3, 9])
    times = np.arange(8.0)

    def func(data, y):
        return mrd.Generalization(np.tensordot(y - 0.5, data, 1), times)

    errors = 0
    for seed in range(300):
        data = noise(24, 8, 8, seed=seed) + 3 * groups[:, None, None]
        options = dict(correction=correction, alpha=0.2, rng=seed, n_jobs=1)
        test = mrd.permutation_test(
            func, data, y, groups=groups, n_permutations=19, **options
        )
        errors += test.mask.any()
    low, high = stats.binom.interval(0.999, 300, 0.2)
    assert low <= errors <= high
    assert mrd.permutation_test(func, data, y, n_permutations=99, **options).mask.any()


@pytest.mark.parametrize(
    ("func", "options"),
    [
        (mrd.decode, dict(conditions=["c2", "c0"], correction="cluster")),
        (mrd.generalize, dict(correction="tfce")),
        (mrd.compute_rdms, dict()),
    ],
)
def test_analyses_of_the_package(make_epochs, func, options):
    epochs = make_epochs((12, 12, 12), signal=2.0)
    events = epochs.events.copy()
    one, two = (
        mrd.permutation_test(
            func, epochs, n_permutations=39, rng=5, n_jobs=n, **options
        )
        for n in (1, 2)
    )
    assert_array_equal(one.statistic, two.statistic)
    assert_array_equal(epochs.events, events)
    direct = func(epochs, conditions=options.get("conditions"), rng=5)
    assert_allclose(one.mean.data, direct.data)
    assert mrd.get_chance(one.mean) == mrd.get_chance(direct)
    mask = one.mask.T if func is mrd.compute_rdms else one.mask
    assert mask[-1, 2:].all() and not mask[-1, :2].any()
    assert one.p_values.min() == 1 / 40


def test_own_function_keeps_the_order_of_conditions(make_epochs):
    """A bare model follows the event codes, which are not in the order of the names."""
    epochs = make_epochs((8, 8, 8, 8, 8), signal=2.0)
    epochs.event_id = dict(e=1, b=2, d=3, a=4, c=5)
    model = mrd.compute_rdms(epochs, rng=0).data[-1]

    def fit(inst, y, rng):
        return mrd.compare_rdms(mrd.compute_rdms(inst, y, rng=rng), model)

    ours = mrd.permutation_test(fit, epochs, n_permutations=19, rng=0)
    assert_allclose(ours.mean.data, fit(epochs, None, 0).data)
    assert_allclose(ours.mean.data[0, -1], 1)
    assert ours.mask[0, -1]

    evokeds = epochs.average(by_event_type=True)
    model = mrd.compute_rdms(evokeds).data[-1]
    ours = mrd.permutation_test(fit, evokeds, n_permutations=99, correction=None, rng=0)
    assert ours.mask[0, -1] and [x.comment for x in evokeds] == list("ebdac")


def test_what_is_shuffled(make_epochs):
    epochs = make_epochs((12, 12, 12))
    codes, runs = epochs.events[:, 2], np.arange(36) // 12
    epochs.metadata = pd.DataFrame(dict(run=runs, code=codes, size=np.arange(36.0)))
    for y, conditions in [
        (None, ["c0", "c2"]),
        ("code", [1, 3]),
        (codes, {"a": 1, "b": 3}),
    ]:
        seen = recorded(epochs, y, conditions=conditions, groups="run")
        assert_array_equal(seen[0], codes)
        assert (seen[:, codes == 2] == 2).all()
        assert (seen[:, codes != 2] != codes[codes != 2]).any(axis=0).all()
        for run in range(3):
            assert (np.sort(seen[:, runs == run]) == np.sort(codes[runs == run])).all()
    seen = recorded(epochs, "size", conditions=["c1"], estimator="ridge")
    assert_array_equal(seen.std(axis=0) > 0, codes == 2)
    splits = list(StratifiedKFold(3).split(codes, codes))
    seen = recorded(epochs, None, cv=iter(splits))
    for _, test in splits:
        assert (np.sort(seen[:, test]) == np.sort(codes[test])).all()


def test_lazy_epochs_that_drop_trials(make_epochs):
    source = make_epochs((15, 15), signal=2.0)
    data, y = source.get_data(), source.events[:, 2]
    data[[1, 7], 0, 0] = 1.0
    raw = mne.io.RawArray(np.hstack(list(data)), source.info)
    events = np.c_[6 * np.arange(30), 0 * y, 1 + 0 * y]
    lazy = mne.Epochs(
        raw, events, tmin=0, tmax=0.05, baseline=None, reject=dict(eeg=0.1)
    )
    groups = np.arange(30) // 10
    cv = [(np.flatnonzero(groups != k), np.flatnonzero(groups == k)) for k in range(3)]
    options = dict(groups=groups, cv=cv, rng=0)
    ours = mrd.permutation_test(mrd.decode, lazy, y, n_permutations=19, **options)
    assert not lazy.preload and len(lazy.events) == 30
    assert_allclose(ours.mean.data, mrd.decode(lazy, y, **options).data)
    assert ours.mask[0, 2:].all()


def test_regression_tfr_and_cross_decoding(make_epochs):
    epochs, second = (
        make_epochs((30, 30), signal=2.0)[::2],
        make_epochs((30, 30), signal=2.0)[1::2],
    )
    for x in (epochs, second):
        x.metadata = pd.DataFrame(dict(code=x.events[:, 2]))
    options = dict(n_permutations=19, rng=0)
    target = 1e5 * epochs.get_data()[:, 0, 0]
    ridge = partial(mrd.decode, estimator="ridge")
    assert mrd.permutation_test(ridge, epochs, target, **options).mask[0, 0]
    ours = mrd.permutation_test(mrd.generalize, epochs, "code", test=second, **options)
    assert_allclose(ours.mean.data, mrd.generalize(epochs, "code", test=second).data)
    power = np.repeat(epochs.get_data()[:, :, None], 2, axis=2)
    tfr = mne.time_frequency.EpochsTFRArray(
        epochs.info, power, epochs.times, [5.0, 9.0], events=epochs.events
    )
    ours = mrd.permutation_test(mrd.decode, tfr, correction="cluster", **options)
    assert ours.mask.shape == (1, 2, 6) and ours.mask[0, :, 2:].all()


def test_searchlights(eeg_info):
    rng, y = np.random.default_rng(0), np.arange(40) % 4
    data = rng.standard_normal((40, 16, 2))
    data[:, eeg_info.ch_names.index("Oz"), 1] += 3 * y
    model = mrd.RDMs((y[:4, None] - y[:4]) ** 2, range(4))
    epochs = mne.EpochsArray(data, eeg_info)
    options = dict(n_permutations=19, rng=0)
    ours = mrd.permutation_test(
        mrd.searchlight_rsa, epochs, y, models=model, radius=0.04, **options
    )
    direct = mrd.searchlight_rsa(epochs, model, y, radius=0.04, rng=0)
    assert_allclose(ours.mean.data, direct.data)

    src = mrd.simulation.make_forward(spacing=0.03)["src"]
    data = rng.standard_normal((40, src[0]["nuse"], 2))
    data[:, 7, 1] += 3 * y
    stcs = (mne.VolSourceEstimate(x, [src[0]["vertno"]], 0, 0.01) for x in data)
    options.update(src=src, radius=0.031, correction="cluster")
    ours = mrd.permutation_test(mrd.searchlight_decode, stcs, y, **options)
    assert ours.mask[7, 1] and ours.mask.mean() < 0.25


def test_slow_analyses_keep_the_workers(make_epochs, monkeypatch):
    epochs, inside = make_epochs((10, 10)), []

    def func(inst, y, rng):
        inside.append(in_task())
        return mrd.decode(inst, y, rng=rng)

    monkeypatch.setattr("mne_rsa_decode.stats._repeated._SLOW_SECONDS", np.inf)
    fast = mrd.permutation_test(func, epochs, n_permutations=19, rng=0)
    monkeypatch.setattr("mne_rsa_decode.stats._repeated._SLOW_SECONDS", 0)
    slow = mrd.permutation_test(func, epochs, n_permutations=19, rng=0)
    assert inside == [False] + [True] * 19 + [False] * 20
    assert_allclose(slow.statistic, fast.statistic)


def test_one_bar_and_one_warning(make_epochs, monkeypatch):
    import tqdm

    bars, real = [], tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **kw: bars.append(real(**kw)) or bars[-1])
    epochs = make_epochs((10, 10))
    epochs.get_data(copy=False)[:, 0] = 0
    with pytest.warns(RuntimeWarning, match="flat") as caught:
        mrd.permutation_test(mrd.decode, epochs, n_permutations=19, verbose=True)
    assert len(caught) == len(bars) == 1
    assert_allclose(bars[0].n, 1)


def test_warnings_and_errors(make_epochs):
    epochs = make_epochs((6, 6))
    y = epochs.events[:, 2] - 1
    with pytest.warns(RuntimeWarning, match="attainable p is 0.1, .*n_permutations"):
        mrd.permutation_test(difference, epochs, y, n_permutations=9)
    with pytest.warns(RuntimeWarning, match="p is 0.1667, .*only 6 arrangements"):
        mrd.permutation_test(difference, epochs[:4], [0, 0, 1, 1], n_permutations=50)
    for func, options, text in [
        (difference, dict(groups=y), "do not vary within groups"),
        (
            lambda inst, _: difference(inst, y),
            dict(n_permutations=19),
            "did not change",
        ),
        (mrd.decode, dict(cv="five"), "cv must be"),
    ]:
        with pytest.raises(ValueError, match=text):
            mrd.permutation_test(func, epochs, y, **options)
    many = make_epochs((30, 30))
    with pytest.raises(ValueError, match="Lower n_permutations"):
        mrd.permutation_test(difference, many, np.arange(60) % 2, n_permutations=10**12)
    with pytest.raises(ValueError, match="there are 12 trials"):
        mrd.permutation_test(difference, epochs, y[1:])
    with pytest.raises(TypeError, match="The order is"):
        mrd.permutation_test(epochs, y)
    with pytest.raises(TypeError, match="got list"):
        mrd.permutation_test(lambda inst, y: [1, 2], epochs, y)


def test_real_eeg(motor):
    epochs = motor.copy().crop(-0.2, 0.6).decimate(8, verbose="error")
    test = mrd.permutation_test(
        mrd.decode, epochs, "movement", n_permutations=39, rng=0, correction="cluster"
    )
    assert test.mask[0, epochs.times > 0.2].mean() > 0.5
    assert not test.mask[0, epochs.times < 0].any()


@pytest.mark.parametrize("rng", [0, 1])
def test_few_trials_are_enumerated(make_epochs, rng):
    epochs, y = make_epochs((4, 4)), np.arange(8) % 2
    test = mrd.permutation_test(difference, epochs, y, correction=None, rng=rng)
    values = epochs.get_data()[:, 0]
    exact = stats.permutation_test(
        (values[y == 0], values[y == 1]),
        lambda a, b, axis: a.mean(axis) - b.mean(axis),
        alternative="greater",
    )
    assert test.n_permutations == 70 and test.min_p == 1 / 70
    assert_allclose(test.p_values[0], exact.pvalue)


def test_shared_test_trials_keep_one_label(make_epochs):
    epochs = make_epochs((20, 20), signal=2.0)
    late = epochs.times[3]
    for y in (None, epochs.events[:, 2]):
        with pytest.raises(ValueError, match="Trials of test are also in inst"):
            mrd.permutation_test(
                mrd.generalize, epochs, y, test=epochs.copy().crop(late), y_test=y
            )

    epochs.metadata = pd.DataFrame(dict(run=np.arange(40) % 8 // 2))
    options = dict(groups="run", n_permutations=19, rng=0)
    with pytest.raises(ValueError, match="also in inst"):
        mrd.permutation_test(mrd.generalize, epochs, test=epochs[::2], **options)
    mrd.permutation_test(mrd.generalize, epochs[::2], test=epochs[1::2], **options)

    def across(inst, y, rng):
        return mrd.generalize(inst, y, test=inst.copy().crop(late), y_test=y, rng=rng)

    assert mrd.permutation_test(across, epochs, n_permutations=19, rng=0).mask.any()


@pytest.mark.parametrize(
    "sizes", [[6] * 8, [5, 6, 8, 6, 7, 5, 6, 9]], ids=["equal", "unequal"]
)
def test_blocks_of_one_condition_swap_whole(sizes):
    """Each block has its own pattern, which says nothing of its condition."""
    block = np.repeat(np.arange(8), sizes)
    info = mne.create_info(6, 100.0, "eeg")
    p_values = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        y = rng.permutation(np.arange(8) % 2)[block]
        data = rng.standard_normal((len(block), 6, 2))
        data += 2 * rng.standard_normal((8, 6, 2))[block]
        epochs = mne.EpochsArray(data, info)
        options = dict(groups=block, n_permutations=19, rng=seed)
        with mne.use_log_level(
            "error"
        ):  # some orders put a condition's blocks together
            test = mrd.permutation_test(mrd.decode, epochs, y, **options)
        p_values.append(test.p_values.min())
    assert np.sum(np.array(p_values) <= 0.05) <= 4
    assert 0.35 < np.mean(p_values) < 0.7
    assert "between whole groups" in test.methods

    planted = mne.EpochsArray(data + 9 * y[:, None, None], info)
    options["n_permutations"] = 100
    for func in (mrd.decode, mrd.generalize, mrd.compute_rdms):

        def plain(inst, y, groups, func=func):
            return func(inst, y, groups=groups)

        with mne.use_log_level("error"):
            quick = mrd.permutation_test(func, planted, y, **options)
            slow = mrd.permutation_test(plain, planted, y, **options)
        assert quick.n_permutations == 70 and quick.mask.all()
        assert_allclose(quick.null, slow.null, rtol=1e-4)
