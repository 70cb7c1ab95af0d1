import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal
from scipy.stats import rankdata

from mne_rsa_decode._kernels import ranks
from mne_rsa_decode._kernels.ranks import ROUNDING, multiply_ranks, rank_rows


@pytest.fixture(autouse=True, scope="module", params=["plain", "compiled"])
def _each_twin(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks, "_rank", getattr(ranks._rank, request.param))
        yield


@pytest.mark.parametrize("m", [1, 2, 16, 17, 45, 1025, 4186, 32768, 32769])
def test_ranks_equal_scipy(m):
    rng = np.random.default_rng(m)
    x = rng.standard_normal((10, m))
    x[1] = x[1].round()
    x[2] = 1 + rng.permutation(m) * 2.0**-52  # neighbouring floats
    x[3, 0] = 1e200  # leaves no bits for the others
    x[4, [0, -1]] = np.inf, -np.inf
    x[5, m // 2] = np.nan
    x[6] = 3.0
    x[7] *= 1e-300
    x[8] = np.exp(10 * x[8])
    before = x.copy()
    assert_array_equal(rank_rows(x), rankdata(x, axis=1))
    assert_array_equal(x, before)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=30)))
def test_any_floats(x):
    assert_array_equal(rank_rows(x), rankdata(x, axis=1))


def test_rounding_does_not_break_ties():
    x = np.array([[0.1 + 0.2, 0.3, 0.3 + 1e-9, -0.3, -0.1 - 0.2, np.inf]])
    assert_array_equal(rank_rows(x), [[4, 3, 5, 2, 1, 6]])
    assert_array_equal(rank_rows(x, ROUNDING), [[3.5, 3.5, 5, 1.5, 1.5, 6]])


@pytest.mark.parametrize("m", [190, 4186, 40000])
def test_ties_hold_wherever_the_levels_fall(m):
    """Rounding as large as it may be parts no tie, be it of two values or of many."""
    rng = np.random.default_rng(m)
    n_distinct = np.array([[3], [40], [m], [m], [m]])
    exact = (
        np.array([[0], [1], [-1], [1e4], [1e8]])
        + rng.integers(0, n_distinct, (5, m)) / m
    )
    rounded = exact * (1 + 0.9 * ROUNDING * rng.random(exact.shape))
    assert_array_equal(rank_rows(rounded, ROUNDING), rankdata(exact, axis=1))


@pytest.mark.parametrize("m", [45, 4186, ranks.MAX_EXACT])
def test_products_of_ranks_are_exact(m):
    x = np.random.default_rng(m).standard_normal((20 if m < 5000 else 3, m))
    x[1] = x[1].round(1)
    doubled = (2 * rankdata(x, axis=1) - m - 1).astype(np.int64)
    x[-1, 3] = np.nan
    products, squares = multiply_ranks(x, doubled[:2] / 2)
    assert_array_equal(4 * products[:-1], doubled[:-1] @ doubled[:2].T)
    assert_array_equal(4 * squares[:-1], (doubled[:-1] ** 2).sum(axis=1))
    assert np.isnan(products[-1]).all()
