# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes a capture, for `gr-langevin info`."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from .._files import PathLike
from ._arrays import holds_arrays
from ._capture import Capture
from ._errors import reading
from ._estimates import estimate_modulation, spread_frames
from ._open import find_truth, is_stream, open_format
from ._recording import read_samples
from ._rehearsal import fatal_damage
from ._samples import Samples, open_samples
from ._variables import open_variables

_FRAMES_SAMPLED = 8


def describe_capture(path: PathLike) -> dict[str, object]:
    """Labels and their values. Raises ValueError for a file that cannot be replayed."""
    if is_stream(Path(path), has_layout=False):
        return _describe_samples(open_samples(path))
    if refusal := fatal_damage(Path(path)):
        raise ValueError(refusal)
    variables = open_variables(Path(path))
    if variables is not None and not holds_arrays(variables):
        with reading(variables.path):
            frames, antennas, samples = read_samples(variables).shape
        return {
            "format": f"{variables.format} recording",
            "frames": frames,
            "antennas": antennas,
            "samples": samples,
            "notes": "replay needs --users and --modulation, which the file does not hold",
        }
    with reading(Path(path)), open_format([Path(path)]) as capture:
        with suppress(ValueError):
            capture.modulation = capture.modulation or estimate_modulation(capture)
        if capture.modulation:
            capture._fit_modulation()
            find_truth(capture)
        description: dict[str, object] = {
            "format": capture.format,
            "frames": capture.num_frames,
            "written frames": len(capture.frames),
            "antennas": capture.num_antennas,
            "antenna numbers": as_ranges(capture.antennas),
            "users": capture.num_users,
            "modulation": capture.modulation or "unknown",
            "data symbols per frame": capture.num_symbols,
            "data subcarriers": capture.num_subcarriers,
            **_signal(capture),
            **capture._details(),
            "truth": capture.truth.source if capture.truth else "none",
        }
        if capture.truth and capture.truth.period:
            description["payload period (frames)"] = capture.truth.period
        if capture.notes:
            description["notes"] = "; ".join(capture.notes)
        return description


def _describe_samples(samples: Samples) -> dict[str, object]:
    first = samples.files[0]
    facts: dict[str, object] = {
        "format": samples.format,
        "antennas": samples.num_antennas,
        "sample type": first.datatype,
        "samples": sum(segment.length for segment in first.segments),
    }
    if samples.carrier:
        facts["carrier (GHz)"] = samples.carrier / 1e9
    if samples.sample_rate:
        facts["sample rate (MHz)"] = samples.sample_rate / 1e6
    notes = [*samples.notes, "replay needs --layout, which the file does not hold"]
    return {**facts, "notes": "; ".join(notes)}


def as_ranges(numbers: Iterable[int]) -> str:
    """Such as "0-3,7", the form that replay's options take."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda x: x[1] - x[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _signal(capture: Capture) -> dict[str, object]:
    if capture.layout is None:
        return {}
    frames = spread_frames(capture, _FRAMES_SAMPLED)
    heard = np.zeros(capture.num_antennas, bool)
    for frame in frames:
        samples = np.asarray(capture.read(frame))
        heard |= samples.reshape(*samples.shape[:2], -1).any(axis=(0, 2))
    silent = np.array(capture.antennas)[~heard]
    return {
        f"all-zero antennas in {len(frames)} sampled frames": as_ranges(silent) or "none",
        "FFT size": capture.layout.tones.fft_size,
        "cyclic prefix": capture.layout.cp_len,
        "samples per slot": capture.layout.slot_len,
    }
