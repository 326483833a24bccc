# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns frames into one ordinary stream per user."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from .. import _native
from .._load import load_radio

_radio: Any = load_radio()


class user_splitter(_radio.user_splitter):
    """Splits frames [vector][user] into a stream of single values for each user.

    It takes any output of `mimo_detector`, or the equalised points of the channel estimator.
    A frame's tags go to its first value on every output.

    Args:
        num_vectors: Vectors per frame: symbols times subcarriers.
        itemsize: Bytes per value: gr.sizeof_char, gr.sizeof_float or gr.sizeof_gr_complex.
        values_per_user: For LLRs, the bits per symbol: of all users, or of each.
        len_tag_key: The key, or keys, of tags that count frames. They come out counting values.
    """

    def __init__(
        self,
        num_users: int,
        num_vectors: int,
        itemsize: int = gr.sizeof_gr_complex,
        values_per_user: int | Sequence[int] = 1,
        len_tag_key: str | Sequence[str] = ("packet_len", "frame_len"),
    ) -> None:
        if not 1 <= num_users <= _native.max_users:
            raise ValueError(f"num_users must be from 1 to {_native.max_users}, not {num_users}")
        widths = (
            list(values_per_user)
            if isinstance(values_per_user, Sequence)
            else [values_per_user] * num_users
        )
        if len(widths) != num_users or not all(1 <= width <= 8 for width in widths):
            raise ValueError(
                f"values_per_user must be 1 or {num_users} numbers from 1 to 8, "
                f"not {values_per_user}"
            )
        vector_bytes = itemsize * sum(widths)
        if min(num_vectors, itemsize) < 1 or num_vectors * vector_bytes > 1 << 30:
            raise ValueError(
                f"num_vectors {num_vectors} and itemsize {itemsize} must be positive, "
                "and make a frame of at most 1 GiB"
            )
        keys = [len_tag_key] if isinstance(len_tag_key, str) else list(len_tag_key)
        super().__init__(widths, num_vectors, itemsize, keys)
