# SPDX-License-Identifier: GPL-3.0-or-later
"""One code block of 3GPP TS 38.212."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._settings import numbers


@dataclass(frozen=True, eq=False)
class Decoded:
    """Decoded blocks, with the leading axes of the LLRs."""

    bits: NDArray[np.uint8]
    """[..., k], the best guess even where it is not `ok`."""
    ok: NDArray[np.bool_]
    """[...] True for a code word that fits the LLRs too well to be chance."""
    llr: NDArray[np.float32] | None
    """[..., n] with `soft=True`: extrinsic, so what the code adds to each LLR."""


class Ldpc:
    """The 5G LDPC code that makes `n` bits of `k`, without a CRC.

    It has redundancy version 0 and the interleaver for `bits_per_symbol`. `graph` is 1 or 2, and by
    default the standard's choice at the rate k / n; a 5G grant chooses by its MCS's rate.
    """

    def __init__(self, k: int, n: int, bits_per_symbol: int = 1, graph: int | None = None) -> None:
        if graph is not None and whole("graph", graph) not in (1, 2):
            raise ValueError(f"graph must be 1 or 2, not {graph}")
        self._named_graph = graph
        self._sizes = (whole("k", k), whole("n", n), whole("bits_per_symbol", bits_per_symbol))
        self._bound = _native.ldpc_code(*self._sizes, graph or 0)

    @property
    def k(self) -> int:
        return self._sizes[0]

    @property
    def n(self) -> int:
        return self._sizes[1]

    @property
    def bits_per_symbol(self) -> int:
        return self._sizes[2]

    @property
    def graph(self) -> int:
        return int(self._bound.graph())

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """From zeros and ones [..., k] to [..., n]."""
        given = np.asarray(bits)
        if given.shape[-1:] != (self.k,):
            raise ValueError(f"bits must be [..., k = {self.k}], not {list(given.shape)}")
        ones = given == 1
        if not np.all(ones | (given == 0)):
            raise ValueError(f"bits must be 0 or 1, not {given[~ones & (given != 0)][0]}")
        sent: NDArray[np.uint8] = self._bound.encode(ones.view(np.uint8).reshape(-1, self.k))
        return sent.reshape(*given.shape[:-1], self.n)

    def decode(
        self,
        llr: ArrayLike,
        iterations: int = _native.ldpc_iterations,
        *,
        soft: bool = False,
        stop_early: bool = True,
    ) -> Decoded:
        """Decode LLRs [..., n], which are positive for 1. A block with a NaN is not `ok`."""
        given = as_llr(llr)
        if given.shape[-1:] != (self.n,):
            raise ValueError(f"llr must be [..., n = {self.n}], not {list(given.shape)}")
        bits, ok, extrinsic = self._bound.decode(
            given.reshape(-1, self.n), whole("iterations", iterations), bool(stop_early), bool(soft)
        )
        leading = given.shape[:-1]
        return Decoded(
            bits.reshape(*leading, self.k),
            ok.reshape(leading),
            extrinsic.reshape(given.shape) if soft else None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Ldpc, (*self._sizes, self._named_graph)

    def __repr__(self) -> str:
        graph = f", graph={self.graph}" if self._named_graph else ""
        return f"Ldpc(k={self.k}, n={self.n}, bits_per_symbol={self.bits_per_symbol}{graph})"


def whole(name: str, value: int) -> int:
    """An integer that the core can take; it checks the range."""
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if abs(number) >= 2**31:
        raise ValueError(f"{name} is out of range: {number}")
    return number


def as_llr(llr: ArrayLike) -> NDArray[np.float32]:
    given = numbers("llr", llr)
    if given.dtype.kind == "c":
        raise TypeError(f"llr must be real, not {given.dtype}")
    with np.errstate(over="ignore"):  # An infinite LLR is a certain bit.
        return np.require(given, np.float32, ["C", "A"])
