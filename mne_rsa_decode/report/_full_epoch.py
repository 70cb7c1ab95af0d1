"""Sections for full-epoch decoding and permutation importance."""

from typing import Any

import numpy as np
import pandas as pd

from ..full_epoch._decode import FullEpochDecoding
from ..results._record import Record, record_of
from ..viz._importance import plot_importance
from ._section import Section, for_kind, make_section, methods_of

_MAX_MAPS = 8


@make_section.register
def _full_epoch(result: FullEpochDecoding) -> Section:
    summary = {
        "Model": result.model,
        "Balanced accuracy": result.score,
        "Chance": 1 / len(result.conditions),
        "Lowest split": result.scores.min(),
        "Highest split": result.scores.max(),
        "Mean pairwise accuracy": result.rdms.data.mean(),
    }
    errors = result.confusion - np.diag(result.confusion.diagonal())
    conditions = {
        "Condition": result.conditions,
        "Accuracy": result.confusion.diagonal(),
        "Most often taken for": [
            result.conditions[row.argmax()] if row.any() else "" for row in errors
        ],
    }
    figures = [
        (result.plot(show=False), "How each condition's trials were classified."),
        (
            result.rdms.plot(show=False),
            "Pairwise accuracy from the one multiclass model (chance 0.5).",
        ),
    ]
    tables = [
        (pd.DataFrame([summary]), "Performance on held-out trials."),
        (pd.DataFrame(conditions), "Performance for each condition."),
    ]
    return Section(methods_of(result.rdms), figures, tables)


@for_kind("importance")
def _importance(result: Any) -> Section:
    named = result if isinstance(result, dict) else {"": result}
    firsts = [x[0] if isinstance(x, list | tuple) else x for x in named.values()]
    records = [record_of(first) or Record() for first in firsts]
    overs = [str(record.over) for record in records]
    section = Section(" ".join(dict.fromkeys(d.methods for d in records)))
    items = list(zip(named.items(), records, overs, strict=True))
    if set(overs) in ({"time"}, {"frequency"}):
        items = [(("", result), records[0], overs[0])]
    elif len(items) > _MAX_MAPS:
        section.methods += f" The first {_MAX_MAPS} of {len(items)} results are shown."
    for (name, item), record, over in items[:_MAX_MAPS]:
        caption = f"{record.label} for each {over.replace('-', ' and ')}"
        caption += f" ({name})." if name else "."
        if isinstance(item, list | tuple) and len(item) > 1:
            caption += f" Mean of {len(item)} subjects."
        section.figures.append((plot_importance(item, show=False), caption))
    return section
