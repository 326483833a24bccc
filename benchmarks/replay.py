# SPDX-License-Identifier: GPL-3.0-or-later
"""Times `gr-langevin replay` against h5py just reading the capture, and measures its memory."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
from gnuradio import langevin
from gnuradio.langevin._replay.job import Job, try_replay
from gnuradio.langevin.captures._chunks import ChunkReader
from gnuradio.langevin.receiver import FrameLayout, modulate
from gnuradio.langevin.simulation.capture import CaptureSettings, simulate_capture

DATASETS = ("Data/Pilot_Samples", "Data/UplinkData")
SIMULATED_FRAMES = 10
FRAME_SECONDS = 4.48e-3
STREAM_SCHEDULE, STREAM_ANTENNAS = "BGGGGGPPPPUGGGGGGGGG", 64


def write_capture(path: Path, frames: int) -> None:
    """The stock 64 x 8 schedule. A few frames are repeated, since simulating is slow."""
    simulate_capture(path, CaptureSettings(frames=SIMULATED_FRAMES, snr_db=15, cfo_spread=300))
    with h5py.File(path, "r+") as file:
        simulated = {name: file[name][()] for name in DATASETS}
        for name in DATASETS:
            file[name].resize(frames, axis=0)
        for frame in range(SIMULATED_FRAMES, frames):
            for name, samples in simulated.items():
                file[name][frame : frame + 1] = samples[None, frame % SIMULATED_FRAMES]
    with path.open("rb") as written:
        os.fsync(written.fileno())  # Or the kernel would write it out during the timings.


def write_recording(path: Path, gigabytes: int) -> int:
    """Returns how many frames it has. Nine tenths of the file are holes, which take no space."""
    rng, layout = np.random.default_rng(0), FrameLayout.slotted(STREAM_SCHEDULE)
    sent = rng.choice(langevin.Constellation("16qam").points, (1, 10, 48, layout.num_users))
    channel = rng.normal(0, 0.05, (layout.num_users, 2 * STREAM_ANTENNAS)).view(complex)
    clean = (modulate(layout, sent).T @ channel).view(float)
    frame = (clean + rng.normal(0, 0.005, clean.shape)).astype("<f4").tobytes()
    places = range(0, gigabytes * 10**9 - len(frame), 10 * len(frame))
    with path.with_suffix(".sigmf-data").open("wb") as file:
        file.truncate(gigabytes * 10**9)
        for place in places:
            file.seek(place)
            file.write(frame)
    facts = {"core:datatype": "cf32_le", "core:num_channels": STREAM_ANTENNAS}
    path.write_text(json.dumps({"global": facts}))
    return len(places)


def read_with_h5py(path: Path) -> float:
    """Frame by frame, with nothing converted."""
    start = time.perf_counter()
    with h5py.File(path, "r") as file:
        datasets = [file[name] for name in DATASETS]
        for frame in range(len(datasets[0])):
            for dataset in datasets:
                dataset[frame]
    return time.perf_counter() - start


def replay(path: Path, *options: str) -> dict[str, float]:
    """Seconds of the whole command and of its flowgraph, and the peak memory in MB."""
    # On Linux a child's peak includes its parent's, so a small process starts the command.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
    )
    command = [sys.executable, "-m", "gnuradio.langevin", "replay", os.fspath(path), "--json"]
    command += ["--out", os.fspath(path.with_name("decisions.h5")), *options]
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-Sc", launcher, *command], capture_output=True, text=True, check=True
    )
    (report,) = json.loads(result.stdout)["captures"]
    return {
        "frames": report["frames"],
        "command": time.perf_counter() - start,
        "flowgraph": report["seconds"],
        "megabytes": int(result.stderr.split()[-1]) * 1024 / 1e6,
    }


def compare(path: Path, frames: int, repeats: int, *options: str) -> None:
    runs = [{"h5py": read_with_h5py(path), **replay(path, *options)} for _ in range(repeats)]
    median = {key: statistics.median(run[key] for run in runs) for key in runs[0]}
    print(
        f"{frames} frames ({path.stat().st_size / 1e9:.2f} GB) {' '.join(options)}\n"
        f"  h5py reading alone {median['h5py']:6.2f} s"
    )
    for part in ("flowgraph", "command"):
        print(
            f"  replay's {part:9} {median[part]:6.2f} s = {median[part] / median['h5py']:.2f}× h5py"
            f", {frames * FRAME_SECONDS / median[part]:.2f}× real time"
        )
    print(f"  peak memory {max(run['megabytes'] for run in runs):.0f} MB", flush=True)


def compare_readers(path: Path, repeats: int) -> None:
    """Processor time of a whole replay in this process, with our chunk reader and without."""

    def seconds() -> float:
        start = time.process_time()
        job = Job([path], {"langevin": {"method": "langevin"}}, out=path.with_name("decisions.h5"))
        assert try_replay(job)["complete"]
        return time.process_time() - start

    ratios = []
    for _ in range(repeats):
        ours = seconds()
        with mock.patch.object(ChunkReader, "of", return_value=None):
            ratios.append(seconds() / ours)
    print(f"  through h5py, a replay takes {statistics.median(ratios):.2f}× the processor time")


def compare_streams(path: Path) -> None:
    for gigabytes in (1, 10):
        written = write_recording(path, gigabytes)
        run = replay(path, "--layout", STREAM_SCHEDULE, "--modulation", "16qam")
        print(
            f"{gigabytes} GB of SigMF: {run['frames']} of {written} frames, "
            f"peak memory {run['megabytes']:.0f} MB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=500, help="of the long capture")
    parser.add_argument("--repeats", type=int, default=3, help="timings; the median counts")
    parser.add_argument("--folder", help="where the captures go, at 2.6 MB a frame")
    parser.add_argument("--streams", action="store_true", help="1 and 10 GB of SigMF instead")
    args = parser.parse_args()
    if args.frames < 10 * SIMULATED_FRAMES:
        parser.error(f"--frames must be at least {10 * SIMULATED_FRAMES}")
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        if args.streams:
            compare_streams(Path(folder, "stream.sigmf-meta"))
            return
        short, long = Path(folder, "short.hdf5"), Path(folder, "long.hdf5")
        for path, frames in (short, args.frames // 10), (long, args.frames):
            write_capture(path, frames)
            compare(path, frames, args.repeats, "--refinements", "0")
        compare(long, args.frames, args.repeats)
        compare_readers(long, args.repeats)


if __name__ == "__main__":
    main()
