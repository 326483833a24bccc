# SPDX-License-Identifier: GPL-3.0-or-later
"""The replay of one capture, from its files to its report. A job can be sent to a worker."""

from __future__ import annotations

import io
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._blocks.guarded import errors_only_in_log
from .._constellation import Constellation
from .._errors import USER_ERRORS, describe_error
from .._files import atomic_output, check_output
from .._text import printable
from ..captures import Capture, estimate_channels
from ..captures._capture import Progress
from ..captures._errors import reading
from ..captures._hdf5_output import create_hdf5
from ..captures._open import open_for_one_pass
from .diagnosis import FAULTS, diagnose
from .flowgraph import Decisions, ReplayFlowgraph
from .result_file import ResultFile
from .score import PacketScore, Score

Report = dict[str, Any]


@dataclass(frozen=True)
class Job:
    paths: Sequence[Path]
    detectors: Mapping[str, Mapping[str, Any]]
    """The options of each detector, by its name in the report. The first one's go to `out`."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """Options of `open_capture`."""
    only_users: Sequence[int] | None = None
    refinements: int | None = None
    decode: bool = False
    threads: int = 0
    out: Path | None = None
    plot: Path | None = None
    channels: Path | None = None
    refusal: str | None = None
    """Why the files must not even be opened."""


def replay(job: Job, stop: threading.Event, on_progress: Progress) -> tuple[Report, Score]:
    """Whether it is stopped or meets an unreadable frame, it keeps the frames done so far."""
    if job.refusal:
        raise ValueError(job.refusal)
    if job.plot:
        # Matplotlib takes longer to import than many captures to replay.
        from .._pictures import check_plot_format

        check_plot_format(job.plot)

    def on_search(done: int, total: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        on_progress(done, total)

    with errors_only_in_log():
        capture = open_for_one_pass(job.paths, stop, **job.reading, on_progress=on_search)
    with capture:
        inputs = [*capture.paths, *(capture.truth.paths if capture.truth else ())]
        for output in filter(None, (job.out, job.plot, job.channels)):
            check_output(output, inputs)
        with errors_only_in_log():
            report, score = _decide(job, capture, stop, on_progress)
        if job.plot:
            from . import plot

            with atomic_output(job.plot) as partial:
                plot.draw(partial, score, f"{capture.paths[0].name}: {describe_size(report)}")
        if job.channels and report["complete"] and "error" not in report:
            stored = io.BytesIO()  # Into a file, NumPy drops the reason why a write failed.
            np.save(stored, estimate_channels(capture))
            with atomic_output(job.channels) as partial:
                partial.write_bytes(stored.getbuffer())
    return report, score


def describe_size(report: Report) -> str:
    counts = {"antenna": report["antennas"], "user": report["num_users"], "frame": report["frames"]}
    parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
    return ", ".join([*parts, report["modulation"]])


def _decide(
    job: Job, capture: Capture, stop: threading.Event, on_progress: Progress
) -> tuple[Report, Score]:
    users = sorted(set(job.only_users or range(capture.num_users)))
    if users[-1] >= capture.num_users:
        raise ValueError(
            f"{capture.paths[0]}: there is no user {users[-1]}; "
            f"its users are 0 to {capture.num_users - 1}"
        )
    points = Constellation(capture.modulation, capture.labelling).points
    score = Score(capture, users, points, list(job.detectors))
    with reading(capture.paths[0]):
        packets = capture._packet_format() if job.decode else None
    delivery = PacketScore(users, len(job.detectors))
    results: ResultFile | None = None

    def on_decisions(decisions: Decisions) -> None:
        score.add(decisions)
        if packets:
            delivery.add(decisions)
        if results:
            results.write(decisions)
            check_writes()

    detectors = [{**options, "threads": job.threads} for options in job.detectors.values()]
    graph = ReplayFlowgraph(capture, detectors, on_decisions, job.refinements, packets)
    with ExitStack() as output:
        if job.out:
            partial = output.enter_context(atomic_output(job.out))
            file, check_writes = output.enter_context(create_hdf5(partial))
            attributes = {
                "capture": printable(capture.paths[0].name),
                "detector": next(iter(job.detectors)),
                "modulation": capture.modulation,
                "labelling": capture.labelling,
            }
            results = ResultFile(file, capture, users, points, attributes, packets)
        started = time.perf_counter()
        expected = capture._expected_frames()
        graph.run(stop, lambda done: on_progress(done, max(done, expected)))
        capture._end_reading(graph.frames_done, not (stop.is_set() or graph.read_error))
        seconds = time.perf_counter() - started
        if not graph.frames_done:
            # Nothing is worth replacing an earlier result with.
            raise graph.read_error or KeyboardInterrupt
        complete = graph.frames_done == len(capture.frames)
        if results:
            every_frame = complete and job.reading.get("frames") is None
            last = capture.frames[graph.frames_done - 1]
            results.finish(capture.num_frames if every_frame else last + 1, complete)

    report = {
        "paths": [str(path) for path in capture.paths],
        "format": capture.format,
        "antennas": capture.num_antennas,
        "num_users": capture.num_users,
        "modulation": capture.modulation,
        "frames": graph.frames_done,
        "complete": complete,
        "vectors": graph.frames_done * capture.num_vectors,
        "seconds": seconds,
        "truth": capture.truth.source if capture.truth else None,
        **score.summary(),
    }
    if packets:
        delivery.extend(report)
    findings = graph.findings()
    report["left_out"] = {name: int(findings.get(name, 0)) for name in FAULTS} | score.left_out()
    report["notes"] = [*capture.notes, *diagnose(capture, report, score, findings)]
    if graph.read_error:
        report["error"] = f"{graph.read_error}; the first {graph.frames_done} frames were kept"
    elif not score.senders.any():
        report["error"] = (
            f"{capture.paths[0]}: no user was heard in any frame; the clients were off, or the "
            f"samples are not laid out as stated{'; ' * bool(capture._suspicion)}"
            + capture._suspicion
        )
    return report, score


def try_replay(
    job: Job, stop: threading.Event | None = None, on_progress: Progress = lambda *_: None
) -> Report:
    """A capture that cannot be replayed gives a report with an "error", so others go on."""
    try:
        return replay(job, stop or threading.Event(), on_progress)[0]
    except USER_ERRORS as error:
        return {"paths": [str(path) for path in job.paths], "error": describe_error(error)}
