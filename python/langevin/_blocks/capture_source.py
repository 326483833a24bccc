# SPDX-License-Identifier: GPL-3.0-or-later
"""A source of a capture's frames."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pmt
from gnuradio import gr

from .._text import printable

if TYPE_CHECKING:
    from ..captures import Capture

WORK_DONE = -1
FRAME_TAG = pmt.intern("frame")


class capture_source(gr.sync_block):
    """Emits the chosen frames of a capture from `captures.open_capture`, one per item.

    out 0   samples [slot][antenna][sample], of the capture's `sample_type`

    A capture of ready-made arrays has instead the two inputs of `mimo_detector`:

    out 0   channel           complex64 [K][R][U]
    out 1   received symbols  complex64 [S][K][R]

    Each item on the last output has a tag "frame" with its number in the capture. If a read
    fails, the stream ends and `error` holds the cause.

    Args:
        repeat: Start again after the last frame.
        num_antennas: Adds all-zero antennas up to this number.
    """

    def __init__(self, capture: Capture, repeat: bool = False, num_antennas: int = 0) -> None:
        if not hasattr(capture, "_item_types"):
            raise TypeError(f"capture must come from captures.open_capture, not be {capture!r}")
        num_antennas = num_antennas or capture.num_antennas
        if num_antennas < capture.num_antennas:
            raise ValueError(f"the capture has {capture.num_antennas} antennas, not {num_antennas}")
        types = capture._item_types(num_antennas)
        ports = [(dtype, (math.prod(shape),)) for dtype, shape in types]
        super().__init__("capture_source", None, ports)
        self.error: Exception | None = None
        self._capture = capture
        self._repeat = repeat
        self._shapes = [shape for _, shape in types]
        self._antenna_axes = [1] if capture.layout else [1, 2]
        self._emitted = 0

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        frames = self._capture.frames
        # A large frame goes out at once, so that the next block works while we read.
        count = min(len(outputs[0]), max(1, (1 << 18) // outputs[0][0].nbytes))
        if not self._repeat:
            count = min(count, len(frames) - self._emitted)
        done = 0
        while done < count and self.error is None:
            frame = frames[self._emitted % len(frames)]
            try:
                self._read(frame, [port[done] for port in outputs])
            except (ValueError, OSError, MemoryError) as error:
                self.error = error
                self._log(f"frame {frame}: {error}")
                break
            last = len(outputs) - 1
            self.add_item_tag(
                last, self.nitems_written(last) + done, FRAME_TAG, pmt.from_long(frame)
            )
            self._emitted += 1
            done += 1
        return done or WORK_DONE

    def _log(self, message: str) -> None:
        gr.logger(self.alias()).error(printable(message))

    def _read(self, frame: int, items: list[np.ndarray]) -> None:
        views = []
        for item, shape, axis in zip(items, self._shapes, self._antenna_axes, strict=True):
            by_antenna = item.reshape(shape).swapaxes(0, axis)
            by_antenna[self._capture.num_antennas :] = 0
            views.append(by_antenna[: self._capture.num_antennas].swapaxes(0, axis))
        self._capture._read_into(frame, views)
