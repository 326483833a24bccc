# SPDX-License-Identifier: GPL-3.0-or-later
"""Times Sionna's LDPC decoder for coded_speed.py, in an environment that has sionna-no-rt."""

import sys
import time

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder


@torch.inference_mode()
def main(llr_file: str, k: int, bits_per_symbol: int, iterations: int) -> None:
    torch.set_num_threads(1)
    llr = torch.from_numpy(np.load(llr_file))
    encoder = LDPC5GEncoder(k, llr.shape[1], num_bits_per_symbol=bits_per_symbol)
    decoder = LDPC5GDecoder(encoder, num_iter=iterations)
    times = []
    for _ in range(3):
        start = time.process_time()
        decoder(llr)
        times.append(time.process_time() - start)
    print(min(times))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
