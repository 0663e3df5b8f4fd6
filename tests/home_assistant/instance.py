"""The real Home Assistant core on a thread of its own, with the mqtt, recorder and automation integrations."""

import asyncio
import json
import shutil
import threading
import types

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.components.mqtt.config_flow import FlowHandler
from homeassistant.helpers import device_registry, entity_registry, recorder
from homeassistant.setup import async_setup_component
from rig import PATIENCE_S, ROOT, until

PLATFORMS = ["sensor", "binary_sensor", "number", "select", "button"]


class HomeAssistant:
    def __init__(self, directory, port):
        self.directory, self.port = directory, port
        blueprints = directory / "blueprints/automation"
        blueprints.mkdir(parents=True)
        shutil.copy(ROOT / "integrations/home-assistant/hold_power.yaml", blueprints)
        (directory / "configuration.yaml").write_text("")
        self.automations = []
        self.start()

    def start(self):
        self.history = []
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.run(self.boot())

    def stop(self):
        self.run(self.hass.async_stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()

    def restart(self):
        self.stop()
        self.start()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(PATIENCE_S)

    def on_loop(self, function):
        async def call():
            return function()

        return self.run(call())

    async def boot(self):
        self.hass = hass = core.HomeAssistant(str(self.directory))
        hass.config.skip_pip = True
        loader.async_setup(hass)
        await hass.config.async_set_time_zone("UTC")
        hass.config_entries = config_entries.ConfigEntries(hass, {})
        await loader.async_get_custom_components(hass)
        await bootstrap.async_load_base_functionality(hass)
        hass.bus.async_listen("state_changed", core.callback(lambda event: self.history.append(event.data)))
        # The web server is left out: it would listen on every interface.
        hass.http = types.SimpleNamespace(register_view=lambda _view: None)
        hass.config.components.update({"http", "file_upload"})
        # Importing one on another thread recompiles validators that discovery may be using at that moment.
        await (await loader.async_get_integration(hass, "mqtt")).async_get_platforms(PLATFORMS)
        recorder.async_initialize_recorder(hass)
        config = {"recorder": {}, "automation": self.automations}
        for integration in ["homeassistant", "recorder", *PLATFORMS, "mqtt", "automation"]:
            assert await async_setup_component(hass, integration, config)
        await hass.async_start()
        if not hass.config_entries.async_entries("mqtt"):
            await hass.config_entries.async_add(self.mqtt_entry())

    def mqtt_entry(self):
        return config_entries.ConfigEntry(
            domain="mqtt",
            title="Mosquitto",
            source="user",
            data={"broker": "127.0.0.1", "port": self.port, "protocol": "5"},
            options={},
            unique_id=None,
            subentries_data=None,
            discovery_keys=types.MappingProxyType({}),
            version=FlowHandler.VERSION,
            minor_version=FlowHandler.MINOR_VERSION,
        )

    def call(self, service, entity_id=None, **data):
        data |= {"entity_id": entity_id} if entity_id else {}
        self.run(self.hass.services.async_call(*service.split("."), data, blocking=True))

    def automate(self, automations):
        self.automations = automations
        (self.directory / "configuration.yaml").write_text(json.dumps({"automation": automations}))
        self.call("automation.reload")

    def state(self, entity_id):
        """None if there is no such entity."""
        state = self.hass.states.get(entity_id)
        return state and state.state

    def attributes(self, entity_id):
        return self.hass.states.get(entity_id).attributes

    def await_state(self, entity_id, wanted):
        def is_shown():
            state = self.state(entity_id)
            if state is None or wanted is None or isinstance(wanted, str):
                return state == wanted
            return state not in ["unknown", "unavailable"] and float(state) == wanted

        until(is_shown, lambda: f"{entity_id} to be {wanted}, not {self.state(entity_id)}")

    def await_value(self, entity_id):
        until(
            lambda: self.state(entity_id) not in [None, "unknown", "unavailable"],
            lambda: f"a value of {self.hass.states.get(entity_id) or entity_id}",
        )
        return self.state(entity_id)

    def entities(self, device):
        """The registry's entries, by entity id."""
        entries = self.on_loop(lambda: list(entity_registry.async_get(self.hass).entities.values()))
        return {entry.entity_id: entry for entry in entries if entry.entity_id.split(".")[1].startswith(f"{device}_")}

    def device_of(self, entity_id):
        device_id = entity_registry.async_get(self.hass).async_get(entity_id).device_id
        return device_registry.async_get(self.hass).async_get(device_id)

    def enable(self, entity_ids):
        """The restart stands in for the reload that would follow half a minute later."""
        registry = entity_registry.async_get(self.hass)
        self.on_loop(lambda: [registry.async_update_entity(entity_id, disabled_by=None) for entity_id in entity_ids])
        self.restart()
