# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes frames in the HDF5 layout that Sounder has had since November 2022."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from .._files import atomic_output
from ..captures._hdf5_output import create_hdf5
from ..captures._tones import to_file_order
from ..receiver import FrameLayout


def write_sounder(
    path: Path,
    *,
    layout: FrameLayout,
    schedule: str,
    rate: float,
    modulation: str,
    antennas: int,
    num_frames: int,
    make_frame: Callable[[int], np.ndarray],
    grids: np.ndarray,
) -> list[Path]:
    """`grids` is what was sent: [user, payload frame, slot, symbol, bin in FFT order]."""
    users, period, slots, symbols, size = grids.shape
    occupied = np.count_nonzero(layout.tones.training)
    stem = f"ul_data_f_{modulation.upper()}_{occupied}_{size}_{symbols}_{slots}_{period}_A"
    side_files = [path.with_name(f"{stem}_{user}.bin") for user in range(users)]
    attributes = {
        **_describe_signal(layout, symbols),
        **_describe_radios(schedule, antennas, users),
        "RATE": rate,
        "CL_MODULATION": modulation.upper(),
        "UL_DATA_FRAME_NUM": period,
        "TX_FD_DATA_FILENAMES": [side_file.name for side_file in side_files],
    }
    with ExitStack() as outputs:
        partial = outputs.enter_context(atomic_output(path))
        for side_file, grid in zip(side_files, grids, strict=True):
            content = np.fft.fftshift(grid, axes=-1).astype("<c8").tobytes()
            if not side_file.exists():
                outputs.enter_context(atomic_output(side_file)).write_bytes(content)
            elif side_file.read_bytes() != content:
                raise ValueError(f"{side_file} is another capture's truth; use another folder")

        with create_hdf5(partial) as (file, check_writes):
            group = file.create_group("Data")
            for name, value in attributes.items():
                _set_attribute(group, name, value)
            pilots = _create_samples(group, "Pilot_Samples", num_frames, users, antennas, layout)
            uplink = _create_samples(group, "UplinkData", num_frames, slots, antennas, layout)
            for number in range(num_frames):
                samples = (
                    make_frame(number).astype(">i2").reshape(1, 1, users + slots, antennas, -1)
                )
                pilots[number : number + 1] = samples[:, :, :users]
                uplink[number : number + 1] = samples[:, :, users:]
                check_writes()
    return side_files


def _create_samples(
    group: h5py.Group, name: str, frames: int, slots: int, antennas: int, layout: FrameLayout
) -> h5py.Dataset:
    frame = (1, slots, antennas, 2 * layout.slot_len)
    return group.create_dataset(
        name, (frames, *frame), ">i2", maxshape=(None, *frame), chunks=(1, 1, 1, 1, frame[-1])
    )


def _describe_signal(layout: FrameLayout, symbols: int) -> dict[str, object]:
    tones, size = layout.tones, layout.tones.fft_size
    prefix = layout.pilots[0][1] - layout.cp_len
    return {
        "FREQ": 3.6e9,
        "SLOT_SAMP_LEN": layout.slot_len,
        "PREFIX_LEN": prefix,
        "POSTFIX_LEN": layout.slot_len - prefix - symbols * layout.pilot_stride,
        "FFT_SIZE": size,
        "CP_LEN": layout.cp_len,
        "PILOT_SEQ_TYPE": "lts",
        "DATA_SUBCARRIER_NUM": np.count_nonzero(tones.training),
        "OFDM_PILOT": np.fft.ifft(tones.training),
        "OFDM_PILOT_F": np.fft.fftshift(tones.training),
        "OFDM_DATA_SC": to_file_order(tones.data_bins, size, centred=True),
        "OFDM_PILOT_SC": to_file_order(tones.tracking_bins, size, centred=True),
        "OFDM_PILOT_SC_VALS": tones.tracking_values,
    }


def _describe_radios(schedule: str, antennas: int, users: int) -> dict[str, object]:
    listening = schedule.replace("B", "G")
    return {
        "BS_FRAME_LEN": len(schedule),
        "BS_FRAME_SCHED": [schedule] * antennas,
        "PILOT_NUM": users,
        "UL_SLOTS": schedule.count("U"),
        "BS_NUM_CELLS": 1,
        "BS_CH_PER_RADIO": 1,
        "BS_SDR_ID": [f"SIMULATED{number}" for number in range(antennas)],
        "BS_SDR_NUM_PER_CELL": str(antennas),
        "BS_ANT_NUM_PER_CELL": str(antennas),
        "ANT_OFFSET": 0,
        "ANT_NUM": antennas,
        "ANT_TOTAL": antennas,
        "CL_NUM": users,
        "CL_CH_PER_RADIO": 1,
        "CL_SDR_ID": [f"SIMULATED_CLIENT{number}" for number in range(users)],
        "CL_FRAME_SCHED": [
            listening.replace("P", "G", user).replace("P", "p", 1).replace("P", "G").upper()
            for user in range(users)
        ],
        "RECIPROCAL_CALIB": 0,
        "FULL_MATRIX_MEAS": 0,
        "DL_PILOTS_EN": 0,
    }


def _set_attribute(group: h5py.Group, name: str, value: object) -> None:
    values = np.atleast_1d(np.asarray(value))
    if values.dtype.kind == "U":
        group.attrs.create(name, values.astype(object), dtype=h5py.string_dtype("ascii"))
    elif values.dtype.kind == "c":
        group.attrs.create(name, values.astype(complex).view(float))
    else:
        group.attrs.create(name, values, dtype=">u4" if values.dtype.kind == "i" else float)
