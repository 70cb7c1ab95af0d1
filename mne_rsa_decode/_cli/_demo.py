"""The command ``demo``: each method on simulated data with known truth."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..decoding._decode import decode
from ..decoding._generalize import generalize
from ..fmri._fusion import fuse_searchlight
from ..fmri._rois import compute_fmri_rdms
from ..redisca._music import music_scan
from ..redisca._redisca import ReDisCA
from ..results._rdms import RDMs
from ..rsa._compare import compare_rdms
from ..rsa._compute import compute_rdms
from ..rsa._models import make_model_rdms
from ..simulation import make_forward, simulate_epochs, simulate_fmri
from ._output import Output

_CATEGORIES = ["face", "animal", "tool", "place"]
_PATCHES = [(0.0, -0.06, 0.02), (0.06, -0.01, 0.01)]  # metres
_FILES = {
    "scores-ave.fif": ("Decoding", "Category over time"),
    "generalization.h5": ("Decoding", "Temporal generalisation"),
    "rdms.h5": ("RSA", "RDMs"),
    "models-ave.fif": ("RSA", "Shape (planted at 0.12 s) and category (at 0.3 s)"),
    "redisca.h5": ("ReDisCA", "Components that follow the category model"),
    "regions-ave.fif": ("Fusion with fMRI", "A posterior and an anterior region"),
    "fusion.nii.gz": ("Fusion with fMRI", "Searchlight"),
}


def demo(args: Namespace) -> Path:
    """Simulate MEG and fMRI of 16 pictures and analyse them; return the report."""
    output = Output(args.output, _FILES, "Demo on simulated data", args.overwrite)

    def add(name: str, result: Any) -> None:
        section, title = _FILES[name]
        print(f"{section}: {title}", flush=True)
        output.keep(name, result)
        output.show(result, title, section)

    print("Simulating MEG and fMRI responses to 16 pictures", flush=True)
    rng = np.random.default_rng(args.seed)
    pictures = [f"{category}/{i}" for category in _CATEGORIES for i in range(1, 5)]
    features = {
        "shape": rng.standard_normal((16, 4)),
        "category": np.repeat(_CATEGORIES, 4),
    }
    models = RDMs(
        [make_model_rdms(x, pictures).data[0] for x in features.values()],
        pictures,
        names=list(features),
    )
    forward = make_forward("meg", spacing=0.01)
    epochs = simulate_epochs(
        models,
        n_trials=30,
        forward=forward,
        latency=[0.12, 0.3],
        positions=_PATCHES,
        rng=rng,
    )
    fmri = simulate_fmri(models, rng=rng)

    jobs: dict[str, Any] = dict(n_jobs=args.n_jobs)
    add("scores-ave.fif", decode(epochs, conditions=_CATEGORIES, rng=rng, **jobs))
    add(
        "generalization.h5", generalize(epochs, conditions=_CATEGORIES, rng=rng, **jobs)
    )
    rdms = compute_rdms(epochs, rng=rng, **jobs)
    add("rdms.h5", rdms)
    add("models-ave.fif", compare_rdms(rdms, models))
    redisca = ReDisCA(3).fit(epochs, models["category"], tmin=0.2, tmax=0.4, rng=rng)
    redisca.permutation_test(epochs, n_permutations=200, rng=rng, **jobs)
    add("redisca.h5", redisca)
    place = ", ".join(f"{1000 * x:.0f}" for x in _PATCHES[1])
    title = f"MUSIC scan (sources planted within 30 mm of {place} mm)"
    output.show(music_scan(redisca, forward), title, "ReDisCA")
    rois = dict(zip(["posterior", "anterior"], fmri.rois.values(), strict=True))
    regions = compute_fmri_rdms(fmri.img, fmri.y, rois=rois)
    add("regions-ave.fif", compare_rdms(rdms, regions))
    add(
        "fusion.nii.gz",
        fuse_searchlight(rdms, fmri.img, fmri.y, mask=fmri.mask, **jobs),
    )
    return output.write()
