#!/bin/sh
# Install the pinned packages and this checkout in .venv. PYTHON=... chooses the interpreter.
set -eu
cd "$(dirname "$0")/.."

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

# 3.12 comes first, as the version that the pins are tested on.
find_python() {
    pyenv="${PYENV_ROOT:-$HOME/.pyenv}/versions"
    for python in "${PYTHON:-}" python3.12 "$pyenv"/3.12*/bin/python3 \
        python3 python3.13 python3.14 "$pyenv"/3.*/bin/python3; do
        if suitable "$python"; then
            echo "$python"
            return
        fi
    done
    return 1
}

# uv needs no venv module, which Debian leaves out, and can download a Python.
create_with_uv() {
    uv=uv
    if ! uv --version >/dev/null 2>&1; then
        tools=$(mktemp -d)
        trap 'rm -rf "$tools"' EXIT
        python3 -m pip install --quiet --target "$tools" uv || return 1
        uv="$tools/bin/uv"
    fi
    "$uv" venv --seed --allow-existing --python "$1" .venv
}

if ! { suitable .venv/bin/python && .venv/bin/python -m pip --version >/dev/null 2>&1; }; then
    if ! { python=$(find_python) && "$python" -m venv .venv; }; then
        create_with_uv "${python:-3.12}" || {
            echo "Install Python 3.12 or newer with its venv module, or set PYTHON to one." >&2
            exit 1
        }
    fi
fi

# uv is many times faster; pip remains for mirrors that only pip is configured to reach.
set -- --quiet --requirement envs/requirements.txt --editable .
echo "Installing packages in .venv"
.venv/bin/python -m pip install --quiet --disable-pip-version-check \
    --constraint envs/requirements.txt uv
# Without bytecode, each job takes seconds longer to start wherever Python cannot write its own.
.venv/bin/uv pip install --compile-bytecode --python .venv/bin/python "$@" ||
    .venv/bin/python -m pip install "$@"
# An editable install leaves the checkout's own modules out of that.
.venv/bin/python -m compileall -q src
