"""Similarity of condensed RDMs.

Every metric but Kendall's is the cosine between two vectors once they are ranked,
centred or whitened, so many RDMs meet many models in one matrix product.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isqrt
from typing import TypeAlias

import numpy as np

from .._utils.checks import Array, check_option
from .svd import svd

_BLOCK = 2**20  # values handled at a time
_FEW_MODELS = 6  # up to which a matrix product does not repay storing the ranks
_NOTHING_LEFT = 1e-12  # the share of a sum of squares that counts as rounding


@dataclass(frozen=True)
class Metric:
    """A way to compare two RDMs."""

    label: str
    ranked: bool = False
    centred: bool = False
    whitened: bool = False


METRICS = {
    "spearman": Metric("Spearman correlation", ranked=True, centred=True),
    "pearson": Metric("Pearson correlation", centred=True),
    "kendall-tau-a": Metric("Kendall's tau-a", ranked=True, centred=True),
    "cosine": Metric("Cosine similarity"),
    "whitened-cosine": Metric("Whitened cosine similarity", whitened=True),
    "whitened-pearson": Metric(
        "Whitened Pearson correlation", centred=True, whitened=True
    ),
}


def count_conditions(n_pairs: int) -> int | None:
    """Get the number of conditions that have this many pairs, if there is one."""
    n = (1 + isqrt(1 + 8 * n_pairs)) // 2
    return n if n_pairs and n * (n - 1) // 2 == n_pairs else None


def row_blocks(n_rows: int, n_values: int, least: int = 1) -> Iterator[slice]:
    """Cut rows of ``n_values`` into blocks whose copies are small."""
    size = max(_BLOCK // max(n_values, 1), least, 1)
    return (slice(start, start + size) for start in range(0, n_rows, size))


def group_by_gaps(x: Array) -> list[tuple[Array, Array]]:
    """Group rows that have the same NaN cells, as (rows, mask of the other cells)."""
    groups: dict[bytes, list[int]] = {}
    for number, row in enumerate(x):
        # Eight cells to a byte make a short key, however many pairs there are.
        groups.setdefault(np.packbits(np.isnan(row)).tobytes(), []).append(number)
    return [(np.array(rows), ~np.isnan(x[rows[0]])) for rows in groups.values()]


def normalize_rows(x: Array, floor: Array | float = 0.0) -> Array:
    """Scale rows to length 1 in place; those with squares up to ``floor`` become 0."""
    squares = np.vecdot(x, x)
    # Dividing by infinity gives 0 without a warning.
    x /= np.sqrt(np.where(squares <= floor, np.inf, squares))[:, None]
    return x


def orthonormal_rows(x: Array) -> Array:
    """Get an orthonormal basis of the span of rows that have length 1 or 0."""
    _, values, basis = svd(x)
    # Controls that repeat each other span fewer directions than they have rows.
    return basis[values**2 > _NOTHING_LEFT]


class Embedding:
    """Turns RDMs into vectors whose cosine is the metric, on the pairs in ``keep``."""

    def __init__(self, metric: str, keep: Array) -> None:
        self.metric = METRICS[metric]
        self.columns = None if keep.all() else np.flatnonzero(keep)
        self.size = int(keep.sum())
        if self.metric.whitened:
            self._prepare_whitening(keep)

    def _prepare_whitening(self, keep: Array) -> None:
        """Factor the covariance of distances without forming it.

        With B marking the two conditions of each pair, that covariance is 2 I + B B',
        also for a subset of pairs. Its inverse square root is proportional to
        I - B K B', with K of the size of the conditions.
        """
        n = count_conditions(len(keep))
        if n is None:
            raise ValueError(f"{len(keep)} values are not the pairs of an RDM.")
        first, second = np.triu_indices(n, 1)
        self._ends = (first[keep].astype(np.uint32), second[keep].astype(np.uint32))

        # The eigenvalues of K, from those of B'B.
        def shrink(eigenvalues: Array) -> Array:
            return 1 / (2 + eigenvalues + np.sqrt(4 + 2 * eigenvalues))

        if self.columns is None:  # B'B is n - 2 times the identity, plus 1 everywhere
            rest, constant = shrink(np.array([n - 2, 2 * n - 2]))  # its eigenvalues
            self._core = rest * np.eye(n) + (constant - rest) / n
        else:
            # B'B marks the known pairs, with each condition's count on its diagonal.
            known = np.zeros((n, n))
            known[self._ends] = known[self._ends[::-1]] = 1
            values, vectors = np.linalg.eigh(known + np.diag(known.sum(axis=0)))
            self._core = (vectors * shrink(values)) @ vectors.T

    def __call__(self, x: Array, single: bool = False) -> Array:
        """Embed (n, n_pairs). The result is a new array unless the metric is cosine.

        With ``single``, ranks come in single precision.
        """
        if self.columns is not None:
            x = np.take(x, self.columns, axis=1)
        x = np.asarray(x, dtype=float)
        if self.metric.ranked:
            from .ranks import ROUNDING, rank_rows

            x = rank_rows(x, ROUNDING, centre=True, single=single)
        elif self.metric.centred:
            x = x - x[:, :1]  # so that a constant RDM becomes exactly 0
            x -= x.mean(axis=1, keepdims=True)
        if self.metric.whitened:
            from .pairs import subtract_by_condition, sum_by_condition

            # x - B K B' x, where B' x sums each condition's pairs: (n, n_conditions).
            x = x if self.metric.centred else x.copy()
            sums = sum_by_condition(x, *self._ends, len(self._core))
            subtract_by_condition(x, *self._ends, sums @ self._core)
        return x

    def unit(self, x: Array) -> Array:
        """Embed (n, n_pairs) in a new array, with rows of length 1 or 0."""
        out = np.empty((len(x), self.size))
        for block in row_blocks(*x.shape):
            out[block] = self(x[block])
        return normalize_rows(out)


class _Cosines:
    """Models with the same missing pairs, under a metric that is a cosine."""

    def __init__(
        self, models: Array, embed: Embedding, partial: Array | None, single: bool
    ) -> None:
        self.embed = embed
        self.n_models = len(models)
        self.vectors = embed.unit(models)
        self.n_bases = 1
        if partial is not None:
            # Regress the controls out of the models. Their bases join the vectors, so
            # that one product also tells how much of the data they explain.
            self.n_bases = len(partial)
            bases = np.zeros((*partial.shape[:2], embed.size))
            shares = np.split(self.vectors, self.n_bases)
            for controls, basis, own in zip(partial, bases, shares, strict=True):
                found = orthonormal_rows(embed.unit(controls))
                basis[: len(found)] = found
                for block in row_blocks(*own.shape):
                    own[block] -= (own[block] @ found.T) @ found
            # A model that its controls explain in full becomes 0, not noise.
            normalize_rows(self.vectors, _NOTHING_LEFT)
            self.vectors = np.concatenate([self.vectors, *bases])
        elif single and embed.metric.ranked and embed.size < 2**16:
            self.vectors = self.vectors.astype(np.float32)
        self.flat = ~self.vectors[: self.n_models].any(axis=1)

    def __call__(self, data: Array) -> Array:
        x = self.embed(data, self.vectors.dtype == np.float32)
        # (n, n_models + n_bases * n_controls)
        products = x @ self.vectors.T
        # A model is orthogonal to its controls, so removing them from the data changes
        # only the data's length. explained is (n, n_bases, n_controls).
        explained = products[:, self.n_models :].reshape(len(x), self.n_bases, -1)
        total = np.vecdot(x, x)[:, None]
        left = total - np.vecdot(explained, explained)
        length = np.sqrt(np.where(left <= _NOTHING_LEFT * total, np.inf, left))
        return (products[:, : self.n_models] / length).clip(-1, 1)


class _RankCorrelations:
    """A few models with the same missing pairs, under Spearman's correlation."""

    def __init__(self, models: Array, embed: Embedding) -> None:
        self.columns = embed.columns
        # Left unscaled, the ranks are halves, so that their products are exact.
        self.ranks = embed(models)
        self.squares = np.vecdot(self.ranks, self.ranks)
        self.flat = self.squares == 0

    def __call__(self, data: Array) -> Array:
        from .ranks import multiply_ranks

        if self.columns is not None:
            data = np.take(data, self.columns, axis=1)
        products, squares = multiply_ranks(data, self.ranks)
        # The ranks of a constant RDM are 0, and so are its products.
        lengths = np.sqrt(squares[:, None] * self.squares)
        return (products / np.where(lengths == 0, 1, lengths)).clip(-1, 1)


