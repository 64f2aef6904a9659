# Sourced by the set-up scripts.

# Installs Debian packages. Fails where there is no apt, or where it would need a password.
apt_install() {
    command -v apt-get >/dev/null || return 1
    as_root=
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        as_root="sudo -n"
    fi
    echo "Installing $* with apt-get"
    [ -n "${apt_is_current:-}" ] || $as_root apt-get update -qq || true
    apt_is_current=yes
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
        -o DPkg::Lock::Timeout=120 "$@" >/dev/null
}
