# SPDX-License-Identifier: GPL-3.0-or-later
"""What the detector spends on frames that cannot come right, with and without a deadline."""

import time
from typing import Any

import numpy as np
from gnuradio.langevin import _native
from gnuradio.langevin._settings import make_disturbance, make_settings
from gnuradio.langevin.simulation._timing import Frames
from gnuradio.langevin.simulation._trial import Link
from gnuradio.langevin.simulation.channels import ChannelModel

# Antennas, users, a good SNR and a poor one.
SIZES = ((2, 2, 30, 10), (4, 4, 27, 12), (16, 8, 20, 8), (48, 24, 20, 11), (64, 32, 20, 11))
CHANNELS = 192


def seconds(core: Any, frames: Frames, y: Any, deadline: float = 0) -> list[float]:
    noise = make_disturbance(frames.link.noise_var)
    times = []
    for _ in range(10):
        start = time.thread_time()
        core.detect(frames.H, y, noise, False, deadline=deadline)
        times.append(time.thread_time() - start)
    return times


def main() -> None:
    print("Times over a good frame's. The deadline is twice that; nine in ten end by the figure.")
    print(f"{'':8}{'unrelated':>11}{'faded':>8}{'with deadline':>15}")
    for antennas, users, *snrs in SIZES:
        model = ChannelModel("rayleigh", antennas, users)
        good, faded = (Frames.draw(Link(model, snr, symbols=14), CHANNELS, 1) for snr in snrs)
        core = _native.detector(make_settings(antennas, users, threads=1))
        usual = np.median(seconds(core, good, good.y))
        unrelated = np.median(seconds(core, good, np.roll(good.y, 1, axis=0)))
        slow = np.median(seconds(core, faded, faded.y))
        limited = np.quantile(seconds(core, faded, faded.y, 2 * usual), 0.9)
        size = f"{antennas}×{users}"
        print(f"{size:8}{unrelated / usual:11.1f}{slow / usual:8.1f}{limited / usual:15.1f}")


if __name__ == "__main__":
    main()
