"""Permutations that share their work give what repeating the analysis gives."""

import functools
import threading

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, StratifiedKFold

import mne_rsa_decode as mrd
from mne_rsa_decode._engine import shuffled, shuffled_design
from mne_rsa_decode._kernels import cell_products
from mne_rsa_decode.stats import _permutation, _repeated


@pytest.fixture
def both(monkeypatch):
    """Give the raw results of all shuffles, by the function itself and by a wrapper."""
    seen, plain_calls = [], []
    standardize, analyse = _permutation._standardize, _repeated._analyse
    monkeypatch.setattr(
        _permutation, "_standardize", lambda x: standardize(seen.append(x.copy()) or x)
    )
    monkeypatch.setattr(
        _repeated, "_analyse", lambda *a: plain_calls.append(0) or analyse(*a)
    )

    def run(func, *args, quick=True, n=4, **options):
        options |= dict(n_permutations=n, alpha=0.5, rng=3)
        plain_calls.clear()
        mrd.permutation_test(func, *args, **options)
        assert bool(plain_calls) != quick  # None allows either route
        wrapper = functools.wraps(func)(lambda *a, **k: func(*a, **k))
        mrd.permutation_test(wrapper, *args, **options)
        assert plain_calls
        return seen[-2:]

    return run


@pytest.fixture
def single(monkeypatch):
    monkeypatch.setattr(shuffled_design, "_SINGLE_FROM_VALUES", 0)
    monkeypatch.setattr(shuffled_design, "_SINGLE_FROM_TRIALS", 0)


