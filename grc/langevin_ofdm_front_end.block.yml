# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_ofdm_front_end
label: OFDM Front End
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: num_antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: sample_type
    label: Sample Type
    dtype: raw
    default: "'fc32'"
    options: ["'fc32'", "'sc16'"]
    option_labels: [Complex float32, Complex int16]
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: frames
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    vlen: ${ layout.num_slots * num_antennas * layout.slot_len }

outputs:
-   label: pilots
    dtype: complex
    vlen: ${ layout.num_users * layout.num_tones * num_antennas }
-   label: symbols
    dtype: complex
    vlen: ${ (layout.num_symbols + len(layout.known_symbols)) * layout.num_tones * num_antennas }
-   label: measured
    dtype: float
    vlen: ${ 3 * layout.num_users + 2 * num_antennas }

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 1 <= num_antennas <= 1024 }
- ${ sample_type in ('fc32', 'sc16') }
- ${ 0 <= threads <= 1024 }

templates:
    imports: from gnuradio.langevin import receiver
    make: receiver.ofdm_front_end(${layout}, ${num_antennas}, ${sample_type}, threads=${threads})

documentation: |-
    Finds each antenna's timing and each user's carrier offset, and takes a frame to the frequency domain. One item is one frame. Connect the three outputs to a Channel Estimator.

    frames: samples [slot][antenna][sample], from a Frame Synchroniser or a Capture Source.
    pilots: complex [user][tone][antenna], least-squares channel estimates. Tones are the occupied subcarriers, in order of frequency.
    symbols: complex [symbol][tone][antenna], data and known symbols in order of time. Interference goes with them as a tag.
    measured: float; each user's carrier offset in cycles per sample, then their variances, each user's delay within the windows and each antenna's window offset in samples, and each antenna's power in the empty bins.

    Layout: a Frame Layout variable, or capture.layout.
    Threads: 0 is all cores. Results do not depend on it.

file_format: 1
