# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that soak.py runs, with their frames and the settings that it may give them."""

import numpy as np
from gnuradio import gr, langevin
from gnuradio.langevin import receiver
from gnuradio.langevin.simulation.channels import complex_gaussian

ANTENNAS, USERS = 16, 4
NOISE_VAR = 1e-3
POINTS = langevin.Constellation("16qam").points
SETTINGS: dict[str, list[object]] = {
    "preset": ["fast", "accurate", langevin.Schedule.preset("fast", screening=False)],
    "method": ["langevin", "langevin", "mmse", "kbest", "ml"],
    "modulation": ["16qam", ["16qam"] * USERS],
    "budget": [0, 2000],
    "deadline": [None, 60.0],
}


class Link:
    block: gr.sync_block
    shape: tuple[int, int]  # symbols and subcarriers
    settings: dict[str, list[object]]

    def labels(self, number: int) -> np.ndarray:
        """Each frame has its own labels, so a lost, repeated or mispaired frame shows."""
        return np.random.default_rng(number).integers(16, size=(*self.shape, USERS))

    def items(self, rng: np.random.Generator, number: int, wild: bool) -> list[np.ndarray]:
        """What goes into each input. A `wild` frame holds NaN and infinity."""
        raise NotImplementedError

    def expected(self, number: int, wild: bool) -> np.ndarray:
        raise NotImplementedError


class DetectorLink(Link):
    def __init__(self) -> None:
        self.shape = 4, 8
        self.block = langevin.mimo_detector(ANTENNAS, USERS, *self.shape[::-1], threads=2)
        self.settings = SETTINGS | {
            "noise_var": [None, NOISE_VAR, [NOISE_VAR] * ANTENNAS, "per-antenna"],
            "distortion": [None, 1e-4, "estimate"],
        }

    def items(self, rng: np.random.Generator, number: int, wild: bool) -> list[np.ndarray]:
        H = complex_gaussian(rng, self.shape[1], ANTENNAS, USERS)
        y = np.einsum("kru,sku->skr", H, POINTS[self.labels(number)])
        y += NOISE_VAR**0.5 * complex_gaussian(rng, *y.shape)
        if wild:
            y[0], H[0] = np.nan, np.inf
        return [H, y]

    def expected(self, number: int, wild: bool) -> np.ndarray:
        labels = self.labels(number)
        if wild:
            labels[0] = labels[:, 0] = 0
        return labels


class ReceiverLink(Link):
    def __init__(self) -> None:
        self.layout = receiver.FrameLayout.burst(USERS, 4)
        self.shape = self.layout.num_symbols, self.layout.num_subcarriers
        self.block = receiver.uplink_receiver(self.layout, ANTENNAS, threads=2)
        self.settings = SETTINGS | {"refinements": [0, 2, 8]}

    def items(self, rng: np.random.Generator, number: int, wild: bool) -> list[np.ndarray]:
        waves = receiver.modulate(self.layout, POINTS[self.labels(number)][None])
        samples = complex_gaussian(rng, ANTENNAS, USERS) @ waves
        samples += NOISE_VAR**0.5 * complex_gaussian(rng, *samples.shape)
        if wild:  # On two antennas, which must cost nothing, or on all.
            samples[:: 1 if number % 2 else 8] = np.nan if number % 3 else np.inf
        return [samples]

    def expected(self, number: int, wild: bool) -> np.ndarray:
        return self.labels(number) * (not (wild and number % 2))
