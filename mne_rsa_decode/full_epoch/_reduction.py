"""Fitting channel reductions, and the full-epoch models that follow them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._engine.trials import Trials
from .._kernels.principal import components, principal_whitener
from .._kernels.shrinkage_lda import fit_lda
from .._utils.checks import Array, check_memory, check_rng
from .._utils.names import natural_sort
from .._utils.parallel import backend_chosen, in_task, progress, run_tasks
from ._settings import MODELS, Recipe

_FLOPS_PER_TASK = 5e10
_VALUES_AT_ONCE = 2**28  # of the whitened trials and networks being trained
_T = TypeVar("_T")


@dataclass(frozen=True)
class LinearModel:
    """Spatial filters, and an affine map from their time courses to class scores."""

    filters: Array  # (n_channels, n_components), for data in their own units
    weights: Array  # (n_times * n_components, n_classes)
    bias: Array  # (n_classes,)
    losses: Array  # (n_passes,), the network's training loss

    def scores(self, data: Array) -> Array:
        """Score (n_trials, n_channels, n_times); gives (n_trials, n_classes)."""
        reduced = data.mT @ self.filters
        return reduced.reshape(len(data), -1) @ self.weights + self.bias

    def coef(self) -> Array:
        """Multiply out the weights, shape (n_channels, n_times, n_classes)."""
        weights = self.weights.reshape(-1, self.filters.shape[1], len(self.bias))
        return np.tensordot(self.filters, weights, (1, 1))


def draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31 - 1))


def name_ranks(conditions: Sequence[str]) -> Array:
    """Rank conditions by name, so that their order leaves a network's draws alone."""
    rank = {name: number for number, name in enumerate(natural_sort(conditions))}
    return np.array([rank[name] for name in conditions])


def check_size(
    recipe: Recipe, shape: tuple[int, ...], n_classes: int, n_models: int = 1
) -> None:
    """Refuse to fit data of ``shape`` if that needs more memory than there is."""
    n_trials, n_channels, n_times = shape
    recipe = recipe.for_channels(n_channels)
    n_features = n_times * min(recipe.n_components, n_channels)
    n_values = 2 * n_trials * n_channels * n_times + 4 * n_channels**2
    n_values += n_features * (2 * n_trials + (n_models + 3) * n_classes)
    n_values += min(n_trials, n_features) ** 2
    if recipe.model != "lda-pca":
        n_values += 3 * _n_weights(recipe, n_channels, n_times, n_classes)
    check_memory(
        8.0 * n_values,
        f"{recipe.model!r} on {n_trials} trials of {n_channels} × {n_times} values",
        "Decimate the epochs, lower n_components, or use picks, tmin and tmax.",
    )


def _n_weights(recipe: Recipe, n_channels: int, n_times: int, n_classes: int) -> int:
    n_features = n_times * min(recipe.n_components, n_channels)
    sizes = np.array([n_features, *recipe.training.hidden, n_classes], dtype=float)
    return int(sizes[1:] @ sizes[:-1])