class _Concordances:
    """Models with the same missing pairs, under Kendall's tau-a."""

    def __init__(self, models: Array, embed: Embedding) -> None:
        self.embed = embed
        self.levels = np.empty((len(models), embed.size), np.int32)
        # Number each model's distinct values from 0, for counting in a tree.
        for levels, model in zip(self.levels, models, strict=True):
            levels[:] = np.unique(embed(model[None])[0], return_inverse=True)[1]
        self.n_levels = self.levels.max(axis=1) + 1
        self.flat = self.n_levels == 1

    def __call__(self, data: Array) -> Array:
        from .kendall import tau_a

        return tau_a(self.embed(data), self.levels, self.n_levels)


_Group: TypeAlias = _Cosines | _RankCorrelations | _Concordances


def _make_group(
    models: Array, metric: str, keep: Array, partial: Array | None, single: bool
) -> _Group:
    """Prepare models that have the same pairs, those in ``keep``."""
    from .ranks import MAX_EXACT

    embed = Embedding(metric, keep)
    if metric == "kendall-tau-a":
        return _Concordances(models, embed)
    few = len(models) <= _FEW_MODELS and embed.size <= MAX_EXACT
    if metric == "spearman" and partial is None and few:
        return _RankCorrelations(models, embed)
    return _Cosines(models, embed, partial, single)


