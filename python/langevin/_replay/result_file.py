# SPDX-License-Identifier: GPL-3.0-or-later
"""The file that `replay --out` writes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from ..captures import Capture
from ..coding import PacketFormat
from .flowgraph import Decisions

# Version 2 adds the packets. A file without them stays one that older readers know.
_VERSION, _VERSION_WITH_PACKETS = 1, 2
_CHUNK_VALUES, _CHUNK_FRAMES = 4096, 256


class ResultFile:
    """Row f holds frame f. Rows that were not replayed take no space; they read as not valid."""

    def __init__(
        self,
        file: h5py.File,
        capture: Capture,
        users: Sequence[int],
        points: np.ndarray,
        attributes: Mapping[str, object],
        packets: PacketFormat | None,
    ) -> None:
        self._file = file
        self._users, self._points = list(users), points
        shape = (capture.num_symbols, capture.num_subcarriers, len(users))
        self._by_frame: dict[str, h5py.Dataset] = {}

        def create(name: str, dtype: type, shape: tuple[int, ...]) -> None:
            rows = min(capture.num_frames, _CHUNK_FRAMES, -(-_CHUNK_VALUES // math.prod(shape)))
            self._by_frame[name] = file.create_dataset(
                name, (capture.num_frames, *shape), dtype, chunks=(rows, *shape)
            )

        create("symbols", np.complex64, shape)
        create("indices", np.uint8, shape)
        create("valid", np.bool_, (len(users),))
        if packets:
            each = (capture.num_vectors // packets.stride, len(users))
            create("payloads", np.uint8, (*each, packets.max_payload))
            create("payload_lengths", np.int32, each)
            create("packet_ok", np.bool_, each)
        file["constellation"] = points
        file["users"] = np.array(users)
        file["antennas"] = np.array(capture.antennas)
        version = _VERSION_WITH_PACKETS if packets else _VERSION
        file.attrs.update({"format_version": version, **attributes})

    def write(self, decisions: Decisions) -> None:
        rows = slice(decisions.frames.start, decisions.frames[-1] + 1, decisions.frames.step)
        labels, present = decisions.labels[0][..., self._users], decisions.heard[..., self._users]
        stored = self._by_frame
        stored["indices"][rows] = labels * present
        stored["symbols"][rows] = np.where(present, self._points[labels], 0)
        stored["valid"][rows] = decisions.valid[:, self._users]
        if decisions.payloads is not None and decisions.lengths is not None:
            stored["payloads"][rows] = decisions.payloads[:, :, self._users]
            stored["payload_lengths"][rows] = decisions.lengths[..., self._users]
            stored["packet_ok"][rows] = decisions.packet_ok[0][..., self._users]

    def finish(self, rows: int, complete: bool) -> None:
        for dataset in self._by_frame.values():
            dataset.resize(rows, axis=0)
        self._file.attrs["complete"] = complete