def fit_models(
    recipe: Recipe,
    data: Array,
    y: Array,
    types: Array,
    sets: Sequence[Array],
    seeds: Sequence[int],
    n_jobs: int | None,
    *,
    classify: bool = True,
) -> list[LinearModel]:
    """Fit a model on each set of rows of (n_trials, n_channels, n_times) data.

    Without ``classify`` only the filters are fitted. A network is trained a few passes
    at a time on this process's threads, so that it can be watched and interrupted.
    On a chosen joblib backend, each set is one task.
    """

    def each(function: Callable[..., _T], tasks: list[tuple[object, ...]]) -> list[_T]:
        results = list(run_tasks(function, tasks, n_jobs=n_jobs, local=True))
        advance()
        return results

    sets = [rows[np.argsort(y[rows], kind="stable")] for rows in sets]
    n_trials = max(map(len, sets))
    n_channels, n_times = data.shape[1:]
    recipe = recipe.for_channels(n_channels)
    recipe = replace(recipe, training=recipe.training.for_trials(n_trials))
    if backend_chosen() and not in_task():
        whole = [
            (recipe, data, y, types, *job, classify)
            for job in zip(sets, seeds, strict=True)
        ]
        return list(run_tasks(_fit_whole, whole, n_jobs=n_jobs, desc="Training"))
    # Cut the passes into rounds of about equal work, and the sets to fit in memory.
    n_weights = _n_weights(recipe, n_channels, n_times, y.max() + 1)
    per_trial = n_weights + n_channels * n_times * min(recipe.n_components, n_channels)
    at_once = max(int(_FLOPS_PER_TASK / (6 * n_trials * per_trial)), 1)
    total = 0 if recipe.model == "lda-pca" else recipe.training.n_passes
    rounds = [min(at_once, total - done) for done in range(0, total, at_once)]
    size = max(_VALUES_AT_ONCE // (n_trials * data[0].size + 4 * n_weights), 1)
    models: list[LinearModel] = []
    with progress(-(-len(sets) // size) * (len(rounds) + 2), "Training") as advance:
        for start in range(0, len(sets), size):
            batch = list(zip(sets, seeds, strict=True))[start : start + size]
            fits = each(_Fit, [(recipe, data, y, types, *one) for one in batch])
            for n_passes in rounds:
                each(_Fit.train, [(fit, n_passes) for fit in fits])
            models += each(_Fit.finish, [(fit, classify) for fit in fits])
    return models


class _Fit:
    """One model on its way from principal components to class scores."""

    def __init__(
        self,
        recipe: Recipe,
        data: Array,
        y: Array,
        types: Array,
        rows: Array,
        seed: int,
    ) -> None:
        self.recipe = recipe
        self.data = data
        self.rows = rows
        self.y = y[rows]
        self.mean, self.whitener = principal_whitener(data, rows, types)
        rank = self.whitener.shape[1]
        self.leading = np.eye(rank, min(recipe.n_components, rank))
        if recipe.model == "lda-pca":
            return
        from .._kernels.linear_network import Network, layer_shapes

        self.white = components(data, rows, self.mean, self.whitener, np.float32)
        widths = [*recipe.training.hidden, int(self.y[-1]) + 1]
        shapes = layer_shapes(rank, data.shape[2], self.leading.shape[1], widths)
        self.network = Network.start(shapes, seed)
        if recipe.training.warm:
            self.network.layers[0][0][:] = self.leading

    def train(self, n_passes: int) -> None:
        plan = self.recipe.training
        for _ in range(n_passes):
            rate = plan.rate(len(self.network.losses))
            with np.errstate(over="ignore", invalid="ignore"):
                self.network.train_pass(
                    self.white, self.y, rate, plan.batch_size, plan.dropout
                )
        if not np.isfinite(self.network.moments).all():
            raise ValueError("The network's training diverged. Lower learning_rate.")

    def finish(self, classify: bool) -> LinearModel:
        first = self.leading
        losses = np.empty(0)
        n_times = self.data.shape[2]
        if self.recipe.model != "lda-pca":
            del self.white
            first = self.network.layers[0][0]
            losses = np.array(self.network.losses)
        filters = self.whitener @ first
        if not classify:
            return LinearModel(filters, np.empty((0, 0)), np.empty(0), losses)
        if self.recipe.model == "nn":
            from .._kernels.linear_network import collapse

            weights, bias = collapse(self.network.layers, n_times)
        else:
            reduced = components(self.data, self.rows, self.mean, filters)
            weights, bias = fit_lda(reduced.reshape(len(reduced), -1), self.y)
        # The model is to take data as they are, so the centring moves into the bias.
        bias = bias - np.tile(self.mean @ filters, n_times) @ weights
        return LinearModel(filters, weights, bias, losses)


@dataclass(frozen=True)
class Reduction:
    """A full-epoch model's filters, in the place of the engine's whitening."""

    recipe: Recipe
    seed: int = 0
    per_time = False

    def fit(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> Array:
        shape = len(trials.rows), len(trials.cols), len(trials.times)
        check_size(self.recipe, shape, len(trials.conditions))
        # The folds were drawn from the caller's rng, and pass its randomness on.
        seeds = [draw_seed(np.random.default_rng([self.seed, *rows])) for rows in sets]
        data = trials.get_data()
        codes = name_ranks(trials.conditions)[trials.codes]
        models = fit_models(
            self.recipe, data, codes, trials.types, sets, seeds, n_jobs, classify=False
        )
        # A training set of lower rank than the others leaves columns of zeros.
        width = max(model.filters.shape[1] for model in models)
        out = np.zeros((len(sets), shape[1], width))
        for filters, model in zip(out, models, strict=True):
            filters[:, : model.filters.shape[1]] = model.filters
        return out

    def describe(self) -> str:
        return self.recipe.describe_reduction()


def sliding_reduction(estimator: object) -> Reduction | None:
    """Get the reduction that ``estimator`` stands for, or None for other estimators."""
    if isinstance(estimator, str) and estimator in MODELS:
        reduction = Reduction(Recipe(estimator))
    elif hasattr(estimator, "_recipe") and "_recipe" in vars(type(estimator)):
        # The class itself only: a subclass may behave otherwise.
        rng = getattr(estimator, "rng", None)
        seed = 0 if rng is None else draw_seed(check_rng(rng))
        reduction = Reduction(estimator._recipe(), seed)
    else:
        return None
    if reduction.recipe.model == "nn":
        raise ValueError(
            "'nn' classifies whole epochs only. Use 'lda-nn' for its reduction in "
            "sliding windows, or call decode_full_epoch."
        )
    return reduction


def _fit_whole(
    recipe: Recipe,
    data: Array,
    y: Array,
    types: Array,
    rows: Array,
    seed: int,
    classify: bool,
) -> LinearModel:
    return fit_models(recipe, data, y, types, [rows], [seed], 1, classify=classify)[0]
