# SPDX-License-Identifier: GPL-3.0-or-later
"""Times ofdm_mimo_equalizer in a flowgraph against Receiver.detect, on the same frames.

Both have one thread. The times are processor time; the flowgraph's include its sources and sinks.
"""

import argparse
import time

import numpy as np
from gnuradio import blocks, gr, langevin
from gnuradio.langevin import receiver
from gnuradio.langevin.simulation.channels import complex_gaussian

SIZE, PREFIX, GUARD, DISTINCT = 64, 16, 32, 16
PILOTS = [-21, -7, 7, 21]
OCCUPIED = [k for k in range(-26, 27) if k and k not in PILOTS]


def compare(antennas: int, users: int, symbols: int, snr_db: float, repeats: int) -> str:
    rng = np.random.default_rng(0)
    words = receiver.orthogonal_sync_words(SIZE, users, [OCCUPIED], [PILOTS])
    pilots = rng.choice([-1, 1], (users, 1, len(PILOTS)))
    known = np.zeros((users, users + symbols, SIZE), complex)
    known[:, :users] = words
    known[:, users:, np.add(PILOTS, SIZE // 2)] = pilots
    data = np.zeros(known.shape[1:], bool)
    data[users:, np.add(OCCUPIED, SIZE // 2)] = True

    sent = np.repeat(known[None], DISTINCT, axis=0)
    sent[..., data] = rng.choice(langevin.Constellation("16qam").points, sent[..., data].shape)
    channel = np.fft.fft(complex_gaussian(rng, DISTINCT, antennas, users, 4) / 2, SIZE)
    spectra = np.einsum("fruk,fusk->frsk", np.fft.fftshift(channel, -1), sent)
    waves = np.fft.ifft(np.fft.ifftshift(spectra, -1), norm="ortho")
    waves = np.concatenate([waves[..., -PREFIX:], waves], -1).reshape(DISTINCT, antennas, -1)
    waves = np.pad(waves, [(0, 0), (0, 0), (GUARD, GUARD)])
    waves += (users * 10 ** (-snr_db / 10)) ** 0.5 * complex_gaussian(rng, *waves.shape)
    frames = waves.astype(np.complex64)
    windows = frames[..., GUARD:-GUARD].reshape(DISTINCT, antennas, -1, PREFIX + SIZE)
    spectra = np.fft.fftshift(np.fft.fft(windows[..., PREFIX - 4 : -4]), -1)

    layout = receiver.FrameLayout.from_grid(known, data, cp_len=PREFIX, guard=GUARD)
    whole = receiver.Receiver(layout, antennas, threads=1)

    def time_receiver() -> float:
        start = time.process_time()
        for frame in [*frames] * repeats:
            whole.detect(frame)
        return time.process_time() - start

    def time_block() -> float:
        top = gr.top_block()
        block = receiver.ofdm_mimo_equalizer(
            SIZE, antennas, [OCCUPIED], [PILOTS], pilots, words, threads=1
        )
        for antenna in range(antennas):
            source = blocks.vector_source_c(
                np.tile(spectra[:, antenna].ravel(), repeats), vlen=SIZE
            )
            if antenna == 0:
                tagger = blocks.stream_to_tagged_stream(8, SIZE, users + symbols, "frame_len")
                top.connect(source, tagger, block)
            else:
                top.connect(source, (block, antenna))
        for user in range(users):
            top.connect((block, user), blocks.null_sink(8))
        start = time.process_time()
        top.run()
        assert block.frames() == DISTINCT * repeats
        return time.process_time() - start

    seconds = np.min([(time_receiver(), time_block()) for _ in range(3)], axis=0)
    rates = DISTINCT * repeats * data.sum() / seconds / 1e6
    return f"| {antennas}x{users} | {rates[0]:.2f} | {rates[1]:.2f} | {rates[1] / rates[0]:.0%} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=20, help="data symbols in a frame")
    parser.add_argument("--snr", type=float, default=25, help="in dB")
    parser.add_argument("--repeats", type=int, default=20, help=f"of {DISTINCT} frames")
    given = parser.parse_args()
    print("| Size | Receiver.detect, M vectors/s | Block | Ratio |\n|---|---|---|---|")
    for antennas, users in (1, 1), (2, 2), (4, 4), (8, 4):
        print(compare(antennas, users, given.symbols, given.snr, given.repeats), flush=True)


if __name__ == "__main__":
    main()
