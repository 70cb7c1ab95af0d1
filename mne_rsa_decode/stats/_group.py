"""Tests over subjects."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.checks import Array, Rng, check_count, check_rng, listing, seed_of
from .._utils.log import Verbose, verbose
from ..results._layouts import Channels
from ._adjacency import find_graph
from ._corrections import Rule, conclude, directed
from ._flips import count_flips, draw_flips, flipped_null
from ._inference import Inference
from ._subjects import Points, read_subjects


@verbose
def group_test(
    results: Any,
    other: Any = None,
    *,
    chance: Any = "auto",
    correction: str | None = "cluster",
    tail: int = 0,
    alpha: float = 0.05,
    n_permutations: int = 10000,
    threshold: float | str | dict[str, float] | None = None,
    baseline: tuple[float | None, float | None] = (None, 0.0),
    baseline_percentile: float = 99.9,
    tmin: float | None = None,
    tmax: float | None = None,
    src: Any = None,
    adjacency: Any = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Inference:
    """Test subjects' results against chance, or against each other, by sign flips.

    Parameters
    ----------
    results : list | dict
        One result per subject: ``Evoked`` (curves or sensor maps),
        :class:`Generalization`, ``AverageTFR``, ``Spectrum``, :class:`RDMs`, source
        estimates, NIfTI images or their paths, arrays or numbers. Channels, conditions
        and models are matched by name. Points where a subject has NaN or a bad channel
        are not tested, nor are stimulus, EOG and similar channels beside data channels.
    other : list | dict | None
        The same subjects' second results, for a paired test of ``results`` minus
        ``other``. Lists are paired in order and dicts by key.
    chance : "auto" | float | array-like, shape (n_subjects,)
        The value without signal. ``"auto"`` takes the level that each result records.
        In a paired test a given level cancels; recorded ones that differ are
        subtracted.
    correction : "cluster" | "tfce" | "max" | "fdr" | "bonferroni" | None
        The correction for testing all points, of all channels: cluster mass,
        threshold-free cluster enhancement, the maximum statistic, the false discovery
        rate of Benjamini and Yekutieli, Bonferroni's, or none.
    tail : 0 | 1 | -1
        Test both sides, above chance only, or below only.
    alpha : float
        Points with a corrected p-value of at most ``alpha`` are significant.
    n_permutations : int
        How many sign flips to draw. If there are no more than these, all are used and
        the test is exact.
    threshold : None | float | "baseline" | dict
        For ``"cluster"``, the t value beyond which points form clusters; the default
        is that of p = 0.05. With ``"baseline"`` the statistic is the group mean, and
        the threshold a percentile of its values before the stimulus. For ``"tfce"``,
        any of ``dict(start=0, step=0.1, h_power=2, e_power=0.5)``, as in MNE.
    baseline : tuple of float | None
        The first and last time, in seconds, for ``threshold="baseline"``.
    baseline_percentile : float
        The percentile for ``threshold="baseline"``; for a two-sided test, that of the
        absolute values.
    tmin, tmax : float | None
        The first and last time to test, in seconds, on both axes of a matrix. The
        inference keeps the shape of the results.
    src : SourceSpaces | Forward | None
        The space that source estimates share, which clusters need.
    adjacency : None | False | sparse array, shape (n_channels, n_channels)
        Which channels, sources or values of an array are neighbours, in the order of
        the first result. ``False`` joins along time and frequency only. The default is
        found from the sensors or ``src``; ``misc`` channels are never neighbours.
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    inference : Inference
        With ``p_values`` and ``mask`` shaped like one subject's data, and the ``mean``
        as an object like one subject's result.

    See Also
    --------
    permutation_test, bayes_factors, prevalence, bootstrap_peak

    Notes
    -----
    A significant cluster does not show when or where an effect begins, and a group
    mean above chance does not show that most people have the effect.
    See :ref:`what-tests-license`.
    """
    from scipy import stats

    by_baseline = isinstance(threshold, str) and threshold == "baseline"
    if by_baseline and correction != "cluster":
        raise ValueError("threshold='baseline' needs correction='cluster'.")
    rule = Rule.of(correction, tail, alpha, None if by_baseline else threshold)
    n_permutations, rng = check_count("n_permutations", n_permutations), check_rng(rng)
    subjects = read_subjects(results, other, chance)
    points, data, n = subjects.points, subjects.effects, len(subjects.effects)
    graph = find_graph(points, src, adjacency, needed=rule.joins)
    effect = data.mean(axis=0)
    tested = ~np.isnan(effect) & points.between(tmin, tmax)
    if not tested.any():
        raise ValueError("All points between tmin and tmax are NaN. Widen them.")
    error = None
    if isinstance(points.layout, Channels):
        error = points.put(data.std(axis=0, ddof=1) / np.sqrt(n))

    data[:, ~tested] = 0
    if by_baseline:
        _check_one_unit(points, tested, subjects.measured)
        level = _baseline_level(effect, points, baseline, baseline_percentile, tail)
        rule, statistic = replace(rule, threshold=level), "mean"
        origin = f" (percentile {baseline_percentile:g} of its values in the baseline)"
        data /= n
    else:
        rule, statistic, origin = replace(rule, dof=n - 1), "t", ""
        if rule.correction == "cluster" and rule.threshold is None:
            level = float(stats.t.ppf(rule.forming_quantile, n - 1))
            rule, origin = replace(rule, threshold=level), " (p = 0.05)"
        norm = np.sqrt(n * np.einsum("ijk,ijk->jk", data, data))
        data /= np.where(norm > 0, norm, 1)

    signs = draw_flips(n, rule.tail, n_permutations, rng)
    exact = len(signs) + 1 == count_flips(n, rule.tail)
    remedy = f"{n} subjects are too few." if exact else "Raise n_permutations."
    floor = rule.check_reach(1 / (len(signs) + 1), int(tested.sum()), remedy)
    flips = f"all {2**n}" if exact else f"{len(signs)} random"
    words = "mean effect" if by_baseline else "t"
    methods = (
        f"{subjects.record.methods} {subjects.contrast()}, with {flips} flips of "
        f"the subjects' signs{_window(tmin, tmax)}. "
        f"{rule.describe(points.layout.noun, words, origin)}"
    )
    return conclude(
        rule,
        points,
        graph,
        values=data.sum(axis=0),
        tested=tested,
        null=flipped_null(rule, signs, data, graph, n_jobs),
        mean=effect + subjects.record.chance,
        record=replace(subjects.record, methods=methods.strip(), seed=seed_of(rng)),
        facts=dict(
            n_subjects=n,
            n_permutations=len(signs) + 1,
            min_p=floor,
            statistic_name=statistic,
            error=error,
        ),
    )


def _window(tmin: float | None, tmax: float | None) -> str:
    limits = (("from", tmin), ("up to", tmax))
    words = [f"{word} {time:g} s" for word, time in limits if time is not None]
    return f", at times {' '.join(words)}" if words else ""


def _check_one_unit(points: Points, tested: Array, measured: bool) -> None:
    """Refuse one threshold for teslas and volts together."""
    if measured and isinstance(points.layout, Channels):
        rows = points.put(tested, False).reshape(points.layout.shape[0], -1).any(axis=1)
        types = np.array(points.layout.fields["info"].get_channel_types())[rows]
        if len(set(types)) > 1:
            raise ValueError(
                "threshold='baseline' is in the data's unit, which differs between the "
                f"channel types {listing(np.unique(types))}. Pick one type, or use "
                "threshold=None."
            )


def _baseline_level(
    effect: Array, points: Points, baseline: Any, percentile: float, tail: int
) -> float:
    """Get a percentile of the group's mean effect before the stimulus."""
    if not 50 < percentile <= 100:
        raise ValueError(
            f"baseline_percentile must be above 50 and at most 100; got {percentile}."
        )
    if np.shape(baseline) != (2,):
        raise ValueError(f"baseline must be a pair of times; got {baseline!r}.")
    try:
        values = effect[points.between(*baseline) & ~np.isnan(effect)]
    except ValueError:
        values = effect[:0]
    if values.size < 2:
        raise ValueError(
            f"threshold='baseline' needs values in baseline={tuple(baseline)}, but the "
            f"results have {values.size}. Keep the times before the stimulus, or use "
            "threshold=None."
        )
    level = float(np.percentile(directed(values, tail), percentile))
    if level <= 0:
        raise ValueError(
            "The baseline gives no threshold: its group mean does not get beyond "
            "chance. Check chance, or use threshold=None."
        )
    return level
