"""Tests of one subject, by repeating the analysis with shuffled labels."""

import functools
import inspect
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any

import mne
import numpy as np

from .._engine.labels import Labels
from .._utils.checks import Array, Rng, check_count, check_memory, check_rng
from .._utils.log import Verbose, logger, verbose
from .._utils.parallel import progress, run_tasks
from ..results._layouts import Layout, layout_of
from ..results._record import Record, record_of
from ._adjacency import find_graph
from ._corrections import Rule, conclude, directed, lowered
from ._inference import Inference
from ._shuffles import Shuffler, make_shuffler, relabel
from ._subjects import Points

_TASK_SECONDS = 1.0
_SLOW_SECONDS = 5.0  # a slower analysis is spread over the workers itself


@verbose
def permutation_test(
    func: Callable[..., Any],
    inst: Any,
    y: Labels = None,
    *,
    n_permutations: int = 1000,
    correction: str | None = "max",
    tail: int = 1,
    alpha: float = 0.05,
    threshold: float | dict[str, float] | None = None,
    conditions: Any = None,
    groups: Labels = None,
    src: Any = None,
    adjacency: Any = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **kwargs: Any,
) -> Inference:
    """Test one subject's result by repeating its analysis with shuffled labels.

    Everything is fitted anew in each permutation: folds, whitening and models.

    Parameters
    ----------
    func : callable
        The analysis, called as ``func(inst, y, **kwargs)``: :func:`decode`,
        :func:`generalize`, :func:`compute_rdms`, a searchlight, or your own function
        that returns one result of a kind that :func:`group_test` takes. It also gets
        ``conditions``, ``groups``, ``src`` and ``rng`` if it accepts them. It must not
        change its arguments.
    %(inst)s
    y : None | str | array-like, shape (n_trials,)
        The labels or regression targets, or their metadata column; ``func`` gets them
        as a shuffled array. With ``None`` it gets ``y=None`` and epochs whose events
        are shuffled.
    n_permutations : int
        The number of shuffles. The smallest p-value is ``1 / (n_permutations + 1)``.
        If the labels have no more other arrangements than this, each is used once and
        the test is exact.
    correction : "max" | "cluster" | "tfce" | "fdr" | "bonferroni" | None
        The correction for testing all points, as in :func:`group_test`.
    tail : 1 | 0 | -1
        Test above the shuffled results only, both sides, or below only.
    alpha : float
        Points with a corrected p-value of at most ``alpha`` are significant.
    threshold : None | float | dict
        For ``"cluster"``, the z value beyond which points form clusters; the default
        is that of p = 0.05. For ``"tfce"``, its settings as in :func:`group_test`.
    conditions : None | list of str | dict
        The conditions to use. Only their trials exchange labels, so choose them here
        and not inside ``func``.
    groups : None | str | array-like, shape (n_trials,)
        A metadata column or one value per trial, such as the run. Labels are exchanged
        only within a group.
    src : SourceSpaces | Forward | None
        The source space, for a searchlight and for clusters of sources.
    adjacency : None | False | sparse array
        The neighbours among channels or sources, as in :func:`group_test`.
    rng : None | int | numpy.random.Generator | numpy.random.RandomState
        The source of the shuffles and of the one seed that every call of ``func``
        gets. With an int, ``mean`` is the result of ``func`` with that ``rng``.
    %(n_jobs)s
    %(verbose)s
    **kwargs : dict
        Further arguments of ``func``, such as ``estimator`` or ``models``.

    Returns
    -------
    inference : Inference
        Its ``mean`` is the result for the true labels, and its ``statistic`` that
        result in standard deviations of each point's permutations.

    See Also
    --------
    group_test, prevalence
    """
    from scipy import stats

    if not callable(func):
        raise TypeError(
            f"func must be a function such as decode; got {type(func).__name__}. The "
            "order is permutation_test(func, inst, y)."
        )
    rule, origin = Rule.of(correction, tail, alpha, threshold), ""
    if rule.correction == "cluster" and rule.threshold is None:
        level = float(stats.norm.ppf(rule.forming_quantile))
        rule, origin = replace(rule, threshold=level), " (p = 0.05)"
    n_permutations = check_count("n_permutations", n_permutations)
    seed, shuffle_seed = map(int, check_rng(rng).integers(2**32, size=2))
    seed = int(rng) if isinstance(rng, Integral) else seed

    fixed = func.keywords if isinstance(func, functools.partial) else {}
    shared = dict(conditions=conditions, groups=groups, src=src)
    shared = {key: value for key, value in shared.items() if value is not None}
    shuffler = make_shuffler(inst, y, fixed | kwargs | shared)
    exact = shuffler.exchange.n_distinct <= n_permutations + 1
    n_permutations = min(n_permutations, shuffler.exchange.n_distinct - 1)
    shared |= {} if "rng" in fixed else {"rng": seed}
    offered = {k: v for k, v in (shared | shuffler.options).items() if _takes(func, k)}
    func = functools.partial(func, **kwargs | offered)
    alone = func  # the form for when it has all workers to itself
    if n_jobs is not None and "n_jobs" in _parameters(func):
        alone = functools.partial(func, n_jobs=n_jobs)

    with progress(n_permutations + 1, "Permuting") as advance:
        start = time.perf_counter()
        result = _call(alone, shuffler.inst, shuffler.y)
        seconds = time.perf_counter() - start
        advance()
        _check_separate(alone, shuffler, result)
        layout = layout_of(result)
        points = Points.of(layout, layout.read(result))
        observed = points.take(layout.read(result)).astype(float)
        if not np.isfinite(observed).any():
            raise ValueError("The result of func is NaN everywhere. Check the data.")
        src = (
            shared.get("src", fixed.get("src")) if hasattr(result, "vertices") else None
        )
        graph = find_graph(points, src, adjacency, needed=rule.joins)
        check_memory(
            8.0 * (n_permutations + 1) * observed.size,
            "The permuted results",
            "Lower n_permutations, or use tmin, tmax, step or picks.",
        )
        remedy = "Raise n_permutations."
        if exact:
            remedy = (
                f"The labels have only {shuffler.exchange.n_distinct} arrangements."
            )
        n_tests = int(np.isfinite(observed).sum())
        floor = rule.check_reach(1 / (n_permutations + 1), n_tests, remedy)
        maps = np.empty((n_permutations + 1, *observed.shape))
        maps[0] = observed
        orders = shuffler.exchange.draw_many(n_permutations, check_rng(shuffle_seed))
        slow = seconds > _SLOW_SECONDS
        size = 0 if slow else int(np.clip(_TASK_SECONDS / (seconds + 1e-9), 1, 20))
        with _quiet():
            shuffled = _shuffled_maps(
                alone if slow else func, shuffler, points, orders, size, n_jobs
            )
            for number, values in enumerate(shuffled, 1):
                maps[number] = values
                advance()

    tested = _standardize(maps)
    record = record_of(result) or Record()
    how = "in every other arrangement" if exact else "shuffled"
    methods = (
        f"{record.methods} The whole analysis was repeated {n_permutations} times "
        f"with the labels {how}{shuffler.exchange.where}, and each value was "
        "standardised (z) over these and the true labels. "
        f"{rule.describe(layout.noun, 'z', origin)}"
    )
    return conclude(
        rule,
        points,
        graph,
        values=maps[0],
        tested=tested,
        null=_null(rule, maps, graph),
        mean=observed,
        record=replace(record, methods=methods.strip()),
        facts=dict(
            n_subjects=1, n_permutations=len(maps), min_p=floor, statistic_name="z"
        ),
    )


