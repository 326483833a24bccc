# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams a recording through the synchroniser, and keeps only where its frames start."""

import threading
from array import array
from collections.abc import Callable, Sequence

import numpy as np
import pmt
from gnuradio import gr

from .._blocks.guarded import WORK_DONE, GuardedBlock, errors_only_in_log, run_graph
from .._ports import output_item_sizes
from ..receiver import FrameLayout, frame_synchronizer
from . import _limits
from ._capture import Progress

Read = Callable[[int, Sequence[np.ndarray]], None]


class _Samples(GuardedBlock):
    def __init__(self, antennas: int, sample_type: str, read: Read, length: int) -> None:
        item = (np.int16, (2,)) if sample_type == "sc16" else np.complex64
        super().__init__("recording", None, [item] * antennas)
        self._read, self.length, self.time = read, length, 0

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(outputs[0]), self.length - self.time)
        if count <= 0:
            return WORK_DONE
        self._read(self.time, [port[:count] for port in outputs])
        self.time += count
        return count


class _Starts(GuardedBlock):
    def __init__(self, frame_bytes: int, wanted: int, source: _Samples) -> None:
        super().__init__("frame_starts", [(np.uint8, (frame_bytes,))], None)
        self.found, self._wanted, self._source = array("q"), wanted, source

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern("frame_start"))
        self.found.extend(pmt.to_long(tag.value) for tag in tags)
        if len(self.found) >= self._wanted:
            self._source.length = 0
        return len(inputs[0])


def find_frames(
    layout: FrameLayout,
    antennas: int,
    sample_type: str,
    read: Read,
    length: int,
    wanted: int | None,
    on_progress: Progress,
) -> np.ndarray:
    """The time of each frame's first slot, for at most `wanted` frames."""
    wanted = wanted or _limits.MAX_FRAMES
    with errors_only_in_log():
        source = _Samples(antennas, sample_type, read, length)
        synchroniser = frame_synchronizer(layout, antennas, sample_type)
        sink = _Starts(output_item_sizes(synchroniser)[0], wanted, source)
        graph = gr.top_block("search")
        for antenna in range(antennas):
            graph.connect((source, antenna), (synchroniser, antenna))
        graph.connect(synchroniser, sink)
        run_graph(
            graph, [source, sink], threading.Event(), lambda: on_progress(source.time, length)
        )
    return np.array(sink.found[:wanted])
