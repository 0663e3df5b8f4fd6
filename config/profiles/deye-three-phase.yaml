# Deye and Sunsynk three-phase hybrid inverters, for low-voltage and high-voltage batteries.
# The addresses are those on the wire. No request is longer than 20 registers, and every write uses function 16.
name: deye-three-phase
confirmed_by: [other_projects]
manufacturer: Deye
model: Three-phase hybrid inverter
defaults: {unit_id: 1, tcp_port: 502, baud: 9600}
pacing: {request_gap: 50ms}
word_order: low_first

x-low-voltage: &low_voltage {point: identity.kind, is: [low_voltage]}
x-high-voltage: &high_voltage {point: identity.kind, is: [high_voltage]}
x-by-kind: &by_kind
  - {when: *low_voltage, factor: 1}
  - {when: *high_voltage, factor: 10}
# On high voltage, the counters count whole kWh from firmware 1098 on. The version's digits are hexadecimal.
x-by-firmware: &by_firmware
  - {when: *low_voltage, factor: 1}
  - {when: [*high_voltage, {point: identity.firmware_code, below: 0x1098, if_unknown: true}], factor: 1}
  - {when: *high_voltage, factor: 10}

tables:
  - function: 3
    addresses: [0, 21]
    read: start
    skip_gaps: true
    groups:
      identity:
        - address: 0
          name: kind
          values: {0x0005: low_voltage, 0x0500: low_voltage, 0x0006: high_voltage, 0x0007: high_voltage,
                   0x0008: high_voltage, 0x0600: high_voltage, 0x0601: high_voltage}
        - {address: 3, name: serial_number, type: string, length: 5}
        - {address: 15, name: firmware_code}
        - {address: 20, name: rated_power_w, type: u32, scale: 0.1}

  - function: 3
    addresses: [212, 213]
    read: poll
    groups:
      battery:
        - {address: 212, name: max_charge_current_a}
        - {address: 213, name: max_discharge_current_a}

  - function: 3
    addresses: [500, 500]
    read: poll
    groups:
      inverter:
        - {address: 500, name: state, values: {0: standby, 1: self_test, 2: normal, 3: inverter_warning, 4: inverter_fault}}

  - function: 3
    addresses: [516, 519]
    read: poll
    groups:
      battery:
        - {address: 516, name: energy_charged_wh, type: u32, scale: 100, scale_by: *by_firmware}
        - {address: 518, name: energy_discharged_wh, type: u32, scale: 100, scale_by: *by_firmware}

  - function: 3
    addresses: [587, 591]
    read: poll
    groups:
      battery:
        - {address: 587, name: voltage_v, scale: 0.01, scale_by: *by_kind}
        - {address: 588, name: soc_pct, range: [0, 100]}
        - {address: 590, name: power_w, type: i16, scale_by: *by_kind}
        - {address: 591, name: current_a, type: i16, scale: 0.01, negative_if: {point: battery.power_w, below: 0}}

  - function: 3
    addresses: [1100, 1105] # only from protocol V105.1 on
    read: start
    skip_gaps: true
    groups:
      remote:
        - {address: 1100, name: mode}
        - {address: 1101, name: timeout_s, no_value: [0xFFFF]}
        - {address: 1104, name: controlled_side}
        - {address: 1105, name: battery_strategy}

state:
  status: {point: inverter.state, values: {inverter_fault: fault}, otherwise: running, if_unknown: running}
  soc_pct: battery.soc_pct
  dc_power_w: battery.power_w
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  max_charge_power_w: {current: battery.max_charge_current_a}
  max_discharge_power_w: {current: battery.max_discharge_current_a}
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: inverter.state, only: [inverter_fault]}]
  warnings: [{point: inverter.state, only: [inverter_warning]}]

info:
  serial_number: identity.serial_number
  rated_power_w: identity.rated_power_w

# Remote mode.
control:
  runs_itself: true
  requires:
    - that: {point: remote.mode, range: [0, 3]}
      otherwise: this firmware has no remote mode, and so no setpoint and no timeout; it needs protocol V105.1 or later
    - that: [{point: remote.controlled_side, range: [0, 2]}, {point: remote.battery_strategy, range: [0, 5]}]
      otherwise: this firmware has the older layout of the remote mode, without a setpoint for the battery; update it
  device_timeout:
    after: 60s
    set:
      - {address: 1101, function: 16, value: 60, repeat: true}
  external_if: {point: remote.mode, is: [1]}
  start:
    - {address: 1104, function: 16, value: 1} # control the battery's side
    - {address: 1105, function: 16, value: 2} # by its power
  power_w:
    address: 1109
    function: 16
    type: i16
    scale: 0.1
    percent_of: identity.rated_power_w
    range: [-100, 100]
    before_zero: 1 # one project found that a plain 0 leaves the last setpoint in force
    rewrite_interval: 10s
  enable:
    - {address: 1100, function: 16, value: 1}
  release:
    - {address: 1100, function: 16, value: 0}
