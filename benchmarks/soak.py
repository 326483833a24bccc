# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the detector block under setters, bad messages, NaN bursts, locks and restarts.

Fails if a frame is lost or wrong, if the flowgraph stalls, or if memory grows.
"""

import argparse
import faulthandler
import random
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import blocks, gr, langevin
from gnuradio.langevin.simulation.channels import complex_gaussian
from resident_memory import resident_megabytes

ANTENNAS, USERS, SUBCARRIERS, SYMBOLS = 16, 4, 8, 4
NOISE_VAR = 1e-3
STALL_SECONDS = 120
GROWTH_MEGABYTES = 5
POINTS = langevin.Constellation("16qam").points


def labels_of(number: int) -> np.ndarray:
    """Each frame has its own labels, so a lost, repeated or mispaired frame shows."""
    return np.random.default_rng(number).integers(16, size=(SYMBOLS, SUBCARRIERS, USERS))


def in_burst(number: int) -> bool:
    return number % 50 >= 45


class Checker(gr.sync_block):
    def __init__(self) -> None:
        super().__init__("checker", [(np.uint8, SYMBOLS * SUBCARRIERS * USERS)], None)
        self.frames = self.wrong = self.reports = 0
        self.message_port_register_in(pmt.intern("statistics"))
        self.set_msg_handler(pmt.intern("statistics"), self.count_report)

    def count_report(self, _: pmt.pmt_base) -> None:
        self.reports += 1

    def work(self, inputs: list[np.ndarray], _: list[np.ndarray]) -> int:
        for labels in inputs[0]:
            expected = labels_of(self.frames)
            if in_burst(self.frames):
                expected[0] = expected[:, 0] = 0
            self.wrong += not np.array_equal(labels, expected.ravel())
            self.frames += 1
        return len(inputs[0])


class Source(gr.sync_block):
    def __init__(self, rate: float, checker: Checker) -> None:
        sizes = SUBCARRIERS * ANTENNAS * USERS, SYMBOLS * SUBCARRIERS * ANTENNAS
        super().__init__("source", None, [(np.complex64, size) for size in sizes])
        self.number = self.resent = 0
        # Sent from here, because GNU Radio can crash if another thread posts while it starts.
        self.outbox: deque[pmt.pmt_base] = deque()
        self.message_port_register_out(pmt.intern("settings"))
        self._checker = checker
        self._pause = 1 / rate
        self._rng = np.random.default_rng(0)

    def start(self) -> bool:
        """GNU Radio empties its buffers on every start and unlock, so resend what they held."""
        self.resent += self.number - self._checker.frames
        self.number = self._checker.frames
        return True

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        time.sleep(self._pause)
        while self.outbox:
            self.message_port_pub(pmt.intern("settings"), self.outbox.popleft())
        H = complex_gaussian(self._rng, SUBCARRIERS, ANTENNAS, USERS)
        y = np.einsum("kru,sku->skr", H, POINTS[labels_of(self.number)])
        y += NOISE_VAR**0.5 * complex_gaussian(self._rng, *y.shape)
        if in_burst(self.number):
            y[0], H[0] = np.nan, np.inf
        outputs[0][0], outputs[1][0] = H.ravel(), y.ravel()
        self.number += 1
        return 1


class Soak:
    def __init__(self, rate: float) -> None:
        self.checker = Checker()
        self.source = Source(rate, self.checker)
        self.block = langevin.mimo_detector(ANTENNAS, USERS, SUBCARRIERS, SYMBOLS, threads=2)
        self.block.set_log_level("error")
        self.top = gr.top_block()
        for port in (0, 1):
            self.top.connect((self.source, port), (self.block, port))
        self.top.connect(self.block, self.checker)
        for port in (1, 2):
            size = self.block.output_signature().sizeof_stream_item(port)
            self.top.connect((self.block, port), blocks.null_sink(size))
        self.top.msg_connect(self.source, "settings", self.block, "settings")
        self.top.msg_connect(self.block, "statistics", self.checker, "statistics")
        self.done = threading.Event()
        self.counts: Counter[str] = Counter()

    def setter(self) -> None:
        annealing = langevin.Schedule.preset("fast", screening=False)
        name, values = random.choice(
            [
                ("noise_var", [None, NOISE_VAR, [NOISE_VAR] * ANTENNAS, "per-antenna"]),
                ("distortion", [None, 1e-4, "estimate"]),
                ("preset", ["fast", "accurate", annealing]),
                ("method", ["langevin", "langevin", "mmse", "kbest", "ml"]),
                ("modulation", ["16qam", ["16qam"] * USERS]),
                ("budget", [0, 2000]),
            ]
        )
        getattr(self.block, f"set_{name}")(random.choice(values))

    def message(self) -> None:
        good = [{"noise_var": NOISE_VAR}, {"preset": "fast", "modulation": "16qam"}]
        bad = [3, "text", [1, 2], {"noise_var": np.nan}, {"preset": 1}, {"modulation": "qpsk"}]
        self.source.outbox.append(pmt.to_pmt(random.choice([*good, *bad])))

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
            goal = self.checker.frames + random.randint(10, 100)
            while self.checker.frames < goal:
                time.sleep(0.01)
            self.perform(self.restart if len(memory) % 2 else self.lock)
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
    warm, last = memory[len(memory) // 4], memory[-1]
    totals = soak.block.totals()
    print(f"{soak.checker.frames} frames, {soak.checker.wrong} lost or wrong")
    print(f"{soak.source.resent} were resent because GNU Radio emptied its buffers")
    print(f"{soak.checker.reports} statistics messages")
    print(f"{totals['invalid']} invalid vectors, {totals['rejected']} rejected messages")
    print(", ".join(f"{name} × {count}" for name, count in sorted(soak.counts.items())))
    print(f"resident memory: {warm:.1f} MB after the first quarter, {last:.1f} MB at the end")
    return int(soak.checker.wrong > 0 or last - warm > GROWTH_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main())
