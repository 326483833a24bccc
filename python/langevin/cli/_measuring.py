# SPDX-License-Identifier: GPL-3.0-or-later
"""What `sweep` and `reproduce` share: their options, and measuring with a progress bar."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from .._cluster import Workers
from ..simulation._chart import Chart
from ..simulation._sweep import StopRule, measure
from ..simulation._tally import Tally
from ._progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser, default: StopRule) -> None:
    add = parser.add_argument_group("effort").add_argument
    add(
        "--errors",
        type=int,
        metavar="N",
        help=f"wrong symbols that end a point (default: {default.errors})",
    )
    add(
        "--max-vectors",
        type=int,
        metavar="N",
        help=f"vectors that end a point (default: {default.max_vectors})",
    )
    add("--seed", type=int, default=0)
    add("--threads", type=int, default=0, help="local threads (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def measure_charts(
    charts: Sequence[Chart], args: argparse.Namespace, default: StopRule, progress_file: Path
) -> list[list[Tally]]:
    rule = StopRule(
        default.errors if args.errors is None else args.errors,
        default.max_vectors if args.max_vectors is None else args.max_vectors,
    )
    trials = [point.trial for chart in charts for point in chart.points]
    if progress_file.exists():
        print("resuming an interrupted run", file=sys.stderr)
    with Workers(args.scheduler, args.threads) as workers, progress_bar("points") as update:

        def report(share_done: float) -> None:
            update(share_done * len(trials), len(trials))

        tallies = iter(measure(trials, rule, workers, progress_file, args.seed, report))
    return [[next(tallies) for _ in chart.points] for chart in charts]