def _parameters(func: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(func).parameters)
    except ValueError:  # compiled, or given an argument that the call will refuse
        return {}


def _takes(func: Callable[..., Any], name: str) -> bool:
    parameters = _parameters(func)
    return name in parameters or any(
        x.kind == x.VAR_KEYWORD for x in parameters.values()
    )


def _call(func: Callable[..., Any], inst: Any, y: Array | None) -> Any:
    """Pass the labels as ``y``, which comes third in searchlights, or second."""
    parameters = _parameters(func)
    named = (
        "y" in parameters and parameters["y"].kind != inspect.Parameter.POSITIONAL_ONLY
    )
    return func(inst, y=y) if named else func(inst, y)


def _quiet() -> AbstractContextManager[Any]:
    """Say nothing more: the true labels have given each message and warning once."""
    if logger.isEnabledFor(logging.WARNING):
        return mne.use_log_level("error")
    return nullcontext()  # so threads under a quiet caller leave the level alone


def _check_separate(
    func: functools.partial[Any], shuffler: Shuffler, result: Any
) -> None:
    """Refuse a test set whose trials are shuffled for training but not for testing."""

    def overlap(result: Any) -> bool:
        return bool((record_of(result) or Record()).overlap)

    if func.keywords.get("test") is None or not overlap(result):
        return
    if func.keywords.get("groups") is not None:  # sharing groups alone does no harm
        with _quiet():
            ungrouped = functools.partial(func, groups=None, cv=None)
            if not overlap(_call(ungrouped, shuffler.inst, shuffler.y)):
                return
    raise ValueError(
        "Trials of test are also in inst. They would keep their true labels in test, "
        "which makes the shuffles invalid. Pass a func that makes both sets from its "
        "own inst and y, and calls generalize."
    )


