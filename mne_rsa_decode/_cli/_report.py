"""The report of a study: the findings first, and the methods last."""

from argparse import Namespace
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._utils.checks import Array, listing
from ..report._core import add_section
from ..report._kinds import make_section
from ..results._methods import get_methods
from ..results._rdms import RDMs
from ..results._section import Section
from ..results._stack import stack
from ..results._tables import format_number
from ..stats._evaluation import ModelEvaluation
from ..stats._inference import Inference
from ..study._study import Study
from ..viz._scores import plot_scores
from ._subject import RESULTS

_CAUTION = (
    "A p-value holds for a cluster as a whole, so its times are no onset and offset. "
    "A peak overestimates the effect, and finding nothing does not show that there is "
    "nothing."
)


@dataclass
class Group:
    """All that a run has found."""

    args: Namespace
    study: Study
    results: dict[str, dict[str, Any]]  # by subject, and then by kind
    failed: dict[str, str]  # the causes
    notes: dict[str, dict]  # of each finished subject
    tests: dict[tuple[str, str], Inference] = field(default_factory=dict)
    models: RDMs | None = None
    evaluation: ModelEvaluation | None = None
    cautions: list[str] = field(default_factory=list)  # the warnings of the tests

    @property
    def kinds(self) -> list[str]:
        return [x for x in RESULTS if x in next(iter(self.results.values()))]

    def each(self, kind: str) -> dict[str, Any]:
        return {subject: own[kind] for subject, own in self.results.items()}

    def describe_subjects(self) -> pd.DataFrame:
        """Tabulate every subject, with its trial counts or why it was left out."""
        shown = ["participant_id", self.args.between, self.args.covariate]
        table = self.study.participants[list(dict.fromkeys(filter(None, shown)))].copy()
        table = table.rename(columns={"status": "participant_status"})  # ours follows
        for subject, rdms in self.each("rdms").items():
            counts = rdms._record.counts
            if "scores" in self.kinds:  # averages have no trials
                table.loc[subject, "n_trials"] = sum(counts)
                each = [
                    f"{k}: {n}" for k, n in zip(rdms.conditions, counts, strict=True)
                ]
                span = "–".join(map(str, sorted({min(counts), max(counts)})))
                text = ", ".join(each) if len(counts) <= 6 else span
                table.loc[subject, "trials_per_condition"] = text
        if "n_trials" in table:
            table["n_trials"] = table["n_trials"].astype("Int64")
        table["status"] = [
            f"Left out. {self.failed[subject]}"
            if subject in self.failed
            else " ".join(["Analysed.", *self.notes[subject]["warnings"]])
            for subject in table.index
        ]
        return table


def write_report(group: Group) -> mne.Report:
    """Put together the summary, the group's figures, each subject and the methods."""
    report = mne.Report(title=group.args.title)
    categories = _categories(group.models)

    def add(section: Section, title: str, heading: str) -> None:
        add_section(report, replace(section, methods=""), title, section=heading)

    def add_text(html: str, title: str, heading: str) -> None:
        report.add_html(html, title, tags=("mne-rsa-decode",), section=heading)

    add_text(f"<p>{escape(_describe_study(group))}</p>", "What was analysed", "Summary")
    table = group.describe_subjects().astype(object).fillna("")
    # The user's own columns get no guessed unit, as "reaction_time" would.
    own = filter(None, [group.args.between, group.args.covariate])
    table = table.rename(
        columns={x: x[0].upper() + x[1:] for x in own if x != "status"}
    )
    add_section(
        report,
        Section("", tables=[(table, "")]),
        "Subjects",
        section="Summary",
        n_rows=len(table),
    )
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in _findings(group))
    add_text(f"<ul>{items}</ul><p>{_CAUTION}</p>", "Findings", "Summary")

    heading = f"Group of {len(group.results)}"
    methods = {}
    for (kind, test), inference in group.tests.items():
        title = RESULTS[kind][0] + _contrast(group, test)
        section = inference._section()
        if test == "between" and kind != "generalization":
            sides = group.study.groupby(group.each(kind), group.args.between)
            caption = "The mean of each group. A band is its standard error."
            section.figures.insert(0, (plot_scores(sides, show=False), caption))
        add(section, title, heading)
        methods[title] = inference.methods
    if group.evaluation is not None:
        title = "Models, tested over subjects and conditions"
        add(group.evaluation._section(), title, heading)
        methods[title] = group.evaluation.methods
    if len(group.results) > 1:
        add(stack(group.each("rdms")).mean()._section(categories), "Mean RDMs", heading)

    for subject, results in group.results.items():
        for kind in group.kinds:
            result = results[kind]
            section = (
                result._section(categories) if kind == "rdms" else make_section(result)
            )
            add(section, RESULTS[kind][0], subject)

    tested = {kind for kind, _ in group.tests}
    for kind in group.kinds:
        if kind not in tested:
            methods[RESULTS[kind][0]] = get_methods(group.each(kind))
    add_text(_methods_html(methods), "Methods", "Methods")
    add_text(f"<pre>{escape(group.args.command_line)}</pre>", "Command", "Methods")
    return report


