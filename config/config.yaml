# The configuration of bessgate. A line that is commented out shows a default or an example.
# After an edit:  bessgate check && systemctl reload bessgate
# A reload applies changes under `devices`; any other change needs a restart.

mqtt:
  url: mqtt://127.0.0.1:1883      # mqtts://HOST:8883 for TLS
  prefix: bessgate                # may have levels: plant/north/bess
  # qos: 1                        # of telemetry; commands, results and events always have 1
  # version: 5                    # or 3.1.1
  # username: gateway
  # password_file: mqtt-password  # in $CREDENTIALS_DIRECTORY, else beside this file
  # tls:
  #   ca_file: ca.pem             # default: the system's roots
  #   cert_file: gateway.pem      # with key_file, if the broker asks for a certificate
  #   key_file: gateway.key

home_assistant:
  discovery: true
  # prefix: homeassistant

# Readings are kept in state_dir while the broker is away. Under systemd it is set already.
# state_dir: /var/lib/bessgate
# buffer:
#   max_size: 256MB

# The read-only status page, /metrics and /healthz. Without this key nothing listens.
# http:
#   listen: 127.0.0.1:9810

# A device needs only a name, a profile and its address. To use an example, remove the "# " from the start of
# its lines and put in the address of yours. Nothing is written to a device unless control.enabled is true.
devices:

# # Eaton xStorage Compact, on ports 510, 516 and 520
# - name: eaton-1
#   profile: eaton-xstorage-compact
#   tcp: 192.0.2.10
#   poll_interval: 1s             # at least 500ms
#   detail_interval: 10s          # or off
#   group_intervals: {grid_meter: 2s}

# # Movicom BMS Mini, on RS-485 (or tcp: HOST)
# - name: bms-1
#   profile: movicom-bms-mini
#   serial: {path: /dev/ttyUSB0, baud: 9600, parity: none, stop_bits: 1}
#   unit_id: 32

# # Vertiv NetSure lithium, behind a transparent converter (or on serial); one entry for each pack
# - name: pack-1
#   profile: vertiv-netsure-lithium
#   rtu_over_tcp: 192.0.2.12:4001
#   unit_id: 39                   # 38 plus the code on its DIP switches

# # ads-tec StoraXe
# - name: storaxe-1
#   profile: ads-tec-storaxe
#   tcp: 192.0.2.13
#   options:
#     interface_version: 17       # the system itself reports none above 14

# # Socomec SUNSYS PCS2, which takes one TCP connection only
# - name: pcs-1
#   profile: socomec-sunsys-pcs2
#   tcp: 192.0.2.14
#   options:
#     watchdog_confirmed: false   # true once its communication watchdog is switched on at the display
#   control:
#     enabled: false              # true makes this gateway the device's only controller
#     max_charge_power_w: 50000
#     max_discharge_power_w: 50000
#     min_soc_pct: 10
#     max_soc_pct: 95
#     setpoint_ttl: 15m           # a setpoint that is not renewed ends after this long
#     grace: 45s                  # or this long after the broker or the link is lost
