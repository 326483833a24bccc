# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the pilots and data of an OFDM uplink frame lie, in time and frequency."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

# The 802.11a long training symbol on subcarriers -26 to 26.
_LONG_TRAINING = (
    "1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 1 1 -1 -1 1 1 -1 1 -1 1 1 1 1 0 "
    "1 -1 -1 1 1 -1 1 -1 1 -1 -1 -1 -1 -1 1 1 -1 -1 1 -1 1 -1 1 1 1 1"
)
_BURST_PREAMBLE = 160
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
    """One frame, held as samples [slot][antenna][slot_len]. Build it with `slotted` or `burst`.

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

    @property
    def num_users(self) -> int:
        return len(self.pilots)

    @property
    def num_symbols(self) -> int:
        return len(self.symbols)

    @property
    def num_subcarriers(self) -> int:
        return len(self.tones.data_bins)

    @property
    def num_vectors(self) -> int:
        return self.num_symbols * self.num_subcarriers

    @property
    def num_tones(self) -> int:
        """The bins that the training symbol occupies."""
        levels = abs(np.asarray(self.tones.training, np.complex64))
        return int(np.count_nonzero(levels > _EMPTY_BIN * levels.max()))

    @property
    def num_slots(self) -> int:
        return len(self.slot_times)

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
    ) -> FrameLayout:
        """A frame of equal slots, as Sounder and Agora send it. The defaults are Sounder's.

        In `schedule` the k-th "P" is user k's pilot and "U" is data from all users; other
        letters are skipped. The pilot slots are held first, then the data slots.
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
        per_slot = (slot_len - prefix - postfix) // stride
        first = prefix + cp_len
        return cls(
            tones=tones,
            cp_len=cp_len,
            slot_len=slot_len,
            slot_times=[i * slot_len for i in pilot_slots + data_slots],
            frame_len=len(schedule) * slot_len,
            pilots=[(user, first) for user in range(len(pilot_slots))],
            pilot_repeats=per_slot,
            pilot_stride=stride,
            symbols=[
                (len(pilot_slots) + slot, first + symbol * stride)
                for slot in range(len(data_slots))
                for symbol in range(per_slot)
            ],
            max_offset=max(prefix, slot_len - prefix - per_slot * stride, cp_len),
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


def check_layout(layout: FrameLayout) -> FrameLayout:
    if not isinstance(layout, FrameLayout):
        raise TypeError(f"layout must be a FrameLayout, not {type(layout).__name__}")
    return layout
