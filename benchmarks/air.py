# SPDX-License-Identifier: GPL-3.0-or-later
"""Symbol error rates under each fault of real radios, and how well the receiver foretells them."""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from air_link import FAULTS, ROOM, Link


def rates(settings: dict[str, Any], frames: int, **options: Any) -> tuple[float, float]:
    """The true error rate and the estimated one."""
    pairs = []
    for seed in range(100, 100 + frames):
        link = Link(**settings, seed=seed)
        decided = link.detect(**options)
        pairs.append((link.error_rates(decided).mean(), decided.estimated_ser.mean()))
    true, estimated = np.mean(pairs, axis=0)
    return float(true), float(estimated)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20)
    frames = parser.parse_args().frames
    print("| Fault | `refinements=0` | Default | Estimated / true, 2 dB lower |\n|---|---|---|---|")
    for name, fault in FAULTS.items():
        settings = ROOM | {"noise": 0.18} | fault
        plain, _ = rates(settings, frames, refinements=0)
        refined, _ = rates(settings, frames)
        true, estimated = rates(settings | {"noise": settings["noise"] * 10**0.2}, frames)
        print(f"| {name} | {plain:.1e} | {refined:.1e} | {estimated / true:.2f} |", flush=True)


if __name__ == "__main__":
    main()
