# The add-on as Home Assistant's Supervisor sees it. The script `build` fills in `version` and `arch`.
name: bessgate
slug: bessgate
version: "@VERSION@"
description: Reads and controls battery storage over Modbus
arch: [amd64, aarch64]

# Before Home Assistant itself, since a battery may be waiting for its release. Mosquitto starts earlier and stops later.
startup: services
# Stopping takes up to 12 s for the releases, 2 s for the broker and 3 s for the disk; just after a crash, 7 s more.
timeout: 30
watchdog: http://[HOST]:[PORT:8099]/healthz
services: ["mqtt:want"]
uart: true
# `uart` leaves out a PC's own ports. The Supervisor passes over those that do not exist.
devices: [/dev/ttyS0, /dev/ttyS1, /dev/ttyS2, /dev/ttyS3]
# Newer Supervisors call it app_config and know both names. Older ones know only this one.
map:
  - type: addon_config

ingress: true
ingress_port: 8099
panel_icon: mdi:home-battery
panel_title: Batteries

options:
  devices: []

# src/cli/add_on/form.rs turns these fields into a config, and the gateway checks their limits.
schema:
  devices:
    - name: match(^[A-Za-z0-9_-]{1,64}$)
      profile: "list(eaton-xstorage-compact|movicom-bms-mini|vertiv-netsure-lithium|ads-tec-storaxe|\
        socomec-sunsys-pcs2|sunspec|victron-gx|sma-sunny-boy-storage|sungrow-sh|huawei-luna2000|solaredge-storedge|\
        kostal-plenticore|deye-three-phase|sigenergy-sigenstor|pylontech-high-voltage)?"
      tcp: str?
      rtu_over_tcp: str?
      # Not the type `device`: with that, the Supervisor does not start the add-on while one adapter is missing.
      serial: str?
      baud: int?
      parity: list(none|even|odd)?
      stop_bits: int(1,2)?
      echo: bool?
      unit_id: int(0,255)?
      poll_interval: str?
      publish_interval: str?
      detail_interval: str?
      timeout: str?
      capacity_wh: float?
      control: bool?
      max_charge_power_w: float(0,)?
      max_discharge_power_w: float(0,)?
      min_soc_pct: float(0,100)?
      max_soc_pct: float(0,100)?
      setpoint_ttl: str?
      grace: str?
      allow: str?
      watchdog_confirmed: bool?
      options: str?
      profile_file: str?
  config_file: str?
  mqtt_url: str?
  mqtt_username: str?
  mqtt_password: password?
  mqtt_prefix: str?
  mqtt_version: list(5|3.1.1)?
  log_level: list(error|warn|info|debug)?
