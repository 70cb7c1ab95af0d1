"""Planning the quick route by which permutation tests repeat an LDA analysis."""

from functools import partial

import numpy as np

from .._engine.engine import Analysis
from .._engine.folds import make_folds
from .._engine.shuffled import Job, Options, read_for_job
from .._engine.trials import Trials
from .._engine.windows import make_windows
from .._kernels.scoring import SCORINGS
from ._decoder import Decoder


def plan_lda(
    options: Options, kind: str = "decode", patches: bool = False
) -> Job | None:
    """Make the job of ``decode``, ``generalize`` or (``patches``) a searchlight."""
    estimator = options["estimator"]
    scoring = options["scoring"]
    if not (isinstance(estimator, str) and estimator == "lda"):
        return None
    if not (scoring is None or isinstance(scoring, str) and scoring in SCORINGS):
        return None
    trials = read_for_job(options, {"estimator", "scoring", "radius", "src"})
    if trials is None:
        return None
    return Job.of(trials, partial(_analysis, options, patches), options, kind)


def _analysis(
    options: Options, patches: bool, trials: Trials, rng: np.random.Generator
) -> Analysis:
    decoder = Decoder.of("lda")
    folds = make_folds(trials, options["cv"], options["n_repeats"], rng)
    analysis, _ = decoder.plan(
        trials,
        decoder.sample(trials, folds, None, rng),
        decoder.whitening(options["whiten"], trials, patches=patches),
        make_windows(trials, options["window"], options["step"]),
        options["scoring"],
        validation=folds.description,
        n_pseudo=None,
        rng=rng,
    )
    return analysis
