# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes small captures of every format for the tests, and alters them."""

import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import scipy.io
from gnuradio import langevin
from gnuradio.langevin.receiver import TonePlan
from gnuradio.langevin.simulation.capture import CaptureSettings, CaptureSimulator, simulate_capture

SAMPLES = ("Pilot_Samples", "UplinkData")


def sounder(path, **settings):
    """Returns the simulator, which knows the samples and the payloads."""
    settings = CaptureSettings(**{"antennas": 8, "users": 2, "frames": 3, "snr_db": 30, **settings})
    simulate_capture(path, settings)
    return CaptureSimulator(settings)


@contextmanager
def editing(path, **attributes):
    """Sets attributes, or deletes those given as None, and yields the group /Data."""
    with h5py.File(path, "r+") as file:
        group = file["Data"]
        for name, value in attributes.items():
            group.attrs.pop(name, None)
            if value is not None:
                values = np.atleast_1d(value)
                is_text = values.dtype.kind == "U"
                group.attrs[name] = values.astype(h5py.string_dtype()) if is_text else values
        yield group


def edit(path, **attributes):
    with editing(path, **attributes):
        pass


def rewrite_samples(path, change=lambda samples: samples, **storage):
    with editing(path) as group:
        for name in SAMPLES:
            samples = change(group.pop(name)[()])
            options = {"dtype": ">i2", "chunks": (1, 1, 1, 1, samples.shape[-1]), **storage}
            group.create_dataset(name, data=samples, **options)


def split(path, columns):
    """Into files of `columns` antennas each; the last is filled up with zeros."""
    with h5py.File(path) as file:
        total = file["Data/UplinkData"].shape[3]
    parts = []
    for first in range(0, total, columns):
        parts.append(shutil.copy(path, path.with_name(f"part_{first}.hdf5")))
        padding = [(0, 0)] * 3 + [(0, columns), (0, 0)]
        chosen = np.s_[..., first : first + columns, :]
        rewrite_samples(parts[-1], lambda samples, c=chosen, p=padding: np.pad(samples, p)[c])
        edit(parts[-1], ANT_OFFSET=first, ANT_NUM=columns)
    return parts


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def agora(path, frequency_domain=False):
    """Two users, and one data slot after a known one. Returns the data [subcarrier, user]."""
    rng = np.random.default_rng(0)
    size, occupied, antennas = 128, np.arange(16, 112), 6
    pilot = np.exp(-1j * np.pi * 7 * np.arange(96) * np.arange(1, 97) / 89)
    data = rng.choice(langevin.Constellation("16qam").points, (2, 96))
    known = pilot * np.exp(1j * np.pi * np.outer(np.arange(2) / 6 - 1 / 4, np.arange(96)))
    uplink = np.array([known, data])
    sent = {"Pilot_Samples": np.eye(2)[:, :, None] * pilot, "UplinkData": uplink}
    channel = gaussian(rng, antennas, 2)
    with h5py.File(path, "w") as file:
        group = file.create_group("Data")
        group["TxUplink"] = uplink.astype(np.complex64).view(np.float32)[None, None]
        for name, slots in sent.items():
            bins = 0.01 * gaussian(rng, 2, 1, 2, antennas, size)
            bins[..., occupied] += channel @ slots
            if not frequency_domain:
                bins = np.fft.ifft(np.fft.ifftshift(bins, -1), norm="ortho")
            samples = np.rint(2000 * bins.view(float)).astype(">i2")
            group.create_dataset(name, data=samples, chunks=(1, 1, 1, 1, 2 * size))
    edit(
        path,
        SOFTWARE="AGORA",
        CONFIG=f'{{"freq_domain_channel": {str(frequency_domain).lower()}}}',
        BS_FRAME_SCHED="BPPGUU",
        CL_MODULATION="16QAM",
        UL_PILOT_SLOTS=1,
        FFT_SIZE=size,
        CP_LEN=0,
        PREFIX_LEN=0,
        POSTFIX_LEN=0,
        OFDM_PILOT_F=np.pad(pilot, 16).view(float),
        OFDM_DATA_SC=occupied,
        OFDM_PILOT_SC=occupied,
    )
    return data.T


def burst(symbols=6):
    """Two QPSK users on four antennas. Returns samples [antenna, sample] and their truth."""
    rng = np.random.default_rng(0)
    tones = TonePlan.ieee80211()
    sent = rng.choice(langevin.Constellation("qpsk").points, (2, symbols, 48))
    grid = np.zeros((2, symbols, 64), complex)
    grid[..., tones.data_bins], grid[..., tones.tracking_bins] = sent, tones.tracking_values
    data = np.fft.ifft(grid).take(range(-16, 64), axis=-1).reshape(2, -1)
    preambles = np.kron(np.eye(2), np.fft.ifft(tones.training).take(range(-32, 128), mode="wrap"))
    samples = gaussian(rng, 4, 2) @ np.pad(np.hstack([preambles, data]), [(0, 0), (75, 60)])
    return samples + 0.002 * gaussian(rng, *samples.shape), sent.transpose(1, 2, 0)[None]


def arrays(frames=5, symbols=4, antennas=8, users=3, noise=0.05):
    rng = np.random.default_rng(0)
    H = gaussian(rng, frames, antennas, users)
    x = rng.choice(langevin.Constellation("16qam").points, (frames, symbols, users))
    y = x @ H.swapaxes(1, 2) + noise * gaussian(rng, frames, symbols, antennas)
    return {"H": H, "y": y, "x": x, "modulation": "16qam"}


def save_matlab73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, str):
                file[name] = np.array([[ord(letter)] for letter in value], np.uint16)
            else:
                file[name] = np.ascontiguousarray(value.T, complex).view(
                    [("real", float), ("imag", float)]
                )
            kind = "char" if isinstance(value, str) else "double"
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "plain.mat": scipy.io.savemat,
    "compressed.mat": lambda path, variables: scipy.io.savemat(
        path, variables, do_compression=True
    ),
    "v73.mat": save_matlab73,
    "numpy.npz": lambda path, variables: np.savez(path, **variables),
}
