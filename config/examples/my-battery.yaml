# A profile for an imaginary battery system, to start one's own from. docs/profiles.md explains every key.
# In the config: `profile: ./my-battery.yaml`.
name: my-battery
manufacturer: Example
model: Cabinet 50
defaults: {unit_id: 1, tcp_port: 502}
pacing: {request_gap: 50ms}
address_base: 1 # this manual counts its registers from 1

tables:
  - function: 4
    addresses: [1, 20]
    read: start # before the first state
    groups:
      identity:
        - {address: 1, name: serial_number, type: string, length: 8}
        - {address: 9, name: firmware, type: version, format: b1.b0}
        - {address: 10, name: rated_power_w, scale: 100}
        - {address: 11, name: capacity_wh, scale: 100}
        - {address: 12, name: racks}

  - function: 4
    addresses: [101, 130]
    read: poll # for every state
    groups:
      system:
        - {address: 101, name: mode, values: {0: stopped, 1: starting, 2: running, 3: tripped}}
        - {address: 102, name: local_control, bit: 0}
        - {address: 103, name: faults, bits: {0: overvoltage, 1: undervoltage, 2: overtemperature, 8: fan_worn}}
        # This device counts charging as positive, and the gateway discharging: hence the negative scales.
        - {address: 104, name: power_w, type: i32, scale: -1}
        - {address: 106, name: voltage_v, scale: 0.1}
        - {address: 107, name: current_a, type: i16, scale: -0.1}
        - {address: 108, name: soc_pct, scale: 0.1, range: [0, 100], no_value: [0xFFFF]}
        - {address: 109, name: max_charge_power_w, scale: 100}
        - {address: 110, name: max_discharge_power_w, scale: 100}

  - function: 4
    addresses: [201, 210]
    groups:
      counters:
        - {address: 201, name: charged_wh, type: f32, scale: 1000}
        - {address: 203, name: discharged_wh, type: f32, scale: 1000}

  - function: 4
    addresses: [1001, 1020] # of the first rack
    per_part: true
    groups:
      rack:
        - {address: 1001, name: voltage_v, scale: 0.1}
        - {address: 1002, name: temperature_c, raw_offset: -400, scale: 0.1}
        - {address: 1003, name: fault, values: {0: none, 1: fuse_blown, 2: contactor_stuck}}

repeat:
  rack: {count: 8, stride: 100, count_from: identity.racks}

state:
  status:
    point: system.mode
    values: {stopped: "off", starting: starting, running: running, tripped: fault}
  remote_control: {point: system.local_control, values: {"true": false, "false": true}}
  soc_pct: system.soc_pct
  power_w: system.power_w
  dc_voltage_v: system.voltage_v
  dc_current_a: system.current_a
  max_charge_power_w: system.max_charge_power_w
  max_discharge_power_w: system.max_discharge_power_w
  energy_charged_wh: counters.charged_wh
  energy_discharged_wh: counters.discharged_wh
  temperature_min_c: rack.temperature_c # the least of all racks
  temperature_max_c: rack.temperature_c
  alarms:
    - {point: system.faults, except: [fan_worn]}
    - {point: rack.fault}
  warnings:
    - {point: system.faults, only: [fan_worn]}

info:
  serial_number: identity.serial_number
  firmware: identity.firmware
  rated_power_w: identity.rated_power_w
  capacity_wh: identity.capacity_wh

writable:
  - {address: 11, name: fan, values: {0: automatic, 1: full}, release: 0}
  - {address: 12, name: ramp_rate_w_per_s, scale: 100, range: [100, 50000]}

# Holding registers; docs/profile-control.md explains this section.
# Nothing is written unless the device's config has `control: {enabled: true}`.
control:
  device_timeout:
    after: 30s
    set:
      - {address: 5, value: 30} # the device stops after 30 s without a keepalive
  start:
    - {address: 1, value: 1} # take setpoints over Modbus
  power_w: {address: 2, type: i32, scale: -1, range: [-50000, 50000]}
  keepalive: {address: 4, counts: true, interval: 5s}
  release:
    - {address: 1, value: 0}
    - {address: 5, value: 0}
  reset_alarms:
    - {address: 6, value: 1}
