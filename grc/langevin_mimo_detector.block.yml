# SPDX-License-Identifier: GPL-3.0-or-later
id: langevin_mimo_detector
label: MIMO Detector
category: '[Langevin]'
flags: [python]

parameters:
-   id: num_antennas
    label: Antennas
    dtype: int
    default: '64'
-   id: num_users
    label: Users
    dtype: int
    default: '8'
-   id: num_subcarriers
    label: Subcarriers
    dtype: int
    default: '48'
-   id: num_symbols
    label: Symbols per Frame
    dtype: int
    default: '10'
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
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    options: [None, "'per-antenna'", "'covariance'", "'impulsive'"]
    option_labels: [Estimate, Estimate per antenna, Estimate covariance, Estimate impulses]
-   id: distortion
    label: Transmitter Distortion
    dtype: raw
    default: None
    options: [None, "'estimate'"]
    option_labels: [None, Estimate]
    hide: part
-   id: num_outputs
    label: Outputs
    dtype: int
    default: '1'
    options: ['1', '2', '3']
    option_labels: [Labels, Labels and points, 'Labels, points and LLRs']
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
-   id: items_together
    label: Items Together
    category: Tuning
    dtype: int
    default: '1'
    hide: ${ 'none' if items_together > 1 else 'part' }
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
-   label: channel
    dtype: complex
    vlen: ${ num_subcarriers * num_antennas * num_users }
-   label: received
    dtype: complex
    vlen: ${ num_symbols * num_subcarriers * num_antennas }
-   domain: message
    id: settings
    optional: true

outputs:
-   label: labels
    dtype: byte
    vlen: ${ num_symbols * num_subcarriers * num_users }
    optional: true
-   label: points
    dtype: complex
    vlen: ${ num_symbols * num_subcarriers * num_users }
    optional: true
    hide: ${ num_outputs < 2 }
-   label: llr
    dtype: float
    vlen: >-
        ${ num_symbols * num_subcarriers * sum(
        {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}.get(each, 1)
        if isinstance(each, str)
        else each.bits_per_symbol() if callable(each.bits_per_symbol) else each.bits_per_symbol
        for each in (modulation if isinstance(modulation, (list, tuple))
        else [modulation] * num_users)) }
    optional: true
    hide: ${ num_outputs < 3 }
-   domain: message
    id: statistics
    optional: true

asserts:
- ${ 1 <= num_antennas <= 1024 }
- ${ 1 <= num_users <= 512 }
- ${ 1 <= num_subcarriers <= 65536 }
- ${ 1 <= num_symbols <= 65536 }
- ${ 8 * num_subcarriers * num_antennas * max(num_users, num_symbols) <= 2**30 }
- ${ not isinstance(modulation, str) or modulation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam') }
- ${ not isinstance(modulation, (list, tuple)) or len(modulation) == num_users }
- ${ not isinstance(noise_var, (int, float)) or noise_var >= 0 }
- ${ 1 <= num_outputs <= 3 }
- ${ items_together >= 1 }
- ${ budget >= 0 }
- ${ deadline >= 0 }
- ${ width >= 1 }
- ${ 0 <= threads <= 1024 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import blocks, langevin
    make: |-
        langevin.mimo_detector(
            ${num_antennas}, ${num_users}, ${num_subcarriers}, ${num_symbols},
            modulation=${modulation}, noise_var=${noise_var}, distortion=${distortion},
            method=${method}, preset=${preset}, labelling=${labelling}, screening=${screening},
            budget=${budget}, width=${width}, node_limit=${node_limit}, model=${model} or None,
            deadline=${deadline}, live=${live},
            threads=${threads}, seed=${seed}, items_together=${items_together})
        ## GNU Radio wants every port up to the last connected, and the user need not.
        % for port in range(max(1, num_outputs() - 1)):
        self.connect((self.${id}, ${port}), blocks.null_sink(
            self.${id}.output_signature().sizeof_stream_item(${port})))
        % endfor
    callbacks:
    - set_modulation(${modulation})
    - set_method(${method})
    - set_preset(${preset})
    - set_noise_var(${noise_var})
    - set_distortion(${distortion})
    - set_budget(${budget})
    - set_deadline(${deadline})
    - set_live(${live})

documentation: |-
    Finds the symbols x of U users in y = H x + noise, received on R antennas, by annealed Langevin dynamics. One item is one frame: a channel estimate for each of K subcarriers, and the S OFDM symbols that it covers.

    channel: complex [K][R][U].
    received: complex [S][K][R]. Its tags go to every output.
    labels: byte [S][K][U].
    points: complex [S][K][U].
    llr: float [S][K][bits of all users], user by user, high bit first. Positive means 1.
    settings: a dictionary or a (key . value) pair with noise_var, distortion, preset, modulation, method, budget or deadline. A tag named "settings" on the received input does the same from exactly its frame on. A bad one is logged and ignored.
    statistics: a dictionary per frame, with the noise variance and how many vectors were invalid, settled by each stage, or left unfinished.

    Modulation: a name, a constellation object with rectangular points, or a list with one for each user.
    Preset: a name, or a langevin.Schedule.
    Noise Variance: of one complex sample on one antenna. Give a number, one per antenna or an R x R covariance, or have it estimated from each frame.
    Transmitter Distortion: its power relative to the signal, for all users or one each.
    Budget per Frame: the most Langevin trajectory-steps to spend on one frame; 0 is no limit.
    Deadline: seconds for a frame, after which the best answer so far comes out; 0 is no limit. With one, a live block that is behind skips frames, which come out as zeros with a tag "skipped".
    U-Langevin Model: empty for the shipped one (64 antennas, 32 users, 16-QAM).
    Items Together: so many items are waited for and detected as one frame. It makes small items as fast as large ones wherever the channel repeats.
    Threads: 0 is all cores. Results do not depend on it.

    A vector whose channel or samples are NaN, infinite or all zero gets label 0 and LLRs of 0, and counts as invalid.

file_format: 1
