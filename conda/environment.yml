# GNU Radio, and all that `pip install` needs to build gr-langevin beside it.
name: langevin
channels:
  - conda-forge
  - nodefaults
dependencies:
  - gnuradio-core >=3.10,<3.11
  - gnuradio-grc
  # The examples' plots, radios and links
  - gnuradio-qtgui
  - gnuradio-uhd
  - gnuradio-zeromq
  # Building
  - c-compiler
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - git
  - pip
  - eigen
  - libboost-devel
  - libhwy
  - pybind11
  # Running
  - h5py
  - matplotlib-base
  - rich
  - scipy
