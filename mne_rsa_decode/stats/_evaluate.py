"""Inference on model RDMs, over subjects and conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import factorial
from typing import Any

import numpy as np

from .._kernels.compare import Comparison, check_metric
from .._kernels.relabel import draw_orders
from .._kernels.two_factor import draw_conditions
from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_memory,
    check_option,
    check_rng,
    listing,
    seed_of,
    time_slice,
)
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.parallel import progress
from .._utils.synonyms import synonym_argument
from ..results._evoked import make_evoked, time_rate
from ..results._rdms import RDMs
from ..results._record import Record, attach
from ..results._stack import name_subjects, stack
from ..rsa._align import Controls, Models, as_models, check_rdms, choose_controls
from ..rsa._compare import (
    check_models,
    check_size,
    compare,
    describe_comparison,
    split_partial,
)
from . import _model_tests
from ._corrections import Rule, check_share
from ._evaluation import ModelEvaluation
from ._group import group_test
from ._model_tests import Design


@synonym_argument("comparison", synonym="metric")
@verbose
def evaluate_models(
    rdms: Sequence[RDMs] | Mapping[Any, RDMs] | RDMs,
    models: Models,
    *,
    comparison: str = "spearman",
    partial: Controls = None,
    over: str = "both",
    correction: str | None = "max",
    tail: int = 1,
    alpha: float = 0.05,
    confidence: float = 0.95,
    n_permutations: int = 1000,
    n_bootstraps: int = 1000,
    tmin: float | None = None,
    tmax: float | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> ModelEvaluation:
    """Test which models explain a group's RDMs, and which explain them better.

    Parameters
    ----------
    rdms : list of RDMs | dict | RDMs
        Each subject's RDMs, with the same times or names, which are aligned to the
        conditions of the first. Or one set without times, with a matrix per subject.
    models : RDMs | array-like | list | dict
        The models, as in :func:`compare_rdms`.
    comparison : str
        How RDMs are compared, as in :func:`compare_rdms`.
    metric : str
        Another name for ``comparison``.
    partial : None | str | RDMs | array-like | list | dict
        RDMs to regress out of the data, the models and the noise ceiling, as in
        :func:`compare_rdms`. A name picks that one of ``models``.
    over : "both" | "subjects" | "conditions"
        What tests and intervals generalise to. ``"subjects"`` flips their signs, and
        speaks of these stimuli only. ``"conditions"`` relabels them alike in all
        subjects, and speaks of these subjects only. ``"both"`` takes the larger p.
    correction : "max" | "cluster" | "tfce" | "fdr" | "bonferroni" | None
        The correction over times and models together, as in :func:`group_test`.
    tail : 1 | 0 | -1
        Whether a fit counts above chance, on both sides, or below. Differences are
        always tested on both sides.
    alpha : float
        The significance level.
    confidence : float
        The level of the intervals, each of which holds for its own time.
    n_permutations : int
        How many sign flips, and how many relabellings. All are used if they are fewer.
    n_bootstraps : int
        How often the conditions are resampled, for intervals and differences.
    tmin, tmax : float | None
        The times to evaluate, in seconds. Choose them before looking at the data.
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    evaluation : ModelEvaluation
        With ``mean``, ``p_values`` and ``mask`` of shape (n_models, n_times), ``ci``,
        the noise ``ceiling``, and the ``differences`` between models.

    See Also
    --------
    ModelEvaluation, compare_rdms, noise_ceiling, group_test

    Notes
    -----
    Subjects who saw the same stimuli share their geometry, and so share its chance
    likeness to any model. A test over subjects alone takes that for an effect.
    See :ref:`evaluating-models`.

    References
    ----------
    %(Schütt_2023)s

    Examples
    --------
    Eight simulated subjects have the model's RDM, each with noise of its own.

    >>> import numpy as np
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": np.arange(10.0)})
    >>> noise = np.random.default_rng(0).standard_normal((8, 45))
    >>> subjects = [mrd.RDMs(model.data + own, model.conditions) for own in noise]
    >>> mrd.evaluate_models(subjects, model, rng=0).mask.tolist()
    [[True]]
    """
    from scipy import stats

    check_metric(comparison, partial is not None)
    check_option("over", over, ("both", "subjects", "conditions"))
    rule = Rule.of(correction, tail, alpha, None)
    confidence = check_share("confidence", confidence)
    n_permutations = check_count("n_permutations", n_permutations)
    n_bootstraps = check_count("n_bootstraps", n_bootstraps, 10)
    rng = check_rng(rng)

    template, data = _read_subjects(rdms, over)
    conditions = template.conditions
    models, partial = choose_controls(models, partial, conditions)
    candidates = as_models(models, conditions)
    names = candidates.names or []
    fixed, varying = split_partial(partial, template, conditions)
    prepared = Comparison(candidates.data, comparison, fixed)
    check_models(prepared, names)
    span = _span(template.times, tmin, tmax)
    times = None if template.times is None else template.times[span]
    data = np.ascontiguousarray(data[:, span])
    changing = [control[span] for control in varying]
    controls = _stack_controls(fixed, changing, data.shape[2])
    design = Design(data, candidates.data, controls, comparison, times is not None)
    check_memory(
        40.0 * n_permutations * len(names) * data.shape[1],
        f"{n_permutations:,} relabellings",
        "Lower n_permutations, or crop with tmin and tmax.",
    )
    record = describe_comparison(
        template, comparison, partial, f"with the model RDMs {listing(names)}"
    )

    # Each part draws from its own stream, so that `over` changes no other part.
    for_flips, for_orders, for_counts = map(check_rng, rng.integers(2**63, size=3))
    orders = draw_orders(len(conditions), n_permutations, for_orders)
    n_draws = 0 if over == "subjects" else n_bootstraps
    counts = draw_conditions(len(conditions), n_draws, for_counts)
    with progress(len(data) + 4, "Evaluating models") as advance:
        scores = np.empty((len(data), len(names), data.shape[1]))
        for own, values in zip(scores, data, strict=True):
            own[:] = compare(values, design.models, prepared, fixed, changing, 1).T
            advance()
        tested = _find_tested(scores)
        p_values = {}
        chance = np.zeros(1)
        if over != "subjects" or record.chance is None:
            fits, levels, floors = _model_tests.relabel(design, orders, n_jobs)
            # A cosine of plain distances is high under any labels.
            chance = levels if record.chance is None else chance
        if over != "subjects":
            _check_reach(rule, floors, names, len(orders), int(tested.sum()))
            p_values["conditions"] = _model_tests.relabelling_p_values(
                fits, tested, rule, design.ordered
            )
        advance()
        if over != "conditions":
            effects = np.where(tested, scores - chance, np.nan)
            p_values["subjects"] = _flip_signs(
                effects, names, times, rule, n_permutations, for_flips
            )
        advance()
        bounds, lower = _model_tests.ceilings(design, n_jobs)
        advance()
        errors, roughness = _model_tests.standard_errors(design, counts, over, n_jobs)
        advance()

    # The rows of all contrasts: fits, gaps to the ceiling, differences between models.
    mean = scores.mean(axis=0)
    between = [mean[a] - mean[b] for a, b in combinations(range(len(names)), 2)]
    estimates = np.array([*mean, *(mean - lower), *between])
    sizes = {"subjects": len(data), "conditions": len(conditions)}
    dof = min(sizes[factor] for factor in p_values) - 1
    all_p = [np.max(list(p_values.values()), axis=0)]
    for rows in (slice(len(names), 2 * len(names)), slice(2 * len(names), None)):
        rough = roughness[rows] if design.ordered else None
        all_p.append(
            _model_tests.difference_p_values(
                estimates[rows], errors[rows], rough, dof, rule
            )
        )
    methods = _describe(sizes, over, rule, n_permutations, n_bootstraps, confidence)
    record = replace(record, methods=f"{record.methods} {methods}", seed=seed_of(rng))
    result = ModelEvaluation(
        names=names,
        times=times,
        rdm_names=template.names if times is None and len(template) > 1 else None,
        scores=scores,
        estimates=estimates,
        errors=np.where(np.isnan(estimates), np.nan, errors),
        p_values=np.concatenate(all_p),
        bounds=bounds,
        reach=float(stats.t.isf((1 - confidence) / 2, dof)),
        over=over,
        correction=correction,
        alpha=rule.alpha,
        confidence=confidence,
    )
    logger.info(f"{result.mask.sum()} of {tested.sum()} fits are significant")
    return attach(result, record)


def _read_subjects(rdms: object, over: str) -> tuple[RDMs, Array]:
    """Get RDMs with the group's axes and record, and (n_subjects, n_times, n_pairs)."""
    if isinstance(rdms, RDMs):
        if rdms.times is not None:
            raise ValueError(
                "These RDMs are one subject's, over time. Pass a list with the RDMs of "
                "each subject, or [rdms] with over='conditions'."
            )
        rdms = [RDMs._of(x[None], rdms.conditions, rdms._record) for x in rdms.data]
    subjects = name_subjects(rdms, "rdms")
    for name, subject in subjects.items():
        check_size(check_rdms(subject, name))
    group = stack(subjects, one_measure=True)
    if len(group) < 2 and over != "conditions":
        raise ValueError(
            f"over={over!r} needs 2 subjects or more. For one, use over='conditions'."
        )
    shape = (len(group), *group.layout.shape)
    check_memory(
        8.0 * shape[0] * (3 * shape[1] + 16) * shape[2],
        "Evaluating the models",
        "Crop the RDMs, or use fewer conditions.",
    )
    data = np.empty(shape)
    for own, values in zip(data, group, strict=True):
        own[:] = values
    return group.layout.wrap(data[0], group.record), data


