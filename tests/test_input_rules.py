"""The rules for input, for every public function that reads trials.

Images, forward models and continuous data have their rules in their own folders.
"""

import inspect

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, ClassifierMixin

import mne_rsa_decode as mrd
from mne_rsa_decode._utils import checks

NAMES = ["a/<b>", "a/x&y", "b/=1+1", "b/é$^$"]
SQUARE = np.array([[0, 1, 4, 6], [1, 0, 3, 5], [4, 3, 0, 2], [6, 5, 2, 0.0]])
MODEL = mrd.RDMs(SQUARE, NAMES, names=["<i>m$^$"])


class Correlator(ClassifierMixin, BaseEstimator):
    """A fixed model that takes any number of channels, in any units."""

    classes_ = np.array(NAMES)

    def fit(self, X, y):
        return self

    def __sklearn_is_fitted__(self):
        return True

    def predict(self, X):
        weights = np.random.default_rng(0).normal(size=(4, *X.shape[1:]))
        return self.classes_[np.einsum("nct,kct->nk", np.sign(X), weights).argmax(1)]


def importance(epochs, y=None, **options):
    return mrd.permutation_importance(
        Correlator(), epochs, y, over="time", window=0.02, rng=0, **options
    )


def modalities(epochs, y=None, **options):
    return mrd.compare_modalities(epochs, y, picks=("mag", "eeg"), rng=0, **options)


# Each takes (epochs, y, **options); those with a model also take model=.
CALLS = {
    "NoiseNormalizer": lambda e, y=None: mrd.NoiseNormalizer().fit_transform(e, y),
    "normalize_noise": mrd.normalize_noise,
    "compute_noise_covariance": mrd.compute_noise_covariance,
    "make_pseudo_trials": lambda *a, **k: mrd.make_pseudo_trials(*a, rng=0, **k),
    "decode": lambda *a, **k: mrd.decode(*a, rng=0, **k),
    "decode_trials": lambda *a, **k: mrd.decode_trials(*a, rng=0, **k),
    "generalize": lambda *a, **k: mrd.generalize(*a, rng=0, **k),
    "compute_patterns": mrd.compute_patterns,
    "decode_full_epoch": lambda *a, **k: mrd.decode_full_epoch(
        *a, model="lda-pca", n_components=3, rng=0, **k
    ),
    "permutation_importance": importance,
    "compute_rdms": lambda *a, **k: mrd.compute_rdms(*a, rng=0, **k),
    "compare_modalities": modalities,
    "compare_reliability": lambda *a, **k: mrd.compare_reliability(
        *a, settings=["epoch"], rng=0, **k
    ),
    "compare_within_between": lambda *a, **k: mrd.compare_within_between(
        *a, rng=0, **k
    ),
    "searchlight_decode": lambda *a, **k: mrd.searchlight_decode(
        *a, radius=0.05, rng=0, **k
    ),
    "searchlight_rsa": lambda e, y=None, model=MODEL, **k: mrd.searchlight_rsa(
        e, model, y, radius=0.05, rng=0, **k
    ),
    "ReDisCA": lambda e, y=None, model=MODEL, **k: mrd.ReDisCA(2).fit(
        e, model, y, rng=0, **k
    ),
    "sliding_redisca": lambda e, y=None, model=MODEL, **k: mrd.sliding_redisca(
        e, model, y, window=0.04, n_permutations=20, rng=0, **k
    ),
    "permutation_test": lambda e, y=None, **k: mrd.permutation_test(
        mrd.decode, e, y, n_permutations=20, rng=0, **k
    ),
}
IN_SENSOR_UNITS = {"compute_noise_covariance", "make_pseudo_trials", "compute_patterns"}
WITH_MODEL = {
    "searchlight_rsa": lambda e, model: CALLS["searchlight_rsa"](e, model=model),
    "ReDisCA": lambda e, model: CALLS["ReDisCA"](e, model=model),
    "sliding_redisca": lambda e, model: CALLS["sliding_redisca"](e, model=model),
    "compare_rdms": lambda e, model: mrd.compare_rdms(CALLS["compute_rdms"](e), model),
    "regress_rdms": lambda e, model: (
        mrd.regress_rdms(CALLS["compute_rdms"](e), model).weights
    ),
}


