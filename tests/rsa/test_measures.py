from itertools import combinations

import mne
import numpy as np
import pytest
import rsatoolbox
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import correlation, pdist, sqeuclidean
from scipy.stats import spearmanr, ttest_ind
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import SVC

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.classifiers import SVM
from mne_rsa_decode._kernels.logistic import fit_logistic
from mne_rsa_decode._kernels.measures import MEASURES


def fold_numbers(y, n):
    fold = np.zeros(len(y), int)
    for c in set(y):
        fold[y == c] = np.arange((y == c).sum()) % n
    return fold


def as_cv(fold):
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in set(fold)]


def decision(name, xa, xb, test, balanced):
    """Give values that are positive for the first class."""
    ma, mb = xa.mean(0), xb.mean(0)
    x, y = np.r_[xa, xb], np.r_[np.ones(len(xa)), np.zeros(len(xb))]
    if name == "lda":
        error_a, error_b = (x.var(0, ddof=1).sum() / len(x) for x in (xa, xb))
        correction = 0 if balanced else (error_a - error_b) / 2
        return (test - (ma + mb) / 2) @ (ma - mb) + correction
    if name == "svm":
        return SVC(kernel="linear", tol=1e-9).fit(x, y).decision_function(test)
    if name == "logistic":  # one pair alone; test_logistic.py checks the solver
        weights, intercept = fit_logistic(x[None], y.astype(int))
        return test @ weights[0, 0] + intercept.item()
    if name == "gnb":
        return GaussianNB().fit(x, y).predict_proba(test)[:, 1] - 0.5
    weights = abs(ma - mb) if name == "pooled" else abs(ttest_ind(xa, xb).statistic)
    return np.average(abs(test - mb) - abs(test - ma), axis=1, weights=weights)


def equation(metric, xa, xb, ta, tb, balanced):
    """Compute one pair's measure from its training and test samples."""
    a, b, c, d = (x.mean(0) for x in (xa, xb, ta, tb))
    if metric == "crossnobis":
        return (a - b) @ (c - d)
    if metric == "cv-correlation":
        cov = np.cov([a, b, c, d])
        product = max(cov[0, 2], 0.1 * cov[0, 0]) * max(cov[1, 3], 0.1 * cov[1, 1])
        denominator = max(np.sqrt(product), 0.25 * np.sqrt(cov[0, 0] * cov[1, 1]))
        return np.clip(1 - (cov[0, 3] + cov[2, 1]) / 2 / denominator, 0, 2)
    scores = []
    for test, first in ((ta, True), (tb, False)):
        values = decision(metric.removeprefix("dv-"), xa, xb, test, balanced)
        correct = (values > 0) == first
        scores.append(
            np.mean(abs(values) * (correct - 0.5) if "dv" in metric else correct)
        )
    return np.mean(scores)


