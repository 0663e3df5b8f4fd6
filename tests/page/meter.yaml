# A device whose every register the test sets.
name: meter
defaults: {unit_id: 1}
tables:
  - function: 4
    addresses: [0, 42]
    read: poll
    groups:
      all:
        - {address: 0, name: soc_pct, scale: 0.1}
        - {address: 1, name: power_w, type: i16}
        - {address: 2, name: faults, bits: {0: overvoltage, 1: hot, 2: cold, 3: fuse, 4: fan, 5: door}}
        - {address: 3, name: label, type: string, length: 40}
state:
  soc_pct: all.soc_pct
  power_w: all.power_w
  alarms: [{point: all.faults}]
info:
  model: all.label
