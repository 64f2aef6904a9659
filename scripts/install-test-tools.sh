#!/bin/sh
# Installs the programs that some tests drive. Without one, its tests skip; in CI, that is an error.
set -eu
. "$(dirname "$0")/system-packages.sh"

has() {
    for program; do
        if command -v "$program" >/dev/null; then return 0; fi
    done
    return 1
}

missing() {
    has chromium chromium-browser google-chrome google-chrome-stable chrome || echo chromium
    has dciodvfy || echo dicom3tools
    has docker-compose || docker compose version >/dev/null 2>&1 || echo docker-compose
}

for package in $(missing); do
    apt_install "$package" || true
done

for package in $(missing); do
    if [ -n "${CI:-}" ]; then
        echo "Error: could not install $package, and its tests may not skip in CI" >&2
        exit 1
    fi
    echo "Could not install $package: the tests that need it will skip" >&2
done
