blueprint:
  name: "bessgate: hold a power during a time window"
  description: >-
    Charges or discharges a battery every day between two times. The setpoint is a lease of two
    minutes, renewed every 30 seconds, so the battery stops if Home Assistant does. After a trip, or
    when someone presses Release, it stays stopped until the next window.
  domain: automation
  homeassistant:
    min_version: 2025.10.0
  input:
    control:
      name: Battery
      description: Its sensor named Control, which exists where control is enabled.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
            device_class: enum
    power_w:
      name: Power
      description: Positive discharges, negative charges.
      selector:
        number:
          min: -5000000
          max: 5000000
          step: 100
          unit_of_measurement: W
          mode: box
    start:
      name: Start
      selector:
        time:
    end:
      name: End
      description: Earlier than the start for a window across midnight.
      selector:
        time:

mode: single
max_exceeded: silent

triggers:
  - trigger: time
    at:
      - !input start
      - !input end
  - trigger: time_pattern
    seconds: /30

variables:
  control: !input control
  power_w: !input power_w
  start: !input start
  end: !input end
  ttl_s: 120
  # The latest window, which may still be open.
  opened: >-
    {{ as_timestamp(today_at(start) - timedelta(days=0 if today_at(start) <= now() else 1)) }}
  closes: >-
    {% set day = as_local(as_datetime(opened)).date() + timedelta(days=0 if today_at(end) >= today_at(start) else 1) %}
    {{ as_timestamp(day ~ ' ' ~ end) }}
  is_open: "{{ as_timestamp(now()) < closes }}"
  # Home Assistant keeps this time across a restart. It moves only when the condition below holds.
  acted: "{{ as_timestamp(this.attributes.get('last_triggered'), 0) }}"
  is_held: "{{ states(control) in ['starting', 'active'] and state_attr(control, 'power_w') == power_w }}"
  # The lease ended through no fault of the machine, and by nobody's wish.
  was_interrupted: >-
    {{ is_state(control, 'released') and state_attr(control, 'reason') in
       [none, 'expired', 'shutdown', 'reconfigured', 'broker_lost', 'link_lost', 'leftover'] }}

conditions:
  - condition: template
    value_template: >-
      {% if not has_value(control) or state_attr(control, 'command_topic') is none %}
        false
      {% elif is_open %}
        {{ acted < opened or is_held or was_interrupted }}
      {% else %}
        {{ is_held and opened <= acted < closes and as_timestamp(now()) < acted + ttl_s }}
      {% endif %}

actions:
  - alias: Let a window that ends at this moment release first
    if: "{{ is_open and acted < opened }}"
    then:
      - delay: 2
  - action: mqtt.publish
    data:
      topic: "{{ state_attr(control, 'command_topic') }}"
      payload: >-
        {{ (({'power_w': power_w, 'ttl_s': ttl_s, 'id': this.entity_id}) if is_open else
            ({'action': 'release', 'id': this.entity_id})) | to_json }}
      # At QoS 1, Home Assistant would deliver it late after an outage of the broker.
      qos: 0
      retain: false
