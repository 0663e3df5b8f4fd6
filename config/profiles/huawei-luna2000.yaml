# Huawei SUN2000 inverters with a LUNA2000 battery. The addresses are those on the wire.
name: huawei-luna2000
confirmed_by: [other_projects]
manufacturer: Huawei
model: SUN2000 with LUNA2000
defaults: {unit_id: 1, tcp_port: 502, timeout: 10s, connect_delay: 1500ms}
pacing: {request_gap: 50ms}

x-unsigned: &unsigned {type: u32, no_value: [0xFFFFFFFF]}

tables:
  - function: 3
    addresses: [30000, 30024]
    read: start
    groups:
      identity:
        - {address: 30000, name: model, type: string, length: 15}
        - {address: 30015, name: serial_number, type: string, length: 10}

  - function: 3
    addresses: [37046, 37049]
    read: poll
    groups:
      battery:
        - {<<: *unsigned, address: 37046, name: max_charge_power_w}
        - {<<: *unsigned, address: 37048, name: max_discharge_power_w}

  - function: 3
    addresses: [37758, 37783]
    read: poll
    groups:
      battery:
        - {<<: *unsigned, address: 37758, name: capacity_wh}
        - {address: 37760, name: soc_pct, scale: 0.1, range: [0, 100]}
        - address: 37762
          name: state
          no_value: [0xFFFF]
          values: {0: offline, 1: standby, 2: running, 3: battery_fault, 4: sleep}
        - {address: 37763, name: bus_voltage_v, scale: 0.1, no_value: [0xFFFF]}
        # No source gives the current's sign, so the power does.
        - address: 37764
          name: bus_current_a
          type: i16
          scale: 0.1
          no_value: [0x7FFF]
          negative_if: {point: battery.power_w, below: 0}
        - {address: 37765, name: power_w, type: i32, scale: -1, no_value: [0x7FFFFFFF]}
        - {<<: *unsigned, address: 37780, name: energy_charged_wh, scale: 10}
        - {<<: *unsigned, address: 37782, name: energy_discharged_wh, scale: 10}

  - function: 3
    addresses: [47100, 47100]
    read: on_request
    groups:
      forcing:
        - {address: 47100, name: command, values: {0: stop, 1: charge, 2: discharge}}

state:
  status: {point: battery.state, values: {battery_fault: fault}, otherwise: running, if_unknown: running}
  soc_pct: battery.soc_pct
  dc_power_w: battery.power_w
  dc_voltage_v: battery.bus_voltage_v
  dc_current_a: battery.bus_current_a
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: battery.state, only: [battery_fault]}]

info:
  model: identity.model
  serial_number: identity.serial_number
  rated_power_w: battery.max_discharge_power_w
  capacity_wh: battery.capacity_wh

# Forced charging and discharging for a set time, which starts again with each write of 47100.
control:
  runs_itself: true
  device_timeout:
    after: 2m
    set:
      - {address: 47246, value: 0, stored: true} # for a time, and not up to a target SoC
      - {address: 47083, value: 2} # minutes
  external_if: {point: forcing.command, is: [charge, discharge]}
  start:
    - {address: 47087, value: 1, stored: true} # allow charging from the grid
  power_w:
    address: 47249
    charge_address: 47247
    type: u32
    direction: {address: 47100, charge: 1, discharge: 2} # 0 would not hold the battery idle, but hand it back
    range: [-30000, 30000]
    rewrite_interval: 30s
  release:
    - {address: 47100, value: 0}
    - {address: 47087, restore: true}
