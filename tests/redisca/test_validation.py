"""Held-out scores, permutation tests, intervals and sliding windows."""

from itertools import combinations, permutations

import joblib
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform
from scipy.stats import binom, f_oneway
from sklearn.model_selection import StratifiedKFold

import mne_rsa_decode as mrd
from mne_rsa_decode.redisca._relabelling import make_shuffles

MODEL = np.array([1.0, 4.0, 2.0, 3.0, 7.0, 0.5])
FIRST = pdist(np.eye(4)[:, :1])


def plant(epochs, tmin=0.0, size=3e-5):
    """Set the first condition apart on two channels."""
    data = epochs.get_data(copy=False)
    data[np.ix_(epochs.events[:, 2] == 1, [0, 1], epochs.times >= tmin - 1e-9)] += size
    return epochs


def rdms_of(filters, epochs):
    means = np.array([epochs[name].get_data().mean(axis=0) for name in epochs.event_id])
    return np.array([pdist(w @ means, "sqeuclidean") for w in filters])


def crossed_rdms(filters, epochs, n_parts):
    """Multiply the differences of every two parts of the trials."""
    data = [filters @ epochs[name].get_data() for name in epochs.event_id]
    parts = np.array([np.mean(np.split(x, n_parts), axis=1) for x in data])
    differences = [a - b for a, b in combinations(parts, 2)]
    pairs = list(permutations(range(n_parts), 2))
    return np.mean(
        [[np.vecdot(x[i], x[j]) for x in differences] for i, j in pairs], 0
    ).T


def test_score_on_new_data(make_epochs):
    fit = mrd.ReDisCA(3).fit(make_epochs((6,) * 4), MODEL)
    new = make_epochs((10,) * 4, seed=1)
    expected = np.corrcoef(crossed_rdms(fit.filters_, new, 5), MODEL)[-1, :-1]
    assert_allclose(fit.score(new), expected)
    expected = np.corrcoef(rdms_of(fit.filters_, new), MODEL)[-1, :-1]
    assert_allclose(fit.score(new.average(by_event_type=True)[::-1]), expected)


def test_score_on_fitted_trials_is_cross_validated(make_epochs, tmp_path):
    epochs = make_epochs((9,) * 4, 8, 40, signal=0)
    fit = mrd.ReDisCA(2, rank=5).fit(epochs, MODEL)
    cv = list(StratifiedKFold(3).split(epochs.events, epochs.events[:, 2]))
    filters = [mrd.ReDisCA(2, rank=5).fit(epochs[a], MODEL).filters_ for a, _ in cv]
    total = sum(
        crossed_rdms(w, epochs[b], 3) for w, (_, b) in zip(filters, cv, strict=True)
    )
    expected = np.corrcoef(total, MODEL)[-1, :-1]
    epochs.save(tmp_path / "x-epo.fif")
    copies = [
        epochs,
        mne.read_epochs(tmp_path / "x-epo.fif"),
        epochs.copy().apply_function(lambda x: 3 * x),
    ]
    for inst in copies:
        assert_allclose(fit.score(inst, cv=cv), expected, atol=1e-5)
    evokeds = epochs.average(by_event_type=True)
    of_averages = mrd.ReDisCA(2, rank=5).fit(evokeds, MODEL)
    assert_allclose(of_averages.score(epochs, cv=cv), expected)
    for fitted in (fit, of_averages):
        with pytest.raises(ValueError, match="used in the fit"):
            fitted.score(evokeds)
    for inst in (epochs[:30], epochs.copy().apply_baseline((None, 0))):
        with pytest.raises(ValueError, match="share trials"):
            fit.permutation_test(inst)


