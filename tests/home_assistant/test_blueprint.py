"""The blueprint, run by Home Assistant's automation integration."""

import socket
import struct
from datetime import UTC, datetime, timedelta

import pytest
from rig import until

STORAXE_POWER = 31


class Window:
    def __init__(self, ha, site, name):
        self.ha, self.name, self.control = ha, name, f"sensor.{name}_control"
        self.simulators, self.client = site.simulate("storaxe", "--control"), site.client(f"{name}/{name}/set")
        self.gateway = site.gateway(name, [self.simulators.devices[0] | {"name": name, "detail_interval": "off"}])
        ha.await_state(self.control, "released")

    def set(self, opens_in_s, closes_in_s):
        start, end = (f"{datetime.now(UTC) + timedelta(seconds=offset):%T}" for offset in [opens_in_s, closes_in_s])
        inputs = {"control": self.control, "power_w": -8000, "start": start, "end": end}
        blueprint = {"path": "hold_power.yaml", "input": inputs}
        self.ha.automate([{"id": self.name, "alias": self.name, "use_blueprint": blueprint}])
        assert self.ha.state(f"automation.{self.name}") == "on"

    def tick(self):
        """Runs it as its half-minute trigger does, and returns what it sent."""
        automation, topic = f"automation.{self.name}", f"{self.name}/{self.name}/set"
        until(lambda: self.ha.attributes(automation)["current"] == 0, "the last run to end")
        before = self.ha.attributes(automation)["last_triggered"], len(self.client.messages)
        self.ha.call("automation.trigger", automation, skip_condition=False)
        if self.ha.attributes(automation)["last_triggered"] == before[0]:
            return None
        return until(lambda: self.client.payloads(topic)[before[1] :], "a command")[-1]

    def await_held(self):
        self.simulators.await_register(STORAXE_POWER, -80)
        self.ha.await_state(self.control, "active")

    def await_end(self, reason):
        self.ha.await_state(self.control, "released")
        assert self.ha.attributes(self.control)["reason"] == reason


@pytest.fixture
def window(ha, site):
    yield lambda name: Window(ha, site, name)
    ha.automate([])


def test_it_starts_renews_and_releases_by_the_clock(window, site):
    window = window("clock")
    # Long enough to hold a half minute's turn after the start.
    window.set(4, 10 + (30 - (datetime.now(UTC).second + 8) % 30))
    window.await_held()
    window.await_end("released")
    window.simulators.await_register(STORAXE_POWER, 0)
    *setpoints, release = window.client.payloads("clock/clock/set")
    assert len(setpoints) >= 2
    assert {(setpoint["power_w"], setpoint["ttl_s"]) for setpoint in setpoints} == {(-8000, 120)}
    assert release["action"] == "release"
    assert window.tick() is None
    assert site.retained("clock/clock/set") == {}


@pytest.mark.parametrize(
    ("opens_in_h", "closes_in_h", "is_open"),
    # Windows of nearly a day, which cross midnight.
    [(-23.9, 0.05, True), (-0.05, 23.9, True), (0.05, -0.05, False), (1, 2, False)],
)
def test_it_knows_whether_a_window_is_open(window, opens_in_h, closes_in_h, is_open):
    window = window(f"open_{abs(hash((opens_in_h, closes_in_h)))}")
    window.set(opens_in_h * 3600, closes_in_h * 3600)
    assert (window.tick() is not None) == is_open


def test_it_outlasts_restarts_but_not_a_machine_that_lets_go(window, ha):
    window = window("night")
    window.set(-3600, 3600)
    window.tick()
    window.await_held()

    window.gateway.stop()
    window.simulators.await_register(STORAXE_POWER, 0)
    ha.await_state(window.control, "unavailable")
    window.gateway.start()
    ha.await_state(window.control, "released")
    window.tick()
    window.await_held()

    def restart():
        ha.restart()
        ha.await_value(window.control)

    restart()
    assert window.tick()["power_w"] == -8000

    host, port = window.simulators.devices[0]["tcp"].split(":")
    with socket.create_connection((host, int(port))) as modbus:
        modbus.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 6, STORAXE_POWER, 0))
        assert modbus.recv(12)[7] == 6
    window.await_end("setpoint_lost")
    assert window.tick() is None
    restart()
    assert window.tick() is None
