"""Tests over subjects."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.measures import MEASURES
from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_option,
    check_rng,
    listing,
    seed_of,
)
from .._utils.log import Verbose, verbose
from .._utils.types import Src
from ..results._layouts import Channels
from ..results._record import Record
from ..results._stack import Group, subject_ids
from ._adjacency import Adjacency, find_graph
from ._corrections import Rule, conclude, directed
from ._design import Design, PerSubject, make_design
from ._flips import rearranged_null
from ._inference import Effects, Inference
from ._statistics import Statistic, estimate, on_one_scale, prepare
from ._subjects import Points, Subjects, read_groups, read_subjects

# Without signal these have mean zero, but a long tail upwards: they are products.
_SKEWED = (
    "Cross-validated squared distance",
    *(MEASURES[name].label for name in ("crossnobis", "wcc-sqeuclidean", "dv-lda")),
)


@verbose
def group_test(
    results: Group,
    other: Group | None = None,
    *,
    paired: bool = True,
    covariate: "PerSubject | None" = None,
    adjust: "PerSubject | None" = None,
    statistic: str = "auto",
    chance: str | ArrayLike = "auto",
    correction: str | None = "cluster",
    tail: int = 0,
    alpha: float = 0.05,
    n_permutations: int = 10000,
    threshold: float | str | dict[str, float] | None = None,
    baseline: tuple[float | None, float | None] = (None, 0.0),
    baseline_percentile: float = 99.9,
    tmin: float | None = None,
    tmax: float | None = None,
    src: "Src | None" = None,
    adjacency: Adjacency = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Inference:
    """Test subjects' results against chance, each other, or a covariate.

    Parameters
    ----------
    results : list | dict
        One result per subject, or its file: any result of this package, an ``Evoked``,
        ``AverageTFR``, ``Spectrum``, source estimate, NIfTI image, array or number.
        Channels, conditions and models are matched by name. Points where a subject has
        NaN or a bad channel are not tested, nor are stimulus, EOG and similar channels
        beside data channels.
    other : list | dict | None
        Second results, which are subtracted from ``results``.
    paired : bool
        Whether ``other`` holds the same subjects. Dicts and the lists of a
        :class:`Study` are then paired by id, and other lists in order. ``False``
        compares two independent groups of any sizes.
    covariate : None | array-like, shape (n_subjects,) | dict | Series
        A number for each subject, such as age. Its slope is tested instead of the mean.
        If ``results`` is a dict or comes from a :class:`Study`, a dict or Series is
        joined to it by name. Otherwise give the values of ``results`` and then those
        of an independent ``other``; the slope is then the one within the groups.
    adjust : None | array-like, shape (n_subjects[, n_variables]) | dict | DataFrame
        Nuisance variables, given like ``covariate``, which are held constant. Text is
        taken as categories.
    statistic : "auto" | "t" | "mean" | "wilcoxon"
        ``"t"`` is Welch's for independent groups. ``"mean"`` is the mean, difference or
        slope itself. ``"wilcoxon"`` uses ranks: the signed-rank test, the rank-sum test
        or Spearman's correlation. ``"auto"`` is t, except where skewed measures such as
        crossnobis are tested below chance or on both sides, which takes the mean.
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
        How many sign flips or permutations to draw. If there are no more than these,
        all are used and the test is exact.
    threshold : None | float | "baseline" | dict
        For ``"cluster"``, the value of the statistic beyond which points form clusters;
        the default is that of p = 0.05. With ``"baseline"`` the statistic is the mean,
        and the threshold a percentile of its values before the stimulus. For
        ``"tfce"``, any of ``dict(start=0, step=0.1, h_power=2, e_power=0.5)``, as in
        MNE; heights of the mean count in its typical standard error.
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
        as an object like one subject's result. Its tables give effect sizes.

    See Also
    --------
    Inference, permutation_test, bayes_factors, prevalence, bootstrap_peak

    Notes
    -----
    A significant cluster does not show when or where an effect begins, and a group
    mean above chance does not show that most people have the effect.
    See :ref:`what-tests-license`.

    References
    ----------
    %(Maris_2007)s

    %(Smith_2009)s

    %(Benjamini_2001)s

    %(Freedman_1983)s

    Examples
    --------
    Test the decoding of eight simulated subjects against chance.

    >>> import mne_rsa_decode as mrd
    >>> subjects = [mrd.simulation.simulate_epochs(2, rng=seed) for seed in range(8)]
    >>> scores = [mrd.decode(epochs, tmax=0.3) for epochs in subjects]
    >>> test = mrd.group_test(scores, tail=1)
    >>> print(test.mask.any())
    True
    >>> figure = test.plot(show=False)
    """
    check_option("statistic", statistic, ("auto", "t", "mean", "wilcoxon"))
    by_baseline = isinstance(threshold, str) and threshold == "baseline"
    if by_baseline and (correction != "cluster" or statistic not in ("auto", "mean")):
        raise ValueError(
            "threshold='baseline' needs correction='cluster' and statistic='mean'."
        )
    rule = Rule.of(correction, tail, alpha, None if by_baseline else threshold)
    n_permutations = check_count("n_permutations", n_permutations)
    generator = check_rng(rng)
    if paired:
        subjects = read_subjects(results, other, chance, needs_chance=covariate is None)
    else:
        subjects = read_groups(results, other, chance)
    design = make_design(
        _keys([results] if paired else [results, other]),
        len(subjects.effects),
        subjects.n_first,
        covariate,
        adjust,
    )
    points = subjects.points
    data = subjects.effects
    graph = find_graph(points, src, adjacency, needed=rule.joins)
    tested = ~np.isnan(data[0]) & points.between(tmin, tmax)
    if not tested.any():
        raise ValueError("All points between tmin and tmax are NaN. Widen them.")

    # The effects are estimated first, since the statistic then overwrites the data.
    flat = data.reshape(len(data), -1)
    size_name, estimates = estimate(design, flat)
    effect, *uncertainty = estimates.reshape(-1, *tested.shape)
    if statistic == "auto":
        statistic = "mean" if by_baseline or _is_skewed(subjects, design, tail) else "t"
    data[:, ~tested] = 0
    plain = prepare(design, statistic, flat)
    used = plain if rule.pointwise else on_one_scale(design, plain)
    rule = replace(rule, dof=used.dof)
    if statistic == "mean" and not rule.pointwise:
        _check_one_unit(points, tested, subjects.measured)
    if by_baseline:
        level = _baseline_level(effect, points, baseline, baseline_percentile, tail)
        rule = replace(rule, threshold=level)
        origin = f" (percentile {baseline_percentile:g} of its values in the baseline)"
    else:
        rule, origin = _set_heights(rule, design, used, flat)
    if statistic == "mean" and rule.pointwise:  # ties are judged at unit scale
        lengths = np.linalg.norm(flat, axis=0)
        flat /= np.where(lengths, lengths, 1)

    rows, exact = design.rearrange(used.rows, rule.tail, n_permutations, generator)
    if statistic == "mean":
        rows = design.restore_spread(rows)
    remedy = f"{len(data)} subjects are too few." if exact else "Raise n_permutations."
    floor = (design.count_ties(rule.tail) if exact else 1) / len(rows)
    floor = rule.check_reach(floor, int(tested.sum()), remedy)
    methods = (
        f"{subjects.record.methods} {_describe(subjects, design, len(rows), exact)}"
        f"{_window(tmin, tmax)}. {_describe_statistic(used, plain)}"
        f"{rule.describe(points.layout.noun, used.words, origin)}"
    )
    record = replace(
        _effect_record(subjects, design), methods=methods.strip(), seed=seed_of(rng)
    )

    def observed(chosen: Statistic) -> Array:
        return chosen.function(chosen.rows[None], flat).reshape(tested.shape)

    return conclude(
        rule,
        points,
        graph,
        values=observed(used),
        shown=effect
        if statistic == "mean"
        else None
        if used is plain
        else observed(plain),
        tested=tested,
        null=rearranged_null(rule, rows, data, graph, n_jobs, used.function),
        mean=effect + record.chance,
        record=record,
        facts=dict(
            n_subjects=len(data),
            n_permutations=len(rows),
            min_p=floor,
            statistic_name=used.name,
            effects=Effects(design.kind, size_name, points.nodes, *uncertainty),
        ),
    )


def _keys(sides: list[Group | None]) -> list[object] | None:
    """Get the subjects' ids, if the results of each group carry them."""
    ids = [subject_ids(side) for side in sides]
    return [key for side in ids for key in side] if all(ids) else None