@pytest.mark.parametrize(
    ("counts", "cross_validate"),
    [((6, 6, 6, 6), False), ((5, 15, 15, 15), False), ((4, 8, 8, 8), True)],
)
def test_noise_gives_no_score_and_no_significance(make_epochs, counts, cross_validate):
    n_runs, rows = 40, []
    for seed in range(n_runs):
        epochs = make_epochs(counts, 12, 12, signal=0, smooth=1.0, seed=seed)
        fit = mrd.ReDisCA(1, cross_validate=cross_validate).fit(epochs, FIRST, rng=0)
        p = fit.permutation_test(epochs, n_permutations=19, rng=seed)[0]
        rows.append((fit.correlations_[0], fit.score(epochs, rng=seed)[0], p))
    fitted, scores, p_values = np.transpose(rows)
    assert fitted.mean() > 0.7
    assert abs(scores.mean()) < 3 * scores.std() / np.sqrt(n_runs)
    assert (p_values <= 0.05).sum() <= binom.ppf(0.995, n_runs, 0.05)
    assert abs(p_values.mean() - 0.525) < 3 * 0.29 / np.sqrt(n_runs)


def test_planted_component_is_found(make_epochs):
    epochs, new = (
        plant(make_epochs((10,) * 4, 8, 30, signal=0, seed=seed)) for seed in (0, 1)
    )
    fit = mrd.ReDisCA(3).fit(epochs, FIRST)
    assert min(fit.score(epochs, rng=0)[0], fit.score(new)[0]) > 0.95
    for inst in (epochs, new):
        p_values = fit.permutation_test(inst, n_permutations=99, rng=0)
        assert p_values[0] == 0.01
        assert p_values[1:].min() > 0.05
        found = fit.find_intervals(inst, components=[0, 1], n_permutations=99, rng=0)
        assert_array_equal(found.mask[0], epochs.times >= 0)
        assert_allclose(
            found.clusters.loc[0, ["time_min", "time_max"]].tolist(), [0, 0.19]
        )
        sources = fit.get_sources(inst, components=[0, 1])
        ratios = f_oneway(*(sources[name].get_data() for name in inst.event_id))[0]
        assert_allclose(found.statistic, ratios)


@pytest.mark.parametrize("cross_validate", [False, True])
def test_trial_permutations_equal_refitting(make_epochs, cross_validate):
    epochs = make_epochs((6,) * 4, 8, 12, signal=0.1)
    groups = np.empty(24, int)
    groups[np.argsort(epochs.events[:, 2])] = np.arange(24) % 2

    def fit_to(inst):
        redisca = mrd.ReDisCA(rank=4, cross_validate=cross_validate)
        return redisca.fit(inst, MODEL, groups=groups, tmin=0)

    fit = fit_to(epochs)
    trials = fit._training.read(epochs, None, None)[0]
    rng = np.random.default_rng(5)
    orders = make_shuffles(trials, MODEL, fit._plan.folds, 24, rng).orders
    assert (groups[orders] == groups).all()
    largest, ratios = [], []
    for order in orders:
        shuffled = epochs.copy().apply_function(
            lambda x, o=order: x[o], channel_wise=False
        )
        again = fit_to(shuffled)
        sources = again.get_sources(shuffled, components=0)
        largest.append(again.eigenvalues_[0])
        ratios.append(
            f_oneway(*(sources[x].get_data() for x in epochs.event_id))[0].max()
        )
    expected = (np.array(largest) >= fit.eigenvalues_[:, None]).mean(axis=1)
    assert_allclose(fit.permutation_test(epochs, n_permutations=24, rng=5), expected)
    assert_allclose(fit.find_intervals(epochs, n_permutations=24, rng=5).null, ratios)


def test_intervals_hold_their_error_rate(make_epochs):
    n_runs, n_false = 40, 0
    for seed in range(n_runs):
        epochs = make_epochs((6,) * 4, 12, 9, signal=0, smooth=1.0, seed=seed)
        fit = mrd.ReDisCA().fit(epochs, MODEL)
        n_false += fit.find_intervals(epochs, n_permutations=19, rng=seed).mask.any()
    assert n_false <= binom.ppf(0.995, n_runs, 0.05)


