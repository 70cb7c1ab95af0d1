"""Tests of one subject, by repeating the analysis with shuffled labels."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral

import numpy as np

from .._engine.labels import Conditions, Labels
from .._utils.checks import Array, Rng, check_count, check_memory, check_rng, seed_of
from .._utils.log import Verbose, verbose
from .._utils.parallel import progress
from .._utils.types import Inst, Src
from ..results._layouts import layout_of
from ..results._record import Record, record_of
from ._adjacency import Adjacency, find_graph
from ._corrections import Rule, conclude, directed, lowered
from ._inference import Inference
from ._repeated import Repeated
from ._subjects import Points


@verbose
def permutation_test(
    func: Callable[..., object],
    inst: Inst,
    y: Labels = None,
    *,
    n_permutations: int = 1000,
    correction: str | None = "max",
    tail: int = 1,
    alpha: float = 0.05,
    threshold: float | dict[str, float] | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    src: "Src | None" = None,
    adjacency: Adjacency = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **kwargs: object,
) -> Inference:
    """Test one subject's result by repeating its analysis with shuffled labels.

    Everything is fitted anew in each permutation: folds, whitening and models. With
    LDA in :func:`decode`, :func:`generalize` or :func:`searchlight_decode`, and with
    crossnobis in :func:`compute_rdms`, the permutations share most of their work. Pass
    those functions themselves, since a wrapper around them hides what they do.

    Parameters
    ----------
    func : callable
        The analysis, called as ``func(inst, y, **kwargs)``: :func:`decode`,
        :func:`generalize`, :func:`compute_rdms`, :func:`decode_full_epoch`, a
        searchlight, or your own function that returns one result of a kind that
        :func:`group_test` takes. It also gets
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
        only within a group. Groups that hold one label each exchange it as wholes.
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
    Inference, group_test, prevalence

    Examples
    --------
    No shuffle reaches the true labels' score, so p is the smallest possible.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> test = mrd.permutation_test(
    ...     mrd.decode, epochs, tmin=0.1, tmax=0.2, n_permutations=99, rng=0
    ... )
    >>> float(test.p_values.min())
    0.01
    """
    from scipy import stats

    if not callable(func):
        raise TypeError(
            f"func must be a function such as decode; got {type(func).__name__}. The "
            "order is permutation_test(func, inst, y)."
        )
    rule = Rule.of(correction, tail, alpha, threshold)
    origin = ""
    if rule.correction == "cluster" and rule.threshold is None:
        rule = replace(rule, threshold=float(stats.norm.ppf(rule.forming_quantile)))
        origin = " (p = 0.05)"
    n_permutations = check_count("n_permutations", n_permutations)
    seed, shuffle_seed = map(int, check_rng(rng).integers(2**32, size=2))
    seed = int(rng) if isinstance(rng, Integral) else seed
    shared = dict(conditions=conditions, groups=groups, src=src)
    analysis = Repeated.of(func, inst, y, kwargs, shared, seed, n_jobs)
    exchange = analysis.shuffler.exchange
    exact = exchange.n_distinct <= n_permutations + 1
    n_permutations = min(n_permutations, exchange.n_distinct - 1)

    with progress(n_permutations + 1, "Permuting") as advance:
        result = analysis.run()
        advance()
        layout = layout_of(result)
        points = Points.of(layout, layout.read(result))
        observed = points.take(layout.read(result)).astype(float)
        if not np.isfinite(observed).any():
            raise ValueError("The result of func is NaN everywhere. Check the data.")
        if src is None:
            src = analysis.func.keywords.get("src")
        sources = src if hasattr(result, "vertices") else None
        graph = find_graph(points, sources, adjacency, needed=rule.joins)
        check_memory(
            8.0 * (n_permutations + 1) * observed.size,
            "The permuted results",
            "Lower n_permutations, or use tmin, tmax, step or picks.",
        )
        remedy = "Raise n_permutations."
        if exact:
            remedy = f"The labels have only {exchange.n_distinct} arrangements."
        n_tests = int(np.isfinite(observed).sum())
        floor = rule.check_reach(1 / (n_permutations + 1), n_tests, remedy)
        # (n_permutations + 1, n_nodes, n_times), with the true labels first
        maps = np.empty((n_permutations + 1, *observed.shape))
        maps[0] = observed
        orders = exchange.draw_many(n_permutations, check_rng(shuffle_seed))
        analysis.run_shuffles(orders, points, maps, advance)

    tested = _standardize(maps)
    record = record_of(result) or Record()
    how = "in every other arrangement" if exact else "shuffled"
    methods = (
        f"{record.methods} The whole analysis was repeated {n_permutations} times "
        f"with the labels {how}{exchange.where}, and each value was "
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
        record=replace(record, methods=methods.strip(), seed=seed_of(rng)),
        facts=dict(
            n_subjects=1, n_permutations=len(maps), min_p=floor, statistic_name="z"
        ),
    )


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
