#!/bin/sh
# Make .venv-lowest, with the oldest Python and the lowest versions that pyproject.toml allows.
# What those depend on in turn, and the tools of the tests, are as new as they can be.
set -eu
cd "$(dirname "$0")/.."

.venv/bin/python -m pip install --quiet uv
uv=.venv/bin/uv
pyenv_root=${PYENV_ROOT:-${HOME:-}/.pyenv}
python=3.12
for found in "$pyenv_root"/versions/3.12*/bin/python; do
    if [ -x "$found" ]; then python=$found; fi
done

$uv venv --quiet --allow-existing --python "$python" .venv-lowest
$uv pip compile --quiet --python .venv-lowest --all-extras --resolution lowest-direct \
    --no-header --no-annotate pyproject.toml >.venv-lowest/lowest.txt
$uv pip install --quiet --python .venv-lowest --compile-bytecode \
    --requirements .venv-lowest/lowest.txt --group dev --editable .
