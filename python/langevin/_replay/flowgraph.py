# SPDX-License-Identifier: GPL-3.0-or-later
"""The replay flowgraph: capture source, front end, detectors, and a sink that calls back."""

from __future__ import annotations

import bisect
import math
import mmap
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gnuradio import gr

from .. import receiver
from .._blocks.capture_source import WORK_DONE, capture_source
from .._detect import Detector
from .._mimo_detector import mimo_detector
from .._ports import output_item_sizes
from .._settings import LEARNED_METHODS, PYTHON_METHODS
from ..captures import Capture
from ..captures._estimates import equalize_arrays

_FEWEST_BUFFERED = 4
_SPARE_BUFFER_BYTES = 128 << 20
_POLL_SECONDS = 0.1
_BATCH_BYTES = 1 << 20


@dataclass(frozen=True)
class Decisions:
    """The results of consecutive frames. The arrays are valid only during the callback."""

    frames: range
    labels: Sequence[np.ndarray]
    """For each detector, [frame, symbol, subcarrier, user]."""
    equalized: np.ndarray
    """The points before any decision, in the same shape."""
    valid: np.ndarray
    """[frame, user]"""

    @cached_property
    def heard(self) -> np.ndarray:
        """In the shape of the points. Even a valid user has none where a whole slot was lost."""
        return self.valid[:, None, None, :] & (self.equalized != 0)


@contextmanager
def errors_only_in_log() -> Iterator[None]:
    """GNU Radio warns of every rounded buffer."""
    log = gr.logging()
    level = log.default_level()
    log.set_default_level(gr.log_levels.err)
    try:
        yield
    finally:
        log.set_default_level(level)


class _Source(capture_source):
    def _log(self, message: str) -> None:
        """The report tells of it."""

    def end_after(self, frames: int) -> None:
        self._end = frames


