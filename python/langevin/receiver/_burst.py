# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the one burst in a recording that carries no description of itself."""

from __future__ import annotations

import numpy as np

from ._layout import FrameLayout, TonePlan

# Share of the energy that a preamble must explain. Noise and data reach about 0.05.
_MIN_MATCH = 0.15


def find_burst(samples: np.ndarray, num_users: int) -> FrameLayout:
    """Return the layout of the burst in `samples` [antenna, sample]: its start and its length.

    The whole recording is the frame's one slot. Raises ValueError if there is no such burst.
    """
    if num_users < 1:
        raise ValueError(f"a burst has at least one user, not {num_users}")
    symbol = np.fft.ifft(TonePlan.ieee80211().training)
    preamble = np.concatenate([symbol[32:], symbol, symbol])
    span = len(preamble)
    length = samples.shape[1]
    starts = length - num_users * span - 80 + 1
    if starts < 1:
        raise ValueError(f"{length} samples are too few for {num_users} preambles and data")

    live = samples[np.isfinite(samples).all(axis=1)].astype(complex)
    live = live[live.std(axis=1) > 0]
    if not len(live):
        raise ValueError("the recording holds no finite, non-zero samples")
    live -= live.mean(axis=1, keepdims=True)
    live /= live.std(axis=1, keepdims=True)
    power = np.sum(abs(live) ** 2, axis=0)

    matched = np.array([np.correlate(antenna, preamble) for antenna in live])
    peaks = np.sum(abs(matched) ** 2, axis=0) / np.sum(abs(preamble) ** 2)
    energy = np.convolve(power, np.ones(span), "valid")
    # Multipath and unaligned radios spread a preamble's match over neighbouring lags.
    match = np.convolve(peaks / (energy + 1e-6 * energy.max()), np.hanning(9), "same")
    per_user = np.array([match[user * span :][:starts] for user in range(num_users)])
    start = int(per_user.sum(axis=0).argmax())
    if per_user[:, start].max() < _MIN_MATCH:
        raise ValueError("no 802.11 long preamble was found in the recording")

    data_start = start + num_users * span
    # A last symbol may lose a few samples: its window starts inside the cyclic prefix.
    count = (length - data_start + 4) // 80
    levels = np.array([power[data_start + 80 * s :][:80].mean() for s in range(count)])
    loud = np.median(levels[:4])
    quiet = power[: start - 8].mean() if start >= 24 else 0.0
    silent = np.flatnonzero(levels < quiet + 0.35 * (loud - quiet))
    num_symbols = int(silent[0]) if len(silent) else count
    if num_symbols < 1:
        raise ValueError(f"no data follows the {num_users} preambles at sample {start}")
    return FrameLayout.burst(num_users, num_symbols, start=start, length=length)
