"""From the paths on the command line to a study."""

import os
import re
from argparse import Namespace
from pathlib import Path

from .._utils.files import existing_file
from .._utils.names import as_names
from ..study._files import ENDING, entities
from ..study._participants import find_table
from ..study._study import Study, read_study

CHOICES = ("task", "session", "run", "processing", "pattern")


def open_study(args: Namespace) -> tuple[Study, dict[str, str]]:
    """Get the study, and for each subject the start of its results' file names."""
    chosen = {key: getattr(args, key) for key in CHOICES}
    table = args.participants and existing_file(args.participants)
    if len(args.input) == 1 and args.input[0].expanduser().is_dir():
        try:
            study = read_study(args.input[0], **chosen)
        except (ValueError, FileNotFoundError) as error:  # name flags, not arguments
            text = re.sub(rf"\b({'|'.join(CHOICES)})=", r"--\1 ", str(error))
            raise ValueError(text) from None
        study = Study(study.files, table) if table else study
        return study, {subject: subject for subject in study}
    if any(x is not None for x in chosen.values()) or any(map(Path.is_dir, args.input)):
        raise ValueError(
            "Give one folder, or else files. --task, --session, --run, --processing "
            "and --pattern choose among the files of a folder."
        )

    paths = [existing_file(path).absolute() for path in args.input]
    stems = _stems(paths)
    ids = [f"sub-{entities(path).get('sub', '')}" for path in paths]
    if "sub-" in ids or len(set(ids)) < len(ids):
        ids = stems
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    files = {subject: [path] for subject, path in zip(ids, paths, strict=True)}
    if args.between or args.covariate:
        table = table or find_table(folder)
    return Study(files, table), dict(zip(ids, stems, strict=True))


def _stems(paths: list[Path]) -> list[str]:
    """Name subjects after their files, and their folders too if that is not enough."""
    as_names([str(path.resolve()) for path in paths], "The subjects' files")
    names = [path.name for path in paths]
    if len(set(names)) < len(names):
        root = os.path.commonpath(paths)
        names = ["_".join(path.relative_to(root).parts) for path in paths]
    short = [ENDING.sub("", name) for name in names]
    return as_names(
        short if len(set(short)) == len(short) else names, "Subjects' names"
    )
