# SPDX-License-Identifier: GPL-3.0-or-later
"""Times the flowgraph from samples in memory to decisions, against the radio's own rate."""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import receiver
from gnuradio.langevin.simulation.capture import CaptureSettings, CaptureSimulator

SAMPLE_RATE = 5e6
DISTINCT_FRAMES = 8

Feed = Callable[[gr.top_block], gr.basic_block]


def repeating(path: Path, items: np.ndarray) -> gr.basic_block:
    """From the page cache: a vector source would copy sample by sample, and take longer."""
    items.tofile(path)
    return blocks.file_source(items[0].nbytes, str(path), True)


def cut_frames(frames: np.ndarray, folder: Path, top: gr.top_block) -> gr.basic_block:
    return repeating(folder / "frames", frames)


def antenna_streams(
    frames: np.ndarray, layout: receiver.FrameLayout, folder: Path, top: gr.top_block
) -> gr.basic_block:
    slots = frames.astype(np.float32).view(np.complex64)[..., 0] / 32768
    antennas = slots.shape[2]
    synchronizer = receiver.frame_synchronizer(layout, antennas)
    for antenna in range(antennas):
        stream = np.zeros((len(slots), layout.frame_len), np.complex64)
        for slot, start in enumerate(layout.slot_times):
            stream[:, start : start + layout.slot_len] = slots[:, slot, antenna]
        source = repeating(folder / f"antenna_{antenna}", stream.ravel())
        source.set_min_output_buffer(2 * layout.frame_len)
        top.connect(source, (synchronizer, antenna))
    return synchronizer


def measure(
    simulator: CaptureSimulator, feed: Feed, frames: int, threads: int, **options: object
) -> tuple[float, float]:
    """Seconds per frame, start-up included, and the symbol error rate."""
    layout, sent = simulator.layout, simulator.payloads
    top = gr.top_block()
    front_end = receiver.uplink_front_end(
        layout, simulator.settings.antennas, threads=threads, **options
    )
    detector = front_end.make_detector(threads=threads)
    labels = blocks.vector_sink_b(sent.size, frames)
    top.connect(feed(top), front_end, detector, blocks.head(sent.size, frames), labels)
    top.connect((front_end, 1), (detector, 1))
    top.connect((front_end, 2), blocks.null_sink(sent.nbytes))
    top.connect((front_end, 3), blocks.null_sink(layout.num_users))
    start = time.perf_counter()
    top.run()
    seconds = time.perf_counter() - start
    decided = langevin.Constellation("16qam").points[np.reshape(labels.data(), (frames, -1))]
    return seconds / frames, float(np.mean(abs(decided - sent.ravel()) > 1e-3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--antennas", type=int, default=64)
    parser.add_argument("--users", type=int, default=8)
    parser.add_argument("--snr", type=float, default=20, help="dB")
    parser.add_argument("--frames", type=int, default=500, help="for each timing")
    parser.add_argument("--repeats", type=int, default=3, help="timings; the median counts")
    args = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.err)  # GNU Radio remarks on each buffer.

    simulator = CaptureSimulator(
        CaptureSettings(
            args.antennas,
            args.users,
            snr_db=args.snr,
            correlation=0.6,
            cfo_spread=300,
            timing_spread=4,
            distortion_db=-25,
        )
    )
    frames = np.stack([simulator.frame(number) for number in range(DISTINCT_FRAMES)])
    period = simulator.layout.frame_len / SAMPLE_RATE
    print(f"{args.antennas}×{args.users}, 16-QAM at {args.snr:g} dB, {1e3 * period:.2f} ms a frame")
    with tempfile.TemporaryDirectory() as name:
        cut = partial(cut_frames, frames, Path(name))
        streams = partial(antenna_streams, frames, simulator.layout, Path(name))
        cases = {
            "int16 frames": (cut, {"sample_type": "sc16", "refinements": 0}),
            "int16 frames, refined": (cut, {"sample_type": "sc16"}),
            "float streams, synchronised": (streams, {"refinements": 0}),
        }
        for label, (feed, options) in cases.items():
            for threads in (0, 1):
                runs = [
                    measure(simulator, feed, args.frames, threads, **options)
                    for _ in range(args.repeats)
                ]
                seconds, error_rate = np.median(runs, axis=0)
                print(
                    f"{label}, threads={threads}: {1e3 * seconds:.2f} ms a frame, "
                    f"{period / seconds:.2f}× real time, SER {error_rate:.1e}"
                )


if __name__ == "__main__":
    main()
