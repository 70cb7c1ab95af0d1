"""Surplus trials of one condition must never do harm."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.svm import SVC

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.classifiers import CLASSIFIERS, LDA, _subsets


@pytest.mark.parametrize("counts", [(120, 10), (30, 15)])
@pytest.mark.parametrize("name", ["lda", "svm", "weird", "gnb"])
def test_surplus_trials_help(make_epochs, name, counts):
    epochs = make_epochs(counts, 64, 150, signal=0.4).crop(0)
    y = epochs.events[:, 2]
    even = epochs[(y == 2) | (np.cumsum(y == 1) <= counts[1])]
    surplus, dropped = (mrd.decode(x, estimator=name).data for x in (epochs, even))
    assert surplus.mean() > dropped.mean() > 0.55
    assert_allclose(mrd.compute_rdms(epochs, metric=name).data.T, surplus)


@given(st.lists(st.integers(1, 60), min_size=2, max_size=4))
def test_subsets_are_balanced_and_use_every_sample(counts):
    y = np.repeat(np.arange(len(counts)), counts)
    subsets = list(_subsets(y, np.full(len(counts), min(counts))))
    assert_array_equal(np.unique(subsets), np.arange(len(y)))
    for rows in subsets:
        assert_array_equal(np.bincount(y[np.unique(rows)]), min(counts))


def test_svm_is_the_mean_of_libsvm_on_balanced_subsets():
    y = np.repeat([0, 1], [18, 6])
    train, test = np.random.default_rng(0).normal(size=(2, 1, 24, 5))
    expected = [
        SVC(kernel="linear", tol=1e-7).fit(train[0, rows], y[rows])
        for rows in (np.r_[start:18:3, 18:24] for start in range(3))
    ]
    expected = np.mean([svc.decision_function(test[0]) for svc in expected], axis=0)
    assert_allclose(CLASSIFIERS["svm"].contrast(train, y, test)[0], expected, atol=1e-3)


@pytest.mark.parametrize("name", ["svm", "weird", "gnb"])
def test_a_rare_condition_costs_other_pairs_nothing(name):
    y = np.repeat(np.arange(4), [20, 5, 20, 10])
    train, test = np.random.default_rng(0).normal(size=(2, 2, len(y), 30))
    model = CLASSIFIERS[name]
    margins = model.margins(train, y, test, y)
    for a, b in [pair for pair in combinations(range(4), 2) if pair != (1, 3)]:
        rows = np.isin(y, (a, b))
        second = y[rows] == b
        alone = model.contrast(train[:, rows], second * 1, test[:, rows])
        found = np.where(second, margins[:, rows, a], -margins[:, rows, b])
        assert_allclose(found, alone, atol=1e-4, rtol=1e-6)


def test_lda_with_a_class_of_one_sample_is_unbiased():
    train, test = np.random.default_rng(0).normal(size=(2, 2000, 21, 50))
    values = LDA().contrast(train, np.repeat([0, 1], [20, 1]), test)
    assert abs(values.mean()) < 0.5  # -24 without the correction


def test_many_channels_give_the_same_correction():
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], [20, 5])
    train, test = 1e-13 * (rng.normal(size=(2, 3, 25, 150)) + 100)
    whitener = 1e12 * rng.normal(size=(150, 150))
    expected = LDA().contrast(train @ whitener, y, test @ whitener)
    assert_allclose(LDA(whitener).contrast(train, y, test), expected, atol=1e-4)
