# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the pilots and data of an OFDM uplink frame lie, in time and frequency."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .. import _native
from .._files import PathLike
from . import _layout_file

# The 802.11a long training symbol on subcarriers -26 to 26.
_LONG_TRAINING = (
    "1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 0 "
    "1 -1 -1 1 1 -1 1 -1 1 -1 -1 -1 -1 -1 1 1 -1 -1 1 -1 1 -1 1 1 1 1"
)
_BURST_PREAMBLE = 160
_MAX_SYMBOLS = 1 << 20
_MAX_SLOT_LEN = 1 << 24
_MAX_OFFSET = 1 << 14
_MAX_VALUES = 1 << 25  # Of all pilots, or of a grid.
_EMPTY_BIN = np.float32(1e-3)  # of the strongest bin, as in lib/receiver/frame_shape.cc


@dataclass(frozen=True, eq=False)
class TonePlan:
    """What each FFT bin carries. Bins are numbered as an unshifted FFT returns them.

    Attributes:
        training: The pilot symbol, one value per bin; its length is the FFT size.
        data_bins: The data subcarriers, in the order in which they are output.
        tracking_bins: Subcarriers on which all users send known values in every data symbol.
        tracking_values: Those values; zeros are allowed.
    """

    training: np.ndarray
    data_bins: np.ndarray
    tracking_bins: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    tracking_values: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))

    @property
    def fft_size(self) -> int:
        return len(self.training)

    @classmethod
    def from_centred(
        cls,
        training: ArrayLike,
        data_bins: ArrayLike,
        tracking_bins: ArrayLike = (),
        tracking_values: ArrayLike = (),
    ) -> TonePlan:
        """Convert a plan in which index i stands for subcarrier i - N/2."""
        values = np.fft.ifftshift(np.asarray(training, complex))
        size = len(values)
        return cls(
            values,
            (np.asarray(data_bins, int) - size // 2) % size,
            (np.asarray(tracking_bins, int) - size // 2) % size,
            np.asarray(tracking_values, complex),
        )

    @classmethod
    def ieee80211(cls, centred: bool = False) -> TonePlan:
        """RENEW's 64-bin plan, in the bin order used until 2022 or in the centred one."""
        training = np.pad(np.array(_LONG_TRAINING.split(), float).astype(complex), (6, 5))
        if not centred:
            training = np.fft.ifftshift(training)
        tracking = np.array([11, 25, 39, 53] if centred else [7, 21, 43, 57])
        data = np.setdiff1d(np.flatnonzero(training), tracking)
        make = cls.from_centred if centred else cls
        return make(training, data, tracking, np.array([1, 1, -1, 1], complex))


@dataclass(frozen=True, eq=False)
class FrameLayout:
    """One frame, held as samples [slot][antenna][slot_len]. See `slotted`, `burst`, `from_grid`.

    A position is (slot, sample): where an FFT window starts if the signal is on time.

    Attributes:
        tones: The tone plan.
        cp_len: Samples of cyclic prefix before each data symbol.
        slot_len: Samples per slot.
        slot_times: When each held slot starts, in samples from the start of the frame.
        frame_len: Samples from one frame to the next, idle slots included.
        pilots: The position of each user's first training symbol.
        pilot_repeats: Training symbols per user.
        pilot_stride: Samples from one training symbol to the next.
        symbols: The position of each data symbol.
        max_offset: How many samples early or late the signal may be.
        pilot_values: [user, bin], each user's own training symbol, 0 where it is silent. Users
            may share a position if these tell them apart. With None all send `tones.training`.
        known_symbols: The positions of further symbols, of which all is known.
        known_values: [known symbol, user, bin], what they carry.
        frequency_domain: A window holds its spectrum, lowest frequency first, instead of samples.
        data_mask: [known symbol, bin], True where all users send data among the known values.
            A layout with this has no `pilots` and no `symbols`.
    """

    tones: TonePlan
    cp_len: int
    slot_len: int
    slot_times: Sequence[int]
    frame_len: int
    pilots: Sequence[tuple[int, int]]
    pilot_repeats: int
    pilot_stride: int
    symbols: Sequence[tuple[int, int]]
    max_offset: int
    pilot_values: np.ndarray | None = None
    known_symbols: Sequence[tuple[int, int]] = ()
    known_values: np.ndarray | None = None
    frequency_domain: bool = False
    data_mask: np.ndarray | None = None

    def __str__(self) -> str:
        """Companion has room for no more."""
        return f"{self.num_users} users, {self.num_vectors} vectors"

    @property
    def num_users(self) -> int:
        if self.data_mask is None or self.known_values is None:
            return len(self.pilots)
        return int(np.shape(self.known_values)[1])

    @property
    def num_symbols(self) -> int:
        """S, the symbols with data; 1 if they differ in how much they hold."""
        return self._data_shape[0]

    @property
    def num_subcarriers(self) -> int:
        """K, the data elements of each of those."""
        return self._data_shape[1]

    @cached_property
    def _data_shape(self) -> tuple[int, int]:
        if self.data_mask is None:
            return len(self.symbols), len(self.tones.data_bins)
        counts = np.count_nonzero(self.data_mask, axis=1)
        counts = counts[counts > 0]
        return (len(counts), int(counts[0])) if len(set(counts)) == 1 else (1, int(counts.sum()))

    @property
    def num_vectors(self) -> int:
        return self.num_symbols * self.num_subcarriers

    @property
    def num_tones(self) -> int:
        """The bins that the training symbol occupies."""
        return len(_occupied_bins(self.tones))

    @property
    def num_slots(self) -> int:
        return len(self.slot_times)

    def save(self, path: PathLike) -> None:
        """Write the layout as JSON, for `load` and `gr-langevin replay --layout`."""
        _layout_file.write(path, self)

    @classmethod
    def load(cls, path: PathLike) -> FrameLayout:
        """Read what `save` wrote, or JSON with the arguments of `slotted` or `from_grid`."""
        try:
            given = _layout_file.read(path)
            if "tones" in given:
                centred = given["tones"].pop("centred", False)
                given["tones"] = (TonePlan.from_centred if centred else TonePlan)(**given["tones"])
            if "known" in given:
                return cls.from_grid(**given)
            return cls.slotted(**given) if "schedule" in given else cls(**given)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    @classmethod
    def slotted(
        cls,
        schedule: str,
        tones: TonePlan | None = None,
        *,
        cp_len: int = 16,
        prefix: int = 160,
        postfix: int = 160,
        slot_len: int = 1120,
        comb: int = 1,
        num_users: int | None = None,
        known_values: ArrayLike | None = None,
        frequency_domain: bool = False,
    ) -> FrameLayout:
        """A frame of equal slots, as Sounder and Agora send it. The defaults are Sounder's.

        In `schedule` the k-th "P" is user k's pilot and "U" is data from all users; other
        letters are skipped. The pilot slots are held first, then the data slots.

        Args:
            comb: So many users share each "P". User u sends on every `comb`-th occupied
                subcarrier, from number u mod `comb` at the lowest frequency.
            num_users: By default as many as the "P" slots hold. With fewer, the pilots start
                again in the slots that are left.
            known_values: [symbol, user, bin], sent in place of the first data symbols.
        """
        tones = tones or TonePlan.ieee80211(centred=True)
        pilot_slots = [i for i, letter in enumerate(schedule) if letter == "P"]
        data_slots = [i for i, letter in enumerate(schedule) if letter == "U"]
        if not pilot_slots or not data_slots:
            raise ValueError(f"the schedule {schedule!r} needs at least one P and one U slot")
        stride = tones.fft_size + cp_len
        if min(cp_len, prefix, postfix) < 0 or not 0 < stride <= slot_len - prefix - postfix:
            raise ValueError(
                f"a slot of {slot_len} samples with prefix {prefix} and postfix {postfix} "
                f"holds no symbol of {cp_len} + {tones.fft_size} samples"
            )
        if not 1 <= comb <= len(_occupied_bins(tones)):
            raise ValueError(f"comb must be from 1 to {len(_occupied_bins(tones))}, not {comb}")
        users = comb * len(pilot_slots) if num_users is None else num_users
        if not 1 <= users <= comb * len(pilot_slots):
            raise ValueError(
                f"the pilots of {users} users cannot be separated in {len(pilot_slots)} P slots "
                f"with a comb of {comb}"
            )
        per_slot = (slot_len - prefix - postfix) // stride

        def symbols_of(slots: range) -> list[tuple[int, int]]:
            return [(s, prefix + cp_len + i * stride) for s in slots for i in range(per_slot)]

        held, turns = len(pilot_slots) + len(data_slots), -(-users // comb)
        repeated = (len(pilot_slots) - turns) * per_slot
        if held * per_slot > _MAX_SYMBOLS or (repeated + 1) * users * tones.fft_size > _MAX_VALUES:
            raise ValueError(
                f"{held} slots of {per_slot} symbols for {users} users are too large a frame"
            )
        uplink = symbols_of(range(len(pilot_slots), held))
        shape = (users, tones.fft_size)
        given = np.asarray(np.zeros((0, *shape)) if known_values is None else known_values)
        if given.shape[1:] != shape or len(given) >= len(uplink):
            raise ValueError(
                f"known_values must be [fewer than {len(uplink)}, {users}, {tones.fft_size}] "
                f"[symbol, user, bin], not {list(given.shape)}"
            )
        slack = max(prefix, slot_len - prefix - per_slot * stride, cp_len)
        pilots = _combs(tones, users, comb)
        turn = np.arange(users) // comb
        repeats = symbols_of(range(turns, len(pilot_slots)))
        known = [*(pilots * (turn == slot % turns)[:, None] for slot, _ in repeats), *given]
        return cls(
            tones=tones,
            cp_len=cp_len,
            slot_len=slot_len,
            slot_times=[i * slot_len for i in pilot_slots + data_slots],
            frame_len=len(schedule) * slot_len,
            pilots=[(user // comb, prefix + cp_len) for user in range(users)],
            pilot_repeats=per_slot,
            pilot_stride=stride,
            symbols=uplink[len(given) :],
            max_offset=0 if frequency_domain else slack,
            pilot_values=pilots if comb > 1 else None,
            known_symbols=repeats + uplink[: len(given)],
            known_values=np.array(known, np.complex64) if known else None,
            frequency_domain=frequency_domain,
        )

    @classmethod
    def burst(
        cls, num_users: int, num_symbols: int, *, start: int = 80, length: int | None = None
    ) -> FrameLayout:
        """One slot in the style of RENEW's MATLAB scripts.

        From sample `start`, each user in turn sends a 160-sample 802.11 long preamble; then
        all send `num_symbols` data symbols. By default `start` idle samples also end the slot.
        """
        if num_users < 1 or num_symbols < 1:
            raise ValueError(
                f"a burst needs users and data symbols, not {num_users} and {num_symbols}"
            )
        data_start = start + num_users * _BURST_PREAMBLE
        length = length or data_start + 80 * num_symbols + start
        if max(length, data_start + 80 * num_symbols) > _MAX_SLOT_LEN:
            raise ValueError(
                f"a burst of {num_users} users and {num_symbols} symbols in {length} samples is "
                f"too large: a slot has at most {_MAX_SLOT_LEN} samples"
            )
        return cls(
            tones=TonePlan.ieee80211(),
            cp_len=16,
            slot_len=length,
            slot_times=[0],
            frame_len=length,
            pilots=[(0, start + user * _BURST_PREAMBLE + 32) for user in range(num_users)],
            pilot_repeats=2,
            pilot_stride=64,
            symbols=[(0, data_start + 80 * symbol + 16) for symbol in range(num_symbols)],
            max_offset=48,
        )

    @classmethod
    def from_grid(
        cls, known: ArrayLike, data: ArrayLike, cp_len: int = 16, guard: int = 96
    ) -> FrameLayout:
        """Any pattern of known values and data, as one slot between `guard` idle samples.

        Bins rise in frequency, with DC at n // 2. The outputs hold the data elements by symbol
        and then by bin. Raises ValueError if the known values cannot tell the users apart.

        Args:
            known: Complex [user, symbol, bin], 0 where the user sends nothing known.
            data: Boolean [symbol, bin], True where all users send data.
        """
        values, mask = np.asarray(known), np.asarray(data)
        if values.ndim != 3 or values.shape[1:] != mask.shape or not values.size:
            raise ValueError(
                "known must be [user, symbol, bin] and data [symbol, bin], "
                f"not {list(values.shape)} and {list(mask.shape)}"
            )
        users, symbols, size = values.shape
        cp_len, guard = operator.index(cp_len), operator.index(guard)
        if not 0 <= cp_len <= size or guard < 0:
            raise ValueError(
                f"cp_len must be from 0 to {size} and guard at least 0, not {cp_len} and {guard}"
            )
        length = symbols * (size + cp_len) + 2 * guard
        if values.size > _MAX_VALUES or length > _MAX_SLOT_LEN:
            raise ValueError(
                f"{users} users x {symbols} symbols x {size} bins in {length} samples are too "
                f"large a frame: the limits are {_MAX_VALUES} values and {_MAX_SLOT_LEN} samples"
            )
        if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
            raise ValueError(f"data must hold True and False, not other values of {mask.dtype}")
        values, mask = values.astype(np.complex64), mask.astype(bool)
        used = values.any(axis=(0, 1)) | mask.any(axis=0)
        layout = cls(
            tones=TonePlan.from_centred(used, np.flatnonzero(mask.any(axis=0))),
            cp_len=cp_len,
            slot_len=length,
            slot_times=[0],
            frame_len=length,
            pilots=[],
            pilot_repeats=1,
            pilot_stride=size + cp_len,
            symbols=[],
            max_offset=min(max(guard, cp_len), _MAX_OFFSET),
            known_symbols=[(0, guard + cp_len + i * (size + cp_len)) for i in range(symbols)],
            known_values=np.fft.ifftshift(values.swapaxes(0, 1), axes=-1),
            data_mask=np.fft.ifftshift(mask, axes=-1),
        )
        _native.check_layout(layout)
        return layout


def _occupied_bins(tones: TonePlan) -> np.ndarray:
    """From the lowest frequency up."""
    levels = abs(np.asarray(tones.training, np.complex64))
    bins = np.fft.fftshift(np.arange(tones.fft_size))
    return np.asarray(bins[levels[bins] > _EMPTY_BIN * levels.max()])


def _combs(tones: TonePlan, users: int, spacing: int) -> np.ndarray:
    bins = _occupied_bins(tones)
    values = np.zeros((users, tones.fft_size), np.complex64)
    for user in range(users):
        own = bins[user % spacing :: spacing]
        values[user, own] = np.asarray(tones.training)[own]
    return values


def check_layout(layout: FrameLayout) -> FrameLayout:
    if not isinstance(layout, FrameLayout):
        raise TypeError(f"layout must be a FrameLayout, not {type(layout).__name__}")
    return layout
