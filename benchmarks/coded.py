# SPDX-License-Identifier: GPL-3.0-or-later
"""Block error rate against SNR, by running examples/coded_uplink.grc for Langevin and MMSE."""

import argparse
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TARGET = 1e-2


def compile_example(folder: str) -> Path:
    grcc = shutil.which("grcc") or "grcc"
    subprocess.run(
        [sys.executable, grcc, "-o", folder, str(ROOT / "examples/coded_uplink.grc")],
        env={**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc")},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return Path(folder, "coded_uplink.py")


def error_rate(script: Path, method: str, snr_db: float, frames: int) -> float:
    options = [f"--method={method}", f"--snr-db={snr_db}", f"--frames={frames}"]
    output = subprocess.check_output([sys.executable, str(script), *options], text=True)
    wrong, total = map(int, re.findall(r"(\d+) of (\d+) code blocks", output)[0])
    print(f"{method} at {snr_db:.1f} dB: {wrong} of {total} blocks wrong", flush=True)
    return max(wrong, 0.5) / total  # Half an error keeps the logarithm finite.


def required_snr(script: Path, method: str, snr_db: float, step: float, frames: int) -> float:
    """Steps towards the target, and interpolates the logarithm of the rate across it."""
    rate = error_rate(script, method, snr_db, frames)
    step = math.copysign(step, rate - TARGET)
    while True:
        following = error_rate(script, method, snr_db + step, frames)
        if (following - TARGET) * step <= 0 and following != rate:
            return snr_db + step * math.log(TARGET / rate) / math.log(following / rate)
        snr_db, rate = snr_db + step, following


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=200, help="per point; each has 32 blocks")
    args = parser.parse_args()
    if args.frames < 10:
        parser.error(f"{args.frames} frames are too few to see a rate of {TARGET}")
    with tempfile.TemporaryDirectory() as folder:
        script = compile_example(folder)
        ours = required_snr(script, "langevin", 14.5, 0.5, args.frames)
        linear = required_snr(script, "mmse", 19, 0.5, args.frames)
    print(
        f"{TARGET} at {ours:.1f} dB against MMSE's {linear:.1f} dB: {linear - ours:.1f} dB sooner"
    )


if __name__ == "__main__":
    main()
