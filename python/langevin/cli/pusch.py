# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin pusch: decodes a recording of the 5G uplink."""

import argparse
import json
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from .._files import atomic_output, check_output
from .._pusch import pcap
from .._pusch.aerial import DataLake, is_parquet
from .._pusch.grid_dump import GridDump
from .._pusch.recording import Recording
from .._pusch.stream import Stream
from .._pusch.tally import Tally
from .._settings import LEARNED_METHODS, METHODS
from .._text import printable
from ..captures._samples import open_samples
from ..nr._grants import read_grants
from ._progress import progress_bar
from ._words import split_words

_METHODS = [method for method in METHODS if method not in LEARNED_METHODS]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="Aerial Data Lake's fh table, SigMF or raw samples, or srsRAN's grids; files of "
        "samples split by antenna are joined",
    )
    add = parser.add_argument_group("input").add_argument
    add(
        "--grants",
        type=Path,
        required=True,
        metavar="FILE",
        help="JSON, or the Data Lake's fapi table",
    )
    add(
        "--grids",
        action="store_true",
        help="the file is srsRAN's; implied by rx_symbols in its name",
    )
    add("--channels", type=int, default=1, metavar="N", help="antennas in a raw file or srsRAN's")
    add("--sample-type", metavar="TYPE", help="of raw samples, such as fc32 or sc16")

    add = parser.add_argument_group("detection").add_argument
    add("--method", choices=_METHODS, default="langevin", help="(default: langevin)")
    add(
        "--compare", action="append", default=[], metavar="LIST", help="other methods, such as mmse"
    )
    add("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    add("--threads", type=int, default=0, metavar="N", help="(default: all cores)")

    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the report, with the payloads, as JSON")
    add("--pcap", type=Path, metavar="FILE", help="store the decoded blocks for Wireshark")
    add(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("pusch.png"),
        metavar="FILE.png",
        help="draw the grants and the blocks decoded (default: pusch.png)",
    )


def _open(args: argparse.Namespace) -> Recording:
    first = args.recordings[0]
    is_lake = first.is_file() and is_parquet(first)
    is_dump = args.grids or ("rx_symbols" in first.name and not args.sample_type)
    if (is_lake or is_dump) and len(args.recordings) > 1:
        raise ValueError(f"give one file of grids at a time, not {len(args.recordings)}")
    if is_lake:
        return DataLake(first, args.grants)
    if is_parquet(args.grants):
        raise ValueError(f"{args.grants} goes with the Data Lake's fh table, and {first} is none")
    if is_dump:
        return GridDump(first, read_grants(args.grants), args.channels)
    return Stream(open_samples(args.recordings, args.sample_type, args.channels), args.grants)


def run(args: argparse.Namespace) -> int:
    methods = [args.method, *split_words(args.compare)]
    for method in set(methods) - set(_METHODS):
        raise ValueError(f"unknown method {method!r}: use one of {', '.join(_METHODS)}")
    recording = _open(args)
    inputs = [*recording.paths, args.grants]
    if args.plot:
        from .._pictures import check_plot_format

        check_plot_format(args.plot)
        check_output(args.plot, [*inputs, *filter(None, [args.pcap])])
    options = {"seed": args.seed, "threads": args.threads}
    tally = Tally(recording, {method: {"method": method, **options} for method in methods})
    # The blocks wait in a file: memory stays bounded, and a failure prints no half report.
    with tempfile.SpooledTemporaryFile(1 << 20, "w+") as blocks:
        with ExitStack() as stack:
            if args.pcap:
                partial = stack.enter_context(atomic_output(args.pcap, inputs))
                packets = stack.enter_context(partial.open("wb"))
                pcap.write_header(packets)
            on_progress = stack.enter_context(progress_bar("decoding"))
            for index, (slot, user, block) in enumerate(tally.blocks(on_progress)):
                if args.pcap and block["ok"]:
                    pcap.write_block(packets, slot, user, block["payload"])
                if args.json:
                    blocks.write((",\n" if index else "\n") + json.dumps(block, default=bytes.hex))
            report = tally.summary()
            if not report["users"]:
                why = "; ".join(report["notes"]) or "no grant lies within it"
                raise ValueError(f"{recording.paths[0]}: there is nothing to decode: {why}")
        if args.json:
            print(json.dumps(report, indent=1).removesuffix("\n}") + ',\n "blocks": [', end="")
            blocks.seek(0)
            shutil.copyfileobj(blocks, sys.stdout)
            print("\n]}")
        else:
            print(
                f"{printable(report['recording'])}: {report['format']}, "
                f"{report['slots']} granted slots\n"
            )
            print_report(report)
    if args.plot:
        from .._pusch import plot

        with atomic_output(args.plot, inputs) as partial:
            plot.draw(partial, tally, recording.paths[0].name)
    return 0


def print_report(report: dict[str, Any]) -> None:
    names = [each["name"] for each in report["detectors"]]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    decoded = ["ok"] if len(names) == 1 else [f"ok\n{name}" for name in names]
    for header in ("RNTI", "blocks", *decoded, "bytes", "SNR\ndB", "late\nns", "offset\nHz"):
        table.add_column(header, justify="right", overflow="fold")
    table.add_column("failures")
    for user in report["users"]:
        counts = [user["blocks"], *user["ok"].values(), user["bytes"]]
        measures = ["-"] * 3
        if user["snr_db"] is not None:
            late, offset = round(1e9 * user["timing_offset"]), round(user["frequency_offset"])
            measures = [f"{user['snr_db']:.1f}", str(late), str(offset)]
        causes = ", ".join(f"{count} {cause}" for cause, count in user["causes"].items())
        table.add_row(str(user["rnti"]), *(f"{count:,}" for count in counts), *measures, causes)
    Console().print(table)
    print()
    for each in report["detectors"]:
        each_slot = 1e3 * each["seconds"] / report["slots"]
        print(
            f"{each['name']}: {each['ok']:,} of {each['blocks']:,} blocks decoded, "
            f"in {each_slot:.1f} ms a slot"
        )
    for note in report["notes"]:
        print(f"Note: {printable(note)}.")
