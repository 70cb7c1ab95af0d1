"""Measure the error rates of the group tests, and the coverage of peak latencies.

It writes the table doc/_benchmarks/group_tests.rst. All data are simulated.
"""

from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy import ndimage

import mne_rsa_decode as mrd

N_STUDIES = 1000
ROWS = []


def noise(rng, n_subjects, shape, smooth):
    data = rng.standard_normal((n_subjects, *shape))
    data = ndimage.gaussian_filter(data, [0] + [smooth] * len(shape), mode="wrap")
    return data / data.std()


def curves(n_subjects, n_times):
    info = mne.create_info(1, 100, "misc")
    return [mne.EvokedArray(np.zeros((1, n_times)), info) for _ in range(n_subjects)]


def fill(results, data):
    for result, values in zip(results, data, strict=True):
        result.data[0] = values
    return results


def show(name, outcomes):
    ROWS.append((name, f"{100 * np.mean(outcomes):.1f}%", len(outcomes)))
    print(*ROWS[-1], flush=True)


def group_curves():
    results, scales = curves(12, 40), np.linspace(0.5, 2, 12)[:, None]
    for correction in ("cluster", "tfce", "max", "fdr", "bonferroni", None):
        rng, errors = np.random.default_rng(0), []
        for _ in range(N_STUDIES):
            fill(results, scales * noise(rng, 12, [40], 2))
            n = 499 if correction in ("cluster", "tfce") else 2048
            mask = mrd.group_test(
                results, chance=0, correction=correction, n_permutations=n, rng=rng
            ).mask
            errors.append(mask.any() if correction else mask[0, 20])
        show(f"12 subjects against chance, ``{correction}``", errors)


def unequal_groups(rng, ratio):
    data = noise(rng, 34, [40], 2)
    data[:10] *= ratio
    return data, dict(paired=False)


def skewed_covariate(rng):
    data = np.exp(noise(rng, 24, [40], 2))
    return data, dict(covariate=rng.lognormal(size=24))


def confounded_covariate(rng):
    nuisance = rng.standard_normal(24)
    covariate = nuisance + 0.5 * rng.standard_normal(24)
    data = noise(rng, 24, [40], 2) + 2 * nuisance[:, None]
    return data, dict(covariate=covariate, adjust=nuisance)


def confounded_groups(rng):
    data, options = unequal_groups(rng, 2)
    age = rng.standard_normal(34) + (np.arange(34) < 10)
    return data + 2 * age[:, None], options | dict(adjust=age)


def many_nuisances(rng, statistic):
    adjust = rng.standard_normal((16, 4))
    return noise(rng, 16, [40], 2), dict(adjust=adjust, statistic=statistic)


def skewed_confound(rng, statistic):
    nuisance = rng.exponential(size=20)
    covariate = nuisance + 0.5 * rng.standard_normal(20)
    data = noise(rng, 20, [40], 2) + 3 * nuisance[:, None]
    return data, dict(covariate=covariate, adjust=nuisance, statistic=statistic)


def products(rng, **options):
    """Five folds' cross-validated products in two channels, as in crossnobis."""
    folds = noise(rng, 20 * 10, [40], 1).reshape(20, 5, 2, 40)
    return (folds.sum(axis=1) ** 2 - (folds**2).sum(axis=1)).sum(axis=1), options


DESIGNS = {
    "Groups of 10 and 24, the smaller with 3 times the spread": (unequal_groups, 3),
    "Groups of 10 and 24, the larger with 3 times the spread": (unequal_groups, 1 / 3),
    "Groups of 10 and 24 that differ only through ``adjust``": (confounded_groups,),
    "A skewed covariate and skewed results": (skewed_covariate,),
    "A covariate that acts only through ``adjust``": (confounded_covariate,),
    "The mean of 16 subjects, with 4 columns in ``adjust``": (many_nuisances, "mean"),
    "Ranks, with a skewed confound in ``adjust``": (skewed_confound, "wilcoxon"),
    "Skewed distances, flipping the mean (the default)": (
        lambda rng: products(rng, statistic="mean"),
    ),
    "Skewed distances, flipping t": (lambda rng: products(rng, statistic="t"),),
}


