"""Test the papers' claims, and rewrite the tables of the manual's validation page.

This takes under three minutes of one core. Name tables as arguments to write only
those. Each verdict follows from the figures by a rule, and is never typed in.
"""

import sys
import time
from collections import defaultdict
from itertools import combinations

import mne
import nibabel as nib
import numpy as np
import pandas as pd
from _tables import DATA, read_table, write_table
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import simulate_epochs, simulate_working_memory

mne.set_log_level("error")
N_PEOPLE = 6
NORMALISATIONS = {
    "none": None,
    "univariate": mrd.NoiseNormalizer(covariance="diagonal"),
    "multivariate": "epoch",
}


def verdict(*parts):
    if all(parts):
        return "Reproduced"
    return "Partly reproduced" if any(parts) else "Not reproduced"


def above_zero(differences, digits=2):
    """Describe people's differences, and judge by the 95% interval of their mean."""
    mean = np.mean(differences)
    reach = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    text = f"{mean:+.{digits}f} ± {reach:.{digits}f}"
    return text, verdict(mean > 0) if abs(mean) > reach else "Inconclusive"


def mean_in(result, tmin, tmax):
    return result.copy().crop(tmin, tmax).data.mean(axis=1)


def peak_time(result, row=0):
    return result.times[result.data[row].argmax()]


def read_motor():
    return mne.read_epochs(DATA / "motor" / "motor8-epo.fif")


def read_fmri():
    with np.load(DATA / "rdms92" / "cichy92_fmri.npz") as file:
        return {
            region: np.array([squareform(x, checks=False) for x in file[region]])
            for region in ("evc", "it")
        }


def simulated_sessions(sensors, metrics):
    """Get each person's mean and reliability, for each metric and normalisation."""
    rows = []
    design = dict(n_trials=30, sensors=sensors, tmax=0.25, common=6, realistic=True)
    splits = dict(cv=5, n_pseudo=1, step=0.05, rng=0)
    for person in range(N_PEOPLE):
        sessions = [
            simulate_epochs(20, **design, subject=person, rng=100 + 2 * person + day)
            for day in range(2)
        ]
        for metric, names in metrics.items():
            for name in names:
                whiten = NORMALISATIONS[name]
                a, b = (
                    mrd.compute_rdms(x, metric=metric, whiten=whiten, **splits)
                    for x in sessions
                )
                (reliability,) = mean_in(mrd.rdm_reliability(a, b), 0.1, 0.2)
                (mean,) = (
                    mean_in(a.mean(), 0.1, 0.2) / 2 + mean_in(b.mean(), 0.1, 0.2) / 2
                )
                rows.append((person, metric, name, mean, reliability))
    table = pd.DataFrame(rows, columns=["person", "metric", "noise", "mean", "r"])
    table = table.pivot(index="person", columns=["noise", "metric"])
    return table["mean"], table["r"]


