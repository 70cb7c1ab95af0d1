"""Results as long-format tables."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import PathLike
from .._utils.files import atomic_path
from ..results._base import Result
from ..results._layouts import layout_of, values_of
from ..results._record import Record, stored_record
from ..results._stack import as_parts, subject_ids
from ..results._tables import long_table

if TYPE_CHECKING:
    import pandas as pd


def to_data_frame(result: object) -> "pd.DataFrame":
    """Turn a result into a table with one row for each value.

    Parameters
    ----------
    result : object
        Any result of this package, a list or dict with one for each subject, or a dict
        of those.

    Returns
    -------
    frame : pandas.DataFrame
        Scores have the columns ``channel``, ``frequency`` (Hz, for AverageTFR),
        ``time`` (s) and ``value``; a generalisation matrix has ``train_time``,
        ``test_time`` and ``value``. Source estimates name each ``vertex``, and images
        give the position of each voxel inside the mask in mm. For the others see their
        ``to_data_frame`` method.
        A list or dict adds ``subject``, with its positions, its keys or the ids of a
        :class:`Study`, and a dict of those adds ``group``. One subject's list of
        patterns or of searchlight maps adds ``condition`` or ``model`` instead.
        Values are never rescaled, unlike in MNE's method of this name.

    See Also
    --------
    add_to_report, get_methods

    Examples
    --------
    >>> import mne_rsa_decode as mrd
    >>> epochs = mrd.simulation.simulate_epochs(2, snr=4, rng=0)
    >>> table = mrd.to_data_frame({"sub-01": mrd.decode(epochs)})
    >>> list(table.columns)
    ['subject', 'channel', 'time', 'value']
    """
    import pandas as pd

    if isinstance(result, Mapping | list | tuple) and not isinstance(result, Result):
        members = result.values() if isinstance(result, Mapping) else result
        items = zip(subject_ids(result) or range(len(result)), members, strict=True)
        parts = as_parts(result)
        frames = {key: to_data_frame(x) for key, x in parts.items() or items}
        layouts = {tuple(frame.columns) for frame in frames.values()}
        if len(layouts) != 1 or "group" in min(layouts):
            raise ValueError(
                "Expected results of one kind, in a list or dict or a dict of those. "
                "Convert results of different kinds one by one."
            )
        column = "group" if "subject" in min(layouts) else "subject"
        if parts:
            column = (
                "model" if (stored_record(result[0]) or Record()).model else "condition"
            )
        for key, frame in frames.items():
            frame.insert(0, column, [key] * len(frame))
        return pd.concat(frames.values(), ignore_index=True)
    recorded = mne.BaseEpochs | mne.time_frequency.EpochsTFR | mne.io.BaseRaw
    if isinstance(result, Result | recorded):
        return result.to_data_frame()
    if isinstance(result, mne.time_frequency.EpochsSpectrum):
        # MNE's own method fails for spectra that were built from an array.
        n_freqs = len(result.freqs)
        names = {code: name for name, code in result.event_id.items()}
        where = dict(
            frequency=np.tile(result.freqs, len(result.events)),
            condition=np.repeat([names[x] for x in result.events[:, 2]], n_freqs),
            epoch=np.repeat(result.selection, n_freqs),
        )
        values = pd.DataFrame(np.hstack(result.data).T, columns=result.ch_names)
        return pd.concat([pd.DataFrame(where), values], axis=1)
    if isinstance(result, mne.Dipole):
        places = dict(zip(("x_mm", "y_mm", "z_mm"), 1000 * result.pos.T, strict=True))
        return pd.DataFrame(places | dict(amplitude=result.amplitude, gof=result.gof))
    return long_table(layout_of(result), {"value": values_of(result)})


def write_table(frame: "pd.DataFrame", fname: PathLike, overwrite: bool) -> None:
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


def _as_text(cell: object) -> object:
    if not isinstance(cell, str) or re.fullmatch(r"-\d+(\.\d+)?", cell):
        return cell
    return f"'{cell}" if re.match(r"[\t\r\n]|\s*[=+\-@]", cell) else cell
