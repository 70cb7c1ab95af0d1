"""From the arguments of an RDM computation to an analysis for the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._engine.design import (
    warn_of_blocks,
    warn_of_unequal_counts,
    warn_of_unequal_noise,
)
from .._engine.engine import Analysis
from .._engine.estimators import make_estimator, sample_for, seeded
from .._engine.folds import Folds, make_folds
from .._engine.samples import (
    SampledSplit,
    averages,
    describe_pseudo,
    fold_pairs,
    folds_are_stretches,
    sample_splits,
)
from .._engine.subsets import Subsets
from .._engine.trials import Trials
from .._engine.whitening import NoiseModel, Scaling, Whitening, make_whitening
from .._engine.windows import make_windows
from .._engine.wrapped import Wrapped
from .._kernels.classifiers import class_means
from .._kernels.measures import MEASURES, Measure, classifier_measure, condense
from .._utils.checks import Array, check_memory, check_option, listing, seed_of
from .._utils.types import Cv, Estimator, Whiten
from ..results._record import Record


@dataclass(frozen=True)
class Dissimilarities:
    """The evaluator that gives a split's condensed RDMs."""

    measure: Measure
    n_conditions: int
    remove_mean: bool
    weights: Array | None  # (n_pairs,), where splits lack some conditions
    single: bool = False  # whether the whiteners are only as exact as single precision

    @property
    def threads(self) -> bool:
        return self.measure.classifier is None or self.measure.classifier.threads

    @property
    def n_outputs(self) -> int:
        return self.n_conditions * (self.n_conditions - 1) // 2

    def cost(self, n_train: int, n_test: int, n_features: int) -> int:
        n = self.n_conditions
        return 2 * n * n + 2 * n_test * n + (n_train + n_test) * n_features

    def absorb(self, whitener: Array) -> "Dissimilarities | None":
        measure = self.measure.absorb(whitener, self.single)
        return None if measure is None else replace(self, measure=measure)

    def __call__(self, train: Array, test: Array, split: SampledSplit) -> Array:
        y = split.train.y
        y_test = split.test.y
        n = self.n_conditions
        if self.remove_mean:
            mean = _mean_pattern(train, y)
            if self.measure.design == "pairs":  # neither side is for training
                mean = (mean + _mean_pattern(test, y_test)) / 2
            train = train - mean
            test = test - mean
        present = np.arange(n) if self.weights is None else np.intersect1d(y, y_test)
        function = self.measure.function
        if isinstance(self.measure.classifier, Wrapped):
            model = self.measure.classifier.for_split(split)
            function = partial(
                function, classifier=model.for_classes(present, y, y_test)
            )
        if len(present) == n:
            values = condense(function(train, y, test, y_test))
            return values if self.weights is None else values * self.weights
        # Pairs that this split lacks stay 0, and the weights make up for that.
        full = np.zeros((len(train), n, n))
        if len(present) > 1:
            trained = np.isin(y, present)
            tested = np.isin(y_test, present)
            y = np.searchsorted(present, y[trained])
            y_test = np.searchsorted(present, y_test[tested])
            part = function(train[:, trained], y, test[:, tested], y_test)
            full[:, present[:, None], present] = part
        return condense(full) * self.weights


def _mean_pattern(x: Array, y: Array) -> Array:
    return class_means(x, y).mean(axis=1, keepdims=True)


def plan_rdms(
    trials: Trials,
    metric: "Estimator | None",
    *,
    remove_mean: bool = False,
    window: float | None = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
    n_repeats: int = 1,
    n_pseudo: int | None = None,
    subsets: Subsets | None = None,
    rng: np.random.Generator,
    patches: bool = False,
) -> tuple[Analysis, Record]:
    """Make the analysis that gives (n_windows, n_pairs), and describe it."""
    name, measure = _measure(seeded(metric, rng), trials)
    trials.require_conditions()
    n = len(trials.conditions)
    windows = make_windows(trials, window, step)
    check_memory(
        4.0 * n * (n - 1) * (len(windows) + 8),
        f"RDMs of {n:,} conditions at {len(windows):,} times",
        "Use a larger step, tmin and tmax, or fewer conditions.",
    )
    if isinstance(measure.classifier, Wrapped):
        informed = measure.classifier.for_trials(trials, windows.width)
        measure = replace(measure, classifier=informed)
    n_features = len(trials.cols) if subsets is None else min(map(len, subsets.cols))
    if n_features * windows.width < measure.min_features:
        raise ValueError(
            f"metric={name!r} correlates patterns, which needs two features or more. "
            "Use more channels, a window, or 'crossnobis'."
        )
    whitening = make_whitening(
        whiten, trials, keep_units=measure.classifier is None, patches=patches
    )
    weights = None
    if measure.design == "means":
        splits = _plain_splits(trials)
        how = "of the condition means."
    else:
        trials.require_trials(
            f"metric={name!r} (unlike 'sqeuclidean' and 'correlation')"
        )
        if measure.design == "pairs" and n_pseudo is None:
            n_pseudo = 1
        # One average of any size can be made from folds that are not stratified.
        even = measure.equal_sizes or n_pseudo != 1
        folds = make_folds(trials, cv, n_repeats, rng, n_pseudo if even else None)
        how = f"with {folds.description}."
        if measure.design == "pairs":
            assert n_pseudo is not None
            splits = _paired_splits(trials, folds, measure, whitening, n_pseudo, rng)
            if folds_are_stretches(trials, folds.rounds[0], n_pseudo):
                how += " Only pseudo-trials of different folds were compared."
            else:
                function = partial(measure.function, n_folds=len(folds.rounds[0]))
                measure = replace(measure, function=function)
        else:
            splits = _crossed_splits(trials, folds, measure, n_pseudo, rng)
        how += describe_pseudo(n_pseudo, measure.equal_sizes)
        weights = _split_weights(splits, trials)
        if name == "cv-correlation":  # its floors grow with the noise of the means
            warn_of_unequal_counts(trials, [np.arange(len(trials.rows))], tolerated=2)
        if measure.reads_noise and measure.classifier is None:  # those have warned
            warn_of_unequal_noise(trials)
    label = measure.label
    if name == "crossnobis" and isinstance(whitening, Scaling):
        label = "Cross-validated squared distance"
    methods = (
        f"RDMs of {n} conditions were computed from {trials.describe()} "
        f"{windows.describe(trials.sfreq)}. Measure: {label}, {how} "
        f"{whitening.describe()}"
    )
    if remove_mean:
        methods += " The mean pattern across conditions was removed."
    # Removing the mean makes unrelated patterns correlate negatively.
    null = None if remove_mean and measure.null == 1 else measure.null
    whole = not patches and subsets is None
    single = (
        whole and isinstance(whitening, NoiseModel) and whitening.sums_in_single(trials)
    )
    evaluate = Dissimilarities(measure, n, remove_mean, weights, single)
    analysis = Analysis(splits, whitening, windows, evaluate)
    if subsets is not None:
        analysis = subsets.restrict(analysis)
        methods += subsets.describe()
    record = Record(
        "rdms",
        label,
        null,
        methods,
        metric=name,
        conditions=trials.conditions,
        counts=trials.counts.tolist(),
        seed=seed_of(rng),
        spectral=trials.spectral or None,
    )
    return analysis, record


