"""Recognising designs that would bias a result, and warning where nothing helps."""

from collections.abc import Sequence

import numpy as np

from .._kernels.classifiers import MAX_IMBALANCE
from .._kernels.covariance import reciprocal
from .._utils.checks import Array, listing
from .._utils.log import warn
from .circular import as_radians
from .trials import Trials

# A random order is taken for blocks, or equal noise for unequal, about this often.
_FALSE_ALARMS = 1e-4
_MIN_Z = 4.0
_MIN_MISSING_CHANGES = 8  # below this the normal approximation fails
_PROBED_TRIALS = 500
_PROBED_FEATURES = 64
_PROBED_TIMES = 8
_MIN_LIKENESS = 0.03  # of neighbouring trials; less gives no measurable bias
_MAX_MISPLACED = 0.02  # the share of trials that lie in another fold's stretch
_MAX_NOISE_RATIO = 1.5  # of two conditions' variances
_MAX_PRECISION_RATIO = 2.0  # of the variances of two conditions' means
_MIN_CONFOUNDING = 0.3  # the correlation of a model with the noise of the distances
_SKEWED_BELOW = 64  # features; with more, skew moves a correlation by about 0.02


def has_slow_noise(trials: Trials) -> bool:
    """Tell whether neighbouring trials resemble each other, without using any label.

    It probes all features and times, so that ``picks`` and ``tmin`` change no folds.
    """
    if trials.kind == "evoked" or len(trials.rows) < 24:
        return False
    _, n_features, n_times = trials.source.shape
    in_time = np.argsort(trials.order)[:_PROBED_TRIALS]
    rows = trials.rows[in_time]
    values = _probe(trials.source, rows, np.arange(n_features), slice(0, n_times))
    # Pseudo-trials are listed by condition, whose response would pass for slow noise.
    codes = trials.codes[in_time] * (trials.sizes is not None)
    # Signs are free of units, and of artifacts. Their products give a correlation.
    with np.errstate(invalid="ignore"):  # channels that are not in use may hold NaN
        signs = np.nan_to_num(np.sign(_residuals(values, codes)))
    signs -= signs.mean(axis=0)
    # Removing the mean alone correlates neighbours by -1 / (n - 1): add that back.
    likeness = (signs[1:] * signs[:-1]).mean(axis=1) + signs.var() / (len(rows) - 1)
    return _is_clear(likeness)


def _is_clear(likeness: Array) -> bool:
    """Tell whether the correlations of pairs of trials lie clearly above 0."""
    error = likeness.std() / np.sqrt(len(likeness))
    return bool(likeness.mean() > max(_MIN_LIKENESS, _MIN_Z * error))


