"""The types of the arguments that mean the same everywhere.

They are written as text, so that naming one imports no heavy library.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias

from .checks import Array

if TYPE_CHECKING:
    import mne
    import pandas as pd
    from sklearn.base import BaseEstimator
    from sklearn.model_selection import BaseCrossValidator

SourceEstimate: TypeAlias = (
    "mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate"
)
Epoched: TypeAlias = (
    "mne.BaseEpochs | mne.time_frequency.EpochsTFR | mne.time_frequency.EpochsSpectrum"
)
Average: TypeAlias = (
    "mne.Evoked | mne.time_frequency.AverageTFR | mne.time_frequency.Spectrum"
)
Inst: TypeAlias = (
    "Epoched | Array | Iterable[SourceEstimate] | Iterable[Array] | Sequence[Average]"
)
Picks: TypeAlias = "str | slice | Sequence[str | int] | Array | mne.Label | None"
Src: TypeAlias = "mne.SourceSpaces | mne.Forward | mne.minimum_norm.InverseOperator"
Cv: TypeAlias = "int | BaseCrossValidator | Iterable[tuple[Array, Array]] | None"
Whiten: TypeAlias = "str | BaseEstimator | mne.Covariance | None"
Estimator: TypeAlias = "str | BaseEstimator"
Scoring: TypeAlias = str | Callable[..., float] | None
Times: TypeAlias = float | Sequence[float] | Array | None


class Tested(Protocol):
    """What a figure reads of an ``Inference``, which lies in a higher layer."""

    @property
    def mask(self) -> Array: ...
    @property
    def statistic(self) -> Array: ...
    @property
    def mean(self) -> "Average | SourceEstimate": ...
    @property
    def clusters(self) -> "pd.DataFrame": ...
