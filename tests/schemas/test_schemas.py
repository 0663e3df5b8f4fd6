"""The files in schemas/, held against the running gateway by an independent validator."""

import itertools
import json
import re

import pytest
from jsonschema import Draft7Validator
from rig import ROOT, until

import yaml

PAYLOADS = ["state", "detail", "info", "control", "event", "result"]


def validator(name):
    schema = json.loads((ROOT / f"schemas/{name}.schema.json").read_text())
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema, format_checker=Draft7Validator.FORMAT_CHECKER)


class Yaml12(yaml.SafeLoader):
    """As editors and the gateway read it: `off` is a word, and keys are text."""

    def construct_mapping(self, node, deep=False):
        return {str(key): value for key, value in super().construct_mapping(node, deep).items()}


Yaml12.add_constructor(
    "tag:yaml.org,2002:bool", lambda _, node: {"true": True, "false": False}.get(node.value, node.value)
)


def test_the_shipped_config_and_the_manuals_examples_are_valid():
    packaged = (ROOT / "config/config.yaml").read_text()
    with_examples = "devices:" + packaged.split("\ndevices:")[1].replace("\n# ", "\n")
    examples = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/configuration.md").read_text(), re.DOTALL)
    assert examples
    for text in [packaged, with_examples, *examples]:
        validator("config").validate(yaml.load(text, Yaml12))


@pytest.mark.parametrize("text", ["mqqt: {}", "devices: [{profile: x}]", "devices: [{name: a, profile: x, tpc: y}]"])
def test_a_mistake_in_a_config_is_invalid(text):
    assert not validator("config").is_valid(yaml.load(text, Yaml12))


def test_the_shipped_profiles_are_valid():
    paths = list(ROOT.glob("config/*/*.yaml"))
    assert len(paths) > 5
    for path in paths:
        profile = yaml.load(path.read_text(), Yaml12)
        validator("profile").validate(profile)
        assert not validator("profile").is_valid(profile | {"tabels": []})


def test_all_that_five_devices_publish_is_valid(site):
    client = site.client("all/#")
    devices = site.simulate("--control", "--start", "warning").devices
    gateway = site.gateway("all", devices, state_dir=str(site.directory / "state"))
    validator("config").validate(gateway.config)

    def seen():
        return {tuple(message.topic.split("/")[1:3]) for message in list(client.messages)}

    until(lambda: all((device["name"], "detail") in seen() for device in devices), "details")
    client.publish("all/storaxe/set", '{"power_w": 5000, "ttl_s": 3, "id": "a"}')
    client.publish("all/netsure/set", '{"power_w": 5000}')
    until(lambda: "lease_ended" in [event["kind"] for event in client.payloads("all/storaxe/event")], "the lease")

    validators = {kind: validator(kind) for kind in PAYLOADS}
    published = [(message.topic.split("/"), message.payload) for message in list(client.messages)]
    checked = [(levels[2], json.loads(payload)) for levels, payload in published if set(levels[2:3]) & set(PAYLOADS)]
    assert {kind for kind, _ in checked} == set(PAYLOADS)
    for kind, payload in checked:
        validators[kind].validate(payload)
        assert not validators[kind].is_valid({})
        if kind not in ["detail", "info"]:
            assert set(payload) == set(validators[kind].schema["properties"])


def test_the_command_schema_takes_what_the_gateway_takes(site):
    """A device without control refuses a well-formed command for that reason, and any other for its form."""
    client = site.client("parse/+/result", "parse/status")
    site.gateway("parse", site.simulate("netsure").devices)
    until(lambda: client.messages, "the gateway")

    def reasons(commands):
        del client.messages[:]
        for command in commands:
            client.paho.publish("parse/netsure/set", json.dumps(command))
        until(lambda: len(client.messages) == len(commands), "the results")
        return [result["reason"] for result in client.payloads("parse/netsure/result")]

    # The gateway names its actions and their keys when it refuses one, so a new one is tried here unasked.
    actions = re.split(", | and ", reasons([{"action": "?"}])[0].split("there are ")[1])
    refusals = reasons([{"?": 0}, *({"action": action, "?": 0} for action in actions)])
    keys = sorted({key for refusal in refusals for key in refusal.split(" takes ")[1].split(", ")})
    forms = validator("command").schema["oneOf"]
    assert {key for form in forms for key in form["properties"]} == {"action", *keys}

    bases = [{}, {"power_w": 1}, {"phase_power_w": [1, 2, 3]}, *({"action": action} for action in actions)]
    bases += [{"action": action, "mode": "a"} for action in actions]
    bases += [{"action": "write", "point": "a"}, {"action": "write", "point": "a", "value": 1}]
    values = [0, -1.5, 86_400, 86_401, "1500.0", " 1e3 ", "5 kW", "", "nan", True, None, {}, [1, 2], [1, "2", 3]]
    commands = [base | {key: value} for base, key, value in itertools.product(bases, [*keys, "power_kw"], values)]
    commands += [*bases, [], 5, {"action": 1}, {"action": "dance"}]

    schema, taken = validator("command"), 0
    for start in range(0, len(commands), 200):
        batch = commands[start : start + 200]
        for command, reason in zip(batch, reasons(batch), strict=True):
            is_taken = "is read-only" in reason
            assert schema.is_valid(command) == is_taken, (command, reason)
            taken += is_taken
    assert 200 < taken < len(commands) - 200
