# SPDX-License-Identifier: GPL-3.0-or-later
"""A source of a capture's frames."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING

import numpy as np
import pmt
from gnuradio import gr

from .._text import printable
from .guarded import WORK_DONE

if TYPE_CHECKING:
    from ..captures import Capture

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
    """

    def __init__(self, capture: Capture, repeat: bool = False) -> None:
        if not hasattr(capture, "_item_types"):
            raise TypeError(f"capture must come from captures.open_capture, not be {capture!r}")
        types = capture._item_types()
        ports = [(dtype, (math.prod(shape),)) for dtype, shape in types]
        super().__init__("capture_source", None, ports)
        self.error: Exception | None = None
        self._capture = capture
        self._end = sys.maxsize if repeat else len(capture.frames)
        self._shapes = [shape for _, shape in types]
        self._emitted = 0

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        frames = self._capture.frames
        # A large frame goes out at once, so that the next block works while we read.
        at_once = max(1, (1 << 18) // outputs[0][0].nbytes)
        count = min(len(outputs[0]), at_once, self._end - self._emitted)
        done = 0
        while done < count and self.error is None:
            frame = frames[self._emitted % len(frames)]
            ports = zip(outputs, self._shapes, strict=True)
            try:
                self._capture._read_into(
                    frame, [port[done].reshape(shape) for port, shape in ports]
                )
            except Exception as error:  # It would leave the flowgraph hanging.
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
