"""A study: the files of its subjects, and the table of participants."""

import copy
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import mne
import numpy as np

from .._utils.checks import PathLike, listing
from .._utils.docs import fill_doc
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.names import as_name, is_missing, natural_sort
from .._utils.parallel import progress, run_tasks, wants_workers
from ..results._stack import SubjectList, subject_ids
from ._cache import Cache
from ._files import Data, find_files, read_subject
from ._participants import find_table, read_participants, same_id

if TYPE_CHECKING:
    import pandas as pd

_R = TypeVar("_R")
_Warned: TypeAlias = tuple[_R, list[tuple[str, type[Warning]]]]


class Study:
    """The subjects of a study, each read from disk when it is needed.

    It is made by :func:`read_study`. ``study["sub-01"]`` reads that subject's
    ``Epochs``, or list of ``Evoked``. Iterating gives the subjects' ids.

    Attributes
    ----------
    subjects : list of str
        The ids, in natural order.
    participants : pandas.DataFrame
        A row for each subject, in that order, with the columns of ``participants.tsv``.
        The index and the column ``participant_id`` both hold the ids.
    files : dict
        For each subject, the list of its files.

    See Also
    --------
    read_study, group_test

    Examples
    --------
    >>> import tempfile
    >>> import mne_rsa_decode as mrd
    >>> folder = tempfile.TemporaryDirectory()
    >>> for number in (1, 2, 3):
    ...     epochs = mrd.simulation.simulate_epochs(2, tmax=0.2, rng=number)
    ...     fnames = epochs.save(f"{folder.name}/sub-0{number}-epo.fif")
    >>> study = mrd.read_study(folder.name)
    >>> len(study["sub-01"])
    40
    >>> scores = study.map(mrd.decode, "condition")
    >>> len(scores)
    3
    >>> folder.cleanup()
    """

    def __init__(self, files: Mapping[str, list[Path]], table: Path | None) -> None:
        self.files = dict(files)
        self.subjects = list(files)
        self.participants: pd.DataFrame = read_participants(table, self.subjects)

    def __len__(self) -> int:
        return len(self.subjects)

    def __iter__(self) -> Iterator[str]:
        return iter(self.subjects)

    def __getitem__(self, subject: str) -> Data:
        found = [x for x in self.subjects if x == subject]
        found = found or [x for x in self.subjects if same_id(x, as_name(subject))]
        if len(found) != 1 or not isinstance(subject, str):
            raise KeyError(
                f"Name one of the subjects {listing(self.subjects)}; got {subject!r}."
            )
        return read_subject(self.files[found[0]])

    def __repr__(self) -> str:
        return f"<Study | {len(self)} subjects: {listing(self.subjects, 3)}>"

    def _repr_html_(self) -> str:
        table = self.participants.to_html(index=False, border=0, max_rows=12)
        return f"<p><strong>{escape(repr(self)[1:-1])}</strong></p>{table}"

    @verbose
    def map(
        self,
        func: Callable[..., _R],
        *args: object,
        cache: PathLike | None = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
        **kwargs: object,
    ) -> list[_R]:
        """Analyse each subject, with one in memory for each worker.

        Parameters
        ----------
        func : callable
            The analysis, called as ``func(study[subject], *args, **kwargs)``.
        *args : tuple
            Further arguments of ``func``.
        cache : path-like | None
            A folder in which each finished subject is kept. It is used again while the
            content of its files, the arguments, the code of ``func`` with the variables
            that it reads, that of your own classes, and the versions of this package
            and MNE are the same. The files are pickles, so use only a cache that you
            made yourself.
        n_jobs : int | None
            How many subjects are analysed at once, in separate processes. ``None``
            follows :class:`joblib.parallel_config`, or else takes one subject at a time
            and lets ``func`` use all cores.
        %(verbose)s
        **kwargs : dict
            Further keyword arguments of ``func``.

        Returns
        -------
        results : list
            What ``func`` returned, in the order of ``subjects``.

        Notes
        -----
        If a subject fails, the others are still finished and cached. The error then
        names each subject that failed, with its cause. Warnings name their subject too,
        and are given again when a result comes from the cache.
        """
        if not callable(func):
            raise TypeError(
                f"func must be a function such as mrd.decode; got {func!r}."
            )
        store = None
        if cache is not None:
            store = Cache.of(Path(cache).expanduser().absolute(), func, args, kwargs)
        outcomes = self._each(partial(_analyse, func, args, kwargs, store), n_jobs)
        results = {}
        failed = {}
        for subject, outcome in outcomes.items():
            if isinstance(outcome, Exception):
                failed[subject] = outcome
                continue
            results[subject], caught = outcome
            for message, category in caught:
                warn(f"{message} (Subject: {subject})", category)
        if failed:
            causes = "".join(
                f"\n  {k}: {type(x).__name__}: {x}" for k, x in failed.items()
            )
            kept = "" if cache is None else " The others are finished and cached."
            first = next(iter(failed.values()))
            kind = (
                ValueError if isinstance(first, ValueError | OSError) else RuntimeError
            )
            raise kind(
                f"{len(failed)} of {len(self)} subjects failed.{kept}{causes}"
            ) from first
        return SubjectList(results)

    def _each(
        self, job: Callable[[str, list[Path]], _R], n_jobs: int | None
    ) -> dict[str, _R | Exception]:
        """Run ``job(subject, files)`` for each subject, whichever of them fail."""
        tasks = [(job, subject, self.files[subject]) for subject in self.subjects]
        if wants_workers(n_jobs):
            outcomes = run_tasks(
                _attempt, tasks, n_jobs=n_jobs, desc="Subjects", threads=False
            )
            # MNE has one log level for all threads. Those that change it at once can
            # leave it at "error", which would silence every later warning.
            with mne.use_log_level(logger.level):
                return dict(zip(self.subjects, outcomes, strict=True))
        # Outside a task, the analysis of each subject can use all cores itself.
        results = {}
        with progress(len(tasks), "Subjects") as advance:
            for task in tasks:
                results[task[1]] = _attempt(*task)
                advance()
        return results

    def groupby(
        self, results: Sequence[_R] | Mapping[str, _R], column: str
    ) -> dict[object, list[_R]]:
        """Sort the subjects' results by a column of ``participants``.

        Parameters
        ----------
        results : list | dict
            A list from :meth:`map` or from this method, a dict from ids to results, or
            any other list in the order of ``subjects``.
        column : str
            The column, such as ``"group"``.

        Returns
        -------
        groups : dict of list
            The results of each value of the column, with the values in natural order.
        """
        if not isinstance(results, Mapping):
            ids = subject_ids(results) or self.subjects
            if len(results) != len(ids):
                raise ValueError(
                    f"There are {len(results)} results for {len(self)} subjects. Give "
                    "one for each, or a dict from ids to results."
                )
            results = dict(zip(map(str, ids), results, strict=True))
        values = self._column(column, list(results))
        groups: dict[object, dict[str, _R]] = {}
        for subject, result in results.items():
            groups.setdefault(values[subject], {})[subject] = result
        by_name = {as_name(value): value for value in groups}
        ordered = [by_name[name] for name in natural_sort(by_name)]
        return {value: SubjectList(groups[value]) for value in ordered}

    def _column(self, column: str, subjects: Sequence[str]) -> "pd.Series":
        """Get a column of ``participants`` that has a value for all ``subjects``."""
        if column not in self.participants:
            raise ValueError(
                f"The participants have no column {column!r}, only "
                f"{listing(self.participants)}. Add it to participants.tsv in the "
                "study's folder, beside a column participant_id."
            )
        values = self.participants[column].reindex(subjects)
        if missing := [name for name, value in values.items() if is_missing(value)]:
            raise ValueError(
                f"{column!r} is missing for {listing(missing)}. Fill it in in "
                "participants.tsv, or leave those subjects out."
            )
        return values