def guggenmos():
    metrics = dict.fromkeys(["lda", "correlation"], ["none", "multivariate"])
    metrics["crossnobis"] = list(NORMALISATIONS)
    others = ["svm", "weird", "gnb", "dv-lda", "sqeuclidean", "cv-correlation"]
    accuracy, meg = simulated_sessions(
        "meg", metrics | dict.fromkeys(others, ["multivariate"])
    )
    _, eeg = simulated_sessions("eeg", metrics)
    motor = read_motor()

    claim = "Noise normalisation raises accuracy."
    text, outcome = above_zero(
        accuracy["multivariate", "lda"] - accuracy["none", "lda"]
    )
    yield claim, "Simulated MEG", f"LDA gains {text}.", outcome
    without, whitened = (
        mean_in(mrd.decode(motor, "movement", whiten=whiten), 0.2, 0.6)[0]
        for whiten in (None, "epoch")
    )
    result = f"It rises from {without:.2f} to {whitened:.2f} (chance 0.25)."
    yield "", "Real EEG, movements", result, verdict(whitened > without)

    claim = "It makes RDMs more reliable, by 0.07 on average."
    for data, r in [("Simulated MEG", meg), ("Simulated EEG", eeg)]:
        gains = (r["multivariate"] - r["none"])[list(metrics)]
        text, outcome = above_zero(gains.mean(axis=1))
        each = ", ".join(f"``{name}`` {x:+.2f}" for name, x in gains.mean().items())
        yield claim, data, f"The gain is {text} ({each}).", outcome
        claim = ""
    codes = mne.read_epochs(DATA / "codes" / "sub-01-epo.fif")
    for data, epochs, span in [
        ("Real EEG, movements", motor, (0.2, 0.6)),
        ("Real EEG, flicker codes", codes, (0.2, 2.0)),
    ]:
        result = mrd.compare_reliability(epochs, settings=NORMALISATIONS, step=0.025)
        r = mean_in(result, *span)
        text = "Crossnobis has {:.2f} without it, {:.2f} with the univariate and {:.2f}"
        yield (
            "",
            data,
            f"{text.format(*r)} with the multivariate form.",
            verdict(r[2] > r[0]),
        )

    claim = "The multivariate form beats the univariate one."
    for data, r in [("Simulated MEG", meg), ("Simulated EEG", eeg)]:
        gain = r["multivariate", "crossnobis"] - r["univariate", "crossnobis"]
        text, outcome = above_zero(gain)
        yield claim, data, f"The reliability of crossnobis changes by {text}.", outcome
        claim = ""

    best = accuracy["multivariate"][["lda", "svm", "weird", "gnb"]].mean()
    yield (
        "LDA, SVM and WeiRD are about equally accurate, and GNB is worse.",
        "Simulated MEG",
        "They reach {:.2f}, {:.2f} and {:.2f}, and GNB {:.2f}.".format(*best),
        verdict(np.ptp(best.iloc[:3]) < best.iloc[:3].min() - best["gnb"]),
    )
    r = meg["multivariate"]
    for claim, better, worse in [
        ("Distances are more reliable than accuracies.", "crossnobis", "lda"),
        ("Weighting accuracies by decision values narrows that gap.", "dv-lda", "lda"),
    ]:
        text, outcome = above_zero(r[better] - r[worse])
        result = f"``{better}`` less ``{worse}`` is {text}."
        yield claim, "Simulated MEG", result, outcome
    costs = [r["correlation"] - r["cv-correlation"], r["sqeuclidean"] - r["crossnobis"]]
    text, outcome = above_zero(costs[0] - costs[1])
    yield (
        "Cross-validation costs the correlation distance more reliability than the "
        "Euclidean one.",
        "Simulated MEG",
        f"It costs {costs[0].mean():.2f} and {costs[1].mean():.2f}; the difference is "
        f"{text}.",
        outcome,
    )


