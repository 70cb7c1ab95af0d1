"""The standard analyses of one subject, done only if their files are missing."""

import warnings
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._kernels.compare import METRICS
from ..decoding._decode import decode
from ..decoding._generalize import generalize
from ..results._base import Result
from ..results._layouts import values_of
from ..results._rdms import RDMs
from ..results._read import read_result
from ..rsa._compare import compare_rdms
from ..rsa._compute import compute_rdms
from ..rsa._models import read_models
from ..study._cache import hash_files
from ..study._files import read_subject
from ._output import Output

# For each result: its heading and the end of its file name.
RESULTS = {
    "scores": ("Decoding", "-ave.fif"),
    "generalization": ("Temporal generalisation", ".h5"),
    "rdms": ("RDMs", ".h5"),
    "models": ("Model comparison", "-ave.fif"),
}
# The settings on which a subject's own results depend.
_OPTIONS = ("y", "conditions", "groups", "tmin", "tmax", "step")
SETTINGS = (*_OPTIONS, "seed", "model", "partial", "metric", "version")


def file_name(stem: str, kind: str) -> str:
    """Name the file of one subject's result."""
    return f"{stem}_{kind}{RESULTS[kind][1]}"


def comparison(args: Namespace) -> dict[str, Any]:
    """Get the options of the comparison with the models."""
    metrics = [name for name in args.metric or () if name in METRICS]
    chosen = metrics[-1] if metrics else "spearman"
    return dict(comparison=chosen, partial=args.partial)


def analyse(
    args: Namespace,
    output: Output,
    stems: Mapping[str, str],
    subject: str,
    paths: list[Path],
) -> dict[str, Any]:
    """Bring a subject's files up to date, and give the note of what they hold."""
    basis = hash_files(paths)
    place = f"{subject} ({list(stems).index(subject) + 1} of {len(stems)})"
    if note := output.finished(f"subject-{subject}", basis, SETTINGS):
        print(f"Already done: {place}", flush=True)
        return note
    print(f"Analysing {place}", flush=True)
    with mne.use_log_level(args.verbose):  # a worker has its own level
        with noting_warnings() as seen:
            results = _compute(read_subject(paths), args)
        # FIF has only single precision, but the tables and tests get all digits.
        scores = values_of(results["scores"]).tolist() if "scores" in results else None
        return output.finish(
            f"subject-{subject}",
            basis,
            {file_name(stems[subject], kind): x for kind, x in results.items()},
            scores=scores,
            paths=[str(path.resolve()) for path in paths],
            warnings=seen,
        )


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Hold warnings back; afterwards the list has the text of each, once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", RuntimeWarning)
        yield messages
    messages += dict.fromkeys(str(x.message) for x in seen)


def _compute(data: object, args: Namespace) -> dict[str, "Result | mne.Evoked"]:
    options = {key: getattr(args, key) for key in _OPTIONS}
    options.update(rng=args.seed, n_jobs=args.n_jobs)
    measures = [name for name in args.metric or () if name not in METRICS]
    rdms = compute_rdms(data, metric=measures[-1] if measures else None, **options)
    results: dict[str, Result | mne.Evoked] = {"rdms": rdms}
    if args.model is not None:
        results["models"] = _compare(rdms, args)
    if isinstance(data, mne.BaseEpochs):
        results["scores"] = decode(data, **options)
        results["generalization"] = generalize(data, **options)
    return results


def _compare(rdms: RDMs, args: Namespace) -> mne.Evoked:
    models = read_models(args.model, rdms.conditions)
    return compare_rdms(rdms, models, n_jobs=args.n_jobs, **comparison(args))


def read_results(
    args: Namespace, output: Output, stem: str, note: dict[str, Any]
) -> dict[str, "Result | mne.Evoked"]:
    """Read a finished subject. Fresh and resumed runs both go on from these files."""
    names = {kind: file_name(stem, kind) for kind in RESULTS}
    done = {kind: name for kind, name in names.items() if name in note["names"]}
    results = {kind: read_result(output.folder / x) for kind, x in done.items()}
    if note.get("scores"):
        results["scores"].data = np.array(note["scores"])
    if "models" in results:  # FIF has neither double precision nor every model's name
        results["models"] = _compare(results["rdms"], args)
    return results
