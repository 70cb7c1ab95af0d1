"""The folder of results that a command writes, and what it remembers of them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from .._utils.checks import listing
from .._utils.files import atomic_path
from ..io._frames import write_table
from ..study._cache import hash_files
from ..study._files import RESULTS_MARK

REPORT = "report.html"
_REMEDY = "Pass --overwrite, or another folder with -o."


@dataclass(frozen=True)
class Output:
    """Writes results, and a note for each finished step of what it rests on.

    Every file is written whole or not at all, and a note after its step's files. So a
    run may be killed at any moment, and the next finds what is missing.
    """

    folder: Path
    settings: dict[str, object]  # all that the results depend on, apart from the data
    names: list[str]  # of the files that may be written

    def check(self, inputs: Mapping[str, Sequence[Path]]) -> None:
        """Refuse, before any work, to replace what this same command did not write."""
        earlier = self._read("settings")
        taken = [name for name in self.names if (self.folder / name).exists()]
        if foreign := [x for x in taken if x not in earlier.get("names", ())]:
            raise FileExistsError(f"{self.folder / foreign[0]} exists. {_REMEDY}")
        if not taken:
            return
        changed = [
            k for k, x in self.settings.items() if earlier["settings"].get(k) != x
        ]
        # A subject who failed has no files, and may be taken out of the study.
        dropped = set(earlier["names"]) - set(self.names)
        if not changed and any((self.folder / name).exists() for name in dropped):
            changed = ["subjects"]
        for subject, paths in inputs.items():
            note = self._read(f"subject-{subject}")
            moved = note and note["paths"] != [str(x.resolve()) for x in paths]
            if moved and note["basis"] != hash_files(paths):
                changed = changed or ["input files"]
        if changed:
            raise FileExistsError(
                f"{self.folder} holds results of other settings ({listing(changed)}). "
                f"{_REMEDY}"
            )

    def finished(
        self, step: str, basis: str, settings: Iterable[str]
    ) -> dict[str, Any]:
        """Get the note of a step whose files are whole and current, or an empty one."""
        note = self._read(step)
        if note.get("basis") != basis:
            return {}
        same = all(note["settings"].get(key) == self.settings[key] for key in settings)
        paths = [self.folder / name for name in note["names"]]
        whole = all(map(Path.is_file, paths)) and hash_files(paths) == note["content"]
        return note if same and whole else {}

    def finish(
        self, step: str, basis: str, results: Mapping[str, object], **facts: object
    ) -> dict[str, Any]:
        """Write the files of a step, and then its note."""
        (self.folder / RESULTS_MARK).mkdir(parents=True, exist_ok=True)
        claim = dict(settings=self.settings, names=self.names)
        if self._read("settings") != claim:
            self._write("settings", claim)
        for name, result in results.items():
            _save(result, self.folder / name)
        content = hash_files([self.folder / name for name in results])
        note = dict(basis=basis, names=list(results), content=content, **facts)
        self._write(step, note | {"settings": self.settings})
        return self._read(step)

    def _read(self, step: str) -> dict[str, Any]:
        try:
            return json.loads(
                (self.folder / RESULTS_MARK / f"{step}.json").read_bytes()
            )
        except (OSError, ValueError):
            return {}

    def _write(self, step: str, note: Mapping[str, object]) -> None:
        with atomic_path(self.folder / RESULTS_MARK / f"{step}.json", True) as path:
            path.write_text(json.dumps(note, indent=1), "utf-8")


def check_folder(folder: Path) -> Path:
    """Return the path of a folder that exists or can be made."""
    folder = folder.expanduser()
    nearest = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is a file. Name a folder with -o.")
    return folder


def _save(result: object, fname: Path) -> None:
    if fname.suffix == ".csv":
        write_table(result, fname, True)
        return
    if isinstance(result, mne.Evoked):  # FIF has only ASCII channel names
        result = result.copy().rename_channels(
            lambda x: x.encode("ascii", "backslashreplace").decode()
        )
    options = dict(open_browser=False) if isinstance(result, mne.Report) else {}
    with atomic_path(fname, True) as path:
        getattr(result, "to_filename" if ".nii" in fname.name else "save")(
            path, **options
        )
