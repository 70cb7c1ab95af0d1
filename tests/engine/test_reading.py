import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, StratifiedKFold, StratifiedShuffleSplit

import mne_rsa_decode as mrd
from mne_rsa_decode._engine.folds import make_folds
from mne_rsa_decode._engine.read import read_trials
from mne_rsa_decode._engine.samples import sample_splits


@pytest.fixture
def tagged(make_epochs):
    epochs = make_epochs((5, 6, 7, 8))
    epochs.event_id = {"vis/right": 4, "aud/left": 1, "vis/left": 3, "aud/right": 2}
    return epochs


@pytest.mark.parametrize(
    "conditions, names, counts",
    [
        (None, ["aud/left", "aud/right", "vis/left", "vis/right"], [5, 6, 7, 8]),
        (["vis", "aud"], ["vis", "aud"], [15, 11]),
        (["left/vis", "right"], ["left/vis", "right"], [7, 14]),
        (dict(a=["aud/left", "vis/right"], b="aud/right"), ["a", "b"], [13, 6]),
    ],
)
def test_conditions(tagged, conditions, names, counts):
    trials = read_trials(tagged, conditions=conditions)
    assert (trials.conditions, list(trials.counts)) == (names, counts)


@pytest.mark.parametrize(
    "labels, names",
    [
        (["s10", "s2", "s1"], ["s1", "s2", "s10"]),
        (["10", "2", "b"], ["2", "10", "b"]),
        ([0.25, -1.0, 0.125], ["-1", "0.125", "0.25"]),
        ([True, False, True], ["False", "True"]),
    ],
)
def test_natural_order(make_epochs, labels, names):
    assert read_trials(make_epochs(), labels * 10).conditions == names


def test_missing_labels(make_epochs):
    epochs = make_epochs()
    epochs.metadata = pd.DataFrame(dict(side=["l", "r", None] * 10))
    with pytest.raises(ValueError, match="missing .* for trial 2, 5"):
        mrd.decode(epochs, "side")
    assert mrd.decode(epochs, "side", conditions=["l", "r"]).nave == 20
    with pytest.raises(ValueError, match="has only 'side'"):
        mrd.decode(epochs, "Side")


def test_evokeds_are_matched_by_name(make_epochs):
    evokeds = make_epochs().average(by_event_type=True)
    expected = mrd.compute_rdms(evokeds, picks=range(1, 8))
    evokeds[1].reorder_channels(evokeds[1].ch_names[::-1])
    evokeds[2].info["bads"] = ["ch0"]
    assert_allclose(mrd.compute_rdms(evokeds).data, expected.data)
    with pytest.raises(ValueError, match="needs single trials"):
        mrd.decode(evokeds)
    with pytest.raises(ValueError, match="more than once: 'c0'"):
        mrd.compute_rdms([evokeds[0], *evokeds])
    evokeds[1].crop(0)
    with pytest.raises(ValueError, match="times of the Evoked 'c1' differ"):
        mrd.compute_rdms(evokeds)


def test_times_off_the_sample_grid(make_epochs):
    epochs = make_epochs().shift_time(0.0033)
    for result in (
        mrd.decode(epochs),
        mrd.decode_trials(epochs),
        mrd.compute_rdms(epochs),
    ):
        assert_allclose(result.times, epochs.times, atol=1e-12)


@pytest.mark.parametrize("whiten", ["epoch", None])
def test_source_estimates(make_epochs, whiten):
    epochs = make_epochs()
    y, vertices = epochs.events[:, 2], [np.arange(5) * 2, np.arange(3)]

    def stcs():
        return (mne.SourceEstimate(x, vertices, epochs.tmin, 0.01) for x in epochs)

    labels = [mne.Label([2, 3, 4], hemi="lh"), mne.Label([0], hemi="rh")]
    options = dict(whiten=whiten, rng=0)
    for function in (mrd.decode, mrd.generalize, mrd.compute_rdms):
        assert_allclose(
            function(stcs(), y, **options).data, function(epochs, **options).data
        )
        expected = function(epochs, picks=[1, 2, 5], **options).data
        for picks in (labels, labels[0] + labels[1]):
            assert_allclose(function(stcs(), y, picks=picks, **options).data, expected)
    assert_array_equal(mrd.decode_trials(stcs(), y).events[:, 2], y)
    vectors = [
        mne.VolVectorSourceEstimate(x[:6].reshape(2, 3, -1), [np.arange(2)], 0, 0.01)
        for x in epochs
    ]
    assert_allclose(
        mrd.decode(vectors, y, **options).data,
        mrd.decode(epochs, picks=range(6), **options).data,
    )
    with pytest.raises(ValueError, match="carry no labels"):
        mrd.decode(stcs())
    with pytest.raises(ValueError, match="trial 30 differs"):
        mrd.decode([*stcs(), next(stcs()).crop(0)], [*y, 1])


