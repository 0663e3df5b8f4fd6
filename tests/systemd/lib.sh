# shellcheck shell=bash
# What the checks share. They run in order, and each leaves the service running on site.yaml.
set -Eeuo pipefail
trap 'echo "$0: failed at line $LINENO, called from ${BASH_LINENO[*]}" >&2' ERR

if [ ! -f /test/bessgate.deb ] || [ "$(uname -n)" != gateway ]; then
    echo "the checks change the system; start them with tests/systemd/run" >&2
    exit 1
fi
config=/etc/bessgate/config.yaml

fail() {
    echo "$*" >&2
    return 1
}

not() {
    ! "$@" || fail "should have failed: $*"
}

# usage: is EXPECTED COMMAND...
is() {
    local actual
    actual=$("${@:2}" 2>&1) || true
    [ "$actual" = "$1" ] || fail "${*:2}: expected '$1', got '$actual'"
}

# usage: says PATTERN COMMAND...
says() {
    local actual
    actual=$("${@:2}" 2>&1) || true
    grep -qE -- "$1" <<<"$actual" || fail "${*:2}: expected /$1/ in: $actual"
}

eventually() {
    local deadline=$((SECONDS + 60))
    while ((SECONDS < deadline)); do
        if "$@" 2>/dev/null; then return; fi
        sleep 0.2
    done
    "$@"
}

apt_get() {
    DEBIAN_FRONTEND=noninteractive apt-get -qq -y "$@" >/dev/null
}

# usage: unit PROPERTY [UNIT]
unit() {
    systemctl show --value --property="$1" "${2:-bessgate}"
}

# From here on, `journal` leaves out all that came before.
mark_journal() {
    journalctl --sync
    mark=$(date +@%s.%6N)
}

journal() {
    journalctl --sync
    journalctl --quiet --unit=bessgate --since="$mark" --output=cat "$@"
}

# usage: field TOPIC KEY
# Of the retained message, or else of the next one.
field() {
    mosquitto_sub -t "bessgate/$1" -C 1 -W 5 | jq -r ".$2"
}

# The simulators go when the network does, as real devices do.
simulate() {
    systemd-run --quiet --collect --unit="simulator-$1" --property={Wants,Before}=network.target bessgate simulate "$@"
}

# Waits until the service is as site.yaml should make it, with no lease.
settled() {
    eventually is '3 of 4 devices online, broker connected, 0 leases' unit StatusText
    eventually is released field storaxe-1/control state
    eventually is released field pcs-1/control state
}

restore_config() {
    cat /test/site.yaml >"$config"
}

# usage: discharge DEVICE
discharge() {
    mosquitto_pub -q 1 -t "bessgate/$1/set" -m '{"power_w": 25000}'
    eventually is active field "$1/control" state
    eventually is discharging field "$1/state" status
}

# In 100 W, from the device itself: holding register 32, RealPowerReq.
storaxe_setpoint() {
    mbpoll -1 -q -p 5020 -t 4 -r 32 127.0.0.1 | sed -n 's/^\[32\]:\s*//p'
}

# The broker keeps this session, and what comes for it, across its restart.
history=(mosquitto_sub -c -i historian -q 1 -t bessgate/pack-1/history)

# Stops the broker, and waits until a reading from after that is on disk.
buffer_a_reading() {
    "${history[@]}" -E
    systemctl stop mosquitto
    eventually buffer_has_a_reading_after "$(date -u +%FT%T.%3NZ)"
}

buffer_has_a_reading_after() {
    grep -aoE 'pack-1state\{"time":"[^"]+' /var/lib/bessgate/buffer.db | cut -d'"' -f4 | sort | tail -n1 >/tmp/time
    [[ $(</tmp/time) > $1 ]]
}

expect_buffered_reading() {
    systemctl start mosquitto
    eventually says "\"time\":\"$(</tmp/time)\"" "${history[@]}" -W 2
}

mark_journal
