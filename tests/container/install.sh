# shellcheck shell=bash
# What the steps of the image and of the add-on share, after .ci/lib.sh: their tools, and the lint of their tests.

case $(dpkg --print-architecture) in
amd64) other=arm64 ;;
*) other=amd64 ;;
esac
apt_install binutils buildah ca-certificates iproute2 "libc6-$other-cross" "libgcc-s1-$other-cross" mosquitto procps \
    qemu-user
python_env consumers -r tests/consumers/requirements.txt

"${cache:?}/consumers/bin/ruff" format --no-cache --line-length 120 --check tests/container
"$cache/consumers/bin/ruff" check --no-cache --line-length 120 tests/container
