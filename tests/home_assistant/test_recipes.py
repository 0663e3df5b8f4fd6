"""The automations that docs/recipes shows, and discovery through a broker that limits the size of a message."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from rig import ROOT, Broker, Site, until

import yaml


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"), "message_size_limit 4096")
    yield broker
    broker.stop()


@pytest.fixture(scope="module")
def commands(instance, broker, tmp_path_factory):
    """Returns the commands sent so far to the battery that the recipes name."""
    site = Site(broker, tmp_path_factory.mktemp("site"))
    client = site.client("bessgate/pcs-1/set")
    (device,) = site.simulate("storaxe", "--control").devices
    site.gateway("bessgate", [device | {"name": "pcs-1", "detail_interval": "off"}])
    instance.await_state("sensor.pcs_1_control", "released")
    yield lambda: client.payloads("bessgate/pcs-1/set")
    for thing in reversed(site.started):
        thing.stop()


def automate(ha, recipe):
    blocks = re.findall(r"```yaml\n(alias:.*?)```", (ROOT / "docs/recipes" / recipe).read_text(), re.DOTALL)
    ha.automate([yaml.safe_load(block) for block in blocks])


def set_state(ha, entity_id, state, **attributes):
    ha.on_loop(lambda: ha.hass.states.async_set(entity_id, state, attributes))


def test_entities_that_are_announced_one_by_one_work_and_outlive_a_restart(ha, commands, site):
    assert len(site.retained("homeassistant/+/bessgate_bessgate-pcs-1/+/config")) > 20
    ha.restart()
    ha.await_value("sensor.pcs_1_soc")
    ha.await_state("number.pcs_1_power_setpoint", 0)
    ha.call("number.set_value", "number.pcs_1_power_setpoint", value=3000)
    ha.await_state("sensor.pcs_1_power", 3000)
    ha.call("button.press", "button.pcs_1_release")
    ha.await_state("sensor.pcs_1_control", "released")
    assert ha.device_of("sensor.pcs_1_soc") == ha.device_of("sensor.pcs_1_status")


def test_the_battery_follows_the_price(ha, commands):
    automate(ha, "price.md")
    for price, power_w in [("-0.02", -5000), ("0.2", 0), ("0.41", 5000), ("unavailable", 0)]:
        set_state(ha, "sensor.electricity_price", price)
        ha.await_state("number.pcs_1_power_setpoint", power_w)
        ha.await_state("sensor.pcs_1_control", "active" if power_w else "released")
    ha.automate([])


def test_the_battery_follows_only_a_current_and_optimal_plan_of_emhass(ha, commands):
    automate(ha, "emhass.md")
    for status, age_min, power_w in [
        ("Optimal", 40, "1000.00"),
        ("Infeasible", 0, "2000.00"),
        ("Optimal", 20, "-3000.40"),
    ]:
        step = {"date": (datetime.now(UTC) - timedelta(minutes=age_min)).isoformat(), "p_batt_forecast": power_w}
        set_state(ha, "sensor.optim_status", status)
        set_state(ha, "sensor.p_batt_forecast", power_w, battery_scheduled_power=[step])
        ha.run(ha.hass.async_block_till_done())
    ha.await_state("sensor.pcs_1_power", -3000)
    until(lambda: commands()[-1] == {"power_w": -3000, "ttl_s": 150}, "the command")
    assert not [command for command in commands() if command.get("power_w") in [1000, 2000]]
    ha.automate([])
