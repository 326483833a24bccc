# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that choose channels and noise for `sweep`, `reproduce` and `train`."""

import argparse
from pathlib import Path

from ..simulation.channel_files import NORMALISATIONS, read_channels
from ..simulation.channels import (
    CHANNEL_KINDS,
    NOISE_KINDS,
    ChannelBank,
    ChannelModel,
    Channels,
    Noise,
)

_DEFAULT = " (default: %(default)s)"


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channel files (.npy, .mat, HDF5)").add_argument
    add("--axes", help="axis order: r antennas, u users, f any other (default: fru)")
    add("--variable", metavar="NAME", help="the array to read, if the file has several")
    add(
        "--normalise",
        choices=NORMALISATIONS,
        default="users",
        help="what is scaled to unit mean energy" + _DEFAULT,
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("channel and noise").add_argument
    add(
        "--channel",
        default=ChannelModel.kind,
        help=f"{', '.join(CHANNEL_KINDS)} or a file" + _DEFAULT,
    )
    add("--antennas", type=int, help="default: 64, or all of a file's")
    add("--users", type=int, help="default: 32, or all of a file's")
    for option, default, meaning in (
        ("--rho", ChannelModel.rho, "correlation of neighbours"),
        ("--k-factor", ChannelModel.k_factor_db, "rician: direct over scattered power, dB"),
        ("--line-of-sight", ChannelModel.line_of_sight, "rician: share of users in sight"),
        ("--impulse-rate", Noise.impulse_rate, "impulsive: share of samples hit"),
        ("--impulse-db", Noise.impulse_db, "impulsive: their power over the rest"),
    ):
        add(option, type=float, default=default, metavar="X", help=meaning + _DEFAULT)
    add("--noise", choices=NOISE_KINDS, default=Noise.kind, help="its distribution" + _DEFAULT)
    add_file_arguments(parser)


def read_file(path: Path, args: argparse.Namespace) -> ChannelBank:
    return read_channels(path, args.axes, args.variable, args.normalise)


def input_files(args: argparse.Namespace) -> list[Path]:
    return [] if args.channel in CHANNEL_KINDS else [Path(args.channel)]


def channels(args: argparse.Namespace) -> Channels:
    size = {name: n for name in ("antennas", "users") if (n := getattr(args, name)) is not None}
    if args.channel in CHANNEL_KINDS:
        return ChannelModel(
            args.channel,
            rho=args.rho,
            k_factor_db=args.k_factor,
            line_of_sight=args.line_of_sight,
            **size,
        )
    if not Path(args.channel).exists():
        raise ValueError(
            f"--channel {args.channel} is neither a file nor one of {', '.join(CHANNEL_KINDS)}"
        )
    bank = read_file(Path(args.channel), args)
    if any(getattr(bank, name) != n for name, n in size.items()):
        raise ValueError(
            f"{args.channel} has {bank.antennas} antennas and {bank.users} users with --axes "
            f"{args.axes or 'fru'}, not {' and '.join(f'{n} {name}' for name, n in size.items())}"
        )
    return bank


def noise(args: argparse.Namespace) -> Noise:
    return Noise(args.noise, args.impulse_rate, args.impulse_db)
