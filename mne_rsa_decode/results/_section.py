"""What a result contributes to a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ._layouts import Channels
from ._methods import full_methods
from ._stack import Stack
from ._tables import long_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PEAKS = "The maximum of noisy values overestimates the effect; it is not a test."


@dataclass
class Section:
    """Figures and tables with their captions, and the methods. No text is HTML."""

    methods: str
    figures: list[tuple["Figure", str]] = field(default_factory=list)
    tables: list[tuple["pd.DataFrame", str]] = field(default_factory=list)

    @classmethod
    def join(cls, parts: Mapping[str, "Section"]) -> "Section":
        """Put named sections one after another, giving each methods text once."""
        texts = dict.fromkeys(part.methods for part in parts.values())
        joined = cls("\n\n".join(texts))
        for name, part in parts.items():
            prefix = f"{name}: " if name else ""
            joined.figures += [(x, prefix + caption) for x, caption in part.figures]
            joined.tables += [(x, prefix + caption) for x, caption in part.tables]
        return joined


def mean_section(subjects: Stack) -> Section:
    """Show the mean of any results, and where each subject's has its maximum."""
    import pandas as pd

    from ._layout_plots import has_band, plot_result

    layout = subjects.layout
    record = subjects.record
    band = subjects.band() if isinstance(layout, Channels) else None
    figure = plot_result(layout, subjects.mean(), record, band=band, show=False)
    caption = f"{record.label}{describe_mean(len(subjects), has_band(layout))}"
    peaks = []
    for name, values in zip(subjects.subjects, subjects, strict=True):
        table = long_table(layout, {"maximum": values})
        peaks.append(
            table.iloc[[np.nan_to_num(table["maximum"], nan=-np.inf).argmax()]]
        )
        peaks[-1].insert(0, "subject", name[name.find("[") + 1 :].strip("']"))
    table = pd.concat(peaks)
    table = table.loc[:, [x != "channel" or layout.shape[0] > 1 for x in table]]
    tables = [(table if len(subjects) > 1 else table.iloc[:, 1:], PEAKS)]
    return Section(full_methods(record), [(figure, caption)], tables)


def describe_mean(n_subjects: int, band: bool) -> str:
    """End a caption by saying whose mean is shown, and what its band is."""
    if n_subjects == 1:
        return "."
    if not band:
        return f", as the mean of {n_subjects} subjects."
    return (
        f", as the mean and standard error of {n_subjects} subjects. A band reaches "
        "one standard error to each side of the mean."
    )
