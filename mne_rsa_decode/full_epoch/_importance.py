"""Permutation importance: the held-out accuracy that rests on each part of a trial."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import mne
import numpy as np

from .._engine.inputs import pick_channels
from .._engine.labels import Labels
from .._engine.read import read_epochs
from .._engine.shared import Fingerprint, find_shared
from .._engine.trials import Trials
from .._kernels.covariance import reciprocal, type_scales
from .._utils.checks import (
    Array,
    Rng,
    check_count,
    check_memory,
    check_option,
    check_rng,
    listing,
    seed_of,
)
from .._utils.log import Verbose, verbose
from .._utils.names import as_name
from .._utils.parallel import progress, run_tasks
from ..results._record import Record
from ._blocks import CHANNEL, Layout, make_layout
from ._classifier import FullEpochClassifier
from ._reduction import LinearModel, draw_seed

_T = TypeVar("_T")
_VALUES_PER_TASK = 2**28
_MIXED = {
    "channels": "replaced by that of other channels of the same trial",
    "times": "shuffled over time within each trial",
    "values": "shuffled over its channels and times within each trial",
    "rows": "shuffled over its channels within each trial",
}
_OPTIONS = """\
over : str
    What one block is: ``"time"``, ``"sensor"``, ``"sensor-time"``,
    ``"frequency"``, ``"sensor-frequency"`` or ``"time-frequency"``. Channels at
    one location, such as a magnetometer and two gradiometers, move together.
window : float | None
    The length of a centred block in seconds, or None for single samples. For
    ``"time-frequency"`` it is a Hamming window, and sets the frequency step.
step : float | None
    The seconds between blocks. The default is one sample.
inverse : bool
    Whether to shuffle all but the block. The result is then the accuracy gained
    over trials that are shuffled entirely.
shuffle : str
    ``"trials"`` swaps the block between held-out trials, taking it equally
    often from each condition. ``"within"`` shuffles inside each trial: over
    time for ``"sensor"``, and else over channels.
n_permutations : int
    The number of shuffles, whose results are averaged.
per_condition : bool
    Whether to give a result for each condition's trials.
n_neighbors : int
    The number of nearest sensor locations in a block, its own included.
fmin, fmax : float
    The lowest and highest frequency, in Hz.
