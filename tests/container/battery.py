"""A simulated Eaton, and the setpoint that was last written to it."""

import json

from rig import Simulators, until

# The power request, in steps of 100 W. Discharge is negative.
POWER_REQUEST = 2


class Battery(Simulators):
    def __init__(self, *arguments):
        super().__init__("eaton", "--control", *arguments)

    def start_lease(self, client):
        """The client must have subscribed to the states."""
        seen = len(client.payloads("bessgate/eaton/state"))
        until(lambda: len(client.payloads("bessgate/eaton/state")) > seen + 1, "the state")
        client.publish("bessgate/eaton/set", json.dumps({"power_w": 5000, "ttl_s": 3600}))
        self.await_register(POWER_REQUEST, -50)

    def is_released(self):
        return self.writes(POWER_REQUEST)[-1:] == [0]

    def await_release(self):
        self.await_register(POWER_REQUEST, 0)
