"""The rules against the real gateway's series, while its devices and its broker misbehave."""

import re

import pytest
from monitoring import PANELS, RULES, Prometheus, get, page_address, panel_query, promtool
from rig import ROOT, Site, free_port, until

BATTERY = str(ROOT / "config/examples/my-battery.yaml")


class Plant:
    """Two gateways, of which the second has no broker. They share a Prometheus, which takes 5 s to begin scraping."""

    def __init__(self, site):
        self.site, self.simulators, self.devices = site, {}, []
        self.add("good")
        self.add("silent", "--fault", "silent")
        self.add("mute", "--fault", "silent")
        self.add("tripped", "--start", "alarm")
        self.add("weak", setpoint_scale=0.5)
        self.add("reversed", invert_setpoint=True)
        self.add("unplugged")
        pools = [{"name": "pool", "members": ["silent", "tripped"]}, {"name": "mute-pool", "members": ["mute"]}]
        self.gateway = site.gateway("plant", self.devices, pools=pools, http={"listen": "127.0.0.1:0"})

        # Its port must outlast a restart.
        self.isolated_address = f"127.0.0.1:{free_port()}"
        [pack] = site.simulate("bms-mini").devices
        self.isolated = site.gateway(
            "isolated",
            [pack | {"poll_interval": "100ms"}],
            mqtt={"url": f"mqtt://127.0.0.1:{free_port()}", "prefix": "isolated"},
            http={"listen": self.isolated_address},
            state_dir=str(site.directory / "state"),
        )
        self.address = page_address(self.gateway)
        self.prometheus = site.keep(Prometheus(site.directory, [self.address, self.isolated_address]))
        self.client = site.client("plant/+/result")
        # A deviation takes 18 s to show, so these run while the other tests do.
        for name in ["good", "weak", "reversed"]:
            self.set_power(name, ttl_s=3600)

    def add(self, name, *trouble, **control):
        self.simulators[name] = self.site.simulate(BATTERY, "--control", *trouble)
        [device] = self.simulators[name].devices
        self.devices.append(device | {"name": name, "control": device["control"] | control})

    def set_power(self, name, ttl_s):
        def shows(series):
            return f"bessgate_{series} 1" in get(f"http://{self.address}/metrics")

        until(lambda: shows("broker_connected") and shows(f'device_online{{device="{name}"}}'), name)
        # The gateway is connected a moment before it has subscribed.
        until(lambda: self.site.retained("plant/status").get("plant/status") == b"online", "the subscription")
        self.client.publish(f"plant/{name}/set", f'{{"power_w": 20000, "ttl_s": {ttl_s}}}')
        until(lambda: shows(f'control_state{{device="{name}",state="active"}}'), lambda: self.gateway.lines)


@pytest.fixture(scope="module")
def plant(broker, tmp_path_factory):
    site = Site(broker, tmp_path_factory.mktemp("plant"))
    try:
        yield Plant(site)
    finally:
        for thing in reversed(site.started):
            thing.stop()


@pytest.fixture
def prometheus(plant):
    return plant.prometheus


def devices(alerts):
    return {alert["labels"]["device"] for alert in alerts}


def test_the_silent_devices_are_offline_but_not_a_pool_that_has_never_had_a_reading(plant, prometheus):
    def offline():
        return devices(prometheus.alerts("BessgateDeviceOffline", instance=plant.address))

    prometheus.await_series('bessgate_device_online{device="mute-pool"} == 0')
    until(lambda: offline() == {"silent", "mute"}, offline)
    prometheus.await_alert("BessgateDeviceOffline", device="silent")


def test_an_alarm_is_raised_for_the_device_and_not_for_its_pool(prometheus):
    prometheus.await_series('bessgate_alarm_active{device="pool"}')
    assert devices(prometheus.await_alert("BessgateDeviceAlarm")) == {"tripped"}
    rows = prometheus.await_series(panel_query("Active alarms and warnings", device="tripped"))
    assert {labels["kind"] for labels, _ in rows} == {"alarm"}


