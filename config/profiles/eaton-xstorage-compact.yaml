# Eaton xStorage Compact, "Customer Modbus TCP mapping" 1.6.6. The numbers in comments are its sections.
# The unit counts charging as positive, so its powers and currents have a negative scale here.
name: eaton-xstorage-compact
confirmed_by: [manual]
manufacturer: Eaton
model: xStorage Compact
driver: eaton
defaults: {unit_id: 0, tcp_port: 510}
pacing: {request_gap: 500ms, write_gap: 500ms}

tables:
  - function: 4
    addresses: [1, 119]
    read: poll
    groups:
      system: # 3.1
        - {address: 1, name: map_version, type: version, format: x.x.xx}
        - {address: 2, name: year}
        - {address: 3, name: month}
        - {address: 4, name: day}
        - {address: 5, name: hour}
        - {address: 6, name: minute}
        - {address: 7, name: second}
        - {address: 8, name: units_connected, bits: &units {0: pcs_1, 1: pcs_2, 2: pcs_3, 3: pcs_4, 4: pcs_5}}
        - {address: 9, name: units_grid_tied, bits: *units}
        - {address: 10, name: units_autonomous, bits: *units}
        - {address: 11, name: units_in_island, bits: *units}
        - address: 12
          name: units_in_fault
          bits: {0: pcs_1_fault, 1: pcs_2_fault, 2: pcs_3_fault, 3: pcs_4_fault, 4: pcs_5_fault}
        - {address: 13, name: units_starting, bits: *units}
        - {address: 14, name: units_in_bypass, bits: *units}
        - {address: 15, name: units_in_service, bits: *units}
        - {address: 16, name: units_offline, bits: *units}
        - {address: 17, name: units_in_pool, bits: *units}
        - address: 18
          name: in_control
          values: {0: unknown, 1: application_controller, 2: system_controller, 3: remote}
        - {address: 19, name: control_method, values: {0: local, 1: remote}}
        - address: 20
          name: alarm_severity
          bits: {0: low_alarm, 1: medium_alarm, 2: major_alarm, 3: critical_alarm}
        - address: 21
          name: alarm_sources
          bits: {0: pcs_1, 1: pcs_2, 2: pcs_3, 3: pcs_4, 4: pcs_5, 5: xc_1, 6: xc_2, 7: xc_3, 8: xc_4, 9: xc_5, 10: xv}
        - address: 22
          name: pool_mode
          values: {0: idle, 1: service, 2: local, 3: manual, 4: schedule, 5: remote, 6: backup, 7: soc_balancing, 8: error}
        - {address: 23, name: requested_power_w, type: i16, scale: -100}
        - {address: 24, name: power_w, type: i16, scale: -100}
        - {address: 25, name: requested_reactive_power_var, type: i16, scale: 100}
        - {address: 26, name: reactive_power_var, type: i16, scale: 100}
        - {address: 28, name: ramp_rate_w_per_s, scale: 100}
        - {address: 30, name: peak_shave_limit_w, scale: 1000}
        - {address: 31, name: grid_export_limit_w, scale: 1000}
        - {address: 32, name: grid_import_limit_w, scale: 1000}
        - {address: 33, name: charge_limit_w, scale: 1000}
        - {address: 34, name: discharge_limit_w, scale: 1000}
        - {address: 35, name: min_soc_pct}
        - {address: 36, name: max_soc_pct}
        - {address: 37, name: application_controller_alarms, type: u32}
        - {address: 39, name: relay_active, bit: 0}
        # The formula of 3.1.20 cannot be inverted, so these stay numbers.
        - {address: 40, name: firmware_release}
        - {address: 41, name: ui_firmware_release}
        - {address: 42, name: plc_firmware_release}
      x11: # 3.2, the grid side: positive is towards the grid
        - {address: 50, name: power_l1_w, type: i16, scale: -100}
        - {address: 51, name: power_l2_w, type: i16, scale: -100}
        - {address: 52, name: power_l3_w, type: i16, scale: -100}
        - {address: 53, name: power_w, type: i16, scale: -100}
        - {address: 54, name: apparent_power_l1_va, scale: 100}
        - {address: 55, name: apparent_power_l2_va, scale: 100}
        - {address: 56, name: apparent_power_l3_va, scale: 100}
        - {address: 57, name: apparent_power_va, scale: 100}
        - {address: 58, name: voltage_l1_v, scale: 0.1}
        - {address: 59, name: voltage_l2_v, scale: 0.1}
        - {address: 60, name: voltage_l3_v, scale: 0.1}
        - {address: 61, name: current_l1_a, type: i16, scale: -0.1}
        - {address: 62, name: current_l2_a, type: i16, scale: -0.1}
        - {address: 63, name: current_l3_a, type: i16, scale: -0.1}
        - {address: 64, name: current_a, type: i16, scale: -0.1}
        - {address: 65, name: frequency_hz, scale: 0.01}
        - {address: 66, name: power_factor_l1, scale: 0.001}
        - {address: 67, name: power_factor_l2, scale: 0.001}
        - {address: 68, name: power_factor_l3, scale: 0.001}
        - {address: 69, name: power_factor, scale: 0.001}
      x13: # 3.3, the backed-up loads: positive is towards them
        - {address: 75, name: power_l1_w, scale: 100}
        - {address: 76, name: power_l2_w, scale: 100}
        - {address: 77, name: power_l3_w, scale: 100}
        - {address: 78, name: power_w, scale: 100}
        - {address: 79, name: apparent_power_l1_va, scale: 100}
        - {address: 80, name: apparent_power_l2_va, scale: 100}
        - {address: 81, name: apparent_power_l3_va, scale: 100}
        - {address: 82, name: apparent_power_va, scale: 100}
        - {address: 83, name: voltage_l1_v, scale: 0.1}
        - {address: 84, name: voltage_l2_v, scale: 0.1}
        - {address: 85, name: voltage_l3_v, scale: 0.1}
        - {address: 86, name: current_l1_a, scale: 0.1}
        - {address: 87, name: current_l2_a, scale: 0.1}
        - {address: 88, name: current_l3_a, scale: 0.1}
        - {address: 89, name: current_a, scale: 0.1}
        - {address: 90, name: frequency_hz, scale: 0.01}
        - {address: 91, name: power_factor_l1, scale: 0.001}
        - {address: 92, name: power_factor_l2, scale: 0.001}
        - {address: 93, name: power_factor_l3, scale: 0.001}
        - {address: 94, name: power_factor, scale: 0.001}
      battery: # 3.4
        - {address: 100, name: power_w, type: i16, scale: -100}
        - {address: 101, name: voltage_v, scale: 0.1}
        - {address: 102, name: current_a, type: i16, scale: -0.1}
        - {address: 103, name: soc_pct, range: [0, 100]}
        - {address: 104, name: max_charge_power_w, scale: 100}
        - {address: 105, name: max_discharge_power_w, scale: 100}
        - {address: 106, name: capacity_wh, scale: 100}
        # As in table 10; the text of 3.4.7 has these two the other way round.
        - {address: 107, name: energy_to_discharge_wh, scale: 100}
        - {address: 108, name: energy_to_charge_wh, scale: 100}
        - {address: 109, name: cell_voltage_max_v, scale: 0.001, range: [0.001, 10]}
        - {address: 110, name: cell_voltage_min_v, scale: 0.001, range: [0.001, 10]}
        - {address: 111, name: temperature_max_c, type: i16, scale: 0.1, range: [-60, 99.9]}
        - {address: 112, name: temperature_min_c, type: i16, scale: 0.1, range: [-60, 99.9]}
        - {address: 113, name: strings_configured}
        - {address: 114, name: strings_online}
        - {address: 115, name: cell_voltage_difference_v, scale: 0.001}
        - {address: 116, name: cell_voltage_difference_last_hour_v, scale: 0.001}
        - {address: 117, name: unit_with_highest_cell_difference}

  - function: 4
    addresses: [120, 219]
    groups:
      pcs: # 3.5
        - {address: 120, name: x11_power_w, type: i16, scale: -100}
        - {address: 121, name: x13_power_w, type: i16, scale: 100}
        - {address: 122, name: battery_voltage_v, scale: 0.1}
        - {address: 123, name: battery_current_a, type: i16, scale: -0.1}
        - {address: 124, name: battery_power_w, type: i16, scale: -100}
        - {address: 125, name: soc_pct, range: [0, 100]}
        - {address: 126, name: strings_configured}
        - {address: 127, name: strings_connected}
        - {address: 128, name: strings_available}
        - {address: 129, name: active_alarm_0, values: {999: none}, unnamed: alarm_0}
        - {address: 130, name: active_alarm_1, values: {999: none}, unnamed: alarm_0}
        - {address: 131, name: active_alarm_2, values: {999: none}, unnamed: alarm_0}
        - {address: 132, name: active_alarm_3, values: {999: none}, unnamed: alarm_0}
        - address: 133 # 3.5.11 misprints it as 123
          name: controller_alarm
          values:
            0x0000: none
            0x0001: general_danger
            0x00C7: general_ess_alarm
            0x00C8: general_battery_alarm
            0x012C: general_pcs_alarm
            0x0190: general_communication_alarm
            0x04AF: general_ess_fault
            0x04B0: general_battery_fault
            0x0514: general_pcs_fault
            0x0578: general_communication_fault
            0x0833: general_ess_warning
            0x0898: general_battery_warning

  # 4.2. The meters keep their own signs: grid import and PV production are positive.
  - function: 4
    port: meter
    addresses: [1, 30]
    groups:
      grid_meter:
        - {address: 1, name: current_l1_a, scale: 0.1}
        - {address: 2, name: current_l2_a, scale: 0.1}
        - {address: 3, name: current_l3_a, scale: 0.1}
        - {address: 4, name: voltage_l1_v, scale: 0.1}
        - {address: 5, name: voltage_l2_v, scale: 0.1}
        - {address: 6, name: voltage_l3_v, scale: 0.1}
        - {address: 7, name: voltage_l1_l2_v, scale: 0.1}
        - {address: 8, name: voltage_l2_l3_v, scale: 0.1}
        - {address: 9, name: voltage_l3_l1_v, scale: 0.1}
        - {address: 10, name: frequency_hz, scale: 0.01}
        - {address: 11, name: power_factor_l1, type: i16, scale: 0.001}
        - {address: 12, name: power_factor_l2, type: i16, scale: 0.001}
        - {address: 13, name: power_factor_l3, type: i16, scale: 0.001}
        - {address: 14, name: power_factor, type: i16, scale: 0.001}
        - {address: 15, name: power_l1_w, type: i16, scale: 100}
        - {address: 16, name: power_l2_w, type: i16, scale: 100}
        - {address: 17, name: power_l3_w, type: i16, scale: 100}
        - {address: 18, name: power_w, type: i16, scale: 100}
        - {address: 19, name: apparent_power_l1_va, scale: 100}
        - {address: 20, name: apparent_power_l2_va, scale: 100}
        - {address: 21, name: apparent_power_l3_va, scale: 100}
        - {address: 22, name: apparent_power_va, scale: 100}
        - {address: 23, name: reactive_power_l1_var, scale: 100}
        - {address: 24, name: reactive_power_l2_var, scale: 100}
        - {address: 25, name: reactive_power_l3_var, scale: 100}
        - {address: 26, name: reactive_power_var, scale: 100}
        - {address: 27, name: energy_imported_wh, type: u32, scale: 1000}
        - {address: 29, name: energy_exported_wh, type: u32, scale: 1000}

  - function: 4
    port: meter
    addresses: [51, 80]
    groups:
      pv_meter: # its exported energy (79) is not valid: 4.2.14
        - {address: 51, name: current_l1_a, scale: 0.1}
        - {address: 52, name: current_l2_a, scale: 0.1}
        - {address: 53, name: current_l3_a, scale: 0.1}
        - {address: 54, name: voltage_l1_v, scale: 0.1}
        - {address: 55, name: voltage_l2_v, scale: 0.1}
        - {address: 56, name: voltage_l3_v, scale: 0.1}
        - {address: 57, name: voltage_l1_l2_v, scale: 0.1}
        - {address: 58, name: voltage_l2_l3_v, scale: 0.1}
        - {address: 59, name: voltage_l3_l1_v, scale: 0.1}
        - {address: 60, name: frequency_hz, scale: 0.01}
        - {address: 61, name: power_factor_l1, type: i16, scale: 0.001}
        - {address: 62, name: power_factor_l2, type: i16, scale: 0.001}
        - {address: 63, name: power_factor_l3, type: i16, scale: 0.001}
        - {address: 64, name: power_factor, type: i16, scale: 0.001}
        - {address: 65, name: power_l1_w, type: i16, scale: 100}
        - {address: 66, name: power_l2_w, type: i16, scale: 100}
        - {address: 67, name: power_l3_w, type: i16, scale: 100}
        - {address: 68, name: power_w, type: i16, scale: 100}
        - {address: 69, name: apparent_power_l1_va, scale: 100}
        - {address: 70, name: apparent_power_l2_va, scale: 100}
        - {address: 71, name: apparent_power_l3_va, scale: 100}
        - {address: 72, name: apparent_power_va, scale: 100}
        - {address: 73, name: reactive_power_l1_var, scale: 100}
        - {address: 74, name: reactive_power_l2_var, scale: 100}
        - {address: 75, name: reactive_power_l3_var, scale: 100}
        - {address: 76, name: reactive_power_var, scale: 100}
        - {address: 77, name: energy_imported_wh, type: u32, scale: 1000}

