# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_pusch_transmitter
label: PUSCH Transmitter
category: '[Langevin]/5G'
flags: [python]

parameters:
-   id: carrier
    label: Carrier
    dtype: raw
    default: carrier
-   id: grant
    label: Grant
    dtype: raw
    default: grant
-   id: slots
    label: Slots
    dtype: raw
    default: None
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
    option_labels: [Stay silent, Wait]
    hide: part

inputs:
-   domain: message
    id: blocks

outputs:
-   label: layer
    dtype: complex
    multiplicity: ${ len(getattr(grant, 'ports', [0])) }

asserts:
- ${ hasattr(carrier, 'resource_blocks') }
- ${ hasattr(grant, 'ports') }
- ${ amplitude > 0 }

templates:
    imports: from gnuradio.langevin import nr
    make: |-
        nr.pusch_transmitter(
            ${carrier}, ${grant}, slots=${slots}, amplitude=${amplitude}, wait=${wait})

documentation: |-
    A phone's transmitter: sends each PDU as a 5G transport block, starting with slot 0.

    blocks: PDUs of at most nr.tb_size(grant) // 8 bytes. A shorter one is filled with zeros; a longer one is logged and dropped.

    Slots: the granted ones of each radio frame, or None for all.
    Amplitude: the root mean square of a data symbol's samples.
    Without PDUs: a radio needs silent slots, to keep time. A simulation can wait until there is a PDU or their source has ended.

file_format: 1
