# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the blocks under setters, bad messages, NaN bursts, locks and restarts.

Fails if a frame is lost or wrong, if the flowgraph stalls, or if memory grows.
"""

import argparse
import ctypes
import faulthandler
import random
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import blocks, gr
from resident_memory import resident_megabytes
from soak_links import DetectorLink, Link, ReceiverLink
from soak_timed import TimedChain

STALL_SECONDS = 120
GROWTH_MEGABYTES = 5


def in_burst(number: int) -> bool:
    return number % 50 >= 45


class Checker(gr.sync_block):
    def __init__(self, link: Link) -> None:
        super().__init__("checker", [(np.uint8, link.labels(0).size)], None)
        self._link = link
        self.frames = self.wrong = self.reports = 0
        self.message_port_register_in(pmt.intern("statistics"))
        self.set_msg_handler(pmt.intern("statistics"), self.count_report)

    def count_report(self, _: pmt.pmt_base) -> None:
        self.reports += 1

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        for labels in inputs[0]:
            expected = self._link.expected(self.frames, in_burst(self.frames))
            self.wrong += not np.array_equal(labels, expected.ravel())
            self.frames += 1
        return len(inputs[0])


class Source(gr.sync_block):
    def __init__(self, link: Link, rate: float, checker: Checker) -> None:
        self._link, self._rng = link, np.random.default_rng(0)
        sizes = [item.size for item in link.items(self._rng, 0, False)]
        super().__init__("source", None, [(np.complex64, size) for size in sizes])
        self.number = self.resent = 0
        # Sent from here, because GNU Radio can crash if another thread posts while it starts.
        self.outbox: deque[pmt.pmt_base] = deque()
        self.message_port_register_out(pmt.intern("settings"))
        self._checker = checker
        self._pause = 1 / rate

    def start(self) -> bool:
        """GNU Radio empties its buffers on every start and unlock, so resend what they held."""
        self.resent += self.number - self._checker.frames
        self.number = self._checker.frames
        return True

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        time.sleep(self._pause)
        while self.outbox:
            self.message_port_pub(pmt.intern("settings"), self.outbox.popleft())
        items = self._link.items(self._rng, self.number, in_burst(self.number))
        for port, item in zip(outputs, items, strict=True):
            port[0] = item.ravel()
        self.number += 1
        return 1


class Chain:
    def __init__(self, top: gr.top_block, link: Link, rate: float) -> None:
        self.link, self.block, self.checker = link, link.block, Checker(link)
        self.source = Source(link, rate, self.checker)
        self.block.set_log_level("error")
        for port in range(self.block.input_signature().max_streams()):
            top.connect((self.source, port), (self.block, port))
        top.connect(self.block, self.checker)
        for port in (1, 2):
            size = self.block.output_signature().sizeof_stream_item(port)
            top.connect((self.block, port), blocks.null_sink(size))
        top.msg_connect(self.source, "settings", self.block, "settings")
        top.msg_connect(self.block, "statistics", self.checker, "statistics")

    def report(self) -> str:
        totals, checker = self.block.totals(), self.checker
        return (
            f"{self.block.name()}: {checker.frames} frames, {checker.wrong} lost or wrong\n"
            f"  {self.source.resent} were resent because GNU Radio emptied its buffers\n"
            f"  {checker.reports} statistics messages, {totals['invalid']} invalid vectors, "
            f"{totals['rejected']} rejected messages, {totals['rebuilds']} rebuilds"
        )


class Soak:
    def __init__(self, rate: float) -> None:
        self.top = gr.top_block()
        self.chains = [Chain(self.top, link, rate) for link in (DetectorLink(), ReceiverLink())]
        self.timed = TimedChain(self.top)
        self.done = threading.Event()
        self.counts: Counter[str] = Counter()

    def setter(self) -> None:
        link = random.choice(self.chains).link
        name, values = random.choice(list(link.settings.items()))
        getattr(link.block, f"set_{name}")(random.choice(values))

    def message(self) -> None:
        some_take = [
            {"noise_var": 1e-3},
            {"refinements": 1},
            {"preset": "fast", "modulation": "16qam"},
        ]
        bad = [3, "text", [1, 2], {"noise_var": np.nan}, {"preset": 1}, {"modulation": "qpsk"}]
        random.choice(self.chains).source.outbox.append(
            pmt.to_pmt(random.choice([*some_take, *bad]))
        )

    def lock(self) -> None:
        self.top.lock()
        self.top.unlock()

    def restart(self) -> None:
        self.top.stop()
        self.top.wait()
        self.top.start()

    def perform(self, action: Callable[[], None]) -> None:
        action()
        self.counts[action.__name__] += 1

    def meddle(self) -> None:
        while not self.done.wait(0.02):
            self.perform(random.choice([self.setter, self.message]))

    def run(self, seconds: float) -> list[float]:
        """Returns the resident memory after each lock or restart."""
        meddler = threading.Thread(target=self.meddle)
        self.top.start()
        meddler.start()
        memory: list[float] = []
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline or len(memory) < 4:
            faulthandler.dump_traceback_later(STALL_SECONDS, exit=True)
            goals = [(c.checker, c.checker.frames + random.randint(10, 100)) for c in self.chains]
            pdus = self.timed.traffic.arrived + 3
            while self.timed.traffic.arrived < pdus or any(
                checker.frames < goal for checker, goal in goals
            ):
                time.sleep(0.01)
            self.perform(self.restart if len(memory) % 2 else self.lock)
            # Each start has new threads, whose heaps keep what the old ones freed.
            ctypes.CDLL(None).malloc_trim(0)
            memory.append(resident_megabytes())
        setter_failed = not meddler.is_alive()
        self.done.set()
        meddler.join()
        self.top.stop()
        self.top.wait()
        faulthandler.cancel_dump_traceback_later()
        if setter_failed:
            raise RuntimeError("a setter failed")
        return memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--rate", type=float, default=100, help="frames per second, at most")
    args = parser.parse_args()
    random.seed(0)
    faulthandler.enable()
    soak = Soak(args.rate)
    memory = soak.run(args.seconds)
    _, warm, _, last = map(np.median, np.array_split(memory, 4))
    print(*(chain.report() for chain in soak.chains), soak.timed.report(), sep="\n")
    print(", ".join(f"{name} × {count}" for name, count in sorted(soak.counts.items())))
    print(f"resident memory: {warm:.1f} MB in the second quarter, {last:.1f} MB in the last")
    wrong = soak.timed.traffic.wrong + sum(chain.checker.wrong for chain in soak.chains)
    return int(wrong > 0 or last - warm > GROWTH_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
