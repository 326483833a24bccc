# SPDX-License-Identifier: GPL-3.0-or-later
import resource
from pathlib import Path


def resident_megabytes() -> float:
    """The memory of this process now. getrusage knows only the peak."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6
