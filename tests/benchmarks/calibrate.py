"""Cross every analysis with null designs, and write the table of the validation page.

The labels are made up and the noise is real EEG, so each result should be at chance,
or come with a warning. To add cells, add a row to ``DESIGNS`` or to ``ANALYSES``::

    python tests/benchmarks/calibrate.py                  # all, in a quarter of an hour
    python tests/benchmarks/calibrate.py --quick          # few subjects, in a minute
    python tests/benchmarks/calibrate.py -a decode -d sequences   # by parts of names
"""

import argparse
import functools
import logging
import os
import time
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import mne_rsa_decode as mrd
from mne_rsa_decode._kernels.measures import MEASURES

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("MNE_RSA_DECODE_DATA", ROOT.parent / "shared" / "data"))
TABLE = ROOT / "doc" / "_benchmarks" / "calibration.rst"
N_CHANNELS = 16
N_TIMES = 8
GROUP_SIZE = 10  # subjects in one group test
ALPHA = 0.05
# Each of some hundred cells is judged twice, so only a rare deviation counts.
RARE = 2e-4
MOSTLY = 0.8  # the share of warned subjects from which a cell counts as warned
REFUSALS = ("whose y varies", "Shuffling cannot change", "cannot be told apart")


# Designs. Each gives one subject's epochs, and the options that go with them.


@functools.cache
def recordings(name):
    """Read the real EEG once, as arrays of (..., n_channels, n_times)."""
    if name == "runs":
        files = sorted((DATA / "motor").glob("run-*_raw.fif"))
        return [
            mne.io.read_raw(file, verbose="error").get_data("eeg") for file in files
        ]
    files = sorted((DATA / name).rglob("*epo.fif"))
    epochs = [mne.read_epochs(file, verbose="error") for file in files]
    return [(x.get_data("eeg"), x.events[:, 2]) for x in epochs]


@functools.cache
def sensors():
    """Put the channels in a row, 1 cm apart, for the searchlights."""
    info = mne.create_info(N_CHANNELS, 100.0, "eeg")
    places = {name: [0.01 * k, 0, 0.05] for k, name in enumerate(info.ch_names)}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return info.set_montage(montage, verbose="error")


def as_epochs(data, y):
    codes = np.unique(y, return_inverse=True)[1] + 1
    events = np.c_[100 * np.arange(len(y)), 0 * codes, codes]
    return mne.EpochsArray(data, sensors(), events, verbose="error")


def continuous(rng, n_trials):
    """Cut trials from a run, five a second, so that neighbours share slow noise.

    Each time point comes from its own part of the run, which makes them independent.
    """
    runs = recordings("runs")
    run = runs[rng.integers(len(runs))]
    channels = rng.choice(len(run), N_CHANNELS, replace=False)
    starts = rng.integers(160, run.shape[1] - 32 * n_trials - 320, size=N_TIMES)
    samples = starts + 32 * np.arange(n_trials)[:, None]
    return run[channels][:, samples].swapaxes(0, 1)


def shuffled(rng, counts):
    return rng.permutation(np.repeat(np.arange(len(counts)), counts))


def epoched(rng, name):
    """Take a few channels and times of real epochs, with their own labels."""
    subjects = recordings(name)
    data, y = subjects[rng.integers(len(subjects))]
    varies = np.flatnonzero(data.std(axis=2).min(axis=0) > 0)
    channels = rng.choice(varies, N_CHANNELS, replace=False)
    times = np.linspace(1, data.shape[2] - 1, N_TIMES).astype(int)
    return data[:, channels][..., times], y


def motor(rng):
    data, _ = epoched(rng, "motor")
    return as_epochs(data[:86], shuffled(rng, [20, 21, 22, 23])), {}


def alcohol(rng):
    while True:
        data, y = epoched(rng, "alcohol")
        counts = np.unique(y, return_counts=True)[1]
        if len(counts) == 3 and counts.min() >= 6:
            return as_epochs(data, rng.permutation(y)), {}


