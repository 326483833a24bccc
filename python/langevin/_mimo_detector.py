# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector as a GNU Radio block. Frames never pass through Python."""

from typing import Any

from ._detecting_block import DetectingBlock, c_int
from ._load import load_radio
from ._settings import make_disturbance

_radio: Any = load_radio()


class mimo_detector(DetectingBlock, _radio.mimo_detector):
    """Detects the symbols of U users on R antennas, one frame per item.

    A frame is a channel estimate for each of K subcarriers and the S OFDM symbols that it covers.

    in 0    channel           complex64 [K][R][U]
    in 1    received symbols  complex64 [S][K][R]; its tags go to every output
    out 0   labels            uint8     [S][K][U]
    out 1   decided points    complex64 [S][K][U], optional
    out 2   LLRs              float32   [S][K][bits of all users], optional

    The message port "statistics" publishes a dictionary per frame. The message port "settings",
    and a tag of that name on input 1, take a dictionary with any of noise_var, distortion,
    preset, modulation, method and budget.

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
        )

    def set_noise_var(self, noise_var: Any) -> None:
        """A variance, one per antenna, a covariance, None, or a model to estimate: see `detect`."""
        self._set_noise(make_disturbance(noise_var, None))

    def set_distortion(self, distortion: Any) -> None:
        """None, a power, one per user, or "estimate"."""
        self._set_distortion(make_disturbance(None, distortion))
