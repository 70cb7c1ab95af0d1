"""Full-epoch models: the estimator, cross-validation, sliding windows and files."""

import pickle
from itertools import combinations
from pathlib import Path

import joblib
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, confusion_matrix
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

import mne_rsa_decode as mrd
from mne_rsa_decode import FullEpochClassifier
from mne_rsa_decode.full_epoch import _reduction

MODELS = ["lda-pca", "nn", "lda-nn"]
SAVED = Path(__file__).parents[1] / "data" / "format-1" / "full-epoch-decoding.h5"


def small(model="lda-nn", **options):
    options = dict(n_components=4, hidden=(40, 20), n_passes=20) | options
    return FullEpochClassifier(model, **options)


def unpack(epochs):
    x, y = epochs.get_data(), epochs.events[:, 2] - 1
    return x, y, list(StratifiedKFold(3).split(x, y))


def peer_scores(x, y, train, test, n_components, times=slice(None)):
    """Apply scikit-learn's PCA to whole epochs, and its LDA to some times."""
    pca = PCA(n_components, whiten=True).fit(np.vstack(x[train].mT) * 1e5)
    z = np.array([pca.transform(trial.T * 1e5)[times].ravel() for trial in x])
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return lda.fit(z[train], y[train]).decision_function(z[test]) - np.log(lda.priors_)


@parametrize_with_checks([FullEpochClassifier("lda-pca")])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_lda_pca_equals_scikit_learn(make_epochs):
    epochs = make_epochs((12, 18, 9), signal=0.25)
    x, y, cv = unpack(epochs)
    # The two agree for equal training counts; the test counts stay unequal.
    cv = [(np.concatenate([a[y[a] == k][:6] for k in range(3)]), b) for a, b in cv]
    values = np.empty((len(y), 3))
    for train, test in cv:
        values[test] = peer_scores(x, y, train, test, 5)
    result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=5, cv=cv)
    predicted = values.argmax(axis=1)
    assert 0.4 < result.score < 0.95
    assert_allclose(result.score, balanced_accuracy_score(y, predicted))
    assert_allclose(result.confusion, confusion_matrix(y, predicted, normalize="true"))
    assert_allclose(
        result.scores, [balanced_accuracy_score(y[i], predicted[i]) for _, i in cv]
    )
    pairwise = [
        np.mean(
            [(values[y == a, a] > values[y == a, b]).mean() for a, b in (p, p[::-1])]
        )
        for p in combinations(range(3), 2)
    ]
    assert_allclose(result.rdms.data, [pairwise])
    assert (mrd.get_chance(result), mrd.get_chance(result.rdms)) == (1 / 3, 0.5)
    model = FullEpochClassifier("lda-pca", n_components=5, info=epochs.info)
    assert_array_equal(cross_val_predict(model, x, y, cv=cv), predicted)


@pytest.mark.parametrize("model", MODELS)
def test_signal_is_decoded_and_shuffled_labels_are_not(make_epochs, model):
    epochs = make_epochs((20, 30, 40), 12, 12, smooth=1.0)
    model = small(model, n_passes=80, learning_rate=3e-3)
    assert mrd.decode_full_epoch(epochs, model=model, cv=3, rng=0).score > 0.9
    rng = np.random.default_rng(0)
    results = [
        mrd.decode_full_epoch(
            epochs, rng.permutation(epochs.events[:, 2]), model=model, cv=3, rng=rng
        )
        for _ in range(8)
    ]
    assert_allclose(np.mean([x.score for x in results]), 1 / 3, atol=0.06)
    assert_allclose(np.mean([x.rdms.data for x in results]), 0.5, atol=0.06)


def test_the_network_finds_a_signal_outside_the_leading_components():
    rng = np.random.default_rng(0)
    y = np.arange(600) % 3
    x = rng.standard_normal((600, 12, 8)) * np.r_[[10] * 6, [1] * 6][:, None]
    x[:, -1] += 1.5 * rng.standard_normal((3, 8))[y]
    x = np.linalg.qr(rng.standard_normal((12, 12))).Q @ x
    scores = [
        FullEpochClassifier(model, n_components=3, rng=0)
        .fit(x[:450], y[:450])
        .score(x[450:], y[450:])
        for model in ("lda-pca", "lda-nn")
    ]
    assert scores[0] < 0.45 and scores[1] > 0.8


