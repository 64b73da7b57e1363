"""The arguments of the command, and how it ends: with a status and at most a line, never a traceback."""

import argparse
import contextlib
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from samplerkit.cli import commands
from samplerkit.errors import SamplerkitError, SamplerkitWarning
from samplerkit.results.table import printable
from samplerkit.version import __version__

_WORDING = {
    r"; result\.extend\(\) goes on from here": "",
    r"result\.extend\(ess=\.\.\.\) or a larger `draws`": "a larger --draws",
    r"result\.summary\(\)": "the summary",
    r"samplerkit\.compare": "samplerkit compare",
    r"\b(checkpoint|thin)=(?=[ .,])": r"--\1",
}
"""The library's advice, in the terms of the command."""


def script() -> int:
    """`main` as a whole process. Garbage collection during imports and at exit slows a short run."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be beyond the terminal's encoding
    arguments = argparse.Namespace(traceback=False)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SamplerkitWarning)
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            try:
                _parser().parse_args(argv, arguments)
            except SystemExit as stop:  # after --help, --version or a wrong flag
                status = int(stop.code or 0)
            else:
                status = arguments.command(arguments)
        print(end="", flush=True)
        return status
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return commands.INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return 141  # as if by SIGPIPE
    except Exception as error:
        if arguments.traceback:
            raise
        ours = isinstance(error, SamplerkitError)
        _say("error", error if ours else f"{type(error).__name__}: {error} (--traceback shows where)")
        _drop_unwritten_output()
        return 1


def _say(kind: str, message: Any) -> None:
    text = " ".join(line.strip() for line in str(message).splitlines())
    for pattern, replacement in _WORDING.items():
        text = re.sub(pattern, replacement, text)
    with contextlib.suppress(OSError):
        print(f"samplerkit: {kind}: {printable(text)}", file=sys.stderr)


def _drop_unwritten_output() -> None:
    """Python would try again as it exits, and complain."""
    try:
        print(end="", flush=True)
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="samplerkit", description="Draw from a distribution restricted to a region."
    )
    parser.add_argument("--version", action="version", version=f"samplerkit {__version__}")
    choices = parser.add_subparsers(title="commands", required=True)

    def add(command: Any, purpose: str) -> argparse.ArgumentParser:
        added = choices.add_parser(command.__name__, help=purpose, description=purpose, allow_abbrev=False)
        added.set_defaults(command=command)
        return added

    run = add(commands.run, "sample a problem and print a summary")
    compare = add(commands.compare, "run several methods on a problem and tabulate speed and agreement")
    mass = add(commands.mass, "estimate the probability or volume of a problem's region")
    plugins = add(commands.plugins, "list the targets, regions and methods installed, with their packages")
    for each in (run, compare, mass):
        each.add_argument(
            "problem", help="a TOML file with [target], [region] and [run]; flags override [run]"
        )
        each.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same answer")
    mass.add_argument("--tolerance", type=float, metavar="X", help="the standard error of the log to reach")
    for each in (run, compare):
        each.add_argument("--draws", type=int, metavar="N", help="draws to keep in each chain")
        each.add_argument("--chains", type=int, metavar="N", help="number of chains")
        each.add_argument("--warmup", type=int, metavar="N", help="steps to discard first")
        each.add_argument("--plot", metavar="FILE", help="save a figure as .png, .pdf or .svg")
    run.add_argument("--thin", type=int, metavar="N", help="keep every N-th step")
    run.add_argument("--method", metavar="NAME", help="a method that `samplerkit plugins` lists")
    run.add_argument(
        "-o", "--output", action="append", default=[], metavar="FILE", help="save the draws as .npz or .csv"
    )
    run.add_argument(
        "--checkpoint", metavar="FOLDER", help="stream the run to disk; the same command resumes"
    )
    compare.add_argument(
        "--methods", type=lambda text: text.replace(",", " ").split(), metavar="A,B", help="all by default"
    )
    for each in (run, compare, mass, plugins):
        each.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser
