# SPDX-License-Identifier: GPL-3.0-or-later
"""How users' bytes fill a frame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from . import _agora
from ._ldpc import as_llr, whole


@dataclass(frozen=True, eq=False)
class Packets:
    """The packets of one frame. A bad one has length 0, and zeros for a payload."""

    payloads: NDArray[np.uint8]
    """[packet, U, max_payload], with zeros after each payload."""
    lengths: NDArray[np.int32]
    """[packet, U], in bytes."""
    ok: NDArray[np.bool_]
    """[packet, U], True where the block decoded and passed its CRC."""


class PacketFormat:
    """One packet is one LDPC block. Make a format with `pdu` or `agora`.

    A frame's vectors count in the order [symbol, subcarrier], and each user starts a packet
    every `stride` of them.
    """

    def __init__(self, bound: _native.packet_format) -> None:
        self._bound = bound

    def __repr__(self) -> str:
        return f"<PacketFormat: {self} in {self.stride} symbols of {self.bits_per_symbol} bits>"

    def __str__(self) -> str:
        """Companion has room for no more."""
        return f"{self.max_payload} bytes"

    @classmethod
    def pdu(cls, vectors: int, bits_per_symbol: int, rate: float) -> PacketFormat:
        """Our own, for frames of symbols x subcarriers = `vectors`: as few packets as fit."""
        sizes = whole("vectors", vectors), whole("bits_per_symbol", bits_per_symbol)
        return cls(_native.packet_format.pdu(*sizes, float(rate)))

    @classmethod
    def agora(
        cls,
        subcarriers: int,
        mcs: _agora.Mcs,
        base_graph: int = 1,
        scrambled: bool = True,
        *,
        version: str = _agora.LATEST_VERSION,
        first_user: int = 0,
    ) -> PacketFormat:
        """Agora's, with a packet in each symbol. `mcs` is an index, or its `ul_mcs` as a dict.

        A graph in `ul_mcs` replaces the default one. `version` is Agora's: up to 1.2.1 it uses
        `code_rate` as it is. A good packet of user u names the user `first_user` + u.
        """
        subcarriers = whole("subcarriers", subcarriers)
        bits, rate = _agora.scheme_of(mcs, version)
        if base_graph == 1 and isinstance(mcs, Mapping):
            base_graph = mcs.get("base_graph", 1)
        code = _agora.code_of(subcarriers, bits, rate, whole("base_graph", base_graph))
        first_user = whole("first_user", first_user)
        return cls(
            _native.packet_format.agora(code, subcarriers, bits, bool(scrambled), first_user)
        )

    @property
    def bits_per_symbol(self) -> int:
        return int(self._bound.bits_per_symbol())

    @property
    def stride(self) -> int:
        return int(self._bound.stride())

    @property
    def max_payload(self) -> int:
        """In bytes."""
        return int(self._bound.max_payload())

    def encode(self, payloads: Sequence[bytes], user: int, vectors: int) -> NDArray[np.uint8]:
        """One user's labels [vectors] for a frame. Packets beyond the payloads are empty."""
        count = vectors // self.stride
        if len(payloads) > count:
            raise ValueError(f"{vectors} vectors hold {count} packets, not {len(payloads)}")
        labels = np.zeros(vectors, np.uint8)
        for index, packet in enumerate(labels[: count * self.stride].reshape(count, self.stride)):
            payload = memoryview(payloads[index]).tobytes() if index < len(payloads) else b""
            packet[:] = self._bound.encode(payload, whole("user", user), index)
        return labels

    def decode(self, llr: ArrayLike) -> Packets:
        """The packets in one frame's LLRs [S, K, bits of all users], without feedback."""
        given, bits = as_llr(llr), self.bits_per_symbol
        if given.ndim != 3 or given.shape[2] % bits or len(given) * given.shape[1] < self.stride:
            raise ValueError(
                f"llr must be [symbols, subcarriers, users x {bits}] with at least {self.stride} "
                f"vectors, not {list(given.shape)}"
            )
        vectors = len(given) * given.shape[1]
        return Packets(*self._bound.decode(given.reshape(vectors, given.shape[2] // bits, bits)))
