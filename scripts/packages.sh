# shellcheck shell=bash
# Sourced by the scripts. Each installs the Debian packages that it needs and the machine lacks.

is_installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

need_packages() {
    local package missing=() as_root=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    echo "Installing ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# Those that debian/control names, but for what only a package takes. OpenDHT is left out where the
# archive has none, as in Debian 13. Call it from the top.
need_build_packages() {
    local wanted
    mapfile -t wanted < <(sed -n '/^Build-Depends:/,/^[A-Z]/{/^Standards/d;/</d;s/^Build-Depends://;s/[ ,]//g;/^d/!p}' \
        debian/control)
    need_packages gcc libc6-dev ninja-build "${wanted[@]}"
    if ! is_installed libopendht-c-dev && [[ $(apt-cache madison libopendht-c-dev) ]]; then
        need_packages libopendht-c-dev
    fi
}

# What a test network takes.
need_rig() {
    if ((EUID != 0)); then
        echo "$0 makes network namespaces, and so needs root: run it with sudo" >&2
        exit 1
    fi
    need_packages python3 procps iproute2 ethtool nftables curl nginx-light openssl
}

# Into build/, from npm's registry.
need_conformance_suite() {
    local prefix
    prefix=${UMBEL_BUILD:-$(dirname "${BASH_SOURCE[0]}")/../build}/conformance
    command -v npm >/dev/null || need_packages nodejs npm
    [[ -d $prefix/node_modules/http-cache-tests ]] ||
        npm install --prefix "$prefix" --no-audit --no-fund --ignore-scripts http-cache-tests@0.4.5 >&2
}

# Prints the comment at the top of the calling script if it was asked for help.
help_if_asked() {
    [[ ${1:-} == -h || ${1:-} == --help ]] || return 0
    sed -n '2,/^[^#]/s/^# \?//p' "$0"
    exit 0
}
