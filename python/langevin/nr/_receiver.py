# SPDX-License-Identifier: GPL-3.0-or-later
"""From a slot's grid to each user's transport block."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._settings import LEARNED_METHODS, make_settings, numbers
from ._config import SYMBOLS, Carrier, Pusch, bound, natural, slot_in_frame


@dataclass(frozen=True)
class TransportBlock:
    """What became of one grant."""

    rnti: int
    payload: bytes | None
    """None unless every CRC holds."""
    snr_db: float
    """Of one resource element on one antenna, with the user's layers together."""
    timing_offset: float
    """In seconds late."""
    frequency_offset: float
    """In Hz; 0 unless there are two DM-RS at different times."""
    cut_short: bool
    """The deadline ended the work on it."""

    @property
    def ok(self) -> bool:
        return self.payload is not None


class Receiver:
    """A base station's receiver. It keeps soft bits by `rnti` and `harq_process`.

    Args:
        deadline: The seconds that a slot may take. The first pass is always made.
        passes: The most between detector and decoder; 1 is no feedback. That is the default of
            the linear methods, so that "mmse" is the usual base station's receiver.
        harq_memory: The most bytes of soft bits. Those of delivered blocks are forgotten first.
        options: `method`, `preset`, `threads`, `seed` and the like, as in `detect`.
    """

    def __init__(
        self,
        carrier: Carrier,
        antennas: int,
        *,
        deadline: float | None = None,
        passes: int | None = None,
        harq_memory: int = 64 << 20,
        **options: Any,
    ) -> None:
        method = options.get("method", "langevin")
        if method in LEARNED_METHODS:
            raise ValueError(f"{method} is trained for one size of system, and grants vary")
        for name in {"modulation", "labelling"} & set(options):
            raise TypeError(f"the grants give the {name}")
        if deadline is not None and not deadline > 0:
            raise ValueError(f"deadline must be a positive number of seconds, not {deadline}")
        if passes is None:
            passes = 1 if method in ("zf", "mmse", "vblast") else _native.default_passes
        self._carrier, self._antennas = carrier, natural("antennas", antennas)
        self._bound = _native.nr.receiver(
            bound("carrier", carrier, Carrier),
            make_settings(self._antennas, 1, **options),
            natural("passes", passes),
            natural("harq_memory", harq_memory),
            deadline or 0,
        )

    @property
    def carrier(self) -> Carrier:
        return self._carrier

    @property
    def antennas(self) -> int:
        return self._antennas

    def decode(
        self, grid: ArrayLike, users: Iterable[Pusch], slot: int = 0
    ) -> list[TransportBlock]:
        """One result for each grant on `grid` [antenna, symbol, subcarrier], of any scale."""
        values, grants = numbers("grid", grid), [users] if isinstance(users, Pusch) else list(users)
        shape = [self.antennas, SYMBOLS, self.carrier.subcarriers]
        if list(values.shape) != shape:
            raise ValueError(
                f"grid must be [antenna, symbol, subcarrier] = {shape}, not {list(values.shape)}"
            )
        with np.errstate(over="ignore"):
            values = np.require(values, np.complex64, ["C", "A"])
        results = self._bound.decode(
            values,
            [bound("each user", user, Pusch) for user in grants],
            slot_in_frame(self.carrier, slot),
        )
        return [
            TransportBlock(user.rnti, *each) for user, each in zip(grants, results, strict=True)
        ]

    def reset(self) -> None:
        """Forgets all soft bits."""
        self._bound.reset()
