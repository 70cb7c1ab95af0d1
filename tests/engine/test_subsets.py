"""Random subsets of channels."""

from itertools import combinations

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_rsa_decode as mrd


@pytest.mark.parametrize(
    "call",
    [
        mrd.decode,
        mrd.generalize,
        mrd.compute_rdms,
        lambda x, **k: mrd.compute_rdms(x, metric="sqeuclidean", **k),
    ],
)
def test_one_repeat_equals_one_choice_of_picks(make_epochs, call):
    epochs = make_epochs(n_channels=4, signal=0.5)
    choices = [call(epochs, picks=list(x)).data for x in combinations(range(4), 2)]
    found = call(epochs, n_channels=2, rng=0)
    assert sum(np.allclose(found.data, choice) for choice in choices) == 1
    assert "random subset of 2 channels" in mrd.get_methods(found)
    turned = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    assert_allclose(call(turned, n_channels=2, rng=0).data, found.data)
    everything = call(epochs, n_channels=4, n_repeats=2)
    assert_allclose(everything.data, call(epochs, n_repeats=2).data)


def test_each_repeat_draws_anew(make_epochs):
    """A squared distance is a sum over channels, so subsets give their share of it."""
    evokeds = make_epochs().average(by_event_type=True)
    half = mrd.compute_rdms(evokeds, n_channels=4, n_repeats=200, rng=0)
    assert_allclose(half.data, mrd.compute_rdms(evokeds).data / 2, rtol=0.2)


def test_accuracy_grows_with_the_channels(make_epochs):
    epochs = make_epochs((20, 20), 32, signal=0.4).crop(0)
    options = dict(n_repeats=5, rng=0)
    few, many = (mrd.decode(epochs, n_channels=n, **options) for n in (2, 24))
    assert many.data.mean() > few.data.mean() + 0.1
    matrix = mrd.generalize(epochs, n_channels=2, **options)
    assert_allclose(matrix.diagonal().data, few.data)


def test_cross_decoding_keeps_the_same_channels(make_epochs):
    both = make_epochs((20, 20), signal=3).crop(0)
    test = both[20:].reorder_channels(both.ch_names[::-1])
    matrix = mrd.generalize(both[:20], test=test, n_channels=4, n_repeats=3, rng=0)
    assert matrix.data.min() > 0.9


def test_a_channel_keeps_all_its_frequencies(make_epochs):
    epochs = make_epochs(n_channels=3)
    data = np.random.default_rng(0).random((len(epochs), 3, 2, len(epochs.times)))
    tfr = mne.time_frequency.EpochsTFRArray(epochs.info, data, epochs.times, [5, 9])
    y = epochs.events[:, 2]
    for call in (mrd.decode, mrd.compute_rdms):
        found = call(tfr, y, n_channels=1, rng=0).data
        assert any(np.allclose(found, call(tfr, y, picks=[k]).data) for k in range(3))


def test_bad_counts(make_epochs):
    with pytest.raises(ValueError, match="only 8 good channels"):
        mrd.decode(make_epochs(), n_channels=9)
    with pytest.raises(ValueError, match="n_channels"):
        mrd.decode(make_epochs(), n_channels=0)
    with pytest.raises(ValueError, match="two features or more"):
        mrd.compute_rdms(make_epochs(), metric="correlation", n_channels=1)
