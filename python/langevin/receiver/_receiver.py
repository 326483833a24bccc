# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver for arrays, without a flowgraph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._constellation import Modulation, constellations_of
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


class Receiver:
    """What `ofdm_front_end` and `channel_estimator` do, for one frame at a time."""

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        modulation: Modulation = "16qam",
        *,
        refinements: int = DEFAULT_REFINEMENTS,
        threads: int = 0,
    ) -> None:
        points = [each._bound for each in constellations_of(modulation)]
        self._bound = _native.frame_receiver(
            check_layout(layout), num_antennas, points, refinements, threads
        )
        self._shape = (layout.num_slots, num_antennas, layout.slot_len)

    def process(self, samples: ArrayLike) -> ReceivedFrame:
        """`samples` is complex [slot, antenna, sample], or int16 with a last axis of I and Q.

        A frame of one slot may leave out the first axis.
        """
        frame = np.asarray(samples)
        is_sc16 = frame.dtype.kind == "i" and frame.dtype.itemsize == 2
        if not is_sc16 and frame.dtype.kind != "c":
            raise TypeError(f"samples must be complex or int16, not {frame.dtype}")
        shape = (*self._shape, 2) if is_sc16 else self._shape
        if shape not in (frame.shape, (1, *frame.shape)):
            raise ValueError(f"a frame of this layout has the shape {shape}, not {frame.shape}")
        frame = np.ascontiguousarray(frame, np.int16 if is_sc16 else np.complex64)
        return ReceivedFrame(**self._bound.process(frame))
