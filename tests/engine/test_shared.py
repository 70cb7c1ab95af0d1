"""The detector of shared trials: what it sees through, and what it leaves apart."""

from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import mne_rsa_decode as mrd
from mne_rsa_decode._engine.read import read_trials
from mne_rsa_decode._engine.shared import find_copies, find_shared_trials

MODEL = np.array([1.0, 4.0, 2.0, 3.0, 7.0, 0.5])
QUIET = dict(verbose="error")
CHANGES = {
    "baseline": lambda x: x.apply_baseline((None, 0)),
    "scale": lambda x: x.apply_function(lambda data: 1e6 * data),
    "reference": lambda x: x.set_eeg_reference(),
    "whitened": mrd.normalize_noise,
    "lowpass": lambda x: x.filter(None, 12, **QUIET),
    "band": lambda x: x.filter(8, 16, method="iir", **QUIET),
    "crop": lambda x: x.crop(0.05, 0.25),
    "decimate": lambda x: x.decimate(3, **QUIET),
    "resample": lambda x: x.resample(70),
    "shift": lambda x: x.shift_time(0.033).filter(None, 20, **QUIET),
    "all": lambda x: mrd.normalize_noise(
        x.filter(1, 20, **QUIET).apply_baseline((None, 0)).decimate(2, **QUIET).crop(0)
    ),
}


def shared(first, second):
    return find_shared_trials(read_trials(first), read_trials(second))


def saved(epochs, folder):
    epochs.save(folder / "x-epo.fif", overwrite=True, **QUIET)
    return mne.read_epochs(folder / "x-epo.fif")


def rebuilt(epochs, data=None, onsets=None):
    events = epochs.events.copy()
    events[:, 0] = events[:, 0] if onsets is None else onsets
    data = epochs.get_data() if data is None else data
    return mne.EpochsArray(data, epochs.info, events, epochs.tmin, epochs.event_id)


@pytest.fixture(params=["simulated", "real"])
def epochs(request, make_epochs):
    if request.param == "simulated":
        return make_epochs((20,) * 4, 20, 60, signal=3)
    real = request.getfixturevalue("motor")["exec"][:80].crop(-0.2, 0.4)
    return rebuilt(real)


@pytest.mark.filterwarnings("ignore:The events passed")
@pytest.mark.parametrize("change", CHANGES)
def test_processed_trials_are_found(epochs, change, tmp_path):
    """Half of the trials come back, reordered, behind new ones, and from a file."""
    order = np.random.default_rng(0).permutation(np.arange(25, 50))
    both = mne.concatenate_epochs([epochs[50:], epochs[order]], **QUIET)
    changed = saved(CHANGES[change](both), tmp_path)
    assert_array_equal(shared(epochs[:50], changed), np.r_[[-1] * 30, order])


@pytest.mark.parametrize("change", CHANGES)
def test_other_trials_at_the_same_samples_are_new(epochs, change):
    other = rebuilt(epochs[40:], onsets=epochs.events[:40, 0])
    assert (shared(epochs[:40], CHANGES[change](other)) == -1).all()


@pytest.mark.parametrize("size", [0.3, 1, 3, 100])
@pytest.mark.parametrize("n_items", [1, 10])
def test_subjects_who_saw_the_same_sequence_are_new(make_epochs, size, n_items):
    """Each stimulus has its own response, which the labels do not name."""
    rng = np.random.default_rng(0)
    base = make_epochs((30, 30), 20, 40)
    responses = size * rng.standard_normal((n_items, 20, 40))[np.arange(60) % n_items]
    first, second = (
        rebuilt(base, responses + rng.standard_normal((60, 20, 40))) for _ in range(2)
    )
    assert (shared(first, second) == -1).all()


def test_time_frequency_transforms_of_other_cuts():
    rng = np.random.default_rng(0)
    info = mne.create_info(8, 200.0, "eeg")
    raw = mne.io.RawArray(rng.standard_normal((8, 25000)), info)
    events = np.c_[300 + 600 * np.arange(40), np.zeros(40, int), 1 + np.arange(40) % 2]

    def power(lags, n_cycles=3, decim=2):
        moved = events + np.outer(lags + np.zeros(40, int), [1, 0, 0])
        cut = mne.Epochs(raw, moved, None, -0.2, 0.6, None, decim=2, **QUIET)
        return cut.compute_tfr("morlet", [15, 25, 35], n_cycles=n_cycles, decim=decim)

    logged = power(0, 4, 3).apply_baseline((None, 0), "logratio")
    for other in (logged, power(2 * rng.integers(20, 40, 40))):
        assert_array_equal(shared(power(0), other), np.arange(40))
    assert (shared(power(0), power(300)) == -1).all()


def test_slices_of_an_array(make_epochs):
    epochs = make_epochs((15, 15), 8, 30)
    whole = mne.EpochsArray(epochs.get_data(), epochs.info)
    part = mne.EpochsArray(epochs.get_data()[5:, :, 7:19], epochs.info)
    assert_array_equal(shared(whole, part), np.arange(5, 30))
    assert_array_equal(shared(part, whole), np.maximum(np.arange(30) - 5, -1))
    assert (shared(whole[:5], part) == -1).all()


