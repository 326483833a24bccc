# SPDX-License-Identifier: GPL-3.0-or-later
"""Damaged model files. LANGEVIN_FUZZ_SECONDS lengthens the fuzzing."""

import itertools
import os
import struct
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from gnuradio import langevin
from gnuradio.langevin.learning import baselines
from gnuradio.langevin.learning._architecture import Architecture
from gnuradio.langevin.learning._re_mimo import ReMimoSize
from gnuradio.langevin.learning._re_mimo_file import file_size
from links import transmit, wrong_symbols

DATA = Path(__file__).with_name("data")
VERSION_1 = DATA / "u-langevin-8x2-qpsk-v1.bin"
RE_MIMO_1 = DATA / "re-mimo-8x2-qpsk-v1.bin"
SAMPLES = {"u-langevin": VERSION_1, "re-mimo": RE_MIMO_1, "oampnet": DATA / "oampnet-v1.json"}
HEADER_BYTES = 72
EDGE_WORDS = [0, 1, 2, 255, 1024, 4097, 2**31 - 1, 2**31, 2**32 - 1, 0x7F800000, 0x7FC00000]


def sealed(content: bytes) -> bytes:
    """With a correct checksum, so that the damage reaches the checks behind it."""
    return bytes(content[:-4]) + struct.pack("<I", zlib.crc32(content[:-4]))


def patched(offset: int, layout: str, value, sample=VERSION_1) -> bytes:
    content = bytearray(sample.read_bytes())
    struct.pack_into(layout, content, offset, value)
    return sealed(content)


def open_model(path, method="u-langevin"):
    return langevin.Detector(8, 2, modulation="qpsk", method=method, model=path, threads=1)


@pytest.mark.parametrize("method", ["u-langevin", "re-mimo"])
def test_opens_version_1(rng, method):
    H, y, x, _ = transmit(rng, "rayleigh", 8, 2, 15, 50, 1, "qpsk")
    assert wrong_symbols(open_model(SAMPLES[method], method).detect(H, y), x) == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "not a U-Langevin model"),
        (lambda: b"\x80\x04" + bytes(200), "not a U-Langevin model"),
        (lambda: VERSION_1.read_bytes()[:-10], "its header declares"),
        (lambda: VERSION_1.read_bytes()[:-4] + bytes(4), "checksum"),
        (lambda: patched(8, "<I", 2), "format version 2; this release reads version 1"),
        (lambda: patched(12, "8s", b"\x1b[2J\xff"), "garbled"),
        (lambda: patched(32, "<I", 2**32 - 1), "levels must be from 1 to 256, not 4294967295"),
        (lambda: patched(44, "<I", 4096), "its header declares"),
        (lambda: patched(60, "<f", float("nan")), "sigma_last"),
        (lambda: patched(HEADER_BYTES, "<e", float("inf")), "weight of inf"),
    ],
)
def test_names_the_damage(tmp_path, content, message):
    path = tmp_path / "model.bin"
    path.write_bytes(content())
    with pytest.raises(ValueError, match=f"model.bin: .*{message}"):
        open_model(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"", "not a RE-MIMO model"),
        (VERSION_1.read_bytes, "not a RE-MIMO model"),
        (lambda: RE_MIMO_1.read_bytes()[:-10], "its header declares"),
        (lambda: RE_MIMO_1.read_bytes()[:-4] + bytes(4), "checksum"),
        (lambda: patched(8, "<I", 2, RE_MIMO_1), "version 2; this release reads version 1"),
        (lambda: patched(12, "8s", b"\x1b[2J\xff", RE_MIMO_1), "garbled"),
        (lambda: patched(12, "8s", b"8psk", RE_MIMO_1), "8psk"),
        (lambda: patched(24, "<I", 2**31, RE_MIMO_1), "2147483648 users"),
        (lambda: patched(28, "<I", 2**32 - 1, RE_MIMO_1), "blocks must be from 1 to 64"),
        (lambda: patched(36, "<I", 3, RE_MIMO_1), "3 heads cannot share"),
        (lambda: patched(40, "<f", float("nan"), RE_MIMO_1), "noise variances"),
        (lambda: patched(48, "<f", -1, RE_MIMO_1), "spread of powers"),
        (lambda: patched(52, "<e", float("inf"), RE_MIMO_1), "weight of inf"),
    ],
)
def test_names_the_damage_of_a_re_mimo_model(tmp_path, content, message):
    path = tmp_path / "model.bin"
    path.write_bytes(content())
    with pytest.raises(ValueError, match=f"model.bin: .*{message}"):
        open_model(path, "re-mimo")


@pytest.mark.parametrize("method", ["u-langevin", "re-mimo"])
def test_refuses_huge_missing_and_endless_files(tmp_path, method):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(1 << 36)
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("huge", "limit is 268435456"), ("absent", "No such"), ("pipe", "pipe")]:
        with pytest.raises(ValueError, match=message):
            open_model(tmp_path / name, method)


def test_training_refuses_a_model_that_the_reader_would():
    with pytest.raises(ValueError, match="limit is 256 MiB"):
        Architecture(hidden=(4096, 4096, 100)).layer_shapes(32)
    with pytest.raises(ValueError, match="limit is 256 MiB"):
        file_size(ReMimoSize(blocks=64, width=1024), 16)


def mutants(rng, original: bytes):
    deadline = time.monotonic() + float(os.environ.get("LANGEVIN_FUZZ_SECONDS", 0))
    for count in itertools.count():
        if count >= 600 and time.monotonic() > deadline:
            return
        content = bytearray(original)
        for _ in range(rng.integers(1, 4)):
            anywhere, word = rng.integers(len(content)), 4 * rng.integers(HEADER_BYTES // 4)
            match rng.integers(6):
                case 0:
                    content[word : word + 4] = struct.pack("<I", rng.choice(EDGE_WORDS))
                case 1:
                    content[word + rng.integers(4)] ^= 1 << rng.integers(8)
                case 2:
                    del content[max(anywhere, HEADER_BYTES) :]
                case 3:
                    content[anywhere:anywhere] = rng.bytes(rng.integers(1, 9))
                case _:
                    content[anywhere] = rng.choice(list(b'\x00\x7b\xfb\xff9e-[]"'))
        yield content


@pytest.mark.filterwarnings("ignore:the users' powers differ")
@pytest.mark.parametrize("method", SAMPLES)
def test_a_fuzzed_model_is_refused_or_gives_constellation_points(rng, tmp_path, method):
    H, y, _, noise_var = transmit(rng, "rayleigh", 8, 2, 15, 1, 1, "qpsk")
    qpsk, path = langevin.Constellation("qpsk"), tmp_path / "mutant"
    binary, accepted, refusals = method != "oampnet", 0, []
    for content in mutants(rng, SAMPLES[method].read_bytes()):
        path.write_bytes(sealed(content) if binary else content)
        try:
            if binary:
                assert np.isin(open_model(path, method).detect(H, y).symbols, qpsk.points).all()
            else:
                scalars = baselines.load(method, path)
                estimate = baselines.estimate(method, scalars, H, y, noise_var, [qpsk] * 2)
                assert np.isfinite(estimate).all()
            accepted += 1
        except ValueError as error:
            refusals.append(str(error))
    assert accepted and refusals
    assert all(str(path) in message and message.isprintable() for message in refusals)
