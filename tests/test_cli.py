import os
import subprocess
import sys
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_rsa_decode as mrd
from mne_rsa_decode._cli import _report, main
from mne_rsa_decode.results._section import Section


@pytest.fixture
def subjects(make_epochs, tmp_path):
    paths = []
    for seed in range(7):
        paths.append(tmp_path / f"sub-{seed}" / "task-epo.fif")
        paths[-1].parent.mkdir()
        epochs = make_epochs((8,) * 4, seed=seed)
        epochs.event_id = {"=1+1": 1, "<b>é": 2, "a&b": 3, "d": 4}
        epochs.save(paths[-1])
    return [str(path) for path in paths]


def test_demo(tmp_path):
    assert main(["demo", "-o", str(tmp_path)]) == 0
    html = (tmp_path / "report.html").read_text("utf-8")
    assert html.count("<strong>Methods.") == 8  # of the one subject with MEG and fMRI
    assert "The epochs of 8 subjects" in html and "Decoding was above chance" in html
    for name in ("models", "regions"):
        (fit,) = mne.read_evokeds(tmp_path / f"{name}-ave.fif")
        middles = [fit.times[row > 0.8 * row.max()].mean() for row in fit.data]
        assert_allclose(middles, [0.12, 0.3], atol=0.03)
    assert np.nanmax(nib.load(tmp_path / "fusion.nii.gz").get_fdata()) > 0.6


def test_run_on_real_data(data_dir, motor, tmp_path):
    fname = data_dir / "motor" / "motor8-epo.fif"
    assert main(["run", str(fname), "--y", "movement", "-o", str(tmp_path)]) == 0
    (scores,) = mne.read_evokeds(tmp_path / "motor8_scores-ave.fif")
    assert_allclose(scores.data, mrd.decode(motor, "movement", rng=0).data, atol=1e-6)
    assert mrd.read_rdms(tmp_path / "motor8_rdms.h5").data.shape == (241, 6)


