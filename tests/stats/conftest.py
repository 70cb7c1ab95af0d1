import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from mne_rsa_decode.results._record import Record, attach


@pytest.fixture(scope="session")
def noise():
    """Give a maker of subjects' smooth noise, of unit variance."""

    def make(n_subjects, *shape, seed=0, smooth=1.5):
        data = np.random.default_rng(seed).standard_normal((n_subjects, *shape))
        data = gaussian_filter(data, [0] + [smooth] * len(shape), mode="wrap")
        return data / data.std()

    return make


@pytest.fixture(scope="session")
def curves():
    """Give a maker of subjects' Evoked from (n_subjects, [n_channels,] n_times)."""

    def make(data, chance=0.0, info=None, tmin=-0.05, label="Score"):
        data = data[:, None] if data.ndim == 2 else data
        if info is None:
            info = mne.create_info([f"m{i}" for i in range(data.shape[1])], 100, "misc")
        record = Record("scores", label, chance)
        return [attach(mne.EvokedArray(x.copy(), info, tmin), record) for x in data]

    return make


@pytest.fixture(scope="session")
def images():
    """Give a maker of subjects' images, with volumes from -0.04 s in steps of 0.01."""
    import nibabel

    def make(data, **extra):
        result = []
        for x in data:
            image = nibabel.Nifti1Image(x, np.diag([2.0, 3.0, 4.0, 1.0]))
            image.header["pixdim"][4], image.header["toffset"] = 0.01, -0.04
            result.append(attach(image, Record("fusion", "ρ", 0.0, "", **extra)))
        return result

    return make


@pytest.fixture(scope="session")
def eeg_info():
    montage = mne.channels.make_standard_montage("biosemi16")
    return mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)


@pytest.fixture(scope="session")
def published_curves(data_dir):
    """Give the decoding curves and statistics of Grootswagers et al. (2024)."""
    from pymatreader import read_mat

    return read_mat(data_dir / "curves" / "stats_decoding.mat")["stats"]
