# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as a drop-in for those of `sionna.phy.mimo`."""

try:
    from ._detector import LangevinDetector
except ModuleNotFoundError as error:
    raise ImportError(f"{error}: this needs Sionna 2, `pip install sionna-no-rt`") from error

__all__ = ["LangevinDetector"]