@pytest.mark.parametrize("model", MODELS)
def test_fitted_attributes(make_epochs, model):
    x, y, _ = unpack(make_epochs())
    x += 1e-4
    original, labels = x.copy(), np.array(["b", "a", "c"])[y]
    fitted = small(model, rng=0).fit(x, labels)
    assert_array_equal(x, original)
    assert fitted.filters_.shape == (4, 8)
    assert len(fitted.loss_curve_) == (0 if model == "lda-pca" else 20)
    scores = np.einsum("nct,kct->nk", x, fitted.coef_) + fitted.intercept_
    assert_allclose(fitted.decision_function(x), scores, atol=1e-9)
    again = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(again.predict(x), np.array(["a", "b", "c"])[scores.argmax(1)])
    centred = small(model, rng=0).fit(x - 1e-4, labels)
    assert_allclose(centred.decision_function(x - 1e-4), scores, atol=1e-3)


def test_training_is_seeded_and_can_follow_the_paper(make_epochs, monkeypatch):
    epochs = make_epochs()
    x, y, _ = unpack(epochs)
    first, other = (small(rng=seed).fit(x, y).coef_ for seed in (0, 1))
    monkeypatch.setattr(_reduction, "_FLOPS_PER_TASK", 1)  # one pass at a time
    assert_array_equal(first, small(rng=0).fit(x, y).coef_)
    assert not np.allclose(first, other)
    model = FullEpochClassifier(training="paper", n_passes=2)
    methods = mrd.decode_full_epoch(epochs, model=model, cv=2)._record.methods
    for text in (
        "1000 and 300",
        "random weights",
        "2 passes",
        "59",
        "5e-05",
        "at most 8 ",
    ):
        assert text in methods


def test_held_out_trials_do_not_reach_the_model(make_epochs):
    epochs = make_epochs()
    x, _, cv = unpack(epochs)
    x[cv[0][1]] *= -7
    changed = mne.EpochsArray(x, epochs.info, epochs.events, epochs.tmin)
    a, b = (
        mrd.decode_full_epoch(e, model=small(), cv=cv[:1], rng=0)._models[0]
        for e in (epochs, changed)
    )
    assert_array_equal(a.coef(), b.coef())
    assert_array_equal(a.bias, b.bias)


def test_jobs_and_backends_agree(make_epochs):
    epochs = make_epochs(signal=0.3)

    def run(n_jobs):
        result = mrd.decode_full_epoch(epochs, model=small(), rng=0, n_jobs=n_jobs)
        options = dict(window=0.02, rng=0, n_jobs=n_jobs)
        return np.r_[
            np.ravel(result._values),
            result.importance("sensor-time", shuffle="within", **options).data.ravel(),
            mrd.decode(epochs, estimator=small(), **options).data[0],
        ]

    expected = run(1)
    assert_array_equal(run(2), expected)
    with joblib.parallel_config("loky"):
        assert_array_equal(run(2), expected)


@given(st.permutations(range(8)), st.permutations(range(3)), st.integers(-6, 6))
def test_units_and_order_do_not_matter(make_epochs, channels, conditions, power):
    epochs = make_epochs(signal=0.3, ch_types=["eeg"] * 4 + ["mag"] * 4)
    options = dict(model="lda-pca", n_components=5, rng=0)
    expected = mrd.decode_full_epoch(epochs, **options).confusion
    epochs.apply_function(lambda x: x * 10.0**power, picks="mag")
    epochs.reorder_channels([epochs.ch_names[i] for i in channels])
    names = [f"c{i}" for i in conditions]
    result = mrd.decode_full_epoch(epochs, conditions=names, **options)
    assert_allclose(result.confusion, expected[np.ix_(conditions, conditions)])


@pytest.mark.parametrize("model", ["nn", "lda-nn"])
def test_the_order_of_conditions_leaves_a_network_alone(make_epochs, model):
    epochs, orders = make_epochs((10, 12, 14), signal=0.3), (None, ["c2", "c0", "c1"])
    a, b = (
        mrd.decode_full_epoch(epochs, model=small(model), conditions=names, rng=0)
        for names in orders
    )
    assert_allclose(np.vstack(b._values), np.vstack(a._values)[:, [2, 0, 1]])
    a, b = (
        mrd.decode(epochs, estimator=small(), conditions=names, rng=0)
        for names in orders
    )
    assert_allclose(a.data, b.data)


