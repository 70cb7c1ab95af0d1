"""Relating the test set of a cross-decoding to the training set."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._engine.design import neighbours_tell_labels
from .._engine.labels import Conditions, Labels, find_column, names_column
from .._engine.shared import (
    Fingerprint,
    find_shared_trials,
    holds_averages,
    nearest_in_time,
    take_turns,
)
from .._engine.trials import Trials
from .._utils.checks import Array, listing
from .._utils.log import logger
from .._utils.names import as_name, find_names, is_missing


def split_conditions(
    conditions: Conditions, *sets: tuple[object, Labels]
) -> list[Conditions]:
    """Give each (inst, y) its own tags, where a condition lists those of both sets."""
    present = [_labels_of(inst, y) for inst, y in sets]
    if not isinstance(conditions, Mapping) or not all(present):
        return [conditions] * len(sets)
    own: list[dict[str, object]] = [dict(conditions) for _ in sets]
    for name, tags in conditions.items():
        if isinstance(tags, str) or not isinstance(tags, Iterable):
            continue
        tags = [as_name(tag) for tag in tags]
        found = [[tag for tag in tags if _matches(tag, labels)] for labels in present]
        if unknown := set(tags).difference(*found):
            raise ValueError(
                f"No trial of inst or test matches {listing(sorted(unknown))}. The "
                f"labels are {listing(sorted(set().union(*present)))}; use those or "
                "their /-separated tags."
            )
        for chosen, matched in zip(own, found, strict=True):
            chosen[name] = matched or tags
    return list(own)


def _labels_of(inst: object, y: Labels) -> set[str]:
    """List the labels without loading any data; none if reading will refuse them."""
    values: Iterable[object] = ()
    if y is None and hasattr(inst, "event_id") and hasattr(inst, "events"):
        values = [x for x, code in inst.event_id.items() if code in inst.events[:, 2]]
    elif y is not None and not names_column(y):
        values = np.asarray(y, dtype=object).ravel()
    elif (column := find_column(getattr(inst, "metadata", None), y)) is not None:
        values = column
    return {as_name(value) for value in values if not is_missing(value)}


def _matches(tag: str, labels: set[str]) -> bool:
    return any(set(tag.split("/")) <= set(label.split("/")) for label in labels)


def align(trials: Trials, second: Trials) -> tuple[Trials, Trials]:
    """Give both sets the same features, in one order, and the same class numbers."""
    second.require_trials("Cross-decoding")
    if trials.kind != second.kind:
        raise TypeError(
            "inst and test must be the same kind of object, such as Epochs."
        )
    if trials.kind == "source":
        vertices = [x.inst.vertices for x in (trials, second)]
        same = len(vertices[0]) == len(vertices[1])
        same = same and all(map(np.array_equal, *vertices))
        if not same or trials.source.shape[1] != second.source.shape[1]:
            raise ValueError(
                "inst and test have other sources. Morph them to one space."
            )
    names, others = (
        x.cols if x.kind == "source" else x.names for x in (trials, second)
    )
    if trials.kind == "epochs":  # a channel may be bad in one set, but not absent
        find_names(
            list(names),
            second.inst.ch_names,
            "the channels of test",
            "Use picks, or mne.equalize_channels.",
        )
    _, mine, theirs = np.intersect1d(names, others, return_indices=True)
    if not len(mine):
        raise ValueError("inst and test have no good channel in common. Check picks.")
    if len(mine) < len(names):
        logger.info(f"Using the {len(mine)} features that are good in both data sets")
    order = np.argsort(mine)
    codes = find_names(
        second.conditions,
        trials.conditions,
        "the training conditions",
        "Give both sets the same names, with conditions or with y and y_test.",
    )[second.codes]
    second = replace(
        second, codes=codes, conditions=trials.conditions, labels=trials.labels
    )
    return trials.pick_features(mine[order]), second.pick_features(theirs[order])


def find_twins(trials: Trials, second: Trials, groups: Labels) -> Array:
    """Find for each trial of ``second`` the training trial that it is tied to, or -1.

    Trials are tied if they come from one stretch of a recording, or from one group.
    So are neighbours in time, where the slow noise that they share would bias a score.
    """
    _refuse_averages(trials, second)
    twins = find_shared_trials(trials, second)
    theirs = find_column(getattr(second.inst, "metadata", None), groups)
    if theirs is not None:
        mine = find_column(trials.inst.metadata, groups)
        assert mine is not None  # the groups of inst were read from it
        member = {as_name(group): i for i, group in enumerate(mine.iloc[trials.rows])}
        theirs = theirs.iloc[second.rows]
        by_group = [member.get(as_name(group), -1) for group in theirs]
        twins = np.where(twins < 0, by_group, twins)
    if take_turns(trials, second) and neighbours_tell_labels(trials, second):
        twins = np.where(twins < 0, nearest_in_time(trials, second), twins)
    return twins


def _refuse_averages(trials: Trials, second: Trials) -> None:
    """Refuse a set of pseudo-trials that were made from the other set's trials."""
    known = Fingerprint.of(trials)
    new = Fingerprint.of(second, known.probes)
    marked = any(x.sizes is not None and x.sizes.max() > 1 for x in (trials, second))
    if holds_averages(known, new, by_means=marked):
        raise ValueError(
            "One set holds pseudo-trials of the other's trials, so the models would be "
            "tested on their training data. Pass the single trials, with n_pseudo=."
        )
