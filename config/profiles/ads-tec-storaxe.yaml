# ads-tec StoraXe, "Master Interface Description" 17. The numbers in comments are its sections.
# Undefined registers may be read (3.3) but hold anything, so a point with `since` exists only from that version on.
# Register 202 says 14 from version 14 on: later points need `options: {interface_version: 17}`.
name: ads-tec-storaxe
confirmed_by: [manual]
manufacturer: ads-tec
model: StoraXe
driver: storaxe
defaults: {unit_id: 1, tcp_port: 502}
pacing: {register_gap: 1s} # 3.5
address_base: 1
version: system.interface_version

# The counters read 0 for up to an hour after a restart.
x-counter: &counter {type: u32, scale: 1000, no_value: [0], since: 9}

tables:
  - function: 4
    addresses: [1, 72]
    read: poll
    groups:
      grid: # 4.1.1
        - {address: 1, name: state, values: {0: "off", 1: island, 2: online, 3: error}}
        - {address: 2, name: power_w, type: i16, scale: 100}
        - {address: 3, name: reactive_power_var, type: i16, scale: 100}
        - {address: 4, name: cos_phi, scale: 0.01}
        - {address: 5, name: phase_mode, values: &phase_modes {0: capacitive, 1: inductive}}
        - {address: 6, name: frequency_hz, scale: 0.01}
        - {address: 7, name: voltage_l1_v, scale: 0.1}
        - {address: 8, name: voltage_l2_v, scale: 0.1}
        - {address: 9, name: voltage_l3_v, scale: 0.1}
        - {address: 10, name: current_l1_a, scale: 0.1}
        - {address: 11, name: current_l2_a, scale: 0.1}
        - {address: 12, name: current_l3_a, scale: 0.1}
        - address: 13
          name: refused_requests
          bits:
            0: system_state
            1: power
            2: reactive_power
            3: cos_phi
            4: qv
            5: complex_power
        - {address: 14, name: max_charge_power_w, scale: 100}
        - {address: 15, name: max_discharge_power_w, scale: 100}
        - {address: 16, name: max_inductive_power_var, scale: 100}
        - {address: 17, name: max_capacitive_power_var, scale: 100}
        - {address: 18, name: frequency_fine_hz, scale: 0.001}
        - {address: 36, name: power_l1_w, type: i32}
        - {address: 38, name: power_l2_w, type: i32}
        - {address: 40, name: power_l3_w, type: i32}
        - {address: 42, name: reactive_power_l1_var, type: i32}
        - {address: 44, name: reactive_power_l2_var, type: i32}
        - {address: 46, name: reactive_power_l3_var, type: i32}
        - {address: 52, name: power_float_w, type: f32, since: 14}
        - {address: 54, name: reactive_power_float_var, type: f32, since: 14}
        - {address: 56, name: max_charge_power_float_w, type: f32, since: 14}
        - {address: 58, name: max_discharge_power_float_w, type: f32, since: 14}
        - {address: 60, name: max_inductive_power_float_var, type: f32, since: 14}
        - {address: 62, name: max_capacitive_power_float_var, type: f32, since: 14}
        - {address: 64, name: current_l1_float_a, type: f32, since: 14}
        - {address: 66, name: current_l2_float_a, type: f32, since: 14}
        - {address: 68, name: current_l3_float_a, type: f32, since: 14}
        - {address: 70, name: island_frequency_setpoint_hz, scale: 0.001, since: 16}
        - {address: 71, name: island_voltage_setpoint_v, type: u32, scale: 0.001, since: 16} # "mHz" is taken as mV

  - function: 4
    addresses: [89, 199]
    read: poll
    groups:
      battery: # 4.2.1
        - {address: 89, name: current_float_a, type: f32, since: 14}
        - {address: 91, name: average_current_float_a, type: f32, since: 14}
        - {address: 93, name: max_charge_current_float_a, type: f32, since: 14}
        - {address: 95, name: max_discharge_current_float_a, type: f32, since: 14}
        - {address: 97, name: max_charge_power_float_w, type: f32, since: 14}
        - {address: 99, name: max_discharge_power_float_w, type: f32, since: 14}
        - {address: 101, name: end_of_charge_voltage_v, scale: 0.1}
        - {address: 102, name: max_charge_current_a, scale: 0.1}
        - {address: 111, name: end_of_discharge_voltage_v, scale: 0.1}
        - {address: 112, name: max_discharge_current_a, scale: 0.1}
        - {address: 113, name: energy_throughput_wh, <<: *counter}
        - {address: 115, name: ac_energy_discharged_wh, <<: *counter}
        - {address: 117, name: ac_energy_charged_wh, <<: *counter}
        - {address: 119, name: estimated_soc_pct, type: i16, no_value: [-1], since: 14}
        - {address: 121, name: voltage_v, scale: 0.1}
        - {address: 122, name: current_a, type: i16, scale: 0.1}
        - {address: 123, name: average_current_a, type: i16, scale: 0.1}
        - {address: 124, name: max_charge_power_w, scale: 100}
        - {address: 125, name: max_discharge_power_w, scale: 100}
        - {address: 126, name: soc_min_pct, range: [0, 100]}
        - {address: 127, name: soh_pct, range: [0, 200]}
        - {address: 128, name: soc_max_pct, range: [0, 100], since: 13}
        - {address: 129, name: transformer_temperature_c, type: i16, no_value: [999], since: 13}
        - {address: 130, name: system_temperature_1_c, type: i16, no_value: [999]}
        - {address: 131, name: system_temperature_2_c, type: i16, no_value: [999]}
        - {address: 132, name: igbt_temperature_c, type: i16, no_value: [999], since: 13}
        - {address: 133, name: toggle_bit, bit: 0}
        - {address: 134, name: dc_energy_discharged_wh, <<: *counter}
        - {address: 136, name: dc_energy_charged_wh, <<: *counter}
        - {address: 138, name: cell_voltage_min_v, scale: 0.001, range: [0.001, 10], since: 11}
        - {address: 139, name: cell_voltage_max_v, scale: 0.001, range: [0.001, 10], since: 11}
        - {address: 140, name: racks_faulted, range: [0, 128], since: 14}
        - {address: 141, name: racks_connected, range: [0, 128]}
        - {address: 142, name: state, values: {0: "off", 1: starting, 2: balancing, 3: ready, 4: operating, 6: error}}
        - {address: 143, name: operating_state, values: {0: "off", 1: discharging, 2: charging, 3: idle}}
        - {address: 144, name: energy_until_first_empty_wh, type: u32, since: 13}
        - {address: 146, name: energy_until_first_full_wh, type: u32, since: 13}
        - {address: 148, name: stored_energy_min_wh, type: f32, since: 14}
        - {address: 150, name: stored_energy_wh, type: f32, since: 14}
        - {address: 152, name: stored_energy_max_wh, type: f32, since: 14}
        - {address: 154, name: control_blockers, bits: {0: read_only_mode, 1: manual_mode, 15: system_error}, since: 14}
        - {address: 155, name: energy_until_empty_wh, type: u32, since: 15}
        - {address: 157, name: energy_until_full_wh, type: u32, since: 15}
        - {address: 159, name: power_normalized_soc_pct, since: 15}
        - {address: 160, name: energy_normalized_soc_pct, since: 15}

  - function: 4
    addresses: [200, 299]
    read: poll
    groups:
      system: # 4.3.1
        - address: 201
          name: state
          values: &system_states
            0: "off"
            1: balancing
            2: auto
            3: island
            4: grid
            10: standby
            20: sleep
            22: deep_sleep
            30: error
        - {address: 202, name: interface_version}
        - {address: 203, name: serial_number, type: string, length: 5}
        - {address: 208, name: item_number, type: string, length: 6}
        - {address: 214, name: firmware_version, type: version, format: w0.w1.w2}
        - {address: 217, name: firmware_revision}
        - {address: 218, name: configuration_version}
        - address: 219
          name: inverter_errors_1
          bits: &inverter_errors_1
            0: inverter_island_mode_error
            1: inverter_grid_error
            2: inverter_undertemperature
            3: inverter_overtemperature
            4: inverter_overcurrent
            5: inverter_undervoltage
            6: inverter_overvoltage
            7: inverter_underpower
            8: inverter_overpower
            9: inverter_hardware_error
            10: inverter_software_error
            11: inverter_configuration_error
            12: inverter_contactor_error
            13: inverter_intermediate_circuit_error
            14: inverter_battery_error
            15: inverter_emergency_stop
        - address: 220
          name: inverter_errors_2
          bits: &inverter_errors_2
            0: inverter_insulation_error
            1: inverter_grid_frequency_error
            2: inverter_communication_error
            3: inverter_charging_error
            4: inverter_discharging_error
            5: inverter_precharging_error
            6: inverter_short_circuit
            7: inverter_no_grid
            8: inverter_date_time_error
            9: inverter_grid_rotation_error
            10: inverter_heartbeat_error
            11: inverter_pulse_error
            12: inverter_supply_voltage_error
            13: inverter_update_running_or_failed
            14: inverter_grid_protection
            15: inverter_cooling_error
        - {address: 221, name: inverter_errors_3, bits: &inverter_errors_3 {0: inverter_fuse}}
        - {address: 222, name: inverter_errors_4, bits: {}}
        - {address: 227, name: rack_errors_1, bits: {}, unnamed: error_in_rack_1}
        - {address: 228, name: rack_errors_2, bits: {}, unnamed: error_in_rack_17}
        - {address: 229, name: rack_errors_3, bits: {}, unnamed: error_in_rack_33}
        - {address: 230, name: rack_errors_4, bits: {}, unnamed: error_in_rack_49, mask: 0x7FFF} # bit 15 is obsolete
        - address: 231
          name: warnings_1
          bits:
            8: rack_failed
            9: power_request_unmet
            10: reactive_power_request_unmet
            13: cos_phi_below_limit
            14: cos_phi_above_limit
        - address: 232
          name: warnings_2
          bits:
            0: island_apparent_power_exceeded
            1: waiting_for_full_charge
            2: roof_fan_failure
            3: container_door_open
            4: zero_power_forced
            5: extinguisher_blocked
            6: extinguisher_pre_alarm
            7: transformer_sensor_overtemperature
            8: watchdog_disabled
            9: extinguisher_aggregated_error
            10: extinguisher_aggregated_shutdown
            11: door_2_open
            12: transformer_thermocouple_error
            13: transformer_overtemperature
            14: transformer_overtemperature_warning
            15: system_paused
        - address: 233
          name: warnings_3
          bits:
            0: transformer_winding_protection
            1: air_conditioning_warning
            2: air_conditioning_error
            3: extinguisher_collective_error
            4: extinguisher_collective_shutdown
            5: extinguisher_collective_fire
            6: inverter_filter_fuse_defect
            7: inverter_overtemperature
            8: inverter_undertemperature
            9: inverter_zero_power_overtemperature
            11: toggle_byte_hanging
            12: power_supply_failure
        - {address: 234, name: warnings_4, bits: {}}
        - address: 236
          name: errors_1
          bits:
            0: battery_error
            1: inverter_error
            8: rack_voltage_difference
            9: rack_timeout
            10: rack_contactor_no_response
            11: rack_contactor_unexpected_state
            15: inverter_or_grid_not_ready
        - address: 237
          name: errors_2
          bits:
            0: rack_count_incorrect
            3: rack_communication_error
            4: configuration_missing
            5: inverter_offline
            6: forced_shutdown
            7: n_pe_error
            8: co_sensor
            9: water_sensor
            10: emergency_button
            11: co2_extinguisher_alarm
            15: co2_extinguisher_actuated
        - address: 238
          name: errors_3
          bits:
            0: transformer_overtemperature
            1: transformer_sensor_error
            2: rack_toggle_bit_error
            3: watchdog_timeout
        - {address: 239, name: errors_4, bits: {14: locked_by_welded_contactor, 15: rack_precharge_fuse_or_disconnected}}

  - function: 3
    addresses: [31, 51]
    groups:
      control: # 4.1.2 and 4.3.2: what the system has been asked for
        - {address: 31, name: time_to_off_s, since: 17}
        - {address: 32, name: power_w, type: i16, scale: 100}
        - {address: 33, name: reactive_power_var, type: i16, scale: 100}
        - {address: 34, name: cos_phi, scale: 0.01}
        - {address: 36, name: power_l1_w, type: i32}
        - {address: 38, name: power_l2_w, type: i32}
        - {address: 40, name: power_l3_w, type: i32}
        - {address: 42, name: reactive_power_l1_var, type: i32}
        - {address: 44, name: reactive_power_l2_var, type: i32}
        - {address: 46, name: reactive_power_l3_var, type: i32}
        - {address: 48, name: power_float_w, type: f32, since: 14}
        - {address: 50, name: reactive_power_float_var, type: f32, since: 14}

  - function: 3
    addresses: [133, 133]
    groups:
      control:
        - {address: 133, name: watchdog_s}

  - function: 3
    addresses: [240, 246]
    groups:
      control:
        - {address: 240, name: vpn_connected, bit: 0, since: 14}
        - {address: 242, name: data_exchange, since: 13}
        - {address: 244, name: requested_state, values: *system_states}
        - {address: 245, name: idle_timer_standby_s}
        # The last command, not the state of the outputs.
        - {address: 246, name: gpio_a2, mask: 0x03, values: &gpio {0: unchanged, 1: reset, 2: set, 3: unchanged}, since: 14}
        - {address: 246, name: gpio_a3, mask: 0x0C, values: *gpio, since: 14}
        - {address: 246, name: gpio_a4, mask: 0x30, values: *gpio, since: 14}

  - function: 2
    addresses: [35, 241]
    skip_gaps: true
    groups:
      control:
        - {address: 35, name: phase_mode, values: *phase_modes}
        - {address: 241, name: controlled_by, values: {0: modbus, 1: big_linx}}

  - function: 4
    addresses: [500, 515]
    groups:
      environment: # 4.4.1
        - {address: 500, name: humidity_pct, scale: 0.1, range: [0, 100], since: 13}
        - {address: 501, name: temperature_c, type: i16, scale: 0.1, range: [-60, 150], no_value: [999], since: 13}

  - function: 4
    addresses: [1000, 1099]
    per_part: true
    groups:
      rack: # 4.5
        - {address: 1001, name: voltage_v, scale: 0.1}
        - {address: 1002, name: current_a, type: i16, scale: 0.1}
        - {address: 1004, name: cell_voltage_average_v, scale: 0.001, since: 14}
        - {address: 1005, name: cell_voltage_min_v, scale: 0.001, since: 11}
        - {address: 1006, name: temperature_min_c, type: i16, no_value: [999]}
        - {address: 1007, name: cell_voltage_max_v, scale: 0.001, since: 11}
        - {address: 1008, name: temperature_max_c, type: i16, no_value: [999]}
        - {address: 1009, name: system_temperature_1_c, type: i16, no_value: [999]}
        - {address: 1010, name: system_temperature_2_c, type: i16, no_value: [999]}
        - {address: 1011, name: soc_min_pct, range: [0, 100]}
        - {address: 1012, name: soh_pct}
        - {address: 1020, name: contactors, values: {0: open, 1: precharge, 2: full_charge}}
        - address: 1021
          name: errors_1
          bits:
            0: overcurrent
            1: overvoltage
            2: undervoltage
            3: undertemperature
            4: overtemperature
            5: self_test_error
            6: dc_cable_missing
            7: external_stop
            8: incompatible_module
            9: module_fan
            10: broken_wire
            11: current_sensor
            12: second_level_safety
            13: third_level_safety
            14: contactor
            15: service_required
        - address: 1022
          name: errors_2
          bits:
            0: roof_fan
            1: isolation_error
            2: emergency_stop
            3: yellow_light_error
            4: watchdog_timeout
            5: minimum_soc_timeout
            6: minimum_soc_timeout_not_resettable
            15: other_error
        - {address: 1023, name: errors_3, bits: {}}
        - {address: 1024, name: errors_4, bits: {}}
        - address: 1025
          name: warnings_1
          bits:
            1: overvoltage_derating
            2: undervoltage_derating
            3: undertemperature_derating
            4: overtemperature_derating
            5: yellow_light
            6: watchdog_disabled
        - {address: 1026, name: warnings_2, bits: {}}
        - {address: 1027, name: warnings_3, bits: {}}
        - {address: 1028, name: warnings_4, bits: {}}
        - {address: 1031, name: serial_number, type: string, length: 5}
        - {address: 1038, name: configuration_version}
        - {address: 1039, name: firmware_version, type: version, format: w0.w1.w2}
        - {address: 1042, name: firmware_revision}
        - {address: 1043, name: max_charge_current_a, scale: 0.1, since: 14}
        - {address: 1044, name: max_discharge_current_a, scale: 0.1, since: 14}
        - {address: 1045, name: max_charge_power_w, scale: 100, since: 14}
        - {address: 1046, name: max_discharge_power_w, scale: 100, since: 14}
        # Documented as unsigned. As i16 it reads the same, and frost does not become 65535 degrees.
        - {address: 1047, name: temperature_average_c, type: i16, no_value: [999], since: 14}
        - {address: 1048, name: soc_max_pct, range: [0, 100], since: 14}
        - {address: 1049, name: module_voltage_min_v, scale: 0.1, since: 14}
        - {address: 1050, name: module_voltage_average_v, scale: 0.1, since: 14}
        - {address: 1051, name: module_voltage_max_v, scale: 0.1, since: 14}

  - function: 4
    addresses: [60000, 60049]
    per_part: true
    groups:
      power_unit: # 4.6.1
        - {address: 60001, name: racks_connected, range: [0, 128], since: 14}
        - {address: 60002, name: racks_faulted, range: [0, 128], since: 14}
        - {address: 60003, name: voltage_v, scale: 0.1, since: 14}
        - {address: 60004, name: current_a, type: f32, since: 14}
        - {address: 60006, name: soc_average_pct, range: [0, 100], since: 14}
        - {address: 60007, name: soc_min_pct, range: [0, 100], since: 14}
        - {address: 60008, name: soc_max_pct, range: [0, 100], since: 14}
        - {address: 60009, name: soh_min_pct, since: 14}
        - {address: 60010, name: max_charge_current_a, type: f32, since: 14}
        - {address: 60012, name: max_discharge_current_a, type: f32, since: 14}
        - {address: 60014, name: max_charge_power_w, type: f32, since: 14}
        - {address: 60016, name: max_discharge_power_w, type: f32, since: 14}
        - {address: 60018, name: inverter_temperature_max_c, type: i16, no_value: [999], since: 14}
        - {address: 60019, name: inverter_temperature_min_c, type: i16, no_value: [999], since: 14}
        - {address: 60020, name: temperature_max_c, type: i16, no_value: [999], since: 14}
        - {address: 60021, name: temperature_min_c, type: i16, no_value: [999], since: 14}
        - {address: 60022, name: inverter_errors_1, bits: *inverter_errors_1, since: 14}
        - {address: 60023, name: inverter_errors_2, bits: *inverter_errors_2, since: 14}
        - {address: 60024, name: inverter_errors_3, bits: *inverter_errors_3, since: 14}
        - {address: 60025, name: inverter_errors_4, bits: {}, since: 14}

