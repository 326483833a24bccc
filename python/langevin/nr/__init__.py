# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR uplink shared channel: many users at once, from samples to transport blocks."""

from ._config import Carrier, Pusch, tb_size
from ._waveform import demodulate, modulate, transmit

__all__ = ["Carrier", "Pusch", "demodulate", "modulate", "tb_size", "transmit"]
