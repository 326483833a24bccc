# SPDX-License-Identifier: GPL-3.0-or-later
"""A carrier, and a grant on it. The types are checked here, and the values by the core."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native

SYMBOLS = 14
TONES_PER_BLOCK = 12
_UNSUPPORTED = {
    "uci": "UCI on PUSCH",
    "transform_precoding": "transform precoding (DFT-s-OFDM)",
    "ptrs": "PT-RS",
    "frequency_hopping": "frequency hopping",
}


def natural(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r:.40}")
    if not 0 <= int(value) < 2**31:
        raise ValueError(f"{name} is {'negative' if value < 0 else 'too large'}: {value!s:.40}")
    return int(value)


def _real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r:.40}")
    if value < 0 or not value < 1e15:
        raise ValueError(f"{name} is out of range: {value!s:.40}")
    return float(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be true or false, not {value!r:.40}")
    return bool(value)


def _naturals(name: str, value: Any) -> tuple[int, ...]:
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | dict):
        raise TypeError(f"{name} must be a list of integers, not {value!r:.40}")
    return tuple(natural(f"each of {name}", each) for each in value)


_READERS = {"int": natural, "float": _real, "bool": _flag, "tuple[int, ...]": _naturals}


class _Checked:
    """Keeps the core's copy in a slot, so that `vars` gives the fields alone."""

    __slots__ = ("_bound",)
    _bound: Any

    def _bind(self: Any, make: Any) -> None:
        for field in dataclasses.fields(self):
            kind, _, optional = str(field.type).partition(" | ")
            value = getattr(self, field.name)
            if value is not None or not optional:
                object.__setattr__(self, field.name, _READERS[kind](field.name, value))
        object.__setattr__(self, "_bound", make(self))

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return type(self), dataclasses.astuple(self)


@dataclass(frozen=True)
class Carrier(_Checked):
    """An uplink carrier with the normal cyclic prefix."""

    subcarrier_spacing: float = 30e3
    """In Hz: 15e3, 30e3, 60e3 or 120e3."""
    resource_blocks: int = 51
    cell_id: int = 1
    frequency: float = 0
    """The centre, in Hz. It sets each symbol's phase in the samples (TS 38.211, 5.4)."""
    sample_rate: float | None = None
    """By default that of the least power of two that the grid fills to at most 85%."""
    offset_to_carrier: int = 0
    """The blocks from point A, where the DM-RS sequence starts, to the carrier's first."""
    dc_subcarrier: int | None = None
    """A subcarrier that the receiver leaves out, for a radio with a spur at DC."""

    def __post_init__(self) -> None:
        self._bind(_native.nr.carrier)

    @property
    def subcarriers(self) -> int:
        return TONES_PER_BLOCK * self.resource_blocks

    @property
    def slots_per_frame(self) -> int:
        return round(self.subcarrier_spacing / 1500)

    @property
    def fft_size(self) -> int:
        if self.sample_rate is None:
            return max(128, 1 << math.ceil(math.log2(self.subcarriers / 0.85)))
        # Only then is every prefix a whole number of samples.
        step = 128 * self.subcarrier_spacing
        steps = round(self.sample_rate / step)
        least = math.ceil(self.subcarriers / 128)
        if not (least <= steps <= 512 and math.isclose(steps * step, self.sample_rate)):
            raise ValueError(
                f"sample_rate must be a multiple of {step / 1e6:g} MHz from {least * step / 1e6:g} "
                f"to {512 * step / 1e6:g} for this carrier, not {self.sample_rate / 1e6:.9g} MHz"
            )
        return 128 * steps


@dataclass(frozen=True)
class Pusch(_Checked):
    """One user's grant for one slot."""

    rnti: int
    mcs: int
    blocks: int
    first_block: int = 0
    mcs_table: int = 1
    """1 ends at 64-QAM, 2 at 256-QAM, and 3 has the low rates."""
    first_symbol: int = 0
    symbols: int = SYMBOLS
    ports: tuple[int, ...] = (0,)
    """A DM-RS port for each layer."""
    dmrs_symbols: tuple[int, ...] = (2, 11)
    """Within the slot, also the second of a double symbol."""
    dmrs_type: int = 1
    dmrs_length: int = 1
    cdm_groups: int = 2
    """Those without data."""
    dmrs_id: int | None = None
    """The scrambling identity of the DM-RS; by default the cell's."""
    data_id: int | None = None
    """That of the data; by default the cell's."""
    n_scid: int = 0
    rv: int = 0
    harq_process: int = 0
    new_data: bool = True
    """If false, the soft bits add to those of the same `rnti` and `harq_process`."""
    tbs_lbrm: int | None = None
    """TBS_LBRM in bits, for a limited buffer (TS 38.212, 5.4.2.1)."""
    tb_size: int | None = None
    """In bits, where it does not follow from this grant: in a retransmission of another size."""
    code_rate: float | None = None
    """The first transmission's target rate, where it is not that of `mcs`."""
    uci: bool = False
    transform_precoding: bool = False
    ptrs: bool = False
    frequency_hopping: bool = False

    def __post_init__(self) -> None:
        for name, feature in _UNSUPPORTED.items():
            if getattr(self, name):
                raise ValueError(f"{name} is set, but {feature} is not supported")
        self._bind(_native.nr.grant)


def bound(name: str, value: Any, kind: type[_Checked]) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an nr.{kind.__name__}, not {value!r:.60}")
    return value._bound


def slot_in_frame(carrier: Carrier, slot: int) -> int:
    """Slots may count on past their radio frame."""
    return natural("slot", slot) % carrier.slots_per_frame


def tb_size(user: Pusch) -> int:
    """The size of the grant's transport block, in bits."""
    size: int = bound("user", user, Pusch).tb_size()
    return size
