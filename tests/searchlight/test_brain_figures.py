"""Maps on the cortex and on the MNI template, and only where they belong."""

import sys

import mne
import nibabel as nib
import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import mne_rsa_decode as mrd
from mne_rsa_decode.results._record import Record, attach

datasets = pytest.importorskip("nilearn.datasets")
VERTICES = [np.arange(642)] * 2


@pytest.fixture(scope="module")
def white():
    parts = datasets.load_fsaverage()["white_matter"].parts
    return np.r_[parts["left"].coordinates[:642], parts["right"].coordinates[:642]]


def patch(white, centre, subject="fsaverage", noise=0.0):
    near = np.linalg.norm(white - centre, axis=1) < 20
    data = np.c_[0 * near, near] + noise
    stc = mne.SourceEstimate(data.astype(float), VERTICES, 0, 0.1, subject)
    record = Record("source scores", "r", 0.0, "Made up.", positions=white.tolist())
    return attach(stc, record)


def red(axes):
    """Get where the red triangles of a view lie, as shares of its width and height."""
    (mesh,) = axes.collections
    colors = mesh.get_facecolors()
    centres = np.array([path.vertices[:3].mean(axis=0) for path in mesh.get_paths()])
    centres = (centres - centres.min(axis=0)) / np.ptp(centres, axis=0)
    return centres[colors[:, 0] > 2 * colors[:, 2]]


def on_cortex(figure):
    return any(isinstance(x, PolyCollection) for x in figure.axes[0].collections)


def test_a_patch_shows_on_its_own_side(white):
    figure = mrd.plot_source_scores(patch(white, [-48, 30, 15]))  # left, frontal
    left, *others = map(red, figure.axes[:4])
    assert len(left) > 50 and not any(map(len, others))
    assert left[:, 0].mean() < 0.35  # seen from the left, the front is on the left
    assert figure.axes[0].get_ylabel() == "0.1 s"
    figure = mrd.plot_source_scores(patch(white, [48, 30, 15]))
    assert red(figure.axes[3])[:, 0].mean() > 0.65


def test_a_label_does_not_spread(white):
    inside = np.flatnonzero(np.linalg.norm(white[:642] - [-48, 30, 15], axis=1) < 20)
    stc = mne.SourceEstimate(np.ones((len(inside), 1)), [inside, []], 0, 1, "fsaverage")
    figure = mrd.plot_source_scores(attach(stc, Record(chance=0.0)))
    assert 50 < len(red(figure.axes[0])) < 1500
    assert not len(red(figure.axes[3]))


def test_the_template_serves_no_other_subject(white, monkeypatch):
    assert not on_cortex(mrd.plot_source_scores(patch(white, 0, subject="sub-01")))
    monkeypatch.setitem(sys.modules, "nilearn", None)
    assert not on_cortex(mrd.plot_source_scores(patch(white, 0)))


def test_a_subjects_own_cortex(data_dir):
    fname = data_dir / "sample" / "sample-templatecortex-ico3-fwd.fif"
    forward = mne.read_forward_solution(fname)
    source = forward["source_rr"][:, 0].argmax()  # the rightmost
    data = np.linalg.norm(forward["source_rr"] - forward["source_rr"][source], axis=1)
    vertices = [space["vertno"] for space in forward["src"]]
    scan = mne.SourceEstimate(-data[:, None], vertices, 0, 1, "warped")
    figure = mrd.plot_music_scan(scan, forward)
    assert on_cortex(figure)
    assert [len(axes.lines) for axes in figure.axes[:4]] == [0, 0, 0, 1]
    scan.subject = "fsaverage"
    with pytest.raises(ValueError, match="of subject 'warped'"):
        mrd.plot_source_scores(scan, src=forward)


def test_group_test_and_report(white):
    noise = np.random.default_rng(0).standard_normal((10, 1284, 2))
    maps = [patch(white, [-48, 30, 15], noise=0.02 * x) for x in noise]
    inference = mrd.group_test(maps, correction="max", rng=0)
    figure = inference.plot()
    colors = figure.axes[3].collections[0].get_facecolors()
    assert len(red(figure.axes[0])) and not np.ptp(colors[:, :3], axis=1).any()
    report = mne.Report()
    mrd.add_to_report(report, maps, "Maps")
    assert "around each source at the peak" in "".join(report.html)


def blob(code):
    affine = np.diag([10.0, 10, 10, 1])
    affine[:3, 3] = [-70, -100, -60]
    data = np.zeros((15, 18, 14, 2), np.float32)
    data[2:4, 3:5, 5:7, 1] = 1  # left and behind
    img = nib.Nifti1Image(data, affine)
    img.set_sform(affine, code)
    return attach(img, Record("fusion", "r", 0.0))


def has_anatomy(figure):
    return len(np.unique(figure.axes[0].images[0].get_array().compressed())) > 20


def test_fusion_is_on_the_template_only_in_its_space(monkeypatch):
    assert has_anatomy(mrd.plot_fusion(blob("mni"), 1))
    assert not has_anatomy(mrd.plot_fusion(blob("mni"), 1, background=False))
    for code in ("scanner", "aligned", "talairach"):
        assert not has_anatomy(mrd.plot_fusion(blob(code), 1))
    assert has_anatomy(mrd.plot_fusion(blob("aligned"), 1, background="mni152"))
    with pytest.raises(ValueError, match="does not name that space"):
        mrd.plot_fusion(blob("aligned"), glass=True)
    monkeypatch.setitem(sys.modules, "nilearn", None)
    assert not has_anatomy(mrd.plot_fusion(blob("mni"), 1))
    with pytest.raises(ImportError, match="pip install nilearn"):
        mrd.plot_fusion(blob("mni"), glass=True)


def test_glass_brain():
    figure = mrd.plot_fusion(blob("mni"), glass=True)
    images = [image for axes in figure.axes for image in axes.images]
    assert len(images) == 3  # the first time is empty
    assert all(x.get_array().max() == 1 and x.get_clim() == (-1, 1) for x in images)
