# The configuration of bessgate. The image sets state_dir and http.listen, and compose.yaml passes the password.
# After an edit:  docker compose run --rm gateway check && docker compose restart gateway

mqtt:
  url: mqtt://broker:1883
  username: gateway

# To use an example, remove the "# " from the start of its lines and put in the address of your device.
# Nothing is written to a device unless control.enabled is true.
devices:

# - name: pcs-1
#   profile: socomec-sunsys-pcs2
#   tcp: 192.0.2.10
#   control: {enabled: false, max_charge_power_w: 50000, max_discharge_power_w: 50000, min_soc_pct: 10}

# # A serial port needs compose.serial.yaml
# - name: pack-1
#   profile: vertiv-netsure-lithium
#   serial: /host/dev/ttyUSB0
