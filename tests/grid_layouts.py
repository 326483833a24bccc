# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilot patterns of 802.11n, LTE and broadcasting, as arguments of `FrameLayout.from_grid`."""

import numpy as np
from gnuradio.langevin import _native
from gnuradio.langevin.receiver import FrameLayout


def demodulate(layout, samples, threads=1):
    front = _native.front_end(layout, samples.shape[1], threads)
    front.process(np.ascontiguousarray(samples))
    return front.plan(), front.grid()


def _start(users, training, symbols, size):
    used = np.setdiff1d(np.arange(size // 10, size - size // 10 + 1), [size // 2])
    values = np.zeros(size, complex)
    values[used] = 1j ** np.random.default_rng(size).integers(4, size=len(used))
    data = np.zeros((training + symbols, size), bool)
    data[training:, used] = True
    return np.zeros((users, *data.shape), complex), data, values


def _add_tracking(known, data, values):
    tones = np.flatnonzero(data[-1])[5::13]
    rows = np.flatnonzero(data.any(axis=1))
    known[:, rows[:, None], tones] = values((len(known), len(rows), len(tones)))
    data[:, tones] = False
    return known, data


def cover(users=4, size=64, symbols=12):
    known, data, training = _start(users, users, symbols, size)
    known[:, :users] = np.fft.fft(np.eye(users))[..., None] * training
    return _add_tracking(known, data, lambda shape: np.random.default_rng(1).choice([1, -1], shape))


def shifts(delays=(0, 32), size=64, symbols=12):
    known, data, training = _start(len(delays), 2, symbols, size)
    ramps = np.exp(-2j * np.pi * np.outer(delays, np.arange(size) - size // 2) / size)
    known[:, :2] = (ramps * training)[:, None]
    return _add_tracking(known, data, np.ones)


def scattered(users=2, size=64, symbols=16):
    known, data, training = _start(users, 0, symbols, size)
    turn = (np.arange(size) + 3 * np.arange(symbols)[:, None]) % (4 * users)
    for user in range(users):
        known[user] = (turn == 4 * user) * training
    return known, data & (turn % 4 != 0)


def turns(count=6):
    """Each pair of users trains twice. A frame that is one symbol late looks almost the same."""
    pair, data = shifts()
    known = np.zeros((2 * count, 2 * count + 12, 64), complex)
    for turn in range(count):
        known[2 * turn : 2 * turn + 2, turn : 2 * count : count] = pair[:, :2]
    return known, np.pad(data[2:], ((2 * count, 0), (0, 0)))


GRIDS = {
    "cover": FrameLayout.from_grid(*cover()),
    "shifts": FrameLayout.from_grid(*shifts()),
    "scattered": FrameLayout.from_grid(*scattered()),
    "one user": FrameLayout.from_grid(*cover(1, size=75), cp_len=9, guard=20),
}
