from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import balanced_accuracy_score
from sklearn.neighbors import NearestCentroid

import mne_rsa_decode as mrd
from mne_rsa_decode._engine.read import read_trials
from mne_rsa_decode.decoding._test_set import find_twins


def rebuilt(epochs, data=None, events=None):
    data = epochs.get_data() if data is None else data
    events = epochs.events if events is None else events
    return mne.EpochsArray(data, epochs.info, events, epochs.tmin, epochs.event_id)


def test_independent_sets_equal_a_literal_loop(make_epochs):
    both = make_epochs((30, 30, 30), signal=0.6)
    first = np.zeros(90, bool)  # equal counts, for which LDA is the nearest centroid
    first[np.argsort(both.events[:, 2], kind="stable").reshape(3, 30)[:, :15]] = True
    train, test = both[first], both[~first]
    events = test.events.copy()
    events[:, 0] = train.events[:, 0]  # the same onsets, by coincidence
    test = rebuilt(test, events=events).crop(0)
    noise = mrd.NoiseNormalizer().fit(train)
    a, b = noise.transform(train), noise.transform(test)
    models = [NearestCentroid().fit(x.T, train.events[:, 2]) for x in a.T]
    expected = [
        [balanced_accuracy_score(test.events[:, 2], m.predict(x.T)) for x in b.T]
        for m in models
    ]
    # Other codes for the same names, and another channel order.
    events[:, 2] = 4 - events[:, 2]
    test = mne.EpochsArray(
        test.get_data(), test.info, events, 0, dict(c0=3, c1=2, c2=1)
    )
    result = mrd.generalize(train, test=test.reorder_channels(test.ch_names[::-1]))
    assert_allclose(result.data, expected)
    assert_allclose(result.diagonal().times, test.times)
    assert_allclose(result.diagonal().data[0], np.diag(expected, -2))


@pytest.mark.parametrize(
    "change", ["none", "subset", "renumbered", "filtered", "later"]
)
def test_shared_trials_are_held_out(make_epochs, change):
    epochs = make_epochs((20, 20), 60, 30, signal=0, smooth=20)
    train, test = epochs, epochs.copy()
    if change == "subset":
        train, test = epochs[:30], epochs[6:]
    elif change == "renumbered":
        test = rebuilt(epochs, events=epochs.events + [7, 0, 0])
    elif change == "filtered":
        test = rebuilt(epochs, epochs.get_data() + np.roll(epochs.get_data(), 1, 2))
    elif change == "later":
        train, test = epochs.copy().crop(None, 0), epochs.copy().crop(0.01, 0.03)
    result = mrd.generalize(train, test=test, rng=0)
    assert "overlap" in result._record.methods
    assert result.data.mean() < 0.68  # on their training trials the models score 0.9
    if change == "none":
        assert_allclose(result.data, mrd.generalize(epochs, rng=0).data)


