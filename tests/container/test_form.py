"""The add-on's form, and the settings that the gateway gets from it."""

import json
import re
import shutil
import subprocess

import pytest
from engine import output
from rig import PATIENCE_S, ROOT

import yaml

FOLDER = ROOT / "packaging/home-assistant"
SCHEMA = yaml.safe_load((FOLDER / "config.yaml").read_text())["schema"]
(DEVICE_SCHEMA,) = SCHEMA["devices"]
PCS = {"name": "pcs", "profile": "socomec-sunsys-pcs2", "tcp": "127.0.0.1"}


@pytest.fixture
def start(program, tmp_path):
    """In place of the gateway, the add-on starts `bessgate check`. Status 2 keeps it from starting that again."""
    stand_in = tmp_path / "bessgate"
    stand_in.write_text(f'#!/bin/sh\n{program} check --json --config "$3"\nexit 2\n')
    stand_in.chmod(0o755)
    shutil.copy(ROOT / "config/examples/my-battery.yaml", tmp_path)

    def start(options):
        text = options if isinstance(options, str) else json.dumps({"mqtt_url": "mqtt://localhost"} | options)
        (tmp_path / "options.json").write_text(text)
        command = [program, "add-on", "--supervisor=127.0.0.1:80", "--ingress-proxy=127.0.0.1"]
        command += ["--data", tmp_path, "--files", tmp_path]
        variables = {"PATH": tmp_path}
        return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=PATIENCE_S, check=False)

    return start


def settings(run):
    assert run.stdout, run.stderr
    return json.loads(run.stdout)["settings"]


def assert_has(found, expected):
    for key, value in expected.items():
        if isinstance(value, dict):
            assert_has(found[key], value)
        else:
            assert found[key] == value, key


def test_the_form_offers_every_built_in_profile(program):
    offered = re.fullmatch(r"list\((.*)\)\?", DEVICE_SCHEMA["profile"])[1].split("|")
    assert offered == [profile["name"] for profile in json.loads(output(program, "profiles", "--json"))]


def test_every_field_has_a_label_that_ends_in_its_key():
    labels = yaml.safe_load((FOLDER / "translations/en.yaml").read_text())["configuration"]
    for schema, texts in [(SCHEMA, labels), (DEVICE_SCHEMA, labels["devices"]["fields"])]:
        assert list(schema) == list(texts)
        assert all(text["name"].endswith(f"({key})") for key, text in texts.items())


def test_every_field_of_a_device_reaches_its_setting(start, tmp_path):
    line = {"baud": 19200, "parity": "even", "stop_bits": 2, "echo": True}
    plain = {"unit_id": 7, "poll_interval": "2s", "publish_interval": "20s", "detail_interval": "off", "timeout": "3s"}
    # The Supervisor writes each field of the type float with a decimal point.
    plain |= {"capacity_wh": 9000.0}
    limits = {"max_charge_power_w": 0.0, "max_discharge_power_w": 4000.0, "min_soc_pct": 10.5, "max_soc_pct": 90.0}
    limits |= {"setpoint_ttl": "5m", "grace": "20s"}
    pcs = {"name": "007", "profile": "socomec-sunsys-pcs2", "serial": str(tmp_path / "port"), "control": True}
    devices = [
        pcs | line | plain | limits | {"watchdog_confirmed": True, "options": "allow_overload: true"},
        {"name": "own", "profile_file": "my-battery.yaml", "rtu_over_tcp": "127.0.0.1:4001"},
        {"name": "big", "profile": "ads-tec-storaxe", "tcp": "127.0.0.1:503", "control": True}
        | {"options": "racks: 4, watchdog_timeout=30s", "allow": "no_device_timeout, "},
    ]
    assert {field for device in devices for field in device} == set(DEVICE_SCHEMA)

    first, second, third = settings(start({"devices": devices}))["devices"]
    assert_has(first, plain | {"name": "007", "serial": line | {"path": pcs["serial"]}})
    assert_has(first, {"control": limits | {"enabled": True}})
    assert_has(first, {"options": {"watchdog_confirmed": True, "allow_overload": True}})
    assert_has(second, {"profile": str(tmp_path / "my-battery.yaml"), "rtu_over_tcp": "127.0.0.1:4001"})
    assert second["control"] == {"enabled": False}
    assert_has(third, {"tcp": "127.0.0.1:503", "options": {"racks": 4, "watchdog_timeout": "30s"}})
    assert third["control"]["allow"] == ["no_device_timeout"]


def test_the_fields_of_the_broker_reach_their_settings(start):
    mqtt = {"url": "mqtt://localhost:1884", "username": "me", "prefix": "a/b", "version": "3.1.1"}
    fields = {f"mqtt_{key}": value for key, value in mqtt.items()} | {"mqtt_password": "pw", "log_level": "debug"}
    assert set(fields) == set(SCHEMA) - {"devices", "config_file"}
    assert_has(settings(start(fields))["mqtt"], mqtt)


def test_fields_that_were_cleared_or_switched_off_count_as_not_given(start):
    cleared = {field: "" for field, kind in DEVICE_SCHEMA.items() if kind == "str?"}
    switched_off = {field: False for field, kind in DEVICE_SCHEMA.items() if kind == "bool?"}
    device = PCS | {"profile": "sunspec"}
    touched = {"devices": [cleared | switched_off | device], "config_file": "", "mqtt_username": "", "mqtt_prefix": ""}
    assert settings(start(touched)) == settings(start({"devices": [device]}))


def test_the_example_of_the_manual_is_accepted(start):
    (example,) = re.findall(r"(?s)```yml\n(.*?)```", (ROOT / "docs/add-on.md").read_text())
    options = yaml.safe_load(example)
    assert all(device.keys() <= DEVICE_SCHEMA.keys() for device in options["devices"])
    assert len(settings(start(options))["devices"]) == len(options["devices"])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"devices": [PCS | {"poll_interval": "5"}]}, "device 1 (pcs), field poll_interval: "),
        ({"devices": [PCS, PCS | {"tcp": "127.0.0.2"}]}, "device 2 (pcs), field name: "),
        ({"devices": [PCS | {"tcp": ""}]}, "device 1 (pcs): "),
        ({"devices": [PCS | {"profile": ""}]}, "field profile: "),
        ({"devices": [PCS | {"profile": "", "profile_file": "absent.yaml"}]}, "field profile_file: "),
        ({"devices": [PCS | {"baud": 9600}]}, "field baud: "),
        ({"devices": [PCS | {"options": "racks"}]}, "field options: "),
        ({"devices": [PCS | {"options": "racks: 4"}]}, "field options: "),
        ({"devices": [PCS | {"min_soc_pct": 90.0, "max_soc_pct": 10.0}]}, "_soc_pct: "),
        ({"devices": [PCS], "config_file": "site.yaml"}, "field config_file: "),
        ({"config_file": "absent.yaml"}, "field config_file: "),
        ({"mqtt_url": "http://localhost"}, "field mqtt_url: "),
        ({"mqtt_prefix": "a/#"}, "field mqtt_prefix: "),
        ('{"devices": [', "cannot read the add-on's options"),
    ],
)
def test_a_mistake_ends_the_start_and_names_its_field(start, options, expected):
    run = start(options)
    assert (run.returncode, run.stdout) == (2, "")
    assert expected in run.stderr and "line 1" not in run.stderr.replace("at line 1", "")
