"""The command ``demo``: a small simulated study, then the methods that it lacks."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._utils.files import atomic_path
from ..decoding._decode import decode
from ..decoding._generalize import generalize
from ..fmri._fusion import fuse_searchlight
from ..fmri._rois import compute_fmri_rdms
from ..redisca._music import music_scan
from ..redisca._redisca import ReDisCA
from ..report._core import add_to_report
from ..results._rdms import RDMs
from ..rsa._compare import compare_rdms
from ..rsa._compute import compute_rdms
from ..rsa._models import make_model_rdms
from ..simulation import make_forward, simulate_epochs, simulate_fmri
from ._output import check_folder
from ._run import run

_N_SUBJECTS = 8
_CATEGORIES = ["face", "animal", "tool", "place"]
_PATCHES = [(0.0, -0.06, 0.02), (0.06, -0.01, 0.01)]  # metres
_PICTURES = [f"{category}/{i}" for category in _CATEGORIES for i in range(1, 5)]
_LATENCIES = [0.12, 0.3]  # seconds, of shape and of category
_FILES = {
    "scores-ave.fif": "Category over time",
    "generalization.h5": "Temporal generalisation",
    "rdms.h5": "RDMs",
    "models-ave.fif": "Shape (planted at 0.12 s) and category (at 0.3 s)",
    "redisca.h5": "ReDisCA: components that follow the category model",
    "regions-ave.fif": "Fusion with a posterior and an anterior fMRI region",
    "fusion.nii.gz": "Fusion searchlight",
}


def demo(args: Namespace, defaults: Namespace) -> tuple[Path | None, dict[str, str]]:
    """Simulate a study of 16 pictures, and run it with the ``defaults`` of ``run``."""
    print("Simulating EEG, MEG and fMRI responses to 16 pictures", flush=True)
    rng = np.random.default_rng(args.seed)
    features = {
        "shape": rng.standard_normal((16, 4)),
        "category": np.repeat(_CATEGORIES, 4),
    }
    models = RDMs(
        [make_model_rdms(x, _PICTURES).data[0] for x in features.values()],
        _PICTURES,
        names=list(features),
    )
    folder = check_folder(args.output) / f"simulated-study-{args.seed}"
    _write_study(folder, models, args.seed)
    study = dict(input=[folder], model=folder / "models.h5", between="group")
    args = Namespace(**vars(defaults) | vars(args) | study)
    args.title = "Demo on simulated data"
    return run(args, partial(_add_one_subject, args, models, rng), _FILES)


def _write_study(folder: Path, models: RDMs, seed: int) -> None:
    """Write the files that are missing. The two groups do not differ."""
    folder.mkdir(parents=True, exist_ok=True)
    subjects = [f"sub-{number + 1:02}" for number in range(_N_SUBJECTS)]
    forward = make_forward("eeg")
    for number, subject in enumerate(subjects):
        if not (fname := folder / f"{subject}-epo.fif").exists():
            epochs = simulate_epochs(
                models,
                n_trials=10,
                forward=forward,
                sfreq=50.0,
                latency=_LATENCIES,
                rng=np.random.default_rng([seed, number]),
            )
            with atomic_path(fname, False) as path:
                epochs.save(path)
    if not (fname := folder / "participants.tsv").exists():
        groups = ["group A", "group B"] * (_N_SUBJECTS // 2)
        table = pd.DataFrame(dict(participant_id=subjects, group=groups))
        with atomic_path(fname, False) as path:
            table.to_csv(path, sep="\t", index=False)
    if not (fname := folder / "models.h5").exists():
        models.save(fname)


def _add_one_subject(
    args: Namespace, models: RDMs, rng: np.random.Generator, report: mne.Report
) -> dict[str, object]:
    """Analyse one further subject, who has MEG and fMRI."""
    heading = "Appendix: one simulated subject with MEG and fMRI"
    print(heading, flush=True)
    forward = make_forward("meg", spacing=0.01)
    epochs = simulate_epochs(
        models,
        n_trials=30,
        forward=forward,
        latency=_LATENCIES,
        positions=_PATCHES,
        rng=rng,
    )
    fmri = simulate_fmri(models, rng=rng)
    n_jobs = args.n_jobs
    scores = decode(epochs, conditions=_CATEGORIES, rng=rng, n_jobs=n_jobs)
    matrix = generalize(epochs, conditions=_CATEGORIES, rng=rng, n_jobs=n_jobs)
    rdms = compute_rdms(epochs, rng=rng, n_jobs=n_jobs)
    redisca = ReDisCA(3).fit(epochs, models["category"], tmin=0.2, tmax=0.4, rng=rng)
    redisca.permutation_test(epochs, n_permutations=200, rng=rng, n_jobs=n_jobs)
    rois = dict(zip(["posterior", "anterior"], fmri.rois.values(), strict=True))
    regions = compare_rdms(rdms, compute_fmri_rdms(fmri.img, fmri.y, rois=rois))
    fusion = fuse_searchlight(rdms, fmri.img, fmri.y, mask=fmri.mask, n_jobs=n_jobs)

    results = scores, matrix, rdms, compare_rdms(rdms, models), redisca, regions, fusion
    for result, title in zip(results, _FILES.values(), strict=True):
        add_to_report(report, result, title, section=heading)
        if result is redisca:
            place = ", ".join(f"{1000 * x:.0f}" for x in _PATCHES[1])
            title = f"MUSIC scan (sources planted within 30 mm of {place} mm)"
            add_to_report(report, music_scan(redisca, forward), title, section=heading)
    return dict(zip(_FILES, results, strict=True))
