"""The methods of ReDisCA that tell a real component from a fit to noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._engine.labels import Labels
from .._engine.read import check_finite, moments
from .._engine.trials import Trials
from .._kernels.p_values import p_values_from
from .._kernels.redisca import correlate
from .._utils.checks import Array, Rng, check_rng, time_slice
from .._utils.log import Verbose, logger, verbose
from ..results._evoked import make_evoked
from ..results._layouts import layout_of
from ..results._record import Record
from ..stats._inference import Inference
from . import _permutation as permutation
from ._base import Chosen, Fitted, component_names
from ._eigenproblem import warn_of_unequal_noise
from ._held_out import cross_validate, unbiased_rdms

_NEW = "Keeping the fitted filters, which is valid if no trial here was in the fit"


class Validation(Fitted):
    """The scores and tests of :class:`ReDisCA`."""

    @verbose
    def score(
        self,
        inst: Any,
        y: Labels = None,
        *,
        groups: Labels = None,
        cv: Any = None,
        n_repeats: int = 1,
        rng: Rng = None,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> Array:
        """Correlate each component's RDM with the model, on held-out data.

        New data are passed through the fitted filters. Epochs that share trials with
        the fit are cross-validated: ReDisCA is fitted anew on each training set, and
        the RDMs of the test sets are averaged. The fitted averages are refused.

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
        self._require_fit()
        rng, model = check_rng(rng), self._plan.problem.model
        trials, relation = self._training.read(
            inst, y, groups, grouped=False, n_jobs=n_jobs
        )
        if relation == "new":
            logger.info(_NEW)
            if trials.kind == "evoked":
                warn_of_unequal_noise(inst, trials, model)
            return correlate(unbiased_rdms(trials, self.filters_), model)
        if trials.kind == "evoked":
            raise ValueError(
                "These averages were used in the fit, where even noise matches the "
                "model (that figure is in correlations_). Pass averages of other "
                "trials, or Epochs to cross-validate."
            )
        logger.info(
            "These trials were used in the fit, so the score is cross-validated"
        )
        if groups is None and self._training.labelling["groups"] is not None:
            trials = self._training.read(inst, y, groups, n_jobs=n_jobs)[0]
        return cross_validate(
            self._plan,
            trials,
            self.n_components_,
            noise_cov=self.noise_cov,
            cv=cv,
            n_repeats=n_repeats,
            rng=rng,
            n_jobs=n_jobs,
        )

    @verbose
    def permutation_test(
        self,
        inst: Any,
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
        of those. See :ref:`redisca-tests`.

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
        trials, shuffles, refit = self._shuffle(
            inst, y, groups, n_permutations, rng, n_jobs
        )
        if refit:
            null = permutation.null_eigenvalues(
                self._plan, shuffles, trials, [slice(None)], n_jobs
            )[0]
            # Equal to the eigenvalues, but for the rounding of a file in between.
            observed = self.eigenvalues_ + null[0] - self.eigenvalues_[0]
        else:
            values = permutation.fixed_eigenvalues(
                self._plan.problem.model,
                shuffles,
                permutation.read_rows(trials, self.filters_),
                n_jobs,
            )
            observed, null = values[0], values.max(axis=1)
        self.p_values_ = p_values_from(null, observed)
        self._methods["test"] = (
            "Each eigenvalue was compared with the largest one in "
            f"{shuffles.methods}. {_how(refit, trials)}"
        )
        return self.p_values_.copy()

    @verbose
    def find_intervals(
        self,
        epochs: Any,
        y: Labels = None,
        *,
        components: Chosen = None,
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

        The F ratio at each time is compared with the largest one, over times and
        components, of permuted labels.

        Parameters
        ----------
        epochs : Epochs
            The fitted trials, on which the filters are fitted anew in each
            permutation, or wholly new trials, for which they stay fixed.
        y : None | str | array-like, shape (n_trials,)
            The labels. By default they are found as in the fit.
        components : None | int | sequence of int
            The components to test, counted from 0. The default is the first.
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
            ``p_values`` and ``mask`` have shape (n_components, n_times), and
            ``clusters`` lists the intervals. It is also kept as ``intervals_``.
        """
        from scipy.ndimage import label

        chosen = self._choose(components, 1)
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1; got {alpha}.")
        trials, shuffles, refit = self._shuffle(
            epochs, y, groups, n_permutations, rng, n_jobs, "find_intervals"
        )
        fitted, tested = trials.span, time_slice(trials.all_times, tmin, tmax)
        span = slice(min(fitted.start, tested.start), max(fitted.stop, tested.stop))
        wide = replace(trials, span=span if refit else tested)
        mean, variance = moments(wide.source, wide.rows, wide.cols, wide.span, n_jobs)
        check_finite(wide, mean + variance)
        if refit:
            rows = permutation.read_rows(wide, self._plan.whitener.T)
            window, inside = (
                slice(x.start - span.start, x.stop - span.start)
                for x in (fitted, tested)
            )
            data = np.ascontiguousarray(rows[..., inside])
            again = permutation.Refit(self._plan.problem, chosen)
            ratios, null = permutation.f_ratios(
                shuffles, data, n_jobs, again, np.ascontiguousarray(rows[..., window])
            )
        else:
            data = permutation.read_rows(wide, self.filters_[chosen])
            ratios, null = permutation.f_ratios(shuffles, data, n_jobs)
        p_values = p_values_from(null, ratios)
        times = trials.all_times[tested]
        self._methods["intervals"] = methods = (
            f"From {times[0]:.3g} to {times[-1]:.3g} s, the F ratio between the "
            "conditions of a component's time course was compared with its maximum "
            f"over times{' and tested components' * (len(chosen) > 1)} in "
            f"{shuffles.methods}, at a family-wise error rate of {alpha:g}. "
            f"{_how(refit, trials)}"
        )
        record = Record("scores", "F ratio", None, f"{self._methods['fit']} {methods}")
        curves = make_evoked(
            ratios, component_names(chosen), times, record, sfreq=trials.sfreq
        )
        self.intervals_ = Inference(
            layout_of(curves),
            record,
            mean=ratios,
            statistic=ratios,
            statistic_name="F",
            p_values=p_values,
            labels=label(p_values <= alpha, np.outer([0, 1, 0], [1, 1, 1]))[0] - 1,
            null=null,
            correction="max",
            tail=1,
            alpha=alpha,
            threshold=None,
            n_subjects=1,
            n_permutations=len(null),
            min_p=1 / len(null),
        )
        return self.intervals_

    def _shuffle(
        self,
        inst: Any,
        y: Labels,
        groups: Labels,
        n_permutations: int,
        rng: Rng,
        n_jobs: int | None,
        needs_trials: str | None = None,
    ) -> tuple[Trials, permutation.Shuffles, bool]:
        """Read and shuffle the data, and tell whether the filters must be refitted."""
        self._require_fit()
        rng = check_rng(rng)
        trials, relation = self._training.read(inst, y, groups, n_jobs=n_jobs)
        if needs_trials:
            trials.require_trials(needs_trials)
            trials.require_conditions(2, needs_trials)
        if relation == "shared":
            raise ValueError(
                "These data share trials with the fit, but are not the same. Pass the "
                "fitted data as they were, or wholly new trials, or fit on these data."
            )
        if relation == "new":
            logger.info(_NEW)
        folds = self._plan.folds if relation == "same" else self._plan.folds[:0]
        if len(folds) and not np.array_equal(
            trials.codes, self._training.fingerprint.labels
        ):
            raise ValueError(
                "Cross-validated pair matrices need the fitted Epochs, with their "
                "trials in the same order. Pass those."
            )
        model = self._plan.problem.model
        shuffles = permutation.make_shuffles(
            inst, trials, model, folds, n_permutations, rng
        )
        return trials, shuffles, relation == "same"


def _how(refit: bool, trials: Trials) -> str:
    if refit:
        return "The filters were fitted anew each time."
    return f"This used fixed filters on {trials.describe()} that were not in the fit."
