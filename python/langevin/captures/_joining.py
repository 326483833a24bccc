# SPDX-License-Identifier: GPL-3.0-or-later
"""Puts files together: one after another where a recorder rolled over, else side by side."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ._sample_file import SampleFile

_COMPARED_SAMPLES = 1 << 17


def chains(files: Sequence[SampleFile]) -> list[list[SampleFile]]:
    """The files of each antenna, or set of antennas, in order of time.

    A file continues one that has ended when it starts; of several, the one with the closest name.
    """
    found: list[list[SampleFile]] = []
    for file in sorted(files, key=lambda each: each.start):
        ended = [
            chain
            for chain in found
            if chain[-1].end <= file.start
            and (chain[-1].datatype, chain[-1].channels) == (file.datatype, file.channels)
        ]
        if ended:
            max(ended, key=lambda chain: _likeness(chain[-1], file)).append(file)
        else:
            found.append([file])
    places = {id(file): place for place, file in enumerate(files)}
    return sorted(found, key=lambda chain: places[id(chain[0])])


def _likeness(earlier: SampleFile, later: SampleFile) -> tuple[int, int]:
    words = (re.findall(r"\d+|[^\W\d_]+", file.name) for file in (earlier, later))
    return sum(a == b for a, b in zip(*words, strict=False)), earlier.end


def joined(chain: Sequence[SampleFile]) -> SampleFile:
    notes = [note for file in chain for note in file.notes]
    for earlier, later in pairwise(chain):
        if gap := later.start - earlier.end:
            notes.append(f"{later.name} continues {earlier.name}, but starts {gap} samples late")
    return replace(
        chain[0],
        segments=[segment for file in chain for segment in file.segments],
        beside=[path for file in chain for path in (file.named, *file.beside)],
        notes=notes,
    )


def align_by_dates(files: Sequence[SampleFile]) -> list[str]:
    """Moves files whose dates say that they started apart, and returns notes.

    A date may come from the radio's clock, or only from the host's when it made the file. So it
    counts only if the antennas' power then rises and falls together better than before.
    """
    dated = [file for file in files if file.clock is not None and file.sample_rate]
    moved, doubted = [], []
    for file in dated[1:]:
        first = dated[0]
        assert file.clock is not None and first.clock is not None and file.sample_rate
        lead = round(float(file.clock - first.clock) * file.sample_rate)
        if not (shift := first.start + lead - file.start):
            continue
        said = f"{file.name} starts {lead} samples after {first.name}"
        if _agreement(first, file, shift) > _agreement(first, file, 0):
            file.segments = [each._replace(time=each.time + shift) for each in file.segments]
            moved.append(f"by core:datetime {said}; the files were aligned by their dates")
        else:
            doubted.append(f"by core:datetime {said}; the samples disagree, so it was ignored")
    return moved[:1] + doubted[:1]


def _agreement(first: SampleFile, other: SampleFile, shift: int) -> float:
    """The correlation of their envelopes, if `other` came later."""
    start = max(first.start, other.start + shift)
    count = min(first.end - start, other.end + shift - start, _COMPARED_SAMPLES)
    if count < 2:
        return -np.inf
    pairs = np.empty((2, count, 2), np.float32)
    first.read(start, [0], [pairs[0]])
    other.read(start - shift, [0], [pairs[1]])
    levels = np.linalg.norm(np.nan_to_num(pairs.astype(float), posinf=0, neginf=0), axis=2)
    levels -= levels.mean(axis=1, keepdims=True)
    scale = np.prod(np.linalg.norm(levels, axis=1))
    return float(levels[0] @ levels[1] / scale) if scale else 0.0
