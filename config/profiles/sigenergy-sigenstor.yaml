# A Sigenergy SigenStor plant. The addresses are those of Sigenergy's Modbus protocol V2.9.
# Each request costs a second, so the state poll is a single one.
name: sigenergy-sigenstor
confirmed_by: [manual, other_projects]
manufacturer: Sigenergy
model: SigenStor
defaults: {unit_id: 247, tcp_port: 502, timeout: 3s}
units: {inverter: 1}
pacing: {request_gap: 1s}

tables:
  - function: 4
    addresses: [30014, 30051]
    read: poll
    groups:
      battery:
        - {address: 30014, name: soc_pct, scale: 0.1, range: [0, 100]}
        - {address: 30037, name: power_w, type: i32, scale: -1}
        - {address: 30047, name: max_charge_power_w, type: u32, no_value: [0xFFFFFFFF]}
        - {address: 30049, name: max_discharge_power_w, type: u32, no_value: [0xFFFFFFFF]}
        - {address: 30051, name: plant_state, values: {0: standby, 1: running, 2: plant_fault, 3: shut_down}}

  - function: 4
    addresses: [30068, 30087]
    groups:
      ratings:
        - {address: 30068, name: charge_power_w, type: u32, no_value: [0xFFFFFFFF]}
        - {address: 30070, name: discharge_power_w, type: u32, no_value: [0xFFFFFFFF]}
        - {address: 30083, name: capacity_wh, type: u32, scale: 10, no_value: [0xFFFFFFFF]}
        - {address: 30087, name: soh_pct, scale: 0.1, range: [0.1, 100]}

  - function: 4
    addresses: [30200, 30207]
    read: start
    groups:
      energy:
        - {address: 30200, name: charged_wh, type: u64, scale: 10, no_value: [-1]}
        - {address: 30204, name: discharged_wh, type: u64, scale: 10, no_value: [-1]}

  - function: 4
    unit: inverter
    addresses: [30515, 30524]
    read: start
    optional: true
    groups:
      identity:
        - {address: 30515, name: serial_number, type: string, length: 10}

  - function: 3
    addresses: [40029, 40029]
    read: on_request
    groups:
      remote_ems:
        - {address: 40029, name: enabled, bit: 0}

state:
  status: {point: battery.plant_state, values: {plant_fault: fault, shut_down: "off"}, otherwise: running, if_unknown: running}
  soc_pct: battery.soc_pct
  soh_pct: ratings.soh_pct
  dc_power_w: battery.power_w
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  energy_charged_wh: energy.charged_wh
  energy_discharged_wh: energy.discharged_wh
  alarms: [{point: battery.plant_state, only: [plant_fault]}]

info:
  serial_number: identity.serial_number
  rated_power_w: ratings.discharge_power_w
  capacity_wh: ratings.capacity_wh

# Remote EMS. The powers are limits that apply in every mode, and a limit of 0 may count as none.
control:
  runs_itself: true
  device_timeout: {after: never}
  external_if: remote_ems.enabled
  start:
    - {address: 40031, value: 1} # standby, so that no old command runs
    - {address: 40029, value: 1}
  power_w:
    address: 40034
    charge_address: 40032
    type: u32
    direction: {address: 40031, charge: 4, discharge: 6, idle: 1} # charge from solar power first; discharge the battery first
    range: [-500000, 500000]
  release:
    - {address: 40032, type: u32, restore: true, value_from: [ratings.charge_power_w, battery.max_charge_power_w]}
    - {address: 40034, type: u32, restore: true, value_from: [ratings.discharge_power_w, battery.max_discharge_power_w]}
    - {address: 40029, value: 0}
