# SPDX-License-Identifier: GPL-3.0-or-later
"""What all formats have in common once they are open."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._constellation import Constellation
from ..coding import PacketFormat
from ..receiver import FrameLayout
from . import _limits
from ._errors import reading
from ._truth import Reference, Truth

Progress = Callable[[int, int], object]


class NoMoreFrames(Exception):
    """A recording whose frames are found as they are read has ended."""


class Capture(ABC):
    """An open capture, made by `open_capture`. Close it, or use it in a `with` statement.

    Attributes:
        paths: Its files.
        format: The name of its file format.
        layout: Where pilots and data lie in a frame; None for ready-made H and y.
        sample_type: "sc16" (int16 I and Q) or "fc32" (complex64).
        num_frames: The length of the file's frame axis, unwritten frames included.
        frames: The numbers of the chosen frames, without unwritten ones at the end.
        antennas: The numbers of the chosen antennas.
        num_symbols, num_subcarriers, num_users: The shape of a frame's data.
        modulation, labelling: As `detect` takes them.
        truth: What was sent, if that is known.
        notes: What was odd about the file, and how it was taken.
    """

    format: str
    layout: FrameLayout | None = None
    sample_type = "fc32"
    num_frames: int
    frames: range
    num_symbols: int
    num_subcarriers: int
    num_users: int
    modulation = ""
    labelling = "renew"
    truth: Truth | None = None

    def __init__(self, paths: Sequence[Path], antennas: Sequence[int]) -> None:
        self.paths = tuple(paths)
        self.antennas = tuple(antennas)
        self.notes: list[str] = []
        # The file's word on the modulation, where that may be wrong.
        self._doubtful_modulation = ""
        # What to blame, should the samples not fit.
        self._suspicion = ""
        # By how much the sent points were larger than the constellation's.
        self._scale = 1.0
        # How many users send in a frame, if they take turns.
        self._scheduled_users: int | None = None

    @property
    def num_antennas(self) -> int:
        return len(self.antennas)

    @property
    def num_vectors(self) -> int:
        """Data symbols times data subcarriers, in one frame."""
        return self.num_symbols * self.num_subcarriers

    def read(self, frame: int) -> np.ndarray | tuple[np.ndarray, ...]:
        """One frame, as `capture_source` emits it.

        That is samples [slot, antenna, sample], with a last axis of I and Q for "sc16"; or,
        for ready-made arrays, H [subcarrier, antenna, user] and y [symbol, subcarrier, antenna].
        """
        if not 0 <= frame < self.num_frames:
            raise ValueError(f"there is no frame {frame} among {self.num_frames}")
        items: list[np.ndarray] = [np.empty(shape, dtype) for dtype, shape in self._item_types()]
        self._read_into(frame, items)
        return items[0] if self.layout else tuple(items)

    def close(self) -> None:  # noqa: B027  Most formats keep no file open.
        """Releases the files."""

    def __enter__(self) -> Capture:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self.format} capture, {self.num_antennas} antennas, {self.num_users} users>"

    def _use_layout(self, layout: FrameLayout) -> None:
        # The learned detectors get a square matrix for every vector.
        _limits.check_backed(
            f"the channels of {layout.num_users} users",
            8 * layout.num_vectors * layout.num_users**2,
            sum(path.stat().st_size for path in self.paths),
        )
        self.layout = layout
        self.num_symbols = layout.num_symbols
        self.num_subcarriers = layout.num_subcarriers
        self.num_users = layout.num_users

    def _item_types(self) -> list[tuple[type, tuple[int, ...]]]:
        if self.layout is None:
            return [
                (np.complex64, (self.num_subcarriers, self.num_antennas, self.num_users)),
                (np.complex64, (self.num_symbols, self.num_subcarriers, self.num_antennas)),
            ]
        shape = (self.layout.num_slots, self.num_antennas, self.layout.slot_len)
        return [(np.int16, (*shape, 2)) if self.sample_type == "sc16" else (np.complex64, shape)]

    def _reference(self) -> Reference | None:
        points = Constellation(self.modulation, self.labelling).points
        return Reference(self.truth, points, self._scale) if self.truth else None

    def _read_into(self, frame: int, items: Sequence[np.ndarray]) -> None:
        with reading(self.paths[0]):
            self._fill(frame, items)

    @abstractmethod
    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        """Writes the chosen antennas of a frame into arrays of `_item_types`."""

    def _locate_frames(self, wanted: int | None, on_progress: Progress) -> None:  # noqa: B027
        """For formats that must search their chosen antennas. `wanted` frames are enough."""

    def _expected_frames(self) -> int:
        """How many of `frames` there will be."""
        return len(self.frames)

    def _end_reading(self, frames_read: int, is_all: bool) -> None:  # noqa: B027
        """For formats that learn the number of their frames only by reading them."""

    def _fit_modulation(self) -> None:  # noqa: B027
        """For formats that have more to find out once the modulation is known."""

    def _packet_format(self) -> PacketFormat:
        raise ValueError(f"only Agora's packets can be decoded, and this is {self.format}")

    def _own_truth(self) -> Truth | None:
        """The truth that is stored in or beside the file."""
        return None

    def _side_file_truth(self, paths: Sequence[Path]) -> Truth:
        raise ValueError(f"the truth of a {self.format} capture must be one .npy file")

    def _details(self) -> dict[str, object]:
        """What only this format has to say of itself."""
        return {}
