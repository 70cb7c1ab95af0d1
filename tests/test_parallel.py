import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import joblib
import mne
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_info

import mne_rsa_decode as mrd
from mne_rsa_decode._utils.parallel import progress, run_tasks
from mne_rsa_decode.simulation import simulate_epochs, simulate_fmri


@pytest.fixture(scope="module")
def analyses():
    """Give every parallel analysis, as a function of n_jobs that gives numbers."""
    epochs = simulate_epochs(4, n_trials=10, tmin=0.05, tmax=0.25, rng=0).pick(
        range(12)
    )
    rdms, fmri = (
        mrd.compute_rdms(epochs, rng=0),
        simulate_fmri(4, shape=(8, 8, 8), rng=0),
    )
    model, group = rdms.data[10], [mrd.decode(epochs, rng=i) for i in range(12)]
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info)
    events = np.c_[100 * np.arange(1, 7), np.zeros(6, int), np.ones(6, int)]
    small = dict(model="lda-nn", n_components=4, rng=0)
    return {
        "decode": lambda **k: (
            mrd.decode(epochs, n_pseudo=1, n_repeats=2, rng=0, **k).data
        ),
        "estimator": lambda **k: (
            mrd.decode(
                epochs, estimator=LogisticRegression(), step=0.05, rng=0, **k
            ).data
        ),
        "decode_trials": lambda **k: mrd.decode_trials(epochs, rng=0, **k).get_data(),
        "generalize": lambda **k: mrd.generalize(epochs, rng=0, **k).data,
        "compute_rdms": lambda **k: mrd.compute_rdms(epochs, rng=0, **k).data,
        "dv-svm": lambda **k: (
            mrd.compute_rdms(
                epochs, metric="dv-svm", whiten="timepoint", rng=0, **k
            ).data
        ),
        "compare_rdms": lambda **k: mrd.compare_rdms(rdms, model, **k).data,
        "searchlight_rsa": lambda **k: (
            mrd.searchlight_rsa(epochs, model, radius=0.05, rng=0, **k).data
        ),
        "searchlight_decode": lambda **k: (
            mrd.searchlight_decode(epochs, radius=0.05, rng=0, **k).data
        ),
        "fuse_searchlight": lambda **k: mrd.fuse_searchlight(
            rdms, fmri.img, fmri.y, **k
        ).get_fdata(),
        "group_test": lambda **k: (
            mrd.group_test(group, n_permutations=500, rng=0, **k).p_values
        ),
        "permutation_test": lambda **k: (
            mrd.permutation_test(
                mrd.decode, epochs, n_permutations=20, rng=0, **k
            ).p_values
        ),
        "sliding_redisca": lambda **k: (
            mrd.sliding_redisca(
                epochs, model, window=0.1, step=0.05, n_permutations=20, rng=0, **k
            ).p_values
        ),
        "decode_full_epoch": lambda **k: np.asarray(
            mrd.decode_full_epoch(epochs, **small, **k).confusion
        ),
        "importance": lambda **k: (
            mrd.decode_full_epoch(epochs, **small).importance("time", rng=0, **k).data
        ),
        "detrend_epochs": lambda **k: mrd.detrend_epochs(
            raw, events, order=3, pad=2.0, **k
        ).get_data(),
    }


@pytest.fixture(scope="module")
def on_one_thread(analyses):
    return {name: analysis(n_jobs=1) for name, analysis in analyses.items()}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    # Even without a dashboard, Dask would serve port 8787, which only one cluster can.
    options = dict(
        n_workers=2,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs=dict(dashboard=False),
    )
    folder = str(tmp_path_factory.mktemp("dask"))
    with LocalCluster(host="127.0.0.1", local_directory=folder, **options) as cluster:
        with Client(cluster) as client:
            yield client


def count_tasks(client):
    def count(dask_worker):
        return dask_worker.state.executed_count

    return sum(client.run(count).values())


def test_two_threads(analyses, on_one_thread):
    before = threadpool_info()
    for name, analysis in analyses.items():
        assert_array_equal(analysis(n_jobs=2), on_one_thread[name], err_msg=name)
    assert threadpool_info() == before


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "config",
    [dict(backend="multiprocessing"), dict(require="sharedmem")],
    ids=["multiprocessing", "sharedmem"],
)
def test_joblib_configurations(analyses, on_one_thread, config):
    for name, analysis in analyses.items():
        with joblib.parallel_config(n_jobs=2, **config):
            assert_array_equal(analysis(), on_one_thread[name], err_msg=name)


