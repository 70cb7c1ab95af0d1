"""Background noise: plain 1/f, and a model of the noise in real recordings."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._utils.checks import Array

PARAMETER_FILE = Path(__file__).with_name("recorded_noise.json")
NOISE_SD = {"eeg": 10e-6, "mag": 200e-15, "grad": 50e-13}
_POSTERIOR = 1 / 3  # the share of the sources, from the back, that carry alpha


def pink_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw stationary 1/f noise of unit variance along the last axis.

    It is cut from a series twice as long, so that it does not wrap around.
    """
    n_times = shape[-1]
    amplitude = np.r_[0.0, np.arange(1, n_times + 1) ** -0.5]
    if n_times <= 256:  # a product with the covariance's root halves the draws
        lags = np.fft.irfft(amplitude**2)[:n_times]
        index = np.arange(n_times)
        root = np.linalg.cholesky(lags[abs(index[:, None] - index)] / lags[0])
        return (rng.standard_normal(shape).reshape(-1, n_times) @ root.T).reshape(shape)
    amplitude /= np.sqrt(np.fft.irfft(amplitude**2)[0])
    white = np.fft.rfft(rng.standard_normal((*shape[:-1], 2 * n_times)))
    return np.fft.irfft(white * amplitude)[..., :n_times]


def matrix_power(cov: Array, exponent: float) -> Array:
    """Raise a covariance to a power, within its rank."""
    values, vectors = np.linalg.eigh(cov)
    keep = values > 1e-12 * values[-1]
    return (vectors[:, keep] * values[keep] ** exponent) @ vectors[:, keep].T


class Spectrum(NamedTuple):
    """The power spectrum: a 1/f background, with Gaussian peaks for alpha and drift."""

    exponent: float
    knee: float  # Hz; the background is flat below it
    alpha_frequency: float  # Hz
    alpha_width: float  # Hz, the standard deviation
    alpha_height: float  # relative to the background at that frequency
    drift_width: float = 1.0  # Hz, the standard deviation of a peak at 0 Hz
    drift_height: float = 0.0  # relative to the background there

    def background(self, freqs: Array | float) -> Array:
        drift = self.drift_height * np.exp(-((freqs / self.drift_width) ** 2) / 2)
        return (1 + drift) * np.hypot(self.knee, freqs) ** -self.exponent

    def alpha(self, freqs: Array) -> Array:
        peak = self.alpha_height * self.background(self.alpha_frequency)
        distance = (freqs - self.alpha_frequency) / self.alpha_width
        return peak * np.exp(-(distance**2) / 2)


class Spatial(NamedTuple):
    """How the noise spreads over the sensors of one type."""

    coherence: float  # the power of the eigenvalues; 1 means independent sources
    sensor_share: float  # of the background's variance that sensors do not share
    sensor_spread: float  # the standard deviation of its log amplitude over sensors


class Parameters(NamedTuple):
    """What tests/benchmarks/study_noise.py measures in real recordings."""

    spectrum: Spectrum
    spatial: dict[str, Spatial]  # for each channel type
    trial_spread: float  # the standard deviation of the log amplitude over trials

    @classmethod
    def read(cls) -> "Parameters":
        saved = json.loads(PARAMETER_FILE.read_text(encoding="utf-8"))
        spatial = {kind: Spatial(**values) for kind, values in saved["spatial"].items()}
        return cls(Spectrum(**saved["spectrum"]), spatial, saved["trial_spread"])


@dataclass(frozen=True)
class RecordedNoise:
    """One person's noise, with a mean variance of 1 in each channel type."""

    background: Array  # (n_channels, n_channels), the covariance of the 1/f part
    alpha: Array  # (n_channels, n_channels)
    parameters: Parameters
    sfreq: float

    @classmethod
    def of(
        cls,
        gain: Array,
        positions: Array,
        types: Array,
        sfreq: float,
        rng: np.random.Generator,
        parameters: Parameters | None = None,
    ) -> "RecordedNoise":
        """Model the sources at ``positions``, with fields (n_channels, n_sources)."""
        parameters = parameters or Parameters.read()
        posterior = positions[:, 1] <= np.quantile(positions[:, 1], _POSTERIOR)
        shared = np.empty(gain.shape)
        alpha = np.empty((len(gain), posterior.sum()))
        own_variance = np.empty(len(gain))
        for kind in np.unique(types):
            rows = types == kind
            spatial = parameters.spatial[kind]
            # Sources that are active together give smoother fields than independent
            # ones. That is modelled by raising the eigenvalues to a power.
            fields = _unit_variance(gain[rows])
            tilt = matrix_power(fields @ fields.T, (spatial.coherence - 1) / 2)
            fields = _unit_variance(tilt @ fields)
            shared[rows] = np.sqrt(1 - spatial.sensor_share) * fields
            alpha[rows] = _unit_variance(fields[:, posterior])
            levels = rng.lognormal(0.0, spatial.sensor_spread, rows.sum()) ** 2
            own_variance[rows] = spatial.sensor_share * levels / levels.mean()
        background = shared @ shared.T + np.diag(own_variance)
        return cls(background, alpha @ alpha.T, parameters, sfreq)

    @property
    def alpha_share(self) -> float:
        """The share of the variance that lies in the alpha peak."""
        spectrum = self.parameters.spectrum
        freqs = np.linspace(0, self.sfreq / 2, 2**14)
        power = spectrum.alpha(freqs).sum()
        return power / (power + spectrum.background(freqs).sum())

    @property
    def cov(self) -> Array:
        """The covariance of a single sample, (n_channels, n_channels)."""
        share = self.alpha_share
        return (1 - share) * self.background + share * self.alpha

    def draw(self, n_trials: int, n_times: int, rng: np.random.Generator) -> Array:
        """Cut one continuous recording into (n_trials, n_channels, n_times).

        The trials follow each other without gaps, so that neighbours share its drift.
        """
        from scipy import fft

        spectrum = self.parameters.spectrum
        n_samples = n_trials * n_times
        # The margin keeps the end of the series from wrapping around to its start.
        margin = round(self.sfreq / spectrum.drift_width)
        n_fft = fft.next_fast_len(n_samples + margin, real=True)
        freqs = fft.rfftfreq(n_fft, 1 / self.sfreq)
        powers = [spectrum.background(freqs), spectrum.alpha(freqs)]
        variance = fft.irfft(powers[0] + powers[1], n_fft)[0]
        data = np.zeros((n_trials, len(self.alpha), n_times))
        series = np.empty((len(self.alpha), n_samples))
        for cov, power in zip((self.background, self.alpha), powers, strict=True):
            # Independent series with this spectrum, mixed to have this covariance.
            amplitude = np.sqrt(power / variance)
            for row in series:
                white = fft.rfft(rng.standard_normal(n_fft))
                row[:] = fft.irfft(white * amplitude, n_fft)[:n_samples]
            trials = series.reshape(-1, n_trials, n_times).swapaxes(0, 1)
            data += matrix_power(cov, 0.5) @ trials
        # Some trials are noisier than others. This mean keeps the variance at 1.
        spread = self.parameters.trial_spread
        data *= rng.lognormal(-(spread**2), spread, (n_trials, 1, 1))
        return data


def _unit_variance(fields: Array) -> Array:
    """Scale (n_channels, n_sources) so that unit sources give a mean variance of 1."""
    return fields / np.sqrt((fields**2).sum(axis=1).mean())
