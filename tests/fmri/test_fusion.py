"""fMRI RDMs and fusion against brute force, planted truth and real data."""

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from scipy.spatial.transform import Rotation
from scipy.stats import rankdata, spearmanr

import mne_rsa_decode as mrd
from mne_rsa_decode._utils import checks
from mne_rsa_decode.results._record import record_of
from mne_rsa_decode.simulation import simulate_epochs, simulate_fmri

NAMES = ["s10", "s2", "face", "<b>", "house", "s1"]
SHAPE, RADIUS, TIMES = (6, 7, 5), 0.0055, np.array([-0.015, -0.005, 0.005])
AFFINE = nib.affines.from_matvec(
    Rotation.from_euler("xyz", [0.3, -0.2, 0.5]).as_matrix()
    @ [[-2.0, 0.4, 0], [0, 2.5, 0], [0, 0, 3.5]],
    [10, -20, 5],
)
_rng = np.random.default_rng(0)
DATA = 1000 + _rng.standard_normal((*SHAPE, 4, 6))  # runs, conditions
MASK = _rng.random(SHAPE) < 0.8
MEG = mrd.RDMs(_rng.integers(0, 4, (3, 15)), NAMES, times=TIMES)  # with ties
SHUFFLE = _rng.permutation(24)
Y, RUNS = np.tile(NAMES, 4)[SHUFFLE], np.repeat(np.arange(4), 6)[SHUFFLE]


def image(data, affine=AFFINE):
    return nib.Nifti1Image(
        data.astype(np.uint8) if data.dtype == bool else data, affine
    )


def volumes(data=DATA):
    return image(data.reshape(*SHAPE, -1)[..., SHUFFLE])


def spheres(data=DATA, mask=MASK):
    """Give the patterns (runs, conditions, voxels) around each voxel of the mask."""
    points = nib.affines.apply_affine(AFFINE, np.argwhere(mask))
    near = cdist(points, points) <= 1000 * RADIUS
    return [data[mask][row].transpose(1, 2, 0) for row in near]


def fuse(rdms=MEG, img=None, y=Y, **options):
    options = dict(mask=image(MASK), radius=RADIUS) | options
    return mrd.fuse_searchlight(rdms, volumes() if img is None else img, y, **options)


def spearman(rdms, models=MEG.data):
    return 1 - cdist(rankdata(rdms, axis=1), rankdata(models, axis=1), "correlation")


def pooled(x):
    return pdist(x.mean(axis=0), "correlation")


def by_session(x):
    return np.mean([pdist(run, "correlation") for run in x], axis=0)


def crossnobis(x, shrinkage=None):
    first, second = np.triu_indices(x.shape[1], 1)
    total = 0
    for run in range(len(x)):
        train = np.delete(x, run, axis=0)
        a, precision = train.mean(axis=0), np.eye(x.shape[2])
        if shrinkage is not None:
            residuals = (train - a).reshape(-1, x.shape[2])
            dof, n = len(residuals) - len(a), x.shape[2]
            cov, weight = residuals.T @ residuals / dof, shrinkage
            if shrinkage == "auto":
                squares = (np.corrcoef(residuals.T) ** 2).sum() - n
                weight = np.clip((n * (n - 1) + squares) / (dof + 1) / squares, 0.05, 1)
            precision = np.linalg.inv(
                (1 - weight) * cov + weight * np.diag(np.diag(cov))
            )
        total += np.vecdot(
            (a[first] - a[second]) @ precision, x[run, first] - x[run, second]
        )
    return total / len(x)


CASES = [
    ("correlation", dict(), pooled),
    ("correlation", dict(groups=RUNS), by_session),
    ("sqeuclidean", dict(), lambda x: pdist(x.mean(axis=0), "sqeuclidean")),
    ("crossnobis", dict(groups=RUNS, whiten=None), crossnobis),
    ("crossnobis", dict(groups=RUNS, whiten="diagonal"), lambda x: crossnobis(x, 1)),
    ("crossnobis", dict(groups=RUNS), lambda x: crossnobis(x, "auto")),
]