def cichy():
    fmri = read_fmri()
    with np.load(DATA / "rdms92" / "kaneshiro72_eeg.npz") as file:
        eeg = mrd.RDMs(squareform(file["rdm"], checks=False), file["conditions"])
    means = mrd.RDMs([x.mean(axis=0) for x in fmri.values()], range(92))
    evc, it = mrd.compare_rdms(eeg, means)[0]
    # One EEG RDM serves all subjects, so the test relabels the images.
    square = eeg.to_square().reshape(72, 72)
    rng = np.random.default_rng(0)
    orders = [rng.permutation(72) for _ in range(999)]
    shuffled = mrd.RDMs([square[np.ix_(x, x)] for x in orders], eeg.conditions)
    p = ((mrd.compare_rdms(shuffled, means) >= [evc, it]).sum(axis=0) + 1) / 1000
    yield (
        "EEG RDMs resemble those of fMRI in IT and in early visual cortex.",
        "Real EEG and fMRI, 72 images",
        f"Spearman's r is {it:.2f} for IT (p = {p[1]:.3f}) and {evc:.2f} for early "
        f"visual cortex (p = {p[0]:.3f}), with the images permuted.",
        verdict(p.max() < 0.05),
    )

    motor = read_motor()
    scores = [
        mrd.decode(motor, "movement", n_channels=n, n_repeats=5, step=0.025, rng=0)
        for n in (8, 16, 32, 64)
    ]
    scores = [mean_in(x, 0.2, 0.6)[0] for x in scores]
    yield (
        "32 electrodes are enough to decode.",
        "Real EEG, movements",
        "8, 16, 32 and 64 electrodes give {:.2f}, {:.2f}, {:.2f} and {:.2f} "
        "(chance 0.25).".format(*scores),
        verdict(scores[2] - 0.25 > (scores[3] - 0.25) / 2),
    )

    stages = mrd.RDMs([x[:8].mean(axis=0) for x in fmri.values()], range(92))
    regions = mrd.RDMs([x[8:].mean(axis=0) for x in fmri.values()], range(92))
    design = dict(latency=[0.1, 0.24], sfreq=50, tmax=0.4, realistic=True)
    people = [
        mrd.compute_rdms(simulate_epochs(stages, **design, rng=person))
        for person in range(N_PEOPLE)
    ]
    fits = [mrd.compare_rdms(x, regions) for x in [*people, mrd.average_rdms(people)]]
    peaks = np.array([[peak_time(fit, row) for row in range(2)] for fit in fits])
    controlled = mrd.compare_rdms(
        mrd.average_rdms(people), regions.data[0], partial=regions.data[1]
    )
    overlap = mrd.compare_rdms(stages, regions)[1, 0]
    in_order = peaks[:, 0] < peaks[:, 1] - 0.05
    yield (
        "Fusion finds early visual cortex before IT.",
        "EEG simulated from the real fMRI RDMs of 8 people, at 0.10 and 0.24 s",
        "Fusion of the mean EEG RDM with the other 7 people's fMRI peaks at "
        f"{peaks[-1, 0]:.2f} and {peaks[-1, 1]:.2f} s. Alone, {in_order[:-1].sum()} of "
        f"{N_PEOPLE} simulated people show that order. The two regions' RDMs "
        f"correlate {overlap:.2f}; with IT controlled for, early visual cortex peaks "
        f"at {peak_time(controlled):.2f} s.",
        "The method recovers it" if in_order[-1] else "The method misses it",
    )

    # Two copies of one recording have the same sources. One of them gets more noise.
    unique = []
    partial = []
    truth = mrd.RDMs(pdist(rng.standard_normal((20, 3)), "sqeuclidean"), range(20))
    for person in range(N_PEOPLE):
        design = dict(tmin=0.1, tmax=0.2, subject=person)
        quiet = simulate_epochs(truth, **design, snr=1.5, rng=100 + person)
        noisy = simulate_epochs(truth, **design, snr=0.75, rng=200 + person)
        noisy = noisy[np.argsort(noisy.events[:, 2], kind="stable")]
        place = np.argsort(np.argsort(quiet.events[:, 2], kind="stable"))
        info = mne.create_info(128, 100.0, "eeg")
        data = np.concatenate([quiet.get_data(), noisy.get_data()[place]], axis=1)
        both = mne.EpochsArray(data, info, quiet.events, 0.1, quiet.event_id)
        picks = dict(quiet=np.arange(64), noisy=np.arange(64, 128))
        result = mrd.compare_modalities(both, picks=picks).pick("unique quiet")
        unique.append(result.data.mean())
        a, b = (mrd.compute_rdms(both, picks=x) for x in picks.values())
        partial.append(mrd.compare_rdms(a, truth, partial=b).data.mean())
    data = "Simulated EEG: two arrays see the same source, one at half the SNR"
    for claim, what, values in [
        ("Within less across similarity shows", "The difference", unique),
        ("A partial correlation shows", "The partial correlation", partial),
    ]:
        text, outcome = above_zero(values)
        yield (
            f"{claim} sources that only one modality sees.",
            data,
            f"{what} is {text} for the better array, with no such source.",
            "Does not follow" if outcome == "Reproduced" else "Inconclusive",
        )
        data = "The same"


