"""Finding a study's files, and analysing its subjects."""

import warnings
from pathlib import Path
from types import ModuleType

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline

import mne_rsa_decode as mrd


@pytest.fixture
def write(make_epochs, tmp_path):
    def write(*names):
        for seed, name in enumerate(names):
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            epochs = make_epochs((6, 6), 4, 3, seed=seed)
            if name.endswith("ave.fif"):
                mne.write_evokeds(path, epochs.average(by_event_type=True))
            else:
                epochs.save(path, verbose="error")
        return tmp_path

    return write


def names_of(study):
    return {subject: [x.name for x in paths] for subject, paths in study.files.items()}


@pytest.mark.parametrize(
    "names, subjects",
    [
        (["S10-epo.fif", "S2_epo.fif.gz", "S2-ave.fif", "._S3-epo.fif"], ["S2", "S10"]),
        (["a/clean-epo.fif", "b/clean-epo.fif"], ["a", "b"]),
        (["P1/P1_clean-epo.fif", "P2/meg/P2_clean-epo.fif"], ["P1", "P2"]),
        (["controls/c1-epo.fif", "patients/p1-epo.fif"], ["c1", "p1"]),
        (["a/ses-1/clean-epo.fif", "b/ses-1/clean-epo.fif"], ["a", "b"]),
        (["S1_task-a_proc-clean_epo.fif", "S1_task-a_epo.fif"], ["S1"]),
        (["sub-Jö-epo.fif", "sub-Jü-epo.fif"], ["sub-Jö", "sub-Jü"]),
        (["sub-01-ave.fif", "sub-average_task-a_ave.fif"], ["sub-01"]),
    ],
)
def test_plain_folders(write, names, subjects):
    study = mrd.read_study(write(*names))
    assert study.subjects == list(study) == list(study.participants.index) == subjects
    assert len(study[subjects[0]]) in (2, 12)


def test_a_pipelines_derivative(write):
    names = [
        f"derivatives/pipeline/sub-{s}/ses-{ses}/eeg/sub-{s}_ses-{ses}_task-{task}{end}"
        for s in ("01", "02")
        for ses, task in (("a", "faces"), ("b", "faces"), ("a", "words"))
        for end in ("_epo.fif", "_proc-ica_epo.fif", "_proc-clean_epo.fif")
    ]
    root = write(*names)
    table = "participant_id;age;group\r\n2;n/a;b<i>\r\n3;1;x\r\n1;20,5;a\r\n"
    (root / "participants.tsv").write_text(table, "utf-16")
    folder = root / "derivatives" / "pipeline"
    with pytest.raises(ValueError, match=r"sub-01 has.*words.*task= \(.*session= \("):
        mrd.read_study(folder)
    with pytest.raises(ValueError, match="No file has task='face'"):
        mrd.read_study(folder, task="face")
    study = mrd.read_study(folder, task="words")
    assert names_of(study)["sub-02"] == ["sub-02_ses-a_task-words_proc-clean_epo.fif"]
    assert_array_equal(study.participants["age"], [20.5, np.nan])
    assert study.groupby(["x", "y"], "group") == {"a": ["x"], "b<i>": ["y"]}
    assert "<i>" not in study._repr_html_()
    with pytest.raises(ValueError, match="missing for 'sub-02'"):
        study.groupby(["x", "y"], "age")
    joined = mrd.read_study(folder, task="faces", session="all", processing="ica")
    assert joined["01"].metadata["session"].tolist() == ["a"] * 12 + ["b"] * 12


def test_runs_and_split_files(write):
    root = write("S1_run1-epo.fif", "S1_run2-epo.fif", "S2_run1-epo.fif")
    with pytest.raises(ValueError, match="S1 has several files.*'all' to join"):
        mrd.read_study(root)
    with pytest.warns(RuntimeWarning, match="Leaving out 'S2'"):
        assert names_of(mrd.read_study(root, run=2)) == {"S1": ["S1_run2-epo.fif"]}
    big = mne.EpochsArray(np.zeros((40, 20, 1000)), mne.create_info(20, 100.0, "eeg"))
    (root / "big").mkdir()
    big.save(root / "big" / "sub-1_epo.fif", split_size="2MB", split_naming="bids")
    big.save(root / "big" / "sub-2_epo.fif", split_size="2MB")
    assert mrd.read_study(root / "big").map(len) == [40, 40]
    (root / "big" / "sub-2_epo-1.fif").write_bytes(b"damaged")
    with pytest.raises(ValueError, match="sub-2_epo-1.fif is not a whole"):
        mrd.read_study(root / "big")["sub-2"]


