#!/bin/sh
# Make .venv from the pinned versions. Does nothing if it is already up to date.
set -eu
cd "$(dirname "$0")/.."

stamp=$({ pwd; cat requirements.txt pyproject.toml; } | cksum)
if [ -x .venv/bin/python ] && [ "$(cat .venv/stamp 2>/dev/null)" = "$stamp" ]; then
    exit 0
fi

usable() {
    "$1" -c 'import sys, ctypes, ensurepip, sqlite3, ssl; sys.exit(sys.version_info < (3, 12))' \
        >/dev/null 2>&1
}

find_python() {
    pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
    for python in python3.13 python3.12 python3.14 python3 python \
        "$pyenv_root"/versions/3.1[3]*/bin/python "$pyenv_root"/versions/*/bin/python \
        /usr/bin/python3.1[2-9] /usr/local/bin/python3.1[2-9] /opt/homebrew/bin/python3.1[2-9]; do
        if usable "$python"; then
            echo "$python"
            return
        fi
    done
    if command -v uv >/dev/null 2>&1; then
        uv python find --system '>=3.12' >/dev/null 2>&1 || uv python install 3.13 >&2 || return 1
        python=$(uv python find --system '>=3.12') && usable "$python" && echo "$python" && return
    fi
    return 1
}

if ! .venv/bin/python -c 'import sys, pip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
    if ! python=$(find_python); then
        cat >&2 <<'MESSAGE'
bayesvol needs Python 3.12 or later with its venv module, and none was found on PATH,
among pyenv's versions or through uv. Install one of these, then run make again:
  Ubuntu 24.04, Debian 13:  sudo apt-get install python3 python3-venv
  macOS:                    brew install python@3.13
  with pyenv:               pyenv install 3.13
  anywhere:                 pip install uv    (make then fetches a Python through it)
MESSAGE
        exit 1
    fi
    echo "Making .venv with $python"
    "$python" -m venv --clear .venv
fi

echo "Installing the pinned packages (a few minutes the first time)"
.venv/bin/python -m pip install --quiet --no-deps --no-compile --requirement requirements.txt
# On every core, which pip does not do. A few packages ship files that are not meant to compile.
.venv/bin/python -m compileall -qq -j 0 -x '/tests?/|/typeshed/' .venv/lib >/dev/null 2>&1 || true
.venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
echo "$stamp" >.venv/stamp
