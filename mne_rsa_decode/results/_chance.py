"""Whether data can still be the scores that their record describes.

MNE's arithmetic copies the record of its first operand, so a difference of accuracies
would claim a chance level of 0.5. Names and comments can be changed at will; the
values themselves must tell.
"""

import mne
import numpy as np

from .._utils.checks import Array


def find_span(result: object) -> list[float] | None:
    """Get the lowest and highest value, the sampling rate and ``nave`` of scores."""
    values = _known_values(result)
    if not values.size:
        return None
    nave = float(getattr(result, "nave", None) or 1)
    return [float(values.min()), float(values.max()), _rate(result), nave]


def still_scores(
    result: object, label: str, chance: float, span: list[float] | None
) -> bool:
    """Tell whether ``result`` is what was recorded, a part of it, or an average."""
    values = _known_values(result)
    if not values.size:  # all zero, as a result minus itself is
        return span is None
    # Accuracies end at 1, and correlation distances at twice their chance level.
    top = max(1.0, 2 * chance)
    known = span or []  # older files record less
    low, high, rate, first_nave = known + [0.0, top, _rate(result), 0.0][len(known) :]
    comment = str(getattr(result, "comment", ""))
    minus = " - " in comment or comment.startswith("-")
    averaged = not minus and (comment.startswith("Grand average") or " + " in comment)
    # A dash may be part of a title. But MNE gives a difference a smaller, float nave.
    nave = getattr(result, "nave", None)
    noisier = isinstance(nave, float) and nave < 0.99 * first_nave and not averaged
    subtracted = noisier or (minus and comment.count(label) > 1)
    if subtracted or getattr(result, "baseline", None):
        return False

    # Cropping, picking and morphing stay inside the span. Filters ring a little.
    rounding = 1e-6 * top
    ringing = rounding + 0.3 * (high - low) + 0.01 * high
    if values.max() > max(high, top) + ringing:
        return False
    slack = ringing if _was_filtered(result, rate) else rounding
    lowest = float(values.min())
    # Ringing moves single values out of the span, but not their mean.
    if lowest >= low - slack and values.mean() >= low - rounding:
        return True

    # Below the span lie differences, but also averages with weaker subjects. Those
    # are never negative, and on the whole not far below chance.
    if lowest < min(low, 0) - slack or values.mean() < 0.75 * chance:
        return False
    # Subtracting another score lowers the lowest value by about the chance level.
    dropped = lowest < low - slack - chance / 2
    return not dropped or averaged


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