def rejections(design, correction, n_studies, seed=0):
    make, *arguments = DESIGNS[design]
    rng, results, found = np.random.default_rng(seed), curves(34, 40), []
    for _ in range(n_studies):
        data, options = make(rng, *arguments)
        filled = fill(results[: len(data)], data)
        sides = (filled[:10], filled[10:]) if "paired" in options else (filled,)
        options.update(chance=0, correction=correction, n_permutations=199, rng=rng)
        mask = mrd.group_test(*sides, **options).mask
        found.append(mask.any() if correction else mask[0, 20])
    return found


def group_designs():
    for design in DESIGNS:
        for correction in ("cluster", "max"):
            found = rejections(design, correction, N_STUDIES)
            show(f"{design}, ``{correction}``", found)


def write_table():
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in [("Test", "Share of studies", "Studies"), *ROWS]:
        lines += [f"   {' *'[not i]} - {cell}" for i, cell in enumerate(row)]
    path = Path(__file__).parents[2] / "doc" / "_benchmarks" / "group_tests.rst"
    path.write_text("\n".join(lines) + "\n", "utf-8")


def group_images():
    """Half of the variance is constant over time, as fusion maps share one scan."""
    rng, errors, shape = np.random.default_rng(0), [], (10, 10, 10)
    for _ in range(N_STUDIES // 2):
        data = noise(rng, 10, (*shape, 12), 1) + noise(rng, 10, shape, 1)[..., None]
        images = [nibabel.Nifti1Image(x, np.eye(4)) for x in data]
        for image in images:
            image.header["pixdim"][4], image.header["toffset"] = 0.01, -0.03
        test = mrd.group_test(
            images, chance=0, threshold="baseline", tail=1, n_permutations=199, rng=rng
        )
        errors.append(test.mask.any())
    show("10 images, ``threshold='baseline'``", errors)


def one_subject():
    rng, errors, y = np.random.default_rng(0), [], np.repeat([0, 1], [12, 18])
    info = mne.create_info(8, 100, "eeg")
    for _ in range(N_STUDIES // 4):
        epochs = mne.EpochsArray(noise(rng, 30, (8, 12), 1), info)
        test = mrd.permutation_test(mrd.decode, epochs, y, n_permutations=19, rng=rng)
        errors.append(test.mask.any())
    show("One subject, ``permutation_test`` of ``decode``", errors)


def peaks():
    times = np.arange(300) / 100
    for n in (8, 16):
        rng, results, covered = np.random.default_rng(0), curves(2 * n, 300), []
        for _ in range(N_STUDIES):
            own = 1.2 + 0.15 * rng.standard_normal(n)
            latencies = np.r_[own, own + 0.2 + 0.15 * rng.standard_normal(n)]
            data = np.exp(-0.5 * ((times - latencies[:, None]) / 0.3) ** 2)
            fill(results, data + 0.1 * noise(rng, 2 * n, [300], 15))
            peak = mrd.bootstrap_peak(results[:n], n_bootstraps=1000, rng=rng)
            shift = mrd.bootstrap_peak(
                results[n:], results[:n], n_bootstraps=1000, rng=rng
            )
            plain = np.percentile(peak.samples, [2.5, 97.5])
            cases = (peak.ci, 1.2), (shift.ci, 0.2), (plain, 1.2)
            covered.append([low <= true <= high for (low, high), true in cases])
        names = "latency", "difference", "latency by plain percentiles"
        for name, outcomes in zip(names, np.transpose(covered), strict=True):
            show(f"Coverage of ``bootstrap_peak``, {n} subjects, {name}", outcomes)


if __name__ == "__main__":
    mne.set_log_level("error")
    group_curves()
    group_designs()
    group_images()
    one_subject()
    peaks()
    write_table()
