# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin simulate: writes a simulated capture in Sounder's layout."""

import argparse
from dataclasses import fields
from pathlib import Path

from .._text import printable
from ..simulation.capture import MODULATIONS, CaptureSettings, simulate_capture
from ._progress import progress_bar


def frequencies(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def sample_counts(text: str) -> list[int]:
    return [int(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Write negative lists with =, as in --cfo=-100,250."
    parser.add_argument("output", type=Path, metavar="FILE.hdf5", help="truth files go beside it")
    parser.add_argument(
        "--modulation", type=str.lower, choices=MODULATIONS, help="(default: %(default)s)"
    )
    for option, name, kind, unit, summary in (
        ("--antennas", "antennas", int, "N", "at the base station"),
        ("--users", "users", int, "N", "with one antenna each"),
        ("--frames", "frames", int, "N", "each with its own channel"),
        ("--snr", "snr_db", float, "DB", "all users over the noise, per antenna and subcarrier"),
        ("--correlation", "correlation", float, "RHO", "Kronecker, from 0 to below 1"),
        ("--taps", "taps", int, "N", "paths, a sample apart and each 3 dB weaker"),
        ("--cfo", "cfo", frequencies, "HZ", "carrier offset of all users, or a list"),
        ("--cfo-spread", "cfo_spread", float, "HZ", "random addition to each user's offset"),
        ("--timing-offset", "timing_offset", sample_counts, "SAMPLES", "lateness, or a list"),
        ("--timing-spread", "timing_spread", int, "SAMPLES", "random addition to each lateness"),
        ("--distortion", "distortion_db", float, "DB", "transmitter error power, such as -25"),
        ("--uplink-slots", "uplink_slots", int, "N", "per frame, of ten symbols each"),
        ("--payload-frames", "payload_frames", int, "N", "the data repeats after so many frames"),
        ("--seed", "seed", int, "N", "for channels, offsets and noise"),
    ):
        default = getattr(CaptureSettings, name)
        shown = default[0] if isinstance(default, tuple) else default
        parser.add_argument(
            option, dest=name, type=kind, metavar=unit, help=f"{summary} (default: {shown})"
        )
    parser.set_defaults(**{field.name: field.default for field in fields(CaptureSettings)})


def run(args: argparse.Namespace) -> int:
    settings = CaptureSettings(**{f.name: getattr(args, f.name) for f in fields(CaptureSettings)})
    with progress_bar("simulating") as on_progress:
        side_files = simulate_capture(args.output, settings, on_progress)
    print(
        f"Wrote {printable(str(args.output))} (simulated: {settings.antennas} antennas, "
        f"{settings.users} users, {settings.frames} frames) and {len(side_files)} truth file(s)"
    )
    return 0