def _describe_study(group: Group) -> str:
    rdms = next(iter(group.each("rdms").values()))
    n = len(group.results)
    data = "epochs" if "scores" in group.kinds else "averages"
    models = getattr(group.models, "names", ())
    steps = {
        "scores": "decoding over time",
        "generalization": "temporal generalisation",
        "rdms": f"RDMs ({rdms._record.label})",
        "models": f"a comparison with the models {listing(models)}",
    }
    text = (
        f"The {data} of {n} subject{'s' * (n > 1)} were analysed from "
        f"{rdms.times[0]:.3g} to {rdms.times[-1]:.3g} s. There were "
        f"{len(rdms.conditions)} conditions: {listing(rdms.conditions)}. The analyses "
        f"were {'; '.join(steps[kind] for kind in group.kinds)}."
    )
    if group.args.partial:
        text += f" The fits control for {listing(group.args.partial)}."
    if left_out := [subject for subject in group.study if subject in group.failed]:
        text += f" Left out, for the reason in the table: {listing(left_out)}."
    return text


def _contrast(group: Group, test: str) -> str:
    if test == "between":
        first, second = group.study.groupby(group.each("rdms"), group.args.between)
        return f": {first} minus {second}"
    return f": slope on {group.args.covariate}" if test == "covariate" else ""


def _findings(group: Group) -> list[str]:
    """Say in one sentence what each test of each curve found."""
    sentences = []
    for (kind, test), inference in group.tests.items():
        clusters = inference.clusters
        curves = inference.mean.ch_names if kind == "models" else [None]
        for curve in curves:
            own = (
                clusters
                if curve is None
                else clusters[clusters["peak_channel"] == curve]
            )
            what = (
                RESULTS[kind][0] if curve is None else f"The fit of the model {curve!r}"
            )
            sentences.append(f"{what} {_verdict(group, test, inference, own)}")
    if group.evaluation is not None:
        for name, mask in zip(
            group.evaluation.names, group.evaluation.mask, strict=True
        ):
            verdict = f"is significant at {_runs(group.evaluation.times, mask)}"
            sentences.append(
                f"Tested over conditions as well as subjects, which is stricter, the "
                f"model {name!r} {verdict if mask.any() else 'is not significant'}."
            )
    others = {k: x for k, x in group.failed.items() if k not in group.study.subjects}
    sentences += [f"{name} could not be tested. {why}" for name, why in others.items()]
    sentences += [f"Warning: {message}" for message in group.cautions]
    return sentences or ["One subject allows no group test. Its results are below."]


def _verdict(group: Group, test: str, inference: Inference, own: pd.DataFrame) -> str:
    found = own[own["significant"]]
    against = f"chance ({format_number(inference._record.chance or 0)})"
    words = {
        "test": (
            f"did not differ significantly from {against}",
            f"was above {against}",
            f"was below {against}",
        ),
        "covariate": tuple(
            f"{verb} with {group.args.covariate}"
            for verb in ("did not vary significantly", "rose", "fell")
        ),
    }
    if test == "between":
        a, b = group.study.groupby(group.each("rdms"), group.args.between)
        words[test] = (
            f"did not differ significantly between {a} and {b}",
            f"was higher in {a} than in {b}",
            f"was lower in {a} than in {b}",
        )
    nothing, higher, lower = words[test]
    if not len(found):
        if inference.min_p > inference.alpha:
            return "cannot be significant with so few subjects."
        smallest = format_number(own["p_value"].min()) if len(own) else ""
        detail = f"smallest cluster p = {smallest}" if smallest else "no cluster"
        return f"{nothing} ({detail})."
    axis = "time" if "time_min" in found else "train_time"
    times = "" if axis == "time" else "training times of "
    parts = [
        f"{higher if row['mass'] > 0 else lower} in a cluster at {times}about "
        f"{row[f'{axis}_min']:.2f} to {row[f'{axis}_max']:.2f} s (p = "
        f"{format_number(row['p_value'])}; peak {format_number(row['peak_value'])} at "
        f"{row[f'peak_{axis}']:.2f} s)"
        for _, row in found.iterrows()
    ]
    return f"{', and '.join(parts)}."


def _runs(times: Array | None, mask: Array) -> str:
    assert times is not None
    edges = np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)
    return " and ".join(f"{times[a]:.2f} to {times[b - 1]:.2f} s" for a, b in edges)


def _categories(models: RDMs | None) -> dict[str, str] | None:
    """Find a model that sorts the conditions into a few classes, for colours."""
    for square in () if models is None else models.to_square():
        assert models is not None
        # Conditions of one class have no distance, and so have equal rows.
        labels = np.unique(square, axis=0, return_inverse=True)[1].ravel()
        if 1 < labels.max() + 1 <= min(8, len(labels) // 2):
            names = np.array(models.conditions)
            classes = [_class_name(names[labels == x]) for x in labels]
            return dict(zip(models.conditions, classes, strict=True))
    return None


def _class_name(members: Array) -> str:
    shared = set.intersection(*(set(name.split("/")) for name in members))
    return (
        min(shared) if shared else ", ".join(members[:3]) + ", …" * (len(members) > 3)
    )


def _methods_html(methods: dict[str, str]) -> str:
    """Give each paragraph, and then all their references once."""
    html = []
    references = set()
    for title, text in methods.items():
        paragraph, _, cited = text.partition("\n\nReferences\n")
        html.append(f"<p><strong>{escape(title)}.</strong> {escape(paragraph)}</p>")
        references.update(cited.splitlines())
    listed = "<br>".join(map(escape, sorted(references, key=str.casefold)))
    return "".join(html) + f"<p><strong>References</strong><br>{listed}</p>" * bool(
        listed
    )