def _is_skewed(subjects: Subjects, design: Design, tail: int) -> bool:
    """Tell whether flips of t would find scores below chance too often.

    A sample that lacks the long upper tail has a low mean and a small spread. Paired
    differences are symmetric, and permuted subjects need no symmetry.
    """
    against_chance = design.kind == "mean" and not subjects.paired
    return against_chance and tail != 1 and subjects.record.label.startswith(_SKEWED)


def _set_heights(
    rule: Rule, design: Design, statistic: Statistic, data: Array
) -> tuple[Rule, str]:
    """Put the default heights of clusters on the statistic's scale, and say how."""
    from scipy import stats

    unit = 1.0
    origin = " (p = 0.05)"
    if statistic.name == "mean":
        # The spread of the mean over rearrangements, which none of them changes.
        squares = np.einsum("ij,ij->j", data, data)
        squares /= len(data) - design.nuisance.shape[1]
        typical = np.median(squares[squares > 0]) if squares.any() else 1.0
        unit = float(np.sqrt(typical * (statistic.rows @ statistic.rows)))
        origin = " (p = 0.05 at the median standard error)"
    if rule.correction == "tfce":
        heights = {key: unit * rule.threshold[key] for key in ("start", "step")}
        return replace(rule, threshold=rule.threshold | heights), ""
    if rule.correction != "cluster" or rule.threshold is not None:
        return rule, ""
    law = stats.t(design.dof) if statistic.name == "t" else stats.norm
    return replace(rule, threshold=unit * float(law.ppf(rule.forming_quantile))), origin


