# Movicom BMS Mini, manual section 6.2, "Modbus protocol".
# The map has holes, and the manual does not promise that they read: every table with one has `skip_gaps`.
# The manual gives no sign for the current. Positive is taken as charging; `options: {invert_current: true}` undoes that.
name: movicom-bms-mini
confirmed_by: [manual]
manufacturer: Movicom Electric
model: BMS Mini
driver: bms_mini
defaults: {unit_id: 32, tcp_port: 502, baud: 9600}
word_order: low_first

tables:
  - function: 4
    addresses: [0x0000, 0x0004]
    groups:
      versions:
        - {address: 0x0000, name: hardware_version, type: version, format: b1.b0}
        - {address: 0x0001, name: firmware_version, type: version, format: b2.b1.b0}
        - {address: 0x0003, name: bootloader_version, type: version, format: b2.b1.b0}

  - function: 4
    addresses: [0x2000, 0x2004]
    groups:
      inputs:
        - address: 0x2000
          name: inputs_1
          bits:
            0: battery_cover
            1: charger_connected
            2: power_up_down_request
            3: inhibit_charging
            4: inhibit_discharging
            7: insulation_status
            8: charge_request
            9: precharge_request
            10: discharge_request
            14: interlock
            15: fuse_1
        - {address: 0x2001, name: primary_current_a, type: f32, scale: -1}
        - {address: 0x2003, name: external_temperature_c, type: f32}

  - function: 4
    addresses: [0x2007, 0x200F]
    read: poll
    skip_gaps: true
    groups:
      status:
        - address: 0x2007
          name: errors_1
          type: u32
          bits:
            0: overcurrent
            1: undervoltage
            2: overvoltage
            3: low_discharge_temperature
            4: high_discharge_temperature
            5: battery_cover
            9: cell_monitor_offline
            10: critical_error
            11: crown_error
            12: cell_count_error
            13: hyg_offline
            14: need_acknowledgement
            15: combilift_offline
            16: short_circuit
            17: high_contactor_temperature
            19: adc_error
            20: current_sensor_error
            21: charge_contactor_cycles_error
            22: discharge_contactor_cycles_error
            23: shunt_offline
            24: shunt_error
            26: watchdog_reset
            27: no_temperature_sensors
            28: temperature_sensor_shorted
            29: spirit_offline
        - address: 0x2009
          name: signals
          type: u32
          bits:
            0: low_soc
            1: high_charging_current
            2: charging_contactor_closed
            3: allow_charging
            4: charging_current_present
            5: discharging_contactor_closed
            6: discharging_current_present
            7: voltage_too_high
            8: heater
            9: cooler
            10: hyg_shutdown
            11: initializing
            12: precharging
            13: combilift_shutdown
            14: cell_analysis
            17: auxiliary_discharging_contactor_closed
            18: power_down_acknowledged
            19: crown_ews
            20: main_contactor_closed
            21: service_reset
            22: charging_discharging_contactor_closed
            23: ready_to_charge
            24: ready_to_discharge
            25: power_up
            26: external_1
        - {address: 0x200B, name: outputs, bits: {0: output_1, 1: output_2, 2: output_3, 3: output_4}}
        - {address: 0x200C, name: mosfets, bits: {0: mosfet_1, 1: mosfet_2, 2: mosfet_3, 3: mosfet_4}}
        - address: 0x200E
          name: errors_2
          type: u32
          bits:
            0: low_charge_temperature
            1: high_charge_temperature
            2: sd_mount_error
            3: sd_read_write_error
            4: unallowable_charging
            5: stuck_contactor
            8: insulation_fault
            12: contactor_feedback_error
            13: general_error
            17: precharge_error
            19: current_limit_error

  - function: 4
    addresses: [0x2011, 0x2015]
    read: poll # it says whether the cells' values are current
    groups:
      cell_monitor:
        - address: 0x2011
          name: flags
          bits:
            0: present
            1: online
            2: ready
            3: data_current
            4: sensor_1_present
            5: sensor_2_present
            6: sensor_1_shorted
            7: sensor_2_shorted
        - {address: 0x2012, name: temperature_c, type: f32}
        - {address: 0x2014, name: balancing_cells, type: u32, bits: {}, unnamed: cell_1}

  - function: 4
    addresses: [0x2016, 0x20C9]
    groups:
      cell: # five arrays of 20
        - {address: 0x2016, name: present, bit: 0, stride: 1}
        - address: 0x2016
          name: flags
          mask: 0xFFFE
          stride: 1
          bits:
            1: sensor_present
            2: needs_balancing
            3: resistor_connected
            4: sensor_shorted
            5: wires_connected
            6: balancing
        - {address: 0x202A, name: voltage_v, type: f32}
        - {address: 0x2052, name: temperature_c, type: f32} # null for a cell without a sensor
        - {address: 0x207A, name: soc_pct, type: f32}
        - {address: 0x20A2, name: resistance_ohm, type: f32}

  - function: 4
    addresses: [0x20CD, 0x20F4]
    skip_gaps: true
    groups:
      cell_monitor:
        - {address: 0x20CD, name: cells_connected}
      inputs:
        - address: 0x20F4
          name: inputs_2
          bits:
            0: fuse_2
            1: fuse_3
            2: circuit_breaker_status
            3: balancing_request
            4: close_main_contactor
            5: close_external_1

  - function: 4
    addresses: [0x2100, 0x2125]
    read: poll
    skip_gaps: true
    groups:
      battery:
        - {address: 0x2100, name: soc_pct, type: f32, range: [0, 100]}
        - {address: 0x2103, name: cells}
        - {address: 0x2104, name: voltage_v, type: f32}
        - {address: 0x2106, name: resistance_ohm, type: f32}
        - {address: 0x2108, name: effective_capacity_ah, type: f32}
        - {address: 0x210A, name: balancing_effectivity_pct, type: f32}
        - {address: 0x210C, name: soh_pct, type: f32, range: [0, 200]}
        - {address: 0x210E, name: depth_of_discharge_ah, type: f32}
        - {address: 0x2118, name: temperature_min_c, type: f32}
        - {address: 0x211B, name: temperature_min_cell}
        - {address: 0x211C, name: temperature_max_c, type: f32}
        - {address: 0x211F, name: temperature_max_cell}
        - {address: 0x2120, name: cell_voltage_min_v, type: f32}
        - {address: 0x2123, name: cell_voltage_min_cell}
        - {address: 0x2124, name: cell_voltage_max_v, type: f32}

  - function: 4
    addresses: [0x2127, 0x2128]
    groups:
      battery:
        - {address: 0x2127, name: cell_voltage_max_cell}
        - {address: 0x2128, name: has_errors, bit: 0}

  - function: 4
    addresses: [0x2130, 0x2135]
    read: poll
    groups:
      counters:
        - {address: 0x2130, name: energy_charged_wh, type: f32}
        - {address: 0x2132, name: energy_discharged_wh, type: f32}
        - {address: 0x2134, name: energy_balancing_wh, type: f32}

  - function: 4
    addresses: [0x2170, 0x21BA]
    skip_gaps: true
    groups:
      battery:
        - address: 0x2170
          name: state
          values:
            0: unknown
            1: charging_on
            2: charging_off
            3: relaxed_after_charging
            4: discharging_on
            5: discharging_off
            6: relaxed_after_discharging
        - {address: 0x2171, name: state_duration_s, type: u32}
        - {address: 0x21B8, name: balancing, bit: 0}
        - {address: 0x21B9, name: cell_voltage_average_v, type: f32}
      counters:
        - {address: 0x217B, name: charged_ah, type: f32}
        - {address: 0x217D, name: discharged_ah, type: f32}

  - function: 4
    addresses: [0x2400, 0x2403]
    read: poll
    groups:
      battery:
        - {address: 0x2400, name: auxiliary_current_a, type: f32, scale: -1}
        - {address: 0x2402, name: current_a, type: f32, scale: -1}

  - function: 3
    addresses: [0x5100, 0x5115]
    skip_gaps: true
    groups:
      overrides: # every value from 2 on means the physical input
        - {address: 0x5100, name: battery_cover, values: &override {0: cleared, 1: set, 2: physical}, unnamed: physical_0}
        - {address: 0x5101, name: charger_connected, values: *override, unnamed: physical_0}
        - {address: 0x5102, name: power_up_down_request, values: *override, unnamed: physical_0}
        - {address: 0x5103, name: inhibit_charging, values: *override, unnamed: physical_0}
        - {address: 0x5104, name: inhibit_discharging, values: *override, unnamed: physical_0}
        - {address: 0x5107, name: insulation_status, values: *override, unnamed: physical_0}
        - {address: 0x5108, name: charge_request, values: *override, unnamed: physical_0}
        - {address: 0x5109, name: precharge_request, values: *override, unnamed: physical_0}
        - {address: 0x510A, name: discharge_request, values: *override, unnamed: physical_0}
        - {address: 0x510E, name: interlock, values: *override, unnamed: physical_0}
        - {address: 0x510F, name: fuse_1, values: *override, unnamed: physical_0}
        - {address: 0x5110, name: fuse_2, values: *override, unnamed: physical_0}
        - {address: 0x5111, name: fuse_3, values: *override, unnamed: physical_0}
        - {address: 0x5112, name: circuit_breaker_status, values: *override, unnamed: physical_0}
        - {address: 0x5113, name: balancing_request, values: *override, unnamed: physical_0}
        - {address: 0x5114, name: close_main_contactor, values: *override, unnamed: physical_0}
        - {address: 0x5115, name: close_external_1, values: *override, unnamed: physical_0}

