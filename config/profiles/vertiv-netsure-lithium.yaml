# Lithium packs that follow Vertiv's "NetSure Lithium Battery Modbus Table" 1.2. The numbers in comments are its sections.
# The driver reads the product information (6) with function 0x11.
name: vertiv-netsure-lithium
confirmed_by: [manual]
manufacturer: Vertiv
model: NetSure lithium battery
driver: netsure
defaults: {unit_id: 39, baud: 9600} # 38 + the pack's DIP code

x-temperature: &temperature {raw_offset: -400, scale: 0.1, range: [-40, 120], no_value: [0xFFFF]}

tables:
  - function: 4
    addresses: [0x1000, 0x1009]
    read: poll
    groups:
      pack: # 5
        - {address: 0x1000, name: voltage_v, scale: 0.01, range: [0, 64], no_value: [0xFFFF]}
        # Negative is taken as discharge, unless the status flags give the direction.
        - {address: 0x1001, name: current_a, raw_offset: -10000, scale: -0.1, range: [-999, 999], no_value: [0xFFFF]}
        - {address: 0x1002, name: remaining_capacity_ah, scale: 0.1, range: [0, 2000], no_value: [0xFFFF]}
        - {address: 0x1003, name: cell_temperature_c, <<: *temperature}
        - {address: 0x1004, name: bms_temperature_c, <<: *temperature}
        - address: 0x1005 # 5.1
          name: warnings
          no_value: [0xFFFF]
          bits:
            0: cell_overvoltage
            1: cell_undervoltage
            2: pack_overvoltage
            3: pack_undervoltage
            4: charge_overcurrent
            5: discharge_overcurrent
            6: cell_overtemperature
            7: cell_undertemperature
            8: environment_overtemperature
            9: environment_undertemperature
            10: pcb_overtemperature
            11: low_soc
            12: voltage_difference
        - address: 0x1006 # 5.2
          name: protections
          no_value: [0xFFFF]
          bits:
            0: cell_overvoltage_protection
            1: cell_undervoltage_protection
            2: pack_overvoltage_protection
            3: pack_undervoltage_protection
            4: short_circuit_protection
            5: overcurrent_protection
            6: charge_overtemperature_protection
            7: charge_undertemperature_protection
            8: discharge_overtemperature_protection
            9: discharge_undertemperature_protection
        - address: 0x1007 # 5.3
          name: faults
          mask: 0x00FF
          no_value: [0xFFFF]
          bits:
            0: front_end_sample_error
            1: temperature_sensor_disconnected
        - address: 0x1007
          name: status
          mask: 0xFF00
          no_value: [0xFFFF]
          bits:
            8: charging
            9: discharging
            10: charge_mosfet_on
            11: discharge_mosfet_on
            12: current_limit_enabled
        - {address: 0x1008, name: soc_pct, scale: 0.01, range: [0, 100], no_value: [0xFFFF]}
        - {address: 0x1009, name: soh_pct, scale: 0.01, range: [0, 100], no_value: [0xFFFF]}

  # The table does not define 0x100A, 0x100C and 0x100D, and a pack may refuse them.
  - function: 4
    addresses: [0x100B, 0x100E]
    skip_gaps: true
    groups:
      pack:
        # It wraps at 65.5 kWh, so it is no lifetime counter.
        - {address: 0x100B, name: energy_discharged_wh, no_value: [0xFFFF]}
        - {address: 0x100E, name: cycles, no_value: [0xFFFF]}

# The driver adds status. The powers are voltage times current. Only the average cell temperature exists.
state:
  soc_pct: pack.soc_pct
  soh_pct: pack.soh_pct
  dc_voltage_v: pack.voltage_v
  dc_current_a: pack.current_a
  temperature_min_c: pack.cell_temperature_c
  temperature_max_c: pack.cell_temperature_c
  alarms:
    - {point: pack.protections}
    - {point: pack.faults}
  warnings:
    - {point: pack.warnings}
