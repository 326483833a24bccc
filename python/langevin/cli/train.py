# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-langevin train: trains U-Langevin, RE-MIMO, OAMPNet or MMNet."""

import argparse
import dataclasses
import signal
import statistics
import sys
import threading
from pathlib import Path
from typing import Any

from .._constellation import Constellation
from .._files import check_output
from .._text import printable
from ..learning._architecture import Architecture
from ..learning._re_mimo import ReMimoSize
from ..learning._recipe import Recipe
from . import _channel_options
from ._progress import progress_bar

_EFFORT: dict[str, dict[str, Any]] = {
    "quick": {"iterations": 2100, "batch": 32, "symbols": 4},
    "plain": {"pretraining": 3000, "iterations": 1500, "batch": 128, "symbols": 2},
    "paper": {},
    "re-mimo": {"iterations": 10_000, "batch": 128, "learning_rate": 3e-3},
    "oampnet": {"iterations": 600, "batch": 32, "symbols": 8, "learning_rate": 0.02},
}
_EFFORT["mmnet"] = _EFFORT["oampnet"]
_ARCHITECTURES = {"u-langevin": Architecture, "re-mimo": ReMimoSize}
_LOSS_WINDOW = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help="the model to write")
    add("--method", choices=("u-langevin", "re-mimo", "oampnet", "mmnet"), default="u-langevin")
    add("--modulation", default=Recipe.modulation, help="default: %(default)s")
    add("--snr", type=float, nargs=2, default=Recipe.snr_db, metavar="DB", help="default: 15 21")
    add("--device", default="cpu", help="a PyTorch device, such as cuda (default: cpu)")
    add("--threads", type=int, default=0, help="default: all cores")
    add("--seed", type=int, default=0)
    add(
        "--checkpoint-every",
        type=float,
        default=60,
        metavar="SECONDS",
        help="the same command resumes from the last checkpoint (default: 60)",
    )
    add(
        "--recipe",
        choices=("quick", "plain", "paper"),
        default="quick",
        help="u-langevin: the guided form (default), the paper's form made small (minutes), "
        "or the paper's settings (days)",
    )
    add = parser.add_argument_group("changes to the recipe").add_argument
    add("--iterations", type=int)
    add("--pretraining", type=int, help="plain form: first iterations, on the closed-form score")
    add("--batch", type=int, help="channel matrices per iteration")
    add("--symbols", type=int, help="vectors per matrix")
    add("--learning-rate", type=float, help="its highest value")
    add = parser.add_argument_group("changes to the u-langevin architecture").add_argument
    add("--levels", type=int)
    add("--steps-per-level", type=int)
    add("--trajectories", type=int, help="run at detection; training runs one")
    add("--hidden", type=int, nargs=3, metavar="WIDTH")
    for option in ("--sigma-first", "--sigma-last", "--step-size", "--temperature"):
        add(option, type=float, metavar="X")
    add = parser.add_argument_group("changes to the re-mimo architecture").add_argument
    for field in dataclasses.fields(ReMimoSize):
        add(f"--{field.name}", type=int, help=f"default: {field.default}")
    _channel_options.add_arguments(parser)


def _given(args: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _architecture(args: argparse.Namespace, users: int) -> Architecture | ReMimoSize | None:
    changes = {}
    for method, kind in _ARCHITECTURES.items():
        given = _given(args, [field.name for field in dataclasses.fields(kind)])
        if method == args.method:
            changes = given
        elif given or (kind is Architecture and args.recipe != "quick"):
            option = next(iter(given), "recipe").replace("_", "-")
            raise ValueError(f"--{option} applies to {method}, not to {args.method}")
    points = Constellation(args.modulation).points
    if args.method != "u-langevin":
        return ReMimoSize(**changes) if args.method == "re-mimo" else None
    recipes = {
        "quick": Architecture.guided(points),
        "plain": Architecture.plain(points, users),
        "paper": Architecture(),
    }
    return dataclasses.replace(recipes[args.recipe], **changes)


def make_recipe(args: argparse.Namespace) -> Recipe:
    channels = _channel_options.channels(args)
    effort = _EFFORT[args.recipe if args.method == "u-langevin" else args.method]
    return Recipe(
        method=args.method,
        architecture=_architecture(args, channels.users),
        channels=channels,
        noise=_channel_options.noise(args),
        modulation=args.modulation,
        snr_db=tuple(args.snr),
        seed=args.seed,
        **effort | _given(args, ["pretraining", "iterations", "batch", "symbols", "learning_rate"]),
    )


def run(args: argparse.Namespace) -> int:
    if args.threads < 0:
        raise ValueError(f"--threads must be at least 0, not {args.threads}")
    recipe = make_recipe(args)
    check_output(args.out, _channel_options.input_files(args))
    from ..learning import _training  # slow, and --help must work without PyTorch

    total, interrupted = recipe.total_iterations, threading.Event()
    with progress_bar("training") as update:

        def report(losses: list[float]) -> bool:
            done = len(losses)
            update(done, total)
            if done % _LOSS_WINDOW == 0:
                loss = statistics.fmean(losses[-_LOSS_WINDOW:])
                print(f"iteration {done}/{total}: loss {loss:.5f}", file=sys.stderr)
            return not interrupted.is_set()

        # Ctrl-C waits for the end of the iteration, where the state is whole.
        previous = signal.signal(signal.SIGINT, lambda *_: interrupted.set())
        try:
            losses = _training.train(
                recipe,
                args.out,
                device=args.device,
                threads=args.threads,
                checkpoint_seconds=args.checkpoint_every,
                report=report,
            )
        finally:
            signal.signal(signal.SIGINT, previous)
    if len(losses) < total:
        print(f"stopped after iteration {len(losses)}; the same command resumes", file=sys.stderr)
        return 128 + signal.SIGINT
    losses = losses[recipe.pretraining :]  # the first stage has another loss
    window = max(1, min(_LOSS_WINDOW, len(losses) // 5))
    first, last = statistics.fmean(losses[:window]), statistics.fmean(losses[-window:])
    print(f"wrote {printable(str(args.out))}: the loss went from {first:.5f} to {last:.5f}")
    return 0
