# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells a file's format by its first bytes. Raw samples are what is left."""

import re
from pathlib import Path

from ._errors import file_size

_SIGNATURES = {
    "HDF5": rb"\x89HDF",
    "MATLAB": rb"MATLAB",
    "zip": rb"PK\x03\x04",
    "NumPy": rb"\x93NUMPY",
    "WAV": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    # A serialised dictionary, with the key that gives the header's length.
    "File Meta Sink": rb"[\x07\x09]\x07\x02\x00.{0,149}(?<=\x02\x00)\x04strt\x0b",
    "tar": rb".{257}ustar",
    "gzip": rb"\x1f\x8b\x08",
    "xz": rb"\xfd7zXZ\x00",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
    "Wave64": rb"riff\x2e\x91\xcf\x11",
    "FLAC": rb"fLaC",
    "Ogg": rb"OggS",
    "Midas BLUE": rb"BLUE(EEEI|IEEE)",
    "Parquet": rb"PAR1",
    "pcap": rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\x0a\x0d\x0d\x0a",
    "Git LFS pointer": rb"version https://git-lfs",
    "text": rb"(\xef\xbb\xbf)?(?=.*[\n{,])[\t\n\r -~]+\Z",
}


def format_of(path: Path) -> str | None:
    file_size(path)
    with path.open("rb") as file:
        start = file.read(1024)
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), None)
