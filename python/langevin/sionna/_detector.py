# SPDX-License-Identifier: GPL-3.0-or-later
"""Sionna's shapes, labels and types on one side, and `Detector` on the other."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sionna.phy import Block, mapping

from .._constellation import Constellation
from .._detect import Detector
from ._white_systems import white_systems

_CERTAIN = 1e4  # An LLR that stands in for infinity.


class LangevinDetector(Block):
    """Called as Sionna's detectors are: `detector(y, h, s)` or `detector(y, h, s, prior)`.

    y is [..., R], h [..., R, U] and the noise covariance s [..., R, R]; their batch axes broadcast.

    output     hard_out=False             hard_out=True           prior
    "bit"      LLRs [..., U, bits]        0 or 1 [..., U, bits]   LLRs [..., U, bits]
    "symbol"   logits [..., U, points]    int32 labels [..., U]   logits [..., U, points]

    As in `MMSEPICDetector`, soft output is extrinsic, and logits take a symbol's bits as
    independent. Hard output includes the prior. `options` are those of `Detector`. The work is done
    on the CPU in single precision, and has no gradient.
    """

    def __init__(
        self,
        output: str,
        num_bits_per_symbol: int | None = None,
        hard_out: bool = False,
        *,
        constellation_type: str = "qam",
        constellation: mapping.Constellation | None = None,
        precision: str | None = None,
        device: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if output not in ("bit", "symbol"):
            raise ValueError(f"output must be 'bit' or 'symbol', not {output!r}")
        if {"modulation", "labelling"} & set(options):
            raise TypeError(
                "give num_bits_per_symbol or constellation, not modulation or labelling"
            )
        like_this = {"precision": precision, "device": device}
        self._constellation = mapping.Constellation.check_or_create(
            constellation_type=constellation_type,
            num_bits_per_symbol=num_bits_per_symbol,
            constellation=constellation,
            **like_this,
        )
        self._output, self._hard_out = output, bool(hard_out)
        self._bits = self._constellation.num_bits_per_symbol
        self._to_logits = mapping.LLRs2SymbolLogits(self._bits, **like_this)
        self._to_llrs = mapping.SymbolLogits2LLRs("app", self._bits, **like_this)
        self._options = {"threads": torch.get_num_threads(), **options}
        self._latest: tuple[object, Detector] | None = None
        Detector(1, 1, modulation=self._points(), threads=1)  # refuses points off a grid now

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_latest": None}

    @torch.compiler.disable
    @torch.no_grad()
    def call(
        self, y: torch.Tensor, h: torch.Tensor, s: torch.Tensor, prior: torch.Tensor | None = None
    ) -> torch.Tensor:
        batch = _batch_shape(y, h, s)
        users = h.shape[-1]
        llr_prior = None if prior is None else self._prior_llrs(prior, batch, users)
        decided = torch.from_numpy(self._detect(y, h, s, llr_prior, batch))
        if not self._hard_out:
            llr = decided.reshape(*batch, users, self._bits).to(self.device, self.dtype)
            return llr if self._output == "bit" else self._to_logits(llr)
        labels = decided.reshape(*batch, users).to(self.device, torch.int32)
        if self._output == "symbol":
            return labels
        shifts = torch.arange(self._bits - 1, -1, -1, device=self.device)
        return (labels[..., None] >> shifts & 1).to(self.dtype)

    def _points(self) -> Constellation:
        return Constellation.from_points(_array(self._constellation()), normalise=False)

    def _detector(self, antennas: int, users: int) -> Detector:
        points = self._points()  # A custom constellation may have changed.
        key = (antennas, users, points)
        if self._latest is None or self._latest[0] != key:
            self._latest = key, Detector(antennas, users, modulation=points, **self._options)
        return self._latest[1]

    def _prior_llrs(self, prior: torch.Tensor, batch: tuple[int, ...], users: int) -> NDArray[Any]:
        """[vector, bits of all users]"""
        widths = [2**self._bits, self._bits] if self._output == "symbol" else [self._bits]
        try:
            width = prior.shape[-1] if prior.shape[-1] in widths else widths[0]
            torch.broadcast_to(prior, (*batch, users, width))
        except (RuntimeError, IndexError):
            expected = [*batch, users, widths[0]]
            raise ValueError(f"prior is {list(prior.shape)}, but must be {expected}") from None
        if prior.shape[-1] == 2**self._bits:
            prior = self._to_llrs(prior)
        llr = prior.clamp(-_CERTAIN, _CERTAIN).expand(*batch, users, self._bits)
        return _array(llr).reshape(-1, users * self._bits)

    def _detect(
        self,
        y: torch.Tensor,
        h: torch.Tensor,
        s: torch.Tensor,
        prior: NDArray[Any] | None,
        batch: tuple[int, ...],
    ) -> NDArray[Any]:
        """Each vector's labels or LLRs."""
        antennas, users = h.shape[-2:]
        detector = self._detector(antennas, users)
        count = math.prod(batch)
        if self._hard_out:
            decided: NDArray[Any] = np.empty((count, users), np.uint8)
        else:
            decided = np.empty((count, users * self._bits), np.float32)
        if count == 0:
            return decided
        received, channels, covariances = (_array(each.to(self.cdtype)) for each in (y, h, s))
        for vectors, H, white in white_systems(received, channels, covariances, batch):
            known = {} if prior is None else {"prior": prior[vectors]}
            result = detector.detect(H, white, 1.0, soft=not self._hard_out, **known)
            decided[vectors] = result.indices if self._hard_out else result.llr
        return decided


def _array(tensor: torch.Tensor) -> NDArray[Any]:
    return np.asarray(tensor.numpy(force=True))


def _batch_shape(y: torch.Tensor, h: torch.Tensor, s: torch.Tensor) -> tuple[int, ...]:
    antennas = y.shape[-1:]
    if antennas and h.shape[-2:-1] == antennas and s.shape[-2:] == antennas * 2:
        with contextlib.suppress(ValueError):
            return np.broadcast_shapes(y.shape[:-1], h.shape[:-2], s.shape[:-2])
    raise ValueError(
        f"y is {list(y.shape)}, h {list(h.shape)} and s {list(s.shape)}: they must be "
        "[..., R], [..., R, U] and [..., R, R]"
    )
