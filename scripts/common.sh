# SPDX-License-Identifier: GPL-3.0-or-later
# shellcheck shell=bash
# Sourced by the other scripts.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}
core_packages=(g++ cmake ninja-build ccache libeigen3-dev libhwy-dev)

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# install_packages NAME...: installs those of the Debian packages that are missing.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu; assuming that you have the equivalents of: $*" >&2
        return
    fi
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) =~ ^installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    as_root "${apt[@]}" update >&2 || echo "Some package lists are stale; trying anyway" >&2
    as_root "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >&2
}

# build DIRECTORY [CMAKE_OPTION...]: configures once, then builds what changed.
build() {
    local directory=$1
    shift
    [[ -f $directory/build.ninja ]] ||
        cmake -S "$root" -B "$directory" -G Ninja --log-level=WARNING -Wno-dev "$@" >&2
    cmake --build "$directory" | sed -u '/^ninja: no work to do/d; /Re-checking globbed/d' >&2
}