def test_many_sources_are_normalised_one_by_one(make_epochs):
    rng = np.random.default_rng(0)
    stcs = [
        mne.VolSourceEstimate(x, [np.arange(2500)], 0, 0.01)
        for x in rng.normal(size=(20, 2500, 2))
    ]
    diagonal = mrd.NoiseNormalizer(covariance="diagonal")
    default, explicit = (
        mrd.compute_rdms(stcs, [0, 1] * 10, whiten=w, rng=0)
        for w in ("epoch", diagonal)
    )
    assert_array_equal(default.data, explicit.data)


def test_time_frequency(make_epochs, tmp_path):
    parts = [make_epochs(signal=signal) for signal in (0, 0.4, 2)]
    data = np.stack([10.0**-i * x.get_data() for i, x in enumerate(parts)], axis=2)
    first = parts[0]
    tfr = mne.time_frequency.EpochsTFRArray(
        first.info,
        data,
        first.times,
        np.array([5.0, 10, 20]),
        events=first.events,
        event_id=first.event_id,
    )
    scores = mrd.decode(tfr, rng=0)
    assert_allclose(scores.data[0], [mrd.decode(x, rng=0).data[0] for x in parts])
    scores.save(tmp_path / "a-tfr.h5")
    assert mrd.get_chance(mne.time_frequency.read_tfrs(tmp_path / "a-tfr.h5")) == 1 / 3
    one = tfr.copy().crop(fmin=20)
    assert_allclose(
        mrd.compute_rdms(one, rng=0).data, mrd.compute_rdms(parts[2], rng=0).data
    )
    assert mrd.generalize(tfr, rng=0).data[-1, -1] > 0.9
    tfr.data = data * 1j
    with pytest.raises(ValueError, match="complex"):
        mrd.decode(tfr)


@pytest.mark.parametrize("counts, n_folds", [((12, 31, 7), 5), ((3, 9), 3)])
def test_default_folds(make_epochs, counts, n_folds):
    trials = read_trials(make_epochs(counts))
    folds = make_folds(trials, None, 2, np.random.default_rng(0))
    assert [len(splits) for splits in folds.rounds] == [n_folds] * 2
    for splits in folds.rounds:
        assert sorted(np.concatenate([s.test for s in splits])) == list(
            range(sum(counts))
        )
        assert (
            np.ptp([np.bincount(trials.codes[s.test]) for s in splits], axis=0).max()
            <= 1
        )
    assert not np.array_equal(folds.rounds[0][0].test, folds.rounds[1][0].test)


@pytest.mark.parametrize("cv, n_splits", [(None, 6), (3, 3), (GroupKFold(2), 2)])
def test_groups_stay_whole(make_epochs, cv, n_splits):
    groups = np.repeat(list("abcdef"), 5)
    trials = read_trials(make_epochs(), groups=groups)
    splits = make_folds(trials, cv, 1, np.random.default_rng(0)).splits
    assert len(splits) == n_splits
    assert not any(set(groups[s.train]) & set(groups[s.test]) for s in splits)


@pytest.mark.parametrize("cv", [5, StratifiedShuffleSplit(3, test_size=0.3)])
def test_pseudo_trials_stay_on_their_side(make_epochs, cv):
    trials, rng = read_trials(make_epochs((30, 33))), np.random.default_rng(0)
    folds = make_folds(trials, cv, 2, rng)
    for split, sampled in zip(
        folds.splits, sample_splits(trials, folds, 2, rng), strict=True
    ):
        assert list(sampled.test.y) == [0, 0, 1, 1]
        assert len(sampled.train) == (16 if cv == 5 else 10)
        for side, chosen in ((sampled.train, split.train), (sampled.test, split.test)):
            assert np.isin(side.trials, chosen).all()
            assert set(np.bincount(side.into)) == {3 if cv == 5 else 4}
            assert_array_equal(side.y[side.into], trials.codes[side.trials])


def test_rng_seeds_a_splitter(make_epochs):
    cv = StratifiedKFold(3, shuffle=True)
    a, b, c = (
        mrd.compute_rdms(make_epochs(), cv=cv, rng=seed).data for seed in (1, 1, 2)
    )
    assert np.array_equal(a, b) and not np.array_equal(a, c)
    assert cv.random_state is None


@pytest.mark.parametrize(
    "options, match",
    [
        (dict(cv=11), "cv=11"),
        (dict(cv=[(range(20), range(19, 30))]), "trial 19 twice"),
        (dict(cv=[(range(20), [30])]), "indices below 30"),
        (dict(cv="five"), "cv must be"),
        (dict(cv=StratifiedKFold(), groups=[0, 1] * 15), "GroupKFold"),
        (dict(groups=[0] * 30), "groups has 1"),
        (dict(y=[0, 1] * 15, groups=[0, 1] * 15), "no training trial of condition '0'"),
        (dict(conditions=["c0", "c7"]), "No trial matches the condition 'c7'"),
        (dict(conditions=["c0"]), "At least two conditions"),
    ],
)
def test_bad_folds_and_conditions(make_epochs, options, match):
    with pytest.raises(ValueError, match=match):
        mrd.decode(make_epochs(), **options)
