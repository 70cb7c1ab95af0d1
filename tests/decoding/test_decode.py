import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mne.decoding import GeneralizingEstimator, LinearModel, cross_val_multiscore
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import (
    accuracy_score,
    balanced_accuracy_score,
    f1_score,
    make_scorer,
    r2_score,
    roc_auc_score,
)
from sklearn.model_selection import KFold, LeaveOneOut, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import ExtraTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.auc import auc


class Centroid:
    def fit(self, x, y):
        self.means = np.array([x[y == c].mean(0) for c in np.unique(y)])
        n = np.bincount(y)
        squares = np.bincount(y, ((x - self.means[y]) ** 2).sum(1))
        self.errors = squares / (n * (n - 1)) * (np.ptp(n) > 0)
        return self

    def predict_proba(self, x):
        distances = ((x[:, None] - self.means) ** 2).sum(2) - self.errors
        return softmax(-distances / 2, axis=1)

    def predict(self, x):
        return self.predict_proba(x).argmax(1)


def literal_auc(model, x, y):
    p = model.predict_proba(x)
    return roc_auc_score(y, p[:, 1] if p.shape[1] == 2 else p, multi_class="ovo")


SCORES = dict(
    accuracy=lambda m, x, y: accuracy_score(y, m.predict(x)),
    balanced_accuracy=lambda m, x, y: balanced_accuracy_score(y, m.predict(x)),
    roc_auc=literal_auc,
    r=lambda m, x, y: np.corrcoef(m.predict(x), y)[0, 1],
    r2=lambda m, x, y: r2_score(y, m.predict(x)),
)


def folds_of(epochs, n=3):
    y = epochs.events[:, 2]
    return list(StratifiedKFold(n, shuffle=True, random_state=0).split(y, y))


def literal(epochs, model, scoring, folds, *, y=None, method="epoch", half=0):
    """Fit the whitener and the model on each training set, and test at all times."""
    data, regression = epochs.get_data(), y is not None
    y = y if regression else epochs.events[:, 2] - 1
    starts = range(data.shape[2] - 2 * half)
    out = np.zeros((len(starts), len(starts)))
    for train, test in folds:
        noise = mrd.NoiseNormalizer(method).fit(
            data[train], None if regression else y[train]
        )
        w = np.broadcast_to(noise.whitener_, (data.shape[2], *[data.shape[1]] * 2))
        for i in starts:
            x = [
                np.hstack([data[..., j + k] @ w[i + k].T for k in range(2 * half + 1)])
                for j in starts
            ]
            model.fit(x[i][train], y[train])
            out[i] += [SCORES[scoring](model, each[test], y[test]) for each in x]
    return out / len(folds)


@pytest.mark.parametrize("counts", [(18, 21), (15, 12, 15)])
@pytest.mark.parametrize(
    "name, model, scoring",
    [
        ("lda", Centroid(), "balanced_accuracy"),
        ("lda", Centroid(), "accuracy"),
        ("lda", Centroid(), "roc_auc"),
        ("gnb", GaussianNB(), "balanced_accuracy"),
        ("gnb", GaussianNB(), "roc_auc"),
        ("svm", SVC(kernel="linear", tol=1e-7, break_ties=True), "accuracy"),
        ("weird", mrd.WeiRD(), "accuracy"),
        (LogisticRegression(), LogisticRegression(), "balanced_accuracy"),
        (LogisticRegression(), LogisticRegression(), "roc_auc"),
    ],
)
def test_equals_a_literal_loop(make_epochs, counts, name, model, scoring):
    epochs = make_epochs(counts, n_times=3, signal=0.4)
    options = dict(estimator=name, scoring=scoring, cv=folds_of(epochs))
    expected = literal(epochs, model, scoring, options["cv"])
    assert_allclose(mrd.generalize(epochs, **options).data, expected)
    assert_allclose(mrd.decode(epochs, **options).data[0], np.diag(expected))


