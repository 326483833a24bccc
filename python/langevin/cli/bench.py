# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin bench: speed and error rate of detectors, or of the whole receiver."""

import argparse
import json
import os
from pathlib import Path
from types import ModuleType
from typing import Any

from rich.console import Console
from rich.table import Table

from .. import _native
from .._text import rich_text
from ..simulation._trial import Contender, Link
from . import _bench_chain, _bench_detector, _channel_options
from ._words import detector_texts, split_words

# A reader of version 1 can still read every report that is not the chain's.
_JSON_VERSIONS = {_bench_detector: 1, _bench_chain: 2}
_DEFAULT = " (default: %(default)s)"


def _either(name: str) -> str:
    alone, chain = getattr(_bench_detector, name), getattr(_bench_chain, name)
    return f" (default: {alone}; with --chain, {chain})"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--chain", action="store_true", help="time the whole receiver, from samples on")
    add(
        "--detectors",
        nargs="+",
        metavar="NAME[:KEY=VALUE,...]",
        help="as for sweep, such as kbest:width=16 or fast:budget=5000" + _either("DETECTORS"),
    )
    add("--threads", nargs="+", type=int, metavar="N", help="default: 1 and all cores")
    add("--refinements", nargs="+", type=int, metavar="N", help="with --chain (default: 0 and 8)")
    add("--snr", type=float, default=18.0, metavar="DB", help=_DEFAULT.strip())
    add("--modulation", nargs="+", default=["16qam"], help="several split the users evenly")
    add("--soft", action="store_true", help="also compute LLRs")
    add("--code-rate", metavar="RATE", help="such as 3/4: also decode, and give Mbit/s")
    add("--frames", type=int, metavar="N", help="different frames" + _either("FRAMES"))
    add("--seconds", type=float, default=1.5, help="time per row" + _DEFAULT)
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="print JSON instead of a table")

    add = parser.add_argument_group("frame schedule, for the real-time factor").add_argument
    add(
        "--schedule",
        help=f"slots; U carries data (default: {_bench_detector.SCHEDULE}; with --chain, "
        "a P for each user and one U)",
    )
    add("--subcarriers", type=int, default=48, metavar="N", help="with data" + _DEFAULT)
    add("--symbols", type=int, default=10, metavar="N", help="per slot" + _DEFAULT)
    add(
        "--slot-samples",
        type=int,
        metavar="N",
        help=f"default: {_bench_detector.SLOT_SAMPLES}; with --chain, the symbols and 320 more",
    )
    add("--sample-rate", type=float, default=5e6, metavar="HZ", help=_DEFAULT.strip())
    _channel_options.add_arguments(parser)


def _measure(args: argparse.Namespace, subject: ModuleType) -> dict[str, Any]:
    for name in ("seconds", "slot_samples", "sample_rate"):
        if (value := getattr(args, name)) is not None and not 0 < value < float("inf"):
            raise ValueError(f"--{name.replace('_', '-')} must be positive, not {value}")
    texts = detector_texts(args.detectors or [subject.DETECTORS])
    if not texts:
        raise ValueError("--detectors needs a value")
    channels = _channel_options.channels(args)
    if args.frames is None:
        args.frames = subject.FRAMES
    if args.schedule is None:
        args.schedule = "P" * channels.users + "U" if args.chain else _bench_detector.SCHEDULE
    if "U" not in args.schedule:
        raise ValueError(f"--schedule {args.schedule} has no uplink slot U")
    link = Link(
        channels,
        args.snr,
        tuple(split_words(args.modulation)) or ("",),
        _channel_options.noise(args),
        symbols=args.symbols * args.schedule.count("U"),
    )
    cores = len(os.sched_getaffinity(0))
    thread_counts = sorted({count or cores for count in args.threads or (1, 0)})
    return {
        "format_version": _JSON_VERSIONS[subject],
        "problem": f"{Path(args.channel).name} {channels.antennas}×{channels.users}, "
        f"{' and '.join(link.modulation)}, {link.snr_db:g} dB",
        "simd_target": _native.simd_target(),
        **subject.measure(args, link, {t: Contender.parse(t) for t in texts}, thread_counts),
    }


def _cells(row: dict[str, Any]) -> dict[str, str]:
    latency = [f"{1e3 * seconds:.2f}" for seconds in row["latency"] or ()] or ["-", "-"]
    cells = {
        "detector": rich_text(row["detector"]),
        "threads": str(row["threads"]),
        "SER": f"{row['ser']:.2e}",
        "95% limits": "{:.1e} {:.1e}".format(*row["ser_limits"]),
        "speed-up": f"{row['speed_up']:.2f}",
        "real time": f"{row['real_time_factor']:.3g}×",
        "median ms": latency[0],
        "99% ms": latency[1],
    }
    if row.get("decoded_bits_per_second") is not None:
        cells["bad packets"] = f"{row['packet_error_rate']:.1%}"
        cells["decoded Mbit/s"] = f"{row['decoded_bits_per_second'] / 1e6:.2f}"
    return cells


def _show(report: dict[str, Any], subject: ModuleType) -> None:
    rows = [_cells(row) | subject.cells(row) for row in report["rows"]]
    table = Table(title=rich_text(f"Simulated {report['problem']}"), box=None, pad_edge=False)
    for heading in rows[0]:
        table.add_column(heading, justify="left" if heading == "detector" else "right")
    for row in rows:
        table.add_row(*row.values())
    Console(width=max(Console().width, 200)).print(table)
    print(f"\n{subject.footnote(report)}")


def run(args: argparse.Namespace) -> int:
    subject = _bench_chain if args.chain else _bench_detector
    report = _measure(args, subject)
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report, subject)
    return 0
