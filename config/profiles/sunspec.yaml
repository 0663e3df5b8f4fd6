# Any battery system that follows the SunSpec information models.
#
# The driver finds the models on the device, applies their scale factors and makes the state, `info` and the control.
# This file names the points of the details and the alarms. Its addresses are not the device's: each model has a
# thousand of its own, and the last three digits are the point's offset from the model's id.
name: sunspec
driver: sunspec
confirmed_by: [manual, other_projects]

# What each type holds for "not implemented".
x-u16: &u16 {no_value: [0xFFFF]}
x-i16: &i16 {type: i16, no_value: [0x8000]}
x-u32: &u32 {type: u32, no_value: [0xFFFFFFFF]}
x-i32: &i32 {type: i32, no_value: [0x80000000]}
x-u64: &u64 {type: u64, no_value: [0xFFFFFFFFFFFFFFFF]}
x-acc32: &acc32 {type: u32, no_value: [0, 0xFFFFFFFF]}

repeat:
  dc_input: {count: 16, stride: 20}
  dc_port: {count: 16, stride: 25}

tables:
  - function: 3 # Model 1
    addresses: [1000, 1067]
    read: poll
    groups:
      common:
        - {address: 1002, name: manufacturer, type: string, length: 16} # Mn
        - {address: 1018, name: model, type: string, length: 16} # Md
        - {address: 1034, name: options, type: string, length: 8} # Opt
        - {address: 1042, name: version, type: string, length: 8} # Vr
        - {address: 1050, name: serial_number, type: string, length: 16} # SN

  - function: 3 # Model 101, 102 or 103
    addresses: [2000, 2051]
    read: poll
    groups:
      inverter:
        - {address: 2002, name: current_a, <<: *u16} # A
        - {address: 2003, name: l1_current_a, <<: *u16} # AphA
        - {address: 2004, name: l2_current_a, <<: *u16} # AphB
        - {address: 2005, name: l3_current_a, <<: *u16} # AphC
        - {address: 2007, name: l1_l2_voltage_v, <<: *u16} # PPVphAB
        - {address: 2008, name: l2_l3_voltage_v, <<: *u16} # PPVphBC
        - {address: 2009, name: l3_l1_voltage_v, <<: *u16} # PPVphCA
        - {address: 2010, name: l1_voltage_v, <<: *u16} # PhVphA
        - {address: 2011, name: l2_voltage_v, <<: *u16} # PhVphB
        - {address: 2012, name: l3_voltage_v, <<: *u16} # PhVphC
        - {address: 2014, name: power_w, <<: *i16} # W
        - {address: 2016, name: frequency_hz, <<: *u16} # Hz
        - {address: 2018, name: apparent_power_va, <<: *i16} # VA
        - {address: 2020, name: reactive_power_var, <<: *i16} # VAr
        - {address: 2022, name: power_factor, <<: *i16} # PF
        - {address: 2024, name: energy_exported_wh, <<: *acc32} # WH
        - {address: 2027, name: dc_current_a, <<: *u16} # DCA
        - {address: 2029, name: dc_voltage_v, <<: *u16} # DCV
        - {address: 2031, name: dc_power_w, <<: *i16} # DCW
        - {address: 2033, name: cabinet_temperature_c, <<: *i16} # TmpCab
        - {address: 2034, name: heat_sink_temperature_c, <<: *i16} # TmpSnk
        - {address: 2035, name: transformer_temperature_c, <<: *i16} # TmpTrns
        - {address: 2036, name: other_temperature_c, <<: *i16} # TmpOt
        - address: 2038 # St
          name: state
          <<: *u16
          values: {1: "off", 2: sleeping, 3: starting, 4: mppt, 5: throttled, 6: shutting_down, 7: fault, 8: standby}
        - {address: 2039, name: vendor_state, <<: *u16} # StVnd
        - address: 2040 # Evt1
          name: events
          <<: *u32
          bits:
            0: ground_fault
            1: dc_overvoltage
            2: ac_disconnect
            3: dc_disconnect
            4: grid_disconnect
            5: cabinet_open
            6: manual_shutdown
            7: overtemperature
            8: overfrequency
            9: underfrequency
            10: ac_overvoltage
            11: ac_undervoltage
            12: blown_string_fuse
            13: undertemperature
            14: memory_loss
            15: hardware_test_failure

  - function: 3 # Model 120
    addresses: [3000, 3027]
    read: poll
    groups:
      nameplate:
        - {address: 3002, name: type, <<: *u16, values: {4: pv, 82: pv_stor}} # DERTyp
        - {address: 3003, name: rated_power_w, <<: *u16} # WRtg
        - {address: 3005, name: rated_apparent_power_va, <<: *u16} # VARtg
        - {address: 3012, name: rated_current_a, <<: *u16} # ARtg
        - {address: 3019, name: capacity_wh, <<: *u16} # WHRtg
        - {address: 3021, name: capacity_ah, <<: *u16} # AhrRtg
        - {address: 3023, name: max_charge_power_w, <<: *u16} # MaxChaRte
        - {address: 3025, name: max_discharge_power_w, <<: *u16} # MaxDisChaRte

  - function: 3 # Model 124
    addresses: [4000, 4025]
    read: poll
    groups:
      storage_control:
        - {address: 4002, name: reference_power_w, <<: *u16} # WChaMax
        - {address: 4005, name: active_limits, <<: *u16, bits: {0: charge, 1: discharge}} # StorCtl_Mod
        - {address: 4007, name: reserve_pct, <<: *u16} # MinRsvPct
        - {address: 4008, name: soc_pct, <<: *u16} # ChaState
        - {address: 4009, name: available_ah, <<: *u16} # StorAval
        - {address: 4010, name: voltage_v, <<: *u16} # InBatV
        - address: 4011 # ChaSt
          name: charge_state
          <<: *u16
          values: {1: "off", 2: empty, 3: discharging, 4: charging, 5: full, 6: holding, 7: testing}
        - {address: 4012, name: discharge_limit_pct, <<: *i16} # OutWRte
        - {address: 4013, name: charge_limit_pct, <<: *i16} # InWRte
        - {address: 4014, name: time_window_s, <<: *u16} # InOutWRte_WinTms
        - {address: 4015, name: reversion_time_s, <<: *u16} # InOutWRte_RvrtTms
        - {address: 4016, name: ramp_time_s, <<: *u16} # InOutWRte_RmpTms
        - {address: 4017, name: charge_source, <<: *u16, values: {0: pv, 1: grid}} # ChaGriSet

  - function: 3 # Model 160
    addresses: [5000, 5329]
    read: poll
    groups:
      dc_input:
        - {address: 5011, name: name, type: string, length: 8} # IDStr
        - {address: 5019, name: current_a, <<: *u16} # DCA
        - {address: 5020, name: voltage_v, <<: *u16} # DCV
        - {address: 5021, name: power_w, <<: *u16} # DCW
        - {address: 5022, name: energy_throughput_wh, <<: *acc32} # DCWH
        - {address: 5026, name: temperature_c, <<: *i16} # Tmp
        - address: 5027 # DCSt
          name: state
          <<: *u16
          values:
            1: "off"
            2: sleeping
            3: starting
            4: mppt
            5: throttled
            6: shutting_down
            7: fault
            8: standby
            9: test
        - address: 5028 # DCEvt
          name: events
          <<: *u32
          bits:
            0: ground_fault
            1: input_overvoltage
            3: dc_disconnect
            5: cabinet_open
            6: manual_shutdown
            7: overtemperature
            12: blown_fuse
            13: undertemperature
            14: memory_loss
            15: arc_detection
            20: test_failed
            21: input_undervoltage
            22: input_overcurrent

  - function: 3 # Model 701
    addresses: [6000, 6122]
    read: poll
    groups:
      ac:
        - {address: 6002, name: wiring, <<: *u16, values: {0: single_phase, 1: split_phase, 2: three_phase}} # ACType
        - {address: 6003, name: operating_state, <<: *u16, values: {0: "off", 1: "on"}} # St
        - address: 6004 # InvSt
          name: state
          <<: *u16
          values:
            0: "off"
            1: sleeping
            2: starting
            3: running
            4: throttled
            5: shutting_down
            6: fault
            7: standby
        - {address: 6005, name: grid_connection, <<: *u16, values: {0: disconnected, 1: connected}} # ConnSt
        - address: 6006 # Alrm
          name: alarms
          <<: *u32
          bits:
            0: ground_fault
            1: dc_overvoltage
            2: ac_disconnect
            3: dc_disconnect
            4: grid_disconnect
            5: cabinet_open
            6: manual_shutdown
            7: overtemperature
            8: overfrequency
            9: underfrequency
            10: ac_overvoltage
            11: ac_undervoltage
            12: blown_string_fuse
            13: undertemperature
            14: memory_loss
            15: hardware_test_failure
            16: manufacturer_alarm
        - {address: 6008, name: mode, <<: *u32, bits: {0: grid_following, 1: grid_forming, 2: pv_clipped}} # DERMode
        - {address: 6010, name: power_w, <<: *i16} # W
        - {address: 6011, name: apparent_power_va, <<: *i16} # VA
        - {address: 6012, name: reactive_power_var, <<: *i16} # Var
        - {address: 6013, name: power_factor, <<: *i16} # PF
        - {address: 6014, name: current_a, <<: *i16} # A
        - {address: 6015, name: line_voltage_v, <<: *u16} # LLV
        - {address: 6016, name: phase_voltage_v, <<: *u16} # LNV
        - {address: 6017, name: frequency_hz, <<: *u32} # Hz
        - {address: 6019, name: energy_exported_wh, <<: *u64} # TotWhInj
        - {address: 6023, name: energy_imported_wh, <<: *u64} # TotWhAbs
        - {address: 6027, name: reactive_energy_exported_varh, <<: *u64} # TotVarhInj
        - {address: 6031, name: reactive_energy_imported_varh, <<: *u64} # TotVarhAbs
        - {address: 6035, name: ambient_temperature_c, <<: *i16} # TmpAmb
        - {address: 6036, name: cabinet_temperature_c, <<: *i16} # TmpCab
        - {address: 6037, name: heat_sink_temperature_c, <<: *i16} # TmpSnk
        - {address: 6038, name: transformer_temperature_c, <<: *i16} # TmpTrns
        - {address: 6039, name: switch_temperature_c, <<: *i16} # TmpSw
        - {address: 6040, name: other_temperature_c, <<: *i16} # TmpOt
        - {address: 6041, name: l1_power_w, <<: *i16} # WL1
        - {address: 6043, name: l1_reactive_power_var, <<: *i16} # VarL1
        - {address: 6045, name: l1_current_a, <<: *i16} # AL1
        - {address: 6047, name: l1_voltage_v, <<: *u16} # VL1
        - {address: 6064, name: l2_power_w, <<: *i16} # WL2
        - {address: 6066, name: l2_reactive_power_var, <<: *i16} # VarL2
        - {address: 6068, name: l2_current_a, <<: *i16} # AL2
        - {address: 6070, name: l2_voltage_v, <<: *u16} # VL2
        - {address: 6087, name: l3_power_w, <<: *i16} # WL3
        - {address: 6089, name: l3_reactive_power_var, <<: *i16} # VarL3
        - {address: 6091, name: l3_current_a, <<: *i16} # AL3
        - {address: 6093, name: l3_voltage_v, <<: *u16} # VL3
        - {address: 6110, name: throttling_pct, <<: *u16} # ThrotPct

  - function: 3 # Model 702
    addresses: [7000, 7051]
    read: poll
    groups:
      ratings:
        - {address: 7002, name: rated_power_w, <<: *u16} # WMaxRtg
        - {address: 7007, name: rated_apparent_power_va, <<: *u16} # VAMaxRtg
        - {address: 7008, name: rated_injected_power_var, <<: *u16} # VarMaxInjRtg
        - {address: 7009, name: rated_absorbed_power_var, <<: *u16} # VarMaxAbsRtg
        - {address: 7010, name: rated_charge_power_w, <<: *u16} # WChaRteMaxRtg
        - {address: 7011, name: rated_discharge_power_w, <<: *u16} # WDisChaRteMaxRtg
        - {address: 7014, name: nominal_voltage_v, <<: *u16} # VNomRtg
        - {address: 7017, name: rated_current_a, <<: *u16} # AMaxRtg
        - {address: 7026, name: max_power_w, <<: *u16} # WMax
        - {address: 7034, name: max_charge_power_w, <<: *u16} # WChaRteMax
        - {address: 7035, name: max_discharge_power_w, <<: *u16} # WDisChaRteMax

  - function: 3 # Model 704
    addresses: [8000, 8058]
    read: poll
    groups:
      power_control:
        - {address: 8014, name: power_limit, <<: *u16, values: {0: disabled, 1: enabled}} # WMaxLimPctEna
        - {address: 8015, name: power_limit_pct, <<: *u16} # WMaxLimPct
        - {address: 8022, name: setpoint, <<: *u16, values: {0: disabled, 1: enabled}} # WSetEna
        - {address: 8023, name: setpoint_mode, <<: *u16, values: {0: percent, 1: watts}} # WSetMod
        - {address: 8024, name: setpoint_w, <<: *i32} # WSet
        - {address: 8026, name: reversion_setpoint_w, <<: *i32} # WSetRvrt
        - {address: 8028, name: setpoint_pct, <<: *i16} # WSetPct
        - {address: 8029, name: reversion_setpoint_pct, <<: *i16} # WSetPctRvrt
        - {address: 8030, name: reversion, <<: *u16, values: {0: disabled, 1: enabled}} # WSetEnaRvrt
        - {address: 8031, name: reversion_time_s, <<: *u32} # WSetRvrtTms
        - {address: 8033, name: reversion_time_left_s, <<: *u32} # WSetRvrtRem

  - function: 3 # Model 713
    addresses: [9000, 9008]
    read: poll
    groups:
      storage:
        - {address: 9002, name: capacity_wh, <<: *u16} # WHRtg
        - {address: 9003, name: available_wh, <<: *u16} # WHAvail
        - {address: 9004, name: soc_pct, <<: *u16} # SoC
        - {address: 9005, name: soh_pct, <<: *u16} # SoH
        - {address: 9006, name: health, <<: *u16, values: {0: ok, 1: storage_warning, 2: storage_error}} # Sta

  - function: 3 # Model 714
    addresses: [10000, 10419]
    read: poll
    groups:
      dc:
        - {address: 10005, name: current_a, <<: *i16} # DCA
        - {address: 10006, name: power_w, <<: *i16} # DCW
        - {address: 10007, name: energy_discharged_wh, <<: *u64} # DCWhInj
        - {address: 10011, name: energy_charged_wh, <<: *u64} # DCWhAbs
      dc_port:
        - address: 10020 # PrtTyp
          name: type
          <<: *u16
          values: {0: pv, 1: ess, 2: ev, 3: inj, 4: abs, 5: bidir, 6: dc_dc}
        - {address: 10022, name: name, type: string, length: 8} # IDStr
        - {address: 10030, name: current_a, <<: *i16} # DCA
        - {address: 10031, name: voltage_v, <<: *u16} # DCV
        - {address: 10032, name: power_w, <<: *i16} # DCW
        - {address: 10033, name: energy_discharged_wh, <<: *u64} # DCWhInj
        - {address: 10037, name: energy_charged_wh, <<: *u64} # DCWhAbs
        - {address: 10041, name: temperature_c, <<: *i16} # Tmp
        - {address: 10042, name: state, <<: *u16, values: {0: "off", 1: "on", 2: warning, 3: error}} # DCSta
        - address: 10043 # DCAlrm
          name: alarms
          <<: *u32
          bits:
            0: ground_fault
            1: input_overvoltage
            3: dc_disconnect
            5: cabinet_open
            6: manual_shutdown
            7: overtemperature
            12: blown_fuse
            13: undertemperature
            14: memory_loss
            15: arc_detection
            20: test_failed
            21: input_undervoltage
            22: input_overcurrent

  - function: 3 # Model 802
    addresses: [11000, 11063]
    read: poll
    groups:
      battery:
        - {address: 11002, name: capacity_ah, <<: *u16} # AHRtg
        - {address: 11003, name: capacity_wh, <<: *u16} # WHRtg
        - {address: 11004, name: rated_charge_power_w, <<: *u16} # WChaRteMax
        - {address: 11005, name: rated_discharge_power_w, <<: *u16} # WDisChaRteMax
        - {address: 11007, name: max_soc_pct, <<: *u16} # SoCMax
        - {address: 11008, name: min_soc_pct, <<: *u16} # SoCMin
        - {address: 11011, name: soc_pct, <<: *u16} # SoC
        - {address: 11013, name: soh_pct, <<: *u16} # SoH
        - {address: 11014, name: cycles, <<: *u32} # NCyc
        - address: 11016 # ChaSt
          name: charge_state
          <<: *u16
          values: {1: "off", 2: empty, 3: discharging, 4: charging, 5: full, 6: holding, 7: testing}
        - {address: 11017, name: control, <<: *u16, values: {0: remote, 1: local}} # LocRemCtl
        - address: 11021 # Typ
          name: chemistry
          <<: *u16
          values:
            0: unknown
            1: lead_acid
            2: nickel_metal_hydride
            3: nickel_cadmium
            4: lithium_ion
            5: carbon_zinc
            6: zinc_chloride
            7: alkaline
            8: rechargeable_alkaline
            9: sodium_sulfur
            10: flow
            99: other
        - address: 11022 # State
          name: state
          <<: *u16
          values:
            1: disconnected
            2: initializing
            3: connected
            4: standby
            5: soc_protection
            6: suspending
            99: fault
        - address: 11026 # Evt1
          name: events
          <<: *u32
          bits:
            0: battery_communication_error
            1: battery_overtemperature_alarm
            2: battery_overtemperature_warning
            3: battery_undertemperature_alarm
            4: battery_undertemperature_warning
            5: battery_charge_overcurrent_alarm
            6: battery_charge_overcurrent_warning
            7: battery_discharge_overcurrent_alarm
            8: battery_discharge_overcurrent_warning
            9: battery_overvoltage_alarm
            10: battery_overvoltage_warning
            11: battery_undervoltage_alarm
            12: battery_undervoltage_warning
            13: battery_under_soc_min_alarm
            14: battery_under_soc_min_warning
            15: battery_over_soc_max_alarm
            16: battery_over_soc_max_warning
            17: battery_voltage_imbalance_warning
            18: battery_temperature_imbalance_alarm
            19: battery_temperature_imbalance_warning
            20: battery_contactor_error
            21: battery_fan_error
            22: battery_ground_fault
            23: battery_open_door_error
            24: battery_current_imbalance_warning
            25: battery_other_alarm
            26: battery_other_warning
            28: battery_configuration_alarm
            29: battery_configuration_warning
        - {address: 11034, name: voltage_v, <<: *u16} # V
        - {address: 11035, name: max_voltage_v, <<: *u16} # VMax
        - {address: 11036, name: min_voltage_v, <<: *u16} # VMin
        - {address: 11037, name: cell_voltage_max_v, <<: *u16} # CellVMax
        - {address: 11040, name: cell_voltage_min_v, <<: *u16} # CellVMin
        - {address: 11043, name: cell_voltage_mean_v, <<: *u16} # CellVAvg
        - {address: 11044, name: current_a, <<: *i16} # A
        - {address: 11045, name: max_charge_current_a, <<: *u16} # AChaMax
        - {address: 11046, name: max_discharge_current_a, <<: *u16} # ADisChaMax
        - {address: 11047, name: power_w, <<: *i16} # W

state:
  alarms:
    - {point: inverter.events}
    - {point: ac.alarms}
    - {point: dc_port.alarms}
    - {point: storage.health, only: [storage_error]}
    - point: battery.events
      except: &battery-warnings
        - battery_overtemperature_warning
        - battery_undertemperature_warning
        - battery_charge_overcurrent_warning
        - battery_discharge_overcurrent_warning
        - battery_overvoltage_warning
        - battery_undervoltage_warning
        - battery_under_soc_min_warning
        - battery_over_soc_max_warning
        - battery_voltage_imbalance_warning
        - battery_temperature_imbalance_warning
        - battery_current_imbalance_warning
        - battery_other_warning
        - battery_configuration_warning
  warnings:
    - {point: storage.health, only: [storage_warning]}
    - {point: battery.events, only: *battery-warnings}
