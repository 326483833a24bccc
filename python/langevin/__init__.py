# SPDX-License-Identifier: GPL-3.0-or-later
"""Massive-MIMO detection by annealed Langevin dynamics."""

from ._load import version as __version__  # First, to explain a broken installation.

# isort: split

__all__ = [
    "__version__",
]
