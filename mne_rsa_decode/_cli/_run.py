"""The command ``run``: the standard analyses of a study, and its report."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import mne

from .. import __version__
from .._kernels.compare import METRICS, check_metric
from .._kernels.measures import MEASURES
from .._utils.checks import check_option, listing
from .._utils.files import existing_file
from .._utils.names import as_name
from ..io._frames import to_data_frame
from ..results._layouts import layout_of
from ..rsa._models import read_models
from ..stats._evaluate import evaluate_models
from ..stats._group import group_test
from ..study._cache import hash_files
from ..study._study import Study
from ._inputs import CHOICES, open_study
from ._output import REPORT, Output, check_folder
from ._report import Group, write_report
from ._subject import (
    RESULTS,
    SETTINGS,
    analyse,
    comparison,
    file_name,
    noting_warnings,
    read_results,
)

_MIN_CONDITIONS = 6  # for a test that relabels them


def run(
    args: Namespace,
    more: Callable[[mne.Report], dict[str, object]] | None = None,
    more_names: Iterable[str] = (),
) -> tuple[Path | None, dict[str, str]]:
    """Analyse each subject, then the group. Give the report, and who failed and why.

    ``more`` adds to the report, and returns further results by their ``more_names``.
    """
    study, stems = open_study(args)
    _check_arguments(args, study)
    output = _plan_output(args, study, stems, more_names)
    if not args.overwrite:
        output.check(study.files)

    n_jobs = args.n_jobs if len(study) > 1 else None
    notes = study._each(partial(analyse, args, output, stems), n_jobs)
    failed = {}
    done = {}
    for subject, note in notes.items():
        if isinstance(note, Exception):
            if args.verbose and not isinstance(note, ValueError | OSError):
                raise note
            failed[subject] = f"{study.files[subject][0]}: {note}"
            continue
        done[subject] = note
        for message in note["warnings"]:
            warnings.warn(f"{subject}: {message}", RuntimeWarning, stacklevel=1)
    if not done:
        return None, failed

    contents = {subject: note["content"] for subject, note in done.items()}
    basis = joblib.hash([contents, failed, study.participants.to_csv()])
    note = output.finished("group", basis, output.settings)
    if not note:
        results = {k: read_results(args, output, stems[k], x) for k, x in done.items()}
        failed |= _set_aside(results)
        group = Group(args, study, results, failed, done)
        with noting_warnings() as group.cautions:
            files = _test_group(group) | _tabulate(group, stems)
        for message in group.cautions:
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        print("Writing the report", flush=True)
        report = write_report(group)
        files |= {} if more is None else more(report)
        note = output.finish("group", basis, files | {REPORT: report}, failed=failed)
    return output.folder / REPORT, note["failed"]


def _check_arguments(args: Namespace, study: Study) -> None:
    if args.model is not None:
        existing_file(args.model)
    for name in args.metric or ():
        check_option("--metric", name, [*METRICS, *MEASURES])
    if args.model is None and (args.partial or set(args.metric or ()) & set(METRICS)):
        raise ValueError("--partial and that --metric are about models. Pass --model.")
    check_metric(comparison(args)["comparison"], bool(args.partial))
    if args.between is not None:
        sizes = study.groupby(study.subjects, args.between)
        if len(sizes) != 2 or min(map(len, sizes.values())) < 2:
            raise ValueError(
                f"--between needs two groups of two subjects or more, but "
                f"{args.between!r} has {listing(sizes)}. For numbers use --covariate."
            )
    if args.covariate is not None:
        if study._column(args.covariate, study.subjects).dtype.kind not in "iuf":
            raise ValueError(
                f"--covariate needs numbers, but {args.covariate!r} holds text. For "
                "two groups use --between."
            )


def _plan_output(
    args: Namespace, study: Study, stems: dict[str, str], more: Iterable[str]
) -> Output:
    """Name every file that may be written, and the settings that they depend on."""
    model = args.model and hash_files([existing_file(args.model)])
    given = vars(args) | dict(model=model, version=__version__)
    settings = {
        key: given[key] for key in (*SETTINGS, *CHOICES, "between", "covariate")
    }
    kinds = [kind for kind in RESULTS if args.model or kind != "models"]
    names = [file_name(stem, kind) for stem in stems.values() for kind in kinds]
    names += [f"{kind}.csv" for kind in kinds if kind in ("scores", "models")]
    tests = ["test", *(x for x in ("between", "covariate") if settings[x])]
    names += [f"group-{x}-{kind}.h5" for x in tests for kind in kinds if kind != "rdms"]
    names += ["group-model-evaluation.h5"] * bool(args.model)
    names += ["subjects.csv", REPORT, *more]
    return Output(check_folder(args.output), settings, names)


def _set_aside(results: dict[str, dict[str, Any]]) -> dict[str, str]:
    """Take out the subjects who do not fit most others, and say why."""

    def misfit(usual: str, other: str) -> str | None:
        a, b = (results[subject]["rdms"] for subject in (usual, other))
        if set(a.conditions) != set(b.conditions):
            return (
                f"Its conditions ({listing(b.conditions)}) differ from those of "
                f"{usual}. Name the shared ones with --conditions."
            )
        if set(results[usual]) != set(results[other]):
            return "Epochs and averages cannot be mixed. Give one kind of file."
        how = layout_of(a).difference(layout_of(b))
        return how and f"It differs from {usual}: {how}, or use --tmin and --tmax."

    for usual in results:
        reasons = {other: why for other in results if (why := misfit(usual, other))}
        if 2 * len(reasons) <= len(results):
            break
    for subject in reasons:
        del results[subject]
    return reasons


def _test_group(group: Group) -> dict[str, object]:
    """Fill in the group's tests, and return them by the names of their files."""
    args = group.args
    subjects = list(group.results)
    options = dict(rng=args.seed, n_jobs=args.n_jobs)
    files: dict[str, object] = {}
    for kind in group.kinds if len(subjects) > 1 else ():
        each = group.each(kind)
        if kind == "rdms":
            continue
        print(f"Testing the group: {RESULTS[kind][0].lower()}", flush=True)
        calls = {"test": partial(group_test, each)}
        if args.between is not None:
            sides = group.study.groupby(each, args.between).values()
            calls["between"] = partial(group_test, *sides, paired=False)
        if args.covariate is not None:
            values = group.study._column(args.covariate, subjects)
            calls["covariate"] = partial(group_test, each, covariate=values)
        for test, call in calls.items():
            try:
                files[f"group-{test}-{kind}.h5"] = group.tests[kind, test] = call(
                    **options
                )
            except ValueError as error:  # such as a group that failures left too small
                group.failed[f"{RESULTS[kind][0]} ({test})"] = str(error)
    rdms = group.each("rdms")
    conditions = rdms[subjects[0]].conditions
    group.models = args.model and read_models(args.model, conditions)
    if args.model and len(subjects) > 1 and len(conditions) >= _MIN_CONDITIONS:
        try:
            files["group-model-evaluation.h5"] = group.evaluation = evaluate_models(
                rdms, group.models, **comparison(args), **options
            )
        except ValueError as error:
            group.failed["Models over conditions"] = str(error)
    return files


def _tabulate(group: Group, stems: dict[str, str]) -> dict[str, object]:
    tables: dict[str, object] = {"subjects.csv": group.describe_subjects()}
    for kind in {"scores", "models"} & set(group.kinds):
        table = to_data_frame(group.each(kind))
        table.insert(0, "participant_id", table["subject"].map(as_name))
        table["subject"] = table["subject"].map(stems)
        tables[f"{kind}.csv"] = table
    return tables
