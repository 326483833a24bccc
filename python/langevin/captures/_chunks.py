# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the recorders' sample datasets without HDF5's cost per chunk.

A frame is hundreds of small chunks, and HDF5 spends longer finding one than copying it. Here the
chunk index (a version 1 B-tree) is walked once per frame, and neighbours are read in one call.
"""

from __future__ import annotations

import math
import os
import struct

import h5py
import numpy as np

from .._load import load_radio

_OBJECT_HEADER = struct.Struct("<B7xI4x")  # Version, size.
_MESSAGE = struct.Struct("<HH4x")  # Type, size.
_LAYOUT_MESSAGE = 8
_LAYOUT = struct.Struct("<3sQ6I")  # Form, address of the index, shape of a chunk, element size.
_CHUNKED_5D = bytes([3, 2, 6])
_NODE = struct.Struct("<5sBH16x")  # Signature and type, level, entries.
_ENTRY = np.dtype([("size", "<u4"), ("filters", "<u4"), ("place", "<u8", 6), ("address", "<i8")])
_NO_ADDRESS = 2**64 - 1


class ChunkReader:
    """For int16 [frame, cell, slot, antenna, value], with one chunk per slot and antenna."""

    def __init__(self, dataset: h5py.Dataset, descriptor: int, root: int) -> None:
        self._id, self._shape, self._swapped = dataset.id, dataset.shape, not dataset.dtype.isnative
        self._descriptor, self._root = descriptor, root
        self._file_size = os.fstat(descriptor).st_size

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> ChunkReader | None:
        """None unless the dataset is stored exactly as the recorders store theirs."""
        file, chunk = dataset.file, (1, 1, 1, 1, dataset.shape[-1])
        properties = dataset.id.get_create_plist()
        if (
            dataset.chunks != chunk
            or properties.get_nfilters()
            or properties.fill_value_defined() != h5py.h5d.FILL_VALUE_DEFAULT
            or dataset.id.get_type() not in (h5py.h5t.STD_I16BE, h5py.h5t.STD_I16LE)
            or (file.driver, file.userblock_size) != ("sec2", 0)
            or file.id.get_create_plist().get_sizes() != (8, 8)
        ):
            return None
        descriptor = file.id.get_vfd_handle()
        layout = _layout_message(descriptor, file.id.links.get_info(dataset.name.encode()).u)
        if len(layout) < _LAYOUT.size:
            return None
        form, root, *sizes = _LAYOUT.unpack_from(layout)
        usual = (form, *sizes) == (_CHUNKED_5D, *chunk, 2) and root != _NO_ADDRESS
        return cls(dataset, descriptor, root) if usual else None

    def read(self, frame: int, cell: int, columns: list[int], out: np.ndarray) -> None:
        """Fills `out`, native int16 [slot, column, sample, I or Q]."""
        if not self._id.valid:
            raise ValueError("the capture is closed")
        addresses = self._addresses(frame, cell)[:, columns]
        if not load_radio().read_chunks(self._descriptor, addresses, out, self._swapped):
            raise ValueError(f"the file is truncated or damaged: frame {frame} is cut off")

    def _addresses(self, frame: int, cell: int) -> np.ndarray:
        """[slot, antenna], with 0 for a chunk that was never written."""
        entries = self._leaf_entries(frame)
        place = entries["place"]
        inside = (place[:, 2] < self._shape[2]) & (place[:, 3] < self._shape[3])
        entries = entries[(place[:, 0] == frame) & (place[:, 1] == cell) & inside]
        within_file = (entries["address"] > 0) & (entries["address"] < self._file_size)
        if (entries["size"] != 2 * self._shape[-1]).any() or not within_file.all():
            raise _damaged(frame)
        addresses = np.zeros(self._shape[2:4], np.int64)
        addresses[entries["place"][:, 2], entries["place"][:, 3]] = entries["address"]
        return addresses

    def _leaf_entries(self, frame: int) -> np.ndarray:
        nodes, above = [self._root], math.inf
        while True:
            levels, blocks = zip(*(self._node(address, frame) for address in nodes), strict=True)
            if len(set(levels)) > 1 or levels[0] >= above:
                raise _damaged(frame)
            entries, above = np.frombuffer(b"".join(blocks), _ENTRY), levels[0]
            if above == 0:
                return entries
            # A child holds the chunks from its own place up to that of the next.
            frames = entries["place"][:, 0]
            reaches = np.append(frames[1:] >= frame, True)
            nodes = entries["address"][(frames <= frame) & reaches].tolist()
            if not nodes:
                return entries[:0]
            if len(set(nodes)) < len(nodes) or len(nodes) > math.prod(self._shape[1:4]) + 1:
                raise _damaged(frame)

    def _node(self, address: int, frame: int) -> tuple[int, bytes]:
        """Its level and its entries."""
        if not 0 < address <= self._file_size - _NODE.size:
            raise _damaged(frame)
        signature, level, count = _NODE.unpack(os.pread(self._descriptor, _NODE.size, address))
        block = os.pread(self._descriptor, count * _ENTRY.itemsize, address + _NODE.size)
        if signature != b"TREE\1" or len(block) != count * _ENTRY.itemsize:
            raise _damaged(frame)
        return level, block


def _damaged(frame: int) -> ValueError:
    return ValueError(f"the file is truncated or damaged: the index of frame {frame} is broken")


def _layout_message(descriptor: int, address: int) -> bytes:
    """Empty unless it lies in the first block of a version 1 object header."""
    header = os.pread(descriptor, 4096, address)
    version, size = _OBJECT_HEADER.unpack_from(header)
    messages = header[_OBJECT_HEADER.size :][:size] if version == 1 else b""
    while len(messages) >= _MESSAGE.size:
        kind, size = _MESSAGE.unpack_from(messages)
        if kind == _LAYOUT_MESSAGE:
            return messages[_MESSAGE.size :][:size]
        messages = messages[_MESSAGE.size + size :]
    return b""
