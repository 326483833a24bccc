# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads JSON that people may have typed or edited, on any system."""

import json
from collections import Counter
from typing import Any

MAX_BYTES = 64 << 20


def parse_object(content: bytes) -> dict[str, Any]:
    """Takes UTF-8, -16 or -32, with or without a mark. Raises ValueError with the place."""
    if len(content) > MAX_BYTES:
        raise ValueError(f"its JSON is longer than the limit of {MAX_BYTES} bytes")
    # Only free text can hold a legacy code page's letters, and none of that is used.
    text = content.decode(json.detect_encoding(content), errors="replace")
    if not text.strip():
        raise ValueError("the file is empty")
    try:
        parsed = json.loads(text.rstrip("\x1a\0"), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 15) : error.pos + 15].strip()
        raise ValueError(
            f"it is not JSON at line {error.lineno}, near {near!r}: {error.msg} (JSON needs "
            "straight double quotes, and allows no comments and no comma after the last item)"
        ) from error
    except RecursionError as error:
        raise ValueError("its JSON is nested too deeply") from error
    if not isinstance(parsed, dict):
        raise ValueError("its JSON must be one object, in braces")
    return parsed


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.40} is given twice")
    return found


def whole_number(name: str, value: Any, lowest: int = 0) -> int:
    if type(value) in (int, float) and lowest <= value < 2**62 and value % 1 == 0:
        return int(value)
    raise ValueError(f"{name} must be a whole number from {lowest} up, not {value!r:.40}")
