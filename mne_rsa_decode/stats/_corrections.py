"""From a map and its permutations to corrected p-values, for either kind of test."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import mne
import numpy as np

from .._kernels.p_values import TIE, p_values_from
from .._utils.checks import Array, check_option, listing
from .._utils.log import logger, warn
from ..results._record import Record
from ._inference import Inference
from ._subjects import Points

CORRECTIONS = ("cluster", "tfce", "max", "fdr", "bonferroni", None)
_TFCE = dict(start=0.0, step=0.1, h_power=2.0, e_power=0.5)


def check_share(name: str, value: object) -> float:
    """Return ``value`` if it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1; got {value!r}.")
    return float(value)


def directed(values: Array, tail: int) -> Array:
    """Make large values speak against the null hypothesis."""
    return abs(values) if tail == 0 else tail * values


@dataclass(frozen=True)
class Rule:
    """A correction, and how it scores a map of shape (n_nodes, n_times)."""

    correction: str | None
    tail: int
    alpha: float
    threshold: Any = None  # a positive height, TFCE's settings, or None
    dof: int = 0  # if not 0, maps hold r and stand for t; see _kernels.clusters

    @classmethod
    def of(
        cls, correction: str | None, tail: int, alpha: float, threshold: object
    ) -> "Rule":
        check_option("correction", correction, CORRECTIONS)
        check_option("tail", tail, (-1, 0, 1))
        if correction == "tfce":
            threshold = _check_tfce(threshold, tail)
        elif threshold is not None and correction != "cluster":
            raise ValueError(
                f"correction={correction!r} takes no threshold. Leave it out, or use "
                "correction='cluster'."
            )
        elif threshold is not None:
            if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
                raise ValueError(
                    "For clusters, threshold must be None, a value of the statistic "
                    f"or, in group_test, 'baseline'; got {threshold!r}."
                )
            if threshold < 0 and tail != -1:
                raise ValueError(f"With tail={tail}, threshold must not be negative.")
            threshold = abs(float(threshold))
        return cls(correction, int(tail), check_share("alpha", alpha), threshold)

    @property
    def pointwise(self) -> bool:
        """Whether each point is compared with its own permutations alone."""
        return self.correction in ("fdr", "bonferroni", None)

    @property
    def joins(self) -> bool:
        """Whether the test itself depends on which points are neighbours."""
        return self.correction in ("cluster", "tfce")

    @property
    def forming_quantile(self) -> float:
        """The default cluster-forming threshold is MNE's: p = 0.05 at each point."""
        return 0.95 if self.tail else 0.975

    def limits(self) -> tuple[float, float]:
        """Give the values of a map below and above which points form clusters."""
        limit = self.threshold
        if self.dof:
            limit = limit / np.sqrt(self.dof + limit**2)
        return -np.inf if self.tail > 0 else -limit, np.inf if self.tail < 0 else limit

    def score(self, values: Array, graph: tuple[Array, Array]) -> Array:
        """Give each point the value that is compared with the permutations' maxima."""
        from .._kernels.clusters import enhance, find_clusters, t_from_r

        if self.correction == "cluster":
            labels, masses = find_clusters(values, *self.limits(), self.dof, *graph)
            return np.r_[abs(masses), 0.0][labels]
        if self.correction == "tfce":
            settings = tuple(self.threshold[key] for key in _TFCE)
            return enhance(values, self.tail, self.dof, settings, *graph)
        return np.maximum(directed(t_from_r(values, self.dof), self.tail), 0)

    def adjust(self, p_values: Array) -> Array:
        """Correct the uncorrected p-values of all tested points."""
        if self.correction == "bonferroni":
            return np.minimum(p_values * len(p_values), 1.0)
        if self.correction == "fdr":
            return mne.stats.fdr_correction(p_values, method="negcorr")[1]
        return p_values

    def check_reach(self, floor: float, n_tests: int, remedy: str) -> float:
        """Get the smallest attainable corrected p, and warn if it exceeds alpha."""
        if self.correction == "bonferroni":
            floor *= n_tests
        elif self.correction == "fdr":  # when every point has the smallest p
            floor *= float(np.sum(1 / np.arange(1, n_tests + 1)))
        floor = min(floor, 1.0)
        if floor > self.alpha * (1 + TIE):
            if self.pointwise and self.correction:
                remedy += " Or use correction='max', which needs fewer."
            warn(
                f"Nothing can be significant: the smallest attainable p is {floor:.4g},"
                f" above alpha={self.alpha:g}. {remedy}"
            )
        return floor

    def describe(self, noun: str, statistic: str, origin: str = "") -> str:
        """Write the correction for a methods section."""
        if self.correction == "cluster":
            how = (
                f"Neighbouring {noun} whose {statistic} was beyond {self.threshold:.3g}"
                f"{origin} formed clusters, whose mass was compared with the largest "
                "in each permutation, following Maris and Oostenveld (2007)"
            )
        elif self.correction == "tfce":
            how = (
                "Threshold-free cluster enhancement (Smith and Nichols, 2009; "
                "H = {h_power:g}, E = {e_power:g}, steps of {step:g} from {start:g}) "
            ).format(**self.threshold)
            how += f"of {statistic} was compared with its maximum over {noun} in each "
            how += "permutation"
        else:
            how = {
                "max": f"Each {statistic} was compared with the maximum over {noun} in "
                "each permutation",
                "fdr": f"The false discovery rate over {noun} was controlled following "
                "Benjamini and Yekutieli (2001)",
                "bonferroni": f"The p-values were Bonferroni-corrected over {noun}",
                None: "The p-values were not corrected for multiple comparisons",
            }[self.correction]
        side = {0: "two-sided", 1: "one-sided, above", -1: "one-sided, below"}
        return f"{how} ({side[self.tail]}; alpha = {self.alpha:g})."


