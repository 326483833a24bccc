# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin reproduce: redraws the paper's experiments."""

import argparse
import sys
from pathlib import Path

from rich.console import Console

from .._files import check_output
from .._text import printable
from ..simulation._chart import Chart, make_table, write_csv, write_plot
from ..simulation._experiments import FROM_FILE, SIMULATED
from ..simulation._sweep import StopRule
from . import _channel_options, _measuring

_NAMES = (*SIMULATED, *FROM_FILE)
_FULL = StopRule(errors=500, max_vectors=5000)
_QUICK = StopRule(errors=100, max_vectors=300)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("experiments", nargs="*", metavar="EXPERIMENT", help=f"default: {', '.join(_NAMES)}")
    add("--out", type=Path, default="reproduction", metavar="FOLDER", help="default: %(default)s")
    add(
        "--quick",
        action="store_true",
        help=f"--errors {_QUICK.errors} --max-vectors {_QUICK.max_vectors}: a few minutes",
    )
    add("--3gpp", type=Path, metavar="FILE", help="3GPP channels, from QuaDRiGa or Sionna")
    add("--measured", type=Path, metavar="FILE", help="measured channels")
    _measuring.add_arguments(parser, _FULL)
    _channel_options.add_file_arguments(parser)


def _make_charts(args: argparse.Namespace) -> dict[str, Chart]:
    charts = {}
    for name in args.experiments or _NAMES:
        option = name.partition("-")[0]
        if name in SIMULATED:
            charts[name] = SIMULATED[name]()
        elif name not in FROM_FILE:
            raise ValueError(f"experiment {name!r} is not one of {', '.join(_NAMES)}")
        elif path := getattr(args, option):
            charts[name] = FROM_FILE[name](_channel_options.read_file(path, args))
        elif args.experiments:
            raise ValueError(f"experiment {name} needs channels: give --{option} FILE")
        else:
            print(f"skipping {name}, which needs --{option} FILE", file=sys.stderr)
    return charts


def run(args: argparse.Namespace) -> int:
    charts = _make_charts(args)
    args.out.mkdir(parents=True, exist_ok=True)
    progress_file = args.out / "progress.json"
    check_output(progress_file)
    rule = _QUICK if args.quick else _FULL
    results = _measuring.measure_charts(list(charts.values()), args, rule, progress_file)
    for (name, chart), tallies in zip(charts.items(), results, strict=True):
        write_csv(args.out / f"{name}.csv", chart, tallies)
        write_plot(args.out / f"{name}.png", chart, tallies, with_bits=False)
        Console().print(make_table(chart, tallies), "")
    progress_file.unlink()
    print(printable(f"wrote a CSV file and a plot of each experiment to {args.out}"))
    return 0