def oddball(rng):
    return as_epochs(continuous(rng, 90), shuffled(rng, [60, 10, 10, 10])), {}


def sequences(rng):
    y = np.concatenate([rng.permutation(6) for _ in range(14)])
    return as_epochs(continuous(rng, len(y)), y), {}


def blocks(rng):
    return as_epochs(continuous(rng, 80), np.repeat(np.arange(4), 20)), {}


def unequal_noise(rng):
    y = shuffled(rng, [20] * 4)
    return as_epochs(continuous(rng, 80) * (1 + (y == 0))[:, None, None], y), {}


def low_rank(rng):
    """Remove the average reference and four components, and round as a file does."""
    directions = np.c_[np.ones(N_CHANNELS), rng.standard_normal((N_CHANNELS, 4))]
    basis = np.linalg.qr(directions).Q
    data = (np.eye(N_CHANNELS) - basis @ basis.T) @ continuous(rng, 80)
    return as_epochs(data.astype(np.float32), shuffled(rng, [20] * 4)), {}


def pseudo_trials(rng):
    """Mix the trials up, since slow noise would only bring a warning of its own."""
    y = shuffled(rng, [120, 20, 20, 20])
    return as_epochs(rng.permutation(continuous(rng, len(y))), y), dict(n_pseudo=2)


