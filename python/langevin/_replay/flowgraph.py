# SPDX-License-Identifier: GPL-3.0-or-later
"""The replay flowgraph: capture source, receivers or detectors, and a sink that calls back."""

from __future__ import annotations

import bisect
import math
import mmap
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from .. import receiver
from .._blocks.capture_source import capture_source
from .._blocks.guarded import POLL_SECONDS, GuardedBlock, run_graph
from .._detect import QuietDetector
from .._mimo_detector import mimo_detector
from .._ports import output_item_sizes
from .._settings import LEARNED_METHODS, PYTHON_METHODS
from ..captures import Capture
from ..captures._capture import NoMoreFrames
from ..captures._estimates import equalize_arrays
from ..coding import PacketFormat
from .array_fit import ArrayFit

_FEWEST_BUFFERED = 4
_SPARE_BUFFER_BYTES = 128 << 20
_BATCH_BYTES = 1 << 20
_MEASUREMENTS = ("equalized", "valid", "estimated_ser")

Options = Mapping[str, Any]
Port = tuple[Any, int]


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
    estimated_ser: np.ndarray
    """[frame, user], NaN where it was not estimated."""
    packet_ok: Sequence[np.ndarray]
    """For each detector when decoding, [frame, packet, user]."""
    lengths: np.ndarray | None
    """Of the first detector's payloads, [frame, packet, user]."""
    payloads: np.ndarray | None
    """[frame, packet, user, byte]"""

    @cached_property
    def heard(self) -> np.ndarray:
        """In the shape of the points. Even a valid user has none where a whole slot was lost."""
        return self.valid[:, None, None, :] & (self.equalized != 0)


class _Source(capture_source):
    def _log(self, message: str) -> None:
        """The report tells of it."""

    def end_after(self, frames: int) -> None:
        self._end = frames


class ReplayFlowgraph:
    """`detectors` holds the options of each detector. The measurements are the first one's."""

    def __init__(
        self,
        capture: Capture,
        detectors: Sequence[Options],
        on_decisions: Callable[[Decisions], None],
        refinements: int | None = None,
        packets: PacketFormat | None = None,
    ) -> None:
        self._graph = gr.top_block("replay")
        self._capture, self._packets = capture, packets
        self._source = _Source(capture)
        self._blocks: list[Any] = [self._source]
        self._receiving = {} if refinements is None else {"refinements": refinements}
        self._judge: Any
        self._front_end: Any = None
        fit = None
        if capture.layout is None:
            self._judge = fit = ArrayFit(capture, detectors[0]["threads"])
            ports = [(self._source, 0), (self._source, 1)]
            ports += [self._array_detector(options) for options in detectors]
        else:
            ports = self._receivers(detectors)
        self._sink = _DecisionSink(capture, len(detectors), packets, fit, on_decisions)
        for index, port in enumerate(ports):
            self._graph.connect(port, (self._sink, index))
        sizes = [size for block in self._blocks for size in output_item_sizes(block)]
        self._num_frames = len(capture.frames)
        self._frames_per_run = _frames_per_run(sizes, self._num_frames)

    def _add(self, block: Any, feeder: Any, inputs: int = 1) -> Any:
        for port in range(inputs):
            self._graph.connect((feeder, port), (block, port))
        self._blocks.append(block)
        return block

    def _array_detector(self, options: Options) -> Port:
        capture: Any = self._capture
        shape = capture.num_antennas, capture.num_users, capture.num_subcarriers
        make = _LearnedDetector if options["method"] in PYTHON_METHODS else mimo_detector
        block = make(
            *(*shape, capture.num_symbols, capture.modulation, capture.noise_var),
            labelling=capture.labelling,
            **options,
        )
        return self._add(block, self._source, inputs=2), 0

    def _receivers(self, detectors: Sequence[Options]) -> list[Port]:
        """The sink's inputs: the measurements, then all labels, then all packets' flags."""
        decided = ("labels", "packet_ok") if self._packets else ("labels",)
        measurements = (*_MEASUREMENTS, "lengths", "payloads") if self._packets else _MEASUREMENTS
        first = detectors[0]
        if first["method"] in LEARNED_METHODS:
            self._judge = self._receiver({"threads": first["threads"]}, measurements)
        else:
            self._judge = self._receiver(first, (*measurements, *decided))
        firsts: list[Port] = []
        for options in detectors:
            if options["method"] in LEARNED_METHODS:
                firsts.append((self._learned_detector(options), 0))
            elif options is first:
                firsts.append((self._judge, len(measurements)))
            elif self._packets:  # Decoded packets refine the estimates, so these differ.
                firsts.append((self._receiver(options, decided), 0))
            else:
                front_end = self._shared_front_end(options["threads"])
                firsts.append((self._add(front_end.make_detector(**options), front_end, 2), 0))
        measured = [(self._judge, port) for port in range(len(measurements))]
        return measured + [(b, port + i) for i in range(len(decided)) for b, port in firsts]

    def _frame_block(self, make: Any, **options: Any) -> Any:
        capture = self._capture
        frames = {"labelling": capture.labelling, "sample_type": capture.sample_type}
        options |= {**frames, **self._receiving}
        block = make(capture.layout, capture.num_antennas, capture.modulation, **options)
        return self._add(block, self._source)

    def _receiver(self, options: Options, outputs: Sequence[str]) -> Any:
        decoding = {"packets": self._packets} if self._packets else {}
        return self._frame_block(receiver.uplink_receiver, outputs=outputs, **decoding, **options)

    def _learned_detector(self, options: Options) -> Any:
        """These were trained on the whole array, so the front end's square systems are padded."""
        capture = self._capture
        if self._packets:
            raise ValueError(f"--decode does not work with {options['method']}")
        block = _LearnedDetector(
            *(capture.num_users, capture.num_users, capture.num_vectors, 1, capture.modulation, 1),
            idle_antennas=max(0, capture.num_antennas - capture.num_users),
            labelling=capture.labelling,
            **options,
        )
        return self._add(block, self._shared_front_end(options["threads"]), inputs=2)

    def _shared_front_end(self, threads: int) -> Any:
        """All detectors that are compared with the first work on the same systems."""
        if self._front_end is None:
            self._front_end = self._frame_block(receiver.uplink_front_end, threads=threads)
            for port, size in list(enumerate(output_item_sizes(self._front_end)))[2:]:
                self._graph.connect((self._front_end, port), blocks.null_sink(size))
        return self._front_end

    @property
    def frames_done(self) -> int:
        return self._sink.frames_done

    @property
    def read_error(self) -> Exception | None:
        error = self._source.error
        return None if isinstance(error, NoMoreFrames) else error

    def findings(self) -> Mapping[str, Any]:
        """As `uplink_receiver.totals` gives them."""
        return dict(self._judge.totals())

    def run(self, stop: threading.Event, on_progress: Callable[[int], object]) -> None:
        """Runs to the end of the capture, to the first unreadable frame, or until `stop` is set."""
        guarded = [each for each in (self._sink, *self._blocks) if isinstance(each, GuardedBlock)]
        for first in range(0, self._num_frames, self._frames_per_run):
            self._source.end_after(min(first + self._frames_per_run, self._num_frames))
            run_graph(self._graph, guarded, stop, lambda: on_progress(self.frames_done))
            self._sink.flush()
            if stop.is_set() or self._source.error:
                return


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


