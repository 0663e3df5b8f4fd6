import json

import pytest
import rig
from engine import NATIVE, TARBALLS, VERSION, Store, output


@pytest.fixture(scope="session", autouse=True)
def own_network():
    links = [link["ifname"] for link in json.loads(output("ip", "-json", "link", "show", "up"))]
    assert links == ["lo"], "these tests use fixed ports; start them with tests/container/run"


@pytest.fixture(scope="session", autouse=True)
def program(tmp_path_factory):
    """The simulators come from the release too, so these tests compile nothing."""
    folder = tmp_path_factory.mktemp("release")
    output("tar", "-xzf", TARBALLS[NATIVE], "-C", folder)
    rig.PROGRAM = folder / f"bessgate-{VERSION}/bin/bessgate"
    return rig.PROGRAM


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("images"))