def test_a_release_is_pending_while_the_device_is_offline_and_after_a_reload_has_removed_it(plant, prometheus):
    simulator = plant.simulators["unplugged"]
    plant.set_power("unplugged", ttl_s=3600)
    simulator.stop()
    plant.client.publish("plant/unplugged/set", '{"action": "release"}')
    prometheus.await_series('bessgate_device_online{device="unplugged"} == 0 and bessgate_release_pending == 1')
    prometheus.await_alert("BessgateReleasePending", device="unplugged")

    plant.devices[:] = [device for device in plant.devices if device["name"] != "unplugged"]
    plant.gateway.reload()
    address = simulator.devices[0]["tcp"]
    former = f"unplugged, unit 1 at {address} (before the reload)"
    prometheus.await_alert("BessgateReleasePending", device=former)
    promtool("check", "metrics", text=get(f"http://{plant.address}/metrics"))

    simulator.command = (*simulator.command[:2], BATTERY, "--port", address.split(":")[1])
    simulator.start()
    prometheus.await_series(f'bessgate_healthy{{instance="{plant.address}"}} unless on () bessgate_release_pending > 0')
    prometheus.await_no_alert("BessgateReleasePending", device=former)


def test_a_machine_that_gives_half_its_setpoint_is_not_following(prometheus):
    assert devices(prometheus.await_alert("BessgateNotFollowing", name="not_following")) == {"weak"}


def test_a_machine_that_runs_the_wrong_way_shows_although_its_lease_ends_at_once(prometheus):
    assert devices(prometheus.await_alert("BessgateLeaseAborted", reason="wrong_direction")) == {"reversed"}


def test_the_buffer_alerts_before_it_loses_a_reading(plant, prometheus):
    gateway, instance = plant.isolated, plant.isolated_address
    prometheus.await_alert("BessgateBrokerDisconnected", instance=instance)
    prometheus.await_series("bessgate_buffer_used_bytes > 100000")
    assert not prometheus.alerts("BessgateBufferFilling")

    # A limit just above the file's size, and no device that adds to it: no race with the buffer's overflow.
    gateway.stop()
    prometheus.await_alert("BessgateDown", instance=instance)
    size = (plant.site.directory / "state/buffer.db").stat().st_size
    [pack] = gateway.config["devices"]
    gateway.config |= {
        "buffer": {"max_size": f"{size // 900}kB"},
        "devices": [pack | {"tcp": f"127.0.0.1:{free_port()}"}],
    }
    gateway.start()
    prometheus.await_alert("BessgateBufferFilling", instance=instance)
    assert prometheus.query("max(max_over_time(bessgate_buffer_dropped_total[1h]))") == [({}, 0)]
    [(_, share)] = prometheus.await_series(panel_query("Buffer in use", instance=instance))
    # The event that the device is offline may take a further page of the file.
    assert 0.89 < share < 0.99

    gateway.config["devices"] = [pack]
    gateway.reload()
    prometheus.await_alert("BessgateReadingsLost", instance=instance)

    gateway.stop()
    plant.site.client("isolated/#")
    gateway.config["mqtt"]["url"] = f"mqtt://127.0.0.1:{plant.site.broker.port}"
    gateway.start()
    prometheus.await_series("bessgate_buffer_used_bytes == 0")
    prometheus.await_no_alert("BessgateBufferFilling")


def test_every_metric_in_the_rules_and_the_dashboard_exists(prometheus):
    """A misspelt name behind `or` or `unless` would fail no other test."""
    queries = [rule["expr"] for rule in RULES.values()]
    queries += [target["expr"] for panel in PANELS.values() for target in panel["targets"]]
    used = set(re.findall(r"bessgate_\w+", " ".join(queries)))

    def missing():
        return used - set(prometheus.ask("label/__name__/values", {}))

    until(lambda: not missing(), missing)