def test_trial_counts_do_not_shape_the_confusion_or_the_rdm():
    rng = np.random.default_rng(0)
    y = np.tile([0, 2, 3, 1, 2, 3], 30)
    x = rng.standard_normal((len(y), 40, 50))
    x[np.arange(len(y)), y] += 0.7  # all pairs are equally far apart
    epochs = mne.EpochsArray(x, mne.create_info(40, 100.0, "eeg"))
    result = mrd.decode_full_epoch(epochs, y, model="lda-pca", rng=0)
    assert_allclose(result.confusion.mean(axis=0), 0.25, atol=0.05)
    assert result.rdms.data.min() > 0.9


def test_rank_deficient_lazy_epochs(make_epochs, tmp_path, capsys):
    make_epochs().set_eeg_reference().save(tmp_path / "a-epo.fif")
    epochs = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    result = mrd.decode_full_epoch(epochs, model="lda-pca", rng=0, verbose=True)
    assert "rank 7" in capsys.readouterr().out
    assert not epochs.preload
    double = make_epochs().set_eeg_reference()
    exact = mrd.decode_full_epoch(double, model="lda-pca", n_components=7, rng=0)
    assert result.score == exact.score > 0.6


def test_rdms_follow_the_planted_geometry():
    points = np.random.default_rng(0).standard_normal((8, 3))
    truth = mrd.make_model_rdms(points, list("abcdefgh"), metric="sqeuclidean")
    epochs = mrd.simulation.simulate_epochs(truth, n_trials=40, tmin=0, tmax=0.3, rng=0)
    result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20, rng=0)
    assert mrd.compare_rdms(result.rdms, truth)[0, 0] > 0.8


def test_sliding_windows_equal_scikit_learn(make_epochs):
    epochs = make_epochs((12, 12, 12), signal=0.5)
    x, y, cv = unpack(epochs)
    expected = np.empty((len(y), 3, 4))
    for train, test in cv:
        for t in range(4):
            expected[test, :, t] = peer_scores(x, y, train, test, 5, slice(t, t + 3))
    model = FullEpochClassifier("lda-pca", n_components=5)
    options = dict(estimator=model, window=0.02, cv=cv)
    scores = mrd.decode(epochs, **options)
    assert_allclose(
        scores.data[0], (expected.argmax(axis=1) == y[:, None]).mean(axis=0)
    )
    assert_allclose(mrd.generalize(epochs, **options).diagonal().data, scores.data)
    values = mrd.decode_trials(epochs, **options).get_data()
    assert_array_equal(values.argmax(axis=1), expected.argmax(axis=1))


@pytest.mark.parametrize("estimator", ["lda-pca", "lda-nn"])
def test_sliding_windows_find_the_onset(make_epochs, estimator):
    epochs = make_epochs((20, 20, 20), n_times=30)
    scores = mrd.decode(epochs, estimator=estimator, window=0.02, cv=2, rng=0)
    assert_allclose(scores.data[0, scores.times < -0.015].mean(), 1 / 3, atol=0.1)
    assert scores.data[0, scores.times > 0.005].min() > 0.85
    assert ("linear network" in scores.info["description"]) == (estimator == "lda-nn")


