"""Cross-validated decoding of whole epochs with one multiclass model."""

from dataclasses import replace

import mne
import numpy as np

from .._engine.design import warn_of_unequal_noise
from .._engine.folds import make_folds
from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._kernels.shrinkage_lda import ShrinkageLDA
from .._utils.checks import Array, Rng, check_rng, listing, seed_of
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.parallel import run_tasks
from .._utils.types import Cv, Picks
from ..results._evoked import derived_info
from ..results._record import Record
from ._classifier import FullEpochClassifier, check_counts
from ._reduction import LinearModel, check_size, draw_seed, fit_models, name_ranks
from ._result import FullEpochDecoding
from ._settings import Recipe


@verbose
def decode_full_epoch(
    epochs: "mne.BaseEpochs | Array",
    y: Labels = None,
    *,
    model: str | FullEpochClassifier = "lda-nn",
    n_components: int = 80,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    cv: Cv = None,
    n_repeats: int = 1,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> FullEpochDecoding:
    """Decode all conditions from whole epochs with one model (Csaky et al., 2023).

    The whitening, the reduction and the classifier are fitted on the training trials
    of each split. Every sample is a feature, so low-pass and decimate the data first.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    model : str | FullEpochClassifier
        ``"lda-pca"``, ``"nn"`` or ``"lda-nn"``; or a :class:`FullEpochClassifier`,
        which explains them, for other settings of the network.
    n_components : int
        The number of components to which the channels are reduced, or their rank if
        that is lower. A ``FullEpochClassifier`` brings its own.
    %(info)s
    %(conditions)s
    %(groups)s
    %(picks)s
    %(tmin_tmax)s
    %(cv)s
    %(n_repeats)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    decoding : FullEpochDecoding
        The accuracy, confusion matrix and pairwise RDM. It keeps a copy of the trials,
        from which it computes permutation importance.

    See Also
    --------
    FullEpochDecoding, FullEpochClassifier, decode

    References
    ----------
    %(Csaky_2023)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(3, snr=4, tmax=0.3, rng=0)
    >>> result = mrd.decode_full_epoch(epochs, model="lda-pca", n_components=20)
    >>> print(result.score > 0.6)
    True
    """
    classifier = _as_classifier(model, n_components)
    rng = check_rng(rng)
    recipe = classifier._recipe()
    trials = read_epochs(
        epochs,
        y,
        "decode_full_epoch",
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    folds = make_folds(trials, cv, n_repeats, rng)
    warn_of_unequal_noise(trials)
    recipe = recipe.for_channels(len(trials.cols))
    codes = trials.codes
    names = trials.conditions
    trains = [s.train for s in folds.splits]
    tests = [s.test for s in folds.splits]
    untested = np.setdiff1d(codes, codes[np.concatenate(tests)])
    if len(untested):
        raise ValueError(
            f"cv never tests condition {listing(names[i] for i in untested)}. Use "
            "folds that cover every condition, or leave it out with conditions=."
        )
    for rows in trains:
        check_counts(recipe, codes[rows], names)
    shape = len(codes), len(trials.cols), len(trials.times)
    check_size(recipe, shape, len(names), len(trains))

    source = rng if classifier.rng is None else check_rng(classifier.rng)
    seeds = [draw_seed(source) for _ in trains]
    data = trials.get_data()
    rank = name_ranks(names)
    models = fit_models(recipe, data, rank[codes], trials.types, trains, seeds, n_jobs)
    models = [replace(m, weights=m.weights[:, rank], bias=m.bias[rank]) for m in models]
    tasks = ((fitted, data[rows]) for fitted, rows in zip(models, tests, strict=True))
    values = list(run_tasks(LinearModel.scores, tasks, n_jobs=n_jobs, local=True))
    widest = max(fitted.filters.shape[1] for fitted in models)
    if widest < recipe.n_components:
        logger.info(f"The data have rank {widest}: using that many components")
        recipe = replace(recipe, n_components=widest)
    methods = (
        f"{len(names)} conditions ({listing(names)}) were decoded from "
        f"{trials.describe()}, using all {shape[2]} samples from {trials.times[0]:.3g} "
        f"to {trials.times[-1]:.3g} s at once, with {folds.description}. "
        f"{recipe.describe_reduction()} {_describe_classifier(recipe)} Performance "
        f"measure: Balanced accuracy (chance {1 / len(names):.3g})."
    )
    return FullEpochDecoding._of(
        conditions=list(names),
        model=recipe.model,
        info=derived_info(trials.get_info(), trials.sfreq),
        times=np.array(trials.times),
        _record=Record(
            "full epoch",
            "Balanced accuracy",
            1 / len(names),
            methods,
            estimator=recipe.model,
            conditions=list(names),
            counts=trials.counts.tolist(),
            seed=seed_of(rng),
        ),
        _data=data,
        _codes=codes,
        _tests=tests,
        _values=values,
        _models=models,
    )


def _as_classifier(model: object, n_components: int) -> FullEpochClassifier:
    if isinstance(model, str):
        return FullEpochClassifier(model, n_components=n_components)
    if not isinstance(model, FullEpochClassifier):
        raise TypeError(
            "model must be 'lda-pca', 'nn', 'lda-nn' or a FullEpochClassifier; got "
            f"{model!r}. For other estimators see permutation_importance."
        )
    if type(model) is not FullEpochClassifier:
        warn(
            f"The subclass {type(model).__name__} gives only its settings here. To run "
            "its own methods, pass it to decode as estimator, with a window."
        )
    if n_components not in (Recipe.n_components, model.n_components):
        raise ValueError(
            f"n_components={n_components} contradicts the model's "
            f"{model.n_components}. Set it on the FullEpochClassifier alone."
        )
    return model


def _describe_classifier(recipe: Recipe) -> str:
    if recipe.model == "nn":
        return "That network gave the predictions."
    return f"Their time courses were classified by {ShrinkageLDA.description}."