def test_groups_hold_across_sets(make_epochs):
    epochs = make_epochs((20, 20))
    epochs.metadata = pd.DataFrame(dict(run=np.arange(40) // 10))
    train, test = epochs[::2], epochs[1::2]
    expected = [
        mrd.generalize(train[f"run != {run}"], test=test[f"run == {run}"]).data
        for run in range(4)
    ]
    assert_allclose(
        mrd.generalize(train, test=test, groups="run").data, np.mean(expected, 0)
    )


def test_mismatches(make_epochs):
    a, b = make_epochs((10, 10)), make_epochs(seed=1)
    with pytest.raises(ValueError, match="training conditions: 'c2'"):
        mrd.generalize(a, test=b)
    with pytest.raises(ValueError, match="channels of test: 'ch0'"):
        mrd.generalize(b, test=a.copy().drop_channels("ch0"))
    with pytest.raises(ValueError, match="Pass y_test"):
        mrd.generalize(a, a.events[:, 2], test=b)


def test_container(make_epochs, tmp_path):
    result, fname = mrd.generalize(make_epochs(), rng=0), tmp_path / "a.h5"
    assert_allclose(result.diagonal().data, mrd.decode(make_epochs(), rng=0).data)
    assert "6 training times" in repr(result)
    result.save(fname)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(fname)
    read = mrd.read_generalization(fname)
    assert_array_equal(read.data, result.data)
    assert read._record == result._record
    axes = read.plot().axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Test time (s)",
        "Training time (s)",
    )
    with pytest.raises(ValueError, match="training times in rows"):
        mrd.Generalization(np.ones((2, 3)), [0, 1, 2], [0, 1])


def test_format_1():
    folder = Path(__file__).parents[1] / "data" / "format-1"
    result = mrd.read_generalization(folder / "generalization.h5")
    assert_array_equal(result.data, [[0.5, 0.25, 0.75], [0.125, 1.0, 0.5]])
    assert_array_equal(result.test_times, [0.0, 0.5, 1.0])
    assert mrd.get_chance(result) == 0.25
    (scores,) = mne.read_evokeds(folder / "scores-ave.fif")
    assert mrd.get_chance(scores) == 0.25


@pytest.mark.parametrize(
    "change", ["response", "resampled", "shifted", "baseline", "apart"]
)
def test_other_cuts_of_one_recording(change):
    rng = np.random.default_rng(0)
    raw = mne.io.RawArray(
        rng.normal(size=(40, 8200)), mne.create_info(40, 100.0, "eeg")
    )
    events = np.c_[100 + 200 * np.arange(40), np.zeros(40, int), 1 + np.arange(40) % 2]

    def cut(raw, events, tmin=0.0):
        return mne.Epochs(
            raw, events, tmin=tmin, tmax=tmin + 0.5, baseline=None, preload=True
        )

    train, later = cut(raw, events), events.copy()
    later[:, 0] += rng.integers(20, 40, 40)
    test = {
        "response": lambda: cut(raw, later, -0.3),
        "resampled": lambda: cut(*raw.copy().resample(50, events=events)),
        "shifted": lambda: train.copy().shift_time(-0.2),
        "baseline": lambda: rebuilt(train, events=events + [90, 0, 0]).apply_baseline(
            (0, 0.1)
        ),
        "apart": lambda: cut(raw, events + [100, 0, 0]),
    }[change]()
    twins = find_twins(read_trials(train), read_trials(test), None)
    assert_array_equal(twins, -1 if change == "apart" else np.arange(40))


@pytest.mark.parametrize("counts", [(11, 13), (103, 121)])
def test_pseudo_trials_of_the_training_set(make_epochs, counts):
    epochs = make_epochs(counts)
    mrd.generalize(epochs[::2], test=mrd.make_pseudo_trials(epochs[1::2], n_pseudo=2))
    with pytest.raises(ValueError, match="pseudo-trials of the other's trials"):
        mrd.generalize(epochs, test=mrd.make_pseudo_trials(epochs))


def test_picks_count_the_training_channels(make_epochs):
    a, b = make_epochs(), make_epochs(seed=1)
    expected = mrd.generalize(a, test=b, picks=[0, 1, 2]).data
    b.reorder_channels(b.ch_names[::-1])
    assert_array_equal(mrd.generalize(a, test=b, picks=[0, 1, 2]).data, expected)


@pytest.mark.parametrize("room", [1, 5000])
@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(scoring="roc_auc", window=0.03),
        dict(window=0.03, step=0.04),
        dict(cv=4),  # unequal training counts
        dict(estimator="gnb"),
        dict(n_pseudo=1),
    ],
)
def test_long_epochs_are_tested_in_tiles(make_epochs, monkeypatch, room, options):
    epochs = make_epochs(n_times=23, signal=1)
    with monkeypatch.context() as patch:  # fit anew for all test samples at once
        patch.setattr("mne_rsa_decode.decoding._scorer.Scorer.keeps_fit", False)
        whole = mrd.generalize(epochs, rng=0, **options)
    monkeypatch.setattr("mne_rsa_decode._engine.engine._STEP_VALUES", room)
    monkeypatch.setattr("mne_rsa_decode._engine.engine._TILE_VALUES", room)
    assert_allclose(mrd.generalize(epochs, rng=0, **options).data, whole.data)