def van_driel():
    span = dict(tmin=-1.5, tmax=6.0)
    matrices = defaultdict(list)
    for person in range(23):
        raw, events = simulate_working_memory(sfreq=8.0, rng=person)
        filtered = mrd.highpass_kaiser(raw, 0.1)
        for name, epochs in {
            "filter": mne.Epochs(filtered, events, baseline=None, **span),
            "plain": mrd.detrend_epochs(raw, events, order=10, mask=False, **span),
            "masked": mrd.detrend_epochs(raw, events, order=10, **span),
        }.items():
            matrices[name].append(mrd.generalize(epochs, scoring="roc_auc"))
    tests = {k: mrd.group_test(x, correction="fdr", rng=0) for k, x in matrices.items()}
    gap = (epochs.times >= 2.5) & (epochs.times <= 3.5)
    silent = (epochs.times < 0) | gap
    cells = silent[:, None] | silent
    data = "The paper's simulation: 23 people, at 8 Hz"
    for claim, name, expected in [
        (
            "A 0.1 Hz high-pass filter displaces patterns into silent times.",
            "filter",
            1,
        ),
        ("So does plain robust detrending.", "plain", 1),
        ("Trial-masked detrending does not.", "masked", 0),
    ]:
        count = tests[name].mask[cells].sum()
        result = f"{count:,} of the {cells.sum():,} cells that involve a silent time "
        yield claim, data, f"{result}are significant.", verdict(bool(count) == expected)
        data = "The same"
    count = np.diag(tests["plain"].mask)[gap].sum()
    auc = np.diag(tests["plain"].mean.data)[gap].mean()
    yield (
        "After plain detrending, the silent gap itself can be decoded.",
        data,
        f"Its AUC is {auc:.2f}, and {count} of its {gap.sum()} times are significant.",
        verdict(count > 0),
    )
    auc = tests["filter"].mean.data[
        np.ix_(epochs.times < 0, abs(epochs.times - 0.45) < 0.2)
    ]
    yield (
        "Displaced patterns are inverted.",
        data,
        "After the filter, models from before the cue have an AUC of "
        f"{auc.mean():.2f} during encoding.",
        verdict(auc.mean() < 0.5),
    )