repeat:
  cell: {count: 20, stride: 2, when: cell.present}

# The driver adds status, and makes null what the BMS reports as invalid. The powers are voltage times current.
state:
  soc_pct: battery.soc_pct
  soh_pct: battery.soh_pct
  dc_voltage_v: battery.voltage_v
  dc_current_a: battery.current_a
  energy_charged_wh: counters.energy_charged_wh
  energy_discharged_wh: counters.energy_discharged_wh
  cell_voltage_min_v: battery.cell_voltage_min_v
  cell_voltage_max_v: battery.cell_voltage_max_v
  temperature_min_c: battery.temperature_min_c
  temperature_max_c: battery.temperature_max_c
  alarms:
    - {point: status.errors_1}
    - {point: status.errors_2}
  warnings:
    - {point: status.signals, only: [low_soc, high_charging_current, voltage_too_high]}

info:
  firmware: versions.firmware_version
  identifiers: [versions.hardware_version, versions.bootloader_version]

# A forced signal overrides a safety input. Only inhibiting the charge does no harm.
x-signal: &signal {values: {0: "false", 1: "true", 2: physical}, release: 2, hazardous: true}
writable:
  - {address: 0x5100, name: battery_cover, <<: *signal}
  - {address: 0x5101, name: charger_connected, <<: *signal}
  - {address: 0x5102, name: power_up_down_request, <<: *signal}
  - {address: 0x5103, name: inhibit_charging, <<: *signal, harmless: [1]}
  - {address: 0x5104, name: inhibit_discharging, <<: *signal}
  - {address: 0x5107, name: insulation_status, <<: *signal}
  - {address: 0x5108, name: charge_request, <<: *signal}
  - {address: 0x5109, name: precharge_request, <<: *signal}
  - {address: 0x510A, name: discharge_request, <<: *signal}
  - {address: 0x510E, name: interlock, <<: *signal}
  - {address: 0x510F, name: fuse_1, <<: *signal}
  - {address: 0x5110, name: fuse_2, <<: *signal}
  - {address: 0x5111, name: fuse_3, <<: *signal}
  - {address: 0x5112, name: circuit_breaker_status, <<: *signal}
  - {address: 0x5113, name: balancing_request, <<: *signal}
  - {address: 0x5114, name: close_main_contactor, <<: *signal}
  - {address: 0x5115, name: close_external_1, <<: *signal}
