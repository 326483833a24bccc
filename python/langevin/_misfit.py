# SPDX-License-Identifier: GPL-3.0-or-later
"""Why samples do not fit the model that a detector was given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._constellation import Constellation, Modulation, constellations_of
from ._settings import make_disturbance, make_settings

_VECTORS, _SYMBOLS = 64, 16
_SAME_SCALE = 1.1
_NAMES = ("bpsk", "qpsk", "16qam", "64qam", "256qam")


class FitSample:
    """A few vectors, and how well a constellation explains them. Powers are per antenna.

    Attributes:
        power: That of y; 0 if no channel is usable.
        noise: As stated, or else `measured_noise`.
        measured_noise: From what no x can explain; None if every y can be explained.
    """

    def __init__(
        self, H: NDArray[Any], y: NDArray[Any], modulation: Modulation, noise: float | None = None
    ) -> None:
        """`H` is [F, R, U] and `y` is [F, S, R]."""
        usable = np.isfinite(H).all(axis=(1, 2)) & np.isfinite(y).all(axis=(1, 2))
        usable &= H.any(axis=(1, 2)) & np.all(y.any(axis=2), axis=1)
        self._H, self._y = H[usable].astype(complex), y[usable].astype(complex)
        self._users = constellations_of(modulation)
        self.power, self._outside = 0.0, 0.0
        self.measured_noise: float | None = None
        antennas, users = H.shape[1:]
        if usable.any():
            self.power = _power(self._y)
        if usable.any() and antennas > users:
            basis = np.linalg.qr(self._H)[0]
            self._outside = _power(self._y - self._y @ basis.conj() @ basis.swapaxes(1, 2))
            self.measured_noise = self._outside * antennas / (antennas - users)
        self.noise = self.measured_noise if noise is None else noise

    def _decided(self, scale: float, modulation: Modulation | None = None) -> NDArray[Any]:
        """H x, without the scale."""
        _, antennas, users = self._H.shape
        settings = make_settings(
            antennas, users, modulation=modulation or self._users, budget=1, threads=1
        )
        found = _native.detector(settings).detect(
            scale * self._H, self._y, make_disturbance(), False
        )
        return np.asarray(found[0] @ self._H.swapaxes(1, 2))

    def residue(self, scale: float = 1, modulation: Modulation | None = None) -> float:
        """What the decisions leave unexplained."""
        return _power(self._y - scale * self._decided(scale, modulation)) if self.power else 0.0

    def _locks(self, scale: float, modulation: Modulation | None = None) -> bool:
        """Noise alone would fit a slightly larger or smaller grid about as well."""
        exact, *near = (self.residue(scale * f, modulation) - self._outside for f in (1, 0.8, 1.2))
        return exact < 0.5 * min(near)

    def scale(self) -> float:
        """By how much the sent points were larger than the constellation's; 1 unless clear."""
        noise = max(self.noise or 0, self.measured_noise or 0)
        signal = self.power - noise
        if signal <= 0.1 * self.power:
            return 1.0
        energies = [_power(user.points) for user in self._users]
        expected = np.sum(np.mean(abs(self._H) ** 2, axis=(0, 1)) * energies)
        scale = float(np.sqrt(signal / expected))
        for _ in range(3):
            if not _SAME_SCALE < max(scale, 1 / scale) < 1e15:
                return 1.0
            model = self._decided(scale)
            scale = max(np.vdot(model, self._y).real / (np.vdot(model, model).real or 1), 1e-30)
        unscaled = self.residue() - self._outside
        _, antennas, users = self._H.shape
        explained = unscaled < 1.5 * noise * min(users / antennas, 1) + 1e-9 * self.power
        better = self.residue(scale) - self._outside < 0.5 * unscaled
        better = better and (self.noise is not None or self._locks(scale))
        return scale if better and not explained and max(scale, 1 / scale) > _SAME_SCALE else 1.0

    def likeliest_cause(self) -> str:
        """Of a misfit that is not one of scale."""
        stated, measured = self.noise or 0, self.measured_noise or 0
        if measured > 0.6 * self.power and measured > 2 * stated:
            return "H explains little of y. Check the order of the axes, and for a conjugate"
        if measured > 2 * stated:
            return (
                f"the noise and the error of H come to about {measured:.2g}, not {stated:.2g}. "
                "Give noise_var=None to estimate them"
            )
        _, antennas, users = self._H.shape
        allowed = self._outside + 1.5 * stated * min(users / antennas, 1) + 1e-9 * self.power
        for name in _NAMES:
            if self.residue(1, name) < allowed and self._locks(1, name):
                return f"the samples fit {name} better"
        if self.measured_noise is None:
            return "noise_var may be too low, or the modulation or H wrong"
        return "the modulation or a user's gain may be wrong, or the transmitters distort"


class MisfitWatch:
    """Explains the calls of one detector that look wrong. Others cost two short dot products."""

    def __init__(self, constellations: Sequence[Any]) -> None:
        """Takes those of the core's settings."""
        self._constellations = constellations
        energies = [each.scale() ** 2 for each in constellations]
        self._energies = min(energies), max(energies)
        self._finding: tuple[bool, str | None] | None = None

    def complaint(
        self, H: NDArray[Any], y: NDArray[Any], counts: Any, estimated: bool
    ) -> str | None:
        """An unbroken run of suspect calls is examined only once."""
        # With no antennas to spare, an estimate of the noise takes in any excess of power.
        noise_var = None if estimated and H.shape[1] <= H.shape[2] else counts.noise_var
        misfit = 2 * counts.misfit > counts.vectors - counts.invalid
        if not misfit and not self._power_is_odd(H, y, noise_var or 0):
            self._finding = None
            return None
        finding = self._finding
        if finding is None or finding[0] != misfit:
            finding = self._finding = misfit, self._examine(H, y, noise_var, misfit)
        return finding[1]

    def _power_is_odd(self, H: NDArray[Any], y: NDArray[Any], noise_var: float) -> bool:
        channels, symbols, _ = y.shape
        if channels * symbols < _VECTORS // 4:
            return False
        first = -(-_VECTORS // symbols)
        H, y = H[:first], y[:first, :_VECTORS]
        vectors, noise = y.shape[1], noise_var * y.size
        signal, expected = float(np.vdot(y, y).real) - noise, float(np.vdot(H, H).real) * vectors
        slack = 4 * noise / y.size**0.5
        least, most = self._energies
        return not 0.65 * least * expected - slack < signal < 1.5 * most * expected + slack

    def _examine(
        self, H: NDArray[Any], y: NDArray[Any], noise_var: float | None, misfit: bool
    ) -> str | None:
        symbols = min(y.shape[1], max(_SYMBOLS, _VECTORS // len(y)))
        step = max(1, len(H) * symbols // _VECTORS)
        users = [Constellation.from_points(each.points(), False) for each in self._constellations]
        sample = FitSample(H[step // 2 :: step], y[step // 2 :: step, :symbols], users, noise_var)
        with np.errstate(all="ignore"):
            scale = sample.scale()
            if scale != 1:
                return (
                    f"the symbols in y are {scale:.3g} times the scale of the constellation. Scale "
                    "H to match, or give Constellation.from_points(points, normalise=False)"
                )
            if misfit and sample.power:
                return f"the samples do not fit the model: {sample.likeliest_cause()}"
        return None


def _power(values: NDArray[Any]) -> float:
    return float(np.mean(abs(values) ** 2))
