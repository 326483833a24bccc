# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_uplink_receiver
label: Uplink Receiver
category: '[Langevin]'
flags: [python]

parameters:
-   id: layout
    label: Layout
    dtype: raw
    default: layout
-   id: num_antennas
    label: Antennas
    dtype: int
    default: '4'
-   id: sample_type
    label: Sample Type
    dtype: raw
    default: "'fc32'"
    options: ["'fc32'", "'sc16'"]
    option_labels: [Complex float32, Complex int16]
    hide: part
-   id: modulation
    label: Modulation
    dtype: raw
    default: "'16qam'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: method
    label: Method
    dtype: raw
    default: "'langevin'"
    options: ["'langevin'", "'u-langevin'", "'kbest'", "'ml'", "'vblast'", "'ep'", "'mmse'", "'zf'"]
    option_labels: [Langevin, U-Langevin, K-best, Exact ML, V-BLAST, Expectation propagation, MMSE, Zero-forcing]
-   id: preset
    label: Preset
    dtype: raw
    default: "'fast'"
    options: ["'fast'", "'accurate'", "'paper'"]
    option_labels: [Fast, Accurate, Paper]
    hide: ${ 'none' if method == 'langevin' else 'part' }
-   id: refinements
    label: Refinements
    dtype: int
    default: '8'
-   id: packets
    label: Packet Format
    dtype: raw
    default: None
    hide: ${ 'none' if packets else 'part' }
-   id: passes
    label: Decoder Passes
    dtype: int
    default: '8'
    hide: ${ 'part' if packets else 'all' }
-   id: num_outputs
    label: Outputs
    dtype: int
    default: '1'
    options: ['0', '1', '2', '3']
    option_labels: [Messages only, Labels, Labels and points, 'Labels, points and a third']
    hide: part
-   id: points
    label: Points
    dtype: enum
    default: points
    options: [points, equalized]
    option_labels: [Decided, Equalised]
    hide: ${ 'all' if num_outputs < 2 else 'part' }
-   id: third
    label: Third Output
    dtype: enum
    default: llr
    options: [llr, valid]
    option_labels: [LLRs, Valid flags]
    hide: ${ 'all' if num_outputs < 3 else 'part' }
-   id: ser_output
    label: Estimated SER Output
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: labelling
    label: Labelling
    category: Tuning
    dtype: string
    default: gray
    options: [gray, nr, agora, renew]
    option_labels: [Gray, 5G NR, Agora, RENEW]
    hide: part
-   id: screening
    label: Screening
    category: Tuning
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [As in the preset, 'On', 'Off']
    hide: part
-   id: budget
    label: Budget per Frame
    category: Tuning
    dtype: int
    default: '0'
    hide: ${ 'none' if budget else 'part' }
-   id: deadline
    label: Deadline (s)
    category: Tuning
    dtype: real
    default: '0'
    hide: ${ 'none' if deadline else 'part' }
-   id: live
    label: Skip When Behind
    category: Tuning
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [Behind a radio or a throttle, Always, Never]
    hide: ${ 'part' if deadline else 'all' }
-   id: width
    label: K-best Width
    category: Tuning
    dtype: int
    default: '64'
    hide: ${ 'none' if method == 'kbest' else 'part' }
-   id: node_limit
    label: ML Node Limit
    category: Tuning
    dtype: int
    default: '10000000'
    hide: part
-   id: model
    label: U-Langevin Model
    category: Tuning
    dtype: file_open
    default: ''
    hide: part
-   id: threads
    label: Threads
    category: Tuning
    dtype: int
    default: '0'
    hide: part
-   id: seed
    label: Seed
    category: Tuning
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: frames
    dtype: ${ 'sc16' if sample_type == 'sc16' else 'complex' }
    vlen: ${ layout.num_slots * num_antennas * layout.slot_len }
-   domain: message
    id: settings
    optional: true

outputs:
-   label: labels
    dtype: byte
    vlen: ${ layout.num_vectors * layout.num_users }
    optional: true
    hide: ${ num_outputs < 1 }
-   label: points
    dtype: complex
    vlen: ${ layout.num_vectors * layout.num_users }
    optional: true
    hide: ${ num_outputs < 2 }
