"""Permutation importance against planted truth, literal shuffles and prediction."""

import mne
import numpy as np
import pytest
from mne.decoding import Scaler, SlidingEstimator, Vectorizer
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.importance import Shuffles
from mne_rsa_decode.full_epoch._blocks import OVER
from mne_rsa_decode.full_epoch._reduction import draw_seed
from mne_rsa_decode.results._record import record_of

NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "Oz", "T7", "T8"]
PLACE, TIME, FREQ = "C4", 0.25, 20.0
every_shuffle = pytest.mark.parametrize("shuffle", ["trials", "within"])
both_ways = pytest.mark.parametrize("inverse", [False, True])


def planted(n_trials, size=1.5, seed=0):
    """Make three conditions that differ in the phase of one burst at one sensor."""
    times, y = np.arange(40) / 100, np.arange(n_trials) % 3
    data = np.random.default_rng(seed).standard_normal((n_trials, 8, 40))
    burst = np.cos(2 * np.pi * (FREQ * times + y[:, None] / 3))
    burst *= np.exp(-0.5 * ((times - TIME) / 0.035) ** 2)
    data[:, NAMES.index(PLACE)] += size * burst
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage("biosemi64")
    events = np.c_[100 * np.arange(n_trials), 0 * y, y + 1]
    return mne.EpochsArray(data * 1e-5, info, events, 0, {"a": 1, "b": 2, "<c>": 3})


class Again:
    """Hides that a model is linear, and records what it is shown."""

    def __init__(self, model):
        self.model, self.classes_, self.seen = model, model.classes_, []

    def predict(self, x):
        self.seen.append(x)
        return self.model.predict(x)


@pytest.fixture(scope="module")
def result():
    return mrd.decode_full_epoch(planted(600), model="lda-pca", cv=3, rng=0)


@pytest.fixture(scope="module")
def model():
    epochs = planted(150)
    return mrd.FullEpochClassifier("lda-pca").fit(
        epochs.get_data(), epochs.events[:, 2]
    )


@both_ways
@every_shuffle
@pytest.mark.parametrize("over", OVER)
def test_planted_time_place_and_frequency(result, over, shuffle, inverse):
    found = result.importance(
        over, shuffle=shuffle, inverse=inverse, n_permutations=3, rng=0
    )
    kind = mne.Evoked
    if "frequency" in over:
        tf = mne.time_frequency
        kind = tf.AverageTFR if "time" in over else tf.Spectrum
    assert isinstance(found, kind) and mrd.get_chance(found) == 0
    peak = np.unravel_index(found.data.argmax(), found.data.shape)
    assert found.data[peak] > 0.04
    far = []
    if "sensor" in over:
        assert found.ch_names[peak[0]] == PLACE
        far.append(np.delete(found.data, peak[0], 0))
    if "time" in over:
        assert_allclose(found.times[peak[-1]], TIME, atol=0.025)
        far.append(found.data[..., found.times < 0.11])
    if "frequency" in over:
        assert_allclose(found.freqs[peak[1]], FREQ, atol=2.6)
        far.append(found.data[:, abs(found.freqs - FREQ) > 19])
    assert max(abs(x).max() for x in far) < 0.5 * found.data[peak]


@both_ways
@every_shuffle
@pytest.mark.parametrize(
    ("over", "n_neighbors"),
    [*((over, 1) for over in OVER), *((o, 3) for o in OVER if "sensor" in o)],
)
def test_shortcut_equals_predicting_again(model, over, n_neighbors, shuffle, inverse):
    epochs = planted(31, seed=1)
    options = dict(over=over, shuffle=shuffle, inverse=inverse, n_neighbors=n_neighbors)
    options.update(step=0.1, fmin=15, fmax=22, n_permutations=2, rng=0)
    fast, slow = (
        mrd.permutation_importance(x, epochs, **options) for x in (model, Again(model))
    )
    assert_array_equal(fast.data, slow.data)
    assert fast.data.any()


@both_ways
@pytest.mark.parametrize("over", ["sensor-time", "frequency"])
def test_literal_swaps(model, over, inverse):
    epochs = planted(39, seed=1)
    x, y = epochs.get_data(), epochs.events[:, 2]
    orders = Shuffles(False, inverse, 3, draw_seed(np.random.default_rng(0))).orders(39)
    options = dict(over=over, inverse=inverse, n_permutations=3, bandwidth=5, rng=0)
    found = mrd.permutation_importance(model, epochs, **options)
    if over == "frequency":  # 17.5 to 22.5 Hz
        values, block, back, cell = (
            np.fft.rfft(x),
            np.s_[..., 7:10],
            np.fft.irfft,
            (0, 8),
        )
    else:  # 0.2 to 0.3 s
        values, block, back, cell = x, np.s_[:, 3, 20:31], np.array, (3, 20)
    changes = []
    for order in orders:
        start, donor = (values[order], values) if inverse else (values, values[order])
        mixed = start.copy()
        mixed[block] = donor[block]
        a, b = (
            balanced_accuracy_score(y, model.predict(back(z))) for z in (start, mixed)
        )
        changes.append(b - a if inverse else a - b)
    assert_allclose(found.data[cell], np.mean(changes))


