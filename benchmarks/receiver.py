# SPDX-License-Identifier: GPL-3.0-or-later
"""Times uplink_receiver in a flowgraph against Receiver.detect, and measures its memory."""

import argparse
import itertools
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio.langevin import receiver
from gnuradio.langevin.simulation._air_frames import AirFrames, grid_layout
from gnuradio.langevin.simulation._chain_timing import peak_memory_bytes
from gnuradio.langevin.simulation._trial import Link
from gnuradio.langevin.simulation.channels import ChannelModel

SAMPLE_RATE = 5e6
ANTENNAS = 64
# As many as GNU Radio's buffer holds, so that Resident repeats them evenly.
DISTINCT_FRAMES = 4


def draw(users: int, snr_db: float, layout: receiver.FrameLayout, count: int) -> AirFrames:
    return AirFrames.draw(Link(ChannelModel("kronecker", ANTENNAS, users), snr_db), layout, count)


class Resident(gr.sync_block):
    """Writes frames only on its first round through the buffer, so it costs what DMA costs."""

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__("resident", None, [(np.int16, samples[0].size)])
        self._frames = samples.reshape(len(samples), -1)
        self._written: set[int] = set()

    def work(self, _: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        for index, item in enumerate(outputs[0]):
            if item.ctypes.data not in self._written:
                self._written.add(item.ctypes.data)
                item[:] = self._frames[(self.nitems_written(0) + index) % len(self._frames)]
        return len(outputs[0])


def feed(top: gr.top_block, kind: str, frames: AirFrames, folder: Path) -> gr.basic_block:
    """Files come from the page cache: a vector source would copy sample by sample."""
    if kind == "memory":
        return Resident(frames.samples)
    if kind == "file":
        return blocks.file_source(frames.samples[0].nbytes, str(folder / "frames"), True)
    synchronizer = receiver.frame_synchronizer(frames.layout, ANTENNAS, "sc16")
    for antenna in range(ANTENNAS):
        top.connect(
            blocks.file_source(4, str(folder / str(antenna)), True), (synchronizer, antenna)
        )
    return synchronizer


def block_rate(frames: AirFrames, kind: str, folder: Path, count: int, **options: int) -> float:
    block = receiver.uplink_receiver(frames.layout, ANTENNAS, sample_type="sc16", **options)
    top = gr.top_block()
    source = feed(top, kind, frames, folder)
    top.connect(source, block, blocks.null_sink(frames.labels[0].size))

    def reach(goal: int) -> tuple[float, int]:
        while (done := block.nitems_read(0)) < goal:
            time.sleep(0.002)
        return time.perf_counter(), done

    top.start()
    start, first = reach(4 * DISTINCT_FRAMES)  # By then the buffers' pages have been touched.
    end, last = reach(first + count)
    top.stop()
    top.wait()
    return (last - first) / (end - start)


def array_rate(frames: AirFrames, count: int, **options: int) -> float:
    front = receiver.Receiver(frames.layout, ANTENNAS, **options)
    front.detect(frames.samples[0])
    start = time.perf_counter()
    for frame in itertools.islice(itertools.cycle(frames.samples), count):
        front.detect(frame)
    return count / (time.perf_counter() - start)


def compare(args: argparse.Namespace) -> None:
    layout = receiver.FrameLayout.slotted("P" * args.users + "U")
    frames = draw(args.users, args.snr, layout, DISTINCT_FRAMES)
    period = layout.frame_len / SAMPLE_RATE
    print(f"{ANTENNAS}×{args.users} at {args.snr:g} dB, a frame every {1e3 * period:.2f} ms")
    kinds = {"memory": "frames in memory", "file": "a File Source", "streams": "the synchroniser"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frames.samples.tofile(folder / "frames")
        for antenna in range(ANTENNAS):
            frames.samples[:, :, antenna].tofile(folder / str(antenna))

        def rates(threads: int) -> list[float]:
            options = {"threads": threads, "refinements": args.refinements}
            alone = array_rate(frames, args.frames, **options)
            return [alone, *(block_rate(frames, k, folder, args.frames, **options) for k in kinds)]

        # The cases take turns, since a busy machine slows some rounds.
        best = np.max([[rates(1), rates(2)] for _ in range(args.repeats)], axis=0)
    for column, label in enumerate(["Receiver.detect", *(f"from {k}" for k in kinds.values())]):
        for row, rate in enumerate(best[:, column]):
            print(
                f"{label}, threads={row + 1}: {1e3 / rate:.2f} ms, {rate * period:.2f}× real time, "
                f"{rate / best[row, 0]:.0%} of Receiver.detect, {rate / best[0, column]:.2f}× one "
                "thread"
            )


def wide_layout(symbols: int) -> receiver.FrameLayout:
    return grid_layout("P" * 16 + "U" * symbols, 1200, 1, 2048 + 144 + 48)


def run_file(path: Path, symbols: int) -> None:
    gr.logging().set_default_level(gr.log_levels.err)
    layout = wide_layout(symbols)
    before = peak_memory_bytes()
    block = receiver.uplink_receiver(layout, ANTENNAS, sample_type="sc16", threads=2)
    size = path.stat().st_size
    top = gr.top_block()
    top.connect(
        blocks.file_source(size, str(path), True),
        block,
        blocks.head(layout.num_vectors * 16, DISTINCT_FRAMES + 1),
        blocks.null_sink(layout.num_vectors * 16),
    )
    top.run()
    print(
        f"64×16, 1200 subcarriers, {symbols} symbols: {peak_memory_bytes() / 1e6:.0f} MB at the "
        f"peak, {before / 1e6:.0f} of them before the flowgraph; a frame's samples are "
        f"{size / 1e6:.0f} MB, and its estimated SER {block.totals()['estimated_ser'].mean():.0e}"
    )


def memory() -> None:
    """Each size runs in a process of its own, with refinement, from a file of int16."""
    for symbols in (14, 140):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "frame")
            draw(16, 18, wide_layout(symbols), 1).samples.tofile(path)
            child = multiprocessing.get_context("spawn").Process(
                target=run_file, args=(path, symbols)
            )
            child.start()
            child.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--users", type=int, default=32)
    parser.add_argument("--snr", type=float, default=18, help="dB")
    parser.add_argument("--refinements", type=int, default=8)
    parser.add_argument("--frames", type=int, default=80, help="for each timing")
    parser.add_argument("--repeats", type=int, default=3, help="timings; the best counts")
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)  # GNU Radio remarks on each buffer.
    if args.only != "memory":
        compare(args)
    if args.only != "speed":
        memory()


if __name__ == "__main__":
    main()