def test_motor_imagery(motor):
    epochs = motor.copy().filter(None, 10).decimate(4)
    options = dict(model="lda-pca", n_components=16, tmin=0, tmax=1.2, rng=0)
    assert mrd.decode_full_epoch(epochs, "movement", **options).score >= 0.63


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(model="lda"), "model must be one of"),
        (dict(model=LinearDiscriminantAnalysis()), "or a FullEpochClassifier"),
        (dict(n_components=0), "n_components must be at least 1"),
        (dict(model=small(), n_components=5), "contradicts"),
        (dict(model=small(dropout=1)), "dropout must be"),
        (dict(model=small(hidden=10)), "hidden must list"),
        (dict(model=small(training="slow")), "training must be one of"),
        (dict(model=small(learning_rate=1e12)), "diverged"),
        (dict(model=small(hidden=(10**7, 10**7))), "GB of memory"),
        (dict(y=[0] * 28 + [1] * 2), "two training trials"),
        (dict(y=np.arange(30) % 3, cv=[(range(2, 30), [0, 1])]), "never tests .*'2'"),
    ],
)
def test_bad_arguments(make_epochs, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mrd.decode_full_epoch(make_epochs(), **options)


def test_bad_uses_of_the_classifier(make_epochs):
    epochs = make_epochs()
    x, y, _ = unpack(epochs)
    with pytest.raises(ValueError, match="whole epochs only"):
        mrd.decode(epochs, estimator="nn")
    with pytest.raises(ValueError, match="whitens the channels itself"):
        mrd.decode(epochs, estimator="lda-pca", whiten="baseline")
    with pytest.raises(TypeError, match="takes an array"):
        small().fit(epochs, y)
    with pytest.raises(ValueError, match="info has 8 channels"):
        small(info=epochs.info).fit(x[:, 1:], y)
    with pytest.raises(ValueError, match="fitted on 6"):
        small().fit(x, y).predict(x[..., 1:])


def test_saving(tmp_path):
    epochs = mrd.simulation.simulate_epochs(3, n_trials=6, sensors="meg+eeg", rng=0)
    epochs.crop(0.1, 0.2).shift_time(0.003)
    names = np.array(["<a>", "b/ü", "$c$"])[epochs.events[:, 2] - 1]
    result = mrd.decode_full_epoch(epochs, names, model=small(), cv=2, rng=0)
    epochs.apply_function(lambda x: 0 * x)  # the result has its own copy
    path = tmp_path / "decoding.h5"
    result.save(path)
    read = mrd.read_full_epoch_decoding(path)
    assert repr(read) == repr(result) and read.conditions == result.conditions
    assert_array_equal(read.confusion, result.confusion)
    assert_array_equal(read.rdms.data, result.rdms.data)
    a, b = (x.importance("sensor-time", window=0.08, rng=0) for x in (read, result))
    assert_array_equal(a.data, b.data)
    assert_allclose(a.times, [0.143, 0.153, 0.163])
    assert a.data.any() and a.info["description"] == b.info["description"]
    assert_allclose(*([ch["loc"][:3] for ch in x.info["chs"]] for x in (a, epochs)))
    with pytest.raises(FileExistsError):
        result.save(path)
    result.save(path, trials=False, overwrite=True)
    read = mrd.read_full_epoch_decoding(path)
    assert read.score == result.score
    with pytest.raises(ValueError, match="saved without them"):
        read.importance("time")


def test_format_1_is_read():
    result = mrd.read_full_epoch_decoding(SAVED)
    assert (result.model, result.conditions) == ("lda-pca", ["c0", "c1", "c2"])
    assert_allclose(result.confusion.diagonal(), [0.25, 0.25, 0.75])
    assert_allclose(result.rdms.data, [[0.5, 0.5, 0.5625]])
    for rows, model, values in zip(
        result._tests, result._models, result._values, strict=True
    ):
        assert_allclose(model.scores(result._data[rows]), values)
    assert result.importance("time", window=None, rng=0).data.shape == (1, 4)


def test_a_layer_that_reduces_nothing_trains_a_light_network(make_epochs):
    epochs = make_epochs((10, 10), 4, 3)
    data, y = epochs.get_data(), epochs.events[:, 2]

    def n_passes(**options):
        return len(mrd.FullEpochClassifier(rng=0, **options).fit(data, y).loss_curve_)

    assert n_passes() == n_passes(n_components=4) == 140
    assert n_passes(n_components=3) == n_passes(hidden=(4,)) == 1000
    assert "(Csaky et al., 2023; no hidden" in mrd.decode_full_epoch(epochs).methods


def test_the_light_network_still_weights_real_channels(data_dir):
    epochs = mne.read_epochs(data_dir / "codes" / "sub-01-epo.fif").crop(0.5, 0.65)
    plain = mrd.decode_full_epoch(epochs, model="lda-pca", groups="block")
    assert (
        mrd.decode_full_epoch(epochs, groups="block", rng=0).score > plain.score + 0.03
    )
