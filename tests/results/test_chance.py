"""A recorded chance level holds while the data can still be those scores."""

import copy
import pickle

import mne
import numpy as np
import pytest
from scipy import sparse
from scipy.signal import savgol_filter

import mne_rsa_decode as mrd
from mne_rsa_decode.results._record import Record, attach


@pytest.fixture(scope="module", params=[(2, 0.0), (2, 1.0), (12, 0.5)], ids=str)
def subjects(request, make_epochs):
    """Give curves of noise, of a strong effect, and with a low chance level."""
    n_classes, signal = request.param
    return [
        mrd.decode(make_epochs([20] * n_classes, 8, 24, signal=signal, seed=seed))
        for seed in range(6)
    ], 1 / n_classes


def renamed(result, comment="sub-01 - faces against houses"):
    result = result.copy()
    result.comment = comment
    return result


def changed(result, function):
    result = result.copy()
    result.data = function(result.data)
    return result


def through_file(result, folder):
    result.save(folder / "scores-ave.fif", overwrite=True)
    return mrd.read_result(folder / "scores-ave.fif")


def test_curves_keep_their_level(subjects, tmp_path):
    curves, chance = subjects
    for first in range(len(curves)):
        a, *others = curves[first:] + curves[:first]
        for result in (
            a.copy().crop(0.05, 0.06),
            a.copy().resample(250),
            a.copy().resample(50),
            changed(a, lambda x: savgol_filter(x, 7, 2)),
            a.copy().rename_channels(lambda _: "faces"),
            mne.grand_average([a, *others]),
            mne.combine_evoked([a, others[0]], "equal"),
        ):
            for form in (
                result,
                renamed(result),
                through_file(renamed(result), tmp_path),
            ):
                assert mrd.get_chance(form) == chance


def test_differences_of_curves_lose_it(subjects, tmp_path):
    (a, b, c, *_), chance = subjects
    differences = [mne.combine_evoked([x, b], [1, -1]) for x in (a, c)]
    for result in (
        differences[0],
        differences[0].copy().crop(0.05),
        mne.grand_average(differences),
        changed(a, lambda x: x - chance),
        changed(a, lambda x: 100 * x),
        changed(a, np.negative),
        a.copy().apply_baseline((None, 0)),
    ):
        result = renamed(result, "attention effect")
        for form in (result, through_file(result, tmp_path)):
            with pytest.raises(ValueError, match="chance=0 for a difference"):
                mrd.group_test([form, form])
    test = mrd.group_test([*differences, renamed(a)] * 2, chance=0)
    assert mrd.get_chance(test.mean) == 0


def test_the_packages_own_classes(make_epochs):
    epochs = make_epochs()
    for result in (mrd.generalize(epochs), mrd.compute_rdms(epochs, metric="lda")):
        shifted = copy.deepcopy(result)
        shifted.data -= mrd.get_chance(result)
        curve = shifted.diagonal() if hasattr(shifted, "diagonal") else shifted.mean()
        for lost in (shifted, curve):
            with pytest.raises(ValueError, match="difference"):
                mrd.get_chance(lost)


def test_source_estimates(make_epochs):
    vertices = [np.arange(4), np.arange(4)]
    epochs = make_epochs([20, 20], 8, 12)
    curves = [mrd.decode(epochs, picks=[i]) for i in range(8)]

    data = np.concatenate([x.data for x in curves])
    stc = mne.SourceEstimate(data, vertices, -0.04, 0.01, "a")
    stc = attach(stc, Record(chance=0.5))
    mixing = sparse.csr_array(np.kron(np.eye(2), np.full((3, 4), 0.25)))
    morph = mne.SourceMorph(
        "a", "b", "surface", None, None, None, None, None, False, mixing,
        [np.arange(3)] * 2, None, None, None, None, dict(vertices_from=vertices), None,
    )  # fmt: skip
    label = mne.Label([0, 1], hemi="lh", subject="a")
    for kept in (
        morph.apply(stc),
        morph.apply(stc.copy().crop(0)),
        morph.apply(stc.copy().resample(50)),
        stc.in_label(label),
        stc.mean(),
        stc.bin(0.04),
        (stc + stc) / 2,
        pickle.loads(pickle.dumps(morph.apply(stc))),
    ):
        assert type(kept) is mne.SourceEstimate
        assert mrd.get_chance(kept) == 0.5
    for lost in (stc - stc.copy(), stc - 0.5, morph.apply(stc - 0.5), stc.sum(), -stc):
        with pytest.raises(ValueError, match="difference"):
            mrd.get_chance(lost)


def test_a_large_difference_of_named_curves(make_epochs):
    """At its peak, it lies within the range of the first curve and far above chance."""
    a, b = (
        renamed(mrd.decode(make_epochs([10] * 12, 8, 24, signal=signal)), name)
        for name, signal in (("attended", 1.0), ("ignored", 0.0))
    )
    time = a.times[a.data.argmax()]
    difference = mne.combine_evoked([a, b], [1, -1]).crop(time, time)
    assert difference.data.min() > max(a.data.min(), 1 / 12)
    means = [mne.grand_average([x, x]).crop(time, time) for x in (a, b)]
    of_means = mne.combine_evoked(means, [1, -1])
    for form in (difference, renamed(difference, "attention effect"), of_means):
        with pytest.raises(ValueError, match="difference"):
            mrd.get_chance(form)


def test_a_difference_of_sources_averaged_over_time():
    """The mean lies nearer to the lowest score than a filter's ringing could go."""
    data = np.tile([0.2, 0.9, 0.5, 0.6], (3, 1))
    stc = attach(mne.VolSourceEstimate(data, [np.arange(3)], 0, 1), Record(chance=0.5))
    assert mrd.get_chance(stc.mean()) == 0.5
    with pytest.raises(ValueError, match="difference"):
        mrd.get_chance((stc - 0.5).mean())


def test_an_average_of_altered_rdms(make_epochs):
    rdms = mrd.compute_rdms(make_epochs(), metric="lda")
    assert mrd.get_chance(mrd.average_rdms(rdms)) == 0.5
    rdms.data -= 0.5
    with pytest.raises(ValueError, match="difference"):
        mrd.get_chance(mrd.average_rdms(rdms))


def test_rdms_made_of_a_difference():
    accuracies = np.array([0.4, 0.5, 0.9])
    assert mrd.get_chance(mrd.RDMs(accuracies, list("abc"), metric="lda")) == 0.5
    difference = mrd.RDMs(accuracies - accuracies[::-1], list("abc"), metric="lda")
    for form in (difference, difference.copy()):
        with pytest.raises(ValueError, match="difference"):
            mrd.get_chance(form)


def test_correlation_distances_have_no_safe_level(make_epochs):
    rdms = [
        mrd.compute_rdms(make_epochs(seed=i), metric="correlation") for i in range(6)
    ]
    with pytest.warns(RuntimeWarning, match="share no response"):
        mrd.group_test([x.mean() for x in rdms])
