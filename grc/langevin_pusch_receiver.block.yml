# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_pusch_receiver
label: PUSCH Receiver
category: '[Langevin]/5G'
flags: [python]

parameters:
-   id: carrier
    label: Carrier
    dtype: raw
    default: carrier
-   id: antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: grants
    label: Grants
    dtype: raw
    default: '[grant]'
-   id: slots
    label: Slots
    dtype: raw
    default: None
    hide: part
-   id: first_slot
    label: First Slot
    dtype: int
    default: '0'
    hide: part
-   id: method
    label: Method
    dtype: string
    default: langevin
    options: [langevin, ep, mmse, zf]
    option_labels: [Langevin, EP, MMSE, Zero-forcing]
-   id: deadline
    label: Deadline
    dtype: raw
    default: None
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: antenna
    dtype: complex
    multiplicity: ${ antennas }
-   domain: message
    id: grants
    optional: true

outputs:
-   domain: message
    id: blocks
    optional: true

asserts:
- ${ hasattr(carrier, 'resource_blocks') }
- ${ antennas > 0 }
- ${ all(hasattr(each, 'ports') for each in grants) }

templates:
    imports: from gnuradio.langevin import nr
    make: |-
        nr.pusch_receiver(
            ${carrier}, ${antennas}, ${grants}, slots=${slots}, first_slot=${first_slot},
            method=${method}, deadline=${deadline}, threads=${threads})

documentation: |-
    A base station's receiver: finds the slots and the carrier offset from the DM-RS, separates the users, and decodes them.

    blocks: a PDU for each transport block that decodes, with slot, rnti, harq_process, snr_db, timing_offset and frequency_offset.
    grants: dictionaries with the fields of nr.Pusch and "slots", which count from the stream's first whole slot and must not have passed. One with a "period" repeats, and replaces those of its RNTI that do.

    Grants: a list, which holds in Slots of each radio frame, or in all if that is None.
    First Slot: the number of the stream's first whole slot in its radio frame.
    Deadline: the seconds that a slot may take, or None.
    Threads: 0 is all cores.

file_format: 1
