# SPDX-License-Identifier: GPL-3.0-or-later
"""What the decoding loop costs in soft detections, and the LDPC decoder against Sionna's."""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import coded_links
import numpy as np
from coded_links import CodedLink
from gnuradio import langevin
from gnuradio.langevin.coding import Ldpc
from gnuradio.langevin.simulation._trial import Contender

ITERATIONS = 10
CODES = ((100, 400, 2), (1440, 1920, 4), (8448, 16896, 4))


def seconds_of(work: Callable[..., Any], *args: Any, **options: Any) -> float:
    """Processor time, the least of three."""

    def once() -> float:
        start = time.process_time()
        work(*args, **options)
        return time.process_time() - start

    return min(once() for _ in range(3))


def loop_cost(link: CodedLink, snr_db: float, frames: int) -> str:
    receiver = Contender("fast").make_receiver(link.at(snr_db), link.coding)
    options = {"modulation": link.modulation, "labelling": "nr", "soft": True, "threads": 1}
    loop = soft = good = 0.0
    for H, y, bits in link.frames(snr_db, frames):
        loop += seconds_of(receiver, H, y)
        soft += seconds_of(langevin.detect, H, y, link.at(snr_db).noise_var, **options)
        good += receiver(H, y).ok.sum() * bits.shape[-1]
    return f"{snr_db:.1f} dB: {loop / soft:.2f}× soft detection, {good / loop / 1e6:.1f} Mbit/s"


def decoder_speed(code: Ldpc, sionna: Path | None) -> str:
    rng = np.random.default_rng(0)
    sent = code.encode(rng.integers(2, size=(200_000 // code.n, code.k)))
    llr = (12.0 * sent - 6 + 12**0.5 * rng.normal(size=sent.shape)).astype(np.float32)
    ours = seconds_of(code.decode, llr, ITERATIONS, stop_early=False)
    text = f"{code}: {len(llr) * code.k / ours / 1e6:.0f} Mbit/s at {ITERATIONS} iterations"
    if sionna is None:
        return text
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "llr.npy"), llr)
        sizes = map(str, (code.k, code.bits_per_symbol, ITERATIONS))
        peer = Path(__file__).with_name("sionna_decoder.py")
        theirs = float(subprocess.check_output([str(sionna), str(peer), str(file), *sizes]))
    return f"{text}, {theirs / ours:.0f}× Sionna's"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10, help="per SNR (default: 10)")
    parser.add_argument("--sionna", type=Path, help="a Python that has sionna-no-rt")
    coded_links.add_arguments(parser)
    args = parser.parse_args()
    for link in coded_links.links(args):
        costs = (loop_cost(link, link.working_snr_db + more, args.frames) for more in (0, 1.5))
        print(link.name, *costs, sep=" | ", flush=True)
    for sizes in CODES:
        print(decoder_speed(Ldpc(*sizes), args.sionna), flush=True)


if __name__ == "__main__":
    main()
