"""Fit the noise of ``realistic=True`` to real recordings, and plot the two together.

This rewrites ``simulation/recorded_noise.json`` and the figure of the manual's page on
simulated data, in about a minute. It sees only the noise of the recordings: no result
of any analysis enters the fit.
"""

import json

import matplotlib.pyplot as plt
import mne
import numpy as np
from _tables import DATA, TABLES
from scipy.optimize import least_squares
from scipy.signal import periodogram, welch

from mne_rsa_decode.simulation import make_forward, simulate_epochs
from mne_rsa_decode.simulation._head import fix_orientations, read_sensors
from mne_rsa_decode.simulation._noise import (
    PARAMETER_FILE,
    Parameters,
    RecordedNoise,
    Spatial,
    Spectrum,
)

mne.set_log_level("error")
BAND = np.arange(2, 31)  # Hz; the window blurs lower ones, and a filter cuts higher
# References and projectors empty the last few directions of a real recording.
N_EIGENVALUES = dict(eeg=55, mag=95, grad=195)
NAMES = dict(eeg="EEG", mag="Magnetometers", grad="Gradiometers")


def rereference(x):
    return x - x.mean(axis=-2, keepdims=True)


def seconds(series, sfreq):
    """Cut (n_channels, n_times) into trials of one second."""
    n = series.shape[1] // sfreq
    return series[:, : n * sfreq].reshape(len(series), n, sfreq).swapaxes(0, 1)


def read_eeg():
    """Get two continuous runs, and the residuals of 21 people in one-second trials."""
    files = sorted(DATA.glob("motor/*_raw.fif"))
    runs = [rereference(mne.io.read_raw(file).get_data()) for file in files]
    runs = [run - run.mean(axis=1, keepdims=True) for run in runs]
    people = [np.concatenate([seconds(run, 160) for run in runs])]
    for file in sorted(DATA.glob("alcohol/sub-*/eeg/*_epo.fif")):
        epochs = mne.read_epochs(file).drop_channels(
            ["X", "Y", "nd"]
        )  # not on the scalp
        x = rereference(epochs.get_data())
        for code in epochs.event_id.values():
            own = epochs.events[:, 2] == code
            x[own] -= x[own].mean(axis=0)
        people.append(x)
    return runs, people


def eigenvalues(cov, kind):
    if kind == "eeg":
        cov = rereference(rereference(cov).T)
    values = np.linalg.eigvalsh(cov)[::-1][: N_EIGENVALUES[kind]]
    return values / values.sum()


def power(trials):
    """Get the share of each frequency of BAND, from trials of one second."""
    values = periodogram(trials, window="hann")[1].mean(axis=(0, 1))[BAND]
    return values / values.sum()


def trial_spread(trials):
    return np.log(np.sqrt(trials.var(axis=2).mean(axis=1))).std()


def autocorrelation(series, n_lags):
    lags = np.fft.irfft((abs(np.fft.rfft(series)) ** 2).mean(axis=0))
    return lags[:n_lags] / lags[0]


def fit_spectrum(runs, people):
    def misfit(spectrum, freqs, real):
        error = np.log((spectrum.background(freqs) + spectrum.alpha(freqs)) / real)
        return error - error.mean()

    # Only the continuous runs show frequencies below 1 Hz, and so the knee.
    freqs, slow = welch(np.array(runs), 160, nperseg=1600)
    used = (freqs > 0.15) & (freqs < 5)
    slow = slow.mean(axis=(0, 1))[used]
    _, knee = least_squares(
        lambda x: misfit(Spectrum(*x, 10, 1, 0), freqs[used], slow), [1, 0.5]
    ).x
    # Each person has an own alpha frequency, so a mean spectrum would blur the peak.
    fits = [
        least_squares(
            lambda x, real: misfit(Spectrum(x[0], knee, *x[1:]), BAND, real),
            [1, 10, 1.5, 1],
            bounds=([0, 7, 0.5, 0], [3, 13, 3, 20]),
            args=[power(trials)],
        ).x
        for trials in people
    ]
    exponent, *alpha = np.median(fits, axis=0)
    return fit_drift(Spectrum(exponent, abs(knee), *alpha), people)


def fit_drift(spectrum, people):
    """Match the variance of one-second means, and the correlation of adjacent ones."""
    share = np.median([x.mean(axis=2).var() / x.var() for x in people])
    means = people[0].mean(axis=2)  # only this person's trials are adjacent
    adjacent = (means[1:] * means[:-1]).mean() / (means**2).mean()
    print(f"One-second means hold {share:.2f} of the variance, with r={adjacent:.2f}")
    freqs = np.linspace(0, 32, 2**14)  # the band that all the recordings have

    def misfit(x):
        tried = spectrum._replace(drift_width=x[0], drift_height=x[1])
        total = tried.background(freqs) + tried.alpha(freqs)
        of_means = total * np.sinc(freqs) ** 2
        correlation = np.average(np.cos(2 * np.pi * freqs), weights=of_means)
        return of_means.sum() / total.sum() - share, correlation - adjacent

    # A wider peak would reach into BAND, where the spectrum is already fitted.
    fit = least_squares(misfit, [0.3, 2], bounds=([0.01, 0], [0.5, 1000]))
    print(f"The drift misses these by {fit.fun.round(3)}")
    return spectrum._replace(drift_width=fit.x[0], drift_height=fit.x[1])


