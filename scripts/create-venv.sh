#!/bin/sh
# Usage: create-venv.sh FOLDER [PYTHON]
set -eu
. "$(dirname "$0")/system-packages.sh"

for python in ${2:-python3 python3.14 python3.13 python3.12 python3.11 python}; do
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || continue
    if ! "$python" -c 'import ensurepip' 2>/dev/null; then
        # Debian and Ubuntu leave it out of their Python.
        package=$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
        apt_install "$package" || {
            echo "Error: $python cannot create a virtual environment: install $package" >&2
            exit 1
        }
    fi
    exec "$python" -m venv "$1"
done
echo "Error: stream-recon needs Python 3.11 or later: name one with make PYTHON=..." >&2
exit 1
