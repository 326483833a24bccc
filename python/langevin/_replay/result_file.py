# SPDX-License-Identifier: GPL-3.0-or-later
"""The file that `replay --out` writes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import h5py
import numpy as np

from ..captures import Capture
from .flowgraph import Decisions

FORMAT_VERSION = 1
_CHUNK_SYMBOLS = 4096


class ResultFile:
    """Row f holds frame f. Rows that were not replayed take no space; they read as not valid."""

    def __init__(
        self,
        file: h5py.File,
        capture: Capture,
        users: Sequence[int],
        points: np.ndarray,
        attributes: Mapping[str, object],
    ) -> None:
        self._file = file
        self._users, self._points = list(users), points
        shape = (capture.num_symbols, capture.num_subcarriers, len(users))
        rows = min(capture.num_frames, -(-_CHUNK_SYMBOLS // math.prod(shape)))

        def create(name: str, dtype: type, shape: tuple[int, ...], rows: int) -> h5py.Dataset:
            return file.create_dataset(
                name, (capture.num_frames, *shape), dtype, chunks=(rows, *shape)
            )

        self._symbols = create("symbols", np.complex64, shape, rows)
        self._indices = create("indices", np.uint8, shape, rows)
        self._valid = create("valid", np.bool_, (len(users),), min(capture.num_frames, 256))
        file["constellation"] = points
        file["users"] = np.array(users)
        file["antennas"] = np.array(capture.antennas)
        file.attrs.update({"format_version": FORMAT_VERSION, **attributes})

    def write(self, decisions: Decisions) -> None:
        rows = slice(decisions.frames.start, decisions.frames[-1] + 1, decisions.frames.step)
        labels, present = decisions.labels[0][..., self._users], decisions.heard[..., self._users]
        self._indices[rows] = labels * present
        self._symbols[rows] = np.where(present, self._points[labels], 0)
        self._valid[rows] = decisions.valid[:, self._users]

    def finish(self, rows: int, complete: bool) -> None:
        for dataset in (self._symbols, self._indices, self._valid):
            dataset.resize(rows, axis=0)
        self._file.attrs["complete"] = complete
