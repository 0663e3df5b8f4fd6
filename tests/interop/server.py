"""Serves fixed registers with pymodbus, and prints each write.

usage: server.py ADDRESS=UNITS...

ADDRESS is a TCP port on loopback or the path of a serial port. UNITS is JSON such as
{"39": {"input": [[4096, 5343]], "holding": []}}, with PDU addresses. Other registers are 0.
"""

import asyncio
import json
import sys

from pymodbus.datastore import (
    ModbusDeviceContext,
    ModbusSequentialDataBlock,
    ModbusServerContext,
)
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer

WRITE_FUNCTIONS = (6, 16)


def block(registers: list[list[int]]) -> ModbusSequentialDataBlock:
    words = [0] * 0x10000
    for address, value in registers:
        words[address] = value
    # pymodbus adds 1 to each PDU address.
    return ModbusSequentialDataBlock(1, words)  # type: ignore[no-untyped-call]


def print_write(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    if not sending and pdu.function_code in WRITE_FUNCTIONS:
        print("write", pdu.function_code, pdu.address, pdu.registers, flush=True)
    return pdu


def server(argument: str) -> ModbusBaseServer:
    address, _, units = argument.rpartition("=")
    devices = {
        int(unit): ModbusDeviceContext(ir=block(spaces["input"]), hr=block(spaces["holding"]))
        for unit, spaces in json.loads(units).items()
    }
    context = ModbusServerContext(devices, single=False)  # type: ignore[no-untyped-call]
    if address.isdigit():
        return ModbusTcpServer(context, address=("127.0.0.1", int(address)), trace_pdu=print_write)
    return ModbusSerialServer(context, port=address, baudrate=9600, trace_pdu=print_write)


async def main() -> None:
    servers = [server(argument) for argument in sys.argv[1:]]
    for each in servers:
        await each.serve_forever(background=True)
    print("serving", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(main())
