"""Each battery appears by itself, with the simulators' values."""

import json
import signal

import pytest
from homeassistant.components import recorder
from homeassistant.components.energy import data as energy_data
from homeassistant.components.energy import validate as energy_validate
from homeassistant.components.recorder import statistics, tasks
from homeassistant.util import dt
from rig import until

FIVE = ["eaton", "bms_mini", "netsure", "storaxe", "socomec"]
# The unit, the device class and the state class, by the end of the key.
CLASSES = {
    "soc_pct": ("%", "battery", "measurement"),
    "soh_pct": ("%", None, "measurement"),
    "_w": ("W", "power", "measurement"),
    "_var": ("var", "reactive_power", "measurement"),
    "_hz": ("Hz", "frequency", "measurement"),
    "_v": ("V", "voltage", "measurement"),
    "_a": ("A", "current", "measurement"),
    "_c": ("°C", "temperature", "measurement"),
    "_wh": ("Wh", "energy", "total_increasing"),
}


def classes(ha, entity_id):
    return tuple(ha.attributes(entity_id).get(key) for key in ["unit_of_measurement", "device_class", "state_class"])


def test_all_five_show_their_values_and_suit_the_energy_dashboard(ha, site):
    simulators = site.simulate("--soc", "62")
    devices = [device | {"detail_interval": "off"} for device in simulators.devices]
    site.gateway("five", devices, state_dir=str(site.directory / "state"))

    for name, device in zip(FIVE, devices, strict=True):
        ha.await_state(f"sensor.{name}_soc", pytest.approx(62, abs=1))
        info = json.loads(site.retained("five/+/info")[f"five/{device['name']}/info"])
        for key in info["state_keys"]:
            expected = next((value for end, value in CLASSES.items() if key.endswith(end)), None)
            platform = "binary_sensor" if key in ["alarms", "warnings", "remote_control"] else "sensor"
            entity_id = f"{platform}.{name}_{key.rsplit('_', 1)[0] if expected else key}"
            ha.await_value(entity_id)
            assert expected is None or classes(ha, entity_id) == expected
        assert len(ha.entities(name)) == len(info["state_keys"]), "nothing of control"
        assert info["energy_source"] == ("integrated" if name in ["eaton", "netsure"] else "device")
        assert ha.device_of(f"sensor.{name}_soc").name == device["name"]
        assert ha.state(f"binary_sensor.{name}_alarms") == "off"
    assert ha.device_of("sensor.eaton_soc").manufacturer == "Eaton"
    assert ha.attributes("sensor.socomec_status")["device_class"] == "enum"
    ha.await_state("sensor.socomec_status", "off")
    ha.await_state("binary_sensor.eaton_remote_control", "on")
    ha.await_state("sensor.eaton_frequency", 50.02)
    ha.await_state("sensor.eaton_temperature_max", 27)
    ha.await_state("sensor.storaxe_energy_charged", pytest.approx(135_421_000, abs=1000))
    assert ha.entities("eaton")["sensor.eaton_cell_voltage_min"].options["sensor"]["suggested_display_precision"] == 3

    sources = [
        {
            "type": "battery",
            "stat_energy_from": f"sensor.{name}_energy_discharged",
            "stat_energy_to": f"sensor.{name}_energy_charged",
            "stat_rate": f"sensor.{name}_power",
        }
        for name in FIVE
    ]
    now = dt.utcnow()
    period = now.replace(minute=now.minute // 5 * 5, second=0, microsecond=0)
    recorder.get_instance(ha.hass).queue_task(tasks.StatisticsTask(period, False))

    def issues(sources=sources):
        return ha.run(energy_issues(ha.hass, sources))

    until(lambda: issues() == ([[]] * 5, {}), issues)
    assert issues([sources[0] | {"stat_energy_to": "sensor.eaton_soc"}])[0] != [[]], "the check can fail"


async def energy_issues(hass, sources):
    """Those of the dashboard's settings, and those of the long-term statistics."""
    database = recorder.get_instance(hass)
    await (await energy_data.async_get_manager(hass)).async_update({"energy_sources": sources})
    validation = (await energy_validate.async_validate(hass)).as_dict()
    return validation["energy_sources"], await database.async_add_executor_job(statistics.validate_statistics, hass)


def test_every_detail_point_is_a_disabled_entity_that_works_once_enabled(ha, site):
    client = site.client("detail/+/detail/#")
    simulators = site.simulate("--cells", "2", "--racks", "2", "--pool", "1", "--modules", "1")
    devices = [device | {"name": f"all-{device['name']}", "detail_interval": "5s"} for device in simulators.devices]
    gateway = site.gateway("detail", devices)

    def readings():
        return {message.topic: json.loads(message.payload) for message in list(client.messages)}

    def points():
        for topic, reading in readings().items():
            _, device, _, *group = topic.replace("-", "_").split("/")
            yield from (("_".join([device, *group, key]), value) for key, value in reading.items() if key != "time")

    def details():
        entries = (entry for entry in ha.entities("all").values() if entry.entity_category)
        return {entry.entity_id.split(".")[1].removesuffix("_detail"): entry for entry in entries}

    until(lambda: len(client.messages) > 2 * len(readings()), "a second round of details")
    until(lambda: details().keys() == dict(points()).keys(), lambda: details().keys() ^ dict(points()).keys())
    entries = details()
    assert len(entries) > 500
    assert {(entry.entity_category, entry.disabled_by) for entry in entries.values()} == {("diagnostic", "integration")}

    # One point of each unit, class and type of value, and three whose values are known.
    kinds = {
        (entries[name].unit_of_measurement, entries[name].original_device_class, type(value), bool(value)): (
            name,
            value,
        )
        for name, value in points()
    }
    known = {
        "sensor.all_eaton_grid_meter_power_w": 19_800,
        "sensor.all_eaton_system_units_connected": "pcs_1",
        "binary_sensor.all_bms_mini_cell_2_present": "on",
    }
    ha.enable([*known, *(entries[name].entity_id for name, _ in kinds.values())])
    for name, value in kinds.values():
        if value is None:
            ha.await_state(entries[name].entity_id, "unknown")
        elif value != "unknown":
            ha.await_value(entries[name].entity_id)
    for entity_id, value in known.items():
        ha.await_state(entity_id, value)
    assert classes(ha, "sensor.all_eaton_grid_meter_power_w") == CLASSES["_w"]
    assert entries["all_eaton_grid_meter_energy_imported_wh"].original_device_class == "energy"
    assert entries["all_eaton_battery_capacity_wh"].original_device_class == "energy_storage"

    gateway.config["devices"] = []
    gateway.reload()
    until(lambda: not ha.entities("all"), lambda: list(ha.entities("all")))


def test_alarms_and_warnings_list_their_names(ha, site):
    client = site.client("trouble/troubled/state")
    (device,) = site.simulate("storaxe", "--start", "alarm,warning").devices
    site.gateway("trouble", [device | {"name": "troubled", "detail_interval": "off"}])
    ha.await_state("sensor.troubled_status", "fault")
    for kind in ["alarms", "warnings"]:
        ha.await_state(f"binary_sensor.troubled_{kind}", "on")
        attributes = ha.attributes(f"binary_sensor.troubled_{kind}")
        assert attributes["device_class"] == "problem"
        assert attributes["names"] == client.payloads("trouble/troubled/state")[-1][kind] != []


def test_null_is_unknown_and_a_lost_device_or_gateway_is_unavailable(ha, site):
    simulators, client = site.simulate("eaton"), site.client("lost/lost/state")
    gateway = site.gateway("lost", [simulators.devices[0] | {"name": "lost", "detail_interval": "off"}])
    ha.await_state("sensor.lost_soc", 55)

    def states():
        return {ha.state(entity_id) for entity_id in ha.entities("lost")}

    state = client.payloads("lost/lost/state")[-1]
    del ha.history[:]
    client.publish("lost/lost/state", json.dumps(dict.fromkeys(state) | {"alarms": [], "warnings": []}))
    nullable = ha.entities("lost").keys() - {"binary_sensor.lost_alarms", "binary_sensor.lost_warnings"}

    def went_unknown():
        return {change["entity_id"] for change in list(ha.history) if change["new_state"].state == "unknown"}

    until(lambda: went_unknown() >= nullable, lambda: nullable - went_unknown())

    simulators.process.send_signal(signal.SIGSTOP)
    try:
        until(lambda: states() == {"unavailable"}, states)
    finally:
        simulators.process.send_signal(signal.SIGCONT)
    ha.await_state("sensor.lost_soc", 55)
    gateway.stop(signal.SIGKILL)
    until(lambda: states() == {"unavailable"}, states)