def _plain_splits(trials: Trials) -> list[SampledSplit]:
    """Make the one split of a plain distance: the means of all trials, and no test."""
    warn_of_blocks(trials, tests=())  # nothing is held out, whatever the groups
    everything = np.arange(len(trials.rows))
    # Volumes, which have no MNE object, are averaged within each session.
    sets = trials.by_group if trials.inst is None else [everything]
    if not warn_of_unequal_counts(trials, sets):
        warn_of_unequal_noise(trials)
    nothing = averages(trials, everything[:0])
    return [SampledSplit(averages(trials, everything), nothing, everything)]


def _paired_splits(
    trials: Trials,
    folds: Folds,
    measure: Measure,
    whitening: Whitening,
    n_pseudo: int,
    rng: np.random.Generator,
) -> list[SampledSplit]:
    """Make a split of each two folds, for within-class correction."""
    splits = fold_pairs(trials, folds, n_pseudo, rng, equal_sizes=measure.equal_sizes)
    if len(folds.rounds[0]) == 2 and isinstance(whitening, NoiseModel):
        raise ValueError(
            "Within-class correction estimates noise outside each pair of folds, so "
            "it needs three. Raise cv, or pass whiten=None or a Covariance."
        )
    if isinstance(whitening, Scaling):  # uses no labels, so it needs no folds
        return [replace(split, noise=np.arange(len(trials.rows))) for split in splits]
    return splits


def _crossed_splits(
    trials: Trials,
    folds: Folds,
    measure: Measure,
    n_pseudo: int | None,
    rng: np.random.Generator,
) -> list[SampledSplit]:
    """Make the splits of a classifier or a cross-validated distance."""
    if measure.classifier is not None:
        return sample_for(measure.classifier, trials, folds, n_pseudo, rng)
    return sample_splits(
        trials,
        folds,
        n_pseudo,
        rng,
        train_means=True,
        test_means=True,
        equal_sizes=False,
    )


def _measure(metric: "Estimator | None", trials: Trials) -> tuple[str, Measure]:
    if metric is None:
        metric = "sqeuclidean" if trials.kind == "evoked" else "crossnobis"
    if isinstance(metric, str):
        check_option("metric (unless a scikit-learn classifier)", metric, MEASURES)
        return metric, MEASURES[metric]
    classifier, regression = make_estimator(metric, "metric")
    name = type(metric).__name__
    if regression:
        raise ValueError(f"metric must classify, but {name} is a regressor.")
    return name, classifier_measure(classifier, name)


def _split_weights(splits: Sequence[SampledSplit], trials: Trials) -> Array | None:
    present = np.zeros((len(splits), len(trials.conditions)))
    for row, split in zip(present, splits, strict=True):
        row[np.intersect1d(split.train.y, split.test.y)] = 1
    remedy = "Use coarser groups or fewer folds, or leave conditions out."
    return pair_weights(present, trials, "test fold", remedy)


def pair_weights(
    present: Array, trials: Trials, part: str, remedy: str
) -> Array | None:
    """Weight each pair by the inverse share of parts that have both its conditions.

    ``present`` is (n_parts, n_conditions). If no part lacks any, this gives None.
    """
    if present.all():
        return None
    together = present.T @ present
    never = np.argwhere(np.triu(together == 0, 1))
    if len(never):
        pairs = [tuple(trials.conditions[i] for i in pair) for pair in never[:4]]
        raise ValueError(
            f"No {part} holds both conditions of {len(never)} pairs, such as "
            f"{listing(pairs)}, so they have no distance. {remedy}"
        )
    return len(present) / condense(together)
