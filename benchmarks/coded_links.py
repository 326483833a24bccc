# SPDX-License-Identifier: GPL-3.0-or-later
"""The coded links of the manual: each user sends one block over 48 matrices of 10 symbols."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from gnuradio.langevin.simulation._coding import Coding
from gnuradio.langevin.simulation._trial import Link
from gnuradio.langevin.simulation.channel_files import load_channels
from gnuradio.langevin.simulation.channels import ChannelBank, ChannelModel, Channels

SYMBOLS = 10


@dataclass(frozen=True)
class CodedLink:
    name: str
    channels: Channels
    modulation: str
    rate: float
    working_snr_db: float  # where the default receiver loses under 1% of the blocks

    @property
    def coding(self) -> Coding:
        return Coding(self.rate)

    def at(self, snr_db: float) -> Link:
        return Link(self.channels, snr_db, (self.modulation,), symbols=SYMBOLS)

    def frames(self, snr_db: float, count: int) -> Iterator[tuple[np.ndarray, ...]]:
        """H, y and the bits; but for the noise's level, the same at every SNR."""
        for seed in range(count):
            rng = np.random.default_rng(seed)
            (H,), (y,), (bits,) = self.at(snr_db).transmit_coded(rng, self.coding, 1)
            yield H.astype("c8"), y.astype("c8"), bits


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quadriga", type=Path, help="a .npy file of 64x32 matrices")


def links(args: argparse.Namespace) -> list[CodedLink]:
    kronecker, square = (
        ChannelModel("kronecker", 64, 32),
        ChannelModel("kronecker", 16, 16, rho=0.4),
    )
    chosen = [
        CodedLink("Kronecker 64×32, 16-QAM, 3/4", kronecker, "16qam", 3 / 4, 12.5),
        CodedLink("Kronecker 64×32, 16-QAM, 1/2", kronecker, "16qam", 1 / 2, 8.6),
        CodedLink("Kronecker 16×16, 64-QAM, 2/3", square, "64qam", 2 / 3, 22.8),
    ]
    if args.quadriga:
        first = ChannelBank(load_channels(args.quadriga).matrices[:48])
        chosen.append(CodedLink("QuaDRiGa 64×32, 16-QAM, 3/4", first, "16qam", 3 / 4, 15))
    return chosen
