# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as a GNU Radio block. Frames never pass through Python."""

from collections.abc import Sequence
from typing import Any

from ._detecting_block import DetectingBlock, c_int, ports_named
from ._load import load_radio
from ._settings import Distortion, NoiseVar, distortion_of, make_disturbance, noise_var_of

_radio: Any = load_radio()


class mimo_detector(DetectingBlock, _radio.mimo_detector):
    """Detects the symbols of U users on R antennas, one frame per item.

    A frame is a channel estimate for each of K subcarriers and the S OFDM symbols that it covers.

    in 0    channel           complex64 [K][R][U]
    in 1    received symbols  complex64 [S][K][R]; its tags go to every output
    out 0   labels            uint8     [S][K][U]
    out 1   decided points    complex64 [S][K][U], optional
    out 2   LLRs              float32   [S][K][bits of all users], optional

    `outputs` chooses other ports or another order: with ["llr"], the LLRs are output 0.

    Small items are slow, as each has its channel factorised and its noise estimated. So many
    `items_together` are waited for and detected as one frame, at the speed of a large item
    wherever the channel repeats.

    The message port "statistics" publishes a dictionary per frame. The message port "settings",
    and a tag of that name on input 1, take a dictionary with any of noise_var, distortion,
    preset, modulation, method, budget and deadline.

    All other arguments are those of `detect`. The setters are safe while the flowgraph runs and
    apply from the next frame; one that raises has changed nothing.
    """

    def __init__(
        self,
        num_antennas: int,
        num_users: int,
        num_subcarriers: int,
        num_symbols: int,
        modulation: Any = "16qam",
        noise_var: Any = None,
        *,
        distortion: Any = None,
        labelling: str = "gray",
        outputs: Sequence[str] = ("labels", "points", "llr"),
        items_together: int = 1,
        deadline: float | None = None,
        live: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(
            self._first_settings(
                num_antennas, num_users, modulation=modulation, labelling=labelling, **options
            ),
            c_int("num_subcarriers", num_subcarriers),
            c_int("num_symbols", num_symbols),
            make_disturbance(noise_var, distortion),
            labelling.lower(),
            ports_named(outputs, _radio.detector_output),
            c_int("items_together", items_together),
        )
        self.set_deadline(deadline)
        self.set_live(live)

    def set_noise_var(self, noise_var: Any) -> None:
        """A variance, one per antenna, a covariance, None, or a model to estimate: see `detect`."""
        self._set_noise(make_disturbance(noise_var, None))

    def set_distortion(self, distortion: Any) -> None:
        """None, a power, one per user, or "estimate"."""
        self._set_distortion(make_disturbance(None, distortion))

    def noise_var(self) -> NoiseVar:
        """The setting; the estimate is in `totals`."""
        return noise_var_of(self._noise())

    def distortion(self) -> Distortion:
        return distortion_of(self._noise())