def test_time_frequency_swaps_one_windowed_coefficient(model):
    epochs, spy = planted(12, seed=1), Again(model)
    options = dict(fmin=20, fmax=20, step=0.2, n_permutations=1, rng=0)
    found = mrd.permutation_importance(spy, epochs, over="time-frequency", **options)
    assert_allclose([found.times, found.freqs], [[0.2], [20]])
    order = Shuffles(False, False, 1, draw_seed(np.random.default_rng(0))).orders(12)[0]
    wave = np.hamming(11) * np.exp(-2j * np.pi * 20 * np.arange(11) / 100)
    before, after = (x * 1e5 for x in spy.seen)
    assert_allclose(after[..., 15:26] @ wave, (before[..., 15:26] @ wave)[order])
    assert_array_equal(*(np.delete(x, np.s_[15:26], 2) for x in (before, after)))


@pytest.mark.parametrize(
    ("over", "n_neighbors", "axis"),
    [("time", 1, 1), ("sensor", 1, 2), ("sensor-time", 3, (1, 2))],
)
def test_within_only_rearranges_a_trials_standardised_values(
    model, over, n_neighbors, axis
):
    epochs, spy = planted(12, seed=1), Again(model)
    epochs.set_channel_types({"Cz": "ecog"}).apply_function(lambda x: 9 * x + 1, "Cz")
    options = dict(over=over, n_neighbors=n_neighbors, step=0.2, n_permutations=1)
    mrd.permutation_importance(spy, epochs, shuffle="within", **options)
    z = np.array(spy.seen) - spy.seen[0].mean(axis=(0, 2))[:, None]
    for kind in (np.arange(8) == 2, np.arange(8) != 2):
        z[:, :, kind] /= z[0][:, kind].std()
    for shuffled in z[1:]:
        assert not np.allclose(shuffled, z[0])
        for power in (1, 2, 3):
            sums = [(x**power).sum(axis=axis) for x in (shuffled, z[0])]
            assert_allclose(*sums, atol=1e-6)


def test_noise_has_no_importance():
    # On their training trials these models are perfect, and every window matters.
    results = [
        mrd.decode_full_epoch(planted(60, 0, seed), model="lda-pca", cv=3, rng=0)
        for seed in range(6)
    ]
    curves = [x.importance("time", inverse=True, rng=0).data for x in results]
    assert abs(np.mean(curves)) < 0.04


def test_each_condition_has_its_own_time(make_epochs):
    epochs = make_epochs((30, 40, 50), 4, 12, signal=0)
    data, y = epochs.get_data(), epochs.events[:, 2] - 1
    data[np.arange(len(y)), 0, 2 + 3 * y] += 6e-5
    epochs = mne.EpochsArray(data, epochs.info, epochs.events, 0, epochs.event_id)
    result = mrd.decode_full_epoch(epochs, model="lda-pca", rng=0)
    each = result.importance("time", window=None, per_condition=True, rng=0)
    assert {k: v.data.argmax() for k, v in each.items()} == dict(c0=2, c1=5, c2=8)
    assert [x.nave for x in each.values()] == [30, 40, 50]
    overall = result.importance("time", window=None, rng=0).data
    assert_allclose(np.mean([x.data for x in each.values()], 0), overall, atol=1e-12)


@both_ways
def test_a_frequent_condition_needs_its_data_as_much_as_a_rare_one(inverse):
    y = np.tile([0, 1] + [2] * 8, 30)
    data = np.random.default_rng(0).standard_normal((300, 3, 3))
    data[np.arange(300), y, 1] += 10
    epochs = mne.EpochsArray(data, mne.create_info(3, 100.0, "eeg"))
    result = mrd.decode_full_epoch(epochs, y, model="lda-pca", rng=0)
    options = dict(window=None, inverse=inverse, n_permutations=100, rng=0)
    each = result.importance("time", per_condition=True, **options)
    assert_allclose([x.data[0] for x in each.values()], [[0, 2 / 3, 0]] * 3, atol=0.03)


