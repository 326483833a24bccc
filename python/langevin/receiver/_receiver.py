# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver for arrays, without a flowgraph."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._constellation import Modulation
from .._detect import Detector, Statistics
from .._settings import PYTHON_METHODS, checked_deadline, make_settings
from ..coding import PacketFormat, Packets
from ._layout import FrameLayout, check_layout

DEFAULT_REFINEMENTS = 8


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    """One frame, ready for `detect(frame.H, frame.y, 1.0)`.

    Dead antennas and absent users have zeros in the measurements.

    Attributes:
        H: [S K, U, U], one whitened channel per vector.
        y: [S K, 1, U].
        equalized: [S, K, U], the unbiased MMSE estimates.
        valid: [U], False for a user who is absent.
        channel: [K, R, U], the channel to the antennas, after an unscaled FFT.
        noise_var: [R], in the same units.
        distortion: [U], the transmitter distortion that is left, relative to the signal.
        compression: [U], the distortion that was removed as amplifier compression.
        carrier_offset: [U], in cycles per sample.
        timing: [R], by how many samples the FFT windows were delayed.
        delay: [U], how many samples later than the windows each user's strongest path came.
        refinements: How often the estimates were refined.
    """

    H: NDArray[np.complex64]
    y: NDArray[np.complex64]
    equalized: NDArray[np.complex64]
    valid: NDArray[np.bool_]
    channel: NDArray[np.complex64]
    noise_var: NDArray[np.float32]
    distortion: NDArray[np.float32]
    compression: NDArray[np.float32]
    carrier_offset: NDArray[np.float32]
    timing: NDArray[np.float32]
    delay: NDArray[np.float32]
    refinements: int


@dataclass(frozen=True, eq=False)
class DetectedFrame:
    """One frame's decisions, and how far to trust them.

    Attributes:
        symbols: [S, K, U], points of the constellation.
        indices: [S, K, U], their labels.
        llr: [S, K, bits of all users] with `soft=True`, positive for 1.
        valid: [U], False for a user who is absent, and so has label 0 and LLRs of 0.
        estimated_ser: [U], the share of wrong symbols to expect; 1 for an absent user.
        notes: What is wrong with the frame: a sentence for each kind of fault.
        lost_packets: Slots of single antennas that were blank or corrupt.
        dropped_antennas: Antennas that were left out of the whole frame.
        clipped_samples: Samples of the data symbols that were at the converters' limit.
        statistics: The detector's counts.
        packets: The users' packets, if the receiver was given their format.
        cut_short: The deadline ended the work; the answer is the best so far.

    The others are those of `ReceivedFrame`.
    """

    symbols: NDArray[np.complex64]
    indices: NDArray[np.uint8]
    llr: NDArray[np.float32] | None
    valid: NDArray[np.bool_]
    estimated_ser: NDArray[np.float32]
    notes: dict[str, str]
    lost_packets: int
    dropped_antennas: int
    clipped_samples: int
    statistics: Statistics
    packets: Packets | None
    noise_var: NDArray[np.float32]
    distortion: NDArray[np.float32]
    compression: NDArray[np.float32]
    carrier_offset: NDArray[np.float32]
    timing: NDArray[np.float32]
    delay: NDArray[np.float32]
    refinements: int
    cut_short: bool = False


class Receiver:
    """From samples to decisions, one frame at a time. `options` are those of `Detector`.

    A frame is complex [slot, antenna, sample], or int16 with a last axis of I and Q. A frame of
    one slot may leave out the first axis. `deadline` is the seconds that `detect` may take; every
    frame gets a first answer, however long that takes.
    """

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        modulation: Modulation = "16qam",
        *,
        refinements: int = DEFAULT_REFINEMENTS,
        threads: int = 0,
        packets: PacketFormat | None = None,
        passes: int = 8,
        deadline: float | None = None,
        **options: Any,
    ) -> None:
        users = check_layout(layout).num_users
        settings = make_settings(
            num_antennas, users, modulation=modulation, threads=threads, **options
        )
        self._deadline = checked_deadline(deadline)
        self._clock: Callable[[], float] | None = None  # the system's
        self._in_python = None
        if settings.method in PYTHON_METHODS:
            if packets is not None:
                raise ValueError(f"{settings.method} gives no soft output to decode packets from")
            self._in_python = Detector(
                users, users, modulation=modulation, threads=threads, **options
            )
            settings.method = "mmse"  # It gives the report, whose error estimate is then MMSE's.
        self._bound = _native.frame_receiver(
            layout, settings, refinements, packets._bound if packets else None, passes
        )
        self._shape = (layout.num_slots, num_antennas, layout.slot_len)
        self._lock = threading.Lock()

    def detect(self, samples: ArrayLike, soft: bool = False) -> DetectedFrame:
        """Decide every user's symbols; with `soft`, give LLRs too."""
        frame = self._as_frame(samples)
        with self._lock:
            found = self._bound.detect(frame, bool(soft), self._deadline, self._clock)
        counts = found["statistics"]
        found["statistics"] = Statistics(*(getattr(counts, f.name) for f in fields(Statistics)))
        found["packets"] = found["packets"] and Packets(*found["packets"])
        if self._in_python is not None:
            systems = self.process(frame)
            result = self._in_python.detect(systems.H, systems.y, 1.0, soft=soft)
            for name in ("symbols", "indices"):
                found[name] = getattr(result, name).reshape(found[name].shape)
        return DetectedFrame(**found)

    def process(self, samples: ArrayLike) -> ReceivedFrame:
        """Stop before the detector, and give its inputs."""
        frame = self._as_frame(samples)
        with self._lock:
            return ReceivedFrame(**self._bound.process(frame))

    def _as_frame(self, samples: ArrayLike) -> NDArray[Any]:
        frame = np.asarray(samples)
        is_sc16 = frame.dtype.kind == "i" and frame.dtype.itemsize == 2
        if not is_sc16 and frame.dtype.kind != "c":
            raise TypeError(f"samples must be complex or int16, not {frame.dtype}")
        shape = (*self._shape, 2) if is_sc16 else self._shape
        if shape not in (frame.shape, (1, *frame.shape)):
            raise ValueError(f"a frame of this layout has the shape {shape}, not {frame.shape}")
        return np.ascontiguousarray(frame, np.int16 if is_sc16 else np.complex64)
