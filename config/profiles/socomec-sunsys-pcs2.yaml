# Socomec SUNSYS PCS², "communication protocol" revision 10. The numbers in comments are its sections.
# The tables are those of 1.1, which no request may cross. A bit whose text the manual lacks goes by its code, as `a002`.
name: socomec-sunsys-pcs2
confirmed_by: [manual]
manufacturer: Socomec
model: SUNSYS PCS²
driver: socomec
defaults: {unit_id: 1, tcp_port: 502, baud: 9600}
pacing: {request_gap: 20ms}

# 16384 is 100 % of the nominal power.
x-per-unit: &per_unit {type: i16, scale: 0.006103515625}

tables:
  - function: 3
    addresses: [0x1100, 0x111F]
    groups:
      control: # 2.1: what the PCS has been asked for
        - address: 0x1100
          name: command
          bits:
            0: switch_on
            1: operation_mode_enable
            2: alarm_reset
            15: performance_mode
        - address: 0x1101
          name: operation_mode
          values: &operation_modes
            0: no_operation
            1: normal
            2: commissioning
            3: equalization
            5: soh_calculation
            10: calibration
        - {address: 0x1102, name: power_pct, <<: *per_unit}
        - {address: 0x1103, name: reactive_power_pct, <<: *per_unit}
        - {address: 0x1108, name: watchdog_count}
        - {address: 0x110B, name: max_charge_current_a, scale: 0.1}
        - {address: 0x110C, name: max_discharge_current_a, scale: 0.1}
        - {address: 0x110D, name: charge_voltage_v, scale: 0.1}
        - {address: 0x110E, name: min_discharge_voltage_v, scale: 0.1}
        - {address: 0x110F, name: disconnect_strings, bits: {}, unnamed: string_1}
        - address: 0x1110
          name: connection_strategy
          values: &strategies
            0: highest_voltage
            1: lowest_voltage
            11: string_1
            12: string_2
            13: string_3
            14: string_4
            15: string_5

  - function: 3
    addresses: [0x1150, 0x116F]
    read: poll
    groups:
      supervision: # 2.2
        - address: 0x1150
          name: status
          bits:
            0: switched_on
            1: operation_mode_enabled
            2: operation_mode_ended
            4: battery_ready
            5: inverter_ready
            6: sleep
            7: alarm_state
            8: idle
            9: charging
            10: discharging
            11: critical_alarm
            12: general_alarm
            13: general_warning
            14: can_charge
            15: can_discharge
        - {address: 0x1151, name: status_2, bits: {}}
        - address: 0x1152
          name: alarms
          bits:
            0: watchdog
            1: battery_overvoltage
            2: battery_communication_fault
            3: inverter_fault
            4: battery_fault
            5: cabinet_thermal_protection
            6: battery_disconnection_fault
            7: battery_overtemperature
        - address: 0x1153
          name: warnings
          bits:
            0: charge_power_too_low
            1: derating
            2: discharge_complete
            3: battery_low_voltage
            4: battery_low_charge
            5: rest_time_request
            6: full_charge_request
            7: battery_temperature_high
            8: calibration_request
            9: equalization_request
            10: inverter_warning
            11: battery_warning
            12: local_mode
        - {address: 0x1154, name: operation_mode, values: *operation_modes}
        - {address: 0x1155, name: ac_voltage_v}
        - {address: 0x1156, name: ac_current_a, type: i16, scale: 0.1}
        - {address: 0x1157, name: power_w, type: i16, scale: 100}
        - {address: 0x1158, name: reactive_power_var, type: i16, scale: 100}
        - {address: 0x115A, name: cos_phi, type: i16, scale: 0.001}
        - {address: 0x115B, name: frequency_hz, scale: 0.1}
        - {address: 0x115C, name: dc_voltage_v}
        - {address: 0x115D, name: dc_current_a, type: i16, scale: 0.1}
        - {address: 0x115E, name: soc_pct, range: [0, 100]}
        - {address: 0x115F, name: soh_pct, range: [0, 200]}
        - {address: 0x1161, name: battery_temperature_c, type: i16, range: [-60, 150]}
        - {address: 0x1162, name: time_to_empty_s, scale: 60}
        - {address: 0x1163, name: time_to_full_s, scale: 60}
        - {address: 0x1164, name: battery_cycles}
        - {address: 0x1165, name: connection_strategy, values: *strategies}
        - address: 0x1166
          name: digital_io
          bits: {0: input_1, 1: input_2, 2: input_3, 8: output_1, 9: output_2, 10: output_3, 11: output_4}
        - {address: 0x1168, name: strings_out_of_order, bits: {}, unnamed: out_of_order_string_1}
        - {address: 0x1169, name: capability_pct, <<: *per_unit}

  - function: 3
    addresses: [0x1170, 0x117F]
    read: start
    groups:
      battery: # 2.3; the driver makes null what a generic battery does not have
        - address: 0x1170
          name: battery_type
          values:
            0: generic
            1: enersys_lithium
            2: saft_lithium
            3: enersys_lead_acid_62ah
            4: enersys_lead_acid_92ah
            5: samsung_lithium
        - {address: 0x1171, name: modules_per_cabinet}
        - {address: 0x1172, name: cabinets}
        - {address: 0x1173, name: capacity_ah, scale: 0.1}
        - {address: 0x1174, name: capacity_wh, scale: 100}
        - {address: 0x1175, name: nominal_charge_voltage_v, scale: 0.1}
        - {address: 0x1176, name: max_charge_voltage_v, scale: 0.1}
        - {address: 0x1177, name: min_discharge_voltage_v, scale: 0.1}
        - {address: 0x1178, name: nominal_charge_current_a, scale: 0.1}
        - {address: 0x1179, name: max_charge_current_a, scale: 0.1}
        - {address: 0x117A, name: nominal_discharge_current_a, scale: 0.1}
        - {address: 0x117B, name: max_discharge_current_a, scale: 0.1}
        - {address: 0x117C, name: cabinets_connected}

  - function: 3
    addresses: [0x1A50, 0x1AC5]
    read: on_request
    groups:
      battery_specific: # 2.4; the battery maker's manual has their meaning
        - {address: 0x1A50, name: words, type: raw, length: 118}

  - function: 3
    addresses: [0x1000, 0x101B]
    read: start
    groups:
      identifiers: # 3.1
        - {address: 0x1000, name: equipment_type}
        - {address: 0x1001, name: nominal_power_va, scale: 100}
        - {address: 0x1002, name: modules}
        - {address: 0x1003, name: serial_number, type: string, length: 5}

  - function: 3
    addresses: [0x1020, 0x1023]
    read: start
    groups:
      states: # 3.2.1
        - address: 0x1020
          name: states_1
          unnamed: s000
          bits:
            0: ac_mains_ok
            1: interface_protection_mains_ok
            2: interface_protection_disabled
            7: modular_centralized
            9: buzzer_enabled
            10: reactive_power_compensation
            12: ac_contactor_open
            14: maintenance_mode
            15: remote_command_disabled
        - address: 0x1021
          name: states_2
          unnamed: s016
          bits:
            0: module_1_available
            1: module_2_available
            2: module_3_available
            3: module_4_available
            4: module_5_available
            5: module_6_available
            7: waiting_to_test_dc_voltage
            9: inverter_on
            10: battery_ready
        - address: 0x1022
          name: states_3
          unnamed: s032
          bits:
            0: module_1_present
            1: module_2_present
            2: module_3_present
            3: module_4_present
            4: module_5_present
            5: module_6_present
            15: no_module_present
        - address: 0x1023
          name: states_4
          unnamed: s048
          bits:
            8: external_state_1
            9: external_state_2
            10: external_state_3
            11: external_state_4
            12: external_state_5
            13: external_state_6
            14: external_state_7
            15: external_state_8

  - function: 3
    addresses: [0x1030, 0x1033]
    groups:
      warnings: # 3.3.1; a condition that 0x1153 also shows has the same name
        - address: 0x1030
          name: warnings_1
          unnamed: w000
          bits:
            0: warning_present
            1: ambient_overtemperature
            2: ambient_undertemperature
            3: low_efficiency
            4: internal_overtemperature
            6: dc_undervoltage
            7: surge_protector_fault
            8: stopped_by_latched_alarm
            9: wrong_configuration
            10: module_1_warning
            11: module_2_warning
            12: module_3_warning
            13: module_4_warning
            14: module_5_warning
            15: module_6_warning
        - address: 0x1031
          name: warnings_2
          unnamed: w016
          bits:
            0: commissioning_code_missing
            1: parallel_communication_fault
            2: no_module_present
            3: new_module_found
            4: high_impedance_to_ground
            5: charge_power_too_low
            6: derating
            7: discharge_complete
            8: battery_low_voltage
            9: battery_low_charge
            10: rest_time_request
            11: full_charge_request
            12: battery_temperature_high
            13: calibration_request
            14: equalization_request
            15: local_mode
        - address: 0x1032
          name: warnings_3
          unnamed: w032
          bits:
            0: battery_warning
            1: ac_voltage_fault
            2: ac_frequency_fault
            3: ac_voltage_quality_fault
            8: low_impedance_to_ground
            9: insulation_sensor_fault
            10: module_1_general_alarm
            11: module_2_general_alarm
            12: module_3_general_alarm
            13: module_4_general_alarm
            14: module_5_general_alarm
            15: module_6_general_alarm
        - address: 0x1033
          name: warnings_4
          unnamed: w048
          bits:
            8: external_warning_1
            9: external_warning_2
            10: external_warning_3
            11: external_warning_4

  - function: 3
    addresses: [0x1040, 0x1043]
    groups:
      alarms: # 3.4.1; a condition that 0x1152 also shows has the same name
        - address: 0x1040
          name: alarms_1
          unnamed: a000
          bits:
            1: external_shutdown
            7: ac_contactor_fault
        - address: 0x1041
          name: alarms_2
          unnamed: a016
          bits:
            5: module_6_parallel_alarm
            7: battery_communication_fault
            8: battery_fault
            9: cabinet_thermal_protection
            10: dc_connection_fault
            11: battery_overtemperature
        - address: 0x1042
          name: alarms_3
          unnamed: a032
          bits:
            10: t_service_alarm
            12: maintenance_alarm
            13: interface_protection_fault
            15: module_configuration_mismatch
        - address: 0x1043
          name: alarms_4
          unnamed: a048
          bits:
            0: module_communication_fault
            1: system_board_i2c_fault
            2: adc_board_i2c_fault
            4: earth_fuse_fault
            8: external_alarm_1
            9: external_alarm_2
            10: external_alarm_3
            11: external_alarm_4
            12: external_alarm_5
            13: external_alarm_6
            14: external_alarm_7
            15: external_alarm_8

  - function: 3
    addresses: [0x1050, 0x106F]
    groups:
      measurements: # 3.5.1; the phases R, S and T are l1, l2 and l3
        - {address: 0x1050, name: frequency_hz, scale: 0.1}
        - {address: 0x1051, name: voltage_l1_l2_v, scale: 0.1}
        - {address: 0x1052, name: voltage_l2_l3_v, scale: 0.1}
        - {address: 0x1053, name: voltage_l3_l1_v, scale: 0.1}
        - {address: 0x1054, name: current_l1_a, scale: 0.1}
        - {address: 0x1055, name: current_l2_a, scale: 0.1}
        - {address: 0x1056, name: current_l3_a, scale: 0.1}
        - {address: 0x1057, name: power_w, type: i16, scale: 100}
        - {address: 0x1058, name: reactive_power_var, type: i16, scale: 100}
        - {address: 0x1059, name: dc_power_w, type: i16, scale: 100}
        - {address: 0x105A, name: cos_phi, type: i16, scale: 0.01}
        - {address: 0x1060, name: insulation_resistance_ohm, scale: 1000}
        - {address: 0x1061, name: external_measure_1}
        - {address: 0x1062, name: external_measure_2}
        - {address: 0x1064, name: board_temperature_c, type: i16}
        - {address: 0x1065, name: external_temperature_c, type: i16}
        - {address: 0x1068, name: dc_voltage_v, scale: 0.1}
        - {address: 0x1069, name: dc_current_a, type: i16, scale: 0.1}
        - {address: 0x106A, name: soc_pct, range: [0, 100]}
        - {address: 0x106B, name: soh_pct, range: [0, 200]}
        - {address: 0x106C, name: time_to_empty_s, scale: 60}
        - {address: 0x106D, name: time_to_full_s, scale: 60}

  - function: 3
    addresses: [0x1090, 0x10AF]
    groups:
      statistics: # 3.6.1
        - {address: 0x1090, name: ac_faults}
        - {address: 0x1091, name: free_running_counter_s, scale: 0.01}
        - {address: 0x1092, name: running_time_today_s, scale: 60}
        - {address: 0x1093, name: running_time_s, scale: 3600}
        - {address: 0x1094, name: next_dc_test_s}
        - {address: 0x1095, name: energy_charged_wh, type: u32, scale: 1000}
        - {address: 0x1097, name: battery_cycles, type: u32}
        - {address: 0x1099, name: energy_discharged_wh, type: u32, scale: 1000}

  - function: 3
    addresses: [0x10E0, 0x10FF]
    groups:
      settings: # 3.7.1
        - {address: 0x10E0, name: nominal_voltage_v}
        - {address: 0x10E1, name: nominal_frequency_hz}
        - {address: 0x10F2, name: language_checksum}
        - {address: 0x10F3, name: web_server_checksum}
        - {address: 0x10F4, name: hmi_version, type: version, format: x.xx}
        - {address: 0x10F5, name: hmi_checksum}
        - {address: 0x10F8, name: microcontroller_version, type: version, format: x.xx}
        - {address: 0x10F9, name: microcontroller_checksum}
        - {address: 0x10FA, name: dsp_version, type: version, format: x.xx}
        - {address: 0x10FB, name: dsp_checksum}
        - {address: 0x10FC, name: system_board_version, type: version, format: x.xx}
        - {address: 0x10FD, name: system_board_checksum}
        - {address: 0x10FE, name: hmi_loader_version, type: version, format: x.xx}
        - {address: 0x10FF, name: hmi_loader_checksum}

  - function: 3
    addresses: [0x0360, 0x0363]
    groups:
      clock: # 3.8
        - {address: 0x0360, name: minute, type: high_byte}
        - {address: 0x0360, name: second, type: low_byte}
        - {address: 0x0361, name: day, type: high_byte}
        - {address: 0x0361, name: hour, type: low_byte}
        - {address: 0x0362, name: month, type: high_byte}
        - address: 0x0362
          name: weekday
          type: low_byte
          values: {1: monday, 2: tuesday, 3: wednesday, 4: thursday, 5: friday, 6: saturday, 7: sunday}
        - {address: 0x0363, name: year, type: low_byte, offset: 2000}

  # The unit tables at m = 1 stand for all modules together.
  - function: 3
    addresses: [0x1024, 0x1027]
    groups:
      modules: # 3.2.2
        - address: 0x1024
          name: states_1
          unnamed: s064
          bits: &unit_states_1
            0: available
            1: modular_centralized
            2: ac_voltage_ok
            3: inverter_on
            4: testing_dc_voltage
            5: waiting_to_test_dc_voltage
            7: dc_voltage_ok
            8: remote_command_disabled
            10: maintenance_mode
            11: first_maintenance_period
            13: stopped_by_energy_saver
        - address: 0x1025
          name: states_2
          unnamed: s080
          bits: &unit_states_2
            0: reactive_power_compensation
        - {address: 0x1026, name: states_3, unnamed: s096, bits: {}}
        - {address: 0x1027, name: states_4, unnamed: s112, bits: {}}

  - function: 3
    addresses: [0x1034, 0x1037]
    groups:
      modules: # 3.3.2
        - address: 0x1034
          name: warnings_1
          unnamed: w064
          bits: &unit_warnings_1
            0: warning_present
            1: inverter_derating
            2: internal_overtemperature
            4: dc_undervoltage
            5: ac_voltage_fault
            6: ac_frequency_fault
            7: environmental_warning
            9: stopped_by_latched_alarm
        - {address: 0x1035, name: warnings_2, unnamed: w080, bits: {}}
        - {address: 0x1036, name: warnings_3, unnamed: w096, bits: {}}
        - {address: 0x1037, name: warnings_4, unnamed: w112, bits: {}}

  - function: 3
    addresses: [0x1044, 0x1047]
    groups:
      modules: # 3.4.2
        - address: 0x1044
          name: alarms_1
          unnamed: a064
          bits: &unit_alarms_1
            0: alarm_present
            1: power_supply_fault
            2: microprocessor_failure
            3: configuration_corrupted
            4: stopped_for_overtemperature
            5: fan_fault
            6: maintenance_alarm
            8: inverter_fault
            9: dc_overvoltage
            10: t_service_alarm
            11: external_shutdown
            12: ambient_temperature_too_low
            13: ambient_temperature_too_high
        - address: 0x1045
          name: alarms_2
          unnamed: a080
          bits: &unit_alarms_2
            1: ac_mains_fault
        - {address: 0x1046, name: alarms_3, unnamed: a096, bits: {}}
        - {address: 0x1047, name: alarms_4, unnamed: a112, bits: {}}

  - function: 3
    addresses: [0x1070, 0x108F]
    groups:
      modules: # 3.5.2
        - {address: 0x1070, name: frequency_hz, scale: 0.1}
        - {address: 0x1071, name: voltage_l1_l2_v, scale: 0.1}
        - {address: 0x1072, name: voltage_l2_l3_v, scale: 0.1}
        - {address: 0x1073, name: voltage_l3_l1_v, scale: 0.1}
        - {address: 0x1074, name: current_l1_a, scale: 0.1}
        - {address: 0x1075, name: current_l2_a, scale: 0.1}
        - {address: 0x1076, name: current_l3_a, scale: 0.1}
        - {address: 0x1077, name: power_w, type: i16, scale: 100}
        - {address: 0x1078, name: reactive_power_var, type: i16, scale: 100}
        - {address: 0x1079, name: dc_voltage_v}
        - {address: 0x107A, name: dc_current_a, type: i16, scale: 0.1}
        - {address: 0x107B, name: dc_power_w, type: i16, scale: 100}
        - {address: 0x107C, name: board_temperature_c, type: i16}
        - {address: 0x107D, name: cos_phi, type: i16, scale: 0.01}

  - function: 3
    addresses: [0x10B0, 0x10CF]
    groups:
      modules: # 3.6.2
        - {address: 0x10B0, name: ac_faults}
        - {address: 0x10B2, name: running_time_today_s, scale: 60}
        - {address: 0x10B3, name: running_time_s, scale: 3600}
        - {address: 0x10B4, name: next_dc_test_s}

  # Those at m = 2 to 4 are the modules themselves.
  - function: 3
    addresses: [0x2024, 0x2027]
    per_part: true
    groups:
      module: # 3.2.2
        - {address: 0x2024, name: states_1, unnamed: s064, bits: *unit_states_1}
        - {address: 0x2025, name: states_2, unnamed: s080, bits: *unit_states_2}
        - {address: 0x2026, name: states_3, unnamed: s096, bits: {}}
        - {address: 0x2027, name: states_4, unnamed: s112, bits: {}}

  - function: 3
    addresses: [0x2034, 0x2037]
    per_part: true
    groups:
      module: # 3.3.2
        - {address: 0x2034, name: warnings_1, unnamed: w064, bits: *unit_warnings_1}
        - {address: 0x2035, name: warnings_2, unnamed: w080, bits: {}}
        - {address: 0x2036, name: warnings_3, unnamed: w096, bits: {}}
        - {address: 0x2037, name: warnings_4, unnamed: w112, bits: {}}

  - function: 3
    addresses: [0x2044, 0x2047]
    per_part: true
    groups:
      module: # 3.4.2
        - {address: 0x2044, name: alarms_1, unnamed: a064, bits: *unit_alarms_1}
        - {address: 0x2045, name: alarms_2, unnamed: a080, bits: *unit_alarms_2}
        - {address: 0x2046, name: alarms_3, unnamed: a096, bits: {}}
        - {address: 0x2047, name: alarms_4, unnamed: a112, bits: {}}

  - function: 3
    addresses: [0x2070, 0x208F]
    per_part: true
    groups:
      module: # 3.5.2
        - {address: 0x2070, name: frequency_hz, scale: 0.1}
        - {address: 0x2071, name: voltage_l1_l2_v, scale: 0.1}
        - {address: 0x2072, name: voltage_l2_l3_v, scale: 0.1}
        - {address: 0x2073, name: voltage_l3_l1_v, scale: 0.1}
        - {address: 0x2074, name: current_l1_a, scale: 0.1}
        - {address: 0x2075, name: current_l2_a, scale: 0.1}
        - {address: 0x2076, name: current_l3_a, scale: 0.1}
        - {address: 0x2077, name: power_w, type: i16, scale: 100}
        - {address: 0x2078, name: reactive_power_var, type: i16, scale: 100}
        - {address: 0x2079, name: dc_voltage_v}
        - {address: 0x207A, name: dc_current_a, type: i16, scale: 0.1}
        - {address: 0x207B, name: dc_power_w, type: i16, scale: 100}
        - {address: 0x207C, name: board_temperature_c, type: i16}
        - {address: 0x207D, name: cos_phi, type: i16, scale: 0.01}

  - function: 3
    addresses: [0x20B0, 0x20CF]
    per_part: true
    groups:
      module: # 3.6.2
        - {address: 0x20B0, name: ac_faults}
        - {address: 0x20B2, name: running_time_today_s, scale: 60}
        - {address: 0x20B3, name: running_time_s, scale: 3600}
        - {address: 0x20B4, name: next_dc_test_s}

