"""Comparing RDMs with models, and with each other across time."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np

from .._kernels.compare import Comparison, check_metric, group_by_gaps, row_blocks
from .._utils.checks import Array, check_memory, listing
from .._utils.log import Verbose, verbose
from .._utils.parallel import run_tasks
from .._utils.synonyms import synonym_argument
from ..results._evoked import make_evoked, time_rate
from ..results._generalization import Generalization
from ..results._rdms import RDMs
from ..results._record import Record, attach
from ._align import (
    Aligned,
    Controls,
    Models,
    aligned,
    as_models,
    check_rdms,
    check_same_times,
    choose_controls,
    control_names,
    entries,
    varies,
)


@synonym_argument("comparison", synonym="metric")
@verbose
def compare_rdms(
    rdms: RDMs,
    models: Models,
    *,
    comparison: str = "spearman",
    partial: Controls = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Evoked | Array:
    """Compare each RDM with each model.

    Parameters
    ----------
    rdms : RDMs
        The RDMs of the data.
    models : RDMs | array-like | list | dict
        The models, which do not vary over time. :class:`RDMs` are aligned to the data
        by condition name, and may have further conditions. Square or condensed arrays
        are taken in the order of ``rdms.conditions``. The keys of a dict name them.
    comparison : str
        How two RDMs are compared: ``"spearman"``, ``"pearson"``, ``"kendall-tau-a"``,
        ``"cosine"``, ``"whitened-cosine"`` or ``"whitened-pearson"``. See
        :ref:`comparison-metrics`.
    metric : str
        Another name for ``comparison``.
    partial : None | str | RDMs | array-like | list | dict
        RDMs to regress out of both the data and each model, after any ranking. They
        are given like ``models``, but may also have the times of ``rdms``. A name picks
        that one of ``models``, which then gets no result of its own.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    fit : Evoked | ndarray, shape (n_rdms, n_models)
        A ``misc`` channel for each model, or an array if ``rdms`` has no times.

    See Also
    --------
    compute_rdms, make_model_rdms, regress_rdms, evaluate_models

    Notes
    -----
    A noisy control, such as another modality's RDM, removes only part of what it shares
    with the data. A partial correlation above 0 then shows no separate source. See
    :ref:`unique-similarity`.

    A pair that is NaN in the data, in the model or in ``partial`` is left out of that
    comparison, before ranking; if fewer than two remain, the result is NaN. A constant
    data RDM has a correlation of 0.

    Examples
    --------
    The simulated conditions follow the model most clearly at 0.15 s.

    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> epochs = mrd.simulation.simulate_epochs(model, snr=4, rng=0)
    >>> fit = mrd.compare_rdms(mrd.compute_rdms(epochs), model)
    >>> fit.ch_names
    ['size']
    >>> print(fit.get_data(tmin=0.13, tmax=0.17).mean() > 0.8)
    True
    """
    check_metric(comparison, partial is not None)
    check_size(check_rdms(rdms, "rdms"))
    sfreq = None if rdms.times is None else time_rate(rdms.times)
    models, partial = choose_controls(models, partial, rdms.conditions)
    models = as_models(models, rdms.conditions)
    fixed, varying = split_partial(partial, rdms, rdms.conditions)
    prepared = Comparison(models.data, comparison, fixed)
    check_models(prepared, models.names)
    scores = compare(rdms.data, models.data, prepared, fixed, varying, n_jobs)
    if rdms.times is None:
        return scores
    record = describe_comparison(
        rdms, comparison, partial, f"with the model RDMs {listing(models.names or ())}"
    )
    return make_evoked(scores.T, models.names, rdms.times, record, sfreq=sfreq)


@synonym_argument("comparison", synonym="metric")
@verbose
def generalize_rdms(
    a: RDMs,
    b: RDMs,
    *,
    comparison: str = "spearman",
    partial: Controls = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Generalization:
    """Compare the RDM at each time with another set's RDM at each time.

    Parameters
    ----------
    a, b : RDMs
        RDMs with times, which may differ. ``b`` is aligned to the conditions of ``a``.
        They should come from separate trials: noise that is shared, or that lasts from
        one time to the next, also makes RDMs similar.
    comparison : str
        How two RDMs are compared, as in :func:`compare_rdms`.
    metric : str
        Another name for ``comparison``.
    partial : None | RDMs | array-like | list | dict
        RDMs without times to regress out of both sides.
    %(n_jobs)s
    %(verbose)s

    Returns
    -------
    generalization : Generalization
        Shape (n_times_a, n_times_b): ``train_times`` are those of ``a``, and
        ``test_times`` those of ``b``.

    See Also
    --------
    compare_rdms, generalize, Generalization

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> model = mrd.make_model_rdms({"size": [1, 2, 3, 5, 8]})
    >>> first = mrd.simulation.simulate_epochs(model, snr=4, subject=1, rng=0)
    >>> second = mrd.simulation.simulate_epochs(model, snr=4, subject=1, rng=1)
    >>> matrix = mrd.generalize_rdms(mrd.compute_rdms(first), mrd.compute_rdms(second))
    >>> matrix.data.shape
    (61, 61)
    """
    check_metric(comparison, partial is not None)
    check_size(check_rdms(a, "a"))
    if a.times is None or check_rdms(b, "b").times is None:
        raise ValueError("Both sets of RDMs need times. Otherwise use compare_rdms.")
    copies = 1 + (a.conditions != b.conditions) + (partial is not None)
    check_memory(
        8.0 * len(b) * (copies * a.data.shape[1] + len(a)),
        f"Comparing {len(a):,} with {len(b):,} RDMs",
        "Crop them, or use fewer conditions.",
    )
    other = aligned(b, a.conditions, "b")
    fixed = None
    if partial is not None:
        fixed = as_models(partial, a.conditions, "partial").data
    scores = compare(
        a.data, other, Comparison(other, comparison, fixed), fixed, [], n_jobs
    )
    result = Generalization(scores, a.times, b.times)
    record = describe_comparison(
        a,
        comparison,
        partial,
        "with a second set of RDMs at every time",
        "generalization",
    )
    ylabel, xlabel = (
        x._record.axis_name.replace(" (", f" of the {which} set (")
        for x, which in ((a, "first"), (b, "second"))
    )
    return attach(result, replace(record, ylabel=ylabel, xlabel=xlabel))


def check_models(comparison: Comparison, names: Sequence[str] | None) -> None:
    """Refuse models that leave nothing to compare."""
    if comparison.flat.any():
        raise ValueError(
            "Nothing can be compared with "
            f"{listing(np.array(names)[comparison.flat])}: over these conditions the "
            "model is constant, NaN, or wholly explained by partial. Leave it out, or "
            "use conditions that it tells apart."
        )


def describe_comparison(
    rdms: RDMs, metric: str, partial: Controls, against: str, kind: str = "scores"
) -> Record:
    """Describe the comparison of ``rdms`` with something."""
    found = check_metric(metric)
    label = found.label + ("" if partial is None else " (partial)")
    methods = f"{rdms._record.methods} Each RDM was compared {against}."
    methods += f" Metric: {found.label}."
    controls = None if partial is None else control_names(partial)
    if controls:
        when = ", after ranking" if found.ranked else ""
        methods += (
            f" The control RDMs {listing(controls, len(controls))} were regressed out "
            f"of both sides{when}."
        )
    # A cosine is 0 without signal only if the dissimilarities are.
    chance = 0.0 if found.centred or rdms._record.chance == 0 else None
    return replace(
        rdms._record,
        kind=kind,
        label=label,
        chance=chance,
        methods=methods.strip(),
        comparison=metric,
        controls=controls,
        span=None,
    )


def compare(
    data: Array,
    models: Array,
    comparison: Comparison,
    fixed: Array | None,
    varying: Sequence[Aligned | Array],
    n_jobs: int | None,
) -> Array:
    """Compare in blocks, preparing the models anew only where the data call for it."""
    blocks = list(row_blocks(len(data), data.shape[1], len(models) // 8))
    tasks = (
        (data[block], models, comparison, fixed, [x[block] for x in varying])
        for block in blocks
    )
    results = run_tasks(
        _compare,
        tasks,
        n_jobs=n_jobs,
        desc="Comparing",
        n_tasks=len(blocks),
        local=True,
    )
    return np.concatenate(list(results))


def _compare(
    data: Array,
    models: Array,
    comparison: Comparison,
    fixed: Array | None,
    varying: Sequence[Array],
) -> Array:
    if not varying and not np.isnan(data).any():
        return comparison(data)
    scores = np.full((len(data), len(models)), np.nan)
    groups = group_by_gaps(data)
    if varying:
        groups = [(row, keep) for rows, keep in groups for row in rows[:, None]]
    for rows, keep in groups:
        controls = [x[rows] for x in varying] + ([] if fixed is None else [fixed])
        if keep.sum() > 1:
            scores[rows] = Comparison(
                models if keep.all() else np.where(keep, models, np.nan),
                comparison.metric,
                np.concatenate(controls) if controls else None,
            )(data[rows])
    return scores


def check_size(rdms: RDMs) -> None:
    """Refuse RDMs that are too small to correlate."""
    if len(rdms.conditions) < 3:
        raise ValueError(
            "An RDM of two conditions is a single number, which cannot be correlated. "
            "Use three conditions or more, or look at rdms.mean()."
        )


def split_partial(
    partial: Controls, rdms: RDMs, conditions: Sequence[str]
) -> tuple[Array | None, list[Aligned]]:
    """Get the fixed controls, (n, n_pairs), and those that are (n_times, n_pairs)."""
    fixed = []
    varying = []
    for _, control in [] if partial is None else entries(partial):
        if varies(control):
            check_same_times(rdms, control, "rdms and partial")
            varying.append(Aligned(control, conditions, "partial"))
        else:
            fixed.append(as_models(control, conditions, "partial").data)
    return np.concatenate(fixed) if fixed else None, varying
