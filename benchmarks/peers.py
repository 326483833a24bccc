# SPDX-License-Identifier: GPL-3.0-or-later
"""Error rate against time per vector: our detectors, NumPy's MMSE and Sionna, on one thread.

Sionna needs NumPy 2, so it runs in an environment of its own, on the same arrays. A detector is
scored on the frames that it gets through in its time, so the slow ones have wide limits.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import langevin
from gnuradio.langevin.simulation._tally import Errors
from gnuradio.langevin.simulation._timing import Frames, time_detector
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel
from matplotlib.figure import Figure

SUBCARRIERS = 48
PROBLEMS = {  # the link, and the number of frames
    "64×32, 16 dB": (Link(ChannelModel("kronecker", 64, 32), 16, symbols=14), 20),
    "64×32, 18 dB": (Link(ChannelModel("kronecker", 64, 32), 18, symbols=14), 50),
    "64×64, 19 dB": (Link(ChannelModel("rayleigh", 64, 64), 19, symbols=14), 5),
    "64×8, 12 dB": (Link(ChannelModel("kronecker", 64, 8), 12, symbols=10), 100),
}
WIDTHS = [f"kbest:width={width}" for width in (16, 32, 64, 128, 256, 512)]
OURS = ["mmse", "vblast", *WIDTHS, "fast:screening=false", "fast", "accurate", "paper"]


class Result(NamedTuple):
    errors: int
    ser: float
    ser_limits: tuple[float, float]
    microseconds: float  # per vector


def scored(frames: Frames, symbols: np.ndarray, seconds: float) -> Result:
    sent = langevin.Constellation("16qam").points[frames.labels[: len(symbols)]]
    errors, vectors = Errors.of(abs(symbols - sent) > 1e-3), sent[..., 0].size
    limits = errors.limits(len(sent), vectors)
    return Result(errors.count, errors.rate, limits, 1e6 * seconds / vectors)


def run_ours(name: str, frames: Frames, seconds: float) -> Result:
    timing = time_detector(Contender.parse(name), frames, 1, seconds)
    return Result(timing.errors, timing.ser, timing.ser_limits, 1e6 / timing.vectors_per_second)


def numpy_mmse(H: np.ndarray, y: np.ndarray, noise_var: float) -> np.ndarray:
    adjoint = H.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(adjoint @ H + noise_var * np.eye(H.shape[2], dtype=H.dtype))
    gains = 1 - noise_var * np.einsum("fuu->fu", inverse).real
    estimates = y @ (inverse @ adjoint).swapaxes(1, 2) * (np.float32(10**0.5) / gains[:, None])
    levels = (2 * np.floor(estimates.view(np.float32) / 2) + 1).clip(-3, 3)
    return levels.view(np.complex64) * np.float32(10**-0.5)


def run_numpy(frames: Frames) -> Result:
    parts = [slice(first, first + SUBCARRIERS) for first in range(0, len(frames.H), SUBCARRIERS)]
    durations = []
    for _ in range(3):
        start = time.perf_counter()
        symbols = [numpy_mmse(frames.H[p], frames.y[p], frames.link.noise_var) for p in parts]
        durations.append(time.perf_counter() - start)
    return scored(frames, np.concatenate(symbols), min(durations))


def run_sionna(python: Path, name: str, frames: Frames, seconds: float) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(problem, H=frames.H, y=frames.y, noise_var=frames.link.noise_var, bits=4)
        script = Path(__file__).with_name("sionna_peer.py")
        subprocess.run([python, script, name, problem, answer, str(seconds)], check=True)
        with np.load(answer) as found:
            return scored(frames, found["symbols"], float(found["seconds"]))


def measure(title: str, sionna: Path | None, seconds: float) -> dict[str, Result]:
    link, count = PROBLEMS[title]
    frames = Frames.draw(link, SUBCARRIERS, count, seed=3)
    results = {
        name: run_ours(name, frames, seconds * (3 if name == "paper" else 1)) for name in OURS
    }
    results["NumPy MMSE"] = run_numpy(frames)
    if sionna:
        results["Sionna EP"] = run_sionna(sionna, "ep", frames, 3 * seconds)
        results["Sionna K-best 64"] = run_sionna(sionna, "kbest", frames, 3 * seconds)
    return results


def plot(path: Path, problems: dict[str, dict[str, Result]]) -> None:
    figure = Figure(figsize=(10, 7), dpi=90, layout="constrained")
    for index, (title, results) in enumerate(problems.items(), start=1):
        axes = figure.add_subplot(2, 2, index, xscale="log", yscale="log", title=title)
        points = {name: (each.microseconds, each.ser or np.nan) for name, each in results.items()}
        for each in filter(lambda each: each.errors, results.values()):
            axes.vlines(each.microseconds, *each.ser_limits, color="silver", linewidth=1)
        curve = np.array([points.pop(name) for name in WIDTHS])
        axes.plot(*curve.T, ".-", color="grey", label="kbest, width 16 to 512")
        for (name, point), marker in zip(points.items(), "svP**Dx^<", strict=False):
            axes.plot(*point, marker, label=name, markersize=13 if marker == "*" else 7)
        axes.set(xlabel="µs per vector", ylabel="symbol error rate")
        axes.grid(alpha=0.3)
    figure.axes[-1].legend(fontsize=8, ncols=2)
    figure.suptitle("Simulated 16-QAM, one thread, with 95% limits")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", type=Path, metavar="PYTHON", help="one that has sionna-no-rt")
    parser.add_argument("--seconds", type=float, default=2, help="per detector and problem")
    parser.add_argument("--plot", type=Path, metavar="FILE")
    args = parser.parse_args()

    problems = {}
    for title in PROBLEMS:
        problems[title] = measure(title, args.sionna, args.seconds)
        print(f"\n{title:22}{'SER':>10}{'errors':>8}{'µs':>10}{'× fast':>10}")
        for name, result in problems[title].items():
            ratio = result.microseconds / problems[title]["fast"].microseconds
            print(
                f"{name:22}{result.ser:10.2e}{result.errors:8}"
                f"{result.microseconds:10.2f}{ratio:10.2f}",
                flush=True,
            )
    if args.plot:
        plot(args.plot, problems)


if __name__ == "__main__":
    main()
