"""Localisation by ReDisCA and by source-space RSA, on the cortex of fsaverage.

This rewrites a table of the manual's validation page, in about four minutes of one
core. The optional argument is the number of runs of each simulation.
"""

import sys

import mne
import numpy as np
from _tables import write_table

import mne_rsa_decode as mrd
from mne_rsa_decode.simulation import make_forward, simulate_sources, source_rsa

mne.set_log_level("error")
SIMULATIONS = {
    "One source, the paper's noise": dict(),
    "One source, realistic noise": dict(realistic=True),
    "Four sources, realistic noise": dict(
        n_sources=4, n_conditions=6, snr=0.2, realistic=True
    ),
}
RANKS = {"ReDisCA": "auto", "ReDisCA, full rank": "full"}
BASELINES = {
    "Minimum norm, averages": dict(method="mne", average=True),
    "Minimum norm, single trials": dict(method="mne", average=False),
    "LCMV, averages": dict(method="lcmv", average=True),
    "LCMV, single trials": dict(method="lcmv", average=False),
}


def run(forward, settings, seed):
    """Give each method's map of each source, and the distances from that source."""
    simulated = simulate_sources(forward=forward, **settings, rng=seed)
    epochs, models, forward = simulated[:3]
    maps = {}
    for name, rank in RANKS.items():
        fits = [mrd.ReDisCA(1, rank=rank).fit(epochs, x, rng=seed) for x in models]
        maps[name] = [mrd.music_scan(fit, forward).data[:, 0] for fit in fits]
    for name, options in BASELINES.items():
        maps[name] = source_rsa(epochs, models, forward, **options).data.T
    offsets = forward["source_rr"] - simulated.positions[:, None]
    return maps, np.linalg.norm(offsets, axis=2)


def summarise(values, distances):
    """Score maps (n_maps, n_sources). The ROC curve pools them, as in eqs. 17-18."""
    near = distances <= 0.01
    far = np.sort(values[~near])
    # The area under the curve is the mean share of far sources below a near one.
    below = np.searchsorted(far, values) / len(far)
    each = np.mean(below, axis=1, where=near)
    errors = 1000 * distances[np.arange(len(values)), values.argmax(axis=1)]
    return [
        f"{below[near].mean():.2f} ± {each.std(ddof=1) / np.sqrt(len(each)):.2f}",
        f"{np.mean(below[near] > 0.99):.0%}",
        f"{np.mean(errors <= 10):.0%}",
        f"{np.median(errors):.0f}",
    ]


if __name__ == "__main__":
    n_runs = int(sys.argv[1]) if len(sys.argv) > 1 else 25
    forward = make_forward("meg", spacing=0.006, head="fsaverage")
    forward = mne.pick_types_forward(forward, meg="grad")
    forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    rows = [
        ["Simulation", "Method", "ROC area", "Hits at 1% false alarms"]
        + ["Peak within 1 cm", "Median error (mm)"]
    ]
    for title, settings in SIMULATIONS.items():
        runs = [run(forward, settings, seed) for seed in range(n_runs)]
        distances = np.concatenate([distances for _, distances in runs])
        for number, name in enumerate(RANKS | BASELINES):
            values = np.concatenate([maps[name] for maps, _ in runs])
            rows.append(["" if number else title, name, *summarise(values, distances)])
    note = (
        f"Each simulation ran {n_runs} times (``tests/benchmarks/study_redisca.py``), "
        f"with 204 gradiometers and {forward['nsource']:,} cortical sources. "
        "The ± is a standard error."
    )
    write_table("localisation", rows, note=note)
