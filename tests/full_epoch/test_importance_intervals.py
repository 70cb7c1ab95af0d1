"""Importance in single permutations, and its confidence intervals."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_rsa_decode as mrd
from mne_rsa_decode.full_epoch._blocks import OVER

NAMES = ["Fz", "C3", "Cz", "C4", "Pz"]


def recording(seed, size=1.0, n_trials=60):
    """Make three conditions that differ at C4, at 0.1 s."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(n_trials) % 3
    data = rng.standard_normal((n_trials, 5, 12))
    data[:, 3, 10] += 3 * size * y
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("biosemi64")
    events = np.c_[100 * np.arange(n_trials), 0 * y, y + 1]
    return mne.EpochsArray(data * 1e-5, info, events, 0, {"a": 1, "b": 2, "<c>": 3})


@pytest.fixture(scope="module")
def subjects():
    return [
        mrd.decode_full_epoch(recording(s), model="lda-pca", cv=2) for s in range(4)
    ]


def values(result):
    return result.get_data(picks="all")


def limits(samples, confidence=0.95):
    error = np.maximum(stats.sem(samples), 1e-300)
    return stats.t.interval(confidence, len(samples) - 1, np.mean(samples, 0), error)


@pytest.mark.parametrize("over", OVER)
def test_every_kind_of_block(subjects, over, tmp_path):
    options = dict(window=0.04, n_permutations=4, rng=0)
    expected = subjects[0].importance(over, **options)
    subjects[0].importance(over, average=False, **options).save(tmp_path / "a.h5")
    each = mrd.read_result(tmp_path / "a.h5")
    assert type(each.mean) is type(expected)
    assert each.data.shape == (4, *values(expected).shape)
    assert_allclose(values(each.mean), values(expected), atol=1e-12)
    found = mrd.importance_interval(each, "permutations", confidence=0.9)
    assert_allclose(list(map(values, found)), limits(each.data, 0.9), atol=1e-12)
    assert "upper limit of the 90% confidence" in mrd.get_methods(found[1])
    assert each.plot(show=False).axes
    assert mrd.plot_importance(found[0], show=False).axes


class Recorder:
    """Hides that a model is linear, and keeps its predictions."""

    def __init__(self, model):
        self.model, self.classes_, self.said = model, model.classes_, []

    def predict(self, x):
        self.said.append(self.model.predict(x))
        return self.said[-1]


@pytest.mark.parametrize("shuffle", ["trials", "within"])
@pytest.mark.parametrize("inverse", [False, True])
def test_single_permutations_equal_their_predictions(inverse, shuffle):
    train, test = recording(0), recording(1)["b", "<c>"][:-3]
    model = mrd.FullEpochClassifier("lda-pca").fit(train.get_data(), train.events[:, 2])
    options = dict(over="sensor", inverse=inverse, shuffle=shuffle, n_permutations=3)
    options |= dict(average=False, per_condition=True, rng=0)
    recorder = Recorder(model)
    found = mrd.permutation_importance(model, test, **options)
    again = mrd.permutation_importance(recorder, test, n_jobs=1, **options)
    for name, code in (("b", 2), ("<c>", 3)):
        said = np.array(recorder.said)[:, test.events[:, 2] == code]
        accuracy = np.mean(said == code, axis=1)
        change = accuracy[-15:].reshape(5, 3) - accuracy[:-15]
        assert_allclose(again[name].data[..., 0].T, change if inverse else -change)
        assert_array_equal(found[name].data, again[name].data)


def test_interval_over_permutations_covers_the_mean_of_very_many(subjects):
    each = subjects[0].importance("sensor", average=False, n_permutations=2000, rng=0)
    truth, covered = each.data.mean(axis=0), []
    for part in np.split(each.data, 200):
        each.data = part
        lower, upper = mrd.importance_interval(each, "permutations")
        covered.append((lower.data <= truth) & (truth <= upper.data))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_subjects(subjects):
    options = dict(n_permutations=5, average=False)
    each = [x.importance("sensor", rng=i, **options) for i, x in enumerate(subjects)]
    data = np.array([x.data for x in each])
    means = [x.mean for x in each]
    means[1].reorder_channels(NAMES[::-1])
    for given in (each, means):
        lower, upper = mrd.importance_interval(given, "subjects")
        assert_allclose([lower.data, upper.data], limits(data.mean(axis=1)))
    assert lower.data[3] > 0.2 and upper.data[[0, 1, 2, 4]].max() < 0.2
    lower, upper = mrd.importance_interval(each, "permutations")
    assert_allclose([lower.data, upper.data], limits(data.mean(axis=0)))


def test_interval_over_subjects_covers_zero_on_noise():
    curves = [
        mrd.decode_full_epoch(recording(s, 0), model="lda-pca", cv=2).importance(
            "sensor-time", window=None, n_permutations=3, rng=s
        )
        for s in range(12)
    ]
    lower, upper = mrd.importance_interval(curves, "subjects")
    assert np.mean((lower.data <= 0) & (0 <= upper.data)) > 0.85


@pytest.mark.parametrize("over", ["time", "frequency"])
@pytest.mark.parametrize("interval", ["subjects", "permutations"])
def test_figure_shades_the_interval(subjects, over, interval):
    each = [x.importance(over, window=0.02, average=False, rng=0) for x in subjects]
    named = {"$a": each[:2], "b": each[2:]}
    ax = mrd.plot_importance(named, interval=interval, confidence=0.8).axes[0]
    assert ax.get_legend().get_texts()[-1].get_text() == f"80% CI over {interval}"
    for band, group in zip(ax.collections, named.values(), strict=True):
        lower, upper = mrd.importance_interval(group, interval, confidence=0.8)
        heights = band.get_paths()[0].vertices[:, 1]
        assert heights.min() == values(lower).min()
        assert heights.max() == values(upper).max()


def test_refusals(subjects):
    each, more = (
        subjects[0].importance("sensor", average=False, n_permutations=n)
        for n in (2, 3)
    )
    for args, options, message in [
        ((each.mean, "permutations"), {}, "average=False"),
        ((each, "subjects"), {}, "two results or more"),
        ((each, "trials"), {}, "kind of interval"),
        ((each, "permutations"), dict(confidence=95), "such as 0.95"),
    ]:
        with pytest.raises(ValueError, match=message):
            mrd.importance_interval(*args, **options)
    with pytest.raises(ValueError, match="same n_permutations"):
        mrd.importance_interval([each, more], "permutations")
    with pytest.raises(TypeError, match="results of permutation_importance"):
        mrd.importance_interval(mrd.decode(recording(0)), "subjects")
    with pytest.raises(ValueError, match="two permutations"):
        subjects[0].importance("sensor", average=False, n_permutations=1)
    with pytest.raises(ValueError, match="Only curves"):
        mrd.plot_importance(each, interval="permutations")
    with pytest.raises(TypeError, match="one item per subject"):
        mrd.group_test(each)
