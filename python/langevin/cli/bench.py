# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin bench: speed and error rate of detectors on the same simulated frames."""

import argparse
import dataclasses
import json
import os
import resource
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from .. import _native
from .._text import rich_text
from ..simulation._timing import (
    Frames,
    fast_step_rate,
    multiply_add_peak,
    multiply_adds_per_step,
    time_detector,
)
from ..simulation._trial import Contender, Link
from . import _channel_options
from ._words import detector_texts, split_words

JSON_VERSION = 1
_DEFAULT = " (default: %(default)s)"
_DETECTORS = "mmse,kbest,fast,accurate,paper"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--detectors",
        nargs="+",
        default=[_DETECTORS],
        metavar="NAME[:KEY=VALUE,...]",
        help=f"as for sweep, such as kbest:width=16 or fast:budget=5000 (default: {_DETECTORS})",
    )
    add("--threads", nargs="+", type=int, metavar="N", help="default: 1 and all cores")
    add("--snr", type=float, default=18.0, metavar="DB", help=_DEFAULT.strip())
    add("--modulation", nargs="+", default=["16qam"], help="several split the users evenly")
    add("--soft", action="store_true", help="also compute LLRs")
    add("--frames", type=int, default=50, metavar="N", help="different frames" + _DEFAULT)
    add("--seconds", type=float, default=1.5, help="time per row" + _DEFAULT)
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="print JSON instead of a table")

    add = parser.add_argument_group("frame schedule, for the real-time factor").add_argument
    add("--schedule", default="BGGGGGPPPPPPPPUGGGGG", help="slots; U carries data" + _DEFAULT)
    add("--subcarriers", type=int, default=48, metavar="N", help="with data" + _DEFAULT)
    add("--symbols", type=int, default=10, metavar="N", help="per slot" + _DEFAULT)
    add("--slot-samples", type=int, default=1120, metavar="N", help=_DEFAULT.strip())
    add("--sample-rate", type=float, default=5e6, metavar="HZ", help=_DEFAULT.strip())
    _channel_options.add_arguments(parser)


def _draw_frames(args: argparse.Namespace) -> Frames:
    if "U" not in args.schedule:
        raise ValueError(f"--schedule {args.schedule} has no uplink slot U")
    for name in ("seconds", "slot_samples", "sample_rate"):
        if not 0 < getattr(args, name) < float("inf"):
            raise ValueError(
                f"--{name.replace('_', '-')} must be positive, not {getattr(args, name)}"
            )
    link = Link(
        _channel_options.channels(args),
        args.snr,
        tuple(split_words(args.modulation)) or ("",),
        _channel_options.noise(args),
        symbols=args.symbols * args.schedule.count("U"),
    )
    return Frames.draw(link, args.subcarriers, args.frames, args.seed)


def _measure(args: argparse.Namespace) -> dict[str, Any]:
    frames = _draw_frames(args)
    link, cores = frames.link, len(os.sched_getaffinity(0))
    thread_counts = sorted({count or cores for count in args.threads or (1, 0)})
    contenders = {text: Contender.parse(text) for text in detector_texts(args.detectors)}
    for contender in contenders.values():
        for threads in thread_counts:
            contender.make_detector(link, threads=threads)  # refuses bad settings before any work

    frame_seconds = len(args.schedule) * args.slot_samples / args.sample_rate
    real_time = frames.subcarriers * link.symbols / frame_seconds
    peak = multiply_add_peak()
    steps_at_peak = peak / multiply_adds_per_step(link.channels.users)
    rows = []
    for name, contender in contenders.items():
        timings = [
            time_detector(contender, frames, n, args.seconds, args.soft) for n in thread_counts
        ]
        for threads, timing in zip(thread_counts, timings, strict=True):
            rate = timing.vectors_per_second
            rows.append(
                {"detector": name, "threads": threads}
                | dataclasses.asdict(timing)
                | {
                    "speed_up": rate / timings[0].vectors_per_second,
                    "real_time_factor": rate / real_time,
                    "peak_share": rate * timing.steps_per_vector / (steps_at_peak * threads),
                }
            )
    return {
        "format_version": JSON_VERSION,
        "problem": f"{Path(args.channel).name} {link.channels.antennas}×{link.channels.users}, "
        f"{' and '.join(link.modulation)}, {link.snr_db:g} dB",
        "simd_target": _native.simd_target(),
        "real_time_vectors_per_second": real_time,
        "multiply_adds_per_second": peak,
        "fast_step_peak_share": fast_step_rate(frames, args.seconds / 3) / steps_at_peak,
        "peak_memory_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
        "frames_bytes": frames.H.nbytes + frames.y.nbytes,
        "rows": rows,
    }


def _cells(row: dict[str, Any]) -> dict[str, str]:
    latency = [f"{1e3 * seconds:.2f}" for seconds in row["latency"] or ()] or ["-", "-"]
    return {
        "detector": rich_text(row["detector"]),
        "threads": str(row["threads"]),
        "SER": f"{row['ser']:.2e}",
        "95% limits": "{:.1e} {:.1e}".format(*row["ser_limits"]),
        "vectors/s": f"{row['vectors_per_second']:,.0f}",
        "speed-up": f"{row['speed_up']:.2f}",
        "real time": f"{row['real_time_factor']:.3g}×",
        "median ms": latency[0],
        "99% ms": latency[1],
        "of peak": f"{row['peak_share']:.0%}" if row["steps_per_vector"] else "-",
    }


def _show(report: dict[str, Any]) -> None:
    rows = [_cells(row) for row in report["rows"]]
    table = Table(title=rich_text(f"Simulated {report['problem']}"), box=None, pad_edge=False)
    for heading in rows[0]:
        table.add_column(heading, justify="left" if heading == "detector" else "right")
    for row in rows:
        table.add_row(*row.values())
    Console(width=max(Console().width, 130)).print(table)
    print(
        f"\nReal time is {report['real_time_vectors_per_second']:,.0f} vectors/s. "
        "Latency is per frame; '-' means that a frame outlasts --seconds.\n"
        f"Peak: {report['multiply_adds_per_second'] / 1e9:.1f} G float32 multiply-adds/s per core "
        f"({report['simd_target']}); a trajectory-step counts as 2·(2U)² of them.\n"
        f"A step of fast, in a long anneal: {report['fast_step_peak_share']:.0%} of peak.\n"
        f"Peak memory: {report['peak_memory_bytes'] / 1e6:.0f} MB, "
        f"with {report['frames_bytes'] / 1e6:.0f} MB of simulated frames."
    )


def run(args: argparse.Namespace) -> int:
    if not detector_texts(args.detectors):
        raise ValueError("--detectors needs a value")
    report = _measure(args)
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
    return 0