def check_metric(metric: str, partial: bool = False) -> Metric:
    """Look a metric up, and make sure that it has a partial form if one is needed."""
    check_option("comparison", metric, METRICS)
    if partial and metric == "kendall-tau-a":
        raise ValueError(
            "Kendall's tau-a has no partial form that removes a confound. Use "
            "comparison='spearman' with partial."
        )
    return METRICS[metric]


class Comparison:
    """Models (n_models, n_pairs), prepared for comparison with any number of RDMs.

    ``partial`` is regressed out of both sides after ranking: (n_partial, n_pairs),
    or (n_models, n_partial, n_pairs) if each model has controls of its own. Each model
    leaves out the pairs that are NaN in itself or in its controls. The score is NaN if
    that leaves fewer than two, or if the data have a NaN in any other pair. It is 0 if
    either side is constant. ``flat`` marks the models that always score 0 or NaN.

    With ``single`` and no controls, ranks are multiplied in single precision, which
    holds them exactly and takes half the time.
    """

    def __init__(
        self,
        models: Array,
        metric: str,
        partial: Array | None = None,
        *,
        single: bool = False,
    ) -> None:
        check_metric(metric, partial is not None)
        models = gaps = np.atleast_2d(models)
        if partial is not None:
            # (1 or n_models, n_partial, n_pairs); a control's gaps are the model's.
            partial = partial.reshape((1,) * (3 - partial.ndim) + partial.shape)
            if (unknown := np.isnan(partial).any(axis=1)).any():
                gaps = np.where(unknown, np.nan, models)
        self.metric = metric
        self.n_models, self.n_pairs = models.shape
        self.flat = np.ones(self.n_models, bool)
        self._groups: list[tuple[Array, _Group]] = []
        # Ranks and whitening depend on which pairs take part, so each pattern of
        # gaps needs its own pass over the data.
        for rows, keep in group_by_gaps(gaps):
            if keep.sum() < 2:
                continue
            members = models
            controls = partial
            if len(rows) < len(models):
                members = models[rows]
                if partial is not None and len(partial) > 1:
                    controls = partial[rows]
            group = _make_group(members, metric, keep, controls, single)
            self._groups.append((rows, group))
            self.flat[rows] = group.flat

    def __call__(self, data: Array) -> Array:
        """Compare RDMs (n, n_pairs) with the models, giving (n, n_models)."""
        scores = np.full((len(data), self.n_models), np.nan)
        # Many models are worth reading only for a good many RDMs at a time.
        for block in row_blocks(len(data), self.n_pairs, self.n_models // 8):
            for rows, group in self._groups:
                scores[block, rows] = group(data[block])
        return scores
