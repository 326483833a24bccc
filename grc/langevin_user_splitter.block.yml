# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_user_splitter
label: User Splitter
category: '[Langevin]'
flags: [python]

parameters:
-   id: type
    label: Type
    dtype: enum
    default: complex
    options: [complex, byte, float]
    option_labels: [Points (complex), Labels (byte), LLRs (float)]
    option_attributes:
        size: [gr.sizeof_gr_complex, gr.sizeof_char, gr.sizeof_float]
    hide: part
-   id: num_users
    label: Users
    dtype: int
    default: '8'
-   id: num_vectors
    label: Vectors per Frame
    dtype: int
    default: '480'
-   id: values_per_user
    label: Values per Symbol
    dtype: raw
    default: '1'
    hide: ${ 'none' if type == 'float' else 'part' }
-   id: len_tag_key
    label: Length Tag Keys
    dtype: raw
    default: "('packet_len', 'frame_len')"
    hide: part

inputs:
-   label: frames
    dtype: ${ type }
    vlen: >-
        ${ num_vectors * (num_users * values_per_user if isinstance(values_per_user, int)
        else sum(values_per_user)) }

outputs:
-   label: user
    dtype: ${ type }
    multiplicity: ${ num_users }

asserts:
- ${ 1 <= num_users <= 512 }
- ${ num_vectors >= 1 }
- ${ isinstance(values_per_user, int) or len(values_per_user) == num_users }

templates:
    imports: from gnuradio import langevin
    make: langevin.user_splitter(${num_users}, ${num_vectors}, ${type.size}, ${values_per_user}, ${len_tag_key})

documentation: |-
    Splits frames [vector][user] into one ordinary stream per user, for stock GNU Radio blocks. It takes any output of the MIMO Detector, or the equalised points of the Channel Estimator.

    Vectors per Frame: symbols times subcarriers.
    Values per Symbol: 1, or for LLRs the bits per symbol: one number, or one for each user.
    Length Tag Keys: tags that count frames. They come out counting values.

    A frame's tags go to its first value on every output. All outputs must be connected.

file_format: 1
