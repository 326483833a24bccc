# SPDX-License-Identifier: GPL-3.0-or-later
"""The 5G uplink: block error rates beside MMSE, the rows of TS 38.104, and speed."""

import argparse
import re
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio.langevin import nr
from gnuradio.langevin.simulation._cell import Cell, random_payloads, sharing_blocks

NARROW = nr.Carrier(30e3, 24)
# The cell, its users, their MCS, and an SNR in dB near that for 10% of blocks lost.
LINKS = {
    "4x4": (Cell(NARROW, 4, "B100", 50, 0.5), 4, 16, 14),
    "4x6": (Cell(NARROW, 4, "B100", 20), 6, 10, 11),
    "16x12": (Cell(NARROW, 16, "C300", 50, 0.7), 12, 16, 13),
}
# Layers, MCS, channel, Doppler, and by antennas the SNR by which 70% of the throughput is due.
CONFORMANCE = (
    (1, 20, "A30", 10, {2: 12.4, 4: 8.5, 8: 5.4}),
    (2, 2, "B100", 400, {2: 1.7, 4: -2.1}),
    (2, 16, "C300", 100, {2: 18.7, 4: 11.2}),
)
SRSRAN_PROFILE = "scs30_100MHz_256qam_rv0_4port_nlayer"


def lost_share(cell: Cell, users: list[nr.Pusch], snr_db: float, method: str, blocks: int) -> float:
    rng = np.random.default_rng(0)
    receiver = nr.Receiver(cell.carrier, cell.antennas, method=method)
    lost = []
    for slot in range(-(-blocks // len(users))):
        sent = random_payloads(rng, users)
        out = receiver.decode(cell.receive(rng, users, sent, snr_db, slot), users, slot)
        lost += [each.payload != payload for each, payload in zip(out, sent, strict=True)]
    return float(np.mean(lost))


def errors(args: argparse.Namespace) -> None:
    for name, (cell, count, mcs, near_db) in LINKS.items():
        users, texts = sharing_blocks(count, mcs, 24), []
        for method in ("langevin", "mmse"):
            snrs, shares = [], [1.0]
            while shares[-1] > 0.1 and len(snrs) < 16:
                snrs.append(near_db - 2 + len(snrs))
                shares.append(lost_share(cell, users, snrs[-1], method, args.blocks))
            crossing = np.interp(0.1, shares[:-3:-1], [snrs[-1], snrs[-1] - 1])
            texts.append(f"{method} " + ("never" if shares[-1] > 0.1 else f"{crossing:.1f} dB"))
        print(f"{name}, 10% of blocks lost: {', '.join(texts)}", flush=True)


def throughput(cell: Cell, first: nr.Pusch, snr_db: float, blocks: int) -> float:
    rng, receiver = np.random.default_rng(0), nr.Receiver(cell.carrier, cell.antennas)
    slots = delivered = 0
    while slots < blocks:
        sent = random_payloads(rng, [first])
        for rv in (0, 2, 3, 1):
            users, slots = [replace(first, rv=rv, new_data=rv == 0)], slots + 1
            (out,) = receiver.decode(cell.receive(rng, users, sent, snr_db, slots), users, slots)
            if out.ok:
                delivered += out.payload == sent[0]
                break
    return delivered / slots


def conformance(args: argparse.Namespace) -> None:
    for layers, mcs, profile, doppler, limits in CONFORMANCE:
        user = nr.Pusch(1, mcs, 106, ports=tuple(range(layers)))
        for antennas, limit_db in limits.items():
            cell = Cell(nr.Carrier(30e3, 106), antennas, profile, doppler)
            share = throughput(cell, user, limit_db - 2, args.blocks)
            row = f"{layers} layers, MCS {mcs}, {profile}, {antennas} antennas"
            print(f"{row}: {share:.0%} at {limit_db - 2:.1f} dB, 2 dB under the limit", flush=True)


def seconds_per_slot(cell: Cell, users: list[nr.Pusch], snr_db: float, threads: int) -> float:
    """The mean over some slots of the least of five times."""
    rng = np.random.default_rng(0)
    receiver = nr.Receiver(cell.carrier, cell.antennas, threads=threads)
    grids = [
        cell.receive(rng, users, random_payloads(rng, users), snr_db, slot) for slot in range(10)
    ]
    times = np.zeros((5, len(grids)))
    for repeat, slot in np.ndindex(times.shape):
        start = time.perf_counter()
        receiver.decode(grids[slot], users, slot)
        times[repeat, slot] = time.perf_counter() - start
    return float(times.min(0).mean())


def full_slot(blocks: int) -> tuple[Cell, list[nr.Pusch], float]:
    user = nr.Pusch(1, 27, blocks, mcs_table=2, dmrs_symbols=(2, 11))
    return Cell(nr.Carrier(30e3, blocks), 4, "A30", 10), [user], 35


def speed(args: argparse.Namespace) -> None:
    cell, count, mcs, near_db = LINKS["4x4"]
    works = {
        "273 blocks, 4 antennas, 256-QAM": full_slot(273),
        "4x4, 24 blocks": (cell, sharing_blocks(count, mcs, 24), near_db + 3.2),
    }
    for name, work in works.items():
        one, two = (seconds_per_slot(*work, threads) for threads in (1, 2))
        rate = sum(map(nr.tb_size, work[1])) / one / 1e6
        print(f"{name}: {1e3 * one:.2f} ms, {rate:.0f} Mbit/s; two threads give {one / two:.2f}×")
    widths = (11, 24, 38, 51, 65, 78, 106, 133, 162, 217, 273)
    in_time = [width for width in widths if seconds_per_slot(*full_slot(width), 2) < 5e-4]
    print(f"Real time on two threads, in every slot: {max(in_time, default=0)} blocks")
    if args.srsran:
        text = subprocess.check_output([args.srsran, "-P", SRSRAN_PROFILE, "-T", "1"], text=True)
        print("srsRAN:", *re.findall(r".*(?:PUSCH|ercentiles).*", text), sep="\n")


def main() -> None:
    parts = {"errors": errors, "conformance": conformance, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--blocks", type=int, default=400, help="for each figure (default: 400)")
    parser.add_argument("--srsran", type=Path, help="its pusch_processor_benchmark, to run too")
    args = parser.parse_args()
    parts[args.part](args)


if __name__ == "__main__":
    main()
