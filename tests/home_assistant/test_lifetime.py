"""Entities outlive restarts, and go only with their own device."""

import json
import re

from rig import until

LOST_BROKER = re.compile(r"^paho\.|MQTT server|not currently connected")


def test_entities_survive_restarts_of_the_gateway_the_broker_and_home_assistant(ha, site, complaints):
    (device,) = site.simulate("socomec", "--control", "--modules", "1").devices
    gateway = site.gateway("restart", [device | {"name": "lasting"}])
    ha.await_state("number.lasting_power_setpoint", 0)
    until(lambda: len(ha.entities("lasting")) > 100, "details")
    before = {entity_id: entry.id for entity_id, entry in ha.entities("lasting").items()}

    def assert_back():
        ha.await_state("sensor.lasting_soc", 55)
        ha.await_state("number.lasting_power_setpoint", 0)
        assert before.items() <= {entity_id: entry.id for entity_id, entry in ha.entities("lasting").items()}.items()

    del ha.history[:]
    gateway.stop()
    ha.await_state("sensor.lasting_soc", "unavailable")
    gateway.start()
    assert_back()
    assert [change for change in ha.history if not (change["old_state"] and change["new_state"])] == []

    site.broker.stop()
    ha.await_state("sensor.lasting_soc", "unavailable")
    site.broker.start()
    assert_back()
    until(lambda: len(site.retained("homeassistant/+/+/+/config")) > len(before) - 40, "the details to be retained")
    complaints[:] = [line for line in complaints if not LOST_BROKER.search(line)]

    ha.restart()
    assert_back()


def test_a_slowly_polled_device_has_values_soon_after_each_start(ha, site):
    (device,) = site.simulate("socomec", "--modules", "1").devices
    site.gateway("slow", [device | {"name": "slow", "poll_interval": "10m", "detail_interval": "off"}])
    ha.await_state("sensor.slow_soc", 55)
    ha.restart()
    ha.await_state("sensor.slow_soc", 55)


def test_a_device_that_leaves_takes_only_its_own_entities(ha, site):
    foreign = "homeassistant/device/zigbee/kettle/config"
    kettle = {"p": "sensor", "uniq_id": "kettle", "name": "Power", "stat_t": "kettle"}
    announcement = {"dev": {"ids": "kettle", "name": "kettle"}, "o": {"name": "other"}, "cmps": {"power": kettle}}
    site.client("kettle").publish(foreign, json.dumps(announcement), retain=True)
    names = ["twin", "reloaded", "staying"]
    simulated = site.simulate("bms-mini:1-3", "--cells", "1", "--control", "--soc", "30").devices
    ours = site.gateway("plant/a", [device | {"name": name} for device, name in zip(simulated, names, strict=True)])
    for name in names:
        ha.await_state(f"sensor.{name}_control", "released")
        until(lambda name=name: f"binary_sensor.{name}_cell_1_present" in ha.entities(name), "details")
    (other,) = site.simulate("netsure", "--soc", "80").devices
    site.gateway("plant_a", [other | {"name": "twin", "detail_interval": "off"}])
    until(lambda: round(float(ha.await_value("sensor.twin_soc_2"))) == 80, "the other gateway's twin")
    assert round(float(ha.await_value("sensor.twin_soc"))) == 30
    theirs = ha.device_of("sensor.twin_soc_2").id
    assert ha.device_of("sensor.twin_soc").id != theirs

    def traces(name):
        topics = [f"homeassistant/device/bessgate_plant_2fa/{name}/#", f"homeassistant/+/bessgate_plant_2fa-{name}/#"]
        entities = [entity_id for entity_id, entry in ha.entities(name).items() if entry.device_id != theirs]
        return [*site.retained(f"plant/a/{name}/#", *topics), *entities]

    assert len(traces("reloaded")) > 50
    del ours.config["devices"][1]
    ours.reload()
    until(lambda: not traces("reloaded"), lambda: traces("reloaded"))

    ours.stop()
    del ours.config["devices"][0]
    ours.start()
    until(lambda: not traces("twin"), lambda: traces("twin"))

    ha.await_value("sensor.staying_soc")
    ha.await_value("sensor.twin_soc_2")
    assert "binary_sensor.staying_cell_1_present" in ha.entities("staying")
    assert ha.state("sensor.kettle_power") == "unknown"
    assert len(site.retained(foreign, "plant_a/twin/info", "homeassistant/device/bessgate_plant_5fa/twin/config")) == 3
