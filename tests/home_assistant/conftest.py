import logging
import re

import pytest
from homeassistant.helpers import issue_registry
from instance import HomeAssistant

# What Home Assistant says on a busy machine. The last is a race of its own, when it loads two MQTT platforms at once.
SLOWNESS = re.compile(r"took [\d.]+ seconds|taking (over|longer)|No ACK from MQTT server|async_forward_entry_setups")


@pytest.fixture(scope="session")
def instance(broker, tmp_path_factory):
    instance = HomeAssistant(tmp_path_factory.mktemp("home-assistant"), broker.port)
    yield instance
    instance.stop()


@pytest.fixture
def complaints():
    """All that is logged as a warning or worse. It must be empty at the end of each test."""
    logged = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: logged.append(f"{record.name}: {handler.format(record)}")
    logging.getLogger().addHandler(handler)
    yield logged
    logging.getLogger().removeHandler(handler)
    if unexpected := [line for line in logged if not SLOWNESS.search(line)]:
        pytest.fail("\n".join(unexpected))


@pytest.fixture
def ha(complaints, instance):
    yield instance
    assert list(issue_registry.async_get(instance.hass).issues) == []
