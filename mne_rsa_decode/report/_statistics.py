"""The section for Bayes factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..results._layout_plots import plot_result
from ..results._layouts import layout_of
from ..results._methods import full_methods
from ..results._record import Record, record_of
from ..results._section import Section
from ..results._stack import flatten, is_group
from ..viz._evidence import as_log10, plot_bayes_factors
from ._kinds import for_kind


@for_kind("bayes factors")
def _bayes_factors(result: object) -> Section:
    if is_group(result):
        return Section.join({k: _bayes_factors(x) for k, x in flatten(result).items()})
    layout = layout_of(result)
    record = record_of(result) or Record()
    values = as_log10(layout.read(result), record)
    if record.curves:
        figure = plot_bayes_factors(result, show=False)
        caption = (
            "The group mean with its standard error, and under it the evidence. "
            "Factors above 1 favour an effect, and factors below 1 its absence."
        )
    else:
        record = replace(record, label="log₁₀ Bayes factor")
        figure = plot_result(layout, layout.wrap(values, record), record, show=False)
        caption = "Values above 0 favour an effect, and values below 0 its absence."
        if figure.axes[0].get_ylabel() == record.label:
            third = np.log10(3)
            figure.axes[0].axhspan(-third, third, color="0.9", zorder=-1)
            caption += " In the grey band neither is favoured by a factor of 3."
    edges = np.r_[-np.inf, np.log10([1 / 10, 1 / 3, 3, 10]), np.inf]
    table = pd.DataFrame(
        {
            "Bayes factor": [
                "below 1/10",
                "1/10 to 1/3",
                "1/3 to 3",
                "3 to 10",
                "above 10",
            ],
            "Points": np.histogram(values[~np.isnan(values)], edges)[0],
        }
    )
    note = "The factors are not corrected for the number of points."
    return Section(full_methods(record), [(figure, caption)], [(table, note)])
