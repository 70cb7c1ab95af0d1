"""Run the benchmarks and rewrite the tables of the manual's benchmark page.

``python tests/benchmarks/run_all.py [TOPIC ...]`` runs all ``bench_*.py``, or the named
ones, such as ``rdms searchlights``. Each starts with an empty Numba cache, so that a
first call includes compiling. One that fails keeps its old table, and the rest go on.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
TABLES = HERE.parents[1] / "doc" / "_benchmarks"


def duration(seconds):
    if seconds < 1:
        return f"{1000 * seconds:.3g} ms"
    if seconds < 1000:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def ratio(value):
    return f"{value:,.0f}x" if value >= 10 else f"{value:.2g}x"


COLUMNS = {
    "Time": ("seconds", duration),
    "Matrix products alone": ("products", duration),
    "Peer's time": ("peer_seconds", duration),
    "Ratio": ("ratio", lambda x: f"**{ratio(x)}**"),
    "Peak memory": ("memory", lambda x: f"{x / 1e6:,.0f} MB"),
    "First call": ("first_call", duration),
}


def as_table(rows):
    lines = [".. list-table::", "   :header-rows: 1", "   :widths: 46 9 9 9 9 9 9", ""]
    lines += ["   * - Job", *(f"     - {title}" for title in COLUMNS)]
    for row in rows:
        note = row["note"].rstrip(".") + "." if "note" in row else ""
        peer = f"Peer: {row['peer']}." if "peer" in row else ""
        text = f"{peer} {note}".strip().replace("*", r"\*")
        lines += [
            f"   * - **{row['name']}**",
            *(["", f"       {text}"] if text else []),
        ]
        lines += [
            f"     - {show(row[key]) if key in row else '–'}"
            for key, show in COLUMNS.values()
        ]
    return "\n".join(lines) + "\n"


def run(script, folder):
    out = Path(folder) / f"{script.stem}.jsonl"
    out.write_text("")
    for cache in Path(folder).glob("_kernels_*"):  # what MNE has compiled may stay
        shutil.rmtree(cache)
    env = {**os.environ, "BENCHMARK_OUT": str(out), "NUMBA_CACHE_DIR": folder}
    subprocess.run([sys.executable, script], env=env, check=True)
    return [json.loads(line) for line in out.read_text().splitlines()]


def main(names, folder):
    known = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    topics = [Path(name).stem.removeprefix("bench_") for name in names] or known
    if unknown := sorted(set(topics) - set(known)):
        sys.exit(f"No benchmark is named {unknown}. Choose from {', '.join(known)}.")
    failed = []
    for topic in topics:
        start = time.perf_counter()
        try:
            table = as_table(run(HERE / f"bench_{topic}.py", folder))
            (TABLES / f"{topic}.rst").write_text(table, encoding="utf-8")
        except subprocess.CalledProcessError:
            failed.append(topic)
        print(f"{topic} took {duration(time.perf_counter() - start)}", flush=True)
    if failed:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1:], folder)
