# SPDX-License-Identifier: GPL-3.0-or-later
"""Works out a Sounder file's bin order, training symbol and subcarriers from its attributes."""

from dataclasses import replace

import numpy as np

from ..receiver import TonePlan
from . import _limits
from ._hdf5 import Attributes

_NULL_LEVEL = 0.1
_ZADOFF_CHU_TRACKING = slice(6, None, 12)


def read_tones(attributes: Attributes) -> tuple[TonePlan, bool]:
    """The tone plan, and whether the file's bin order is centred."""
    size = attributes.integer("FFT_SIZE")
    _limits.check_count("FFT bins", size, _limits.MAX_FFT_SIZE)
    training, centred = _read_training(attributes, size)

    data = _read_bins(attributes, "OFDM_DATA_SC", size)
    tracking = _read_bins(attributes, "OFDM_PILOT_SC", size)
    if data is None:
        occupied = np.flatnonzero(training)
        if tracking is None:
            tracking = (
                to_file_order(TonePlan.ieee80211(centred).tracking_bins, size, centred)
                if size == 64
                else occupied[_ZADOFF_CHU_TRACKING]
            )
        data = np.setdiff1d(occupied, tracking)
    if tracking is None:
        tracking = np.zeros(0, int)
    if not len(data) or len(np.intersect1d(data, tracking)):
        raise ValueError("OFDM_DATA_SC is empty, or shares subcarriers with OFDM_PILOT_SC")
    if not training[data].all():
        unsounded = data[training[data] == 0]
        raise ValueError(f"the pilot does not cover data subcarrier {unsounded[0]}")

    values = _tracking_values(attributes, training, tracking, centred)
    make = TonePlan.from_centred if centred else TonePlan
    return make(training, np.sort(data), tracking, values), centred


def file_data_bins(tones: TonePlan, centred: bool) -> np.ndarray:
    """Where the data subcarriers lie in a grid that has the file's bin order."""
    return to_file_order(tones.data_bins, tones.fft_size, centred)


def to_file_order(bins: np.ndarray, size: int, centred: bool) -> np.ndarray:
    return (bins + size // 2) % size if centred else bins


def _read_training(attributes: Attributes, size: int) -> tuple[np.ndarray, bool]:
    """The training symbol in the file's bin order, with unit power on its occupied bins."""
    waveform = attributes.complex_numbers("OFDM_PILOT")
    stated = attributes.complex_numbers("OFDM_PILOT_F")
    if stated is not None and len(stated) != size:
        raise ValueError(f"OFDM_PILOT_F has {len(stated)} bins, but FFT_SIZE is {size}")
    if waveform is not None and len(waveform) < size:
        raise ValueError(f"OFDM_PILOT has {len(waveform)} samples, but FFT_SIZE is {size}")

    if waveform is None and stated is None:
        if size != 64:
            raise ValueError("attributes OFDM_PILOT and OFDM_PILOT_F are both missing")
        return TonePlan.ieee80211().training, False
    if waveform is None:
        assert stated is not None
        # The 802.11 symbol shows its order by its guard band.
        training, centred = stated, bool(size != 64 or stated[1] == 0)
    elif stated is None:
        training, centred = np.fft.fft(waveform[-size:]), False
    else:
        spectrum = np.fft.fft(waveform[-size:])
        natural, shifted = (abs(np.vdot(stated, s)) for s in (spectrum, np.fft.fftshift(spectrum)))
        training, centred = stated, bool(shifted > natural)

    occupied = abs(training) > _NULL_LEVEL * abs(training).max()
    power = np.sum(abs(training[occupied]) ** 2)
    if not power > 1e-30:
        raise ValueError("the training symbol in the attributes is all zero")
    return training * occupied * np.sqrt(occupied.sum() / power), centred


def _read_bins(attributes: Attributes, name: str, size: int) -> np.ndarray | None:
    bins = attributes.integers(name)
    if bins is not None and (bins.min() < 0 or bins.max() >= size or len(set(bins)) < len(bins)):
        raise ValueError(f"{name} must hold distinct subcarriers from 0 to {size - 1}")
    return bins


def _tracking_values(
    attributes: Attributes, training: np.ndarray, tracking: np.ndarray, centred: bool
) -> np.ndarray:
    if not len(tracking):
        return np.zeros(0, complex)
    values = attributes.numbers("OFDM_PILOT_SC_VALS")
    if values is None:
        size = len(training)
        if size == 64 and len(tracking) == 4:
            return TonePlan.ieee80211().tracking_values
        # Sounder looks the values up with shifted indices, so in centred files many are zero.
        return training[to_file_order(tracking, size, centred)]
    if len(values) == len(tracking):
        return values.astype(complex)
    if len(values) == 2 * len(tracking):
        return values.view(complex)
    raise ValueError(f"OFDM_PILOT_SC_VALS has {len(values)} values for {len(tracking)} subcarriers")


def with_swapped_pilot(tones: TonePlan) -> TonePlan:
    """The earliest Sounders may have sent the pilot, and only that, with I and Q swapped."""
    training = np.fft.fft(1j * np.fft.ifft(tones.training).conj())
    training[abs(training) < _NULL_LEVEL] = 0
    return replace(tones, training=training) if training[tones.data_bins].all() else tones
