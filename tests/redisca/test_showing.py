"""Files, figures and reports."""

from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_rsa_decode as mrd

SAVED = Path(__file__).parents[1] / "data" / "format-1"
NAMES = ["<b>a&b</b>", "$x_$", "é", "=1"]


def analyse():
    """Make the results that were saved in format 1."""
    forward = mrd.simulation.make_forward("eeg", spacing=0.03)
    forward = mne.pick_channels_forward(forward, forward.ch_names[::6])
    simulated = mrd.simulation.simulate_sources(
        1, 4, n_trials=6, snr=2.0, forward=forward, tmin=-0.05, tmax=0.1, rng=0
    )
    epochs = simulated.epochs.set_eeg_reference(projection=True).apply_proj()
    options = dict(conditions=dict(zip(NAMES, "1234", strict=True)), rng=0)
    options["noise_cov"], model = simulated.noise_cov, simulated.models.data
    fit = mrd.ReDisCA(2, reg=0.1, cross_validate=True).fit(
        epochs, model, tmin=0, **options
    )
    fit.permutation_test(epochs, n_permutations=39, rng=0)
    fit.find_intervals(epochs, n_permutations=39, rng=0)
    sliding = mrd.sliding_redisca(
        epochs, model, window=0.06, step=0.02, n_permutations=39, **options
    )
    return simulated, fit, sliding


@pytest.fixture(scope="module")
def results():
    return analyse()


def test_round_trips(results, tmp_path):
    simulated, fit, sliding = results
    fit.save(tmp_path / "a.h5")
    read = mrd.read_redisca(tmp_path / "a.h5")
    assert repr(read) == repr(fit)
    assert read._record == fit._record
    assert read.info["projs"] == fit.info["projs"]
    assert_array_equal(read.intervals_.p_values, fit.intervals_.p_values)
    epochs, forward = simulated.epochs, simulated.forward
    assert_allclose(read.score(epochs, rng=0), fit.score(epochs, rng=0))
    assert_array_equal(
        read.permutation_test(epochs, n_permutations=39, rng=0), fit.p_values_
    )
    assert_allclose(
        mrd.music_scan(read, forward).data, mrd.music_scan(fit, forward).data
    )
    with pytest.raises(FileExistsError):
        fit.save(tmp_path / "a.h5")
    sliding.save(tmp_path / "b.h5")
    read = mrd.read_sliding_redisca(tmp_path / "b.h5")
    assert repr(read) == repr(sliding)
    assert_array_equal(read.get_patterns().data, sliding.patterns[0])
    assert_array_equal(read.uncorrected_p_values, sliding.uncorrected_p_values)


def test_files_of_format_1():
    fit = mrd.read_redisca(SAVED / "redisca.h5")
    assert fit.model_.conditions == NAMES
    assert_allclose(fit.eigenvalues_, [0.7423, 0.1624], atol=1e-4)
    assert_allclose(fit.correlations_, [0.9894, 0.9835], atol=1e-4)
    assert_allclose(fit.filters_ @ fit.patterns_.T, np.eye(2), atol=1e-9)
    assert fit.intervals_.mask.sum() == 11
    sliding = mrd.read_sliding_redisca(SAVED / "sliding-redisca.h5")
    assert_allclose(
        sliding.eigenvalues[0], [0.7277, 0.7575, 0.7721, 0.7926, 0.7676], atol=1e-4
    )
    assert_allclose(sliding.get_patterns().times, np.arange(-1, 4) / 50, atol=1e-9)


def test_figures(results):
    simulated, fit, _ = results
    (figure,) = fit.plot_properties()
    figure.canvas.draw()
    (courses,) = (ax for ax in figure.axes if ax.get_xlabel() == "Time (s)")
    assert_allclose(courses.lines[1].get_ydata(), fit.get_sources()[1].data[0])
    assert "Conditions differ" in [x.get_text() for x in courses.get_legend().texts]
    assert len(fit.plot_sources().axes) == 2
    assert fit.plot_components().axes[0].get_title() == "ReDisCA000"
    scan = mrd.music_scan(fit, simulated.forward)
    peak = 1000 * simulated.forward["source_rr"][scan.data.argmax()]
    above = mrd.plot_music_scan(scan).axes[2]
    assert_allclose(above.lines[0].get_xydata()[0], peak[:2], atol=1e-3)
    bare = mne.VolSourceEstimate(scan.data, scan.vertices, 0, 1)
    with pytest.raises(ValueError, match="Pass forward"):
        mrd.plot_music_scan(bare)
    above = mrd.plot_music_scan(bare, simulated.forward).axes[2]
    assert_allclose(above.lines[0].get_xydata()[0], peak[:2], atol=1e-3)


def test_patterns_without_positions_or_partners(make_epochs):
    fit = mrd.ReDisCA(1).fit(make_epochs((3,) * 3, ch_types="seeg"), [1.0, 2.0, 4.0])
    assert len(fit.plot_components().axes[0].patches) == 8
    simulated = mrd.simulation.simulate_sources(n_trials=2, rng=0)
    simulated.epochs.info["bads"] = simulated.epochs.ch_names[4:5]
    fit = mrd.ReDisCA(1).fit(simulated.epochs, simulated.models)
    assert len(fit.plot_components().axes[0].images) == 1


def test_report(results):
    simulated, fit, sliding = results
    for result, words in [
        (fit, "Intervals in which"),
        (sliding, "largest one of all windows"),
        (fit.get_patterns(1), "1 of 1 patterns"),
        (sliding.get_patterns(), "5 of 5 patterns"),
        (mrd.music_scan(fit, simulated.forward), "referenced to the EEG average"),
        (mrd.music_dipoles(fit, simulated.forward), "RAP-MUSIC"),
    ]:
        report = mne.Report()
        mrd.add_to_report(report, result, "Title")
        html = "".join(report.html)
        assert words in html
        assert "Ossadtchi" in html
        assert NAMES[0] not in html