class _LearnedDetector(GuardedBlock):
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
        self._detector = QuietDetector(
            antennas + idle_antennas, users, modulation=modulation, **options
        )
        self._idle = (0, idle_antennas)
        self._noise_var = noise_var

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        for channel, received, labels in zip(*inputs, outputs[0], strict=True):
            H = np.pad(channel.reshape(self._shapes[0]), [(0, 0), self._idle, (0, 0)])
            y = received.reshape(self._shapes[1])
            y = np.pad(y, [(0, 0), (0, 0), self._idle], constant_values=1)
            result = self._detector.detect(H, y.swapaxes(0, 1), self._noise_var)
            labels[:] = result.indices.swapaxes(0, 1).ravel()
        return len(inputs[0])


class _DecisionSink(GuardedBlock):
    """Takes the measurements, or else H and y; then all labels; then any packets' flags."""

    def __init__(
        self,
        capture: Capture,
        num_detectors: int,
        packets: PacketFormat | None,
        fit: ArrayFit | None,
        on_decisions: Callable[[Decisions], None],
    ) -> None:
        shape = (capture.num_symbols, capture.num_subcarriers, capture.num_users)
        each_packet = (capture.num_vectors // packets.stride if packets else 0, capture.num_users)
        measured = [(np.complex64, shape), (np.uint8, shape[2:]), (np.float32, shape[2:])]
        types: list[Any] = [*(capture._item_types() if fit else measured)]
        if packets:
            types += [(np.int32, each_packet), (np.uint8, (*each_packet, packets.max_payload))]
        self._labels = slice(len(types), len(types) + num_detectors)
        types += [(np.uint8, shape)] * num_detectors
        types += [(np.uint8, each_packet)] * (num_detectors if packets else 0)
        super().__init__("decision_sink", [(t, (math.prod(each),)) for t, each in types], None)
        self.frames_done = 0
        self._shapes = [each for _, each in types]
        self._frames, self._fit, self._on_decisions = capture.frames, fit, on_decisions
        self._batch: list[list[np.ndarray]] = []
        self._flushed_at = time.monotonic()

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        # Scoring and storing cost more per call than per frame, so small frames are gathered.
        self._batch.append(inputs)
        size = sum(port.nbytes for ports in self._batch for port in ports)
        if size >= _BATCH_BYTES or time.monotonic() - self._flushed_at > POLL_SECONDS:
            self.flush()
        else:
            self._batch[-1] = [port.copy() for port in inputs]
        return len(inputs[0])

    def flush(self) -> None:
        if not self._batch:
            return
        ports = self._batch[0]
        if len(self._batch) > 1:
            ports = [np.concatenate(parts) for parts in zip(*self._batch, strict=True)]
        self._batch, self._flushed_at = [], time.monotonic()
        ports = [p.reshape(-1, *shape) for p, shape in zip(ports, self._shapes, strict=True)]
        labels, passed = ports[self._labels], [port != 0 for port in ports[self._labels.stop :]]
        lengths, payloads = ports[3:5] if passed else (None, None)
        if self._fit:
            equalized, valid = equalize_arrays(*ports[:2])
            rates = self._fit.estimate_ser(ports[0], ports[1], labels[0])
        else:
            equalized, valid, rates = ports[:3]
        frames = self._frames[self.frames_done : self.frames_done + len(valid)]
        self._on_decisions(
            Decisions(frames, labels, equalized, valid != 0, rates, passed, lengths, payloads)
        )
        self.frames_done += len(valid)