OPTIONS = {
    "default": {},
    "windows": dict(window=0.02, step=0.02, tmin=-0.02),
    "baseline": dict(whiten="baseline", tmin=0),
    "no whitening": dict(whiten=None),
    "rank": dict(whiten=mrd.NoiseNormalizer(shrinkage=0.3, rank=4), step=0.03),
    "repeats": dict(cv=3, n_repeats=2, conditions=["c2", "c0"]),
    "shuffled folds": dict(cv=StratifiedKFold(3, shuffle=True), n_repeats=2),
    "blind folds": dict(cv=KFold(4), picks=[4, 1, 2]),
    "no partition": dict(cv=ShuffleSplit(2, test_size=0.4, train_size=0.5)),
    "groups": dict(groups=np.arange(39) // 13),
    "given": dict(cv=list(KFold(3).split(range(39)))),
}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("func", [mrd.decode, mrd.generalize, mrd.compute_rdms])
def test_equals_the_plain_loop(both, make_epochs, func, options):
    types = ["eeg"] * 4 + ["mag"] * 3
    epochs = make_epochs((10, 16, 13), 7, 9, signal=0.4, ch_types=types)
    assert_allclose(*both(func, epochs, **options), atol=1e-9)


@pytest.mark.parametrize("counts", [(15, 15), (12, 19), (10, 10, 10), (9, 14, 11)])
@pytest.mark.parametrize("scoring", ["accuracy", "roc_auc"])
def test_scorings(both, make_epochs, counts, scoring):
    epochs = make_epochs(counts, 12, 4, signal=0.3)  # more channels than times
    for func in (mrd.decode, mrd.generalize):
        assert_allclose(*both(func, epochs, scoring=scoring, n=2), atol=1e-12)


def test_data_as_people_have_them(both, make_epochs, tmp_path):
    """Referenced, saved, lazy with trials to drop, with a bad and a sparse channel."""
    epochs = make_epochs((11, 14, 9), 8, 10).set_eeg_reference()
    epochs.save(tmp_path / "a-epo.fif")
    lazy = mne.read_epochs(tmp_path / "a-epo.fif", preload=False).drop([2, 7])
    names = np.array(["a", "b<", "10"])[lazy.events[:, 2] - 1]
    assert_allclose(*both(mrd.decode, lazy, names), atol=1e-12)
    assert_allclose(*both(mrd.decode, lazy, cv=LeaveOneOut(), n=2), atol=1e-12)
    assert_allclose(*both(mrd.compute_rdms, lazy, remove_mean=True), atol=1e-8)
    cov = mrd.compute_noise_covariance(epochs)
    assert_allclose(*both(mrd.compute_rdms, lazy, whiten=cov), atol=1e-8)
    epochs = make_epochs((11, 14, 9), 8, 10)
    epochs.info["bads"] = ["ch3"]
    epochs._data[1:, 0] = 0
    assert_allclose(*both(mrd.compute_rdms, epochs, quick=None), atol=1e-8)


def test_searchlight(both):
    epochs = mrd.simulation.simulate_epochs(2, n_trials=12, rng=0)
    epochs = epochs.pick(range(7)).crop(0.1, 0.15)[:-3]
    assert_allclose(*both(mrd.searchlight_decode, epochs, radius=0.05), atol=1e-12)


@pytest.mark.parametrize("func", [mrd.decode, mrd.generalize, mrd.compute_rdms])
def test_single_precision_on_real_eeg(both, motor, func):
    quick, plain = both(func, motor, "movement", tmin=0.2, tmax=0.4, n=2)
    assert np.mean(abs(quick - plain) > 1e-4 * plain.max()) < 0.01
    assert_allclose(quick, plain, atol=0.007)  # one trial


@pytest.mark.parametrize("n_features", [1, 6, 21])
def test_compiled_products_equal_numpy(n_features):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20, n_features, 32))
    weights = rng.standard_normal((2, 3, n_features, 32))
    roots = rng.standard_normal((2, n_features, n_features))
    cells = rng.permutation(20), np.array([0, 1, 8, 20]), np.array([1, -1, 0])
    training = np.array([[True, True, False], [False, True, False]])
    double, single = (
        cell_products.cell_products(
            x.astype(d),
            *cells,
            training,
            weights.astype(d),
            (roots @ roots.mT).astype(d),
        )
        for d in (np.float64, np.float32)
    )
    for expected, found in zip(double, single, strict=True):
        assert_allclose(found, expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize(
    "options",
    [
        dict(estimator="logistic"),
        dict(n_pseudo=2),
        dict(n_channels=3),
        dict(whiten="timepoint"),
        dict(whiten=mrd.NoiseNormalizer(shrinkage=None)),
        dict(scoring="f1_macro"),
    ],
)
def test_other_analyses_are_repeated_whole(both, make_epochs, options):
    epochs = make_epochs((10, 10), 4, 2, signal=0.3)
    assert_array_equal(*both(mrd.decode, epochs, quick=False, cv=2, n=2, **options))


def test_data_too_clean_for_single_precision(both, single, make_epochs):
    epochs = make_epochs((10, 10), 4, 3, signal=1e5)
    assert_array_equal(*both(mrd.compute_rdms, epochs, quick=False, n=2))


def test_same_on_any_workers_and_in_chunks(monkeypatch, single, make_epochs):
    epochs = make_epochs((12, 15), 5, 6, signal=0.3)
    test = functools.partial(mrd.permutation_test, mrd.decode, epochs, rng=0)
    expected = test(n_permutations=70, n_jobs=1).statistic
    assert_array_equal(test(n_permutations=70, n_jobs=2).statistic, expected)
    monkeypatch.setattr(shuffled, "_MAX_CHUNK", 9)
    assert_allclose(test(n_permutations=70).statistic, expected)


def test_progress_and_interruption(monkeypatch, make_epochs):
    """Each shuffle advances the bar, and Ctrl-C ends the work after a few tasks."""
    epochs = make_epochs((10, 10), 3, 2)
    steps, tasks = [], []

    def advance():
        steps.append(len(tasks))
        if len(steps) == 100:
            raise KeyboardInterrupt

    run_shuffles, run = shuffled.run_shuffles, _repeated.Repeated.run_shuffles
    monkeypatch.setattr(
        shuffled, "run_shuffles", lambda *a: tasks.append(0) or run_shuffles(*a)
    )
    monkeypatch.setattr(
        _repeated.Repeated, "run_shuffles", lambda *a: run(*a[:-1], advance)
    )
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        mrd.permutation_test(mrd.decode, epochs, n_permutations=5000, n_jobs=2)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()
    assert len(tasks) < 8


def test_full_epoch_decoding_needs_no_wrapper(make_epochs):
    epochs = make_epochs((10, 10), 4, 3, signal=4)
    options = dict(model="lda-pca", cv=2, rng=0)
    test = mrd.permutation_test(
        mrd.decode_full_epoch, epochs, n_permutations=19, **options
    )
    assert test.mean == mrd.decode_full_epoch(epochs, **options).score
    assert test.p_values == 1 / 20
    assert "principal components" in test.methods


def test_error_rate_on_real_eeg_with_made_up_labels(motor):
    """The trials keep their order and their slow noise, and the counts are unequal."""
    epochs = motor.copy().pick(range(0, 64, 16)).crop(0, 0.03)[:60]
    rng = np.random.default_rng(0)
    labels = [rng.permutation(60) < 22 for _ in range(60)]
    with mne.use_log_level("error"):  # among many random orders, one looks blocked
        tests = [
            mrd.permutation_test(
                mrd.decode, epochs, y, n_permutations=9, alpha=0.2, rng=rng
            )
            for y in labels
        ]
    # A valid test gives 12 on average, and leaves this range once in 200 times.
    assert 4 <= sum(test.mask.any() for test in tests) <= 21


def test_drifting_arrays_and_sources(both):
    """Drift gives folds that are cut at the same times for all conditions."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((60, 6, 3)) + rng.standard_normal((60, 6, 1)).cumsum(0)
    y = rng.permutation(60) % 3
    info = mne.create_info(6, 100.0, "eeg")
    for func in (mrd.decode, mrd.compute_rdms):
        assert_allclose(*both(func, data, y, info=info), atol=1e-9)
    points = np.c_[0.01 * np.arange(6), np.zeros(6), np.full(6, 0.05)]
    src = mne.setup_volume_source_space(pos=dict(rr=points, nn=points))
    stcs = [mne.VolSourceEstimate(x, [src[0]["vertno"]], 0, 0.01) for x in data]
    maps = both(mrd.searchlight_decode, stcs, y, radius=0.011, src=src, n=2)
    assert_allclose(*maps, atol=1e-12)
