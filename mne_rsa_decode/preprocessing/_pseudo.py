"""Pseudo-trials as a step of their own."""

import mne
import numpy as np

from .._engine.design import warn_of_blocks
from .._engine.labels import Conditions, Labels, names_column
from .._engine.read import read_epochs
from .._engine.samples import deal, pseudo_size
from .._utils.checks import Rng, check_rng
from .._utils.log import Verbose, verbose
from .._utils.types import Picks
from ..results._evoked import start_at


@verbose
def make_pseudo_trials(
    epochs: mne.BaseEpochs,
    y: Labels = None,
    *,
    n_pseudo: int = 5,
    shuffle: bool = False,
    info: mne.Info | None = None,
    conditions: Conditions = None,
    groups: Labels = None,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    rng: Rng = None,
    verbose: Verbose = None,
) -> mne.EpochsArray:
    """Average disjoint sets of equally many trials of each condition.

    Parameters
    ----------
    %(epochs)s
    %(y)s
    n_pseudo : int
        The number of pseudo-trials of each condition. All average the same number of
        trials, since a classifier can tell quieter averages from noisier ones. The
        rarest condition sets that number, and surplus trials are left out at random.
    shuffle : bool
        By default a pseudo-trial comes from one stretch of the recording, so that folds
        of pseudo-trials are consecutive in time. ``True`` draws its trials from the
        whole recording, which is safe only if the conditions came in random order.
    %(info)s
    %(conditions)s
    groups : None | str | array-like, shape (n_trials,)
        A metadata column or one value per trial. With it, ``n_pseudo`` are made within
        each group.
    %(picks)s
    %(tmin_tmax)s
    %(rng)s
    %(verbose)s

    Returns
    -------
    pseudo_trials : EpochsArray
        Shape (n_conditions * n_pseudo, n_channels, n_times) without groups, with the
        conditions as events. The metadata keep each column that is constant within
        every pseudo-trial, and add ``n_averaged``.

    See Also
    --------
    decode, compute_rdms

    References
    ----------
    %(Guggenmos_2018)s

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, n_trials=20, rng=0)
    >>> averages = mrd.make_pseudo_trials(epochs, n_pseudo=5, rng=0)
    >>> len(averages)
    10
    >>> set(averages.metadata["n_averaged"])
    {4}
    """
    import pandas as pd

    rng = check_rng(rng)
    trials = read_epochs(
        epochs,
        y,
        "make_pseudo_trials",
        info=info,
        conditions=conditions,
        groups=groups,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
    )
    blocks = 0 * trials.codes if trials.groups is None else trials.groups
    sets = trials.by_group
    size = pseudo_size(
        trials, sets, n_pseudo, "" if groups is None else " in each group"
    )
    warn_of_blocks(trials)
    order = trials.order
    parts = np.zeros_like(blocks)
    for chosen in sets:
        times = None if shuffle else order[chosen]
        parts[chosen] = deal(trials.codes[chosen], n_pseudo, size, rng, times)
    trials = trials.pick_trials(np.flatnonzero(parts >= 0))
    keys = np.c_[trials.codes, blocks[parts >= 0], parts[parts >= 0]]
    _, first, into = np.unique(keys, axis=0, return_index=True, return_inverse=True)

    metadata = pd.DataFrame(index=range(len(first)))
    if trials.inst.metadata is not None:
        table = trials.inst.metadata.iloc[trials.rows].reset_index(drop=True)
        constant = (table.astype(str).groupby(into).nunique(dropna=False) == 1).all()
        metadata = table.loc[first, constant].reset_index(drop=True)
    if trials.group_labels is not None and not names_column(groups):
        metadata["group"] = trials.group_labels[trials.rows[first]]
    metadata["n_averaged"] = np.bincount(into)

    event_id = {name: code + 1 for code, name in enumerate(trials.conditions)}
    if y is None and set(event_id) <= set(trials.inst.event_id):
        event_id = {name: trials.inst.event_id[name] for name in event_id}
    codes = np.array(list(event_id.values()))[trials.codes[first]]
    result = mne.EpochsArray(
        trials.average(into),
        trials.get_info(),
        np.c_[np.arange(len(codes)), 0 * codes, codes],
        trials.times[0],
        event_id,
        proj=False,
        metadata=metadata,
    )
    result.baseline = trials.inst.baseline
    return start_at(result, trials.times[0])
