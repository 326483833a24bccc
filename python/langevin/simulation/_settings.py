# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes a long run, so that it resumes only from work done with the same settings."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np


def describe(value: Any) -> Any:
    """`value` as JSON data. Arrays and files are represented by a digest of their content."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, os.PathLike):
        value = np.frombuffer(Path(value).read_bytes(), np.uint8)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()[:16]
    return value.item() if isinstance(value, np.generic) else value


def check_same_settings(saved: Any, wanted: Any, name: str = "settings") -> None:
    """Raises ValueError, naming the first setting in which two descriptions differ."""
    if isinstance(saved, dict) and isinstance(wanted, dict) and saved.keys() == wanted.keys():
        for key in wanted:
            check_same_settings(saved[key], wanted[key], key)
    elif saved != wanted:
        raise ValueError(
            f"it was made with {name} {saved!r:.80}, not {wanted!r:.80}; "
            "delete it or choose another output"
        )
