"""Every kind of result takes every verb."""

import inspect
import re

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd
from mne_rsa_decode.results._base import Result
from mne_rsa_decode.results._layouts import Layout
from mne_rsa_decode.results._record import Record

N_SUBJECTS = 3
NAMES = ["a<b>", "=c&d", "é", "f"]
MODELS = {"line": pdist(np.arange(4.0)[:, None]), "odd<i>": pdist([[0], [1], [0], [1]])}
MONTAGE = mne.channels.make_standard_montage("biosemi16")


def epochs(seed):
    rng = np.random.default_rng(seed)
    codes = np.concatenate([rng.permutation(4) for _ in range(8 + seed)])
    data = rng.standard_normal((len(codes), 16, 8))
    data[..., 3:] += np.random.default_rng(9).standard_normal((4, 16, 1))[codes]
    info = mne.create_info(MONTAGE.ch_names, 100.0, "eeg").set_montage(MONTAGE)
    events = np.c_[100 * np.arange(1, len(codes) + 1), 0 * codes, codes]
    event_id = {name: code for code, name in enumerate(NAMES)}
    return mne.EpochsArray(1e-5 * data, info, events, -0.02, event_id)


def rdms(seed):
    return mrd.compute_rdms(epochs(seed), rng=0)


def scores(seed):
    return mrd.decode(epochs(seed), rng=0)


def curves(seed):
    times = np.arange(20)
    noise = np.random.default_rng(seed).standard_normal((8, 1, 20))
    data = np.exp(-((times - 10) ** 2) / 8) + 0.05 * noise
    return [mne.EvokedArray(x, mne.create_info(1, 100.0), -0.05) for x in data]


def shuffled(seed):
    return mrd.permutation_test(mrd.decode, epochs(seed), n_permutations=19, rng=0)


def time_frequency(seed):
    source = epochs(seed)
    data = np.stack([source.get_data(), source.get_data() ** 2], axis=2)
    tfr = mne.time_frequency.EpochsTFRArray(
        source.info, data, source.times, np.array([10.0, 20.0]), events=source.events
    )
    return mrd.decode(tfr, source.events[:, 2], rng=0)


def source_map(seed):
    points = np.c_[0.01 * np.arange(16), np.zeros(16), np.full(16, 0.05)]
    src = mne.setup_volume_source_space(pos=dict(rr=points, nn=points))
    source = epochs(seed)
    trials = [
        mne.VolSourceEstimate(x, [src[0]["vertno"]], 0, 0.01) for x in source.get_data()
    ]
    return mrd.searchlight_decode(trials, source.events[:, 2], radius=0.021, src=src)


def fusion(seed):
    volumes = np.random.default_rng(seed).standard_normal((4, 4, 4, 4))
    image = nib.Nifti1Image(volumes, np.diag([3.0, 3, 3, 1]))
    return mrd.fuse_searchlight(rdms(seed), image, NAMES, radius=0.004)


def displacement(seed):
    rng = np.random.default_rng(seed)
    data = 1e-5 * rng.standard_normal((4, 2200))
    raw = mne.io.RawArray(data, mne.create_info(4, 20.0, "eeg"))
    events = np.c_[50 * np.arange(1, 41), [0] * 40, rng.permutation(40) % 2 + 1]
    return mrd.check_displacement(
        raw, events, tmin=-0.2, tmax=0.2, highpass=1, orders=(), n_permutations=99
    )


def full_epoch(seed):
    return mrd.decode_full_epoch(epochs(seed), model="lda-pca", rng=0)


def evaluation(seed, change=lambda x: x):
    group = [change(rdms(seed + i)) for i in range(3)]
    return mrd.evaluate_models(group, MODELS, alpha=0.4, n_bootstraps=20, rng=0)


def redisca(seed):
    return mrd.ReDisCA(2).fit(epochs(seed), MODELS["line"], rng=0)


# A class of the package goes under its own name. MNE objects and images go under the
# ending of their file.
MAKERS = {
    "scores-ave.fif": scores,
    "fit-ave.fif": lambda s: mrd.compare_rdms(rdms(s), MODELS, partial="odd<i>"),
    "map-ave.fif": lambda s: mrd.searchlight_decode(epochs(s), radius=0.08),
    "importance-ave.fif": lambda s: full_epoch(s).importance("time", window=0.02),
    "scores-tfr.h5": time_frequency,
    "map-stc.h5": source_map,
    "fusion.nii": fusion,
    "Generalization": lambda s: mrd.generalize(epochs(s), rng=0),
    "RDMs": rdms,
    "RDMRegression": lambda s: mrd.regress_rdms(rdms(s), MODELS),
    "RDMRegression without times": lambda s: mrd.regress_rdms(
        mrd.average_rdms(rdms(s)), MODELS
    ),
    "FullEpochDecoding": full_epoch,
    "Importance": lambda s: full_epoch(s).importance(
        "time", window=0.02, average=False
    ),
    "DisplacementCheck": displacement,
    "ReDisCA": redisca,
    "SlidingReDisCA": lambda s: mrd.sliding_redisca(
        epochs(s), MODELS["line"], window=0.04, n_permutations=19, rng=0
    ),
    "Inference": shuffled,
    "Inference of a group": lambda s: mrd.group_test(curves(s), chance=0, rng=0),
    "NoiseCeiling": lambda s: mrd.noise_ceiling([rdms(s), rdms(s + 1)]),
    "NoiseCeiling without times": lambda s: mrd.noise_ceiling(
        [mrd.average_rdms(rdms(s + i)) for i in range(2)]
    ),
    "ModelEvaluation": evaluation,
    "ModelEvaluation without times": lambda s: evaluation(s, mrd.average_rdms),
    "OnsetLatency": lambda s: mrd.bootstrap_onset(curves(s), chance=0, rng=0),
    "PeakLatency": lambda s: mrd.bootstrap_peak(curves(s), rng=0),
    "Prevalence": lambda s: mrd.prevalence([shuffled(s), shuffled(s + 1)]),
}


