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


def _columns(report: Report) -> dict[str, list[str]]:
    """A cell for each user, and one for all."""
    users = report["users"]
    columns = {
        "user": [*(str(user["user"]) for user in users), "all"],
        "valid frames": [*(str(user["valid_frames"]) for user in users), ""],
        "EVM": [*("-" if user["evm"] is None else f"{user['evm']:.1%}" for user in users), ""],
        "estimated SER": [estimate_text(each["estimated_ser"]) for each in (*users, report)],
    }
    for count, rate in ("symbols", "ser"), ("packets", "per"):
        if report.get(count):
            columns[count] = [str(each[count]) for each in (*users, report)]
            for each in report["detectors"]:
                rates = [*each[f"user_{rate}"], each[rate]]
                columns[f"{rate.upper()} {each['name']}"] = list(map(rate_text, rates))
    return columns


def print_report(report: Report) -> None:
    paths = report["paths"]
    print(printable(" + ".join(paths if len(paths) <= 8 else [*paths[:2], "...", paths[-1]])))
    print(f"{report['format']}: {describe_size(report)}")
    detectors, scored = report["detectors"], report["symbols"] > 0

    columns = _columns(report)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in columns:
        table.add_column(header, justify="right")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row, style="bold" if row[0] == "all" else None)
    if scored:
        errors = {f"SER {each['name']}": str(each["errors"]) for each in detectors}
        table.add_row("errors", *(errors.get(header, "") for header in list(columns)[1:]))
    # Left to fit the terminal, Rich would break the numbers of a wide table.
    Console(width=10_000).print(table)

    if scored:
        print(f"Truth: {printable(report['truth'])}")
    else:
        print("No truth to score against: EVM is measured against the decisions.")
        for each in detectors[1:]:
            count = each["differs_from_first"]
            print(f"{each['name']} differs from {detectors[0]['name']} in {count} symbols.")
    if "packets" in report:
        print(f"{report['packets_ok']:,} of {report['packets']:,} packets passed their CRC.")
    counts = [f"{n:,} {name.replace('_', ' ')}" for name, n in report["left_out"].items() if n]
    if counts:
        print(f"Left out: {', '.join(counts)}")
    rate = report["vectors"] / report["seconds"]
    print(f"{report['vectors']:,} vectors in {report['seconds']:.2f} s ({rate:,.0f} per second)")
    for note in report["notes"]:
        print(f"Note: {printable(note)}")
