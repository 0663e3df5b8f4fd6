# shellcheck shell=bash
# What the builds of the image and of the Home Assistant add-on share. It makes the temporary folder $work.
set -euo pipefail
umask 022

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$repository" log -1 --format=%ct 2>/dev/null || date +%s)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The user that the image runs as. The Dockerfile has the same number.
uid=65532

fail() {
    echo "$0: $*" >&2
    exit 1
}

# usage: read_name TARBALL
# Sets $version and $arch.
read_name() {
    [[ -f $1 && ${1##*/} =~ ^bessgate_([^_]+)_(amd64|arm64)\.tar\.gz$ ]] ||
        fail "$1 is not a file named bessgate_VERSION_ARCH.tar.gz; packaging/build-release makes those"
    [ "${version:-${BASH_REMATCH[1]}}" = "${BASH_REMATCH[1]}" ] || fail "$1 is not of version $version, as the others are"
    version=${BASH_REMATCH[1]} arch=${BASH_REMATCH[2]}
}

# usage: pack ARGUMENT...
# tar, with the same result for the same files.
pack() {
    tar --sort=name --mtime="@$SOURCE_DATE_EPOCH" --numeric-owner --owner=0 --group=0 --mode=go-w,a+rX "$@"
}

# usage: root_filesystem TARBALL OUTPUT
# Writes all files of an image as a tar file. That keeps their owners and modes without root, and on any file share.
root_filesystem() {
    local tree root
    read_name "$1"
    tree=$(mktemp -d -p "$work")
    root=$tree/root
    mkdir -p "$root"/{etc/bessgate,usr/lib,usr/share/doc/bessgate,var/lib/bessgate}
    tar -xzf "$1" -C "$tree" --strip-components=1
    mv "$tree/bin" "$root/usr"
    mv "$tree/lib/bessgate" "$root/usr/lib"
    find "$tree/share/doc/bessgate" -maxdepth 1 \( -name copyright -o -name 'libraries*' -o -name 'licences*' \) \
        -exec cp -t "$root/usr/share/doc/bessgate" {} +
    # The files named copyright refer to these.
    install -Dm644 -t "$root/usr/share/common-licenses" /usr/share/common-licenses/{Apache-2.0,GPL-3,LGPL-2.1}
    add_libraries "$root"
    add_certificates "$root"
    printf 'root:x:0:0::/:\nbessgate:x:%s:%s::/var/lib/bessgate:\n' $uid $uid >"$root/etc/passwd"
    printf 'root:x:0:\nbessgate:x:%s:\n' $uid >"$root/etc/group"
    echo 'hosts: files dns' >"$root/etc/nsswitch.conf"

    (cd "$root" && pack --create --exclude=var/lib/bessgate -- *) >"$2"
    pack --append --file "$2" --owner=$uid --group=$uid -C "$root" var/lib/bessgate
}

# The C library comes from this PC's packages: its own, or the cross compiler's for the other architecture.
add_libraries() {
    local root=$1 triplet source program name loader names=()
    command -v readelf >/dev/null || fail "readelf is missing; install the package binutils"
    case $arch in
    amd64) triplet=x86_64-linux-gnu loader=/lib64/ld-linux-x86-64.so.2 ;;
    arm64) triplet=aarch64-linux-gnu loader=/lib/ld-linux-aarch64.so.1 ;;
    esac
    for source in "/lib/$triplet" "/usr/$triplet/lib" ''; do
        [ ! -e "$source/libc.so.6" ] || break
    done
    [ -n "$source" ] || fail "there is no C library for $arch; install libc6-$arch-cross and libgcc-s1-$arch-cross"

    while read -r program; do
        mapfile -t -O ${#names[@]} names < <(LC_ALL=C readelf -d "$program" 2>/dev/null |
            sed -n '/ld-linux/d; s/.*(NEEDED).*\[\(.*\)\]/\1/p')
    done < <(find "$root/usr" -type f -perm -u+x)
    # Before version 2.34, glibc loads these to look up a host name.
    names+=(libnss_files.so.2 libnss_dns.so.2 libresolv.so.2)
    for name in "${names[@]}"; do
        [ -e "$source/$name" ] || fail "the program needs $name, which is not in $source"
        add_from_package "$root" "$source/$name" "/usr/lib/$triplet/$name"
    done
    add_from_package "$root" "$source/${loader##*/}" "$loader"
}

# Mozilla's list alone. This PC's bundle may also have authorities that only its owner trusts.
add_certificates() {
    local certificates=(/usr/share/ca-certificates/mozilla/*.crt)
    [ -e "${certificates[0]}" ] || fail "there are no root certificates; install the package ca-certificates"
    add_from_package "$1" "${certificates[0]}" /etc/ssl/certs/ca-certificates.crt
    awk 1 "${certificates[@]}" >"$1/etc/ssl/certs/ca-certificates.crt"
    chmod 644 "$1/etc/ssl/certs/ca-certificates.crt"
}

# usage: add_from_package ROOT FILE PLACE
# Adds the file, with the licence and the version of its package.
add_from_package() {
    local real owners package
    real=$(realpath "$2")
    install -D "$real" "$1$3"
    # dpkg knows a library under /lib or under /usr/lib, depending on its age.
    owners=$(dpkg-query --search "$real" 2>/dev/null || dpkg-query --search "${real#/usr}")
    package=$(grep -v -m1 '^diversion ' <<<"$owners")
    package=${package%%: *}
    install -Dm644 -t "$1/usr/share/doc/${package%:*}" "/usr/share/doc/${package%:*}/copyright"
    dpkg-query --show "$package" >"$1/usr/share/doc/${package%:*}/version"
}