def _span(times: Array | None, tmin: float | None, tmax: float | None) -> slice:
    if times is not None:
        time_rate(times)  # the ceiling is an Evoked, which needs even steps
        return time_slice(times, tmin, tmax)
    if tmin is not None or tmax is not None:
        raise ValueError("These RDMs have no times. Leave tmin and tmax out.")
    return slice(None)


def _stack_controls(fixed: Array | None, changing: list[Array], n_pairs: int) -> Array:
    """Get all controls, shape (1 or n_times, n_controls, n_pairs)."""
    constant = np.empty((0, n_pairs)) if fixed is None else fixed
    if not changing:
        return constant[None]
    return np.array([[*constant, *now] for now in zip(*changing, strict=True)])


def _find_tested(scores: Array) -> Array:
    """Mark the models and times at which every subject has a fit."""
    tested = np.asarray(~np.isnan(scores).any(axis=0))
    if not tested.any():
        raise ValueError(
            "There is no time at which all subjects share two pairs of conditions with "
            "a model. Look for NaN in the RDMs, and leave out subjects without values."
        )
    if not tested.all():
        warn(
            f"{np.sum(~tested)} of {tested.size} fits are left out, because some "
            "subjects have fewer than two pairs there that are not NaN."
        )
    return tested


def _check_reach(
    rule: Rule, floors: Array, names: list[str], n_orders: int, n_tests: int
) -> None:
    """Warn if the relabellings are too few for some model to be significant."""
    remedy = "Raise n_permutations, or use more conditions."
    if rule.check_reach(1 / n_orders, n_tests, remedy) > rule.alpha:
        return
    if (stuck := floors > rule.alpha).any():
        warn(
            f"{listing(np.array(names)[stuck])} cannot be significant: so many "
            "relabellings of the conditions give the same model that the smallest "
            f"attainable p is {floors[stuck].min():.3g}. Use more conditions, or "
            "over='subjects', which speaks of these conditions only."
        )


