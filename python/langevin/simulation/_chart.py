# SPDX-License-Identifier: GPL-3.0-or-later
"""Curves of error rate, and their CSV file, plot and table."""

from __future__ import annotations

import csv
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from rich.table import Table

from .._files import atomic_output
from .._text import csv_text, plot_text, rich_text
from ._tally import Tally
from ._trial import Trial

CSV_VERSION, CODED_CSV_VERSION = 1, 2
_RATE_NAMES = {"symbols": "ser", "blocks": "bler", "bits": "ber"}
_AXIS_TITLES = {
    "snr_db": "SNR (dB)",
    "estimation_error": "deviation of the channel estimate's error",
    "iterations": "iterations",
}
_MARKERS = "os^Dv<>Pph"
_LEGEND_COLUMNS = 36


@dataclass(frozen=True)
class Point:
    curve: str
    x: float
    trial: Trial


@dataclass(frozen=True)
class Chart:
    title: str
    points: Sequence[Point]
    axis: str = "snr_db"
    quoted: Sequence[tuple[str, float, float]] = ()  # label, x and SER printed in the paper


def _curves(chart: Chart, tallies: Sequence[Tally]) -> dict[str, dict[float, Tally]]:
    curves: dict[str, dict[float, Tally]] = {}
    for point, tally in zip(chart.points, tallies, strict=True):
        curves.setdefault(point.curve, {})[point.x] = tally
    return {label: dict(sorted(curve.items())) for label, curve in curves.items()}


def _headline(tallies: Sequence[Tally]) -> str:
    return "blocks" if tallies[0].coded else "symbols"


def write_csv(path: Path, chart: Chart, tallies: Sequence[Tally]) -> None:
    rows = []
    for point, tally in zip(chart.points, tallies, strict=True):
        row = {"detector": csv_text(point.curve), chart.axis: point.x, "vectors": tally.vectors}
        for unit in (_headline(tallies), "bits"):
            rate, errors = _RATE_NAMES[unit], getattr(tally, unit)
            low, high = tally.limits(errors)
            row |= {unit: errors.trials, f"{unit[:-1]}_errors": errors.count}
            row |= {rate: f"{errors.rate:.4e}"}
            row |= {f"{rate}_low": f"{low:.4e}", f"{rate}_high": f"{high:.4e}"}
        if tally.coded:
            rows.append(row | {"format_version": CODED_CSV_VERSION})
        else:
            rows.append(row | {"unfinished": tally.unfinished, "format_version": CSV_VERSION})
    with atomic_output(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _draw_curve(axes: Any, index: int, label: str, curve: dict[float, Tally], unit: str) -> None:
    x, tallies = np.array(list(curve)), curve.values()
    rates = np.array([getattr(tally, unit).rate or np.nan for tally in tallies])
    low, high = np.array([tally.limits(getattr(tally, unit)) for tally in tallies]).T
    style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "markersize": 5}
    legend = "\n".join(map(plot_text, textwrap.wrap(label, _LEGEND_COLUMNS)))
    axes.plot(x, rates, label=legend, linewidth=1.2, **style)
    seen = ~np.isnan(rates)
    axes.vlines(x[seen], low[seen], high[seen], color=style["color"], alpha=0.4)
    cut = np.array([tally.unfinished > 0 for tally in tallies])
    axes.plot(x[cut], rates[cut], linestyle="", markerfacecolor="white", **style)


def write_plot(path: Path, chart: Chart, tallies: Sequence[Tally], with_bits: bool) -> None:
    panels = [_headline(tallies), *["bits"] * with_bits]
    figure = Figure(figsize=(4.8 * len(panels) + 2.6, 4), dpi=90, layout="constrained")
    figure.suptitle(plot_text(chart.title), fontsize=11)
    for column, unit in enumerate(panels, start=1):
        title = f"{unit[:-1]} error rate"
        axes = figure.add_subplot(1, len(panels), column, yscale="log", ylabel=title)
        for index, (label, curve) in enumerate(_curves(chart, tallies).items()):
            _draw_curve(axes, index, label, curve, unit)
        axes.set_xlabel(_AXIS_TITLES[chart.axis])
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        axes.set_ylim(bottom=0.5 / max(getattr(tally, unit).trials for tally in tallies), top=1)
        axes.grid(alpha=0.3)
    for marker, (label, x, rate) in zip("x+*1", chart.quoted, strict=False):
        figure.axes[0].plot(x, rate, f"k{marker}", label=f"{label} (quoted)")
    entries = figure.axes[0].get_legend_handles_labels()
    figure.axes[-1].legend(*entries, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    note = "Simulated. Bars: 95% limits. Points without errors are left out."
    if any(tally.unfinished for tally in tallies):
        note += " Hollow: node limit hit."
    if chart.quoted:
        note += " Quoted: from the paper."
    figure.supxlabel(note, fontsize=7)
    with atomic_output(path) as partial:
        figure.savefig(partial)


def make_table(chart: Chart, tallies: Sequence[Tally]) -> Table:
    table = Table(title=rich_text(chart.title), box=None)
    table.add_column("detector", overflow="fold")
    rate = _RATE_NAMES[_headline(tallies)].upper()
    for heading in (chart.axis, "vectors", "errors", rate, "95% limits", "BER"):
        table.add_column(heading, justify="right", no_wrap=True)
    for label, curve in _curves(chart, tallies).items():
        for row, (x, tally) in enumerate(curve.items()):
            table.add_row(
                "" if row else rich_text(label),
                f"{x:g}",
                f"{tally.vectors}{'*' if tally.unfinished else ''}",
                str(tally.headline.count),
                f"{tally.headline.rate:.2e}",
                "{:.1e} {:.1e}".format(*tally.limits(tally.headline)),
                f"{tally.bits.rate:.2e}",
            )
    if any(tally.unfinished for tally in tallies):
        table.caption = "* Some searches hit the node limit, so this is not exact ML."
    return table
