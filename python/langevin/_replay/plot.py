# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws a replay: constellations, and where the errors lie."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._pictures import save
from .._text import plot_text
from .score import Score

_COLUMNS = 8
_MAX_PANELS = 32
_MAX_FRAME_BINS = 200
_UNSCORED_RESOLUTION = 100_000
# Told apart also with impaired colour vision.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_MARKERS = "osD^v<>"


def draw(path: Path, score: Score, title: str, max_panels: int = _MAX_PANELS) -> None:
    panels = min(len(score.users), max_panels)
    columns = min(panels, _COLUMNS)
    rows = -(-panels // columns)
    scored = bool(score.scored.by_user.any())
    heights = [rows * min(3.2, 12.5 / columns) + 0.5, 5.6 if scored else 2.8]
    figure = Figure(figsize=(12, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(plot_text(title), fontweight="bold")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]

    caption = "Equalised points"
    if panels < len(score.users):
        caption += f" of the first {panels} of {len(score.users)} users"
    caption += f"; red where {score.detectors[0]} was wrong" if scored else "; no truth"
    parts[0].suptitle(caption, fontsize="medium")
    axes = parts[0].subplots(rows, columns, squeeze=False).ravel()
    points, wrong = score.sampled_points()
    for column, panel in enumerate(axes[:panels]):
        _constellation(panel, points[:, column], wrong[:, column], score.points)
        panel.set_title(f"user {score.users[column]}", fontsize="small", pad=2)
    for panel in axes[panels:]:
        panel.set_axis_off()

    if scored:
        by_user, by_subcarrier, by_frame, histogram = parts[1].subplots(2, 2).ravel()
        _rates(by_subcarrier, score, "subcarrier", np.arange(len(score.scored.by_subcarrier)))
        _histogram(histogram, score)
    else:
        by_user, by_frame = parts[1].subplots(1, 2)
    _rates(by_user, score, "user", np.array(score.users), linestyle="none", markersize=6)
    _rates(by_frame, score, "frame", np.array(score.frames[: score.frames_done]))
    save(figure, path)


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _constellation(axes: Axes, points: np.ndarray, wrong: np.ndarray, ideal: np.ndarray) -> None:
    for chosen, colour, size, alpha in ((~wrong, "0.35", 2, 0.45), (wrong, "red", 4, 0.9)):
        shown = points[chosen]
        axes.scatter(shown.real, shown.imag, size, colour, alpha=alpha, linewidths=0)
    axes.scatter(ideal.real, ideal.imag, 12, _COLOURS[0], marker="+", linewidths=0.8)
    axes.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), xticks=[], yticks=[], aspect="equal")


def _rates(axes: Axes, score: Score, along: str, positions: np.ndarray, **style: object) -> None:
    step = -(-len(positions) // _MAX_FRAME_BINS) if along == "frame" else 1
    starts = np.arange(0, len(positions), step)

    def binned(counts: object) -> np.ndarray:
        return np.add.reduceat(
            getattr(counts, f"by_{along}")[: len(positions)].astype(float), starts
        )

    scored = binned(score.scored)
    style = {"linewidth": 1, "markersize": 3, "clip_on": False, **style}
    counted = zip(score.detectors, score.errors, strict=True) if scored.any() else ()
    for index, (name, errors) in enumerate(counted):
        axes.plot(
            positions[starts],
            binned(errors) / np.where(scored > 0, scored, np.nan),
            color=_colour(index),
            label=name,
            # Detectors often tie, and must not hide each other.
            marker=_MARKERS[index % len(_MARKERS)],
            fillstyle="none" if index else "full",
            zorder=3 if index else 4,
            **style,
        )
    if along != "subcarrier":
        total, count = np.add.reduceat(score.estimated(along), starts).T
        rates = total / np.where(count > 0, count, np.nan)
        (line,) = axes.plot(positions[starts], rates, color="0.4", marker="x", **style)
        axes.legend([line], [f"estimated for {score.detectors[0]}"], fontsize="small")
    # Linear below one error, so that no errors can be drawn too.
    symbols = scored.max() or _UNSCORED_RESOLUTION
    decades = 10.0 ** np.arange(np.floor(-np.log10(symbols)), 1)
    axes.set_yscale("symlog", linthresh=decades[0], linscale=0.4)
    axes.set_yticks([0, *decades])
    axes.set_ylim(0, min(1, max(10 / symbols, 3 * axes.dataLim.ymax)))
    label = {"subcarrier": "data subcarrier"}.get(along, along)
    axes.set(xlabel=label if step == 1 else f"{label} (in groups of {step})", ylabel="SER")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)


def _histogram(axes: Axes, score: Score) -> None:
    """As in the paper, one observation is one OFDM symbol and subcarrier."""
    scored = score.scored.by_place.any(axis=2)
    counts = [errors.by_place.sum(axis=2)[scored] for errors in score.errors]
    most = max(4, *(int(each.max()) for each in counts))
    width = most // 40 + 1
    edges = np.arange(0, most + width + 1, width) - 0.5
    total = score.scored.by_user.sum()
    labels = [
        f"{n}: SER {c.sum() / total:.2e}" for n, c in zip(score.detectors, counts, strict=True)
    ]
    colours = [_colour(index) for index in range(len(counts))]
    axes.hist(counts, edges, rwidth=0.9, color=colours, label=labels)
    axes.set(xlabel="errors per OFDM symbol and subcarrier, all frames and users", ylabel="count")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend()
