# Each name ends in its key, since that is what an error message names.
configuration:
  devices:
    name: Devices (devices)
    description: Each needs a name, a profile and one address. The other fields are optional.
    fields:
      name:
        name: Name (name)
        description: Letters, digits, - and _. The ids of the entities start with it.
      profile:
        name: Profile (profile)
        description: The make and model. Leave it empty only if you give a profile file.
      tcp:
        name: Modbus TCP address (tcp)
        description: HOST or HOST:PORT. Fill in only one of the three kinds of address.
      rtu_over_tcp:
        name: Address of a serial converter (rtu_over_tcp)
        description: HOST:PORT of a transparent converter that passes Modbus RTU.
      serial:
        name: Serial port (serial)
        description: Such as /dev/ttyUSB0. A path under /dev/serial/by-id/ stays the same after replugging.
      baud:
        name: Baud rate (baud)
        description: Of the serial port. The default is the profile's.
      parity:
        name: Parity (parity)
        description: Of the serial port. The default is the profile's.
      stop_bits:
        name: Stop bits (stop_bits)
        description: 1 or 2. The default is the profile's.
      echo:
        name: The adapter echoes (echo)
        description: Switch it on if the serial adapter hands back what it sends.
      unit_id:
        name: Unit id (unit_id)
        description: The Modbus address. The default is the profile's.
      poll_interval:
        name: Poll interval (poll_interval)
        description: With a unit, such as 500ms or 5s. The default is 1s.
      publish_interval:
        name: Publish interval (publish_interval)
        description: Such as 10s, to give the recorder less to store. By default, every poll is published.
      detail_interval:
        name: Interval of the details (detail_interval)
        description: Such as 1m, or off. The default is 10s.
      timeout:
        name: Reply timeout (timeout)
        description: Such as 2s. The default is the profile's.
      capacity_wh:
        name: Capacity in Wh (capacity_wh)
        description: For a device that does not report its usable capacity.
      control:
        name: Allow control (control)
        description: Makes this add-on the only controller of the device. While it is off, nothing is written.
      max_charge_power_w:
        name: Charge limit in W (max_charge_power_w)
        description: A setpoint beyond it is rejected. The default is the vendor's range.
      max_discharge_power_w:
        name: Discharge limit in W (max_discharge_power_w)
        description: A setpoint beyond it is rejected. The default is the vendor's range.
      min_soc_pct:
        name: Lowest state of charge in % (min_soc_pct)
        description: Discharging stops here.
      max_soc_pct:
        name: Highest state of charge in % (max_soc_pct)
        description: Charging stops here.
      setpoint_ttl:
        name: Duration of a setpoint (setpoint_ttl)
        description: A setpoint that is not renewed ends after this time. The default is 15m.
      grace:
        name: Grace time (grace)
        description: A setpoint ends this long after the broker or the device is lost. The default is 45s.
      allow:
        name: Hazardous commands to allow (allow)
        description: Their names, with commas between them. The manual's page on the device lists them.
      watchdog_confirmed:
        name: The Socomec's watchdog is on (watchdog_confirmed)
        description: Switch it on after you have enabled the watchdog at the display of the PCS.
      options:
        name: Other options of the profile (options)
        description: "Such as racks: 4, watchdog_timeout: 90s"
      profile_file:
        name: Profile file (profile_file)
        description: A profile of your own in the add-on's config folder, such as my-battery.yaml.
  config_file:
    name: Config file (config_file)
    description: A whole config in the add-on's config folder, such as site.yaml. It replaces the list of devices.
  mqtt_url:
    name: Broker (mqtt_url)
    description: Such as mqtt://192.0.2.5:1883. Leave it empty to use the Mosquitto add-on.
  mqtt_username:
    name: User name at the broker (mqtt_username)
    description: Leave it empty to use the login that the Mosquitto add-on provides.
  mqtt_password:
    name: Password at the broker (mqtt_password)
    description: It belongs to the user name above.
  mqtt_prefix:
    name: Topic prefix (mqtt_prefix)
    description: The default is bessgate.
  mqtt_version:
    name: MQTT version (mqtt_version)
    description: The default is 5.
  log_level:
    name: Log level (log_level)
    description: The default is info.