@pytest.mark.parametrize(("metric", "options", "slow"), CASES)
def test_equals_brute_force(metric, options, slow):
    """The grid is oblique and anisotropic, the mask ragged, the volumes shuffled."""
    data = DATA + np.random.default_rng(1).standard_normal((4, 6))  # shared noise
    fused = fuse(img=volumes(data), fmri_metric=metric, **options).get_fdata()
    assert_allclose(fused[MASK], spearman([slow(x) for x in spheres(data)]), atol=1e-6)
    assert np.isnan(fused[~MASK]).all()


@pytest.mark.parametrize(("metric", "options", "slow"), CASES)
def test_regions_equal_brute_force(metric, options, slow):
    rois = {"a": MASK & (np.arange(5) == 1), "b": MASK & (np.arange(5) < 2)}
    rdms = mrd.compute_fmri_rdms(
        volumes(), Y, rois=rois, metric=metric, conditions=NAMES, **options
    )
    assert (rdms.names, rdms.conditions, rdms.metric) == (["a", "b"], NAMES, metric)
    expected = [slow(DATA[roi].transpose(1, 2, 0)) for roi in rois.values()]
    assert_allclose(rdms.data, expected, atol=1e-8)


@pytest.mark.parametrize("metric", ["correlation", "sqeuclidean"])
def test_repeated_patterns_tie(metric):
    data = DATA[..., :1, [0, 1, 2, 3, 0, 1]]
    rdms = [pdist(x.mean(axis=0), metric).round(10) for x in spheres(data)]
    fused = fuse(img=image(data[..., 0, :]), y=NAMES, fmri_metric=metric).get_fdata()
    assert_allclose(fused[MASK], spearman(rdms), atol=1e-6)


def test_classifier_in_spheres_equals_regions():
    mask = MASK & (np.arange(5) == 1)
    fused = fuse(mask=mask, fmri_metric="lda", groups=RUNS).get_fdata()
    points = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
    rois = {
        i: mask & (np.linalg.norm(points - centre, axis=-1) <= 1000 * RADIUS)
        for i, centre in enumerate(points[mask])
    }
    rdms = mrd.compute_fmri_rdms(volumes(), Y, rois=rois, metric="lda", groups=RUNS)
    assert_allclose(fused[mask], mrd.compare_rdms(MEG, rdms).data, atol=1e-6)


def test_session_that_lacks_a_condition():
    keep = (RUNS != 0) | (Y != NAMES[0])
    img = image(volumes().get_fdata()[..., keep])

    def slow(x):
        rdms = np.array([pdist(run, "correlation") for run in x])
        rdms[0, :5] = np.nan
        return np.nanmean(rdms, axis=0)

    fused = fuse(img=img, y=Y[keep], groups=RUNS[keep]).get_fdata()
    assert_allclose(fused[MASK], spearman([slow(x) for x in spheres()]), atol=1e-6)


@pytest.mark.parametrize("varying", [False, True])
def test_partial_and_missing_cells(varying):
    rng = np.random.default_rng(2)
    values, fixed = rng.random((3, 15)), rng.random(15)
    values[1, 4] = np.nan
    eeg = mrd.RDMs(values, NAMES, times=TIMES).pick(NAMES[::-1])
    partial = [mrd.RDMs(fixed, NAMES)] + [eeg] * varying
    fused = fuse(partial=partial).get_fdata()[MASK]
    for found, x in list(zip(fused, spheres(), strict=True))[::10]:
        for t in range(3):
            rows = np.array([pooled(x), MEG.data[t], fixed] + [values[t]] * varying)
            ranks = rankdata(rows[:, ~np.isnan(rows).any(axis=0)], axis=1)
            p = np.linalg.inv(np.corrcoef(ranks))
            assert_allclose(found[t], -p[0, 1] / np.sqrt(p[0, 0] * p[1, 1]), atol=1e-6)


