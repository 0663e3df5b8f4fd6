# Sungrow SH hybrid inverters. The addresses are those on the wire; the numbers in Sungrow's manual are one higher.
name: sungrow-sh
confirmed_by: [other_projects]
manufacturer: Sungrow
model: SH
defaults: {unit_id: 1, tcp_port: 502, timeout: 3s}
pacing: {request_gap: 30ms} # what the WiNet-S adapter needs
word_order: low_first

tables:
  - function: 4
    addresses: [4989, 5000]
    read: start
    skip_gaps: true
    groups:
      identity:
        - {address: 4989, name: serial_number, type: string, length: 10}
        - {address: 5000, name: rated_power_w, scale: 100, no_value: [0xFFFF]}

  - function: 4
    addresses: [5213, 5635]
    read: poll
    skip_gaps: true
    optional: true # older firmware has neither 5213 nor 5630
    groups:
      battery:
        - {address: 5213, name: power_w, type: i32, no_value: [0x7FFFFFFF]}
        - {address: 5630, name: current_a, type: i16, scale: 0.1, no_value: [0x7FFF]}
        - {address: 5634, name: max_charge_current_a, no_value: [0xFFFF]}
        - {address: 5635, name: max_discharge_current_a, no_value: [0xFFFF]}

  - function: 4
    addresses: [5638, 5638]
    read: start
    optional: true
    groups:
      identity:
        - {address: 5638, name: capacity_wh, scale: 10, no_value: [0xFFFF]}

  - function: 4
    addresses: [12999, 13000]
    read: poll
    groups:
      inverter:
        - address: 12999
          name: state
          no_value: [0xFFFF]
          values: {0x0000: running, 0x0040: running, 0x0800: forced, 0x4000: external_ems, 0x1000: off_grid,
                   0x0008: standby, 0x1400: standby, 0x0001: stopped, 0x8000: stopped, 0x9100: inverter_warning,
                   0x0100: inverter_fault, 0x5500: inverter_fault}
        - {address: 13000, name: charging, bit: 1, no_value: [0xFFFF]}
        - {address: 13000, name: discharging, bit: 2, no_value: [0xFFFF]}

  - function: 4
    addresses: [13019, 13041]
    read: poll
    skip_gaps: true
    groups:
      battery:
        - {address: 13019, name: voltage_v, scale: 0.1, no_value: [0xFFFF]}
        # These two have a sign only in some firmware, and the sources disagree on it.
        - {address: 13020, name: older_current_a, type: i16, scale: 0.1, no_value: [0x7FFF], negative_if: inverter.charging}
        - {address: 13021, name: older_power_w, type: i16, no_value: [0x7FFF, 0xFFFF], negative_if: inverter.charging}
        - {address: 13022, name: soc_pct, scale: 0.1, range: [0, 100]}
        - {address: 13023, name: soh_pct, scale: 0.1, range: [0.1, 100]}
        - {address: 13024, name: temperature_c, type: i16, scale: 0.1, no_value: [0x7FFF]}
        - {address: 13026, name: energy_discharged_wh, type: u32, scale: 100, no_value: [0xFFFFFFFF]}
        - {address: 13040, name: energy_charged_wh, type: u32, scale: 100, no_value: [0xFFFFFFFF]}

  - function: 3
    addresses: [13049, 13051]
    optional: true
    groups:
      ems:
        - {address: 13049, name: mode, values: {0: self_consumption, 2: forced, 3: external}}
        - {address: 13050, name: command, values: {0xAA: charge, 0xBB: discharge, 0xCC: stop}}
        - {address: 13051, name: power_w}

state:
  status: {point: inverter.state, values: {inverter_fault: fault, stopped: "off"}, otherwise: running, if_unknown: running}
  grid_state: {point: inverter.state, values: {off_grid: island, running: connected, forced: connected, external_ems: connected}}
  soc_pct: battery.soc_pct
  soh_pct: battery.soh_pct
  dc_power_w: {first_nonzero: [battery.power_w, battery.older_power_w]}
  dc_voltage_v: battery.voltage_v
  dc_current_a: {first_nonzero: [battery.current_a, battery.older_current_a]}
  max_charge_power_w: {current: battery.max_charge_current_a}
  max_discharge_power_w: {current: battery.max_discharge_current_a}
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: inverter.state, only: [inverter_fault]}]
  warnings: [{point: inverter.state, only: [inverter_warning]}]

info:
  serial_number: identity.serial_number
  rated_power_w: identity.rated_power_w
  capacity_wh: identity.capacity_wh

# EMS mode 3, which has a timeout. The forced mode 2 has none.
control:
  runs_itself: true
  device_timeout:
    after: 60s
    set:
      - {address: 13079, value: 60, read_back: false} # it counts down
  external_if: {point: ems.mode, is: [external]}
  start:
    # The inverter ignores a command until the mode is set, and an old command must not run.
    - {address: 13049, values: [3, 0xCC, 0]}
  power_w:
    address: 13051
    function: 16
    direction: {address: 13050, function: 16, charge: 0xAA, discharge: 0xBB, idle: 0xCC}
    range: [-25000, 25000]
  keepalive: {address: 13079, value: 60, interval: 5s}
  release:
    - {address: 13049, value: 0}
