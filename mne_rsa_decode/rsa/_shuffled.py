"""Planning the quick route by which permutation tests repeat crossnobis RDMs."""

from functools import partial

import numpy as np

from .._engine.engine import Analysis
from .._engine.shuffled import Job, Options, read_for_job
from .._engine.trials import Trials
from ._dissimilarities import plan_rdms

_PLANNED = ("remove_mean", "window", "step", "whiten", "cv", "n_repeats")


def plan_crossnobis(options: Options) -> Job | None:
    """Make the job of ``compute_rdms``."""
    metric = options["metric"]
    if not (metric is None or isinstance(metric, str) and metric == "crossnobis"):
        return None
    trials = read_for_job(options, {"metric", "remove_mean"})
    if trials is None:
        return None
    return Job.of(trials, partial(_analysis, options), options, "crossnobis")


def _analysis(options: Options, trials: Trials, rng: np.random.Generator) -> Analysis:
    planned = {name: options[name] for name in _PLANNED}
    return plan_rdms(trials, "crossnobis", rng=rng, **planned)[0]