@pytest.mark.parametrize("missing", [False, True])
def test_condition_permutations_are_enumerated(make_epochs, missing):
    evokeds = make_epochs((3,) * 4, 8, 12).average(by_event_type=True)
    model = np.where(missing & (np.arange(6) == 2), np.nan, MODEL)
    fit = mrd.ReDisCA(rank=4).fit(evokeds, model)
    relabelled = (
        squareform(squareform(model)[np.ix_(order, order)], checks=False)
        for order in permutations(range(4))
    )
    null = [mrd.ReDisCA(rank=4).fit(evokeds, x).eigenvalues_[0] for x in relabelled]
    expected = (np.array(null) >= fit.eigenvalues_[:, None]).mean(axis=1)
    assert_allclose(fit.permutation_test(evokeds), expected)


@pytest.mark.parametrize(
    ("labels", "smallest"),
    [("aabb", "0.333"), ("abbb", "0.25"), ("a" + "b" * 15, "0.0625")],
)
def test_few_relabellings_warn(make_epochs, labels, smallest):
    epochs = plant(make_epochs((2,) * len(labels), 8, 12, signal=0))
    evokeds, model = (
        epochs.average(by_event_type=True),
        pdist(np.c_[[x == "a" for x in labels]]),
    )
    with pytest.warns(RuntimeWarning, match=f"smallest attainable p is {smallest}"):
        p_values = mrd.ReDisCA().fit(evokeds, model).permutation_test(evokeds)
    assert p_values[0] >= float(smallest)


def test_unequal_averages_warn(make_epochs):
    fitted, new = (
        make_epochs((3, 20, 20, 20), seed=seed).average(by_event_type=True)
        for seed in (0, 1)
    )
    with pytest.warns(RuntimeWarning, match="3 to 20 trials"):
        mrd.ReDisCA().fit(fitted, FIRST).score(new)


def test_labels_are_found_as_in_the_fit(make_epochs):
    import pandas as pd

    epochs, new = make_epochs((5,) * 5), make_epochs((5,) * 5, seed=1)
    for inst in (epochs, new):
        inst.metadata = pd.DataFrame({"kind": 10 - inst.events[:, 2]})
    by_event = mrd.ReDisCA().fit(epochs, MODEL, conditions=["c0", "c1", "c2", "c3"])
    by_column = mrd.ReDisCA().fit(epochs, MODEL, "kind", conditions=[9, 8, 7, 6])
    y = epochs.metadata["kind"].to_numpy()
    by_array = mrd.ReDisCA().fit(epochs, MODEL, y, conditions=[9, 8, 7, 6])
    assert_allclose(by_column.score(new), by_event.score(new))
    assert_allclose(by_array.score(new, "kind"), by_event.score(new))
    assert_allclose(by_array.score(epochs, rng=0), by_event.score(epochs, rng=0))
    with pytest.raises(ValueError, match="Pass their y"):
        by_array.score(new)
    with pytest.raises(ValueError, match="do not vary within groups"):
        by_event.permutation_test(epochs, groups="kind")


@pytest.mark.parametrize("cross_validate", [False, True])
def test_sliding_equals_one_fit_per_window(make_epochs, cross_validate):
    epochs = plant(make_epochs((10,) * 4, 8, 30, signal=0), tmin=0.1)
    settings = dict(n_components=2, cross_validate=cross_validate)
    cv = StratifiedKFold(2) if cross_validate else None
    result = mrd.sliding_redisca(
        epochs,
        FIRST,
        window=0.08,
        step=0.05,
        cv=cv,
        n_permutations=39,
        rng=0,
        **settings,
    )
    assert_allclose(result.times, [-0.05, 0, 0.05, 0.1, 0.15], atol=1e-9)
    for column, time in enumerate(result.times):
        window = dict(tmin=time - 0.04, tmax=time + 0.04, cv=cv)
        fit = mrd.ReDisCA(**settings).fit(epochs, FIRST, **window)
        assert_allclose(result.eigenvalues[:, column], fit.eigenvalues_)
        assert_allclose(abs(result.patterns[..., column]), abs(fit.patterns_))
        assert_allclose(np.vecdot(result.filters, result.patterns, axis=1), 1)
        if not cross_validate:  # there, the folds draw from rng first
            p_values = fit.permutation_test(epochs, n_permutations=39, rng=0)
            assert_allclose(result.uncorrected_p_values[:, column], p_values)
    assert_array_equal(result.p_values <= 0.05, [[0, 0, 0, 1, 1], [0] * 5])
    assert (result.p_values >= result.uncorrected_p_values).all()
    assert_allclose(result.get_patterns(1).times, result.times, atol=1e-9)
    assert_array_equal(result.get_eigenvalues().data, result.eigenvalues)


