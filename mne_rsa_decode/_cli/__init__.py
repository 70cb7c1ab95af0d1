"""The command ``mne-rsa-decode``: a thin shell over the public functions."""

import argparse
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__

_NAME = "mne-rsa-decode"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{_NAME}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=_NAME, description="Multivariate M/EEG analysis with a report."
    )
    parser.add_argument("--version", action="version", version=f"{_NAME} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "analyse a small simulated study, and show each method"
    demo = commands.add_parser("demo", help=about, description=about)
    about = "decode and compute RDMs for each subject of a study, and test the group"
    run = commands.add_parser("run", help=about, description=about)
    add = run.add_argument
    add(
        "input",
        nargs="+",
        type=Path,
        metavar="EPOCHS_OR_FOLDER",
        help="a study's folder, or one -epo.fif or -ave.fif file for each subject",
    )
    add("--y", metavar="COLUMN", help="metadata column of labels (default: the events)")
    add(
        "--model",
        type=Path,
        metavar="FILE",
        help="model RDMs, or a table of conditions",
    )
    add("--partial", action="append", metavar="NAME", help="a model to control for")
    add(
        "--metric",
        action="append",
        metavar="NAME",
        help="how conditions are compared (default: crossnobis), or RDMs with models "
        "(default: spearman); give it twice for both",
    )
    add("--between", metavar="COLUMN", help="participants' column with two groups")
    add("--covariate", metavar="COLUMN", help="participants' column of numbers")
    add("--conditions", nargs="+", metavar="NAME", help="names or tags (default: all)")
    add("--groups", metavar="COLUMN", help="metadata column of runs to keep whole")
    add("--tmin", type=float, metavar="S", help="first time, in seconds")
    add("--tmax", type=float, metavar="S", help="last time, in seconds")
    add("--step", type=float, metavar="S", help="seconds between the times analysed")
    add = run.add_argument_group("choosing among the files of a folder").add_argument
    add("--task", metavar="NAME", help="the BIDS task")
    add("--session", metavar="NAME", help="the session, or 'all' to join them")
    add("--run", metavar="NAME", help="the run, or 'all' to join them")
    add("--processing", metavar="NAME", help="the proc- label (default: clean)")
    add("--pattern", metavar="GLOB", help="the form of the names, as '*_ica-epo.fif'")
    add(
        "--participants",
        type=Path,
        metavar="FILE",
        help="the table of participants (default: the folder's participants.tsv)",
    )
    for command, folder in ((demo, "demo"), (run, "results")):
        add = command.add_argument
        add(
            "-o",
            "--output",
            type=Path,
            default=Path(f"{_NAME}-{folder}"),
            metavar="DIR",
            help="folder for the results and report.html (default: %(default)s)",
        )
        add("--overwrite", action="store_true", help="replace earlier results in DIR")
        add("--seed", type=int, default=0, help="random seed (default: %(default)s)")
        add(
            "--n-jobs",
            type=int,
            metavar="N",
            help="parallel jobs (default: one subject at a time, on all cores)",
        )
        add("--verbose", action="store_true", help="log details, and trace errors")
    return parser


def _say(kind: str, message: object) -> None:
    print(f"{_NAME}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    args = _parser().parse_args(argv)
    args.command_line = shlex.join([_NAME, *argv])
    args.title = "Multivariate analysis"
    import matplotlib
    import mne

    from ._demo import demo
    from ._run import run

    matplotlib.use("agg")
    try:
        with warnings.catch_warnings(), mne.use_log_level(args.verbose):
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            if args.command == "demo":
                report, failed = demo(args, _parser().parse_args(["run", "."]))
            else:
                report, failed = run(args)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        if args.verbose:
            raise
        expected = isinstance(error, ValueError | OSError | MemoryError)
        _say("error", error if expected else f"{error!r} (--verbose shows where)")
        return 1
    for name, cause in failed.items():
        _say("error", f"{name}: {cause}")
    if report is not None:
        print(f"Open {report} in a browser.")
    return 1 if failed else 0
