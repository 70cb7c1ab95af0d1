"""Folds, pseudo-trials and warnings on the designs that people run."""

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline

import mne_rsa_decode as mrd
from mne_rsa_decode._engine.design import _is_blocked, _noise_levels, _random_changes
from mne_rsa_decode._engine.folds import make_folds
from mne_rsa_decode._engine.read import read_trials


def record(y, n_channels=6, n_times=3, seed=0, spread=1.0):
    """Make epochs of noise, in the order of ``y``."""
    y = np.asarray(y)
    data = np.random.default_rng(seed).normal(size=(len(y), n_channels, n_times))
    info = mne.create_info(n_channels, 100.0, "eeg")
    positions = {name: [0.01 * k, 0, 0.05] for k, name in enumerate(info.ch_names)}
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    events = np.c_[100 * np.arange(len(y)), 0 * y, y + 1]
    return mne.EpochsArray(data * np.reshape(spread, (-1, 1, 1)), info, events)


def sequences(n_conditions, n_sequences):
    rng = np.random.default_rng(0)
    return np.concatenate([rng.permutation(n_conditions) for _ in range(n_sequences)])


def folds_of(epochs, cv=None, n_repeats=1, **options):
    trials = read_trials(epochs, **options)
    return make_folds(trials, cv, n_repeats, np.random.default_rng(0))


def test_default_folds_are_those_of_mne(make_epochs):
    epochs = make_epochs((10, 25, 15))
    expected = mrd.compute_rdms(epochs, cv=StratifiedKFold(5))
    assert_array_equal(mrd.compute_rdms(epochs).data, expected.data)


def test_folds_follow_the_events_and_not_the_rows(make_epochs):
    epochs = make_epochs((11, 14, 12))
    by_condition = epochs[np.lexsort((-np.arange(37), epochs.events[:, 2]))]
    assert_allclose(mrd.compute_rdms(by_condition).data, mrd.compute_rdms(epochs).data)


