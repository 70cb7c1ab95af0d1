"""Inputs whose conditions could be matched wrongly without anyone noticing."""

import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import squareform

import mne_rsa_decode as mrd

_rng = np.random.default_rng(0)
NAMES, TIMES = list("fbdace"), [0.0, 0.1, 0.2]
SQUARE = squareform(_rng.random(15))  # six conditions, and four have six pairs
SIX = mrd.RDMs(SQUARE, NAMES)
MEG, EEG = (mrd.RDMs(x, NAMES, times=TIMES) for x in _rng.random((2, 3, 15)))
VOXELS = _rng.random((3, 2, 2, 6))


def fuse(rdms, n=6, **options):
    img = nib.Nifti1Image(VOXELS[..., :n], np.eye(4))
    with warnings.catch_warnings():  # one sphere holds all voxels, as a region would
        warnings.filterwarnings("ignore", ".*every searchlight holds all voxels")
        fused = mrd.fuse_searchlight(rdms, img, NAMES[:n], **options)
    return fused.get_fdata()[0, 0, 0]


def test_four_of_six_conditions_are_picked_from_a_file(tmp_path):
    pd.DataFrame(SQUARE, columns=NAMES).to_csv(tmp_path / "a.csv", index=False)
    np.savez(tmp_path / "a.npz", rdm=SQUARE, conditions=NAMES)
    for name in ("a.csv", "a.npz"):
        rdms = mrd.read_rdms(tmp_path / name, conditions=NAMES[:1:-1])
        assert_allclose(rdms.data, SIX.pick(NAMES[:1:-1]).data)


def test_a_larger_square_is_not_taken_for_condensed_rdms(tmp_path):
    np.save(tmp_path / "a.npy", SQUARE)
    with pytest.raises(ValueError, match="6 conditions without labels"):
        mrd.read_rdms(tmp_path / "a.npy", conditions=NAMES[:4])
    with pytest.raises(ValueError, match="has 6 conditions, but there are 4"):
        mrd.compare_rdms(SIX.pick(NAMES[:4]), SQUARE)
    condensed = np.random.default_rng(1).random((6, 6))
    np.save(tmp_path / "b.npy", condensed)
    rdms = mrd.read_rdms(tmp_path / "b.npy", conditions=NAMES[:4])
    assert_array_equal(rdms.data, condensed)
    assert_array_equal(mrd.RDMs(condensed, NAMES[:4]).data, condensed)


def test_a_triangle_with_a_constant_edge(tmp_path):
    fname, below = tmp_path / "a.csv", np.tri(6, dtype=bool)
    frame = pd.DataFrame(SQUARE + 0.1 * np.eye(6)).where(below)
    frame.to_csv(fname, header=False, index=False)
    with pytest.raises(ValueError, match="diagonal of 6 conditions or pairs of 7"):
        mrd.read_rdms(fname)
    with pytest.warns(RuntimeWarning, match="diagonal"):
        assert_allclose(mrd.read_rdms(fname, conditions=NAMES).data, SIX.data)
    fname.write_text("1\n0,1\n1,0,1\n")  # two alternating categories
    rdms = mrd.read_rdms(fname, conditions=NAMES[:4])
    assert_array_equal(rdms.data, [[1, 0, 1, 1, 0, 1]])


def test_row_numbers_give_way_to_names(tmp_path):
    pd.DataFrame(SQUARE).to_csv(tmp_path / "a.csv")
    assert_allclose(mrd.read_rdms(tmp_path / "a.csv", conditions=NAMES).data, SIX.data)
    with pytest.raises(ValueError, match=r"Missing from a\.csv: '6'"):
        mrd.read_rdms(tmp_path / "a.csv", conditions=range(1, 7))


def test_three_saved_rdms_of_three_conditions(tmp_path):
    rdms = mrd.RDMs([SQUARE[:3, :3] * k for k in (1, 2, 3)], NAMES[:3])
    rdms.save(tmp_path / "a.h5")
    assert_array_equal(mrd.read_rdms(tmp_path / "a.h5", metric="lda").data, rdms.data)


def test_a_labelled_frame_keeps_its_labels():
    frame = pd.DataFrame(SQUARE, NAMES, NAMES).sort_index()
    assert_array_equal(mrd.RDMs(frame, NAMES[::-1]).data, SIX.pick(NAMES[::-1]).data)


def test_data_without_labels():
    bare = mrd.RDMs(SQUARE, [f"#{i}" for i in range(1, 7)])
    assert_allclose(mrd.compare_rdms(bare, mrd.RDMs(SQUARE, range(6))), 1)
    with pytest.raises(ValueError, match="have no labels"):
        mrd.compare_rdms(bare, SIX)
    with pytest.raises(ValueError, match="5 conditions have no labels"):
        mrd.compare_rdms(mrd.RDMs(SQUARE[1:, 1:], bare.conditions[:5]), bare)


def test_an_average_keeps_a_shared_name():
    it, v1 = (mrd.RDMs(SQUARE, NAMES, names=[name]) for name in ("IT", "V1"))
    assert mrd.average_rdms([it, it]).names == ["IT"]
    assert mrd.average_rdms([it, v1]).names is None


def test_table_of_a_ceiling_without_times():
    ceiling = mrd.noise_ceiling(mrd.RDMs(MEG.data, NAMES))
    frame = mrd.to_data_frame(ceiling)
    assert dict(zip(frame["channel"], frame["value"], strict=True)) == ceiling._asdict()


def test_an_rdm_of_nan_scores_nan_on_either_side():
    gap = MEG.copy()
    gap.data[1] = np.nan
    assert_allclose(
        mrd.generalize_rdms(MEG, gap).data, mrd.generalize_rdms(gap, MEG).data.T
    )
    assert_array_equal(np.isnan(fuse(gap)), [False, True, False])


@pytest.mark.parametrize("metric", ["spearman", "whitened-cosine"])
def test_searchlight_and_region_fusion_read_partial_alike(metric):
    img = nib.Nifti1Image(VOXELS, np.eye(4))
    region = mrd.compute_fmri_rdms(img, NAMES, rois={"all": np.ones((3, 2, 2))})
    gaps = EEG.copy()
    gaps.data[1, 4] = np.nan
    for partial in (SQUARE, [gaps, SQUARE], [EEG, EEG]):
        options = dict(partial=partial, metric=metric)
        expected = mrd.compare_rdms(MEG, region, **options).data[0]
        assert_allclose(fuse(MEG, **options), expected, atol=1e-6)


def test_fusion_with_further_or_missing_volumes():
    expected = fuse(MEG.pick(NAMES[:5]), 5)
    assert_allclose(fuse(MEG.pick(NAMES[:5])), expected, atol=1e-6)
    with pytest.raises(ValueError, match="Missing from the volumes' labels y: 'e'"):
        fuse(MEG, 5)
