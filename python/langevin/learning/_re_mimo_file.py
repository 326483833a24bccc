# SPDX-License-Identifier: GPL-3.0-or-later
"""The file of a RE-MIMO model, which docs/training.md describes."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._constellation import Constellation
from .._files import PathLike
from .._native import max_antennas, max_users
from ._re_mimo import ReMimoModel, ReMimoSize

FORMAT_VERSION = 1
_MAGIC = b"RE-MIMO\0"
_HEADER = struct.Struct("<8sI8s5I3f")
_CHECKSUM = struct.Struct("<I")
_WEIGHT = np.dtype("<f2")
_MAX_MODEL_BYTES = 256 << 20
_NOISE_LIMITS = (1e-15, 1e15)


def ordered_points(modulation: str) -> np.ndarray:
    """The constellation in an order that no labelling changes."""
    return np.sort_complex(Constellation(modulation).points).astype(np.complex64)


def file_size(size: ReMimoSize, points: int) -> int:
    weights = sum(map(math.prod, size.shapes(points).values()))
    total = _HEADER.size + _WEIGHT.itemsize * weights + _CHECKSUM.size
    if total > _MAX_MODEL_BYTES:
        raise ValueError(
            f"this model would take {math.ceil(total / 2**20)} MiB; "
            f"the limit is {_MAX_MODEL_BYTES >> 20} MiB"
        )
    return total


def encode(model: ReMimoModel) -> bytes:
    size = model.size
    content = _HEADER.pack(
        _MAGIC,
        FORMAT_VERSION,
        model.modulation.encode("ascii"),
        model.antennas,
        model.max_users,
        size.blocks,
        size.width,
        size.heads,
        *model.noise_range,
        model.max_spread_db,
    )
    names = size.shapes(len(model.points))
    content += b"".join(model.weights[name].astype(_WEIGHT).tobytes() for name in names)
    return content + _CHECKSUM.pack(zlib.crc32(content))


def _read(path: Path) -> bytes:
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "No such file")
    if (length := path.stat().st_size) > _MAX_MODEL_BYTES:
        raise ValueError(f"it has {length} bytes; the limit is {_MAX_MODEL_BYTES}")
    return path.read_bytes()


def _decode_weights(content: bytes, size: ReMimoSize, points: int) -> dict[str, np.ndarray]:
    if len(content) != (declared := file_size(size, points)):
        raise ValueError(f"it has {len(content)} bytes, but its header declares {declared}")
    body, checksum = content[: -_CHECKSUM.size], content[-_CHECKSUM.size :]
    if _CHECKSUM.pack(zlib.crc32(body)) != checksum:
        raise ValueError("it is damaged: the checksum is wrong")
    values = np.frombuffer(body, _WEIGHT, offset=_HEADER.size)
    if not (finite := np.isfinite(values)).all():
        raise ValueError(f"it holds a weight of {values[~finite][0]}")
    shapes = size.shapes(points)
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    arrays = np.split(values.astype(np.float32), ends[:-1])
    return {name: array.reshape(shapes[name]) for name, array in zip(shapes, arrays, strict=True)}


def _decode(content: bytes) -> ReMimoModel:
    if len(content) < _HEADER.size or not content.startswith(_MAGIC):
        raise ValueError("it is not a RE-MIMO model")
    _, version, name, antennas, users, *sizes, least, most, spread = _HEADER.unpack_from(content)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"it has format version {version}; this release reads version {FORMAT_VERSION}"
        )
    if not (name := name.rstrip(b"\0")).isalnum():
        raise ValueError("the name of its modulation is garbled")
    if not (1 <= antennas <= max_antennas and 1 <= users <= max_users):
        raise ValueError(
            f"it declares {antennas} antennas and {users} users; "
            f"the limits are 1 to {max_antennas} and 1 to {max_users}"
        )
    if not _NOISE_LIMITS[0] <= least <= most <= _NOISE_LIMITS[1]:
        raise ValueError(f"its noise variances must rise, within 1e±15, not be {least} and {most}")
    if not spread >= 0:
        raise ValueError(f"its spread of powers must be at least 0 dB, not {spread}")
    size, modulation = ReMimoSize(*sizes), name.decode()
    points = ordered_points(modulation)
    weights = _decode_weights(content, size, len(points))
    return ReMimoModel(size, antennas, users, modulation, (least, most), spread, points, weights)


def _check_fit(model: ReMimoModel, antennas: int, users: Sequence[Constellation]) -> None:
    trained = f"{model.antennas} antennas, up to {model.max_users} users and {model.modulation}"
    advice = "gr-langevin train makes others"
    if antennas != model.antennas or len(users) > model.max_users:
        raise ValueError(
            f"it was trained for {trained}, not for {antennas} antennas and {len(users)} users; "
            + advice
        )
    for user, constellation in enumerate(users):
        distances = abs(constellation.points[:, None] - model.points)
        if len(distances) != len(model.points) or distances.min(axis=0).max() > 1e-3:
            raise ValueError(
                f"it was trained for {trained}, but user {user} has another constellation, "
                f"of {len(distances)} points; {advice}"
            )


def load(path: PathLike, antennas: int, users: Sequence[Constellation]) -> ReMimoModel:
    """Raises ValueError if the file is not a sound model for these antennas and users."""
    try:
        model = _decode(_read(Path(path)))
        _check_fit(model, antennas, users)
    except ValueError as error:
        raise ValueError(f"cannot use model {path}: {error}") from error
    return model