def literal(epochs, metric, fold, pseudo=False, remove_mean=False):
    data, y = epochs.get_data(), epochs.events[:, 2]
    names = sorted(set(y))
    out = np.full(
        (len(set(fold)), data.shape[2], len(names) * (len(names) - 1) // 2), np.nan
    )
    for k in set(fold):
        white = mrd.NoiseNormalizer().fit(data[fold != k], y[fold != k]).transform(data)
        for t, x in enumerate(white.transpose(2, 0, 1)):
            cells = {
                (c, f): x[(y == c) & (fold == f)] for c in names for f in set(fold)
            }
            if pseudo:
                cells = {key: v.mean(0, keepdims=True) for key, v in cells.items()}
            train = {
                c: np.concatenate([cells[c, f] for f in set(fold) - {k}]) for c in names
            }
            balanced = len({len(v) for v in train.values()}) == 1
            mean = remove_mean * np.mean([v.mean(0) for v in train.values()], axis=0)
            for p, (a, b) in enumerate(combinations(names, 2)):
                sides = [
                    v - mean for v in (train[a], train[b], cells[a, k], cells[b, k])
                ]
                if all(map(len, sides)):
                    out[k, t, p] = equation(metric, *sides, balanced)
    return np.nanmean(out, axis=0)


@pytest.mark.parametrize("pseudo", [False, True])
@pytest.mark.parametrize(
    "metric", [k for k, v in MEASURES.items() if v.design == "splits"]
)
def test_cross_validated_measures(make_epochs, metric, pseudo):
    counts = (8, 13, 10)
    if MEASURES[metric].classifier:  # no surplus to leave out, or to make subsets of
        counts = (12, 12, 12) if pseudo else (12, 14, 13)
    epochs = make_epochs(counts, n_times=3, signal=0.7)
    fold = fold_numbers(epochs.events[:, 2], 4)
    rdms = mrd.compute_rdms(
        epochs, metric=metric, cv=as_cv(fold), n_pseudo=1 if pseudo else None
    )
    assert_allclose(rdms.data, literal(epochs, metric, fold, pseudo), atol=2e-5)


def test_estimators_as_measures(make_epochs):
    epochs = make_epochs((12, 14, 13), n_times=3, signal=0.7)
    fold = fold_numbers(epochs.events[:, 2], 3)
    for estimator, name in [
        (GaussianNB(), "gnb"),
        (mrd.WeiRD(variance="pooled"), "pooled"),
    ]:
        rdms = mrd.compute_rdms(epochs, metric=estimator, groups=fold)
        assert_allclose(rdms.data, literal(epochs, name, fold))
        assert mrd.get_chance(rdms) == 0.5


@pytest.mark.parametrize("metric", ["crossnobis", "lda", "dv-svm"])
def test_groups_that_lack_conditions(make_epochs, metric):
    epochs = make_epochs((20, 20, 20), n_times=2)
    y = epochs.events[:, 2]
    fold = np.where(y == 1, fold_numbers(y, 5), fold_numbers(y, 6))
    rdms = mrd.compute_rdms(epochs, metric=metric, groups=fold)
    assert_allclose(rdms.data, literal(epochs, metric, fold), atol=2e-5)
    with pytest.raises(ValueError, match=r"No test fold holds both.*\('c0', 'c1'\)"):
        apart = np.where(y == 1, fold + 6, fold)
        mrd.compute_rdms(epochs, groups=apart, cv=as_cv(apart))


@pytest.mark.filterwarnings("ignore:The conditions have unequal (counts|nave)")
def test_plain_measures_and_mean_removal(make_epochs):
    epochs = make_epochs((8, 13, 10, 5))
    evokeds = epochs.average(by_event_type=True)
    means = np.array([e.data for e in evokeds]).transpose(2, 0, 1)
    for inst, options in [(epochs, dict(whiten=None)), (evokeds, {})]:
        for metric in ("sqeuclidean", "correlation"):
            for remove in (False, True):
                rdms = mrd.compute_rdms(
                    inst, metric=metric, remove_mean=remove, **options
                )
                assert_allclose(
                    rdms.data, [pdist(x - remove * x.mean(0), metric) for x in means]
                )
    assert mrd.compute_rdms(evokeds).metric == "sqeuclidean"
    white = mrd.normalize_noise(epochs).average(by_event_type=True)
    assert_allclose(
        mrd.compute_rdms(epochs, metric="sqeuclidean").data,
        mrd.compute_rdms(white).data,
    )
    fold = fold_numbers(epochs.events[:, 2], 3)
    rdms = mrd.compute_rdms(
        epochs, metric="cv-correlation", groups=fold, remove_mean=True
    )
    assert_allclose(
        rdms.data, literal(epochs, "cv-correlation", fold, remove_mean=True), atol=1e-9
    )
    with pytest.raises(ValueError, match="needs single trials"):
        mrd.compute_rdms(evokeds, metric="crossnobis")


@pytest.mark.parametrize("distance", [sqeuclidean, correlation])
@pytest.mark.parametrize("cv, n_pseudo", [(6, None), (3, 2), (2, 3)])
def test_equation_8(make_epochs, distance, cv, n_pseudo):
    epochs = make_epochs((6, 6, 6), n_times=1)  # so each pseudo-trial is one trial
    x = [epochs[name].get_data()[..., 0] for name in epochs.event_id]
    expected = [
        np.mean([distance(p, q) for p in a for q in b])
        - sum(distance(p, q) for side in (a, b) for p, q in combinations(side, 2)) / 30
        for a, b in combinations(x, 2)
    ]
    metric = f"wcc-{distance.__name__}"
    rdms = mrd.compute_rdms(
        epochs, metric=metric, cv=cv, n_pseudo=n_pseudo, whiten=None
    )
    assert_allclose(rdms.data[0], expected)


@pytest.mark.parametrize("counts", [(1, 1), (4, 4), (3, 9), (24, 24), (30, 80)])
@pytest.mark.parametrize("n_features, scale", [(2, 1), (10, 1), (100, 1), (100, 0.05)])
@pytest.mark.parametrize("separation", [0, 1, 10])
def test_svm_agrees_with_libsvm(counts, n_features, scale, separation):
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], counts)
    train, test = scale * rng.normal(size=(2, len(y), n_features))
    train[:, 0] += separation * y
    if counts[0] > 3:
        train[1] = train[0]  # a singular Gram matrix
    expected = SVC(kernel="linear", tol=1e-5).fit(train, y).decision_function(test)
    assert_allclose(
        SVM().contrast(train[None] + 50, y, test[None] + 50)[0], expected, atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # in the peer
def test_crossnobis_equals_rsatoolbox(make_epochs):
    epochs = make_epochs((12,) * 4)
    y, data = epochs.events[:, 2], epochs.get_data()
    fold, cov = fold_numbers(y, 4), mrd.compute_noise_covariance(make_epochs(seed=1))
    ours = mrd.compute_rdms(epochs, whiten=cov, groups=fold)
    order = np.argsort(y, kind="stable")
    for t, rdm in enumerate(ours.data):
        labels = dict(y=y[order], fold=fold[order])
        dataset = rsatoolbox.data.Dataset(data[order, :, t], obs_descriptors=labels)
        peer = rsatoolbox.rdm.calc_rdm_crossnobis(
            dataset, "y", np.linalg.inv(cov.data), "fold"
        )
        assert_allclose(rdm, peer.dissimilarities[0] * data.shape[1])


@pytest.mark.parametrize(
    "metric", [k for k, v in MEASURES.items() if v.design != "means"]
)
def test_smooth_noise_gives_the_null_level(make_epochs, metric):
    excess = []
    for seed in range(20):
        epochs = make_epochs((5,) * 4, 40, 8, signal=0, smooth=3, seed=seed)
        rdms = mrd.compute_rdms(epochs, metric=metric, rng=seed)
        excess.append(rdms.data.mean() - mrd.get_chance(rdms))
    assert abs(np.mean(excess)) < 3.5 * np.std(excess) / np.sqrt(len(excess))


@pytest.mark.filterwarnings("ignore:The conditions have unequal (counts|nave)")
@given(
    channels=st.permutations(range(6)),
    conditions=st.permutations(["c0", "c1", "c2"]),
    exponent=st.integers(-6, 6),
    whiten=st.sampled_from(["epoch", "baseline", None]),
)
def test_invariances(make_epochs, channels, conditions, exponent, whiten):
    epochs = make_epochs((8, 11, 9), 6, 3, ch_types=["mag"] * 3 + ["eeg"] * 3)
    other = epochs.copy().apply_function(lambda x: x * 10.0**exponent, picks="mag")
    other.reorder_channels([f"ch{i}" for i in channels])
    for metric in MEASURES:
        options = dict(metric=metric, whiten=whiten, rng=0)
        expected = mrd.compute_rdms(epochs, **options).pick(conditions)
        found = mrd.compute_rdms(other, conditions=conditions, **options)
        assert_allclose(found.data, expected.data, atol=1e-4)


def test_repeats_in_several_batches(make_epochs):
    epochs = make_epochs()
    cv = as_cv(fold_numbers(epochs.events[:, 2], 5))
    once, often = (mrd.compute_rdms(epochs, cv=cv, n_repeats=n) for n in (1, 13))
    assert_allclose(often.data, once.data)


def test_compare_modalities():
    """MEG and EEG see one geometry at first, and each its own afterwards."""
    rng = np.random.default_rng(0)
    y = np.tile(np.arange(8), 12)
    shared, own = rng.normal(size=(8, 3)), rng.normal(size=(2, 8, 3))
    data = rng.normal(size=(len(y), 2, 6, 2))
    data[:, :, :3, 0] += 3 * shared[y, None]
    data[:, :, :3, 1] += 3 * own[:, y].swapaxes(0, 1)
    info = mne.create_info(12, 100.0, ["mag"] * 6 + ["eeg"] * 6)
    epochs = mne.EpochsArray(data.reshape(len(y), 12, 2), info)
    result = mrd.compare_modalities(epochs, y, metric="sqeuclidean")
    assert result.ch_names == [
        "within meg",
        "within eeg",
        "across",
        "unique meg",
        "unique eeg",
    ]
    assert (result.data[:3, 0] > 0.85).all() and (result.data[3:, 1] > 0.5).all()
    odd = np.arange(len(y)) // 8 % 2 == 0
    (m1, m2), (e1, e2) = (
        [
            mrd.compute_rdms(epochs[h], y[h], picks=p, metric="sqeuclidean").data[1]
            for h in (odd, ~odd)
        ]
        for p in ("meg", "eeg")
    )
    across = (spearmanr(m1, e2)[0] + spearmanr(m2, e1)[0]) / 2
    assert_allclose(
        result.data[[0, 2, 4], 1],
        [spearmanr(m1, m2)[0], across, spearmanr(e1, e2)[0] - across],
    )
    few, many = (
        mrd.compare_modalities(epochs, y, n_channels=1, n_repeats=n, rng=0)
        for n in (1, 30)
    )
    assert many.data[2, 0] > max(few.data[2, 0], 0.7)  # new subsets cover the geometry
    with pytest.raises(ValueError, match="Lower n_channels"):
        mrd.compare_modalities(epochs, y, n_channels=7)
