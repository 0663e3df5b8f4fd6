# The BMS of Pylontech's high-voltage stacks, such as Powercube and Force. It takes no setpoint.
name: pylontech-high-voltage
confirmed_by: [other_projects]
manufacturer: Pylontech
model: High-voltage stack
defaults: {unit_id: 1, tcp_port: 502}

tables:
  - function: 3
    addresses: [0x1100, 0x112E]
    read: poll
    groups:
      system:
        - address: 0x1100
          name: flags
          bits: {3: system_error, 4: current_protection, 5: voltage_protection, 6: temperature_protection,
                 10: idle, 11: charging, 12: discharging, 13: sleep}
        - address: 0x1101
          name: protections
          bits: {0: cell_undervoltage, 1: cell_overvoltage, 2: stack_undervoltage, 3: stack_overvoltage,
                 4: too_cold_to_charge, 5: too_hot_to_charge, 6: too_cold_to_discharge, 7: too_hot_to_discharge,
                 8: charge_overcurrent, 9: discharge_overcurrent, 10: short_circuit, 12: module_overtemperature,
                 13: module_undervoltage, 14: module_overvoltage}
        - address: 0x1102
          name: warnings
          bits: {0: cell_voltage_low, 1: cell_voltage_high, 2: stack_voltage_low, 3: stack_voltage_high,
                 4: charge_temperature_low, 5: charge_temperature_high, 6: discharge_temperature_low,
                 7: discharge_temperature_high, 8: charge_current_high, 9: discharge_current_high,
                 11: bms_temperature_high, 12: module_temperature_high, 13: module_voltage_low, 14: module_voltage_high}
        - {address: 0x1103, name: voltage_v, scale: 0.1}
        - {address: 0x1104, name: current_a, type: i32, scale: -0.01}
        - {address: 0x1106, name: temperature_c, type: i16, scale: 0.1}
        - {address: 0x1107, name: soc_pct, range: [0, 100]}
        - {address: 0x1108, name: cycles}
        - {address: 0x1109, name: max_charge_voltage_v, scale: 0.1}
        - {address: 0x110A, name: max_charge_current_a, type: i32, scale: 0.01}
        - {address: 0x110C, name: min_discharge_voltage_v, scale: 0.1}
        - {address: 0x110D, name: max_discharge_current_a, type: i32, scale: -0.01}
        - {address: 0x1110, name: cell_voltage_max_v, scale: 0.001, no_value: [0]}
        - {address: 0x1111, name: cell_voltage_min_v, scale: 0.001, no_value: [0]}
        - {address: 0x1114, name: cell_temperature_max_c, type: i16, scale: 0.1}
        - {address: 0x1115, name: cell_temperature_min_c, type: i16, scale: 0.1}
        - {address: 0x1120, name: soh_pct, range: [1, 100]}
        # In kWh, as Pylontech's own integration reads them. OpenEMS takes them for Wh.
        - {address: 0x112B, name: energy_charged_wh, type: u32, scale: 1000}
        - {address: 0x112D, name: energy_discharged_wh, type: u32, scale: 1000}

  - function: 3
    addresses: [0x1450, 0x145F]
    read: start
    optional: true
    groups:
      identity:
        - {address: 0x1450, name: serial_number, type: string, length: 16} # of the first stack

state:
  status: # a protection may forbid one direction only
    point: system.flags
    values: {charging: running, discharging: running, system_error: fault, current_protection: fault,
             voltage_protection: fault, temperature_protection: fault, sleep: standby}
    otherwise: running
  soc_pct: system.soc_pct
  soh_pct: system.soh_pct
  dc_voltage_v: system.voltage_v
  dc_current_a: system.current_a
  max_charge_power_w: {current: system.max_charge_current_a}
  max_discharge_power_w: {current: system.max_discharge_current_a}
  energy_charged_wh: system.energy_charged_wh
  energy_discharged_wh: system.energy_discharged_wh
  cell_voltage_min_v: system.cell_voltage_min_v
  cell_voltage_max_v: system.cell_voltage_max_v
  temperature_min_c: system.cell_temperature_min_c
  temperature_max_c: system.cell_temperature_max_c
  alarms: [{point: system.flags, only: [system_error]}, {point: system.protections}]
  warnings: [{point: system.warnings}]

info:
  serial_number: identity.serial_number
