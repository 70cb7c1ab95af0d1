"""Neighbours and figures for the sensor systems that laboratories have."""

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

import mne_rsa_decode as mrd
from mne_rsa_decode.stats._sensor_graph import sensor_edges


def placed(positions, ch_type, coil_type=None, names=None):
    info = mne.create_info(names or len(positions), 100.0, ch_type)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for channel, position in zip(info["chs"], positions, strict=True):
        channel["loc"][:] = np.r_[position, np.eye(3).ravel()]
        channel["coil_type"] = coil_type or channel["coil_type"]
    return info


def positions_of(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def part(info, pattern):
    return mne.pick_info(info, mne.pick_channels_regexp(info["ch_names"], pattern))


def cap(names=None):
    montage = mne.channels.make_standard_montage("biosemi64")
    return mne.create_info(names or montage.ch_names, 100.0, "eeg").set_montage(montage)


def opm():
    """Make 32 triaxial sensors, whose axes are sensed a little apart."""
    places = np.repeat(1.1 * positions_of(cap())[::2], 3, axis=0)
    offsets = 6e-4 * np.tile(np.eye(3), (32, 1))
    return placed(places + offsets, "mag", FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2)


def bipolar():
    anodes = "Fp1 F7 T7 Fp1 F3 C3 Fp2 F4 C4 Fp2 F8 T8".split()
    cathodes = "F7 T7 P7 F3 C3 P3 F4 C4 P4 F8 T8 P8".split()
    raw = mne.io.RawArray(np.zeros((64, 2)), cap())
    return part(mne.set_bipolar_reference(raw, anodes, cathodes).info, ".*-")


def fnirs():
    names = [f"S{i}_D{i} {nm}" for i in range(1, 13) for nm in (760, 850)]
    places = np.c_[0.02 * np.indices((4, 3)).reshape(2, -1).T - 0.02, np.full(12, 0.08)]
    info = placed(np.repeat(places, 2, axis=0), "fnirs_od", names=names)
    for channel in info["chs"]:
        channel["loc"][9] = float(channel["ch_name"][-3:])
    return info


def shafts(ch_type="seeg"):
    """Make two shafts of six contacts 3.5 mm apart, one in each hemisphere."""
    depth = 0.025 + 0.0035 * np.arange(6)
    return placed([(s * x, 0.01, x / 2) for s in (-1, 1) for x in depth], ch_type)


def grid():
    steps = 0.01 * np.indices((4, 4)).reshape(2, -1).T
    return placed(np.c_[np.full(16, 0.06), steps], "ecog")


def meg(system, pattern):
    return part(mne.channels.read_meg_canonical_info(system), pattern)


# Each system, and the number of separate patches that its sensors form
SYSTEMS = {
    "ctf-occipital": (lambda: meg("ctf275", "M.O"), 1),
    "ctf-temporal": (lambda: meg("ctf275", "M.T"), 2),
    "one-gradiometer-each": (lambda: meg("neuromag", r"MEG ?0\d\d2"), 1),
    "kit": (lambda: placed(positions_of(cap()), "mag", FIFF.FIFFV_COIL_KIT_GRAD), 1),
    "opm": (opm, 1),
    "eeg-temporal": (lambda: part(cap(), "(FT|T|TP|FC|C|CP)[5-8]"), 2),
    "eeg-midline": (lambda: part(cap(), ".*z"), 1),
    "eeg-poles": (lambda: cap(["Fpz", "Oz"]), 2),
    "bipolar": (bipolar, 1),
    "fnirs": (fnirs, 1),
    "seeg": (shafts, 2),
    "dbs": (lambda: shafts("dbs"), 2),
    "ecog": (grid, 1),
}


def neighbours(info):
    joined = np.eye(info["nchan"], dtype=bool)
    joined[tuple(sensor_edges(info, np.ones(info["nchan"], bool)))] = True
    return joined


@pytest.mark.parametrize("system", SYSTEMS)
def test_clusters_are_the_patches_of_sensors(system):
    make, n_patches = SYSTEMS[system]
    info = make()
    data = 9 + np.random.default_rng(0).standard_normal((7, info["nchan"], 1))
    found = mrd.group_test([mne.EvokedArray(x, info) for x in data], chance=0)
    assert len(found.clusters) == n_patches
    mrd.plot_sensor_scores(found.mean, inference=found, show=False).canvas.draw()
    order = np.random.default_rng(0).permutation(info["nchan"])
    if system not in (
        "kit",
        "eeg-midline",
    ):  # MNE's triangulation decides draws by order
        shuffled = neighbours(mne.pick_info(info, order))
        assert_array_equal(shuffled, neighbours(info)[np.ix_(order, order)])


@pytest.mark.parametrize("system", ["opm", "bipolar", "fnirs", "seeg", "eeg-midline"])
def test_reports_show_any_system(system):
    info = SYSTEMS[system][0]()
    data = np.random.default_rng(0).standard_normal((20, info["nchan"], 2))
    epochs = mne.EpochsArray(data, info)
    y = np.arange(20) % 2
    report = mne.Report()
    mrd.add_to_report(report, mrd.compute_patterns(epochs, y), "Patterns")
    mrd.add_to_report(report, mrd.searchlight_decode(epochs, y, radius=0), "Map")
    assert "".join(report.html).count("<img") >= 3


def test_contacts_of_shafts_and_grids():
    chain = abs(np.subtract.outer(range(6), range(6))) <= 1
    assert_array_equal(neighbours(shafts()), np.kron(np.eye(2), chain))
    positions = positions_of(grid())
    assert_array_equal(neighbours(grid()), cdist(positions, positions) < 0.015)


@pytest.mark.parametrize("system", ["ctf275", "ctf151"])
def test_part_of_a_helmet_keeps_its_own_template(system):
    info = meg(system, "ML[CP]")
    matrix, names = mne.channels.read_ch_adjacency(system)
    rows = [list(names).index(name.split("-")[0]) for name in info["ch_names"]]
    expected = matrix.toarray()[np.ix_(rows, rows)] | np.eye(len(rows), dtype=bool)
    assert_array_equal(neighbours(info), expected | expected.T)


def test_only_tested_channels_need_a_position():
    info = placed(positions_of(cap()), "eeg")
    info["chs"][3]["loc"][:] = np.nan
    assert 3 not in sensor_edges(info, np.arange(64) != 3)
    with pytest.warns(RuntimeWarning, match="'3' has no position"):
        assert 3 not in sensor_edges(info, np.ones(64, bool))


@pytest.mark.parametrize(
    "radius, words", [(0.004, "only the sensor at"), (0.4, "all sensors")]
)
def test_radius_that_cannot_be_meant(radius, words):
    data = np.random.default_rng(0).standard_normal((20, 96, 1))
    with pytest.warns(RuntimeWarning, match=words):
        mrd.searchlight_decode(mne.EpochsArray(data, opm()), [0, 1] * 10, radius=radius)