def test_files_and_header(tmp_path):
    whole, paths = volumes(), []
    whole.set_sform(AFFINE, "mni")
    for number, part in enumerate(
        [*nib.four_to_three(whole)[:2], whole.slicer[..., 2:]]
    ):
        paths.append(tmp_path / f"{number}.nii.gz")
        part.set_sform(AFFINE, "mni")
        nib.save(part, paths[-1])
    nib.save(image(MASK), tmp_path / "mask.nii")
    nib.save(fuse(img=paths, mask=str(tmp_path / "mask.nii")), tmp_path / "out.nii.gz")
    read = nib.load(tmp_path / "out.nii.gz")
    assert_array_equal(read.get_fdata(), fuse(n_jobs=2).get_fdata())
    assert_allclose(read.affine, AFFINE, atol=1e-5)
    assert_allclose([read.header["toffset"], read.header["pixdim"][4]], [-0.015, 0.01])
    assert read.header.get_xyzt_units() == ("mm", "sec")
    assert read.header["sform_code"] == 4
    assert mrd.get_chance(read) == 0
    paths[2].write_bytes(paths[2].read_bytes()[:-2000])
    with pytest.raises(ValueError, match=r"img\[2\] is truncated"):
        fuse(img=paths)


def test_affine_in_metres():
    img = image(volumes().get_fdata(), np.diag([1e-3] * 3 + [1]) @ AFFINE)
    img.header.set_xyzt_units("meter")
    assert_array_equal(fuse(img=img).get_fdata(), fuse().get_fdata())


def test_models_and_supersets():
    models = mrd.RDMs(MEG.data[:2], NAMES, names=["a", "b"])
    fused = fuse(models)
    assert record_of(fused).models == ["a", "b"]
    assert_allclose(fused.get_fdata(), fuse().get_fdata()[..., :2], atol=1e-6)
    expected = fuse(conditions=NAMES[1:]).get_fdata()
    assert_allclose(fuse(MEG.pick(NAMES[1:])).get_fdata(), expected, atol=1e-6)
    keep = Y != NAMES[0]
    img = image(volumes().get_fdata()[..., keep])
    assert_allclose(
        fuse(models, img, Y[keep]).get_fdata(), expected[..., :2], atol=1e-6
    )
    with pytest.raises(ValueError, match="Missing from the volumes.*'s10'"):
        fuse(MEG, img, Y[keep])


@given(st.permutations(NAMES), st.permutations(range(3)), st.floats(-12, 12))
def test_order_axes_and_units_do_not_matter(order, axes, power):
    data = volumes().get_fdata().transpose(*axes, 3) * 10**power
    img = image(data, AFFINE[:, [*axes, 3]])
    moved = fuse(MEG.pick(order), img, mask=MASK.transpose(axes)).get_fdata()
    assert_allclose(moved, fuse().get_fdata().transpose(*axes, 3), atol=1e-6)


def test_radius_is_inclusive():
    data = DATA[:5, :1, :1, 0]
    img = image(data, np.diag([np.float32(3.1) + 1e-6, 3, 3, 1]))
    fused = fuse(img=img, y=NAMES, mask=None, radius=0.0062).get_fdata()
    expected = spearman([pdist(data[:, 0, 0].T, "correlation")])
    assert_allclose(fused[2, 0], expected, atol=1e-6)


def test_empty_voxels():
    data, full = DATA.copy(), MASK.copy()
    first, second = map(tuple, np.argwhere(MASK)[[3, 50]])
    data[first], data[second][1, 2] = 0, np.nan
    full[first] = full[second] = False
    with pytest.warns(RuntimeWarning, match="Dropping 2 empty voxels") as caught:
        fused = fuse(img=volumes(data)).get_fdata()
    assert len(caught) == 1
    assert_array_equal(fused, fuse(mask=full).get_fdata())
    data[~MASK] = 0
    assert_array_equal(fuse(img=volumes(data), mask=None).get_fdata(), fused)
    data[..., 0, 0] = np.nan
    with pytest.raises(ValueError, match=f"Volume {SHUFFLE.argmin()} holds only NaN"):
        fuse(img=volumes(data))


