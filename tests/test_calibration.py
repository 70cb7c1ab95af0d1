"""A quick part of the calibration suite: real EEG with made-up labels."""

import importlib.util
import sys
from pathlib import Path

import pytest
from sklearn.model_selection import StratifiedKFold

import mne_rsa_decode as mrd


@pytest.fixture(scope="module")
def calibrate(data_dir):
    path = Path(__file__).parent / "benchmarks" / "calibrate.py"
    spec = importlib.util.spec_from_file_location("calibrate", path)
    module = sys.modules["calibrate"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.DATA = data_dir
    return module


@pytest.mark.parametrize(
    "analysis, design, verdict",
    [
        ("decode, lda", "Sequences", "ok"),
        ("decode, lda", "Exemplars", "ok"),
        ("decode, lda", "Blocks", "warned"),
        ("decode, gnb", "Unequal noise", "warned"),
        ("RDM mean, crossnobis", "Low rank", "ok"),
        ("RDM mean, wcc-sqeuclidean", "Runs", "ok"),
        ("RDM mean, lda", "1:6 counts", "ok"),
        ("RDM model fit, sqeuclidean", "1:6 counts", "warned"),
    ],
)
def test_cell(calibrate, analysis, design, verdict):
    assert calibrate.run_cell(analysis, design, share=0.5).verdict == verdict


def test_the_suite_notices_shuffled_folds(calibrate, monkeypatch):
    def shuffled(epochs, **options):
        return mrd.decode(epochs, cv=StratifiedKFold(shuffle=True), **options)

    monkeypatch.setitem(calibrate.ANALYSES, "shuffled", calibrate.Analysis(shuffled))
    assert calibrate.run_cell("shuffled", "Sequences").verdict == "OFF"
