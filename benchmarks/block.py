# SPDX-License-Identifier: GPL-3.0-or-later
"""Times the detector block in a flowgraph against the core alone, on the same frames."""

import argparse
import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, langevin
from gnuradio.langevin.simulation.channels import ChannelModel, complex_gaussian, noise_variance
from resident_memory import resident_megabytes


@dataclass
class Frames:
    H: np.ndarray  # [F, K, R, U]
    y: np.ndarray  # [F, K, S, R]
    noise_var: float

    def cut(self, subcarriers: int) -> "Frames":
        """The same vectors in frames of another width."""

        def recut(array: np.ndarray) -> np.ndarray:
            flat = array.reshape(-1, *array.shape[2:])
            whole = len(flat) - len(flat) % subcarriers
            return flat[:whole].reshape(-1, subcarriers, *flat.shape[1:])

        return Frames(recut(self.H), recut(self.y), self.noise_var)


def draw(model: ChannelModel, snr_db: float, symbols: int, channels: int = 3300) -> Frames:
    rng = np.random.default_rng(0)
    H = model.draw(rng, channels).astype(np.complex64)
    x = rng.choice(langevin.Constellation("16qam").points, (channels, symbols, model.users))
    noise_var = noise_variance(snr_db, model.antennas, model.users)
    y = x @ H.swapaxes(1, 2)
    y += noise_var**0.5 * complex_gaussian(rng, *y.shape)
    return Frames(H[None], y[None], noise_var)


@contextmanager
def running(frames: Frames, threads: int, buffer: int) -> Iterator[langevin.mimo_detector]:
    """Two file sources that repeat the frames, the block, and a null sink."""
    _, subcarriers, antennas, users = frames.H.shape
    symbols = frames.y.shape[2]
    block = langevin.mimo_detector(
        antennas, users, subcarriers, symbols, noise_var=frames.noise_var, threads=threads
    )
    top = gr.top_block()
    with tempfile.TemporaryDirectory() as folder:
        for port, items in enumerate([frames.H, np.ascontiguousarray(frames.y.swapaxes(1, 2))]):
            path = Path(folder, str(port))
            items.tofile(path)
            source = blocks.file_source(items[0].nbytes, str(path), True)
            source.set_min_output_buffer(0, buffer)
            top.connect(source, (block, port))
        top.connect(block, blocks.null_sink(symbols * subcarriers * users))
        top.start()
        try:
            yield block
        finally:
            top.stop()
            top.wait()


def reach(block: langevin.mimo_detector, frames: int) -> tuple[float, int]:
    """Waits for that many frames; returns the time and the vectors done."""
    while (totals := block.totals())["frames"] < frames:
        time.sleep(0.004)
    return time.perf_counter(), totals["vectors"]


def rates(frames: Frames, threads: int, args: argparse.Namespace) -> tuple[float, float]:
    """Vectors per second of the core and of the block, over equally many passes."""
    detector = langevin.Detector(*frames.H.shape[2:], threads=threads)
    # The core at its best: all frames in one call, so that Python costs it nothing.
    H, y = np.concatenate(frames.H), np.concatenate(frames.y)
    detector.detect(H, y, frames.noise_var)
    passes, start = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - start) < args.seconds:
        detector.detect(H, y, frames.noise_var)
        passes += 1
    core = passes * math.prod(frames.y.shape[:3]) / elapsed

    warm_up = 4  # By then the buffers' pages have been touched.
    with running(frames, threads, args.buffer) as block:
        start, before = reach(block, warm_up)
        end, after = reach(block, block.totals()["frames"] + passes * len(frames.H))
    return core, (after - before) / (end - start)


def best_rates(cases: list[tuple[Frames, int]], args: argparse.Namespace) -> np.ndarray:
    """[case, core or block]. The cases take turns, since a busy machine slows some rounds."""
    rounds = [[rates(*case, args) for case in cases] for _ in range(args.repeats)]
    return np.max(rounds, axis=0)


def compare_threads(name: str, frames: Frames, args: argparse.Namespace) -> None:
    best = best_rates([(frames, 1), (frames, 2)], args)
    for threads, (core, block) in enumerate(best, start=1):
        print(
            f"{name}, threads={threads}: core {core:,.0f} vectors/s, block {block:,.0f} "
            f"({block / core:.0%} of the core, {block / best[0, 1]:.2f}× one thread)"
        )


def main() -> None:
    parts = ["threads", "subcarriers", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seconds", type=float, default=0.5, help="for each timing")
    parser.add_argument("--repeats", type=int, default=5, help="timings; the best counts")
    parser.add_argument(
        "--buffer", type=int, default=4, help="frames in each input buffer; GNU Radio's own is 4"
    )
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)  # GNU Radio remarks on each buffer.
    chosen = [args.only] if args.only else parts
    large = draw(ChannelModel("kronecker", 64, 32), 18, symbols=14)
    small = draw(ChannelModel("kronecker", 64, 8), 14, symbols=10)

    if "threads" in chosen:
        compare_threads("64×32, 300 subcarriers", large.cut(300), args)
        compare_threads("64×8, 48 subcarriers", small.cut(48), args)
    if "subcarriers" in chosen:
        widths = 48, 300, 1100, 3300
        best = best_rates([(large.cut(width), 1) for width in widths], args)
        for subcarriers, (_, rate) in zip(widths, best, strict=True):
            print(f"64×32, {subcarriers} subcarriers: {1e6 / rate:.2f} µs per vector")
    if "memory" in chosen:
        with running(small.cut(4), threads=2, buffer=args.buffer) as block:
            for frames in (1000, 10_000, 100_000):
                reach(block, frames)
                print(f"after {frames:,} frames: {resident_megabytes():.1f} MB resident")


if __name__ == "__main__":
    main()
