# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin info: the installation, or a capture."""

import argparse
import json
import os
import platform
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from .. import __version__, _native
from .._load import has_radio, load_radio
from .._text import printable

_BLOCKS = "share/gnuradio/grc/blocks"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", nargs="?", type=Path, help="describe this file")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _gnuradio_version() -> str:
    try:
        load_radio()
    except ImportError as error:
        return f"missing; {error}"
    from gnuradio import gr

    return str(gr.version())


def _grc_folder(package: Path) -> Path | None:
    """The nearest one above the package: that of the checkout, the environment or the prefix."""
    for parent in package.parents:
        for folder in (parent / "grc", parent / _BLOCKS):
            if (folder / "langevin_mimo_detector.block.yml").is_file():
                return folder
    return None


def _installation() -> dict[str, object]:
    package = Path(__file__).resolve().parents[1]
    folder = _grc_folder(package) if has_radio() else None
    facts: dict[str, object] = {
        "gr-langevin": __version__,
        "Package": package,
        "SIMD target": _native.simd_target(),
        "Cores": len(os.sched_getaffinity(0)),
        "GNU Radio": _gnuradio_version(),
        "pybind11": _native.pybind11_version,
        "Python": f"{platform.python_version()} ({sys.executable})",
        "NumPy": _version("numpy"),
        "PyTorch (for training)": _version("torch"),
        "Dask (for clusters)": _version("distributed"),
        "GRC blocks": folder or "not found",
    }
    searched = [f"/usr/{_BLOCKS}", f"/usr/local/{_BLOCKS}"]
    with suppress(ImportError):
        load_radio()
        from gnuradio import gr

        searched.append(f"{gr.prefix()}/{_BLOCKS}")
    searched += filter(None, os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep))
    if folder and folder not in (Path(path).resolve() for path in searched):
        facts["To show them in GRC"] = f"add {folder} to GRC_BLOCKS_PATH"
    return facts


def run(args: argparse.Namespace) -> int:
    if args.capture is None:
        facts = _installation()
    else:
        # Deferred, so that a broken h5py or SciPy does not hide the installation's facts.
        from ..captures._describe import describe_capture

        facts = describe_capture(args.capture)
    if args.json:
        print(json.dumps(facts, indent=2, default=str))
        return 0
    width = max(map(len, facts))
    for label, value in facts.items():
        print(printable(f"{label:<{width}}  {value}"))
    return 0
