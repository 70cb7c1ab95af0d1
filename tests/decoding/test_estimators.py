"""What a user's estimator or scorer is shown, and how its outputs are read."""

import mne
import numpy as np
import pytest
import sklearn
from mne.decoding import CSP, LinearModel, Scaler, SlidingEstimator, Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression, RidgeClassifier, RidgeCV
from sklearn.metrics import make_scorer, recall_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import mne_rsa_decode as mrd

SEEN = []
ONE_JOB = dict(n_jobs=1, whiten=None)


class Spy(ClassifierMixin, BaseEstimator):
    """Notes what it is fitted on, and always predicts its first class."""

    def fit(self, X, y, groups=None):
        SEEN.append((X, y, groups))
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        assert (np.diff(X[:3, 0]) > 0).all()  # the test trials are in order too
        return np.repeat(self.classes_[0], len(X))

    def decision_function(self, X):
        return np.zeros((len(X), len(self.classes_)))


@pytest.fixture(autouse=True)
def _forget():
    SEEN.clear()


@pytest.fixture(scope="module")
def counting():
    """Give 36 trials whose first channel grows from each trial to the next."""
    data = np.random.default_rng(0).standard_normal((36, 3, 1))
    data[:, 0, 0] = np.arange(1, 37)
    montage = mne.channels.make_standard_montage("biosemi16")
    info = mne.create_info(["Fz", "Cz", "Pz"], 100.0, "eeg").set_montage(montage)
    return mne.EpochsArray(data, info)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda *a, **k: mrd.decode(*a, estimator=Spy(), **k),
        lambda *a, **k: mrd.decode(*a, estimator=Spy(), scoring="f1_macro", **k),
        lambda *a, **k: mrd.decode_trials(*a, estimator=Spy(), **k),
        lambda *a, **k: mrd.generalize(*a, estimator=make_pipeline(Spy()), **k),
        lambda *a, **k: mrd.compute_rdms(*a, metric=Spy(), **k),
    ],
    ids=["decode", "scorer", "trials", "generalize", "rdms"],
)
@pytest.mark.parametrize("labels", [["z", "a", "m"], [30, 10, 20]], ids=["text", "int"])
def test_sees_own_labels_order_and_groups(counting, analyse, labels):
    y = np.tile(labels, 12)
    runs = np.repeat(["run c", "run a", "run b"], 12)
    analyse(counting, y, groups=runs, conditions=labels, **ONE_JOB)
    assert SEEN
    for x, seen, groups in SEEN:
        assert (np.diff(x[:, 0]) > 0).all()
        # Each run holds the labels in turn, so a pair or all three must alternate.
        present = [label for label in labels if label in seen]
        assert_array_equal(seen, np.tile(present, len(seen) // len(present)))
        assert set(groups) < set(runs)
        assert_array_equal(groups, np.repeat(groups[[0, -1]], len(seen) // 2))


def test_groups_that_share_a_pseudo_trial_are_one(counting):
    y = np.tile([0, 1], 18)
    runs = np.arange(36) // 6
    mrd.decode(counting, y, estimator=Spy(), groups=runs, cv=3, n_pseudo=1, **ONE_JOB)
    for _, seen, groups in SEEN:
        assert len(seen) == 4
        assert len(set(groups)) == 2


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("nest", ["bare", "pipeline", "linear model", "ensemble"])
def test_inner_search_gets_the_groups(make_epochs, nest, routing):
    epochs = make_epochs((12, 12), n_times=1, signal=2)
    search = GridSearchCV(RidgeClassifier(), {"alpha": [1, 2]}, cv=GroupKFold(2))
    model = {
        "bare": search,
        "pipeline": make_pipeline(StandardScaler(), search),
        "linear model": make_pipeline(StandardScaler(), LinearModel(search)),
        "ensemble": OneVsRestClassifier(search),
    }[nest]
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = mrd.decode(epochs, estimator=model, groups=np.arange(24) % 3, n_jobs=1)
    assert scores.data.min() > 0.8


def test_inner_groups_of_a_regressor_and_their_absence(make_epochs):
    epochs = make_epochs((12, 12), n_times=1, signal=2)
    options = dict(estimator=RidgeCV(cv=GroupKFold(2)), cv=2, n_jobs=1)
    y = epochs.events[:, 2]
    assert mrd.decode(epochs, y, groups=np.arange(24) // 6, **options).data.min() > 0.8
    with pytest.raises(ValueError, match="Pass groups="):
        mrd.decode(epochs, y, **options)


@pytest.mark.parametrize(
    "y, weights",
    [
        (None, {"c1": 1e4}),
        (None, {2: 1e4}),  # its event code
        (None, {0: 1, 1: 1e4}),  # numbered from 0
        ([7, 3], {3: 1e4}),
        ([1.0, 2.0], {2: 1e4}),
        (["1", "2"], {2: 1e4}),
        ([1, 2], {0: 1, 1: 1e4}),
        ([False, True], {True: 1e4}),
    ],
)
def test_class_weight_finds_its_class(make_epochs, y, weights):
    """The weight goes to the trials of code 2, which are then always predicted."""
    epochs = make_epochs((10, 30), n_times=1, signal=0)
    labels = None if y is None else np.array(y)[epochs.events[:, 2] - 1]
    model = make_pipeline(LogisticRegression(C=1e-4, class_weight=weights))
    values = mrd.decode_trials(epochs, labels, estimator=model, n_jobs=1)
    heavy = "c1" if y is None else str(y[1]).removesuffix(".0")
    assert values.get_data(heavy).min() > 5


def test_unclear_labels_are_refused(make_epochs):
    epochs = make_epochs((10, 10), n_times=1)
    with pytest.raises(ValueError, match="event code or a condition numbered from 0"):
        mrd.decode(epochs, estimator=LogisticRegression(class_weight={1: 5}))
    with pytest.raises(ValueError, match="pos_label names the class 'x'.*'c0', 'c1'"):
        mrd.decode(epochs, scoring=make_scorer(recall_score, pos_label="x"))


def test_class_weight_in_pairs_that_lack_the_class(make_epochs):
    model = LogisticRegression(C=1e-4, class_weight={"c0": 1e6})
    rdms = mrd.compute_rdms(make_epochs(n_times=1, signal=3), metric=model, n_jobs=1)
    assert_allclose(rdms.data[0], [0.5, 0.5, 1], atol=0.11)


@pytest.mark.parametrize("estimator", ["lda", LinearDiscriminantAnalysis()])
def test_scorers_find_their_class(make_epochs, estimator):
    epochs = make_epochs((15, 15), n_times=1, signal=0.3)

    def score(scoring, **options):
        return mrd.decode(
            epochs, estimator=estimator, scoring=scoring, n_jobs=1, **options
        ).data

    values = mrd.decode_trials(epochs, estimator=estimator, n_jobs=1)
    recalls = [(values[name].get_data(name) > 0).mean() for name in ("c0", "c1")]
    assert recalls[0] != recalls[1]
    for name, recall in zip(("c0", "c1"), recalls, strict=True):
        scorer = make_scorer(recall_score, pos_label=name)
        assert_allclose(score(scorer, conditions=["c1", "c0"]), recall)
    assert_allclose(score("recall"), recalls[1])  # names have no 1: the second it is
    assert_allclose(score("recall", y=epochs.events[:, 2]), recalls[0])
    assert_allclose(score("roc_auc_ovr", conditions=["c1", "c0"]), score("roc_auc"))


@pytest.mark.parametrize("estimator", ["lda", LinearDiscriminantAnalysis()])
def test_scorer_that_needs_classes_from_zero(make_epochs, estimator):
    def belief(model, X, y):
        return model.predict_proba(X)[np.arange(len(y)), y].mean()

    epochs = make_epochs(n_times=1, signal=0.5)
    options = dict(estimator=estimator, scoring=belief, n_jobs=1)
    expected = mrd.decode(epochs, epochs.events[:, 2] - 1, **options)
    assert_allclose(mrd.decode(epochs, **options).data, expected.data)


def test_estimator_that_needs_classes_from_zero(make_epochs):
    class Numbered(RidgeClassifier):
        def fit(self, X, y):
            if set(y) != {0, 1}:
                raise ValueError("Invalid classes")
            return super().fit(X, y)

    epochs = make_epochs((10, 10), n_times=1, signal=0.5)
    found, expected = (
        mrd.decode(epochs, estimator=x(), n_jobs=1) for x in (Numbered, RidgeClassifier)
    )
    assert_allclose(found.data, expected.data)


@pytest.mark.parametrize("n_classes", [3, 4])
def test_one_against_one_values_become_one_for_each_class(make_epochs, n_classes):
    epochs = make_epochs((8,) * n_classes, n_times=1)
    names = list(epochs.event_id)
    ovo = GridSearchCV(SVC(decision_function_shape="ovo"), {"C": [1]}, cv=2)
    options = dict(cv=2, n_jobs=1)
    found = mrd.decode_trials(epochs, estimator=ovo, conditions=names[::-1], **options)
    expected = mrd.decode_trials(epochs, estimator=SVC(), **options)
    assert_allclose(found.get_data(names), expected.get_data(names), atol=1e-6)


def log_variance(x):
    return np.log(x.var(axis=2))


def riemann():
    pyriemann = pytest.importorskip("pyriemann")
    return pyriemann.estimation.Covariances(), pyriemann.classification.MDM()


@pytest.mark.parametrize(
    "steps",
    [
        lambda: (CSP(2), LinearDiscriminantAnalysis()),
        lambda: (mne.decoding.XdawnTransformer(), Vectorizer(), RidgeClassifier()),
        lambda: (mrd.NoiseNormalizer(), Vectorizer(), RidgeClassifier()),
        lambda: (Scaler(scalings="mean"), Vectorizer(), RidgeClassifier()),
        lambda: (FunctionTransformer(log_variance), LinearDiscriminantAnalysis()),
        riemann,
    ],
    ids=["csp", "xdawn", "normalizer", "scaler", "function", "riemann"],
)
def test_windows_are_channels_by_samples(make_epochs, steps):
    """One window that spans the epoch scores as scikit-learn does on the epochs."""
    epochs = make_epochs((15, 15), n_channels=4, n_times=21, signal=0.15)
    unit = mne.Covariance(np.full(4, 1e-10), epochs.ch_names, [], [], 1)
    model = make_pipeline(*steps())
    options = dict(cv=StratifiedKFold(3), scoring="roc_auc")
    found = mrd.decode(
        epochs, estimator=model, window=0.2, whiten=unit, n_jobs=1, **options
    )
    data = epochs.get_data() / 1e-5
    expected = cross_val_score(model, data, epochs.events[:, 2], **options).mean()
    assert_allclose(found.data, expected, atol=1e-6)


def test_flat_windows_where_a_later_step_needs_them(make_epochs):
    model = make_pipeline(mrd.NoiseNormalizer(), RidgeClassifier())
    epochs = make_epochs(n_times=3, signal=2)
    assert mrd.decode(epochs, estimator=model, window=0.02, **ONE_JOB).data.min() > 0.9


def test_slips_with_estimators(make_epochs):
    epochs = make_epochs((6, 6), n_channels=3, n_times=1)
    with pytest.warns(RuntimeWarning, match="CSP .* Pass window="):
        mrd.decode(epochs, estimator=make_pipeline(CSP(1), SVC()), cv=2, n_jobs=1)
    with pytest.raises(TypeError, match="base_estimator"):
        mrd.decode(epochs, estimator=SlidingEstimator(SVC()))


@pytest.mark.parametrize("base", [mrd.WeiRD, mrd.FullEpochClassifier])
def test_subclasses_are_used(make_epochs, base):
    class Contrary(base):
        def predict(self, X):
            return self.classes_[(self.decision_function(X) < 0).astype(int)]

    model = Contrary() if base is mrd.WeiRD else Contrary("lda-pca", n_components=4)
    epochs = make_epochs((10, 10), n_times=1, signal=3)
    assert mrd.decode(epochs, estimator=model, n_jobs=1).data.max() < 0.1


def test_subclass_as_whiten_is_not_ignored_silently(make_epochs):
    class Own(mrd.NoiseNormalizer):
        def transform(self, X):
            return X

    epochs = make_epochs(n_times=1)
    Own().fit(epochs)
    with pytest.warns(RuntimeWarning, match="subclass Own gives only its settings"):
        mrd.decode(epochs, whiten=Own())


def test_patterns_of_a_search_over_groups(make_epochs):
    epochs = make_epochs(n_times=1)
    names = ["c2", "c0", "c1"]
    search = GridSearchCV(RidgeClassifier(), {"alpha": [1.0]}, cv=GroupKFold(2))
    found = mrd.compute_patterns(
        epochs, estimator=search, groups=np.arange(30) % 2, conditions=names
    )
    expected = mrd.compute_patterns(epochs, estimator=RidgeClassifier())
    for pattern, number in zip(found, (2, 0, 1), strict=True):
        assert_allclose(pattern.data, expected[number].data)


def test_normalizer_is_cross_validated_on_epochs(make_epochs):
    epochs = make_epochs((8, 8), n_channels=4, signal=0.2)
    epochs.info["bads"] = ["ch0"]
    model = make_pipeline(mrd.NoiseNormalizer(), Vectorizer(), RidgeClassifier())
    found, expected = (
        cross_val_score(model, x, epochs.events[:, 2], cv=2, scoring="roc_auc")
        for x in (epochs, epochs.get_data()[:, 1:])
    )
    assert_allclose(found, expected)


def test_rng_seeds_an_inner_splitter(make_epochs):
    epochs = make_epochs((10, 10), n_times=4, signal=0.2)
    inner = StratifiedKFold(2, shuffle=True)
    search = GridSearchCV(RidgeClassifier(), {"alpha": [0.1, 10, 100]}, cv=inner)
    first, second = (
        mrd.decode_trials(epochs, estimator=search, cv=2, rng=0, n_jobs=1) for _ in "ab"
    )
    assert_array_equal(first.get_data(), second.get_data())
    assert inner.random_state is None


def test_classifier_of_fmri_volumes_sees_labels_and_runs():
    nib = pytest.importorskip("nibabel")
    data = np.random.default_rng(0).standard_normal((2, 2, 1, 12))
    data[0, 0, 0] = np.arange(1, 13)
    y = np.tile([5.0, 3.0], 6)
    runs = np.repeat(["c", "a", "b"], 4)
    image = nib.Nifti1Image(data, np.eye(4))
    rois = {"all": np.ones((2, 2, 1))}
    mrd.compute_fmri_rdms(
        image, y, rois=rois, groups=runs, metric=Spy(), whiten="diagonal", n_jobs=1
    )
    assert [seen.tolist() for _, seen, _ in SEEN] == [[5, 3] * 4] * 3
    assert {"".join(groups[::4]) for *_, groups in SEEN} == {"ab", "cb", "ca"}


def test_patterns_of_one_against_the_rest(make_epochs):
    epochs = make_epochs(n_times=1)
    options = dict(conditions=["c2", "c0", "c1"], whiten=None)
    # Ridge classification is one against the rest by itself.
    expected = mrd.compute_patterns(epochs, estimator=RidgeClassifier(), **options)
    model = OneVsRestClassifier(make_pipeline(FunctionTransformer(), RidgeClassifier()))
    found = mrd.compute_patterns(epochs, estimator=model, **options)
    assert_allclose([x.data for x in found], [x.data for x in expected])
    mrd.compute_patterns(epochs, estimator=OneVsRestClassifier(SVC(kernel="linear")))
    for model in (OneVsRestClassifier(SVC()), SVC(kernel="linear")):
        with pytest.raises(ValueError, match="one linear output per condition"):
            mrd.compute_patterns(epochs, estimator=model)


class Splitter:
    """Notes what it is asked to split, and tests the first half."""

    def __init__(self, counts=False):
        self.counts = counts

    def split(self, X, y, groups=None):
        if self.counts:
            np.bincount(y)
        SEEN.append((y, groups))
        yield np.arange(len(y) // 2, len(y)), np.arange(len(y) // 2)


@pytest.mark.parametrize("analysis", [mrd.decode, mrd.generalize, mrd.compute_rdms])
@pytest.mark.parametrize("labels", [["z", "b"], [7, 1]])
def test_a_splitter_sees_the_labels_and_groups(make_epochs, analysis, labels):
    epochs = make_epochs((10, 10), n_times=1)
    y = np.tile(labels, 10)
    groups = np.repeat(["morning", "evening"], 10)
    analysis(epochs, y, groups=groups, cv=Splitter())
    assert_array_equal(SEEN[0][0], y)
    assert_array_equal(SEEN[0][1], groups)


def test_a_splitter_that_needs_numbers_gets_them(make_epochs):
    mrd.decode(make_epochs((10, 10), n_times=1), ["z", "b"] * 10, cv=Splitter(True))
    assert_array_equal(SEEN[0][0], [1, 0] * 10)
