# SPDX-License-Identifier: GPL-3.0-or-later
"""Detection and decoding in a loop, on NumPy arrays."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._constellation import Modulation
from .._detect import _as_batch
from .._settings import PYTHON_METHODS, Distortion, NoiseVar, make_disturbance, make_settings
from ._ldpc import Ldpc, whole

DEFAULT_PASSES: int = _native.default_passes


@dataclass(frozen=True, eq=False)
class Received:
    """Each user's code blocks."""

    bits: NDArray[np.uint8]
    """[U, blocks, k], the best guess even where it is not `ok`."""
    ok: NDArray[np.bool_]
    """[U, blocks], as `Decoded.ok`."""
    passes: int
    """How many were made."""
    trajectory_steps: int
    """What all passes took of the `budget`."""


def receive(
    H: ArrayLike,
    y: ArrayLike,
    noise_var: NoiseVar = None,
    *,
    code: Ldpc,
    modulation: Modulation = "16qam",
    labelling: str = "nr",
    passes: int = DEFAULT_PASSES,
    distortion: Distortion = None,
    **options: Any,
) -> Received:
    """Decode the users of y = H (x + e) + z, passing between detector and decoder.

    A user's code blocks fill y's [F, S] in order. The loop ends when all have decoded, when it
    gains nothing more, or after `passes`; 1 is no feedback. The other arguments are those of
    `detect`, and a `budget` holds for all passes together.
    """
    if not isinstance(code, Ldpc):
        raise TypeError(f"code must be an Ldpc, not {code!r}")
    if options.get("method") in PYTHON_METHODS:
        raise ValueError(f"{options['method']} gives no soft output, so it cannot feed a decoder")
    channels, received, _ = _as_batch(H, y)
    settings = make_settings(
        *channels.shape[1:], modulation=modulation, labelling=labelling, **options
    )
    width = settings.constellations[0].bits_per_symbol() if settings.constellations else 1
    if code.bits_per_symbol not in (1, width) or code.n % width:
        raise ValueError(f"{code} does not suit a modulation of {width} bits per symbol")
    count, symbols = received.shape[:2]
    if count * symbols * width % code.n:
        raise ValueError(
            f"y holds {count} x {symbols} symbols of {width} bits for each user, which is no whole "
            f"number of code blocks of n = {code.n}"
        )
    noise = make_disturbance(noise_var, distortion)
    return Received(
        *_native.receive(settings, code._bound, channels, received, noise, whole("passes", passes))
    )
