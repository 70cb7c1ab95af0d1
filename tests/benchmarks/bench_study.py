"""Time and memory of a whole study, as the number of subjects grows tenfold."""

import contextlib
import io
import shutil
import tempfile
from pathlib import Path

from _harness import peak_memory, record, timed

import mne_rsa_decode as mrd
from mne_rsa_decode._cli import main

SIZES = (3, 30)


def write_study(folder, n_subjects, epochs):
    folder.mkdir()
    for number in range(n_subjects):
        epochs.save(folder / f"sub-{number}-epo.fif")
    return folder


def run_command(folder, output):
    """Run the command, and count the subjects that it analysed."""
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        assert main(["run", str(folder), "--step", "0.02", "-o", str(output)]) == 0
    return said.getvalue().count("Analysing")


def measure_study(folder, n, earlier):
    study = mrd.read_study(folder)
    cache = folder / "cache"
    output = folder.with_name(f"results-{n}")
    jobs = {
        "Study.map of decode": lambda: study.map(mrd.decode, cache=cache),
        "The command, with its report": lambda: run_command(folder, output),
    }
    memory = peak_memory(lambda: study.map(mrd.decode))
    for name, job in jobs.items():
        seconds = timed(job)[0]
        again, n_redone = timed(job)
        note = f"A rerun takes {again:.2f} s"
        note += f" and redoes {n_redone} subjects." if "command" in name else "."
        if name in earlier:
            note += f" {seconds / earlier[name]:.1f} times as long as for {SIZES[0]}."
        earlier[name] = seconds
        more = {} if "command" in name else dict(memory=memory)
        record(f"{name}, {n} subjects", seconds=seconds, note=note, **more)
    shutil.rmtree(folder)


if __name__ == "__main__":
    epochs = mrd.simulation.simulate_epochs(8, n_trials=50, snr=0.5, rng=0)
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        run_command(write_study(root / "warm-up", 2, epochs), root / "warm")
        times = {}
        for n in SIZES:
            measure_study(write_study(root / f"study-{n}", n, epochs), n, times)
