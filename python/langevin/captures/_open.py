# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognises a file by its content, opens it, and applies the user's choices."""

import threading
from collections.abc import Container, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from .._constellation import Constellation
from .._files import PathLike
from ._agora import AgoraCapture
from ._arrays import ArrayCapture, holds_arrays
from ._capture import Capture, Progress
from ._errors import reading
from ._estimates import estimate_modulation
from ._joining import chains
from ._recording import Recording
from ._sample_file import SampleFile
from ._samples import as_paths, open_files, open_samples, stream_format, without_repeats
from ._sounder import SounderCapture
from ._stream import Layout, StreamCapture, layout_from
from ._trace_file import TraceFile
from ._truth import Truth, read_npy_truth
from ._variables import open_variables

_OPENING_FRAMES = 8


def open_capture(
    paths: PathLike | Sequence[PathLike],
    *,
    users: int | None = None,
    modulation: str | None = None,
    cell: int = 0,
    frames: slice | None = None,
    antennas: Iterable[int] | None = None,
    exclude_antennas: Iterable[int] = (),
    truth: PathLike | Sequence[PathLike] = (),
    layout: Layout | None = None,
    sample_type: str | None = None,
    channels: int = 1,
    on_progress: Progress = lambda done, total: None,
) -> Capture:
    """Opens a capture for reading. Raises ValueError, naming the cause, if it cannot be replayed.

    Args:
        paths: One file, or the files of one capture that is split by antenna.
        users: How many users sent; only MATLAB recordings need it.
        modulation: Overrides the file's. If neither says, it is recognised from the samples.
        cell: Which cell of a multi-cell capture to read.
        frames: Which frames to replay.
        antennas: The numbers of the antennas to use; by default all.
        exclude_antennas: The numbers of antennas to leave out.
        truth: Sounder's ul_data_f files, or a .npy [frame, symbol, subcarrier, user].
            By default the truth is sought in and beside the capture.
        layout: For continuous recordings: a `FrameLayout`, the file of one, or a schedule.
        sample_type: Of raw or mislabelled SigMF files, such as "fc32" or "sc16".
        channels: How many antennas are interleaved in each raw file.
        on_progress: Is told the samples searched so far, and their total, for such files.
    """
    files = as_paths(paths)
    if not files:
        raise ValueError("no capture file was given")
    capture: Capture
    with reading(files[0]), ExitStack() as on_failure:
        if is_stream(files[0], layout is not None):
            _check_no_cell(cell)
            frame_layout = layout_from(layout)
            capture = StreamCapture(open_samples(files, sample_type, channels), frame_layout)
        elif layout is not None or sample_type or channels != 1:
            open_variables(files[0])
            raise ValueError(
                "it describes its own frames; --layout, --sample-type and --channels are for "
                "continuous recordings"
            )
        else:
            capture = on_failure.enter_context(open_format(files, users, cell))
        if users not in (None, capture.num_users):
            raise ValueError(
                f"it has {capture.num_users} users, not {users}; --only-users chooses among them"
            )
        _choose_antennas(capture, antennas, exclude_antennas)
        capture._locate_frames(_frames_needed(frames), on_progress)
        capture.modulation = (modulation or capture.modulation).lower()
        if not capture.modulation:
            capture.modulation = estimate_modulation(capture)
        Constellation(capture.modulation, capture.labelling)
        capture._fit_modulation()
        if frames is not None:
            _choose_frames(capture, frames)
        if truth_files := as_paths(truth):
            capture.truth = _given_truth(capture, truth_files)
            capture._reference()  # Refuses a truth of another modulation.
        else:
            find_truth(capture)
        on_failure.pop_all()
    return capture


def open_for_one_pass(
    paths: Sequence[Path], stop: threading.Event, frames: slice | None = None, **options: Any
) -> Capture:
    """As `open_capture`, for a reader that takes the frames in order and calls `_end_reading`.

    Of a long continuous recording, only the opening is searched beforehand.
    """
    chosen = frames or slice(None)
    first, step = chosen.start or 0, chosen.step or 1
    end = first + _OPENING_FRAMES * step
    is_long = first >= 0 and step > 0 and (chosen.stop is None or chosen.stop > end)
    if not is_long or options.get("layout") is None or not is_stream(paths[0], True):
        return open_capture(paths, frames=frames, **options)
    capture = open_capture(paths, frames=slice(first, end, step), **options)
    if isinstance(capture, StreamCapture) and capture.num_frames == end:
        capture._find_frames_as_read(chosen, stop)
    return capture


def is_stream(path: Path, has_layout: bool) -> bool:
    """Only a layout says that a file without a signature, or an array, is a recording."""
    with reading(path):
        form = stream_format(path)
        if form in ("MATLAB", "zip") and has_layout:
            variables = open_variables(path)
            return variables is not None and not holds_arrays(variables)
        return has_layout if form is None else form not in ("HDF5", "MATLAB", "zip")


