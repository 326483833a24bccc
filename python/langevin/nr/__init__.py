# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G NR uplink shared channel: many users at once, from samples to transport blocks."""

from typing import TYPE_CHECKING

from .._load import blocks_on_demand
from ._config import Carrier, Pusch, tb_size
from ._receiver import Receiver, TransportBlock
from ._waveform import demodulate, modulate, transmit

if TYPE_CHECKING:
    from ._blocks import pusch_receiver, pusch_transmitter
else:
    __getattr__, __dir__ = blocks_on_demand(
        __name__, pusch_receiver="._blocks", pusch_transmitter="._blocks"
    )

__all__ = [
    "Carrier",
    "Pusch",
    "Receiver",
    "TransportBlock",
    "demodulate",
    "modulate",
    "pusch_receiver",
    "pusch_transmitter",
    "tb_size",
    "transmit",
]
