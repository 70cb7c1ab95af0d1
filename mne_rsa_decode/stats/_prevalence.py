"""The share of the population that has an effect."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._utils.checks import Array
from .._utils.docs import fill_doc
from .._utils.synonyms import synonym_argument, synonym_attribute
from ..results._base import Result, make_reader, saved_record
from ..results._layout_plots import plot_result
from ..results._layouts import Layout, layout_from_state, values_of
from ..results._record import Record
from ..results._section import Section
from ..results._stack import common_layout, group_record, name_subjects
from ..viz._style import finish
from ._corrections import check_share
from ._inference import Inference

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@fill_doc
class Prevalence(Result):
    """The population prevalence of an effect, from :func:`prevalence`.

    Attributes
    ----------
    estimate : Evoked | Generalization | AverageTFR | SourceEstimate | object
        The most probable share of the population, from 0 to 1, at each point, as an
        object like one subject's result.
    lower, upper : object
        The ends of the highest-density interval, likewise.
    n_significant : ndarray
        How many subjects are significant at each point; NaN where any was not tested.
    overall : tuple of float | None
        The estimate, lower and upper end for having an effect anywhere. ``None`` if the
        tests were not corrected for their many points.
    n_subjects : int
        The number of subjects.
    alpha : float
        The significance level of their tests.
    confidence : float
        The posterior probability that an interval holds the true share.

    See Also
    --------
    prevalence, read_prevalence

    References
    ----------
    %(Ince_2021)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> subjects = [
    ...     mrd.simulation.simulate_epochs(2, snr=4, rng=seed) for seed in range(4)
    ... ]
    >>> options = dict(tmin=0.1, tmax=0.2, n_permutations=39, rng=0)
    >>> tests = [mrd.permutation_test(mrd.decode, x, **options) for x in subjects]
    >>> result = mrd.prevalence(tests)
    >>> result.n_subjects
    4
    >>> figure = result.plot(show=False)
    """

    _of_one_subject = False
    probability = synonym_attribute("confidence")

    @synonym_argument("confidence", synonym="probability")
    def __init__(
        self,
        layout: Layout,
        record: Record,
        *,
        n_significant: Array,
        n_anywhere: int | None,
        n_subjects: int,
        alpha: float,
        confidence: float,
    ) -> None:
        self._layout = layout
        self._record = record
        self.n_significant = n_significant
        self._n_anywhere = n_anywhere
        self.n_subjects = n_subjects
        self.alpha = alpha
        self.confidence = confidence
        table = _posteriors(n_subjects, alpha, confidence)
        self.overall = None if n_anywhere is None else tuple(table[n_anywhere].tolist())
        # Untested points take the NaN that is appended to each column.
        rows = np.nan_to_num(n_significant, nan=-1).astype(np.intp)
        self.estimate, self.lower, self.upper = (
            layout.wrap(np.r_[column, np.nan][rows], record, n_subjects)
            for column in table.T
        )

    def __repr__(self) -> str:
        text = f"at most {np.nanmax(self.n_significant):g} significant at one point"
        if self.overall is not None:
            estimate, lower, upper = self.overall
            text = (
                f"{self._n_anywhere} significant anywhere: {estimate:.2f} of the "
                f"population ({100 * self.confidence:g}% interval {lower:.2f} to "
                f"{upper:.2f})"
            )
        return f"<Prevalence | {self.n_subjects} subjects, {text}>"

    @fill_doc
    def plot(
        self,
        *,
        times: float | Sequence[float] | None = None,
        axes: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the estimate; curves get their interval as a band.

        Parameters
        ----------
        times : float | sequence of float | None
            For topographies and images, the times to show, in seconds.
        axes : matplotlib.axes.Axes | None
            Where to draw, for figures of one panel. The default is a new figure.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        layout = self._layout
        figure = plot_result(
            layout,
            self.estimate,
            self._record,
            band=(layout.read(self.lower), layout.read(self.upper)),
            times=times,
            axes=axes,
            show=False,
        )
        for panel in figure.axes[:1] if axes is None else [axes]:
            if panel.get_ylabel() == self._record.label:
                panel.set_ylim(-0.02, 1.02)
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        names = ("estimate", "lower", "upper")
        arrays = {name: values_of(getattr(self, name)) for name in names}
        return self._layout, arrays | {"n_significant": self.n_significant}

    def _section(self) -> Section:
        import pandas as pd

        caption = (
            "The most probable share of the population in whom the test would find "
            f"the effect. A band is the {100 * self.confidence:g}% highest-density "
            "interval."
        )
        section = Section(self.methods, [(self.plot(show=False), caption)])
        if self.overall is not None:
            table = pd.DataFrame(
                [self.overall], columns=["Prevalence", "Lower", "Upper"]
            )
            section.tables.append((table, "The prevalence of an effect at any point."))
        return section

    def _get_state(self) -> dict[str, object]:
        return super()._get_state() | dict(
            layout=self._layout.get_state(),
            n_significant=self.n_significant.ravel(),
            n_anywhere=self._n_anywhere,
            n_subjects=self.n_subjects,
            alpha=self.alpha,
            probability=self.confidence,  # its name in files
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        layout = layout_from_state(state.pop("layout"))
        record = saved_record(state)
        state["n_significant"] = state["n_significant"].reshape(layout.shape)
        return cls(layout, record, **state)


read_prevalence = make_reader(Prevalence, "read_prevalence")


@synonym_argument("confidence", synonym="probability")
@fill_doc
def prevalence(
    inferences: Iterable[Inference] | Mapping[object, Inference],
    *,
    confidence: float = 0.95,
) -> Prevalence:
    """Estimate the share of the population in whom a test would find the effect.

    This is the Bayesian prevalence of Ince et al. (2021), with a uniform prior.

    Parameters
    ----------
    inferences : list of Inference | dict
        Each subject's :func:`permutation_test`, all with one ``alpha``.
    confidence : float
        The level of the highest-density intervals. They are Bayesian, so this is the
        posterior probability that an interval holds the true share.
    probability : float
        Another name for ``confidence``.

    Returns
    -------
    prevalence : Prevalence
        The ``estimate`` at each point with its ``lower`` and ``upper`` end, and
        ``overall`` for an effect anywhere.

    See Also
    --------
    Prevalence, permutation_test, group_test

    Notes
    -----
    People whose effect the test misses are not counted, so the share that has the
    effect may be higher. After a cluster test only ``overall`` is a valid claim.

    References
    ----------
    %(Ince_2021)s

    Examples
    --------
    All four simulated subjects have the effect, but so few leave a wide interval.

    >>> import mne_rsa_decode as mrd
    >>> subjects = [
    ...     mrd.simulation.simulate_epochs(2, snr=4, rng=seed) for seed in range(4)
    ... ]
    >>> options = dict(tmin=0.1, tmax=0.2, n_permutations=39, rng=0)
    >>> tests = [mrd.permutation_test(mrd.decode, x, **options) for x in subjects]
    >>> estimate, lower, upper = mrd.prevalence(tests).overall
    >>> print(f"{estimate:.2f}, from {lower:.2f} to {upper:.2f}")
    1.00, from 0.53 to 1.00
    """
    confidence = check_share("confidence", confidence)
    tests = name_subjects(inferences, "inferences")
    if len(tests) < 2:
        raise ValueError(f"inferences must hold 2 subjects or more; got {len(tests)}.")
    first = next(iter(tests.values()))
    for name, test in tests.items():
        if not isinstance(test, Inference) or test.n_subjects != 1:
            raise TypeError(
                f"{name} is not the test of one subject. Pass a result of "
                "permutation_test for each subject."
            )
        for key in ("alpha", "tail", "correction"):
            if getattr(test, key) != getattr(first, key):
                raise ValueError(
                    f"{name} has {key}={getattr(test, key)!r}, but the first has "
                    f"{getattr(first, key)!r}. Test all subjects alike."
                )
    layout = common_layout({name: test._layout for name, test in tests.items()})
    counts = np.zeros(layout.shape)
    n_anywhere = 0
    for test in tests.values():
        found = np.where(np.isnan(test.p_values), np.nan, test.mask)
        found = layout.align(test._layout, found)
        counts += found
        n_anywhere += bool((found == 1).any())
    if np.isnan(counts).all():
        raise ValueError("No point was tested in all subjects. Check their masks.")
    corrected = first.correction is not None or counts.size == 1
    record = group_record(tests)[0]
    methods = (
        f"{record.methods} The population prevalence was "
        f"estimated from the significant results among {len(tests)} subjects (Ince et "
        f"al., 2021), as the posterior mode with its {100 * confidence:g}% "
        "highest-density interval, under a uniform prior."
    )
    record = replace(
        record, label="Population prevalence", chance=None, methods=methods
    )
    return Prevalence(
        layout,
        record,
        n_significant=counts,
        n_anywhere=n_anywhere if corrected else None,
        n_subjects=len(tests),
        alpha=first.alpha,
        confidence=confidence,
    )


def _posteriors(n: int, alpha: float, confidence: float) -> Array:
    """Get the mode and interval for 0 to n significant subjects, shape (n + 1, 3).

    A subject is significant with probability alpha + (1 - alpha) * prevalence, whose
    posterior is a beta distribution cut off below alpha.
    """
    from scipy import optimize, special

    def ends(above: float, k: int, mass: float) -> Array:
        """Find the interval that has the share ``above`` of the posterior above it."""
        shares = mass * np.array([above + confidence, above])
        return special.betainccinv(k + 1, n - k + 1, np.minimum(shares, mass))

    def tilt(above: float, k: int, mass: float) -> float:
        """Tell how much denser the posterior is at the upper end than at the lower."""
        x = ends(above, k, mass)
        log_density = special.xlogy(k, x) + special.xlog1py(n - k, -x)
        return float(np.tanh(log_density[1] - log_density[0]))

    table = np.empty((n + 1, 3))
    for k in range(n + 1):
        # The shortest interval has the same density at both ends, or touches a limit.
        mass = special.betaincc(k + 1, n - k + 1, alpha)
        above = 1 - confidence
        if k == n:
            above = 0.0
        elif tilt(above, k, mass) > 0:  # otherwise the interval starts at 0
            above = optimize.brentq(tilt, 0, above, (k, mass), xtol=1e-14)
        table[k] = k / n, *ends(above, k, mass)
    return np.clip((table - alpha) / (1 - alpha), 0, 1).round(12)
