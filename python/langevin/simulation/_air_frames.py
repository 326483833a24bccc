# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's frames as a radio delivers them, for timing the whole receiver."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._constellation import Constellation
from ..coding import PacketFormat
from ..receiver import FrameLayout, TonePlan, modulate
from ._trial import Link

_MAX_BYTES = 4 << 30
_IDLE = 160
_PATH_POWERS = np.array([4, 2, 1]) / 7
_CARRIER_OFFSET = 0.004  # subcarriers, at most: 300 Hz on Sounder's grid
_LEVEL = 2000  # of the data, in steps of the 16-bit converter


def grid_layout(schedule: str, subcarriers: int, symbols: int, slot_len: int | None) -> FrameLayout:
    """Sounder's grid for 48 subcarriers, or else the smallest FFT with a tenth to spare."""
    if not (8 <= subcarriers <= 14000 and 1 <= symbols <= 4096):
        raise ValueError(f"cannot lay out {symbols} symbols of {subcarriers} subcarriers")
    tones = TonePlan.ieee80211(centred=True)
    if subcarriers != len(tones.data_bins):
        size = 1 << math.ceil(math.log2(1.1 * subcarriers))
        bins = np.arange(subcarriers) + (size - subcarriers) // 2
        training = np.zeros(size, complex)
        training[bins] = np.exp(1j * np.pi * np.arange(subcarriers) ** 2 / subcarriers)
        tones = TonePlan.from_centred(training, bins)
    cp_len = max(16, 9 * tones.fft_size // 128)
    busy = symbols * (tones.fft_size + cp_len)
    slot_len = busy + 2 * _IDLE if slot_len is None else slot_len
    idle = min(_IDLE, max(0, (slot_len - busy) // 2))
    after = max(0, slot_len - busy - idle)
    if slot_len < busy:
        raise ValueError(f"{symbols} symbols take {busy} samples, but a slot has {slot_len}")
    return FrameLayout.slotted(
        schedule, tones, cp_len=cp_len, prefix=idle, postfix=after, slot_len=slot_len
    )


@dataclass(frozen=True, eq=False)
class AirFrames:
    """Each frame has new channels of three paths, and each user a new carrier offset."""

    link: Link
    layout: FrameLayout
    packets: PacketFormat | None
    samples: np.ndarray  # int16 [frame, slot, antenna, sample, I or Q]
    labels: np.ndarray  # [frame, symbol, subcarrier, user]

    @classmethod
    def draw(
        cls,
        link: Link,
        layout: FrameLayout,
        count: int,
        packets: PacketFormat | None = None,
        seed: int = 0,
    ) -> AirFrames:
        if layout.num_users != link.channels.users:
            raise ValueError(
                f"the schedule has {layout.num_users} pilot slots P for {link.channels.users} users"
            )
        shape = (count, layout.num_slots, link.channels.antennas, layout.slot_len, 2)
        if not 0 < 2 * math.prod(shape) <= _MAX_BYTES:
            raise ValueError(
                f"{count} frames take {2 * math.prod(shape) >> 20} MiB, "
                f"and the limit is {_MAX_BYTES >> 20} MiB"
            )
        rng = np.random.default_rng(seed)
        labels = np.stack([_draw_labels(rng, link, layout, packets) for _ in range(count)])
        samples = np.empty(shape, np.int16)
        for sent, received in zip(labels, samples, strict=True):
            _receive(rng, link, layout, sent, received)
        return cls(link, layout, packets, samples, labels)


def _draw_labels(
    rng: np.random.Generator, link: Link, layout: FrameLayout, packets: PacketFormat | None
) -> np.ndarray:
    def of(user: int, modulation: str) -> np.ndarray:
        if packets is None:
            return rng.integers(len(Constellation(modulation).points), size=layout.num_vectors)
        count = layout.num_vectors // packets.stride
        payloads = [rng.bytes(packets.max_payload) for _ in range(count)]
        return packets.encode(payloads, user, layout.num_vectors)

    labels = np.stack([of(*each) for each in enumerate(link.modulations())], axis=-1)
    return labels.astype(np.uint8).reshape(layout.num_symbols, layout.num_subcarriers, -1)


def _receive(
    rng: np.random.Generator, link: Link, layout: FrameLayout, labels: np.ndarray, out: np.ndarray
) -> None:
    points = [
        Constellation(name).points[labels[..., u]] for u, name in enumerate(link.modulations())
    ]
    waves = modulate(layout, np.stack(points, axis=-1)[None])
    size, antennas = layout.tones.fft_size, link.channels.antennas
    cycles = _CARRIER_OFFSET / size * rng.uniform(-1, 1, (len(waves), 1))
    gains = np.sqrt(_PATH_POWERS)[:, None, None]
    paths = np.hstack(list(gains * link.channels.draw(rng, len(gains)))).astype(np.complex64)
    # The link's noise variance is that of an occupied subcarrier.
    noise_var = link.noise_var * size / layout.num_tones
    scale = _LEVEL / math.sqrt(len(waves) / antennas + noise_var)
    for start, slot in zip(layout.slot_times, out, strict=True):
        times = start + np.arange(layout.slot_len)
        sent = (waves[:, times] * np.exp(2j * np.pi * cycles * times)).astype(np.complex64)
        air = paths @ np.vstack([np.roll(sent, lag, axis=1) for lag in range(len(gains))])
        air += math.sqrt(noise_var) * link.noise.draw(rng, *air.shape)
        slot[:] = np.rint(scale * air[..., None].view(np.float32)).clip(-32768, 32767)
