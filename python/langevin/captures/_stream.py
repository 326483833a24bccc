# SPDX-License-Identifier: GPL-3.0-or-later
"""Continuous recordings, SigMF or raw. One pass through the synchroniser finds their frames."""

import bisect
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from .._files import PathLike
from .._load import load_radio
from ..receiver import FrameLayout
from ..receiver._layout_file import schedule_of
from . import _limits, _sigmf
from ._capture import Capture, Progress
from ._mirror import MIRRORED, looks_mirrored, swap_iq
from ._sample_file import SampleFile, open_raw

Layout = FrameLayout | PathLike
# The synchroniser listens to only a few antennas anyway.
_ANTENNAS_SEARCHED = 8
_FRAMES_PROBED = 4
_MIRRORED_PERIODS_SEARCHED = 200


def layout_from(given: Layout | None) -> FrameLayout:
    """A layout, a file of one, or a schedule on Sounder's stock grid."""
    if given is None:
        raise ValueError(
            "a continuous recording does not say where its pilots and data lie; give --layout"
        )
    if isinstance(given, FrameLayout):
        return given
    if isinstance(given, str) and given.replace(" ", "").isalpha() and not Path(given).is_file():
        return FrameLayout.slotted(schedule_of("a layout that is no file", given))
    return FrameLayout.load(given)


def open_sample_files(
    paths: Sequence[Path], sample_type: str | None, channels: int
) -> list[SampleFile]:
    files = []
    for path in dict.fromkeys(map(_sigmf.described_by, paths)):
        is_sigmf = _sigmf.is_sigmf(path)
        files += _sigmf.open_sigmf(path) if is_sigmf else [open_raw(path, sample_type, channels)]
    return files


