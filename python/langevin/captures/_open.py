# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognises a file by its content, opens it, and applies the user's choices."""

from collections.abc import Container, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import h5py

from .._constellation import Constellation
from .._files import PathLike
from . import _sigmf
from ._agora import AgoraCapture
from ._arrays import ArrayCapture, holds_arrays
from ._capture import Capture, Progress
from ._errors import file_size, reading
from ._estimates import estimate_modulation
from ._recording import Recording
from ._samples import as_paths, open_samples
from ._sounder import SounderCapture
from ._stream import Layout, StreamCapture, layout_from
from ._trace_file import TraceFile
from ._truth import Truth, read_npy_truth
from ._variables import Matlab73Variables, NpzVariables, Variables

_SIGNATURES = (b"\x89HDF", b"MATLAB", b"PK\3\4", b"\x93NUMPY")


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
        layout: For SigMF and raw files: a `FrameLayout`, the file of one, or a schedule.
        sample_type: Of raw files, such as "fc32" or "sc16"; by default from name or content.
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
                "SigMF and raw files"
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


def is_stream(path: Path, has_layout: bool) -> bool:
    """Raw samples have no signature, so only a layout says that a file holds them."""
    if _sigmf.is_sigmf(path):
        return True
    if not has_layout:
        return False
    with reading(path):
        file_size(path)
        with path.open("rb") as file:
            return not file.read(8).startswith(_SIGNATURES)


def group_parts(
    paths: Sequence[PathLike], unopened: Container[Path] = (), has_layout: bool = False
) -> list[list[Path]]:
    """Sorts files into captures. Files that are split by antenna and fit together make one."""
    groups: list[list[Path]] = []
    unfinished: dict[object, tuple[list[Path], set[int]]] = {}
    recordings = set()
    for path in map(_sigmf.described_by, as_paths(paths)):
        if path in recordings:
            continue  # A wildcard names both files of a pair.
        if _sigmf.is_sigmf(path):
            recordings.add(path)
        key, antennas = (None, range(0)) if path in unopened else _part_of(path, has_layout)
        if key in unfinished and unfinished[key][1].isdisjoint(antennas):
            unfinished[key][0].append(path)
            unfinished[key][1].update(antennas)
            continue
        groups.append([path])
        if key is not None:
            unfinished[key] = (groups[-1], set(antennas))
    return groups


def _part_of(path: Path, has_layout: bool) -> tuple[object, range]:
    # Without one of its antennas a stream must be refused, not replayed from the rest.
    with suppress(ValueError, OSError):
        if _sigmf.is_sigmf(path) and sum(file.channels for file in _sigmf.open_sigmf(path)) > 1:
            return None, range(0)
    if has_layout and not (path.is_file() and path.stat().st_size):
        return "stream", range(0)
    try:
        if is_stream(path, has_layout):
            return "stream", range(0)
        if open_variables(path) is None:
            with closing(TraceFile(path)) as file:
                if file.is_part:
                    return (path.parent, file.signature), file.antennas
    except (ValueError, OSError):
        pass  # It stands alone, and is refused when its turn comes.
    return None, range(0)


def open_variables(path: Path) -> Variables | None:
    """The arrays of a MATLAB or NumPy file; None for a recorder's HDF5 file."""
    with reading(path):
        file_size(path)
        with path.open("rb") as file:
            start = file.read(10)
        if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
            is_matlab = start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
            return Matlab73Variables(path) if is_matlab else None
        if start == b"MATLAB 7.3":
            raise ValueError("the file is truncated or damaged: no HDF5 follows its MATLAB header")
        if start.startswith(b"PK"):
            return NpzVariables(path)
        if start.startswith(b"MATLAB"):
            from ._matlab import MatlabVariables  # SciPy is slow to import.

            return MatlabVariables(path)
        raise ValueError(
            "it is not an HDF5, MATLAB (v5 or later), .npz or SigMF file; raw samples need --layout"
        )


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
