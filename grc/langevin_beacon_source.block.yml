# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_beacon_source
label: Beacon Source
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.2'
    hide: part

outputs:
-   label: samples
    dtype: complex

asserts:
- ${ hasattr(layout, 'tones') }
- ${ min(layout.slot_times) >= 576 }
- ${ amplitude > 0 }

templates:
    imports: from gnuradio import langevin
    make: langevin.beacon_source(${layout}, ${amplitude})

documentation: |-
    What a base station transmits for Timed Clients: a beacon in the first 576 samples of each frame, and zeros in the rest.

    Layout: the receiver's variable. Its schedule must begin with idle slots, such as B.
    Amplitude: the root mean square of the beacon's samples.

file_format: 1