repeat:
  environment: {count: 8, stride: 2, first: 0, when: [environment.humidity_pct, environment.temperature_c]}
  rack: {count: 128, stride: 100, count_from: [battery.racks_faulted, battery.racks_connected]}
  # The driver reads one unit after the other, until they account for all racks.
  power_unit: {count: 12, stride: 50, when: [power_unit.racks_connected, power_unit.racks_faulted]}

state:
  status:
    point: system.state
    values:
      "off": "off"
      balancing: starting
      auto: starting # reported only until the system is connected
      island: running
      grid: running
      standby: standby
      sleep: standby
      deep_sleep: standby
      error: fault
  grid_state:
    point: grid.state
    values: {"off": disconnected, island: island, online: connected, error: disconnected}
  remote_control:
    point: battery.control_blockers
    values: {read_only_mode: false, manual_mode: false}
    otherwise: true
  soc_pct: battery.soc_min_pct
  soh_pct: battery.soh_pct
  power_w: [grid.power_float_w, grid.power_w]
  reactive_power_var: [grid.reactive_power_float_var, grid.reactive_power_var]
  frequency_hz: grid.frequency_hz
  dc_voltage_v: battery.voltage_v
  dc_current_a: [battery.current_float_a, battery.current_a]
  max_charge_power_w: [grid.max_charge_power_float_w, grid.max_charge_power_w]
  max_discharge_power_w: [grid.max_discharge_power_float_w, grid.max_discharge_power_w]
  energy_charged_wh: battery.ac_energy_charged_wh
  energy_discharged_wh: battery.ac_energy_discharged_wh
  cell_voltage_min_v: battery.cell_voltage_min_v
  cell_voltage_max_v: battery.cell_voltage_max_v
  temperature_min_c: power_unit.temperature_min_c
  temperature_max_c: power_unit.temperature_max_c
  # The words that are wholly reserved raise nothing.
  alarms:
    - {point: system.errors_1}
    - {point: system.errors_2}
    - {point: system.errors_3}
    - {point: system.errors_4}
    - {point: system.inverter_errors_1}
    - {point: system.inverter_errors_2}
    - {point: system.inverter_errors_3}
    - {point: system.rack_errors_1}
    - {point: system.rack_errors_2}
    - {point: system.rack_errors_3}
    - {point: system.rack_errors_4}
    - {point: rack.errors_1}
    - {point: rack.errors_2}
    - {point: power_unit.inverter_errors_1}
    - {point: power_unit.inverter_errors_2}
    - {point: power_unit.inverter_errors_3}
  warnings:
    - {point: system.warnings_1}
    - {point: system.warnings_2}
    - {point: system.warnings_3}
    - {point: rack.warnings_1}

info:
  serial_number: system.serial_number
  firmware: system.firmware_version
  identifiers: [system.item_number, system.interface_version, system.firmware_revision, system.configuration_version]

# Two bits command each output, and 00 leaves the others as they are. Reading gives only the last command back.
x-output: &output {address: 246, read_back: false, hazardous: true, since: 14}
writable:
  - {address: 34, name: cos_phi, scale: 0.01, range: [0, 1], release: 1}
  - {address: 35, name: phase_mode, values: *phase_modes, function: 5, read_function: 2}
  - {address: 31, name: time_to_off_s, range: [0, 65535], since: 17}
  - {address: 245, name: idle_timer_standby_s, range: [0, 65535]}
  - {address: 242, name: data_exchange, range: [0, 65535], since: 13}
  - {name: gpio_a2, values: {0x01: "false", 0x02: "true"}, <<: *output}
  - {name: gpio_a3, values: {0x04: "false", 0x08: "true"}, <<: *output}
  - {name: gpio_a4, values: {0x10: "false", 0x20: "true"}, <<: *output}
