# SPDX-License-Identifier: GPL-3.0-or-later
"""The setters and getters that `mimo_detector` and `uplink_receiver` share."""

import operator
from collections.abc import Sequence
from typing import Any

import pmt

from ._constellation import Modulation, modulation_of
from ._schedule import Schedule
from ._settings import PRESETS, PYTHON_METHODS, checked_deadline, make_settings
from .learning import shipped_model


def c_int(name: str, value: Any) -> int:
    try:
        size = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {value!r}") from None
    if not -(2**31) <= size < 2**31:
        raise ValueError(f"{name} is far out of range: {size}")
    return size


def ports_named(outputs: Sequence[str], kinds: Any) -> list[Any]:
    known = kinds.__members__
    if isinstance(outputs, str) or not set(outputs) <= set(known):
        raise ValueError(f"outputs must be a list from {', '.join(known)}, not {outputs!r}")
    return [known[name] for name in outputs]


class DetectingBlock:
    """Mixed into a native block, which checks setters, messages and tags alike."""

    _set_constellations: Any
    _set_schedule: Any
    _set_method: Any
    _set_budget: Any
    _set_deadline: Any
    _set_live: Any
    _deadline: Any
    _constellations: Any
    _schedule: Any
    _totals: Any

    def _first_settings(self, num_antennas: int, num_users: int, **options: Any) -> Any:
        self._sizes = c_int("num_antennas", num_antennas), c_int("num_users", num_users)
        # The model is named whatever the method, as a message may switch to it.
        model = options.pop("model", None)
        self._lasting: dict[str, Any] = {
            "labelling": options.pop("labelling"),
            "screening": options.pop("screening", None),
            "model": shipped_model("u-langevin") if model is None else model,
        }
        return self._settings(**options)

    def _settings(self, **options: Any) -> Any:
        if (method := options.get("method")) in PYTHON_METHODS:
            raise ValueError(f"method {method!r} runs in Python, so only `detect` offers it")
        antennas, users = self._sizes
        return make_settings(antennas, users, **self._lasting, **options)

    def set_modulation(self, modulation: Any) -> None:
        """While the LLR output is connected, the bits of all users must add up as before."""
        self._set_constellations(self._settings(modulation=modulation).constellations)

    def set_preset(self, preset: Any) -> None:
        """A name or a Schedule. The constructor's `screening` still overrides it."""
        self._set_schedule(self._settings(preset=preset).schedule)

    def set_method(self, method: str) -> None:
        """u-langevin uses the constructor's `model`, or else the shipped one."""
        settings = self._settings(method=method)
        self._set_method(settings.method, settings.model)

    def set_budget(self, budget: int) -> None:
        """Trajectory-steps per frame; 0 is no limit."""
        self._set_budget(self._settings(budget=budget).budget)

    def set_deadline(self, deadline: float | None) -> None:
        """Seconds for a frame, or None. With one, a live block that is behind skips frames."""
        self._set_deadline(checked_deadline(deadline or None))  # Companion says 0 for none.

    def set_live(self, live: bool | None) -> None:
        """With None, the block is live if a radio or a throttle is upstream."""
        if live not in (None, False, True):
            raise TypeError(f"live must be True, False or None, not {live!r}")
        self._set_live(live)

    def deadline(self) -> float | None:
        return float(self._deadline()) or None

    def modulation(self) -> Modulation:
        """Like every getter, it gives what is in force, whether a setter, message or tag set it."""
        return modulation_of(self._constellations(), self._lasting["labelling"])

    def preset(self) -> str | Schedule:
        schedule = Schedule._from_bound(self._schedule())
        for name in PRESETS:
            own = Schedule._from_bound(self._settings(preset=name).schedule)
            if schedule in (own, Schedule.preset(name)):
                return name
        return schedule

    def totals(self) -> dict[str, Any]:
        """The statistics summed so far, "frames", and the messages and tags "rejected"."""
        return pmt.to_python(self._totals())
