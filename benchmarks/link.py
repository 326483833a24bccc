# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the link examples as six processes, and kills and restarts one client on the way.

Fails unless 99% of the PDUs arrive, none wrong or twice, and the other clients lose nothing.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from shutil import which

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PDU_BYTES = 1400
# Each run of a client, by its user. User 3's first is killed.
LIVES = [0, 1, 2, 3, 3]
KILLED = 3
STALL_SECONDS = 30


def compile_examples(folder: Path) -> None:
    env = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    examples = sorted(ROOT.glob("examples/link_*.grc"))
    command = [sys.executable, str(which("grcc")), "-o", str(folder), *map(str, examples)]
    subprocess.run(command, env=env, check=True, capture_output=True)


def arrived(folder: Path) -> list[bytes]:
    path = folder / "received.bin"
    data = path.read_bytes() if path.exists() else b""
    return [data[end - PDU_BYTES : end] for end in range(PDU_BYTES, len(data) + 1, PDU_BYTES)]


def wait_for(folder: Path, enough: Callable[[set[bytes]], bool]) -> None:
    """Gives up once nothing more arrives."""
    count, last_change = 0, time.monotonic()
    while not enough(pdus := set(arrived(folder))):
        if len(pdus) > count:
            count, last_change = len(pdus), time.monotonic()
        if time.monotonic() - last_change > STALL_SECONDS:
            return
        time.sleep(0.2)


def run(folder: Path, sent: list[list[bytes]], args: argparse.Namespace) -> None:
    with ExitStack() as stack:

        def start(name: str, *options: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, f"link_{name}.py", f"--port={args.port}", *options]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder))
            stack.callback(process.terminate)
            return process

        def start_client(life: int) -> subprocess.Popen[bytes]:
            (folder / f"{life}.bin").write_bytes(b"".join(sent[life]))
            time.sleep(0.7)
            pace = f"--byte-rate={args.load * args.speed * 173_000}"
            return start("client", f"--user={LIVES[life]}", f"--file={life}.bin", pace)

        start("air", f"--speed={args.speed}", f"--snr-db={args.snr_db}", f"--seed={args.seed}")
        start("base")
        clients = [start_client(life) for life in range(KILLED + 1)]
        wait_for(folder, lambda pdus: len(pdus & set(sent[KILLED])) >= args.pdus // 3)
        clients[KILLED].kill()
        clients[KILLED].wait()
        start_client(KILLED + 1)
        lasts = {pdus[-1] for life, pdus in enumerate(sent) if life != KILLED}
        wait_for(folder, lasts.issubset)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pdus", type=int, default=200, help="for each client")
    parser.add_argument("--speed", type=float, default=0.02, help="the share of real time")
    parser.add_argument("--load", type=float, default=0.8, help="the share of frames in use")
    parser.add_argument("--snr-db", type=float, default=25)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--port", type=int, default=28400, help="the first of ten on 127.0.0.1")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    counts = [args.pdus] * (KILLED + 1) + [args.pdus // 2]
    sent = [[rng.bytes(PDU_BYTES) for _ in range(count)] for count in counts]
    with tempfile.TemporaryDirectory() as name:
        compile_examples(Path(name))
        run(Path(name), sent, args)
        received = Counter(arrived(Path(name)))

    wrong = received.keys() - {pdu for pdus in sent for pdu in pdus}
    twice = received.total() - len(received)
    # The killed client answers for its PDUs up to the last that arrived.
    last = max((index for index, pdu in enumerate(sent[KILLED]) if pdu in received), default=0)
    del sent[KILLED][last + 1 :]
    lost = [sum(pdu not in received for pdu in pdus) for pdus in sent]
    for user, pdus, missing in zip(LIVES, sent, lost, strict=True):
        print(f"client {user}: {len(pdus) - missing} of {len(pdus)} PDUs")
    share = 1 - sum(lost) / sum(map(len, sent))
    print(f"{share:.2%} arrived, {len(wrong)} wrong, {twice} twice")
    return int(bool(share < 0.99 or wrong or twice or any(lost[:KILLED])))


if __name__ == "__main__":
    sys.exit(main())
