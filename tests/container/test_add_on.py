"""The add-on's archive, built and started as the Supervisor would, against a mock of the Supervisor."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
from battery import Battery
from engine import NATIVE, TARBALLS, VERSION, Container, Image, children, output
from playwright.sync_api import sync_playwright
from rig import PATIENCE_S, ROOT, Broker, Client, until
from supervisor import INGRESS_PATH, INGRESS_SOURCE, TOKEN, Ingress, Supervisor, answer, ask_add_on, refusal, service

import yaml

BUILD_ARCH = {"amd64": "amd64", "arm64": "aarch64"}
NOT_ENABLED = refusal(400, "Service not enabled")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    addons = tmp_path_factory.mktemp("addons")
    archive = output(ROOT / "packaging/home-assistant/build", addons, *TARBALLS.values())
    assert archive == f"{addons}/bessgate_{VERSION}_home-assistant.tar.gz"
    output("tar", "-xzf", archive, "-C", addons)
    return addons / "bessgate"


def build(store, folder, arch):
    options = ["--quiet", "--format=docker", "--isolation=chroot", f"--platform=linux/{arch}"]
    return Image(store, store.buildah("build", *options, f"--build-arg=BUILD_ARCH={BUILD_ARCH[arch]}", folder))


@pytest.fixture(scope="module")
def image(store, folder):
    output("ip", "address", "replace", f"{INGRESS_SOURCE}/32", "dev", "lo")
    return build(store, folder, NATIVE)


class Home:
    def __init__(self, site, image, folder):
        self.site, self.image = site, image
        self.manifest = yaml.safe_load((folder / "config.yaml").read_text())
        self.data, self.files = site.directory / "data", site.directory / "files"
        self.data.mkdir()
        self.files.mkdir()
        self.broker = self.start_broker("s3cret")
        self.client = self.subscribe(self.broker, "s3cret")

    def start_broker(self, password):
        passwords = self.site.directory / f"passwords-{password}"
        output("mosquitto_passwd", "-c", "-b", passwords, "addons", password)
        more = f"user root\nallow_anonymous false\npassword_file {passwords}"
        return self.site.keep(Broker(self.site.directory, more))

    def subscribe(self, broker, password):
        return self.site.keep(Client(broker.port, "#", login=("addons", password)))

    def supervisor(self, *answers):
        return self.site.keep(Supervisor(*(answers or [service(self.broker.port)])))

    def battery(self):
        battery = self.site.keep(Battery())
        (device,) = battery.devices
        ports = ", ".join(f"{name}: {port}" for name, port in device["options"].items())
        battery.fields = {key: device[key] for key in ["name", "profile", "tcp"]} | {"control": True, "options": ports}
        return battery

    def start(self, *devices, mounts=None, **fields):
        options = self.data / "options.json"
        options.write_text(json.dumps(self.manifest["options"] | {"devices": devices} | fields))
        options.chmod(0o600)
        mounts = {"/data": self.data, "/config": self.files} | (mounts or {})
        return self.site.keep(Container(self.image, self.site.directory, mounts, {"SUPERVISOR_TOKEN": TOKEN}))

    def stop(self, add_on):
        return add_on.terminate(self.manifest["timeout"])


@pytest.fixture
def home(site, image, folder):
    return Home(site, image, folder)


def await_message(client, topic):
    until(lambda: any(message.topic == topic for message in list(client.messages)), topic)


def test_the_archive_is_an_add_on_for_both_architectures(store, folder):
    manifest = yaml.safe_load((folder / "config.yaml").read_text())
    assert (manifest["version"], manifest["arch"]) == (VERSION, ["amd64", "aarch64"])
    (of_unit,) = re.findall(r"(?m)^TimeoutStopSec=(.*)s", (ROOT / "systemd/bessgate.service").read_text())
    assert manifest["timeout"] == int(of_unit)
    assert not re.search(r"\]\((?!#)", (folder / "DOCS.md").read_text())
    (other,) = TARBALLS.keys() - {NATIVE}
    run = build(store, folder, other).emulate(other, "usr/bin/bessgate", "--version")
    assert run.stdout.startswith(f"bessgate {VERSION}")


def test_a_battery_of_the_form_is_discovered_controlled_and_released_at_the_stop(home):
    home.supervisor()
    battery = home.battery()
    add_on = home.start(battery.fields)
    battery.start_lease(home.client)
    until(lambda: any(each.topic.startswith("homeassistant/sensor/") for each in home.client.messages), "discovery")
    until(add_on.is_healthy, "the health check")
    port, path = re.fullmatch(r"http://\[HOST\]:\[PORT:(\d+)\](.*)", home.manifest["watchdog"]).groups()
    assert ask_add_on(int(port), path)[0] == 200

    assert home.stop(add_on) == 0
    battery.await_release()
    assert not add_on.is_healthy()
    assert (home.data / "state/gateway-id").exists()
    assert "s3cret" not in "".join(add_on.lines)


def test_after_a_crash_the_battery_is_released_even_if_the_add_on_is_stopped_at_once(home):
    home.supervisor()
    battery = home.battery()
    add_on = home.start(battery.fields)
    battery.start_lease(home.client)
    os.kill(*children(add_on.pid), signal.SIGKILL)
    add_on.logs("the gateway has ended")
    assert home.stop(add_on) == 0
    battery.await_release()


def test_a_supervisor_that_hangs_does_not_hold_up_a_release(home):
    supervisor = home.supervisor()
    battery = home.battery()
    add_on = home.start(battery.fields)
    battery.start_lease(home.client)
    add_on.stop()
    assert not battery.is_released()
    supervisor.answers = [None]
    add_on = home.start(battery.fields)
    battery.await_release()
    assert home.stop(add_on) == 0


def test_it_names_each_bad_answer_and_takes_the_broker_when_there_is_one(home):
    bad_answers = {
        "Service not enabled": NOT_ENABLED,
        "status 502": answer(502, "<html>Bad Gateway</html>"),
        "not HTTP": b"\xff\x00",
        "status 200": service(home.broker.port)[:-3],
        "cannot be used": service(home.broker.port, host="no host"),
    }
    home.supervisor(*bad_answers.values(), service(home.broker.port))
    add_on = home.start()
    for expected in bad_answers:
        add_on.logs(expected)
    await_message(home.client, "bessgate/status")
    assert home.stop(add_on) == 0
    assert "s3cret" not in "".join(add_on.lines)


def test_it_runs_without_a_supervisor_and_follows_a_new_login(home):
    add_on = home.start()
    add_on.logs("cannot ask the Supervisor")
    until(add_on.is_healthy, "the health check")
    new_broker = home.start_broker("new")
    new_client = home.subscribe(new_broker, "new")
    supervisor = home.supervisor()
    await_message(home.client, "bessgate/status")
    supervisor.answers = [service(new_broker.port, password="new")]
    await_message(new_client, "bessgate/status")


def test_with_a_broker_in_the_form_the_supervisor_is_not_asked(home):
    supervisor = home.supervisor(NOT_ENABLED)
    login = {"mqtt_username": "addons", "mqtt_password": "s3cret"}
    home.start(mqtt_url=f"mqtt://127.0.0.1:{home.broker.port}", mqtt_prefix="cellar", **login)
    await_message(home.client, "cellar/status")
    assert supervisor.requests == 0


def test_a_config_file_gets_the_broker_and_a_serial_port(home, site):
    home.supervisor()
    (device,) = site.simulate("netsure", "--serial").devices
    (home.files / "site.yaml").write_text(json.dumps({"devices": [device]}))
    terminals = Path(device["serial"]["path"]).parent
    home.start(config_file="site.yaml", mounts={str(terminals): terminals})
    await_message(home.client, f"bessgate/{device['name']}/state")


def test_the_page_works_in_a_frame_through_ingress_and_for_nobody_else(home, site):
    home.supervisor()
    battery = home.battery()
    add_on = home.start(battery.fields)
    until(add_on.is_healthy, "the health check")
    port = home.manifest["ingress_port"]
    assert ask_add_on(port, "/status.json", source="127.0.0.1")[0] == 403

    origin = f"http://127.0.0.1:{site.keep(Ingress(port)).port}"
    complaints, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page()
        page.set_default_timeout(PATIENCE_S * 1000)
        page.on("console", lambda message: message.type in ["error", "warning"] and complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(origin)
        frame = page.frame_locator("iframe")
        frame.locator("#devices", has_text="1 of 1 online").wait_for()
        battery.start_lease(home.client)
        frame.locator(".card .power", has_text=re.compile(r"^[45]\.?\d* kW$")).wait_for()
        frame.locator(".card .link", has_text="ms reply · ").wait_for()
        frame.get_by_role("button", name="Details").click()
        frame.locator("#points dd").first.wait_for()
        browser.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith(origin + INGRESS_PATH)] == [f"{origin}/"]
