# SPDX-License-Identifier: GPL-3.0-or-later
"""The learned detectors. Only training needs PyTorch."""

from pathlib import Path

__all__ = ["shipped_model"]

_SHIPPED = {
    "u-langevin": "u-langevin-64x32-16qam.bin",
    "oampnet": "oampnet.json",
    "mmnet": "mmnet.json",
}


def shipped_model(method: str) -> Path:
    """The model that `method` uses when it is given none."""
    if method not in _SHIPPED:
        raise ValueError(f"method {method!r} has no model; these do: {', '.join(_SHIPPED)}")
    return Path(__file__).with_name("models") / _SHIPPED[method]
