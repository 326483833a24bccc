# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms that a layout describes, for simulations and for client radios to play."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._layout import FrameLayout


def modulate(layout: FrameLayout, symbols: ArrayLike) -> NDArray[np.complex64]:
    """Turn points [frame, S, K, U] into each user's samples [U, frame * frame_len].

    Data of unit mean energy gives samples of about unit power.
    """
    points = np.asarray(symbols)
    shape = (layout.num_symbols, layout.num_subcarriers, layout.num_users)
    if points.shape[1:] != shape:
        raise ValueError(f"symbols must be [frame, {str(shape)[1:-1]}], not {points.shape}")
    tones = layout.tones
    size = tones.fft_size
    scale = size / np.linalg.norm(tones.training)
    waves = np.zeros((layout.num_users, len(points), layout.frame_len), np.complex64)

    def place(wave: np.ndarray, spectrum: np.ndarray, time: int, prefix: int) -> None:
        if layout.frequency_domain:
            body = scale / np.sqrt(size) * np.fft.fftshift(spectrum, axes=-1)
        else:
            body = scale * np.fft.ifft(spectrum)
        extent = np.arange(-min(prefix, time), min(size, layout.frame_len - time))
        wave[..., time + extent] = body[..., extent % size]

    # Training symbols that follow one another without a prefix share a double one.
    own_prefix = layout.pilot_stride - size
    for user, (slot, start) in enumerate(layout.pilots):
        training = tones.training if layout.pilot_values is None else layout.pilot_values[user]
        for repeat in range(layout.pilot_repeats):
            time = layout.slot_times[slot] + start + repeat * layout.pilot_stride
            place(waves[user], training, time, own_prefix or (0 if repeat else 2 * layout.cp_len))
    known = () if layout.known_values is None else layout.known_values
    rising = np.fft.fftshift(np.arange(size))
    elements = points.reshape(len(points), layout.num_vectors, shape[2]).transpose(2, 0, 1)
    sent = 0
    for index, ((slot, start), values) in enumerate(zip(layout.known_symbols, known, strict=True)):
        spectrum = np.repeat(np.asarray(values, complex)[:, None], len(points), axis=1)
        if layout.data_mask is not None:
            bins = rising[np.asarray(layout.data_mask[index], bool)[rising]]
            spectrum[..., bins] = elements[..., sent : sent + len(bins)]
            sent += len(bins)
        place(waves, spectrum, layout.slot_times[slot] + start, layout.cp_len)
    spectrum = np.zeros((layout.num_users, len(points), size), complex)
    spectrum[..., tones.tracking_bins] = tones.tracking_values
    for index, (slot, start) in enumerate(layout.symbols):
        spectrum[..., tones.data_bins] = points[:, index].transpose(2, 0, 1)
        place(waves, spectrum, layout.slot_times[slot] + start, layout.cp_len)
    return waves.reshape(layout.num_users, -1)
