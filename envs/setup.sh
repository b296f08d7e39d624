#!/usr/bin/env bash
# Install a lock file into a virtual environment, made first if need be: setup.sh FOLDER LOCK_FILE.
# It only adds and updates packages, so it is safe to repeat.
set -euo pipefail
venv=$1
lock=$2
constraints=envs/build-constraints.txt

find_python() {
    for python in ${PYTHON:+"$PYTHON"} python3.11 python3 python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "The locked versions need Python 3.11. Install it, or name it: make setup PYTHON=/path/to/python" >&2
    exit 1
}

# Install a Debian package where that needs no password. Otherwise print the line to run, and stop.
system_package() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
        "${as_root[@]}" apt-get update -qq || true
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$1" && return
    fi
    printf '%s Run this, or its like on your system, then repeat the command:\n    sudo apt-get install %s\n' \
        "$2" "$1" >&2
    exit 1
}

if grep -q '^pyseobnr==' "$lock" && ! command -v gsl-config >/dev/null; then
    system_package libgsl-dev "pyseobnr needs the GNU Scientific Library."
fi

if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    "$python" -c 'import ensurepip' 2>/dev/null || system_package python3.11-venv "Python lacks its venv module."
    "$python" -m venv "$venv"
fi

if grep -q '^pyseobnr==' "$lock" && ! "$venv/bin/python" -m pip show -q pyseobnr 2>/dev/null; then
    "$venv/bin/python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
        system_package python3.11-dev "pyseobnr needs Python's header files."
    echo "Installing. pyseobnr is built from source, which takes a few minutes."
fi

"$venv/bin/python" -m pip install -q "$(grep '^uv==' envs/requirements.lock)"
# uv is far faster, but reads none of pip's settings, so pip is the fallback behind a mirror or a proxy.
install() {
    "$venv/bin/uv" pip install -q --python "$venv/bin/python" --compile-bytecode \
        --build-constraints "$constraints" "$@" ||
        PIP_CONSTRAINT=$constraints PIP_BUILD_CONSTRAINT=$constraints "$venv/bin/python" -m pip install -q "$@"
}
install -r "$lock"
if [ "$lock" = envs/requirements.lock ]; then
    install --no-deps -e .
    "$venv/bin/python" -m compileall -q workflow_scripts
fi
