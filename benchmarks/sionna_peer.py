# SPDX-License-Identifier: GPL-3.0-or-later
"""Times Sionna's detectors for peers.py. It runs in an environment that has sionna-no-rt."""

import sys
import time

import numpy as np
import torch
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import EPDetector, KBestDetector

BATCH = 250


def main(name: str, problem_file: str, answer_file: str, seconds: float) -> None:
    torch.set_num_threads(1)
    problem = np.load(problem_file)
    H, y, bits = (
        torch.from_numpy(problem["H"]),
        torch.from_numpy(problem["y"]),
        int(problem["bits"]),
    )
    _, antennas, users = H.shape
    symbols = y.shape[1]
    covariance = float(problem["noise_var"]) * torch.eye(antennas, dtype=torch.complex64)
    if name == "ep":
        detector = EPDetector("symbol", bits, hard_out=True, l=10)
    else:
        detector = KBestDetector("symbol", users, 64, "qam", bits, hard_out=True)

    @torch.inference_mode()
    def detect(first: int, count: int) -> np.ndarray:
        channels = H[first : first + count].repeat_interleave(symbols, 0)
        received = y[first : first + count].flatten(0, 1)
        labels = detector(received, channels, covariance.expand(len(received), -1, -1))
        return labels.numpy().reshape(-1, symbols, users)

    detect(0, 1)
    step, labels, start = max(1, BATCH // symbols), [], time.perf_counter()
    for first in range(0, len(H), step):
        labels.append(detect(first, step))
        if time.perf_counter() - start > seconds:
            break
    elapsed = time.perf_counter() - start
    points = Constellation("qam", bits).points.numpy()
    np.savez(answer_file, symbols=points[np.concatenate(labels)], seconds=elapsed)


if __name__ == "__main__":
    main(*sys.argv[1:4], float(sys.argv[4]))
