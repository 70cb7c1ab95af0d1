"""What two kinds of sensors have in common, and how reliable each is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import mne
import numpy as np

from .._engine.folds import rank_within
from .._engine.inputs import as_epochs, pick_channels
from .._engine.labels import Conditions, Labels
from .._engine.read import read_epochs
from .._engine.subsets import draw_subsets
from .._engine.trials import Trials
from .._kernels.compare import Comparison
from .._utils.checks import Array, Rng, check_rng
from .._utils.log import Verbose, quiet, verbose
from .._utils.parallel import progress
from .._utils.types import Cv, Estimator, Picks, Whiten
from ..results._evoked import make_evoked
from ._dissimilarities import plan_rdms


@verbose
def compare_modalities(
    epochs: mne.BaseEpochs,
    y: Labels = None,
    *,
    picks: Sequence[Picks] | Mapping[str, Picks] = ("meg", "eeg"),
    n_channels: int | None = None,
    metric: "Estimator | None" = None,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    whiten: Whiten = "epoch",
    cv: Cv = None,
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
    %(info)s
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

    See Also
    --------
    rdm_reliability, compare_rdms

    Notes
    -----
    "Unique" is the paper's word, and does not show a source that only one set sees. If
    both sets have the same RDM and one has less noise, its unique similarity is above
    0 and the other's below. See :ref:`unique-similarity`.

    References
    ----------
    %(Cichy_2017)s

    Examples
    --------
    Any two sets of sensors can be compared, such as two halves of an EEG cap.

    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(5, rng=0)
    >>> halves = {"A": epochs.ch_names[:32], "B": epochs.ch_names[32:]}
    >>> mrd.compare_modalities(epochs, picks=halves).ch_names
    ['within A', 'within B', 'across', 'unique A', 'unique B']
    """
    rng = check_rng(rng)
    epochs = as_epochs(epochs, info, tmin)
    sets = _named(picks)
    trials = read_epochs(
        epochs,
        y,
        "compare_modalities",
        conditions=conditions,
        groups=groups,
        picks=_union(epochs, sets),
        tmin=tmin,
        tmax=tmax,
        n_jobs=n_jobs,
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
    if not all(map(len, features)):
        raise ValueError("One of the two sets has no good channel. Check picks.")
    modalities = [trials.pick_features(chosen) for chosen in features]
    subsets = [draw_subsets(x, n_channels, n_repeats, rng) for x in modalities]
    plan = partial(
        plan_rdms,
        metric=metric,
        window=window,
        step=step,
        whiten=whiten,
        cv=cv,
        n_repeats=n_repeats,
        n_pseudo=n_pseudo,
        rng=rng,
    )
    # This plan is not run. It gives any warning about the design once, for all trials.
    plan(trials)
    rdms = []
    with progress(4, "Comparing modalities") as advance:
        for modality, drawn in zip(modalities, subsets, strict=True):
            for half in _halves(modality):
                with quiet():
                    analysis, each = plan(half, subsets=drawn)
                rdms.append(analysis.run(half, n_jobs=n_jobs, desc="Computing RDMs"))
                advance()
    first_odd, first_even, second_odd, second_even = rdms
    within = [_spearman(first_odd, first_even), _spearman(second_odd, second_even)]
    across = (_spearman(first_odd, second_even) + _spearman(first_even, second_odd)) / 2
    first, second = sets
    methods = (
        f"RDMs of {first} and {second} were made from the odd and even trials of "
        "each condition, and compared across halves by Spearman correlation "
        "(Cichy and Pantazis, 2017). Unique similarity is within less across, which "
        "unequal noise also raises. "
        f"For example, for the even trials of {second}: {each.methods}"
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
        source=epochs,
    )


def _named(picks: Sequence[Picks] | Mapping[str, Picks]) -> dict[str, Picks]:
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


def _union(epochs: object, sets: dict[str, Picks]) -> Array | None:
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
