# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulated transmissions for the tests of the learned detectors and the sphere decoder."""

from gnuradio import langevin
from gnuradio.langevin.simulation.channels import ChannelModel, complex_gaussian, noise_variance


def transmit(rng, kind, antennas, users, snr_db, matrices, symbols=1, modulation="16qam"):
    """Returns H, y, x and the noise variance."""
    H = ChannelModel(kind, antennas, users).draw(rng, matrices)
    x = rng.choice(langevin.Constellation(modulation).points, (matrices, symbols, users))
    noise_var = noise_variance(snr_db, antennas, users)
    noise = noise_var**0.5 * complex_gaussian(rng, matrices, symbols, antennas)
    return H, x @ H.transpose(0, 2, 1) + noise, x, noise_var


def wrong_symbols(result, x) -> int:
    return int((abs(result.symbols - x) > 1e-3).sum())
