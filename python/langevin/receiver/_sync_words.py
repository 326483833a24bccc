# SPDX-License-Identifier: GPL-3.0-or-later
"""Sync words for several of GNU Radio's carrier allocators."""

from collections.abc import Iterable

import numpy as np


def orthogonal_sync_words(
    fft_len: int,
    users: int,
    occupied_carriers: Iterable[Iterable[int]],
    pilot_carriers: Iterable[Iterable[int]] = (),
) -> list[list[list[complex]]]:
    """[user][word][bin]: as many words as users, orthogonal on every carrier that is in use.

    Entry u is for user u's `digital.ofdm_carrier_allocator_cvc`, and the whole is for
    `ofdm_mimo_equalizer`. The values have size 1, and the words low peaks in time.
    """
    if users < 1:
        raise ValueError(f"users must be at least 1, not {users}")
    try:
        carriers = np.array([k for each in (*occupied_carriers, *pilot_carriers) for k in each])
    except TypeError:
        raise TypeError("carriers must be lists of lists, such as ([-2, -1, 1, 2],)") from None
    if carriers.dtype.kind not in "iu" or np.abs(carriers).max() > fft_len:
        raise ValueError(f"carriers must be integers from {-fft_len} to {fft_len}, not {carriers}")
    bins = np.unique((carriers + fft_len // 2) % fft_len)
    places = bins - bins[0]
    chirp = np.zeros(fft_len, complex)
    chirp[bins] = np.exp(1j * np.pi * places**2 / (places[-1] + 1))
    covers = np.fft.fft(np.eye(users))
    words: list[list[list[complex]]] = (covers[:, :, None] * chirp).tolist()
    return words