@pytest.mark.parametrize("method", ["epoch", "timepoint"])
@pytest.mark.parametrize("name, model", [("lda", Centroid()), ("gnb", GaussianNB())])
def test_windows(make_epochs, method, name, model):
    epochs = make_epochs((20, 20), n_channels=4, n_times=12, signal=0.3)
    options = dict(estimator=name, cv=folds_of(epochs), whiten=method, window=0.02)
    expected = literal(
        epochs, model, "balanced_accuracy", options["cv"], method=method, half=1
    )
    for step in (1, 2, 4):
        keep = np.round(epochs.times[1:-1] * 100) % step == 0
        scores = mrd.decode(epochs, step=step / 100, **options)
        assert_allclose(scores.times, epochs.times[1:-1][keep], atol=1e-12)
        assert_allclose(scores.data[0], np.diag(expected)[keep])
        matrix = mrd.generalize(epochs, step=step / 100, **options)
        assert_allclose(matrix.data, expected[keep][:, keep])


@pytest.mark.parametrize("n_channels", [6, 40])
@pytest.mark.parametrize("scoring", ["r", "r2"])
def test_ridge(make_epochs, n_channels, scoring):
    epochs = make_epochs((15, 15), n_channels, 3)
    y = epochs.events[:, 2] + np.random.default_rng(0).normal(size=30) / 4
    folds = list(KFold(3).split(y))
    model = RidgeCV(10.0 ** np.arange(-1, 7))
    expected = literal(epochs, model, scoring, folds, y=y)
    for estimator in ("ridge", model):
        result = mrd.generalize(
            epochs, y, estimator=estimator, scoring=scoring, cv=folds
        )
        assert_allclose(result.data, expected, atol=1e-7)
        assert mrd.get_chance(result) == 0
    assert expected[-1, -1] > 0.4


def test_agrees_with_mne(make_epochs):
    epochs = make_epochs((20, 25), n_times=4, signal=0.4)
    model, folds = (
        make_pipeline(StandardScaler(), LogisticRegression()),
        folds_of(epochs),
    )
    peer = GeneralizingEstimator(model, scoring="roc_auc")
    expected = cross_val_multiscore(
        peer, epochs.get_data(), epochs.events[:, 2], cv=folds
    )
    ours = mrd.generalize(
        epochs, estimator=model, scoring="roc_auc", whiten=None, cv=folds
    )
    assert_allclose(ours.data, expected.mean(0))


@pytest.mark.parametrize("estimator", ["lda", "svm", KNeighborsClassifier(3)])
def test_scikit_learn_scorers(make_epochs, estimator):
    epochs = make_epochs((14, 11), n_times=3, signal=0.4)
    options = dict(estimator=estimator, rng=0)
    for own, foreign in [
        ("accuracy", make_scorer(accuracy_score)),
        ("roc_auc", "roc_auc_ovo"),
    ]:
        expected = mrd.generalize(epochs, scoring=own, **options).data
        assert_allclose(
            mrd.generalize(epochs, scoring=foreign, **options).data, expected
        )
    with pytest.raises(ValueError, match="no fixed chance level"):
        mrd.get_chance(mrd.decode(epochs, scoring=make_scorer(f1_score), **options))


@pytest.mark.parametrize("n, m", [(5, 70), (200, 300)])
def test_auc_with_ties_and_near_ties(n, m):
    rng = np.random.default_rng(0)
    values = rng.integers(6, size=(2, 3, n + m)) + 1e-12 * rng.integers(2, size=n + m)
    values[0] = rng.normal(size=values[0].shape)
    expected = [[roc_auc_score(np.arange(n + m) < n, x) for x in row] for row in values]
    assert_allclose(auc(values[..., :n], values[..., n:]), expected)


def test_motor(motor):
    def mean(scores, tmin, tmax):
        return scores.copy().crop(tmin, tmax).data.mean()

    # Folds are random, so the claim is about their average, not about one seed.
    whitened = mrd.decode(motor, "movement", n_repeats=10, rng=0)
    plain = mrd.decode(motor, "movement", whiten=None, n_repeats=10, rng=0)
    assert mean(whitened, 0.2, 0.6) >= 0.485
    assert mean(whitened, 0.2, 0.6) - mean(plain, 0.2, 0.6) >= 0.08
    assert mean(whitened, None, 0) == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(
    "counts, n_channels, options",
    [
        ((20,) * 4, 64, {}),
        ((5, 5), 120, {}),
        ((6, 24), 30, dict(scoring="roc_auc", window=0.04)),
        ((10, 10), 30, dict(estimator="svm", n_pseudo=1)),
        ((10, 10), 16, dict(whiten="timepoint")),
    ],
)
def test_smooth_noise_gives_chance(make_epochs, counts, n_channels, options):
    results = [
        mrd.decode(
            make_epochs(counts, n_channels, 12, signal=0, smooth=3, seed=i),
            rng=i,
            **options,
        )
        for i in range(40)
    ]
    excess = np.array([x.data.mean() - mrd.get_chance(x) for x in results])
    assert abs(excess.mean()) < min(0.06, 3.5 * excess.std() / np.sqrt(len(excess)))