-   label: llr/valid
    dtype: ${ 'float' if third == 'llr' else 'byte' }
    vlen: >-
        ${ layout.num_users if third == 'valid' else layout.num_vectors * sum(
        {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}.get(each, 1)
        if isinstance(each, str)
        else each.bits_per_symbol() if callable(each.bits_per_symbol) else each.bits_per_symbol
        for each in (modulation if isinstance(modulation, (list, tuple))
        else [modulation] * layout.num_users)) }
    optional: true
    hide: ${ num_outputs < 3 }
-   label: estimated_ser
    dtype: float
    vlen: ${ layout.num_users }
    optional: true
    hide: ${ not ser_output }
-   domain: message
    id: statistics
    optional: true
-   domain: message
    id: packets
    optional: true
    hide: ${ not packets }

asserts:
- ${ hasattr(layout, 'tones') }
- ${ 1 <= num_antennas <= 1024 }
- ${ sample_type in ('fc32', 'sc16') }
- ${ not isinstance(modulation, str) or modulation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam') }
- ${ not isinstance(modulation, (list, tuple)) or len(modulation) == layout.num_users }
- ${ 0 <= refinements <= 100 }
- ${ 0 <= num_outputs <= 3 }
- ${ packets is None or hasattr(packets, 'max_payload') }
- ${ passes >= 1 }
- ${ budget >= 0 }
- ${ deadline >= 0 }
- ${ width >= 1 }
- ${ 0 <= threads <= 1024 }
- ${ seed >= 0 }

templates:
    imports: |-
        from gnuradio import blocks
        from gnuradio.langevin import receiver
    make: |-
        receiver.uplink_receiver(
            ${layout}, ${num_antennas}, ${modulation}, sample_type=${sample_type},
            refinements=${refinements},
            outputs=('labels', '${points}', '${third if num_outputs() > 2 else "valid"}', 'estimated_ser'),
            packets=${packets}, passes=${passes},
            method=${method}, preset=${preset}, labelling=${labelling}, screening=${screening},
            budget=${budget}, width=${width}, node_limit=${node_limit}, model=${model} or None,
            deadline=${deadline}, live=${live},
            threads=${threads}, seed=${seed})
        ## GNU Radio wants every port up to the last connected, and the user need not.
        % for port in range(3 if ser_output() else num_outputs() - 1):
        self.connect((self.${id}, ${port}), blocks.null_sink(
            self.${id}.output_signature().sizeof_stream_item(${port})))
        % endfor
    callbacks:
    - set_modulation(${modulation})
    - set_method(${method})
    - set_preset(${preset})
    - set_refinements(${refinements})
    - set_budget(${budget})
    - set_deadline(${deadline})
    - set_live(${live})

documentation: |-
    The whole receiver: timing, FFT, channel and noise estimates, tracking and detection. One item is one frame of S symbols on K subcarriers from U users.

    frames: [slot][antenna][sample], from the Frame Synchroniser or a Capture Source. Its tags go to every output.
    labels: byte [S][K][U]; 0 for a user who is absent.
    points: complex [S][K][U], either decided or equalised (unbiased MMSE, for constellation plots).
    llr: float [S][K][bits of all users], user by user, high bit first. Positive means 1; an absent user has 0.
    valid: byte [U], 0 for a user who is absent.
    estimated_ser: float [U], each user's likely symbol error rate.
    packets: each PDU that arrived whole, with its user, frame, packet and rx_time. A PDU Filter picks one user.
    settings: a dictionary or a (key . value) pair with refinements, preset, modulation, method, budget or deadline. A tag named "settings" does the same from exactly its frame on. A bad one is logged and ignored.
    statistics: a dictionary per frame, with each user's valid and estimated_ser, notes on what is wrong, and the measurements. While it is not connected, each kind of note is logged once.

    Layout: a Frame Layout variable.
    Refinements: the most rounds of re-estimation from soft decisions; 0 is fastest.
    Packet Format: a variable of that kind, to decode what Uplink Clients send.
    Decoder Passes: between detector and decoder; 1 is no feedback.
    The other parameters are those of the MIMO Detector.

file_format: 1
