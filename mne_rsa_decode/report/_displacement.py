"""The section for a check of drift removal."""

from ..drift._displacement_check import DisplacementCheck
from ._section import Section, make_section, methods_of

_COLUMNS = dict(
    recipe="Recipe",
    verdict="Verdict",
    p_value="p",
    pattern="Pattern",
    auc="Mean AUC across 0 s",
    n_trials="Trials",
)


@make_section.register
def _displacement(result: DisplacementCheck) -> Section:
    caption = (
        "Temporal generalisation without baseline correction. Left of and below the "
        "dotted lines, scores should be at chance. Outlines mark where a model trained "
        "after the event is significantly above or below chance before it."
    )
    note = (
        "'Not detected' is no proof of absence: a displacement too weak to show in one "
        "subject can still be significant in a group."
    )
    if result.displaced.get("none"):
        note += (
            " Information precedes the event even without drift removal. Look for an "
            "earlier filter, an earlier cue or a predictable order of conditions."
        )
    table = result.to_data_frame().rename(columns=_COLUMNS)
    figures = [(result.plot(show=False), caption)]
    return Section(methods_of(result), figures, [(table, note)])
