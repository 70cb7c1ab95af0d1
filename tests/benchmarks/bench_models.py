"""Inference on model RDMs, beside rsatoolbox's two-factor bootstrap."""

import contextlib
import io

import numpy as np
from _harness import peak_memory, record, timed
from rsatoolbox.inference import eval_bootstrap, eval_dual_bootstrap
from rsatoolbox.model import ModelFixed
from rsatoolbox.rdm import RDMs
from scipy.spatial.distance import pdist

import mne_rsa_decode as mrd

N_SUBJECTS, N_CONDITIONS, N_TIMES, N_MODELS, N_RESAMPLES = 16, 92, 111, 3, 1000


def make_study():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((N_MODELS, N_CONDITIONS, 8))
    names = [f"image {i}" for i in range(N_CONDITIONS)]
    times = np.arange(N_TIMES) / 100 - 0.1
    gains = np.exp(-(((times - 0.3) / 0.15) ** 2))[:, None, None]
    subjects = []
    for _ in range(N_SUBJECTS):
        patterns = gains * features[0] + rng.standard_normal((N_TIMES, N_CONDITIONS, 8))
        data = np.array([pdist(x) for x in patterns])
        subjects.append(mrd.RDMs(data, names, times=times))
    return subjects, mrd.RDMs(np.array([pdist(x) for x in features]), names)


def time_peer(function, subjects, models, n, **options):
    """Time ``n`` more resamples at one time point, and scale up to the whole job."""
    data = RDMs(np.array([x.data[40] for x in subjects]))
    fixed = [ModelFixed(str(i), x) for i, x in enumerate(models.data)]

    def run(n):
        with contextlib.redirect_stderr(io.StringIO()):  # its progress bar
            function(fixed, data, method="spearman", N=n, **options)

    run(2)
    seconds = timed(lambda: run(2 + n))[0] - timed(lambda: run(2))[0]
    return seconds / n * N_RESAMPLES * N_TIMES


def main():
    subjects, models = make_study()

    def run(**options):
        return mrd.evaluate_models(subjects, models, rng=0, **options)

    run(n_bootstraps=10, tmax=0)  # compile
    seconds, memory = timed(lambda: peak_memory(run))
    name = (
        f"evaluate_models, {N_SUBJECTS} subjects x {N_CONDITIONS} conditions x "
        f"{N_TIMES} times x {N_MODELS} models, {N_RESAMPLES} resamples"
    )
    for peer, function, n, options in [
        ("eval_dual_bootstrap", eval_dual_bootstrap, 4, {}),
        (
            "eval_bootstrap, fixed ceiling",
            eval_bootstrap,
            40,
            dict(boot_noise_ceil=False),
        ),
    ]:
        record(
            name,
            seconds=seconds,
            memory=memory,
            peer=f"rsatoolbox {peer}",
            peer_seconds=time_peer(function, subjects, models, n, **options),
            note=f"The peer was timed on {n} resamples at one time, and scaled up. "
            "Our time includes both permutation tests.",
        )


if __name__ == "__main__":
    main()
