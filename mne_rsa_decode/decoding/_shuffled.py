"""Planning the quick route by which permutation tests repeat an LDA analysis."""

from functools import partial

import numpy as np

from .._engine.engine import Analysis
from .._engine.shuffled import Job, Options, read_for_job
from .._engine.trials import Trials
from .._kernels.scoring import SCORINGS
from ._decoder import Decoder

_PLANNED = ("scoring", "window", "step", "whiten", "cv", "n_repeats")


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
    planned = {name: options[name] for name in _PLANNED}
    return Decoder.of("lda").plan_folds(trials, rng=rng, patches=patches, **planned)[0]
