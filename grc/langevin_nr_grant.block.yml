# SPDX-License-Identifier: GPL-3.0-or-later
id: variable_langevin_nr_grant
label: 5G Grant
category: '[Langevin]/5G'
flags: [show_id, python]

parameters:
-   id: rnti
    label: RNTI
    dtype: int
    default: '101'
-   id: mcs
    label: MCS
    dtype: int
    default: '10'
-   id: mcs_table
    label: MCS Table
    dtype: int
    default: '1'
    options: ['1', '2', '3']
    option_labels: [64-QAM, 256-QAM, Low rates]
    hide: part
-   id: first_block
    label: First Block
    dtype: int
    default: '0'
    hide: part
-   id: blocks
    label: Blocks
    dtype: int
    default: '24'
-   id: first_symbol
    label: First Symbol
    dtype: int
    default: '0'
    hide: part
-   id: symbols
    label: Symbols
    dtype: int
    default: '14'
    hide: part
-   id: ports
    label: DM-RS Ports
    dtype: int_vector
    default: '[0]'
-   id: dmrs_symbols
    label: DM-RS Symbols
    dtype: int_vector
    default: '[2, 11]'
    hide: part
-   id: dmrs_type
    label: DM-RS Type
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: dmrs_length
    label: DM-RS Length
    dtype: int
    default: '1'
    options: ['1', '2']
    hide: part
-   id: cdm_groups
    label: CDM Groups
    dtype: int
    default: '2'
    options: ['1', '2', '3']
    hide: part
-   id: more
    label: More Fields
    dtype: raw
    default: '{}'
    hide: part

value: >-
    ${ nr.Pusch(
    rnti=rnti, mcs=mcs, mcs_table=mcs_table,
    first_block=first_block, blocks=blocks, first_symbol=first_symbol,
    symbols=symbols, ports=ports, dmrs_symbols=dmrs_symbols,
    dmrs_type=dmrs_type, dmrs_length=dmrs_length, cdm_groups=cdm_groups,
    **more) }

templates:
    imports: from gnuradio.langevin import nr
    var_make: |-
        self.${id} = ${id} = nr.Pusch(
            rnti=${rnti}, mcs=${mcs}, mcs_table=${mcs_table},
            first_block=${first_block}, blocks=${blocks}, first_symbol=${first_symbol},
            symbols=${symbols}, ports=${ports}, dmrs_symbols=${dmrs_symbols},
            dmrs_type=${dmrs_type}, dmrs_length=${dmrs_length}, cdm_groups=${cdm_groups},
            **${more})

documentation: |-
    What one user may send in a slot. nr.tb_size(grant) // 8 is the bytes of its transport block.

    DM-RS Ports: one for each layer. Users on the same blocks need different ones.
    CDM Groups: those without data.
    More Fields: others of nr.Pusch, such as {'n_scid': 1}.

file_format: 1
