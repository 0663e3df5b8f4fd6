# Alerts for bessgate. Name this file under `rule_files` in prometheus.yml; docs/monitoring.md describes each alert.
# `unless bessgate_device_is_pool` keeps a pool from repeating the alerts of its members.
groups:
  - name: bessgate-gateway
    rules:
      # Only these two rules depend on the name of the scrape job.
      - alert: BessgateDown
        expr: up{job="bessgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The gateway {{ $labels.instance }} does not answer.
          description: >-
            A battery that it controlled may still run, until its own watchdog stops it. Check the batteries, then the
            service, its `http.listen` and the network.

      - alert: BessgateNotScraped
        expr: absent(up{job="bessgate"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Prometheus has no target in the job {{ $labels.job }}.
          description: A gateway that is down would raise no alert. Add the job, or change its name in the rules.

      - alert: BessgateUnhealthy
        expr: bessgate_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The gateway {{ $labels.instance }} hangs.
          description: It may neither read nor release its devices. Check the batteries, and restart the gateway.

      - alert: BessgateBrokerDisconnected
        expr: bessgate_broker_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The gateway {{ $labels.instance }} has no connection to its broker.
          description: It receives no commands, and its leases end after `control.grace`. Its log gives the cause.

      - alert: BessgateBufferFilling
        expr: bessgate_buffer_used_bytes / bessgate_buffer_max_bytes > 0.8
        labels: {severity: warning}
        annotations:
          summary: The buffer of {{ $labels.instance }} is {{ $value | humanizePercentage }} full.
          description: >-
            When it is full, the oldest readings are deleted. Check that the broker is connected and accepts the
            `history` topics, and that they have a subscriber. Or raise `buffer.max_size`.

      - alert: BessgateBufferFailing
        expr: bessgate_buffer_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The gateway {{ $labels.instance }} cannot write its buffer.
          description: Check the free space and the permissions of `state_dir`. The log gives the cause.

      - alert: BessgateReadingsLost
        expr: increase(bessgate_buffer_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The buffer of {{ $labels.instance }} has lost messages in the last 10 minutes.
          description: The buffer is full, or the disk fails. The log says which.

  - name: bessgate-control
    rules:
      - alert: BessgateReleasePending
        expr: bessgate_release_pending == 1 unless bessgate_device_is_pool
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The release of {{ $labels.device }} on {{ $labels.instance }} does not get through.
          description: >-
            The battery may still run at its last setpoint, until its own watchdog stops it. Check the battery and its
            link. The gateway goes on trying.

      # The warning goes with one good reading and takes 10 s or more to return, so a short gap must not reset `for`.
      - alert: BessgateNotFollowing
        expr: max_over_time(bessgate_warning_active{name=~"not_following|wrong_direction|over_limit"}[1m])
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} does not follow its setpoint ({{ $labels.name }})."
          description: The lease goes on. The gateway's log gives the measured power and the setpoint.

      - alert: BessgateLeaseAborted
        expr: bessgate_lease_end_age_seconds{reason!~"expired|released|replaced|completed|reconfigured|shutdown"} < 600
        labels: {severity: warning}
        annotations:
          summary: A lease of {{ $labels.device }} on {{ $labels.instance }} has ended early ({{ $labels.reason }}).
          description: The device gets no setpoint until a new command arrives. docs/control.md explains the reason.

      - alert: BessgateWrongMachine
        expr: bessgate_warning_active{name=~"serial_number_changed|implausible_readings"}
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} may be another machine ({{ $labels.name }})."
          description: >-
            The gateway gives it no setpoint, and may be unable to release the machine that it controlled before. Check
            that machine, then the address, the unit id and the profile.

  - name: bessgate-devices
    rules:
      # A device has a status only while its reading is current. So this also finds one whose polls have stalled.
      - alert: BessgateDeviceOffline
        expr: bessgate_device_online unless ignoring (status) bessgate_status unless bessgate_device_is_pool
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} gives no readings."
          description: Check the device and its link. The status page shows the last error.

      - alert: BessgateDeviceAlarm
        expr: bessgate_alarm_active unless ignoring (name) bessgate_device_is_pool
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has the alarm {{ $labels.name }}."
          description: The device's manual explains the alarm. The gateway resets it only on request.

      # `for` is longer than the range, so that one short outage raises no alert.
      - alert: BessgateRequestsFailing
        expr: |
          sum without (kind) (rate(bessgate_modbus_errors_total[5m]))
            / sum without (purpose) (rate(bessgate_modbus_requests_total[5m])) > 0.05
          and bessgate_device_online == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to {{ $labels.device }} on {{ $labels.instance }} fail."
          description: Check the wiring and the device's `timeout`. The status page shows the last error.