def _probe(source: Array, rows: Array, cols: Array, span: slice) -> Array:
    """Read a few evenly spaced features and times, as (n_rows, n_probes)."""
    cols = cols[:: -(-len(cols) // _PROBED_FEATURES)]
    samples = np.linspace(span.start, span.stop - 1, _PROBED_TIMES).astype(int)
    return source[np.ix_(rows, cols, np.unique(samples))].reshape(len(rows), -1)


def _residuals(values: Array, codes: Array) -> Array:
    """Subtract each condition's mean from (n_trials, n_values)."""
    residuals = values.astype(float)
    for code in np.unique(codes):
        residuals[codes == code] -= residuals[codes == code].mean(axis=0)
    return residuals


def warn_of_blocks(trials: Trials, tests: Sequence[Array] | None = None) -> bool:
    """Warn if slow noise could tell the labels apart.

    ``tests`` are the test sets, by default the groups; there is no harm if they hold
    whole blocks out.
    """
    # Averages and fMRI estimates are listed in no order of time.
    if trials.kind == "evoked" or trials.inst is None or trials.sizes is not None:
        return False
    in_time = np.argsort(trials.order)
    labels = trials.codes[in_time]
    subject = "The conditions come in blocks"
    if trials.targets is not None:
        targets = trials.targets[in_time]
        if trials.period is not None:  # counted so that turning all changes nothing
            targets = (targets - targets[0]) % trials.period
        elif (np.diff(targets) > 0).all():  # time itself is what is asked for
            return False
        # Slowly changing targets stay long on one side of their median. Those that
        # equal it join the smaller side.
        sides = np.sign(targets - np.median(targets))
        labels = (sides > 0 if sides.sum() > 0 else sides < 0).astype(int)
        subject = "y changes slowly, as if in blocks"
    if not _is_blocked(labels):
        return _warn_of_fixed_order(trials, in_time)
    groups = 0 * labels if trials.groups is None else trials.groups[in_time]
    if tests is None and trials.groups is not None:
        tests = trials.by_group
    if tests and _blocks_are_held_out(labels, groups, in_time, tests):
        return False
    warn(
        f"{subject}: {np.count_nonzero(np.diff(labels))} changes in {len(labels)} "
        f"trials, where a random order has about {_random_changes(labels)[0]:.0f}. "
        "Slow drift alone can then give an effect. If each condition has several "
        "blocks, pass the block of each trial as groups= to a cross-validated "
        "analysis; with one block each, no analysis can tell condition from time. If "
        "the trials were only sorted, give them their recorded order or event times, "
        "or pass verbose='error'."
    )
    return True


def _warn_of_fixed_order(trials: Trials, in_time: Array) -> bool:
    """Warn if slow noise makes conditions alike that always follow one another."""
    codes = trials.codes[in_time]
    n = len(trials.conditions)
    if n < 3 or len(codes) < 5 * n or np.mean(codes[n:] == codes[:-n]) < 0.95:
        return False
    # The correlation of each trial's noise with the next one's, over all channels.
    noise = _residuals(trials.mean[in_time], codes)
    noise *= np.sqrt(reciprocal(noise.var(axis=0)))
    if np.mean(noise[1:] * noise[:-1]) <= max(0.2, _MIN_Z / np.sqrt(len(codes))):
        return False
    warn(
        "The conditions always come in the same order, and the noise drifts, so "
        "neighbours in that order look alike without any signal. Correct the "
        "baseline or remove the drift, and randomise the order where you can."
    )
    return True


def neighbours_tell_labels(trials: Trials, others: Trials) -> bool:
    """Tell whether slow noise ties the labels of two sets that take turns.

    In sequences that show each condition once, for example, a trial's neighbours in the
    other set are of other conditions, so what it shares with them votes against it.
    """
    both = (trials, others)
    in_time = np.argsort(np.concatenate([x.inst.events[x.rows, 0] for x in both]))
    other = in_time >= len(trials.rows)
    signs = np.concatenate([np.sign(_residuals(x.mean, x.codes)) for x in both])
    likeness = (signs[in_time[1:]] * signs[in_time[:-1]]).mean(axis=1)
    if not _is_clear(likeness[other[1:] != other[:-1]]):
        return False
    labels = np.unique(np.r_[trials.y, others.y], return_inverse=True)[1][in_time]
    n_labels = labels.max() + 1
    # Whether the labels agree, for each pair of near trials from different sets.
    agree = np.concatenate(
        [
            (labels[lag:] == labels[:-lag])[other[lag:] != other[:-lag]]
            for lag in range(1, 2 + n_labels // 3)
        ]
    )
    shares = [np.bincount(labels[x], None, n_labels) / x.sum() for x in (other, ~other)]
    chance = shares[0] @ shares[1]
    # A false alarm costs only a fold of training trials, so the limit is a low one.
    error = np.sqrt(len(agree) * chance * (1 - chance))
    return bool(abs(agree.sum() - len(agree) * chance) > 3 * error)


def warn_of_common_angles(trials: Trials) -> None:
    """Warn if the angles have a mean direction, for regressors that may lean to it."""
    if trials.period is None:
        return
    length = abs(np.exp(1j * as_radians(trials.y, trials.period)).mean())
    if np.exp(-len(trials.y) * length**2) < _FALSE_ALARMS:  # the Rayleigh test
        warn(
            "Some angles are commoner than others. A regressor that is not linear "
            "least squares can lean towards those, and then scores above 0 on noise. "
            "Use estimator='ridge', or take the chance level from permutation_test."
        )


def warn_of_shuffled_blocks(labels: Array) -> None:
    """Warn if single trials are to be shuffled, though ``labels`` recur in blocks.

    Holding whole blocks out keeps such an analysis at chance, so it need not warn. But
    its result varies as much as a few blocks do, and the shuffles' as many trials do.
    """
    if _is_blocked(labels) and np.count_nonzero(np.diff(labels)) > labels.max():
        warn(
            "The conditions come in blocks, but the permutations exchange single "
            "trials. Those of one block share slow noise, so the p-values can be far "
            "too small. Pass the block of each trial as groups=, which exchanges whole "
            "blocks, or test across subjects with group_test."
        )


def warn_of_ragged_folds(trials: Trials, tests: Sequence[Array]) -> None:
    """Warn if the consecutive ``tests`` overlap in time, though the noise is slow."""
    if not trials.drifts:
        return
    fold = np.empty(len(trials.rows), np.intp)
    for number, test in enumerate(tests):
        fold[test] = number
    # Compare each trial's fold with the one that it would have among stretches.
    if np.mean(fold != np.sort(fold)[trials.order]) > _MAX_MISPLACED:
        warn(
            "Neighbouring trials share slow noise, and the folds cannot be cut at the "
            "same times for all conditions, because of pseudo-trials or a rare "
            "condition. Results on noise can then lie a little above or below chance. "
            "Apply a baseline or detrend_epochs, pass the run as groups=, or use "
            "single trials and fewer folds."
        )


def _random_changes(labels: Array) -> tuple[float, float]:
    """Get the mean and variance of the number of label changes in a random order."""
    n = len(labels)
    counts = np.bincount(labels).astype(float)
    # The moments of the runs test, from the ordered pairs and triples of equal labels.
    pairs = (counts * (counts - 1)).sum()
    triples = (counts * (counts - 1) * (counts - 2)).sum()
    variance = (pairs * (n - 3) + pairs**2 / n - 2 * triples) / max(n * (n - 1), 1)
    return n - 1 - pairs / n, variance


def _changes_seldom(labels: Array) -> bool:
    expected, variance = _random_changes(labels)
    missing = expected - np.count_nonzero(np.diff(labels))
    # The lack of changes must be large, and also beyond chance.
    least = max(expected / 2, _MIN_Z * np.sqrt(max(variance, 0)), _MIN_MISSING_CHANGES)
    return bool(missing >= least)


def _is_blocked(labels: Array) -> bool:
    """Tell whether the labels, or one among them, change far less than at random."""
    repeats = labels[1:][labels[1:] == labels[:-1]]
    counts = np.bincount(labels)
    # Conditions whose trials mostly follow their like are also tested against the rest.
    sticky = np.flatnonzero(2 * np.bincount(repeats, minlength=len(counts)) > counts)
    alone = ((labels == code).astype(int) for code in sticky)
    return _changes_seldom(labels) or any(map(_changes_seldom, alone))


def _blocks_are_held_out(
    labels: Array, groups: Array, in_time: Array, tests: Sequence[Array]
) -> bool:
    """Tell whether no test set cuts a block, and the blocks themselves are mixed."""
    # A block starts wherever the label or the group changes.
    starts = np.r_[True, (np.diff(labels) != 0) | (np.diff(groups) != 0)]
    # Two blocks of one condition that happen to meet look like one of twice the length.
    first = np.flatnonzero(starts)
    lengths = np.diff(first, append=len(labels))
    usual = int(np.median(lengths))
    starts[first[lengths == 2 * usual] + usual] = True
    for test in tests:
        tested = np.isin(in_time, test)
        if (tested[1:] != tested[:-1])[~starts[1:]].any():
            return False
    # Some condition must come back, and the blocks must not themselves be sorted.
    recur = np.count_nonzero(np.diff(labels)) > labels.max()
    return bool(recur and not _is_blocked(labels[starts]))


def warn_of_lone_conditions(trials: Trials, tests: Sequence[Array]) -> None:
    """Warn if each group holds one condition, and a test set lacks some condition."""
    if trials.groups is None:
        return
    n_groups = trials.groups.max() + 1
    # Leaving out single trials hardly unbalances the training set.
    if trials.presence.sum() > n_groups or n_groups == len(trials.rows):
        return
    if any(np.setdiff1d(trials.codes, trials.codes[test]).size for test in tests):
        warn(
            "With groups of a single condition, some test folds lack a condition. The "
            "others are then short of training groups, so scores fall below chance on "
            "noise. Pass cv=None, which holds out one group of each condition together."
        )


def warn_of_unequal_counts(
    trials: Trials, sets: Sequence[Array], tolerated: float = MAX_IMBALANCE
) -> bool:
    """Warn if plain distances, averaged over ``sets`` of trials, follow the counts."""
    n_conditions = len(trials.conditions)
    if n_conditions < 3:  # one distance has no structure
        return False
    sizes = np.ones(len(trials.rows)) if trials.sizes is None else trials.sizes
    # The variance of each set's condition means, in single-trial variances.
    variances = np.zeros((len(sets), n_conditions))
    for variance, chosen in zip(variances, sets, strict=True):
        codes = trials.codes[chosen]
        summed = np.bincount(codes, 1 / sizes[chosen], n_conditions)
        variance[:] = summed * reciprocal(np.bincount(codes, None, n_conditions)) ** 2
    # The number of single trials whose mean would be as noisy.
    counts = np.count_nonzero(variances, axis=0) / variances.sum(axis=0)
    if counts.max() <= (tolerated + 1e-9) * counts.min():
        return False
    what = "nave" if trials.kind == "evoked" else "counts"
    warn(
        f"The conditions have unequal {what}, from {_named(trials, counts)}. Means of "
        "fewer trials are noisier, so this measure puts the rare conditions far from "
        "all others, even without signal. Use 'crossnobis', on single trials or runs, "
        "or equalize the counts."
    )
    return True


def warn_of_unequal_noise(trials: Trials, variances: bool = True) -> None:
    """Warn if the conditions differ in noise level, for measures that can read it.

    Without ``variances``, only pseudo-trials that state unequal sizes count.
    """
    if trials.kind == "evoked" or trials.targets is not None:
        return
    counts = trials.counts
    if trials.sizes is not None:
        sizes = np.bincount(trials.codes, trials.sizes) / counts
        if sizes.max() > MAX_IMBALANCE * sizes.min():
            warn(
                "The pseudo-trials average unequal numbers of trials, from "
                f"{_named(trials, sizes)}, so their noise level alone tells them "
                "apart. Make them with make_pseudo_trials, or pass the single trials "
                "with n_pseudo=."
            )
            return
    # Power is more variable where it is larger, which is its signal and no confound.
    if trials.kind in ("tfr", "spectrum") or not variances:
        return
    if (levels := _noise_levels(trials)) is None:
        return
    warn(
        "The conditions have unequal noise: relative to the quietest, its variance "
        f"runs from {_named(trials, levels)}. Classifiers and plain distances can tell "
        "conditions apart by that alone, with no difference in pattern. Look for "
        "artifacts or for averages of unequal numbers of trials, or use 'crossnobis' "
        "in compute_rdms, which is not affected."
    )


def warn_of_skew(trials: Trials, models: Array, n_features: float) -> None:
    """Warn if a model (n_models, n_pairs) marks the noisiest unbiased distances.

    Such distances have a mean of 0 on noise, but a long upper tail. So most lie below
    0, and the further the noisier they are, which a correlation picks up.
    """
    if n_features >= _SKEWED_BELOW or trials.kind in ("tfr", "spectrum"):
        return
    levels = _noise_levels(trials)
    variances = (1.0 if levels is None else levels) / trials.counts
    if variances.max() <= _MAX_PRECISION_RATIO * variances.min():
        return
    first, second = np.triu_indices(len(variances), 1)
    spreads = variances[first] + variances[second]
    for model in models:
        known = np.array([model, spreads])[:, ~np.isnan(model)]
        if np.ptp(known[1]) and abs(np.corrcoef(known)[0, 1]) > _MIN_CONFOUNDING:
            warn(
                "A model follows the conditions' unequal counts or unequal noise. In "
                "small searchlights, noisier distances are lower more often than not, "
                "so that model fits noise by up to about 0.1. Use a larger radius or a "
                "window, or equalize the counts."
            )
            return


def _noise_levels(trials: Trials) -> Array | None:
    """Get each condition's relative noise variance, if they clearly differ."""
    from scipy.special import fdtrc

    counts = trials.counts
    codes = trials.codes
    if counts.min() < 3 or len(counts) < 2:
        return None
    values = _probe(trials.source, trials.rows, trials.cols, trials.span).astype(float)
    # Squared residuals, made unbiased so that the counts do not pass for noise levels.
    squares = _residuals(values, codes) ** 2
    squares *= (counts / (counts - 1))[codes, None]
    variance = squares.mean(axis=0)
    variance[variance < 1e-12 * (values**2).mean(axis=0)] = 0
    power = squares @ reciprocal(variance)  # (n_trials,), without mere rounding error
    if not power.all():
        return None
    # An analysis of variance of the logarithms, on which a few artifacts weigh little.
    logs = np.log(power)
    levels = np.bincount(codes, logs) / counts
    between = counts @ (levels - logs.mean()) ** 2 / (len(counts) - 1)
    within = ((logs - levels[codes]) ** 2).sum() / (len(codes) - len(counts))
    # A condition's n residuals are only n - 1 independent values.
    within *= np.max(counts / (counts - 1)) ** 2
    p = fdtrc(len(counts) - 1, len(codes) - len(counts), between / max(within, 1e-12))
    ratios = np.exp(levels - levels.min())
    return ratios if p < _FALSE_ALARMS and ratios.max() > _MAX_NOISE_RATIO else None


def _named(trials: Trials, values: Array) -> str:
    """Give the range of one value per condition, as "10 ('a') to 40 ('b')"."""
    return " to ".join(
        f"{round(values[k], 1):g} ({listing([trials.conditions[k]])})"
        for k in (values.argmin(), values.argmax())
    )
