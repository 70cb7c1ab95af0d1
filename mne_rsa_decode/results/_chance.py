"""The chance level of a result."""

from typing import Any

from ._record import record_of


def get_chance(result: Any) -> float:
    """Get the value that a result is expected to have without signal.

    The value survives saving, cropping and :func:`mne.grand_average`. Source
    estimates have no place for it in their files, and keep it in memory only.

    Parameters
    ----------
    result : Evoked | AverageTFR | SourceEstimate | Nifti1Image | Generalization | RDMs
        Any result of this package.

    Returns
    -------
    chance : float
        In the unit of the result: 1 / n_conditions for balanced accuracy, 0.5 for
        AUC and pairwise accuracy, 0 for correlations and crossnobis distances.
    """
    record = record_of(result)
    if record is None:
        raise ValueError(
            f"This {type(result).__name__} does not record a chance level: it is not a "
            "result of mne-rsa-decode, or it lost the record in a file or a morph. "
            "Give the level yourself, for example as chance= to group_test."
        )
    if record.chance is None:
        raise ValueError(
            f"{record.label!r} has no fixed chance level. Use a measure that has "
            "one, estimate it with permutation_test, or give it yourself."
        )
    return float(record.chance)
