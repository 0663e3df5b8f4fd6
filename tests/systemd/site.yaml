mqtt:
  url: mqtt://localhost:1883

devices:
  - name: storaxe-1
    profile: ads-tec-storaxe
    tcp: 127.0.0.1:5020
    detail_interval: off
    # So long that only the gateway can be what stops it.
    options: {watchdog_timeout: 900s}
    control: {enabled: true}
  - name: pcs-1
    profile: socomec-sunsys-pcs2
    tcp: 127.0.0.1:5030
    log_frames: false
    options: {watchdog_confirmed: true}
    control: {enabled: true}
  - name: pack-1
    profile: vertiv-netsure-lithium
    serial: /dev/ttyPACK
    poll_interval: 1s
  - name: absent-1
    profile: movicom-bms-mini
    tcp: 127.0.0.1:5040
    poll_interval: 100ms
