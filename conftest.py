"""Fixtures shared by all tests, and the choice of the quick ones."""

import os
from pathlib import Path

import matplotlib
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy.ndimage import gaussian_filter1d

matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=10,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# `pytest -m quick` runs each analysis and touches each required dependency. It needs no
# peer library. Each file lists how its quick tests' names begin; "" stands for all.
QUICK = {
    "tests/decoding/test_estimators.py": (
        "test_inner_search_gets_the_groups[bare",
        "test_scorers_find_their_class",
        "test_normalizer_is_cross_validated_on_epochs",
    ),
    "tests/drift/test_highpass.py": ("test_joins_channels_and_info",),
    "tests/fmri/test_images.py": ("",),
    "tests/io/test_fuzz.py": ("test_mutations",),
    "tests/io/test_read_rdms.py": ("",),
    "tests/test_files.py": ("",),
    "tests/test_machine.py": ("",),
    "tests/test_quick.py": ("",),
}


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: one of the tests that QUICK lists")


def pytest_ignore_collect(collection_path, config):
    """Spare a quick run the imports of the other files."""
    if config.option.markexpr == "quick" and collection_path.match("test_*.py"):
        listed = [config.rootpath / name for name in QUICK]
        return None if collection_path in listed else True


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.startswith(QUICK.get(item.nodeid.partition("::")[0], ())):
            item.add_marker("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """Give the folder of real recordings, which are not part of the project."""
    default = Path(__file__).parent.parent / "shared" / "data"
    path = Path(os.environ.get("MNE_RSA_DECODE_DATA", default))
    if not path.is_dir():
        reason = f"The real recordings are not in {path} (set MNE_RSA_DECODE_DATA)"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


@pytest.fixture(scope="session")
def motor(data_dir):
    """Give real EEG: 180 trials of 8 conditions. Copy it before changing it."""
    return mne.read_epochs(data_dir / "motor" / "motor8-epo.fif")


@pytest.fixture(scope="session")
def make_epochs():
    """Give a maker of small epochs with correlated noise and a signal after 0 s."""

    def make(
        counts=(10, 10, 10),
        n_channels=8,
        n_times=6,
        *,
        signal=1.0,
        smooth=0.0,
        ch_types="eeg",
        seed=0,
    ):
        rng = np.random.default_rng(seed)
        codes = rng.permutation(np.repeat(np.arange(len(counts)), counts))
        data = rng.standard_normal((len(codes), n_channels, n_times))
        if smooth:
            data = gaussian_filter1d(data, smooth, axis=-1, mode="wrap")
            data /= data.std()
        mixing = rng.standard_normal((n_channels, n_channels)) / np.sqrt(n_channels)
        data = (np.eye(n_channels) + 0.5 * mixing) @ data
        first = n_times // 3
        patterns = rng.standard_normal((len(counts), n_channels, 1))
        data[..., first:] += signal * patterns[codes]
        info = mne.create_info([f"ch{i}" for i in range(n_channels)], 100.0, ch_types)
        units = {"eeg": 1e-5, "mag": 1e-13, "grad": 1e-11}
        data *= np.array([units.get(t, 1) for t in info.get_channel_types()])[:, None]
        events = np.c_[1000 * np.arange(len(codes)), 0 * codes, codes + 1]
        event_id = {f"c{i}": i + 1 for i in range(len(counts))}
        return mne.EpochsArray(data, info, events, -first / 100, event_id)

    return make
