# SPDX-License-Identifier: GPL-3.0-or-later
"""Shows the report of a replay in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from .._replay.job import Report, describe_size
from .._text import printable


def rate_text(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.2e}" if rate else "0"


def estimate_text(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.1e}" if rate >= 1e-6 else "<1e-06"


def print_report(report: Report) -> None:
    paths = report["paths"]
    print(printable(" + ".join(paths if len(paths) <= 8 else [*paths[:2], "...", paths[-1]])))
    print(f"{report['format']}: {describe_size(report)}")
    detectors, scored = report["detectors"], report["symbols"] > 0

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    headers = ["user", "valid frames", "EVM", "estimated SER"]
    headers += ["symbols", *(f"SER {each['name']}" for each in detectors)] if scored else []
    for header in headers:
        table.add_column(header, justify="right")
    for column, user in enumerate(report["users"]):
        evm = "-" if user["evm"] is None else f"{user['evm']:.1%}"
        rates = [rate_text(each["user_ser"][column]) for each in detectors]
        cells = [str(user["user"]), str(user["valid_frames"]), evm]
        cells += [estimate_text(user["estimated_ser"]), str(user["symbols"]), *rates]
        table.add_row(*cells[: len(headers)])
    if scored:
        rates = [rate_text(each["ser"]) for each in detectors]
        table.add_row(
            "all",
            "",
            "",
            estimate_text(report["estimated_ser"]),
            str(report["symbols"]),
            *rates,
            style="bold",
        )
        table.add_row("errors", "", "", "", "", *(str(each["errors"]) for each in detectors))
    # Left to fit the terminal, Rich would break the numbers of a wide table.
    Console(width=10_000).print(table)

    if scored:
        print(f"Truth: {printable(report['truth'])}")
    else:
        print("No truth to score against: EVM is measured against the decisions.")
        for each in detectors[1:]:
            count = each["differs_from_first"]
            print(f"{each['name']} differs from {detectors[0]['name']} in {count} symbols.")
    counts = [f"{n:,} {name.replace('_', ' ')}" for name, n in report["left_out"].items() if n]
    if counts:
        print(f"Left out: {', '.join(counts)}")
    rate = report["vectors"] / report["seconds"]
    print(f"{report['vectors']:,} vectors in {report['seconds']:.2f} s ({rate:,.0f} per second)")
    for note in report["notes"]:
        print(f"Note: {printable(note)}")
