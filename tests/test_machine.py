"""Limits on threads, cores and memory, as users and schedulers set them."""

import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from threadpoolctl import ThreadpoolController

from mne_rsa_decode._utils import machine, parallel
from mne_rsa_decode._utils.blas import _Blas
from mne_rsa_decode._utils.log import verbose
from mne_rsa_decode._utils.parallel import run_tasks


class Library:
    """A BLAS of four threads, with one limit for the process or one for each thread."""

    def __init__(self, per_thread):
        self.state = threading.local() if per_thread else self

    def get_num_threads(self):
        return getattr(self.state, "limit", 4)

    def set_num_threads(self, limit):
        self.state.limit = limit

    num_threads = property(get_num_threads)


def use_libraries(monkeypatch, libraries):
    blas = _Blas()
    blas._no_libraries  # noqa: B018  (cached, before the libraries are replaced)
    blas._controller.lib_controllers = libraries
    monkeypatch.setattr(parallel, "blas", blas)
    monkeypatch.setattr(parallel, "one_blas_thread", blas.one_thread)
    monkeypatch.setattr(parallel, "count_cores", lambda: 8)
    return blas


@pytest.fixture(params=["process", "thread"])
def library(request, monkeypatch):
    library = Library(per_thread=request.param == "thread")
    use_libraries(monkeypatch, [library])
    return library


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_blas_is_held_in_tasks_and_handed_back(library, n_jobs):
    assert set(run_tasks(library.get_num_threads, [()] * 9, n_jobs=n_jobs)) == {1}
    assert library.num_threads == 4


def test_default_counts_the_users_threads_while_blas_is_held(library):
    with parallel.one_blas_thread():
        assert parallel._count_workers(None, True, False) == 4


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_blas_is_handed_back_while_a_traceback_lives(library, error):
    @verbose
    def analysis():
        results = run_tasks(int, [()] * 9, n_jobs=2)
        next(results)
        raise error

    with pytest.raises(error) as kept:
        analysis()
    assert kept.traceback
    assert library.num_threads == 4


def test_first_of_two_analyses_ends_first(library):
    with ThreadPoolExecutor(1) as other:
        first = run_tasks(library.get_num_threads, [()] * 2, n_jobs=1)
        second = run_tasks(library.get_num_threads, [()] * 2, n_jobs=1)
        assert next(first) == other.submit(next, second).result() == 1
        assert list(first) == other.submit(list, second).result() == [1]
        assert (
            library.num_threads == other.submit(library.get_num_threads).result() == 4
        )


def test_real_blas_can_be_limited_from_another_thread_afterwards():
    def limited():
        with controller.limit(limits=3):
            return {x["num_threads"] for x in controller.info()}

    list(run_tasks(int, [()], n_jobs=1))  # loads every BLAS
    controller = ThreadpoolController().select(user_api="blas")
    if not controller.lib_controllers:
        pytest.skip("threadpoolctl knows no BLAS here")
    with controller.limit(limits=2):
        assert (
            list(run_tasks(controller.info, [()], n_jobs=1))[0][0]["num_threads"] == 1
        )
        assert {x["num_threads"] for x in controller.info()} == {2}
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == {3}


def test_without_a_known_blas(monkeypatch):
    use_libraries(monkeypatch, [])
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    assert parallel._count_workers(None, True, False) == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    assert parallel._count_workers(None, True, False) == 3


@pytest.mark.parametrize(
    "config, n_jobs, expected",
    [
        (dict(), -2, 7),
        (dict(n_jobs=3), None, 3),
        (dict(n_jobs=3, prefer="threads"), None, 3),
        (dict(n_jobs=3, prefer="processes"), None, 3),
        (dict(n_jobs=3, require="sharedmem"), None, 3),
        (dict(n_jobs=3, backend="threading"), None, 3),
        (dict(n_jobs=3, backend="loky"), None, 3),
        (dict(n_jobs=3, backend="loky"), 1, 1),
        (dict(n_jobs=3, backend="loky", require="sharedmem"), None, 3),
        (dict(backend="sequential"), 3, 1),
    ],
)
@pytest.mark.parametrize("local", [False, True])
def test_workers_of_a_configuration(monkeypatch, config, n_jobs, expected, local):
    use_libraries(monkeypatch, [Library(per_thread=False)])
    with joblib.parallel_config(**config):
        assert parallel._count_workers(n_jobs, True, local) == expected


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Give a function that puts this process in made-up control groups."""
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU"):
        monkeypatch.delenv(f"SLURM_{name}", raising=False)

    def enter(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return enter


GROUPS = {
    "version 2, limited above": {
        "membership": "0::/job/step",
        "job/memory.max": 2**20,
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": "max",
        "job/step/cpu.max": "max 100000",
    },
    "version 1, in a container": {
        "membership": "5:cpu,cpuacct:/docker/a1\n4:memory:/docker/a1\n0::/",
        "memory/memory.limit_in_bytes": 2**20,
        "cpu/cpu.cfs_quota_us": 300000,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/docker/cpu.cfs_quota_us": -1,
        "cpu/docker/cpu.cfs_period_us": 100000,
    },
}


@pytest.mark.parametrize("name", GROUPS)
def test_control_groups(job, name):
    pytest.importorskip("resource")
    job(GROUPS[name])
    assert machine.memory_limit() == 2**20
    assert machine.count_cores() == 3


def test_slurm_without_control_groups(job, monkeypatch):
    pytest.importorskip("resource")
    assert machine.count_cores() == 64
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of the node
    assert machine.memory_limit() > 2**28
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert machine.memory_limit() == 30 * 2**20
    assert machine.count_cores() == 3
