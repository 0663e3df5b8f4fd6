# Kostal Plenticore hybrid and battery inverters. The addresses are those of Kostal's interface description.
name: kostal-plenticore
confirmed_by: [manual, other_projects]
manufacturer: Kostal
model: Plenticore
defaults: {unit_id: 71, tcp_port: 1502, timeout: 3s}
word_order: low_first
swap_words_if: {point: identity.word_order, is: [high_first]}

tables:
  - function: 3
    addresses: [5, 45]
    read: start
    skip_gaps: true
    groups:
      identity:
        - {address: 5, name: word_order, values: {0: low_first, 1: high_first}}
        - {address: 14, name: serial_number, type: string, length: 8}
        - {address: 38, name: firmware, type: string, length: 8}

  - function: 3
    addresses: [56, 57]
    read: poll
    optional: true
    groups:
      inverter:
        - address: 56
          name: state
          type: u32
          values: {0: "off", 1: starting, 6: feeding_in, 7: throttled, 10: standby, 14: overheating, 15: shut_down}

  - function: 3
    addresses: [200, 514]
    read: poll
    skip_gaps: true
    groups:
      battery:
        - {address: 200, name: current_a, type: f32}
        - {address: 216, name: voltage_v, type: f32}
        - {address: 514, name: soc_pct, range: [0, 100]}

  - function: 3
    addresses: [531, 531]
    read: start
    optional: true
    groups:
      identity:
        - {address: 531, name: rated_power_w}

  - function: 3
    addresses: [582, 582]
    read: poll
    groups:
      battery:
        - {address: 582, name: power_w, type: i16}

  - function: 3
    addresses: [1046, 1051]
    read: poll
    optional: true
    groups:
      battery:
        - {address: 1046, name: energy_charged_wh, type: f32}
        - {address: 1048, name: energy_discharged_wh, type: f32}
        - {address: 1050, name: energy_charged_from_ac_wh, type: f32}

  - function: 3
    addresses: [1068, 1069]
    read: start
    optional: true
    groups:
      identity:
        - {address: 1068, name: capacity_wh, type: f32}

  - function: 3
    addresses: [1076, 1080]
    read: poll
    optional: true
    groups:
      battery:
        - {address: 1076, name: max_charge_power_w, type: f32}
        - {address: 1078, name: max_discharge_power_w, type: f32}
        - {address: 1080, name: management, values: {0: internal, 1: digital_inputs, 2: modbus}}

state:
  status: {point: inverter.state, values: {overheating: fault}, otherwise: running, if_unknown: running}
  remote_control: {point: battery.management, values: {modbus: true}, otherwise: false}
  soc_pct: battery.soc_pct
  dc_power_w: battery.power_w
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: inverter.state, only: [overheating]}]

info:
  serial_number: identity.serial_number
  firmware: identity.firmware
  rated_power_w: identity.rated_power_w
  capacity_wh: identity.capacity_wh

# Only silence hands control back, and 1034 keeps its value afterwards. So there is no `release`, and no leftover.
control:
  runs_itself: true
  requires:
    - that: {point: battery.management, is: [modbus]}
      otherwise: external battery control is off; an installer must set it to Modbus in the inverter's service menu
  device_timeout: {after: 30s} # set in the service menu; the default is given as 30 s or 60 s
  power_w: {address: 1034, type: f32, range: [-30000, 30000], rewrite_interval: 5s}
