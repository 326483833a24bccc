# SPDX-License-Identifier: GPL-3.0-or-later
"""Recognises a file by its content, opens it, and applies the user's choices."""

import os
from collections.abc import Container, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import h5py

from .._constellation import Constellation
from .._files import PathLike
from ._agora import AgoraCapture
from ._arrays import ArrayCapture, holds_arrays
from ._capture import Capture
from ._errors import file_size, reading
from ._estimates import estimate_modulation
from ._recording import Recording
from ._sounder import SounderCapture
from ._trace_file import TraceFile
from ._truth import Truth, read_npy_truth
from ._variables import Matlab73Variables, NpzVariables, Variables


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
    """
    files = _as_paths(paths)
    if not files:
        raise ValueError("no capture file was given")
    with reading(files[0]), ExitStack() as on_failure:
        capture = on_failure.enter_context(open_format(files, users, cell))
        if users not in (None, capture.num_users):
            raise ValueError(
                f"it has {capture.num_users} users, not {users}; --only-users chooses among them"
            )
        _choose_antennas(capture, antennas, exclude_antennas)
        capture.modulation = (modulation or capture.modulation).lower()
        if not capture.modulation:
            capture.modulation = estimate_modulation(capture)
        Constellation(capture.modulation, capture.labelling)
        if frames is not None:
            _choose_frames(capture, frames)
        if truth_files := _as_paths(truth):
            capture.truth = _given_truth(capture, truth_files)
            capture._reference()  # Refuses a truth of another modulation.
        else:
            find_truth(capture)
        on_failure.pop_all()
    return capture


def group_parts(paths: Sequence[PathLike], unopened: Container[Path] = ()) -> list[list[Path]]:
    """Sorts files into captures. Files that are split by antenna and fit together make one."""
    groups: list[list[Path]] = []
    unfinished: dict[object, tuple[list[Path], set[int]]] = {}
    for path in _as_paths(paths):
        key, antennas = (None, range(0)) if path in unopened else _part_of(path)
        if key in unfinished and unfinished[key][1].isdisjoint(antennas):
            unfinished[key][0].append(path)
            unfinished[key][1].update(antennas)
            continue
        groups.append([path])
        if key is not None:
            unfinished[key] = (groups[-1], set(antennas))
    return groups


def _part_of(path: Path) -> tuple[object, range]:
    try:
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
        raise ValueError("it is not an HDF5, MATLAB (v5 or later) or .npz file")


def open_format(paths: Sequence[Path], users: int | None = None, cell: int = 0) -> Capture:
    """The capture as its files describe it, perhaps without a modulation, and without truth."""
    variables = open_variables(paths[0])
    if variables is not None:
        if len(paths) > 1:
            raise ValueError("only Sounder and Agora files can be joined")
        if cell != 0:
            raise ValueError(f"there is no cell {cell}; this format has no cells")
        return ArrayCapture(variables) if holds_arrays(variables) else Recording(variables, users)
    with ExitStack() as on_failure:
        files = [on_failure.enter_context(closing(TraceFile(path))) for path in paths]
        capture = AgoraCapture(files, cell) if files[0].is_agora else SounderCapture(files, cell)
        on_failure.pop_all()
    return capture


def _as_paths(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    if isinstance(paths, str | os.PathLike):
        return [Path(paths)] if os.fspath(paths) else []
    return [Path(path) for path in paths]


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