def model(kind, parameters, seed):
    types = np.array(INFO.get_channel_types())
    rows = types == kind
    rng = np.random.default_rng(seed)
    positions = FORWARD["source_rr"]
    return RecordedNoise.of(GAIN[rows], positions, types[rows], 100, rng, parameters)


def fit_spatial(kind, real, spectrum):
    def misfit(x):
        parameters = Parameters(spectrum, {kind: Spatial(x[0], np.exp(x[1]), x[2])}, 0)
        covs = [model(kind, parameters, seed).cov for seed in range(4)]
        error = np.log([eigenvalues(cov, kind) for cov in covs]).mean(axis=0)
        error -= np.log(real).mean(axis=0)
        # Each octave of ranks counts the same, or the many small values would decide.
        return error / np.sqrt(np.arange(1, len(error) + 1))

    bounds = ([0.3, -9, 0], [3, -0.1, 1.5])
    x = least_squares(misfit, [1, -3, 0.3], bounds=bounds, ftol=1e-4).x
    return Spatial(x[0], np.exp(x[1]), x[2])


def fit(runs, people, real):
    spectrum = fit_spectrum(runs, people)
    spatial = {kind: fit_spatial(kind, real[kind], spectrum) for kind in real}
    # Trials of steady noise differ too. Only the spread beyond that is added.
    steady = model("eeg", Parameters(spectrum, spatial, 0), 0)
    steady = rereference(steady.draw(500, 100, np.random.default_rng(0)))
    spread = np.median([trial_spread(x) for x in people])
    saved = {
        "source": "Written by tests/benchmarks/study_noise.py",
        "spectrum": spectrum._asdict(),
        "spatial": {kind: values._asdict() for kind, values in spatial.items()},
        "trial_spread": np.sqrt(spread**2 - trial_spread(steady) ** 2),
    }
    saved = json.loads(
        json.dumps(saved), parse_float=lambda x: float(f"{float(x):.3g}")
    )
    PARAMETER_FILE.write_text(json.dumps(saved, indent=2) + "\n")
    print(saved)


def plot(runs, people, real):
    figure, panels = plt.subplots(2, 3, figsize=(10, 6), layout="constrained")
    spectra, drift, key = panels[1]
    gray = dict(color="0.55", linewidth=0.7)
    for axes, kind in zip(panels[0], real, strict=True):
        axes.loglog(
            1 + np.arange(N_EIGENVALUES[kind]), np.transpose(real[kind]), **gray
        )
        axes.set(title=NAMES[kind], xlabel="Principal component")
    spectra.loglog(BAND, np.transpose([power(x) for x in people]), **gray)
    lags = np.arange(480) / 160
    for run in runs:
        drift.plot(lags, autocorrelation(run, 480), **gray, label="Real recordings")
    for realistic, color in [(False, "C0"), (True, "C3")]:
        epochs = simulate_epochs(
            2,
            n_trials=100,
            sensors="meg+eeg",
            sfreq=160,
            tmin=0,
            tmax=159 / 160,
            snr=0,
            realistic=realistic,
            rng=1,
        )
        for axes, kind in zip(panels[0], real, strict=True):
            values = eigenvalues(np.cov(np.hstack(epochs.get_data(kind))), kind)
            axes.loglog(1 + np.arange(len(values)), values, color)
            ratio = np.exp(abs(np.log(values) - np.log(real[kind]).mean(axis=0)))
            print(
                f"{realistic=}, {kind}: off by a median factor {np.median(ratio):.2f}"
            )
        eeg = rereference(epochs.get_data("eeg"))
        spectra.loglog(BAND, power(eeg), color)
        label = f"Simulated, {realistic=}"
        drift.plot(lags, autocorrelation(np.hstack(eeg), 480), color, label=label)
    panels[0, 0].set_ylabel("Share of the variance")
    spectra.set(title="EEG spectrum", xlabel="Frequency (Hz)")
    spectra.set_ylabel("Share of the power")
    spectra.set_xticks([2, 5, 10, 20, 30], [2, 5, 10, 20, 30])
    spectra.minorticks_off()
    drift.set(title="EEG drift", xlabel="Lag (s)", ylabel="Autocorrelation")
    drift.axhline(0, color="k", linestyle="--", linewidth=0.6)
    lines, labels = drift.get_legend_handles_labels()
    key.legend(lines[1:], labels[1:], loc="center", frameon=False)
    key.set_axis_off()
    figure.savefig(TABLES / "noise.png", dpi=90)


if __name__ == "__main__":
    FORWARD = fix_orientations(make_forward("meg+eeg", head="fsaverage"))
    INFO, GAIN = read_sensors(FORWARD, None, 100)
    runs, people = read_eeg()
    real = dict(eeg=[eigenvalues(np.cov(np.hstack(x)), "eeg") for x in people])
    cov = mne.read_cov(DATA / "sample" / "sample-cov.fif")
    evoked = mne.read_evokeds(DATA / "sample" / "sample-ave.fif", 0)
    for kind in ("mag", "grad"):
        names = evoked.copy().pick(kind, exclude="bads").ch_names
        real[kind] = [eigenvalues(cov.copy().pick_channels(names).data, kind)]
    fit(runs, people, real)
    plot(runs, people, real)
