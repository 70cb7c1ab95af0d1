"""Images as fMRI software writes them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd

RNG = np.random.default_rng(0)
AFFINE = np.diag([3.0, 3.0, 3.0, 1.0])
Y = list("abcde")
BRAIN = np.pad(np.ones((3, 4, 3), bool), 1)
BETAS = RNG.standard_normal((*BRAIN.shape, 5)) * BRAIN[..., None]
TIMES = np.arange(-5, 11) / 100
MEG = mrd.RDMs(RNG.random((16, 10)), Y, times=TIMES)


def image(data, affine=AFFINE):
    return nib.Nifti1Image(data * 1.0, affine)


def saved(img, path, dtype=None):
    if dtype:
        img.set_data_dtype(dtype)
    nib.save(img, path)
    return path


def fuse(img, rdms=MEG, **options):
    return mrd.fuse_searchlight(rdms, img, Y, **{"radius": 0.005} | options)


def rdm(values):
    return pdist(values.T, "correlation")


def with_residue(data, size=1e-8):
    return data + size * np.random.default_rng(1).standard_normal(data.shape)


WRITERS = {
    "afni": lambda d: saved(image(BETAS[:, :, :, None]), d / "a.nii.gz"),
    "nifti2": lambda d: saved(nib.Nifti2Image(BETAS, AFFINE), d / "a.nii"),
    "mgz": lambda d: saved(nib.MGHImage(np.float32(BETAS), AFFINE), d / "a.mgz"),
    "pair": lambda d: saved(nib.Nifti1Pair(BETAS, AFFINE), d / "a.img"),
    "residue": lambda d: image(np.float32(with_residue(BETAS))),
    "scaled": lambda d: [
        saved(image(BETAS[..., i]), d / f"{i}.nii", np.int16) for i in range(5)
    ],
    "column": lambda d: pd.Series(
        [str(saved(image(BETAS[..., i]), d / f"{i}.nii")) for i in range(5)],
        index=range(9, 4, -1),
    ),
    "array": lambda d: np.array([str(saved(image(BETAS), d / "a.nii"))]),
    "generator": lambda d: (image(BETAS[..., i]) for i in range(5)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_betas(kind, tmp_path):
    found = fuse(WRITERS[kind](tmp_path), metric="pearson").get_fdata()
    assert_array_equal(np.isfinite(found[..., 0]), BRAIN)
    assert_allclose(found, fuse(image(BETAS), metric="pearson").get_fdata(), atol=2e-3)


def test_one_huge_voxel_makes_no_other_empty():
    betas = BETAS.copy()
    betas[2, 2, 2] *= 1e12
    assert_array_equal(np.isfinite(fuse(image(betas)).get_fdata()[..., 0]), BRAIN)


def test_masks(tmp_path):
    betas = image(with_residue(BETAS, 1.0))
    scaled = saved(image(BETAS[..., 0]), tmp_path / "mask.nii", np.int16)
    rois = pd.Series(dict(scaled=scaled, residue=image(with_residue(BRAIN))))
    found = mrd.compute_fmri_rdms(betas, Y, rois=rois)
    assert_allclose(found.data, [rdm(betas.get_fdata()[BRAIN])] * 2)
    with pytest.warns(RuntimeWarning, match="Threshold it"):
        fuse(betas, mask=with_residue(BRAIN, 1e-3))
    with pytest.raises(ValueError, match="is empty"):
        fuse(betas, mask=with_residue(0 * BRAIN, 1e-16))


def test_atlas(tmp_path):
    atlas = np.zeros(BRAIN.shape)
    atlas[1:4, 1:3, 1:4] = 10
    atlas[1:4, 3:5, 1:4] = 2
    expected = [rdm(BETAS[atlas == code]) for code in (2, 10)]
    path = saved(image(with_residue(atlas)), tmp_path / "atlas.nii", np.uint8)
    found = mrd.compute_fmri_rdms(image(BETAS), Y, rois=path)
    assert found.names == ["2", "10"]
    assert_allclose(found.data, expected)
    found = mrd.compute_fmri_rdms(image(BETAS), Y, rois=atlas, roi_names={10: "V1"})
    assert found.names == ["V1"]
    assert_allclose(found.data, expected[1:])
    with pytest.raises(ValueError, match="no region 3"):
        mrd.compute_fmri_rdms(image(BETAS), Y, rois=atlas, roi_names={3: "V1"})
    with pytest.raises(ValueError, match="whole numbers"):
        mrd.compute_fmri_rdms(image(BETAS), Y, rois=atlas / 4)
    atlas[0] = 7  # was not scanned
    with pytest.warns(RuntimeWarning, match="empty voxels|'7' has too few"):
        assert_allclose(
            mrd.compute_fmri_rdms(image(BETAS), Y, rois=atlas).data, expected
        )


def gifti(maps, structure="CortexLeft"):
    arrays = [nib.gifti.GiftiDataArray(x) for x in maps]
    meta = nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=structure)
    return nib.GiftiImage(darrays=arrays, meta=meta)


def test_surface_data(tmp_path):
    values = RNG.standard_normal((642, 5), dtype=np.float32)
    parts = np.arange(642, dtype=np.int32) % 3
    atlas = gifti([parts])
    for code, name in enumerate(["wall", "V1", "V2"]):
        atlas.labeltable.labels.append(nib.gifti.GiftiLabel(code))
        atlas.labeltable.labels[-1].label = name
    data = saved(gifti(values.T), tmp_path / "betas.func.gii")
    in_volume = image(values[:, None, None])
    masks = dict(V1=parts == 1, V2=gifti([np.float32(parts == 2)]))
    for img in (data, [gifti([x]) for x in values.T], gifti([values]), in_volume):
        for rois in (saved(atlas, tmp_path / "atlas.label.gii"), masks):
            found = mrd.compute_fmri_rdms(img, Y, rois=rois)
            assert found.names == ["V1", "V2"]
            expected = [rdm(values[parts == code]) for code in (1, 2)]
            assert_allclose(found.data, expected, atol=1e-6)
        with pytest.raises(ValueError, match="vertices of a surface"):
            fuse(img)
    with pytest.raises(ValueError, match="one hemisphere at a time"):
        mrd.compute_fmri_rdms(data, Y, rois=gifti([parts], "CortexRight"))


def test_group_test_of_surface_data():
    data = RNG.standard_normal((7, 642, 1, 1))
    data[:, [5, 500]] += 20
    maps = list(map(image, data))
    with pytest.warns(RuntimeWarning, match="vertices of a surface"):
        mrd.group_test(maps, chance=0)
    mesh = sparse.coo_array(([1], ([5], [500])), shape=(642, 642))
    found = mrd.group_test(maps, chance=0, adjacency=mesh)
    assert found.clusters["size"][0] == 2


@pytest.mark.parametrize("part", [np.s_[10:], np.s_[1::3], np.s_[:4], np.s_[7:8]])
def test_maps_cut_in_time(part, tmp_path):
    paths = []
    for seed in range(3):
        whole = fuse(image(np.roll(BETAS, seed, axis=3)), metric="pearson")
        paths.append(saved(whole.slicer[..., part], tmp_path / f"{seed}.nii"))
    header = mrd.group_test(np.array(paths), correction=None, alpha=0.3).mean.header
    found = header["toffset"] + header["pixdim"][4] * np.arange(len(TIMES[part]))
    assert_allclose(found, TIMES[part], atol=1e-6)


def test_cut_that_cannot_be_recognised():
    cut = fuse(image(BETAS)).slicer[..., 10:]
    scaled = nib.Nifti1Image(np.pi * cut.get_fdata(), cut.affine, cut.header)
    with pytest.warns(RuntimeWarning, match="had 16 times and now has 6"):
        mrd.to_data_frame(scaled)
    scaled.header["toffset"] = 0.05
    assert_allclose(np.unique(mrd.to_data_frame(scaled)["time"]), TIMES[10:])


def test_derived_images_keep_their_spaces(tmp_path):
    metres = np.diag([0.003, 0.003, 0.003, 1])
    scanner = metres + 0.01 * np.eye(4, k=3)
    maps = []
    for seed in range(3):
        img = image(np.roll(BETAS, seed, axis=3), metres)
        img.header.set_xyzt_units("meter")
        img.header.set_qform(scanner, "scanner")
        img.header.set_sform(metres, "mni")
        maps.append(fuse(img))
    mrd.group_test(maps, correction=None, alpha=0.3).save(tmp_path / "test.h5")
    for derived in (maps[0], mrd.read_inference(tmp_path / "test.h5").mean):
        header = nib.Nifti1Image.from_bytes(derived.to_bytes()).header
        assert (header["sform_code"], header["qform_code"]) == (4, 1)
        assert header.get_xyzt_units() == ("mm", "sec")
        assert_allclose(header.get_sform(), AFFINE)
        assert_allclose(header.get_qform(), AFFINE + 10 * np.eye(4, k=3))


@pytest.mark.parametrize("kind", ["residue", "afni", "mgz"])
def test_group_test_of_other_programs_maps(kind, tmp_path):
    data = np.float32(BETAS.transpose(3, 0, 1, 2))
    write = {
        "residue": lambda x, i: image(x + 1e-9 * (1 + RNG.random(x.shape))),
        "afni": lambda x, i: image(x[..., None, None]),
        "mgz": lambda x, i: saved(nib.MGHImage(x, AFFINE), tmp_path / f"{i}.mgz"),
    }[kind]
    expected, found = (
        mrd.group_test(maps, chance=0, correction=None, alpha=0.3).p_values.squeeze()
        for maps in (list(map(image, data)), list(map(write, data, range(5))))
    )
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    "radius, words", [(0.001, "only the voxel"), (0.1, "all voxels")]
)
def test_radius_that_cannot_be_meant(radius, words):
    with pytest.warns(RuntimeWarning, match=words):
        fuse(image(BETAS), radius=radius, fmri_metric="sqeuclidean")


def test_background_of_zeros_is_not_below_chance():
    noise = np.random.default_rng(0).standard_normal((8, *BRAIN.shape))
    maps = [image((0.8 + 0.02 * x) * BRAIN) for x in noise]
    found = mrd.group_test(maps, chance=0.5)
    assert_array_equal(found.mask, BRAIN)
    assert_array_equal(np.isnan(found.p_values), ~BRAIN)


def test_labels_as_a_column():
    column = np.array(Y)[:, None]
    rdms = mrd.compute_fmri_rdms(image(BETAS), column, rois={"brain": BRAIN})
    assert_allclose(rdms.data[0], rdm(BETAS[BRAIN]))
