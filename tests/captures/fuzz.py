# SPDX-License-Identifier: GPL-3.0-or-later
"""Replays randomly damaged captures. Each must be replayed or refused, soon and in little memory.

Run it from the checkout: .venv/bin/python tests/captures/fuzz.py --cases 2000
"""

import argparse
import contextlib
import gzip
import io
import json
import os
import random
import re
import resource
import shutil
import signal
import sys
import tarfile
import tempfile
import traceback
import warnings
from pathlib import Path

import h5py
import numpy as np
import pmt
import scipy.io.wavfile
from gnuradio import blocks, gr
from gnuradio.langevin.cli import replay  # noqa: F401  Imported once, before the forks.
from gnuradio.langevin.cli.main import main as gr_langevin
from gnuradio.langevin.receiver import FrameLayout

sys.path.insert(0, str(Path(__file__).parents[1]))
import capture_files

SCHEDULE = "PUG"
CPU_SECONDS = 20
MAX_KILOBYTES = 1_000_000
NUMBERS = [0, 1, -1, 2, 3, 63, 64, 65, 160, 1120, 4096, 2**16, 2**31 - 1, 2**40, 0.5, np.nan, 1e300]
TEXTS = ["", "P", "PPU", "UPP", "PPU" + "G" * 4000, "AGORA", "QPSK", "\x1b[2J", "[" * 5000, "../x"]
WORDS = [b"\0", b"\xff", b"\x7f", b"\0" * 8, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\1"]


def write_seeds(folder):
    capture_files.sounder(folder / "sounder.hdf5", antennas=3, frames=2, payload_frames=2)
    shutil.copy(folder / "sounder.hdf5", folder / "old.hdf5")
    capture_files.edit(
        folder / "old.hdf5",
        **dict.fromkeys(["OFDM_PILOT_F", "OFDM_DATA_SC", "OFDM_PILOT_SC", "TX_FD_DATA_FILENAMES"]),
        OFDM_DATA_CL0=np.full(1280, 0.1**0.5),
    )
    capture_files.agora(folder / "agora.hdf5")
    capture_files.agora(folder / "bins.hdf5", freq_domain_channel=True)
    capture_files.agora(folder / "comb.hdf5", "PPUU", freq_orthogonal_pilot=True)
    for name, save in capture_files.SAVERS.items():
        save(folder / f"arrays_{name}", capture_files.arrays(2, 2, 3, 2))
        save(folder / f"burst_{name}", {"rx": capture_files.burst(2)[0][:2]})
    layout = FrameLayout.slotted(SCHEDULE)
    layout.save(folder / "layout.json")
    (folder / "short.json").write_text('{"schedule": "PUG", "cp_len": 16, "comb": 2}')
    samples = capture_files.stream(layout, frames=2, antennas=2)[0]
    samples[0].tofile(folder / "stream.fc32")
    captures = [{"sample_start": 0, "header_bytes": 0}, {"sample_start": 99, "global_index": 99}]
    keys = {"offset": 0, "trailing_bytes": 0, "dataset": "stream.sigmf-data"}
    capture_files.save_sigmf(folder / "stream", samples.T.tobytes(), "cf32_le", 2, captures, **keys)
    with tarfile.open(folder / "stream.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for suffix in ("meta", "data"):
            archive.add(folder / f"stream.sigmf-{suffix}", f"a/a.sigmf-{suffix}")
        archive.add(folder / "stream.sigmf-meta", "a/._a.sigmf-meta")
    (folder / "stream.sigmf.gz").write_bytes(gzip.compress((folder / "stream.sigmf").read_bytes()))
    np.save(folder / "stream.npy", samples)
    scipy.io.wavfile.write(folder / "stream.wav", 5_000_000, samples.T.copy().view(np.float32))
    sink = blocks.file_meta_sink(
        8, str(folder / "stream.dat"), 5e6, 1, blocks.GR_FILE_FLOAT, True, 300, pmt.make_dict()
    )
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c(samples[0]), sink)
    graph.run()
    sink.close()
    return sorted(path for path in folder.iterdir() if path.suffix not in (".bin", ".sigmf-data"))


def damage_bytes(path, chance):
    content = bytearray(path.read_bytes())
    # Most bytes are samples; structure lies at the start and after signatures.
    marks = [
        0,
        *(m.start() for m in re.finditer(rb"TREE|SNOD|HEAP|GCOL|PK|NUMPY|strt|[A-Z_]{6}", content)),
    ]
    for _ in range(chance.choice([1, 1, 2, 6])):
        at = (chance.choice(marks) + chance.randrange(chance.choice([64, 300, 2000]))) % len(
            content
        )
        word = chance.choice([*WORDS, *[chance.randbytes(1)] * 5])
        content[at : at + len(word)] = word
    path.write_bytes(
        content[: chance.randrange(len(content))] if chance.random() < 0.05 else content
    )


def with_odd_value(value, chance):
    if isinstance(value, dict | list) and value and chance.random() < 0.9:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = with_odd_value(value[key], chance)
        return value
    return chance.choice([*NUMBERS, *NUMBERS, *TEXTS, None, True, [], {}, [[]], 10**400, "ci8"])


def damage_meaning(path, chance):
    """The file stays valid HDF5 or JSON, but says odd things."""
    if path.suffix != ".hdf5":
        path.write_text(json.dumps(with_odd_value(json.loads(path.read_text()), chance)))
        return
    with h5py.File(path) as file:
        attributes = dict(file["Data"].attrs)
    changes = {}
    for name in chance.sample(sorted(attributes), chance.choice([1, 2, 5])):
        old, number = attributes[name], chance.choice(NUMBERS)
        one_changed = [number, *old[1:]] if old.dtype.kind in "iuf" else None
        odd = [None, None, number, chance.choice(TEXTS), [number] * len(old), one_changed]
        changes[name] = chance.choice([*odd, old[:-1], old[::-1]])
    if "CONFIG" in attributes and chance.random() < 0.3:
        changes = {
            "CONFIG": json.dumps(with_odd_value(json.loads(attributes["CONFIG"][0]), chance))
        }
    with capture_files.editing(path, **changes) as group:
        if chance.random() < 0.3:
            axis, length = chance.randrange(5), chance.choice([0, 1, 2, 7, 500, 10**5, 10**9])
            for name in chance.sample(sorted(group), chance.choice([1, len(group)])):
                old = group.pop(name)
                shape = (*old.shape[:axis], length, *old.shape[axis + 1 :])
                new = group.create_dataset(
                    name, shape, old.dtype, chunks=(1, 1, 1, 1, old.shape[4]), maxshape=[None] * 5
                )
                common = tuple(slice(min(pair)) for pair in zip(shape, old.shape, strict=True))
                new[common] = old[common]


def use(path):
    warnings.simplefilter("error", RuntimeWarning)
    options = ["--users", "2", "--modulation", "qpsk"] if path.name.startswith("case_burst") else []
    options += ["--threads", "1", "--refinements", "0", "--method", "mmse"]
    if path.suffix == ".json":
        options += ["--layout", str(path), "--modulation", "16qam"]
        path = path.with_name("stream.fc32")
    elif path.name.startswith("case_stream"):
        options += ["--layout", SCHEDULE]
    for command in ["info", str(path)], ["replay", str(path), *options]:
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = gr_langevin(command)
        assert len(err.getvalue().splitlines()) == status, err.getvalue()
        assert "\x1b" not in out.getvalue() + err.getvalue()


def failure_of(path):
    """Uses the file in a process of its own; None if all went well."""
    if (child := os.fork()) == 0:
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS + 1))
        signal.alarm(15 * CPU_SECONDS)
        try:
            use(path)
        except BaseException:
            traceback.print_exc(limit=-2)
            os._exit(1)
        os._exit(0)
    _, status, usage = os.wait4(child, 0)
    if os.WIFSIGNALED(status):
        return signal.strsignal(os.WTERMSIG(status))
    if usage.ru_maxrss > MAX_KILOBYTES:
        return f"{usage.ru_maxrss // 1000} MB"
    return "exception" if status else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--keep", type=Path, help="a folder for the files that fail")
    args = parser.parse_args()
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        seeds = write_seeds(Path(folder))
        traces = [seed for seed in seeds if seed.suffix in (".hdf5", ".json", ".sigmf-meta")]
        for case in range(args.first, args.first + args.cases):
            chance = random.Random(case)
            seed = chance.choice(traces if case % 3 == 0 else seeds)
            path = shutil.copy(seed, seed.with_name(f"case_{seed.name}"))
            (damage_meaning if case % 3 == 0 else damage_bytes)(path, chance)
            if failure := failure_of(path):
                failures += 1
                print(f"case {case}, {seed.name}: {failure}", flush=True)
                if args.keep:
                    shutil.copy(path, args.keep / f"{case}_{seed.name}")
    print(f"{failures} failures in {args.cases} cases")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