def test_equally_near_sensors_do_not_depend_on_the_channel_order():
    places = {name: [0.02 * i, 0.01, 0.08] for i, name in enumerate(NAMES)}
    epochs = planted(60)
    for channel in epochs.info["chs"]:
        channel["loc"][:3] = places[channel["ch_name"]]
    a, b = (
        mrd.decode_full_epoch(x, model="lda-pca", rng=0).importance(
            "sensor", n_neighbors=2, rng=0
        )
        for x in (epochs, epochs.copy().reorder_channels(NAMES[::-1]))
    )
    assert_allclose(a.data, b.data[::-1], atol=1e-12)


def test_spectra_of_channels_that_are_not_data():
    epochs, options = planted(60), dict(model="lda-pca", picks="all", rng=0)
    other = epochs.copy().set_channel_types({PLACE: "misc"}, on_unit_change="ignore")
    found = mrd.decode_full_epoch(other, **options).importance(
        "sensor-frequency", rng=0
    )
    assert found.ch_names == NAMES
    assert found.ch_names[found.data.max(axis=1).argmax()] == PLACE


def test_channels_are_matched_by_name():
    train, test = planted(150), planted(30, seed=1)
    model = mrd.FullEpochClassifier("lda-pca", info=train.info)
    model.fit(train.get_data(), train.events[:, 2])
    options = dict(over="sensor", rng=0)
    expected = mrd.permutation_importance(model, test, **options)
    test.reorder_channels(NAMES[::-1]).info["bads"] = ["Fz"]
    found = mrd.permutation_importance(model, test, picks=test.ch_names, **options)
    assert found.ch_names == NAMES
    assert_array_equal(found.data, expected.data)
    with pytest.raises(ValueError, match="differ in 'Fz'"):
        mrd.permutation_importance(model, test, **options)
    with pytest.raises(ValueError, match="fitted on trial"):
        mrd.permutation_importance(
            model, train.reorder_channels(NAMES[::-1]), **options
        )


def test_event_names_that_look_like_other_codes(model):
    train, test = planted(150), planted(30, seed=1)
    options = dict(over="sensor", rng=0)
    expected = mrd.permutation_importance(model, test, **options).data
    test.event_id = {"2": 1, "3": 2, "1": 3}
    with pytest.raises(ValueError, match="event names .* or their codes"):
        mrd.permutation_importance(model, test, **options)
    names = np.array(["2", "3", "1"])[train.events[:, 2] - 1]
    by_name = mrd.FullEpochClassifier("lda-pca").fit(train.get_data(), names)
    assert_allclose(mrd.permutation_importance(by_name, test, **options).data, expected)


def test_other_estimators_that_do_not_fit_the_epochs():
    x, test = planted(30).get_data() * 1e5, planted(12, seed=1)
    y = np.arange(30) % 3 + 1
    flat = LogisticRegression().fit(x.reshape(30, -1), y)
    with pytest.raises(ValueError, match=r"320 features, but the epochs give \(8, 30"):
        mrd.permutation_importance(flat, test, over="sensor", tmin=0.1)
    sliding = SlidingEstimator(LogisticRegression()).fit(x[..., :2], y)
    with pytest.raises(ValueError, match="one label for a whole epoch"):
        mrd.permutation_importance(sliding, test, over="sensor", tmax=0.01)


def test_sensors_at_one_location_move_together():
    info = mrd.simulation.make_info("meg")
    info = mne.pick_info(info, np.arange(18))
    y = np.arange(60) % 2
    data = np.random.default_rng(0).standard_normal((60, 18, 3))
    data[:, 7] += 3 * y[:, None]
    data[:, mne.pick_types(info, meg="mag")] *= 0.01
    result = mrd.decode_full_epoch(
        mne.EpochsArray(data, info), y, model="lda-pca", rng=0
    )
    values = result.importance("sensor", rng=0).data.reshape(6, 3)
    assert not np.ptp(values, axis=1).any()
    assert_array_equal(np.flatnonzero(values[:, 0] > 0.2), [2])
    wider = result.importance("sensor", n_neighbors=6, rng=0).data
    assert np.ptp(wider) == 0 and wider.min() > 0.3


def test_any_fitted_classifier():
    train, test = planted(300), planted(90, seed=1)
    x = train.get_data()
    names = np.array(["a", "b", "<c>"])[train.events[:, 2] - 1]
    pipeline = make_pipeline(Scaler(train.info), Vectorizer(), LogisticRegression())
    flat = LogisticRegression(C=1e8, solver="newton-cholesky").fit(
        x.reshape(300, -1), names
    )
    for fitted in (pipeline.fit(x, train.events[:, 2]), flat):
        found = mrd.permutation_importance(fitted, test, over="sensor", rng=0)
        assert found.ch_names[found.data.argmax()] == PLACE