def test_power_from_other_tapers(motor):
    epochs = motor[:72].pick(motor.ch_names[::2]).crop(-0.2, 0.6)
    wavelets = epochs.compute_tfr("morlet", [10, 20], n_cycles=2, decim=2)
    tapers = epochs.compute_tfr("multitaper", [10, 20], n_cycles=3, decim=2)
    assert_array_equal(shared(wavelets, tapers), np.arange(72))


def test_copies_within_one_set(make_epochs, tmp_path):
    epochs = make_epochs((10, 10), 8, 12, signal=100)
    again = CHANGES["scale"](CHANGES["baseline"](saved(epochs[:3], tmp_path)))
    both = mne.concatenate_epochs([epochs, rebuilt(again)], **QUIET)
    numbers = find_copies(read_trials(both))
    assert_array_equal(numbers[:3], numbers[20:])
    assert len(np.unique(numbers)) == 20


@pytest.mark.parametrize("change", ["lowpass", "band", "whitened", "reference"])
@pytest.mark.parametrize("averaged", [False, True])
def test_redisca_knows_its_averages(epochs, change, averaged):
    def averages(x):
        return x.average(by_event_type=True)

    if change == "whitened":  # a mixture shows only in more samples than channels
        epochs.pick(epochs.ch_names[:20])
    first, second = epochs[:40], epochs[40:]
    fit = mrd.ReDisCA(1).fit(averages(first) if averaged else first, MODEL, tmin=0)
    with pytest.raises(ValueError, match="used in the fit"):
        fit.score(averages(CHANGES[change](first.copy())))
    assert fit._training.read(averages(CHANGES[change](second)), None, None)[1] == "new"


def test_averages_of_some_of_the_trials(epochs):
    some = epochs[:40].apply_baseline((None, 0))
    with pytest.raises(ValueError, match="used in the fit"):
        mrd.ReDisCA(1).fit(epochs, MODEL).score(some.average(by_event_type=True))
    fit = mrd.ReDisCA(1).fit(some.average(by_event_type=True), MODEL)
    with pytest.raises(ValueError, match="share trials"):
        fit.permutation_test(epochs)
    with pytest.raises(ValueError, match="pseudo-trials of the other's"):
        mrd.generalize(epochs, test=mrd.make_pseudo_trials(some, n_pseudo=2, rng=0))


def test_format_1_knows_its_trials():
    folder = Path(__file__).parents[1] / "data" / "format-1"
    known = mrd.read_redisca(folder / "redisca.h5")._training
    values = known.fingerprint.values  # here, all fitted channels and times
    codes = known.fingerprint.labels
    assert_allclose(values[codes == 0].mean(axis=0), known.means[0][:, known.span])
    info = mne.create_info(known.ch_names, 100.0, "eeg")
    events = np.c_[np.arange(24), 0 * codes, codes + 1]
    epochs = mne.EpochsArray(values, info, events)
    assert known.read(epochs, None, None)[1] == "same"
    for changed in (epochs[2:], epochs[2:].filter(None, 25, **QUIET)):
        assert known.read(changed, None, None)[1] == "shared"


def test_cross_decoding_of_files_with_their_own_event_names(make_epochs, tmp_path):
    both = make_epochs((20, 20), signal=3)
    first, second = saved(both[:20], tmp_path), saved(both[20:], tmp_path)
    expected = mrd.generalize(first, test=second).data
    second.event_id = {"heard/x": 1, "heard/y": 2}
    conditions = dict(a=["c0", "x"], b=["y", "c1"])
    found = mrd.generalize(first, test=second, conditions=conditions)
    assert_allclose(found.data, expected)
    with pytest.raises(ValueError, match="inst or test matches 'z'"):
        mrd.generalize(first, test=second, conditions=conditions | dict(b=["c1", "z"]))


@pytest.mark.parametrize("change", ["baseline", "scale", "lowpass", "whitened"])
def test_importance_refuses_processed_training_trials(make_epochs, change):
    epochs = make_epochs((20, 20), 12, 30, signal=3)
    train, test = epochs[:24], epochs[24:]
    model = mrd.FullEpochClassifier("lda-pca").fit(train.get_data(), train.events[:, 2])
    with pytest.raises(ValueError, match="fitted on trial 0, 1, 2"):
        mrd.permutation_importance(model, CHANGES[change](train), None, over="sensor")
    mrd.permutation_importance(model, CHANGES[change](test), None, over="sensor")


def test_importance_of_a_search_refuses_its_training_trials(make_epochs):
    epochs = make_epochs((8, 8), 6, 12)
    y = epochs.events[:, 2]
    search = GridSearchCV(mrd.FullEpochClassifier(), {"model": ["lda-pca"]}, cv=2)
    with pytest.raises(TypeError, match="get_data"):
        search.set_params(error_score="raise").fit(epochs, y)
    with pytest.raises(ValueError, match="fitted on trial 0, 1, 2"):
        mrd.permutation_importance(
            search.fit(epochs.get_data(), y), epochs, over="time"
        )
