# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations and their labels."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native


class Constellation:
    """A rectangular constellation, and the label of each point.

    `name` is bpsk, qpsk, 16qam, 64qam or 256qam; the points have unit mean energy.
    With `labelling` "gray" or "renew" the high half of a label selects the in-phase level.
    With "nr" (TS 38.211) or "agora" its bits alternate between the axes; these have no bpsk.
    """

    def __init__(self, name: str, labelling: str = "gray") -> None:
        self._bound = _native.constellation(str(name).lower(), str(labelling).lower())

    @classmethod
    def from_points(cls, points: ArrayLike, normalise: bool = True) -> Constellation:
        """Give point i the label i. The points must fill a grid around zero, at any scale.

        With `normalise` they are brought to unit mean energy. Without, they stay as they are.
        """
        result = cls.__new__(cls)
        result._bound = _native.constellation.from_points(
            np.asarray(points, complex).ravel().tolist(), bool(normalise)
        )
        return result

    @property
    def points(self) -> NDArray[np.complex64]:
        """The points, indexed by label."""
        return np.array(self._bound.points(), np.complex64)

    @property
    def bits_per_symbol(self) -> int:
        return int(self._bound.bits_per_symbol())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constellation) and np.array_equal(self.points, other.points)

    def __hash__(self) -> int:
        return hash(self.points.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return Constellation.from_points, (self.points, False)

    def __repr__(self) -> str:
        return f"<Constellation of {len(self.points)} points>"


class GnuRadioConstellation(Protocol):
    def points(self) -> Sequence[complex]: ...


UserModulation = str | Constellation | GnuRadioConstellation
Modulation = UserModulation | Sequence[UserModulation]


def constellations_of(modulation: Modulation, labelling: str = "gray") -> list[Constellation]:
    """One constellation for each entry of `modulation`, which may also be a single entry."""
    if isinstance(modulation, Iterable) and not isinstance(modulation, str):
        return [_constellation_of(entry, labelling) for entry in modulation]
    return [_constellation_of(modulation, labelling)]


def _constellation_of(modulation: Any, labelling: str) -> Constellation:
    if isinstance(modulation, Constellation):
        return modulation
    if isinstance(modulation, str):
        return Constellation(modulation, labelling)
    if not callable(getattr(modulation, "points", None)):
        raise TypeError(
            "modulation must be a name, a Constellation, a GNU Radio constellation, "
            f"or one of those per user, not {modulation!r}"
        )
    points = np.asarray(modulation.points())
    if modulation.apply_pre_diff_code():
        points = points[modulation.pre_diff_code()]
    return Constellation.from_points(points, normalise=False)


def modulation_of(bound: Sequence[Any], labelling: str = "gray") -> Modulation:
    """Undoes `constellations_of`: names where there are any, and one entry if all are alike."""
    names: dict[Constellation, str] = {}
    for name in "bpsk", "qpsk", "16qam", "64qam", "256qam":
        with contextlib.suppress(ValueError):  # Not every labelling has bpsk.
            names[Constellation(name, labelling)] = name
    users = [Constellation.from_points(each.points(), normalise=False) for each in bound]
    entries = [names.get(each, each) for each in users]
    return entries[0] if len(set(entries)) == 1 else entries
