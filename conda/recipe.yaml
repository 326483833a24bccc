# rattler-build build --recipe conda/recipe.yaml --channel conda-forge
context:
  version: "0.2.0"

package:
  name: gnuradio-langevin
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  skip: not linux
  script:
    env:
      LANGEVIN_RADIO: "ON"
    content: ${{ PYTHON }} -m pip install . --no-deps --no-build-isolation -v
  python:
    entry_points:
      - gr-langevin = gnuradio.langevin.cli.main:main

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ compiler("cxx") }}
    - cmake
    - ninja
    - pkg-config
  host:
    - python
    - pip
    - scikit-build-core >=1.0
    - gnuradio-core >=3.10,<3.11
    - eigen
    - gmp
    - libboost-devel
    - libhwy
    - numpy
    - pybind11
    - pybind11-abi
    - spdlog
    - volk
  run:
    - python
    - numpy
    - h5py
    - matplotlib-base
    - rich
    - scipy

tests:
  - script:
      - gr-langevin info
      - gr-langevin demo
      - test -f "$PREFIX/share/gnuradio/grc/blocks/langevin_mimo_detector.block.yml"

about:
  summary: Massive-MIMO detection by annealed Langevin dynamics, for GNU Radio
  license: GPL-3.0-or-later
  license_file: LICENSE
