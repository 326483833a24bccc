# SPDX-License-Identifier: GPL-3.0-or-later
"""Chooses the command, and turns the user's mistakes into one line and an exit status."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from types import ModuleType

from .. import __version__
from .._errors import USER_ERRORS, describe_error
from .._load import load_radio
from .._text import printable

# Each is a module here, with add_arguments(parser) and run(args) -> int.
COMMANDS = {
    "demo": "simulate a 64-antenna capture and show Langevin beside MMSE",
    "replay": "detect the symbols of recorded captures",
    "pusch": "decode a recording of the 5G uplink",
    "simulate": "write a simulated capture",
    "sweep": "measure error rates against SNR",
    "reproduce": "redraw the paper's experiments",
    "train": "train a learned detector",
    "bench": "measure speed and error rate",
    "info": "describe the installation, or a capture",
}
_RADIO_COMMANDS = ("demo", "replay")


def _import_command(name: str) -> ModuleType:
    if name in _RADIO_COMMANDS:
        # GNU Radio's imports swallow a KeyboardInterrupt, so meanwhile Ctrl-C ends the process.
        handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
        try:
            load_radio()
        finally:
            signal.signal(signal.SIGINT, handler)
    return importlib.import_module(f".{name}", __package__)


def _run(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="gr-langevin", description="Massive-MIMO detection by annealed Langevin dynamics."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary)
        # Importing only the chosen command keeps start-up quick.
        if name in argv[:1]:
            command = _import_command(name)
            command.add_arguments(subparser)
            subparser.set_defaults(run_command=command.run)
    args = parser.parse_args(argv)
    status: int = args.run_command(args)
    sys.stdout.flush()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        # The reader has gone. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt:
        print("gr-langevin: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except USER_ERRORS as error:
        print(f"gr-langevin: {printable(describe_error(error))}", file=sys.stderr)
        return 1
