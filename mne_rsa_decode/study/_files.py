"""Finding each subject's files, and reading them."""

import glob
import gzip
import re
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import mne
from mne.io.constants import FIFF

from .._utils.checks import listing
from .._utils.log import logger, quiet, warn
from .._utils.names import as_name, natural_sort

Data: TypeAlias = "mne.BaseEpochs | list[mne.Evoked]"

# The command marks the folders of its results with this hidden folder.
RESULTS_MARK = ".mne-rsa-decode"
ENDING = re.compile(r"([-_](epo|ave))?\.fif(\.gz)?$")
# The BIDS entities that tell a subject's files apart, and the argument for each.
_ARGUMENTS = {"task": "task", "ses": "session", "run": "run", "proc": "processing"}
_NO_SUBJECTS = ("average", "emptyroom")
_LABEL = r"(?:[^\W_]|\+)+"
_CHOSEN_PARTS = re.compile(rf"[-_]run-?\d+|_(task|ses|proc|split)-{_LABEL}")


def entities(path: Path) -> dict[str, str]:
    """Read the parts of a name such as ``sub-01_task-faces_run-2_epo.fif``."""
    name = ENDING.sub("", path.name)
    found = dict(re.findall(rf"(?:^|_)([a-z]+)-({_LABEL})", name))
    if run := re.search(r"[-_]run-?(\d+)", name):
        found["run"] = run[1]
    for folder in path.parent.parts[-3:]:
        if re.fullmatch(rf"(sub|ses)-{_LABEL}", folder):
            found.setdefault(folder[:3], folder[4:])
    return found


def find_files(
    root: Path, pattern: str | None, chosen: Mapping[str, object]
) -> dict[str, list[Path]]:
    """Give each subject's file, or the files of the runs or sessions to be joined."""
    paths = _candidates(root, pattern)
    subject_of = _subjects(paths, root)
    everyone = set(subject_of.values())
    wanted = {
        k: as_name(chosen[x]) for k, x in _ARGUMENTS.items() if chosen[x] is not None
    }
    joined = [key for key in ("ses", "run") if wanted.get(key) == "all"]
    for key, value in wanted.items():
        if key not in joined:
            paths = _select(paths, key, value)
    if pattern is None:
        # A subject for whom the preprocessing failed has other files, but no epochs.
        folders = {x.parent.name for x in root.glob("sub-*/*")}
        everyone |= {x for x in folders if re.fullmatch(f"sub-{_LABEL}", x)}
        everyone -= {f"sub-{label}" for label in _NO_SUBJECTS}
        # mne-bids-pipeline keeps the epochs of earlier steps beside its final ones.
        if clean := [x for x in paths if entities(x).get("proc") == "clean"]:
            logger.info("Using the files marked proc-clean")
            paths = clean

    files: dict[str, list[Path]] = {}
    for path in paths:
        files.setdefault(subject_of[path], []).append(path)
    for subject, own in files.items():
        parts = [tuple(entities(path).get(key) for key in joined) for path in own]
        # A file without a run, beside those of the runs, may hold all their trials.
        mixed = {tuple(label is None for label in part) for part in parts}
        if len(set(parts)) < len(own) or len(mixed) > 1:
            raise _ambiguous(f"{subject} has", own, root, joined)
    if len({entities(path).get("task") for path in paths}) > 1:
        raise _ambiguous(
            "The subjects have different tasks, in", paths, root, ["ses", "run"]
        )
    if absent := everyone - set(files):
        warn(f"Leaving out {listing(natural_sort(absent))}, who have no such file.")
    return {subject: files[subject] for subject in natural_sort(files)}


def _candidates(root: Path, pattern: str | None) -> list[Path]:
    paths = []
    for name in natural_sort(map(str, root.rglob(pattern or "*.fif*"))):
        path = Path(name)
        parts = path.relative_to(root).parts
        own = entities(path)
        hidden = any(part.startswith(".") or part == "sourcedata" for part in parts)
        # A large file continues in further ones, which MNE finds by itself.
        continued = own.get("split", "1").lstrip("0") != "1" or re.search(
            r"epo-\d+\.fif", path.name
        )
        is_result = (path.parent / RESULTS_MARK).is_dir() and re.search(
            r"(scores|models|regions)-ave\.fif$", path.name
        )
        is_group = own.get("sub") in _NO_SUBJECTS
        if not (hidden or continued or is_result or is_group or path.is_dir()):
            paths.append(path)
    if pattern is None:
        epochs, averages = (
            [x for x in paths if re.search(rf"[-_]{kind}\.fif(\.gz)?$", x.name)]
            for kind in ("epo", "ave")
        )
        paths = epochs or averages
    if not paths:
        looked_for = pattern or "*-epo.fif or *-ave.fif"
        raise FileNotFoundError(
            f"There is no file like {looked_for} in {root} or below it. Save each "
            "subject's epochs there, or give the form of their names as pattern=."
        )
    return paths


