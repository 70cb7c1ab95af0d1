"""The built-in logistic regression, against scikit-learn's."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.logistic import fit_logistic


def exact():
    return LogisticRegression(
        class_weight="balanced", solver="newton-cholesky", tol=1e-10
    )


def samples(counts, n_features, n_problems=2, signal=0.5, seed=0):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(counts)), counts)
    patterns = signal * rng.standard_normal((n_problems, len(counts), n_features))
    return rng.standard_normal((n_problems, len(y), n_features)) + patterns[:, y], y


@pytest.mark.parametrize("scale", [0.01, 1, 30])
@pytest.mark.parametrize("n_features", [1, 12, 90])
@pytest.mark.parametrize("counts", [(25, 25), (40, 9), (15, 15, 15), (8, 20, 12, 5)])
def test_weights_equal_scikit_learn(counts, n_features, scale):
    x, y = samples(counts, n_features)
    x = scale * (x + x[..., :1] + 3)  # correlated, and off the origin
    weights, intercepts = fit_logistic(x, y)
    model = exact().fit(x[1], y)
    assert_allclose(x[1] @ weights[1].T, x[1] @ model.coef_.T, atol=5e-3)
    if len(set(counts)) == 1:
        assert_allclose(intercepts[1, :, 0], model.intercept_, atol=5e-3)
    assert_allclose(fit_logistic(x[1:], y)[0][0], weights[1], rtol=1e-6, atol=1e-9)


def test_intercept_follows_true_leave_one_out():
    x, y = samples((90, 15), 30, 1, 0.3)
    left_out = np.empty(len(y))
    for i in range(len(y)):
        keep = np.arange(len(y)) != i
        model = LogisticRegression(class_weight="balanced").fit(x[0, keep], y[keep])
        left_out[i] = model.decision_function(x[0, [i]])[0]
    middle = (left_out[y == 0].mean() + left_out[y == 1].mean()) / 2
    shift = fit_logistic(x, y)[1].item() - exact().fit(x[0], y).intercept_[0]
    assert middle < -0.5
    assert shift == pytest.approx(-middle * (1 - 15 / 90), rel=0.1)


@pytest.mark.parametrize("n_features", [3, 40])
@pytest.mark.parametrize("counts", [(6, 6), (9, 1), (2, 5, 3)])
def test_degenerate_samples(counts, n_features):
    x, y = samples(counts, n_features, 4, signal=5)
    x[0] = 7  # constant
    x[1] = x[1, :, :1]  # of rank one
    x[2] *= 1e6
    x[3] *= 1e-12
    weights, intercepts = fit_logistic(x, y)
    outputs = weights @ x.mT + intercepts
    assert np.isfinite(outputs).all()
    assert_allclose(outputs[0], 0, atol=1e-9)
    assert abs(outputs[2]).max() > 5


@pytest.mark.parametrize("counts", [(12, 12), (9, 9, 9)])
def test_every_analysis_equals_scikit_learn(make_epochs, counts):
    epochs = make_epochs(counts, n_times=2, signal=0.4)
    cv = StratifiedKFold(3)
    for analysis in [
        lambda e: mrd.decode(epochs, estimator=e, cv=cv).data,
        lambda e: mrd.generalize(epochs, estimator=e, cv=cv, scoring="roc_auc").data,
        lambda e: mrd.decode_trials(epochs, estimator=e, cv=cv).get_data().argmax(1),
        lambda e: mrd.compute_rdms(epochs, metric=e, cv=cv).data,
        lambda e: 1e5 * mrd.compute_patterns(epochs, estimator=e)[0].data,
    ]:
        assert_allclose(analysis("logistic"), analysis(exact()), atol=1e-4)


def test_searchlight_of_all_sensors_equals_decode():
    epochs = mrd.simulation.simulate_epochs(3, n_trials=12, rng=0)
    epochs = epochs.pick(range(6)).crop(0.1, 0.11)
    options = dict(estimator="logistic", cv=StratifiedKFold(3))
    with pytest.warns(RuntimeWarning, match="all sensors"):
        found = mrd.searchlight_decode(epochs, radius=0.4, **options)
    assert_allclose(found.data[0], mrd.decode(epochs, **options).data[0])


@pytest.mark.parametrize("counts", [(300, 15), (150, 40, 15)])
def test_unequal_counts(counts):
    """Noise is at chance, and surplus trials do better than throwing them away."""
    info = mne.create_info(96, 100.0, "eeg")

    def score(x, y, rows):
        rows = np.random.default_rng(0).permutation(rows)
        epochs = mne.EpochsArray(x.transpose(1, 2, 0)[rows], info)
        found = mrd.decode(epochs, y[rows], estimator="logistic", rng=0)
        return found.data.mean()

    x, y = samples(counts, 96, 24, signal=0.2)
    everything = np.arange(len(y))
    even = np.concatenate([np.flatnonzero(y == k)[:15] for k in set(y)])
    assert score(x, y, everything) > score(x, y, even)
    noise = samples(counts, 96, 100, signal=0)[0]
    assert score(noise, y, everything) == pytest.approx(1 / len(counts), abs=0.03)


def test_real_eeg(motor):
    options = dict(estimator="logistic", tmin=0.2, tmax=0.6, step=0.05, rng=0)
    assert mrd.decode(motor, "movement", **options).data.mean() > 0.42
    rng = np.random.default_rng(0)
    made_up = [rng.permutation(np.arange(len(motor)) < 30) for _ in range(6)]
    scores = [mrd.decode(motor, y, **options).data for y in made_up]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.04)


@given(seed=st.integers(0, 100), counts=st.sampled_from([(9, 14), (7, 12, 9)]))
def test_order_of_classes_and_features_does_not_matter(seed, counts):
    x, y = samples(counts, 6, 1, seed=seed)
    weights, intercepts = fit_logistic(x, y)
    outputs = weights @ x.mT + intercepts
    weights, intercepts = fit_logistic(x[..., ::-1], y.max() - y)
    turned = weights @ x[..., ::-1].mT + intercepts
    assert_allclose(-turned if y.max() == 1 else turned[:, ::-1], outputs, atol=1e-4)