def exemplars(rng):
    """Give each of 16 exemplars a pattern, and their four categories none."""
    item = shuffled(rng, [5] * 16)
    data = continuous(rng, 80)
    data = data + data.std() * rng.standard_normal((16, *data.shape[1:]))[item] / 2
    return as_epochs(data, item // 4), dict(groups=item)


def runs(rng):
    """Shift each of four runs, which hold all conditions, by a pattern of its own."""
    run = np.repeat(np.arange(4), 20)
    y = np.concatenate([shuffled(rng, [5] * 4) for _ in range(4)])
    data = continuous(rng, 80)
    data = data + data.std() * rng.standard_normal((4, *data.shape[1:]))[run] / 2
    return as_epochs(data, y), dict(groups=run)


DESIGNS = {
    "Motor": motor,
    "Alcohol": alcohol,
    "1:6 counts": oddball,
    "Sequences": sequences,
    "Blocks": blocks,
    "Unequal noise": unequal_noise,
    "Low rank": low_rank,
    "Pseudo-trials": pseudo_trials,
    "Exemplars": exemplars,
    "Runs": runs,
}


# Analyses. Each gives a curve whose chance level is known, or else p-values.


@dataclass(frozen=True)
class Analysis:
    run: Callable  # (epochs, rng=, **options) -> Evoked | number | p-values
    n_subjects: int = 40
    is_test: bool = False
    takes: tuple = ("groups", "n_pseudo")


def odd_one_out(epochs):
    """Model the first condition as far from the rest; the designs single it out."""
    first, _ = np.triu_indices(len(epochs.event_id), 1)
    return (first == 0).astype(float)


def as_curve(values):
    """Wrap values whose chance level is 0."""
    info = mne.create_info(1, 100.0, "misc")
    return mne.EvokedArray(np.reshape(values, (1, -1)), info, verbose="error")


def regression(epochs, *, rng, **options):
    """Predict the condition's number, which a blocked design makes a slow variable."""
    return mrd.decode(epochs, epochs.events[:, 2], estimator="ridge", **options)


def trial_values(epochs, *, rng, **options):
    """Correlate single trials' predictions with the target within each fold."""
    y = epochs.events[:, 2]
    trials = mrd.decode_trials(epochs, y, estimator="ridge", **options)
    values = trials.get_data()[:, 0]
    folds = trials.metadata.groupby("fold").indices.values()
    folds = [rows for rows in folds if np.ptp(y[rows])] or [np.arange(len(y))]
    r = [stats.pearsonr(values[rows], y[rows, None]).statistic for rows in folds]
    return as_curve(np.mean(r, axis=0))


def across_time(epochs, **options):
    matrix = mrd.generalize(epochs, scoring="roc_auc", **options)
    return as_curve(matrix.data.mean(axis=1) - 0.5)


def mean_distance(epochs, **options):
    return mrd.compute_rdms(epochs, **options).mean()


def model_fit(epochs, **options):
    rdms = mrd.compute_rdms(epochs, **options)
    return mrd.compare_rdms(rdms, odd_one_out(epochs), metric="pearson")


def modalities(epochs, **options):
    halves = [epochs.ch_names[::2], epochs.ch_names[1::2]]
    return mrd.compare_modalities(epochs, picks=halves, **options).pick("across")


def decoding_map(epochs, **options):
    scores = mrd.searchlight_decode(epochs, radius=0.021, picks=range(5), **options)
    return as_curve(scores.data.mean(axis=0) - mrd.get_chance(scores))


def model_map(epochs, **options):
    model = odd_one_out(epochs)
    fit = mrd.searchlight_rsa(epochs, model, radius=0.021, picks=range(5), **options)
    return as_curve(fit.data.mean(axis=0))


def full_epoch(epochs, *, model, **options):
    small = {} if model == "lda-pca" else dict(hidden=(16, 8), n_passes=10)
    model = mrd.FullEpochClassifier(model, n_components=4, **small)
    result = mrd.decode_full_epoch(epochs, model=model, **options)
    return as_curve(result.score - mrd.get_chance(result))


def redisca_score(epochs, **options):
    fitted = mrd.ReDisCA(1).fit(epochs, odd_one_out(epochs))
    return as_curve(fitted.score(epochs, **options)[0])


def redisca_test(epochs, **options):
    fitted = mrd.ReDisCA(1).fit(epochs, odd_one_out(epochs))
    return fitted.permutation_test(epochs, n_permutations=39, **options)[:1]


def permuted(epochs, *, func, **options):
    test = mrd.permutation_test(
        func, epochs, n_permutations=19, correction=None, **options
    )
    return test.p_values.ravel()


def _with(function, n_subjects=40, *, is_test=False, takes=Analysis.takes, **fixed):
    return Analysis(functools.partial(function, **fixed), n_subjects, is_test, takes)


SINGLE = ("groups",)  # for analyses that have no pseudo-trials of their own
ANALYSES = {
    **{
        f"decode, {name}": _with(mrd.decode, estimator=name)
        for name in ("lda", "weird", "gnb")
    },
    "decode, svm": _with(mrd.decode, 20, estimator="svm"),
    "decode, logistic": _with(mrd.decode, 20, estimator="logistic"),
    "decode, ridge": _with(regression, takes=SINGLE),
    "decode_trials, ridge": _with(trial_values, 20, takes=SINGLE),
    "generalize, AUC": _with(across_time),
    **{
        f"RDM mean, {name}": _with(mean_distance, 10 if slow else 40, metric=name)
        for name, measure in MEASURES.items()
        if measure.design != "means" and name != "cv-correlation"
        for slow in [name.endswith(("svm", "logistic"))]
    },
    **{
        f"RDM model fit, {name}": _with(model_fit, metric=name)
        for name in (
            "sqeuclidean",
            "correlation",
            "cv-correlation",
            "crossnobis",
            "lda",
        )
    },
    "compare_modalities": _with(modalities, 20),
    "searchlight_decode": _with(decoding_map, 20),
    "searchlight_rsa": _with(model_map, 20),
    "full epoch, lda-pca": _with(full_epoch, 20, takes=SINGLE, model="lda-pca"),
    "full epoch, lda-nn": _with(full_epoch, 20, takes=SINGLE, model="lda-nn"),
    "full epoch, nn": _with(full_epoch, 20, takes=SINGLE, model="nn"),
    "ReDisCA.score": _with(redisca_score, 20, takes=SINGLE),
    "ReDisCA.permutation_test": _with(redisca_test, 20, is_test=True, takes=SINGLE),
    "permutation_test, decode": _with(permuted, 20, is_test=True, func=mrd.decode),
    "permutation_test, crossnobis": _with(
        permuted, 20, is_test=True, func=mrd.compute_rdms
    ),
}


# Running and judging a cell.


@dataclass(frozen=True)
class Cell:
    """What one analysis gives in one design."""

    excess: np.ndarray  # over chance, for each subject; empty for a test
    rejected: np.ndarray  # for each test that was made
    warned: float  # the share of subjects who were warned, or refused
    rates: tuple = ()  # of rejection in each subject, for a test within subjects

    @property
    def is_biased(self):
        if len(self.excess) < 2:
            return False
        return stats.ttest_1samp(self.excess, 0).pvalue < RARE

    @property
    def rejects_too_often(self):
        n_tests = len(self.rejected)
        # One subject's tests share their trials, so only subjects are independent.
        if n_tests > len(self.rates) > 1 and np.ptp(self.rates):
            test = stats.ttest_1samp(self.rates, ALPHA, alternative="greater")
            return test.pvalue < RARE
        return stats.binom.sf(self.rejected.sum() - 1, n_tests, ALPHA) < RARE

    @property
    def verdict(self):
        if self.warned >= MOSTLY:
            return "warned"
        return "OFF" if self.is_biased or self.rejects_too_often else "ok"

    def __str__(self):
        parts = []
        if len(self.excess) > 1:
            parts.append(f"{self.excess.mean():+.3f} ({stats.sem(self.excess):.3f})")
        if len(self.rejected):
            parts.append(f"{self.rejected.sum()}/{len(self.rejected)}")
        if parts and 0.1 < self.warned < MOSTLY:
            parts.append(f"*{self.warned:.0%} warned*")
        return " ".join(parts) or "refused"


def count_subjects(analysis, share):
    return max(round(share * analysis.n_subjects / GROUP_SIZE), 1) * GROUP_SIZE


def run_cell(analysis_name, design_name, share=1.0):
    """Analyse null subjects, and test each time point across groups of them."""
    analysis = ANALYSES[analysis_name]
    rng = np.random.default_rng(zlib.crc32(f"{analysis_name} {design_name}".encode()))
    n_subjects = count_subjects(analysis, share)
    results = []
    warned = []
    for subject in range(n_subjects):
        epochs, options = DESIGNS[design_name](rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            if "n_pseudo" in options and "n_pseudo" not in analysis.takes:
                epochs = mrd.make_pseudo_trials(epochs, n_pseudo=10, rng=subject)
            options = {key: options[key] for key in analysis.takes if key in options}
            try:
                result = analysis.run(epochs, rng=subject, **options)
            except ValueError as error:
                if not any(words in str(error) for words in REFUSALS):
                    raise
                return Cell(np.zeros(0), np.zeros(0, bool), 1.0)
        results.append(result)
        warned.append(any(issubclass(x.category, RuntimeWarning) for x in caught))
        if subject + 1 == GROUP_SIZE and all(warned):  # enough to show the bias
            break
    # A cell is judged by its subjects without a warning, unless there are next to none.
    share_warned = np.mean(warned)
    if share_warned < MOSTLY:
        results = [x for x, skip in zip(results, warned, strict=True) if not skip]
    if analysis.is_test:
        rejected = np.concatenate([[], *results]) <= ALPHA
        rates = tuple(np.mean(p_values <= ALPHA) for p_values in results)
        return Cell(np.zeros(0), rejected, share_warned, rates)
    excess = [result.data.mean() - chance_of(result) for result in results]
    rejected = [np.zeros(0, bool)]
    for start in range(0, len(results) - GROUP_SIZE + 1, GROUP_SIZE):
        group = results[start : start + GROUP_SIZE]
        test = mrd.group_test(
            group, chance=chance_of(group[0]), correction=None, verbose="error"
        )
        rejected.append(test.mask.ravel())
    return Cell(np.array(excess), np.concatenate(rejected), share_warned)


def chance_of(result):
    return (mrd.get_chance(result) if result.info["description"] else 0) or 0.0


LEGEND = """\
``tests/benchmarks/calibrate.py`` runs each analysis on real EEG with made-up labels, in
{fewest} to {most} null subjects of 16 channels and 8 time points for each design.
"Motor" and "Alcohol" are real epochs with their labels shuffled. The other designs lay
five trials a second over a continuous recording, with no baseline correction, so that
neighbours share slow noise. "Pseudo-trials" have 1:6 counts, and their trials are mixed
up so that they share none. "Exemplars" and "Runs" are passed as ``groups``, and each
has a simulated pattern of its own.

A cell gives the mean excess over chance with its standard error, and then how many
tests rejected at 5%. These are two-sided group tests of ten subjects at each time
point, except in the rows of permutation tests. "Model fit" is the correlation with a
model that sets the frequent or noisy condition apart. A cell is *off* if its bias or
its rejections have p < 0.0002, and *warned* if at least 80% of its subjects got a
warning. In other cells the warned subjects are left out.
"""


def as_table(cells, share):
    """Lay the cells out for the manual, in tables that fit the page."""
    designs = list(DESIGNS)
    marks = {"ok": "{}", "warned": "*warned:* {}", "OFF": "**off:** {}"}
    sizes = [count_subjects(analysis, share) for analysis in ANALYSES.values()]
    lines = [LEGEND.format(fewest=min(sizes), most=max(sizes))]
    for some in (designs[: len(designs) // 2], designs[len(designs) // 2 :]):
        lines += [".. csv-table::", f"   :header: Analysis, {', '.join(some)}", ""]
        for analysis in ANALYSES:
            row = [cells[analysis, design] for design in some]
            texts = [marks[cell.verdict].format(cell) for cell in row]
            lines.append(f'   "{analysis}", {", ".join(texts)}')
        lines.append("")
    verdicts = [cell.verdict for cell in cells.values()]
    unwarned = [cell for cell in cells.values() if cell.verdict != "warned"]
    rate = np.concatenate([cell.rejected for cell in unwarned]).mean()
    off = [f"{a} ({d})" for (a, d), cell in cells.items() if cell.verdict == "OFF"]
    lines.append(
        f"Of {len(cells)} cells, {verdicts.count('ok')} are at chance, "
        f"{verdicts.count('warned')} come with a warning or an error, and {len(off)} "
        f"do neither{': ' + '; '.join(off) if off else ''}. Over all cells without a "
        f"warning, {rate:.1%} of the tests reject."
    )
    return "\n".join(lines) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="use fewer subjects")
    parser.add_argument("--share", type=float, default=4, help="scale the subjects")
    parser.add_argument("-a", "--analysis", default="", help="part of its name")
    parser.add_argument("-d", "--design", default="", help="part of its name")
    args = parser.parse_args()
    share = 0.25 if args.quick else args.share
    mne.set_log_level("warning")  # warnings are counted, but not printed
    logging.getLogger("mne").handlers[:] = [logging.NullHandler()]
    cells = {}
    for analysis in [x for x in ANALYSES if args.analysis.lower() in x.lower()]:
        for design in [x for x in DESIGNS if args.design.lower() in x.lower()]:
            start = time.process_time()
            cell = cells[analysis, design] = run_cell(analysis, design, share)
            print(
                f"{analysis:30}{design:15}{cell!s:36}{cell.verdict:7}"
                f"{time.process_time() - start:5.1f} s",
                flush=True,
            )
    if not args.quick and len(cells) == len(ANALYSES) * len(DESIGNS):
        TABLE.write_text(as_table(cells, share))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
