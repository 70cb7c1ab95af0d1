"""ReDisCA in a sliding window."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .._engine.labels import Conditions, Labels
from .._engine.windows import make_windows
from .._kernels.p_values import p_values_from
from .._kernels.redisca import Components
from .._kernels.redisca_rank import best_rank
from .._utils.checks import Array, Rng, check_count, check_memory, check_rng, seed_of
from .._utils.docs import fill_doc
from .._utils.log import Verbose, verbose
from .._utils.parallel import run_tasks
from .._utils.synonyms import synonym_argument
from .._utils.types import Cv, Picks
from ..results._base import Result, make_reader, saved_record
from ..results._evoked import make_evoked, start_at
from ..results._layouts import Layout, layout_of
from ..results._rdms import RDMs
from ..results._record import Record, attach
from ..results._section import Section
from ..viz._components import draw_p_values
from ..viz._style import finish, legend_above
from . import _components as base
from . import _eigenproblem as planning
from . import _permutation as permutation
from ._relabelling import make_shuffles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@fill_doc
class SlidingReDisCA(Result):
    """The result of :func:`sliding_redisca`.

    Components are ordered by eigenvalue in each window, so one number need not follow
    one source. A window whose data span too few dimensions has NaN for the rest.

    Attributes
    ----------
    times : ndarray, shape (n_windows,)
        The centres of the windows, in seconds.
    eigenvalues : ndarray, shape (n_components, n_windows)
        The eigenvalues, as in :class:`ReDisCA`.
    filters, patterns : ndarray, shape (n_components, n_channels, n_windows)
        The spatial filters, and the topographies in the units of the data. Their signs
        agree from one window to the next.
    p_values : ndarray, shape (n_components, n_windows) | None
        The p-values, corrected over components and windows.
    uncorrected_p_values : ndarray, shape (n_components, n_windows) | None
        The p-values of each window on its own, corrected over components only.
    info : Info
        The channels.

    See Also
    --------
    sliding_redisca, read_sliding_redisca, ReDisCA

    References
    ----------
    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> result = mrd.sliding_redisca(
    ...     epochs, model, window=0.1, step=0.1, n_permutations=0
    ... )
    >>> result.get_patterns(0).data.shape
    (64, 5)
    """

    times: Array
    eigenvalues: Array
    filters: Array
    patterns: Array
    p_values: Array | None
    uncorrected_p_values: Array | None

    _saved = (
        "times",
        "eigenvalues",
        "filters",
        "patterns",
        "p_values",
        "uncorrected_p_values",
    )

    def __init__(self, info: mne.Info, record: Record, **arrays: Array | None) -> None:
        vars(self).update(arrays)
        self.info = info
        self._record = record

    def __repr__(self) -> str:
        n_components, n_windows = self.eigenvalues.shape
        test = "not tested"
        if self.p_values is not None:
            test = f"{(self.p_values[0] <= 0.05).sum()} with corrected p ≤ 0.05"
        return (
            f"<SlidingReDisCA | {n_components} component{'s' * (n_components > 1)}, "
            f"{self.times[0]:g} – {self.times[-1]:g} s, {n_windows} "
            f"window{'s' * (n_windows > 1)}, {test}>"
        )

    def get_eigenvalues(self) -> mne.Evoked:
        """Get the eigenvalues as curves.

        Returns
        -------
        eigenvalues : Evoked
            A ``misc`` channel for each component. They are positive even for noise.
        """
        names = base.component_names(range(len(self.eigenvalues)))
        record = Record(label="Eigenvalue", methods=self._record.methods)
        data = self.eigenvalues.copy()
        return make_evoked(
            data, names, self.times, record, sfreq=self.info["sfreq"], source=self
        )

    def get_patterns(self, component: int = 0) -> mne.Evoked:
        """Get one component's pattern in each window.

        Parameters
        ----------
        component : int
            The component, counted from 0.

        Returns
        -------
        patterns : Evoked
            Shape (n_channels, n_windows). Crop it to one time for :func:`music_scan`.
        """
        number = check_count("component", component, 0)
        base.choose(number, len(self.patterns), "component")
        name = base.component_names([number])[0]
        data = self.patterns[number].copy()
        patterns = mne.EvokedArray(data, self.info, self.times[0], name)
        methods = self._record.methods
        record = Record("redisca patterns", "Pattern", None, methods)
        return attach(start_at(patterns, self.times[0]), record)

    @fill_doc
    def plot(self, *, alpha: float = 0.05, show: bool = True) -> "Figure":
        """Plot the eigenvalues over time, above the map of corrected p-values.

        Parameters
        ----------
        alpha : float
            The level at which p-values are outlined.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        import matplotlib.pyplot as plt

        n_rows = 1 if self.p_values is None else 2
        figure, axes = plt.subplots(
            n_rows,
            figsize=(6.8, 1.2 + 1.8 * n_rows),
            sharex=True,
            squeeze=False,
            layout="constrained",
        )
        ax = axes[0, 0]
        names = base.component_names(range(len(self.eigenvalues)))
        lines = ax.plot(self.times, self.eigenvalues.T, ".-")
        if len(names) <= 8:
            legend_above(ax, lines, names)
        ax.set(xlabel="Time (s)", ylabel="Eigenvalue")
        ax.spines[["top", "right"]].set_visible(False)
        ax.label_outer()
        if self.p_values is not None:
            draw_p_values(axes[1, 0], self.times, self.p_values, alpha)
        return finish(figure, show)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        values = dict(
            eigenvalue=self.eigenvalues,
            p_value=self.p_values,
            uncorrected_p_value=self.uncorrected_p_values,
        )
        known = {name: x for name, x in values.items() if x is not None}
        return layout_of(self.get_eigenvalues()), known

    def _section(self) -> Section:
        from ._sections import sliding_section

        return sliding_section(self)

    def _get_state(self) -> dict[str, Any]:
        return super()._get_state() | dict(info=base.info_to_text(self.info))

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        return cls(base.info_from_text(state.pop("info")), saved_record(state), **state)