def test_dask(analyses, on_one_thread, client):
    for name, analysis in analyses.items():
        before = count_tasks(client)
        with joblib.parallel_config(backend="dask"):
            assert_array_equal(analysis(), on_one_thread[name], err_msg=name)
        # Comparing RDMs costs less than sending them.
        assert (count_tasks(client) > before) == (name != "compare_rdms"), name


@pytest.mark.parametrize("name", ["decode", "compute_rdms", "generalize"])
def test_data_are_sent_once(make_epochs, client, monkeypatch, name):
    from distributed.comm import tcp

    epochs, sent, to_frames = make_epochs((100, 100), 32, 120), [], tcp.to_frames

    async def counting(message, **options):
        frames = await to_frames(message, **options)
        if is_client(message):
            sent.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    def is_client(message):
        messages = message if isinstance(message, list | tuple) else [message]
        return any(
            isinstance(m, dict) and m.get("op") in ("scatter", "update-graph")
            for m in messages
        )

    monkeypatch.setattr(tcp, "to_frames", counting)
    with joblib.parallel_config(backend="dask"):
        getattr(mrd, name)(epochs, rng=0)
    assert 1 <= sum(sent) / epochs.get_data().nbytes < 1.3


@pytest.mark.parametrize("name", ["decode", "generalize"])
def test_a_worker_is_lost(make_epochs, client, tmp_path, name):
    class Fatal(LogisticRegression):
        def fit(self, X, y):
            try:
                (tmp_path / "died").touch(exist_ok=False)
            except FileExistsError:
                return super().fit(X, y)
            os._exit(1)

    epochs, function = make_epochs((100, 100), 64, 70), getattr(mrd, name)
    options = dict(step=0.1, cv=2, rng=0)
    client.wait_for_workers(2)
    with joblib.parallel_config(backend="dask"):
        found = function(epochs, estimator=Fatal(), **options)
    assert (tmp_path / "died").exists()
    assert_array_equal(
        found.data, function(epochs, estimator=LogisticRegression(), **options).data
    )


def test_one_progress_bar(monkeypatch):
    import tqdm

    bars = []

    class Bar(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(**options)
            bars.append(self)

    monkeypatch.setattr(tqdm, "tqdm", Bar)
    seen = []
    with mne.use_log_level("info"), progress(2, "Outer") as advance:
        for _ in range(2):
            for _ in run_tasks(threading.get_ident, [()] * 4, n_jobs=2, desc="Inner"):
                seen.append(bars[0].n)
            advance()
    assert len(bars) == 1
    assert_allclose(seen, np.arange(1, 9) / 8, atol=1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="Sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c(n_jobs):
    script = f"""
import signal, threading, mne_rsa_decode as mrd
signal.signal(signal.SIGINT, signal.default_int_handler)
epochs = mrd.simulation.simulate_epochs(30, rng=0)
mrd.compute_rdms(epochs, metric="svm", tmax=-0.1, verbose=False)
threading.Timer(1, print, ["working"], dict(flush=True)).start()
mrd.compute_rdms(epochs, metric="svm", n_repeats=2000, n_jobs={n_jobs}, verbose=False)
"""
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert "working\n" in iter(process.stdout.readline, "")
            process.send_signal(signal.SIGINT)
            # The whole job takes hours; the limit only keeps a failure from hanging.
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()


def test_nowhere_to_cache(tmp_path):
    """Files in the place of the cache folders stop even the superuser from writing."""
    package = tmp_path / "mne_rsa_decode"
    shutil.copytree(
        Path(mrd.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "_kernels" / "__pycache__").touch()
    (tmp_path / "cache").touch()
    script = """
import mne_rsa_decode as mrd
epochs = mrd.simulation.simulate_epochs(2, snr=9, rng=0)
print(mrd.decode(epochs, whiten=None).data.max(), mrd.__file__)
"""
    env = {
        **os.environ,
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
    }
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=env,
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines()[-1] == f"1.0 {package / '__init__.py'}", done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_one_subject_per_worker(make_epochs, client, tmp_path):
    """Follow the manual's recipe for a study."""

    def analyse(path):
        return mrd.decode(mne.read_epochs(path), rng=0, n_jobs=1)

    paths = [tmp_path / f"sub-{i}-epo.fif" for i in range(7)]
    for seed, path in enumerate(paths):
        make_epochs(seed=seed).save(path)
    scores = client.gather(client.map(analyse, paths))
    assert_array_equal(scores[3].data, analyse(paths[3]).data)
    with joblib.parallel_config(backend="dask"):
        assert mrd.group_test(scores, rng=0).mask[0, 2:].all()