@pytest.mark.parametrize(
    "names, options, remedy",
    [
        (["S1_ses-1-epo.fif", "S1_ses-2-epo.fif"], {}, "session="),
        (["S1_task-a_epo.fif", "S1_task-b_epo.fif"], {}, "task="),
        (["S1_faces-epo.fif", "S1_cars-epo.fif"], {}, "one participant.*pattern="),
        (["S1/a-epo.fif", "S1/old-epo.fif", "S2/a-epo.fif"], {}, "pattern="),
        (["S1-epo.fif", "S1_run-1-epo.fif"], dict(run="all"), "pattern="),
    ],
)
def test_nobody_counts_twice(write, names, options, remedy):
    root = write(*names)
    (root / "participants.tsv").write_text("participant_id\tage\nS1\t3\nS2\t4\n")
    with pytest.raises(ValueError, match=remedy):
        mrd.read_study(root, **options)


def test_a_pipeline_that_did_not_finish(write):
    root = write("sub-1_task-a_proc-clean_epo.fif", "sub-1_task-b_epo.fif")
    (root / "sub-2" / "eeg").mkdir(parents=True)
    with pytest.warns(RuntimeWarning, match="Leaving out 'sub-2'"):
        study = mrd.read_study(root, task="b")
    assert names_of(study) == {"sub-1": ["sub-1_task-b_epo.fif"]}


@pytest.mark.parametrize(
    "table, row",
    [
        ("participant_id\nsub-1\n", ["sub-1"]),
        ("participant_id\tage\tdose\nsub-1\t3\t1,200\n", ["sub-1", 3, "1,200"]),
    ],
)
def test_unusual_tables_of_participants(write, table, row):
    root = write("sub-1-epo.fif")
    (root / "participants.tsv").write_text(table)
    assert mrd.read_study(root).participants.loc["sub-1"].tolist() == row
    assert "3.0" not in mrd.read_study(root).participants.to_csv()


def test_every_truncation_is_noticed(write):
    for name in ("a-epo.fif", "b-ave.fif"):
        path = write(name) / name
        study, whole = mrd.read_study(path.parent, pattern=name), path.read_bytes()
        for size in np.linspace(0, len(whole) - 1, 40).astype(int):
            path.write_bytes(whole[:size])
            with pytest.raises(ValueError, match="not a whole file"):
                study[name[0]]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_map_on_any_backend(write, backend):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif", "c-epo.fif"))

    def draw(epochs, scale, rng):
        return scale * epochs.get_data().sum() + rng.random()

    expected = [draw(study[x], 1e5, np.random.default_rng(0)) for x in study]
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert study.map(draw, 1e5, rng=np.random.default_rng(0)) == expected


def test_cache(write, tmp_path, monkeypatch):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif", "c-epo.fif"))
    calls, settings = [], {"estimator": "lda"}

    def analyse(epochs, tmin=None):
        calls.append(tmin)
        return mrd.decode(epochs, tmin=tmin, **settings)

    def n_computed(func=analyse, **options):
        calls.clear()
        results = study.map(func, cache=tmp_path / "cache", **options)
        expected = [mrd.decode(study[x], **options, **settings) for x in study]
        pd.testing.assert_frame_equal(
            *map(mrd.to_data_frame, (list(results), expected))
        )
        return len(calls)

    victim = tmp_path / "b-epo.fif"
    whole = victim.read_bytes()
    victim.write_bytes(whole[:500])
    with pytest.raises(
        ValueError, match="1 of 3 subjects failed.*\n  b: .*not a whole"
    ):
        n_computed()
    victim.write_bytes(whole)
    assert (n_computed(), n_computed()) == (1, 0)
    assert (n_computed(tmin=0), n_computed(tmin=0), n_computed()) == (3, 0, 0)
    victim.write_bytes((tmp_path / "a-epo.fif").read_bytes())
    assert n_computed() == 1
    settings["estimator"] = "gnb"
    assert (n_computed(lambda x: analyse(x)), n_computed()) == (3, 3)
    for path in (tmp_path / "cache").glob("a-*"):
        path.write_bytes(path.read_bytes()[:-10])
    assert n_computed() == 1
    monkeypatch.setattr("mne_rsa_decode.study._cache.__version__", "9")
    assert n_computed() == 3


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_warnings_name_their_subject(write, tmp_path, n_jobs):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif"))

    def doubt(epochs):
        if epochs.filename.name.startswith("b"):
            warnings.warn("In blocks.", RuntimeWarning, stacklevel=1)

    for _ in ("computed", "cached"):
        with pytest.warns(RuntimeWarning) as caught:
            study.map(doubt, cache=tmp_path / "cache", n_jobs=n_jobs)
        assert [str(x.message) for x in caught] == ["In blocks. (Subject: b)"]


def test_threads_hand_the_log_level_back(write):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif"))
    before = mne.utils.logger.level
    with joblib.parallel_config(backend="threading", n_jobs=2):
        study.map(lambda _: mne.set_log_level("error"))
    assert mne.utils.logger.level == before


class Guess(DummyClassifier):
    def predict(self, X):
        return self.classes_[[0] * len(X)]