def test_flat_channels_and_some_of_the_classes(model):
    epochs = planted(60, seed=1)["b", "<c>"].apply_function(
        lambda x: 0 * x + 3e-5, "Cz"
    )
    with pytest.warns(RuntimeWarning, match="flat channel"):
        fast, slow = (
            mrd.permutation_importance(x, epochs, over="sensor", rng=0)
            for x in (model, Again(model))
        )
    assert_array_equal(fast.data, slow.data)
    assert "Cz" not in fast.ch_names and fast.ch_names[fast.data.argmax()] == PLACE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(over="space"), "over must be one of"),
        (dict(shuffle="all"), "shuffle must be one of"),
        (dict(n_permutations=0), "at least 1"),
        (dict(n_permutations=10**12), "GB of memory"),
        (dict(window=100), "in seconds"),
        (dict(over="time-frequency", window=None), "three samples"),
        (dict(over="frequency", fmin=80), "No frequency"),
        (dict(over="frequency", fmax=None), "fmax must be a frequency"),
        (dict(over="frequency", bandwidth=-1), "bandwidth"),
        (dict(tmin=0.1), "was fitted on .8, 40."),
        (dict(y=["x", "y"] * 6), "knows the classes"),
        (dict(y=[1] * 12), "two conditions or more"),
        (dict(epochs=planted(150)[3:9]), "fitted on trial 0, 1"),
        (dict(epochs=np.zeros((3, 8, 40))), "mne.Epochs"),
        (dict(estimator="lda"), "fitted classifier"),
        (dict(estimator=mrd.FullEpochClassifier()), "not fitted"),
        (dict(estimator=Ridge().fit(np.eye(2), [0, 1])), "regressor"),
        (
            dict(
                epochs=planted(9, seed=1).set_montage(None),
                over="sensor",
                n_neighbors=2,
            ),
            "Set a montage",
        ),
    ],
)
def test_bad_arguments(model, options, message):
    options = dict(estimator=model, epochs=planted(12, seed=1), over="time") | options
    with pytest.raises((NotFittedError, TypeError, ValueError), match=message):
        mrd.permutation_importance(**options)


def test_plots_files_and_report(result, tmp_path):
    found = {over: result.importance(over, n_permutations=1, rng=0) for over in OVER}
    (line, *_) = mrd.plot_importance(found["frequency"]).axes[0].lines
    assert_allclose(line.get_xdata(), found["frequency"].freqs)
    assert_allclose(line.get_ydata(), found["frequency"].data[0])
    maps = mrd.plot_importance(found["sensor-frequency"], [10, 20]).axes
    assert [ax.get_title() for ax in maps[:2]] == ["10 Hz", "20 Hz"]
    image = mrd.plot_importance([found["sensor-time"]] * 2, kind="image").axes[0]
    assert_allclose(image.collections[0].get_array(), found["sensor-time"].data)
    with pytest.raises(ValueError, match="kind, for importance over time"):
        mrd.plot_importance(found["time"], kind="topomap")
    with pytest.raises(TypeError, match="same kind"):
        mrd.plot_importance(found)

    found["frequency"].save(tmp_path / "spectrum.h5")
    read = mne.time_frequency.read_spectrum(tmp_path / "spectrum.h5")
    assert record_of(read) == record_of(found["frequency"])

    report = mne.Report()
    mrd.add_to_report(report, result, "Decoding")
    mrd.add_to_report(
        report, {k: found[k] for k in ("sensor", "time-frequency")}, "Maps"
    )
    each = result.importance("time", per_condition=True, n_permutations=1)
    mrd.add_to_report(report, each, "Conditions")
    html = "".join(report.html)
    assert html.count("<img") == 5 and "&lt;c&gt;" in html and "<c>" not in html
    assert "swapped between held-out trials" in html


def test_the_axes_of_an_opm_move_together():
    info = mne.create_info(6, 100.0, "mag")
    for number, channel in enumerate(info["chs"]):
        channel["loc"][:3] = [0.03 * (number // 3), 0.0006 * (number % 3), 0.1]
    y = np.arange(40) % 2
    data = np.random.default_rng(0).standard_normal((40, 6, 4))
    data[y == 1, 0] += 3
    result = mrd.decode_full_epoch(data, y, info=info, model="lda-pca")
    loss = result.importance("sensor", rng=0).data[:, 0]
    assert loss[0] == loss[1] == loss[2] > 0.3
