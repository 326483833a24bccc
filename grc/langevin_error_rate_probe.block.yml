# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_error_rate_probe
label: Error Rate Probe
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: num_users
    label: Users
    dtype: int
    default: '8'
-   id: num_vectors
    label: Vectors per Frame
    dtype: int
    default: '480'
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'
-   id: use_valid
    label: Valid Input
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   label: decided
    dtype: byte
    vlen: ${ num_vectors * num_users }
-   label: sent
    dtype: byte
    vlen: ${ num_vectors * num_users }
-   label: valid
    dtype: byte
    vlen: ${ num_users }
    hide: ${ not use_valid }

outputs:
-   label: ser
    dtype: float
    optional: true
-   domain: message
    id: error_rate
    optional: true

asserts:
- ${ 1 <= num_users <= 512 }
- ${ num_vectors >= 1 }
- ${ window >= 0 }

templates:
    imports: from gnuradio import langevin
    make: langevin.error_rate_probe(${num_users}, ${num_vectors}, ${window}, ${use_valid})

documentation: |-
    Counts symbol errors, one frame per item.

    decided: the detector's labels, byte [vector][user].
    sent: the transmitted labels, in the same shape.
    valid: byte [user], from the Channel Estimator. Users with 0 are not counted.
    ser: the symbol error rate of all users, one float per frame.
    error_rate: per frame, a dictionary with that rate and each user's errors and symbols.

    Window: counts only so many of the latest frames; 0 counts all.

    A Function Probe can call error_rate(), errors(), symbols() and reset().

file_format: 1
