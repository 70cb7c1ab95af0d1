"""The support vector machine's solvers, against LIBSVM and each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.svm import SVC

from mne_rsa_decode._kernels import svm
from mne_rsa_decode._kernels.svm_interior import fit_pair


def pair(n_first, n_second, n_features, signal, rank=None):
    rng = np.random.default_rng(0)
    y = np.repeat([1.0, -1.0], [n_first, n_second])
    x = rng.standard_normal((len(y), rank or n_features)) + signal * y[:, None]
    if rank:
        x = x @ np.linalg.qr(rng.standard_normal((n_features, rank))).Q.T
    return x - x.mean(axis=0), y


@pytest.mark.parametrize("scale", [1e-3, 1])
@pytest.mark.parametrize(
    "shape",
    [(70, 70, 20, 0), (120, 15, 20, 0.2), (60, 60, 30, 2), (9, 9, 50, 0), (1, 30, 2, 1)]
    + [(50, 50, 150, 0.1, 12)],
)
def test_interior_point_equals_libsvm(shape, scale):
    x, y = pair(*shape)
    x *= scale
    alpha, bias = fit_pair(x, y)
    expected = SVC(kernel="linear", tol=1e-9).fit(x, y).decision_function(x)
    assert_allclose(x @ ((alpha * y) @ x) + bias, expected, atol=5e-4)


@pytest.mark.parametrize("scale", [0, 1e-9, 30, 1e3])
@pytest.mark.parametrize(
    "shape", [(90, 60, 20, 0.1), (40, 40, 9, 3), (30, 30, 99, 0, 5)]
)
def test_optimal_where_libsvm_is_too_slow(shape, scale):
    """A feasible alpha whose dual objective equals the primal one is the optimum."""
    x, y = pair(*shape)
    x = scale * np.repeat(x, 2, axis=0)  # with every sample twice
    y = np.repeat(y, 2)
    alpha, bias = fit_pair(x, y)
    weights = (alpha * y) @ x
    hinge = np.maximum(1 - y * (x @ weights + bias), 0).sum()
    assert alpha.min() >= 0 and alpha.max() <= 1 + 1e-12
    assert abs(alpha @ y) < 1e-6 * alpha.sum()
    assert hinge + weights @ weights == pytest.approx(alpha.sum(), rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("n_features, rank", [(40, 40), (200, 30)])
def test_many_classes_equal_libsvm_by_either_route(monkeypatch, n_features, rank):
    """Tall pairs skip the Gram matrix, and wide ones of low rank fall back from it."""
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1, 2], [70, 60, 50])
    x = rng.standard_normal((len(y), rank)) + 2.0 * (y[:, None] == 2)
    x = x @ np.linalg.qr(rng.standard_normal((n_features, rank))).Q.T
    x -= x.mean(axis=0)
    calls = []
    monkeypatch.setattr(svm, "fit_pair", lambda *a: calls.append(0) or fit_pair(*a))
    alpha, bias = svm.fit_pairs(x, np.array([0, 70, 130, 180]))
    assert len(calls) == (3 if rank == n_features else 1)
    model = SVC(kernel="linear", tol=1e-9, decision_function_shape="ovo").fit(x, y)
    for (a, b), expected in zip(
        [(0, 1), (0, 2), (1, 2)], model.decision_function(x).T, strict=True
    ):
        weights = alpha[y == a, b] @ x[y == a] - alpha[y == b, a] @ x[y == b]
        assert_allclose(x @ weights + bias[a, b], expected, atol=2e-3)
