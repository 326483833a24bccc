# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws a decoded recording: its first slot, and what became of each user's blocks."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._pictures import save
from .._text import plot_text
from ..nr._config import SYMBOLS, TONES_PER_BLOCK
from .recording import Slot
from .tally import Tally

_MOST_USERS = 32


def draw(path: Path, tally: Tally, title: str) -> None:
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(plot_text(title), fontweight="bold")
    axes = figure.subplot_mosaic([["grid", "grid"], ["decoded", "snr"]])
    if tally.first_slot:
        _grid(axes["grid"], tally.first_slot)
        _decoded(axes["decoded"], tally)
        _snr(axes["snr"], tally, tally.first_slot.time)
    save(figure, path)


def _grid(panel: Axes, slot: Slot) -> None:
    power = np.mean(abs(np.nan_to_num(slot.grid, posinf=0, neginf=0).astype(complex)) ** 2, 0)
    level = 10 * np.log10(power / max(power.max(), 1e-70) + 1e-6)
    extent = (0, power.shape[1] / TONES_PER_BLOCK, 0, SYMBOLS)
    image = panel.imshow(
        level, origin="lower", aspect="auto", extent=extent, interpolation="nearest"
    )
    panel.figure.colorbar(image, ax=panel, label="power (dB)", pad=0.01)
    for user in slot.users:
        corner = (user.first_block, user.first_symbol)
        panel.add_patch(Rectangle(corner, user.blocks, user.symbols, fill=False, color="#D55E00"))
    panel.set(title=f"Slot {slot.label} and its grants", xlabel="resource block", ylabel="symbol")


def _decoded(panel: Axes, tally: Tally) -> None:
    users = sorted(tally.summary()["users"], key=lambda user: -user["blocks"])[:_MOST_USERS]
    places, width = np.arange(len(users)), 0.8 / len(tally.detectors)
    for index, name in enumerate(tally.detectors):
        shares = [100 * user["ok"][name] / user["blocks"] for user in users]
        panel.bar(places - 0.4 + (index + 0.5) * width, shares, width, label=name)
    panel.set_xticks(places, [user["rnti"] for user in users], rotation=90 * (len(users) > 8))
    panel.set(xlabel="RNTI", ylabel="blocks decoded (%)", ylim=(0, 118), yticks=range(0, 101, 20))
    panel.legend(loc="upper center", ncols=len(tally.detectors), frameon=False)


def _snr(panel: Axes, tally: Tally, start: float) -> None:
    times, _, snr_db, ok = map(np.array, zip(*tally.points, strict=True))
    for chosen, style, label in ((ok, "C0.", "decoded"), (~ok, "C3x", "failed")):
        panel.plot(1e3 * (times[chosen] - start), snr_db[chosen], style, label=label)
    panel.set(xlabel="time (ms)", ylabel="SNR of each block (dB)")
    panel.legend()
