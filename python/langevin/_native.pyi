# SPDX-License-Identifier: GPL-3.0-or-later
"""The types of python/bindings. tests/test_native_types.py holds them to the extension."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Final, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .nr import Carrier, Pusch
from .receiver import FrameLayout

_Complexes: TypeAlias = NDArray[np.complex64]
_Floats: TypeAlias = NDArray[np.float32]
_Bytes: TypeAlias = NDArray[np.uint8]
_Flags: TypeAlias = NDArray[np.bool_]
_Schedule: TypeAlias = schedule

__version__: str
pybind11_version: str

# core.cc

max_antennas: int
max_users: int

class constellation:
    def __init__(self, modulation: str, labelling: str, /) -> None: ...
    @staticmethod
    def from_points(points: Sequence[complex], normalise: bool, /) -> constellation: ...
    def scale(self) -> float: ...
    def points(self) -> list[complex]: ...
    def bits_per_symbol(self) -> int: ...

class schedule:
    dynamic: str
    levels: int
    steps_per_level: int
    trajectories: int
    sigma_first: float
    sigma_last: float
    step_size: float
    temperature: float
    momentum: float
    memory: float
    noise_inflation: float
    smoothing: float
    rounds: int
    agreement: int
    screening: bool
    tree_width: int
    tree_margin: float
    confidence: float
    def __init__(self) -> None: ...
    @staticmethod
    def preset(name: str, /) -> schedule: ...
    def check(self) -> None: ...

class noise_model:
    white: ClassVar[noise_model]
    per_antenna: ClassVar[noise_model]
    covariance: ClassVar[noise_model]
    impulsive: ClassVar[noise_model]
    name: Final[str]
    value: Final[int]
    def __init__(self, value: int) -> None: ...

class disturbance:
    model: noise_model
    noise_var: float | None
    antenna_noise_var: list[float]
    noise_covariance: list[complex]
    distortion: list[float]
    estimate_distortion: bool
    def __init__(self) -> None: ...

class detector_settings:
    num_antennas: int
    num_users: int
    constellations: list[constellation]
    method: str
    schedule: _Schedule
    width: int
    node_limit: int
    model: str
    budget: int
    threads: int
    seed: int
    def __init__(self) -> None: ...

class statistics:
    vectors: Final[int]
    invalid: Final[int]
    settled_linear: Final[int]
    settled_tree: Final[int]
    settled_langevin: Final[int]
    unfinished: Final[int]
    trajectory_steps: Final[int]
    noise_var: Final[float]
    misfit: Final[int]
    cut_short: Final[bool]

class detector:
    def __init__(self, settings: detector_settings, /) -> None: ...
    def bits_per_vector(self) -> int: ...
    def detect(
        self,
        H: ArrayLike,
        y: ArrayLike,
        noise: disturbance,
        soft: bool,
        /,
        prior: ArrayLike | None = None,
        deadline: float = 0.0,
    ) -> tuple[_Complexes, _Bytes, _Floats | None, _Flags, statistics]: ...

def spectral_trace(
    settings: detector_settings, H: ArrayLike, y: ArrayLike, noise_var: float, draws: ArrayLike, /
) -> _Floats: ...
def simd_target() -> str: ...
def simd_targets() -> list[str]: ...
def select_simd_target(name: str, /) -> None: ...
def run_multiply_adds(count: int, /) -> int: ...

# coding.cc

ldpc_iterations: int
default_passes: int

class ldpc_code:
    def __init__(self, k: int, n: int, bits_per_symbol: int, graph: int, /) -> None: ...
    @staticmethod
    def from_graph(graph: int, lifting: int, rows: int, /) -> ldpc_code: ...
    def k(self) -> int: ...
    def n(self) -> int: ...
    def graph(self) -> int: ...
    def lifting(self) -> int: ...
    def encode(self, bits: ArrayLike, /) -> _Bytes: ...
    def decode(
        self, llr: ArrayLike, iterations: int, stop_early: bool, soft: bool, /
    ) -> tuple[_Bytes, _Flags, _Floats]: ...

class packet_format:
    @staticmethod
    def pdu(vectors: int, bits_per_symbol: int, rate: float, /) -> packet_format: ...
    @staticmethod
    def agora(
        code: ldpc_code,
        subcarriers: int,
        bits_per_symbol: int,
        scrambled: bool,
        first_user: int = 0,
    ) -> packet_format: ...
    def code(self) -> ldpc_code: ...
    def bits_per_symbol(self) -> int: ...
    def stride(self) -> int: ...
    def max_payload(self) -> int: ...
    def encode(self, payload: bytes, user: int, index: int, /) -> _Bytes: ...
    def decode(self, llr: ArrayLike, /) -> tuple[_Bytes, NDArray[np.int32], _Flags]: ...

def receive(
    settings: detector_settings,
    code: ldpc_code,
    H: ArrayLike,
    y: ArrayLike,
    noise: disturbance,
    passes: int,
    /,
) -> tuple[_Bytes, _Flags, int, int]: ...
def is_lifting_size(size: int, /) -> bool: ...

# learning.cc

def unfolded_trace(
    path: str, modulation: str, H: ArrayLike, y: ArrayLike, draws: ArrayLike, /
) -> _Floats: ...

# systems.cc

class system_bench:
    def __init__(
        self,
        settings: detector_settings,
        gram: ArrayLike,
        matched: ArrayLike,
        positions: ArrayLike,
        gains: ArrayLike | None,
        distortion: ArrayLike | None,
        present: ArrayLike | None,
        /,
    ) -> None: ...
    def prepare(self, matched: ArrayLike | None, /) -> tuple[_Complexes, _Complexes]: ...
    def detect(
        self, soft: bool, prior: ArrayLike | None, /, in_lanes: bool = False, readings: int = 0
    ) -> tuple[_Bytes, _Floats | None, _Floats, _Floats, statistics]: ...

class fitted_constants:
    reach_offset: float
    reach_slope: float
    reach_floor: float
    reach_slack: float
    branches: float
    allowance: float
    allowance_slope: float
    round_evidence: float
    most_evidence: float
    wide_margin: float
    related_share: float
    unrelated_share: float

fitted: fitted_constants

# nr.cc makes a submodule, for which this class stands.

# The receiver. Its dictionaries hold the fields of DetectedFrame and ReceivedFrame.

class frame_receiver:
    def __init__(
        self,
        layout: FrameLayout,
        detector: detector_settings,
        refinements: int,
        packets: packet_format | None,
        passes: int,
        /,
    ) -> None: ...
    def detect(
        self,
        samples: NDArray[np.complex64 | np.int16],
        soft: bool,
        seconds: float,
        clock: Callable[[], float] | None,
        /,
    ) -> dict[str, Any]: ...
    def process(self, samples: NDArray[np.complex64 | np.int16], /) -> dict[str, Any]: ...
    def times(self) -> dict[str, float]: ...

def check_layout(layout: FrameLayout, /) -> None: ...

# Its stages one by one, for their tests.

def fourier_transform(values: Sequence[complex], inverse: bool, /) -> NDArray[np.complex64]: ...

class front_end:
    def __init__(self, layout: FrameLayout, antennas: int, threads: int, /) -> None: ...
    def process(self, samples: NDArray[np.complex64 | np.int16], /) -> None: ...
    def plan(self) -> dict[str, Any]: ...
    def grid(self) -> dict[str, Any]: ...

class link_steps:
    def __init__(
        self,
        layout: FrameLayout,
        antennas: int,
        points: constellation,
        samples: NDArray[np.complex64 | np.int16],
        /,
    ) -> None: ...
    def run(self, step: str, /) -> None: ...
    def state(self) -> dict[str, Any]: ...

class nr:
    class carrier:
        def __init__(self, given: Carrier, /) -> None: ...
        def prefix(self, slot: int, symbol: int, /) -> int: ...
        def check(self, users: Sequence[nr.grant], slot: int, /) -> None: ...

    class grant:
        def __init__(self, given: Pusch, /) -> None: ...
        def tb_size(self) -> int: ...
        def data_elements(self) -> int: ...

    class receiver:
        def __init__(
            self,
            cell: nr.carrier,
            detector: detector_settings,
            passes: int,
            harq_bytes: int,
            deadline: float,
            /,
        ) -> None: ...
        def decode(
            self, grid: ArrayLike, users: Sequence[nr.grant], slot: int, /
        ) -> list[tuple[bytes | None, float, float, float, bool]]: ...
        def reset(self) -> None: ...

    @staticmethod
    def transmit(cell: nr.carrier, user: nr.grant, payload: bytes, slot: int, /) -> _Complexes: ...
    @staticmethod
    def dmrs(cell: nr.carrier, user: nr.grant, slot: int, /) -> _Complexes: ...
