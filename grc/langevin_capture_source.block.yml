# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_capture_source
label: Capture Source
category: '[Langevin]'
flags: [python]

parameters:
-   id: opened  # The templates' own "capture" would hide one of that name.
    label: Capture
    dtype: raw
    default: capture
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

outputs:
-   label: frames
    dtype: ${ 'sc16' if opened.sample_type == 'sc16' else 'complex' }
    vlen: >-
        ${ opened.num_antennas * (opened.layout.num_slots * opened.layout.slot_len
        if opened.layout else opened.num_subcarriers * opened.num_users) }
-   label: received
    dtype: complex
    vlen: ${ opened.num_vectors * opened.num_antennas }
    hide: ${ opened.layout is not None }

asserts:
- ${ hasattr(opened, 'num_vectors') }

templates:
    imports: from gnuradio import langevin
    make: langevin.capture_source(${opened}, repeat=${repeat})

documentation: |-
    Reads the frames of a Capture variable from disk, one per item, as fast as they are taken.

    frames: samples [slot][antenna][sample], of capture.sample_type, for the Uplink Receiver.

    A file of ready-made H and y gives instead the two inputs of the MIMO Detector: the channel [K][R][U] on "frames", and [S][K][R] on "received".

    Each item has a tag "frame" with its number in the capture. If a read fails, the cause is logged and the stream ends.

file_format: 1
