"""Reads and writes with pymodbus, and prints each outcome as a line of JSON.

usage: client.py PORT UNIT REQUEST...

PORT is a TCP port on loopback. A REQUEST is `read:ADDRESS:COUNT` or `write:ADDRESS:VALUE`, for holding registers.
"""

import json
import sys

from pymodbus.client import ModbusTcpClient


def main() -> None:
    port, unit = int(sys.argv[1]), int(sys.argv[2])
    with ModbusTcpClient("127.0.0.1", port=port, timeout=10, retries=0) as client:
        for request in sys.argv[3:]:
            action, address, number = request.split(":")
            if action == "read":
                reply = client.read_holding_registers(int(address, 0), count=int(number, 0), device_id=unit)
            else:
                reply = client.write_register(int(address, 0), int(number, 0), device_id=unit)
            print(json.dumps({"exception": reply.exception_code} if reply.isError() else reply.registers))


if __name__ == "__main__":
    main()