class ReplayFlowgraph:
    """`detectors` holds the options of each detector. They share one front end."""

    def __init__(
        self,
        capture: Capture,
        detectors: Sequence[Mapping[str, Any]],
        on_decisions: Callable[[Decisions], None],
        refinements: int | None = None,
        threads: int = 0,
    ) -> None:
        self._graph = graph = gr.top_block("replay")
        self._source = _Source(capture)
        item_sizes = output_item_sizes(self._source)
        if capture.layout is None:
            feeder = self._source
            self._detectors = [_array_detector(capture, options) for options in detectors]
            side_ports = (0, 1)
        else:
            feeder = receiver.uplink_front_end(
                capture.layout,
                capture.num_antennas,
                modulation=capture.modulation,
                labelling=capture.labelling,
                sample_type=capture.sample_type,
                threads=threads,
                **({} if refinements is None else {"refinements": refinements}),
            )
            graph.connect(self._source, feeder)
            self._detectors = [_front_end_detector(capture, feeder, each) for each in detectors]
            side_ports = (2, 3)
            for block in feeder._blocks:
                item_sizes += output_item_sizes(block)
        item_sizes += [capture.num_vectors * capture.num_users] * len(detectors)
        self._num_frames = len(capture.frames)
        self._frames_per_run = _frames_per_run(item_sizes, self._num_frames)

        self._sink = _DecisionSink(capture, len(detectors), on_decisions)
        for index, port in enumerate(side_ports):
            graph.connect((feeder, port), (self._sink, index))
        for index, detector in enumerate(self._detectors, len(side_ports)):
            graph.connect((feeder, 0), (detector, 0))
            graph.connect((feeder, 1), (detector, 1))
            graph.connect((detector, 0), (self._sink, index))

    @property
    def frames_done(self) -> int:
        return self._sink.frames_done

    @property
    def read_error(self) -> Exception | None:
        return self._source.error

    def run(self, stop: threading.Event, on_progress: Callable[[int], object]) -> None:
        """Runs to the end of the capture, to the first unreadable frame, or until `stop` is set."""
        for first in range(0, self._num_frames, self._frames_per_run):
            self._source.end_after(min(first + self._frames_per_run, self._num_frames))
            self._run_once(stop, on_progress)
            if stop.is_set() or self.read_error:
                return

    def _run_once(self, stop: threading.Event, on_progress: Callable[[int], object]) -> None:
        self._graph.start()
        waiter = threading.Thread(target=self._graph.wait, daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not stop.is_set() and not self._failures():
                waiter.join(_POLL_SECONDS)
                on_progress(self.frames_done)
        finally:
            if waiter.is_alive():
                self._graph.stop()
                waiter.join()
        for failure in self._failures():
            raise failure
        self._sink.flush()

    def _failures(self) -> list[Exception]:
        in_python = [b for b in (self._sink, *self._detectors) if isinstance(b, _GuardedBlock)]
        return [block.failure for block in in_python if block.failure]


def _frames_per_run(item_sizes: Sequence[int], num_frames: int) -> int:
    """GNU Radio rounds a buffer up until its items fill whole pages, which can take thousands.

    Pages cost memory only once they are written, and each start of a flowgraph makes new buffers.
    So a capture of awkward sizes is replayed in several runs.
    """

    def spare_bytes(frames: int) -> int:
        held = (min(frames, mmap.PAGESIZE // math.gcd(size, mmap.PAGESIZE)) for size in item_sizes)
        return sum(
            size * max(0, count - _FEWEST_BUFFERED)
            for size, count in zip(item_sizes, held, strict=True)
        )

    return bisect.bisect(range(1, num_frames + 1), _SPARE_BUFFER_BYTES, key=spare_bytes)


def _array_detector(capture: Any, options: Mapping[str, Any]) -> Any:
    shape = (capture.num_antennas, capture.num_users, capture.num_subcarriers, capture.num_symbols)
    make = _LearnedDetector if options["method"] in PYTHON_METHODS else mimo_detector
    return make(
        *shape, capture.modulation, capture.noise_var, labelling=capture.labelling, **options
    )


def _front_end_detector(capture: Capture, front_end: Any, options: Mapping[str, Any]) -> Any:
    if options["method"] not in LEARNED_METHODS:
        return front_end.make_detector(**options)
    # The front end gives a whitened square system for each vector, but these were trained on
    # the whole array.
    shape = (capture.num_users, capture.num_users, capture.num_vectors, 1)
    options = {**options, "labelling": capture.labelling}
    idle = max(0, capture.num_antennas - capture.num_users)
    return _LearnedDetector(*shape, capture.modulation, 1.0, idle_antennas=idle, **options)


class _GuardedBlock(gr.sync_block):
    """Keeps an exception for the main thread; raised in `work`, it would hang the flowgraph."""

    failure: Exception | None = None

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            self._process(inputs, outputs)
        except Exception as error:
            self.failure = error
            return WORK_DONE
        return len(inputs[0])

    def _process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        raise NotImplementedError


class _LearnedDetector(_GuardedBlock):
    """`mimo_detector` in Python. It can add antennas that hear only noise, of power 1."""

    def __init__(
        self,
        antennas: int,
        users: int,
        subcarriers: int,
        symbols: int,
        modulation: str,
        noise_var: Any,
        idle_antennas: int = 0,
        **options: Any,
    ) -> None:
        self._shapes = (subcarriers, antennas, users), (symbols, subcarriers, antennas)
        super().__init__(
            "learned_detector",
            [(np.complex64, (math.prod(shape),)) for shape in self._shapes],
            [(np.uint8, (symbols * subcarriers * users,))],
        )
        self._detector = Detector(antennas + idle_antennas, users, modulation=modulation, **options)
        self._idle = (0, idle_antennas)
        self._noise_var = noise_var

    def _process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        for channel, received, labels in zip(*inputs, outputs[0], strict=True):
            H = np.pad(channel.reshape(self._shapes[0]), [(0, 0), self._idle, (0, 0)])
            y = received.reshape(self._shapes[1])
            y = np.pad(y, [(0, 0), (0, 0), self._idle], constant_values=1)
            result = self._detector.detect(H, y.swapaxes(0, 1), self._noise_var)
            labels[:] = result.indices.swapaxes(0, 1).ravel()


class _DecisionSink(_GuardedBlock):
    """Inputs 0 and 1 are equalised points and valid flags, or for ready-made arrays H and y."""

    def __init__(
        self, capture: Capture, num_detectors: int, on_decisions: Callable[[Decisions], None]
    ) -> None:
        self._shape = (capture.num_symbols, capture.num_subcarriers, capture.num_users)
        self._side_types = (
            [(np.complex64, self._shape), (np.uint8, (capture.num_users,))]
            if capture.layout
            else capture._item_types()
        )
        types = self._side_types + [(np.uint8, self._shape)] * num_detectors
        super().__init__("decision_sink", [(t, (math.prod(shape),)) for t, shape in types], None)
        self.frames_done = 0
        self._capture = capture
        self._on_decisions = on_decisions
        self._batch: list[list[np.ndarray]] = []
        self._flushed_at = time.monotonic()

    def _process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        # Scoring and storing cost more per call than per frame, so small frames are gathered.
        self._batch.append(inputs)
        size = sum(port.nbytes for ports in self._batch for port in ports)
        if size >= _BATCH_BYTES or time.monotonic() - self._flushed_at > _POLL_SECONDS:
            self.flush()
        else:
            self._batch[-1] = [port.copy() for port in inputs]

    def flush(self) -> None:
        if not self._batch:
            return
        ports = self._batch[0]
        if len(self._batch) > 1:
            ports = [np.concatenate(parts) for parts in zip(*self._batch, strict=True)]
        self._batch, self._flushed_at = [], time.monotonic()
        count = len(ports[0])
        side = [
            port.reshape(count, *shape)
            for port, (_, shape) in zip(ports, self._side_types, strict=False)
        ]
        equalized, valid = side if self._capture.layout else equalize_arrays(*side)
        frames = self._capture.frames[self.frames_done : self.frames_done + count]
        labels = [port.reshape(count, *self._shape) for port in ports[2:]]
        self._on_decisions(Decisions(frames, labels, equalized, valid != 0))
        self.frames_done += count
