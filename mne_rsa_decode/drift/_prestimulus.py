"""A test, in one recording, of whether a trial's label can be read before its event.

The cells of a cross-validated matrix cannot be tested as they are. Trials share slow
drifts, each is in the others' training sets, and drift removal leaks each response into
its neighbours; shuffling labels would undo all that, and the real response as well.

Here each block of consecutive trials is scored by a model of the trials before it. A
label drawn at random is independent of that model and of the data before its event,
whatever the drifts, so the block's score has mean zero. Leaks between neighbours stay
mostly within a block, so the blocks' scores are close to independent, and their signs
can be flipped.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._engine.engine import whiten
from .._engine.trials import Trials
from .._engine.whitening import NoiseModel, Whitening
from .._engine.windows import Windows
from .._kernels.covariance import reciprocal
from .._kernels.p_values import p_values_from
from .._utils.checks import Array
from .._utils.parallel import run_tasks

_BLOCK_TRIALS = 10  # longer than the reach of a leak
_MIN_BLOCKS = 12
_MAX_BLOCKS = 24
_FLIP_VALUES = 2**21


@dataclass(frozen=True)
class Outcome:
    """The result of the test."""

    p_value: float
    mask: Array  # (n_times, n_times), the significant cells
    inverted: bool  # whether the pattern of the response's peak is found reversed
    n_blocks: int


def cut_blocks(codes: Array, alpha: float) -> list[Array]:
    """Cut trials, in the order of recording, into a first training set and blocks."""
    seconds = [np.flatnonzero(codes == code)[:2][-1] for code in np.unique(codes)]
    start = max(max(seconds) + 1, len(codes) // 10)
    n_tested = len(codes) - start
    needed = int(np.log2(1 / alpha)) + 3  # for a p-value below alpha to exist
    if n_tested < needed:
        raise ValueError(
            f"Too few trials for a verdict at alpha={alpha:g}: {needed} must follow "
            f"the first two trials of every condition, but {n_tested} do. Use more "
            "trials, with the conditions intermixed."
        )
    n_blocks = np.clip(n_tested // _BLOCK_TRIALS, _MIN_BLOCKS, _MAX_BLOCKS)
    n_blocks = min(max(n_blocks, needed), n_tested)
    return [np.arange(start), *np.array_split(np.arange(start, len(codes)), n_blocks)]


def order_is_predictable(codes: Array) -> bool:
    """Tell whether conditions repeat far more or less often than when shuffled."""
    rng = np.random.default_rng(0)
    n_draws = 4000

    def repeats(x: Array) -> int:
        return int(np.count_nonzero(x[1:] == x[:-1]))

    null = np.array([repeats(rng.permutation(codes)) for _ in range(n_draws)])
    seen = repeats(codes)
    return bool(min((null <= seen).mean(), (null >= seen).mean()) < 0.0005)


def run_test(
    trials: Trials,
    windows: Windows,
    whitening: Whitening,
    *,
    alpha: float,
    flips: Callable[[int], Array],
    n_jobs: int | None,
) -> Outcome:
    """Test the cells that train from time 0 on and test before it.

    ``flips`` gives the signs for a number of blocks, without the observed ones.
    """
    from scipy.stats import trim_mean

    n_before = np.count_nonzero(windows.times < -1e-9)
    order = np.argsort(trials.order)
    blocks = [order[block] for block in cut_blocks(trials.codes[order], alpha)]
    pasts = [np.sort(np.concatenate(blocks[:n])) for n in range(1, len(blocks))]
    whiteners = (NoiseModel() if whitening.per_time else whitening).fit(
        trials, pasts, n_jobs
    )
    # What all trials share would only add noise.
    before = trials.source[np.ix_(trials.rows, trials.cols, windows.starts[:n_before])]
    before -= trim_mean(before, 0.1, axis=0)
    labels = np.eye(len(trials.conditions))[trials.codes] - trials.counts / len(order)

    def means(past: Array) -> Array:
        codes = np.full(len(order), -1)
        codes[past] = trials.codes[past]
        return trials.average(codes)[..., windows.starts[n_before:]]

    tasks = (
        (means(past), before[block], labels[block], whitener)
        for past, block, whitener in zip(pasts, blocks[1:], whiteners, strict=True)
    )
    results = list(run_tasks(_score_block, tasks, n_jobs=n_jobs, local=True))
    cells, peaks = (np.array(x) for x in zip(*results, strict=True))
    # A weak pattern that lasts shows in the mean of a row sooner than in its cells, and
    # soonest in the row that each block's own training trials point to.
    rows = cells.mean(axis=2, keepdims=True)
    at_peak = rows[np.arange(len(rows)), peaks]
    families = [np.concatenate([cells, rows], axis=2), at_peak]
    ((p_values, p_peak),) = run_tasks(
        _flip_signs, [(families, flips(len(cells)))], n_jobs=1, local=True
    )
    found = p_values[:, :-1] < alpha
    lasting = p_values[:, -1] < alpha
    lasting[peaks[-1]] |= p_peak[0] < alpha
    mask = np.zeros((len(windows), len(windows)), bool)
    mask[n_before:, :n_before] = found | (lasting & ~found.any(axis=1))[:, None]
    p_value = float(min(p_values.min(), p_peak[0]))
    return Outcome(p_value, mask, bool(at_peak.sum() < 0), len(cells))


def _score_block(
    means: Array, test: Array, labels: Array, whitener: Array
) -> tuple[Array, int]:
    """Sum a block's LDA decision values times its centred labels, scaled by their norm.

    ``means`` (n_classes, n_features, n_train_times) are the training trials', ``test``
    is (n_trials, n_features, n_test_times). Gives (n_train_times, n_test_times), and
    the training time at which the means lie furthest apart.
    """
    means = whiten((means - means.mean(axis=0)).mT, whitener)
    test = whiten(test.mT, whitener)
    total, squares = np.zeros((2, means.shape[1], test.shape[1]))
    for trial, label in zip(test, labels, strict=True):
        values = means @ trial.T
        total += np.tensordot(label, values, 1)
        squares += np.einsum("cab,cab->ab", values, values)
    return total * np.sqrt(reciprocal(squares)), int(
        (means**2).sum(axis=(0, 2)).argmax()
    )


def _flip_signs(families: list[Array], flips: Array) -> list[Array]:
    """Get two-sided p-values for scores (n_blocks, ...), corrected over all of them.

    Each family has its own maximum statistic, and families share the error rate evenly,
    whatever their sizes. The statistic is the sum over blocks divided by their norm. It
    is ordered as t is, but stays finite when all blocks have the same score.
    """
    flips = np.vstack([np.ones(flips.shape[1]), flips])
    within = []
    smallest = np.ones(len(flips))
    for family in families:
        scores = family.reshape(len(family), -1)
        scores = scores * reciprocal(np.linalg.norm(scores, axis=0))
        n_parts = 1 + len(flips) * scores.shape[1] // _FLIP_VALUES
        parts = np.array_split(flips, n_parts)
        null = np.concatenate([abs(signs @ scores).max(axis=1) for signs in parts])
        observed = abs(scores.sum(axis=0)).reshape(family.shape[1:])
        within.append(p_values_from(null, observed))
        smallest = np.minimum(smallest, p_values_from(null, null))
    # Each flip's smallest p over the families is the null distribution of those p.
    return [p_values_from(-smallest, -p_values) for p_values in within]
