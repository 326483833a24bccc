# SPDX-License-Identifier: GPL-3.0-or-later
"""Phones in a 5G cell, behind the fading channels of TS 38.104."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import nr
from ..nr._waveform import symbol_starts

# TS 38.104, G.2.1.1: delays in ns, and powers in dB below the strongest.
PROFILES = {
    "flat": ((0,), (0,)),
    "A30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (15.5, 0, 5.1, 5.1, 9.6, 8.2, 13.1, 11.5, 11, 16.2, 16.6, 26.2),
    ),
    "B100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, 2.2, 0.6, 0.6, 0.3, 1.2, 5.9, 2.2, 0.8, 6.3, 7.5, 7.1),
    ),
    "C300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (6.9, 0, 7.7, 2.5, 2.4, 9.9, 8, 6.6, 7.1, 13, 14.2, 16),
    ),
}
_SINUSOIDS = 12


def sharing_blocks(count: int, mcs: int, blocks: int) -> list[nr.Pusch]:
    """Up to 24 users of one layer each on the same blocks, with as few DM-RS as tell them apart."""
    kind, length = (1, 1) if count <= 4 else (2, 1) if count <= 6 else (2, 2)
    return [
        nr.Pusch(
            101 + index,
            mcs,
            blocks,
            ports=(index % 12,),
            n_scid=index // 12,
            dmrs_type=kind,
            dmrs_length=length,
            cdm_groups=kind + 1,
            dmrs_symbols=(2, 11) if length == 1 else (2, 3, 10, 11),
        )
        for index in range(count)
    ]


@dataclass(frozen=True)
class Cell:
    carrier: nr.Carrier
    antennas: int
    profile: str = "B100"
    doppler: float = 20
    """In Hz."""
    correlation: float = 0
    """Of neighbouring antennas."""

    def fade(self, rng: np.random.Generator, layers: np.ndarray, slot: int) -> np.ndarray:
        """From [layer, symbol, subcarrier] to the antennas, by a new channel of power 1 each."""
        carrier, (delays, losses) = self.carrier, PROFILES[self.profile]
        powers = 10 ** (-np.array(losses) / 10)
        times = symbol_starts(carrier, slot) / (carrier.fft_size * carrier.subcarrier_spacing)
        shape = (len(layers), len(delays), self.antennas, _SINUSOIDS)
        speeds = self.doppler * np.sin(2 * np.pi * rng.random(shape))
        waves = gaussian(rng, shape) * np.exp(2j * np.pi * np.multiply.outer(times, speeds))
        apart = abs(np.arange(self.antennas) - np.arange(self.antennas)[:, None])
        paths = waves.sum(-1) @ np.linalg.cholesky(self.correlation**apart).T
        tones = carrier.subcarrier_spacing * np.arange(carrier.subcarriers)
        echoes = np.exp(-2e-9j * np.pi * np.outer(tones, delays))
        channel = echoes * np.sqrt(powers / powers.sum() / _SINUSOIDS) @ paths
        received: np.ndarray = np.einsum("slkr,lsk->rsk", channel, layers)
        return received

    def receive(
        self,
        rng: np.random.Generator,
        users: Sequence[nr.Pusch],
        payloads: Sequence[bytes],
        snr_db: float,
        slot: int,
    ) -> np.ndarray:
        """A slot's grid. The SNR is that of an element on an antenna, all layers together."""
        sent = zip(users, payloads, strict=True)
        layers = np.concatenate([nr.transmit(self.carrier, *each, slot) for each in sent])
        grid = self.fade(rng, layers, slot) / len(layers) ** 0.5
        noisy: np.ndarray = grid + 10 ** (-snr_db / 20) * gaussian(rng, grid.shape)
        return noisy.astype(np.complex64)


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def random_payloads(rng: np.random.Generator, users: Sequence[nr.Pusch]) -> list[bytes]:
    return [rng.bytes(nr.tb_size(user) // 8) for user in users]