def test_whitening_before_the_split_leaks(make_epochs):
    """The noise test above can fail: this is the mistake that it guards against."""
    noise = (
        make_epochs((5, 5), 120, 12, signal=0, smooth=3, seed=i) for i in range(10)
    )
    scores = [
        mrd.decode(mrd.normalize_noise(x), whiten=None, rng=0).data for x in noise
    ]
    assert np.mean(scores) > 0.6


@given(
    channels=st.permutations(range(6)),
    conditions=st.permutations(["c0", "c1", "c2"]),
    exponent=st.integers(-6, 6),
    estimator=st.sampled_from(["lda", "svm", "weird", "gnb"]),
    whiten=st.sampled_from(["epoch", "timepoint", None]),
)
def test_invariances(make_epochs, channels, conditions, exponent, estimator, whiten):
    epochs = make_epochs(
        (8, 11, 9), 6, 3, signal=0.5, ch_types=["mag"] * 3 + ["eeg"] * 3
    )
    options = dict(estimator=estimator, whiten=whiten, n_pseudo=1, rng=1)
    expected = mrd.decode(epochs, **options).data
    epochs.apply_function(lambda x: x * 10.0**exponent, picks="mag")
    epochs.reorder_channels([f"ch{i}" for i in channels])
    assert_allclose(mrd.decode(epochs, conditions=conditions, **options).data, expected)


def test_folds_that_lack_conditions(make_epochs):
    epochs = make_epochs((9, 14), signal=0.5)
    values = mrd.decode_trials(epochs, cv=LeaveOneOut()).get_data()
    expected = [
        balanced_accuracy_score(epochs.events[:, 2] - 1, v.argmax(0)) for v in values.T
    ]
    assert_allclose(mrd.decode(epochs, cv=LeaveOneOut()).data[0], expected)
    with pytest.raises(ValueError, match="two conditions in a test fold"):
        mrd.decode(epochs, cv=LeaveOneOut(), scoring="roc_auc")


def test_chance_survives(make_epochs, tmp_path):
    results = [mrd.decode(make_epochs(seed=i), step=0.02) for i in range(2)]
    mne.grand_average(results).crop(0).save(tmp_path / "a-ave.fif")
    assert mrd.get_chance(mne.read_evokeds(tmp_path / "a-ave.fif")[0]) == 1 / 3
    assert mrd.get_chance(mrd.decode(make_epochs(), scoring="roc_auc")) == 0.5
    assert mrd.get_chance(mrd.decode(make_epochs((10, 30)), scoring="accuracy")) == 0.75
    with pytest.raises(ValueError, match="does not record a chance level"):
        mrd.get_chance(make_epochs().average())


def test_decode_trials(make_epochs):
    epochs = make_epochs(signal=0.5)
    epochs.metadata = pd.DataFrame(dict(rt=np.arange(30.0)))
    epochs.drop([4])
    data, y, folds = epochs.get_data(), epochs.events[:, 2], folds_of(epochs)
    values = mrd.decode_trials(epochs, cv=folds, n_repeats=2)
    assert values.ch_names == ["c0", "c1", "c2"]
    assert_array_equal(values.events, epochs.events)
    assert values.metadata.drop(columns="fold").equals(epochs.metadata)
    for fold, (train, test) in enumerate(folds):
        assert (values.metadata["fold"].iloc[test] == fold).all()
        x = mrd.NoiseNormalizer().fit(data[train], y[train]).transform(data)[..., -1]
        p = Centroid().fit(x[train], y[train] - 1).predict_proba(x[test])
        assert_allclose(values.get_data()[test, :, -1], np.log(p / (1 - p)), atol=1e-7)
    some = mrd.decode_trials(epochs, conditions=["c2", "c0"])
    assert_array_equal(some.selection, epochs[y != 2].selection)
    assert mrd.decode_trials(epochs, "rt", estimator="ridge").ch_names == ["prediction"]
    with pytest.raises(ValueError, match="never tests trial"):
        mrd.decode_trials(epochs, cv=folds[:1])