def test_run_a_group_with_a_model(subjects, tmp_path):
    model, out = tmp_path / "model.csv", tmp_path / "out"
    model.write_text("condition;größe\nd;x\na&b;y\n<b>é;y\n=1+1;x\n", "utf-8")
    assert main(["run", *subjects, "--model", str(model), "-o", str(out)]) == 0
    assert mrd.read_inference(out / "group-test-scores.h5").mask[0, 2:].all()
    table = pd.read_csv(out / "models.csv")
    rdms = mrd.read_rdms(out / "sub-6_task_rdms.h5")
    expected = mrd.compare_rdms(
        rdms, mrd.make_model_rdms(list("xyyx"), rdms.conditions)
    )
    assert_allclose(table.iloc[-6:, -1], expected.data[0])
    html = (out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;é" in html and "<b>é" not in html


def test_nothing_is_overwritten_unless_asked(subjects, tmp_path, capsys):
    earlier = tmp_path / "task_rdms.h5"
    earlier.write_text("mine")
    arguments = ["run", subjects[0], "-o", str(tmp_path)]
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert earlier.read_text() == "mine" and not (tmp_path / "report.html").exists()
    assert main([*arguments, "--overwrite"]) == 0
    assert len(mrd.read_rdms(earlier).conditions) == 4


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["absent-epo.fif"], "no file absent-epo.fif"),
        ([__file__], "not a whole file of MNE epochs"),
        (["{}", "--y", "colour"], "task-epo.fif: y='colour' names a metadata column"),
        (["{}", "--model", "absent.csv"], "no file absent.csv"),
        (["{}", "{}"], "more than once"),
        (["{}", "-o", __file__], "is a file"),
        (["{}", "--between", "group"], "no column 'group'"),
        (["{}", "--partial", "colour"], "Pass --model"),
        (["{}", "--metric", "best"], "--metric must be one of"),
    ],
)
def test_errors_are_one_line(subjects, tmp_path, capsys, arguments, message):
    arguments = [x.format(subjects[0]) for x in arguments]
    assert main(["run", "-o", str(tmp_path / "out"), *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_as_a_module():
    command = [sys.executable, "-m", "mne_rsa_decode", "run"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "EPOCHS" in done.stderr


def test_alcohol(data_dir, tmp_path, no_figures):
    arguments = ["--conditions", "match", "nomatch", "--between", "group"]
    assert (
        main(["run", str(data_dir / "alcohol"), *arguments, "-o", str(tmp_path)]) == 0
    )
    cluster = mrd.read_result(tmp_path / "group-test-scores.h5").clusters.iloc[0]
    assert cluster.significant and cluster.time_min < 0.3 and cluster.time_max > 0.7
    assert not mrd.read_result(tmp_path / "group-between-scores.h5").mask.any()
    html = (tmp_path / "report.html").read_text("utf-8")
    order = ["epochs of 20 subjects", "match: 20, nomatch: 15", "did not differ sig"]
    order += ["Each of 20 subjects", "--between group"]
    places = [html.index(words) for words in order]
    assert places == sorted(places)
    for path in tmp_path.glob("*.csv"):
        assert pd.read_csv(path)["participant_id"].nunique() == 20


def test_numbers(data_dir, tmp_path, no_figures):
    folder = data_dir / "numbers"
    arguments = ["--model", str(folder / "conditions.csv"), "--partial", "colour"]
    arguments += ["--step", "0.03", "-o", str(tmp_path)]
    assert main(["run", str(folder), *arguments]) == 0
    found = mrd.read_result(tmp_path / "group-model-evaluation.h5")
    assert found.names == ["number"]
    assert found.mask[0, (found.times > 0.3) & (found.times < 0.6)].all()
    assert not found.mask[0, found.times < 0].any()


@pytest.fixture
def no_figures(monkeypatch):
    """Spare the time of drawing each subject."""
    monkeypatch.setattr(_report, "make_section", lambda result: Section(""))
    monkeypatch.setattr(mrd.RDMs, "_section", lambda *args: Section(""))


def test_a_broken_run_is_finished_by_the_same_command(
    subjects, tmp_path, capsys, monkeypatch, no_figures
):
    rows = "".join(f"sub-{i}\t{20 + i * i}\n" for i in reversed(range(7)))
    (tmp_path / "participants.tsv").write_text("participant_id\tage\n" + rows)

    def run(folder, *more):
        arguments = [str(tmp_path), "--covariate", "age", "-o", str(tmp_path / folder)]
        return main(["run", *arguments, *more]), capsys.readouterr()

    assert run("unbroken")[0] == 0
    victim = Path(subjects[2])
    whole = victim.read_bytes()
    victim.write_bytes(whole[:-40])
    replace = os.replace

    def killed(*paths):
        if str(paths[1]).endswith(
            "sub-4_generalization.h5"
        ):  # its other files are there
            raise KeyboardInterrupt
        replace(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", killed)
        assert run("broken")[0] == 130
    status, said = run("broken")
    assert status == 1 and "sub-2: " in said.err and "not a whole file" in said.err
    assert (said.out.count("Already done"), said.out.count("Analysing")) == (3, 4)
    assert mrd.read_result(tmp_path / "broken" / "group-test-scores.h5").n_subjects == 6

    victim.write_bytes(whole)
    (tmp_path / "broken" / "sub-5_rdms.h5").write_bytes(b"damaged")
    status, said = run("broken")
    assert status == 0 and said.out.count("Analysing") == 2
    for name in ("scores.csv", "group-covariate-scores.h5", "group-test-scores.h5"):
        read = pd.read_csv if "csv" in name else lambda x: mrd.read_result(x).clusters
        found, expected = (read(tmp_path / x / name) for x in ("broken", "unbroken"))
        pd.testing.assert_frame_equal(found, expected, check_exact=True)

    before = {x: x.stat().st_mtime_ns for x in (tmp_path / "broken").rglob("*")}
    assert run("broken")[0] == 0
    status, said = run("broken", "--tmin", "0")
    assert status == 1 and "other settings ('tmin')" in said.err
    assert before == {x: x.stat().st_mtime_ns for x in before}
    status, said = run("broken", "--tmin", "0", "--overwrite")
    assert status == 0 and said.out.count("Analysing") == 7


def test_a_subject_who_does_not_fit_is_left_out(subjects, tmp_path, capsys, no_figures):
    mne.read_epochs(subjects[0]).crop(0).save(subjects[0], overwrite=True)
    assert main(["run", *subjects, "-o", str(tmp_path / "out")]) == 1
    assert "sub-0: It differs from sub-1: it has 4 times" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "out" / "scores.csv")["participant_id"].nunique() == 6


@pytest.mark.filterwarnings("ignore:Nothing can be significant")
def test_a_corrupt_subject_can_be_taken_out(subjects, tmp_path, no_figures):
    rows = "".join(f"sub-{i}\t{'ab'[i % 2]}\t{400 + i * i}\n" for i in range(7))
    header = "participant_id\tstatus\treaction_time\n"
    (tmp_path / "participants.tsv").write_text(header + rows)
    out = tmp_path / "out"
    options = ["--between", "status", "--covariate", "reaction_time", "-o", str(out)]
    Path(subjects[0]).write_bytes(b"damaged")
    assert main(["run", str(tmp_path), *options]) == 1
    Path(subjects[0]).unlink()
    assert main(["run", str(tmp_path), *options]) == 0

    assert "".join(pd.read_csv(out / "subjects.csv")["participant_status"]) == "bababa"
    html = (out / "report.html").read_text("utf-8")
    assert "Reaction time (s)" not in html
    assert "<li>Warning: Nothing can be significant" in html
    table = pd.read_csv(out / "scores.csv").query("participant_id == 'sub-1'")
    expected = mrd.decode(mne.read_epochs(subjects[1]), rng=0)
    assert_allclose(table["value"], expected.data[0], rtol=1e-14)
