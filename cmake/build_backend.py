# SPDX-License-Identifier: GPL-3.0-or-later
"""scikit-build-core, told whether the environment that pip installs into can import GNU Radio.

LANGEVIN_RADIO=ON or OFF overrules that.
"""

import functools
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scikit_build_core.build import *  # noqa: F403


def _without_isolation() -> dict[str, str]:
    """pip runs us in the target's Python, and hides its packages by setting two variables."""
    variables = dict(os.environ)
    if "pip-build-env-" not in variables.get("PYTHONPATH", ""):
        return variables
    # The user's own values, which may lead to GNU Radio, are left only in pip's process.
    try:
        entries = os.fsdecode(Path(f"/proc/{os.getppid()}/environ").read_bytes()).split("\0")
    except OSError:
        entries = []
    for name in ("PYTHONPATH", "PYTHONNOUSERSITE"):
        variables.pop(name, None)
        variables.update(entry.split("=", 1) for entry in entries if entry.startswith(f"{name}="))
    return variables


@functools.cache
def _numpy_of_gnuradio() -> str:
    """The version of NumPy beside which GNU Radio imports; empty if it does not import."""
    probe = subprocess.run(
        [sys.executable, "-c", "import gnuradio.gr, numpy; print(numpy.__version__)"],
        env=_without_isolation(),
        cwd="/",
        capture_output=True,
        text=True,
    )
    return probe.stdout.split()[-1] if probe.returncode == 0 else ""


def _wants_radio() -> bool:
    choice = os.environ.get("LANGEVIN_RADIO", "").upper()
    if choice not in ("", "ON", "OFF", "1", "0"):
        sys.exit(f"LANGEVIN_RADIO must be ON or OFF, not {choice}")
    return choice in ("ON", "1") if choice else bool(_numpy_of_gnuradio())


_RADIO = _wants_radio()
os.environ["LANGEVIN_RADIO"] = "ON" if _RADIO else "OFF"  # pyproject.toml hands it to CMake

# A Conda environment's libraries must win over the system's, also if it is not activated.
if Path(sys.base_prefix, "conda-meta").is_dir():
    _given = os.environ.get("CMAKE_PREFIX_PATH")
    os.environ["CMAKE_PREFIX_PATH"] = os.pathsep.join(filter(None, [_given, sys.base_prefix]))
    os.environ["PATH"] += f"{os.pathsep}{sys.base_prefix}/bin"


class Requirements:
    """The dynamic-metadata provider for the requirements that depend on GNU Radio."""

    def get_requires_for_dynamic_metadata(self, settings: Mapping[str, Any]) -> list[str]:
        # GNU Radio needs its own pybind11, which comes from the system.
        return [] if _RADIO else ["pybind11>=2.12,<4"]

    def dynamic_metadata(
        self, settings: Mapping[str, Any], project: Mapping[str, Any]
    ) -> dict[str, list[str]]:
        # SciPy or Matplotlib would otherwise bring a NumPy that this GNU Radio cannot load.
        hold = _RADIO and not _numpy_of_gnuradio().startswith("2.") and sys.version_info < (3, 13)
        return {"dependencies": [*settings["dependencies"], *(["numpy<2"] if hold else [])]}

    def dynamic_wheel(self, settings: Mapping[str, Any]) -> dict[str, bool]:
        return {"dependencies": True}
