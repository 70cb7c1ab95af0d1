"""The times at which conditions differ in the time course of a component."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.ndimage import label

from .._engine.labels import match_conditions
from .._engine.read import check_finite, moments
from .._engine.trials import Trials
from .._kernels.p_values import p_values_from
from .._utils.checks import Array, listing
from .._utils.log import warn
from .._utils.names import as_name, as_names
from ..results._evoked import make_evoked
from ..results._layouts import layout_of
from ..results._record import Record
from ..stats._inference import Inference
from ._components import component_names
from ._permutation import Refit, differences, largest_differences
from ._relabelling import make_shuffles
from ._validation import describe_filters

if TYPE_CHECKING:
    from ._redisca import ReDisCA

Contrast: TypeAlias = Sequence[object] | Mapping[str, float]
Contrasts: TypeAlias = Sequence[Contrast] | Mapping[str, Contrast] | Contrast | None


def compare_courses(
    fit: "ReDisCA",
    trials: Trials,
    refit: bool,
    *,
    components: Array,
    contrasts: Contrasts,
    tested: slice,
    alpha: float,
    n_permutations: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Inference, str]:
    """Get the result of ``ReDisCA.find_intervals``, and its methods."""
    trials.require_trials("find_intervals")
    trials.require_conditions(2, "find_intervals")
    named = {"": None} if contrasts is None else _read(contrasts, trials.conditions)
    plan = fit._plan
    folds = plan.folds if refit else plan.folds[:0]
    filters = fit.filters_[components]
    shown = replace(trials, span=tested)
    mean, variance = moments(shown.source, shown.rows, shown.cols, tested, n_jobs)
    check_finite(shown, mean + variance)

    values = []
    nulls = []
    hows = []
    for weights in named.values():
        # Only a contrast's own conditions are exchanged, so the others may differ.
        among = None if weights is None else weights != 0
        shuffles = make_shuffles(
            shown, plan.problem.model, folds, n_permutations, rng, among
        )
        sources = shuffles.read(shown, filters)
        values.append(differences(sources[: len(trials.rows)], trials.codes, weights))
        again = None
        if refit:
            sources = shuffles.read(shown, plan.whitener.T)
            window = shuffles.read(trials, plan.whitener.T)
            again = Refit(plan.problem, plan.ranks, components, window)
        null = largest_differences(
            shuffles, sources, trials.codes, weights, again, n_jobs
        )
        null[0] = max(
            null[0], abs(values[-1]).max()
        )  # a file may have rounded the data
        nulls.append(null)
        hows.append(shuffles.methods)

    # Each contrast has its own permutations, so Bonferroni's rule joins them.
    each = [p_values_from(x, abs(v)) for x, v in zip(nulls, values, strict=True)]
    p_values = np.minimum(len(named) * np.concatenate(each, axis=1), 1)
    p_values = p_values.reshape(-1, len(shown.times))
    statistic = np.concatenate(values, axis=1).reshape(p_values.shape)
    n_orders = max(map(len, nulls))
    min_p = min(len(named) / n_orders, 1)
    if min_p > alpha and n_orders >= 20:  # fewer have had their warning
        warn(
            f"Nothing can be significant: the smallest attainable p is {min_p:.3g}, "
            f"above alpha={alpha:g}. Raise n_permutations."
        )

    what = "the F ratio between the conditions of a component's time course"
    if contrasts is not None:
        what = (
            f"the absolute Welch t of each contrast ({listing(named)}) in a "
            "component's time course"
        )
    methods = (
        f"From {shown.times[0]:.3g} to {shown.times[-1]:.3g} s, {what} was compared "
        f"with its maximum over times{' and tested components' * (len(components) > 1)}"
        f"{' at all ranks tried' * (refit and len(plan.ranks) > 1)} in "
        f"{', or in '.join(dict.fromkeys(hows))}, at a family-wise error rate of "
        f"{alpha:g}{', with a Bonferroni correction over contrasts' * (len(named) > 1)}"
        f". {describe_filters(trials, refit)}"
    )
    measure = "F ratio" if contrasts is None else "t value"
    record = Record("scores", measure, None, f"{fit._methods['fit']} {methods}")
    names = [
        f"{component}: {name}" if contrasts is not None else component
        for component in component_names(components)
        for name in named
    ]
    curves = make_evoked(
        statistic, names, shown.times, record, sfreq=trials.sfreq, source=trials.inst
    )
    inference = Inference(
        layout_of(curves),
        record,
        mean=statistic,
        statistic=statistic,
        statistic_name=measure[0],
        p_values=p_values,
        labels=_number_intervals(np.sign(statistic) * (p_values <= alpha)),
        null=nulls[0] if len(nulls) == 1 else None,
        correction="max",
        tail=1 if contrasts is None else 0,
        alpha=alpha,
        threshold=None,
        n_subjects=1,
        n_permutations=n_orders,
        min_p=min_p,
    )
    return inference, methods


def _number_intervals(signs: Array) -> Array:
    """Give each run of one sign in a row a number, and -1 where the sign is 0."""
    along_time = np.outer([0, 1, 0], [1, 1, 1])
    above, n_above = label(signs > 0, along_time)
    below = label(signs < 0, along_time)[0]
    return np.where(below > 0, below + n_above, above) - 1


def _read(contrasts: object, conditions: list[str]) -> Mapping[str, Array | None]:
    """Get each contrast's name, and its weight for each condition."""
    if isinstance(contrasts, Mapping):
        if any(isinstance(x, Mapping) or _is_list(x) for x in contrasts.values()):
            names = as_names(contrasts, "contrasts")
            weights = [_weights(x, conditions) for x in contrasts.values()]
            return dict(zip(names, weights, strict=True))
    given = [contrasts]
    if isinstance(contrasts, list | tuple) and contrasts:
        if all(isinstance(x, Mapping) or _is_list(x) for x in contrasts):
            given = list(contrasts)
    weights = [_weights(contrast, conditions) for contrast in given]
    names = as_names([_name(contrast) for contrast in given], "contrasts")
    return dict(zip(names, weights, strict=True))


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


def _weights(contrast: object, conditions: list[str]) -> Array:
    """Share the weight of each side equally among the conditions that it matches."""
    if isinstance(contrast, Mapping) and contrast:
        sides = {as_name(tag): tag for tag in contrast}
        totals = np.array(list(contrast.values()), float)
    elif isinstance(contrast, list | tuple) and len(contrast) == 2:
        sides = dict(first=contrast[0], second=contrast[1])
        totals = np.array([1.0, -1.0])
    else:
        raise ValueError(
            "Each contrast must be a pair such as ('face', 'tool'), or a dict from "
            f"conditions to weights; got {contrast!r}."
        )
    if not abs(totals.sum()) < 1e-6 * abs(totals).sum():
        raise ValueError(
            f"The weights of a contrast must sum to 0, and not all be 0; got "
            f"{contrast!r}. Subtract their mean."
        )
    side_of = match_conditions(conditions, sides, exact_first=True)[1]
    sizes = np.bincount(list(side_of.values()))
    shares = {name: totals[side] / sizes[side] for name, side in side_of.items()}
    return np.array([shares.get(name, 0.0) for name in conditions])


def _name(contrast: object) -> str:
    if isinstance(contrast, Mapping):
        return " ".join(f"{weight:+g} {tag}" for tag, weight in contrast.items())
    assert isinstance(contrast, Sequence)  # _weights has refused all else
    return " - ".join("+".join(map(as_name, np.ravel(side))) for side in contrast)
