# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as a GNU Radio block. Frames never pass through Python."""

import operator
from typing import Any

import pmt

from . import _native
from ._settings import PYTHON_METHODS, make_disturbance, make_settings


def _size(name: str, value: Any) -> int:
    try:
        size = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if not -(2**31) <= size < 2**31:
        raise ValueError(f"{name} is far out of range: {size}")
    return size


class mimo_detector(_native.mimo_detector):
    """Detects the symbols of U users on R antennas, one frame per item.

    A frame is a channel estimate for each of K subcarriers and the S OFDM symbols that it covers.

    in 0    channel           complex64 [K][R][U]
    in 1    received symbols  complex64 [S][K][R]; its tags go to every output
    out 0   labels            uint8     [S][K][U]
    out 1   decided points    complex64 [S][K][U], optional
    out 2   LLRs              float32   [S][K][bits of all users], optional

    The message port "statistics" publishes a dictionary per frame. The message port "settings",
    and a tag of that name on input 1, take a dictionary with any of noise_var, distortion,
    preset, modulation, method and budget.

    All other arguments are those of `detect`. The setters are safe while the flowgraph runs and
    apply from the next frame; one that raises has changed nothing.
    """

    def __init__(
        self,
        num_antennas: int,
        num_users: int,
        num_subcarriers: int,
        num_symbols: int,
        modulation: Any = "16qam",
        noise_var: Any = None,
        *,
        distortion: Any = None,
        labelling: str = "gray",
        **options: Any,
    ) -> None:
        self._sizes = _size("num_antennas", num_antennas), _size("num_users", num_users)
        self._labelling = labelling
        self._screening = options.get("screening")
        self._model = options.get("model")
        super().__init__(
            self._settings(modulation=modulation, **options),
            _size("num_subcarriers", num_subcarriers),
            _size("num_symbols", num_symbols),
            make_disturbance(noise_var, distortion),
            labelling,
        )

    def _settings(self, **options: Any) -> Any:
        if (method := options.get("method")) in PYTHON_METHODS:
            raise ValueError(f"method {method!r} runs in Python, so only `detect` offers it")
        return make_settings(*self._sizes, labelling=self._labelling, **options)

    def set_noise_var(self, noise_var: Any) -> None:
        """A variance, one per antenna, a covariance, or None, "per-antenna" or "covariance"."""
        self._set_noise(make_disturbance(noise_var, None))

    def set_distortion(self, distortion: Any) -> None:
        """None, a power, one per user, or "estimate"."""
        self._set_distortion(make_disturbance(None, distortion))

    def set_modulation(self, modulation: Any) -> None:
        """While the LLR output is connected, the bits of all users must add up as before."""
        self._set_constellations(self._settings(modulation=modulation).constellations)

    def set_preset(self, preset: Any) -> None:
        """A name or a Schedule. The constructor's `screening` still overrides it."""
        self._set_schedule(self._settings(preset=preset, screening=self._screening).schedule)

    def set_method(self, method: str) -> None:
        """u-langevin uses the constructor's `model`, or else the shipped one."""
        model = self._model if method == "u-langevin" else None
        settings = self._settings(method=method, model=model)
        self._set_method(settings.method, settings.model)

    def set_budget(self, budget: int) -> None:
        """Trajectory-steps per frame; 0 is no limit."""
        self._set_budget(self._settings(budget=budget).budget)

    def totals(self) -> dict[str, Any]:
        """The statistics summed so far, "frames", and the messages and tags "rejected"."""
        return pmt.to_python(self._totals())