def _check_tfce(threshold: object, tail: int) -> dict[str, float]:
    given = {} if threshold is None else threshold
    if not isinstance(given, Mapping) or set(given) - set(_TFCE):
        raise ValueError(
            f"For TFCE, threshold must be None or a dict with keys among "
            f"{listing(_TFCE)}; got {threshold!r}."
        )
    settings = {key: float(given.get(key, value)) for key, value in _TFCE.items()}
    if tail == -1:  # MNE wants these two negative
        settings.update(start=abs(settings["start"]), step=abs(settings["step"]))
    if not all(0 <= x < np.inf for x in settings.values()) or settings["step"] < 1e-3:
        raise ValueError(
            "TFCE needs a step of at least 0.001 and no negative setting; got "
            f"{threshold!r}. Steps are in units of the statistic, not of the scores."
        )
    return settings


def lowered(scores: Array) -> Array:
    """Lower standardised scores by just enough that their ties reach them."""
    return scores - TIE * abs(scores) - 1e-14


def conclude(
    rule: Rule,
    points: Points,
    graph: tuple[Array, Array],
    *,
    values: Array,
    tested: Array,
    null: Array,
    mean: Array,
    record: Record,
    facts: dict[str, Any],
    shown: Array | None = None,
) -> Inference:
    """Turn the observed map ``values``, 0 where not ``tested``, into an inference.

    ``null`` holds each permutation's largest score or, for a pointwise rule, how many
    permutations reach each point. The observed data are not among them. ``shown``
    is the statistic to report, where that is not the one that was compared.
    """
    from .._kernels.clusters import find_clusters, t_from_r

    if rule.pointwise:
        maxima = None
        shares = (null[tested] + 1) / facts["n_permutations"]
    else:
        scores = rule.score(values, graph)[tested]
        maxima = np.r_[scores.max(), null]
        shares = p_values_from(maxima, scores)
    p_values = np.full(values.shape, np.nan)
    p_values[tested] = rule.adjust(shares)
    p_values[abs(p_values - rule.alpha) <= TIE * rule.alpha] = rule.alpha
    if rule.correction == "cluster":
        labels = find_clusters(values, *rule.limits(), rule.dof, *graph)[0]
    else:
        signs = np.where(values < 0, -1.0, 1.0) * (p_values <= rule.alpha)
        labels = find_clusters(signs, -0.5, 0.5, 0, *graph)[0]
    shown = t_from_r(values, rule.dof) if shown is None else shown
    inference = Inference(
        points.layout,
        record,
        mean=points.put(mean),
        statistic=points.put(np.where(tested, shown, np.nan)),
        p_values=points.put(p_values),
        labels=points.put(labels, -1),
        null=maxima,
        correction=rule.correction,
        tail=rule.tail,
        alpha=rule.alpha,
        threshold=rule.threshold,
        **facts,
    )
    logger.info(f"{inference.mask.sum()} of {tested.sum()} points are significant")
    return inference
