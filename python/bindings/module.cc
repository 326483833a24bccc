// SPDX-License-Identifier: GPL-3.0-or-later
#include "build_config.h"

#include <pybind11/pybind11.h>

namespace py = pybind11;

#define DECLARE(bind) void bind(py::module_& module);
LANGEVIN_FOR_EACH_BINDING(DECLARE)

// _load.py imports what defines the types and base classes that an extension uses.
PYBIND11_MODULE(LANGEVIN_EXTENSION, module)
{
    module.attr("__version__") = LANGEVIN_VERSION;
    module.attr("pybind11_version") =
        py::str("{}.{}").format(PYBIND11_VERSION_MAJOR, PYBIND11_VERSION_MINOR);

#define CALL(bind) bind(module);
    LANGEVIN_FOR_EACH_BINDING(CALL)
}
