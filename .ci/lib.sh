# shellcheck shell=bash
# What the steps share. Each step installs what it needs, so that it also runs alone on a fresh Debian 12.
set -euo pipefail

cd "$(dirname "${BASH_SOURCE[0]}")/.."
cache=${XDG_CACHE_HOME:-$HOME/.cache}/bessgate-ci
mkdir -p "$cache"

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

apt_update() {
    as_root apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 update
}

# usage: apt_install PACKAGE...
apt_install() {
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    apt_update
    as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 \
        install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# usage: conda_env NAME PACKAGE=VERSION...
# Makes the environment $cache/NAME from conda-forge.
conda_env() {
    local directory=$cache/$1
    shift
    command -v micromamba >/dev/null || { echo "micromamba is missing; CONTRIBUTING.md says why CI needs it" >&2 && return 1; }
    (
        flock 9
        [ "$(cat "$directory.list" 2>/dev/null)" != "$*" ] || exit 0
        rm -rf "$directory"
        micromamba create --quiet --yes --prefix "$directory" --override-channels --channel conda-forge "$@" >/dev/null
        echo "$*" >"$directory.list"
    ) 9>"$cache/conda.lock"
}

# usage: build_release [ARGUMENT]
# With the oldest Rust that Cargo.toml promises, so that this also checks the promise.
build_release() {
    local version
    version=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
    conda_env rust "rust=$version" "rust-std-aarch64-unknown-linux-gnu=$version"
    PATH=$cache/rust/bin:$PATH flock "$cache/release.lock" packaging/build-release "$@"
}

# usage: python_env NAME REQUIREMENT...
# Makes the virtual environment $cache/NAME.
python_env() {
    local directory=$cache/$1
    shift
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3 python3-venv
    [ -x "$directory/bin/pip" ] || python3 -m venv "$directory"
    "$directory/bin/pip" -q --disable-pip-version-check install "$@"
}

# Sets $PROMETHEUS and $PROMTOOL. Debian's package is only unpacked, since installing it would start a server.
unpack_prometheus() {
    export PROMETHEUS=$cache/prometheus/usr/bin/prometheus PROMTOOL=$cache/prometheus/usr/bin/promtool
    [ ! -x "$PROMETHEUS" ] || [ ! -x "$PROMTOOL" ] || return 0
    apt_update
    (cd "$cache" && apt-get -qq -o Acquire::Retries=3 download prometheus && dpkg -x prometheus_*.deb prometheus)
    rm "$cache"/prometheus_*.deb
}
