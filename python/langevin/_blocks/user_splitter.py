# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns frames into one ordinary stream per user."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

from gnuradio import blocks, gr

from .. import _native


class user_splitter(gr.hier_block2):
    """Splits frames [vector][user] into a stream of single values for each user.

    It takes any output of `mimo_detector`, or the equalised points of the channel estimator.
    A frame's tags go to its first value on every output. All outputs must be connected.

    Args:
        num_vectors: Vectors per frame: symbols times subcarriers.
        itemsize: Bytes per value: gr.sizeof_char, gr.sizeof_float or gr.sizeof_gr_complex.
        values_per_user: For LLRs, the bits per symbol: of all users, or of each.
    """

    def __init__(
        self,
        num_users: int,
        num_vectors: int,
        itemsize: int = gr.sizeof_gr_complex,
        values_per_user: int | Sequence[int] = 1,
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
        super().__init__(
            "user_splitter",
            gr.io_signature(1, 1, num_vectors * vector_bytes),
            gr.io_signature(num_users, num_users, itemsize),
        )
        mapping = [
            [(0, index) for index in range(end - width, end)]
            for width, end in zip(widths, accumulate(widths), strict=True)
        ]
        by_user = blocks.vector_map(itemsize, [sum(widths)], mapping)
        self.connect(self, blocks.vector_to_stream(vector_bytes, num_vectors), by_user)
        for user, width in enumerate(widths):
            serial = [blocks.vector_to_stream(itemsize, width)] if width > 1 else []
            self.connect((by_user, user), *serial, (self, user))
