"""Plots, files and report sections of statistical results."""

from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_rsa_decode as mrd
from mne_rsa_decode.results._layouts import layout_of

SAVED = Path(__file__).parents[1] / "data" / "format-1"
KINDS = "curves sensors matrix tfr spectrum sources image models rdms array number"


@pytest.fixture
def make(noise, curves, images, eeg_info):
    def make(kind):
        data = noise(8, 16, 5, 12)
        data[:, :6, :3, 5:9] += 4
        times, freqs = np.arange(12) / 100 - 0.04, np.arange(4.0, 9)
        misc, tf = mne.create_info(["<a>", "$b$"], 100, "misc"), mne.time_frequency
        vertices = [np.arange(10), np.arange(6)]
        if kind in ("curves", "sensors"):
            info = misc if kind == "curves" else eeg_info
            return curves(data[:, : info["nchan"], 0], info=info)
        if kind == "image":
            return images(data.reshape(8, 4, 4, 5, 12))
        if kind == "models":
            return images(data[..., 4:6].reshape(8, 4, 4, 5, 2), models=["<a>", "b"])
        wrap = dict(
            matrix=lambda x: mrd.Generalization(x[:12, 0], times),
            tfr=lambda x: tf.AverageTFRArray(misc, x[:2], times, freqs),
            spectrum=lambda x: tf.SpectrumArray(x[..., 6], eeg_info, freqs),
            sources=lambda x: mne.SourceEstimate(x[:, 0], vertices, -0.04, 0.01),
            rdms=lambda x: mrd.RDMs(x[0, :3].T, ["<a>", "b", "c"], times=times),
            array=lambda x: x[5:7, :2, 6],
            number=lambda x: x[0, 0, 6],
        )
        return [wrap[kind](x) for x in data]

    return make


@pytest.mark.parametrize("kind", KINDS.split())
def test_every_kind_saves_and_reports(make, kind, tmp_path):
    results = make(kind)
    inference = mrd.group_test(results, chance=0, correction="max")
    assert inference.mask.any()
    inference.save(tmp_path / "test.h5")
    with pytest.raises(FileExistsError):
        inference.save(tmp_path / "test.h5")
    again = mrd.read_inference(tmp_path / "test.h5")
    for name in ("p_values", "mask", "statistic", "cluster_labels", "null", "methods"):
        assert_array_equal(getattr(again, name), getattr(inference, name))
    pd.testing.assert_frame_equal(again.clusters, inference.clusters)
    assert repr(again) == repr(inference)
    assert again.clusters["size"].sum() == again.mask.sum()
    layout = layout_of(results[0])
    assert layout.difference(layout_of(again.mean)) is None
    mean = np.mean([layout.read(x) for x in results], axis=0)
    assert_allclose(layout.read(again.masked(0)), again.mask * mean)

    report = mne.Report()
    mrd.add_to_report(report, again, "Test")
    if kind in ("curves", "sensors", "matrix", "image"):
        mrd.add_to_report(report, mrd.bayes_factors(results, chance=0), "Evidence")
    html = "".join(report.html)
    assert "all 256 flips" in html and "<a>" not in html
    assert not plt.get_fignums()


def test_bars_and_band(make):
    results = make("curves")
    inference = mrd.group_test(results)
    axes = inference.plot(show=False).axes[0]
    band, _, bars, _ = axes.collections
    times = results[0].times[inference.mask[0]]
    assert_allclose(bars.get_segments()[0][:, 0], times[[0, -1]] + [-0.005, 0.005])
    data = np.array([x.data[0] for x in results])
    top = data.mean(axis=0) + data.std(axis=0, ddof=1) / 8**0.5
    assert_allclose(band.get_paths()[0].vertices[:, 1].max(), top.max())


def test_topographies_show_significant_times(make):
    inference = mrd.group_test(make("sensors"), correction="max")
    titles = [ax.get_title() for ax in inference.plot(show=False).axes[:-1]]
    assert titles == ["0 s", "0.01 s", "0.02 s", "0.03 s"]


def test_nothing_significant(curves):
    inference = mrd.group_test(curves(np.zeros((6, 5))))
    assert inference.clusters.empty and (inference.p_values == 1).all()
    report = mne.Report()
    mrd.add_to_report(report, inference, "Test")
    assert "0 clusters are significant" in report.html[0]


def test_peak_and_prevalence_save_and_report(make, make_epochs, tmp_path):
    results, report = make("curves"), mne.Report()
    peak = mrd.bootstrap_peak(results, results[::-1], picks="<a>", rng=0)
    peak.save(tmp_path / "peak.h5")
    again = mrd.read_peak_latency(tmp_path / "peak.h5")
    assert repr(again) == repr(peak)
    assert_array_equal(again.samples, peak.samples)
    mrd.add_to_report(report, again, "Peak")

    tests = [
        mrd.permutation_test(mrd.decode, make_epochs(seed=i), n_permutations=19, rng=i)
        for i in range(2)
    ]
    share = mrd.prevalence(tests)
    share.save(tmp_path / "share.h5")
    again = mrd.read_prevalence(tmp_path / "share.h5")
    assert repr(again) == repr(share)
    assert_array_equal(again.lower.data, share.lower.data)
    mrd.add_to_report(report, again, "Prevalence")
    mrd.add_to_report(report, tests[0], "One subject")
    for html, text in zip(report.html, ["Hesterberg", "Ince", "19 times"], strict=True):
        assert text in html


def test_files_of_format_1():
    inference = mrd.read_inference(SAVED / "inference.h5")
    assert_array_equal(inference.p_values, [[1, 1 / 32, 1 / 32, 1]])
    assert_allclose(inference.mean.data, [[0.5, 0.75, 0.85, 0.5]])
    assert_allclose(
        inference.clusters[["time_min", "time_max"]], [[0, 0.01]], atol=1e-9
    )
    assert mrd.get_chance(inference.mean) == 0.5
    peak = mrd.read_peak_latency(SAVED / "peak-latency.h5")
    assert (peak.latency, peak.ci, peak.p_value) == (0.01, (0.01, 0.01), None)
    share = mrd.read_prevalence(SAVED / "prevalence.h5")
    assert_array_equal(share.n_significant, [3, 0])
    assert_allclose(share.estimate, [(3 / 4 - 0.05) / 0.95, 0])
