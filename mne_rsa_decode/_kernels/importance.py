"""Counting correct predictions while one block of the trials at a time is shuffled.

Trials are (n_trials, n_channels, n_times). A block is some channels' coefficients on an
orthonormal basis of a stretch of time: samples, sinusoids or tapered sinusoids. A
linear model's scores are a sum over such coefficients, so only the block's share of
them is computed again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._utils.checks import Array
from .jit import kernel


@kernel
def _gather(x: Array, channels: Array, start: int, stop: int) -> Array:
    """Take some times of each trial's own ``channels`` (n_trials, n)."""
    out = np.empty((len(x), channels.shape[1], stop - start))
    for i in range(len(x)):
        for j, channel in enumerate(channels[i]):
            source = x[i, channel, start:stop]
            target = out[i, j]
            for t in range(len(source)):
                target[t] = source[t]
    return out


@dataclass(frozen=True)
class Block:
    """The part of each trial that is shuffled, or alone kept."""

    channels: Array
    span: slice
    basis: Array | None = None  # (n_span, n_coefficients); None for the samples
    # What a shuffle within a trial permutes: all of the trial's "channels" or "times",
    # or just the block's own "values" or "rows" (channels).
    mixes: str = "channels"

    def read(self, x: Array, channels: Array | None = None) -> Array:
        """Get the coefficients, from other ``channels`` (n_trials, n) if given."""
        if channels is None:
            part = x[:, self.channels, self.span]
        else:
            part = _gather(x, channels, self.span.start, self.span.stop)
        return part if self.basis is None else part @ self.basis

    def add(self, x: Array, change: Array) -> None:
        """Add to the coefficients of ``x`` in place."""
        x[:, self.channels, self.span] += (
            change if self.basis is None else change @ self.basis.T
        )

    def weights(self, coef: Array) -> Array:
        """Turn (n_channels, n_times, n_classes) into (n_coefficients, n_classes)."""
        part = coef[self.channels, self.span]
        part = part if self.basis is None else self.basis.T @ part
        return part.reshape(-1, coef.shape[2])


@dataclass(frozen=True)
class Shuffles:
    """A set of permutations, which is the same for every block."""

    within: bool  # inside each trial, rather than between trials
    inverse: bool
    count: int
    seed: int
    classes: Array | None = None  # (n_trials,), if all are to be donors equally often
    _orders: dict[tuple[int, ...], Array] = field(default_factory=dict, init=False)

    def orders(self, *shape: int) -> Array:
        """Get (count, *shape), each row a permutation of the last axis.

        A single axis is that of the trials, where ``classes`` may repeat or skip some.
        """
        # Seeded by their shape, the orders are the same whichever block asks first.
        if shape not in self._orders:
            ordered = np.arange(shape[-1], dtype=np.int32)
            rng = np.random.default_rng([self.seed, *shape])
            rows = np.tile(ordered, (self.count, *shape[:-1], 1))
            rng.permuted(rows, axis=-1, out=rows)
            if len(shape) == 1 and self.classes is not None:
                rows = np.take_along_axis(
                    _donors(self.classes, self.count, rng), rows, 1
                )
            self._orders[shape] = rows
        return self._orders[shape]

    def whole(self, x: Array, number: int, mixes: str) -> Array:
        """Shuffle the trials entirely: the background on which a block is kept."""
        if not self.within:
            return x[self.orders(len(x))[number]]
        if mixes == "times":
            order = self.orders(len(x), x.shape[2])[number]
            return np.take_along_axis(x, order[:, None], 2)
        return x[np.arange(len(x))[:, None], self.orders(*x.shape[:2])[number]]

    def changes(self, x: Array, block: Block) -> Iterator[Array]:
        """Yield for each permutation what shuffles the block, or else restores it."""
        own = block.read(x)
        for number in range(self.count):
            # other is the block as the shuffle leaves it.
            if not self.within or block.mixes == "times":
                other = self.whole(own, number, block.mixes)
            elif self.inverse or block.mixes == "channels":
                order = self.orders(*x.shape[:2])[number]
                other = block.read(x, order[:, block.channels])
            else:
                rows = own if block.mixes == "rows" else own.reshape(len(x), -1, 1)
                other = self.whole(rows, number, "channels").reshape(own.shape)
            yield own - other if self.inverse else other - own


