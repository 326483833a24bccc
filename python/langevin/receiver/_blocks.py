# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's GNU Radio blocks. One item is one frame."""

from __future__ import annotations

from typing import Any

from gnuradio import gr

from .. import _native, mimo_detector
from .._constellation import Modulation, constellations_of
from .._ports import output_item_sizes
from ._layout import FrameLayout, check_layout
from ._receiver import DEFAULT_REFINEMENTS


class frame_synchronizer(_native.frame_synchronizer):
    """Finds frames in one complex stream per antenna, and outputs [slot][antenna][slot_len].

    Each frame has a tag "frame_start", the number of the sample at which its first slot begins.
    """

    def __init__(self, layout: FrameLayout, num_antennas: int) -> None:
        super().__init__(check_layout(layout), num_antennas)


class ofdm_front_end(_native.ofdm_front_end):
    """Finds timing and carrier offsets, and takes a frame to the frequency domain.

    The input is [slot][antenna][slot_len] of `sample_type`, "fc32" or "sc16". The three outputs
    feed `channel_estimator`.
    """

    def __init__(
        self, layout: FrameLayout, num_antennas: int, sample_type: str = "fc32", *, threads: int = 0
    ) -> None:
        super().__init__(check_layout(layout), num_antennas, sample_type, threads)


class channel_estimator(_native.channel_estimator):
    """Turns spectra into one U x U system per vector, under white noise of variance 1.

    Outputs: channel [S][K][U][U] and received [S][K][U] for the detector; optionally the
    equalised points [S][K][U], and one byte per user that is 0 if the user is absent.
    """

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        modulation: Modulation = "16qam",
        *,
        refinements: int = 0,
        threads: int = 0,
    ) -> None:
        points = [each._bound for each in constellations_of(modulation)]
        super().__init__(check_layout(layout), num_antennas, points, refinements, threads)


class uplink_front_end(gr.hier_block2):
    """`ofdm_front_end` and `channel_estimator` in one block, with all four of its outputs."""

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        modulation: Modulation = "16qam",
        *,
        labelling: str = "gray",
        sample_type: str = "fc32",
        refinements: int = DEFAULT_REFINEMENTS,
        threads: int = 0,
    ) -> None:
        spectra = ofdm_front_end(layout, num_antennas, sample_type, threads=threads)
        estimator = channel_estimator(
            layout, num_antennas, modulation, refinements=refinements, threads=threads
        )
        sizes = output_item_sizes(estimator)
        outputs = gr.io_signature.makev(len(sizes), len(sizes), sizes)
        super().__init__("uplink_front_end", spectra.input_signature(), outputs)
        self._layout = layout
        self._detector_options = {"modulation": modulation, "labelling": labelling}
        self._blocks = (spectra, estimator)

        self.connect(self, spectra)
        for port in range(3):
            self.connect((spectra, port), (estimator, port))
        for port in range(len(sizes)):
            self.connect((estimator, port), (self, port))

    def make_detector(self, **options: Any) -> mimo_detector:
        """A detector for outputs 0 and 1, whose own outputs are [S][K][U]."""
        users = self._layout.num_users
        options = {**self._detector_options, "noise_var": 1.0, **options}
        return mimo_detector(users, users, self._layout.num_vectors, 1, **options)