read_sliding_redisca = make_reader(SlidingReDisCA, "read_sliding_redisca")


@synonym_argument("shrinkage", synonym="reg")
@verbose
def sliding_redisca(
    inst: "planning.SensorData | Array",
    model: RDMs | Array,
    y: Labels = None,
    *,
    window: float,
    step: float | None = None,
    n_components: int | None = None,
    rank: int | str | None = "auto",
    shrinkage: float = 0.0,
    cross_validate: bool = False,
    noise_cov: mne.Covariance | None = None,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: Cv = None,
    n_permutations: int = 1000,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> SlidingReDisCA:
    """Fit and test :class:`ReDisCA` in a sliding window.

    Every window is refitted with the same permutations, and the largest eigenvalue of
    all windows corrects for multiple comparisons. The null hypotheses are those of
    :meth:`ReDisCA.permutation_test`.

    Parameters
    ----------
    inst : Epochs | list of Evoked | ndarray
        The trials, or one average for each condition, named by its ``comment``.
    model : RDMs | array-like
        One RDM, as in :meth:`ReDisCA.fit`.
    %(y)s
    window : float
        The length of a centred window, in seconds. Only whole windows are used.
    step : float | None
        The seconds between windows, rounded to whole samples. The default is one
        sample; the time taken grows with the number of windows.
    n_components : int | None
        The number of components to keep. The default is three, or the rank if less.
    rank : "auto" | "full" | int
        The number of principal components in each window, as in :class:`ReDisCA`.
    shrinkage : float
        From 0 to 1, how far their variances are evened out, as in :class:`ReDisCA`.
    reg : float
        Another name for ``shrinkage``.
    cross_validate : bool
        Whether to use cross-validated pair matrices, as in :class:`ReDisCA`.
    noise_cov : Covariance | None
        Whitens the data. Without it, each channel type is scaled to unit spread.
    %(info)s
    %(conditions)s
    groups : None | str | array-like, shape (n_trials,)
        A metadata column or one value per trial, such as the run. Folds keep groups
        whole, and permutations stay within them.
    picks : None | str | array-like | slice
        The channels, as in MNE. The default is all good data channels.
    %(tmin_tmax)s
    cv : None | int | scikit-learn splitter | list of tuple
        The folds for ``cross_validate=True``, as in :func:`decode`.
    n_permutations : int
        The number of random permutations; 0 skips the test.
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    result : SlidingReDisCA
        The eigenvalues, p-values and patterns of each window.

    See Also
    --------
    SlidingReDisCA, ReDisCA

    References
    ----------
    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> result = mrd.sliding_redisca(
    ...     epochs, model, window=0.1, step=0.1, n_permutations=39, rng=0
    ... )
    >>> best = result.eigenvalues[0].argmax()
    >>> print(result.p_values[0, best] < 0.05)
    True
    """
    planning.check_settings(n_components, rank, shrinkage, cross_validate)
    n_permutations = check_count("n_permutations", n_permutations, 0)
    rng = check_rng(rng)
    trials = planning.read_sensors(
        inst,
        y,
        conditions=conditions,
        groups=groups,
        picks=picks,
        info=info,
        noise_cov=noise_cov,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    model = planning.read_model(model, trials)
    windows = make_windows(trials, window, step)
    folds, how = planning.draw_folds(trials, cross_validate, cv, rng)
    plan = planning.make_plan(
        trials,
        model,
        windows.width,
        folds,
        n_components=n_components,
        rank=rank,
        shrinkage=shrinkage,
        noise_cov=noise_cov,
    )
    problem = plan.problem
    shuffles = None
    shape = (n_components or min(3, problem.rank), len(trials.cols), len(windows))
    check_memory(16.0 * np.prod(shape, dtype=float), "The patterns", "Raise step.")
    if n_permutations:
        shuffles = make_shuffles(trials, problem.model, folds, n_permutations, rng)

    starts = windows.starts - trials.span.start
    spans = [slice(start, start + windows.width) for start in starts]
    halves = [x for pair in plan.split_means(trials) for x in pair]
    means = np.array([trials.average(trials.codes), *halves])
    parts = planning.average_parts(trials)
    tasks = [(plan, means[..., span], parts[..., span]) for span in spans]
    values = np.full((shape[0], shape[2]), np.nan)
    filters, patterns = np.full((2, *shape), np.nan)
    fits = run_tasks(_fit_window, tasks, n_jobs=n_jobs, local=True)
    for column, found in enumerate(fits):
        found = planning.orient(found, trials, shape[0])
        n = len(found.eigenvalues)
        before = patterns[:n, :, max(column - 1, 0)] @ plan.whitener
        agreement = np.vecdot(before, found.patterns @ plan.whitener)
        signs = np.where(agreement < 0, -1, 1)[:, None]
        values[:n, column] = found.eigenvalues
        filters[:n, :, column] = signs * found.filters
        patterns[:n, :, column] = signs * found.patterns
    if np.isnan(values).all():
        raise planning.too_many(n_components, 0)

    where = windows.describe(trials.sfreq)
    methods = planning.describe_fit(
        trials, model, f"at most {problem.rank}", plan, noise_cov, where, how
    )
    corrected = uncorrected = None
    if shuffles is not None:
        # The eigenvalues of every order, (n_windows, n_orders, n_components).
        null = permutation.null_eigenvalues(
            plan, shuffles, trials, spans, shape[0], n_jobs
        )
        observed = np.where(np.isnan(values), np.nan, null[:, 0].T)
        corrected = p_values_from(null.max(axis=(0, 2)), observed)
        uncorrected = np.transpose(list(map(p_values_from, null[..., 0], observed.T)))
        methods += (
            f" Each eigenvalue{permutation.at_rank(plan)} was compared with the "
            f"largest one of all windows in {shuffles.methods}. The filters were "
            "fitted anew each time."
        )
    return SlidingReDisCA(
        base.with_rate(trials.get_info(), windows.sfreq),
        Record(
            "sliding redisca",
            "Eigenvalue",
            None,
            methods,
            conditions=trials.conditions,
            counts=trials.counts.tolist(),
            seed=seed_of(rng),
        ),
        times=np.array(windows.times),
        eigenvalues=values,
        filters=filters,
        patterns=patterns,
        p_values=corrected,
        uncorrected_p_values=uncorrected,
    )


def _fit_window(plan: planning.Plan, means: Array, parts: Array) -> Components:
    rank = best_rank(plan.problem, plan.ranks, parts, plan.whitener)
    halves = zip(means[1::2], means[2::2], strict=True)
    return replace(plan.problem, rank=rank).solve(means[0], halves, plan.whitener)
