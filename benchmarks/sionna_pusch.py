# SPDX-License-Identifier: GPL-3.0-or-later
"""Lost blocks and processor time of each detector in the uplink of examples/sionna/pusch.py.

It runs in the environment that scripts/test-sionna makes.
"""

import argparse
import runpy
import time
from collections import Counter
from pathlib import Path

import torch
from gnuradio.langevin.sionna import LangevinDetector
from sionna import phy

example = argparse.Namespace(
    **runpy.run_path(str(Path(__file__).parents[1] / "examples/sionna/pusch.py"))
)
DETECTORS = {
    "lmmse": phy.mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", example.BITS),
    "ep": phy.mimo.EPDetector("bit", example.BITS),
    "kbest": phy.mimo.KBestDetector("bit", example.USERS, 64, "qam", example.BITS),
    "langevin": LangevinDetector("bit", example.BITS, threads=1),
}


class Timed:
    def __init__(self, detector: phy.Block) -> None:
        self.detector, self.seconds = detector, 0.0

    def __call__(self, *inputs: torch.Tensor) -> torch.Tensor:
        start = time.process_time()
        llr = self.detector(*inputs)
        self.seconds += time.process_time() - start
        return llr


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--snr", type=float, nargs="+", default=[13, 15], help="in dB")
    parser.add_argument("--detectors", nargs="+", choices=DETECTORS, default=list(DETECTORS))
    parser.add_argument("--draws", type=int, default=3, help=f"of {example.SLOTS} slots each")
    args = parser.parse_args()
    torch.set_num_threads(1)
    transmitter = example.make_transmitter()
    blocks = args.draws * example.SLOTS * example.USERS
    print(f"Blocks lost of {blocks}, and the detector's milliseconds per slot")
    print("dB", *args.detectors, sep=" | ")
    for snr_db in args.snr:
        lost: Counter[str] = Counter()
        timed = {name: Timed(DETECTORS[name]) for name in args.detectors}
        for draw in range(args.draws):
            phy.config.seed = draw + 1
            sent = example.send(transmitter, snr_db)
            for name, detector in timed.items():
                lost[name] += example.lost_blocks(transmitter, detector, sent)
        slots = args.draws * example.SLOTS
        cells = (f"{lost[name]}, {1e3 * each.seconds / slots:.1f}" for name, each in timed.items())
        print(f"{snr_db:g}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
