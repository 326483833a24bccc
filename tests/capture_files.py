# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes small captures of every format for the tests, and alters them."""

import json
import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import scipy.io
from gnuradio import langevin
from gnuradio.langevin.receiver import TonePlan, modulate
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


def agora(path, schedule="BPPGUU", users=2, antennas=6, frames=2, data=None, noise=0.01, **config):
    """Written from Agora's description, with `config` as its keys. Returns the data points
    [symbol, subcarrier, user]."""
    rng = np.random.default_rng(0)
    config = {"fft_size": 128, "ofdm_data_num": 96, "client_ul_pilot_syms": 1, **config}
    size, count, known = (config[k] for k in ("fft_size", "ofdm_data_num", "client_ul_pilot_syms"))
    start, cp = config.get("ofdm_data_start", (size - count) // 16 * 8), config.get("cp_size", 0)
    pilots, uplinks, k = schedule.count("P"), schedule.count("U"), np.arange(count)
    prime = max(n for n in range(2, count) if all(n % d for d in range(2, n)))
    base = np.exp(-1j * np.pi * round(2 * prime / 31) * (k % prime) * (k % prime + 1) / prime)
    pilot = base * np.exp(1j * np.pi * k / 4)
    numbers = np.arange(users)[:, None]
    own = base * np.exp(1j * np.pi * (numbers + config.get("ue_ant_offset", 0)) * k / 6)
    if data is None:
        data = rng.choice(langevin.Constellation("16qam").points, (uplinks - known, count, users))
    uplink = np.concatenate([np.tile(own, (known, 1, 1)), data.swapaxes(1, 2)])
    on_comb = np.tile(k % 8 == numbers, (pilots, 1, 1))
    turns = on_comb if config.get("freq_orthogonal_pilot") else np.eye(users)[:, :, None]
    channel = gaussian(rng, antennas, users)
    sends = (numbers.T - np.arange(frames)[:, None]) % users < config.get("spatial_streams", users)
    sent = {
        "Pilot_Samples": np.tile(turns * pilot, (frames, 1, 1, 1)),
        "UplinkData": uplink * sends[:, None, :, None],
    }
    with h5py.File(path, "w") as file:
        group = file.create_group("Data")
        group["TxUplink"] = np.ascontiguousarray(uplink, np.complex64).view("f4")[None, None]
        for name, slots in sent.items():
            bins = noise * gaussian(rng, frames, 1, slots.shape[1], antennas, size)
            bins[:, 0, ..., start : start + count] += channel @ slots
            if not config.get("freq_domain_channel"):
                bins = np.fft.ifftshift(bins, -1)
                if not config.get("fft_in_rru"):
                    bins = np.fft.ifft(bins, norm="ortho")
            values = np.ascontiguousarray(bins[..., np.arange(-cp, size)]).view(float)
            halves = values.astype(np.float16).view(np.int16)
            samples = halves if config.get("fft_in_rru") else np.rint(2000 * values)
            group.create_dataset(name, data=samples.astype(">i2"), chunks=(1, 1, 1, 1, 2 * size))
    edit(
        path,
        SOFTWARE="AGORA",
        CONFIG=json.dumps(config),
        UL_MCS=json.dumps(config.get("ul_mcs", {"mcs_index": 10})),
        BS_FRAME_SCHED=schedule,
        CL_MODULATION="16QAM",
        CL_NUM=users,
        RECIPROCAL_CALIB=int("C" in schedule),
        UL_PILOT_SLOTS=known,
        FFT_SIZE=size,
        CP_LEN=cp,
        PREFIX_LEN=0,
        POSTFIX_LEN=0,
        OFDM_DATA_START=start,
        OFDM_PILOT_F=np.pad(pilot, (start, size - start - count)).view(float),
        OFDM_DATA_SC=k + (size - count) // 2,
    )
    return data


def stream(layout, frames=4, antennas=4, lead=777, noise=0.002, modulation="16qam"):
    """Samples [antenna, sample], well within full scale, and the points [frame, S, K, U]."""
    rng = np.random.default_rng(0)
    shape = (frames, layout.num_symbols, layout.num_subcarriers, layout.num_users)
    sent = rng.choice(langevin.Constellation(modulation).points, shape)
    waves = np.pad(modulate(layout, sent), [(0, 0), (lead, 300)])
    samples = 0.05 * gaussian(rng, antennas, layout.num_users) @ waves
    return (samples + noise * gaussian(rng, *samples.shape)).astype(np.complex64), sent


def save_sigmf(path, content, datatype="cf32_le", channels=1, captures=(), **keys):
    """Writes the pair of files, and returns the one with the description."""
    overall = {"datatype": datatype, "num_channels": channels, "sample_rate": 5e6, **keys}
    meta = {
        "global": {f"core:{key}": value for key, value in {"version": "1.2.0", **overall}.items()},
        "captures": [{f"core:{key}": value for key, value in each.items()} for each in captures],
        "annotations": [],
    }
    path.with_suffix(".sigmf-data").write_bytes(content)
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta, indent=1))
    return path.with_suffix(".sigmf-meta")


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
