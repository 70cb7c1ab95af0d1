"""Measure the error rates of evaluate_models and the coverage of bootstrap_onset.

All studies are simulated. The tables go to doc/_benchmarks/calibration_models.rst.
"""

import warnings
from pathlib import Path

import mne
import numpy as np
from scipy import ndimage
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd

TABLE = Path(__file__).parents[2] / "doc" / "_benchmarks" / "calibration_models.rst"
N_STUDIES = 300
N_SUBJECTS = 10
N_CONDITIONS = 16
GAINS = np.array([0, 0.5, 1, 1, 0.5])[:, None, None]  # of the geometry, over time
NAMES = [f"image {i}" for i in range(N_CONDITIONS)]
OPTIONS = dict(n_permutations=199, n_bootstraps=63)
TIMES = np.arange(80) / 100 - 0.2
ONSET = 0.1
RISES = {
    "Step": 1.0 * (TIMES > ONSET - 1e-9),
    "Ramp of 0.1 s": np.clip((TIMES - ONSET) / 0.1, 0, 1),
    "Ramp of 0.3 s": np.clip((TIMES - ONSET) / 0.3, 0, 1),
    "S-curve of 0.15 s": np.sin(np.clip((TIMES - ONSET) / 0.3, 0, 0.5) * np.pi) ** 2,
}


def smooth_noise(rng, shape, axis, width):
    noise = ndimage.gaussian_filter1d(
        rng.standard_normal(shape), width, axis, mode="wrap"
    )
    return noise / noise.std()


def group(rng, features):
    """Make subjects who share the geometry of some features of the conditions."""
    shape = (N_SUBJECTS, len(GAINS), *features.shape)
    patterns = GAINS * features + smooth_noise(rng, shape, 1, 0.7)
    times = np.arange(len(GAINS)) / 100
    return [
        mrd.RDMs(np.array([pdist(x) for x in own]), NAMES, times=times)
        for own in patterns
    ]


def unrelated(rng, over, gaps=False):
    """Test one RDM, the same for everyone, that has nothing to do with the data."""
    true, other = rng.standard_normal((2, N_CONDITIONS, 4))
    model = pdist(other)
    if gaps:
        model[rng.random(len(model)) < 0.2] = np.nan
    result = mrd.evaluate_models(group(rng, true), model, over=over, rng=rng, **OPTIONS)
    return result.mask.any(), result.ci[0, 0, 2] <= 0 <= result.ci[1, 0, 2]


def proxy(rng):
    """Test a model that only resembles the true one, which is regressed out."""
    true, other = rng.standard_normal((2, N_CONDITIONS, 4))
    models = {"true": pdist(true), "proxy": pdist(true) + pdist(other)}
    result = mrd.evaluate_models(
        group(rng, true), models, partial="true", metric="pearson", rng=rng, **OPTIONS
    )
    return result.mask.any(), result.ci[0, 0, 2] <= 0 <= result.ci[1, 0, 2]


def rivals(rng, over):
    """Compare two models, each of which knows half of the true features."""
    true = rng.standard_normal((N_CONDITIONS, 4))
    models = [pdist(true[:, :2]), pdist(true[:, 2:])]
    result = mrd.evaluate_models(
        group(rng, true), models, over=over, rng=rng, **OPTIONS
    )
    difference = result.differences
    return difference.mask.any(), difference.ci[0, 0, 2] <= 0 <= difference.ci[1, 0, 2]


MODEL_CELLS = {
    "An unrelated RDM, over subjects": lambda rng: unrelated(rng, "subjects"),
    "An unrelated RDM, over conditions": lambda rng: unrelated(rng, "conditions"),
    "An unrelated RDM, over both": lambda rng: unrelated(rng, "both"),
    "The same with 20% of its cells NaN": lambda rng: unrelated(rng, "both", True),
    "A proxy of the true model, given that model": proxy,
    "Two equally good models, over subjects": lambda rng: rivals(rng, "subjects"),
    "Two equally good models, over both": lambda rng: rivals(rng, "both"),
}


def model_table():
    lines = [
        ".. csv-table::",
        '   :header: "No effect in the population", "Significant at any time", '
        '"95% interval holds 0"',
        "",
    ]
    for seed, (name, study) in enumerate(MODEL_CELLS.items()):
        rng = np.random.default_rng(seed)
        found, covered = np.mean([study(rng) for _ in range(N_STUDIES)], axis=0)
        lines.append(f'   "{name}", {found:.1%}, {covered:.1%}')
        print(lines[-1], flush=True)
    return lines


def onset_table():
    """Cover the start of rises in 16 subjects, and the zero delay after a step."""
    lines = [
        ".. csv-table::",
        '   :header: Rise, Height, "Median error", "95% interval holds the onset", '
        '"Median width", "Differs from a step at the same time"',
        "",
    ]
    info = mne.create_info(1, 100.0)
    scores = [mne.EvokedArray(np.zeros((1, 80)), info, TIMES[0]) for _ in range(32)]
    rng = np.random.default_rng(0)
    for name, rise in RISES.items():
        for height in (1, 3):
            rows = []
            for _ in range(N_STUDIES):
                data = np.repeat([rise, RISES["Step"]], 16, axis=0)
                data *= rng.normal(height, height / 4, (32, 1))
                data += smooth_noise(rng, data.shape, 1, 1)
                for subject, values in zip(scores, data, strict=True):
                    subject.data[0] = values
                options = dict(chance=0, n_bootstraps=200, rng=rng)
                onset = mrd.bootstrap_onset(scores[:16], **options)
                shift = mrd.bootstrap_onset(scores[:16], scores[16:], **options)
                rows.append([onset.latency, *onset.ci, shift.p_value])
            latency, lower, upper, p = np.transpose(rows)
            covered = np.mean((lower <= ONSET) & (upper >= ONSET))
            lines.append(
                f"   {name}, {height}, {1000 * np.median(latency - ONSET):+.0f} ms, "
                f"{covered:.1%}, {1000 * np.median(upper - lower):.0f} ms, "
                f"{np.mean(p <= 0.05):.1%}"
            )
            print(lines[-1], flush=True)
    return lines


def main():
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)  # such studies count too
    lines = [
        f"Each row is {N_STUDIES} simulated studies, so a rate of 5% has a standard "
        f"error of {np.sqrt(0.05 * 0.95 / N_STUDIES):.1%}. For ``evaluate_models``, "
        f"{N_SUBJECTS} subjects share a geometry of {N_CONDITIONS} conditions, which "
        "are drawn anew for each study.",
        "",
        *model_table(),
        "",
        "For ``bootstrap_onset``, 16 subjects have curves at 100 Hz with smooth noise. "
        "The height of the effect is in standard deviations of that noise.",
        "",
        *onset_table(),
    ]
    TABLE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
