# shellcheck shell=bash
# Home Assistant needs a newer Python than Debian 12 has. Debian 13's is unpacked into the cache, never installed.

# usage: unpack_python DIRECTORY
unpack_python() {
    local root=$1/root apt=$1/apt mirror package
    [ ! -e "$root/complete" ] || return 0
    rm -rf "$root"
    mkdir -p "$root" "$apt"/lists/partial "$apt"/cache/archives/partial
    apt_install patchelf debian-archive-keyring
    # shellcheck disable=SC2016 # apt expands it
    mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(REPO_URI)' | awk '$1 == "bookworm" { print $2 }' | sed -n 1p)
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] ${mirror:?needs Debian 12} trixie main" >"$apt/sources.list"
    local apart=(
        -qq -o Acquire::Retries=3 -o Acquire::Languages=none -o Debug::NoLocking=1 -o APT::Sandbox::User="$(id -un)"
        -o Dir::Etc::sourcelist="$apt/sources.list" -o Dir::Etc::sourceparts=- -o Dir::Cache="$apt/cache"
        -o Dir::State::lists="$apt/lists" -o Dir::State::status=/dev/null
    )
    apt-get "${apart[@]}" update
    apt-get "${apart[@]}" install -y --download-only --no-install-recommends python3.13 libpython3.13-dev libstdc++6
    for package in "$apt"/cache/archives/*.deb; do
        dpkg-deb --extract "$package" "$root"
    done
    rm -rf "$apt"

    local triplet libraries
    triplet=$(gcc -dumpmachine)
    libraries=$root/usr/lib/$triplet
    # Packages without a wheel are built by this system's compiler, which does not look in that root.
    cp "$root/usr/include/$triplet/python3.13/pyconfig.h" "$root/usr/include/python3.13/"
    patchelf --set-interpreter "$libraries"/ld-linux-*.so.? --force-rpath --set-rpath "$libraries" "$root/usr/bin/python3.13"
    touch "$root/complete"
}

# usage: install_home_assistant DIRECTORY UV
# Makes DIRECTORY/venv.
install_home_assistant() {
    local directory=$1 uv=$2
    unpack_python "$directory"
    export UV_PYTHON_DOWNLOADS=never UV_CACHE_DIR=$directory/uv
    [ -d "$directory/venv" ] || "$uv" venv -q --python "$directory/root/usr/bin/python3.13" "$directory/venv"
    "$uv" pip sync -q --python "$directory/venv/bin/python" tests/home_assistant/requirements.txt
}
