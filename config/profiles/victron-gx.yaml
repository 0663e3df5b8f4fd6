# Victron GX devices. The addresses are those of Victron's register list.
# A GX device gives 0 for a value that it does not have, and refuses any read that touches an unlisted address.
name: victron-gx
confirmed_by: [manual, other_projects]
manufacturer: Victron Energy
model: GX
defaults: {unit_id: 100, tcp_port: 502}
units: {battery: 225, inverter: 227} # a CAN-bus battery, and the VE.Bus port of a Cerbo GX

tables:
  - function: 3
    addresses: [800, 805]
    read: start
    groups:
      identity:
        - {address: 800, name: serial_number, type: string, length: 6}

  - function: 3
    addresses: [840, 843]
    read: poll
    groups:
      system:
        - {address: 840, name: voltage_v, scale: 0.1, no_value: [0]}
        - {address: 841, name: current_a, type: i16, scale: -0.1}
        - {address: 842, name: power_w, type: i16, scale: -1}
        - {address: 843, name: soc_pct, range: [0, 100]}

  - function: 3
    addresses: [2902, 5400]
    read: start
    skip_gaps: true
    groups:
      ess:
        - {address: 2902, name: mode, values: {1: phase_compensation, 2: no_phase_compensation, 3: external_control}}
        - {address: 5400, name: dynamic_ess_active, bit: 0}

  - function: 3
    unit: battery
    addresses: [301, 308]
    read: poll
    skip_gaps: true
    optional: true
    groups:
      battery:
        - {address: 301, name: energy_discharged_wh, scale: 100, no_value: [0xFFFF]}
        - {address: 302, name: energy_charged_wh, scale: 100, no_value: [0xFFFF]}
        - {address: 304, name: soh_pct, scale: 0.1, range: [0.1, 100]}
        - {address: 307, name: max_charge_current_a, scale: 0.1}
        - {address: 308, name: max_discharge_current_a, scale: 0.1}

  - function: 3
    unit: battery
    addresses: [1290, 1291]
    optional: true
    groups:
      cells:
        - {address: 1290, name: voltage_min_v, scale: 0.01, no_value: [0]}
        - {address: 1291, name: voltage_max_v, scale: 0.01, no_value: [0]}

  - function: 3
    unit: inverter
    addresses: [28, 37]
    read: poll
    skip_gaps: true
    optional: true
    groups:
      inverter:
        - {address: 28, name: phases, range: [1, 3]}
        - address: 31
          name: state
          values: {0: "off", 1: low_power, 2: inverter_fault, 3: bulk, 4: absorption, 5: float, 6: storage, 7: equalize,
                   8: passthrough, 9: inverting, 10: power_assist, 11: power_supply, 252: external_control}
        - {address: 37, name: setpoint_l1_w, type: i16, scale: -1}

state:
  status: {point: inverter.state, values: {inverter_fault: fault}, otherwise: running, if_unknown: running}
  soc_pct: system.soc_pct
  soh_pct: battery.soh_pct
  dc_power_w: system.power_w
  dc_voltage_v: system.voltage_v
  dc_current_a: system.current_a
  max_charge_power_w: {current: battery.max_charge_current_a}
  max_discharge_power_w: {current: battery.max_discharge_current_a}
  energy_charged_wh: battery.energy_charged_wh
  energy_discharged_wh: battery.energy_discharged_wh
  cell_voltage_min_v: cells.voltage_min_v
  cell_voltage_max_v: cells.voltage_max_v
  alarms: [{point: inverter.state, only: [inverter_fault]}]

info:
  serial_number: identity.serial_number

# ESS mode 3. The setpoint is the power at the AC input, so it includes the loads on the AC output.
control:
  runs_itself: true
  shares_terminals: true
  keeps_own_limits: true # a battery without a BMS on the CAN bus has no unit that gives them
  requires:
    - that: {point: inverter.setpoint_l1_w, range: [-32768, 32768]}
      otherwise: >-
        the inverter's unit has no ESS setpoint; set `unit_ids: {inverter: N}` to the id of com.victronenergy.vebus in
        the GX device's list of Modbus services, and check that ESS is installed
    - that: {point: ess.dynamic_ess_active, is: ["false"], if_unknown: true}
      otherwise: Dynamic ESS is active; switch it off at the GX device
  device_timeout: {after: 60s} # some systems drop the setpoint after 10 s
  external_if: {point: ess.mode, is: [external_control]}
  start:
    - {address: 2902, value: 3, stored: true}
  power_w:
    unit: inverter
    address: 37
    phases: {addresses: [40, 41], count_from: inverter.phases}
    type: i16
    scale: -1
    range: [-32000, 32000]
    rewrite_interval: 3s
  release:
    - {address: 2902, restore: true, value: 1}
