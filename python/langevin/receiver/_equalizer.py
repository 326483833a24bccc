# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver behind GNU Radio's own OFDM blocks."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._constellation import Modulation
from .._detecting_block import c_int, ports_named
from .._load import load_radio
from .._settings import PYTHON_METHODS, make_settings
from ._receiver import DEFAULT_REFINEMENTS

_radio: Any = load_radio()


def _nested(name: str, given: Any, axes: Sequence[str], convert: Callable[[Any], Any]) -> Any:
    def lists(values: Any, depth: int) -> Any:
        return [lists(each, depth - 1) for each in values] if depth else convert(values)

    try:
        return lists(given, len(axes))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be lists [{']['.join(axes)}]: {error}") from None


class ofdm_mimo_equalizer(_radio.ofdm_mimo_equalizer):
    """Estimates, detects and serialises frames of `digital.ofdm_carrier_allocator_cvc`.

    `pilot_symbols[u]` and `sync_words[u]` are what user u's allocator was given; the carriers are
    the same for all. Each input is one antenna's tagged stream from `fft_vcc` with shift: an OFDM
    symbol an item, sync words first. A frame that is too short is dropped and logged.

    For each name in `outputs` there is a port for each user, under a length tag that counts it:

    points  complex64, decided
    labels  uint8, one for each point
    llr     float32, one for each bit; positive for 1

    Other tags go to the first item of their OFDM symbol. How far each user filled the last symbol
    is found from the samples, unless a tag `points_tag_key` on the frame's first symbol counts
    each user's points. `options` are those of `Detector`.
    """

    def __init__(
        self,
        fft_len: int,
        antennas: int,
        occupied_carriers: Iterable[Iterable[int]],
        pilot_carriers: Iterable[Iterable[int]],
        pilot_symbols: Iterable[Iterable[Iterable[complex]]],
        sync_words: Iterable[Iterable[Iterable[complex]]],
        modulation: Modulation = "16qam",
        len_tag_key: str = "frame_len",
        *,
        outputs: Sequence[str] = ("points",),
        points_tag_key: str = "",
        refinements: int = DEFAULT_REFINEMENTS,
        **options: Any,
    ) -> None:
        if (method := options.get("method")) in PYTHON_METHODS:
            raise ValueError(f"method {method!r} runs in Python, so no block offers it")
        antennas = c_int("antennas", antennas)
        words = _nested("sync_words", sync_words, ("user", "word", "bin"), complex)
        super().__init__(
            c_int("fft_len", fft_len),
            _nested("occupied_carriers", occupied_carriers, ("symbol", "carrier"), operator.index),
            _nested("pilot_carriers", pilot_carriers, ("symbol", "carrier"), operator.index),
            _nested("pilot_symbols", pilot_symbols, ("user", "symbol", "pilot"), complex),
            words,
            make_settings(antennas, len(words), modulation=modulation, **options),
            len_tag_key,
            ports_named(outputs, _radio.detector_output),
            c_int("refinements", refinements),
            points_tag_key,
        )