class StreamCapture(Capture):
    """Frame f is the f-th that was found."""

    labelling = "gray"
    layout: FrameLayout

    def __init__(self, files: Sequence[SampleFile], layout: FrameLayout) -> None:
        self._files = files
        self._columns = [(file, column) for file in files for column in range(file.channels)]
        paths = [*(file.named for file in files), *(file.path for file in files)]
        super().__init__(list(dict.fromkeys(paths)), range(len(self._columns)))
        self.format = "SigMF" if files[0].is_sigmf else "raw samples"
        self.sample_type = "sc16" if all(file.fits_int16 for file in files) else "fc32"
        _limits.check_count("antennas", self.num_antennas, _limits.MAX_ANTENNAS)
        frame_bytes = 8 * layout.num_slots * self.num_antennas * layout.slot_len
        _limits.check_bytes("a frame", frame_bytes, _limits.MAX_FRAME_BYTES)
        if layout.frequency_domain:
            raise ValueError("frames cannot be found in a stream of spectra")
        if len(rates := {file.sample_rate for file in files} - {None}) > 1:
            raise ValueError(f"its files have different sample rates: {sorted(rates, key=str)}")
        self._use_layout(layout)
        self._origin = min(layout.slot_times, default=0)
        self._span = max(layout.slot_times, default=0) + layout.slot_len - self._origin
        self._length = _shorten_gaps(files, layout.frame_len)
        size = sum(path.stat().st_size for path in self.paths)
        _limits.check_backed("its gaps", 4 * self._length * self.num_antennas, size)
        if self._length < self._span - layout.slot_len:
            raise ValueError(f"it has {self._length} samples, and a frame spans {self._span}")
        held = [sum(segment.length for segment in file.segments) for file in files]
        if min(held) < max(held) - layout.frame_len:
            self.notes.append(
                f"its files hold from {min(held)} to {max(held)} samples an antenna; "
                "they are taken to start together"
            )
        self._mirrored = False
        self._check_types()

    def _locate_frames(self, wanted: int | None, on_progress: Progress) -> None:
        self._starts = self._search(self._length, _FRAMES_PROBED, on_progress)
        found = len(self._starts)
        if not found or looks_mirrored(self.layout.tones.training, self._some_pilots()):
            self._mirrored = True
            opening = min(self._length, _MIRRORED_PERIODS_SEARCHED * self.layout.frame_len)
            found = len(self._search(self._length if found else opening, 1, on_progress))
            self.notes.append(MIRRORED)
        if not found:
            cause = self._suspicion or "are the layout and the sample rate right?"
            raise ValueError(f"no frame was found in its {self._length} samples; {cause}")
        self._starts = self._search(self._length, wanted, on_progress)
        self.num_frames, self.frames = len(self._starts), range(len(self._starts))
        periods = np.diff(self._starts) / self.layout.frame_len
        if missed := int(np.maximum(np.rint(periods) - 1, 0).sum()):
            self.notes.append(f"no frame was found in {missed} periods between the others")
        if slips := np.count_nonzero(abs(periods - np.rint(periods)) > 0.02):
            self.notes.append(
                f"{slips} frames came out of step; were samples dropped, or are frames not "
                f"{self.layout.frame_len} samples long?"
            )

    def _scouts(self) -> list[int]:
        count = min(self.num_antennas, _ANTENNAS_SEARCHED)
        return [self.antennas[i * self.num_antennas // count] for i in range(count)]

    def _search(self, length: int, wanted: int | None, on_progress: Progress) -> np.ndarray:
        load_radio()  # Only the search needs GNU Radio.
        from ._search import find_frames

        scouts = self._scouts()
        read = self._reader(scouts)
        return find_frames(
            self.layout, len(scouts), self.sample_type, read, length, wanted, on_progress
        )

    def _some_pilots(self) -> np.ndarray:
        layout, scouts = self.layout, self._scouts()
        slots = sorted({slot for slot, _ in layout.pilots})[:_ANTENNAS_SEARCHED]
        times = np.add.outer(self._starts - self._origin, [layout.slot_times[s] for s in slots])
        pilots = np.empty((times.size, len(scouts), layout.slot_len), np.complex64)
        for time, rows in zip(times.ravel().tolist(), pilots, strict=True):
            self._reader(scouts)(time, list(rows))
        return pilots.reshape(-1, layout.slot_len)

    def _check_types(self) -> None:
        # Other whole numbers, and doubles, can pass for these two.
        for file in [each for each in self._files if each.datatype[:4] in ("cf32", "ci16")]:
            if (apparent := file.apparent_datatype()) in (None, file.datatype):
                continue
            self._suspicion = (
                f"{file.path.name} is read as {file.datatype}, but looks like {apparent}"
            )
            if str(apparent).startswith("cf"):  # Floats are unmistakable.
                raise ValueError(self._suspicion)

    def _reader(self, antennas: Sequence[int]) -> Callable[[int, Sequence[np.ndarray]], None]:
        """Fills one array per antenna from a time on."""
        plan: dict[int, tuple[SampleFile, list[int], list[int]]] = {}
        for row, antenna in enumerate(antennas):
            file, column = self._columns[antenna]
            _, columns, rows = plan.setdefault(id(file), (file, [], []))
            columns.append(column)
            rows.append(row)

        def read(time: int, out: Sequence[np.ndarray]) -> None:
            pairs = [o.view(np.float32).reshape(-1, 2) if o.dtype.kind == "c" else o for o in out]
            for file, columns, rows in plan.values():
                file.read(time, columns, [pairs[row] for row in rows])
            for each in out if self._mirrored else ():
                swap_iq(each)

        return read

    def _fill(self, frame: int, items: Sequence[np.ndarray]) -> None:
        read, start = self._reader(self.antennas), int(self._starts[frame]) - self._origin
        for time, slot in zip(self.layout.slot_times, items[0], strict=True):
            read(start + time, list(slot))


def describe_files(files: Sequence[SampleFile]) -> dict[str, object]:
    first = files[0]
    facts: dict[str, object] = {
        "format": "SigMF",
        "antennas": sum(file.channels for file in files),
        "sample type": first.datatype,
        "samples": sum(segment.length for segment in first.segments),
    }
    if first.carrier:
        facts["carrier (GHz)"] = first.carrier / 1e9
    if first.sample_rate:
        facts["sample rate (MHz)"] = first.sample_rate / 1e6
    return {**facts, "notes": "replay needs --layout, which the file does not hold"}


def _shorten_gaps(files: Sequence[SampleFile], longest: int) -> int:
    """Moves the files' segments so that time starts at 0 and no pause of all is longer than
    `longest` plus what keeps the frames in step. Returns where the last one ends."""
    times: list[int] = []
    cuts: list[int] = []
    end = 0
    for time, length, _ in sorted(segment for file in files for segment in file.segments):
        if not times or time - end > longest:
            cuts.append(cuts[-1] + (time - end - 1) // longest * longest if times else time)
            times.append(time)
        end = max(end, time + length)
    for file in files:
        file.segments = [
            each._replace(time=each.time - cuts[bisect.bisect(times, each.time) - 1])
            for each in file.segments
        ]
    return end - cuts[-1]
