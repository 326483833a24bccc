# SPDX-License-Identifier: GPL-3.0-or-later
"""How far the presets are from maximum likelihood, on many sizes and modulations.

Exact ML is out of reach at these sizes. "best" takes for each vector the answer that fits y best,
of all detectors here. "floor" counts its errors only where it fits better than what was sent,
since ML gets those vectors wrong too.
"""

import numpy as np
from gnuradio import langevin
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel

PROBLEMS = [  # channel, antennas, users, modulation, SNR in dB, matrices
    ("rayleigh", 64, 32, "16qam", 11, 200),
    ("kronecker", 64, 32, "16qam", 16, 400),
    ("kronecker", 64, 32, "64qam", 23, 300),
    ("kronecker", 64, 32, "256qam", 29, 200),
    ("rician", 32, 16, "16qam", 17, 400),
    ("rayleigh", 16, 16, "16qam", 18, 400),
    ("rayleigh", 40, 40, "qpsk", 9, 200),
    ("rayleigh", 32, 32, "64qam", 26, 100),
    ("rayleigh", 64, 64, "16qam", 18, 100),
    ("kronecker", 128, 64, "16qam", 16, 100),
    ("rayleigh", 24, 32, "qpsk", 14, 200),
]
DETECTORS = ["mmse", "kbest:width=64", "kbest:width=1024", "fast", "accurate"]


def measure(link: Link, matrices: int) -> tuple[list[float], float]:
    """The error rates, and the share of vectors that fast anneals."""
    H, y, labels = link.transmit(np.random.default_rng(2026), matrices)
    points = langevin.Constellation(link.modulation[0]).points

    def misfit(answer: np.ndarray) -> np.ndarray:
        return np.linalg.norm(y - points[answer] @ H.astype(complex).swapaxes(1, 2), axis=-1)

    detectors = [Contender.parse(text).make_detector(link, threads=0) for text in DETECTORS]
    results = [each.detect(H, y, link.noise_var) for each in detectors]
    answers = np.stack([result.indices for result in results])
    best = np.take_along_axis(answers, misfit(answers).argmin(0)[None, ..., None], 0)[0]
    unavoidable = (best != labels) & (misfit(best) <= misfit(labels))[..., None]
    rates = [*(np.mean(answer != labels) for answer in (*answers, best)), unavoidable.mean()]
    counts = results[DETECTORS.index("fast")].statistics
    return rates, counts.settled_langevin / counts.vectors


def main() -> None:
    print(f"{'':34}" + "".join(f"{name:>17}" for name in (*DETECTORS, "best", "floor", "annealed")))
    for kind, antennas, users, modulation, snr_db, matrices in PROBLEMS:
        link = Link(ChannelModel(kind, antennas, users), snr_db, (modulation,), symbols=14)
        title = f"{kind} {antennas}×{users} {modulation} {snr_db} dB"
        rates, annealed = measure(link, matrices)
        cells = "".join(f"{rate:17.2e}" for rate in rates)
        print(f"{title:34}{cells}{annealed:17.0%}", flush=True)


if __name__ == "__main__":
    main()
