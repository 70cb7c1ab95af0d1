"""The one routine that turns permuted statistics into p-values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mne_rsa_decode._kernels.p_values import p_values_from


@pytest.mark.parametrize("unit", [1e-26, 1.0, 1e12])
def test_ties_count_against_the_data_in_any_unit(unit):
    null = np.array([-np.inf, -2, 0, 0, 1, 3, 3, np.inf])
    observed = np.array([[-2, 0, 0.5], [3, np.inf, np.nan]])
    expected = (null >= observed[..., None]).mean(axis=-1)
    expected[1, 2] = np.nan
    assert_array_equal(p_values_from(unit * null, unit * (observed + 1e-13)), expected)
