# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples with I and Q swapped, or Q negated, which mirrors their spectrum."""

import numpy as np

MIRRORED = "the radio swapped I and Q; they were swapped back"


def swap_iq(samples: np.ndarray) -> None:
    """In place, on complex samples or on int16 with a last axis of I and Q."""
    if samples.dtype.kind == "c":
        samples.real, samples.imag = samples.imag.copy(), samples.real.copy()
    else:
        samples[:] = samples[..., ::-1]


def looks_mirrored(training: np.ndarray, pilots: np.ndarray) -> bool:
    """`pilots` is [recording, sample], complex or with a last axis of I and Q."""
    pilots = pilots.astype(complex) if pilots.dtype.kind == "c" else pilots @ [1, 1j]
    pilots = pilots[np.isfinite(pilots).all(axis=1)]
    symbol, spectra = np.fft.ifft(training), np.fft.fft(pilots)

    def match(waveform: np.ndarray) -> float:
        lags = np.fft.ifft(spectra * np.fft.fft(waveform, pilots.shape[1]).conj())
        return float(np.sum(abs(lags).max(axis=1) ** 2))

    return match(symbol.conj()) > 1.5 * match(symbol)
