# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin replay: detects the symbols of recorded captures."""

import argparse
import json
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._cluster import Workers
from .._files import check_output
from .._replay.job import Job, Report, try_replay
from .._settings import LEARNED_METHODS, METHODS, PRESETS
from .._text import printable
from ..captures._open import group_parts
from ..captures._rehearsal import fatal_damage
from ..captures._stream import layout_from
from ._progress import progress_bar
from ._replay_report import print_report

_REPORT_VERSION = 1
_NAME = "{name}"


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,4})(?:([-:])(\d{1,4}))?\s*", part)
        span = match and range(int(match[1]), int(match[3] or match[1]) + (match[2] != ":"))
        if not span:
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 0-7,12")
        numbers += span
    return numbers


def _frames(text: str) -> slice:
    if match := re.fullmatch(r"(\d+)(?:-(\d+))?", text):
        return slice(int(match[1]), int(match[2] or match[1]) + 1)
    if re.fullmatch(r"(-?\d+)?:(-?\d+)?(:\d*)?", text):
        return slice(*(int(part) if part else None for part in text.split(":")))
    raise argparse.ArgumentTypeError(f"{text!r} is not N, FIRST-LAST or START:STOP[:STEP]")


def _detector_names(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in (*METHODS, *PRESETS):
            raise argparse.ArgumentTypeError(f"{name!r} is not in {', '.join(METHODS + PRESETS)}")
    return names


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "captures",
        nargs="+",
        type=Path,
        metavar="CAPTURE",
        help="Sounder or Agora HDF5, SigMF, raw samples, a .mat recording, or H and y in .mat or "
        ".npz; files split by antenna are joined",
    )
    add = parser.add_argument_group("input").add_argument
    add("--layout", metavar="SCHEDULE|FILE", help="of SigMF or raw samples: BGGPPUG, or JSON")
    add("--sample-type", metavar="TYPE", help="of raw samples, such as fc32 or sc16")
    add("--channels", type=int, default=1, metavar="N", help="antennas interleaved in a raw file")
    add("--users", type=int, metavar="N", help="how many users a .mat recording has")
    add("--modulation", metavar="NAME", help="for files that do not say, or say it wrongly")
    add(
        "--truth",
        nargs="+",
        action="extend",
        type=Path,
        default=[],
        metavar="FILE",
        help="ul_data_f files, or a .npy per capture; by default sought in and beside the capture",
    )
    add("--frames", type=_frames, metavar="RANGE", help="such as 7, 10-19, 10:20 or ::5")
    add("--antennas", type=_numbers, metavar="LIST", help="use only these, such as 0-31,40")
    add("--exclude-antennas", type=_numbers, default=[], metavar="LIST", help="leave these out")
    add("--only-users", type=_numbers, metavar="LIST", help="report and store only these users")
    add("--cell", type=int, default=0, metavar="N", help="of a multi-cell capture (default: 0)")

    add = parser.add_argument_group("detection").add_argument
    add("--method", choices=METHODS, default="langevin", help="(default: langevin)")
    add("--preset", choices=PRESETS, default="fast", help="of langevin (default: fast)")
    add(
        "--compare",
        type=_detector_names,
        default=[],
        metavar="LIST",
        help="other methods or presets to score on the same samples, such as mmse,zf",
    )
    add("--decode", action="store_true", help="decode and check Agora's packets")
    add("--width", type=int, metavar="N", help="paths that kbest keeps")
    add("--model", type=Path, metavar="FILE", help="for the first learned detector named")
    add("--refinements", type=int, metavar="N", help="rounds of channel re-estimation; 0 is off")
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--threads", type=int, default=0, metavar="N", help="(default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="spread the captures over a Dask cluster")

    group = parser.add_argument_group("output", f"{_NAME} stands for each capture's name")
    add = group.add_argument
    add("--out", type=Path, metavar="FILE.h5", help="store the decisions of --method")
    add("--json", action="store_true", help="print the report as JSON")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path(f"{_NAME}.png"),
        metavar="FILE.png",
        help=f"draw constellations and errors (default: {_NAME}.png)",
    )
    add("--save-channels", type=Path, metavar="FILE.npy", help="store channels for sweep and train")


