import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import svd
from scipy.signal import welch
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import make_forward, simulate_epochs
from mne_rsa_decode.simulation._noise import pink_noise


def test_each_stage_has_its_geometry_and_size():
    features = np.random.default_rng(0).normal(size=(2, 6, 3))
    geometry = mrd.RDMs([pdist(x, "sqeuclidean") for x in features], list("abcdef"))
    epochs = simulate_epochs(
        geometry, n_trials=60, latency=[0.1, 0.3], tmax=0.4, snr=5, rng=0
    )
    rdms = mrd.compute_rdms(epochs, whiten=mrd.NoiseNormalizer(shrinkage=0), rng=0)
    for truth, sample in zip(geometry.data, (20, 40), strict=True):
        expected = truth / truth.mean() * 2 * 5**2 * 6 / 5
        assert_allclose(rdms.data[sample], expected, rtol=0.25, atol=3)
    assert abs(rdms.data[:10].mean()) < 0.5


@pytest.mark.parametrize("n_times", [200, 1000])
def test_noise_is_pink(n_times):
    noise = pink_noise((2000, n_times), np.random.default_rng(0))
    freqs, power = welch(noise, nperseg=200)
    slope = np.polyfit(np.log(freqs[2:-1]), np.log(power.mean(0)[2:-1]), 1)[0]
    assert slope == pytest.approx(-1, abs=0.05)
    assert noise.var() == pytest.approx(1, abs=0.05)


def test_sensors_and_sessions():
    options = dict(
        n_trials=10, sensors="meg+eeg", tmin=0.1, tmax=0.2, snr=30, subject=1
    )
    a, again, b = (simulate_epochs(3, rng=seed, **options) for seed in (0, 0, 1))
    assert_array_equal(a.get_data(), again.get_data())
    assert [
        len(mne.pick_types(a.info, meg=m, eeg=not m)) for m in ("mag", "grad", False)
    ] == [102, 204, 64]
    assert mrd.generalize(a, test=b).data[5, 5] == 1
    noise = simulate_epochs(2, snr=0, rng=0).get_data()
    assert noise.std() == pytest.approx(10e-6, rel=0.2)
    assert np.corrcoef(noise[:, 0].ravel(), noise[:, 1].ravel())[0, 1] > 0.5
    with pytest.raises(ValueError, match="in metres"):
        make_forward(spacing=10)


def test_real_forward(data_dir):
    forward = mne.read_forward_solution(data_dir / "sample" / "sample-vol10mm-fwd.fif")
    epochs = simulate_epochs(2, forward=forward, tmax=0.2, snr=4, rng=0)
    assert epochs.ch_names == forward.ch_names
    assert mrd.decode(epochs, tmin=0.15, tmax=0.15, rng=0).data[0, 0] > 0.9


def test_a_seed_gives_the_same_data_whatever_lapack_does(monkeypatch):
    """Signs and turns of eigenvectors vary by processor, and the SVD may fail."""
    geometry = mrd.make_model_rdms(np.repeat(list("abc"), 2), list("uvwxyz"))
    real_eigh = np.linalg.eigh

    def simulate():
        return simulate_epochs(geometry, n_trials=2, snr=5, rng=0).get_data()

    def eigh(matrix):
        values, vectors = real_eigh(matrix)
        assert_allclose(values[-1], values[-2])
        vectors[:, -2:] = vectors[:, -2:] @ [[0.6, 0.8], [0.8, -0.6]]
        return values, vectors

    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError("SVD did not converge")

    def other_signs(*args, **kwargs):
        left, values, right = svd(*args, **kwargs)
        return -left, values, -right

    expected = simulate()
    monkeypatch.setattr(np.linalg, "eigh", eigh)
    monkeypatch.setattr(np.linalg, "svd", fail)
    monkeypatch.setattr("scipy.linalg.svd", other_signs)
    assert_allclose(simulate(), expected, rtol=0, atol=1e-6 * expected.std())