repeat:
  pcs: {count: 5, stride: 20, bits_from: system.units_connected}

# The driver adds status, grid_state and power_w (78 - 53), and lowers the two limits to the HMI's (33 and 34).
state:
  remote_control: {point: system.control_method, values: {local: false, remote: true}}
  soc_pct: battery.soc_pct
  reactive_power_var: system.reactive_power_var
  frequency_hz: x11.frequency_hz
  dc_power_w: battery.power_w
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  max_charge_power_w: battery.max_charge_power_w
  max_discharge_power_w: battery.max_discharge_power_w
  cell_voltage_min_v: battery.cell_voltage_min_v
  cell_voltage_max_v: battery.cell_voltage_max_v
  temperature_min_c: battery.temperature_min_c
  temperature_max_c: battery.temperature_max_c
  alarms:
    - {point: system.alarm_severity, except: [low_alarm, medium_alarm]}
    - {point: system.units_in_fault}
    - {point: pcs.active_alarm_0}
    - {point: pcs.active_alarm_1}
    - {point: pcs.active_alarm_2}
    - {point: pcs.active_alarm_3}
    - {point: pcs.controller_alarm, except: [general_ess_warning, general_battery_warning]}
  warnings:
    - {point: system.alarm_severity, only: [low_alarm, medium_alarm]}
    - {point: pcs.controller_alarm, only: [general_ess_warning, general_battery_warning]}

info:
  firmware: system.firmware_release
  capacity_wh: battery.capacity_wh
  identifiers: [system.map_version, system.ui_firmware_release, system.plc_firmware_release]

# 5.1. The control port takes only function 16, and cannot be read.
writable:
  - {address: 4, name: max_input_power_w, scale: 100, range: [0, 300000], function: 16, read_back: false}
  - {address: 5, name: ramp_rate_w_per_s, scale: 100, range: [0, 200000], function: 16, read_back: false}
