# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_capture_probe
label: Capture Error Rate
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: opened
    label: Capture
    dtype: raw
    default: capture
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'

inputs:
-   label: decided
    dtype: byte
    vlen: ${ opened.num_vectors * opened.num_users }
-   label: valid
    dtype: byte
    vlen: ${ opened.num_users }
    hide: ${ opened.layout is None }

outputs:
-   label: ser
    dtype: float
    optional: true
-   domain: message
    id: error_rate
    optional: true

asserts:
- ${ hasattr(opened, 'num_vectors') and window >= 0 }

templates:
    imports: from gnuradio import langevin
    make: |-
        langevin.error_rate_probe(
            ${opened}.num_users, ${opened}.num_vectors, ${window},
            use_valid=${opened}.layout is not None, capture=${opened})

documentation: |-
    An Error Rate Probe that takes the transmitted labels from the truth of a Capture variable, for the frames of its Capture Source. Without a truth it counts nothing.

    decided: the labels of an Uplink Receiver or MIMO Detector whose Modulation and Labelling are capture.modulation and capture.labelling.
    valid: from the Uplink Receiver or Channel Estimator. Users with 0 are not counted.

    The outputs and the window are those of the Error Rate Probe.

file_format: 1
