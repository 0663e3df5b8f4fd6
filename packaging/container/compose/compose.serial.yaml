# To use serial ports, copy this file to compose.override.yaml. In gateway/config.yaml, write /host in front of the
# port's path, as in /host/dev/serial/by-id/usb-...
#
# It does not use `devices`. With that, a missing adapter keeps the gateway from starting, and so from releasing its
# other devices, and an adapter that is plugged in again may stay lost.
services:
  gateway:
    volumes:
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
    # The group of the ports, as `stat -c %g /dev/ttyUSB0` prints it. It is 20 on Debian and Ubuntu.
    group_add: ["20"]