def test_cache_notices_a_changed_estimator(write, tmp_path, monkeypatch):
    study = mrd.read_study(write("a-epo.fif"))
    options = dict(estimator=make_pipeline(Guess()), cache=tmp_path / "cache", cv=2)

    def stored():
        study.map(mrd.decode, **options)
        (path,) = options["cache"].iterdir()
        return path.stat().st_ino  # a result that is computed anew replaces the file

    first = stored()
    assert stored() == first
    monkeypatch.setattr(Guess, "predict", lambda self, X: self.classes_[[1] * len(X)])
    assert stored() != first


def test_a_subject_missing_from_the_table(write):
    root = write("sub-1-epo.fif", "sub-2-epo.fif")
    (root / "participants.tsv").write_text("participant_id\tage\nsub-2\t30\nsub-9\t5\n")
    with pytest.warns(RuntimeWarning, match="no row for 'sub-1'"):
        assert_array_equal(mrd.read_study(root).participants["age"], [np.nan, 30])


def test_groups_are_joined_to_the_participants_by_id(write):
    folder = write(*(f"sub-{i}-epo.fif" for i in range(8)))
    rows = "".join(f"{i}\t{'ab'[i % 2]}\t{i * i}\n" for i in range(8))
    (folder / "participants.tsv").write_text("participant_id\tgroup\tage\n" + rows)
    study = mrd.read_study(folder)
    groups = study.groupby(study.map(lambda epochs: epochs.average()), "group")
    groups["b"].reverse()
    subjects = mrd.to_data_frame(groups["b"])["subject"].unique()
    assert list(subjects) == ["sub-7", "sub-5", "sub-3", "sub-1"]
    options = dict(paired=False, correction=None, n_permutations=30)
    found = mrd.group_test(*groups.values(), adjust=study.participants.age, **options)
    ages = np.array([0, 2, 4, 6, 7, 5, 3, 1]) ** 2
    expected = mrd.group_test(*map(list, groups.values()), adjust=ages, **options)
    assert_array_equal(found.statistic, expected.statistic)
    with pytest.warns(RuntimeWarning, match="taken in order"):
        mrd.group_test(*groups.values(), adjust=pd.Series(ages), **options)
    for call in (mrd.group_test, mrd.bayes_factors, mrd.bootstrap_peak):
        with pytest.raises(ValueError, match="'sub-0'.*paired=False"):
            call(groups["a"], groups["b"])

    # A list that was sorted still knows whose each result is.
    first, second = (study.map(lambda x, k=k: x.get_data()[k].sum()) for k in (0, 1))
    expected = mrd.bayes_factors(list(first), list(second))
    by_group = study.groupby(second, "group")
    second.sort()
    assert mrd.bayes_factors(first, second) == expected
    assert {k: set(x) for k, x in study.groupby(second, "group").items()} == {
        k: set(x) for k, x in by_group.items()
    }


def test_cache_follows_files_and_modules(write, tmp_path):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif"))
    model = tmp_path / "model.txt"
    log = tmp_path / "log.txt"
    config = ModuleType("config")
    config.__file__ = str(tmp_path / "config.py")
    config.SCALE = 1

    def read(fname):
        return config.SCALE * int(Path(fname).read_text())

    def analyse(epochs, reader, fname, log):
        with open(log, "a") as file:
            file.write("x")
        return reader(fname)

    def run():
        results = study.map(analyse, read, str(model), log, cache=tmp_path / "cache")
        return results, len(log.read_text())

    model.write_text("1")
    assert run() == run() == ([1, 1], 2)  # the log is no input
    model.write_text("2")
    assert run() == run() == ([2, 2], 4)
    config.SCALE = 3
    assert run() == run() == ([6, 6], 6)


def test_cache_follows_classes_and_fitted_estimators(write, tmp_path):
    study = mrd.read_study(write("a-epo.fif", "b-epo.fif"))
    model = DummyClassifier(strategy="constant", constant=1)
    calls = []

    class Settings:
        scale = 1

    class Analysis:
        def __call__(self, epochs):
            calls.append(1)
            model.fit(np.zeros((2, 1)), [1, 2])
            return Settings.scale * model.predict([[0]])[0]

    analysis = Analysis()

    def run():
        calls.clear()
        return study.map(lambda x: analysis(x), cache=tmp_path / "cache"), len(calls)

    assert (run(), run()) == (([1, 1], 2), ([1, 1], 0))
    model.constant = 2
    assert (run(), run()) == (([2, 2], 2), ([2, 2], 0))
    Settings.scale = 3
    assert (run(), run()) == (([6, 6], 2), ([6, 6], 0))
    Analysis.__call__ = lambda self, epochs: 7
    assert run()[0] == [7, 7]


def test_cache_follows_a_scripts_classes_in_a_worker(write, tmp_path, monkeypatch):
    monkeypatch.setattr("__main__.__file__", "site-packages/main.py", raising=False)
    study = mrd.read_study(write("a-epo.fif"))
    settings = type("Settings", (), {"__module__": "__main__"})
    for settings.scale in (1, 2):
        assert study.map(lambda _: settings.scale, cache=tmp_path) == [settings.scale]
