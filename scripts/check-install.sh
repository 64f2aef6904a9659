#!/bin/sh
# Usage: check-install.sh PYTHON
# Installs the project as a user would, without extras and away from the checkout, and runs the
# demo: first from a wheel of the working tree, then from a git URL of the last commit.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' INT TERM
unset PYTHONPATH

"$python" -m venv "$work/venv"
cd "$work"
pip() { venv/bin/python -m pip --quiet --disable-pip-version-check "$@"; }

check() {
    echo "Installing from $1"
    pip install --no-compile "$1"
    # The kernel cache goes by date as well as content. One date spares the second compilation.
    touch -t 202001010000 venv/lib/*/site-packages/stream_recon/_numerics/*.py
    venv/bin/stream-recon demo --frames 40 --no-browser >demo.log 2>&1 || { cat demo.log; exit 1; }
    # A busy machine may skip frames, but some must come out.
    grep -E '^Finished: [1-9][0-9]* frames' demo.log || { cat demo.log; exit 1; }
    pip uninstall --yes stream-recon
}

pip wheel --no-deps --wheel-dir dist "$checkout"
# Only for speed: whatever uv leaves out, pip installs.
"$(dirname "$python")/uv" pip install --quiet --python venv/bin/python dist/*.whl &&
    pip uninstall --yes stream-recon || true
check dist/*.whl
check "git+file://$(printf %s "$checkout" | sed 's/%/%25/g; s/ /%20/g')@$(git -C "$checkout" rev-parse HEAD)"
