# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams a recording through the synchroniser, and keeps only where its frames start."""

import threading
from array import array
from collections.abc import Callable, Sequence

import numpy as np
import pmt
from gnuradio import gr

from .._blocks.guarded import POLL_SECONDS, WORK_DONE, GuardedBlock, errors_only_in_log, run_graph
from .._ports import output_item_sizes
from ..receiver import FrameLayout, frame_synchronizer
from ._capture import Progress
from ._samples import Samples


class _Source(GuardedBlock):
    def __init__(
        self, samples: Samples, antennas: Sequence[int], times: range, may_go_on: Callable[[], bool]
    ) -> None:
        item = (np.int16, (2,)) if samples.fits_int16 else np.complex64
        super().__init__("recording", None, [item] * len(antennas))
        self._samples, self._antennas, self._may_go_on = samples, antennas, may_go_on
        self.time, self._end = times.start, times.stop
        self.read_error: Exception | None = None

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = min(len(outputs[0]), self._end - self.time)
        if count <= 0 or not self._may_go_on():
            return WORK_DONE
        try:
            self._samples.read_into(self.time, self._antennas, [port[:count] for port in outputs])
        except (ValueError, OSError) as error:  # The frames before it still count.
            self.read_error = error
            return WORK_DONE
        self.time += count
        return count


class _Starts(GuardedBlock):
    def __init__(self, frame_bytes: int, on_starts: Callable[[list[int]], None]) -> None:
        super().__init__("frame_starts", [(np.uint8, (frame_bytes,))], None)
        self._on_starts = on_starts

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern("frame_start"))
        self._on_starts([pmt.to_long(tag.value) for tag in tags])
        return len(inputs[0])


class Search:
    """Runs in the background until it is closed, at most `lead` frames ahead of its reader.

    `starts` holds the time of each frame's first slot.
    """

    def __init__(
        self,
        samples: Samples,
        layout: FrameLayout,
        antennas: Sequence[int],
        times: range,
        lead: int,
    ) -> None:
        self.starts = array("q")
        self._times, self._lead, self._wanted = times, lead, 0
        self._changed = threading.Condition()
        self._closed = self._ended = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        with errors_only_in_log():
            self._source = _Source(samples, antennas, times, self._may_go_on)
            sample_type = "sc16" if samples.fits_int16 else "fc32"
            self._synchroniser = frame_synchronizer(layout, len(antennas), sample_type)
            self._sink = _Starts(output_item_sizes(self._synchroniser)[0], self._add)
            self._graph = gr.top_block("search")
        for port in range(len(antennas)):
            self._graph.connect((self._source, port), (self._synchroniser, port))
        self._graph.connect(self._synchroniser, self._sink)
        self._thread.start()

    def wait_for(self, count: int, on_progress: Progress) -> bool:
        """False if the recording holds fewer frames."""
        with self._changed:
            self._wanted = max(self._wanted, count)
            self._changed.notify_all()
            while len(self.starts) < count and not self._ended:
                if not self._changed.wait(POLL_SECONDS):
                    on_progress(self._source.time, self._times.stop)
        if len(self.starts) < count and self._failure:
            raise self._failure
        return len(self.starts) >= count

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join()

    def _run(self) -> None:
        try:
            run_graph(self._graph, [self._source, self._sink], threading.Event(), lambda: None)
            self._failure = self._source.read_error
        except Exception as error:
            self._failure = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _may_go_on(self) -> bool:
        with self._changed:
            self._changed.wait_for(
                lambda: self._closed or len(self.starts) < self._wanted + self._lead
            )
            return not self._closed

    def _add(self, starts: list[int]) -> None:
        with self._changed:
            # Once it is closed, the synchroniser hands out a frame that was read only in part.
            if not self._closed:
                self.starts.extend(self._times.start + start for start in starts)
            if len(self.starts) >= self._wanted:
                self._changed.notify_all()