def ossadtchi():
    # These runs take minutes, so study_redisca.py makes them.
    rows = np.array(read_table("localisation")[1:]).reshape(3, -1, 6)
    claim = "With one source, ReDisCA has a larger ROC area than source-space RSA."
    for block, noise in zip(rows, ["the paper's", "realistic"], strict=False):
        area, error = np.array([x.split(" ± ") for x in block[:, 2]], float).T
        best = 2 + area[2:].argmax()
        lead = area[0] - area[best]
        clear = abs(lead) > 2 * np.hypot(error[0], error[best])
        yield (
            claim,
            f"Simulated MEG, {noise} noise",
            f"It has {area[0]:.2f}, and the baselines {area[2:].min():.2f} to "
            f"{area[best]:.2f}.",
            verdict(lead > 0) if clear else "Inconclusive",
        )
        claim = ""
    found = [float(x.strip("%")) for x in rows[1, :, 4]]
    yield (
        "It finds that source in about 85% of runs, more often than they do.",
        "The same",
        f"Its peak is within 1 cm in {found[0]:.0f}% of runs, and theirs in "
        f"{min(found[2:]):.0f}% to {max(found[2:]):.0f}%.",
        verdict(found[0] >= 85, found[0] > max(found[2:])),
    )
    errors = rows[2, :, 5].astype(float)
    yield (
        "With four sources, its median error is the smallest, and under 2 cm.",
        "Simulated MEG, realistic noise",
        f"It is {errors[0]:.0f} mm, and that of the baselines {errors[2:].min():.0f} "
        f"to {errors[2:].max():.0f} mm.",
        verdict(errors[0] < 20, errors[0] < errors[2:].min()),
    )

    folder = DATA / "sample"
    evokeds = mne.read_evokeds(folder / "sample-ave.fif")
    cov = mne.read_cov(folder / "sample-cov.fif")
    forward = mne.read_forward_solution(folder / "sample-vol10mm-fwd.fif")
    options = dict(picks="grad", tmin=0.05, tmax=0.2, noise_cov=cov)
    places = []
    for number in range(4):
        fit = mrd.ReDisCA(1).fit(evokeds, pdist(np.eye(4)[:, [number]]), **options)
        scan = mrd.music_scan(fit, forward)
        places.append(1000 * forward["source_rr"][scan.data.argmax()])
    names = [evoked.comment for evoked in evokeds]
    opposite = sum(
        (place[0] > 0) == name.startswith("Left")
        for place, name in zip(places, names, strict=True)
    )
    visual = ", ".join(f"{x:.0f}" for x in places[names.index("Left visual")])
    yield (
        "Its patterns lead to plausible sources.",
        "Real MEG: MNE's sample data, 3 to 6 trials in each average",
        f"{opposite} of 4 conditions peak in the opposite hemisphere. The left visual "
        f"field peaks at ({visual}) mm in head coordinates.",
        verdict(opposite == 4),
    )


def csaky():
    epochs = read_motor().filter(None, 10).decimate(4).crop(0, 1.2)
    fits = {
        model: mrd.decode_full_epoch(
            epochs, "movement", model=model, n_components=16, rng=0
        )
        for model in ("lda-pca", "lda-nn")
    }
    pca = fits["lda-pca"]
    estimator = mrd.FullEpochClassifier("lda-pca", n_components=16)
    sliding = mrd.decode(epochs, "movement", estimator=estimator, window=0.1)
    error = np.sqrt(pca.score * (1 - pca.score) / len(epochs))

    def judge(gain):
        return verdict(gain > 0) if abs(gain) > 2 * error else "Inconclusive"

    data = "Real EEG, movements"
    yield (
        "The full epoch decodes better than the best window.",
        data,
        f'``"lda-pca"`` has {pca.score:.2f}, and its best window of 100 ms '
        f"{sliding.data.max():.2f} (chance 0.25, standard error {error:.2f}).",
        judge(pca.score - sliding.data.max()),
    )
    yield (
        "A learnt reduction beats PCA.",
        data,
        f'``"lda-nn"`` has {fits["lda-nn"].score:.2f}, against {pca.score:.2f}.',
        judge(fits["lda-nn"].score - pca.score),
    )
    importance = pca.importance("time", rng=0)
    curve = np.interp(sliding.times, importance.times, importance.data[0])
    r = np.corrcoef(curve, sliding.data[0])[0, 1]
    yield (
        "Importance over time follows the accuracy of sliding windows.",
        data,
        f"The curves correlate {r:.2f}, and peak at {peak_time(importance):.2f} and "
        f"{peak_time(sliding):.2f} s.",
        verdict(r > 0.5),
    )
    pairwise = np.mean(
        [
            mrd.decode_full_epoch(
                epochs, "movement", model=estimator, conditions=list(pair)
            ).score
            for pair in combinations(pca.rdms.conditions, 2)
        ]
    )
    yield (
        "One multiclass model gives pairwise accuracies as good as pairwise models do.",
        data,
        f"It gives {pca.rdms.data.mean():.2f}, and they give {pairwise:.2f}.",
        verdict(pca.rdms.data.mean() > pairwise - error),
    )


