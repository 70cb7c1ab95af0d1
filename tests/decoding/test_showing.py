import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_rsa_decode as mrd
from mne_rsa_decode.report._core import make_section


@pytest.fixture(scope="module")
def group(make_epochs):
    return [mrd.decode(make_epochs(signal=2, seed=i), rng=0) for i in range(7)]


@pytest.mark.parametrize("n_curves", [1, 7])
def test_a_title_clears_the_legend(group, n_curves):
    figure = mrd.plot_scores({f"subject {i}": group[i] for i in range(n_curves)})
    (axes,) = figure.axes
    title = axes.set_title("Decoding")
    figure.draw_without_rendering()
    texts = [text.get_window_extent().ymax for text in axes.get_legend().get_texts()]
    assert 0 < title.get_window_extent().ymin - max(texts) < 20
    assert title.get_window_extent().ymax <= figure.bbox.ymax


def test_plot_scores(group):
    test = mrd.group_test(group, correction="max")
    figure = mrd.plot_scores({"_$a": group, "b": group[0]}, inference={"_$a": test})
    (axes,) = figure.axes
    assert_allclose(axes.lines[0].get_ydata(), mne.grand_average(group).data[0])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time (s)", "Balanced accuracy")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == [r"_\$a", "b", "Chance (0.333)"]
    (bar,) = axes.collections[-1].get_segments()
    assert_allclose(bar[:, 0], [-0.005, 0.035])


def test_mismatches_are_not_drawn(group):
    shifted = group[0].copy().shift_time(0.1)
    with pytest.raises(ValueError, match="other channels or times"):
        mrd.plot_scores(shifted, inference=mrd.group_test(group))
    with pytest.raises(ValueError, match=r"results\[1\] differs"):
        mrd.plot_scores([group[0], shifted])


def test_report_states_the_settings(make_epochs, group):
    epochs, report = make_epochs(), mne.Report()
    tfr = mne.time_frequency.EpochsTFRArray(
        epochs.info, epochs.get_data()[:, :, None], epochs.times, np.array([10.0])
    )
    results = {
        "support vector machine": mrd.decode(epochs, estimator="svm"),
        "3-fold": mrd.generalize(epochs, cv=3),
        "standard error of 7 subjects": group,
        "Each frequency": mrd.decode(tfr, epochs.events[:, 2]),
        "low and high targets": mrd.decode_trials(
            epochs, np.arange(30), estimator="ridge"
        ),
        "Haufe": mrd.compute_patterns(epochs),
    }
    for words, result in results.items():
        mrd.add_to_report(report, result, "Title")
        assert words in report.html[-1] and "<img" in report.html[-1]
    with pytest.raises(TypeError, match="not from mne-rsa-decode"):
        mrd.add_to_report(report, epochs.average(), "Title")


def test_report_of_changed_results(make_epochs):
    epochs, report = make_epochs(signal=2), mne.Report()
    values = mrd.decode_trials(epochs, rng=0)[1:]
    values.reset_drop_log_selection()
    curve = make_section(values).figures[0][0].axes[0].lines[0].get_ydata()
    assert_allclose(curve, values["c0"].get_data()[:, 0].mean(axis=0))
    power = epochs.get_data()[:, :, None, ::2]
    tfr = mne.time_frequency.EpochsTFRArray(
        epochs.info, power, epochs.times[::2], np.array([10.0])
    )
    y = epochs.events[:, 2]
    assert_allclose(mrd.decode_trials(tfr, y).times, tfr.times, atol=1e-12)
    patterns = mrd.compute_patterns(
        make_epochs(ch_types=["ecog"] * 7 + ["eog"]), picks="all"
    )
    for result in (values.average("all"), dict(a=mrd.decode(tfr, y)), patterns):
        mrd.add_to_report(report, result, "Title")
        assert "<img" in report.html[-1]
