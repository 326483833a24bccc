# SPDX-License-Identifier: GPL-3.0-or-later
"""Which grants hold in which slots, and the file that says so."""

from __future__ import annotations

import dataclasses
import difflib
import heapq
import itertools
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from .. import _json
from .._files import PathLike
from ._config import Carrier, Pusch

FORMAT_VERSION = 1


class Grants:
    """Grants by slot. Slots count from a recording's first whole one."""

    def __init__(self, carrier: Carrier, first_slot: int = 0) -> None:
        if not 0 <= first_slot < carrier.slots_per_frame:
            last = carrier.slots_per_frame - 1
            raise ValueError(f"first_slot must be from 0 to {last}, not {first_slot}")
        self.carrier, self.first_slot = carrier, first_slot
        self._once: dict[int, list[Pusch]] = {}
        self._forgotten = 0
        self._repeated: list[tuple[int, int, Pusch]] = []

    def add(
        self, user: Pusch, slots: Collection[int], period: int | None = None, replace: bool = False
    ) -> None:
        """With a `period`, it holds again after every so many slots. A refusal changes nothing.

        `replace` lets a grant that repeats take the place of the others of its RNTI.
        """
        if twice := [slot for slot, count in Counter(slots).items() if count > 1]:
            raise ValueError(f"slots holds {twice[0]} twice")
        kept = self._repeated
        if period and replace:
            self._repeated = [each for each in kept if each[2].rnti != user.rnti]
        for slot in slots:
            try:
                self.carrier._bound.check([each._bound for each in (*self.of_slot(slot), user)], 0)
            except ValueError as error:
                self._repeated = kept
                raise ValueError(f"in slot {slot}, {error}") from None
        for slot in slots:
            if period:
                self._repeated.append((slot, period, user))
            else:
                self._once.setdefault(slot, []).append(user)

    def forget_before(self, slot: int) -> None:
        for earlier in range(self._forgotten, slot):
            self._once.pop(earlier, None)
        self._forgotten = max(slot, self._forgotten)

    def of_slot(self, slot: int) -> list[Pusch]:
        again = [
            user
            for first, period, user in self._repeated
            if slot >= first and (slot - first) % period == 0
        ]
        return again + self._once.get(slot, [])

    def slots(self, first: int, end: int) -> Iterator[int]:
        """Those that have grants, in order."""
        series = [
            range(max(start, first + (start - first) % period), end, period)
            for start, period, _ in self._repeated
        ]
        once = sorted(slot for slot in self._once if first <= slot < end)
        return (slot for slot, _ in itertools.groupby(heapq.merge(once, *series)))

    def count_slots(self) -> int | None:
        """None if they have no end."""
        return None if self._repeated else len(self._once)

    def count_from(self, slot: int) -> int:
        """The grants from this slot on, without those that repeat."""
        return sum(len(users) for each, users in self._once.items() if each >= slot)


def read_grants(path: PathLike, **recorded: float | None) -> Grants:
    """`recorded` holds fields of the carrier that the file may leave to the recording."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_json.MAX_BYTES + 1)
        return _grants_of(_json.parse_object(content), recorded)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _grants_of(document: dict[str, Any], recorded: dict[str, float | None]) -> Grants:
    version = _json.whole_number("format_version", document.get("format_version"), 1)
    if version > FORMAT_VERSION:
        raise ValueError(f"its format_version is {version}; this release reads {FORMAT_VERSION}")
    _check_keys(
        document, ("format_version", "carrier", "first_slot", "grants"), ("carrier", "grants")
    )
    try:
        known = {name: value for name, value in recorded.items() if value is not None}
        carrier = made_of(Carrier, document["carrier"], known)
    except (ValueError, TypeError) as error:
        raise ValueError(f"carrier: {error}") from None
    grants = Grants(carrier, _json.whole_number("first_slot", document.get("first_slot", 0)))
    if not isinstance(document["grants"], list) or not document["grants"]:
        raise ValueError("grants must be a list of at least one grant")
    for index, fields in enumerate(document["grants"]):
        try:
            add_grant(grants, fields)
        except (ValueError, TypeError) as error:
            raise ValueError(f"grants[{index}]: {error}") from None
    return grants


def add_grant(grants: Grants, fields: Any, live_from: int | None = None) -> None:
    """In a running stream, `live_from` is the first slot that is still to come."""
    user = made_of(Pusch, fields, {}, also=("slots", "period"))
    slots, period = fields.get("slots"), fields.get("period")
    if not isinstance(slots, list) or not slots:
        raise ValueError(f"slots must be a list of at least one slot, not {slots!r:.40}")
    if period is not None:
        period = _json.whole_number("period", period, 1)
    slots = [_json.whole_number("each of slots", slot) for slot in slots]
    if live_from and not period and min(slots) < live_from:
        raise ValueError(f"slot {min(slots)} has passed; the next is {live_from}")
    grants.add(user, slots, period, replace=live_from is not None)


def made_of(kind: Any, given: Any, defaults: dict[str, Any], also: Collection[str] = ()) -> Any:
    if not isinstance(given, dict):
        raise ValueError(f"it must be an object in braces, not {given!r:.40}")
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    _check_keys(given, [*(field.name for field in fields), *also], needed)
    values = {name: _whole_if_can(value) for name, value in given.items() if name not in also}
    return kind(
        **values | {name: value for name, value in defaults.items() if values.get(name) is None}
    )


def _whole_if_can(value: Any) -> Any:
    """Some writers of JSON have only floats."""
    if isinstance(value, list):
        return [_whole_if_can(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_keys(given: dict[str, Any], allowed: Collection[str], needed: Collection[str]) -> None:
    for key in given:
        if key not in allowed:
            near = difflib.get_close_matches(key.lower(), allowed, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(allowed)}"
            raise ValueError(f"{key!r:.40} is no field; {hint}")
    for key in needed:
        if key not in given:
            raise ValueError(f"the field {key} is missing")
