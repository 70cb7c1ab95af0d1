"""Representational dissimilarity component analysis."""

import copy
import json
from typing import Any, Self

import numpy as np

from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._kernels.redisca import Problem, correlate, distances
from .._utils.checks import Array, PathLike, Rng, check_rng
from .._utils.docs import fill_doc
from .._utils.files import read_state, write_state
from .._utils.log import Verbose, logger, verbose
from ..results._rdms import RDMs
from ..stats._inference import Inference
from . import _base as base
from . import _eigenproblem as planning
from ._outputs import Outputs
from ._plots import Plots
from ._training import Training
from ._validation import Validation

_SETTINGS = ("n_components", "rank", "reg", "cross_validate")
_ARRAYS = ("filters_", "patterns_", "eigenvalues_", "p_values_")


class ReDisCA(Plots, Validation, Outputs):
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
        which the filters are sought. ``"auto"`` takes twice the square root of the
        number of independent samples, and at least ``n_components``. ``"full"`` takes
        the data's own rank, as in the paper, and on short windows fits noise
        perfectly. See :ref:`redisca-rank`.
    reg : float
        From 0 to 1, how far the variances of those principal components are shrunk
        towards their mean.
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
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        rank: int | str | None = "auto",
        reg: float = 0.0,
        cross_validate: bool = False,
    ) -> None:
        planning.check_settings(n_components, rank, reg, cross_validate)
        self.n_components, self.rank = n_components, rank
        self.reg, self.cross_validate = reg, cross_validate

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
        inst: Any,
        model: Any,
        y: Labels = None,
        *,
        noise_cov: Any = None,
        conditions: Conditions = None,
        groups: Labels = None,
        picks: Any = None,
        tmin: float | None = None,
        tmax: float | None = None,
        cv: Any = None,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Self:
        """Find the components.

        Parameters
        ----------
        inst : Epochs | list of Evoked
            The trials, or one average for each condition, named by its ``comment``.
        model : RDMs | array-like
            One RDM. Conditions are matched by name, and a bare array is taken in the
            data's order. Pairs that are NaN are left out.
        %(y)s
        noise_cov : Covariance | None
            Whitens the data before their rank is reduced, and later the patterns in
            :func:`music_scan`. Without it, each channel type is scaled to unit spread.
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
        planning.check_settings(*(getattr(self, key) for key in _SETTINGS))
        planning.check_sensor_data(inst)
        rng = check_rng(rng)
        trials = read_trials(
            inst,
            y,
            conditions=conditions,
            groups=groups,
            picks=picks,
            tmin=tmin,
            tmax=tmax,
            n_jobs=n_jobs,
        )
        model, times = planning.read_model(model, trials), trials.times
        folds, how = planning.draw_folds(trials, self.cross_validate, cv, rng)
        plan = planning.make_plan(
            trials,
            model,
            len(times),
            folds,
            n_components=self.n_components,
            rank=self.rank,
            reg=self.reg,
            noise_cov=noise_cov,
        )
        training = Training.of(trials, y, conditions, groups)
        means = training.means[..., trials.span]
        halves = plan.split_means(trials)
        found = plan.problem.solve(means, halves, plan.whitener, n_jobs)
        rank = len(found.eigenvalues)
        if rank < (self.n_components or 1):
            raise planning.too_many(self.n_components, rank)
        logger.info(f"Fitted ReDisCA to {trials.describe()} at rank {rank}")

        self.rank_, self.n_components_ = rank, int(self.n_components or rank)
        found = planning.orient(found, trials, self.n_components_)
        self.eigenvalues_, self.filters_, self.patterns_ = found[:3]
        self.model_, self.info = model, trials.get_info()
        self.noise_cov = base.pick_covariance(noise_cov, training.ch_names)
        self.p_values_, self.intervals_ = None, None
        self._plan, self._training = plan, training
        where = f"from {times[0]:.3g} to {times[-1]:.3g} s"
        self._methods = dict(
            fit=planning.describe_fit(
                trials, model, rank, self.reg, noise_cov, where, how
            )
        )
        return self

    @property
    def correlations_(self) -> Array:
        """Each component's correlation with the model in the fitted data.

        It is high even for pure noise. Report :meth:`score` instead.
        """
        self._require_fit()
        means = self._training.means[..., self._training.span]
        return correlate(distances(self.filters_ @ means), self._plan.problem.model)

    def copy(self) -> Self:
        """Copy the object.

        Returns
        -------
        redisca : ReDisCA
            The copy.
        """
        return copy.deepcopy(self)

    @fill_doc
    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Save the fit and its tests, for :func:`read_redisca`.

        The file holds the condition means of the fitted data too.

        Parameters
        ----------
        %(fname_h5)s
        %(overwrite)s
        """
        self._require_fit()
        settings = {key: np.array(getattr(self, key)).item() for key in _SETTINGS}
        problem = self._plan.problem
        state = {key: getattr(self, key) for key in _ARRAYS} | dict(
            settings=json.dumps(settings),
            methods=json.dumps(self._methods),
            rank=self.rank_,
            model=self.model_._get_state(),
            info=base.info_to_text(self.info),
            noise_cov=base.covariance_state(self.noise_cov),
            intervals=self.intervals_ and self.intervals_._get_state(),
            training=self._training.get_state(),
            problem=dict(rank=int(problem.rank), reg=problem.reg),
            whitener=self._plan.whitener,
            folds=self._plan.folds,
        )
        write_state(fname, "ReDisCA", state, overwrite)


@fill_doc
def read_redisca(fname: PathLike) -> ReDisCA:
    """Read a saved ReDisCA.

    Parameters
    ----------
    %(fname_h5)s

    Returns
    -------
    redisca : ReDisCA
        The fit, with the results of its tests.
    """
    state = read_state(fname, "ReDisCA")
    redisca = ReDisCA(**json.loads(state["settings"]))
    for key in _ARRAYS:
        setattr(redisca, key, state[key])
    redisca.rank_, redisca.n_components_ = state["rank"], len(redisca.filters_)
    redisca.model_ = RDMs._from_state(state["model"])
    redisca.info = base.info_from_text(state["info"])
    redisca.noise_cov = base.covariance_from_state(
        state["noise_cov"], redisca.info["ch_names"]
    )
    redisca.intervals_ = state["intervals"] and Inference._from_state(
        state["intervals"]
    )
    problem = Problem.of(redisca.model_.data[0], **state["problem"])
    redisca._plan = planning.Plan(problem, state["whitener"], state["folds"])
    redisca._training = Training.from_state(state["training"])
    redisca._methods = json.loads(state["methods"])
    return redisca
