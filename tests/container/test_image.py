"""The image, started as its compose file says, with that file's broker."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import urllib.request
from pathlib import Path

import pytest
from battery import Battery
from engine import NATIVE, TARBALLS, VERSION, Container, Image, output
from rig import ROOT, Client, Process, is_listening, until

PASSWORDS = {"GATEWAY_PASSWORD": "a:b c%s\\n", "CONTROLLER_PASSWORD": "steer"}
STATE = "/var/lib/bessgate"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built")
    paths = output(ROOT / "packaging/container/build", folder, *TARBALLS.values()).splitlines()
    assert sorted(map(Path, paths)) == sorted(folder.iterdir())
    return folder


def load(store, built, arch):
    # Docker reads a compressed archive, but Debian 12's buildah does not.
    archive = built / f"bessgate_{VERSION}_image_{arch}.tar"
    output("gunzip", "--keep", "--force", f"{archive}.gz")
    return Image(store, f"docker-archive:{archive}")


@pytest.fixture(scope="module")
def image(store, built):
    return load(store, built, NATIVE)


@pytest.fixture
def folder(built, tmp_path):
    output("tar", "-xzf", built / f"bessgate_{VERSION}_compose.tar.gz", "-C", tmp_path)
    (tmp_path / "bessgate/.env").write_text("".join(f"{name}='{value}'\n" for name, value in PASSWORDS.items()))
    return tmp_path / "bessgate"


def services(folder):
    return json.loads(output("docker-compose", "config", "--format", "json", cwd=folder))["services"]


class ComposeBroker(Process):
    def __init__(self, service):
        # Outside pytest's folders, which the user mosquitto may not enter.
        self.temporary = tempfile.TemporaryDirectory()
        os.chmod(self.temporary.name, 0o755)
        (volume,) = service["volumes"]
        command = [word.replace(volume["target"], volume["source"]) for word in service["command"]]
        variables = [f"{name}={value}" for name, value in service["environment"].items()]
        super().__init__("env", f"TMPDIR={self.temporary.name}", *variables, *command)
        until(lambda: is_listening(1883), lambda: f"Mosquitto: {self.lines}")

    def gateway_ids(self):
        return re.findall(r"New client connected from \S+ as (\S+) .*u'gateway'", "".join(self.lines))

    def stop(self):
        super().stop()
        self.temporary.cleanup()
        print("".join(self.lines))


class Project:
    def __init__(self, site, image, folder):
        self.site, self.image, self.folder = site, image, folder
        self.service = services(folder)["gateway"]
        self.broker = site.keep(ComposeBroker(services(folder)["broker"]))
        self.controller = site.keep(Client(1883, "bessgate/#", login=("controller", "steer")))
        self.volume = image.new_volume(STATE, site.directory)
        self.stop_timeout_s = int(self.service["stop_grace_period"].removesuffix("s"))

    def enter(self, devices):
        with (self.folder / "gateway/config.yaml").open("a") as config:
            config.writelines(f"- {json.dumps(device)}\n" for device in devices)

    def up(self, arguments=None, more_mounts=None, groups=()):
        volumes = self.service["volumes"]
        mounts = {each["target"]: each["source"] if each["type"] == "bind" else self.volume for each in volumes}
        mounts |= more_mounts or {}
        variables = self.service["environment"]
        return self.site.keep(Container(self.image, self.site.directory, mounts, variables, arguments, groups))


@pytest.fixture
def project(site, image, folder):
    return Project(site, image, folder)


@pytest.mark.parametrize("arch", TARBALLS)
def test_each_image_has_the_name_of_the_compose_file_and_all_that_its_programs_need(store, built, folder, arch):
    manifest = output("tar", "-xzOf", built / f"bessgate_{VERSION}_image_{arch}.tar.gz", "manifest.json")
    (tag,) = json.loads(manifest)[0]["RepoTags"]
    assert tag.split("/library/")[-1] == services(folder)["gateway"]["image"]
    image = load(store, built, arch)
    assert image.description["architecture"] == arch
    assert image.emulate(arch, "usr/bin/bessgate", "--version").stdout.startswith(f"bessgate {VERSION}")
    (daemon,) = image.root.glob("usr/lib/bessgate/**/bessgate")
    # Its own complaint about the arguments. The loader's status for a missing library is 127.
    assert image.emulate(arch, daemon).returncode == 2
    assert os.listdir(image.root / "usr/bin") == ["bessgate"]
    assert "BEGIN CERTIFICATE" in (image.root / "etc/ssl/certs/ca-certificates.crt").read_text()
    assert {"copyright", "libraries"} <= {path.stem for path in (image.root / "usr/share/doc/bessgate").iterdir()}


def test_the_build_refuses_another_kind_of_file(tmp_path):
    command = [ROOT / "packaging/container/build", tmp_path, ROOT / "Cargo.toml"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 1 and "bessgate_VERSION_ARCH.tar.gz" in run.stderr
    assert not list(tmp_path.iterdir())


def test_compose_asks_for_the_passwords(folder):
    (folder / ".env").unlink()
    run = subprocess.run(["docker-compose", "config"], cwd=folder, capture_output=True, text=True, check=False)
    assert run.returncode != 0 and "put it in the file .env" in run.stderr


def test_the_examples_of_the_config_pass_the_check(project):
    config = project.folder / "gateway/config.yaml"
    head, examples = config.read_text().split("\ndevices:\n")
    config.write_text(f"{head}\ndevices:\n{re.sub('(?m)^# ', '', examples)}")
    check = project.up(["check"])
    assert check.exit_status() == 0, check.lines
    assert all(name in "".join(check.lines) for name in ["pcs-1", "pack-1"])


def test_it_is_not_root_and_sigterm_releases_the_battery(project, site):
    battery = site.keep(Battery())
    project.enter(battery.devices)
    gateway = project.up()
    battery.start_lease(project.controller)
    assert gateway.status("NSpid")[-1] == "1"
    assert set(gateway.status("Uid") + gateway.status("Gid")) == {"65532"}
    assert int(gateway.status("CapEff")[0], 16) == 0
    (port,) = project.service["ports"]
    with urllib.request.urlopen(f"http://127.0.0.1:{port['target']}/status.json") as reply:
        assert b"eaton" in reply.read()

    assert gateway.terminate(project.stop_timeout_s) == 0, gateway.lines
    battery.await_release()
    assert list(project.image.config["Volumes"]) == [STATE]
    assert (project.volume / "gateway-id").stat().st_uid == 65532


def test_the_stop_timeout_covers_a_battery_and_a_broker_that_hang(project, site):
    battery = site.keep(Battery())
    project.enter(battery.devices)
    gateway = project.up()
    battery.start_lease(project.controller)
    for frozen in [battery, project.broker]:
        frozen.process.send_signal(signal.SIGSTOP)
    try:
        assert gateway.terminate(project.stop_timeout_s) == 1
    finally:
        for frozen in [battery, project.broker]:
            frozen.process.send_signal(signal.SIGCONT)
    gateway.logs("NOT RELEASED")


def test_the_stop_timeout_is_that_of_the_systemd_unit(folder):
    (of_unit,) = re.findall(r"(?m)^TimeoutStopSec=(.*)", (ROOT / "systemd/bessgate.service").read_text())
    assert services(folder)["gateway"]["stop_grace_period"] == of_unit


def test_the_next_container_releases_what_a_killed_one_has_left(project, site):
    battery = site.keep(Battery())
    project.enter(battery.devices)
    gateway = project.up()
    battery.start_lease(project.controller)
    gateway.stop()
    assert not battery.is_released()
    project.up()
    battery.await_release()


def test_the_health_check_fails_while_the_gateway_hangs_and_after_it_has_ended(project):
    gateway = project.up()
    until(gateway.is_healthy, lambda: gateway.lines)
    os.kill(gateway.pid, signal.SIGSTOP)
    assert not gateway.is_healthy()
    os.kill(gateway.pid, signal.SIGCONT)
    until(gateway.is_healthy, lambda: gateway.lines)
    assert gateway.terminate(project.stop_timeout_s) == 0
    assert not gateway.is_healthy()


def test_the_client_id_stays_with_the_volume(project):
    def id_of_new_container():
        seen = len(project.broker.gateway_ids())
        gateway = project.up()
        (client_id, *_) = until(lambda: project.broker.gateway_ids()[seen:], lambda: gateway.lines)
        assert gateway.terminate(project.stop_timeout_s) == 0
        return client_id

    first = id_of_new_container()
    assert id_of_new_container() == first
    project.volume = project.image.new_volume(STATE, project.site.directory)
    assert id_of_new_container() != first


def test_a_serial_port_is_reached_as_the_override_file_says(project, site):
    shutil.copy(project.folder / "compose.serial.yaml", project.folder / "compose.override.yaml")
    service = services(project.folder)["gateway"]
    (place,) = [each["target"] for each in service["volumes"] if each["source"] == "/dev"]
    (device,) = site.simulate("netsure", "--serial").devices
    port = Path(device["serial"]["path"])
    os.chown(port, 0, int(service["group_add"][0]))
    port.chmod(0o660)

    # Of the host's /dev, the container gets only the folder of the simulator's pseudo-terminal.
    project.enter([device | {"serial": device["serial"] | {"path": f"{place}/pts/{port.name}"}}])
    project.up(more_mounts={f"{place}/pts": port.parent}, groups=service["group_add"])
    until(lambda: project.controller.payloads(f"bessgate/{device['name']}/state"), "a state")
