"""How much of the machine this process may use, in a container or a cluster's job."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def memory_limit() -> float:
    """Get the physical memory in bytes, or the lowest limit that is set on it."""
    if sys.platform == "win32":
        import psutil

        return float(psutil.virtual_memory().total)
    import resource

    limits: list[float] = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])  # ulimit -v
    for folder in _control_groups("memory"):
        limits += _read_numbers(folder / "memory.max")
        limits += _read_numbers(folder / "memory.limit_in_bytes")
    # Without control groups, SLURM watches a job and kills it. It counts mebibytes.
    n_cpus = read_count("SLURM_CPUS_ON_NODE")
    limits.append(2**20 * read_count("SLURM_MEM_PER_NODE"))
    limits.append(2**20 * read_count("SLURM_MEM_PER_CPU") * n_cpus)
    return float(min(limit for limit in limits if limit > 0))


def count_cores() -> int:
    """Count the cores that this process may keep busy."""
    from joblib import cpu_count

    # joblib knows the process's affinity, but not the quota of a nested control group.
    limits = [cpu_count(), read_count("SLURM_CPUS_PER_TASK")]
    for folder in _control_groups("cpu"):
        shares = _read_numbers(folder / "cpu.max") or (
            _read_numbers(folder / "cpu.cfs_quota_us")
            + _read_numbers(folder / "cpu.cfs_period_us")
        )
        if len(shares) == 2:
            quota, period = shares
            limits.append(-(-quota // period))  # rounded up
    return min(limit for limit in limits if limit > 0)


def read_count(variable: str) -> int:
    """Get the number in an environment variable, or 0 if it holds none."""
    first = os.environ.get(variable, "").split(",")[0].strip()
    return int(first) if first.isdecimal() else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """Give the folders of the process's control group and of all groups above it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:  # not Linux
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2 has one hierarchy for all controllers
            root = _CONTROL_GROUPS
        elif controller in controllers.split(","):
            root = _CONTROL_GROUPS / controller
        else:
            continue
        # A container may see its own group at the root, under the host's name for it.
        own = Path(group.lstrip("/"))
        yield from (root / folder for folder in (own, *own.parents))


def _read_numbers(path: Path) -> list[int]:
    """Get the numbers in a file of the kernel; none if it is absent or says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
