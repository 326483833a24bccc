# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin bench --chain: the whole receiver on simulated samples."""

import argparse
import dataclasses
import itertools
from typing import Any

from .._constellation import Constellation
from ..coding import PacketFormat
from ..receiver._receiver import DEFAULT_REFINEMENTS
from ..simulation._air_frames import AirFrames, grid_layout
from ..simulation._chain_timing import make_receiver, time_chain
from ..simulation._coding import parse_rate
from ..simulation._trial import Contender, Link

FRAMES = 12
DETECTORS = "fast"
REFINEMENTS = (0, DEFAULT_REFINEMENTS)


def measure(
    args: argparse.Namespace, link: Link, contenders: dict[str, Contender], thread_counts: list[int]
) -> dict[str, Any]:
    layout = grid_layout(args.schedule, args.subcarriers, args.symbols, args.slot_samples)
    packets = None
    if args.code_rate is not None:
        bits = Constellation(link.modulation[0]).bits_per_symbol
        packets = PacketFormat.pdu(layout.num_vectors, bits, parse_rate(args.code_rate))
    frames = AirFrames.draw(link, layout, args.frames, packets, args.seed)
    cases = list(itertools.product(contenders, args.refinements or REFINEMENTS, thread_counts))
    for name, refinements, threads in cases:  # Refuses bad settings before any timing.
        make_receiver(contenders[name], frames, refinements, threads)

    frame_seconds = layout.frame_len / args.sample_rate
    rows: list[dict[str, Any]] = []
    for name, refinements, threads in cases:
        receiver = make_receiver(contenders[name], frames, refinements, threads)
        timing = time_chain(receiver, frames, args.seconds, args.soft)
        del receiver  # The next row's peak memory must not hold it.
        if threads == thread_counts[0]:
            first_rate = timing.frames_per_second
        rows.append(
            {"detector": name, "refinements": refinements, "threads": threads}
            | dataclasses.asdict(timing)
            | {
                "speed_up": timing.frames_per_second / first_rate,
                "real_time_factor": timing.frames_per_second * frame_seconds,
            }
        )
    return {
        "schedule": args.schedule,
        "frame_seconds": frame_seconds,
        "frames_bytes": frames.samples.nbytes,
        "rows": rows,
    }


def cells(row: dict[str, Any]) -> dict[str, str]:
    return {
        "refinements": str(row["refinements"]),
        "peak MB": f"{row['peak_memory_bytes'] / 1e6:.0f}",
    } | {name: f"{share:.0%}" for name, share in row["stage_shares"].items()}


def footnote(report: dict[str, Any]) -> str:
    return (
        f"From int16 samples in memory. Real time is a frame of {len(report['schedule'])} slots "
        f"every {1e3 * report['frame_seconds']:.2f} ms ({report['simd_target']}).\n"
        f"Peak memory includes {report['frames_bytes'] / 1e6:.0f} MB of simulated frames."
    )