def _flip_signs(
    effects: Array,
    names: list[str],
    times: Array | None,
    rule: Rule,
    n_permutations: int,
    rng: Rng,
) -> Array:
    """Get p-values (n_models, n_times) over subjects."""
    subjects: list[object] = list(effects)
    correction = rule.correction
    if times is not None:
        first = make_evoked(effects[0], names, times, Record())
        subjects = [first.copy() for _ in effects]
        for subject, values in zip(subjects, effects, strict=True):
            subject.data = values  # type: ignore[attr-defined]
    elif rule.joins:  # without times, nothing has a neighbour
        correction = "max"
    test = group_test(
        subjects,
        chance=0,
        correction=correction,
        tail=rule.tail,
        alpha=rule.alpha,
        n_permutations=n_permutations,
        rng=rng,
        verbose="warning",
    )
    return test.p_values


def _describe(
    sizes: dict[str, int],
    over: str,
    rule: Rule,
    n_permutations: int,
    n_bootstraps: int,
    confidence: float,
) -> str:
    """Write the inference for a methods section."""

    def how_many(n_possible: int) -> str:
        exact = n_possible <= n_permutations + 1
        return f"all {n_possible}" if exact else f"up to {n_permutations} random"

    tests = {
        "subjects": f"{how_many(2 ** sizes['subjects'])} flips of the signs of the "
        f"{sizes['subjects']} subjects",
        "conditions": f"{how_many(factorial(sizes['conditions']))} relabellings of the "
        f"{sizes['conditions']} conditions, each applied to all subjects alike",
    }
    tests["both"] = "{subjects} and by {conditions}; the larger p counts".format(
        **tests
    )
    corrections = {
        "max": "corrected by the maximum statistic",
        "cluster": "corrected by cluster mass (Maris and Oostenveld, 2007; clusters "
        "formed at p = 0.05)",
        "tfce": "corrected by threshold-free cluster enhancement (Smith and Nichols, "
        "2009)",
        "fdr": "corrected for the false discovery rate (Benjamini and Yekutieli, 2001)",
        "bonferroni": "Bonferroni-corrected",
        None: "not corrected",
    }
    sources = {
        "subjects": "the variance over subjects",
        "conditions": f"a bootstrap of the conditions with {n_bootstraps} resamples",
        "both": "the corrected two-factor bootstrap of subjects and conditions (Schütt "
        f"et al., 2023) with {n_bootstraps} resamples",
    }
    side = {0: "two-sided", 1: "one-sided, above", -1: "one-sided, below"}[rule.tail]
    differences = corrections[rule.correction]
    if not rule.pointwise:
        differences = (
            "corrected by the lesser of the Bonferroni and the random-field bound "
            "(Worsley, 1994)"
        )
    return (
        f"The mean fit was tested by {tests[over]} ({side}; alpha = {rule.alpha:g}). "
        f"Over all models and RDMs, p-values were {corrections[rule.correction]}. "
        f"Standard errors and {100 * confidence:g}% intervals came from "
        f"{sources[over]}. Differences between models, and from the lower bound of the "
        f"noise ceiling, were tested by two-sided t tests, {differences}."
    )
