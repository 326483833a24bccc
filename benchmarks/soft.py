# SPDX-License-Identifier: GPL-3.0-or-later
"""What the LLRs are worth to a decoder, and what they cost, on Kronecker 64×32 with 16-QAM."""

import numpy as np
from gnuradio.langevin.simulation._timing import Frames, time_detector
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel


def information(contender: Contender, frames: Frames) -> float:
    """1 - E[log2(1 + exp(-LLR sign))], which miscalibrated LLRs lower."""
    detector = contender.make_detector(frames.link, threads=0)
    llr = detector.detect(frames.H, frames.y, frames.link.noise_var, soft=True).llr
    bits = np.unpackbits(frames.labels[..., None], axis=-1)[..., 4:].reshape(llr.shape)
    return 1 - np.logaddexp(0, np.where(bits, -llr, llr)).mean(dtype=float) / np.log(2)


def main() -> None:
    fast, mmse = Contender("fast"), Contender("mmse")
    print(f"{'SNR':>5}{'fast, bit':>12}{'mmse, bit':>12}{'soft / hard time':>18}")
    for snr_db in (8, 11, 14, 16, 18, 24):
        frames = Frames.draw(Link(ChannelModel("kronecker", 64, 32), snr_db, symbols=14), 48, 5)
        hard, soft = (time_detector(fast, frames, 1, 1, soft) for soft in (False, True))
        print(
            f"{snr_db:5}{information(fast, frames):12.3f}{information(mmse, frames):12.3f}"
            f"{hard.vectors_per_second / soft.vectors_per_second:18.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
