# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_channel_estimator
label: Channel Estimator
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
-   id: modulation
    label: Modulation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: refinements
    label: Refinements
    dtype: int
    default: '0'
-   id: num_outputs
    label: Outputs
    dtype: int
    default: '2'
    options: ['2', '3', '4']
    option_labels: [For the detector, Also equalised points, Also valid flags]
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: pilots
    dtype: complex
    vlen: ${ layout.num_users * layout.num_tones * num_antennas }
-   label: symbols
    dtype: complex
    vlen: ${ layout.num_symbols * layout.num_tones * num_antennas }
-   label: measured
    dtype: float
    vlen: ${ 3 * layout.num_users + 2 * num_antennas }

outputs:
-   label: channel
    dtype: complex
    vlen: ${ layout.num_vectors * layout.num_users**2 }
-   label: received
    dtype: complex
    vlen: ${ layout.num_vectors * layout.num_users }
-   label: equalised
    dtype: complex
    vlen: ${ layout.num_vectors * layout.num_users }
    hide: ${ num_outputs < 3 }
-   label: valid
    dtype: byte
    vlen: ${ layout.num_users }
    hide: ${ num_outputs < 4 }
-   domain: message
    id: link
    optional: true

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 1 <= num_antennas <= 1024 }
- ${ not isinstance(modulation, (list, tuple)) or len(modulation) == layout.num_users }
- ${ 0 <= refinements <= 100 }
- ${ 2 <= num_outputs <= 4 }
- ${ 0 <= threads <= 1024 }

templates:
    imports: from gnuradio.langevin import receiver
    make: |-
        receiver.channel_estimator(
            ${layout}, ${num_antennas}, ${modulation},
            refinements=${refinements}, threads=${threads})
    callbacks:
    - set_modulation(${modulation})
    - set_refinements(${refinements})

documentation: |-
    Estimates the channel, each user's phase and gain, the antennas' noise and the transmitters' distortion, and folds them into one square system per vector under white noise. One item is one frame. Dead antennas and absent users are left out.

    channel, received: for a MIMO Detector with Antennas and Users = layout.num_users, Subcarriers = layout.num_vectors, Symbols per Frame = 1 and Noise Variance = 1.
    equalised: complex [symbol][subcarrier][user], unbiased MMSE estimates.
    valid: byte [user], 0 for a user who is absent. Such a user's labels come out as 0.
    link: per frame, a dictionary with frame, valid, noise_var, distortion, compression, carrier_offset and refinements.

    Modulation: a name, a constellation object, or a list with one for each user.
    Refinements: the most rounds of re-estimation from soft decisions, which also remove amplifier compression. 0 is fastest; replay uses 8.
    Threads: 0 is all cores. Results do not depend on it.

file_format: 1
