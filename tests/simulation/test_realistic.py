"""The template head, and the noise that was fitted to real recordings."""

import sys

import mne
import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import (
    make_forward,
    simulate_epochs,
    simulate_fmri,
    simulate_sources,
)
from mne_rsa_decode.simulation._noise import RecordedNoise

pytest.importorskip("nilearn")


@pytest.fixture(scope="module")
def forward():
    return mne.pick_types_forward(make_forward("meg", head="fsaverage"), meg="grad")


@pytest.fixture(scope="module")
def noise(forward):
    options = dict(n_trials=100, tmin=0, tmax=0.49, snr=0, realistic=True, rng=0)
    return simulate_epochs(2, forward=forward, **options)


def test_cortex_is_fsaverage(forward):
    from nilearn.datasets import load_fsaverage

    left = forward["src"][0]
    assert left["subject_his_id"] == "fsaverage"
    assert np.array_equal(left["vertno"], np.arange(642))
    in_head = mne.transforms.apply_trans(
        forward["mri_head_t"],
        load_fsaverage()["white_matter"].parts["left"].coordinates / 1000,
    )
    assert np.allclose(left["rr"], in_head, atol=1e-6)


def test_fields_resemble_those_in_a_sphere(forward):
    info = mrd.simulation.make_info("meg", head="fsaverage")
    info = mne.pick_info(info, mne.pick_types(info, meg="grad"))
    sphere = mne.make_sphere_model(forward["source_rr"].mean(axis=0), None)
    other = mne.make_forward_solution(
        info, forward["mri_head_t"], forward["src"], sphere
    )
    fields = [x["sol"]["data"].ravel() for x in (forward, other)]
    assert np.corrcoef(fields)[0, 1] > 0.9


def test_draws_have_the_stated_covariance():
    rng = np.random.default_rng(0)
    types = np.array(["eeg"] * 4 + ["mag"] * 3)
    gain = rng.standard_normal((7, 30)) * np.where(types == "eeg", 1, 1e-9)[:, None]
    model = RecordedNoise.of(gain, rng.random((30, 3)), types, 100.0, rng)
    measured = np.cov(np.hstack(model.draw(4000, 50, rng)))
    assert np.allclose(measured, model.cov, atol=0.08)
    assert np.diag(model.cov)[4:].mean() == pytest.approx(1)


def test_eigenvalues_match_real_meg(noise, data_dir):
    cov = mne.read_cov(data_dir / "sample" / "sample-cov.fif")
    names = [x for x in cov.ch_names if x.startswith("MEG") and not x.endswith("1")]
    names.remove("MEG 2443")
    real, simulated = (
        np.linalg.eigvalsh(x)[::-1][:150] / np.trace(x)
        for x in (cov.pick_channels(names).data, np.cov(np.hstack(noise.get_data())))
    )
    assert abs(np.log(simulated / real)).max() < np.log(2)


def test_alpha_and_drift(noise):
    data = noise.get_data()
    freqs, power = welch(np.hstack(data), 100, nperseg=200)
    flattened = power.mean(axis=0) * freqs
    band = (freqs > 5) & (freqs < 30)
    assert 8 < freqs[band][flattened[band].argmax()] < 13
    means = data.mean(axis=2)
    means /= means.std(axis=0)
    assert (means[1:] * means[:-1]).mean() > 0.1
    assert abs((means[20:] * means[:-20]).mean()) < 0.05
    assert set(np.diff(noise.events[:, 0])) == {len(noise.times)}


def test_planted_geometry_and_size(forward):
    points = np.random.default_rng(0).standard_normal((8, 2))
    model = mrd.RDMs(pdist(points, "sqeuclidean"), list("abcdefgh"))
    options = dict(tmin=0, tmax=0.3, snr=4, realistic=True, rng=0)
    # With few channels, the estimated whitener is close to the true one.
    few = mne.pick_channels_forward(forward, forward.ch_names[::9])
    epochs = simulate_epochs(model, forward=few, n_trials=60, **options)
    rdms = mrd.compute_rdms(epochs, step=0.05)
    assert mrd.compare_rdms(rdms, model).data[0, 3] > 0.7
    planted = 2 * 4**2 * 8 / 7
    assert rdms.data[3].mean() == pytest.approx(planted, rel=0.2)
    assert abs(rdms.data[0].mean()) < 0.1 * planted


def test_point_source_is_found(forward):
    simulated = simulate_sources(
        n_trials=20, snr=0.5, forward=forward, realistic=True, rng=0
    )
    fit = mrd.ReDisCA(1, rank=5).fit(simulated.epochs, simulated.models)
    peak = mrd.music_scan(fit, simulated.forward).data.argmax()
    assert np.allclose(simulated.forward["source_rr"][peak], simulated.positions[0])


def test_fmri_on_the_template():
    place = [0.0, -0.085, 0.0]
    fmri = simulate_fmri(3, voxel_size=0.008, positions=place, template=True, rng=0)
    assert fmri.img.header.get_value_label("sform_code") == "mni"
    litres = fmri.mask.get_fdata().sum() * 0.08**3
    assert 1.7 < litres < 2.1
    voxels = np.argwhere(fmri.rois["region 1"].get_fdata())
    centre = mne.transforms.apply_trans(fmri.img.affine, voxels).mean(axis=0)
    assert np.allclose(centre, 1000 * np.array(place), atol=4)


def test_without_nilearn(monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn", None)
    with pytest.raises(ImportError, match="pip install nilearn"):
        simulate_epochs(realistic=True)
    epochs = simulate_epochs(2, n_trials=2, forward=make_forward(), realistic=True)
    assert np.isfinite(epochs.get_data()).all()