def _attempt(
    job: Callable[[str, list[Path]], _R], subject: str, paths: list[Path]
) -> _R | Exception:
    try:
        return job(subject, paths)
    except Exception as error:
        # The frames of a traceback would keep the subject's data in memory.
        traceback.clear_frames(error.__traceback__)
        return error


def _analyse(
    func: Callable[..., _R],
    args: tuple[object, ...],
    kwargs: dict[str, object],
    cache: Cache | None,
    subject: str,
    paths: list[Path],
) -> _Warned[_R]:
    def compute() -> _Warned[_R]:
        # Each subject draws from a copy, so that none depends on those before it.
        random = np.random.Generator | np.random.RandomState
        own = {k: copy.deepcopy(x) for k, x in kwargs.items() if isinstance(x, random)}
        return _with_warnings(lambda: func(read_subject(paths), *args, **kwargs | own))

    return compute() if cache is None else cache.fetch(subject, paths, compute)


def _with_warnings(compute: Callable[[], _R]) -> _Warned[_R]:
    """Keep the warnings beside the result, or a worker or the cache would lose them."""
    # Catching them is not safe in threads, whose warnings reach the user anyway.
    if threading.current_thread() is not threading.main_thread():
        return compute(), []
    with warnings.catch_warnings(record=True) as caught:
        result = compute()
    return result, list(dict.fromkeys((str(x.message), x.category) for x in caught))


@fill_doc
def read_study(
    root: PathLike,
    *,
    task: str | None = None,
    session: str | int | None = None,
    run: str | int | None = None,
    processing: str | None = None,
    pattern: str | None = None,
) -> Study:
    """Find the subjects of a BIDS derivative, or of a plain folder of files.

    Files ending in ``epo.fif`` are used or, if there are none, those ending in
    ``ave.fif``. Where several could be meant, the error lists them.

    Parameters
    ----------
    root : path-like
        The folder, which is searched with all folders below it.
    task : str | None
        The task, as in ``task-faces``.
    session, run : str | int | None
        The session or run. ``"all"`` joins the epochs of all of them, and adds the
        column ``session`` or ``run`` to their metadata.
    processing : str | None
        The processing step, as in ``proc-ica``. The default is ``"clean"`` if there are
        such files, which is how mne-bids-pipeline marks its final epochs.
    pattern : str | None
        The form of the files' names, such as ``"*_filtered-epo.fif"``.

    Returns
    -------
    study : Study
        The subjects and participants. No data have been read yet.

    See Also
    --------
    Study, read_result

    Examples
    --------
    Save three simulated subjects, and find them again.

    >>> import tempfile
    >>> import mne_rsa_decode as mrd
    >>> folder = tempfile.TemporaryDirectory()
    >>> for number in (1, 2, 3):
    ...     epochs = mrd.simulation.simulate_epochs(2, tmax=0.2, rng=number)
    ...     fnames = epochs.save(f"{folder.name}/sub-0{number}-epo.fif")
    >>> study = mrd.read_study(folder.name)
    >>> study.subjects
    ['sub-01', 'sub-02', 'sub-03']
    >>> folder.cleanup()
    """
    folder = Path(root).expanduser().absolute()
    if not folder.is_dir():
        raise FileNotFoundError(
            f"There is no folder {root}. Give the folder of the subjects' files."
        )
    chosen = dict(task=task, session=session, run=run, processing=processing)
    return Study(find_files(folder, pattern, chosen), find_table(folder))
