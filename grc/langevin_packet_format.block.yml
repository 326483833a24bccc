# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_packet_format
label: Packet Format
category: '[Langevin]'
flags: [show_id, python]

parameters:
-   id: vectors
    label: Vectors per Frame
    dtype: int
    default: layout.num_vectors
-   id: bits_per_symbol
    label: Bits per Symbol
    dtype: int
    default: '4'
    options: ['1', '2', '4', '6', '8']
-   id: rate
    label: Code Rate
    dtype: real
    default: '0.75'

value: ${ coding.PacketFormat.pdu(vectors, bits_per_symbol, rate) }

asserts:
- ${ 0 < rate < 1 }

templates:
    imports: from gnuradio.langevin import coding
    var_make: self.${id} = ${id} = coding.PacketFormat.pdu(${vectors}, ${bits_per_symbol}, ${rate})

documentation: |-
    How each user's bytes fill a frame, for the Uplink Client and the Uplink Receiver. A packet is one 5G LDPC block, with a length and a CRC-24.

    Its attribute max_payload is the most bytes in a PDU.

file_format: 1