@pytest.fixture(scope="module", params=MAKERS)
def subjects(request):
    results = [MAKERS[request.param](seed) for seed in range(N_SUBJECTS)]
    return request.param, results


def test_no_class_is_left_out():
    public = [getattr(mrd, name) for name in mrd.__all__]
    saved = {x.__name__ for x in public if inspect.isclass(x) and hasattr(x, "save")}
    assert saved == {name.split()[0] for name in MAKERS if "." not in name}


def test_verbs_of_one_result(subjects, tmp_path):
    name, (result, *_) = subjects
    path = tmp_path / (name if "." in name else "result.h5")
    getattr(result, "save", getattr(result, "to_filename", None))(path)
    path = next(tmp_path.iterdir())
    read = mrd.read_result(path)
    table = mrd.to_data_frame(result)
    assert len(table)
    pd.testing.assert_frame_equal(
        mrd.to_data_frame(read), table, check_dtype=False, atol=1e-6
    )

    methods = mrd.get_methods(result)
    assert f"mne-rsa-decode {mrd.__version__}" in methods
    if "stc" not in name:  # their files have no place for it
        assert mrd.get_methods(read) == methods
    if isinstance(result, Result):
        assert type(read) is type(result)
        assert type(result).__name__ in result._repr_html_()
        assert not re.search("<[bi]>", result._repr_html_())
        assert isinstance(result.plot(show=False), Figure)
        with pytest.raises(FileExistsError):
            result.save(path)
    check_report(result)


def test_verbs_of_a_group(subjects):
    _, results = subjects
    table = mrd.to_data_frame(results)
    assert table["subject"].unique().tolist() == list(range(N_SUBJECTS))
    assert "first subject" not in mrd.get_methods(results)
    check_report(results)
    if not getattr(results[0], "_of_one_subject", True):
        with pytest.raises(TypeError, match="whole group"):
            mrd.group_test(results)
        return
    try:
        chance = mrd.get_chance(results[0])
    except ValueError:
        chance = 0
    test = mrd.group_test(results, chance=chance, correction="max", alpha=0.25)
    assert test.n_subjects == N_SUBJECTS
    assert np.isfinite(test.p_values).any()
    assert f"Each of {N_SUBJECTS} subjects" in test.methods
    assert len(test.to_data_frame()) == test.p_values.size
    check_report(test)


def check_report(result):
    report = mne.Report()
    mrd.add_to_report(report, result, "Title")
    html = report.html[0]
    assert "<img" in html or "<table" in html
    assert "mne-rsa-decode 0." in html
    assert not re.search("<[bi]>|first subject", html)


def test_a_new_type_needs_one_class_and_one_export(monkeypatch, tmp_path):
    class Spread(Result):
        _saved = ("names", "values")

        def __init__(self, names, values):
            self.names = names
            self.values = values
            self._record = Record("spread", "Spread", 0.0)

        def _describe_values(self):
            return Layout.labelled(region=self.names), {"spread": self.values}

        def plot(self, show=True):
            return Figure()

    Spread.__module__ = "mne_rsa_decode.rsa._spread"
    monkeypatch.setattr(mrd, "Spread", Spread, raising=False)
    results = [Spread(["V1", "IT"], np.array([1.0 + i, (-1) ** i])) for i in range(8)]
    results[0].save(tmp_path / "spread.h5")
    table = mrd.to_data_frame(mrd.read_result(tmp_path / "spread.h5"))
    assert table.to_dict("list") == {"region": ["V1", "IT"], "spread": [1, 1]}
    assert mrd.group_test(results).mask.tolist() == [True, False]
    check_report(results)
    check_report(results[0])


@pytest.mark.parametrize("column", ["condition", "model"])
def test_a_subjects_own_list_is_no_group(column):
    def analyse(seed):
        if column == "condition":
            return mrd.compute_patterns(epochs(seed))
        return mrd.searchlight_rsa(epochs(seed), MODELS, radius=0.08)

    names = NAMES if column == "condition" else list(MODELS)
    subjects = [analyse(seed) for seed in range(N_SUBJECTS)]
    table = mrd.to_data_frame(subjects)
    assert table["subject"].unique().tolist() == list(range(N_SUBJECTS))
    assert table[column].unique().tolist() == names
    assert "subjects" not in mrd.get_methods(subjects[0])
    for group in (subjects, dict(zip("abc", subjects, strict=True))):
        methods = mrd.get_methods(group)
        assert methods.count("Each of 3 subjects") == methods.count("32–40 trials") == 1
        assert column == "condition" or all(name in methods for name in names)


def test_groups_of_unequal_size_are_described():
    groups = {"young": [scores(0), scores(1), scores(2)], "old": [scores(3), scores(4)]}
    methods = mrd.get_methods(groups)
    assert "young: Each of 3 subjects" in methods
    assert "old: Each of 2 subjects" in methods
    report = mne.Report()
    mrd.add_to_report(report, groups, "Title")
    assert "(3 in young, 2 in old)" in report.html[0]


def test_the_group_mean_of_a_class_goes_into_a_report():
    fits = [mrd.regress_rdms(rdms(seed), MODELS) for seed in range(N_SUBJECTS)]
    check_report(mrd.group_test(fits, alpha=0.25).mean)


def test_a_permutation_test_of_any_function_names_its_seed():
    def analyse(inst, y):
        return inst.get_data()[inst.events[:, 2] == 0].mean()

    test = mrd.permutation_test(analyse, epochs(0), n_permutations=19, rng=4)
    assert "random seed 4." in test.methods
