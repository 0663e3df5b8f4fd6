"""Mosquitto, the simulators and the gateway as processes on loopback, for the tests of other programs."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest
from paho.mqtt import client as paho

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug/bessgate"
PATIENCE_S = 120


def until(condition, what):
    """Returns the first true value. `what` may be a function, to describe the moment of giving up."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    def __init__(self, *command):
        self.command = command
        self.start()

    def start(self):
        self.lines = []
        self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.reader = threading.Thread(target=self.lines.extend, args=[self.process.stdout], daemon=True)
        self.reader.start()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(PATIENCE_S)
        self.reader.join()
        self.process.stdout.close()


class Broker(Process):
    """It keeps nothing across a restart."""

    def __init__(self, directory, more=""):
        self.port = free_port()
        config = directory / "mosquitto.conf"
        config.write_text(f"listener {self.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n{more}\n")
        super().__init__(shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", config)

    def start(self):
        super().start()
        until(lambda: is_listening(self.port), lambda: f"Mosquitto: {self.lines}")


class Simulators(Process):
    def __init__(self, *arguments):
        port = [] if "--serial" in arguments else ["--port", "0"]
        super().__init__(PROGRAM, "simulate", *port, "--json", *arguments)
        line = until(lambda: next((line for line in self.lines if line.startswith("{")), None), lambda: self.lines)
        self.devices = json.loads(line)["devices"]

    def writes(self, address):
        """Each value that was written to this PDU address, as a signed number."""
        found = (re.search(r"write of (\[.*\]) to (\d+) ", line) for line in list(self.lines))
        registers = (dict(enumerate(json.loads(write[1]), int(write[2]))) for write in found if write)
        return [(written[address] ^ 0x8000) - 0x8000 for written in registers if address in written]

    def await_register(self, address, value):
        until(lambda: self.writes(address)[-1:] == [value], lambda: f"{value} in {address}: {self.lines[-10:]}")


class Gateway(Process):
    def __init__(self, path, config):
        self.path, self.config = path, config
        super().__init__(PROGRAM, "run", "--config", path)

    def start(self):
        self.path.write_text(json.dumps(self.config))
        super().start()

    def reload(self):
        self.path.write_text(json.dumps(self.config))
        self.process.send_signal(signal.SIGHUP)


class Client:
    def __init__(self, port, *filters, login=None):
        self.messages = []
        subscribed = threading.Event()
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.on_message = lambda _client, _data, message: self.messages.append(message)
        self.paho.on_subscribe = lambda *_: subscribed.set()
        if login:
            self.paho.username_pw_set(*login)
        self.paho.connect("127.0.0.1", port)
        self.paho.subscribe([(wanted, 0) for wanted in filters])
        self.paho.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def publish(self, topic, payload, retain=False):
        self.paho.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def payloads(self, topic):
        return [json.loads(message.payload) for message in list(self.messages) if message.topic == topic]

    def stop(self):
        self.paho.disconnect()
        self.paho.loop_stop()


class Site:
    """Starts things, and stops them at the end of the test."""

    def __init__(self, broker, directory):
        self.broker, self.directory, self.started = broker, directory, []

    def keep(self, thing):
        self.started.append(thing)
        return thing

    def simulate(self, *arguments):
        return self.keep(Simulators(*arguments))

    def gateway(self, prefix, devices, **settings):
        config = {"mqtt": {"url": f"mqtt://127.0.0.1:{self.broker.port}", "prefix": prefix}, "devices": devices}
        return self.keep(Gateway(self.directory / f"gateway-{len(self.started)}.yaml", config | settings))

    def client(self, *filters):
        return self.keep(Client(self.broker.port, *filters))

    def retained(self, *filters):
        """What the broker holds, by topic. It sends all that before a later message."""
        client = Client(self.broker.port, *filters, "end-of-retained")
        client.publish("end-of-retained", "")
        until(lambda: any(message.topic == "end-of-retained" for message in client.messages), "the broker")
        client.stop()
        return {message.topic: message.payload for message in client.messages if message.retain}


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("broker"))
    yield broker
    broker.stop()


@pytest.fixture
def site(broker, tmp_path):
    site = Site(broker, tmp_path)
    yield site
    for thing in reversed(site.started):
        thing.stop()
