# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_uplink_client
label: Uplink Client
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: user
    label: User
    dtype: int
    default: '0'
-   id: packets
    label: Packet Format
    dtype: raw
    default: packets
-   id: modulation
    label: Modulation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: labelling
    label: Labelling
    dtype: string
    default: gray
    options: [gray, nr, agora, renew]
    option_labels: [Gray, 5G NR, Agora, RENEW]
    hide: part
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '0.2'
    hide: part
-   id: wait
    label: Without PDUs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Send empty packets, Wait]
    hide: part
-   id: split
    label: Long PDUs
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Drop, Split]
    hide: part

inputs:
-   domain: message
    id: packets

outputs:
-   label: samples
    dtype: complex

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 0 <= user < layout.num_users }
- ${ hasattr(packets, 'max_payload') }
- ${ amplitude > 0 }

templates:
    imports: from gnuradio.langevin import receiver
    make: |-
        receiver.uplink_client(
            ${layout}, ${user}, ${packets}, ${modulation},
            labelling=${labelling}, amplitude=${amplitude}, wait=${wait}, split=${split})

documentation: |-
    One user's transmitter: codes each PDU as a packet, and sends OFDM frames with the user's pilots, for a radio or a channel model.

    packets: PDUs of bytes. One longer than max_payload is logged and dropped, or split for the receiver to join.

    Layout, Packet Format: the receiver's variables.
    Amplitude: the root mean square of a data symbol's samples. A radio clips at 1, and the peaks are about four times as high.
    Without PDUs: a radio needs empty packets, to keep time. A simulation can wait until a frame is full or the PDUs' source has ended; it then ends once all clients have sent everything.

file_format: 1