def known_values():
    fmri = read_fmri()
    with np.load(DATA / "rdms92" / "kriegeskorte92.npz") as file:
        human, monkey = (
            mrd.RDMs(squareform(file[name], checks=False), range(92))
            for name in ("human_it", "monkey_it")
        )
    yield (
        "Human against monkey IT, Spearman (Kriegeskorte et al., 2008)",
        f"{mrd.compare_rdms(human, monkey).item():.3f}",
        f"{stats.spearmanr(human.data[0], monkey.data[0]).statistic:.3f} (SciPy)",
    )
    ceilings = [
        (mrd.compare_rdms(mrd.RDMs(x, range(92)), x.mean(axis=0)) ** 2).mean()
        for x in fmri.values()
    ]
    yield (
        "Noise ceilings of early visual cortex and IT (Cichy et al., 2014)",
        "{:.4f}, {:.4f}".format(*ceilings),
        "0.1589, 0.3075 (Algonauts 2019)",
    )
    yield (
        "Lower and upper Spearman ceiling of IT",
        "{:.4f}, {:.4f}".format(*mrd.noise_ceiling(mrd.RDMs(fmri["it"], range(92)))),
        "0.4525, 0.5422 (rsatoolbox 0.3.2)",
    )

    table = pd.read_csv(DATA / "numbers" / "conditions.csv")
    model = mrd.RDMs(pdist(table[["number"]]), table["condition"])
    files = sorted(DATA.glob("numbers/sub-*-ave.fif"))
    fits = [
        mrd.compare_rdms(
            mrd.compute_rdms(mne.read_evokeds(x), metric="correlation"), model
        )
        for x in files
    ]
    mean = mne.grand_average(fits)
    yield (
        f"Peak Spearman fit of numerical distance, EEG of {len(fits)} people "
        "(Spitzer et al., 2017)",
        f"{mean.data.max():.2f} at {peak_time(mean):.2f} s",
        "An effect from about 0.2 to 0.7 s (the paper)",
    )

    files = sorted(DATA.glob("alcohol/sub-*/eeg/*_epo.fif"))
    scores = [
        mrd.decode(mne.read_epochs(x), conditions=["match", "nomatch"]) for x in files
    ]
    mean = mne.grand_average(scores)
    yield (
        f"Peak decoding of matching pictures, EEG of {len(scores)} people (Zhang et "
        "al., 1995)",
        f"{mean.data.max():.2f} at {peak_time(mean):.2f} s",
        "Chance is 0.5",
    )
    codes = mne.read_epochs(DATA / "codes" / "sub-01-epo.fif")
    yield (
        "Full-epoch decoding of 20 flicker codes, EEG (Thielen et al., 2021)",
        f"{mrd.decode_full_epoch(codes, model='lda-pca').score:.2f}",
        "Chance is 0.05",
    )
    labels = pd.read_csv(DATA / "haxby" / "betas_labels.csv")
    rdms = mrd.compute_fmri_rdms(
        nib.load(DATA / "haxby" / "slice_betas.nii.gz"),
        labels["condition"],
        rois=dict(slice=DATA / "haxby" / "slice_mask.nii.gz"),
        metric="lda",
        groups=labels["run"],
    )
    yield (
        "Pairwise decoding of 8 categories, one fMRI slice (Haxby et al., 2001)",
        f"{rdms.data.mean():.2f}",
        "Chance is 0.5",
    )


if __name__ == "__main__":
    tables = [guggenmos, cichy, van_driel, ossadtchi, csaky, known_values]
    for table in tables:
        if sys.argv[1:] and table.__name__ not in sys.argv:
            continue
        start = time.process_time()
        header = ["Claim", "Data", "Our result", "Verdict"]
        widths = [30, 20, 36, 14]
        if table is known_values:
            header = ["Quantity", "Our result", "For comparison"]
            widths = [50, 20, 30]
        write_table(f"papers_{table.__name__}", [header, *table()], widths)
        print(f"{table.__name__} took {time.process_time() - start:.0f} s\n")
