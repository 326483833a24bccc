# SPDX-License-Identifier: GPL-3.0-or-later
"""Fits the constants of lib/detect/fitted_constants.h, one at a time, on simulated channels.

The cascade's constants minimise the mean over the problems of log(time) + 4 log(errors + 20), so
1% more errors must save 4% of the time. The soft output's maximise the information per bit.
A constant moves only for a clear gain, so run it on a quiet machine. The header keeps `allowance`
below its fit: at low SNR that costs time, but keeps `fast` closer to ML.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time
from collections.abc import Callable

import numpy as np
from gnuradio.langevin import _native
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel

HARD = [  # channel, antennas, users, modulation, SNR in dB, matrices
    ("kronecker", 64, 32, "16qam", 16, 300),
    ("kronecker", 64, 32, "16qam", 17.5, 800),
    ("kronecker", 64, 32, "64qam", 23.5, 300),
    ("kronecker", 12, 8, "16qam", 18, 3000),
    ("rayleigh", 16, 16, "16qam", 20, 800),
    ("rayleigh", 48, 48, "16qam", 20, 60),
]
SOFT = [
    ("kronecker", 64, 32, "16qam", 11, 20),
    ("kronecker", 64, 32, "16qam", 14, 30),
    ("kronecker", 12, 8, "16qam", 13, 200),
    ("rayleigh", 32, 32, "64qam", 23, 20),
]
CASCADE_STEPS = {
    "reach_offset": 2,
    "reach_slope": 1,
    "reach_floor": 2,
    "reach_slack": 2,
    "branches": 12,
    "allowance": 3,
    "allowance_slope": 0.3,
    "round_evidence": 2,
    "most_evidence": 10,
    "wide_margin": 0.4,
}
SOFT_STEPS = {"related_share": 0.1, "unrelated_share": 0.1}


class Trial:
    def __init__(self, problem: tuple, seed: int) -> None:
        kind, antennas, users, modulation, snr_db, matrices = problem
        self.link = Link(ChannelModel(kind, antennas, users), snr_db, (modulation,), symbols=14)
        H, y, self.labels = self.link.transmit(np.random.default_rng(seed), matrices)
        self.inputs = H.astype(np.complex64), y.astype(np.complex64), self.link.noise_var
        self.detector = Contender("fast").make_detector(self.link, threads=1)

    def cascade_cost(self) -> float:
        start = time.thread_time()
        indices = self.detector.detect(*self.inputs).indices
        seconds = time.thread_time() - start
        return float(np.log(seconds) + 4 * np.log(np.count_nonzero(indices != self.labels) + 20))

    def lost_information(self) -> float:
        llr = self.detector.detect(*self.inputs, soft=True).llr
        width = llr.shape[-1] // self.labels.shape[-1]
        bits = np.unpackbits(self.labels[..., None], axis=-1)[..., -width:].reshape(llr.shape)
        return float(np.log(np.logaddexp(0, np.where(bits, -llr, llr)).mean(dtype=float)))


def descend(steps: dict[str, float], costs: list[Callable[[], float]], clear_gain: float) -> None:
    def gain(name: str, step: float) -> float:
        """In turns, as the machine's speed drifts."""
        value, total = getattr(_native.fitted, name), 0.0
        for cost in costs:
            total += cost()
            setattr(_native.fitted, name, value + step)
            total -= cost()
            setattr(_native.fitted, name, value)
        print(
            f"{name:18}{value:6.3g} to {value + step:6.3g} gains {total / len(costs):7.1%}",
            flush=True,
        )
        return total / len(costs)

    for name, size in steps.items():
        for step in (size, -size):
            start = getattr(_native.fitted, name)
            while gain(name, step) > clear_gain:
                setattr(_native.fitted, name, getattr(_native.fitted, name) + step)
            if getattr(_native.fitted, name) != start:
                break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    seed = parser.parse_args().seed
    descend(CASCADE_STEPS, [Trial(each, seed).cascade_cost for each in HARD], 0.03)
    descend(SOFT_STEPS, [Trial(each, seed).lost_information for each in SOFT], 0.005)
    for name in CASCADE_STEPS | SOFT_STEPS:
        print(f"{name} = {getattr(_native.fitted, name):.3g}")


if __name__ == "__main__":
    main()
