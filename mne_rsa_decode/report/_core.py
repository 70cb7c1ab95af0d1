"""Adding any result to an mne.Report."""

import importlib
import pkgutil
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from ..results._section import Section
from ..results._tables import format_number
from ._kinds import make_section

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MAX_ROWS = 100
_UNITS = {"time": " (s)", "freq": " (Hz)", "frequency": " (Hz)"}
_HEADINGS = {"p_value": "p", "rdm": "RDM", "auc": "AUC", "n_trials": "Trials"}
_HEADINGS["participant_id"] = "participant_id"

# Each module of this package registers the sections of one family of results.
for _module in pkgutil.iter_modules([str(Path(__file__).parent)]):
    importlib.import_module(f"{__package__}.{_module.name}")


def add_to_report(
    report: mne.Report,
    result: object,
    title: str,
    *,
    tags: str | Sequence[str] = ("mne-rsa-decode",),
    section: str | None = None,
    replace: bool = False,
) -> None:
    """Add a result to a report, with its figures, tables and methods.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    result : object
        Any result of this package, or a list or dict with one for each subject.
    title : str
        The heading. It is plain text, never HTML.
    tags : str | sequence of str
        Tags by which the report can be filtered.
    section : str | None
        A heading under which several results are gathered.
    replace : bool
        Whether to replace an entry of the same title and section.

    See Also
    --------
    get_methods, to_data_frame

    Examples
    --------
    >>> import mne
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> report = mne.Report()
    >>> mrd.add_to_report(report, mrd.decode(epochs), "Decoding")
    >>> len(report) > 0
    True
    """
    import matplotlib.pyplot as plt

    if not isinstance(report, mne.Report):
        raise TypeError(
            f"report must be an mne.Report; got {type(report).__name__}. The order is "
            "add_to_report(report, result, title)."
        )
    with plt.ioff():
        content = make_section(result)
    add_section(report, content, title, tags=tags, section=section, replace=replace)


def add_section(
    report: mne.Report,
    content: Section,
    title: str,
    *,
    tags: str | Sequence[str] = ("mne-rsa-decode",),
    section: str | None = None,
    replace: bool = False,
    n_rows: int = _MAX_ROWS,
) -> None:
    """Add figures, tables of up to ``n_rows`` and methods to a report, as HTML."""
    html = [_figure(figure, caption) for figure, caption in content.figures]
    html += [_table(table, caption, n_rows) for table, caption in content.tables]
    if content.methods:
        text = escape(content.methods).replace("\n", "<br>")
        html.append(f"<p><strong>Methods.</strong> {text}</p>")
    report.add_html(
        "\n".join(html),
        title,  # MNE escapes headings, but not the body
        tags=(tags,) if isinstance(tags, str) else tuple(tags),
        section=section,
        replace=replace,
    )


def _figure(figure: "Figure", caption: str) -> str:
    import base64
    import io

    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    width = round(100 * figure.get_figwidth())
    plt.close(figure)
    return (
        '<figure class="figure d-block text-center">'
        f'<img class="figure-img img-fluid" width="{width}" alt="{escape(caption)}" '
        f'src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
        f'<figcaption class="figure-caption">{escape(caption)}</figcaption></figure>'
    )


def _heading(column: object) -> str:
    """Turn the name of a column in code into one for a reader, with its unit."""
    name = str(column)
    if not name.islower() or " " in name:  # already written for a reader
        return name
    words = name.replace("_mm", " (mm)").split("_")
    units = "".join(_UNITS.get(word, "") for word in words)
    return _HEADINGS.get(name, " ".join(words).capitalize() + units)


def _table(table: "pd.DataFrame", caption: str, n_rows: int) -> str:
    if len(table) > n_rows:
        caption += f" The first {n_rows} of {len(table)} rows are shown."
    html = (
        table.head(n_rows)
        .rename(columns=_heading)
        .to_html(
            index=False,
            border=0,
            justify="left",
            classes="table table-sm table-striped",
            float_format=format_number,
        )
    )
    return f'<p class="figure-caption mb-1">{escape(caption)}</p>{html}'
