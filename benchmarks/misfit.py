# SPDX-License-Identifier: GPL-3.0-or-later
"""What a wrong model costs `fast`, on Kronecker 64×32 with 16-QAM at 18 dB."""

import functools
import timeit

import numpy as np
from gnuradio.langevin.simulation._trial import Contender, Link
from gnuradio.langevin.simulation.channels import ChannelModel


def main() -> None:
    link = Link(ChannelModel("kronecker", 64, 32), 18, symbols=14)
    H, y, labels = link.transmit(np.random.default_rng(1), 500)
    H, y = H.astype(np.complex64), y.astype(np.complex64)
    cases = {
        "the truth": (y, link.noise_var),
        "noise 10 dB too low": (y, link.noise_var / 10),
        "noise 20 dB too low": (y, link.noise_var / 100),
        "another channel's samples": (np.roll(y, 1, axis=0), link.noise_var),
    }
    detector = Contender("fast").make_detector(link, threads=1)
    times = []
    print(f"{'':28}{'time':>6}{'errors':>8}{'misfit':>8}")
    for name, inputs in cases.items():
        run = functools.partial(detector.detect, H, *inputs)
        times.append(min(timeit.repeat(run, number=1, repeat=5)))
        result = run()
        errors = np.count_nonzero(result.indices != labels)
        print(f"{name:28}{times[-1] / times[0]:6.1f}{errors:8}{result.statistics.misfit:8}")


if __name__ == "__main__":
    main()
