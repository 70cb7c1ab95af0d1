"""The check of van Driel et al. (2021) for information that was moved in time."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from .._engine.labels import Conditions, Labels
from .._engine.read import read_trials
from .._engine.whitening import make_whitening
from .._engine.windows import make_windows
from .._utils.checks import Array, Rng, check_count, check_rng
from .._utils.log import Verbose, logger, verbose, warn
from .._utils.parallel import progress
from .._utils.types import Cv, Picks, Whiten
from ..decoding._generalize import generalize
from ..preprocessing._detrend import EventId, open_epochs, subtract_trends
from ..preprocessing._highpass import half_length, highpass_kaiser
from ..preprocessing._padding import Mask, Padding
from ..preprocessing._recording import check_raw
from ..results._record import Record
from ..stats._flips import draw_flips
from ._displacement_check import DisplacementCheck
from ._prestimulus import order_is_predictable, run_test

_MAX_TIMES = 250
_PREDICTABLE = (
    "The order of the conditions is predictable (blocked, alternating or without "
    "repeats), so drifts and neighbouring trials can reveal a trial's label before its "
    "event. A verdict of 'displaced' then need not be due to the trial's own response."
)


@verbose
def check_displacement(
    raw: mne.io.BaseRaw,
    events: Array | None,
    event_id: EventId = None,
    *,
    tmin: float,
    tmax: float,
    highpass: float | Sequence[float] = (0.05, 0.1, 0.5),
    orders: int | Sequence[int] = (30,),
    mask: Mask = True,
    pad: float = 25.0,
    mask_neighbors: bool = False,
    threshold: float = 3.0,
    n_iter: int = 4,
    y: Labels = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
    n_repeats: int = 1,
    alpha: float = 0.05,
    n_permutations: int = 5000,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
    **kwargs: object,
) -> DisplacementCheck:
    """Check which ways of removing drifts move decodable information in time.

    One recording is epoched with no drift removal, after each high-pass filter, and
    with plain and trial-masked detrending of each order, all without baseline
    correction. A classifier trained after the event must be at chance before it. If it
    is above or below chance there, the response has been displaced.

    Parameters
    ----------
    raw : Raw
        One subject's recording, not high-pass filtered, preloaded or not.
    events : ndarray, shape (n_events, 3) | None
        The events, as for :class:`mne.Epochs`. Each must be the first moment at which
        its trial's condition can be known. ``None`` takes the annotations.
    event_id : int | list | dict | str | None
        The events to use, as for :class:`mne.Epochs`.
    tmin, tmax : float
        The start and end of the epochs, in seconds, on either side of 0.
    highpass : float | sequence of float
        The cut-offs in Hz for :func:`highpass_kaiser`. May be empty.
    orders : int | sequence of int
        The polynomial orders for :func:`detrend_epochs`. May be empty.
    mask : True | tuple of float
        The mask of trial-masked detrending, as in :func:`detrend_epochs`.
    pad : float
        The seconds on each side of an epoch to which its trend is fitted.
    mask_neighbors : bool
        Whether trial-masked detrending also masks the other trials.
    threshold : float
        The limit for outliers in detrending, in standard deviations.
    n_iter : int
        The largest number of fits of each order.
    y : None | str | array-like, shape (n_events,)
        The labels. ``None`` takes the event names and a string names a column of
        ``metadata``; otherwise give one label per row of ``events``.
    %(conditions)s
    groups : None | str | array-like, shape (n_events,)
        Groups that the matrices' folds never split, given like ``y``.
    %(picks)s
    step : float | None
        The seconds between the samples that are kept, without a low-pass filter. The
        default keeps at most 250 samples, unless ``decim`` is given.
    %(whiten)s
    cv : None | int | scikit-learn splitter
        The folds of the matrices, as in :func:`generalize`. They change no verdict.
    %(n_repeats)s
    alpha : float
        The false-alarm rate of each recipe's verdict.
    n_permutations : int
        The number of sign flips; all are used if there are no more than this.
    %(rng)s
    %(n_jobs)s
    %(verbose)s
    **kwargs
        Other arguments of :class:`mne.Epochs`, such as ``metadata``. ``reject`` and
        ``flat`` judge each recipe's data after drift removal.

    Returns
    -------
    check : DisplacementCheck
        A generalisation matrix (LDA, ROC AUC) and a verdict for each recipe.

    See Also
    --------
    detrend_epochs, highpass_kaiser, DisplacementCheck

    Notes
    -----
    The verdict does not come from the matrix, whose folds share training trials.
    Blocks of consecutive trials are scored by models of the trials before them, and the
    blocks' signs are flipped; see :ref:`drift`. This assumes that the conditions came
    in random order, and there is a warning if they clearly did not.

    "Not detected" is no proof of absence: a displacement too weak to show in one
    subject can still be significant in a group.

    References
    ----------
    %(Driel_2021)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> raw, events = mrd.simulation.simulate_working_memory(
    ...     n_trials=10, sfreq=32, interval=(8, 10), noise=0.1, rng=0
    ... )
    >>> check = mrd.check_displacement(
    ...     raw, events, tmin=-1, tmax=2, highpass=0.5, orders=(), step=0.25, rng=0
    ... )
    >>> list(check.verdicts)
    ['none', 'highpass 0.5 Hz']
    """
    check_raw(raw, "check_displacement")
    rng = check_rng(rng)
    _check_settings(tmin, tmax, mask, alpha, n_permutations, step, kwargs)
    cutoffs = [] if highpass is None else np.ravel(highpass).tolist()
    degrees = [] if orders is None else np.ravel(orders).tolist()
    for cutoff in cutoffs:
        half_length(raw, cutoff)
    sfreq = raw.info["sfreq"]
    every = step * sfreq if step else np.ceil(((tmax - tmin) * sfreq + 1) / _MAX_TIMES)
    options = {"decim": max(round(every), 1), **kwargs}
    # MNE may warn about the events once, but never that decimating aliases: that does
    # no harm to decoding, whereas a low-pass filter would itself move information.
    first, limits = open_epochs(
        raw, events, event_id, tmin, tmax, options | {"decim": 1}
    )
    options["verbose"] = "error"
    recipes: dict[str, float | Padding | None] = {"none": None}
    recipes |= {f"highpass {cutoff:g} Hz": cutoff for cutoff in cutoffs}
    for order in degrees:
        masked = Padding.of(
            raw,
            first.events,
            tmin,
            tmax,
            mask=mask,
            order=order,
            pad=pad,
            mask_neighbors=mask_neighbors,
            threshold=threshold,
            n_iter=n_iter,
        )
        plain = replace(masked, mask=(0, 0), neighbors=masked.neighbors[:0])
        recipes |= {f"detrend {order}": plain, f"masked detrend {order}": masked}

    seed = int(rng.integers(2**31))
    matrices = {}
    outcomes = []
    counts = []

    def flips(n_blocks: int) -> Array:
        return draw_flips(n_blocks, 0, n_permutations, np.random.default_rng(seed))

    with progress(len(recipes), "Checking") as advance:
        # From the last, so that detrending refuses its settings before long work.
        for name, recipe in reversed(recipes.items()):
            logger.info(f"Recipe: {name}")
            source = raw
            if isinstance(recipe, int | float):
                source = highpass_kaiser(raw, recipe, n_jobs=n_jobs)
            epochs, _ = open_epochs(source, events, event_id, tmin, tmax, options)
            if isinstance(recipe, Padding):
                subtract_trends(raw, epochs, recipe, n_jobs)
            epochs.load_data().drop_bad(**limits)
            labels = _per_trial("y", y, first, epochs)
            blocks = _per_trial("groups", groups, first, epochs)
            trials = read_trials(
                epochs,
                labels,
                groups=blocks,
                conditions=conditions,
                picks=picks,
                n_jobs=n_jobs,
            )
            trials.require_conditions(2, "the check")
            windows = make_windows(trials, None, step)
            if not windows.times[0] < -1e-9 < windows.times[-1]:
                raise ValueError(
                    "No sample is left before time 0. Use an earlier tmin, or a "
                    "smaller step or decim."
                )
            outcomes.append(
                run_test(
                    trials,
                    windows,
                    make_whitening(whiten, trials),
                    alpha=alpha,
                    flips=flips,
                    n_jobs=n_jobs,
                )
            )
            matrices[name] = generalize(
                epochs,
                labels,
                groups=blocks,
                conditions=conditions,
                picks=picks,
                scoring="roc_auc",
                step=step,
                whiten=whiten,
                cv=cv,
                n_repeats=n_repeats,
                rng=seed,
                n_jobs=n_jobs,
                verbose="error",  # the order of the conditions is judged below
            )
            counts.append(len(trials.rows))
            advance()
    in_order = trials.codes[np.argsort(trials.order)]
    if predictable := order_is_predictable(in_order):
        warn(_PREDICTABLE)
    outcomes.reverse()
    methods = (
        f"{_describe_recipes(recipes)} Without drift removal: "
        f"{matrices['none']._record.methods} Displacement was tested in the cells "
        "that train from 0 s on and test before it, and in their means over test time. "
        f"Each of {outcomes[0].n_blocks} blocks of consecutive trials was scored by an "
        "LDA trained on all earlier trials. Two normalised sums over blocks, the "
        "largest of all and that at the training trials' peak, were compared with "
        "their joint distribution under sign flips of the blocks (two-sided, "
        f"alpha = {alpha:g} for each recipe, up to {n_permutations} flips)."
    ) + (f" {_PREDICTABLE}" if predictable else "")
    return DisplacementCheck(
        {name: matrices[name] for name in recipes},
        p_values=[x.p_value for x in outcomes],
        masks=[x.mask for x in outcomes],
        inverted=[x.inverted for x in outcomes],
        n_trials=counts[::-1],
        alpha=alpha,
        record=Record("displacement", "ROC AUC", 0.5, methods),
    )


def _check_settings(
    tmin: float,
    tmax: float,
    mask: Mask,
    alpha: float,
    n_permutations: int,
    step: float | None,
    kwargs: dict[str, object],
) -> None:
    if not tmin < 0 < tmax:
        raise ValueError(
            f"The check compares times before and after the event, so tmin must be "
            f"negative and tmax positive; got {tmin} and {tmax}."
        )
    if isinstance(mask, bool | np.bool_) and not mask:
        raise ValueError(
            "Plain detrending is checked anyway. Pass mask=True or a pair of times."
        )
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1; got {alpha}.")
    check_count("n_permutations", n_permutations, int(np.ceil(2 / alpha)))
    if step is not None and not 0 < step <= -tmin:
        raise ValueError(
            f"step must be a positive time in seconds, at most -tmin; got {step}."
        )
    if kwargs.get("baseline") is not None:
        raise ValueError(
            "Baseline correction hides displaced patterns by moving them into the rest "
            "of the trial. Leave baseline out of the check."
        )


def _per_trial(
    what: str, values: Labels, first: mne.Epochs, epochs: mne.Epochs
) -> Labels:
    """Keep the values of the trials that are left, from one for each event."""
    if values is None or isinstance(values, str):
        return values
    array = np.asarray(values, dtype=object)
    if array.shape[:1] == (len(first.drop_log),):
        return array[epochs.selection]
    if array.shape[:1] == (len(first.selection),):  # of the events in event_id
        return array[np.isin(first.selection, epochs.selection)]
    raise ValueError(
        f"{what} has shape {array.shape}, but there are {len(first.drop_log)} events. "
        "Give one value per event, or the name of a metadata column."
    )


def _describe_recipes(recipes: dict[str, float | Padding | None]) -> str:
    text = (
        "Following van Driel et al. (2021), temporal generalisation without baseline "
        f"correction was compared between these recipes: {', '.join(recipes)}."
    )
    if any(isinstance(x, int | float) for x in recipes.values()):
        text += (
            " High-pass filters were zero-phase Kaiser-windowed sincs, three cycles "
            "long, with -6 dB at the cut-off."
        )
    if isinstance(last := list(recipes.values())[-1], Padding):
        start = last.mask[0] / last.sfreq
        stop = (last.mask[1] - 1) / last.sfreq
        text += (
            " Robust detrending fitted a polynomial of that order to each trial "
            f"with {last.pad / last.sfreq:.3g} s on each side (outliers beyond "
            f"{last.threshold:g} standard deviations, up to {last.n_iter} fits); its "
            f"masked form left out {start:.3g} to {stop:.3g} s of "
            f"{'every' if len(last.neighbors) else 'that'} trial."
        )
    return text
