# SPDX-License-Identifier: GPL-3.0-or-later
"""Times the whole receiver, from samples in memory to decisions or packets."""

from __future__ import annotations

import contextlib
import re
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..receiver import Receiver
from ._air_frames import AirFrames
from ._tally import Errors
from ._trial import Contender


@dataclass(frozen=True)
class ChainTiming:
    vectors: int
    errors: int
    ser: float
    ser_limits: tuple[float, float]
    frames_per_second: float
    latency: tuple[float, float]  # seconds per frame: the median and 99th percentile
    stage_shares: dict[str, float]
    peak_memory_bytes: int  # of the process, the simulated frames included
    # With a code only:
    packet_error_rate: float | None
    decoded_bits_per_second: float | None  # of payload, in good packets


def make_receiver(
    contender: Contender, frames: AirFrames, refinements: int, threads: int
) -> Receiver:
    if contender.noise != 1:
        raise ValueError(f"detector {contender.name}: the receiver measures the noise itself")
    options = {"passes": contender.options["passes"]} if "passes" in contender.options else {}
    with contender._blamed():
        return Receiver(
            frames.layout,
            frames.link.channels.antennas,
            frames.link.modulations(),
            refinements=refinements,
            threads=threads,
            packets=frames.packets,
            **options,
            **contender.uncoded()._detector_options(),
        )


def forget_peak_memory() -> None:
    """Where Linux forbids this, the peak stays that of the whole run."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def time_chain(receiver: Receiver, frames: AirFrames, seconds: float, soft: bool) -> ChainTiming:
    """Go through the frames until `seconds` are over; each is scored once."""
    forget_peak_memory()
    receiver.detect(frames.samples[0], soft)
    warm_up = receiver._bound.times()

    durations: list[float] = []
    errors, packets, good, payload_bytes, elapsed = Errors(), 0, 0, 0, 0.0
    while not durations or elapsed < seconds:
        number = len(durations) % len(frames.samples)
        start = time.perf_counter()
        result = receiver.detect(frames.samples[number], soft)
        durations.append(time.perf_counter() - start)
        elapsed += durations[-1]
        if result.packets:
            payload_bytes += int(result.packets.lengths.sum())
        if len(durations) <= len(frames.samples):
            errors += Errors.of((result.indices != frames.labels[number])[None])
            if result.packets:
                packets += result.packets.ok.size
                good += int(result.packets.ok.sum())

    scored = min(len(durations), len(frames.samples))
    vectors = scored * frames.layout.num_vectors
    shares = {name: (t - warm_up[name]) / elapsed for name, t in receiver._bound.times().items()}
    median, tail = np.percentile(durations, [50, 99])
    return ChainTiming(
        vectors=vectors,
        errors=errors.count,
        ser=errors.rate,
        ser_limits=errors.limits(scored, vectors),
        frames_per_second=len(durations) / elapsed,
        latency=(float(median), float(tail)),
        stage_shares=shares | {"other": 1 - sum(shares.values())},
        peak_memory_bytes=peak_memory_bytes(),
        packet_error_rate=1 - good / packets if packets else None,
        decoded_bits_per_second=8 * payload_bytes / elapsed if packets else None,
    )