repeat:
  module: {count: 3, stride: 0x1000, count_from: identifiers.modules, bits_from: states.states_3}

# The driver adds the two limits: capability times nominal power, at most what the battery allows in that direction.
# It also clears remote_control in maintenance mode and while remote commands are disabled.
state:
  status:
    point: supervision.status
    values:
      alarm_state: fault
      sleep: standby
      charging: charging
      discharging: discharging
      idle: idle
      inverter_ready: running
      operation_mode_enabled: starting
      battery_ready: standby
      switched_on: starting
    otherwise: "off"
  grid_state: {point: supervision.status, values: {inverter_ready: connected}, otherwise: disconnected}
  remote_control: {point: supervision.warnings, values: {local_mode: false}, otherwise: true}
  soc_pct: supervision.soc_pct
  soh_pct: supervision.soh_pct
  power_w: supervision.power_w
  reactive_power_var: supervision.reactive_power_var
  frequency_hz: supervision.frequency_hz
  dc_voltage_v: supervision.dc_voltage_v
  dc_current_a: supervision.dc_current_a
  energy_charged_wh: statistics.energy_charged_wh
  energy_discharged_wh: statistics.energy_discharged_wh
  temperature_min_c: supervision.battery_temperature_c
  temperature_max_c: supervision.battery_temperature_c
  alarms:
    - {point: supervision.status, only: [critical_alarm]}
    - {point: supervision.alarms}
    - {point: alarms.alarms_1}
    - {point: alarms.alarms_2}
    - {point: alarms.alarms_3}
    - {point: alarms.alarms_4}
    - {point: modules.alarms_1, except: [alarm_present]}
    - {point: modules.alarms_2}
    - {point: modules.alarms_3}
    - {point: modules.alarms_4}
    - {point: module.alarms_1, except: [alarm_present]}
    - {point: module.alarms_2}
    - {point: module.alarms_3}
    - {point: module.alarms_4}
  warnings:
    - {point: supervision.warnings}
    - {point: supervision.strings_out_of_order}
    - {point: states.states_1, only: [maintenance_mode, remote_command_disabled]}
    - {point: warnings.warnings_1, except: [warning_present]}
    - {point: warnings.warnings_2}
    - {point: warnings.warnings_3}
    - {point: warnings.warnings_4}
    - {point: modules.warnings_1, except: [warning_present]}
    - {point: modules.warnings_2}
    - {point: modules.warnings_3}
    - {point: modules.warnings_4}
    - {point: module.warnings_1, except: [warning_present]}
    - {point: module.warnings_2}
    - {point: module.warnings_3}
    - {point: module.warnings_4}

info:
  serial_number: identifiers.serial_number
  firmware: settings.system_board_version
  rated_power_w: identifiers.nominal_power_va
  capacity_wh: battery.capacity_wh
  identifiers: [identifiers.modules, battery.battery_type]

writable: # 2.1
  - {address: 0x110B, name: max_charge_current_a, scale: 0.1, range: [0, 6553.5]}
  - {address: 0x110C, name: max_discharge_current_a, scale: 0.1, range: [0, 6553.5]}
  - {address: 0x110D, name: charge_voltage_v, scale: 0.1, range: [0, 6553.5]}
  - {address: 0x110E, name: min_discharge_voltage_v, scale: 0.1, range: [0, 6553.5]}
  - {address: 0x110F, name: disconnect_strings, range: [0, 65535], hazardous: true} # bit 0 is string 1
  - {address: 0x1110, name: connection_strategy, values: *strategies}
  - {address: 0x1100, name: performance_mode, bit: 15, values: {0: "false", 1: "true"}}
