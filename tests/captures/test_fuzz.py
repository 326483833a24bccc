# SPDX-License-Identifier: GPL-3.0-or-later
"""A short run of the fuzzer, and what longer runs have found."""

import os
import resource
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from capture_files import agora, arrays, editing, save_matlab73, sounder
from gnuradio.langevin.captures import _rehearsal, open_capture


def test_damaged_files_are_replayed_or_refused():
    command = [sys.executable, Path(__file__).with_name("fuzz.py"), "--cases", "45"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "0 failures in 45 cases\n", result.stderr


def overwrite(path, mark, distance, replacement):
    content = bytearray(path.read_bytes())
    at = content.index(mark) + distance
    content[at : at + len(replacement)] = replacement
    path.write_bytes(content)


def test_a_heap_object_of_huge_size_which_crashes_hdf5(tmp_path, cli):
    agora(tmp_path / "bad.hdf5")
    agora(tmp_path / "good.hdf5")
    overwrite(tmp_path / "bad.hdf5", b"GCOL", 31, b"T")
    result = cli("replay", "bad.hdf5", "good.hdf5", check=False)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "damaged" in result.stderr
    assert "SER" in result.stdout


def test_a_heap_object_of_no_size_on_which_hdf5_loops(tmp_path, monkeypatch):
    monkeypatch.setattr(_rehearsal, "_CPU_SECONDS", 1)
    agora(tmp_path / "a.hdf5")
    assert _rehearsal.fatal_damage(tmp_path / "a.hdf5") is None
    overwrite(tmp_path / "a.hdf5", b"GCOL", 16, bytes(16))
    if refusal := _rehearsal.fatal_damage(tmp_path / "a.hdf5"):
        assert "never ends" in refusal
    else:  # Newer releases of HDF5 notice.
        with pytest.raises(ValueError):
            open_capture(tmp_path / "a.hdf5")


def test_a_process_with_threads_does_not_fork(tmp_path, monkeypatch):
    agora(tmp_path / "a.hdf5")
    monkeypatch.delattr(os, "fork")
    with ThreadPoolExecutor() as pool:
        assert pool.submit(_rehearsal.fatal_damage, tmp_path / "a.hdf5").result() is None


def test_a_text_of_huge_length_for_which_hdf5_fills_gigabytes(tmp_path, cli):
    agora(tmp_path / "a.hdf5")
    heap = (tmp_path / "a.hdf5").read_bytes().index(b"GCOL")
    overwrite(tmp_path / "a.hdf5", struct.pack("<IQ", len("16QAM"), heap), 0, b"\xff" * 4)
    before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt
    assert "an attribute cannot be read" in cli("info", "a.hdf5", check=False).stderr
    assert resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt - before < 80_000


def test_hundreds_of_users_whose_pilots_are_not_stored(tmp_path):
    sounder(tmp_path / "a.hdf5", antennas=3, frames=2)
    with editing(tmp_path / "a.hdf5") as group:
        del group["Pilot_Samples"]
        group.create_dataset("Pilot_Samples", (2, 1, 500, 3, 2240), ">i2", chunks=True)
    with pytest.raises(ValueError, match="channels of 500 users, but has only"):
        open_capture(tmp_path / "a.hdf5")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_signalling_nan_of_which_numpy_warns(tmp_path):
    given = arrays()
    given["H"].view(np.uint64)[0, 0, 0] = 0x7FF0_0000_0000_0001
    save_matlab73(tmp_path / "a.mat", given)
    with open_capture(tmp_path / "a.mat") as capture:
        assert np.isnan(capture.read(0)[0]).sum() == 1


@pytest.mark.parametrize("kind", [0, 8, 14, 40, 0x7FFF])
@pytest.mark.parametrize("compressed", [False, True])
def test_an_unknown_element_type_which_crashes_scipy(tmp_path, kind, compressed):
    scipy.io.savemat(tmp_path / "a.mat", {"rx": np.ones((2, 300), complex)})
    content = (tmp_path / "a.mat").read_bytes()
    before, _, imaginary = content[128:].rpartition(struct.pack("<2I", 9, 4800))
    variable = before + struct.pack("<2I", kind, 4800) + imaginary
    if compressed:
        packed = zlib.compress(variable)
        variable = struct.pack("<2I", 15, len(packed)) + packed
    (tmp_path / "a.mat").write_bytes(content[:128] + variable)
    with pytest.raises(ValueError, match=f"element of type {kind}"):
        open_capture(tmp_path / "a.mat", users=1)


@pytest.mark.parametrize(
    ("distance", "replacement"),
    [(0, b"X"), (5, b"\1"), (6, b"\xff\xff"), (24, b"\1"), (80, b"\xff" * 7 + b"\x7f")],
    ids=["signature", "level", "entries", "chunk size", "address"],
)
def test_a_damaged_chunk_index(tmp_path, distance, replacement):
    agora(tmp_path / "a.hdf5")
    overwrite(tmp_path / "a.hdf5", b"TREE\1", distance, replacement)
    with pytest.raises(ValueError, match="damaged"), open_capture(tmp_path / "a.hdf5") as capture:
        capture.read(0)