def _detectors(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    common = {"seed": args.seed} | ({} if args.width is None else {"width": args.width})
    detectors = {}
    for name in (args.method, *args.compare):
        method, preset = ("langevin", name) if name in PRESETS else (name, args.preset)
        label = method if preset == args.preset else f"{method} {preset}"
        detectors[label] = {"method": method, "preset": preset, **common}
    if args.model:
        learned = [name for name in detectors if name in LEARNED_METHODS]
        if not learned:
            raise ValueError("--model needs a learned detector in --method or --compare")
        detectors[learned[0]]["model"] = args.model.absolute()
    return detectors


def _jobs(args: argparse.Namespace) -> list[Job]:
    def located(path: Path) -> Path:
        return path.absolute() if args.scheduler else path

    def output(pattern: Path | None, capture: Path) -> Path | None:
        return located(Path(str(pattern).replace(_NAME, capture.stem))) if pattern else None

    files = [located(path) for path in args.captures]
    refusals = {path: cause for path in files if (cause := fatal_damage(path))}
    groups = group_parts(files, refusals, has_layout=args.layout is not None)
    truth = [located(path) for path in args.truth]
    one_each = len(truth) > 1 and all(path.suffix.lower() == ".npy" for path in truth)
    if one_each and len(truth) != len(groups):
        raise ValueError(f"--truth names {len(truth)} .npy files for {len(groups)} capture(s)")
    chosen = ("users", "modulation", "cell", "frames", "antennas", "exclude_antennas")
    reading = {name: getattr(args, name) for name in (*chosen, "sample_type", "channels")}
    reading["layout"] = None if args.layout is None else layout_from(args.layout)
    jobs = [
        Job(
            paths,
            _detectors(args),
            {**reading, "truth": truth[index : index + 1] if one_each else truth},
            only_users=args.only_users,
            refinements=args.refinements,
            decode=args.decode,
            threads=args.threads,
            out=output(args.out, paths[0]),
            plot=output(args.plot, paths[0]),
            channels=output(args.save_channels, paths[0]),
            refusal=refusals.get(paths[0]),
        )
        for index, paths in enumerate(groups)
    ]
    others = [Path(name) for name in (args.model, args.layout) if name]
    _check_outputs(jobs, [*args.captures, *truth, *others])
    return jobs


def _check_outputs(jobs: Sequence[Job], inputs: Sequence[Path]) -> None:
    taken = set()
    for job in jobs:
        for path in filter(None, (job.out, job.plot, job.channels)):
            check_output(path, inputs)
            if path.resolve() in taken:
                raise ValueError(
                    f"{path} would be written twice; with several captures, put {_NAME} in the "
                    "file name, and give the captures different names"
                )
            taken.add(path.resolve())


@contextmanager
def _stop_on_signal(stop: threading.Event) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM lets the replay keep what it has; the second does not wait."""

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def _log_on_standard_error() -> Iterator[None]:
    """GNU Radio logs to standard output, where it would spoil the JSON."""
    sys.stdout.flush()
    report = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(report, 1)
        os.close(report)


def _replay_here(jobs: Sequence[Job], stop: threading.Event) -> Iterator[tuple[Job, Report]]:
    """One at a time: each flowgraph has all the threads."""
    for job in jobs:
        with (
            _stop_on_signal(stop),
            _log_on_standard_error(),
            progress_bar(job.paths[0].name) as on_progress,
        ):
            report = try_replay(job, stop, on_progress)
        yield job, report
        if stop.is_set():
            return


def _replay_on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[tuple[Job, Report]]:
    finished = []
    with Workers(scheduler) as workers, progress_bar("captures") as on_progress:
        for outcome in workers.map(try_replay, jobs):
            finished.append(outcome)
            on_progress(len(finished), len(jobs))
    yield from sorted(finished, key=lambda outcome: jobs.index(outcome[0]))


def run(args: argparse.Namespace) -> int:
    jobs = _jobs(args)
    stop = threading.Event()
    outcomes = (
        _replay_on_cluster(jobs, args.scheduler) if args.scheduler else _replay_here(jobs, stop)
    )
    reports: list[Report] = []
    for job, report in outcomes:
        if "frames" in report and not args.json:
            print("\n" if reports else "", end="")
            print_report(report)
            whole = report["complete"] and "error" not in report
            for path in filter(None, (job.out, job.plot, whole and job.channels)):
                print(f"Wrote {printable(str(path))}")
        if "error" in report:
            print(f"gr-langevin: {printable(report['error'])}", file=sys.stderr)
        reports.append(report)
    if args.json:
        print(json.dumps({"format_version": _REPORT_VERSION, "captures": reports}, indent=2))
    if stop.is_set():
        raise KeyboardInterrupt
    return int(any("error" in report for report in reports))