bandwidth : float
    The width in Hz of a block around each frequency. 0 takes that one alone."""
_RETURNS = """\
importance : Evoked | SpectrumArray | AverageTFR | dict
    The change in balanced accuracy, as a fraction: 0 where the model finds no
    information, and larger where it finds more. Times and sensors give an
    ``Evoked`` (with one time for ``"sensor"``), frequencies a spectrum, and
    ``"time-frequency"`` an ``AverageTFR``. They have the data's channels, or
    one named ``"importance"``. With ``per_condition``, a dict of these by
    name. :func:`plot_importance` draws them all."""


def importance_doc(function: _T) -> _T:
    """Fill in the options and the result that both ways to importance share."""
    lines = []
    for line in (function.__doc__ or "").split("\n"):
        text = {"{options}": _OPTIONS, "{returns}": _RETURNS}.get(line.strip())
        indent = line[: len(line) - len(line.lstrip())]
        lines += [line] if text is None else [indent + x for x in text.split("\n")]
    function.__doc__ = "\n".join(lines)
    return function


@dataclass(frozen=True)
class _Estimator:
    """Any fitted classifier, applied to trials without their flat channels."""

    estimator: Any
    template: Array  # (n_fitted_channels, n_times), a trial with the flat channels
    live: Array
    flatten: bool
    numbers: dict[str, int]  # of the conditions, by the estimator's labels
    mean: Any = 0.0  # with unit, undoes the standardisation
    unit: Any = 1.0

    def __call__(self, x: Array) -> Array:
        data = x * self.unit
        data += self.mean
        if len(self.live) < len(self.template):
            data, part = np.tile(self.template, (len(x), 1, 1)), data
            data[:, self.live] = part
        labels = self.estimator.predict(
            data.reshape(len(x), -1) if self.flatten else data
        )
        if np.size(labels) != len(x):
            raise ValueError(
                f"The estimator predicts shape {np.shape(labels)} for {len(x)} trials. "
                "Importance needs a classifier that gives one label for a whole epoch."
            )
        return np.array([self.numbers.get(as_name(a), -1) for a in np.ravel(labels)])


@importance_doc
@verbose
def permutation_importance(
    estimator: Any,
    epochs: Any,
    y: Labels = None,
    *,
    over: str,
    window: float | None = 0.1,
    step: float | None = None,
    inverse: bool = False,
    shuffle: str = "trials",
    n_permutations: int = 10,
    per_condition: bool = False,
    n_neighbors: int = 1,
    fmin: float = 0.0,
    fmax: float = np.inf,
    bandwidth: float = 0.0,
    info: mne.Info | None = None,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Any:
    """Find when, where or at which frequency a fitted classifier finds information.

    Each block of the trials is shuffled in turn, and the loss of accuracy is measured
    (Csaky et al., 2023). A :class:`FullEpochClassifier` has its scores updated; any
    other estimator predicts again for each block and permutation.

    Parameters
    ----------
    estimator : scikit-learn classifier
        Fitted on arrays of shape (n_trials, n_channels, n_times), or on these
        flattened, with the channels and times that ``picks``, ``tmin`` and ``tmax``
        choose here. The channels must be in the same order, except for a
        :class:`FullEpochClassifier` with ``info``, which is matched by name.
    epochs : Epochs
        Trials that the estimator was not fitted on. That is checked for a
        :class:`FullEpochClassifier`, and is up to you for other estimators.
    y : None | str | array-like, shape (n_trials,)
        The labels, as the estimator knows them. ``None`` takes the event names or
        codes, and a string names a metadata column.
    {options}
    %(info)s
    %(picks)s
    %(tmin_tmax)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    {returns}

    See Also
    --------
    decode_full_epoch
    """
    _check_estimator(estimator)
    channels = getattr(epochs, "info", info)
    if isinstance(estimator, FullEpochClassifier) and isinstance(channels, mne.Info):
        picks = _match_channels(estimator._ch_names, channels, picks)
    trials = read_epochs(
        epochs,
        y,
        "permutation_importance",
        info=info,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
    )
    layout = make_layout(
        trials,
        over,
        window=window,
        step=step,
        fmin=fmin,
        fmax=fmax,
        bandwidth=bandwidth,
        n_neighbors=n_neighbors,
    )
    name = " ".join(repr(estimator).split())
    return compute_importance(
        trials,
        [(np.arange(len(trials.rows)), *_adapt(estimator, trials, picks, y is None))],
        layout,
        f"{name} was tested on {trials.describe()}.",
        inverse=inverse,
        shuffle=shuffle,
        n_permutations=n_permutations,
        per_condition=per_condition,
        rng=rng,
        n_jobs=n_jobs,
    )


def _check_estimator(estimator: Any) -> None:
    from sklearn.base import BaseEstimator, is_regressor
    from sklearn.utils.validation import check_is_fitted

    if isinstance(estimator, type) or not hasattr(estimator, "predict"):
        raise TypeError(
            f"estimator must be a fitted classifier; got {type(estimator).__name__}. "
            "For the result of decode_full_epoch, call its importance method."
        )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
        if is_regressor(estimator):
            raise ValueError(
                "Importance is a loss of accuracy, which a regressor does not have. "
                "Fit a classifier."
            )


def _match_channels(fitted: list[str] | None, info: Any, picks: Any) -> Any:
    """Put the chosen channels in the order of those ``fitted``, if they are known."""
    if fitted is None:
        return picks
    cols = {info["ch_names"][col]: col for col in pick_channels(info, picks)}
    if differ := sorted(set(cols) ^ set(fitted)):
        raise ValueError(
            "The estimator's info and the chosen channels differ in "
            f"{listing(differ)}. Choose the same with picks; by default bad and "
            "stimulus channels are left out."
        )
    return [cols[name] for name in fitted]


def _match_labels(classes: Any, trials: Trials, by_event: bool) -> list[str]:
    """Name each condition as the estimator does: by event name, code or label."""
    known, readings = [as_name(label) for label in classes], [trials.conditions]
    if not known:
        return trials.conditions
    if by_event:
        event_id = trials.inst.event_id
        readings.append([str(event_id.get(name, name)) for name in trials.conditions])
    readings = [labels for labels in readings if set(labels) <= set(known)]
    if not readings:
        raise ValueError(
            f"The estimator knows the classes {listing(known)}, but the trials have "
            f"{listing(trials.conditions)}. Pass y with the labels it was fitted on."
        )
    if readings[0] != readings[-1] and not isinstance(classes[0], str):
        raise ValueError(
            f"The estimator's classes could be the event names {listing(readings[0])} "
            f"or their codes {listing(readings[1])}. Pass y with the labels it was "
            "fitted on, such as epochs.events[:, 2]."
        )
    return readings[0]


def _adapt(
    estimator: Any, trials: Trials, picks: Any, by_event: bool
) -> tuple[LinearModel | _Estimator, Array]:
    """Get a model of the channels in use, and the class it should give each trial."""
    cols = pick_channels(trials.inst.info, picks)
    live = np.flatnonzero(np.isin(cols, trials.cols))
    template = np.array(trials.source[trials.rows[0], cols, trials.span], dtype=float)
    labels = _match_labels(getattr(estimator, "classes_", ()), trials, by_event)
    mismatch = (
        f"but the epochs give {template.shape} channels and times. Choose the same "
        "with picks, tmin and tmax; by default bad and stimulus channels are left out."
    )
    if type(estimator) is not FullEpochClassifier:  # a subclass may predict otherwise
        n_inputs = getattr(estimator, "n_features_in_", None)
        if n_inputs not in (None, template.size, len(template)):
            raise ValueError(
                f"The estimator was fitted on {n_inputs} features, {mismatch}"
            )
        flatten = n_inputs == template.size
        numbers = {label: number for number, label in enumerate(labels)}
        return _Estimator(estimator, template, live, flatten, numbers), trials.codes
    if template.shape != estimator._shape:
        raise ValueError(f"The estimator was fitted on {estimator._shape}, {mismatch}")
    given = Fingerprint.of_array(replace(trials, cols=cols).get_data(), trials.codes)
    seen = find_shared(estimator._seen, given) >= 0
    if seen.any():
        raise ValueError(
            f"The estimator was fitted on trial {listing(trials.index[seen])}, where "
            "importance would show what it memorised. Pass held-out trials, or use "
            "decode_full_epoch(...).importance(...)."
        )
    template[live] = 0  # the flat channels add a constant to the scores
    model = estimator._model
    model = replace(
        model, filters=model.filters[live], bias=model.scores(template[None])[0]
    )
    known = [as_name(label) for label in estimator.classes_]
    return model, np.array([known.index(label) for label in labels])[trials.codes]


def compute_importance(
    trials: Trials,
    tests: Sequence[tuple[Array, LinearModel | _Estimator, Array]],
    layout: Layout,
    methods: str,
    *,
    inverse: bool,
    shuffle: str,
    n_permutations: int,
    per_condition: bool,
    rng: Rng,
    n_jobs: int | None,
) -> Any:
    """Pool over ``tests``: held-out trials, their model, and their classes in it."""
    from .._kernels.importance import Shuffles

    check_option("shuffle", shuffle, ("trials", "within"))
    n_permutations, rng = check_count("n_permutations", n_permutations), check_rng(rng)
    _check_shuffle(trials, [rows for rows, _, _ in tests], layout, shuffle)
    n_conditions, n_test = len(trials.conditions), max(len(test[0]) for test in tests)
    check_memory(
        8.0 * n_conditions * len(layout) * (2 + per_condition * 3)
        + 8.0 * n_test * n_permutations * (2 * n_conditions + len(trials.cols)),
        f"Importance of {len(layout):,} blocks with {n_permutations:,} permutations",
        "Use a larger step, fmin and fmax, or fewer permutations.",
    )
    change, counts = np.zeros((n_conditions, len(layout))), np.zeros(n_conditions)
    with progress(len(tests), "Importance") as advance:
        for rows, model, y in tests:
            shuffles = Shuffles(
                shuffle == "within", bool(inverse), n_permutations, draw_seed(rng), y
            )
            change += _count(trials, rows, model, y, layout, shuffles, n_jobs)
            counts += np.bincount(trials.codes[rows], minlength=n_conditions)
            advance()
    change /= n_permutations * counts[:, None]

    moved = "swapped between held-out trials (drawn equally from all conditions)"
    if shuffle == "within":
        mixes = "channels" if inverse and layout.mixes != "times" else layout.mixes
        moved = f"{_MIXED[mixes]}, with channels centred and types scaled alike"
    what = (
        f"gained by keeping one block intact while all other data were {moved}"
        if inverse
        else f"lost when the data of one block were {moved}"
    )
    methods += (
        f" Permutation importance (Csaky et al., 2023) was the held-out "
        f"{'accuracy of one condition' if per_condition else 'balanced accuracy'} "
        f"{what}, averaged over {n_permutations} permutations. Blocks: {layout.text}."
    )
    label = "Accuracy gained" if inverse else "Accuracy lost"
    record = Record(
        "importance",
        label,
        0.0,
        methods,
        channel=CHANNEL,
        over=layout.over,
        conditions=trials.conditions,
        counts=trials.counts.tolist(),
        seed=seed_of(rng),
    )
    if not per_condition:
        return layout.wrap(change.mean(axis=0), trials, record, len(trials.rows))
    parts = zip(trials.conditions, change, trials.counts.tolist(), strict=True)
    return {name: layout.wrap(x, trials, record, n) for name, x, n in parts}


def _check_shuffle(
    trials: Trials, tested: list[Array], layout: Layout, shuffle: str
) -> None:
    """Refuse shuffles that could destroy nothing."""
    if shuffle == "trials":
        if any(np.ptp(trials.codes[rows]) == 0 for rows in tested):
            raise ValueError(
                "Swapping between trials needs two conditions or more in each held-out "
                "set. Use larger folds, or shuffle='within'."
            )
    elif len(trials.times if layout.mixes == "times" else trials.cols) < 2:
        raise ValueError(
            "A single channel or time cannot be shuffled within a trial. Use "
            "shuffle='trials'."
        )


def _count(
    trials: Trials,
    rows: Array,
    model: LinearModel | _Estimator,
    y: Array,
    layout: Layout,
    shuffles: Any,
    n_jobs: int | None,
) -> Array:
    """Get one model's hits that rest on each block, shape (n_conditions, n_blocks)."""
    from .._kernels import importance as kernels

    def once(function: Any, *args: Any) -> Any:
        return list(run_tasks(function, [args], n_jobs=1))[0]

    # In standard units, values can move between channels and channel types.
    mean = trials.mean.mean(axis=0)[:, None]
    unit = reciprocal(type_scales(trials.spread(), trials.types))[:, None]
    x = np.ascontiguousarray((trials.get_data(rows) - mean) / unit)
    y, last = y.astype(np.intp), (shuffles, layout.mixes)
    shared: tuple[Any, ...]
    function: Any
    if isinstance(model, LinearModel):
        coef = once(model.coef)
        bias = model.bias + (coef * mean[..., None]).sum(axis=(0, 1))
        coef *= unit[..., None]
        before, scores = once(kernels.linear_reference, x, coef, bias, y, *last)
        function, shared = kernels.linear_hits, (x, coef, scores, y)
        span = layout.columns[0][0]
        size = max(map(len, layout.groups)) * (span.stop - span.start)
        cost = shuffles.count * len(x) * len(bias) // 4
        cost += len(x) * size * (4 if not shuffles.within else 4 * shuffles.count)
    else:
        predict = replace(model, mean=mean, unit=unit)
        before = once(kernels.predicted_reference, x, predict, y, *last)
        function, shared = kernels.predicted_hits, (x, predict, y)
        cost = shuffles.count * max(4 * x.size, 2**21)
    step = min(max(_VALUES_PER_TASK // cost, 1), 1024)
    starts = range(0, len(layout), step)
    results = run_tasks(
        function,
        ((*shared, shuffles, layout.blocks(i, i + step)) for i in starts),
        n_tasks=len(starts),
        n_jobs=n_jobs,
        desc="Importance",
        threads=isinstance(model, LinearModel),
    )
    member = np.eye(len(trials.conditions))[:, trials.codes[rows]]
    lost = np.concatenate([member @ (before - hits).T for hits in results], axis=1)
    return -lost if shuffles.inverse else lost
