# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin demo --5g: simulates six phones on four antennas, and decodes them beside MMSE."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from .. import nr
from .._files import atomic_output
from .._pusch import plot
from .._pusch.stream import Stream
from .._pusch.tally import Tally
from .._text import printable
from ..captures._samples import open_samples
from ..nr._config import natural
from ..simulation._cell import Cell, random_payloads, sharing_blocks
from ._progress import progress_bar
from .pusch import print_report

_CELL = Cell(nr.Carrier(30e3, 24), antennas=4)
_USERS = sharing_blocks(6, mcs=10, blocks=24)
_START, _OFFSET = 2000, 4200


def _record(folder: Path, slots: int, snr_db: float, seed: int) -> Stream:
    rng, carrier, time = np.random.default_rng(natural("--seed", seed)), _CELL.carrier, _START
    recording, grants = folder / "demo.fc32", folder / "grants.json"
    with recording.open("wb") as file, progress_bar("simulating") as on_progress:
        np.zeros((_START, _CELL.antennas), np.complex64).tofile(file)
        for slot in range(slots):
            grid = _CELL.receive(rng, _USERS, random_payloads(rng, _USERS), snr_db, slot)
            samples = nr.modulate(carrier, grid, slot)
            symbols = (time + np.arange(samples.shape[1])) / carrier.fft_size
            samples *= np.exp(2j * np.pi * _OFFSET / carrier.subcarrier_spacing * symbols)
            samples.T.tofile(file)
            time += samples.shape[1]
            on_progress(slot + 1, slots)
    listed = [{"slots": [0], "period": 1, **vars(user)} for user in _USERS]
    grants.write_text(json.dumps({"format_version": 1, "carrier": vars(carrier), "grants": listed}))
    return Stream(open_samples(recording, channels=_CELL.antennas), grants)


def run(args: argparse.Namespace) -> int:
    if args.frames < 1 or not -100 <= args.snr <= 200:
        raise ValueError(
            f"--frames must be at least 1 and --snr from -100 to 200, "
            f"not {args.frames} and {args.snr:g}"
        )
    title = f"Simulated 5G uplink: 6 phones on the same 24 blocks, 4 antennas, SNR {args.snr:g} dB"
    print(title)
    print(f"16-QAM through fading. The carrier is off by {_OFFSET} Hz.\n", flush=True)
    detectors = {name: {"method": name, "threads": args.threads} for name in ("langevin", "mmse")}
    with tempfile.TemporaryDirectory(prefix="gr-langevin-") as folder:
        tally = Tally(_record(Path(folder), args.frames, args.snr, args.seed), detectors)
        with progress_bar("decoding") as on_progress:
            for _ in tally.blocks(on_progress):
                pass
    print_report(tally.summary())
    with atomic_output(args.plot) as partial:
        plot.draw(partial, tally, title)
    print(f"\nPicture: {printable(str(args.plot.absolute()))}")
    print("For a recording of your own: gr-langevin pusch RECORDING --grants FILE --compare mmse")
    return 0
