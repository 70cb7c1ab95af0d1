"""Whether data can still be the scores that their record describes.

MNE's arithmetic copies the record of its first operand, so a difference of accuracies
would claim a chance level of 0.5. Names and comments can be changed at will; the
values themselves must tell.
"""

import mne
import numpy as np

from .._utils.checks import Array


def find_span(result: object) -> list[float] | None:
    """Get the lowest value, the highest value and the sampling rate of new scores."""
    values = _known_values(result)
    if not values.size:
        return None
    return [float(values.min()), float(values.max()), _rate(result)]


def still_scores(
    result: object, label: str, chance: float, span: list[float] | None, n_trials: int
) -> bool:
    """Tell whether ``result`` is what was recorded, a part of it, or an average."""
    values = _known_values(result)
    if not values.size:  # all zero, as a result minus itself is
        return span is None
    comment = str(getattr(result, "comment", ""))
    minus = " - " in comment or comment.startswith("-")
    # A dash may be part of a title. But MNE gives a difference a smaller, float nave.
    nave = getattr(result, "nave", None)
    noisier = isinstance(nave, float) and nave < n_trials
    subtracted = minus and (noisier or comment.count(label) > 1)
    if subtracted or getattr(result, "baseline", None):
        return False

    # Accuracies end at 1, and correlation distances at twice their chance level.
    top = max(1.0, 2 * chance)
    low, high, rate = span or (0.0, top, _rate(result))
    # Cropping, picking and morphing stay inside the span. Filters ring a little.
    slack = 1e-6 * top
    if _was_filtered(result, rate):
        slack += 0.3 * (high - low) + 0.01 * high
    lowest = float(values.min())
    if values.max() > max(high, top) + slack:
        return False
    if lowest >= low - slack:
        return True

    # Below the span lie differences, but also averages with weaker subjects. Those
    # are never negative, and on the whole not far below chance.
    if lowest < min(low, 0) - slack or values.mean() < 0.75 * chance:
        return False
    # Subtracting another score lowers the lowest value by about the chance level.
    dropped = lowest < low - slack - chance / 2
    return not dropped or _was_averaged(result, minus)


def _known_values(result: object) -> Array:
    # An image has ``dataobj``. Masked-out and morphed-in places hold NaN or 0.
    data = getattr(result, "dataobj", None)
    values = np.asarray(getattr(result, "data", ()) if data is None else data)
    return values[np.isfinite(values) & (values != 0)]


def _rate(result: object) -> float:
    """Get the sampling rate, or 0 for results that cannot be resampled."""
    if isinstance(result, mne.Evoked):
        return float(result.info["sfreq"])
    return float(getattr(result, "sfreq", 0))


def _was_filtered(result: object, rate: float) -> bool:
    if not np.isclose(_rate(result), rate, rtol=1e-4):
        return True
    return isinstance(result, mne.Evoked) and result.info["lowpass"] < 0.499 * rate


def _was_averaged(result: object, minus: bool) -> bool:
    """Read how MNE combined results: only its averages leave these marks."""
    comment = str(getattr(result, "comment", ""))
    return comment.startswith("Grand average") or (" + " in comment and not minus)
