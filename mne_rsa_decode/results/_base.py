"""The base of the package's own result classes."""

import inspect
import re
from collections.abc import Callable
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from .._utils.checks import Array, PathLike, listing
from .._utils.docs import fill_doc
from .._utils.files import read_state, write_state
from ._axes import describe_axis
from ._layouts import Layout
from ._methods import full_methods
from ._record import Record, record_of
from ._section import Section, mean_section
from ._stack import stack
from ._tables import long_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """What can be done with every result.

    A subclass sets ``_record``, says in ``_describe_values`` what its arrays and axes
    are, and has a ``plot``. Its file, its table, its HTML, its report section and its
    group test follow from these. It must be exported, for ``read_result`` to find it.
    """

    _record: Record = Record()
    # The attributes that are saved: arrays, numbers, text, None, or lists of those.
    _saved: ClassVar[tuple[str, ...]] = ()
    # Whether it is one subject's, so that several can be averaged and tested.
    _of_one_subject = True

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        """Give the axes, and the arrays on them. A group test takes the first."""
        raise NotImplementedError

    plot: Callable[..., "Figure"]

    @property
    def methods(self) -> str:
        """The analysis in words, as :func:`~mne_rsa_decode.get_methods` gives it."""
        return full_methods(self._record)

    def to_data_frame(self) -> "pd.DataFrame":
        """Get a table with a row for each value.

        Returns
        -------
        frame : pandas.DataFrame
            The first columns say where a value lies, with times in seconds and
            frequencies in Hz. The others hold the values.
        """
        table = long_table(*self._describe_values())
        if self._record.spectral:
            table = table.rename(columns=lambda x: re.sub("time$", "frequency", x))
        return table

    @fill_doc
    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Save the result, for :func:`~mne_rsa_decode.read_result`.

        Parameters
        ----------
        %(fname_h5)s
        %(overwrite)s
        """
        write_state(fname, self._kind(), self._get_state(), overwrite)

    @classmethod
    def _kind(cls) -> str:
        """Name the class in a file. A user's subclass is saved as ours."""
        ours = (x for x in cls.__mro__ if x.__module__.startswith("mne_rsa_decode."))
        return next(ours).__name__

    def _get_state(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self._saved}
        return state | {"description": self._record.to_json()}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        result = cls.__new__(cls)
        vars(result).update({name: state[name] for name in cls._saved})
        result._record = saved_record(state)
        return result

    def _repr_html_(self) -> str:
        record = record_of(self) or Record()
        layout = self._describe_values()[0]
        facts = {"Measure": record.label}
        if record.chance is not None:
            facts["Chance"] = f"{record.chance:.3g}"
        if record.conditions:
            facts["Conditions"] = listing(record.conditions)
        if record.counts:
            facts["Trials"] = str(np.sum(record.counts))
        for key, (_, names) in layout.labels().items():
            facts[key.capitalize()] = listing(names)
        for key, (_, values) in layout.axes().items():
            facts[key.replace("_", " ").capitalize()] = describe_axis(key, values)
        rows = [
            f'<tr><th style="text-align: left">{escape(key)}</th>'
            f'<td style="text-align: left">{escape(value)}</td></tr>'
            for key, value in facts.items()
        ]
        title = escape(repr(self).removeprefix("<").removesuffix(">"))
        return f"<p><strong>{title}</strong></p><table>{''.join(rows)}</table>"

    def _section(self) -> Section:
        """Make the report section of this result."""
        figures = [(self.plot(show=False), f"{self._record.label}.")]
        return Section(self.methods, figures, [(self.to_data_frame(), "The values.")])

    @classmethod
    def _group_section(cls, subjects: dict[str, Self]) -> Section:
        """Make the report section of several results."""
        if all(result._of_one_subject for result in subjects.values()):
            return mean_section(stack(subjects))
        return Section.join({name: x._section() for name, x in subjects.items()})


_R = TypeVar("_R", bound=Result)


def saved_record(state: dict[str, Any]) -> Record:
    """Take the record out of what ``_get_state`` gave."""
    return Record.from_json(state.pop("description")) or Record()


def _example_of(cls: type[Result]) -> str:
    """Take a class's example, as far as the statement that makes ``result``."""
    docstring = inspect.cleandoc(cls.__doc__ or "")
    found = re.search(r"(?s)>>> .*?>>> result = .*?(?=\n>>> |\Z)", docstring)
    return found[0].replace("\n", "\n    ") if found else ""


def make_reader(cls: type[_R], name: str) -> Callable[[PathLike], _R]:
    """Make the public function that reads files of one class, and refuses others."""

    def read(fname: PathLike) -> _R:
        return cls._from_state(read_state(fname, cls.__name__))

    read.__name__ = read.__qualname__ = name
    read.__module__ = cls.__module__
    read.__doc__ = f"""Read a saved :class:`{cls.__name__}`.

    Parameters
    ----------
    %(fname_h5)s

    Returns
    -------
    result : {cls.__name__}
        What was saved.

    See Also
    --------
    read_result : Reads a result of any kind.
    {cls.__name__} : Describes the result.

    Examples
    --------
    >>> import tempfile
    {_example_of(cls)}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{{folder}}/result.h5")
    ...     result = mrd.{name}(f"{{folder}}/result.h5")
    >>> type(result).__name__
    '{cls.__name__}'
    """
    return fill_doc(read)
