"""Results as long-format tables."""

import re
from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._utils.checks import Array, PathLike
from .._utils.files import atomic_path
from ..results._generalization import Generalization


def to_data_frame(result: Any) -> Any:
    """Turn a result into a table with one row for each value.

    Parameters
    ----------
    result : Evoked | AverageTFR | Generalization | RDMs | RDMRegression | list | dict
        A result, a list or dict with one for each subject, or a dict of those.

    Returns
    -------
    frame : pandas.DataFrame
        Scores have the columns ``channel``, ``frequency`` (Hz, for AverageTFR),
        ``time`` (s) and ``value``; a generalisation matrix has ``train_time``,
        ``test_time`` and ``value``. For the others see their ``to_data_frame`` method.
        A list or dict adds ``subject``, with its positions or keys, and a dict of those
        adds ``group``. Values are never rescaled, unlike in MNE's method of this name.
    """
    import pandas as pd

    if isinstance(result, Mapping | list | tuple) and not hasattr(result, "_fields"):
        items = result.items() if isinstance(result, Mapping) else enumerate(result)
        frames = {key: to_data_frame(member) for key, member in items}
        layouts = {tuple(frame.columns) for frame in frames.values()}
        if len(layouts) != 1 or "group" in min(layouts):
            raise ValueError(
                "Expected results of one kind, in a list or dict or a dict of those. "
                "Convert results of different kinds one by one."
            )
        column = "group" if "subject" in min(layouts) else "subject"
        for key, frame in frames.items():
            frame.insert(0, column, [key] * len(frame))
        return pd.concat(frames.values(), ignore_index=True)
    if hasattr(result, "_fields"):  # the two bounds of a noise ceiling
        if not isinstance(result[0], mne.Evoked):
            bounds = np.reshape(result, (2, -1))
            return _long(bounds, channel=result._fields, rdm=range(bounds.shape[1]))
        return pd.concat(map(to_data_frame, result), ignore_index=True)
    if isinstance(result, mne.Evoked):
        return _long(result.data, channel=result.ch_names, time=result.times)
    if isinstance(result, mne.time_frequency.AverageTFR):
        axes = dict(channel=result.ch_names, frequency=result.freqs, time=result.times)
        return _long(result.data, **axes)
    if isinstance(result, Generalization):
        axes = dict(train_time=result.train_times, test_time=result.test_times)
        return _long(result.data, **axes)
    if hasattr(result, "to_data_frame"):
        return result.to_data_frame()
    raise TypeError(
        f"Cannot make a table of {type(result).__name__}. Pass scores, a "
        "Generalization, RDMs, an RDMRegression, or a list or dict of one of those."
    )


def _long(data: Array, **axes: Any) -> Any:
    import pandas as pd

    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return index.to_frame(index=False).assign(value=np.ravel(data))


def write_table(frame: Any, fname: PathLike, overwrite: bool) -> None:
    """Save a data frame as CSV, atomically and without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. The
    byte-order mark tells Excel that the file is UTF-8.
    """
    safe = frame.rename(columns=_as_text)
    for number, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(number, safe.iloc[:, number].map(_as_text))
    with atomic_path(fname, overwrite) as path:
        # With both characters in the line ending, text that holds either is quoted.
        safe.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str) or re.fullmatch(r"-\d+(\.\d+)?", cell):
        return cell
    return f"'{cell}" if re.match(r"[\t\r\n]|\s*[=+\-@]", cell) else cell
