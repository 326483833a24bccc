# SPDX-License-Identifier: GPL-3.0-or-later
"""Files that cannot be replayed are refused by name, before anything large is allocated."""

import io
import os
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from capture_files import SAMPLES, edit, editing, save_matlab73, sounder
from gnuradio.langevin.captures import _tones, open_capture
from gnuradio.langevin.cli.main import main


@pytest.fixture
def path(tmp_path):
    sounder(tmp_path / "capture.hdf5", frames=2)
    return tmp_path / "capture.hdf5"


@pytest.fixture
def refuses(capfd):
    def check(path, cause):
        for command in ("replay", "info"):
            tracemalloc.start()
            status = main([command, str(path)])
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            out, err = capfd.readouterr()
            (line,) = err.splitlines()
            assert (status, out) == (1, "")
            assert path.name in line
            assert cause in line
            assert peak < 100e6

    return check


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"RECIPROCAL_CALIB": 1}, "calibration"),
        ({"FULL_MATRIX_MEAS": 1}, "calibration"),
        ({"FFT_SIZE": 2**30}, "1073741824 FFT bins"),
        ({"FFT_SIZE": "many"}, "FFT_SIZE holds text"),
        ({"CP_LEN": None}, "CP_LEN is missing"),
        ({"PREFIX_LEN": 2000}, "holds no symbol"),
        ({"SLOT_SAMP_LEN": 2**31 - 1}, "attributes say 2147483647"),
        ({"OFDM_DATA_SC": [1, 64]}, "from 0 to 63"),
        ({"ANT_OFFSET": 2**31}, "ANT_OFFSET"),
    ],
    ids=str,
)
def test_attributes(path, refuses, attributes, cause):
    edit(path, **attributes)
    refuses(path, cause)


@pytest.mark.parametrize("fault", [TypeError, KeyError, IndexError])
def test_a_fault_of_ours_is_not_blamed_on_the_file(path, monkeypatch, fault):
    def fail(*_):
        raise fault("ours")

    monkeypatch.setattr(_tones, "read_tones", fail)
    with pytest.raises(fault, match="ours"):
        open_capture(path)


def test_pilot_only(path, refuses):
    with editing(path) as group:
        del group["UplinkData"]
    refuses(path, "pilot-only")


def test_argos(path, refuses):
    with h5py.File(path, "w") as file:
        file["Pilot_Samples"] = np.zeros((2, 4, 224, 2), np.int16)
    refuses(path, "Argos")


@pytest.mark.parametrize(
    ("length", "cause"),
    [(0, "empty"), (2, "not an HDF5"), (9, "truncated"), (100, "truncated"), (-1, "truncated")],
)
def test_truncated(path, refuses, length, cause):
    path.write_bytes(path.read_bytes()[:length])
    refuses(path, cause)


def test_never_closed(test_data, refuses):
    refuses(test_data / "agora-sim/never_closed.hdf5", "never closed")


def test_things_that_are_not_files(tmp_path, refuses):
    os.mkfifo(tmp_path / "pipe")
    refuses(tmp_path / "pipe", "not a regular file")
    refuses(tmp_path, "folder")
    refuses(tmp_path / "absent.hdf5", "No such file")


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((2, 1, 2, 10**6, 2240), "1000000 antennas"),
        ((2, 1, 1000, 8, 2240), "1000 users"),
        ((2, 1, 2, 8, 2**28), "the limit is"),
        ((2, 1, 200, 1000, 2240), "but has only"),
        ((10**12, 1, 2, 8, 2240), "1000000000000 frames"),
        ((10**7, 1, 2, 8, 2240), "stores only 0"),
        ((2000, 1, 2, 8, 2240), "none of its 2000 frames was written"),
    ],
    ids=str,
)
def test_a_small_file_with_huge_datasets(path, refuses, shape, cause):
    with editing(path) as group:
        for name, slots in zip(SAMPLES, (shape[2], 1), strict=True):
            del group[name]
            declared = (*shape[:2], slots, *shape[3:])
            group.create_dataset(name, declared, ">i2", chunks=(1, 1, 1, 1, 2240))
    refuses(path, cause)


def test_small_files_with_huge_arrays(tmp_path, refuses):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for name, shape in ("H", (10**6, 64, 2)), ("y", (10**6, 1, 64)):
            header = io.BytesIO()
            description = {"descr": "<c8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(header, description)
            archive.writestr(f"{name}.npy", header.getvalue())
    refuses(tmp_path / "a.npz", "but has only")

    scipy.io.savemat(tmp_path / "a.mat", {"rx": np.ones((8, 300))})
    huge = struct.pack("<2i", 8, 10**7)
    content = (tmp_path / "a.mat").read_bytes().replace(struct.pack("<2i", 8, 300), huge)
    (tmp_path / "a.mat").write_bytes(content)
    refuses(tmp_path / "a.mat", "but has only")

    save_matlab73(tmp_path / "b.mat", {})
    with h5py.File(tmp_path / "b.mat", "r+") as file:
        file.create_dataset("rx", (10**10, 8), float, chunks=(100, 8))
    refuses(tmp_path / "b.mat", "the limit is")


def test_a_capture_cannot_lead_to_other_files(path, refuses):
    other = path.with_name("other.bin")
    other.write_bytes(bytes(2 * 8 * 2240 * 2))
    with editing(path) as group:
        shape = group.pop("UplinkData").shape
        group["UplinkData"] = h5py.ExternalLink("other.hdf5", "/Data/UplinkData")
    refuses(path, "is a link")
    with editing(path) as group:
        del group["UplinkData"]
        group.create_dataset("UplinkData", shape, ">i2", external=other)
    refuses(path, "lies in other files")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cell": 1}, "no cell 1"),
        ({"antennas": [8]}, "no antenna 8; its antennas are 0 to 7"),
        ({"exclude_antennas": range(8)}, "no antenna is left"),
        ({"frames": slice(2, 9)}, "written frames are 0 to 1"),
        ({"users": 3}, "2 users, not 3"),
        ({"modulation": "8psk"}, "8psk"),
    ],
    ids=str,
)
def test_choices_that_the_file_does_not_offer(path, options, cause):
    with pytest.raises(ValueError, match=cause):
        open_capture(path, **options)
