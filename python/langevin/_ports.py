# SPDX-License-Identifier: GPL-3.0-or-later
from typing import Any


def output_item_sizes(block: Any) -> list[int]:
    """Bytes per item of each output. GNU Radio 3.10.12 lacks `sizeof_stream_items` in Python."""
    signature = block.output_signature()
    return [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
