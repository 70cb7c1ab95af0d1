"""Lining up subjects, and describing a group."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn.linear_model import SGDClassifier

import mne_rsa_decode as mrd
from mne_rsa_decode.results._tables import format_number

MODELS = dict(line=pdist(np.arange(4.0)[:, None]), colour=pdist([[0], [1], [0], [1]]))


def fit(epochs, metric="crossnobis", **options):
    return mrd.compare_rdms(mrd.compute_rdms(epochs, metric=metric), MODELS, **options)


MIXTURES = {
    "conditions": (mrd.decode, lambda x: mrd.decode(x, conditions=["c0", "c1"])),
    "estimator": (mrd.generalize, lambda x: mrd.generalize(x, estimator="gnb")),
    "dissimilarity measure": (fit, lambda x: fit(x, "lda")),
    "control models": (
        lambda x: fit(x, partial={"a": np.arange(6.0) ** 2}),
        lambda x: fit(x, partial={"b": np.arange(6.0) ** 3}),
    ),
}


@pytest.mark.parametrize("what", MIXTURES)
def test_a_mixture_names_the_subject(make_epochs, what):
    usual, odd = MIXTURES[what]
    subjects = {
        f"s{i}": (usual if i else odd)(make_epochs([10] * 4, seed=i)) for i in range(7)
    }
    results = list(subjects.values())
    text = rf"\[(0|'s0')\] differs from \w+\[(1|'s1')\]: it has the {what}"
    for call in (
        lambda: mrd.group_test(subjects),
        lambda: mrd.group_test(results[:3], results[3:], paired=False, alpha=0.2),
        lambda: mrd.bayes_factors(results),
        lambda: mrd.get_methods(results),
    ):
        with pytest.warns(RuntimeWarning, match=text):
            call()


def test_what_may_differ_is_no_mixture(make_epochs):
    """Seeds, counts, the order of conditions and the spelling of labels."""
    results = []
    for i, spell in enumerate([int, float, str, np.float32, np.int8, int]):
        epochs = make_epochs([10 + i, 10, 12], n_times=2, seed=i)
        y = [spell(code) for code in epochs.events[:, 2]]
        order = np.roll([1, 2, 3], i).tolist()
        options = dict(estimator=SGDClassifier(), conditions=order, scoring="accuracy")
        results.append(mrd.decode(epochs, y, rng=i, **options))
    methods = mrd.group_test(results, rng=7).methods
    for words in (
        "Each of 6 subjects",
        "from 32–37 trials of 8 channels",
        "10–15 trials per condition",
        "seed of each subject was 0–5",
        f"mne-rsa-decode {mrd.__version__}, with the random seed 7.",
        "\nMaris E, Oostenveld R (2007)",
        "\nGuggenmos M, Sterzer P, Cichy RM (2018)",
    ):
        assert words in methods
    assert "of them" not in methods


def test_partial_by_name(make_epochs):
    rdms = mrd.compute_rdms(make_epochs([10] * 4))
    found = mrd.compare_rdms(rdms, MODELS, partial="colour")
    expected = mrd.compare_rdms(rdms, MODELS["line"], partial=MODELS["colour"])
    assert found.ch_names == ["line"]
    assert_allclose(found.data, expected.data)
    assert "control RDMs 'colour' were regressed out" in mrd.get_methods(found)
    with pytest.raises(ValueError, match="'color'. It has 'line', 'colour'"):
        mrd.compare_rdms(rdms, MODELS, partial="color")
    with pytest.raises(ValueError, match="none is left"):
        mrd.compare_rdms(rdms, MODELS, partial=list(MODELS))


@pytest.mark.parametrize("first", [0, 1, 2, 3])
def test_subjects_are_tested_on_the_times_that_they_share(first):
    """Rates differ by rounding or by a factor of two, and one has a sample more."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((8, 1, 82))
    grids = [(200, 81, 1), (200.001, 81, 1), (200, 82, 1), (100, 81, 2)] * 2
    results = [
        mne.EvokedArray(x[:, :n:step], mne.create_info(1, rate), -0.1)
        for x, (rate, n, step) in zip(data, grids, strict=True)
    ]
    with mne.utils.catch_logging("info") as log:
        found = mrd.group_test(results[first:] + results[:first], chance=0)
    assert "41 of up to 82 times" in log.getvalue()
    assert_allclose(found.mean.data, data[..., :81:2].mean(axis=0))
    assert_allclose(found.mean.times, np.arange(-10, 31) / 100, atol=1e-5)


def test_subjects_are_tested_on_the_sensors_that_they_share():
    names = mne.channels.make_standard_montage("biosemi16").ch_names
    info = mne.create_info(names, 100.0, "eeg").set_montage("biosemi16")
    data = np.random.default_rng(0).standard_normal((6, 16, 3))
    maps = [
        mne.EvokedArray(x, info).drop_channels(names[i]) for i, x in enumerate(data)
    ]
    maps[2].reorder_channels(maps[2].ch_names[::-1])
    found = mrd.group_test(maps, chance=0)
    assert found.mean.ch_names == names[6:]
    assert_allclose(found.mean.data, data[:, 6:].mean(axis=0))


def test_report_speaks_of_clusters(make_epochs):
    scores = [mrd.decode(make_epochs(seed=seed)) for seed in range(16)]
    report = mne.Report()
    mrd.add_to_report(report, mrd.group_test(scores, rng=0), "Test")
    html = report.html[0]
    for words in ("1 cluster is significant", "<td>0.0001</td>", "one standard error"):
        assert words in html
    assert "points are significant" not in html and "Peak channel" not in html
    assert [format_number(x) for x in (12345.6, 0.25, -3e-13)] == [
        "12346",
        "0.25",
        "-3e-13",
    ]


def test_picked_rdms_record_the_conditions_that_were_kept(make_epochs):
    more = mrd.compute_rdms(make_epochs([10, 11, 12, 13]))
    fewer = mrd.compute_rdms(make_epochs([10, 11, 12]))
    picked = more.pick(["c2", "c1", "c0"])
    assert "c3" not in picked._repr_html_()
    assert "10–12 trials per" in mrd.get_methods([picked.mean(), fewer.mean()])
    with pytest.warns(RuntimeWarning, match="it has the conditions"):
        mrd.get_methods([picked.mean(), more.pick(["c1", "c2", "c3"]).mean()])


def test_a_grand_average_cannot_describe_its_subjects(make_epochs):
    scores = [mrd.decode(make_epochs([n, n])) for n in (10, 20)]
    with pytest.warns(RuntimeWarning, match="Pass the list of subjects"):
        mrd.get_methods(mne.grand_average(scores))
