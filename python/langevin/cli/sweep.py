# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin sweep: SER and BER against SNR, for any detectors on the same draws."""

import argparse
from pathlib import Path

from rich.console import Console

from .._files import check_output
from .._text import printable
from ..simulation._chart import Chart, Point, make_table, write_csv, write_plot
from ..simulation._sweep import StopRule
from ..simulation._trial import Contender, Link, Trial
from . import _channel_options, _measuring
from ._words import detector_texts, split_words

_MAX_SNRS = 1000
_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def _snrs(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(":")]
        if len(numbers) == 1:
            return numbers
        first, last, step = numbers if len(numbers) == 3 else (*numbers, 1.0)
        count = int((last - first) / step + 1 + 1e-9)
        if 1 <= count <= _MAX_SNRS:
            return [round(first + index * step, 9) for index in range(count)]
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(
        f"--snr {text} is neither a number nor FIRST:LAST[:STEP] with 1 to {_MAX_SNRS} values"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--detectors",
        nargs="+",
        default=["fast", "mmse"],
        metavar="NAME[:KEY=VALUE,...]",
        help="presets or methods, such as paper:levels=10, kbest:width=16, fast:noise=estimate or "
        "u-langevin:model=FILE (default: fast mmse)",
    )
    add("--snr", nargs="+", default=["14:18"], help="dB, or FIRST:LAST[:STEP] (default: 14:18)")
    add("--modulation", nargs="+", default=["16qam"], help="several split the users evenly")
    add("--symbols", type=int, default=1, help="vectors per channel matrix (default: 1)")
    add(
        "--estimation-error",
        type=float,
        default=0.0,
        metavar="X",
        help="deviation of the error in each entry of the receiver's channel",
    )
    add("--out", type=Path, default="sweep.csv", metavar="FILE", help="default: sweep.csv")
    add("--plot", type=Path, metavar="FILE", help="PNG, PDF or SVG (default: --out, as .png)")
    _measuring.add_arguments(parser, StopRule())
    _channel_options.add_arguments(parser)


def _make_chart(args: argparse.Namespace) -> Chart:
    channels, noise = _channel_options.channels(args), _channel_options.noise(args)
    modulation = tuple(split_words(args.modulation))
    snrs = sorted({snr for text in split_words(args.snr) for snr in _snrs(text)})
    contenders = {text: Contender.parse(text) for text in detector_texts(args.detectors)}
    if not (modulation and snrs and contenders):
        raise ValueError("--detectors, --snr and --modulation each need a value")
    links = [
        Link(channels, snr, modulation, noise, args.estimation_error, args.symbols) for snr in snrs
    ]
    for contender in contenders.values():
        contender.make_detector(links[0])  # refuses bad settings before any work is done
    points = [
        Point(label, link.snr_db, Trial(link, contender))
        for label, contender in contenders.items()
        for link in links
    ]
    size = f"{channels.antennas}×{channels.users}"
    return Chart(f"{Path(args.channel).name} {size}, {' and '.join(modulation)}", points)


def run(args: argparse.Namespace) -> int:
    chart = _make_chart(args)
    options = [point.trial.contender.options for point in chart.points]
    inputs = _channel_options.input_files(args) + [o["model"] for o in options if "model" in o]
    check_output(args.out, inputs)
    plot = args.plot or args.out.with_suffix(".png")
    if plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}, unlike {plot}")
    if plot.resolve() == args.out.resolve():
        raise ValueError(f"the CSV file and the plot cannot both be {plot}")
    check_output(plot, inputs)

    progress_file = Path(f"{args.out}.progress.json")
    (tallies,) = _measuring.measure_charts([chart], args, StopRule(), progress_file)
    write_csv(args.out, chart, tallies)
    write_plot(plot, chart, tallies, with_bits=True)
    progress_file.unlink()
    Console().print(make_table(chart, tallies))
    print(printable(f"wrote {args.out} and {plot}"))
    return 0
