# SPDX-License-Identifier: GPL-3.0-or-later
"""Times as UHD's tags hold them: whole seconds and a fraction."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import pmt

RX_TIME, TX_TIME, TX_SOB, TX_EOB = map(pmt.intern, ("rx_time", "tx_time", "tx_sob", "tx_eob"))


def check_rate(sample_rate: float) -> float:
    if not 1 <= sample_rate <= 1e12:
        raise ValueError(f"sample_rate must be from 1 to 1e12, not {sample_rate}")
    return float(sample_rate)


class RadioTime(NamedTuple):
    """One float would be too coarse for a clock that counts from 1970."""

    seconds: int = 0
    fraction: float = 0.0

    @classmethod
    def from_tag(cls, value: Any) -> RadioTime | None:
        """None if it is malformed."""
        if not pmt.is_tuple(value) or pmt.length(value) != 2:
            return None
        parts = [pmt.tuple_ref(value, index) for index in range(2)]
        if not all(
            pmt.is_uint64(each) or pmt.is_integer(each) or pmt.is_real(each) for each in parts
        ):
            return None
        seconds, fraction = map(pmt.to_python, parts)
        return (
            cls(int(seconds), fraction) if 0 <= seconds < 2**53 and 0 <= fraction < 2**53 else None
        )

    def to_tag(self) -> Any:
        return pmt.make_tuple(pmt.from_uint64(self.seconds), pmt.from_double(self.fraction))

    def after(self, samples: int, rate: float) -> RadioTime:
        whole, rest = divmod(samples, rate)
        fraction = self.fraction + rest / rate
        return RadioTime(self.seconds + int(whole) + math.floor(fraction), fraction % 1)

    def since(self, earlier: RadioTime) -> float:
        return (self.seconds - earlier.seconds) + (self.fraction - earlier.fraction)
