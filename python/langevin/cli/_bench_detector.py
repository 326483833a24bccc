# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin bench: detectors alone, on simulated channels and received vectors."""

import argparse
import dataclasses
import resource
from typing import Any

from ..simulation._coding import Coding, parse_rate
from ..simulation._timing import (
    Frames,
    fast_step_rate,
    multiply_add_peak,
    multiply_adds_per_step,
    time_decoding,
    time_detector,
)
from ..simulation._trial import Contender, Link

FRAMES = 50
DETECTORS = "mmse,kbest,fast,accurate,paper"
SCHEDULE = "BGGGGGPPPPPPPPUGGGGG"
SLOT_SAMPLES = 1120


def measure(
    args: argparse.Namespace, link: Link, contenders: dict[str, Contender], thread_counts: list[int]
) -> dict[str, Any]:
    if args.refinements:
        raise ValueError("--refinements needs --chain")
    frames = Frames.draw(link, args.subcarriers, args.frames, args.seed)
    vectors = frames.subcarriers * link.symbols
    coding = None if args.code_rate is None else Coding(parse_rate(args.code_rate), vectors)
    for contender in contenders.values():  # Refuses bad settings before any timing.
        for threads in thread_counts:
            _uncoded(contender, coding).make_detector(link, threads=threads)
        if coding:
            contender.make_receiver(link, coding)

    frame_seconds = len(args.schedule) * (args.slot_samples or SLOT_SAMPLES) / args.sample_rate
    real_time = vectors / frame_seconds
    peak = multiply_add_peak()
    steps_at_peak = peak / multiply_adds_per_step(link.channels.users)
    rows = []
    for name, contender in contenders.items():
        timings = [
            time_detector(_uncoded(contender, coding), frames, n, args.seconds, args.soft)
            for n in thread_counts
        ]
        for threads, timing in zip(thread_counts, timings, strict=True):
            rate = timing.vectors_per_second
            row = {"detector": name, "threads": threads} | dataclasses.asdict(timing)
            row["speed_up"] = rate / timings[0].vectors_per_second
            row["real_time_factor"] = rate / real_time
            row["peak_share"] = rate * timing.steps_per_vector / (steps_at_peak * threads)
            if coding:
                decoded = time_decoding(contender, link, coding, threads, args.seconds, args.seed)
                row["packet_error_rate"] = decoded.block_errors / decoded.blocks
                row["decoded_bits_per_second"] = decoded.bits_per_second
            rows.append(row)
    return {
        "real_time_vectors_per_second": real_time,
        "multiply_adds_per_second": peak,
        "fast_step_peak_share": fast_step_rate(frames, args.seconds / 3) / steps_at_peak,
        "peak_memory_bytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
        "frames_bytes": frames.H.nbytes + frames.y.nbytes,
        "rows": rows,
    }


def _uncoded(contender: Contender, coding: Coding | None) -> Contender:
    return contender.uncoded() if coding else contender


def cells(row: dict[str, Any]) -> dict[str, str]:
    return {
        "vectors/s": f"{row['vectors_per_second']:,.0f}",
        "of peak": f"{row['peak_share']:.0%}" if row["steps_per_vector"] else "-",
    }


def footnote(report: dict[str, Any]) -> str:
    return (
        f"Real time is {report['real_time_vectors_per_second']:,.0f} vectors/s. "
        "Latency is per frame; '-' means that a frame outlasts --seconds.\n"
        f"Peak: {report['multiply_adds_per_second'] / 1e9:.1f} G float32 multiply-adds/s per core "
        f"({report['simd_target']}); a trajectory-step counts as 2·(2U)² of them.\n"
        f"A step of fast, in a long anneal: {report['fast_step_peak_share']:.0%} of peak.\n"
        f"Peak memory: {report['peak_memory_bytes'] / 1e6:.0f} MB, "
        f"with {report['frames_bytes'] / 1e6:.0f} MB of simulated frames."
    )