def test_sliding_holds_its_error_rate_over_time(make_epochs):
    n_runs, found = 30, []
    for seed in range(n_runs):
        epochs = make_epochs((4,) * 4, 6, 30, signal=0, seed=seed)
        result = mrd.sliding_redisca(
            epochs, MODEL, window=0.02, step=0.03, n_permutations=19, rng=seed
        )
        found.append([result.p_values.min(), result.uncorrected_p_values.min()])
    corrected, uncorrected = (np.array(found) <= 0.05).sum(axis=0)
    assert corrected <= binom.ppf(0.995, n_runs, 0.05) < uncorrected


def test_sliding_over_windows_without_differences(make_epochs):
    evokeds = make_epochs((2,) * 5, 8, 12).average(by_event_type=True)
    for evoked in evokeds:
        evoked.data[:, :5] = evokeds[0].data[:, :5]
    model = np.arange(10.0)
    result = mrd.sliding_redisca(evokeds, model, window=0.04, step=0.02, rng=0)
    assert_array_equal(np.isnan(result.p_values[0]), [1, 0, 0, 0])
    assert_array_equal(np.isnan(result.eigenvalues), np.isnan(result.p_values))
    result.plot()


def test_results_do_not_depend_on_the_workers(make_epochs):
    epochs = make_epochs((4,) * 4, signal=0.2)
    fit = mrd.ReDisCA().fit(epochs, MODEL)

    def run(n_jobs):
        options = dict(n_permutations=300, rng=0, n_jobs=n_jobs)
        return np.r_[
            fit.permutation_test(epochs, **options),
            fit.find_intervals(epochs, **options).null,
            fit.score(epochs, rng=0, n_jobs=n_jobs),
        ]

    expected = run(1)
    assert_array_equal(run(2), expected)
    with joblib.parallel_config("loky"):
        assert_array_equal(run(2), expected)


@pytest.mark.parametrize("from_averages", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.apply_baseline((None, 0)),
        lambda x: x.set_eeg_reference(),
        lambda x: x.apply_function(lambda data: 1e3 * data, picks="mag"),
    ],
    ids=["baseline", "reference", "scale"],
)
def test_processed_copies_are_not_held_out(make_epochs, change, from_averages):
    types = ["eeg"] * 6 + ["mag"] * 4
    epochs = make_epochs((6,) * 4, 10, 12, signal=0, ch_types=types)
    fit = mrd.ReDisCA(2).fit(
        epochs.average(by_event_type=True) if from_averages else epochs, MODEL
    )
    changed = change(epochs.copy())
    evokeds = changed.average(by_event_type=True)
    with pytest.raises(ValueError, match="used in the fit"):
        fit.score(evokeds)
    for inst in (evokeds, changed):
        with pytest.raises(ValueError, match="share trials"):
            fit.permutation_test(inst)


def test_close_replication_is_new_data(make_epochs):
    epochs = make_epochs((12,) * 4, signal=100)
    a, b = (epochs[i::2].average(by_event_type=True) for i in range(2))
    for evoked in b:
        evoked.nave = 6
    fit = mrd.ReDisCA(1).fit(a, MODEL)
    assert_allclose(fit.score(b), fit.correlations_, atol=0.05)


def test_cross_validated_score_with_two_groups(make_epochs):
    epochs = plant(make_epochs((12,) * 4, signal=0))
    groups = np.argsort(np.argsort(epochs.events[:, 2])) % 2
    fit = mrd.ReDisCA(1, cross_validate=True).fit(epochs, FIRST, groups=groups)
    assert fit.score(epochs, rng=0)[0] > 0.9
