"""The linear network of Csaky et al., trained by Adam in single precision.

Trials are (n_trials, n_times, n_channels). The first layer reduces the channels at
each time. Its output is flattened and passes through affine layers, with dropout before
each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._utils.checks import Array
from .jit import kernel

Layers: TypeAlias = list[tuple[Array, Array]]  # weights (n_inputs, n_outputs), biases
_BETA_1 = 0.9
_BETA_2 = 0.999
_EPSILON = 1e-8
# Smaller probabilities change no gradient, but would make slow denormal numbers.
_LOWEST_LOGIT = -30.0


def layer_shapes(
    n_channels: int, n_times: int, n_components: int, widths: Sequence[int]
) -> list[tuple[int, int]]:
    """Get each layer's (n_inputs, n_outputs); the last width is the class count."""
    inputs = [n_channels, n_times * n_components, *widths[:-1]]
    return list(zip(inputs, [n_components, *widths], strict=True))


def as_layers(flat: Array, shapes: Sequence[tuple[int, int]]) -> Layers:
    """View one vector as the weights and biases of all layers."""
    stops = np.cumsum([(n_in + 1) * n_out for n_in, n_out in shapes])
    parts = zip(np.split(flat, stops[:-1]), shapes, strict=True)
    blocks = [part.reshape(n_in + 1, n_out) for part, (n_in, n_out) in parts]
    return [(block[:-1], block[-1]) for block in blocks]


def backpropagate(
    layers: Layers,
    x: Array,
    y: Array,
    share: Array,
    masks: Sequence[Array],
    out: Layers,
) -> float:
    """Get a batch's cross-entropy, and write its gradients to ``out``.

    ``share`` is each trial's weight in the loss. ``masks`` multiply the inputs of all
    layers but the first.
    """
    # Forward. The first layer takes each time of each trial as a row of its own.
    inputs = [x.reshape(-1, x.shape[2])]
    for (weights, bias), mask in zip(layers, [*masks, None], strict=True):
        values = (inputs[-1] @ weights).reshape(len(x), -1)
        values += np.tile(bias, values.shape[1] // len(bias))  # long rows add faster
        if mask is not None:
            values *= mask
            inputs.append(values)
    # The loss's slope along the class scores is the error of the probabilities.
    values -= values.max(axis=1, keepdims=True)
    own = np.arange(len(y)), y
    delta = np.exp(np.maximum(values, _LOWEST_LOGIT))
    total = delta.sum(axis=1)
    loss = share @ (np.log(total) - values[own])
    delta *= (share / total)[:, None]
    delta[own] -= share
    # Backward. A layer's gradient is its input times the slope at its output.
    for depth in reversed(range(len(layers))):
        delta = delta.reshape(len(inputs[depth]), -1)
        np.matmul(inputs[depth].T, delta, out=out[depth][0])
        np.matmul(np.ones(len(delta), delta.dtype), delta, out=out[depth][1])
        if depth:
            delta = delta @ layers[depth][0].T
            delta *= masks[depth - 1]
    return float(loss)


@kernel
def adam_step(values: Array, gradient: Array, moments: Array, factors: Array) -> None:
    """Update ``values`` and their two running ``moments`` in place."""
    rate, epsilon, forget_1, forget_2 = factors
    mean = moments[0]
    square = moments[1]
    for i in range(len(values)):
        g = gradient[i]
        # Running means of the gradient and of its square.
        m = mean[i] + forget_1 * (g - mean[i])
        v = square[i] + forget_2 * (g * g - square[i])
        mean[i] = m
        square[i] = v
        values[i] -= rate * m / (np.sqrt(v) + epsilon)


@dataclass
class Network:
    """A network in training, with the state of its optimiser."""

    shapes: list[tuple[int, int]]
    values: Array  # (n_parameters,)
    moments: Array  # (2, n_parameters)
    rng: np.random.Generator
    n_steps: int = 0
    losses: list[float] = field(default_factory=list)  # one for each pass

    @classmethod
    def start(cls, shapes: list[tuple[int, int]], seed: int) -> "Network":
        """Draw each layer uniformly within one over the root of its input count."""
        rng = np.random.default_rng(seed)
        parts = [rng.uniform(-1, 1, (n + 1) * m) / np.sqrt(n) for n, m in shapes]
        values = np.concatenate(parts, dtype=np.float32)
        return cls(shapes, values, np.zeros((2, len(values)), np.float32), rng)

    @property
    def layers(self) -> Layers:
        return as_layers(self.values, self.shapes)

    def train_pass(
        self, x: Array, y: Array, rate: float, batch_size: int, dropout: float
    ) -> None:
        """Visit each trial once, in random order. Every class has the same weight."""
        counts = np.bincount(y)
        weight = (len(y) / len(counts) / counts[y]).astype(np.float32)
        gradient = np.empty_like(self.values)
        layers = self.layers
        out = as_layers(gradient, self.shapes)
        order = self.rng.permutation(len(y))
        loss = 0.0
        for batch in np.array_split(order, -(-len(y) // batch_size)):
            masks = [self._mask((len(batch), n), dropout) for n, _ in self.shapes[1:]]
            share = weight[batch] / len(batch)
            loss += len(batch) * backpropagate(
                layers, x[batch], y[batch], share, masks, out
            )
            self.n_steps += 1
            root = np.sqrt(1 - _BETA_2**self.n_steps)  # Adam's bias corrections
            step = rate * root / (1 - _BETA_1**self.n_steps)
            factors = np.array([step, _EPSILON * root, 1 - _BETA_1, 1 - _BETA_2], "f4")
            adam_step(self.values, gradient, self.moments, factors)
        self.losses.append(loss / len(y))

    def _mask(self, shape: tuple[int, int], dropout: float) -> Array:
        """Draw zeros for dropped units, and for the others what keeps the mean."""
        size = shape[0] * shape[1]
        # Sixteen random bits for each unit are enough, and four times faster.
        draws = self.rng.bit_generator.random_raw(-(-size // 4)).view(np.uint16)
        kept = draws[:size].reshape(shape) >= int(dropout * 2**16)
        return kept * np.float32(1 / (1 - dropout))


def collapse(layers: Layers, n_times: int) -> tuple[Array, Array]:
    """Multiply out what follows the first layer's weights, into one affine map.

    Returns weights (n_times * n_components, n_classes) and biases (n_classes,).
    """
    # Without dropout all layers are affine, so they multiply out from the last.
    weights, bias = (part.astype(float) for part in layers[-1])
    for inner, inner_bias in reversed(layers[1:-1]):
        bias = inner_bias @ weights + bias
        weights = inner @ weights
    return weights, np.tile(layers[0][1], n_times) @ weights + bias