def _shuffled_maps(
    func: Callable[..., Any],
    shuffler: Shuffler,
    points: Points,
    orders: Array,
    size: int,
    n_jobs: int | None,
) -> Iterator[Array]:
    """Analyse each shuffle, ``size`` to a task, or with ``size=0`` one after another.

    Shuffles are drawn beforehand and share one seed, so the size changes no result.
    """
    common = func, shuffler.inst, shuffler.y, points
    if not size:
        for order in orders:
            yield from _analyse(*common, order[None])
        return
    tasks = [(*common, orders[i : i + size]) for i in range(0, len(orders), size)]
    for maps in run_tasks(_analyse, tasks, n_jobs=n_jobs):
        yield from maps


def _analyse(
    func: Callable[..., Any], inst: Any, y: Array | None, points: Points, orders: Array
) -> list[Array]:
    with _quiet():
        results = (_call(func, *relabel(inst, y, order)) for order in orders)
        return [points.take(_read(points.layout, result)) for result in results]


def _read(layout: Layout, result: Any) -> Array:
    if how := layout.difference(layout_of(result)):
        raise ValueError(f"With shuffled labels func gives another result: {how}.")
    return layout.read(result)


def _standardize(maps: Array) -> Array:
    """Turn each point's values into z in place, and tell which points have them all.

    The true labels count as one of the permutations, which keeps the test exact.
    """
    tested = np.ones(maps.shape[1:], bool)
    for values in maps:
        tested &= np.isfinite(values)
    if not tested.any():
        raise ValueError("Each point is NaN in some permutation. Check func.")
    maps[:, ~tested] = 0
    mean = maps.mean(axis=0)
    maps -= mean
    spread = np.sqrt(np.einsum("ijk,ijk->jk", maps, maps) / len(maps))
    varies = spread > 1e-12 * abs(mean)
    if not varies.any():
        raise ValueError(
            "Shuffling the labels did not change the result. func must take its labels "
            "from its arguments, as in lambda inst, y: decode(inst, y)."
        )
    maps /= np.where(varies, spread, np.inf)
    return tested


def _null(rule: Rule, maps: Array, graph: tuple[Array, Array]) -> Array:
    if not rule.pointwise:
        return np.array([rule.score(values, graph).max() for values in maps[1:]])
    observed = lowered(directed(maps[0], rule.tail))
    counts = np.zeros(observed.shape, int)
    for values in maps[1:]:
        counts += directed(values, rule.tail) >= observed
    return counts
