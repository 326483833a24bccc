# SPDX-License-Identifier: GPL-3.0-or-later
"""Counts the errors on RENEW's .mat recordings, from a textbook receiver to the whole of ours."""

import argparse
from pathlib import Path

import numpy as np
from gnuradio import langevin
from gnuradio.langevin.captures import open_capture
from gnuradio.langevin.receiver import FrameLayout, Receiver

METHODS = ("zf", "mmse", "langevin")
EARLY = 4  # samples by which the textbook's windows start inside the cyclic prefix


def textbook_front_end(samples: np.ndarray, layout: FrameLayout) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares channels, turned by each symbol's tracking tones: H and y for `detect`."""
    tones = layout.tones

    def spectrum(start: int) -> np.ndarray:
        return np.fft.fft(samples[:, start - EARLY :][:, : tones.fft_size]).T

    pilots = [spectrum(start) + spectrum(start + layout.pilot_stride) for _, start in layout.pilots]
    H = np.stack(pilots, axis=-1) * tones.training.conj()[:, None, None] / 2
    y = np.stack([spectrum(start) for _, start in layout.symbols])
    known = tones.tracking_bins
    turns = np.einsum("kur,skr,k->su", np.linalg.pinv(H[known]), y[:, known], tones.tracking_values)
    turned = H[tones.data_bins] * np.exp(1j * np.angle(turns))[:, None, None]
    return turned.reshape(-1, *H.shape[1:]), y[:, tones.data_bins].reshape(-1, 1, len(samples))


def report(path: Path, modulation: str, antennas: list[int] | None) -> None:
    sent = np.load(path.with_suffix(".truth.npy"))
    capture = open_capture(path, users=sent.shape[-1], modulation=modulation, antennas=antennas)
    samples = capture.read(0)[0]
    H, y = textbook_front_end(samples, capture.layout)
    rows = {
        "textbook": [
            langevin.detect(H, y, modulation=modulation, method=m).symbols for m in METHODS
        ]
    }
    for refinements in (0, 8):
        rows[f"refinements={refinements}"] = [
            Receiver(capture.layout, len(samples), modulation, refinements=refinements, method=m)
            .detect(samples)
            .symbols
            for m in METHODS
        ]

    print(f"{path.stem}: errors of {' / '.join(METHODS)} in {sent.size} symbols")
    for name, results in rows.items():
        errors = [np.sum(abs(each.reshape(sent.shape) - sent) > 1e-3) for each in results]
        print(f"  {name:14} {' / '.join(map(str, errors))}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path, help="NAME.mat, with NAME.truth.npy")
    parser.add_argument("--modulation", default="16qam")
    parser.add_argument("--antennas", nargs="+", type=int, help="use only these")
    args = parser.parse_args()
    for path in args.recordings:
        report(path, args.modulation, args.antennas)


if __name__ == "__main__":
    main()
