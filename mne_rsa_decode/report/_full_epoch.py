"""The section for permutation importance."""

from typing import Any

from ..results._methods import full_methods
from ..results._section import Section, describe_mean
from ..viz._importance import plot_importance
from ._kinds import for_kind, stacks

_MAX_MAPS = 8


@for_kind("importance")
def _importance(result: Any) -> Section:
    groups = stacks(result)
    methods = dict.fromkeys(full_methods(group.record) for group in groups.values())
    section = Section("\n\n".join(methods))
    # Curves share one figure; maps each get their own.
    curves = {x.record.over for x in groups.values()} in ({"time"}, {"frequency"})
    for name, group in list(groups.items())[: 1 if curves else _MAX_MAPS]:
        over = str(group.record.over).replace("-", " and ")
        title = f" ({name})" if name and not curves else ""
        caption = f"{group.record.label} for each {over}{title}"
        caption += describe_mean(len(group), curves)
        if len(groups) > _MAX_MAPS and not curves:
            caption += f" The first {_MAX_MAPS} of {len(groups)} results are shown."
        shown = result if curves else list(group.subjects.values())
        section.figures.append((plot_importance(shown, show=False), caption))
    return section
