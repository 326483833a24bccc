# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin sweep: error rates against SNR, for any detectors on the same draws."""

import argparse
from pathlib import Path

from rich.console import Console

from .._files import check_output
from .._text import printable
from ..simulation._chart import Chart, Point, make_table, write_csv, write_plot
from ..simulation._coding import Coding, parse_rate
from ..simulation._sweep import StopRule
from ..simulation._trial import Contender, Link, Trial
from . import _channel_options, _measuring
from ._words import detector_texts, split_words

_MAX_SNRS = 1000
_CODED_RULE = StopRule(errors=500, max_vectors=100_000)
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
    add = parser.add_argument_group("5G LDPC code").add_argument
    add(
        "--code-rate",
        metavar="RATE",
        help=f"such as 3/4: count blocks, to {_CODED_RULE.errors} errors or "
        f"{_CODED_RULE.max_vectors} vectors by default; mmse:passes=1 has no feedback",
    )
    add("--block-symbols", type=int, metavar="N", help=f"of a block (default: {Coding.vectors})")
    _measuring.add_arguments(parser, StopRule())
    _channel_options.add_arguments(parser)


def _coding(args: argparse.Namespace) -> Coding | None:
    if args.code_rate is None:
        if args.block_symbols is not None:
            raise ValueError("--block-symbols needs --code-rate")
        return None
    vectors = Coding.vectors if args.block_symbols is None else args.block_symbols
    coding = Coding(parse_rate(args.code_rate), vectors)
    coding.matrices(args.symbols)  # refuses a frame of part of a matrix
    return coding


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
    coding = _coding(args)
    for contender in contenders.values():  # Refuses bad settings before any work is done.
        if coding:
            contender.make_receiver(links[0], coding)
        else:
            contender.make_detector(links[0])
    points = [
        Point(label, link.snr_db, Trial(link, contender, coding=coding))
        for label, contender in contenders.items()
        for link in links
    ]
    size = f"{channels.antennas}×{channels.users}"
    title = f"{Path(args.channel).name} {size}, {' and '.join(modulation)}"
    return Chart(f"{title}, code rate {args.code_rate}" if coding else title, points)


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
    rule = StopRule() if args.code_rate is None else _CODED_RULE
    (tallies,) = _measuring.measure_charts([chart], args, rule, progress_file)
    write_csv(args.out, chart, tallies)
    write_plot(plot, chart, tallies, with_bits=True)
    progress_file.unlink()
    Console().print(make_table(chart, tallies))
    print(printable(f"wrote {args.out} and {plot}"))
    return 0