@given(st.integers(5, 23), st.integers(1, 4))
def test_sequences_stay_whole(n_sequences, n_repeats):
    folds = folds_of(record(sequences(4, n_sequences)), n_repeats=n_repeats)
    assert [len(splits) for splits in folds.rounds] == [5] * n_repeats
    for split in folds.splits:
        assert set(np.bincount(split.test // 4)) <= {0, 4}
        tested = np.isin(np.arange(4 * n_sequences), split.test)
        assert np.count_nonzero(tested != np.roll(tested, 1)) == 2  # one stretch


def test_repeats_move_the_boundaries():
    folds = folds_of(record(sequences(2, 20)), n_repeats=4)
    assert len({tuple(split.test) for split in folds.splits}) == 20


@pytest.mark.parametrize("n_items, n_folds", [((4, 4), 4), ((3, 7, 4), 3)])
def test_groups_of_one_condition_are_held_out_together(n_items, n_folds):
    item = sequences(sum(n_items), 4)
    y = np.repeat(np.arange(len(n_items)), n_items)[item]
    folds = folds_of(record(y), n_repeats=3, groups=item)
    assert (
        len(folds.splits)
        == 3 * n_folds
        < 3 * len({tuple(s.test) for s in folds.splits})
    )
    for split in folds.splits:
        assert set(y[split.test]) == set(y)
        assert not set(item[split.test]) & set(item[split.train])
    for cv in (LeaveOneGroupOut(), GroupKFold(5), 5):
        with pytest.warns(RuntimeWarning, match="groups of a single condition"):
            folds_of(record(y), cv, groups=item)


CALLS = {
    "decode": mrd.decode,
    "decode_trials": mrd.decode_trials,
    "generalize": mrd.generalize,
    "own estimator": lambda x: mrd.decode(x, estimator=GaussianNB(), cv=2),
    "lda": lambda x: mrd.compute_rdms(x, metric="lda"),
    "plain": lambda x: mrd.compute_rdms(x, metric="correlation"),
    "modalities": lambda x: mrd.compare_modalities(
        x, picks=(x.ch_names[::2], x.ch_names[1::2]), metric="sqeuclidean"
    ),
    "searchlight": lambda x: mrd.searchlight_decode(x, radius=0.011),
    "searchlight_rsa": lambda x: mrd.searchlight_rsa(
        x, [1, 2, 3], radius=0.011, metric="sqeuclidean"
    ),
    "full_epoch": lambda x: mrd.decode_full_epoch(x, model="lda-pca", n_components=2),
    "permutation": lambda x: mrd.permutation_test(mrd.decode, x, n_permutations=20),
}


@pytest.mark.parametrize("name", CALLS)
def test_each_analysis_warns_once(name):
    with pytest.warns(RuntimeWarning, match="come in blocks") as caught:
        CALLS[name](record(np.repeat([0, 1, 2], 12)))
    assert len(caught) == 1
    y = sequences(3, 12)
    with pytest.warns(RuntimeWarning, match=r"unequal noise.*\('3'\)") as caught:
        CALLS[name](record(y, 16, spread=1 + (y == 2)))
    assert len(caught) == 1


@pytest.mark.parametrize("counts, spread", [((40, 10, 10, 10), 1), ((20,) * 4, 2)])
def test_a_model_of_the_noise_in_small_searchlights(counts, spread):
    y = np.random.default_rng(0).permutation(np.repeat(np.arange(4), counts))
    epochs = record(y, n_times=25, spread=np.where(y == 0, spread, 1))
    apart = [1, 1, 1, 0, 0, 0]  # the first condition from the others
    with pytest.warns(RuntimeWarning, match="A model follows"):
        mrd.searchlight_rsa(epochs, apart, radius=0.021)
    mrd.searchlight_rsa(epochs, apart, radius=0.021, window=0.2)
    mrd.searchlight_rsa(epochs, [0, 1, 2, 2, 1, 0], radius=0.021)


def test_csp_is_meant_to_read_variance():
    y = sequences(2, 12)
    csp = make_pipeline(mne.decoding.CSP(2), GaussianNB())
    epochs = record(y, n_times=21, spread=1 + 2 * y)
    assert mrd.decode(epochs, estimator=csp, window=0.2, cv=2).data.mean() > 0.9


@pytest.mark.parametrize("period", [None, 180])
@pytest.mark.parametrize("values", [(0, 90), (90, 0)])
def test_blocks_of_a_numeric_y(values, period):
    y = np.repeat(values, (20, 30)) + 0.0
    with pytest.warns(RuntimeWarning, match="y changes slowly"):
        folds_of(record(0 * y.astype(int)), y=y, regression=True, period=period)


def test_which_blocks_are_a_problem():
    block = np.repeat(np.arange(8), 10)
    mixed = record(np.array([0, 1, 1, 0, 1, 0, 0, 1])[block])
    folds_of(mixed, groups=block)
    folds_of(record(block % 2), cv=4)  # each fold holds two whole blocks
    folds_of(mixed, groups=block // 2)
    for epochs, groups in [
        (mixed, None),
        (mixed, np.arange(80) % 5),  # these cut through the blocks
        (record(block // 4), block),  # all blocks of one condition come first
        (record(np.r_[sequences(5, 12), [5] * 12]), None),
    ]:
        with pytest.warns(RuntimeWarning, match="come in blocks"):
            folds_of(epochs, groups=groups)
    with pytest.warns(RuntimeWarning, match="y changes slowly"):
        mrd.decode(mixed, np.sin(np.arange(80) / 9), estimator="ridge")


def test_two_blocks_that_meet_at_a_folds_edge():
    blocks = sequences(6, 5).reshape(5, 6)
    blocks[1] = blocks[0, ::-1]  # a run starts with the condition that ended the last
    epochs = record(np.repeat(blocks, 5))
    folds_of(epochs)
    with pytest.warns(RuntimeWarning, match="come in blocks"):
        folds_of(epochs, cv=4)


def test_trials_of_a_block_cannot_be_exchanged():
    epochs = record(np.repeat([0, 1, 1, 0, 0, 1, 1, 0], 10))
    runs = np.arange(80) // 20
    mrd.decode(epochs, groups=runs)
    with pytest.warns(RuntimeWarning, match="exchange single trials"):
        mrd.permutation_test(mrd.decode, epochs, groups=runs, n_permutations=20)


def test_blocks_that_a_second_set_shares():
    epochs = record(np.repeat([0, 1], 40))
    with pytest.warns(RuntimeWarning, match="come in blocks"):
        mrd.generalize(epochs[::2], test=epochs[1::2])
    # Whole blocks are kept apart, or the second set is another recording.
    epochs = record(np.repeat([0, 1, 1, 0, 0, 1, 1, 0], 10))
    epochs.metadata = pd.DataFrame(dict(block=np.arange(80) // 10))
    first = np.arange(80) // 20 % 2 == 0
    mrd.generalize(epochs[first], test=epochs[~first], groups="block")
    mrd.generalize(epochs, test=record(np.repeat([0, 1], 40), seed=1))


@pytest.mark.parametrize("counts", [(10, 10), (100, 3), (60, 10, 10), (3,) * 20])
def test_random_designs_raise_no_alarm(counts):
    rng = np.random.default_rng(0)
    y = np.repeat(np.arange(len(counts)), counts)
    orders = [rng.permutation(y) for _ in range(2000)]
    for order in filter(_is_blocked, orders):  # chance, too, can sort 20 trials
        assert np.count_nonzero(np.diff(order)) == 1
    changes = np.count_nonzero(np.diff(orders), axis=1)
    assert_allclose(_random_changes(y), [changes.mean(), changes.var()], rtol=0.1)
    for seed in range(20):
        assert _noise_levels(read_trials(record(orders[seed], 20, seed=seed))) is None


def test_plain_distances_of_unequal_counts(make_epochs):
    epochs = make_epochs((20, 20, 8))
    with pytest.warns(RuntimeWarning, match=r"unequal counts, from 8 \('c2'\).*nobis"):
        mrd.compute_rdms(epochs, metric="correlation")
    evokeds = epochs.average(by_event_type=True)
    with pytest.warns(RuntimeWarning, match="unequal nave"):
        mrd.compute_rdms(evokeds)
    mrd.compute_rdms(make_epochs((20, 22, 24)), metric="correlation")


def test_fmri_counts_matter_within_each_session():
    import nibabel as nib

    y = np.array([0, 1, 2, 0, 0, 1, 2, 0])
    image = nib.Nifti1Image(np.random.default_rng(0).random((3, 3, 3, 8)), np.eye(4))
    rois = dict(cube=nib.Nifti1Image(np.ones((3, 3, 3)), np.eye(4)))
    with pytest.warns(RuntimeWarning, match="unequal counts"):
        mrd.compute_fmri_rdms(image, y, rois=rois)
    y = np.array([0, 1, 2, 0, 1, 2, 0, 1])
    mrd.compute_fmri_rdms(image, y, rois=rois, groups=np.arange(8) // 3)


def test_pseudo_trials_are_stretches_of_one_size():
    y = np.tile([0, 0, 0, 1], 12)
    epochs = record(y, 48, 1)
    marked = mne.EpochsArray(np.eye(48)[..., None], epochs.info, epochs.events)
    weights = mrd.make_pseudo_trials(marked, n_pseudo=4, rng=0).get_data()[..., 0]
    assert_array_equal(np.nonzero(weights)[1] // 12, np.tile(np.repeat(range(4), 3), 2))
    mixed = mrd.make_pseudo_trials(marked, n_pseudo=4, shuffle=True, rng=0).get_data()
    assert np.mean([np.ptp(np.flatnonzero(row)) for row in mixed]) > 12


def test_own_pseudo_trials_of_unequal_size():
    epochs = record(np.repeat([0, 1], 10))
    epochs.metadata = pd.DataFrame(dict(n_averaged=np.repeat([24, 4], 10)))
    with pytest.warns(RuntimeWarning, match="average unequal numbers of trials"):
        mrd.decode(epochs, estimator="gnb")


@pytest.mark.parametrize("options", [{}, dict(groups=np.arange(60) // 12)])
def test_within_class_correction_ignores_slow_noise(options):
    """Equation 8 as it stands is far below 0 here, as each fold has its own offset."""
    epochs = record(sequences(3, 20), 30)
    offsets = 3 * record(range(5), 30, seed=1).get_data()[np.arange(60) // 12]
    epochs = mne.EpochsArray(epochs.get_data() + offsets, epochs.info, epochs.events)
    options = dict(whiten=None, **options)
    corrected = mrd.compute_rdms(epochs, metric="wcc-sqeuclidean", **options)
    assert_allclose(corrected.data, mrd.compute_rdms(epochs, **options).data)
    assert abs(corrected.data.mean()) < 1


def test_a_column_named_fold_is_kept():
    epochs = record(sequences(2, 10))
    assert list(mrd.decode_trials(epochs).metadata["fold"]) == list(np.arange(20) // 4)
    epochs.metadata = pd.DataFrame(dict(fold=list("ab" * 10)))
    assert list(mrd.decode_trials(epochs).metadata["original_fold"]) == list("ab" * 10)


def test_a_baseline_of_one_sample_is_refused():
    epochs = record(sequences(2, 10))
    for call in (mrd.decode, mrd.compute_rdms, mrd.normalize_noise):
        with pytest.raises(ValueError, match="needs samples up to time 0"):
            call(epochs, whiten="baseline")


def drifting(y):
    epochs = record(y, 16)
    walk = record(y, 16, seed=1).get_data().cumsum(axis=0)
    return mne.EpochsArray(epochs.get_data() + walk, epochs.info, epochs.events)


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_slow_noise_cuts_all_conditions_at_the_same_times(n_repeats):
    y = np.random.default_rng(0).permutation(np.repeat([0, 1], 60))
    assert not read_trials(record(y, 16)).drifts
    folds, relabelled = (
        folds_of(drifting(y), n_repeats=n_repeats, y=labels) for labels in (y, y[::-1])
    )
    for split, other in zip(folds.splits, relabelled.splits, strict=True):
        assert_array_equal(split.test, other.test)
        tested = np.isin(np.arange(120), split.test)
        assert np.count_nonzero(tested != np.roll(tested, 1)) == 2  # one stretch
    with pytest.warns(RuntimeWarning, match="cannot be cut at the same times"):
        mrd.decode(drifting(y), n_pseudo=2)
    mrd.decode(drifting(sequences(3, 22)), n_pseudo=2, n_repeats=n_repeats)


def test_predictions_that_no_fold_can_score():
    item = sequences(4, 5)
    with pytest.warns(RuntimeWarning, match="does not vary within any test fold"):
        mrd.decode_trials(record(item), item, estimator="ridge", groups=item)


@pytest.mark.parametrize("name", ["decode", "lda", "plain"])
def test_a_fixed_order_in_slow_noise(name):
    y = np.tile(np.arange(4), 20)
    CALLS[name](record(y, 16))
    with pytest.warns(RuntimeWarning, match="always come in the same order"):
        CALLS[name](drifting(y))


def test_a_response_in_pseudo_trials_is_no_slow_noise(make_epochs):
    averages = mrd.make_pseudo_trials(make_epochs((30, 30), signal=3), n_pseudo=15)
    assert not read_trials(averages).drifts
    averages = mrd.make_pseudo_trials(drifting(sequences(2, 30)), n_pseudo=15)
    assert read_trials(averages).drifts


def test_cross_decoding_within_sequences():
    """Trained on all of the first set, slow noise votes against the true label."""
    y = sequences(6, 60)
    epochs = drifting(y)
    matrix = mrd.generalize(epochs[::2], test=epochs[1::2])
    assert "5-fold" in mrd.get_methods(matrix)
    assert matrix.data.mean() == pytest.approx(1 / 6, abs=0.03)
    # It takes both the order and the slow noise.
    for epochs in (record(y, 16), drifting(np.random.default_rng(0).permutation(y))):
        matrix = mrd.generalize(epochs[::2], test=epochs[1::2])
        assert "-fold" not in mrd.get_methods(matrix)


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_sequences_of_a_numeric_y_stay_whole(n_repeats):
    y = sequences(8, 7)
    folds = folds_of(drifting(y), None, n_repeats, y=22.5 * y, regression=True)
    assert len(folds.splits) == 5 * n_repeats
    for split in folds.splits:
        assert set(np.bincount(split.test // 8)) <= {0, 8}