def values(result):
    """Reduce any result to its numbers."""
    if isinstance(result, np.ndarray):
        return result
    if isinstance(result, list):
        return np.array([values(x) for x in result])
    if isinstance(result, mne.BaseEpochs):
        return result.get_data()
    for name in ("eigenvalues_", "eigenvalues", "confusion", "mean", "data"):
        if hasattr(result, name) and not callable(found := getattr(result, name)):
            return values(found)
    raise TypeError(result)


@pytest.fixture
def epochs(make_epochs):
    """Give unequal counts, hierarchical and awkward names, and teslas beside volts."""
    epochs = make_epochs(
        (14, 12, 17, 13), signal=0.5, ch_types=["mag"] * 4 + ["eeg"] * 4
    )
    epochs.event_id = dict(zip(NAMES, range(1, 5), strict=True))
    epochs.metadata = pd.DataFrame(dict(name=np.array(NAMES)[epochs.events[:, 2] - 1]))
    for channel, angle in zip(epochs.info["chs"], 0.5 * np.arange(8), strict=True):
        channel["loc"][:3] = 0.06 * np.array(
            [np.cos(angle), np.sin(angle), angle**2 / 9]
        )
    epochs.info["dev_head_t"] = mne.Transform("meg", "head")
    return epochs.rename_channels({"ch5": "<u>$^$"})


def same(a, b, tolerance=1e-7):
    a, b = values(a), values(b)
    assert np.isfinite(b).all() and np.ptp(b) > 0
    assert_allclose(a, b, rtol=tolerance, atol=tolerance * np.median(abs(b)))


def labels_in_metadata(call, epochs, tmp_path, name):
    same(call(epochs, "name"), call(epochs))
    same(call(epochs, list(epochs.metadata["name"])), call(epochs))


def input_is_not_modified(call, epochs, tmp_path, name):
    before = epochs.copy()
    epochs.get_data(copy=False).flags.writeable = False
    call(epochs)
    assert_array_equal(epochs.events, before.events)
    assert not mne.utils.object_diff(epochs.info, before.info)
    assert epochs.metadata.equals(before.metadata)


def lazy_epochs_that_drop_trials(call, epochs, tmp_path, name):
    data = epochs.get_data()
    data[[3, 20], 4, 1] = 1.0
    raw = mne.io.RawArray(np.hstack(data), epochs.info)
    events = np.c_[2 + 6 * np.arange(len(data)), epochs.events[:, 1:]]
    lazy = mne.Epochs(
        raw, events, epochs.event_id, -0.02, 0.03, None, reject=dict(eeg=0.1)
    )
    found = call(lazy, list(epochs.metadata["name"]))
    assert len(lazy.events) == len(data) and not lazy.preload
    same(found, call(epochs.drop([3, 20])))


def rank_deficient_in_single_precision(call, epochs, tmp_path, name):
    epochs.set_eeg_reference().save(tmp_path / "a-epo.fif")
    same(
        call(mne.read_epochs(tmp_path / "a-epo.fif", preload=False)), call(epochs), 1e-3
    )


def units_do_not_matter_and_each_type_counts(call, epochs, tmp_path, name):
    expected = call(epochs)
    if name not in IN_SENSOR_UNITS:
        same(
            call(epochs.copy().apply_function(lambda x: 1e9 * x, picks="mag")), expected
        )
    for kind in ("mag", "eeg"):
        other = epochs.copy().apply_function(
            lambda x: x[::-1], kind, channel_wise=False
        )
        assert not np.array_equal(values(call(other)), values(expected))


def other_channels_are_left_out(call, epochs, tmp_path, name):
    info = mne.create_info(
        ["bad", "stim", "ref", "eog"], 100.0, ["eeg", "stim", "ref_meg", "eog"]
    )
    extra = mne.EpochsArray(
        np.full((len(epochs), 4, 6), np.nan), info, tmin=epochs.tmin
    )
    more = epochs.copy().add_channels([extra], force_update_info=True)
    more.info["bads"] = ["bad"]
    same(call(more), call(epochs))


