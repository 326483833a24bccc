# SPDX-License-Identifier: GPL-3.0-or-later
"""Times detectors on simulated frames."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from .. import _native
from .._detect import Detector
from .._schedule import Schedule
from ._coding import Coding
from ._tally import Errors
from ._trial import Contender, Link

_MAX_BYTES = 4 << 30


@dataclass(frozen=True, eq=False)
class Frames:
    """`count` frames of `subcarriers` channel matrices each, one after the other."""

    link: Link
    subcarriers: int
    H: np.ndarray
    y: np.ndarray
    labels: np.ndarray

    @classmethod
    def draw(cls, link: Link, subcarriers: int, count: int, seed: int = 0) -> Frames:
        if subcarriers < 1 or count < 1:
            raise ValueError(f"cannot time {count} frames of {subcarriers} subcarriers")
        size = (
            8 * count * subcarriers * link.channels.antennas * (link.channels.users + link.symbols)
        )
        if size > _MAX_BYTES:
            raise ValueError(
                f"{count} frames of {subcarriers} subcarriers take {size >> 20} MiB, "
                f"and the limit is {_MAX_BYTES >> 20} MiB"
            )
        H, y, labels = link.transmit(np.random.default_rng(seed), count * subcarriers)
        return cls(
            link, subcarriers, H.astype("c8", copy=False), y.astype("c8", copy=False), labels
        )


@dataclass(frozen=True)
class Timing:
    vectors: int
    errors: int
    ser: float
    ser_limits: tuple[float, float]
    vectors_per_second: float
    steps_per_vector: float
    # Seconds per frame: the median and 99th percentile. None if no whole frame fitted the time.
    latency: tuple[float, float] | None


def time_detector(
    contender: Contender, frames: Frames, threads: int, seconds: float, soft: bool = False
) -> Timing:
    """Go through the frames until `seconds` are over; each vector is scored once."""
    link = frames.link
    detector, noise_var = contender.make_detector(link, threads=threads), contender.noise_var(link)

    def run(part: slice) -> tuple[float, np.ndarray, int]:
        start = time.perf_counter()
        result = detector.detect(frames.H[part], frames.y[part], noise_var, soft=soft)
        return time.perf_counter() - start, result.indices, result.statistics.trajectory_steps

    # The warm-up also tells whether whole frames are too slow to time.
    few = min(frames.subcarriers, 2 * threads)
    slow = run(slice(few))[0] * frames.subcarriers / few > seconds
    size = few if slow else frames.subcarriers
    parts = [slice(first, first + size) for first in range(0, len(frames.H) - size + 1, size)]

    durations: list[float] = []
    errors, steps, elapsed = Errors(), 0, 0.0
    while not durations or elapsed < seconds:
        part = parts[len(durations) % len(parts)]
        duration, indices, part_steps = run(part)
        if len(durations) < len(parts):
            errors += Errors.of(indices != frames.labels[part])
        durations.append(duration)
        steps += part_steps
        elapsed += duration

    scored, timed = size * min(len(durations), len(parts)), size * len(durations) * link.symbols
    median, tail = np.percentile(durations, [50, 99])
    return Timing(
        vectors=scored * link.symbols,
        errors=errors.count,
        ser=errors.rate,
        ser_limits=errors.limits(scored, scored * link.symbols),
        vectors_per_second=timed / elapsed,
        steps_per_vector=steps / timed,
        latency=(float(median), float(tail)) if size == frames.subcarriers else None,
    )


def multiply_add_peak() -> float:
    """Float32 multiply-adds per second of one core, with nothing but registers to read."""

    def once() -> float:
        start = time.perf_counter()
        return float(_native.run_multiply_adds(2_000_000)) / (time.perf_counter() - start)

    return max(once() for _ in range(20))


def multiply_adds_per_step(users: int) -> int:
    """The two real matrix products of the paper's step."""
    return 2 * (2 * users) ** 2


def fast_step_rate(frames: Frames, seconds: float) -> float:
    """Trajectory-steps per second of one thread in a long anneal of the fast preset."""
    link = frames.link
    plan = Schedule.preset("fast", screening=False, rounds=1, steps_per_level=64)
    detector = Detector(*frames.H.shape[1:], modulation=link.modulations(), preset=plan, threads=1)
    steps, start = 0, time.perf_counter()
    while not steps or time.perf_counter() - start < seconds:
        result = detector.detect(frames.H[:2], frames.y[:2, :16], link.noise_var)
        steps += result.statistics.trajectory_steps
    return steps / (time.perf_counter() - start)


@dataclass(frozen=True)
class Goodput:
    blocks: int
    block_errors: int
    bits_per_second: float  # of information, in the blocks that arrived right


def time_decoding(
    contender: Contender, link: Link, coding: Coding, threads: int, seconds: float, seed: int = 0
) -> Goodput:
    """Detect and decode fresh frames, until that has taken `seconds`."""
    receiver = contender.make_receiver(link, coding, threads=threads)
    rng = np.random.default_rng(seed)
    blocks, good, elapsed = 0, 0, 0.0
    while not blocks or elapsed < seconds:
        (H,), (y,), (bits,) = link.transmit_coded(rng, coding, 1)
        H, y = H.astype("c8"), y.astype("c8")
        start = time.perf_counter()
        result = receiver(H, y)
        elapsed += time.perf_counter() - start
        blocks += len(bits)
        good += int(np.sum(result.ok[:, 0] & np.all(result.bits[:, 0] == bits, axis=-1)))
    return Goodput(blocks, blocks - good, good * bits.shape[-1] / elapsed)
