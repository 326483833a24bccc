# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's GNU Radio blocks. One item is one frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gnuradio import gr

from .._constellation import Modulation, constellations_of, modulation_of
from .._detecting_block import DetectingBlock, c_int, ports_named
from .._load import load_radio
from .._mimo_detector import mimo_detector
from .._ports import output_item_sizes
from ..coding import PacketFormat
from ._layout import FrameLayout, check_layout
from ._receiver import DEFAULT_REFINEMENTS

_radio: Any = load_radio()


class frame_synchronizer(_radio.frame_synchronizer):
    """Finds frames in one stream per antenna, and outputs [slot][antenna][slot_len].

    Streams and frames are of `sample_type`, "fc32" or "sc16". Each frame has a tag "frame_start",
    the number of the sample at which its first slot begins. If the first stream has "rx_time"
    tags, each frame gets the time of that sample; the rate is `sample_rate`, or else that of
    the "rx_rate" tags. Other tags go to the frame in which they lie, or else to the next.
    """

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        sample_type: str = "fc32",
        *,
        sample_rate: float = 0,
    ) -> None:
        super().__init__(check_layout(layout), num_antennas, sample_type, sample_rate)


class uplink_receiver(DetectingBlock, _radio.uplink_receiver):
    """The whole receiver: frames [slot][antenna][slot_len] of "fc32" or "sc16" in, decisions out.

    `outputs` names the ports in order. Each is optional, and computed only while connected:

    labels         uint8     [S][K][U]
    points         complex64 [S][K][U]
    llr            float32   [S][K][bits of all users]
    equalized      complex64 [S][K][U], unbiased MMSE
    valid          uint8     [U], 0 for a user who is absent
    estimated_ser  float32   [U]
    payloads       uint8     [packet][U][max_payload]; these three need `packets`
    lengths        int32     [packet][U]
    packet_ok      uint8     [packet][U]

    With `packets`, it decodes in up to `passes` passes, and the message port "packets" publishes
    each good one that is not empty as a PDU, with its "user", "frame", "packet" and "rx_time".
    A PDU that a client has split comes out whole.

    The message port "statistics" publishes a dictionary per frame, with the measurements of
    `DetectedFrame`; with `tag_statistics`, it is also a tag on output 0. The message port
    "settings", and a tag of that name, take a dictionary with any of refinements, preset,
    modulation, method, budget and deadline. `options` are those of `Detector`.
    """

    def __init__(
        self,
        layout: FrameLayout,
        num_antennas: int,
        modulation: Modulation = "16qam",
        *,
        sample_type: str = "fc32",
        refinements: int = DEFAULT_REFINEMENTS,
        labelling: str = "gray",
        outputs: Sequence[str] = ("labels", "points", "llr"),
        tag_statistics: bool = False,
        packets: PacketFormat | None = None,
        passes: int = 8,
        deadline: float | None = None,
        live: bool | None = None,
        **options: Any,
    ) -> None:
        users = check_layout(layout).num_users
        if not isinstance(packets, PacketFormat | None):
            raise TypeError(f"packets must be a coding.PacketFormat, not {packets!r}")
        super().__init__(
            layout,
            self._first_settings(
                num_antennas, users, modulation=modulation, labelling=labelling, **options
            ),
            c_int("refinements", refinements),
            sample_type,
            labelling.lower(),
            ports_named(outputs, _radio.receiver_output),
            bool(tag_statistics),
            packets and packets._bound,
            c_int("passes", passes),
        )
        self.set_deadline(deadline)
        self.set_live(live)

    def set_refinements(self, refinements: int) -> None:
        """The most rounds of re-estimation from soft decisions."""
        self._set_refinements(c_int("refinements", refinements))

    def totals(self) -> dict[str, Any]:
        """The counts summed so far, each user's mean "estimated_ser", and the first "notes"."""
        totals = super().totals()
        # An empty dictionary and None are the same PMT.
        return totals | {key: totals[key] or {} for key in ("notes", "noted_frames")}


class ofdm_front_end(_radio.ofdm_front_end):
    """Finds timing and carrier offsets, and takes a frame to the frequency domain.

    The input is [slot][antenna][slot_len] of `sample_type`, "fc32" or "sc16". The three outputs
    feed `channel_estimator`.
    """

    def __init__(
        self, layout: FrameLayout, num_antennas: int, sample_type: str = "fc32", *, threads: int = 0
    ) -> None:
        super().__init__(check_layout(layout), num_antennas, sample_type, threads)


class channel_estimator(_radio.channel_estimator):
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

    def set_modulation(self, modulation: Modulation) -> None:
        """Applies from the next frame."""
        self._set_constellations([each._bound for each in constellations_of(modulation)])

    def modulation(self) -> Modulation:
        return modulation_of(self._constellations())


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
        self._spectra, self._estimator = spectra, estimator
        self._detectors: list[mimo_detector] = []

        self.connect(self, spectra)
        for port in range(3):
            self.connect((spectra, port), (estimator, port))
        for port in range(len(sizes)):
            self.connect((estimator, port), (self, port))

    def make_detector(self, **options: Any) -> mimo_detector:
        """A detector for outputs 0 and 1, whose own outputs are [S][K][U].

        A change of modulation in either block reaches the other.
        """
        users = self._layout.num_users
        options = {**self._detector_options, "noise_var": 1.0, **options}
        detector = mimo_detector(users, users, self._layout.num_vectors, 1, **options)
        detector._lead(self._estimator)
        self._detectors.append(detector)
        return detector

    def set_modulation(self, modulation: Modulation) -> None:
        """Changes tracking, and the detectors that `make_detector` made."""
        for detector in self._detectors:
            detector.set_modulation(modulation)
        self._estimator.set_modulation(modulation)
        self._detector_options["modulation"] = modulation

    def modulation(self) -> Modulation:
        return self._detectors[0].modulation() if self._detectors else self._estimator.modulation()
