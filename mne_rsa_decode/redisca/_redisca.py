"""Representational dissimilarity component analysis."""

import copy
import json
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np

from .._engine.labels import Conditions, Labels
from .._kernels.redisca import Problem, correlate, distances
from .._utils.checks import Array, Rng, check_rng, time_slice
from .._utils.docs import fill_doc
from .._utils.log import Verbose, logger, verbose
from .._utils.synonyms import resolve, synonym_argument, synonym_attribute
from .._utils.types import Cv, Picks
from ..results._base import Result, make_reader
from ..results._layouts import Layout
from ..results._methods import get_methods
from ..results._rdms import RDMs
from ..results._record import Record, attach
from ..results._section import Section
from ..stats._corrections import check_share
from ..stats._inference import Inference
from ..viz._components import draw_patterns
from ..viz._style import finish
from . import _components as base
from . import _eigenproblem as planning
from ._components import Chosen, choose, component_names, with_rate
from ._eigenproblem import SensorData
from ._held_out import held_out_scores
from ._intervals import Contrasts, compare_courses
from ._plots import draw_eigenvalues, draw_properties, draw_sources
from ._sources import Signals, apply_components, get_sources
from ._training import Training
from ._validation import compare_eigenvalues, read_for_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SETTINGS = ("n_components", "rank", "shrinkage", "cross_validate")
_ARRAYS = ("filters_", "patterns_", "eigenvalues_", "p_values_")


