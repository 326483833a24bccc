# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin demo: simulates a capture, replays it, and shows Langevin beside MMSE."""

import argparse
import tempfile
import threading
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from .._files import atomic_output, check_output
from .._pictures import check_plot_format
from .._replay import plot
from .._replay.job import Job, Report, replay
from .._text import printable
from ..simulation.capture import CaptureSettings, simulate_capture
from . import _demo_5g
from ._progress import progress_bar
from ._replay_report import rate_text

_DETECTORS = {"Langevin": {"method": "langevin"}, "MMSE": {"method": "mmse"}}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--5g", dest="nr", action="store_true", help="six 5G phones on four antennas instead")
    add("--plot", type=Path, default=Path("demo.png"), metavar="FILE", help="(default: demo.png)")
    add("--snr", type=float, default=20, metavar="DB", help="(default: %(default)s)")
    add("--frames", type=int, default=20, metavar="N", help="(default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--threads", type=int, default=0, metavar="N", help="(default: all cores)")


def run(args: argparse.Namespace) -> int:
    check_output(args.plot)
    check_plot_format(args.plot)
    if args.nr:
        return _demo_5g.run(args)
    settings = CaptureSettings(
        antennas=64,
        users=32,
        snr_db=args.snr,
        frames=args.frames,
        correlation=0.6,
        cfo_spread=300,
        timing_spread=3,
        distortion_db=-25,
        seed=args.seed,
    )
    title = (
        f"Simulated capture: {settings.antennas} correlated antennas, {settings.users} users, "
        f"16-QAM, SNR {settings.snr_db:g} dB"
    )
    print(title)
    print(
        f"Carrier offsets up to {settings.cfo_spread:g} Hz, transmitter distortion "
        f"{settings.distortion_db:g} dB; channels are estimated from pilots.\n",
        flush=True,
    )
    with tempfile.TemporaryDirectory(prefix="gr-langevin-") as folder:
        path = Path(folder, "demo.hdf5")
        with progress_bar("simulating") as on_progress:
            simulate_capture(path, settings, on_progress)
        with progress_bar("replaying") as on_progress:
            job = Job([path], _DETECTORS, threads=args.threads)
            report, score = replay(job, threading.Event(), on_progress)
    _print_table(report)
    with atomic_output(args.plot) as partial:
        plot.draw(partial, score, title, max_panels=8)
    print(f"\nPicture: {printable(str(args.plot.absolute()))}")
    print("For a recording of your own: gr-langevin replay CAPTURE --compare mmse --plot")
    return 0


def _print_table(report: Report) -> None:
    table = Table("detector", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in ("symbols", "errors", "SER", "BER"):
        table.add_column(header, justify="right")
    for each in report["detectors"]:
        counts = f"{report['symbols']:,}", f"{each['errors'] or 0:,}"
        table.add_row(each["name"], *counts, rate_text(each["ser"]), rate_text(each["ber"]))
    Console().print(table)
