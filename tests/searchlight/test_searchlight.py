"""Searchlights against the plain analyses of each patch, and against planted truth."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.stats import spearmanr
from sklearn.linear_model import LogisticRegression

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.measures import MEASURES
from mne_rsa_decode.searchlight import _loop
from mne_rsa_decode.simulation import make_info, simulate_epochs

RADIUS = 0.045
MODEL = np.random.default_rng(1).integers(0, 4, 10).astype(float)  # with ties


def place(epochs):
    """Put the channels on a line, unevenly, so that patches differ in size."""
    x = np.cumsum(np.resize([0.02, 0.01, 0.03], len(epochs.ch_names)))
    for channel, position in zip(epochs.info["chs"], x, strict=True):
        channel["loc"][:3] = position, 0.01, 0.05
    return epochs


def patches(info, radius=RADIUS):
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return [np.flatnonzero(row <= radius) for row in cdist(positions, positions)]


@pytest.fixture(scope="module")
def epochs(make_epochs):
    return place(make_epochs((8, 9, 8, 10, 8), n_channels=7, n_times=12, signal=0.5))


def by_patch(inst, comparison="pearson", **options):
    info = inst[0].info if isinstance(inst, list) else inst.info
    rdms = [mrd.compute_rdms(inst, picks=p, rng=0, **options) for p in patches(info)]
    fits = [mrd.compare_rdms(x, MODEL, metric=comparison) for x in rdms]
    return np.array([fit.data[0] for fit in fits]), fits[0].times


def check(inst, comparison="pearson", **options):
    expected, times = by_patch(inst, comparison, **options)
    fit = mrd.searchlight_rsa(
        inst, MODEL, radius=RADIUS, comparison=comparison, rng=0, **options
    )
    # The SVM is solved to a tolerance.
    atol = 1e-5 if options.get("metric") == "dv-svm" else 1e-8
    assert_allclose(fit.data, expected, atol=atol)
    assert_allclose(fit.times, times, atol=1e-9)


@pytest.fixture(params=["together", "chunks"])
def route(request, monkeypatch):
    if request.param == "chunks":
        monkeypatch.setattr(_loop, "_ONE_REGION", 2)
        monkeypatch.setattr(_loop, "_MIN_TASKS", 1)


@pytest.mark.parametrize("metric", MEASURES)
def test_every_metric(epochs, metric):
    check(epochs, metric=metric, window=0.02, step=0.04, cv=3)


@pytest.mark.parametrize("metric", ["sqeuclidean", "correlation", "crossnobis"])
@pytest.mark.parametrize(
    "options",
    [
        dict(whiten=None),
        dict(whiten=None, window=0.04, remove_mean=True),
        dict(whiten="baseline", tmin=0.02, window=0.02, step=0.02),
        dict(whiten=mrd.NoiseNormalizer(covariance="diagonal"), n_pseudo=2, cv=3),
        dict(whiten=mrd.NoiseNormalizer(shrinkage=0, rank=2), n_repeats=2, cv=2),
        dict(whiten="timepoint", step=0.05, cv=2),
    ],
)
def test_fast_path_equals_plain(epochs, route, metric, options):
    check(epochs, metric=metric, **options)


@pytest.mark.parametrize("metric", ["correlation", "crossnobis"])
def test_units_covariance_and_low_rank(make_epochs, route, metric):
    types = ["mag", "grad"] * 4
    mixed = place(make_epochs((6,) * 5, 8, ch_types=types))
    check(mixed, metric=metric, whiten=None, cv=2)
    samples = np.hstack(mixed.get_data())
    cov = mne.Covariance(np.cov(samples), mixed.ch_names, [], [], 100)
    check(mixed, metric=metric, whiten=cov, cv=2)
    data = mixed.get_data(copy=False)
    data[:, 2] = data[:, 0] + 0.01 * data[:, 1]
    check(mixed, metric=metric, cv=2)


@pytest.mark.parametrize("comparison", ["spearman", "kendall-tau-a", "whitened-cosine"])
def test_comparisons_with_tied_accuracies(epochs, comparison):
    check(epochs, comparison, metric="lda", step=0.05)


def test_averages_equal_scipy(epochs):
    evokeds = epochs.average(by_event_type=True)
    data = np.array([evoked.data for evoked in evokeds])
    expected = [
        [
            spearmanr(
                pdist(data[:, p, t : t + 3].reshape(5, -1), "correlation"), MODEL
            )[0]
            for t in range(10)
        ]
        for p in patches(epochs.info)
    ]
    fit = mrd.searchlight_rsa(
        evokeds, MODEL, radius=RADIUS, metric="correlation", window=0.02
    )
    assert_allclose(fit.data, expected, atol=1e-12)


def test_artefact_does_not_cost_its_neighbours_precision(epochs):
    spiked = epochs.copy()
    spiked.get_data(copy=False)[:, 0, 4] += 1e4
    options = dict(radius=RADIUS, metric="correlation", whiten=None, window=0.02)
    clean, found = (mrd.searchlight_rsa(x, MODEL, **options) for x in (epochs, spiked))
    changed = abs(found.data - clean.data) > 1e-12
    assert changed[:3, 2:5].any() and changed.sum() == changed[:3, 2:5].sum()


def test_time_frequency(epochs):
    power = np.random.default_rng(0).random((len(epochs), 7, 2, 3))
    tfr = mne.time_frequency.EpochsTFRArray(
        epochs.info,
        power,
        epochs.times[:3],
        np.array([8.0, 12.0]),
        events=epochs.events,
        event_id=epochs.event_id,
    )
    check(tfr)


@pytest.mark.parametrize(
    "options",
    [
        dict(),
        dict(estimator="svm", scoring="roc_auc", window=0.02, whiten=None),
        dict(estimator="gnb", whiten="baseline", tmin=0.02, n_pseudo=2, cv=3),
        dict(estimator="ridge", y=np.arange(43.0)),
        dict(estimator=LogisticRegression(), tmin=0.07, cv=2),
    ],
)
def test_decoding_equals_decode(epochs, route, options):
    plain = [
        mrd.decode(epochs, picks=p, rng=0, **options) for p in patches(epochs.info)
    ]
    scores = mrd.searchlight_decode(epochs, radius=RADIUS, rng=0, **options)
    assert_allclose(scores.data, [x.data[0] for x in plain], atol=1e-9)
    assert mrd.get_chance(scores) == mrd.get_chance(plain[0])


def test_noise_is_at_chance():
    noise = simulate_epochs(5, n_trials=15, snr=0, rng=0)
    scores = mrd.searchlight_decode(noise, radius=0.05, rng=0)
    assert abs(scores.data.mean() - 0.2) < 0.02
    fit = mrd.searchlight_rsa(noise, MODEL, radius=0.05, rng=0)
    assert abs(fit.data.mean()) < 0.1


@given(st.permutations(range(7)), st.permutations(range(5)), st.floats(-8, 8))
def test_order_and_units_do_not_matter(epochs, channels, conditions, power):
    model = mrd.RDMs(MODEL, list(epochs.event_id))
    fit = mrd.searchlight_rsa(epochs, model, radius=RADIUS, rng=0)
    names = [epochs.ch_names[i] for i in channels]
    other = epochs.copy().apply_function(lambda x: x * 10**power)
    order = [f"c{i}" for i in conditions]
    moved = mrd.searchlight_rsa(
        other, model, radius=RADIUS, rng=0, picks=names, conditions=order
    )
    assert moved.ch_names == names
    assert_allclose(moved.data, fit.data[channels], atol=1e-9)


@pytest.mark.parametrize("metric", ["crossnobis", "lda"])
def test_same_on_any_backend(epochs, route, metric):
    def run(n_jobs):
        options = dict(radius=RADIUS, metric=metric, rng=0, n_jobs=n_jobs)
        return mrd.searchlight_rsa(epochs, MODEL, **options).data

    before, one = epochs.get_data(), run(1)
    assert_array_equal(run(2), one)
    with parallel_config(backend="loky"):
        assert_array_equal(run(2), one)
    assert_array_equal(epochs.get_data(), before)


def test_models_partial_and_files(epochs, tmp_path):
    other = np.arange(10.0)
    models = {"a <b>": MODEL, "b": other**2 % 7}
    fits = mrd.searchlight_rsa(epochs, models, radius=RADIUS, partial=other, rng=0)
    rdms = mrd.compute_rdms(epochs, picks=patches(epochs.info)[3], rng=0)
    expected = mrd.compare_rdms(rdms, models, partial=other)
    assert_allclose([fit.data[3] for fit in fits], expected.data, atol=1e-9)
    assert [fit.comment for fit in fits] == list(models)
    fits[0].save(tmp_path / "fit-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "fit-ave.fif")
    assert_allclose(read.data, fits[0].data, atol=1e-6)
    assert mrd.get_chance(read) == 0


def test_meg_and_eeg_meet_in_head_coordinates():
    info = make_info("meg+eeg")
    info["dev_head_t"] = mne.Transform(
        "meg", "head", mne.transforms.translation(z=-0.03)
    )
    rng = np.random.default_rng(0)
    evokeds = [
        mne.EvokedArray(rng.standard_normal((370, 1)), info, comment=str(i))
        for i in range(5)
    ]
    fit = mrd.searchlight_rsa(evokeds, MODEL, radius=0.04, comparison="pearson")
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    positions[:306, 2] -= 0.03
    for name in ("MEG 0711", "MEG 0713", "Cz"):
        row = [x.replace(" ", "") for x in fit.ch_names].index(name.replace(" ", ""))
        near = np.flatnonzero(
            np.linalg.norm(positions - positions[row], axis=1) <= 0.04
        )
        assert near.min() < 306 <= near.max()
        rdms = mrd.compute_rdms(evokeds, picks=near)
        assert_allclose(
            fit.data[row], mrd.compare_rdms(rdms, MODEL, metric="pearson").data[0]
        )


def test_bad_and_flat_channels_are_left_out(epochs):
    damaged = epochs.copy()
    damaged.info["bads"] = ["ch1"]
    damaged.get_data(copy=False)[:, 4] = 0
    with pytest.warns(RuntimeWarning, match="1 flat channel"):
        fit = mrd.searchlight_rsa(damaged, MODEL, radius=RADIUS, rng=0)
    kept = epochs.copy().drop_channels(["ch1", "ch4"])
    assert fit.ch_names == kept.ch_names
    assert_allclose(fit.data, by_patch(kept, "spearman")[0], atol=1e-9)


def test_distances_of_two_values_have_no_ranks(epochs, route):
    options = dict(radius=RADIUS, metric="correlation")
    with pytest.warns(RuntimeWarning, match="in 1, two values always correlate"):
        mrd.searchlight_rsa(epochs, MODEL, **options)
    mrd.searchlight_rsa(epochs, MODEL, window=0.02, **options)


def test_lone_sensor_cannot_be_correlated(epochs):
    with pytest.warns(RuntimeWarning, match="too few values"):
        fit = mrd.searchlight_rsa(epochs, MODEL, radius=0.01, metric="correlation")
    assert_array_equal(np.isnan(fit.data).all(axis=1), [0, 0, 1, 0, 0, 1, 1])
    with pytest.raises(ValueError, match="larger radius"):
        mrd.searchlight_rsa(epochs, MODEL, radius=0, metric="correlation")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(radius=40), "radius=0.04"),
        (dict(radius=-0.01), "0 or more"),
        (dict(radius=np.nan), "0 or more"),
        (dict(metric="spearman"), "comparison='spearman'"),
        (dict(comparison="tau"), "comparison must be"),
        (dict(src=[]), "data are on sensors"),
        (dict(conditions=["c0", "c1"]), "three conditions"),
        (dict(partial=MODEL), "Nothing can be compared"),
    ],
)
def test_bad_arguments(epochs, options, message):
    with pytest.raises(ValueError, match=message):
        mrd.searchlight_rsa(epochs, MODEL, **{"radius": RADIUS} | options)


def test_missing_positions(epochs):
    lost = epochs.copy()
    lost.info["chs"][2]["loc"][:] = np.nan
    with pytest.raises(ValueError, match="none for 'ch2'.*set_montage"):
        mrd.searchlight_decode(lost, radius=RADIUS)