@fill_doc
class ReDisCA(Result):
    """Find spatial components whose time courses have a model's RDM.

    This is representational dissimilarity component analysis (Ossadtchi et al., 2024).
    It is used like :class:`mne.preprocessing.ICA`. Any data yield components that
    resemble the model, so check them with :meth:`score` or :meth:`permutation_test`.

    Parameters
    ----------
    n_components : int | None
        The number of components to keep. The default is all that ``rank`` gives.
    rank : "auto" | "full" | int
        The number of principal components, of the differences between conditions, in
        which the filters are sought. ``"auto"`` tries a few, and takes the one that
        generalises best within the data that it is given. ``"full"`` takes
        the data's own rank, as in the paper, and on short windows fits noise
        perfectly. See :ref:`redisca-rank`.
    shrinkage : float
        From 0 to 1, how far the variances of those principal components are shrunk
        towards their mean.
    reg : float
        Another name for ``shrinkage``.
    cross_validate : bool
        Whether the model-weighted pair matrices multiply differences from disjoint
        trials, so that noise adds nothing to them on average. This needs Epochs. It
        lowers the eigenvalues of noisy components, which helps the tests.

    Attributes
    ----------
    filters_ : ndarray, shape (n_components, n_channels)
        The weights that turn data into component time courses.
    patterns_ : ndarray, shape (n_components, n_channels)
        The topographies, in the units of the data. The strongest channel is positive.
    eigenvalues_ : ndarray, shape (n_components,)
        The covariance of each component's RDM, scaled to a mean of 1, with the
        z-scored model; the largest first.
    n_components_ : int
        The number of components.
    rank_ : int
        The number of principal components that were used.
    model_ : RDMs
        The model, in the order of the fitted conditions.
    p_values_ : ndarray, shape (n_components,) | None
        The result of the last :meth:`permutation_test`.
    intervals_ : Inference | None
        The result of the last :meth:`find_intervals`.
    info : Info
        The fitted channels.
    noise_cov : Covariance | None
        The noise covariance of those channels, if one was given.

    See Also
    --------
    sliding_redisca, music_scan, read_redisca

    References
    ----------
    %(Ossadtchi_2024)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> result = mrd.ReDisCA(2).fit(epochs, model, tmin=0.1, tmax=0.2)
    >>> result.patterns_.shape
    (2, 64)
    >>> print(result.score(epochs)[0] > 0.5)
    True
    """

    _version = Record().version  # of the package that made the fit
    reg = synonym_attribute("shrinkage")

    @synonym_argument("shrinkage", synonym="reg")
    def __init__(
        self,
        n_components: int | None = None,
        *,
        rank: int | str | None = "auto",
        shrinkage: float = 0.0,
        cross_validate: bool = False,
    ) -> None:
        planning.check_settings(n_components, rank, shrinkage, cross_validate)
        self.n_components = n_components
        self.rank = rank
        self.shrinkage = shrinkage
        self.cross_validate = cross_validate

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the settings, as :func:`sklearn.base.clone` needs them.

        Parameters
        ----------
        deep : bool
            Has no effect, as no setting is itself an estimator.

        Returns
        -------
        params : dict
            The arguments with which the object was made. The shrinkage is there under
            both of its names.
        """
        return self._settings() | {"reg": self.shrinkage}

    def set_params(self, **params: Any) -> Self:
        """Change settings, for the next :meth:`fit`.

        Parameters
        ----------
        **params : dict
            Any of the arguments of :class:`ReDisCA`.

        Returns
        -------
        self : ReDisCA
            This object.
        """
        params = resolve(params, "shrinkage", "reg")
        planning.check_settings(**self._settings() | params)
        vars(self).update(params)
        return self

    def _settings(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _SETTINGS}

    def __repr__(self) -> str:
        if not hasattr(self, "filters_"):
            settings = ", ".join(f"{key}={getattr(self, key)!r}" for key in _SETTINGS)
            return f"<ReDisCA | {settings}, not fitted>"
        times = self._training.times[self._training.span]
        test = "" if self.p_values_ is None else f" (p = {self.p_values_[0]:.3g})"
        count = f"{self.n_components_} component{'s' * (self.n_components_ > 1)}"
        extent = f"{times[0]:g} – {times[-1]:g} s"
        return (
            f"<ReDisCA | {count} "
            f"at rank {self.rank_}, {len(self.ch_names)} channels, "
            f"{len(self.model_.conditions)} conditions, {extent}, "
            f"first eigenvalue {self.eigenvalues_[0]:.3g}{test}>"
        )

    @verbose
    def fit(
        self,
        inst: SensorData | Array,
        model: RDMs | Array,
        y: Labels = None,
        *,
        noise_cov: mne.Covariance | None = None,
        info: mne.Info | None = None,
        conditions: Conditions = None,
        groups: Labels = None,
        picks: Picks = None,
        tmin: float | None = None,
        tmax: float | None = None,
        cv: Cv = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Self:
        """Find the components.

        Parameters
        ----------
        inst : Epochs | list of Evoked | ndarray
            The trials, or one average for each condition, named by its ``comment``.
        model : RDMs | array-like
            One RDM. Conditions are matched by name, and a bare array is taken in the
            data's order. Pairs that are NaN are left out.
        %(y)s
        noise_cov : Covariance | None
            Whitens the data before their rank is reduced, and later the patterns in
            :func:`music_scan`. Its bad channels are left out. Without it, each channel
            type is scaled to unit spread.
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
        %(rng)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        self : ReDisCA
            This object, fitted.
        """
        planning.check_settings(**self._settings())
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
        times = trials.times
        folds, how = planning.draw_folds(trials, self.cross_validate, cv, rng)
        plan = planning.make_plan(
            trials,
            model,
            len(times),
            folds,
            n_components=self.n_components,
            rank=self.rank,
            shrinkage=self.shrinkage,
            noise_cov=noise_cov,
        )
        training = Training.of(trials, y, conditions, groups)
        means = training.means[..., trials.span]
        found = plan.solve(trials, means, n_jobs)
        rank = len(found.eigenvalues)
        if rank < (self.n_components or 1):
            raise planning.too_many(self.n_components, rank)
        logger.info(f"Fitted ReDisCA to {trials.describe()} at rank {rank}")

        self.rank_ = rank
        self.n_components_ = int(self.n_components or rank)
        found = planning.orient(found, trials, self.n_components_)
        self.eigenvalues_, self.filters_, self.patterns_ = found[:3]
        self.model_ = model
        self.info = trials.get_info()
        self.noise_cov = base.pick_covariance(noise_cov, training.ch_names)
        self.p_values_: Array | None = None
        self.intervals_: Inference | None = None
        self._plan = plan
        self._training = training
        where = f"from {times[0]:.3g} to {times[-1]:.3g} s"
        self._methods = dict(
            fit=planning.describe_fit(trials, model, rank, plan, noise_cov, where, how)
        )
        return self

    @property
    def ch_names(self) -> list[str]:
        """The channels of the filters and patterns."""
        self._require_fit()
        return list(self._training.ch_names)

    @property
    def _record(self) -> Record:  # type: ignore[override]
        self._require_fit()
        return Record(
            "redisca",
            "Eigenvalue",
            methods=" ".join(self._methods.values()),
            conditions=self._training.conditions,
            counts=np.bincount(self._training.fingerprint.labels).tolist(),
            version=self._version,
        )

    @property
    def correlations_(self) -> Array:
        """Each component's correlation with the model in the fitted data.

        It is high even for pure noise. Report :meth:`score` instead.
        """
        self._require_fit()
        means = self._training.means[..., self._training.span]
        return correlate(distances(self.filters_ @ means), self._plan.problem.model)

    def get_patterns(self, components: Chosen = None) -> mne.EvokedArray:
        """Get the patterns on their sensors.

        Parameters
        ----------
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        patterns : Evoked
            Shape (n_channels, n_components), in the units of the data. Its "times"
            0, 1, 2, ... count the chosen components.
        """
        chosen = self._choose(components)
        patterns = mne.EvokedArray(
            self.patterns_[chosen].T, with_rate(self.info, 1.0), 0.0, "ReDisCA patterns"
        )
        titles = component_names(chosen)
        methods = self._methods["fit"]
        return attach(
            patterns,
            Record("redisca patterns", "Pattern", None, methods, titles=titles),
        )

    def get_sources(
        self, inst: "Signals | None" = None, *, components: Chosen = None
    ) -> "Signals":
        """Get the components' time courses.

        Parameters
        ----------
        inst : None | Raw | Epochs | Evoked | list of Evoked
            Data with the fitted channels, at any times. The default is the condition
            means of the fitted data, as a list of Evoked.
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        sources : Raw | Epochs | Evoked | list of Evoked
            A new object like ``inst``, with a ``misc`` channel for each component.
        """
        return get_sources(self, inst, self._choose(components))

    @fill_doc
    def get_rdms(
        self,
        inst: SensorData | None = None,
        y: Labels = None,
        *,
        components: Chosen = None,
    ) -> RDMs:
        """Get each component's RDM over the fitted window.

        Parameters
        ----------
        inst : None | Epochs | list of Evoked
            Data with the fitted conditions. The default is the fitted data, whose RDMs
            resemble the model even if they are pure noise.
        y : None | str | array-like, shape (n_trials,)
            The labels. By default they are found as in the fit.
        components : None | int | sequence of int
            The components, counted from 0. The default is all.

        Returns
        -------
        rdms : RDMs
            The squared Euclidean distances between the conditions' time courses.
        """
        chosen = self._choose(components)
        known = self._training
        means = known.means[..., known.span]
        if inst is not None:
            trials = known.read(self._wrap(inst), y, None, grouped=False)[0]
            means = trials.average(trials.codes)
        methods = (
            f"{self._methods['fit']} Each component's RDM holds the squared Euclidean "
            "distances between its time courses in that window."
        )
        label = "Squared distance (a.u.)"
        return RDMs._of(
            distances(self.filters_[chosen] @ means),
            known.conditions,
            Record("rdms", label, None, methods, metric="sqeuclidean"),
            names=component_names(chosen),
        )

    def apply(
        self, inst: "Signals", include: Chosen = None, *, exclude: Chosen = None
    ) -> "Signals":
        """Keep or remove components in sensor data.

        Parameters
        ----------
        inst : Raw | Epochs | Evoked | list of Evoked
            Data with the fitted channels. Unlike in ``ICA.apply``,
            they are not changed.
        include : None | int | sequence of int
            The components from which the data are rebuilt. The default is all.
        exclude : None | int | sequence of int
            Components to subtract instead. All else in the data is kept.

        Returns
        -------
        inst : Raw | Epochs | Evoked | list of Evoked
            A new object. Channels that were not fitted are left as they are.
        """
        self._require_fit()
        return apply_components(self, inst, include, exclude)

    @verbose
    def score(
        self,
        inst: SensorData,
        y: Labels = None,
        *,
        groups: Labels = None,
        cv: Cv = None,
        n_repeats: int = 1,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Array:
        """Correlate each component's RDM with the model, on held-out data.

        New data are passed through the fitted filters. Epochs that share trials with
        the fit are cross-validated: ReDisCA is fitted anew on each training set, and
        the RDMs of the test sets are averaged. The fitted averages are refused. The
        distances of Epochs are cross-validated too, so that a noisier or rarer
        condition does not seem to lie further from the others.

        Parameters
        ----------
        inst : Epochs | list of Evoked
            Data with the fitted channels, times and conditions.
        y, groups : None | str | array-like, shape (n_trials,)
            The labels, and the groups that folds keep whole. By default they are found
            as in the fit.
        %(cv)s
        %(n_repeats)s
        %(rng)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        scores : ndarray, shape (n_components,)
            Pearson correlations, which scatter around 0 without signal.
        """
        return held_out_scores(
            self, self._wrap(inst), y, groups, cv, n_repeats, check_rng(rng), n_jobs
        )

    @verbose
    def permutation_test(
        self,
        inst: SensorData,
        y: Labels = None,
        *,
        groups: Labels = None,
        n_permutations: int = 1000,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Array:
        """Test each eigenvalue against the largest one of relabelled data.

        Given Epochs, the trials' labels are permuted, which tests whether any
        conditions differ. Given averages, the conditions are permuted, which tests
        whether the model fits better than its relabellings; few conditions allow few
        of those. If the conditions' trials differ in noise, the signs of their
        residuals are flipped instead. See :ref:`redisca-tests`.

        Parameters
        ----------
        inst : Epochs | list of Evoked
            The fitted data, on which ReDisCA is fitted anew in each permutation, or
            wholly new data, which are passed through the fitted filters.
        y, groups : None | str | array-like, shape (n_trials,)
            The labels, and the groups within which they are permuted. By default they
            are found as in the fit.
        n_permutations : int
            The number of random permutations. If the conditions of averages have no
            more distinct relabellings than this, all are used.
        %(rng)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        p_values : ndarray, shape (n_components,)
            Corrected over components. They are also kept as ``p_values_``, for the
            figures and the report.
        """
        trials, refit = read_for_test(self, self._wrap(inst), y, groups, n_jobs)
        self.p_values_, self._methods["test"] = compare_eigenvalues(
            self, trials, refit, n_permutations, check_rng(rng), n_jobs
        )
        return self.p_values_.copy()

    @verbose
    def find_intervals(
        self,
        epochs: mne.BaseEpochs,
        y: Labels = None,
        *,
        components: Chosen = None,
        contrasts: Contrasts = None,
        groups: Labels = None,
        tmin: float | None = None,
        tmax: float | None = None,
        alpha: float = 0.05,
        n_permutations: int = 1000,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Inference:
        """Find the times at which a component's time course differs between conditions.

        The F ratio between all conditions, or the t value of a contrast, is compared
        at each time with the largest one, over times and components, of permuted
        labels. See :ref:`redisca-contrasts`.

        Parameters
        ----------
        epochs : Epochs
            The fitted trials, on which the filters are fitted anew in each
            permutation, or wholly new trials, for which they stay fixed.
        y : None | str | array-like, shape (n_trials,)
            The labels. By default they are found as in the fit.
        components : None | int | sequence of int
            The components to test, counted from 0. The default is the first.
        contrasts : None | list of tuple | dict
            The differences to test, two-sided. Each is a pair such as
            ``("face", "tool")``, whose sides are conditions, tags or lists of them, or
            a dict from conditions to weights that sum to 0. Pass a list of them, or a
            dict that names them. The default tests whether any conditions differ.
        groups : None | str | array-like, shape (n_trials,)
            The groups within which labels are permuted. By default as in the fit.
        %(tmin_tmax)s
        alpha : float
            The family-wise error rate.
        n_permutations : int
            The number of random permutations.
        %(rng)s
        %(n_jobs)s
        %(verbose)s

        Returns
        -------
        inference : Inference
            ``p_values`` and ``mask`` have shape (n_components * n_contrasts, n_times),
            with each component's contrasts together, and ``clusters`` lists the
            intervals. It is also kept as ``intervals_``.
        """
        chosen = self._choose(components, 1)
        trials, refit = read_for_test(self, self._wrap(epochs), y, groups, n_jobs)
        self.intervals_, self._methods["intervals"] = compare_courses(
            self,
            trials,
            refit,
            components=chosen,
            contrasts=contrasts,
            tested=time_slice(trials.all_times, tmin, tmax),
            alpha=check_share("alpha", alpha),
            n_permutations=n_permutations,
            rng=check_rng(rng),
            n_jobs=n_jobs,
        )
        return self.intervals_

    @fill_doc
    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the first component, as :meth:`plot_properties` does.

        Parameters
        ----------
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            Its topography, its time courses, and its RDM beside the model.
        """
        return self.plot_properties(0, show=show)[0]

    @fill_doc
    def plot_components(
        self, components: Chosen = None, *, show: bool = True
    ) -> "Figure":
        """Plot the patterns.

        Parameters
        ----------
        components : None | int | sequence of int
            The components, counted from 0. The default is the first six.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            A topography for each component and channel type.
        """
        chosen = self._choose(components, 6)
        titles = component_names(chosen)
        return finish(draw_patterns(self.patterns_[chosen], self.info, titles), show)

    @fill_doc
    def plot_sources(self, components: Chosen = None, *, show: bool = True) -> "Figure":
        """Plot the components' time courses in each condition of the fitted data.

        Parameters
        ----------
        components : None | int | sequence of int
            The components, counted from 0. The default is the first three.
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. Bars mark the times from :meth:`find_intervals`.
        """
        return finish(draw_sources(self, self._choose(components, 3)), show)

    @fill_doc
    def plot_eigenvalues(
        self, *, axes: "Axes | None" = None, show: bool = True
    ) -> "Figure":
        """Plot the eigenvalues.

        Parameters
        ----------
        %(axes)s
        %(show)s

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure. After :meth:`permutation_test`, it marks p ≤ 0.05.
        """
        return finish(draw_eigenvalues(self, axes), show)

    @fill_doc
    def plot_properties(
        self, components: Chosen = None, *, show: bool = True
    ) -> list["Figure"]:
        """Plot each component's topography, time courses, and RDM beside the model.

        Parameters
        ----------
        components : None | int | sequence of int
            The components, counted from 0. The default is the first.
        %(show)s

        Returns
        -------
        figures : list of matplotlib.figure.Figure
            One figure for each component, of the fitted data. They include the results
            of :meth:`permutation_test` and :meth:`find_intervals`, if those were run.
        """
        figures = [draw_properties(self, x) for x in self._choose(components, 1)]
        finish(figures[0], show)
        return figures

    def copy(self) -> Self:
        """Copy the object.

        Returns
        -------
        redisca : ReDisCA
            The copy.
        """
        return copy.deepcopy(self)

    def _require_fit(self) -> None:
        if not hasattr(self, "filters_"):
            raise RuntimeError(
                "This ReDisCA is not fitted. Call fit(inst, model) first."
            )

    def _wrap(self, inst: SensorData | Array) -> SensorData:
        """Give an array of trials the fitted channels and times."""
        self._require_fit()
        if isinstance(inst, list) and inst and isinstance(inst[0], np.ndarray):
            inst = np.stack(inst)  # label time courses
        if not isinstance(inst, np.ndarray):
            return inst
        shape = self._training.means.shape[1:]
        if inst.shape[1:] != shape:
            raise ValueError(
                f"An array must hold the {shape[0]} channels in ch_names and "
                f"{shape[1]} times, but has shape {inst.shape}. Pick those, or pass "
                "Epochs."
            )
        tmin = self._training.times[0]
        return mne.EpochsArray(inst, self.info, tmin=tmin, proj=False, verbose=False)

    def _choose(self, components: Chosen, most: int | None = None) -> Array:
        """Get component numbers; by default the first ``most``, or all."""
        self._require_fit()
        if components is None:
            return np.arange(self.n_components_)[:most]
        return choose(components, self.n_components_)

    def _describe_values(self) -> tuple[Layout, dict[str, Array]]:
        layout = Layout.labelled(component=component_names(self._choose(None)))
        values = dict(
            eigenvalue=self.eigenvalues_, fitted_correlation=self.correlations_
        )
        return layout, values if self.p_values_ is None else values | dict(
            p_value=self.p_values_
        )

    def _repr_html_(self) -> str:
        return (
            super()._repr_html_() if hasattr(self, "filters_") else escape(repr(self))
        )

    def _section(self) -> Section:
        from ._sections import redisca_section

        self._require_fit()
        return redisca_section(self)

    @classmethod
    def _group_section(cls, subjects: dict[str, Self]) -> Section:
        # Components differ between subjects, so their mean would say little.
        joined = Section.join({name: fit._section() for name, fit in subjects.items()})
        return replace(joined, methods=get_methods(list(subjects.values())))

    def _get_state(self) -> dict[str, Any]:
        self._require_fit()
        settings = {key: np.array(getattr(self, key)).item() for key in _SETTINGS}
        settings["reg"] = settings.pop("shrinkage")  # its name in files
        return {key: getattr(self, key) for key in _ARRAYS} | dict(
            settings=json.dumps(settings),
            methods=json.dumps(self._methods),
            rank=self.rank_,
            model=self.model_._get_state(),
            info=base.info_to_text(self.info),
            noise_cov=base.covariance_state(self.noise_cov),
            intervals=self.intervals_ and self.intervals_._get_state(),
            training=self._training.get_state(),
            problem=dict(rank=int(self._plan.problem.rank), reg=self._plan.problem.reg),
            ranks=np.array(self._plan.ranks),
            whitener=self._plan.whitener,
            folds=self._plan.folds,
            version=self._version,
        )

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        fit = cls(**json.loads(state["settings"]))
        vars(fit).update({key: state[key] for key in _ARRAYS})
        fit.rank_ = state["rank"]
        fit.n_components_ = len(fit.filters_)
        fit.model_ = RDMs._from_state(state["model"])
        fit.info = base.info_from_text(state["info"])
        fit.noise_cov = base.covariance_from_state(
            state["noise_cov"], fit.info.ch_names
        )
        fit.intervals_ = state["intervals"] and Inference._from_state(
            state["intervals"]
        )
        problem = Problem.of(fit.model_.data[0], **state["problem"])
        ranks = tuple(map(int, state.get("ranks", [problem.rank])))
        fit._plan = planning.Plan(problem, state["whitener"], state["folds"], ranks)
        fit._training = Training.from_state(state["training"])
        fit._methods = json.loads(state["methods"])
        fit._version = state.get("version", fit.model_._record.version)
        return fit


read_redisca = make_reader(ReDisCA, "read_redisca")
