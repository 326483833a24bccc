# SPDX-License-Identifier: GPL-3.0-or-later
"""The learned detectors. Only training needs PyTorch."""

from pathlib import Path

__all__ = ["shipped_model"]

_SHIPPED = {
    "u-langevin": "u-langevin-64x32-16qam.bin",
    "u-langevin-plain": "u-langevin-plain-16x8-16qam.bin",
    "re-mimo": "re-mimo-16x8-16qam.bin",
    "oampnet": "oampnet.json",
    "mmnet": "mmnet.json",
}


def shipped_model(method: str) -> Path:
    """The model that `method` uses when it is given none.

    "u-langevin-plain" is a second model for method "u-langevin": the paper's form, at 16x8.
    """
    if method not in _SHIPPED:
        raise ValueError(f"method {method!r} has no model; these do: {', '.join(_SHIPPED)}")
    return Path(__file__).with_name("models") / _SHIPPED[method]
