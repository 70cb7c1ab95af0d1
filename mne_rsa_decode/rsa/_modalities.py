"""What two kinds of sensors have in common, and what each sees alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._engine.folds import rank_within
from .._engine.inputs import pick_channels
from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._engine.trials import Trials
from .._kernels.compare import Comparison
from .._utils.checks import Array, Rng, check_count, check_rng
from .._utils.log import Verbose, quiet, verbose
from .._utils.parallel import progress
from ..results._evoked import make_evoked
from ._dissimilarities import plan_rdms


@verbose
def compare_modalities(
    epochs: mne.BaseEpochs,
    y: Labels = None,
    *,
    picks: Sequence[Any] | Mapping[str, Any] = ("meg", "eeg"),
    n_channels: int | None = None,
    metric: Any = None,
    conditions: Conditions = None,
    groups: Labels = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    whiten: Any = "epoch",
    cv: Any = None,
    n_repeats: int = 1,
    n_pseudo: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Evoked:
    """Compare the RDMs of two sets of sensors (Cichy and Pantazis, 2017).

    RDMs are made from the odd and from the even trials of each condition, and only
    compared across these halves: sensors that record the same trials share their noise.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    picks : sequence | dict
        The two sets of channels, each as in MNE, or a dict from two names to them.
    n_channels : int | None
        Use this many channels of each set, drawn anew on each repeat, so that neither
        gains from having more.
    %(metric)s
    %(conditions)s
    %(groups)s
    %(tmin_tmax)s
    %(window_step)s
    %(whiten)s
    %(cv)s
    %(n_repeats)s
    %(n_pseudo)s
    %(rng)s
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    similarity : Evoked
        Spearman correlations, shape (5, n_times). By default the channels are
        ``"within meg"``, ``"within eeg"``, ``"across"`` (the mean of both pairings of
        the halves), and ``"unique meg"`` and ``"unique eeg"`` (within less across).
    """
    rng, n_repeats = check_rng(rng), check_count("n_repeats", n_repeats)
    sets = _named(picks)
    read: dict[str, Any] = dict(
        conditions=conditions, groups=groups, tmin=tmin, tmax=tmax
    )
    trials = read_epochs(
        epochs,
        y,
        "compare_modalities",
        n_jobs=n_jobs,
        picks=_union(epochs, sets),
        **read,
    )
    trials.require_conditions(2, "splitting into halves")
    if len(trials.conditions) < 3:
        raise ValueError(
            "Correlating RDMs needs three conditions or more. Use finer labels."
        )
    features = [
        np.flatnonzero(np.isin(trials.cols, pick_channels(epochs.info, chosen)))
        for chosen in sets.values()
    ]
    fewest = min(map(len, features))
    if fewest < (1 if n_channels is None else check_count("n_channels", n_channels)):
        raise ValueError(
            f"One set has only {fewest} good channels. Lower n_channels; check picks."
        )
    n_draws = 1 if n_channels is None else n_repeats
    options: dict[str, Any] = dict(
        window=window, step=step, whiten=whiten, cv=cv, n_pseudo=n_pseudo, rng=rng
    )
    # This plan is not run. It gives any warning about the design once, for all trials.
    plan_rdms(trials.pick_features(features[0]), metric, **options)
    halves = _halves(trials)
    rdms: list[list[Any]] = [[0.0, 0.0], [0.0, 0.0]]
    with progress(4 * n_draws, "Comparing modalities") as advance:
        for _ in range(n_draws):
            for sums, chosen in zip(rdms, features, strict=True):
                if n_channels is not None:
                    chosen = np.sort(rng.choice(chosen, n_channels, replace=False))
                for number, half in enumerate(halves):
                    part = half.pick_features(chosen)
                    with quiet():
                        analysis, each = plan_rdms(
                            part, metric, n_repeats=n_repeats // n_draws, **options
                        )
                    sums[number] += analysis.run(
                        part, n_jobs=n_jobs, desc="Computing RDMs"
                    )
                    advance()
    within = [_spearman(*pair) for pair in rdms]
    across = (_spearman(rdms[0][0], rdms[1][1]) + _spearman(rdms[0][1], rdms[1][0])) / 2
    first, second = sets
    drawn = (
        ""
        if n_channels is None
        else f", averaged over {n_draws} random sets of {n_channels} channels"
    )
    methods = (
        f"RDMs of {first} and {second} were made from the odd and even trials of "
        f"each condition{drawn}, and compared across halves by Spearman correlation "
        "(Cichy and Pantazis, 2017). Unique similarity is within less across. For "
        f"example, for the even trials of {second}: {each.methods}"
    )
    return make_evoked(
        np.array([*within, across, within[0] - across, within[1] - across]),
        [
            f"within {first}",
            f"within {second}",
            "across",
            f"unique {first}",
            f"unique {second}",
        ],
        analysis.windows.times,
        replace(
            each,
            kind="scores",
            label="Spearman correlation",
            chance=0.0,
            methods=methods,
            counts=trials.counts.tolist(),
        ),
        sfreq=analysis.windows.sfreq,
    )


def _named(picks: Any) -> dict[str, Any]:
    if isinstance(picks, Mapping):
        sets = {str(name): chosen for name, chosen in picks.items()}
    elif isinstance(picks, list | tuple):
        sets = {
            x if isinstance(x, str) else f"set {i + 1}": x for i, x in enumerate(picks)
        }
    else:
        sets = {}
    if len(sets) != 2 or len(picks) != 2:
        raise ValueError(
            f"picks must be two different sets of channels, such as ('meg', 'eeg') or "
            f"('mag', 'grad'); got {picks!r}."
        )
    return sets


def _union(epochs: Any, sets: dict[str, Any]) -> Array | None:
    if not isinstance(epochs, mne.BaseEpochs):  # refused on reading
        return None
    return np.union1d(*(pick_channels(epochs.info, chosen) for chosen in sets.values()))


def _halves(trials: Trials) -> list[Trials]:
    odd = rank_within(trials.codes, trials.order) % 2 == 0
    return [trials.pick_trials(np.flatnonzero(half)) for half in (odd, ~odd)]


def _spearman(a: Array, b: Array) -> Array:
    return np.array(
        [
            Comparison(x[None], "spearman")(y[None])[0, 0]
            for x, y in zip(a, b, strict=True)
        ]
    )
