# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_ofdm_mimo_equalizer
label: OFDM MIMO Equaliser
category: '[Langevin]'
flags: [python]

parameters:
-   id: fft_len
    label: FFT Length
    dtype: int
    default: fft_len
-   id: antennas
    label: Antennas
    dtype: int
    default: '2'
-   id: users
    label: Users
    dtype: int
    default: '2'
-   id: occupied_carriers
    label: Occupied Carriers
    dtype: raw
    default: occupied_carriers
    hide: part
-   id: pilot_carriers
    label: Pilot Carriers
    dtype: raw
    default: pilot_carriers
    hide: part
-   id: pilot_symbols
    label: Pilot Symbols
    dtype: raw
    default: pilot_symbols
    hide: part
-   id: sync_words
    label: Sync Words
    dtype: raw
    default: sync_words
    hide: part
-   id: modulation
    label: Modulation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: len_tag_key
    label: Length Tag Key
    dtype: string
    default: frame_len
-   id: points_tag_key
    label: Points Tag Key
    dtype: string
    default: ''
    hide: part
-   id: kinds
    label: Outputs
    dtype: enum
    default: "('points',)"
    options: ["('points',)", "('labels',)", "('llr',)", "('points', 'labels')", "('points', 'llr')",
        "('points', 'labels', 'llr')"]
    option_labels: [Points, Bytes, LLRs, Points and bytes, Points and LLRs, All]
    option_attributes:
        first: [complex, byte, float, complex, complex, complex]
        second: [byte, byte, byte, byte, float, byte]
        groups: [1, 1, 1, 2, 2, 3]
    hide: part
-   id: refinements
    label: Refinements
    dtype: int
    default: '8'
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: antenna
    dtype: complex
    vlen: ${ fft_len }
    multiplicity: ${ antennas }

# A hidden port keeps its number, so only the last groups can be left out.
outputs:
-   label: user
    dtype: ${ kinds.first }
    multiplicity: ${ users }
-   label: bits
    dtype: ${ kinds.second }
    multiplicity: ${ users }
    hide: ${ int(kinds.groups) < 2 }
-   label: llr
    dtype: float
    multiplicity: ${ users }
    hide: ${ int(kinds.groups) < 3 }

asserts:
- ${ 1 <= antennas <= 1024 }
- ${ len(sync_words) == users }
- ${ len(pilot_symbols) == users }
- ${ 0 <= refinements <= 100 }
- ${ 0 <= threads <= 1024 }

templates:
    imports: from gnuradio.langevin import receiver
    make: |-
        receiver.ofdm_mimo_equalizer(
            ${fft_len}, ${antennas}, ${occupied_carriers}, ${pilot_carriers}, ${pilot_symbols},
            ${sync_words}, ${modulation}, ${len_tag_key}, outputs=${kinds},
            points_tag_key=${points_tag_key}, refinements=${refinements}, threads=${threads})

documentation: |-
    Stands for OFDM Channel Estimation, OFDM Frame Equalizer and OFDM Serializer, for several antennas and users. Each input is one antenna's tagged stream from an FFT with shift, sync words first. Each output is one user's, in the allocator's order, under a length tag that counts its items.

    Pilot Symbols, Sync Words: a list with what each user's OFDM Carrier Allocator was given. receiver.orthogonal_sync_words(fft_len, users, occupied_carriers, pilot_carriers) makes the words.
    Modulation: a name, a constellation object, or a list with one for each user.
    Points Tag Key: a tag on a frame's first symbol that counts each user's points. Without one, the end of the last symbol is found from the samples.
    Outputs: a byte holds one point's label. A positive LLR means 1.
    Threads: 0 is all cores. Results do not depend on it.

    A frame that is too short is dropped and logged. A carrier offset of whole subcarriers must be removed before.

file_format: 1
