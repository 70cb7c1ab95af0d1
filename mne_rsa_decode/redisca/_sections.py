"""The report sections of ReDisCA and its sliding form."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..results._section import Section
from ..viz._components import draw_patterns
from ._components import component_names

if TYPE_CHECKING:
    from ._redisca import ReDisCA
    from ._sliding import SlidingReDisCA

_MAX_FIGURES = 6
_ALPHA = 0.05


def redisca_section(result: "ReDisCA") -> Section:
    """Show the eigenvalues, the significant components and their intervals."""
    p_values = result.p_values_
    names = component_names(range(result.n_components_))
    table = pd.DataFrame(
        {
            "Component": names,
            "Eigenvalue": result.eigenvalues_,
            "r in the fitted data": result.correlations_,
        }
    )
    note = "In the fitted data, even noise correlates with the model."
    shown = np.arange(min(result.n_components_, 3))
    if p_values is None:
        note += " These components have not been tested."
    else:
        table["Corrected p"] = p_values
        shown = np.union1d([0], np.flatnonzero(p_values <= _ALPHA))[:_MAX_FIGURES]
    figures = [(result.plot_eigenvalues(show=False), "The eigenvalues.")]
    for number, figure in zip(
        shown, result.plot_properties(shown, show=False), strict=True
    ):
        caption = "its pattern, its RDM beside the model, and its time courses"
        figures.append((figure, f"{names[number]}: {caption}."))
    tables = [(table.head(10), f"The first {min(len(table), 10)} components. {note}")]
    if result.intervals_ is not None and result.intervals_.mask.any():
        columns = dict(
            peak_channel="Component",
            time_min="From (s)",
            time_max="To (s)",
            p_value="Smallest corrected p",
        )
        found = result.intervals_.clusters[list(columns)].rename(columns=columns)
        tables.append((found, "Intervals in which the conditions differ."))
    return Section(result.methods, figures, tables)


def sliding_section(result: "SlidingReDisCA") -> Section:
    """Show the eigenvalues over time, and the patterns of the best windows."""
    caption = "Eigenvalues over time, which are positive even for noise"
    best = np.argsort(-result.eigenvalues[0])[
        : np.isfinite(result.eigenvalues[0]).sum()
    ]
    tables = []
    if result.p_values is not None:
        caption += f", and their p-values, outlined at {_ALPHA:g}"
        rows, cols = np.nonzero(result.p_values <= _ALPHA)
        table = {
            "Component": component_names(rows),
            "Time (s)": result.times[cols],
            "Eigenvalue": result.eigenvalues[rows, cols],
            "Corrected p": result.p_values[rows, cols],
        }
        tables = [(pd.DataFrame(table), "The significant windows.")] * bool(len(rows))
    best = np.sort(best[:4])
    titles = [f"{time:.3g} s" for time in result.times[best]]
    patterns = draw_patterns(result.patterns[0][:, best].T, result.info, titles)
    figures = [
        (result.plot(alpha=_ALPHA, show=False), f"{caption}."),
        (patterns, "The first component's pattern where its eigenvalue is largest."),
    ]
    return Section(result.methods, figures, tables)