def flat_channel(call, epochs, tmp_path, name):
    epochs.get_data(copy=False)[:, 6] = 3e-6
    with pytest.warns(RuntimeWarning, match="flat channel: 'ch6'") as caught:
        found = call(epochs)
    assert len(caught) == 1
    if name != "permutation_importance":  # a fitted model keeps its channels
        same(found, call(epochs.drop_channels("ch6")))


def not_finite(call, epochs, tmp_path, name):
    for value in (np.nan, np.inf):
        epochs.get_data(copy=False)[11, 2, 3] = value
        with pytest.raises(ValueError, match="channel 'ch2', trial 11. Drop"):
            call(epochs)


def labels_of_the_wrong_length(call, epochs, tmp_path, name):
    with pytest.raises(ValueError, match=r"\(4,\), but there are 56 trials"):
        call(epochs, NAMES)


def overlapping_conditions(call, epochs, tmp_path, name):
    with pytest.raises(ValueError, match="'a' and 'x&y' overlap"):
        call(epochs, conditions=["a", "b", "x&y"])


def too_few_trials(call, epochs, tmp_path, name):
    with pytest.raises(ValueError, match="a/x&y"):
        call(epochs.drop(np.flatnonzero(epochs.events[:, 2] == 2)[1:]))


def too_large_for_memory(call, epochs, tmp_path, name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checks, "_memory_limit", lambda: 100.0)
        with pytest.raises(MemoryError, match=r"would need .* GB.*\. [A-Z]"):
            call(epochs)


def names_stay_text(call, epochs, tmp_path, name):
    report = mne.Report()
    mrd.add_to_report(report, call(epochs), "<s>title", section="<s>section")
    html = report.save(tmp_path / "a.html", open_browser=False)
    with open(html, encoding="utf-8") as file:
        text = file.read()
    assert "&lt;s&gt;title" in text and "Methods." in text
    assert not any(
        raw in text for raw in ("a/<b>", "x&y", "<i>m", "<u>$", "<s>t", "<s>s")
    )


PREPARING = {"NoiseNormalizer", "normalize_noise", "compute_noise_covariance"}
# Each rule, with the functions that it has no meaning for.
RULES = {
    labels_in_metadata: set(),
    input_is_not_modified: set(),
    lazy_epochs_that_drop_trials: set(),
    rank_deficient_in_single_precision: set(),
    units_do_not_matter_and_each_type_counts: set(),
    other_channels_are_left_out: set(),
    flat_channel: set(),
    not_finite: set(),
    labels_of_the_wrong_length: set(),
    overlapping_conditions: {"NoiseNormalizer", "permutation_importance"},
    too_few_trials: PREPARING
    | {"ReDisCA", "sliding_redisca", "permutation_importance"},  # one trial is enough
    too_large_for_memory: {"make_pseudo_trials", "ReDisCA"},  # smaller than the input
    names_stay_text: PREPARING | {"make_pseudo_trials"},  # MNE's own kinds of object
}


@pytest.mark.parametrize(
    "rule, name",
    [
        (rule, name)
        for rule, exempt in RULES.items()
        for name in CALLS
        if name not in exempt
    ],
)
def test_trials(rule, name, epochs, tmp_path):
    rule(CALLS[name], epochs, tmp_path, name)


@pytest.mark.parametrize("name", WITH_MODEL)
def test_models(name, epochs):
    call = WITH_MODEL[name]
    expected = call(epochs, MODEL)
    superset = mrd.RDMs(np.pad(SQUARE[::-1, ::-1], (0, 1)), [*NAMES[::-1], "extra"])
    same(call(epochs, superset), expected)
    same(call(epochs, SQUARE), expected)
    with pytest.raises(ValueError, match="a/x&y"):
        call(epochs, MODEL.pick([NAMES[0], *NAMES[2:]]))
    gaps = SQUARE.copy()
    gaps[3], gaps[:, 3] = np.nan, np.nan
    found = values(call(epochs, gaps))
    assert np.isfinite(found).all() and not np.allclose(found, values(expected))


def test_every_reader_of_trials_is_covered():
    functions = [n for n in mrd.__all__ if inspect.isfunction(getattr(mrd, n))]
    readers = {
        n
        for n in functions
        if {"inst", "epochs"} & set(inspect.signature(getattr(mrd, n)).parameters)
    }
    assert readers <= set(CALLS)
