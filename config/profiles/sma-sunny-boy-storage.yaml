# SMA Sunny Boy Storage and Sunny Tripower Smart Energy. The addresses are those of SMA's register list.
name: sma-sunny-boy-storage
confirmed_by: [manual, other_projects]
manufacturer: SMA
model: Sunny Boy Storage or Sunny Tripower Smart Energy
defaults: {unit_id: 3, tcp_port: 502, timeout: 3s}
pacing: {min_poll_interval: 2s} # an old manual asks for 10 s; owners report that 2 to 3 s works

x-unsigned: &unsigned {type: u32, no_value: [0xFFFFFFFF]}
x-signed: &signed {type: i32, no_value: [0x80000000]}
x-code: &code {type: u32, no_value: [0x00FFFFFD, 0xFFFFFFFF]}

tables:
  - function: 3
    addresses: [30057, 30058]
    read: start
    groups:
      identity:
        - {<<: *unsigned, address: 30057, name: serial_number}

  - function: 3
    addresses: [30201, 30202]
    read: poll
    optional: true
    groups:
      inverter:
        - {<<: *code, address: 30201, name: condition, values: {35: inverter_fault, 303: "off", 307: ok, 455: inverter_warning}}

  - function: 3
    addresses: [30231, 30232]
    read: start
    optional: true
    groups:
      identity:
        - {<<: *unsigned, address: 30231, name: rated_power_w}

  - function: 3
    addresses: [30843, 31404]
    read: poll
    groups:
      battery:
        # The sources disagree on the current's sign, so the power gives it.
        - {<<: *signed, address: 30843, name: current_a, scale: 0.001, negative_if: battery.charge_power_w}
        - {<<: *unsigned, address: 30845, name: soc_pct, range: [0, 100]}
        - {<<: *unsigned, address: 30847, name: soh_pct, range: [1, 100]}
        - {<<: *signed, address: 30849, name: temperature_c, scale: 0.1}
        - {<<: *unsigned, address: 30851, name: voltage_v, scale: 0.01}
        - {<<: *unsigned, address: 31393, name: charge_power_w}
        - {<<: *unsigned, address: 31395, name: discharge_power_w}
        - {address: 31397, name: energy_charged_wh, type: u64, no_value: [-1]}
        - {address: 31401, name: energy_discharged_wh, type: u64, no_value: [-1]}

  - function: 3
    addresses: [40187, 40188]
    read: start
    optional: true
    groups:
      identity:
        - {<<: *unsigned, address: 40187, name: capacity_wh}

  - function: 3
    addresses: [40189, 40192]
    read: poll
    groups:
      battery:
        - {<<: *unsigned, address: 40189, name: max_charge_power_w}
        - {<<: *unsigned, address: 40191, name: max_discharge_power_w}

  - function: 3
    addresses: [41193, 41216]
    read: start
    skip_gaps: true
    optional: true
    groups:
      fallback:
        - {<<: *code, address: 41193, name: mode, values: {2506: keep_values, 2507: fall_back}}
        - {<<: *unsigned, address: 41195, name: timeout_s}
        - {<<: *signed, address: 41215, name: power_w}

state:
  status: {point: inverter.condition, values: {inverter_fault: fault, "off": "off"}, otherwise: running, if_unknown: running}
  soc_pct: battery.soc_pct
  soh_pct: battery.soh_pct
  dc_power_w: {charge: battery.charge_power_w, discharge: battery.discharge_power_w}
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  alarms: [{point: inverter.condition, only: [inverter_fault]}]
  warnings: [{point: inverter.condition, only: [inverter_warning]}]

info:
  serial_number: identity.serial_number
  rated_power_w: identity.rated_power_w
  capacity_wh: identity.capacity_wh

# 40149 and 40151 cannot be read, so nothing shows whether external control is on.
control:
  runs_itself: true
  device_timeout:
    after: 5m
    requires:
      - that: [{point: fallback.mode, is: [keep_values, fall_back]}, {point: fallback.timeout_s, range: [0, 86400]}]
        otherwise: the inverter does not show its timeout in the registers 41193 and 41195, so it may be off
    set: # these stay as they are after a lease, which spares the flash memory
      - {address: 41195, type: u32, value: 60, stored: true, unless: {point: fallback.timeout_s, range: [30, 300]}}
      - {address: 41215, type: i32, value: 0, stored: true, unless: {point: fallback.power_w, is: [0], if_unknown: true}}
      - {address: 41193, type: u32, value: 2507, stored: true}
  start:
    - {address: 40151, type: u32, value: 802, repeat: true, pause: 1s}
  power_w: {address: 40149, type: i32, range: [-15000, 15000], read_back: false, rewrite_interval: 10s}
  release:
    - {address: 40151, type: u32, value: 803}
