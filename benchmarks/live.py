# SPDX-License-Identifier: GPL-3.0-or-later
"""Flowgraphs from sample streams to packets: the gain of a second thread, and a fade's latency."""

import argparse
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import coding, receiver
from gnuradio.langevin.simulation.channels import complex_gaussian
from resident_memory import resident_megabytes

FADE_SECONDS = 4
CYCLE = 8


class Link:
    def __init__(self, antennas: int, users: int) -> None:
        self.layout = layout = receiver.FrameLayout.slotted("P" * users + "U" * 2 * users)
        self.packets = coding.PacketFormat.pdu(layout.num_vectors, 4, 0.75)
        rng, vectors = np.random.default_rng(0), layout.num_vectors
        labels = np.array([self.packets.encode([b"x"], user, vectors) for user in range(users)])
        points = langevin.Constellation("16qam").points[labels.T]
        waves = receiver.modulate(layout, points.reshape(1, layout.num_symbols, -1, users))
        self._clean = np.tile(complex_gaussian(rng, antennas, users) @ waves / users**0.5, CYCLE)
        self._noise = complex_gaussian(rng, *self._clean.shape)

    def streams(self, snr_db: float) -> np.ndarray:
        return np.asarray(self._clean + 10 ** (-snr_db / 20) * self._noise, np.complex64)

    def receiver(self, **options: object) -> gr.sync_block:
        return receiver.uplink_receiver(
            self.layout, len(self._clean), packets=self.packets, **options
        )


def seconds_per_frame(link: Link, threads: int, frames: int) -> float:
    streams, top, block = link.streams(30), gr.top_block(), link.receiver(threads=threads)
    synchronizer = receiver.frame_synchronizer(link.layout, len(streams))
    for port, stream in enumerate(streams):
        head = blocks.head(gr.sizeof_gr_complex, frames * link.layout.frame_len)
        top.connect(blocks.vector_source_c(stream, True), head, (synchronizer, port))
    top.connect(synchronizer, block)
    start = time.perf_counter()
    top.run()
    return (time.perf_counter() - start) / int(block.totals()["frames"])


class Radio(gr.sync_block):
    """Gives each frame once it is due, and keeps those for which there is no room."""

    def __init__(self, link: Link, period: float, fade: range) -> None:
        def frame(snr_db: float) -> np.ndarray:
            samples = link.streams(snr_db)[:, : link.layout.frame_len]
            return samples.reshape(len(samples), -1, link.layout.slot_len).swapaxes(0, 1).ravel()

        self._frames, self._period, self._fade = [frame(30), frame(8)], period, fade
        super().__init__("radio", None, [(np.complex64, self._frames[0].size)])
        self._origin = time.perf_counter() + 0.5

    def due(self, number: int) -> float:
        return self._origin + number * self._period

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        number = self.nitems_written(0)
        time.sleep(max(0, self.due(number) - time.perf_counter()))
        outputs[0][0] = self._frames[number in self._fade]
        return 1 if number < self._fade.stop + self._fade.start else -1


class Stopwatch(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("stopwatch", None, None)
        self.frames: dict[int, tuple[float, bool, float]] = {}
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.note)

    def note(self, message: pmt.pmt_base) -> None:
        now, report = time.perf_counter(), pmt.to_python(message)
        decoded = report["packets_ok"] == report["packets"] and all(report["packets"])
        self.frames[report["frame"]] = now, decoded, resident_megabytes()


def fade(link: Link, good: float) -> None:
    period = good / 0.7
    faded = range(round(1 / period), round((1 + FADE_SECONDS) / period))
    block = link.receiver(threads=1, deadline=2 * good, live=True)
    top, watch, radio = gr.top_block(), Stopwatch(), Radio(link, period, faded)
    top.connect(radio, block)
    top.msg_connect(block, "statistics", watch, "in")
    top.run()
    late = {n: (now - radio.due(n)) / period for n, (now, _, _) in watch.frames.items()}
    usual = np.median([each for n, each in late.items() if n < faded.start])
    first = min(n for n, (_, decoded, _) in watch.frames.items() if decoded and n >= faded.stop)
    memory, totals = [megabytes for _, _, megabytes in watch.frames.values()], block.totals()
    print(
        f"a fade of {FADE_SECONDS} s: {max(late.values()) - usual:.1f} frames more latency, "
        f"{max(memory) - memory[faded.start // 2]:.1f} MB more, {totals['cut_short']} cut short, "
        f"{totals['skipped']} skipped, good frame number {first - faded.stop + 1} decodes"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["threads", "fade"])
    parser.add_argument("--frames", type=int, default=100, help="for each timing")
    parser.add_argument("--repeats", type=int, default=3, help="timings; the best counts")
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)
    for antennas, users in [(4, 4), (16, 8)] if args.only != "fade" else []:
        link = Link(antennas, users)
        rounds = [
            [seconds_per_frame(link, threads, args.frames) for threads in (1, 2)]
            for _ in range(args.repeats)
        ]
        one, two = np.min(rounds, axis=0)
        print(f"{antennas}×{users}: {1e3 * one:.2f} ms a frame; two threads give {one / two:.2f}×")
    if args.only != "threads":
        link = Link(16, 8)
        good = min(seconds_per_frame(link, 1, args.frames) for _ in range(args.repeats))
        fade(link, good)


if __name__ == "__main__":
    main()
