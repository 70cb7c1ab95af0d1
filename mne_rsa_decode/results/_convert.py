"""RDMs as data frames, and as rsatoolbox has them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._kernels.compare import count_conditions
from .._utils.checks import Array, check_memory, listing
from .._utils.names import as_name
from ._pairs import placeholders

if TYPE_CHECKING:
    import pandas as pd
    import rsatoolbox

    from ._rdms import RDMs


def long_frame(rdms: "RDMs") -> "pd.DataFrame":
    """Make a table with a row for each pair of each RDM."""
    import pandas as pd

    n_rdms, n_pairs = rdms.data.shape
    check_memory(32.0 * rdms.data.size, "The table", "Crop the RDMs, or pick fewer.")
    columns: dict[str, Array | pd.Categorical] = {}
    if rdms.times is not None:
        axis = "frequency" if rdms._record.spectral else "time"
        columns[axis] = np.repeat(rdms.times, n_pairs)
    if rdms.names is not None:
        columns["name"] = pd.Categorical(rdms.names, rdms.names).repeat(n_pairs)
    if not columns:
        columns["rdm"] = np.repeat(np.arange(n_rdms), n_pairs)
    for side, codes in enumerate(np.triu_indices(len(rdms.conditions), 1), start=1):
        codes = np.tile(codes.astype(np.int32), n_rdms)
        columns[f"condition_{side}"] = pd.Categorical.from_codes(codes, rdms.conditions)
    return pd.DataFrame({**columns, "value": rdms.data.flatten()}, copy=False)


def pack_rsatoolbox(rdms: "RDMs") -> "rsatoolbox.rdm.RDMs":
    """Copy RDMs into rsatoolbox's class."""
    try:
        import rsatoolbox.rdm
    except ImportError as error:
        raise ImportError("This needs rsatoolbox: pip install rsatoolbox") from error

    labels = {"name": rdms.names, "time": rdms.times}
    return rsatoolbox.rdm.RDMs(
        rdms.data.copy(),
        dissimilarity_measure=rdms.metric,
        rdm_descriptors={key: x.copy() for key, x in labels.items() if x is not None},
        pattern_descriptors={"conditions": list(rdms.conditions)},
    )


def unpack_rsatoolbox(
    fields: Mapping[str, Any], conditions: Iterable[object] | None
) -> dict[str, Any]:
    """Turn the fields of rsatoolbox's RDMs into the arguments of ours."""
    data = np.atleast_2d(fields["dissimilarities"])
    patterns = fields["pattern_descriptors"]
    labels = fields["rdm_descriptors"]
    if isinstance(conditions, str):
        if conditions not in patterns:
            raise ValueError(
                f"There is no pattern descriptor {conditions!r}, only "
                f"{listing(patterns)}. Name one of those."
            )
        conditions = patterns[conditions]
    elif conditions is None:
        unique = _distinct(patterns, ("conditions", "conds", "condition"))
        if len(unique) > 1:
            raise ValueError(
                f"Any of the pattern descriptors {listing(unique)} could name the "
                "conditions. Choose one with conditions=."
            )
        unlabelled = placeholders(count_conditions(data.shape[1]) or 0)
        conditions = next(iter(unique.values()), unlabelled)
    times = None
    if "time" in labels:
        times = np.asarray(labels["time"], float).ravel()
        if len(times) > 1 and np.ptp(times) == 0:  # subjects or models at one time
            times = None
        elif (np.diff(times) <= 0).any():
            raise ValueError(
                "The descriptor 'time' does not increase, as when several subjects' "
                "RDMs are joined. Convert one subject's at a time."
            )
    unique = _distinct({k: x for k, x in labels.items() if k != "time"}, ("name",))
    names = next(iter(unique.values()), None)
    if names is None and data.shape == (3, 3):  # three RDMs, not one square
        names = None if times is not None else ["1", "2", "3"]
    measure = fields.get("dissimilarity_measure")
    metric = None if measure is None else as_name(measure)
    return dict(
        data=data, conditions=conditions, times=times, names=names, metric=metric
    )


def _distinct(
    descriptors: Mapping[str, Iterable[object] | None], preferred: tuple[str, ...]
) -> dict[str, list[str]]:
    """Keep the descriptors without repeats, or the first preferred one among them."""
    found = {}
    for key, values in descriptors.items():
        if key != "index" and values is not None:
            names = [as_name(x) for x in values]
            if len(set(names)) == len(names):
                found[key] = names
    return next(({key: found[key]} for key in preferred if key in found), found)
