# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph of Python blocks to its end, and raises what they raised."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from gnuradio import gr

WORK_DONE = -1
POLL_SECONDS = 0.1


class GuardedBlock(gr.sync_block):
    """Keeps an exception for the main thread; raised in `work`, it would hang the flowgraph."""

    failure: Exception | None = None

    def work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            return self._work(inputs, outputs)
        except Exception as error:
            self.failure = error
            return WORK_DONE

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        raise NotImplementedError


def run_graph(
    graph: gr.top_block,
    guarded: Sequence[GuardedBlock],
    stop: threading.Event,
    on_poll: Callable[[], object],
) -> None:
    graph.start()
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    try:
        while waiter.is_alive() and not stop.is_set() and not any(b.failure for b in guarded):
            waiter.join(POLL_SECONDS)
            on_poll()
    finally:
        if waiter.is_alive():
            graph.stop()
            waiter.join()
    for block in guarded:
        if block.failure:
            raise block.failure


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
