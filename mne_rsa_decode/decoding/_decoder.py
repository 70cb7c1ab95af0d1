"""From the arguments of a decoding call to an analysis for the engine."""

from dataclasses import dataclass, replace

import numpy as np

from .._engine.engine import Analysis
from .._engine.estimators import for_trials, make_estimator, sample_for
from .._engine.folds import make_folds
from .._engine.samples import SampledSplit, describe_pseudo
from .._engine.subsets import Subsets, draw_subsets
from .._engine.trials import Trials
from .._engine.whitening import Whitening, make_whitening
from .._engine.windows import Windows, make_windows
from .._kernels.classifiers import CLASSIFIERS, Classifier
from .._kernels.shrinkage_lda import ShrinkageLDA
from .._utils.checks import check_option, listing, seed_of
from .._utils.types import Cv, Estimator, Scoring, Whiten
from ..full_epoch._reduction import Reduction, sliding_reduction
from ..results._record import Record
from ._scorer import make_scorer


@dataclass(frozen=True)
class Decoder:
    """An estimator, with the preparation of its features."""

    model: Classifier
    regression: bool
    reduction: Reduction | None = None  # takes the place of whitening

    @classmethod
    def of(cls, estimator: Estimator) -> "Decoder":
        if (reduction := sliding_reduction(estimator)) is not None:
            return cls(ShrinkageLDA(), False, reduction)
        if isinstance(estimator, str):
            names = [*CLASSIFIERS, "ridge", "lda-pca", "lda-nn"]
            check_option("estimator", estimator, names)
        return cls(*make_estimator(estimator))

    def whitening(
        self, whiten: Whiten, trials: Trials, patches: bool = False
    ) -> Whitening:
        if self.reduction is None:
            return make_whitening(whiten, trials, patches=patches)
        if not (whiten is None or isinstance(whiten, str) and whiten == "epoch"):
            raise ValueError(
                f"{self.reduction.recipe.model!r} whitens the channels itself, as part "
                "of its reduction. Leave whiten at its default, or use estimator='lda'."
            )
        return self.reduction

    def for_trials(
        self, trials: Trials, windows: Windows, scoring: object = None
    ) -> "Decoder":
        """Tell the model the labels, order, groups and period of the trials."""
        model = for_trials(self.model, trials, windows.width, scoring)
        return replace(self, model=model)

    def plan_folds(
        self,
        trials: Trials,
        *,
        scoring: Scoring,
        window: float | None,
        step: float | None,
        whiten: Whiten,
        cv: Cv,
        n_repeats: int,
        n_channels: int | None = None,
        n_pseudo: int | None = None,
        rng: np.random.Generator,
        patches: bool,
    ) -> tuple[Analysis, Record]:
        """Do as ``plan``, for the cross-validation of one set of trials."""
        windows = make_windows(trials, window, step)
        folds = make_folds(trials, cv, n_repeats, rng, n_pseudo)
        return self.plan(
            trials,
            sample_for(self.model, trials, folds, n_pseudo, rng),
            self.whitening(whiten, trials, patches),
            windows,
            scoring,
            subsets=draw_subsets(trials, n_channels, n_repeats, rng),
            validation=folds.description,
            n_pseudo=n_pseudo,
            rng=rng,
        )

    def plan(
        self,
        trials: Trials,
        splits: list[SampledSplit],
        whitening: Whitening,
        windows: Windows,
        scoring: Scoring,
        *,
        subsets: Subsets | None,
        validation: str,
        n_pseudo: int | None,
        rng: np.random.Generator,
    ) -> tuple[Analysis, Record]:
        """Make the scored analysis, and describe it."""
        decoder = self.for_trials(trials, windows, scoring)
        scorer = make_scorer(decoder.model, scoring, splits, trials)
        methods = decoder.methods(trials, whitening, windows, validation, n_pseudo)
        analysis = Analysis(splits, whitening, windows, scorer)
        if subsets is not None:
            analysis = subsets.restrict(analysis)
            methods += subsets.describe()
        chance = "" if scorer.chance is None else f" (chance {scorer.chance:.3g})"
        methods += f" Performance measure: {scorer.label}{chance}."
        record = Record(
            "scores",
            scorer.label,
            scorer.chance,
            methods,
            channel=scorer.name,
            estimator=decoder.model.description
            if self.reduction is None
            else self.reduction.recipe.model,
            conditions=trials.conditions,
            counts=trials.counts.tolist(),
            seed=seed_of(rng),
            spectral=trials.spectral or None,
        )
        return analysis, record

    def methods(
        self,
        trials: Trials,
        whitening: Whitening,
        windows: Windows,
        validation: str,
        n_pseudo: int | None = None,
    ) -> str:
        what = (
            f"{len(trials.conditions)} conditions ({listing(trials.conditions)}) were"
        )
        return (
            f"{'A continuous variable was' if self.regression else what} decoded from "
            f"{trials.describe()} {windows.describe(trials.sfreq)}, by "
            f"{self.model.description}, with {validation}."
            f"{describe_pseudo(n_pseudo)} {whitening.describe()}"
        )