def test_localizer():
    activity = np.random.default_rng(3).standard_normal(SHAPE)
    activity[0] = np.nan
    best = MASK & (activity >= np.sort(activity[1:][MASK[1:]])[-20])
    options = dict(img=volumes(), y=Y, rois={"a": MASK}, localizer=image(activity))
    rdms = mrd.compute_fmri_rdms(**options, n_voxels=20, conditions=NAMES)
    assert_allclose(rdms.data[0], pooled(DATA[best].transpose(1, 2, 0)))
    with pytest.warns(RuntimeWarning, match=f"'a' has only {MASK[1:].sum()}"):
        mrd.compute_fmri_rdms(**options, n_voxels=500)
    with pytest.raises(ValueError, match="both or neither"):
        mrd.compute_fmri_rdms(**options)
    with pytest.raises(ValueError, match="'a' has too few voxels"):
        mrd.compute_fmri_rdms(**options, n_voxels=1)


def test_two_runs_cannot_give_the_noise():
    keep = RUNS < 2
    img = image(volumes().get_fdata()[..., keep])
    options = dict(rois={"a": MASK}, metric="crossnobis", groups=RUNS[keep])
    with pytest.warns(RuntimeWarning, match="too few runs"):
        rdms = mrd.compute_fmri_rdms(img, Y[keep], conditions=NAMES, **options)
    assert_allclose(rdms.data[0], crossnobis(DATA[MASK].transpose(1, 2, 0)[:2]))
    with pytest.raises(ValueError, match="whiten=None"):
        mrd.compute_fmri_rdms(img, Y[keep], whiten="full", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(radius=8), "radius=0.008"),
        (dict(radius=0.001), "larger radius"),
        (dict(mask=image(MASK[1:])), r"shape of mask is \(5, 7, 5\)"),
        (dict(mask=image(MASK, AFFINE + np.eye(4, k=3))), "affine of mask.*1 mm apart"),
        (dict(mask=image(MASK & False)), "mask is empty"),
        (dict(mask=volumes()), "one volume"),
        (dict(y=Y[1:]), "each of the 24 volumes"),
        (dict(y=None), "each of the 24 volumes"),
        (dict(groups=RUNS[1:]), "groups must hold"),
        (dict(groups=Y), "No session holds both"),
        (dict(fmri_metric="crossnobis"), "Pass groups"),
        (dict(fmri_metric="crossnobis", groups=Y), "only one run"),
        (dict(fmri_metric="spearman"), "fmri_metric"),
        (dict(img=[volumes(), image(DATA[1:, ..., 0, 0])]), r"shape of img\[1\]"),
        (dict(rdms=mrd.RDMs(MEG.data, NAMES, times=[0, 0.1, 0.3])), "evenly spaced"),
        (dict(partial=mrd.RDMs(MEG.data, NAMES, times=TIMES + 1)), "times of rdms"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fuse(**options)


def test_too_large(monkeypatch):
    monkeypatch.setattr(checks, "_memory_limit", lambda: 1e5)
    with pytest.raises(MemoryError, match="larger step"):
        fuse(
            mrd.RDMs(np.resize(MEG.data, (300, 15)), NAMES, times=np.arange(300) / 100)
        )


def test_sources_take_the_value_of_their_voxel(data_dir):
    """MNE itself says which voxel of the MRI each source is in."""
    forward = mne.read_forward_solution(data_dir / "sample" / "sample-vol10mm-fwd.fif")
    src = forward["src"]
    numbers = np.arange(1.0, src[0]["nuse"] + 1)[:, None]
    where = mne.VolSourceEstimate(numbers, [src[0]["vertno"]], 0, 1).as_volume(src)
    number = where.get_fdata()[..., 0].astype(int) - 1
    img = image(np.random.default_rng(0).random((*number.shape, 6)), where.affine)
    mask = np.ones(number.shape, bool)
    mask[:5] = False
    options = dict(img=img, y=NAMES, mask=mask, radius=0.015)
    expected = np.empty((len(numbers), 3))
    expected[number[number >= 0]] = fuse(**options).get_fdata()[number >= 0]
    assert 0 < np.isnan(expected).mean() < 0.5
    for given_src in (src, forward):
        stc = fuse(src=given_src, **options)
        assert_allclose(stc.data, expected, atol=1e-6)
        assert_allclose(stc.times, TIMES)
        assert_array_equal(stc.vertices[0], src[0]["vertno"])
    far = image(img.get_fdata(), img.affine + 1000 * np.eye(4, k=3))
    with pytest.raises(ValueError, match="No source of src"):
        fuse(src=src, **options | dict(img=far))


def test_haxby(data_dir):
    """Real fMRI: odd and even runs agree on where houses stand apart."""
    folder = data_dir / "haxby"
    labels = pd.read_csv(folder / "betas_labels.csv")
    img, mask = nib.load(folder / "slice_betas.nii.gz"), folder / "slice_mask.nii.gz"
    y, runs = labels["condition"].to_numpy(), labels["run"].to_numpy()
    accuracy = mrd.compute_fmri_rdms(
        img, y, rois={"a": mask}, metric="lda", groups=runs
    )
    assert accuracy.data.mean() > 0.8
    model = mrd.RDMs(pdist((np.unique(y) == "house")[:, None]), np.unique(y))
    odd, even = (
        mrd.fuse_searchlight(
            model,
            image(img.get_fdata()[..., half], img.affine),
            y[half],
            mask=mask,
            fmri_metric="crossnobis",
            groups=runs[half],
        ).get_fdata()
        for half in (runs % 2 == 1, runs % 2 == 0)
    )
    inside = np.isfinite(odd)
    assert inside.sum() == 530
    assert np.corrcoef(odd[inside], even[inside])[0, 1] > 0.5
    brain = mrd.fuse_searchlight(
        model,
        folder / "brain25mm_betas.nii.gz",
        y,
        mask=folder / "brain25mm_mask-brain.nii.gz",
        radius=0.036,
    )
    assert np.isfinite(brain.get_fdata()).sum() == 129


def test_cascade_of_real_geometries(data_dir):
    """Simulated EEG follows the real early visual RDM, and then that of IT."""
    with np.load(data_dir / "rdms92" / "cichy92_fmri.npz") as file:
        squares = np.array([file["evc"], file["it"]], dtype=float)
    real, others = (
        mrd.RDMs(x.mean(axis=1) * (1 - np.eye(92)), range(92), names=["EVC", "IT"])
        for x in (squares[:, ::2], squares[:, 1::2])
    )
    epochs = simulate_epochs(
        real, n_trials=10, latency=[0.1, 0.24], duration=0.16, sfreq=50, snr=4, rng=0
    )
    eeg = mrd.compute_rdms(epochs, rng=0)
    fit = mrd.compare_rdms(eeg, others)  # the fMRI of other subjects
    assert_allclose(fit.times[fit.data.argmax(axis=1)], [0.1, 0.24], atol=0.021)
    fmri = simulate_fmri(others, shape=(10, 20, 10), snr=2, rng=0)
    fused = mrd.fuse_searchlight(eeg, fmri.img, fmri.y, groups=fmri.groups).get_fdata()
    for roi, latency in zip(fmri.rois.values(), [0.1, 0.24], strict=True):
        inside = roi.get_fdata() > 0
        course = fused[inside].mean(axis=0)
        assert abs(eeg.times[course.argmax()] - latency) < 0.021
        peak = np.nanargmax(fused[..., abs(eeg.times - latency).argmin()])
        assert inside.ravel()[peak]


def test_simulated_regions_follow_their_rdms():
    rng = np.random.default_rng(0)
    truth = mrd.RDMs([pdist(x, "sqeuclidean") for x in rng.random((2, 6, 3))], NAMES)
    fmri = simulate_fmri(truth, snr=1e4, rng=0)
    options = dict(rois=fmri.rois, conditions=NAMES)
    found = mrd.compute_fmri_rdms(fmri.img, fmri.y, metric="sqeuclidean", **options)
    ratio = found.data / truth.data
    assert_allclose(ratio / ratio[:, :1], 1, atol=1e-3)
    found = mrd.compute_fmri_rdms(fmri.img, fmri.y, **options)
    assert all(
        spearmanr(a, b)[0] > 0.95 for a, b in zip(found.data, truth.data, strict=True)
    )
    noise = simulate_fmri(truth, snr=0, rng=0)
    fused = mrd.fuse_searchlight(truth, noise.img, noise.y).get_fdata()
    assert abs(np.nanmean(fused)) < 0.08
    with pytest.raises(ValueError, match="in metres"):
        simulate_fmri(truth, positions=[[0, -20, 0], [0, 20, 0]])
