# SolarEdge StorEdge inverters, with the first battery. The addresses are those of the Power Control protocol.
# A float that the device does not have is NaN or the type's extreme, which each `range` makes null.
name: solaredge-storedge
confirmed_by: [manual, other_projects]
manufacturer: SolarEdge
model: StorEdge
defaults: {unit_id: 1, tcp_port: 1502, timeout: 3s}
word_order: low_first

tables:
  - function: 3
    addresses: [0xE004, 0xE004]
    groups:
      storage:
        - address: 0xE004
          name: control_mode
          values: {0: disabled, 1: self_consumption, 2: time_of_use, 3: backup_only, 4: remote_control}

  - function: 3
    addresses: [0xE110, 0xE143]
    read: start
    skip_gaps: true
    groups:
      identity:
        - {address: 0xE110, name: model, type: string, length: 16}
        - {address: 0xE120, name: firmware, type: string, length: 16}
        - {address: 0xE130, name: serial_number, type: string, length: 16}
        - {address: 0xE142, name: capacity_wh, type: f32, range: [0, 1000000]}

  - function: 3
    addresses: [0xE144, 0xE147]
    read: poll
    groups:
      battery:
        - {address: 0xE144, name: max_charge_power_w, type: f32, range: [0, 1000000]}
        - {address: 0xE146, name: max_discharge_power_w, type: f32, range: [0, 1000000]}

  - function: 3
    addresses: [0xE170, 0xE187]
    read: poll
    groups:
      battery:
        - {address: 0xE170, name: voltage_v, type: f32, range: [0, 2000]}
        # No source gives the current's sign, so the power does.
        - {address: 0xE172, name: current_a, type: f32, range: [-10000, 10000], negative_if: {point: battery.power_w, below: 0}}
        - {address: 0xE174, name: power_w, type: f32, scale: -1, range: [-1000000, 1000000]}
        - {address: 0xE176, name: energy_discharged_wh, type: u64, no_value: [-1]}
        - {address: 0xE17A, name: energy_charged_wh, type: u64, no_value: [-1]}
        - {address: 0xE182, name: soh_pct, type: f32, range: [0.1, 100]}
        - {address: 0xE184, name: soc_pct, type: f32, range: [0, 100]}
        - address: 0xE186
          name: state
          type: u32
          no_value: [0xFFFFFFFF]
          values: {0: "off", 1: standby, 2: starting, 3: charging, 4: discharging, 5: battery_fault, 7: idle}

state:
  status: {point: battery.state, values: {battery_fault: fault}, otherwise: running, if_unknown: running}
  soc_pct: battery.soc_pct
  soh_pct: battery.soh_pct
  dc_power_w: battery.power_w
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: battery.state, only: [battery_fault]}]

info:
  model: identity.model
  firmware: identity.firmware
  serial_number: identity.serial_number
  rated_power_w: battery.max_discharge_power_w
  capacity_wh: identity.capacity_wh

# Remote control. The powers are limits, and while discharging, solar power comes first.
control:
  runs_itself: true
  device_timeout:
    after: 90s
    set:
      - {address: 0xE004, value: 4, stored: true} # the next two registers apply only under remote control
      - {address: 0xE00A, value: 7, stored: true} # self-consumption after the timeout
      - {address: 0xE00B, type: u32, value: 90, repeat: true}
  # Also after the timeout, since the last setpoint then still limits the battery.
  external_if: {point: storage.control_mode, is: [remote_control]}
  start:
    - {address: 0xE005, value: 1, stored: true} # allow charging from the grid
  power_w:
    address: 0xE010
    charge_address: 0xE00E
    type: f32
    direction: {address: 0xE00D, charge: 3, discharge: 4, idle: 0}
    range: [-30000, 30000]
    rewrite_interval: 30s
  release:
    - {address: 0xE00D, value: 7}
    - {address: 0xE00E, type: f32, restore: true, value_from: battery.max_charge_power_w}
    - {address: 0xE010, type: f32, restore: true, value_from: battery.max_discharge_power_w}
    - {address: 0xE005, restore: true}
    - {address: 0xE004, restore: true, value: 1}
    - {address: 0xE00A, restore: true}
