"""The shipped flow in the real Node-RED, pressed and read as the editor does."""

import contextlib
import json
import os
import socket
import threading
import urllib.request
from pathlib import Path

import pytest
from rig import ROOT, Process, free_port, until

# The Eaton's control port: units of 100 W, positive when charging.
POWER_REQUEST = 2
# The simulator's site: 25 kW of load and 3.2 kW of backed-up load, less 8.4 kW of PV.
DEMAND_W = 19_800
LIMIT_W = 12_000


class NodeRed(Process):
    def __init__(self, site, battery):
        flow = json.loads((ROOT / "integrations/node-red/flow.json").read_text())
        settings = {"BATTERY": battery, "GRID_LIMIT_W": str(LIMIT_W)}
        for node in flow:
            for variable in node.get("env", []):
                variable["value"] = settings.get(variable["name"], variable["value"])
            if node["type"] == "mqtt-broker":
                node["port"] = site.broker.port
            if node["type"] == "debug":
                node["console"] = True
        self.port = free_port()
        (site.directory / "flows.json").write_text(json.dumps(flow))
        options = {"uiHost": "127.0.0.1", "uiPort": self.port, "disableEditor": True, "flowFile": "flows.json"}
        options |= {"credentialSecret": False, "externalModules": {"palette": {"allowInstall": False}}}
        (site.directory / "settings.js").write_text(f"module.exports = {json.dumps(options)};")
        program = Path(os.environ["NODE_RED_DIR"]) / "node_modules/node-red/red.js"
        super().__init__("node", program, "--no-telemetry", "--userDir", site.directory)
        self.await_debug("reading", "55 %")

    def press(self, button):
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/inject/bessgate_{button}", method="POST")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()

    def await_debug(self, node, text):
        def is_shown():
            return any(f"[debug:{node}]" in line and text in line for line in self.lines)

        until(is_shown, lambda: f"{text!r} at {node}: {self.lines[-20:]}")


class Cable:
    """Carries TCP to a port until it is pulled."""

    def __init__(self, port):
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port, self.is_pulled = self.server.getsockname()[1], False
        threading.Thread(target=self.serve, args=[port], daemon=True).start()

    def serve(self, port):
        with contextlib.suppress(OSError):
            while True:
                near, far = self.server.accept()[0], socket.create_connection(("127.0.0.1", port))
                for ends in [(near, far), (far, near)]:
                    threading.Thread(target=self.carry, args=ends, daemon=True).start()

    def carry(self, source, sink):
        with contextlib.suppress(OSError):
            while (data := source.recv(4096)) and not self.is_pulled:
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self.server.close()


@pytest.fixture
def node_red(site):
    started = []
    yield lambda battery: started.append(site.keep(NodeRed(site, battery))) or started[-1]
    assert [line for line in started[0].lines if "[error]" in line or "missing types" in line] == []


def test_a_setpoint_reaches_the_registers_and_its_result_is_checked(site, node_red):
    simulators, client = site.simulate("eaton", "--control"), site.client("manual/eaton/set")
    gateway = site.gateway("manual", [simulators.devices[0] | {"group_intervals": {"grid_meter": "1s"}}])
    flow = node_red("manual/eaton")
    meter = site.client("manual/eaton/detail/grid_meter")
    until(lambda: len(meter.messages) >= 3, "readings that would set the loop going")
    assert client.messages == []

    flow.press("charge")
    simulators.await_register(POWER_REQUEST, 50)
    flow.await_debug("applied", "applied")
    flow.await_debug("reading", "charging, 55 %, -5000 W")
    flow.press("release")
    simulators.await_register(POWER_REQUEST, 0)

    gateway.config["devices"][0]["control"] = {"enabled": True, "max_charge_power_w": 4000}
    info = site.client("manual/eaton/info", "manual/eaton/availability")
    gateway.reload()
    until(lambda: any(b'"min":-4000' in message.payload for message in info.messages), "the reload")
    flow.press("charge")
    flow.await_debug("not applied", "rejected: ")
    assert site.retained("manual/eaton/set") == {}


def test_peak_shaving_settles_lapses_without_readings_and_stays_stopped_after_a_release(site, node_red):
    simulators, client = site.simulate("eaton", "--control"), site.client("shave/eaton/#")
    (eaton,) = simulators.devices
    cable = site.keep(Cable(eaton["options"]["meter_port"]))
    eaton["options"]["meter_port"] = cable.port
    site.gateway("shave", [eaton | {"group_intervals": {"grid_meter": "1s"}}])
    flow = node_red("shave/eaton")

    def grid():
        return [reading["power_w"] for reading in client.payloads("shave/eaton/detail/grid_meter")]

    def commands():
        return client.payloads("shave/eaton/set")

    assert until(grid, "the meter")[-1] == DEMAND_W
    flow.press("start")
    until(lambda: all(abs(watts - LIMIT_W) <= 300 for watts in grid()[-4:]), grid)
    assert simulators.writes(POWER_REQUEST)[-1] == pytest.approx((LIMIT_W - DEMAND_W) / 100, abs=3)
    assert min(grid()) > LIMIT_W - (DEMAND_W - LIMIT_W) / 2

    cable.is_pulled = True
    while "expired" not in [event["name"] for event in client.payloads("shave/eaton/event")]:
        states = len(client.payloads("shave/eaton/state"))
        assert states < 120
        client.publish("shave/eaton/detail/grid_meter", '{"time": "2020-01-01T00:00:00.000Z", "power_w": 90000}')
        until(lambda states=states: len(client.payloads("shave/eaton/state")) > states, "the next state")
    simulators.await_register(POWER_REQUEST, 0)

    cable.is_pulled = False
    until(lambda: simulators.writes(POWER_REQUEST)[-1] < 0, "the loop to go on")
    client.publish("shave/eaton/set/action", "release")
    until(lambda: commands()[-1].get("action") == "release", "the loop to stop")
    sent, read = len(commands()), len(grid())
    until(lambda: len(grid()) >= read + 3, "more readings")
    assert len(commands()) == sent
    assert simulators.writes(POWER_REQUEST)[-1] == 0