def _effect_record(subjects: Subjects, design: Design) -> Record:
    if design.kind != "slope":
        return subjects.record
    label = subjects.record.label
    label = label if subjects.n_first is None else label.removeprefix("Δ ")
    return replace(
        subjects.record, label=f"{label} per unit of {design.name}", chance=0.0
    )


def _describe(subjects: Subjects, design: Design, n_rows: int, exact: bool) -> str:
    """Say for a methods section what was tested, and how it was rearranged."""
    n = len(design.tested)
    what = subjects.contrast()
    if design.kind == "slope":
        values = "paired differences" if subjects.paired else "results"
        what = f"The slope of the {values} of {n} subjects on {design.name} was tested"
    if design.adjusted:
        what += (
            f", adjusting for {', '.join(design.adjusted)} (Freedman and Lane, 1983)"
        )
    if design.kind == "mean":
        count = f"all {2**n}" if exact else f"{n_rows - 1} random"
        return f"{what}, with {count} flips of the subjects' signs"
    count = f"all {n_rows}" if exact else f"{n_rows - 1} random"
    return f"{what}, with {count} permutations of the subjects"


def _describe_statistic(used: Statistic, plain: Statistic) -> str:
    if used is plain:
        article = "" if used.name == "t" else "the "
        return f"The test statistic was {article}{used.words}. "
    return (
        f"The test statistic was {used.words}, converted to the t of the same "
        "p-value at common degrees of freedom. "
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
                "The mean, as for threshold='baseline', is in the data's unit, which "
                f"differs between the channel types {listing(np.unique(types))}. Pick "
                "one type, or use statistic='t' and threshold=None."
            )


def _baseline_level(
    effect: Array,
    points: Points,
    baseline: tuple[float | None, float | None],
    percentile: float,
    tail: int,
) -> float:
    """Get a percentile of the group's mean effect before the stimulus."""
    if not 50 < percentile <= 100:
        raise ValueError(
            f"baseline_percentile must be above 50 and at most 100; got {percentile}."
        )
    if np.array(baseline, dtype=object).shape != (2,):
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