def _subjects(paths: Sequence[Path], root: Path) -> dict[Path, str]:
    """Name each file's subject: as BIDS does, by its own folder, or by the file."""
    stems = {x: _CHOSEN_PARTS.sub("", ENDING.sub("", x.name)) for x in paths}
    places = {
        x: tuple(k for k in x.relative_to(root).parts[:-1] if not k.startswith("ses-"))
        for x in paths
    }
    # Where a name recurs in several folders, each of those is one subject's.
    n_places = Counter(stem for stem, _ in {(stems[x], places[x]) for x in paths})
    of_subjects = {places[x] for x in paths if n_places[stems[x]] > 1}
    subjects = {}
    for path, stem in stems.items():
        folders = places[path]
        own = [
            folder
            for folder in folders
            if re.match(rf"{re.escape(folder)}(\b|_)", stem)
        ]
        if "sub" in entities(path):
            subjects[path] = f"sub-{entities(path)['sub']}"
        elif own:
            subjects[path] = own[-1]
        elif folders and folders in of_subjects:
            subjects[path] = "_".join(folders)
        else:
            subjects[path] = stem
    return subjects


def _select(paths: Sequence[Path], key: str, value: str) -> list[Path]:
    def plain(label: str) -> str:  # so that run=1 finds run-01
        return str(int(label)) if label.isdecimal() else label

    value = value.removeprefix(f"{key}-")
    labels = [entities(path).get(key, "") for path in paths]
    found = [
        x for x, own in zip(paths, labels, strict=True) if plain(own) == plain(value)
    ]
    if not found:
        raise ValueError(
            f"No file has {_ARGUMENTS[key]}={value!r}. They have "
            f"{listing(natural_sort(set(labels)))}; choose one of those."
        )
    return found


def _ambiguous(
    who: str, paths: Sequence[Path], root: Path, joined: Sequence[str]
) -> ValueError:
    choices = []
    for key, argument in _ARGUMENTS.items():
        labels = natural_sort({entities(path).get(key, "") for path in paths})
        if len(labels) > 1 and key not in joined:
            both = ", or 'all' to join them" if key in ("ses", "run") else ""
            choices.append(f"{argument}= (one of {listing(labels)}{both})")
    remedy = " and ".join(choices) or "pattern=, such as pattern='*clean-epo.fif'"
    names = [path.relative_to(root).as_posix() for path in paths]
    return ValueError(f"{who} several files: {listing(names)}. Choose with {remedy}.")


def read_subject(paths: Sequence[Path]) -> Data:
    """Read a subject's epochs or averages, joining the epochs of several files."""
    parts = list(map(_read, paths))
    if len(parts) == 1:
        return parts[0]
    if any(isinstance(part, list) for part in parts):
        raise ValueError("Only epochs can be joined. Choose one run and one session.")
    # A trial remembers where it came from, so that groups="run" can keep runs whole.
    import pandas as pd

    runs: list[mne.BaseEpochs] = parts
    bads = sorted({name for epochs in runs for name in epochs.info["bads"]})
    for path, epochs in zip(paths, runs, strict=True):
        blank = pd.DataFrame(index=range(len(epochs)))
        metadata = blank if epochs.metadata is None else epochs.metadata
        own = entities(path)
        place = {_ARGUMENTS[key]: own[key] for key in ("ses", "run") if key in own}
        epochs.metadata = metadata.assign(**place)
        epochs.info["bads"] = bads
        epochs.set_annotations(None)
    return mne.concatenate_epochs(parts)


def split_parts(path: Path) -> list[Path]:
    """List a file, and those in which it continues if it is a large FIF file."""
    in_bids = re.sub(r"split-0*1", "split-*", glob.escape(path.name))
    numbered = f"{glob.escape(path.stem)}-[0-9]*.fif"
    return sorted({path, *path.parent.glob(in_bids), *path.parent.glob(numbered)})


def _read(path: Path) -> Data:
    averages = re.search(r"ave\.fif(\.gz)?$", path.name)
    part = path
    try:
        for part in split_parts(path):
            _check_whole(part)
        part = path
        with quiet():  # about the file's name
            data = mne.read_evokeds(path) if averages else mne.read_epochs(path)
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:  # MNE fails in many ways on what is not a whole file
        raise ValueError(
            f"{part.name} is not a whole file of MNE "
            f"{'averages' if averages else 'epochs'} ({error}). Copy it again, or "
            "save it anew."
        ) from error
    return [x for x in data if x.kind == "average"] if averages else data


def _check_whole(path: Path) -> None:
    """Follow the tags of a FIF file to its last; MNE would read just the first part."""
    with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
        while len(header := file.read(16)) == 16:
            _, _, size, following = struct.unpack(">iiii", header)
            if following == FIFF.FIFFV_NEXT_NONE:
                return
            position = following or file.tell() + size
            if position < file.tell():
                return  # the tags are not in order, which is for MNE to judge
            file.seek(position)
    raise ValueError("it ends too early")
