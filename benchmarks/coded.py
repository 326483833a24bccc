# SPDX-License-Identifier: GPL-3.0-or-later
"""The SNR at which receivers lose 1% of the code blocks, beside that of capacity."""

import argparse
import math

import coded_links
import numpy as np
from coded_links import CodedLink
from gnuradio.langevin.simulation._trial import Contender
from scipy.optimize import brentq

TARGET = 1e-2
RECEIVERS = ("mmse:passes=1", "mmse", "fast:passes=1", "fast")


def suffices(link: CodedLink, contender: Contender, tenths_db: int, blocks: int) -> bool:
    receiver = contender.make_receiver(link.at(tenths_db / 10), link.coding)
    lost = 0
    for H, y, bits in link.frames(tenths_db / 10, math.ceil(blocks / link.channels.users)):
        result = receiver(H, y)
        lost += int(np.sum(~result.ok[:, 0] | np.any(result.bits[:, 0] != bits, axis=-1)))
        if lost > TARGET * blocks:
            return False
    return True


def required_snr(link: CodedLink, contender: Contender, blocks: int) -> float:
    """To 0.1 dB. It comes from below, where a few frames are enough to fail."""
    tenths = round(10 * link.working_snr_db) - 20
    while not suffices(link, contender, tenths + 5, link.channels.users):
        tenths += 5
    while not suffices(link, contender, tenths, blocks):
        tenths += 1
    return tenths / 10


def capacity_snr(link: CodedLink) -> float:
    """Where Gaussian signals could carry the users' sum rate."""
    H = link.channels.draw(np.random.default_rng(0), 1000)
    gains = np.linalg.svd(H, compute_uv=False) ** 2
    code = link.coding.code((link.modulation,))
    needed = link.channels.users * code.k / link.coding.vectors

    def surplus(snr_db: float) -> float:
        return float(np.log2(1 + gains / link.at(snr_db).noise_var).sum(1).mean() - needed)

    return float(brentq(surplus, -30, 60))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=2000, help="per SNR (default: 2000)")
    parser.add_argument("--receivers", nargs="+", default=RECEIVERS, help="as for sweep")
    coded_links.add_arguments(parser)
    args = parser.parse_args()
    print("Link", *args.receivers, "Capacity", sep=" | ")
    for link in coded_links.links(args):
        snrs = [required_snr(link, Contender.parse(text), args.blocks) for text in args.receivers]
        print(
            link.name, *(f"{snr:.1f}" for snr in (*snrs, capacity_snr(link))), sep=" | ", flush=True
        )


if __name__ == "__main__":
    main()