def test_patterns(make_epochs):
    epochs = make_epochs((300, 300), ch_types=["grad"] * 4 + ["eeg"] * 4)
    difference = epochs["c1"].average().data - epochs["c0"].average().data
    exact = mrd.NoiseNormalizer("timepoint", shrinkage=0)
    first, second = mrd.compute_patterns(epochs, whiten=exact)
    assert (first.comment, second.comment) == ("c0", "c1")
    assert_allclose(first.data, -second.data)
    assert_allclose(second.data, difference / 2, rtol=1e-6)  # Haufe et al., for LDA
    for estimator in (
        "lda",
        "svm",
        LinearModel(LogisticRegression()),
        LinearDiscriminantAnalysis(),
    ):
        pattern = mrd.compute_patterns(epochs, estimator=estimator)[1].data[4:, -1]
        assert_allclose(pattern, difference[4:, -1] / 2, atol=1e-6)
    (pattern,) = mrd.compute_patterns(epochs, epochs.events[:, 2], estimator="ridge")
    assert_allclose(pattern.data[4:, -1], difference[4:, -1] / 2, atol=1e-6)
    with pytest.raises(ValueError, match="one linear output"):
        mrd.compute_patterns(epochs, estimator="gnb")


@pytest.mark.parametrize("variance", ["feature", "pooled"])
def test_weird_is_a_scikit_learn_classifier(variance):
    results = check_estimator(mrd.WeiRD(variance=variance), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.parametrize(
    "options, match",
    [
        (dict(estimator="knn"), "must be one of 'lda'"),
        (dict(estimator=SVC), "an instance"),
        (dict(estimator="ridge"), "needs a number per trial"),
        (dict(estimator="ridge", y=["a", "b"] * 15), "use a classifier"),
        (dict(y=np.linspace(0, 1, 30)), "estimator='ridge'"),
        (dict(scoring="auc"), "scoring must be one of"),
        (dict(scoring=accuracy_score), "make_scorer"),
        (dict(scoring="r"), "does not suit a classifier"),
        (dict(window=100), "in seconds"),
        (dict(step=-1), "positive time"),
        (dict(tmin=100), "in seconds"),
        (dict(whiten=True), "whiten must be"),
        (dict(n_pseudo=3), "Lower n_pseudo"),
        (dict(n_pseudo=1, cv=2, estimator="gnb"), "2 training samples"),
        (dict(n_jobs=0), "cannot be 0"),
        (dict(rng="1"), "rng must be"),
    ],
)
def test_bad_arguments(make_epochs, options, match):
    with pytest.raises((ValueError, TypeError), match=match):
        mrd.decode(make_epochs(), **options)


def test_differences_have_no_chance_level(make_epochs):
    a, b = (mrd.decode(make_epochs(seed=i)) for i in range(2))
    assert mrd.get_chance(mne.combine_evoked([a, b], "equal")) == 1 / 3
    for result in (mne.combine_evoked([a, b], [1, -1]), a.apply_baseline()):
        with pytest.raises(ValueError, match="difference"):
            mrd.get_chance(result)
        with pytest.raises(ValueError, match="it is a difference"):
            mrd.group_test([result] * 6)


def test_oversampled_trials(make_epochs):
    twice = np.tile(np.arange(30), 2)
    epochs = make_epochs()[twice]
    with pytest.raises(ValueError, match="exact copy"):
        mrd.decode(epochs, cv=StratifiedKFold(shuffle=True), rng=0)
    assert mrd.decode(epochs, groups=twice, cv=3, rng=0).data[0, -1] > 0.6


@pytest.mark.parametrize("estimator", [make_pipeline(ExtraTreeClassifier()), "lda-nn"])
def test_rng_seeds_the_estimator(make_epochs, estimator):
    options = dict(estimator=estimator, cv=2, rng=0)
    a, b = (mrd.decode_trials(make_epochs(), **options).get_data() for _ in range(2))
    assert_array_equal(a, b)


def test_permuting_a_reduction_of_some_conditions(make_epochs):
    options = dict(
        estimator="lda-pca", conditions=["c0", "c1"], n_permutations=20, rng=0
    )
    assert mrd.permutation_test(mrd.decode, make_epochs(signal=3), **options).mask[
        0, -1
    ]