def group_parts(
    paths: Sequence[PathLike], unopened: Container[Path] = (), has_layout: bool = False
) -> list[list[Path]]:
    """Sorts files into captures. Files that are split by antenna or in time make one."""
    named = without_repeats(as_paths(paths))
    if len(named) == 1:
        return [named]
    streams = {path: _stream_files(path, has_layout) for path in named if path not in unopened}
    arrays = [files[0] for files in streams.values() if files and _is_array(files)]
    first_parts = {id(file): id(chain[0]) for chain in chains(arrays) for file in chain}
    groups: list[list[Path]] = []
    unfinished: dict[object, tuple[list[Path], set[int]]] = {}
    for path in named:
        key: object = None
        antennas = range(0)
        if (files := streams.get(path)) is not None:
            key = first_parts[id(files[0])] if _is_array(files) else "stream"
        elif path not in unopened:
            key, antennas = _part_of(path)
        if key in unfinished and unfinished[key][1].isdisjoint(antennas):
            unfinished[key][0].append(path)
            unfinished[key][1].update(antennas)
            continue
        groups.append([path])
        if key is not None:
            unfinished[key] = (groups[-1], set(antennas))
    return groups


def _is_array(files: Sequence[SampleFile]) -> bool:
    return sum(chain[0].channels for chain in chains(files)) > 1


def _stream_files(path: Path, has_layout: bool) -> list[SampleFile] | None:
    """None if it is no stream. Without one of its antennas a stream must be refused, not replayed
    from the rest, so one that cannot be opened counts as an antenna."""
    try:
        return open_files(path) if is_stream(path, has_layout) else None
    except (ValueError, OSError):
        return [] if has_layout else None


def _part_of(path: Path) -> tuple[object, range]:
    with suppress(ValueError, OSError):  # It stands alone, and is refused when its turn comes.
        if open_variables(path) is None:
            with closing(TraceFile(path)) as file:
                if file.is_part:
                    return (path.parent, file.signature), file.antennas
    return None, range(0)


def open_format(paths: Sequence[Path], users: int | None = None, cell: int = 0) -> Capture:
    """The capture as its files describe it, perhaps without a modulation, and without truth."""
    variables = open_variables(paths[0])
    if variables is not None:
        if len(paths) > 1:
            raise ValueError("only Sounder and Agora files can be joined")
        _check_no_cell(cell)
        return ArrayCapture(variables) if holds_arrays(variables) else Recording(variables, users)
    with ExitStack() as on_failure:
        files = [on_failure.enter_context(closing(TraceFile(path))) for path in paths]
        capture = AgoraCapture(files, cell) if files[0].is_agora else SounderCapture(files, cell)
        on_failure.pop_all()
    return capture


def _choose_antennas(
    capture: Capture, wanted: Iterable[int] | None, excluded: Iterable[int]
) -> None:
    present = set(capture.antennas)
    chosen, left_out = present if wanted is None else set(wanted), set(excluded)
    if missing := (chosen | left_out) - present:
        raise ValueError(
            f"there is no antenna {min(missing)}; its antennas are {min(present)} to {max(present)}"
        )
    if not chosen - left_out:
        raise ValueError("no antenna is left")
    capture.antennas = tuple(sorted(chosen - left_out))


def _check_no_cell(cell: int) -> None:
    if cell != 0:
        raise ValueError(f"there is no cell {cell}; this format has no cells")


def _frames_needed(frames: slice | None) -> int | None:
    if frames is None or frames.stop is None or frames.stop < 1 or (frames.start or 0) < 0:
        return None
    return int(frames.stop)


def _choose_frames(capture: Capture, frames: slice) -> None:
    if frames.step is not None and frames.step < 1:
        raise ValueError(f"the step between frames must be positive, not {frames.step}")
    written = len(capture.frames)
    capture.frames = capture.frames[frames]
    if not capture.frames:
        raise ValueError(f"no frame is chosen; its written frames are 0 to {written - 1}")


def _given_truth(capture: Capture, paths: Sequence[Path]) -> Truth:
    if not any(path.suffix.lower() == ".npy" for path in paths):
        return capture._side_file_truth(paths)
    if len(paths) > 1:
        raise ValueError(f"a .npy truth stands alone, but {len(paths)} files were given")
    shape = (capture.num_symbols, capture.num_subcarriers, capture.num_users)
    return read_npy_truth(paths[0], shape, capture.frames[-1] + 1)


def find_truth(capture: Capture) -> None:
    """Sets the capture's own truth. Nobody asked for it, so a fault in it is only a note."""
    try:
        with reading(capture.paths[0]):
            capture.truth = capture._own_truth()
            capture._reference()
    except (ValueError, OSError) as error:
        capture.notes.append(f"the truth cannot be used: {error}")
        capture.truth = None
