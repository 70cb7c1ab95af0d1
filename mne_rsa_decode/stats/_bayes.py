"""Bayes factors for and against an effect."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels.bayes import BayesTest
from .._utils.checks import Array, check_option
from .._utils.log import Verbose, verbose
from ..results._layout_plots import has_band
from ..results._record import Record
from ..results._stack import Group
from ._subjects import Subjects, read_groups, read_subjects


@verbose
def bayes_factors(
    results: Group,
    other: Group | None = None,
    *,
    paired: bool = True,
    chance: str | float | Sequence[float] | Array = "auto",
    tail: int = 0,
    interval: tuple[float | None, float | None] | None = None,
    scale: float = 0.5**0.5,
    log10: bool = False,
    verbose: Verbose = None,
) -> Any:
    """Weigh the evidence for and against an effect at each point, over subjects.

    This is the JZS Bayes factor of Rouder et al. (2009) for a t test.

    Parameters
    ----------
    results : list | dict
        One result per subject, of any kind that :func:`group_test` takes.
    other : list | dict | None
        Second results, which are subtracted.
    paired : bool
        Whether ``other`` holds the same subjects. Independent groups are taken to have
        the same spread.
    chance : "auto" | float | array-like, shape (n_subjects,)
        The value without signal. ``"auto"`` takes the level that each result records.
    tail : 0 | 1 | -1
        Whether the alternative allows effects on both sides, above chance only, or
        below only.
    interval : tuple of float | None
        The smallest and largest effect that the alternative allows, in standard
        deviations between subjects; ``None`` or infinity leaves an end open. The null
        hypothesis stays an effect of exactly 0. Teichmann et al. (2022) suggest
        ``(0.5, np.inf)`` for decoding.
    scale : float
        The scale of the Cauchy prior on the effect, in standard deviations between
        subjects. The default, 0.707, is the customary "medium" one.
    log10 : bool
        Whether to return the base-10 logarithm, which suits plots and FIF files.
    %(verbose)s

    Returns
    -------
    factors : Evoked | Generalization | SourceEstimate | Nifti1Image | object
        BF10, as an object like one subject's result: above 1 the data favour an
        effect, and below 1 its absence. NaN where all subjects are exactly at chance.
        Nothing is corrected for the number of points.

    See Also
    --------
    plot_bayes_factors, group_test

    References
    ----------
    %(Rouder_2009)s

    %(Teichmann_2022)s

    Examples
    --------
    Here each subject's result is one accuracy, but it can be a time course too.

    >>> import mne_rsa_decode as mrd
    >>> accuracies = [0.58, 0.61, 0.55, 0.64, 0.57, 0.60]
    >>> print(mrd.bayes_factors(accuracies, chance=0.5) > 10)
    True
    """
    check_option("tail", tail, (-1, 0, 1))
    if not 0 < scale < np.inf:
        raise ValueError(f"scale must be positive; got {scale!r}.")
    low, high = _limits(interval, tail)
    subjects = (read_subjects if paired else read_groups)(results, other, chance)
    mean, residual, size, dof = _summarise(subjects)

    # r is the root of the share of the squares that the effect explains.
    total = size * mean**2 + residual
    known = total > 0
    r = mean[known] * np.sqrt(size / total[known])
    values = np.full(total.shape, np.nan)
    if known.any():
        values[known] = BayesTest(size, dof, scale, low, high).log_factors(r)
    with np.errstate(over="ignore"):
        values = values / np.log(10) if log10 else np.exp(values)

    side = {0: "two-sided", 1: "positive effects only", -1: "negative effects only"}
    prior = f"({side[tail]})"
    if interval is not None:
        prior = (
            f"that was cut to effects from {low:g} to {high:g}, against an effect of 0 "
            "(Teichmann et al., 2022)"
        )
    methods = (
        f"{subjects.record.methods} {subjects.contrast()} by JZS Bayes factors "
        f"(Rouder et al., 2009), with a Cauchy prior of scale {scale:.3g} on the "
        f"standardised effect {prior}."
    )
    record = replace(
        _keep_curves(subjects, mean, np.sqrt(residual / dof / size)),
        kind="bayes factors",
        label="log₁₀ Bayes factor" if log10 else "Bayes factor",
        chance=None,
        methods=methods.strip(),
        log10=bool(log10),
    )
    points = subjects.points
    return points.layout.wrap(points.put(values), record, len(subjects.effects))


def _limits(interval: object, tail: int) -> tuple[float, float]:
    """Get the smallest and largest effect that both arguments allow."""
    try:
        ends = np.array((None, None) if interval is None else interval, float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2,):
        raise ValueError(
            "interval must be a pair of standardised effects, such as (0.5, np.inf); "
            f"got {interval!r}."
        )
    low, high = np.where(np.isnan(ends), [-np.inf, np.inf], ends).tolist()
    low = max(low, 0.0) if tail == 1 else low
    high = min(high, 0.0) if tail == -1 else high
    if not low < high:
        raise ValueError(
            f"interval={interval!r} with tail={tail} allows no effect. Give the "
            "smaller end first, and leave tail out."
        )
    return low, high


def _summarise(subjects: Subjects) -> tuple[Array, Array, float, int]:
    """Get the effect, the squares around it, the effective size and the dof."""
    groups = [subjects.effects]
    if subjects.n_first is not None:
        groups = np.split(subjects.effects, [subjects.n_first])
    means = [group.mean(axis=0) for group in groups]
    residual = np.zeros_like(means[0])
    for group, mean in zip(groups, means, strict=True):
        for effect in group:  # one at a time, since whole brains are large
            residual += (effect - mean) ** 2
    size = 1 / sum(1 / len(group) for group in groups)
    dof = len(subjects.effects) - len(groups)
    return means[0] - sum(means[1:]), residual, size, dof


def _keep_curves(subjects: Subjects, mean: Array, error: Array) -> Record:
    """Record a few mean time courses, so that the evidence can be drawn under them."""
    record = subjects.record
    points = subjects.points
    times = points.layout.times
    if times is None or not has_band(points.layout):
        return record
    rows = zip(points.put(mean + (record.chance or 0)), points.put(error), strict=True)
    curves = {
        name: [[float(f"{x:.5g}") for x in row] for row in (times, *own)]
        for name, own in zip(points.layout.fields["names"], rows, strict=True)
    }
    return replace(
        record, curves=curves, curve_label=record.label, curve_chance=record.chance
    )
