"""Whitening within patches, from one noise estimate of the features around them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from .._engine.trials import Trials
from .._engine.whitening import GivenCovariance, NoiseModel, Whitening
from .._kernels.covariance import MIN_SHRINKAGE, auto_shrinkage, shrink
from .._utils.checks import Array

_MAX_VALUES = 2**25  # of a region's covariances


@dataclass(frozen=True, eq=False)
class SharedNoise(NoiseModel):
    """Takes a patch's covariance from its region's; shrinkage and rank are its own."""

    region: Trials = field(kw_only=True)
    # The results of of_region, by the identities of the sets.
    _known: dict[tuple[int, ...], tuple[Array, Array]] = field(default_factory=dict)

    def of_region(
        self, sets: Sequence[Array], n_jobs: int | None
    ) -> tuple[Array, Array]:
        """Get each set's covariance of the region, and its degrees of freedom."""
        key = tuple(map(id, sets))
        if key not in self._known:
            # Any fixed shrinkage will do: it spares choosing one for the whole region.
            fixed = MIN_SHRINKAGE if self.shrinkage == "auto" else self.shrinkage
            model = NoiseModel(self.method, self.covariance, fixed, self.rank)
            cov = model.estimate(self.region, sets, n_jobs)[0]
            dof = [len(s) - len(np.unique(self.region.codes[s])) for s in sets]
            self._known[key] = (cov, np.array(dof))
        return self._known[key]

    def estimate(
        self, trials: Trials, sets: Sequence[Array], n_jobs: int | None = None
    ) -> tuple[Array, Array]:
        region = self.region
        cov, dof = self.of_region(sets, n_jobs)
        # Find the patch's features among the region's.
        position = np.empty(region.source.shape[1], np.intp)
        position[region.cols] = np.arange(len(region.cols))
        patch = position[trials.cols]
        if self.covariance == "diagonal":
            return cov[:, patch], np.ones(len(sets))
        cov = cov.take(patch, axis=1).take(patch, axis=2)
        if self.shrinkage == "auto":
            return cov, auto_shrinkage(cov, dof)
        return cov, np.full(len(sets), self.shrinkage or 0.0)


def is_multivariate(whitening: Whitening) -> bool:
    """Tell whether a covariance matrix is estimated and inverted in each patch."""
    return isinstance(whitening, NoiseModel) and whitening.covariance == "full"


def share_noise(
    whitening: Whitening, region: Trials, sizes: Array, n_sets: int
) -> Whitening:
    """Give the same whitening, made cheaper for patches of ``sizes`` in ``region``."""
    if not isinstance(whitening, NoiseModel) or whitening.per_time:
        return whitening
    n_values = len(region.cols) ** (2 if is_multivariate(whitening) else 1)
    # Reading a feature's trials costs about as much as 100 products with others.
    if n_sets * n_values > _MAX_VALUES or n_values > (sizes * (sizes + 100.0)).sum():
        return whitening
    settings = {f.name: getattr(whitening, f.name) for f in fields(NoiseModel)}
    return SharedNoise(**settings, region=region)


def fit_precisions(
    whitening: Whitening, trials: Trials, sets: Sequence[Array], n_jobs: int | None
) -> Array:
    """Get each whitener times its transpose, without a root where none is needed."""
    if isinstance(whitening, NoiseModel) and is_multivariate(whitening):
        if whitening.rank == "full" or (
            whitening.rank is None and whitening.data_span(trials) is None
        ):
            cov, shrinkage = whitening.estimate(trials, sets, n_jobs)
            spread = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
            if spread.all() and shrinkage.min() >= MIN_SHRINKAGE:
                # Shrunk correlations are well conditioned, whatever the units.
                scale = 1 / (spread[..., None] * spread[:, None])
                return np.linalg.inv(shrink(cov * scale, shrinkage)) * scale
    whiteners = whitening.fit(trials, sets, n_jobs)
    return whiteners**2 if whiteners.ndim == 2 else whiteners @ whiteners.mT


def for_columns(whitening: Whitening, cols: Array) -> Whitening:
    """Adapt a whitening to data that hold only the columns ``cols``."""
    if isinstance(whitening, GivenCovariance):
        return replace(whitening, cov=whitening.cov[np.ix_(cols, cols)])
    return whitening
