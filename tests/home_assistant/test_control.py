"""Commands from Home Assistant's entities reach the simulators' registers."""

import signal
import time
from datetime import UTC, datetime

import pytest
from rig import until

# PDU addresses.
STORAXE_POWER, STORAXE_REACTIVE_POWER, EATON_POWER, SOCOMEC_POWER = 31, 32, 2, 0x1102


def start(ha, site, name, *arguments, **control):
    simulators = site.simulate(*arguments, "--control")
    device = simulators.devices[0] | {"name": name, "detail_interval": "off", "control": {"enabled": True, **control}}
    gateway = site.gateway(name, [device])
    ha.await_state(f"sensor.{name}_control", "released")
    ha.await_state(f"number.{name}_power_setpoint", 0)
    return simulators, gateway


@pytest.mark.parametrize(
    ("kind", "address", "value"),
    [("eaton", EATON_POWER, 250), ("storaxe", STORAXE_POWER, -250), ("socomec", SOCOMEC_POWER, -16384 // 4)],
)
def test_a_setpoint_reaches_the_registers(ha, site, kind, address, value):
    name = f"set_{kind}"
    simulators, _ = start(ha, site, name, kind)
    ha.call("number.set_value", f"number.{name}_power_setpoint", value=-25_000)
    simulators.await_register(address, value)
    ha.await_state(f"sensor.{name}_power", -25_000)
    ha.await_state(f"sensor.{name}_applied_power", -25_000)
    ha.await_state(f"number.{name}_power_setpoint", -25_000)
    ha.await_state(f"sensor.{name}_status", "charging")


def test_integrated_energy_follows_a_setpoint_and_outlasts_a_crash(ha, site):
    device = site.simulate("eaton", "--control").devices[0] | {"name": "counted", "detail_interval": "off"}
    gateway = site.gateway("counted", [device], state_dir=str(site.directory / "state"))
    ha.await_state("sensor.counted_energy_charged", 0)
    ha.await_state("number.counted_power_setpoint", 0)
    began = time.monotonic()
    ha.call("number.set_value", "number.counted_power_setpoint", value=-36_000)
    charged_wh = until(lambda: float(ha.await_value("sensor.counted_energy_charged")), "the counter to rise")
    assert charged_wh <= 10 * (time.monotonic() - began + 1)

    gateway.stop(signal.SIGKILL)
    ha.await_state("sensor.counted_energy_charged", "unavailable")
    gateway.start()
    assert float(ha.await_value("sensor.counted_energy_charged")) >= charged_wh
    ha.await_state("sensor.counted_status", "idle")
    assert float(ha.state("sensor.counted_energy_charged")) >= charged_wh


def test_a_lease_is_bounded_timed_renewed_and_released(ha, site):
    simulators, _ = start(ha, site, "lease", "storaxe", max_charge_power_w=30_000, max_discharge_power_w=40_000)
    number = ha.attributes("number.lease_power_setpoint")
    assert (number["min"], number["max"], number["step"]) == (-30_000, 40_000, 100)
    ha.await_state("number.lease_lease_duration", 900)
    ha.call("number.set_value", "number.lease_lease_duration", value=600)
    ha.await_state("number.lease_lease_duration", 600)
    ha.call("number.set_value", "number.lease_power_setpoint", value=12_000)
    ha.call("number.set_value", "number.lease_reactive_power_setpoint", value=3000)
    simulators.await_register(STORAXE_POWER, 120)
    until(lambda: [abs(value) for value in simulators.writes(STORAXE_REACTIVE_POWER)[-1:]] == [30], "reactive power")
    ha.await_state("sensor.lease_reactive_power", 3000)
    ha.await_state("number.lease_reactive_power_setpoint", 3000)

    expiry = ha.await_value("sensor.lease_lease_expiry")
    assert 500 < (datetime.fromisoformat(expiry) - datetime.now(UTC)).total_seconds() <= 600
    until(lambda: ha.call("button.press", "button.lease_renew") or ha.state("sensor.lease_lease_expiry") > expiry, "it")

    ha.call("button.press", "button.lease_release")
    simulators.await_register(STORAXE_POWER, 0)
    ha.await_state("number.lease_power_setpoint", 0)
    ha.await_state("sensor.lease_lease_expiry", "unknown")
    assert ha.attributes("sensor.lease_control")["reason"] == "released"
    assert site.retained("lease/+/set/#") == {}


def test_a_rejected_setpoint_shows_its_reason_and_a_reset_clears_the_way(ha, site):
    simulators, _ = start(ha, site, "tripped", "storaxe", "--start", "alarm")
    ha.await_state("sensor.tripped_status", "fault")
    ha.call("number.set_value", "number.tripped_power_setpoint", value=5000)
    ha.await_state("sensor.tripped_last_command", "rejected")
    assert "in fault" in ha.await_value("sensor.tripped_last_command_reason")
    assert "in fault" in ha.attributes("sensor.tripped_last_command")["reason"]
    assert float(ha.state("number.tripped_power_setpoint")) == 0
    assert 50 not in simulators.writes(STORAXE_POWER)

    ha.call("button.press", "button.tripped_reset_alarms")
    ha.await_state("binary_sensor.tripped_alarms", "off")
    ha.await_state("sensor.tripped_last_command", "applied")
    ha.await_state("sensor.tripped_last_command_reason", "none")


def test_modes_and_control_come_and_go_with_the_config(ha, site):
    _, gateway = start(ha, site, "modes", "eaton", allow=["island"])
    (device,) = gateway.config["devices"]
    ha.await_state("select.modes_mode", "unknown")
    assert ha.attributes("select.modes_mode")["options"] == ["grid_tied", "startup", "island"]
    ha.call("select.select_option", "select.modes_mode", option="island")
    ha.await_state("select.modes_mode", "island")
    ha.await_state("sensor.modes_grid_state", "island")

    device["control"]["allow"] = []
    gateway.reload()
    until(lambda: ha.attributes("select.modes_mode")["options"] == ["grid_tied", "startup"], "fewer modes")

    with_control = ha.entities("modes").keys()
    for apply in [gateway.reload, lambda: gateway.stop() or gateway.start()]:
        device["control"]["enabled"] = False
        apply()
        until(lambda: len(with_control - ha.entities("modes").keys()) == 11, lambda: list(ha.entities("modes")))
        assert {entity_id.split(".")[0] for entity_id in ha.entities("modes")} == {"sensor", "binary_sensor"}
        ha.await_state("sensor.modes_soc", 55)
        device["control"]["enabled"] = True
        apply()
        until(lambda: ha.entities("modes").keys() == with_control, "control to return")
