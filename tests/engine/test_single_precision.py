"""Large crossnobis jobs multiply in single precision."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_rsa_decode as mrd
from mne_rsa_decode._engine import whitening
from mne_rsa_decode._kernels import measures


@pytest.mark.parametrize(
    ("unit", "offset", "dtype"),
    [
        (1, 0, "float32"),
        (1e-9, 0, "float32"),
        (1, 0.1, "float32"),
        (1e-20, 0, "float64"),
    ],
)
def test_real_eeg_in_any_unit_and_under_an_offset(
    motor, monkeypatch, unit, offset, dtype
):
    data = motor.get_data("eeg")[..., ::12]
    data -= data.mean(axis=1, keepdims=True)  # an average reference lowers the rank
    data = unit * (data + offset * np.sin(np.arange(data.shape[1]))[:, None])
    epochs = mne.EpochsArray(data, mne.create_info(data.shape[1], 10.0, "eeg"))
    y = np.arange(len(data)) % 6
    double = mrd.compute_rdms(epochs, y).data

    seen = set()
    transform = measures.transform
    monkeypatch.setattr(whitening, "_SINGLE_FROM", 0)
    monkeypatch.setattr(
        measures, "transform", lambda x, w: seen.add(x.dtype.name) or transform(x, w)
    )
    assert_allclose(mrd.compute_rdms(epochs, y).data, double, atol=1e-4 * double.std())
    assert seen == {dtype}