def _donors(classes: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw (count, n_trials) trials, evenly over the classes and within each.

    Otherwise a frequent class would mostly get its own data back, and seem to need
    them less. Classes of equal size give each trial once.
    """
    _, first, codes, sizes = np.unique(classes, True, True, True)
    order = np.argsort(first[codes], kind="stable")
    n = len(classes)
    # Lay the trials along a line on which every class has the same length, and take
    # those under evenly spaced marks with a random start.
    edges = np.cumsum(n / (len(sizes) * sizes[codes[order]]))
    marks = np.arange(n) + rng.random((count, 1))
    drawn = order[np.searchsorted(edges[:-1], marks, side="right")]
    return np.sort(drawn, axis=1).astype(np.int32)


@kernel
def add_hits(kept: Array, moved: Array, orders: Array, y: Array, hits: Array) -> None:
    """Count the trials where ``kept + moved[order]`` peaks at their class ``y``.

    ``hits`` is (n_orders, n_classes).
    """
    for i in range(len(y)):
        first = kept[i]
        for number, j in enumerate(orders[:, i]):
            second = moved[j]
            # The trial is a hit if no class scores above its own.
            own = first[y[i]] + second[y[i]]
            n_above = 0
            for k in range(len(first)):
                n_above += first[k] + second[k] > own
            hits[number, y[i]] += n_above == 0


def _by_class(correct: Array, y: Array) -> Array:
    """Count the correct trials (..., n_trials) of each class."""
    return correct @ np.eye(y.max() + 1, dtype=np.int32)[y]


def _backgrounds(x: Array, shuffles: Shuffles, mixes: str) -> Iterator[Array]:
    """Yield what each permutation starts from."""
    for number in range(shuffles.count):
        yield shuffles.whole(x, number, mixes) if shuffles.inverse else x


def linear_reference(
    x: Array, coef: Array, bias: Array, y: Array, shuffles: Shuffles, mixes: str
) -> tuple[Array, Array]:
    """Get the hits (count, n_classes) before any block is changed, and the scores.

    Those are (count, n_trials, n_classes) if they differ between permutations, and else
    the intact trials' (1, n_trials, n_classes).
    """
    differ = shuffles.within and shuffles.inverse
    starts = _backgrounds(x, shuffles, mixes) if differ else [x]
    weights = coef.reshape(-1, len(bias))
    # A linear model scores the flattened trial, of n_channels * n_times values.
    scores = np.array([z.reshape(len(z), -1) @ weights + bias for z in starts])
    before = np.broadcast_to(scores, (shuffles.count, *scores.shape[1:]))
    if shuffles.inverse and not shuffles.within:  # whole trials change places
        before = scores[0, shuffles.orders(len(x))]
    correct = before[:, np.arange(len(y)), y] >= before.max(axis=2)
    return _by_class(correct, y), scores


def linear_hits(
    x: Array,
    coef: Array,
    scores: Array,
    y: Array,
    shuffles: Shuffles,
    blocks: Sequence[Block],
) -> Array:
    """Count the hits (n_blocks, count, n_classes) by updating the scores."""
    hits = np.zeros((len(blocks), shuffles.count, y.max() + 1), np.int32)
    in_place = np.arange(len(x), dtype=np.int32)[None]
    for block, out in zip(blocks, hits, strict=True):
        weights = block.weights(coef)
        if shuffles.within:  # the scores move by the share of what changed
            for number, change in enumerate(shuffles.changes(x, block)):
                share = change.reshape(len(x), -1) @ weights
                add_hits(scores[number % len(scores)], share, in_place, y, out[number:])
        else:  # a block takes its share of the scores along to the other trial
            share = block.read(x).reshape(len(x), -1) @ weights
            parts = (scores[0] - share, share)
            kept, moved = parts[::-1] if shuffles.inverse else parts
            add_hits(kept, moved, shuffles.orders(len(x)), y, out)
    return hits


def predicted_reference(
    x: Array,
    predict: Callable[[Array], Array],
    y: Array,
    shuffles: Shuffles,
    mixes: str,
) -> Array:
    """Get the hits (count, n_classes) before any block is changed, for any model."""
    starts = _backgrounds(x, shuffles, mixes) if shuffles.inverse else [x]
    hits = _by_class(np.array([predict(z) == y for z in starts]), y)
    return np.broadcast_to(hits, (shuffles.count, hits.shape[1]))


def predicted_hits(
    x: Array,
    predict: Callable[[Array], Array],
    y: Array,
    shuffles: Shuffles,
    blocks: Sequence[Block],
) -> Array:
    """Count the hits (n_blocks, count, n_classes) by predicting again."""
    hits = np.zeros((len(blocks), shuffles.count, y.max() + 1), np.int32)
    for block, out in zip(blocks, hits, strict=True):
        starts = _backgrounds(x, shuffles, block.mixes)
        for start, change, row in zip(
            starts, shuffles.changes(x, block), out, strict=True
        ):
            changed = start if shuffles.inverse else start.copy()
            block.add(changed, change)
            row[:] = _by_class(predict(changed) == y, y)
    return hits
