# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_nr_carrier
label: 5G Carrier
category: '[Langevin]/5G'
flags: [show_id, python]

parameters:
-   id: subcarrier_spacing
    label: Subcarrier Spacing
    dtype: real
    default: '30e3'
    options: ['15e3', '30e3', '60e3', '120e3']
    option_labels: [15 kHz, 30 kHz, 60 kHz, 120 kHz]
-   id: resource_blocks
    label: Resource Blocks
    dtype: int
    default: '24'
-   id: cell_id
    label: Cell ID
    dtype: int
    default: '1'
-   id: frequency
    label: Frequency
    dtype: real
    default: '0'
    hide: part
-   id: sample_rate
    label: Sample Rate
    dtype: raw
    default: None
    hide: part
-   id: more
    label: More Fields
    dtype: raw
    default: '{}'
    hide: part

value: >-
    ${ nr.Carrier(
    subcarrier_spacing=subcarrier_spacing, resource_blocks=resource_blocks, cell_id=cell_id,
    frequency=frequency, sample_rate=sample_rate, **more) }

templates:
    imports: from gnuradio.langevin import nr
    var_make: |-
        self.${id} = ${id} = nr.Carrier(
            subcarrier_spacing=${subcarrier_spacing}, resource_blocks=${resource_blocks}, cell_id=${cell_id},
            frequency=${frequency}, sample_rate=${sample_rate}, **${more})

documentation: |-
    A 5G NR uplink carrier. The streams run at fft_size * subcarrier_spacing, which are its attributes.

    Frequency: the centre in Hz, which sets each symbol's phase.
    Sample Rate: a multiple of 128 subcarrier spacings, or None for the usual one.
    More Fields: others of nr.Carrier, such as {'dc_subcarrier': 144}.

file_format: 1
