# shellcheck shell=bash
# What build-deb and build-release share. It changes to the source tree, and makes the temporary folder $work.
set -euo pipefail
umask 022

cd "$(dirname "${BASH_SOURCE[0]}")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
version=$(sed -n '/^\[workspace.package\]/,/^$/s/^version = "\(.*\)"$/\1/p' Cargo.toml)
maintainer='The bessgate authors <bessgate@example.invalid>'
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# shellcheck disable=SC2034 # for the callers
cargo_options=(--locked --profile dist --package bessgate --features daemon-program --target-dir "$target")

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# usage: need PROGRAM DEBIAN_PACKAGE
need() {
    command -v "$1" >/dev/null || fail "$1 is missing; install the package $2"
}

# usage: gather_files BINARY
# Lays out in $work/files all that is the same for every architecture. BINARY must run on this PC.
gather_files() {
    local root=$work/files source place
    while read -r source place; do
        [ -e "$source" ] || fail "$source is missing; packaging/contents lists it"
        mkdir -p "$(dirname "$root/$place")"
        cp -RT "$source" "$root/$place"
    done < <(grep -v '^#' packaging/contents)
    ln -s ../../../bessgate/profiles "$root/usr/share/doc/bessgate/config/profiles"

    # With state_dir in the file, a `bessgate run` typed beside the service meets the service's lock.
    sed -i 's/^# state_dir:/state_dir:/' "$root/usr/share/bessgate/config.yaml"
    grep -q '^state_dir: /var/lib/bessgate$' "$root/usr/share/bessgate/config.yaml" ||
        fail "config/config.yaml lacks the line '# state_dir: /var/lib/bessgate'"

    add_manuals "$1" "$root/usr/share"
    add_notices "$root/usr/share/doc/bessgate"
    chmod -R u=rwX,go=rX "$root"
}

add_manuals() {
    "$1" manuals "$work"
    install -Dm644 -t "$2/man/man1" "$work"/man/*.1
    gzip -9n "$2"/man/man1/*.1
    install -Dm644 "$work/completions/bessgate.bash" "$2/bash-completion/completions/bessgate"
    install -Dm644 -t "$2/zsh/vendor-completions" "$work/completions/_bessgate"
    install -Dm644 -t "$2/fish/vendor_completions.d" "$work/completions/bessgate.fish"
}

add_notices() {
    local docs=$1 name release file
    cat packaging/debian/copyright LICENSE-MIT >"$docs/copyright"
    cargo tree --locked --package bessgate --target x86_64-unknown-linux-gnu --target aarch64-unknown-linux-gnu \
        --edges normal,no-proc-macro --prefix none --no-dedupe --format '{p}: {l}' |
        grep -v -e '^bessgate' -e '^$' | LC_ALL=C sort -u >"$work/crates"
    cat "$work/crates" packaging/other-libraries >"$docs/libraries"
    while read -r name release _; do
        for file in "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/"$name-${release:1:-1}"/{LICEN[CS]E,COPY,NOTICE}*; do
            [ ! -f "$file" ] || { printf '\n==== %s %s %s\n\n' "$name" "$release" "${file##*/}" && cat "$file"; }
        done
    done <"$work/crates" | gzip -9n >"$docs/licences.gz"
    printf 'bessgate (%s) stable; urgency=medium\n\n  * See CHANGELOG.md.\n\n -- %s  %s\n' \
        "${version//-/\~}" "$maintainer" "$(date -uRd "@$SOURCE_DATE_EPOCH")" | gzip -9n >"$docs/changelog.gz"
}

# usage: lay_out ROOT BINARY [DAEMON]
lay_out() {
    cp -a "$work/files" "$1"
    install -D "$2" "$1/usr/bin/bessgate"
    [ $# = 2 ] || install -D "$3" "$1/usr/lib/bessgate/$version/bessgate"
}

# usage: glibc_needed_by PROGRAM...
glibc_needed_by() {
    # Packed relocations came with 2.36.
    readelf --version-info "$@" | sed 's/GLIBC_ABI_DT_RELR/GLIBC_2.36/' | grep -oP 'GLIBC_\K[0-9.]+' | sort -V | tail -n1
}

# usage: make_deb ROOT ARCH FOLDER
# Prints the package's path.
make_deb() {
    # In Debian's order, 1.0.0~rc.1 comes before 1.0.0.
    local root=$1 arch=$2 version=${version//-/\~} libraries size
    libraries="libc6 (>= $(glibc_needed_by "$root/usr/bin/bessgate"))"
    [[ $(readelf --dynamic "$root/usr/bin/bessgate") != *libgcc_s* ]] || libraries+=', libgcc-s1'
    size=$(du -sk --apparent-size "$root" | cut -f1)
    install -D -t "$root/DEBIAN" packaging/debian/{postinst,prerm,postrm}
    mkdir -p "$root/etc/bessgate"
    sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$arch/; s/@MAINTAINER@/$maintainer/; s/@SIZE@/$size/" \
        -e "s/@LIBRARIES@/$libraries/" packaging/debian/control >"$root/DEBIAN/control"
    (cd "$root" && find lib usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
    mkdir -p "$3"
    # Ubuntu's dpkg would choose zstd, which Debian 11 cannot unpack.
    dpkg-deb -Zxz --root-owner-group --build "$root" "$3/bessgate_${version}_$arch.deb" >&2
    echo "$3/bessgate_${version}_$arch.deb"
}
